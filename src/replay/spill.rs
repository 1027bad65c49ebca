//! A temporary file for the keys that earlier passes have made.
//!
//! It is not an RDB, since no one version of that has a place for all that a replay can hold. A key is its name, its
//! attributes, a layout and a value in that layout. A value that no command has unpacked keeps the bytes of the base.

use std::io::Write;
use std::ops::Range;

use super::replayed;
use super::swap::Swap;
use super::{Data, Entry, Held, ReplayedKey, Shard};
use crate::format::encoding::pack::put_length;
use crate::format::encoding::{Cursor, Decoded, Fault, FaultKind};
use crate::format::rdb::write::{Body, Encoder, Profile};
use crate::format::rdb::{Attributes, DataType, Layout, StoredValue, Templates};
use crate::read::input::{Source, Spool};
use crate::read::scan::BATCH_WEIGHT;
use crate::{Engine, Result, Server};

/// The bits of the byte that follows a key's name.
mod flag {
    pub const EXPIRES: u8 = 1;
    pub const IDLE: u8 = 2;
    pub const FREQUENCY: u8 = 4;
}

pub(super) struct SpillWriter {
    spool: Spool,
    /// The db of each run, and where it lies.
    runs: Vec<(u64, Range<usize>)>,
}

impl SpillWriter {
    pub fn new() -> Result<Self> {
        Ok(Self { spool: Spool::new()?, runs: Vec::new() })
    }

    pub fn size(&self) -> u64 {
        self.runs.last().map_or(0, |(_, range)| range.end as u64)
    }

    /// A failure of `swap` is left for its owner to find.
    pub fn add(&mut self, engine: &Engine, shards: &[Shard], swap: Option<&Swap>) -> Result<()> {
        let runs = replayed::cut(shards, &replayed::run_lengths(engine, shards));
        engine.map_in_order(
            &mut engine.workers_with(runs.len().saturating_sub(1) * BATCH_WEIGHT, ValueEncoder::new),
            runs.into_iter(),
            |encoder, run| {
                let mut bytes = Vec::new();
                run.entries.iter().for_each(|(name, entry)| put_key(&mut bytes, name, entry, encoder, swap));
                (run.db, bytes)
            },
            |(db, bytes)| {
                let start = self.size() as usize;
                self.runs.push((db, start..start + bytes.len()));
                self.spool.write_all(&bytes).map_err(|error| self.spool.failure(error))
            },
        )
    }

    /// Hashes may refer to the templates of `base`.
    pub fn finish(self, base: &Source, fingerprint: u128) -> Result<Spill<'_>> {
        let source = Box::new(self.spool.into_source(base.path())?);
        Ok(Spill { source, runs: self.runs, templates: &base.templates, fingerprint })
    }
}

/// Encodes values for rdbtool alone.
pub(super) struct ValueEncoder {
    /// Only Valkey's layout takes every time at which a field can expire.
    for_hashes: Encoder,
    for_others: Encoder,
}

impl ValueEncoder {
    pub fn new() -> Self {
        let for_hashes = Encoder::new(Profile { server: Server::NEWEST_VALKEY, ..Profile::lossless() });
        Self { for_hashes, for_others: Encoder::new(Profile::lossless()) }
    }

    pub fn put(&mut self, output: &mut Vec<u8>, data: &Data) -> Layout {
        let encoder = if data.data_type() == DataType::Hash { &mut self.for_hashes } else { &mut self.for_others };
        encoder.loose_value(output, data)
    }
}

fn put_key(output: &mut Vec<u8>, name: &[u8], entry: &Entry, encoder: &mut ValueEncoder, swap: Option<&Swap>) {
    let Attributes { expires_at, idle_seconds, frequency, meta } = entry.attributes();
    let flags = [
        (flag::EXPIRES, expires_at.is_some()),
        (flag::IDLE, idle_seconds.is_some()),
        (flag::FREQUENCY, frequency.is_some()),
    ];
    put_bytes(output, name);
    output.push(flags.into_iter().filter(|(_, is_set)| *is_set).map(|(flag, _)| flag).sum());
    output.extend(expires_at.into_iter().flat_map(i64::to_le_bytes));
    output.extend(idle_seconds.into_iter().flat_map(u64::to_le_bytes));
    output.extend(frequency);
    put_bytes(output, meta);

    // What stands before the value only shows once that is written.
    let head = output.len();
    output.resize(head + 2 + size_of::<u64>(), 0);
    let start = output.len();
    let (layout, is_copyable) = match &entry.held {
        Held::Unpacked(data) => (encoder.put(output, data), false),
        Held::Stored(copy) => {
            output.extend_from_slice(copy.bytes());
            (copy.layout(), copy.is_copyable())
        }
        Held::Swapped(swapped) => {
            let _ = swap.expect("a swapped value has a swap").append_bytes(swapped, output);
            (swapped.layout, swapped.is_copyable)
        }
    };
    let size = (output.len() - start) as u64;
    output[head..head + 2].copy_from_slice(&[layout as u8, is_copyable.into()]);
    output[head + 2..start].copy_from_slice(&size.to_le_bytes());
}

fn put_bytes(output: &mut Vec<u8>, bytes: &[u8]) {
    put_length(output, bytes.len() as u64);
    output.extend_from_slice(bytes);
}

pub(crate) struct Spill<'a> {
    source: Box<Source>,
    runs: Vec<(u64, Range<usize>)>,
    templates: &'a Templates,
    /// Taken while the keys were in memory.
    pub(super) fingerprint: u128,
}

impl Spill<'_> {
    pub(super) fn runs(&self) -> impl Iterator<Item = SpilledRun<'_>> {
        self.runs.iter().map(|(db, range)| SpilledRun { spill: self, db: *db, range })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct SpilledRun<'k> {
    spill: &'k Spill<'k>,
    pub(super) db: u64,
    range: &'k Range<usize>,
}

impl<'k> SpilledRun<'k> {
    pub(super) fn size(self) -> usize {
        self.range.len()
    }

    pub(super) fn release(self) {
        self.spill.source.release_behind(self.range.clone());
    }

    pub(super) fn keys(self) -> impl Iterator<Item = Decoded<ReplayedKey<'k>>> {
        let mut cursor = Some(Cursor::new(self.spill.source.bytes(), self.range.start));
        std::iter::from_fn(move || {
            let key = self.read_key(cursor.as_mut().filter(|cursor| cursor.position() < self.range.end)?);
            cursor = cursor.filter(|_| key.is_ok());
            Some(key)
        })
    }

    fn read_key(self, cursor: &mut Cursor<'k>) -> Decoded<ReplayedKey<'k>> {
        let (name, flags) = (read_bytes(cursor)?, cursor.byte()?);
        let has = |flag| flags & flag != 0;
        let attributes = Attributes {
            expires_at: has(flag::EXPIRES).then(|| cursor.i64_le()).transpose()?,
            idle_seconds: has(flag::IDLE).then(|| cursor.array().map(u64::from_le_bytes)).transpose()?,
            frequency: has(flag::FREQUENCY).then(|| cursor.byte()).transpose()?,
            meta: read_bytes(cursor)?,
        };
        let unknown = Fault::new(cursor.position(), FaultKind::UnknownType, "a record of no known type");
        let layout = *Layout::ALL.get(usize::from(cursor.byte()?)).ok_or(unknown)?;
        let (is_copyable, size) = (cursor.byte()? != 0, u64::from_le_bytes(cursor.array()?));
        let value = StoredValue::of_copy(cursor.take(size)?, layout, self.spill.templates)?;
        Ok(ReplayedKey { name, attributes, body: Body::Stored { value, is_copyable } })
    }
}

fn read_bytes<'k>(cursor: &mut Cursor<'k>) -> Decoded<&'k [u8]> {
    let size = cursor.length()?;
    cursor.take(size)
}
