//! How a server with default settings would spread a stream's entries over nodes.
//!
//! No entry is stored here. The bounds are followed because a trim by `MAXLEN` with `ACKED`, which servers log as an
//! exact one, still stops at the end of a node.

use std::collections::BTreeMap;
use std::ops::Range;

use super::fields;
use crate::format::encoding::number::canonical_integer;
use crate::format::rdb::stream::{NodeOutline, StreamId};
use crate::replay::data::{allocation, tree_footprint};

/// The default of `stream-node-max-entries`.
const MOST_ENTRIES: u64 = 100;
/// The default of `stream-node-max-bytes`.
const MOST_BYTES: usize = 4096;
/// A listpack's head and end mark, two counts of entries and the zero after the shared names.
const EMPTY_NODE_BYTES: usize = 7 + 3 * 2;

#[derive(Clone, Default)]
pub(super) struct Nodes {
    /// By the id of the entry that began each.
    nodes: BTreeMap<StreamId, Node>,
    /// No node has more live entries.
    most_live: u64,
}

#[derive(Clone)]
struct Node {
    live: u64,
    /// This, `bytes` and `last_id` include deleted entries, which keep their room.
    entries: u64,
    bytes: usize,
    last_id: StreamId,
    /// An entry with these names is stored without them.
    shared_names: Box<[u8]>,
}

impl Nodes {
    /// Adds a node of a stored stream.
    pub fn load(&mut self, outline: &NodeOutline, live: u64) {
        let NodeOutline { id, entries, bytes, last_id, .. } = *outline;
        let shared_names = fields::pack(outline.shared_names.iter().map(Vec::as_slice));
        self.nodes.insert(id, Node { live, entries, bytes, last_id, shared_names });
        self.most_live = self.most_live.max(live);
    }

    pub fn footprint(&self) -> usize {
        tree_footprint(&self.nodes) + self.nodes.values().map(|node| allocation(node.shared_names.len())).sum::<usize>()
    }

    /// Names and values alternate in `fields`.
    pub fn add_entry(&mut self, id: StreamId, fields: &[&[u8]]) {
        let text_bytes: usize = fields.iter().map(|string| string.len()).sum();
        let has_room = |node: &Node| node.entries < MOST_ENTRIES && node.bytes + text_bytes < MOST_BYTES;
        let (node_id, node) = match self.nodes.last_entry() {
            Some(last) if has_room(last.get()) => (*last.key(), last.into_mut()),
            _ => (id, self.nodes.entry(id).or_insert_with(|| Node::begin(fields))),
        };
        let distances = [id.ms.wrapping_sub(node_id.ms), id.seq.wrapping_sub(node_id.seq)];
        node.bytes += distances.map(|distance| integer_bytes(distance as i64)).iter().sum::<usize>();
        node.bytes += node.bytes_besides_id(fields);
        (node.live, node.entries, node.last_id) = (node.live + 1, node.entries + 1, id);
        self.most_live = self.most_live.max(node.live);
    }

    /// A node goes with its last live entry, unless a trim by `min_id` empties it and it has a deleted entry that the
    /// trim does not reach.
    pub fn remove_entry(&mut self, id: StreamId, min_id: Option<StreamId>) {
        let (node_id, node) = match self.nodes.first_entry() {
            // A trim takes from the front, which needs no search.
            Some(first) if (*first.key()..=first.get().last_id).contains(&id) => (*first.key(), first.into_mut()),
            _ => match self.nodes.range_mut(..=id).next_back() {
                Some((node_id, node)) => (*node_id, node),
                None => return,
            },
        };
        node.live = node.live.saturating_sub(1);
        if node.live == 0 && min_id.is_none_or(|min_id| node.last_id < min_id) {
            self.nodes.remove(&node_id);
        }
    }

    /// Drops the empty nodes at the front, as far as `is_reached` says by the last id in each.
    pub fn drop_empty(&mut self, is_reached: &dyn Fn(StreamId) -> bool) {
        while let Some(node) = self.nodes.first_entry().filter(|n| n.get().live == 0 && is_reached(n.get().last_id)) {
            node.remove();
        }
    }

    /// The id of the node that holds an entry.
    pub fn holding(&self, id: StreamId) -> StreamId {
        self.nodes.range(..=id).next_back().map_or(id, |(node_id, _)| *node_id)
    }

    pub fn any_holds_more(&self, node_ids: Range<StreamId>, entries: u64) -> bool {
        self.most_live > entries && !node_ids.is_empty() && self.nodes.range(node_ids).any(|(_, n)| n.live > entries)
    }
}

impl Node {
    fn begin(fields: &[&[u8]]) -> Self {
        let names = fields.iter().copied().step_by(2);
        let bytes = integer_bytes(names.clone().count() as i64) + names.clone().map(string_bytes).sum::<usize>();
        let (last_id, shared_names) = (StreamId::default(), fields::pack(names));
        Self { live: 0, entries: 0, bytes: EMPTY_NODE_BYTES + bytes, last_id, shared_names }
    }

    /// The size of an entry's flags, its fields and its closing count.
    fn bytes_besides_id(&self, fields: &[&[u8]]) -> usize {
        let (pairs, _) = fields.as_chunks();
        let (count, values) = (pairs.len() as i64, pairs.iter().map(|[_, value]| string_bytes(value)).sum::<usize>());
        let names = || pairs.iter().map(|[name, _]| *name);
        let rest = if fields::holds(&self.shared_names, names()) {
            integer_bytes(count + 3)
        } else {
            integer_bytes(count) + names().map(string_bytes).sum::<usize>() + integer_bytes(2 * count + 4)
        };
        integer_bytes(0) + values + rest
    }
}

/// The room that an integer takes in a listpack.
#[inline]
fn integer_bytes(value: i64) -> usize {
    match value {
        0..0x80 => 2,
        -0x1000..0x1000 => 3,
        -0x8000..0x8000 => 4,
        -0x80_0000..0x80_0000 => 5,
        -0x8000_0000..0x8000_0000 => 6,
        _ => 10,
    }
}

/// The same for a string. It is only exact below [`MOST_BYTES`], from where on the node is full anyway.
#[inline]
fn string_bytes(string: &[u8]) -> usize {
    let as_text = || string.len() + 2 + usize::from(string.len() >= 64) + usize::from(string.len() >= 126);
    canonical_integer(string).map_or_else(as_text, integer_bytes)
}
