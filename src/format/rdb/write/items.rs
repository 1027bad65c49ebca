//! Building a value's items from its elements.

use std::ops::Range;

use super::shape::redis_field_expiry;
use super::stream::NodeBuilder;
use super::strings::Strings;
use super::{Plan, Profile};
use crate::format::encoding::Atom;
use crate::format::encoding::number::{spell_score, whole_score};
use crate::format::encoding::pack::{Packer, pack_intset, put_length};
use crate::format::rdb::format::container;
use crate::format::rdb::layout::LayoutCodec;
use crate::format::rdb::{DataType, Element, Layout};

/// The buffers that building needs. They are reused from value to value.
#[derive(Default)]
pub(super) struct Buffers {
    packer: Packer,
    blob: Vec<u8>,
    integers: Vec<i64>,
    /// Elements that must be sorted before they are packed. Their strings lie in `text`.
    waiting: Vec<Waiting>,
    text: Vec<u8>,
    nodes: NodeBuilder,
}

struct Waiting {
    /// A score, or a time of expiry.
    rank: f64,
    name: Range<usize>,
    value: Range<usize>,
}

pub(super) struct ItemBuilder<'b> {
    profile: &'b Profile,
    layout: Layout,
    codec: Option<&'static dyn LayoutCodec>,
    earliest: i64,
    strings: &'b mut Strings,
    buffers: &'b mut Buffers,
    output: &'b mut Vec<u8>,
    items: u64,
}

impl<'b> ItemBuilder<'b> {
    pub fn new(
        profile: &'b Profile,
        plan: &Plan,
        strings: &'b mut Strings,
        buffers: &'b mut Buffers,
        output: &'b mut Vec<u8>,
    ) -> Self {
        // Only a listpack can hold field TTLs, also where the server has neither.
        buffers.packer.reset(if plan.layout.has_field_ttls() { profile.listpack() } else { profile.container() });
        buffers.integers.clear();
        buffers.waiting.clear();
        buffers.text.clear();
        if plan.layout.data_type() == DataType::Stream {
            buffers.nodes.reset(profile);
        }
        Self {
            profile,
            layout: plan.layout,
            codec: plan.layout.codec(),
            earliest: plan.earliest(),
            strings,
            buffers,
            output,
            items: 0,
        }
    }

    pub fn add(&mut self, element: Element) {
        if let Some(codec) = self.codec {
            self.items += 1;
            return codec.put_item(self.strings, self.output, element);
        }
        let buffers = &mut *self.buffers;
        match (self.layout, element) {
            (_, Element::Item(item)) => self.add_to_list(item),
            (_, Element::Entry(id)) => self.items += buffers.nodes.start_entry(id, self.strings, self.output),
            (_, Element::EntryField(name, value)) => buffers.nodes.add_field(name, value),
            (Layout::Intset, Element::Member(member)) => buffers.integers.extend(member.integer()),
            (Layout::SetListpack, Element::Member(member)) => buffers.packer.push(member),
            (Layout::HashListpack | Layout::HashZiplist, Element::Field { name, value, .. }) => {
                buffers.packer.push(name);
                buffers.packer.push(value);
            }
            (Layout::ZsetListpack | Layout::ZsetZiplist, Element::Scored(member, score)) => {
                buffers.hold(score.value(), member, Atom::Bytes(&[]));
            }
            (Layout::HashListpackTtl, Element::Field { name, value, expires_at }) => {
                buffers.hold(expires_at.map_or(f64::INFINITY, |time| redis_field_expiry(time) as f64), name, value);
            }
            _ => self.add_plain(element),
        }
    }

    /// Writes an element that is an item of its own.
    fn add_plain(&mut self, element: Element) {
        let (strings, output) = (&mut *self.strings, &mut *self.output);
        match element {
            Element::String(atom) | Element::Member(atom) => strings.atom(output, atom),
            Element::Scored(member, score) => {
                strings.atom(output, member);
                output.extend_from_slice(&score.value().to_le_bytes());
            }
            Element::Field { name, value, expires_at } => {
                if self.layout == Layout::HashTtl {
                    put_length(
                        output,
                        expires_at.map_or(0, |time| redis_field_expiry(time) - self.earliest + 1) as u64,
                    );
                }
                strings.atom(output, name);
                strings.atom(output, value);
                if self.layout == Layout::ValkeyHashTtl {
                    output.extend_from_slice(&expires_at.map_or(-1, |time| time.max(0)).to_le_bytes());
                }
            }
            Element::Item(_) | Element::Slot(..) | Element::Entry(_) | Element::EntryField(..) => return,
        }
        self.items += 1;
    }

    fn add_to_list(&mut self, item: Atom) {
        /// About what a node's header and an entry's encoding add.
        const OVERHEAD: usize = 16;
        let (most_elements, most_bytes) = self.profile.thresholds.list_node_limits();
        let length = if let Atom::Bytes(bytes) = item { bytes.len() } else { 0 };
        let stands_alone = self.layout == Layout::Quicklist && Packer::is_disputed(length);
        let packer = &self.buffers.packer;
        if stands_alone || packer.count() >= most_elements || packer.entries().len() + length + OVERHEAD > most_bytes {
            self.put_packed();
        }
        if stands_alone {
            put_length(self.output, container::PLAIN);
            self.strings.atom(self.output, item);
            self.items += 1;
        } else {
            self.buffers.packer.push(item);
        }
    }

    /// Writes what has been packed so far as one item.
    fn put_packed(&mut self) {
        let Buffers { packer, blob, .. } = self.buffers;
        if packer.count() > 0 {
            if self.layout == Layout::Quicklist {
                put_length(self.output, container::PACKED);
            }
            packer.finish(blob);
            packer.reset(self.profile.container());
            self.strings.bytes(self.output, blob);
            self.items += 1;
        }
    }

    /// Returns the number of items written.
    pub fn finish(mut self) -> u64 {
        let buffers = &mut *self.buffers;
        match self.layout {
            Layout::Intset => {
                pack_intset(&mut buffers.integers, &mut buffers.blob);
                self.strings.bytes(self.output, &buffers.blob);
                return 1;
            }
            layout if layout.data_type() == DataType::Stream => {
                return self.items + buffers.nodes.finish(self.strings, self.output);
            }
            layout => buffers.pack_waiting(layout.data_type()),
        }
        self.put_packed();
        self.items
    }
}

impl Buffers {
    fn hold(&mut self, rank: f64, name: Atom, value: Atom) {
        let [name, value] = [name, value].map(|atom| {
            let start = self.text.len();
            self.text.extend_from_slice(atom.bytes(&mut itoa::Buffer::new()));
            start..self.text.len()
        });
        self.waiting.push(Waiting { rank, name, value });
    }

    /// A server searches packed members and expiring fields in order of rank.
    fn pack_waiting(&mut self, data_type: DataType) {
        let text = |range: &Range<usize>| &self.text[range.clone()];
        // Adding zero makes the two zeros equal, as they are to a server.
        let by_rank = |a: &Waiting, b: &Waiting| (a.rank + 0.0).total_cmp(&(b.rank + 0.0));
        self.waiting.sort_unstable_by(|a, b| by_rank(a, b).then_with(|| text(&a.name).cmp(text(&b.name))));
        for Waiting { rank, name, value } in &self.waiting {
            self.packer.push(Atom::Bytes(text(name)));
            if data_type == DataType::Hash {
                self.packer.push(Atom::Bytes(text(value)));
                self.packer.push_integer(if rank.is_finite() { *rank as i64 } else { 0 });
            } else if let Some(whole) = whole_score(*rank) {
                self.packer.push_integer(whole);
            } else {
                self.packer.push(Atom::Bytes(spell_score(*rank, &mut ryu::Buffer::new()).as_bytes()));
            }
        }
    }
}
