//! Dividing the slots of a cluster among its nodes.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

use crate::error::IoContext;
use crate::format::rdb::format::SLOT_COUNT;
use crate::format::slot::slot_of;
use crate::keys::{self, Deliver, HugeKey, Key, Sink};
use crate::{Error, Result, text};

/// Each has a file open, and a batch in every worker.
const MOST_NODES: usize = 1000;
const LONGEST_NODES_CONF: u64 = 16 << 20;

/// Which node of a cluster gets which slots.
#[derive(Clone, Debug)]
pub struct Split {
    /// In the order of their first slots.
    pub(crate) nodes: Vec<Node>,
    /// For each slot, the number of its node.
    owners: Vec<Option<u16>>,
}

#[derive(Clone, Debug)]
pub(crate) struct Node {
    pub address: Option<String>,
    pub slots: Vec<RangeInclusive<u16>>,
}

impl Split {
    /// Into the same ranges as `redis-cli --cluster create` gives so many primaries.
    pub fn evenly(nodes: usize) -> Result<Self> {
        let start = |node: usize| ((2 * node * usize::from(SLOT_COUNT) + nodes) / (2 * nodes)) as u16;
        let node = |node| Node { address: None, slots: vec![start(node)..=start(node + 1) - 1] };
        Self::check_count(nodes).and_then(|()| Self::of((0..nodes).map(node).collect())).map_err(Error::Usage)
    }

    /// As a node's `nodes.conf` has them, or a file with the reply to `CLUSTER NODES`.
    pub fn by_nodes_conf(path: &Path) -> Result<Self> {
        let (file, mut content) = (std::fs::File::open(path).doing("open", path)?, Vec::new());
        file.take(LONGEST_NODES_CONF + 1).read_to_end(&mut content).doing("read", path)?;
        let split = match content.len() as u64 {
            0..=LONGEST_NODES_CONF => Self::parse(&String::from_utf8_lossy(&content)),
            _ => Err("it is too large".to_owned()),
        };
        split.map_err(|problem| Error::Usage(format!("{} is not a usable nodes.conf: {problem}", text::path(path))))
    }

    fn parse(content: &str) -> Result<Self, String> {
        let mut nodes = Vec::new();
        for (number, line) in (1..).zip(content.trim_start_matches('\u{feff}').lines()) {
            let bad_line = || format!("line {number} does not describe a node");
            match Vec::from_iter(line.split_whitespace())[..] {
                [] | ["vars", ..] => {}
                [first, ..] if first.starts_with('#') => {}
                [_id, address, _flags, _primary, _ping, _pong, _epoch, _link, ref slots @ ..] => {
                    // A slot in brackets is on its way, and still belongs to the node that lists it without.
                    let ranges = slots.iter().filter(|word| !word.starts_with('[')).map(|word| slot_range(word));
                    let slots: Vec<_> = ranges.collect::<Option<_>>().ok_or_else(bad_line)?;
                    let address = address.split(['@', ',']).next().map(|address| text::escape(address.as_bytes()));
                    nodes.extend((!slots.is_empty()).then_some(Node { address, slots }));
                }
                _ => return Err(bad_line()),
            }
        }
        Self::check_count(nodes.len())?;
        nodes.sort_by_key(|node| node.slots.iter().map(|range| *range.start()).min());
        Self::of(nodes)
    }

    fn check_count(nodes: usize) -> Result<(), String> {
        match nodes {
            1..=MOST_NODES => Ok(()),
            _ => Err(format!("a split needs 1 to {MOST_NODES} nodes with slots, not {nodes}")),
        }
    }

    fn of(nodes: Vec<Node>) -> Result<Self, String> {
        let mut owners = vec![None; SLOT_COUNT.into()];
        for (number, node) in (0..).zip(&nodes) {
            for slot in node.slots.iter().cloned().flatten() {
                if owners[usize::from(slot)].replace(number).is_some() {
                    return Err(format!("slot {slot} is listed twice"));
                }
            }
        }
        Ok(Self { nodes, owners })
    }

    /// The number of the node that has the key's slot, if one does.
    pub(super) fn node_of(&self, key: &Key) -> Option<usize> {
        self.owners[usize::from(slot_of(key.name()))].map(usize::from)
    }
}

fn slot_range(word: &str) -> Option<RangeInclusive<u16>> {
    let (first, last) = word.split_once('-').unwrap_or((word, word));
    Some(first.parse().ok()?..=last.parse().ok()?).filter(|range| !range.is_empty() && *range.end() < SLOT_COUNT)
}

/// Has another sink make a batch for each node.
pub(super) struct ByNode<'s, S> {
    pub sink: &'s S,
    pub split: &'s Split,
}

impl<S: Sink> Sink for ByNode<'_, S> {
    type Batch = Vec<Option<S::Batch>>;

    fn start_batch(&self) -> Self::Batch {
        self.split.nodes.iter().map(|_| None).collect()
    }

    /// The census has refused any key that is to be written and has no node.
    fn key(&self, batches: &mut Self::Batch, key: &Key) -> keys::Result<()> {
        let Some(node) = self.split.node_of(key) else { return Ok(()) };
        self.sink.key(batches[node].get_or_insert_with(|| self.sink.start_batch()), key)
    }

    fn end_batch(&self, batches: &mut Self::Batch) {
        batches.iter_mut().flatten().for_each(|batch| self.sink.end_batch(batch));
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Self::Batch>) -> keys::Result<()> {
        let Some(node) = self.split.node_of(&huge.key()) else { return Ok(()) };
        self.sink.huge_key(huge, &mut |batch| {
            let mut batches = self.start_batch();
            batches[node] = Some(batch);
            deliver(batches)
        })
    }
}
