//! Deleting, trimming and acknowledging: all that takes entries from a stream or from its pending lists.

use std::collections::BTreeSet;

use super::Stream;
use crate::format::rdb::stream::StreamId;

/// How a removal treats the groups that still need an entry.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum References {
    /// The entry goes, and stays pending.
    #[default]
    Keep,
    /// The entry goes from the pending lists too.
    Delete,
    /// The entry goes only if every group has read and acknowledged it.
    Respect,
}

#[derive(Clone, Copy)]
pub(crate) enum Threshold {
    MaxLength(u64),
    MinId(StreamId),
}

/// Spares each trim by [`References::Respect`] a walk over the entries that an earlier one found to be pending.
#[derive(Clone, Default)]
pub(super) struct Sweep {
    /// Every entry up to here is pending or among the `doubtful`.
    through: StreamId,
    doubtful: BTreeSet<StreamId>,
}

impl Sweep {
    /// Notes that an entry may not be pending.
    pub fn doubt(&mut self, id: StreamId) {
        if id <= self.through {
            self.doubtful.insert(id);
        }
    }
}

/// The id up to which every group has read, once a removal has asked for it. A server caches it in the same way, and
/// one release lets it go stale.
#[derive(Default)]
pub(super) struct ReadByAll(Option<StreamId>);

/// A server's copy of a stream starts without it.
impl Clone for ReadByAll {
    fn clone(&self) -> Self {
        Self(None)
    }
}

impl ReadByAll {
    pub fn note_move(&mut self, from: StreamId, to: StreamId) {
        self.0.take_if(|id| from == *id || to < *id);
    }
}

impl Stream {
    /// Returns whether the entry was pending in that group.
    pub fn acknowledge(&mut self, group: &[u8], id: StreamId) -> bool {
        self.sweep.doubt(id);
        self.groups.get_mut(group).is_some_and(|group| group.remove_pending(id))
    }

    /// The entries that it held are no longer pending.
    pub fn remove_consumer(&mut self, group: &[u8], name: &[u8]) {
        for id in self.groups.get_mut(group).map(|group| group.remove_consumer(name)).unwrap_or_default() {
            self.acknowledge(group, id);
        }
    }

    /// If it `lingers`, the entries that the group had not read go on being spared.
    pub fn remove_group(&mut self, name: &[u8], lingers: impl FnOnce() -> bool) {
        self.groups.remove(name);
        self.read_by_all.0.take_if(|_| !lingers());
        self.sweep = Sweep::default();
    }

    pub fn delete(&mut self, id: StreamId, references: References) {
        let is_spared = references == References::Respect && (id > self.read_by_all() || self.is_pending(id));
        if !is_spared && self.remove_entry(id, references, None) {
            self.history.max_deleted_id = self.history.max_deleted_id.max(id);
        }
    }

    /// Whether a trim that spares nothing would remove an entry.
    pub fn exceeds(&self, threshold: Threshold) -> bool {
        self.first_entry().is_some_and(|id| self.is_beyond(threshold, id))
    }

    /// Unlike a deletion, it leaves the highest deleted id alone.
    pub fn trim(&mut self, threshold: Threshold, references: References) {
        let mut node_reached = StreamId::default();
        let min_id = if let Threshold::MinId(id) = threshold { Some(id) } else { None };
        let has_work = self.exceeds(threshold);
        self.nodes.drop_empty(&|last_id| min_id.map_or(has_work, |min_id| last_id < min_id));
        while let Some(id) = self.next_to_trim(threshold, references) {
            if let (Threshold::MaxLength(most), References::Respect) = (threshold, references) {
                // A server goes past a node only if all of it was due to go, however much of it is then spared.
                let node = self.nodes.holding(id);
                if self.nodes.any_holds_more(node_reached..node, self.len() - most) {
                    break;
                }
                node_reached = node;
            }
            self.remove_entry(id, references, min_id);
        }
        if self.entries.is_empty() {
            self.history.first_id = StreamId::default();
        }
    }

    fn next_to_trim(&mut self, threshold: Threshold, references: References) -> Option<StreamId> {
        let first = self.first_entry().filter(|id| self.is_beyond(threshold, *id))?;
        if references != References::Respect {
            return Some(first);
        }
        let read_by_all = self.read_by_all();
        loop {
            let id = self.sweep.doubtful.first().copied().or_else(|| self.entries.place_after(self.sweep.through))?;
            if !self.is_beyond(threshold, id) || id > read_by_all {
                return None;
            }
            if self.has_entry(id) && !self.is_pending(id) {
                return Some(id);
            }
            self.sweep.doubtful.remove(&id);
            self.sweep.through = self.sweep.through.max(id);
        }
    }

    fn is_beyond(&self, threshold: Threshold, id: StreamId) -> bool {
        match threshold {
            Threshold::MaxLength(most) => self.len() > most,
            Threshold::MinId(least) => id < least,
        }
    }

    fn read_by_all(&mut self) -> StreamId {
        if self.groups.is_empty() {
            return StreamId::MAX;
        }
        let lowest = || self.groups.values().map(|group| group.last_id).min().unwrap_or_default();
        *self.read_by_all.0.get_or_insert_with(lowest)
    }

    fn is_pending(&self, id: StreamId) -> bool {
        self.groups.values().any(|group| group.delivery_count(id).is_some())
    }

    /// Returns whether there was such an entry. `min_id` is that of the trim at work, if any.
    fn remove_entry(&mut self, id: StreamId, references: References, min_id: Option<StreamId>) -> bool {
        if references == References::Delete {
            self.groups.values_mut().for_each(|group| _ = group.remove_pending(id));
        }
        if !self.entries.remove(id) {
            return false;
        }
        self.nodes.remove_entry(id, min_id);
        self.history.first_id = self.first_entry().unwrap_or_default();
        true
    }
}
