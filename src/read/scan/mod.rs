//! Batches, workers and ordered results.
//!
//! An [`Engine`] runs a pipeline: workers take turns to cut the next batch, work on it side by side, and their
//! results leave in order through a bounded window. Two scans are built on it:
//!
//! - [`rdb::survey`] frames records by stepping over them, verifies every value, and shows each record to an
//!   [`rdb::Observer`]. A huge key is cut into parts for all workers.
//! - [`aof::survey`] cuts at guessed command boundaries, and accepts a guess once the batch before it has been
//!   shown to end there. [`forms::lacked_by`] goes over its batches again when there is a target to judge them for.
//!
//! Batches depend on the file alone, so results are the same for any number of workers.

pub(crate) mod aof;
mod engine;
pub(crate) mod forms;
pub(crate) mod rdb;
mod window;

pub use engine::Engine;
pub(crate) use window::on_panic;

use crate::format::encoding::Fault;

/// About how much a batch weighs: small enough to stay in a core's cache from framing to formatting.
/// A fuzzer's inputs are tiny, and must still be cut.
pub(crate) const BATCH_WEIGHT: usize = if cfg!(fuzzing) { 128 } else { 256 << 10 };

/// The record or command that something was found in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub offset: usize,
    pub db: Option<u64>,
    pub key: Option<Vec<u8>>,
}

impl Place {
    pub fn at(offset: usize) -> Self {
        Self { offset, ..Self::default() }
    }
}

/// The first faults of a file, in order, and how many there are in all.
#[derive(Clone, Debug, Default)]
pub(crate) struct Faults {
    pub first: Vec<(Place, Fault)>,
    pub count: u64,
}

impl Faults {
    pub const MOST_LISTED: usize = 100;

    #[cold]
    pub fn push(&mut self, place: impl FnOnce() -> Place, fault: Fault) {
        self.count += 1;
        if self.first.len() < Self::MOST_LISTED {
            self.first.push((place(), fault));
        }
    }

    pub fn merge(&mut self, other: Self) {
        if other.count > 0 {
            self.count += other.count;
            self.first.extend(other.first);
            self.first.sort_by_key(|(place, _)| place.offset);
            self.first.truncate(Self::MOST_LISTED);
        }
    }
}
