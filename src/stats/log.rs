//! The commands of an AOF: which they are, and which keys they write.

use std::cmp::Reverse;

use super::{Count, LogStats, Options};
use crate::aof::{Entry, Reader, Verb};
use crate::dataset::Dataset;
use crate::input::Releaser;
use crate::scan::aof::Segment;
use crate::{Engine, Filter, Result};

/// When there are more keys than this, the less written half is forgotten.
const MOST_TRACKED: usize = 200_000;

/// By db and key. The eight bytes of the db come first, so that counting a key allocates nothing.
type Writes = hashbrown::HashMap<Box<[u8]>, u64>;

#[derive(Default)]
pub(super) struct Counter {
    commands: hashbrown::HashMap<Vec<u8>, u64>,
    writes: Writes,
    times: Option<(i64, i64)>,
    bytes: u64,
    rewritten_bytes: u64,
}

/// A segment's commands by name, and the db and name of each key that they write.
type Counted<'a> = (hashbrown::HashMap<&'a [u8], u64>, Vec<(u64, &'a [u8])>);

fn count<'a>(data: &'a [u8], segment: &Segment, filter: &Filter) -> Counted<'a> {
    let (mut counted, mut args, mut db) = (Counted::default(), Vec::new(), segment.db);
    let (mut reader, passes_all) = (Reader::new(&data[..segment.range.end], segment.range.start), filter.passes_all());
    while let Ok(entry) = reader.next_with(|arg| args.push(arg)) {
        if let Entry::Command(command) = entry {
            let verb = Verb::named(command.name);
            db = if verb == Some(Verb::Select) { command.selected_db().unwrap_or(db) } else { db };
            if passes_all || filter.passes_command(db, &args) {
                *counted.0.entry(command.name).or_default() += 1;
                counted.1.extend(verb.iter().flat_map(|verb| verb.spec().keys.keys(&args)).map(|key| (db, key)));
            }
        }
        args.clear();
    }
    counted
}

impl Counter {
    /// `key_bytes` is what the keys that result would take in an RDB.
    pub fn add(&mut self, engine: &Engine, dataset: &Dataset, options: &Options, key_bytes: u64) -> Result<()> {
        let tail_bytes = dataset.tail.iter().flat_map(|tail| &tail.pieces).map(|(_, range, _)| range.len() as u64);
        self.bytes += dataset.input.size();
        self.rewritten_bytes += key_bytes + tail_bytes.sum::<u64>();
        for (source, log) in
            dataset.inspection.files.iter().filter_map(|file| Some((file.source, file.commands.as_ref()?)))
        {
            self.times = self.times.into_iter().chain(log.times).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
            let mut releaser = Releaser::new(source, 0);
            let work =
                |(): &mut (), segment: &Segment| (count(source.bytes(), segment, &options.filter), segment.range.end);
            engine.map_in_order(
                &mut engine.workers(source.bytes().len()),
                log.segments.iter(),
                work,
                |(counted, end)| {
                    self.merge(counted);
                    releaser.advance(end);
                    Ok::<_, crate::Error>(())
                },
            )?;
        }
        Ok(())
    }

    fn merge(&mut self, (commands, keys): Counted) {
        commands
            .into_iter()
            .for_each(|(name, uses)| *self.commands.entry(name.to_ascii_uppercase()).or_default() += uses);
        let mut name = Vec::new();
        for (db, key) in keys {
            name.clear();
            name.extend(db.to_be_bytes());
            name.extend_from_slice(key);
            match self.writes.get_mut(&name[..]) {
                Some(writes) => *writes += 1,
                None => _ = self.writes.insert(name[..].into(), 1),
            }
        }
        if self.writes.len() > MOST_TRACKED {
            let mut counts: Vec<_> = self.writes.values().copied().collect();
            let median = *counts.select_nth_unstable(MOST_TRACKED / 2).1;
            self.writes.retain(|_, writes| *writes > median);
        }
    }

    pub fn report(self, options: &Options) -> Option<LogStats> {
        let ranked = |mut counts: Vec<Count>, length: usize| {
            counts.sort_unstable_by(|a, b| (Reverse(a.count), a.db, &a.name).cmp(&(Reverse(b.count), b.db, &b.name)));
            counts.truncate(length);
            counts
        };
        let written = |(name, count): (Box<[u8]>, u64)| {
            let (db, key) = name.split_first_chunk()?;
            Some(Count { db: Some(u64::from_be_bytes(*db)), name: key.to_vec(), count })
        };
        (!self.commands.is_empty()).then(|| LogStats {
            commands: self.commands.values().sum(),
            by_command: ranked(
                self.commands.into_iter().map(|(name, count)| Count { db: None, name, count }).collect(),
                usize::MAX,
            ),
            most_written_keys: ranked(self.writes.into_iter().filter_map(written).collect(), options.top),
            first_time: self.times.map(|(first, _)| first.saturating_mul(1000)),
            last_time: self.times.map(|(_, last)| last.saturating_mul(1000)),
            bytes: self.bytes,
            rewrite_saves_bytes: self.bytes.saturating_sub(self.rewritten_bytes),
        })
    }
}
