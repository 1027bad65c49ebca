//! Keeping the keys of a replay within a budget.
//!
//! A kernel that overcommits grants any amount and then kills some process, perhaps the server. So a replay keeps count.
//! Measuring the keys takes a walk over them, which is only made once enough may have been added to matter. A command
//! that can make much data out of few bytes of log claims that memory first.
//!
//! Whether a round fits does not depend on how its shards are spread over the workers.

use std::cell::Cell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::Shard;
use super::context::{NotRun, Outcome};
use super::swap::Swap;
use crate::sys::memory::{data_limit, free_memory};

/// What the program, the mapped part of the log and the jobs of a round take.
const OVERHEAD: u64 = 16 << 20;
/// Under a lower limit, the keys still get their share and the process goes over it.
pub(crate) const LOWEST_KEPT_LIMIT: u64 = OVERHEAD * 3 / 2;

/// How much the keys may take.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub bytes: usize,
    /// Whether it comes from a limit that was asked for, and not from what is free.
    pub is_stated: bool,
}

impl Budget {
    /// For a process that is to stay under `limit`, and under what is free.
    pub fn under(limit: Option<u64>) -> Self {
        if cfg!(fuzzing) {
            // A fuzzer's verdict on an input must not depend on the machine.
            return Self { bytes: 256 << 10, is_stated: false };
        }
        let least = [limit, free_memory(), data_limit()].into_iter().flatten().min();
        Self { bytes: least.map_or(usize::MAX / 4, for_keys), is_stated: limit.is_some() && limit == least }
    }

    /// What is left beside a table of this size. The keys keep at least half.
    pub fn less(self, bytes: usize) -> Self {
        Self { bytes: self.bytes - bytes.min(self.bytes / 2), ..self }
    }
}

/// An eighth is left for the gaps between allocations. A limit too low for the program still leaves the keys a quarter.
fn for_keys(limit: u64) -> usize {
    let bytes = (limit.saturating_sub(OVERHEAD) / 8 * 7).max(limit / 4);
    usize::try_from(bytes).unwrap_or(usize::MAX).min(usize::MAX / 4)
}

/// Whether what may have been `added` to some `measured` keys is worth a walk over them, with this much `room` left.
fn is_worth_measuring(added: usize, measured: usize, room: usize) -> bool {
    added > measured.max(room) / 8
}

/// If the shards fill half of the budget, their values first go to the swap.
fn measure(shards: &mut [Shard], budget: usize, swap: Option<&Swap>) -> Outcome<usize> {
    shards.iter_mut().for_each(Shard::measure);
    let measured = shards.iter().map(|shard| shard.measured).sum();
    match swap {
        Some(swap) if measured > budget / 2 => swap.take_values(shards).and_then(|()| measure(shards, budget, None)),
        _ => Ok(measured),
    }
}

/// What a whole keyspace holds, between rounds.
pub(super) struct Meter<'a> {
    budget: usize,
    pub swap: Option<Arc<Swap<'a>>>,
    measured: usize,
    /// At most this has been added since.
    added: usize,
    added_since_look: usize,
    peak: usize,
}

impl<'a> Meter<'a> {
    pub fn new(budget: Budget, swap: Option<Swap<'a>>) -> Self {
        Self { budget: budget.bytes, swap: swap.map(Arc::new), measured: 0, added: 0, added_since_look: 0, peak: 0 }
    }

    /// Notes that the shards have grown by up to `bytes`, and fails if they are now over the budget.
    pub fn add(&mut self, bytes: usize, shards: &mut [Shard]) -> Outcome {
        /// Another process may be growing too, so the machine is looked at again after this much.
        const LOOK_EVERY: usize = 64 << 20;
        self.added += bytes;
        self.added_since_look += bytes;
        if self.added_since_look >= LOOK_EVERY && !cfg!(fuzzing) {
            self.added_since_look = 0;
            self.budget = self.budget.min(self.measured + self.added + Budget::under(None).bytes);
        }
        if is_worth_measuring(self.added, self.measured, self.budget.saturating_sub(self.measured)) {
            (self.measured, self.added) = (measure(shards, self.budget, self.swap.as_deref())?, 0);
            self.peak = self.peak.max(self.measured);
        }
        if self.measured <= self.budget { Ok(()) } else { Err(NotRun::OutOfMemory) }
    }

    /// The most that the shards were ever measured at.
    pub fn peak(&self, shards: &mut [Shard]) -> usize {
        measure(shards, self.budget, None).unwrap_or(0).max(self.peak)
    }

    /// What the next round may claim.
    pub fn room(&self) -> Room<'a> {
        let bytes = self.budget.saturating_sub(self.measured + self.added);
        Room { budget: self.budget, swap: self.swap.clone(), bytes, taken: AtomicUsize::new(0) }
    }
}

/// What the commands of one round may claim between them. Nothing is given back until the round ends.
pub(super) struct Room<'a> {
    budget: usize,
    /// With one, all jobs must run with all shards at hand.
    pub swap: Option<Arc<Swap<'a>>>,
    bytes: usize,
    taken: AtomicUsize,
}

impl Room<'_> {
    pub fn taken(&self) -> usize {
        self.taken.load(Relaxed)
    }
}

/// The claims of the commands that one worker runs on some shards.
pub(super) struct Account<'r> {
    room: &'r Room<'r>,
    /// What the shards were last known to hold when it began.
    opening: usize,
    /// By how much they have been found to have grown, and what has been claimed since.
    growth: Cell<usize>,
    claimed: Cell<usize>,
    /// What it has taken of the room: the most that those two have come to.
    taken: Cell<usize>,
}

impl<'r> Account<'r> {
    pub fn new(room: &'r Room<'r>, shards: &[Shard]) -> Self {
        let opening = shards.iter().map(|shard| shard.measured).sum();
        Self { room, opening, growth: 0.into(), claimed: 0.into(), taken: 0.into() }
    }

    pub fn swap(&self) -> Option<&'r Swap<'r>> {
        self.room.swap.as_deref()
    }

    /// Comes before the memory is allocated, where its size is known by then.
    pub fn claim(&self, bytes: usize) -> Outcome {
        if bytes > self.room.budget {
            return Err(NotRun::TooLarge);
        }
        self.claimed.set(self.claimed.get() + bytes);
        let more = (self.growth.get() + self.claimed.get()).saturating_sub(self.taken.get());
        self.taken.set(self.taken.get() + more);
        let fits = more == 0 || self.room.taken.fetch_add(more, Relaxed) + more <= self.room.bytes;
        if fits { Ok(()) } else { Err(NotRun::OutOfMemory) }
    }

    /// Puts a measurement in the place of the claims, of which many only replace an earlier value.
    #[inline]
    pub fn settle_if_due(&self, shards: &mut [Shard]) -> Outcome {
        let own_room = self.room.bytes / super::SHARD_COUNT * shards.len();
        if self.claimed.get() > 0 && is_worth_measuring(self.claimed.get(), self.opening + self.growth.get(), own_room)
        {
            self.growth.set(measure(shards, self.room.budget, self.swap())?.saturating_sub(self.opening));
            self.claimed.set(0);
        }
        Ok(())
    }

    /// Pads a string with zeros.
    #[inline]
    pub fn pad(&self, string: &mut Vec<u8>, length: usize) -> Outcome {
        /// Less than this is about the size of the command, which is counted with its round.
        const NOTABLE: usize = 256;
        let growth = length.saturating_sub(string.len());
        if growth >= NOTABLE {
            self.claim(growth)?;
        }
        if length > string.capacity() {
            // Doubling would set aside too much of a budget.
            string.try_reserve_exact(growth.max(string.len() / 4)).map_err(|_| NotRun::OutOfMemory)?;
        }
        string.resize(string.len() + growth, 0);
        Ok(())
    }
}
