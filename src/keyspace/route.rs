//! Sorting the commands of one segment by the shard that they belong to.

use super::commands::{self, Reach};
use super::data::map;
use super::{SHARD_COUNT, shard_of};
use crate::aof::{Entry, KeyPositions, Reader, Renames, Verb};
use crate::encoding::prefetch_at;
use crate::scan::aof::Segment;

/// One command, or one key's share of a command that treats its keys separately.
#[derive(Clone, Copy)]
pub(super) struct Job {
    /// Where the command starts, or the share's first argument.
    pub offset: usize,
    pub db: u32,
    /// Of its first key.
    pub hash: u32,
    pub verb: Verb,
    /// The number of arguments in the share, or zero for a whole command.
    pub share: u8,
}

/// A command that spans shards. It runs alone, once those shards have caught up with it.
pub(super) struct Barrier {
    pub job: Job,
    /// One bit for each shard.
    pub shards: u64,
}

pub(super) struct Routed {
    /// By shard, and within a shard in the order of the log.
    jobs: Vec<Job>,
    starts: [usize; SHARD_COUNT + 1],
    pub barriers: Vec<Barrier>,
}

impl Routed {
    pub fn jobs(&self, shard: usize) -> &[Job] {
        &self.jobs[self.starts[shard]..self.starts[shard + 1]]
    }
}

#[derive(Default)]
#[repr(align(128))] // Routers lie side by side, and must not share a cache line.
pub(super) struct Router<'a> {
    args: Vec<&'a [u8]>,
    unsorted: Vec<(u8, Job)>,
}

impl<'a> Router<'a> {
    /// `data` ends where the replay does.
    pub fn route(&mut self, data: &'a [u8], segment: &Segment, renames: &Renames) -> Routed {
        let (mut db, mut barriers) = (segment.db as u32, Vec::new());
        let mut reader = Reader::new(data, segment.range.start);
        self.unsorted.clear();
        while reader.position() < segment.range.end {
            let offset = reader.position();
            prefetch_at(data, offset + 1024);
            self.args.clear();
            let Ok(entry) = reader.next_with(|arg| self.args.push(arg)) else { break };
            let Entry::Command(command) = entry else { continue };
            let Some(verb) = Verb::named(command.name).or_else(|| renames.verb(command.name)) else { continue };
            let job = Job { offset, db, hash: self.args.get(1).map_or(0, |key| map::hash(key)), verb, share: 0 };
            let shards = match (verb, commands::reach(verb)) {
                (Verb::Select, _) => {
                    db = command.selected_db().map_or(db, |selected| selected as u32);
                    continue;
                }
                (_, Reach::Nothing) => continue,
                (_, Reach::Everything) => u64::MAX,
                (Verb::Del | Verb::Unlink, _) if command.count > 2 => {
                    self.split(data, Job { share: 1, ..job });
                    continue;
                }
                (Verb::Mset, _) if command.count > 3 && command.count % 2 == 1 => {
                    self.split(data, Job { share: 2, ..job });
                    continue;
                }
                _ if verb.spec().keys == KeyPositions::First && command.count > 1 => 1 << shard_of(self.args[1]),
                _ => verb.spec().keys.keys(&self.args).fold(0, |shards, key| shards | 1 << shard_of(key)),
            };
            match shards {
                0 => barriers.push(Barrier { job, shards: u64::MAX }),
                _ if shards.is_power_of_two() => self.unsorted.push((shards.trailing_zeros() as u8, job)),
                _ => barriers.push(Barrier { job, shards }),
            }
        }

        let mut starts = [0; SHARD_COUNT + 1];
        self.unsorted.iter().for_each(|(shard, _)| starts[usize::from(*shard) + 1] += 1);
        (0..SHARD_COUNT).for_each(|shard| starts[shard + 1] += starts[shard]);
        let (mut next, mut jobs) = (starts, self.unsorted.iter().map(|(_, job)| *job).collect::<Vec<_>>());
        for &(shard, job) in &self.unsorted {
            jobs[next[usize::from(shard)]] = job;
            next[usize::from(shard)] += 1;
        }
        Routed { jobs, starts, barriers }
    }

    fn split(&mut self, data: &[u8], job: Job) {
        let mut reader = Reader::new(data, job.offset);
        let _ = reader.argument_count().and_then(|_| reader.bulk());
        for share in self.args[1..].chunks(job.share.into()) {
            self.unsorted
                .push((shard_of(share[0]) as u8, Job { offset: reader.position(), hash: map::hash(share[0]), ..job }));
            share.iter().for_each(|_| _ = reader.bulk());
        }
    }
}
