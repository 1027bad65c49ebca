//! A temporary file for the values of keys that commands join, when those keys alone outgrow the budget.
//!
//! A log that builds each key under one name and then renames it joins all its keys, so no pass can take only some. The
//! keys then stay in memory and their values do not, until a command needs one again.

use std::io::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::context::{NotRun, Outcome};
use super::memory::Account;
use super::spill::ValueEncoder;
use super::{Data, Held, Shard};
use crate::format::rdb::{Layout, StoredValue, Templates, Walker};
use crate::read::input::Spool;
use crate::{Error, Result};

pub(super) struct Swap<'a> {
    file: Mutex<SwapFile>,
    templates: &'a Templates,
    /// How much commands may bring back in all. Values that go out and in for ever would fill the disk.
    most_brought_back: u64,
    most_bytes: u64,
}

struct SwapFile {
    spool: Spool,
    size: u64,
    brought_back: u64,
    failure: Option<Error>,
}

/// A value in the file.
#[derive(Clone, Copy)]
pub(crate) struct Swapped {
    position: u64,
    pub(super) length: u32,
    pub(super) layout: Layout,
    pub(super) is_copyable: bool,
    /// Whether it is a sorted set that a server has turned into a skiplist.
    is_expanded: bool,
    /// Where it lies in the base, if no command has unpacked it. No value lies at 0.
    offset_in_base: usize,
}

impl Swapped {
    pub(super) fn offset_in_base(&self) -> Option<usize> {
        Some(self.offset_in_base).filter(|&offset| offset > 0)
    }
}

impl<'a> Swap<'a> {
    pub fn new(templates: &'a Templates, input_size: u64, most_bytes: u64) -> Result<Self> {
        const TIMES_THE_INPUT: u64 = 8;
        const ALLOWANCE: u64 = 256 << 20;
        let file = Mutex::new(SwapFile { spool: Spool::new()?, size: 0, brought_back: 0, failure: None });
        let most_brought_back = input_size.saturating_mul(TIMES_THE_INPUT).saturating_add(ALLOWANCE);
        Ok(Self { file, templates, most_brought_back, most_bytes })
    }

    fn file(&self) -> MutexGuard<'_, SwapFile> {
        self.file.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Fails with the error behind a [`NotRun::SwapFailed`], if there has been one.
    pub fn check(&self) -> Result<()> {
        self.file().failure.take().map_or(Ok(()), Err)
    }

    /// Moves out every value that takes memory of its own.
    pub fn take_values(&self, shards: &mut [Shard]) -> Outcome {
        let (mut file, mut encoder, mut bytes) = (self.file(), ValueEncoder::new(), Vec::new());
        for entry in shards.iter_mut().flat_map(|shard| shard.dbs.values_mut()).flat_map(|keys| keys.values_mut()) {
            bytes.clear();
            let (layout, is_copyable, is_expanded, offset_in_base) = match &entry.held {
                Held::Stored(copy) if copy.is_borrowed() => continue,
                Held::Stored(copy) => {
                    bytes.extend_from_slice(copy.bytes());
                    (copy.layout(), copy.is_copyable(), false, copy.offset)
                }
                // No layout has a place for all that later commands can depend on in a stream.
                Held::Swapped(_) | Held::Unpacked(Data::Stream(_)) => continue,
                Held::Unpacked(data) => {
                    let is_expanded = matches!(data, Data::SortedSet(set) if !set.is_compact());
                    (encoder.put(&mut bytes, data), false, is_expanded, 0)
                }
            };
            let Ok(length) = bytes.len().try_into() else { continue };
            let written = file.spool.write_all(&bytes);
            file.note(written)?;
            entry.held = Held::Swapped(Swapped {
                position: file.size,
                length,
                layout,
                is_copyable,
                is_expanded,
                offset_in_base,
            });
            file.size += u64::from(length);
        }
        let fits = file.brought_back <= self.most_brought_back && file.size <= self.most_bytes;
        if fits { Ok(()) } else { Err(NotRun::OutOfMemory) }
    }

    pub fn append_bytes(&self, value: &Swapped, output: &mut Vec<u8>) -> Outcome {
        let (mut file, start) = (self.file(), output.len());
        output.resize(start + value.length as usize, 0);
        let read = file.spool.read_at(value.position, &mut output[start..]);
        file.note(read)
    }

    /// It claims the memory first if there is an `account`.
    #[inline(never)]
    pub fn unpack(&self, value: &Swapped, account: Option<&Account>) -> Outcome<Data> {
        let (mut bytes, walker) = (Vec::new(), &mut Walker::default());
        self.append_bytes(value, &mut bytes)?;
        let stored = StoredValue::of_copy(&bytes, value.layout, self.templates)?;
        if let Some(account) = account {
            self.file().brought_back += u64::from(value.length);
            account.claim(Data::footprint_of_stored(&stored, walker)?)?;
        }
        let mut data = Data::unpack(&stored, walker)?;
        if let Data::SortedSet(set) = &mut data
            && value.is_expanded
        {
            set.expand();
        }
        Ok(data)
    }
}

impl SwapFile {
    fn note(&mut self, result: std::io::Result<()>) -> Outcome {
        result.map_err(|error| {
            self.failure = Some(self.spool.failure(error));
            NotRun::SwapFailed
        })
    }
}
