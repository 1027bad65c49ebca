//! One key, with its name and attributes.

use std::borrow::Cow;

use super::Value;
use crate::DataType;
use crate::format::rdb::Attributes;

/// One key. It borrows from its input.
pub struct Key<'k> {
    pub(super) db: u64,
    pub(super) name: Cow<'k, [u8]>,
    pub(crate) attributes: Attributes<'k>,
    pub(super) value: Value<'k>,
    /// The bytes of its record, if it comes from an RDB and not from a replay.
    pub(crate) stored_size: Option<usize>,
    /// Tells apart the keys of one input that changes have given the same db and name.
    pub(crate) lineage: usize,
}

/// All of a key but its value, as a row of a table has it.
#[derive(Clone, Copy)]
pub(crate) struct KeyLabel<'k> {
    pub db: u64,
    pub name: &'k [u8],
    pub data_type: DataType,
    pub encoding: &'static str,
    pub expires_at: Option<i64>,
    pub idle_seconds: Option<u64>,
    pub frequency: Option<u8>,
}

impl<'k> Key<'k> {
    /// The caller gives the encoding, which after a replay depends on the server.
    #[inline(always)]
    pub(crate) fn label(&self, encoding: &'static str) -> KeyLabel<'_> {
        let Attributes { expires_at, idle_seconds, frequency, .. } = self.attributes;
        KeyLabel {
            db: self.db,
            name: &self.name,
            data_type: self.data_type(),
            encoding,
            expires_at,
            idle_seconds,
            frequency,
        }
    }

    /// The number of its db.
    #[inline(always)]
    pub fn db(&self) -> u64 {
        self.db
    }

    /// Its name, which need not be text.
    #[inline(always)]
    pub fn name(&self) -> &[u8] {
        &self.name
    }

    /// The type of its value.
    #[inline(always)]
    pub fn data_type(&self) -> DataType {
        self.value.data_type()
    }

    /// When it expires, in Unix milliseconds. That may be in the past.
    #[inline(always)]
    pub fn expires_at(&self) -> Option<i64> {
        self.attributes.expires_at
    }

    /// How long it had gone unused, if its server evicts by LRU.
    #[inline(always)]
    pub fn lru_idle_seconds(&self) -> Option<u64> {
        self.attributes.idle_seconds
    }

    /// Its logarithmic count of uses, if its server evicts by LFU.
    #[inline(always)]
    pub fn lfu_frequency(&self) -> Option<u8> {
        self.attributes.frequency
    }

    /// Its value, not yet decoded.
    #[inline(always)]
    pub fn value(&self) -> &Value<'k> {
        &self.value
    }
}
