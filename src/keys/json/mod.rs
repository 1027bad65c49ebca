//! Reading `dump`'s JSON back.
//!
//! The records are turned into an AOF with a preamble, in a temporary file and in the newest layouts of Redis.
//! What those cannot hold becomes commands. From there on they are an input like any other.

mod chunks;
mod fields;
mod key;
mod module;
mod names;
mod plain_string;
mod records;
mod stream;
mod text;
mod tree;

use std::io::{self, Write};

use self::key::KeyEncoder;
use self::names::Names;
use self::records::{Converter, Output};
use self::text::RecordReader;
use super::Error;
use crate::format::encoding::unicode;
use crate::read::input::{Releaser, Source, Spool};
use crate::{Code, Engine, Finding, Input, Result, Verdict};

enum Failure {
    /// The record that starts on a line is wrong.
    Bad(String),
    Io(io::Error),
}

impl From<String> for Failure {
    fn from(problem: String) -> Self {
        Self::Bad(problem)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

/// The input itself, or what it converts to if it is JSON.
pub(super) fn import<'a>(engine: &Engine, input: &'a Input) -> Result<&'a Input, Error> {
    let Some(source) = input.json_source() else { return Ok(input) };
    if let Some(converted) = input.conversion() {
        return Ok(converted);
    }
    if let Some(finding) = crate::read::inspect::broken_wrapping(source) {
        return Err(Error::Unsound(vec![finding]));
    }
    let (mut spool, mut commands) = (Spool::new()?, Spool::new()?);
    let (mut conversion, mut names) = (Conversion { engine, source, line: 1 }, Names::default());
    let mut outcome = conversion.run(&mut spool, &mut commands, &mut names);
    if !matches!(outcome, Err(Failure::Io(_)))
        && let Some(mut suspicious) = names.into_suspicious()
    {
        outcome = conversion.run(&mut io::sink(), &mut io::sink(), &mut suspicious);
    }
    match outcome {
        Ok(()) => {}
        Err(Failure::Io(error)) => return Err(spool.failure(error).into()),
        Err(Failure::Bad(problem)) => {
            let message = format!("line {}: {problem}", conversion.line);
            let finding = Finding::new(Verdict::Damaged, Code::BadJson, source.path(), message);
            return Err(Error::Unsound(vec![Finding { line: Some(conversion.line), ..finding }]));
        }
    }
    let commands = commands.into_source(source.path())?;
    commands.for_each_piece(0..commands.bytes().len(), |piece| spool.write_all(piece)).map_err(|e| spool.failure(e))?;
    Ok(input.keep_conversion(spool.into_source(source.path())?))
}

struct Conversion<'c> {
    engine: &'c Engine,
    source: &'c Source,
    /// Where the last run has ended.
    line: u64,
}

impl Conversion<'_> {
    fn run(&mut self, preamble: Output, commands: Output, names: &mut Names) -> Result<(), Failure> {
        let (text, hasher) = (&*unicode::to_utf8(self.source.bytes()), names.hasher.clone());
        let mut converter = Converter::new(&mut *preamble, &mut *commands, names)?;
        let (mut reader, mut releaser) = (RecordReader::new(text), Releaser::new(self.source, 0));
        let outcome = reader.convert_until(0, &mut converter, &mut releaser).and_then(|()| {
            self.engine.map_in_order(
                &mut self.engine.workers(text.len()),
                chunks::cut(text),
                |encoder: &mut KeyEncoder, chunk| (chunks::convert(&text[chunk.clone()], encoder, &hasher), chunk),
                |(converted, chunk)| {
                    let is_next = reader.position == chunk.start && converter.takes_keys();
                    let fits = |keys: &chunks::Converted| {
                        is_next
                            && (reader.is_in_array || !keys.has_commas)
                            && !converter.names.suspects_any(&keys.name_hashes)
                    };
                    if let Some(keys) = converted.filter(fits) {
                        converter.add_keys(&keys.block, &keys.name_hashes)?;
                        (reader.position, reader.line) = (chunk.end, reader.line + keys.lines);
                        releaser.advance(chunk.end);
                    }
                    reader.convert_until(chunk.end, &mut converter, &mut releaser)
                },
            )
        });
        self.line = reader.line;
        self.source.release(0..usize::MAX);
        outcome?;
        if reader.is_in_array {
            return Err(Failure::Bad("the array of records is never closed".into()));
        }
        Ok(converter.finish()?)
    }
}
