//! Reading commands that a scan has verified.

use std::ops::Range;

use super::input::{Releaser, Source};
use super::scan::aof::Segment;
use crate::Engine;
use crate::format::aof::{Entry, Reader, Renames, Verb};

/// Steps through some entries of an AOF, and keeps track of the db. Its fields describe the latest entry.
pub(crate) struct LogReader<'a> {
    reader: Reader<'a>,
    renames: &'a Renames,
    pub offset: usize,
    /// A `SELECT` is in the db that it selects.
    pub db: u64,
    /// The latest timestamp before its first entry, in Unix seconds. Only a reader of a segment knows it.
    pub time_at_start: Option<i64>,
    /// Absent for an annotation, and for a command that is not in the table.
    pub verb: Option<Verb>,
    /// Beginning with the command's name.
    pub args: Vec<&'a [u8]>,
}

impl<'a> LogReader<'a> {
    /// `db` is selected where `range` starts.
    pub fn new(source: &'a Source, range: Range<usize>, db: u64) -> Self {
        let reader = Reader::new(&source.bytes()[..range.end], range.start);
        Self {
            reader,
            renames: &source.renames,
            offset: range.start,
            db,
            time_at_start: None,
            verb: None,
            args: Vec::new(),
        }
    }

    /// Where the latest entry ends.
    pub fn position(&self) -> usize {
        self.reader.position()
    }

    #[inline(always)]
    pub fn next(&mut self) -> Option<Entry<'a>> {
        self.offset = self.reader.position();
        self.args.clear();
        self.verb = None;
        let entry = self.reader.next_with(|arg| self.args.push(arg)).ok()?;
        if let Entry::Command(command) = entry {
            self.verb = self.renames.verb(command.name);
            if self.verb == Some(Verb::Select) {
                self.db = command.selected_db().unwrap_or(self.db);
            }
        }
        Some(entry)
    }
}

/// The verified commands of one file, up to `end`.
#[derive(Clone, Copy)]
pub(crate) struct Log<'s, 'a> {
    pub source: &'a Source,
    pub segments: &'s [Segment],
    pub end: usize,
}

impl<'s, 'a> Log<'s, 'a> {
    /// The segments that begin before its end.
    pub fn reached_segments(&self) -> &'s [Segment] {
        &self.segments[..self.segments.partition_point(|segment| segment.range.start < self.end)]
    }

    /// Runs `work` on the segments side by side, and passes the results to `deliver` in order.
    pub fn map_segments<T: Send, E: Send>(
        &self,
        engine: &Engine,
        work: impl Fn(LogReader<'a>) -> T + Sync,
        mut deliver: impl FnMut(T) -> Result<(), E> + Send,
    ) -> Result<(), E> {
        let mut releaser = Releaser::new(self.source, 0);
        engine.map_in_order(
            &mut engine.workers(self.end),
            self.reached_segments().iter(),
            |(): &mut (), segment| {
                let end = segment.range.end.min(self.end);
                let reader = LogReader::new(self.source, segment.range.start..end, segment.db);
                (work(LogReader { time_at_start: segment.time, ..reader }), end)
            },
            |(done, end)| {
                // A result may point into its segment, and reading it would bring released pages back.
                deliver(done).map(|()| releaser.advance(end))
            },
        )
    }
}
