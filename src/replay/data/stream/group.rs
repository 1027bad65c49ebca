//! A consumer group, with its consumers and pending entries.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use crate::format::rdb::stream::{self as stored, StreamId};
use crate::replay::data::tree_footprint;

/// Shared between a consumer and the entries that it holds.
type Name = Arc<[u8]>;

/// The `active_at` of a consumer that has never been given an entry.
const NEVER: i64 = -1;

#[derive(Clone, Default)]
pub(crate) struct Group {
    pub(super) last_id: StreamId,
    pub entries_read: Option<u64>,
    pending: BTreeMap<StreamId, Delivery>,
    consumers: BTreeMap<Name, Consumer>,
    /// Numbers the entries that are given back, to keep their order.
    nacks: u64,
}

#[derive(Clone)]
struct Delivery {
    holder: Holder,
    at: i64,
    count: u64,
}

#[derive(Clone)]
enum Holder {
    Consumer(Name),
    Nobody { nack_number: u64 },
}

#[derive(Clone)]
struct Consumer {
    name: Name,
    seen_at: i64,
    active_at: i64,
    pending: BTreeSet<StreamId>,
}

impl Group {
    pub fn last_id(&self) -> StreamId {
        self.last_id
    }

    pub(super) fn footprint(&self) -> usize {
        // Each pending entry is also in the tree of its consumer, and in the stream's meta data when that is written.
        2 * tree_footprint(&self.pending) + 2 * tree_footprint(&self.consumers)
    }

    pub fn has_consumer(&self, name: &[u8]) -> bool {
        self.consumers.contains_key(name)
    }

    pub fn is_held_by(&self, id: StreamId, name: &[u8]) -> bool {
        self.consumers.get(name).is_some_and(|consumer| consumer.pending.contains(&id))
    }

    /// `None` if the entry is not pending.
    pub fn delivery_count(&self, id: StreamId) -> Option<u64> {
        self.pending.get(&id).map(|delivery| delivery.count)
    }

    /// Notes that a consumer was seen, which creates it.
    pub fn see(&mut self, name: &[u8], time: i64) {
        if let Some(consumer) = self.consumers.get_mut(name) {
            consumer.seen_at = consumer.seen_at.max(time);
        } else {
            let consumer = Consumer { name: name.into(), seen_at: time, active_at: NEVER, pending: BTreeSet::new() };
            self.consumers.insert(consumer.name.clone(), consumer);
        }
    }

    /// Makes an entry pending with this consumer, whoever held it.
    pub fn deliver(&mut self, id: StreamId, name: &[u8], at: i64, count: u64) {
        self.remove_pending(id);
        self.see(name, at);
        let Some(consumer) = self.consumers.get_mut(name) else { return };
        consumer.active_at = consumer.active_at.max(at);
        consumer.pending.insert(id);
        self.pending.insert(id, Delivery { holder: Holder::Consumer(consumer.name.clone()), at, count });
    }

    /// Makes an entry pending with no consumer, last in line among those.
    pub fn nack(&mut self, id: StreamId, count: u64) {
        self.remove_pending(id);
        self.nacks += 1;
        self.pending.insert(id, Delivery { holder: Holder::Nobody { nack_number: self.nacks }, at: 0, count });
    }

    /// Returns whether it was pending.
    pub(super) fn remove_pending(&mut self, id: StreamId) -> bool {
        let Some(delivery) = self.pending.remove(&id) else { return false };
        if let Holder::Consumer(name) = delivery.holder
            && let Some(consumer) = self.consumers.get_mut(&name)
        {
            consumer.pending.remove(&id);
        }
        true
    }

    /// Returns the entries that it held. They are still pending.
    pub(super) fn remove_consumer(&mut self, name: &[u8]) -> BTreeSet<StreamId> {
        self.consumers.remove(name).map(|consumer| consumer.pending).unwrap_or_default()
    }

    pub(super) fn load(stored: &stored::Group) -> Self {
        let unheld = |pending: &stored::Pending| {
            let holder = Holder::Nobody { nack_number: 0 };
            (pending.id, Delivery { holder, at: pending.delivered_at, count: pending.delivery_count })
        };
        let mut group = Self { last_id: stored.last_id, entries_read: stored.entries_read, ..Self::default() };
        group.pending.extend(stored.pending.iter().map(unheld));
        for consumer in &stored.consumers {
            let name = Name::from(&consumer.name[..]);
            consumer.pending.iter().for_each(|id| group.set_holder(*id, Holder::Consumer(name.clone())));
            // A server that finds no time of activity in a file takes the time when the consumer was last seen.
            let (seen_at, active_at) = (consumer.seen_at, consumer.active_at.unwrap_or(consumer.seen_at));
            let pending = consumer.pending.iter().copied().collect();
            group.consumers.insert(name.clone(), Consumer { name, seen_at, active_at, pending });
        }
        for id in &stored.nacked {
            group.nacks += 1;
            group.set_holder(*id, Holder::Nobody { nack_number: group.nacks });
        }
        group
    }

    fn set_holder(&mut self, id: StreamId, holder: Holder) {
        if let Some(delivery) = self.pending.get_mut(&id) {
            delivery.holder = holder;
        }
    }

    pub(super) fn stored(&self, name: &[u8]) -> stored::Group {
        let mut nacked = BTreeSet::new();
        let pending = self.pending.iter().map(|(&id, delivery)| {
            if let Holder::Nobody { nack_number } = delivery.holder {
                nacked.insert((nack_number, id));
            }
            stored::Pending { id, delivered_at: delivery.at, delivery_count: delivery.count }
        });
        let consumers = self.consumers.values().map(|consumer| stored::Consumer {
            name: consumer.name.to_vec(),
            seen_at: consumer.seen_at,
            active_at: Some(consumer.active_at),
            pending: consumer.pending.iter().copied().collect(),
        });
        stored::Group {
            name: name.to_vec(),
            last_id: self.last_id,
            entries_read: self.entries_read,
            pending: pending.collect(),
            consumers: consumers.collect(),
            nacked: nacked.into_iter().map(|(_, id)| id).collect(),
        }
    }
}
