//! The keys that a replay has made or changed, in runs that workers can take.

use std::convert::Infallible;

use super::data::Bytes;
use super::spill::{Spill, SpilledRun};
use super::{Entry, Shard, fingerprint};
use crate::Engine;
use crate::format::encoding::Decoded;
use crate::format::rdb::Attributes;
use crate::format::rdb::write::Body;
use crate::read::scan::BATCH_WEIGHT;

pub(crate) enum ReplayedKeys<'a> {
    /// With the lengths of the runs that [`run_lengths`] has cut them into.
    Held(Vec<Shard<'a>>, Vec<usize>),
    Spilled(Spill<'a>),
}

/// Some keys of one db.
#[derive(Clone, Copy)]
pub(crate) enum KeyRun<'k> {
    Held(HeldRun<'k>),
    Spilled(SpilledRun<'k>),
}

#[derive(Clone, Copy)]
pub(crate) struct HeldRun<'k> {
    pub(super) db: u64,
    pub(super) entries: &'k [(Bytes, Entry<'k>)],
}

pub(crate) struct ReplayedKey<'k> {
    pub name: &'k [u8],
    pub attributes: Attributes<'k>,
    pub body: Body<'k>,
}

impl<'a> ReplayedKeys<'a> {
    pub(super) fn held(engine: &Engine, shards: Vec<Shard<'a>>) -> Self {
        let lengths = run_lengths(engine, &shards);
        Self::Held(shards, lengths)
    }

    /// The runs of one db are in the order in which they are to be written.
    pub fn runs(&self) -> Vec<KeyRun<'_>> {
        match self {
            Self::Held(shards, lengths) => cut(shards, lengths).into_iter().map(KeyRun::Held).collect(),
            Self::Spilled(spill) => spill.runs().map(KeyRun::Spilled).collect(),
        }
    }

    /// See [`fingerprint::of`].
    pub(super) fn fingerprint(&self, engine: &Engine) -> u128 {
        match self {
            Self::Held(shards, _) => fingerprint::of(engine, shards, None),
            Self::Spilled(spill) => spill.fingerprint,
        }
    }
}

/// Runs `work` on each shard, side by side if there are many keys, and passes the results to `take` in order.
pub(super) fn map_shards<T: Send>(
    engine: &Engine,
    shards: &[Shard],
    work: impl Fn(&Shard) -> T + Sync,
    mut take: impl FnMut(T) + Send,
) {
    let bytes = shards.iter().flat_map(|shard| shard.dbs.values()).map(|keys| size_of_val(keys.entries())).sum();
    let deliver = |done| {
        take(done);
        Ok::<_, Infallible>(())
    };
    let Ok(()) =
        engine.map_in_order(&mut engine.workers(bytes), shards.iter(), |(): &mut (), shard| work(shard), deliver);
}

/// Cuts each table into runs of about a batch's weight.
pub(super) fn run_lengths(engine: &Engine, shards: &[Shard]) -> Vec<usize> {
    let lengths_in = |shard: &Shard| {
        let mut lengths = Vec::new();
        for keys in shard.dbs.values() {
            let (mut length, mut weight) = (0, 0);
            for pair @ (name, entry) in keys.entries() {
                (length, weight) = (length + 1, weight + size_of_val(pair) + name.len() + entry.size_when_written());
                if weight >= BATCH_WEIGHT {
                    lengths.push(length);
                    (length, weight) = (0, 0);
                }
            }
            lengths.extend((length > 0).then_some(length));
        }
        lengths
    };
    let mut lengths = Vec::new();
    map_shards(engine, shards, lengths_in, |more| lengths.extend(more));
    lengths
}

pub(super) fn cut<'k>(shards: &'k [Shard], lengths: &[usize]) -> Vec<HeldRun<'k>> {
    let (mut runs, mut lengths) = (Vec::new(), lengths.iter());
    for (&db, keys) in shards.iter().flat_map(|shard| &shard.dbs) {
        let mut rest = keys.entries();
        while !rest.is_empty() {
            let entries;
            (entries, rest) = rest.split_at(lengths.next().map_or(rest.len(), |length| *length));
            runs.push(HeldRun { db, entries });
        }
    }
    runs
}

impl<'k> KeyRun<'k> {
    pub fn db(self) -> u64 {
        match self {
            Self::Held(run) => run.db,
            Self::Spilled(run) => run.db,
        }
    }

    /// A key only fails if the temporary file has been changed.
    pub fn keys(self) -> Box<dyn Iterator<Item = Decoded<ReplayedKey<'k>>> + 'k> {
        match self {
            Self::Held(run) => Box::new(run.entries.iter().enumerate().map(move |(n, (name, entry))| {
                /// The values lie all over the heap.
                const LEAD: usize = 4;
                if let Some((_, later)) = run.entries.get(n + LEAD) {
                    later.prefetch();
                }
                Ok(ReplayedKey { name, attributes: entry.attributes(), body: entry.body() })
            })),
            Self::Spilled(run) => Box::new(run.keys()),
        }
    }

    /// Whether several like it at a time could outgrow the memory that the replay has kept within.
    pub fn must_go_alone(self) -> bool {
        matches!(self, Self::Spilled(run) if run.size() > 4 * BATCH_WEIGHT)
    }

    /// Takes its part of the temporary file out of resident memory.
    pub fn release(self) {
        if let Self::Spilled(run) = self {
            run.release();
        }
    }
}
