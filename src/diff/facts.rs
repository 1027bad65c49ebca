//! A value as facts that are the same in every encoding and on every server.
//!
//! What only newer servers count for a stream (entries added and read, the highest deleted id, producers), and when a
//! consumer was last seen, is bookkeeping and no fact.

use std::hash::Hash;

use xxhash_rust::xxh3::{Xxh3, xxh3_128_with_seed};

use crate::format::encoding::Atom;
use crate::format::encoding::number::spell_score;
use crate::format::modules::ModuleData;
use crate::format::rdb::module::Operands;
use crate::format::rdb::stream::{Group, StreamId};
use crate::format::rdb::{Element, Trailer};
use crate::{json, text};

/// One part of a value: what it is called, a digest of what it holds, and when it expires.
pub(super) struct Fact<'f> {
    pub name: &'f [u8],
    pub content: u128,
    pub expires_at: Option<i64>,
    pub shown: Shown<'f>,
}

/// What a fact holds, as a person would want to see it.
#[derive(Clone, Copy)]
pub(super) enum Shown<'f> {
    Nothing,
    Bytes(&'f [u8]),
    /// It is only shown if it is text.
    OfModule(&'f [u8]),
    Score(f64),
    Text(&'f dyn Fn() -> String),
}

impl Shown<'_> {
    pub fn to_bytes(self) -> Option<Vec<u8>> {
        let is_text = |bytes| str::from_utf8(bytes).is_ok_and(|text| !text.contains('\0'));
        match self {
            Self::Nothing => None,
            Self::Bytes(bytes) => Some(bytes.to_vec()),
            Self::OfModule(bytes) => is_text(bytes).then(|| bytes.to_vec()),
            Self::Score(score) => Some(spell_score(score, &mut ryu::Buffer::new()).into()),
            Self::Text(spell) => Some(spell().into()),
        }
    }
}

pub(super) fn hash(bytes: &[u8], seed: u64) -> u128 {
    xxh3_128_with_seed(bytes, seed)
}

/// A digest of `earlier` and then `bytes`.
pub(super) fn chain(earlier: u128, bytes: &[u8]) -> u128 {
    hash(bytes, earlier as u64).wrapping_add(earlier >> 64)
}

/// A sum of its facts.
pub(super) fn hash_module_data(data: ModuleData, seed: u64) -> u128 {
    let mut sum = 0u128;
    Facts::new(seed, 0, &mut |fact| sum = sum.wrapping_add(chain(fact.content, fact.name))).add_module_data(data);
    sum
}

/// Turns the elements of a value, or of a part of one, into facts.
pub(super) struct Facts<'t> {
    take: &'t mut dyn FnMut(Fact),
    seed: u64,
    /// The index of a list's next element.
    index: u64,
    entry: Option<(StreamId, u128)>,
    /// The names and values of the open entry, if they are wanted.
    entry_fields: Option<Vec<Vec<u8>>>,
}

impl<'t> Facts<'t> {
    /// `first_index` is the number of elements before this part.
    pub fn new(seed: u64, first_index: u64, take: &'t mut dyn FnMut(Fact)) -> Self {
        Self { take, seed, index: first_index, entry: None, entry_fields: None }
    }

    /// Keeps what it takes to show the entries of a stream.
    pub fn showing_entries(self) -> Self {
        Self { entry_fields: Some(Vec::new()), ..self }
    }

    fn state(&mut self, name: &[u8], content: &[u8], shown: Shown) {
        (self.take)(Fact { name, content: hash(content, self.seed), expires_at: None, shown });
    }

    fn state_bytes(&mut self, name: &[u8], value: &[u8], expires_at: Option<i64>) {
        (self.take)(Fact { name, content: hash(value, self.seed), expires_at, shown: Shown::Bytes(value) });
    }

    pub fn add(&mut self, element: Element) {
        let (mut first, mut second) = (itoa::Buffer::new(), itoa::Buffer::new());
        match element {
            Element::String(_) => {}
            Element::Item(item) => {
                self.state_bytes(first.format(self.index).as_bytes(), item.bytes(&mut second), None);
                self.index += 1;
            }
            Element::Slot(index, value) => {
                self.state_bytes(first.format(index).as_bytes(), value.bytes(&mut second), None)
            }
            Element::Member(member) => self.state(member.bytes(&mut first), &[], Shown::Nothing),
            // Adding zero makes the two zeros one, as some servers do.
            Element::Scored(member, score) => {
                let score = score.value() + 0.0;
                self.state(member.bytes(&mut first), &score.to_le_bytes(), Shown::Score(score))
            }
            Element::Field { name, value, expires_at } => {
                self.state_bytes(name.bytes(&mut first), value.bytes(&mut second), expires_at)
            }
            Element::Entry(id) => {
                self.finish();
                self.entry = Some((id, self.seed.into()));
            }
            Element::EntryField(name, value) => {
                let add = |content, atom: Atom| chain(content, atom.bytes(&mut itoa::Buffer::new()));
                if let Some((_, content)) = &mut self.entry {
                    *content = add(add(*content, name), value);
                }
                if let Some(fields) = &mut self.entry_fields {
                    fields.extend([name.to_vec(), value.to_vec()]);
                }
            }
        }
    }

    /// States the stream entry that is still open.
    pub fn finish(&mut self) {
        if let Some((id, content)) = self.entry.take() {
            let fields = self.entry_fields.as_mut().map(std::mem::take).unwrap_or_default();
            let spell = || serde_json::json!(Vec::from_iter(fields.iter().map(|bytes| json::Bytes(bytes)))).to_string();
            (self.take)(Fact {
                name: id.to_string().as_bytes(),
                content,
                expires_at: None,
                shown: Shown::Text(&spell),
            });
        }
    }

    pub fn add_trailer(&mut self, trailer: &Trailer) {
        match trailer {
            Trailer::None | Trailer::ArrayCursor(None) => {}
            Trailer::ArrayCursor(Some(cursor)) => {
                self.state(b"cursor", &cursor.to_le_bytes(), Shown::Text(&|| cursor.to_string()))
            }
            &Trailer::Module(id, payload) => self.add_module_data(ModuleData { id, payload }),
            Trailer::Stream(meta) => {
                self.state(b"last id", &meta.last_id.raw(), Shown::Text(&|| meta.last_id.to_string()));
                meta.groups.iter().for_each(|group| self.add_group(group));
            }
        }
    }

    fn add_module_data(&mut self, data: ModuleData) {
        let name = data.type_name();
        let mut state = |part: &[u8], content: &[u8]| self.state(part, content, Shown::OfModule(content));
        if data.decode().is_ok_and(|value| value.for_each_part(&mut state)) {
            return self.state(name.as_bytes(), &[], Shown::Nothing);
        }
        let mut hasher = Xxh3::with_seed(self.seed);
        data.version().hash(&mut hasher);
        Operands::of(data.payload()).for_each(|operand| operand.hash(&mut hasher));
        (self.take)(Fact {
            name: name.as_bytes(),
            content: hasher.digest128(),
            expires_at: None,
            shown: Shown::Nothing,
        });
    }

    fn add_group(&mut self, group: &Group) {
        let name = |part: &str, own: &[u8]| [b"group ", &group.name[..], part.as_bytes(), own].concat();
        self.state(&name("", b""), &group.last_id.raw(), Shown::Text(&|| group.last_id.to_string()));
        let mut owners = hashbrown::HashMap::new();
        // A released entry has no owner, or on an older server one without a name.
        for consumer in group.consumers.iter().filter(|consumer| !consumer.name.is_empty()) {
            self.state(&name(", consumer ", &consumer.name), &[], Shown::Nothing);
            owners.extend(consumer.pending.iter().map(|id| (id, &consumer.name[..])));
        }
        for pending in &group.pending {
            let owner = owners.get(&pending.id).copied().unwrap_or_default();
            let state = [&pending.delivered_at.to_le_bytes(), &pending.delivery_count.to_le_bytes(), owner].concat();
            let spell = || {
                let (count, time) = (text::count(pending.delivery_count, "time"), pending.delivered_at);
                format!("delivered {count}, last to {} at {time}", text::escape(owner))
            };
            self.state(&name(", pending ", pending.id.to_string().as_bytes()), &state, Shown::Text(&spell));
        }
    }
}
