//! Replaying commands onto data, as a loading server does.
//!
//! A [`Keyspace`] is split by key into [`Shard`]s, which [`replay`](Keyspace::replay) fills side by side. A key from the base file stays
//! a reference into that file until a command needs its content; then it is unpacked into [`Data`]. Each command is a
//! function in `commands/`, which reaches keys through a [`Context`](context::Context).
//!
//! Nothing here reads the clock or picks at random, and the order of a table depends only on the changes made to it, so the result is the
//! same on every run and for any number of workers.

mod commands;
mod context;
mod data;
mod entry;
mod libraries;
mod memory;
mod replay;
mod route;

use std::collections::BTreeMap;
use std::hash::BuildHasher;

pub(crate) use context::Stop;
pub(crate) use data::Data;
pub(crate) use entry::{Entry, Held};
pub(crate) use libraries::Libraries;
pub(crate) use replay::{Halt, Log};

use self::data::Bytes;
use crate::rdb::write::Body;
use crate::rdb::{Attributes, Value};
use crate::{Config, Server};

/// Fixed, because the order of the output follows from it.
const SHARD_COUNT: usize = 64;

/// The keys of one db that fall to one shard.
type Keys<'a> = data::map::Map<Entry<'a>>;

#[derive(Default)]
#[repr(align(128))] // Workers fill neighbouring shards, which must not share a cache line.
struct Shard<'a> {
    dbs: BTreeMap<u64, Keys<'a>>,
}

/// The server whose behaviour a replay follows, where servers differ.
#[derive(Clone, Copy)]
pub(crate) struct Rules {
    pub server: Server,
    /// The `hll-sparse-max-bytes` setting.
    pub hll_sparse_max_bytes: usize,
    /// The `proto-max-bulk-len` setting.
    pub longest_string: u64,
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

/// Some keys of one db, in a row.
#[derive(Clone, Copy)]
pub(crate) struct Run<'k> {
    pub db: u64,
    entries: &'k [(Bytes, Entry<'k>)],
}

impl<'k> Run<'k> {
    pub fn keys(self) -> impl Iterator<Item = (&'k [u8], Attributes<'k>, Body<'k>)> {
        self.entries.iter().map(|(name, entry)| {
            let body = match &entry.held {
                Held::Stored { value, is_tidy } => Body::Stored { value: **value, is_tidy: *is_tidy },
                Held::Unpacked(data) => Body::Loose(data),
            };
            (&**name, entry.attributes(), body)
        })
    }
}

impl<'a> Keyspace<'a> {
    pub fn new(rules: Rules) -> Self {
        Self { shards: (0..SHARD_COUNT).map(|_| Shard::default()).collect(), libraries: Libraries::default(), rules }
    }

    /// Adds a key of the base file, without unpacking it.
    pub fn add_stored(&mut self, db: u64, name: &[u8], attributes: &Attributes, value: Value<'a>, is_tidy: bool) {
        let entry = Entry::with_attributes(Held::Stored { value: Box::new(value), is_tidy }, attributes);
        self.shards[shard_of(name)].dbs.entry(db).or_default().insert(name, entry);
    }

    /// All keys, by db, in runs that are small enough to be one worker's batch.
    pub fn runs(&self) -> Vec<Run<'_>> {
        const LENGTH: usize = 1024;
        let tables = self.shards.iter().flat_map(|shard| &shard.dbs);
        let mut runs: Vec<_> = tables
            .flat_map(|(&db, keys)| keys.entries().chunks(LENGTH).map(move |entries| Run { db, entries }))
            .collect();
        runs.sort_by_key(|run| run.db);
        runs
    }
}

impl Rules {
    pub fn of(server: Server, config: Option<&Config>) -> Self {
        let Config { hll_sparse_max_bytes, longest_string, .. } = config.cloned().unwrap_or_default();
        Self {
            server,
            hll_sparse_max_bytes: usize::try_from(hll_sparse_max_bytes).unwrap_or(usize::MAX),
            longest_string,
        }
    }
}
