//! Stands in for the writer in a build without the `parquet` feature.

use std::convert::Infallible;
use std::marker::PhantomData;
use std::path::Path;

use super::Rows;
use crate::{Error, Result};

pub(crate) struct Writer<W, const OWN: usize>(Infallible, PhantomData<W>);

impl<W, const OWN: usize> Writer<W, OWN> {
    pub fn new(_output: W, _own_schema: &str) -> Result<Self> {
        Err(Error::Usage("this build of rdbtool lacks the `parquet` feature".into()))
    }

    pub fn append(&mut self, _source: &Path, _rows: Rows<OWN>) -> Result<()> {
        match self.0 {}
    }

    pub fn finish(self) -> Result<()> {
        match self.0 {}
    }
}
