//! The figures.

use std::ops::AddAssign;
use std::path::PathBuf;

use serde::Serialize;

use crate::{Finding, Server, Verdict, json};

/// What fills the inputs. It serializes to the object that `stats --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Unless this is [`Verdict::Sound`], there are no figures.
    pub verdict: Verdict,
    /// Why an input could not be counted, or only in part.
    pub findings: Vec<Finding>,
    /// The server whose memory is estimated.
    pub server: Server,
    /// All keys. Here and in `patterns`, `inputs` and `by_db`, memory includes the tables that index the keys.
    #[serde(flatten)]
    pub totals: Totals,
    /// The families of keys, by memory, the most first. They add up to the totals.
    pub patterns: Vec<Pattern>,
    /// What stands out, each in a whole sentence or two. Safe to print.
    pub observations: Vec<String>,
    /// Each input, in the order given.
    pub inputs: Vec<InputStats>,
    /// The older data that this is held against, if any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub since: Option<Since>,
    /// In the order of the dbs.
    pub by_db: Vec<Group>,
    /// By memory, the most first.
    pub by_type: Vec<Group>,
    /// Named `type/encoding`. By memory, the most first.
    pub by_encoding: Vec<Group>,
    /// The keys of modules, by the name of their type. By memory, the most first.
    pub by_module: Vec<Group>,
    /// By memory.
    pub biggest_keys: Vec<KeyStats>,
    /// By LFU frequency, where the input has it.
    pub hottest_keys: Vec<KeyStats>,
    /// By LRU idle time, where the input has it.
    pub idlest_keys: Vec<KeyStats>,
    /// Strings and collections past the limits in the options.
    pub oversized: Oversized,
    /// The root of the tree, whose prefix is empty.
    pub prefixes: Prefix,
    /// When keys expire.
    pub expiry: Expiry,
    /// How keys spread over cluster slots.
    pub slots: Slots,
    /// The commands, if there are any.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aof: Option<LogStats>,
    /// What the user should know although it did not stop the run, each in whole sentences. Safe to print.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// The sums over some keys.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Totals {
    /// The keys.
    pub keys: u64,
    /// Their elements. A string counts as one.
    pub elements: u64,
    /// The bytes of their records in an RDB.
    pub disk_bytes: u64,
    /// The memory that a server is estimated to need for them.
    pub memory_bytes: u64,
}

/// The keys whose names are made alike.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Pattern {
    /// Such as `user:<number>:feed`. The keys that are like no others are under `(other)`. Safe to print.
    pub pattern: String,
    /// Their sums. Memory includes their share of the tables that index the keys.
    #[serde(flatten)]
    pub totals: Totals,
    /// Those of them that never expire.
    pub keys_without_ttl: u64,
    /// The memory of those.
    pub memory_bytes_without_ttl: u64,
    /// The types of their values.
    pub types: Vec<&'static str>,
    /// One of their names. If none is left, it is from the older data.
    #[serde(serialize_with = "json::bytes")]
    pub example: Vec<u8>,
    /// How they have changed, if there is older data.
    #[serde(flatten)]
    pub growth: Option<Growth>,
}

/// What some keys are now, less what they were in the older data.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Growth {
    /// In their number.
    pub keys_change: i64,
    /// In their memory.
    pub memory_bytes_change: i64,
}

/// One input, such as a shard.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct InputStats {
    /// The path that it was opened by.
    #[serde(serialize_with = "json::path")]
    pub path: PathBuf,
    /// Its sums.
    #[serde(flatten)]
    pub totals: Totals,
    /// The pattern that takes the most of its memory, unless it has no keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub largest_pattern: Option<String>,
    /// When it says that it was written, in Unix milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saved_at: Option<i64>,
}

/// The older data.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Since {
    /// Each of its inputs.
    pub inputs: Vec<InputStats>,
    /// Its sums.
    #[serde(flatten)]
    pub totals: Totals,
    /// How all keys together have changed.
    #[serde(flatten)]
    pub growth: Growth,
}

/// The keys of one db, type, encoding or module, or that expire in one span of time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Group {
    /// What they have in common.
    pub name: String,
    /// Their sums.
    #[serde(flatten)]
    pub totals: Totals,
}

/// One key.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyStats {
    /// Its db.
    pub db: u64,
    /// Its name.
    #[serde(serialize_with = "json::bytes")]
    pub key: Vec<u8>,
    /// Its type.
    #[serde(rename = "type")]
    pub data_type: &'static str,
    /// Its elements. A string counts as one.
    pub elements: u64,
    /// The bytes of its record in an RDB.
    pub disk_bytes: u64,
    /// The memory that a server is estimated to need for it.
    pub memory_bytes: u64,
    /// Its LFU counter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lfu_frequency: Option<u8>,
    /// How long it had been unused.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub lru_idle_seconds: Option<u64>,
}

/// The keys that are past the limits.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Oversized {
    /// How many there are.
    pub count: u64,
    /// The biggest of them.
    pub keys: Vec<KeyStats>,
}

/// The keys that begin alike.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Prefix {
    /// With its last separator. A level that looks like an id is `*`. Safe to print.
    pub prefix: String,
    /// The sums over all keys under it.
    #[serde(flatten)]
    pub totals: Totals,
    /// Longer prefixes, by memory. Keys in none of them have no further separator, or too rare a prefix to be tracked.
    pub children: Vec<Prefix>,
}

/// When keys expire.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Expiry {
    /// What the spans count from, in Unix milliseconds: when the input says it was written, or else its file's time.
    pub relative_to: i64,
    /// The keys without an expiry.
    pub never: u64,
    /// Their memory.
    pub never_memory_bytes: u64,
    /// From `already` through `minute`, `hour`, `day`, `week`, `month` and `year` to `later`.
    pub within: Vec<Group>,
}

/// How keys spread over the 16,384 cluster slots.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Slots {
    /// How many slots have keys.
    pub used: u64,
    /// Each slot that has keys, and their number.
    pub keys: Vec<(u16, u64)>,
}

/// The commands of the inputs.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LogStats {
    /// How many there are.
    pub commands: u64,
    /// By name, the commonest first.
    pub by_command: Vec<Count>,
    /// With more than 200,000 keys, rare ones are forgotten along the way, and the counts may be too low.
    pub most_written_keys: Vec<Count>,
    /// The first timestamp, in Unix milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_time: Option<i64>,
    /// The last timestamp, in Unix milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_time: Option<i64>,
    /// The size of the files.
    pub bytes: u64,
    /// About how many of those bytes a rewrite would save.
    pub rewrite_saves_bytes: u64,
}

/// How often a command or a key appears.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Count {
    /// A key's db.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub db: Option<u64>,
    /// The command or the key.
    #[serde(serialize_with = "json::bytes")]
    pub name: Vec<u8>,
    /// How often.
    pub count: u64,
}

impl Pattern {
    /// Whether it is the row for the keys that have no pattern.
    pub fn is_other(&self) -> bool {
        self.pattern == super::patterns::OTHER
    }
}

impl Growth {
    pub(super) fn between(old: Totals, new: Totals) -> Self {
        let change = |old: u64, new: u64| new.wrapping_sub(old).cast_signed();
        Self {
            keys_change: change(old.keys, new.keys),
            memory_bytes_change: change(old.memory_bytes, new.memory_bytes),
        }
    }
}

impl AddAssign for Totals {
    #[inline]
    fn add_assign(&mut self, more: Self) {
        self.keys += more.keys;
        self.elements += more.elements;
        self.disk_bytes += more.disk_bytes;
        self.memory_bytes += more.memory_bytes;
    }
}
