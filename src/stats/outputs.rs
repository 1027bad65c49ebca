//! The files that are written besides the report.

use std::path::PathBuf;

use super::collect::Batch;
use super::{Options, Report, csv, html, parquet};
use crate::output::{Guard, IfExists, Output};
use crate::parquet::Writer;
use crate::{Input, Result};

/// Dropping them leaves nothing behind.
pub(super) struct Outputs {
    csv: Option<Output>,
    parquet: Option<Output>,
    html: Option<Output>,
}

/// Takes the rows of each key.
#[derive(Default)]
pub(super) struct RowWriter<'o> {
    csv: Option<&'o mut Output>,
    parquet: Option<Writer<&'o mut Output, 4>>,
}

impl Outputs {
    pub fn create(guard: &mut Guard, options: &Options) -> Result<Self> {
        let if_exists = IfExists::ReplaceReport { advice: "name another file" };
        let mut create =
            |path: &Option<PathBuf>| path.as_deref().map(|path| guard.output_or_stdout(path, if_exists)).transpose();
        Ok(Self { csv: create(&options.csv)?, parquet: create(&options.parquet)?, html: create(&options.html)? })
    }

    pub fn rows(&mut self) -> Result<RowWriter<'_>> {
        if let Some(csv) = &mut self.csv {
            csv.append(csv::HEADER)?;
        }
        let parquet = self.parquet.as_mut().map(|output| Writer::new(output, parquet::SCHEMA)).transpose()?;
        Ok(RowWriter { csv: self.csv.as_mut(), parquet })
    }

    /// Names the Parquet file in a failure to write, which its writer cannot.
    pub fn blame(&self, error: crate::Error) -> crate::Error {
        match &self.parquet {
            Some(output) => output.blame(error),
            None => error,
        }
    }

    pub fn finish(mut self, report: &Report) -> Result<()> {
        if let Some(html) = &mut self.html {
            html.append(html::page(report).as_bytes())?;
        }
        let mut all: Vec<_> = [self.csv, self.parquet, self.html].into_iter().flatten().collect();
        // A disk that has no room for one must not leave another replaced.
        all.iter_mut().try_for_each(Output::sync)?;
        all.into_iter().try_for_each(Output::finish)
    }
}

impl RowWriter<'_> {
    pub fn append(&mut self, input: &Input, batch: &mut Batch) -> Result<()> {
        if let Some(csv) = &mut self.csv {
            csv.append(&batch.csv)?;
        }
        self.parquet.as_mut().map_or(Ok(()), |writer| writer.append(input.path(), std::mem::take(&mut batch.parquet)))
    }

    pub fn finish(self) -> Result<()> {
        self.parquet.map_or(Ok(()), Writer::finish)
    }
}
