//! Keeping every committed command on either side of the damage.

use super::resync::{Caution, Resync};
use super::tail::is_garbled_exec;
use crate::aof::write::put_select;
use crate::aof::{Entry, Name, Reader, Renames, Verb};
use crate::input::{Releaser, Source};
use crate::repair::edit::Pieces;
use crate::repair::{KeyName, Region};

/// The size of the shortest `SELECT`. A smaller gap cannot have held one.
const SELECT_SIZE: u64 = 23;
/// A transaction can hold any number of keys, and a report need not.
const MOST_KEYS_NAMED: usize = 1000;

#[derive(Default)]
pub(in crate::repair) struct Salvaged {
    pub pieces: Pieces,
    pub regions: Vec<Region>,
    pub commands: u64,
}

/// The state at a place between entries.
#[derive(Clone, Copy)]
struct State {
    offset: usize,
    db: u64,
    /// The commands kept before it.
    commands: u64,
}

/// Why a run of commands ended.
enum Break {
    End,
    /// The entry there cannot be framed.
    Unreadable,
    /// The command there can be framed, but is wrong. It ends at this offset.
    Wrong(usize),
    /// An `EXEC` whose `MULTI` was lost ends at this offset.
    OrphanExec(usize),
    /// A `MULTI` shows that the open transaction lost its `EXEC`.
    Reopened,
}

struct Salvager<'a> {
    data: &'a [u8],
    renames: &'a Renames,
    done: Salvaged,
    /// The db that the kept commands leave selected.
    written_db: u64,
    uses_several_dbs: bool,
    /// For each region, whether it swallowed enough to hide a `SELECT` that was not made up for.
    may_hide_select: Vec<bool>,
}

/// Salvages from `start`, where an entry should begin. `gap` is a region that ends there.
pub(in crate::repair) fn salvage(source: &Source, start: usize, gap: Option<Region>) -> Salvaged {
    let (size, data) = (source.bytes().len(), &source.bytes()[..source.zero_tail().max(start)]);
    let mut salvager = Salvager {
        data,
        renames: &source.renames,
        done: Salvaged::default(),
        written_db: 0,
        uses_several_dbs: false,
        may_hide_select: Vec::new(),
    };
    let (mut resync, mut releaser) =
        (Resync::new(data, &source.renames, Caution::AgainstInvention), Releaser::new(source, start));
    let mut state = State { offset: start, db: 0, commands: 0 };
    let mut follows_gap = gap.is_some();
    if let Some(gap) = gap {
        state.db = salvager.note_gap(gap, start).unwrap_or(0);
    }
    while state.offset < size {
        let run = state;
        let (stop, previous, open) = salvager.read_run(&mut state, follows_gap, &mut releaser);
        let mut kept = open.unwrap_or(state);
        let resume = match stop {
            Break::End => size,
            Break::Reopened => state.offset,
            Break::OrphanExec(end) => {
                kept = run;
                end
            }
            Break::Wrong(end) if end == data.len() || Reader::new(data, end).next().is_ok() => end,
            Break::Wrong(_) | Break::Unreadable => {
                resync.after(previous.map(|entry| entry.offset), state.offset).unwrap_or(size)
            }
        };
        // A wrong length has made the last entry swallow the start of the real ones.
        if let Some(previous) = previous.filter(|_| resume < state.offset && open.is_none()) {
            kept = previous;
        }
        salvager.keep(run, kept);
        follows_gap = matches!(stop, Break::Unreadable | Break::Wrong(_));
        if kept.offset < resume {
            let region = Region {
                lost_keys: keys_in(&data[..resume.min(data.len())], kept),
                commands_dropped: state.commands - kept.commands,
                ..Region::of(kept.offset..resume)
            };
            if follows_gap {
                state.db = salvager.note_gap(region, resume).unwrap_or(state.db);
            } else {
                salvager.note(region, false);
            }
        }
        state = State { offset: resume, commands: kept.commands, ..state };
    }
    salvager.done.commands = state.commands;
    for (region, may_hide_select) in salvager.done.regions.iter_mut().zip(salvager.may_hide_select) {
        region.db_uncertain = may_hide_select && salvager.uses_several_dbs;
    }
    salvager.done
}

impl Salvager<'_> {
    /// Moves `state` to the next break. Returns that, the state before the last entry, and the open transaction.
    fn read_run(
        &mut self,
        state: &mut State,
        follows_gap: bool,
        releaser: &mut Releaser,
    ) -> (Break, Option<State>, Option<State>) {
        let mut reader = Reader::new(self.data, state.offset);
        let (mut previous, mut open, mut may_be_in_transaction) = (None, None, follows_gap);
        let stop = loop {
            let before = *state;
            match reader.next() {
                _ if state.offset >= self.data.len() => break Break::End,
                Err(_) => break Break::Unreadable,
                // Noise that begins with `#` frames as an annotation, and may end inside a real command.
                Ok(Entry::Annotation(text)) if !text.is_ascii() || text.contains(&b'*') => break Break::Unreadable,
                Ok(Entry::Annotation(_)) => {}
                Ok(Entry::Command(command)) => {
                    match command.recognise(self.renames) {
                        Err(_) => break Break::Wrong(reader.position()),
                        Ok(Name::Unknown) if open.is_some() && is_garbled_exec(&command) => {
                            break Break::Wrong(reader.position());
                        }
                        Ok(Name::Known(Verb::Multi)) if open.is_some() => break Break::Reopened,
                        Ok(Name::Known(Verb::Multi)) => (open, may_be_in_transaction) = (Some(before), false),
                        Ok(Name::Known(Verb::Exec)) if may_be_in_transaction => {
                            break Break::OrphanExec(reader.position());
                        }
                        Ok(Name::Known(Verb::Exec | Verb::Discard)) if open.is_some() => {
                            // A transaction is kept or lost as one entry.
                            (previous, state.offset, state.commands) =
                                (open.take(), reader.position(), state.commands + 1);
                            continue;
                        }
                        Ok(Name::Known(Verb::Select)) => {
                            state.db = command.selected_db().unwrap_or(state.db);
                            self.uses_several_dbs |= state.db != before.db;
                        }
                        Ok(_) => {}
                    }
                    state.commands += 1;
                }
            }
            (previous, state.offset) = (Some(before), reader.position());
            releaser.advance(state.offset);
        };
        (stop, previous, open)
    }

    fn keep(&mut self, from: State, to: State) {
        if from.offset < to.offset {
            // The SELECT may have gone with a transaction that was dropped.
            if from.db != self.written_db {
                let mut select = Vec::new();
                put_select(&mut select, from.db);
                self.done.pieces.add(&select);
            }
            self.done.pieces.keep(from.offset..to.offset);
            self.written_db = to.db;
        }
    }

    /// Notes a region with unreadable bytes. Returns the db, if the end of a `SELECT` is the last thing in it.
    fn note_gap(&mut self, region: Region, resume: usize) -> Option<u64> {
        let gap = self.data.get(region.offset as usize..resume).unwrap_or_default();
        let lines: Vec<_> = gap.rsplitn(5, |&byte| byte == b'\n').map(<[u8]>::trim_ascii_end).collect();
        let selected = match lines[..] {
            [[], db, [b'$', ..], name, ..] if name.eq_ignore_ascii_case(b"SELECT") => {
                str::from_utf8(db).ok().and_then(|db| db.parse::<u16>().ok())
            }
            _ => None,
        };
        let selects_anew = matches!(Reader::new(self.data, resume).next(),
            Ok(Entry::Command(command)) if Verb::named(command.name) == Some(Verb::Select));
        let may_hide_select =
            region.bytes >= SELECT_SIZE && resume < self.data.len() && !selects_anew && selected.is_none();
        self.note(region, may_hide_select);
        selected.map(u64::from)
    }

    fn note(&mut self, region: Region, may_hide_select: bool) {
        match self.done.regions.last_mut().filter(|last| last.offset + last.bytes == region.offset) {
            Some(last) => {
                last.bytes += region.bytes;
                last.commands_dropped += region.commands_dropped;
                last.lost_keys
                    .extend(region.lost_keys.into_iter().take(MOST_KEYS_NAMED.saturating_sub(last.lost_keys.len())));
                self.may_hide_select.last_mut().into_iter().for_each(|last| *last |= may_hide_select);
            }
            None => {
                self.done.regions.push(region);
                self.may_hide_select.push(may_hide_select);
            }
        }
    }
}

/// The keys of the commands from `start` on, as far as they can be read.
fn keys_in(data: &[u8], start: State) -> Vec<KeyName> {
    let (mut reader, mut db, mut keys) = (Reader::new(data, start.offset), start.db, Vec::new());
    loop {
        let mut args = Vec::new();
        let entry = reader.next_with(|arg| args.push(arg));
        let verb = args.first().and_then(|name| Verb::named(name));
        if let (Ok(Entry::Command(command)), Some(Verb::Select)) = (&entry, verb) {
            db = command.selected_db().unwrap_or(db);
        }
        let named: Vec<_> = verb.map_or_else(
            || args.iter().copied().skip(1).take(1).collect(),
            |verb| verb.spec().keys.keys(&args).collect(),
        );
        for key in named.into_iter().map(|key| KeyName { db, key: key.to_vec() }) {
            if keys.len() < MOST_KEYS_NAMED && !keys.contains(&key) {
                keys.push(key);
            }
        }
        if entry.is_err() || keys.len() == MOST_KEYS_NAMED {
            return keys;
        }
    }
}
