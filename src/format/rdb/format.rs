//! The constants that reading and writing share.

use crate::format::server::{Family, RdbVersion};

pub(crate) const HEADER_SIZE: usize = 9;
pub(crate) const CHECKSUM_SIZE: usize = 8;
/// A server ends an RDB that it streams to a replica or to `redis-cli --rdb` with this many hex digits.
pub(crate) const REPLICATION_MARKER_SIZE: usize = 40;
pub(crate) const SLOT_COUNT: u16 = 16384;
/// Redis keeps a field's expiry time in 48 bits.
pub(crate) const MAX_FIELD_EXPIRY: u64 = (1 << 48) - 1;
/// Its commands take no time later than this one, which is in the year 4199.
pub(crate) const MAX_COMMAND_FIELD_EXPIRY: i64 = (1 << 46) - 1;

/// How many bytes follow the end marker.
pub(crate) fn checksum_size(version: RdbVersion) -> usize {
    if version.has_checksum() { CHECKSUM_SIZE } else { 0 }
}

/// The first bytes of records that are not keys, and of the attributes in front of a key.
pub(crate) mod opcode {
    pub const ENTERPRISE_RAM_LRU: u8 = 107;
    pub const ENTERPRISE_SLOT: u8 = 121;
    /// Ends the snapshot in a full sync.
    pub const DRAGONFLY_SYNC_END: u8 = 200;
    pub const DRAGONFLY_JOURNAL_OFFSET: u8 = 211;
    /// Flags of the next key. Bit 0 spares it from eviction, and any other may bring data with it.
    pub const DRAGONFLY_KEY_FLAGS: u8 = 220;
    /// Redis only.
    pub const HASH_TEMPLATE: u8 = 242;
    /// Key metadata in Redis, a slot import in Valkey.
    pub const KEY_META_OR_SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const EARLY_FUNCTION: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const EXPIRE_MS: u8 = 252;
    pub const EXPIRE_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// How a node of a quicklist holds its elements.
pub(crate) mod container {
    pub const PLAIN: u64 = 1;
    pub const PACKED: u64 = 2;
}

/// Whose record a type byte starts, if it is one that is known by name only.
pub(crate) fn foreign_record(version: RdbVersion, byte: u8) -> Option<&'static str> {
    let as_forks_write = version == RdbVersion::redis(9);
    Some(match (version.magic, byte) {
        (_, 6) => "a module's value without field tags, from a release candidate of Redis 4.0",
        (Family::Valkey, 23) => "a path hash from Valkey 9.2",
        (Family::Valkey, 242) => "a command record from Valkey 9.2",
        (Family::Valkey, _) => return None,
        (_, 64) if as_forks_write => "a KeyDB cron job",
        (_, 22 | 31) if as_forks_write => "a Dragonfly hash with field TTLs",
        (_, 30) if as_forks_write => "a Dragonfly JSON value",
        (_, 32) if as_forks_write => "a Dragonfly set with member TTLs",
        (_, 33..=37) if as_forks_write => "a Dragonfly probabilistic type",
        (_, 201..=203) => "a Dragonfly compressed block",
        (_, 200..=240) => "a Dragonfly extension",
        (_, 100..=102) => "a Redis Enterprise extension",
        (_, 33..=36 | 241) => "a type from Redis 8.12 or a special build",
        _ => return None,
    })
}
