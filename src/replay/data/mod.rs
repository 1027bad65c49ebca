//! Values in a form that commands can change, a file for each data type.

mod array;
mod bytes;
mod hash;
mod list;
pub(super) mod map;
mod module;
mod packed;
mod ranking;
mod set;
mod sorted_set;
pub(super) mod stream;
mod table;

use std::collections::BTreeMap;

pub(super) use self::array::Array;
pub(super) use self::bytes::Bytes;
pub(super) use self::hash::Hash;
pub(super) use self::list::{End, List};
pub(super) use self::module::{Openable, Opened};
pub(super) use self::ranking::{Ranked, Ranking};
pub(super) use self::set::Set;
pub(super) use self::sorted_set::SortedSet;
pub(super) use self::stream::Stream;
use crate::format::encoding::number::canonical_integer;
use crate::format::encoding::{Atom, Decoded, prefetch_start};
use crate::format::rdb::module::ModuleId;
use crate::format::rdb::write::{Content, Thresholds};
use crate::format::rdb::{AnyVisitor, DataType, Element, Score, StoredValue, Trailer, Walker};

#[derive(Clone)]
pub(crate) enum Data {
    String(Vec<u8>),
    List(List),
    Set(Set),
    SortedSet(SortedSet),
    Hash(Hash),
    Stream(Box<Stream>),
    Array(Box<Array>),
    Module(ModuleId, Box<[u8]>),
    Opened(Box<Opened>),
}

/// One of the types that [`Data`] can hold.
pub(super) trait Kind: Into<Data> {
    const TYPE: DataType;

    fn of(data: &mut Data) -> Option<&mut Self>;
}

macro_rules! kinds {
    ($($variant:ident: $type:ty),*) => {$(
        impl From<$type> for Data {
            fn from(content: $type) -> Self {
                Self::$variant(content.into())
            }
        }

        impl Kind for $type {
            const TYPE: DataType = DataType::$variant;

            #[inline]
            fn of(data: &mut Data) -> Option<&mut Self> {
                if let Data::$variant(content) = data { Some(content) } else { None }
            }
        }
    )*};
}

kinds!(String: Vec<u8>, List: List, Set: Set, SortedSet: SortedSet, Hash: Hash, Stream: Stream, Array: Array);

/// The way from a stored value's elements to a collection, and back.
trait Collection: Default {
    /// Adds the next element of a verified value.
    fn load(&mut self, element: Element);

    fn for_each(&self, visit: AnyVisitor);

    /// About how much memory it takes outside itself.
    fn footprint(&self) -> usize;
}

/// An allocator puts a word before each allocation, and rounds the two up to 16 bytes.
#[inline]
fn usable_size(bytes: usize) -> usize {
    (bytes + size_of::<usize>()).next_multiple_of(16).max(32) - size_of::<usize>()
}

/// What an allocation of this size takes.
#[inline]
pub(super) fn allocation(bytes: usize) -> usize {
    if bytes == 0 { 0 } else { usable_size(bytes) + size_of::<usize>() }
}

/// A tree's nodes have room for eleven pairs, and one that is filled in order leaves them about half full.
fn tree_footprint<K, V>(tree: &BTreeMap<K, V>) -> usize {
    tree.len().div_ceil(6) * allocation(11 * size_of::<(K, V)>() + 16)
}

impl Data {
    #[inline]
    pub fn data_type(&self) -> DataType {
        match self {
            Self::String(_) => DataType::String,
            Self::List(_) => DataType::List,
            Self::Set(_) => DataType::Set,
            Self::SortedSet(_) => DataType::SortedSet,
            Self::Hash(_) => DataType::Hash,
            Self::Stream(_) => DataType::Stream,
            Self::Array(_) => DataType::Array,
            Self::Module(..) | Self::Opened(_) => DataType::Module,
        }
    }

    /// Whether it is a module's value of this type.
    pub(super) fn is_of_module(&self, type_name: &str) -> bool {
        match self {
            Self::Module(id, _) => id.is_type(type_name),
            Self::Opened(opened) => opened.type_name() == type_name,
            _ => false,
        }
    }

    /// Asks for the memory that a command on it would touch first.
    #[inline]
    pub(super) fn prefetch(&self) {
        match self {
            Self::String(bytes) => prefetch_start(bytes),
            Self::List(list) => list.prefetch(),
            Self::Set(set) => set.table().prefetch(),
            Self::SortedSet(set) => set.scores().prefetch(),
            Self::Hash(hash) => hash.values().prefetch(),
            _ => {}
        }
    }

    /// Whether it is a collection that a server would not keep.
    #[inline]
    pub(super) fn is_void(&self) -> bool {
        match self {
            Self::List(list) => list.is_empty(),
            Self::Set(set) => set.is_empty(),
            Self::SortedSet(set) => set.is_empty(),
            Self::Hash(hash) => hash.is_empty(),
            Self::Array(array) => array.is_empty(),
            Self::String(_) | Self::Stream(_) | Self::Module(..) | Self::Opened(_) => false,
        }
    }

    /// About how much memory it takes outside itself.
    #[inline]
    pub(super) fn footprint(&self) -> usize {
        match self {
            Self::String(bytes) => allocation(bytes.capacity()),
            Self::List(list) => list.footprint(),
            Self::Set(set) => set.footprint(),
            Self::SortedSet(set) => set.footprint(),
            Self::Hash(hash) => hash.footprint(),
            Self::Stream(stream) => allocation(size_of::<Stream>()) + stream.footprint(),
            Self::Array(array) => allocation(size_of::<Array>()) + array.footprint(),
            Self::Module(_, payload) => allocation(payload.len()),
            Self::Opened(opened) => opened.footprint(),
        }
    }

    /// About how much memory a large value will take once it is unpacked.
    pub(super) fn footprint_of_stored(value: &StoredValue, walker: &mut Walker) -> Decoded<usize> {
        /// An element's place in a table, and its share of the room that the table keeps free.
        const IN_TABLE: usize = 3 * size_of::<Bytes>();
        if value.layout.data_type() == DataType::String {
            return Ok(value.string()?.length());
        }
        let length = |atom: Atom| if let Atom::Bytes(bytes) = atom { bytes.len() } else { 0 };
        let size = |atom: Atom| Bytes::footprint_of(length(atom));
        let mut total = 0;
        walker.for_each(value, &mut |element| {
            total += match element {
                Element::String(atom) | Element::Item(atom) => size_of::<Bytes>() + size(atom),
                Element::Member(atom) | Element::Scored(atom, _) | Element::Slot(_, atom) => IN_TABLE + size(atom),
                Element::Field { name, value, .. } => IN_TABLE + size(name) + size(value),
                Element::Entry(_) => IN_TABLE,
                Element::EntryField(name, value) => 2 + length(name) + length(value),
            }
        })?;
        Ok(total)
    }

    #[inline(never)]
    pub fn unpack(value: &StoredValue, walker: &mut Walker) -> Decoded<Self> {
        fn load<T: Collection>(value: &StoredValue, walker: &mut Walker) -> Decoded<T> {
            let mut collection = T::default();
            walker.for_each(value, &mut |element| collection.load(element)).map(|_| collection)
        }
        Ok(match (value.layout.data_type(), value.trailer()?) {
            (_, Trailer::Module(id, payload)) => Self::Module(id, payload.into()),
            (_, Trailer::Stream(meta)) => {
                load::<Stream>(value, walker)?.with_meta(*meta).with_nodes(&walker.stream_outlines(value)?).into()
            }
            (_, Trailer::ArrayCursor(cursor)) => load::<Array>(value, walker)?.with_cursor(cursor).into(),
            (DataType::List, _) => load::<List>(value, walker)?.into(),
            (DataType::Set, _) => load::<Set>(value, walker)?.into(),
            (DataType::SortedSet, _) => load::<SortedSet>(value, walker)?.into(),
            (DataType::Hash, _) => load::<Hash>(value, walker)?.into(),
            (DataType::String, _) => value.string()?.bytes(&mut Default::default())?.to_vec().into(),
            (DataType::Stream | DataType::Array | DataType::Module, _) => unreachable!("these have a trailer"),
        })
    }
}

impl Content for Data {
    fn data_type(&self) -> DataType {
        self.data_type()
    }

    fn for_each(&self, visit: AnyVisitor) {
        match self {
            Self::String(bytes) => visit(Element::String(Atom::Bytes(bytes))),
            Self::List(list) => list.for_each(visit),
            Self::Set(set) => set.for_each(visit),
            Self::SortedSet(set) => set.for_each(visit),
            Self::Hash(hash) => hash.for_each(visit),
            Self::Stream(stream) => stream.for_each(visit),
            Self::Array(array) => array.for_each(visit),
            Self::Module(..) | Self::Opened(_) => {}
        }
    }

    fn trailer(&self) -> Trailer<'_> {
        match self {
            Self::Stream(stream) => Trailer::Stream(Box::new(stream.meta())),
            Self::Array(array) => Trailer::ArrayCursor(array.cursor()),
            Self::Module(id, payload) => Trailer::Module(*id, payload),
            Self::Opened(opened) => opened.encoded().trailer(),
            _ => Trailer::None,
        }
    }

    fn may_have_field_ttls(&self) -> bool {
        matches!(self, Self::Hash(Hash::Expiring(_)))
    }

    fn for_each_as_packed(&self, visit: AnyVisitor) {
        let limits = Thresholds::default();
        match self {
            Self::SortedSet(set) if set.len() as u64 <= limits.zset_entries => {
                let mut members: Vec<_> = set.iter().collect();
                // Adding zero makes the two zeros equal, as they are to a server.
                members.sort_unstable_by(|a, b| (a.1 + 0.0).total_cmp(&(b.1 + 0.0)).then_with(|| a.0.cmp(b.0)));
                for (member, score) in members {
                    visit(Element::Scored(Atom::Bytes(member), Score::Number(score)));
                }
            }
            Self::Set(set) if set.len() as u64 <= limits.intset_entries => {
                let Some(mut integers) = set.iter().map(canonical_integer).collect::<Option<Vec<_>>>() else {
                    return set.for_each(visit);
                };
                integers.sort_unstable();
                integers.into_iter().for_each(|integer| visit(Element::Member(Atom::Int(integer))));
            }
            _ => self.for_each(visit),
        }
    }
}
