//! Streams.

mod entries;
mod fields;
mod group;
mod nodes;
mod producers;
mod removal;

use std::collections::BTreeMap;

pub(crate) use self::group::Group;
pub(crate) use self::producers::{Message, Producers};
use self::removal::{ReadByAll, Sweep};
pub(crate) use self::removal::{References, Threshold};
use self::{entries::Entries, nodes::Nodes};
use super::{Bytes, Collection, tree_footprint};
use crate::format::encoding::Atom;
use crate::format::rdb::stream::{History, NodeOutline, StreamId, StreamMeta};
use crate::format::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Stream {
    entries: Entries,
    pub last_id: StreamId,
    pub history: History,
    groups: BTreeMap<Bytes, Group>,
    pub producers: Producers,
    /// The latest time at which a consumer is known to have been at work.
    pub latest_activity: i64,
    nodes: Nodes,
    sweep: Sweep,
    read_by_all: ReadByAll,
}

impl Stream {
    /// About what a first entry or a group takes. The first node of a tree is far larger than the command.
    pub const FIRST_FOOTPRINT: usize = 1500;

    pub fn len(&self) -> u64 {
        self.entries.len() as u64
    }

    pub fn has_entry(&self, id: StreamId) -> bool {
        self.entries.contains(id)
    }

    fn first_entry(&self) -> Option<StreamId> {
        self.entries.first()
    }

    pub fn last_entry(&self) -> Option<StreamId> {
        self.entries.last()
    }

    /// Adds an entry whose id is past the last. Names and values alternate in `fields`.
    pub fn add(&mut self, id: StreamId, fields: &[&[u8]]) {
        if self.entries.is_empty() {
            self.history.first_id = id;
        }
        self.history.entries_added = self.history.entries_added.wrapping_add(1);
        self.last_id = id;
        self.nodes.add_entry(id, fields);
        self.sweep.doubt(id);
        self.entries.push(id, fields);
    }

    pub fn group(&mut self, name: &[u8]) -> Option<&mut Group> {
        self.groups.get_mut(name)
    }

    /// Sets the last id that a group has read, which creates the group.
    pub fn move_group(&mut self, name: &[u8], last_id: StreamId) -> &mut Group {
        let group = self.groups.entry(name.into()).or_default();
        self.read_by_all.note_move(group.last_id, last_id);
        group.last_id = last_id;
        group
    }

    /// Completes a stream whose entries have been loaded. What an older layout lacks is derived as a server does.
    pub fn with_meta(mut self, meta: StreamMeta) -> Self {
        self.entries.sort();
        self.last_id = meta.last_id;
        self.history = meta.history.unwrap_or_else(|| History {
            first_id: self.first_entry().unwrap_or(StreamId::MAX),
            max_deleted_id: StreamId::default(),
            entries_added: self.len(),
        });
        for stored in &meta.groups {
            let mut group = Group::load(stored);
            if meta.history.is_none() {
                group.entries_read = self.entries_up_to(group.last_id);
            }
            self.groups.insert(stored.name[..].into(), group);
        }
        let consumers = meta.groups.iter().flat_map(|group| &group.consumers);
        self.latest_activity = consumers.map(|consumer| consumer.seen_at).max().unwrap_or(0);
        self.producers = meta.idmp.as_ref().map(Producers::load).unwrap_or_default();
        self
    }

    /// How many entries have this id or a lower one, where the ends of the stream are enough to tell.
    fn entries_up_to(&self, id: StreamId) -> Option<u64> {
        match self.first_entry() {
            None => Some(0),
            Some(_) if id >= self.last_id => (id == self.last_id).then(|| self.len()),
            Some(first) => (id <= first).then(|| u64::from(id == first)),
        }
    }

    /// Takes over the nodes of the stored value that a complete stream was loaded from.
    pub fn with_nodes(mut self, outlines: &[NodeOutline]) -> Self {
        for outline in outlines {
            let live = self.entries.places_between(outline.id, outline.last_id);
            self.nodes.load(outline, live as u64);
        }
        self
    }

    pub fn meta(&self) -> StreamMeta {
        StreamMeta {
            length: self.len(),
            last_id: self.last_id,
            history: Some(self.history),
            groups: self.groups.iter().map(|(name, group)| group.stored(name)).collect(),
            idmp: self.producers.stored(),
        }
    }
}

impl Collection for Stream {
    fn load(&mut self, element: Element) {
        match element {
            Element::Entry(id) => {
                self.sweep.doubt(id);
                self.entries.push(id, &[]);
            }
            Element::EntryField(name, value) => {
                self.entries
                    .extend_latest(&[name.bytes(&mut itoa::Buffer::new()), value.bytes(&mut itoa::Buffer::new())]);
            }
            _ => {}
        }
    }

    fn for_each(&self, visit: AnyVisitor) {
        for (id, fields) in self.entries.iter() {
            visit(Element::Entry(id));
            fields::pairs(fields)
                .for_each(|(name, value)| visit(Element::EntryField(Atom::Bytes(name), Atom::Bytes(value))));
        }
    }

    fn footprint(&self) -> usize {
        let groups = tree_footprint(&self.groups) + self.groups.values().map(Group::footprint).sum::<usize>();
        self.entries.footprint() + self.nodes.footprint() + groups + self.producers.footprint()
    }
}
