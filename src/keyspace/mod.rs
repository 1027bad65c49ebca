//! Replaying commands onto data, as a loading server does.
//!
//! A [`Keyspace`] is split by key into [`Shard`]s, which [`replay`] fills side by side. A key from the base file stays
//! a reference into that file until a command needs its content; then it is unpacked into [`Data`]. Each command is a
//! function in `commands/`, which reaches keys through a [`Context`](context::Context).
//!
//! Nothing here reads the clock or picks at random, and every table keeps its order of insertion, so the result is the
//! same on every run and for any number of workers.

mod commands;
mod context;
mod data;
mod entry;

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use indexmap::IndexMap;

pub(crate) use data::Data;
pub(crate) use entry::{Entry, Held};

use self::data::Bytes;
use crate::Server;

/// Fixed, because the order of the output follows from it.
const SHARD_COUNT: usize = 64;

/// Seeded at random, so that crafted keys cannot flood it.
type OrderedMap<K, V> = IndexMap<K, V, foldhash::fast::RandomState>;

/// The keys of one db that fall to one shard.
type Keys<'a> = OrderedMap<Bytes, Entry<'a>>;

#[derive(Default)]
#[repr(align(128))] // Workers fill neighbouring shards, which must not share a cache line.
struct Shard<'a> {
    dbs: BTreeMap<u64, Keys<'a>>,
}

/// The code of each function library, by its name.
pub(crate) type Libraries = OrderedMap<String, Vec<u8>>;

/// The server whose behaviour a replay follows, where servers differ.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub server: Server,
    /// The `hll-sparse-max-bytes` setting.
    pub hll_sparse_max_bytes: usize,
}

pub(crate) struct Keyspace<'a> {
    shards: Vec<Shard<'a>>,
    pub libraries: Libraries,
    rules: Rules,
}

#[inline]
fn shard_of(key: &[u8]) -> usize {
    foldhash::quality::FixedState::default().hash_one(key) as usize % SHARD_COUNT
}
