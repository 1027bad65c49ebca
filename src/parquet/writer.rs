//! From rows to a file, one row group at a time.

use std::io::{self, Write};
use std::path::Path;
use std::sync::Arc;

use ::parquet::basic::{Compression, ZstdLevel};
use ::parquet::column::writer::{ColumnWriter, ColumnWriterImpl};
use ::parquet::data_type::{ByteArray, DataType};
use ::parquet::errors::ParquetError;
use ::parquet::file::properties::{EnabledStatistics, WriterProperties};
use ::parquet::file::writer::SerializedFileWriter;
use ::parquet::schema::parser::parse_message_type;

use super::{Column, KEY_SCHEMA, Levels, Rows};
use crate::{Error, Result, text};

/// Rows wait until they take this much memory. Readers like large groups, and the footer grows with their number.
const ROW_GROUP_BYTES: usize = 16 << 20;

/// The file is only readable once it is finished.
pub(crate) struct Writer<W: Write + Send, const OWN: usize> {
    file: SerializedFileWriter<W>,
    /// Each with the path of its input.
    waiting: Vec<(String, Rows<OWN>)>,
    waiting_bytes: usize,
}

impl<W: Write + Send, const OWN: usize> Writer<W, OWN> {
    /// `own_schema` declares the columns that follow those of the key.
    pub fn new(output: W, own_schema: &str) -> Result<Self> {
        let schema = parse_message_type(&format!("message keys {{ {KEY_SCHEMA} {own_schema} }}")).map_err(failure)?;
        // An index of the pages would be held until the end, and no query here can use one.
        let properties = WriterProperties::builder()
            .set_compression(Compression::ZSTD(ZstdLevel::default()))
            .set_dictionary_page_size_limit(64 << 10)
            .set_statistics_enabled(EnabledStatistics::Chunk)
            .set_offset_index_disabled(true);
        let file =
            SerializedFileWriter::new(output, Arc::new(schema), Arc::new(properties.build())).map_err(failure)?;
        Ok(Self { file, waiting: Vec::new(), waiting_bytes: 0 })
    }

    pub fn append(&mut self, source: &Path, rows: Rows<OWN>) -> Result<()> {
        if !rows.is_empty() {
            self.waiting_bytes += size_of_val(&rows) + rows.columns().map(Column::memory).sum::<usize>();
            self.waiting.push((source.to_str().map_or_else(|| text::path(source), str::to_owned), rows));
        }
        if self.waiting_bytes >= ROW_GROUP_BYTES { self.write_row_group().map_err(failure) } else { Ok(()) }
    }

    pub fn finish(mut self) -> Result<()> {
        if !self.waiting.is_empty() {
            self.write_row_group().map_err(failure)?;
        }
        self.file.close().map(drop).map_err(failure)
    }

    fn write_row_group(&mut self) -> Result<(), ParquetError> {
        let mut group = self.file.next_row_group()?;
        let mut number = 0usize;
        while let Some(mut writer) = group.next_column()? {
            for (source, rows) in &self.waiting {
                match number.checked_sub(1).and_then(|number| rows.columns().nth(number)) {
                    Some(column) => write(writer.untyped(), column)?,
                    None => write(writer.untyped(), &repeated(source, rows.count))?,
                }
            }
            writer.close()?;
            number += 1;
        }
        self.waiting.clear();
        self.waiting_bytes = 0;
        group.close().map(drop)
    }
}

fn repeated(text: &str, count: usize) -> Column {
    let mut column = Column::default();
    (0..count).for_each(|_| column.string(Levels::REQUIRED, text.as_bytes()));
    column
}

fn write(writer: &mut ColumnWriter, column: &Column) -> Result<(), ParquetError> {
    let numbers = column.numbers.iter().copied();
    match writer {
        ColumnWriter::Int64ColumnWriter(writer) => write_values(writer, numbers.map(u64::cast_signed), column),
        ColumnWriter::DoubleColumnWriter(writer) => write_values(writer, numbers.map(f64::from_bits), column),
        ColumnWriter::ByteArrayColumnWriter(writer) => {
            // The slices share one buffer.
            let all = ByteArray::from(column.bytes.clone());
            let starts = [0].into_iter().chain(numbers.clone());
            let strings = starts.zip(numbers).map(|(start, end)| all.slice(start as usize, (end - start) as usize));
            write_values(writer, strings, column)
        }
        _ => Err(ParquetError::General("the schema has a column of a type that is never written".into())),
    }
}

fn write_values<T: DataType>(
    writer: &mut ColumnWriterImpl<T>,
    values: impl Iterator<Item = T::T>,
    column: &Column,
) -> Result<(), ParquetError> {
    let definitions: Vec<_> = column.levels.iter().map(|levels| i16::from(levels.definition)).collect();
    let repetitions: Vec<_> = column.levels.iter().map(|levels| i16::from(levels.repetition)).collect();
    writer.write_batch(&Vec::from_iter(values), Some(&definitions), Some(&repetitions)).map(drop)
}

/// A failure of the output keeps its kind, so that a closed pipe is known as one.
fn failure(error: ParquetError) -> Error {
    Error::Output(match error {
        ParquetError::External(source) => source.downcast().map_or_else(io::Error::other, |source| *source),
        other => io::Error::other(other),
    })
}
