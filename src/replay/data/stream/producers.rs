//! What a stream remembers of its producers, so as to drop an entry that one of them sends twice.

use std::collections::{BTreeMap, VecDeque};

use crate::format::rdb::stream::{self as stored, Idmp, StreamId};
use crate::replay::data::{Bytes, tree_footprint};

#[derive(Clone)]
pub(crate) struct Producers {
    duration_seconds: u64,
    max_size: u64,
    producers: BTreeMap<Bytes, Producer>,
    added: u64,
    pub duplicates: u64,
}

/// A producer's name, and the idempotency id that it gave to a message.
#[derive(Clone, Copy)]
pub(crate) struct Message<'s> {
    pub producer: &'s [u8],
    pub iid: &'s [u8],
}

#[derive(Clone, Default)]
struct Producer {
    oldest_first: VecDeque<Bytes>,
    records: BTreeMap<Bytes, Record>,
}

#[derive(Clone, Copy)]
struct Record {
    entry: StreamId,
    /// Whether it came with a stored value and not from a command.
    was_stored: bool,
}

impl Default for Producers {
    fn default() -> Self {
        Self::load(&Idmp::UNTOUCHED)
    }
}

impl Producers {
    pub(super) fn footprint(&self) -> usize {
        let records = self.producers.values().map(|producer| 2 * tree_footprint(&producer.records));
        tree_footprint(&self.producers) + records.sum::<usize>()
    }

    /// Any change makes it forget all messages.
    pub fn configure(&mut self, duration_seconds: Option<u64>, max_size: Option<u64>) {
        let settings = (duration_seconds.unwrap_or(self.duration_seconds), max_size.unwrap_or(self.max_size));
        if settings != (self.duration_seconds, self.max_size) {
            (self.duration_seconds, self.max_size) = settings;
            self.producers.clear();
        }
    }

    /// The entry that a message has made before. `new_id` is the entry that it would make now, if the log says.
    ///
    /// Unless it `keeps_lapsed` ones, a server drops the records that are past the duration as it reads a stored value,
    /// and no others until it has loaded. The new id proves such an age without a clock.
    pub fn entry_of(
        &mut self,
        message: Message,
        new_id: Option<StreamId>,
        keeps_lapsed: impl FnOnce() -> bool,
    ) -> Option<StreamId> {
        let duration = self.duration_seconds.saturating_mul(1000);
        let is_stale = |record: &Record| {
            record.was_stored && new_id.is_some_and(|id| id.ms.saturating_sub(record.entry.ms) >= duration)
        };
        let Producer { oldest_first, records } = self.producers.get_mut(message.producer)?;
        let record = records.get(message.iid)?;
        if !is_stale(record) || keeps_lapsed() {
            return Some(record.entry);
        }
        records.retain(|_, record| !is_stale(record));
        oldest_first.retain(|iid| records.contains_key(iid));
        None
    }

    /// For a message that is new.
    pub fn record(&mut self, message: Message, entry: StreamId) {
        let producer = self.producers.entry(message.producer.into()).or_default();
        producer.push(message.iid, Record { entry, was_stored: false });
        let excess = (producer.oldest_first.len() as u64).saturating_sub(self.max_size);
        for iid in producer.oldest_first.drain(..excess as usize) {
            producer.records.remove(&iid);
        }
        self.added = self.added.wrapping_add(1);
    }

    pub(super) fn load(idmp: &Idmp) -> Self {
        let mut producers = BTreeMap::<_, Producer>::new();
        for stored in &idmp.producers {
            for &(ref iid, entry) in &stored.entries {
                producers.entry(stored.name[..].into()).or_default().push(iid, Record { entry, was_stored: true });
            }
        }
        let Idmp { duration_seconds, max_size, added, duplicates, .. } = *idmp;
        Self { duration_seconds, max_size, producers, added, duplicates }
    }

    /// `None` while it is as in a new stream.
    pub(super) fn stored(&self) -> Option<Idmp> {
        let Self { duration_seconds, max_size, added, duplicates, .. } = *self;
        let producers = self.producers.iter().map(|(name, producer)| stored::Producer {
            name: name.to_vec(),
            entries: producer.oldest_first.iter().map(|iid| (iid.to_vec(), producer.records[iid].entry)).collect(),
        });
        let idmp = Idmp { duration_seconds, max_size, producers: producers.collect(), added, duplicates };
        (idmp != Idmp::UNTOUCHED).then_some(idmp)
    }
}

impl Producer {
    /// Of two records with one idempotency id, the first stays.
    fn push(&mut self, iid: &[u8], record: Record) {
        if !self.records.contains_key(iid) {
            self.records.insert(iid.into(), record);
            self.oldest_first.push_back(iid.into());
        }
    }
}
