//! The commands that are kept as they are, because the first of them cannot be evaluated offline.

use std::collections::BTreeSet;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use crate::aof::write::put_select;
use crate::aof::{Entry, Reader, Verb};
use crate::input::{Releaser, Source};
use crate::{Finding, Verdict};

pub(crate) struct Tail<'a> {
    /// The command that could not be evaluated, and where it is.
    pub command: String,
    pub file: PathBuf,
    pub offset: usize,
    /// Completes "it ...".
    pub reason: &'static str,
    pub commands: u64,
    /// Whole transactions, with the db that is selected where each piece starts.
    pub pieces: Vec<(&'a Source, Range<usize>, u64)>,
}

impl Tail<'_> {
    /// `consequence` says why that stands in the way.
    pub fn obstacle(&self, consequence: &str) -> Finding {
        let message = format!("{} cannot be evaluated offline: it {}, {consequence}", self.command, self.reason);
        Finding::new(Verdict::Incompatible, "unevaluable-command", &self.file, message).at_offset(self.offset)
    }

    /// Shows each entry with its bytes. `None` opens a piece, and comes with the `SELECT` that it needs.
    fn for_each<E>(&self, mut visit: impl FnMut(Option<Entry>, &[u8]) -> Result<(), E>) -> Result<(), E> {
        for (source, range, db) in &self.pieces {
            let mut select = Vec::new();
            put_select(&mut select, *db);
            visit(None, &select)?;
            let data = &source.bytes()[..range.end];
            let (mut reader, mut releaser) = (Reader::new(data, range.start), Releaser::new(source, range.start));
            let mut start = range.start;
            while let Ok(entry) = reader.next() {
                visit(Some(entry), &data[std::mem::replace(&mut start, reader.position())..start])?;
                releaser.advance(start);
            }
        }
        Ok(())
    }

    pub fn verbs(&self) -> BTreeSet<Verb> {
        let mut verbs = BTreeSet::new();
        let Ok(()) = self.for_each(|entry, _| {
            if let Some(Entry::Command(command)) = entry {
                verbs.extend(Verb::named(command.name));
            }
            Ok::<_, std::convert::Infallible>(())
        });
        verbs
    }

    pub fn write(&self, output: &mut dyn Write, with_annotations: bool) -> io::Result<()> {
        let mut output = io::BufWriter::with_capacity(1 << 16, output);
        self.for_each(|entry, bytes| match entry {
            Some(Entry::Annotation(_)) if !with_annotations => Ok(()),
            _ => output.write_all(bytes),
        })?;
        output.flush()
    }
}
