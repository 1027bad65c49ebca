//! The commands of an AOF as JSON.

use std::mem::take;

use super::Options;
use super::output::JsonOutput;
use super::sweeps::{Dbs, Sweep, destination};
use super::text::Text;
use crate::format::aof::{Entry, timestamp};
use crate::read::inspect::FileSurvey;
use crate::read::log::{Log, LogReader};
use crate::{Engine, Result};

pub(super) struct CommandPrinter<'s, 'w> {
    pub options: &'s Options,
    pub output: &'s JsonOutput<'w>,
    /// Whether each record says which file it is from.
    pub names_files: bool,
}

/// The records of a segment up to a sweep. Only the segments before it can tell whether that is printed.
#[derive(Default)]
struct Stretch {
    records: Text,
    /// Where its commands may have put a key that is asked for.
    filled: Dbs,
    sweep: Option<(Sweep, Text)>,
}

impl CommandPrinter<'_, '_> {
    /// Prints the whole entries before the file's first damage. `occupied` are the dbs that may hold a key that is
    /// asked for, by what has come before the file.
    pub fn print(&self, engine: &Engine, file: &FileSurvey, occupied: &mut Dbs) -> Result<()> {
        let Some(commands) = file.commands.as_ref().filter(|_| file.rdb_is_whole()) else { return Ok(()) };
        let end = commands.damage.map_or(commands.end, |damage| damage.at).offset;
        let name = file.source.path().file_name().filter(|_| self.names_files).map(|name| name.as_encoded_bytes());
        let log = Log { source: file.source, segments: &commands.segments, end };
        let mut deliver = |Stretch { records, filled, sweep }| {
            occupied.add(filled);
            self.output.write(records)?;
            let Some((sweep, record)) = sweep else { return Ok(()) };
            // Without a filter on keys, every sweep of the chosen dbs is part of their history.
            if !self.options.filter.picks_names() && self.options.filter.types.is_empty() {
                *occupied = Dbs::ALL;
            }
            if sweep.hits(occupied, &self.options.filter) {
                self.output.note_match();
                self.output.write(record)?;
            }
            Ok(())
        };
        log.map_segments(engine, |reader| self.segment(reader, name), |all| all.into_iter().try_for_each(&mut deliver))
    }

    fn segment(&self, mut reader: LogReader, file_name: Option<&[u8]>) -> Vec<Stretch> {
        let (filter, passes_all) = (&self.options.filter, self.options.filter.passes_all());
        let (mut stretches, mut open) = (Vec::new(), Stretch { records: self.output.buffer(), ..Stretch::default() });
        let mut time = reader.time_at_start;
        while let Some(entry) = reader.next() {
            if let Entry::Annotation(annotation) = entry {
                time = timestamp(annotation).or(time);
                if self.options.meta {
                    self.annotation(&mut open.records, annotation, file_name, reader.offset);
                }
                continue;
            }
            let (db, args) = (reader.db, &reader.args[..]);
            let verb = reader.verb.filter(|_| !passes_all);
            if let Some(sweep) = verb.and_then(|verb| Sweep::of(verb, db, args, filter)) {
                let mut record = Text::default();
                self.command(&mut record, &reader, file_name, time);
                stretches.push(Stretch { sweep: Some((sweep, record)), ..take(&mut open) });
                continue;
            }
            let other_db = verb.and_then(|verb| destination(verb, args));
            let passes = |db| filter.passes_command(db, args);
            if passes_all || passes(db) || other_db.is_some_and(passes) {
                open.filled.add(Dbs::only(db));
                open.filled.add(Dbs::only(other_db.unwrap_or(db)));
                self.output.note_match();
                self.command(&mut open.records, &reader, file_name, time);
            }
        }
        stretches.push(open);
        stretches
    }

    /// `time` is in seconds.
    #[inline(always)]
    fn command(&self, text: &mut Text, reader: &LogReader, file_name: Option<&[u8]>, time: Option<i64>) {
        self.output.open_record(text);
        text.optional(r#""db":"#, Some(reader.db));
        text.raw(r#","type":"command""#);
        place(text, file_name, reader.offset);
        text.optional(r#","time":"#, time.map(|seconds| seconds.saturating_mul(1000)));
        text.raw(r#","args":"#);
        text.array(&reader.args, |text, arg| _ = text.string(arg));
        self.output.close_record(text);
    }

    fn annotation(&self, text: &mut Text, annotation: &[u8], file_name: Option<&[u8]>, offset: usize) {
        self.output.open_record(text);
        text.raw(r#""type":"annotation""#);
        place(text, file_name, offset);
        text.raw(r#","text":"#);
        text.string(annotation);
        self.output.close_record(text);
    }
}

#[inline(always)]
fn place(text: &mut Text, file_name: Option<&[u8]>, offset: usize) {
    if let Some(name) = file_name {
        text.raw(r#","file":"#);
        text.string(name);
    }
    text.optional(r#","offset":"#, Some(offset));
}
