//! One parallel pass over the commands of an AOF.
//!
//! Transactions are followed as `loadSingleAppendOnlyFile` in Redis 7.0 follows them.

use std::collections::BTreeMap;
use std::ops::{ControlFlow, Range};

use super::{BATCH_WEIGHT, Engine, Faults, Place};
use crate::format::aof::{self, Command, Entry, Name, Reader, Renames, Verb};
use crate::format::encoding::{Fault, FaultKind, prefetch_at};
use crate::format::modules::vector_set::position_of_cas;
use crate::format::server::Feature;
use crate::read::input::{Releaser, Source};

/// No real file has this many unknown commands, and a crafted one must not fill memory with their names.
const MOST_UNKNOWN: usize = 100;

/// A position between entries, and the number of commands before it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Mark {
    pub offset: usize,
    pub commands: u64,
}

/// A run of whole entries, and the db that is selected where it starts.
#[derive(Clone, Debug)]
pub(crate) struct Segment {
    pub range: Range<usize>,
    pub db: u64,
    /// The latest timestamp before it.
    pub time: Option<i64>,
    /// The transaction that is open there.
    open: Option<Boundary>,
    commands_before: u64,
}

/// A place between entries where no transaction is open, and the db that is selected there.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Boundary {
    pub mark: Mark,
    pub db: u64,
}

/// Where the first damage is, and how far back a cut must go to leave no transaction open.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Damage {
    pub at: Mark,
    pub committed: Mark,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct AofSurvey {
    /// The end of the entries that could be framed.
    pub end: Mark,
    pub segments: Vec<Segment>,
    /// Faults in commands that could still be framed.
    pub faults: Faults,
    /// Why nothing after `end` can be framed.
    pub broken: Option<(Place, Fault)>,
    /// The `MULTI` of a transaction that is still open at `end`.
    pub open_transaction: Option<Mark>,
    pub damage: Option<Damage>,
    pub features: BTreeMap<Feature, usize>,
    /// Where each verb is first used.
    pub verbs: BTreeMap<Verb, usize>,
    pub verbs_by_own_name: BTreeMap<Verb, usize>,
    /// The forms that a target lacks, once they have been looked for.
    pub forms: Vec<super::forms::Use>,
    /// Where each unknown command is first used, and how often it is.
    pub unknown: BTreeMap<String, (usize, u64)>,
    /// The highest db, and where it is first selected.
    pub highest_db: u64,
    pub highest_db_offset: usize,
    /// The first and the last timestamp.
    pub times: Option<(i64, i64)>,
    db: u64,
    db_at_multi: u64,
    /// The nested `MULTI`s that no later `EXEC` has been matched with.
    unmatched_multis: u64,
    /// Whether the open transaction holds a command that may have been its `EXEC`.
    may_have_closed: bool,
}

/// What depends on the batches before, and so waits for the serial step.
enum Event {
    Select(u64),
    Multi,
    Close,
    /// See [`Command::may_be_exec`].
    PossibleExec,
    FirstUse(Verb),
    RenamedUse(Verb),
    VaddCas,
    Annotation(Option<i64>),
    Fault(Fault),
}

#[derive(Default)]
struct Batch {
    start: usize,
    /// Its `commands` count from `start`, like those of the events.
    end: Mark,
    events: Vec<(Mark, Event)>,
    unknown: BTreeMap<Vec<u8>, (usize, u64)>,
    stopped_by: Option<Fault>,
}

/// Scans the commands of `source` from `start` to its end.
pub(crate) fn survey(engine: &Engine, source: &Source, start: usize) -> AofSurvey {
    let data = source.bytes();
    let mut survey = AofSurvey { end: Mark { offset: start, commands: 0 }, ..AofSurvey::default() };
    let mut releaser = Releaser::new(source, start);
    let mut cut_at = start;
    let cut = || {
        let range = cut_at..guess_boundary(source, cut_at + BATCH_WEIGHT);
        cut_at = range.end;
        (!range.is_empty()).then_some(range)
    };
    // A batch cannot see past its own end, so a wrong guess wastes no more than one batch of work.
    // Among long values a guess can lie far ahead. A segment is kept short even then, and the rest is left to the next step.
    let work = |(): &mut (), range: Range<usize>| {
        let starts = range.start..range.end.min(range.start + 2 * BATCH_WEIGHT);
        (read_batch(&data[..range.end], starts, &source.renames), range.end)
    };
    engine.pipeline(&mut engine.workers(data.len() - start), cut, work, |(batch, end): (Batch, usize)| {
        engine.report_progress(end - batch.start);
        if survey.end.offset == batch.start {
            survey.absorb(data, batch);
        }
        // What a guess got wrong is read again, from a known boundary.
        while survey.end.offset < end {
            let mut batch =
                read_batch(data, survey.end.offset..end.min(survey.end.offset + BATCH_WEIGHT), &source.renames);
            let stopped_by = batch.stopped_by.take();
            survey.absorb(data, batch);
            if let Some(fault) = stopped_by {
                survey.note_damage(survey.end);
                survey.broken = Some((place_of(data, survey.end.offset, survey.db), fault));
                return ControlFlow::Break(());
            }
            releaser.advance(survey.end.offset);
        }
        releaser.advance(end);
        ControlFlow::Continue(())
    });
    if survey.open_transaction.is_some() {
        survey.note_damage(survey.end);
    }
    source.release(start..data.len());
    survey
}

/// The first place from `position` on where a command seems to start, or the end of the file.
fn guess_boundary(source: &Source, mut position: usize) -> usize {
    const LOOK: usize = 16 << 10;
    let data = source.bytes();
    let mut releaser = Releaser::new(source, position);
    while position < data.len() {
        let window = &data[position..data.len().min(position + LOOK)];
        let mut starts = memchr::memchr_iter(b'*', window).map(|at| position + at);
        let seems_a_command = |&at: &usize| {
            let mut reader = Reader::new(data, at);
            data[..at].ends_with(b"\r\n") && reader.argument_count().is_ok() && reader.bulk_length().is_ok()
        };
        if let Some(start) = starts.find(seems_a_command) {
            return start;
        }
        position += BATCH_WEIGHT;
        releaser.advance(position.saturating_sub(8 * BATCH_WEIGHT));
    }
    data.len()
}

/// Reads the entries that start in `range`.
fn read_batch(data: &[u8], range: Range<usize>, renames: &Renames) -> Batch {
    let mut batch = Batch { start: range.start, ..Batch::default() };
    let mut reader = Reader::new(data, range.start);
    let mut commands = 0;
    // Whether a verb needs no event: true after its first use, unless it steers other commands.
    let mut is_routine = [false; 256];
    while reader.position() < range.end {
        prefetch_at(data, reader.position() + 1024);
        let mark = Mark { offset: reader.position(), commands };
        let command = match reader.next() {
            Ok(Entry::Command(command)) => command,
            Ok(Entry::Annotation(text)) => {
                batch.events.push((mark, Event::Annotation(aof::timestamp(text))));
                continue;
            }
            Err(fault) => {
                batch.stopped_by = Some(fault);
                break;
            }
        };
        commands += 1;
        match command.recognise(renames) {
            Ok(Name::Known(verb)) if is_routine[verb as usize] => {}
            Ok(name) => {
                if let Name::Known(verb) = name {
                    is_routine[verb as usize] =
                        !matches!(verb, Verb::Select | Verb::Multi | Verb::Exec | Verb::Discard | Verb::Vadd);
                }
                batch.note(mark, command, name, renames);
            }
            Err(fault) => batch.events.push((mark, Event::Fault(fault.at(mark.offset)))),
        }
    }
    batch.end = Mark { offset: reader.position(), commands };
    batch
}

impl Batch {
    #[inline(always)]
    fn note(&mut self, mark: Mark, command: Command, name: Name, renames: &Renames) {
        let mut push = |event| self.events.push((mark, event));
        match (name, name.verb()) {
            (_, Some(Verb::Select)) => push(Event::Select(command.selected_db().unwrap_or(0))),
            (_, Some(Verb::Multi)) => push(Event::Multi),
            (_, Some(Verb::Exec)) => push(Event::Close),
            (_, Some(verb)) => {
                push(if name == Name::Known(verb) { Event::FirstUse(verb) } else { Event::RenamedUse(verb) });
                if verb == Verb::Discard {
                    push(Event::Close);
                } else if verb == Verb::Vadd && position_of_cas(&Vec::from_iter(command.args())).is_some() {
                    push(Event::VaddCas);
                }
            }
            (Name::Unknown, _) => {
                if command.may_be_exec(renames) {
                    push(Event::PossibleExec);
                }
                match self.unknown.get_mut(command.name) {
                    Some((_, uses)) => *uses += 1,
                    None => drop(self.unknown.insert(command.name.to_vec(), (mark.offset, 1))),
                }
            }
            _ => {}
        }
    }
}

/// Names the key of the command at `offset`, if that much of it can be read.
pub(super) fn place_of(data: &[u8], offset: usize, db: u64) -> Place {
    const LONGEST_KEY: usize = 64 << 10;
    let mut args = Vec::new();
    let _ = Reader::new(data, offset).next_with(|arg| args.extend((args.len() < 8).then_some(arg)));
    let key = match args.first().and_then(|name| Verb::named(name)) {
        Some(verb) => verb.spec().keys.keys(&args).next(),
        None => args.get(1).copied(),
    };
    Place { offset, db: Some(db), key: key.filter(|key| key.len() <= LONGEST_KEY).map(<[u8]>::to_vec) }
}

impl AofSurvey {
    /// Whether an unknown command of this name, in upper case, is used or may be among those that are not listed.
    pub fn may_have_unknown(&self, name: &str) -> bool {
        self.unknown.contains_key(name) || self.unknown.len() >= MOST_UNKNOWN
    }

    /// Forgets the tail from `mark` on, and its damage.
    pub fn end_at(&mut self, mark: Mark) {
        self.segments.retain(|segment| segment.range.start < mark.offset);
        if let Some(last) = self.segments.last_mut() {
            last.range.end = mark.offset;
        }
        self.verbs.retain(|_, offset| *offset < mark.offset);
        self.unknown.retain(|_, (offset, _)| *offset < mark.offset);
        (self.end, self.broken, self.open_transaction, self.damage) = (mark, None, None, None);
    }

    /// The last boundary at or before `offset`.
    pub fn boundary_before(&self, source: &Source, offset: usize) -> Boundary {
        let first = self.segments.partition_point(|segment| segment.range.end <= offset);
        let found = self.find_boundary(source, &self.segments[first..], |_, end| end > offset);
        found.unwrap_or(Boundary { mark: self.open_transaction.unwrap_or(self.end), db: self.db })
    }

    /// The last boundary before the first timestamp that is later than `time`, if there is one.
    pub fn boundary_at_time(&self, source: &Source, time: i64) -> Option<Boundary> {
        let is_later = |entry: &Entry, _| matches!(entry, Entry::Annotation(text) if aof::timestamp(text) > Some(time));
        self.find_boundary(source, &self.segments, is_later)
    }

    /// The last boundary before the first entry that `is_past`, which also sees where the entry ends.
    fn find_boundary(
        &self,
        source: &Source,
        segments: &[Segment],
        is_past: impl Fn(&Entry, usize) -> bool,
    ) -> Option<Boundary> {
        let Segment { range, mut db, mut open, commands_before: mut commands, .. } = segments.first()?.clone();
        let mut reader = Reader::new(&source.bytes()[..self.end.offset], range.start);
        loop {
            let here = Boundary { mark: Mark { offset: reader.position(), commands }, db };
            let entry = reader.next().ok()?;
            if is_past(&entry, reader.position()) {
                return Some(open.unwrap_or(here));
            }
            let Entry::Command(command) = entry else { continue };
            commands += 1;
            match source.renames.verb(command.name) {
                Some(Verb::Select) => db = command.selected_db().unwrap_or(db),
                Some(Verb::Multi) => open = open.or(Some(here)),
                Some(Verb::Exec | Verb::Discard) => open = None,
                _ => {}
            }
        }
    }

    fn absorb(&mut self, data: &[u8], batch: Batch) {
        let before = self.end.commands;
        if batch.end.offset > batch.start {
            let open = self.open_transaction.map(|mark| Boundary { mark, db: self.db_at_multi });
            self.segments.push(Segment {
                range: batch.start..batch.end.offset,
                db: self.db,
                time: self.times.map(|(_, last)| last),
                open,
                commands_before: before,
            });
        }
        for (mark, event) in batch.events {
            self.apply(data, Mark { commands: before + mark.commands, ..mark }, event);
        }
        // In the order of the log, so that each name gets its first use, and the first names are the ones kept.
        let mut unknown = Vec::from_iter(batch.unknown);
        unknown.sort_by_key(|(_, (offset, _))| *offset);
        for (name, (offset, uses)) in unknown {
            let name = String::from_utf8_lossy(&name).to_uppercase();
            if self.unknown.len() < MOST_UNKNOWN || self.unknown.contains_key(&name) {
                self.unknown.entry(name).or_insert((offset, 0)).1 += uses;
            }
        }
        self.end = Mark { commands: before + batch.end.commands, ..batch.end };
    }

    fn apply(&mut self, data: &[u8], mark: Mark, event: Event) {
        match event {
            Event::Select(db) => {
                self.db = db;
                if db > self.highest_db {
                    (self.highest_db, self.highest_db_offset) = (db, mark.offset);
                }
            }
            Event::Multi if self.open_transaction.is_none() => {
                (self.open_transaction, self.db_at_multi, self.may_have_closed) = (Some(mark), self.db, false);
            }
            Event::Multi if self.may_have_closed => {
                let detail = "a MULTI stands inside a transaction whose EXEC seems to be garbled or renamed";
                self.apply(data, mark, Event::Fault(Fault::new(mark.offset, FaultKind::NestedMulti, detail)));
            }
            // A loading server keeps no depth: it goes on queueing, and the first EXEC commits everything.
            Event::Multi => {
                self.features.entry(Feature::NestedMulti).or_insert(mark.offset);
                self.unmatched_multis += 1;
            }
            Event::Close if self.open_transaction.is_some() => self.open_transaction = None,
            Event::Close if self.unmatched_multis > 0 => self.unmatched_multis -= 1,
            Event::Close => drop(self.features.entry(Feature::StrayExec).or_insert(mark.offset)),
            Event::PossibleExec => self.may_have_closed = true,
            Event::FirstUse(verb) => {
                self.verbs.entry(verb).or_insert(mark.offset);
                self.verbs_by_own_name.entry(verb).or_insert(mark.offset);
            }
            Event::RenamedUse(verb) => drop(self.verbs.entry(verb).or_insert(mark.offset)),
            // In a transaction, a server passes over the option.
            Event::VaddCas if self.open_transaction.is_some() => {}
            Event::VaddCas => drop(self.features.entry(Feature::VaddCas).or_insert(mark.offset)),
            Event::Annotation(time) => {
                self.features.entry(Feature::Annotations).or_insert(mark.offset);
                if let Some(time) = time {
                    self.times = Some((self.times.map_or(time, |(first, _)| first), time));
                }
            }
            Event::Fault(fault) => {
                self.note_damage(mark);
                self.faults.push(|| place_of(data, mark.offset, self.db), fault);
            }
        }
    }

    fn note_damage(&mut self, at: Mark) {
        self.damage.get_or_insert(Damage { at, committed: self.open_transaction.unwrap_or(at) });
    }
}
