//! Splitting the keys into parts that can be replayed apart.
//!
//! A key's part follows from a hash of its name, in whichever db it is. Keys that a command joins, as `RENAME` and
//! `SUNIONSTORE` do, get the same part, and so do all that [`Patterns`] match.

use std::convert::Infallible;

use super::Keyspace;
use super::commands::{self, Reach};
use super::memory::Budget;
use super::patterns::Patterns;
use crate::Engine;
use crate::format::aof::Verb;
use crate::read::inspect::LogSpan;
use crate::read::log::LogReader;

pub(super) const PART_COUNT: usize = 1 << 16;
/// Stands for all the names that patterns match.
const PATTERN_BUCKET: usize = 0;

/// Names are hashed to buckets, and a union-find joins those. So its size does not grow with the log. When it gets
/// crowded, it only joins more than it must.
pub(super) struct Partition<'p> {
    /// For each bucket, a lower one that it is joined to plus one, or zero. Pages that stay zero take no memory.
    links: Vec<u32>,
    link_count: usize,
    buckets: Buckets<'p>,
}

#[derive(Clone, Copy)]
struct Buckets<'p> {
    count: usize,
    patterns: &'p Patterns<'p>,
}

impl Buckets<'_> {
    #[inline]
    fn of(self, name: &[u8]) -> usize {
        if self.patterns.match_name(name) {
            return PATTERN_BUCKET;
        }
        // The low bits of this hash choose the shard, so the high ones leave each part spread over all shards.
        let hash = super::steady_hash(name);
        (((hash >> 32) * self.count as u64) >> 32) as usize
    }

    /// The pairs of buckets that some commands join.
    fn joined_by(self, mut reader: LogReader) -> Vec<(usize, usize)> {
        let mut joins = Vec::new();
        while reader.next().is_some() {
            let has_patterns = reader.verb == Some(Verb::Sort) && commands::key_patterns(&reader.args).next().is_some();
            let mut previous = has_patterns.then_some(PATTERN_BUCKET);
            let join = |name| {
                let bucket = self.of(name);
                joins.extend(previous.replace(bucket).map(|previous| (previous, bucket)));
            };
            match reader.verb {
                Some(verb) if commands::reach(verb) == Reach::ListedKeys => {
                    commands::for_each_key(verb, &reader.args, join)
                }
                Some(_) => {}
                None => commands::for_each_module_key(&reader.args, join),
            }
        }
        joins
    }
}

impl<'p> Partition<'p> {
    pub fn of(engine: &Engine, spans: &[LogSpan], patterns: &'p Patterns<'p>, budget: Budget) -> Self {
        /// With fewer than two buckets for each join, unrelated joins soon form one great chain.
        const BUCKETS_PER_COMMAND: u64 = 8;
        let wanted = spans.iter().map(|span| span.commands).sum::<u64>().saturating_mul(BUCKETS_PER_COMMAND);
        let affordable = budget.bytes / 2 / size_of::<u32>();
        let count = (wanted.min(u32::MAX.into()) as usize).min(affordable).max(PART_COUNT);
        let buckets = Buckets { count, patterns };
        let mut partition = Self { links: vec![0; count], link_count: 0, buckets };
        for span in spans {
            let Ok(()) = span.log().map_segments(
                engine,
                |reader| buckets.joined_by(reader),
                |joins| {
                    joins.into_iter().for_each(|(a, b)| partition.join(a, b));
                    Ok::<_, Infallible>(())
                },
            );
        }
        // Links point downwards, so one sweep upwards makes each point at its root.
        if partition.link_count > 0 {
            (0..count).for_each(|bucket| _ = partition.root_of(bucket));
        }
        partition
    }

    fn link_of(&self, bucket: usize) -> Option<usize> {
        (self.links[bucket] as usize).checked_sub(1)
    }

    /// Shortens the way there as it goes.
    fn root_of(&mut self, mut bucket: usize) -> usize {
        while let Some(lower) = self.link_of(bucket) {
            if self.links[lower] != 0 {
                self.links[bucket] = self.links[lower];
            }
            bucket = lower;
        }
        bucket
    }

    fn join(&mut self, a: usize, b: usize) {
        let (a, b) = (self.root_of(a), self.root_of(b));
        if a != b {
            self.links[a.max(b)] = a.min(b) as u32 + 1;
            self.link_count += 1;
        }
    }

    #[inline]
    pub fn part_of(&self, name: &[u8]) -> usize {
        let bucket = self.buckets.of(name);
        let root = if self.link_count == 0 { bucket } else { self.link_of(bucket).unwrap_or(bucket) };
        root % PART_COUNT
    }

    pub fn footprint(&self) -> usize {
        const PAGE: usize = 4096;
        size_of_val(&self.links[..]).min(self.link_count.saturating_mul(PAGE))
    }
}

/// The keys that one pass replays: those of the parts from `first` to before `end`.
#[derive(Clone, Copy)]
pub(super) struct Scope<'s> {
    pub partition: &'s Partition<'s>,
    pub first: usize,
    pub end: usize,
}

impl Scope<'_> {
    /// Its number of parts.
    pub fn len(self) -> usize {
        self.end - self.first
    }

    #[inline(never)]
    pub fn contains(self, name: &[u8]) -> bool {
        (self.first..self.end).contains(&self.partition.part_of(name))
    }
}

/// The part that takes the most memory in a keyspace.
pub(super) struct HeavyPart {
    pub number: usize,
    pub keys: u64,
    pub bytes: usize,
    /// The db and the name of its largest key.
    pub largest: (u64, Vec<u8>),
    pub largest_bytes: usize,
}

impl HeavyPart {
    pub fn of(keyspace: &Keyspace, scope: Scope) -> Option<Self> {
        let keys = || {
            let tables = keyspace.shards.iter().flat_map(|shard| &shard.dbs);
            tables.flat_map(|(&db, keys)| keys.entries().iter().map(move |(name, entry)| (db, name, entry)))
        };
        let mut sizes = vec![0; scope.len()];
        for (_, name, entry) in keys() {
            let size = size_of_val(name) + name.footprint() + size_of_val(entry) + entry.weight();
            sizes[scope.partition.part_of(name) - scope.first] += size;
        }
        let (part, bytes) = (scope.first..).zip(sizes).max_by_key(|(_, bytes)| *bytes)?;
        let in_part = || keys().filter(|(_, name, _)| scope.partition.part_of(name) == part);
        let (db, name, entry) = in_part().max_by_key(|(_, _, entry)| entry.size_when_written())?;
        Some(Self {
            number: part,
            keys: in_part().count() as u64,
            bytes,
            largest: (db, name.to_vec()),
            largest_bytes: entry.weight(),
        })
    }
}
