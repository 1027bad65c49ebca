//! Replaying commands onto data, as a loading server does.
//!
//! A [`Replay`] folds a log into the keys of its base. The keys that commands touch move into a [`Keyspace`], and the
//! others stay in the file. The keyspace is split by key into [`Shard`]s, which workers fill side by side. A key keeps
//! the bytes that it had in the base until a command needs its content; then it is unpacked into [`Data`]. Each command
//! is a function in `commands/`, which reaches keys through a [`Context`](context::Context).
//!
//! Nothing here reads the clock or picks at random, and the order of a table depends only on the changes made to it. So
//! the result is the same on every run and for any number of workers.

mod base;
mod commands;
mod context;
mod data;
mod entry;
mod fingerprint;
mod fold;
mod job;
mod libraries;
mod links;
mod memory;
mod module_rules;
mod origin;
mod parts;
mod passes;
mod patterns;
mod refusal;
mod replayed;
mod round;
mod route;
mod rules;
mod schedule;
mod settle;
mod shed;
mod spill;
mod swap;
mod tail;
mod touched;
mod writers;

use std::collections::BTreeMap;
use std::hash::BuildHasher;

pub(crate) use context::NotRun;
pub(crate) use data::Data;
pub(crate) use entry::{Entry, Held};
pub(crate) use fold::{Replay, Request};
pub(crate) use libraries::Libraries;
pub(crate) use memory::LOWEST_KEPT_LIMIT;
pub(crate) use origin::Origin;
pub(crate) use replayed::{KeyRun, ReplayedKey, ReplayedKeys};
pub(crate) use round::Halt;
pub(crate) use rules::Quirk;
use rules::Rules;
pub(crate) use settle::Dispute;
pub(crate) use tail::{Needs, Tail};

use self::base::Untouched;
use self::memory::{Budget, Meter};
use self::swap::Swap;
use crate::format::rdb::SlotImport;

/// Fixed, because the order of the output follows from it.
const SHARD_COUNT: usize = 64;

/// The keys of one db that fall to one shard.
type KeyTable<'a> = data::map::Map<Entry<'a>>;

#[derive(Default)]
pub(crate) struct Shard<'a> {
    dbs: BTreeMap<u64, KeyTable<'a>>,
    /// The memory that its keys took when they were last measured.
    measured: usize,
}

impl Shard<'_> {
    fn measure(&mut self) {
        self.measured = self.dbs.values().map(|keys| size_of_val(keys) + keys.footprint(Entry::weight)).sum();
    }
}

/// What only a command that runs alone may change.
#[derive(Default)]
pub(crate) struct Globals<'a> {
    pub libraries: Libraries,
    /// The imports that have begun and not ended.
    pub slot_imports: Vec<SlotImport>,
    untouched: Untouched<'a>,
}

struct Keyspace<'a> {
    shards: Vec<Shard<'a>>,
    globals: Globals<'a>,
    meter: Meter<'a>,
}

/// A hash of a key's name that is the same on every run, because the order of the output follows from it.
#[inline]
fn steady_hash(name: &[u8]) -> u64 {
    foldhash::quality::FixedState::default().hash_one(name)
}

/// The low bits of a name's [`steady_hash`].
#[derive(Clone, Copy)]
struct KeyClass(u16);

impl KeyClass {
    const COUNT: usize = 1 << u16::BITS;

    #[inline]
    fn of(name: &[u8]) -> Self {
        Self(steady_hash(name) as u16)
    }

    #[inline]
    fn shard(self) -> usize {
        usize::from(self.0) % SHARD_COUNT
    }
}

impl<'a> Keyspace<'a> {
    fn new(budget: Budget, swap: Option<Swap<'a>>) -> Self {
        let shards = (0..SHARD_COUNT).map(|_| Shard::default()).collect();
        Self { shards, globals: Globals::default(), meter: Meter::new(budget, swap) }
    }

    /// Of its values, and roughly.
    fn size_when_written(&self) -> u64 {
        let entries = self.shards.iter().flat_map(|shard| shard.dbs.values()).flat_map(|keys| keys.entries());
        entries.map(|(_, entry)| entry.size_when_written() as u64).sum()
    }

    /// Removes the keys of the slot imports that have not ended, and returns their number. A server hides such keys,
    /// and deletes them when it starts as a primary.
    fn remove_importing_keys(&mut self) -> u64 {
        let mut removed = 0;
        for keys in self.shards.iter_mut().flat_map(|shard| shard.dbs.values_mut()) {
            let before = keys.entries().len();
            for slots in self.globals.slot_imports.iter().flat_map(|import| &import.slots) {
                keys.remove_cluster_slots(slots.clone());
            }
            removed += (before - keys.entries().len()) as u64;
        }
        removed
    }
}
