//! Estimating what a server allocates for a key.
//!
//! The sizes are those of the servers' structures on a 64-bit machine, rounded up to jemalloc's size classes. They have
//! been held against `used_memory` on Redis 7.0, Redis 8.2 and Valkey 8.1; other releases get the nearest of these.

use crate::format::encoding::{Atom, Decoded, StoredString};
use crate::format::modules::ModuleData;
use crate::format::rdb::stream::StreamMeta;
use crate::format::rdb::{DataType, Element, Layout, StoredValue, Trailer, Walker};
use crate::format::server::{Family, Feature, Server};

const POINTER: u64 = 8;
const OBJECT: u64 = 16;
/// Up to this length a string shares an allocation with its object, where keys do not.
const LONGEST_EMBEDDED: u64 = 44;
/// A server shares one object for each integer below this, where keys are not part of objects.
const SHARED_INTEGERS: i64 = 10_000;

/// How a server's tables and keys are built.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Design {
    /// A chained entry for each key, which points to its name and its object.
    Classic,
    /// Redis 8.2: the object holds the name, and a key that is alone in its bucket needs no entry.
    Embedded,
    /// Valkey 8.1: the object holds the name, and tables are buckets of seven pointers.
    Bucketed,
}

#[derive(Clone, Copy)]
pub(crate) struct Model {
    design: Design,
    /// What is allocated for each size up to 1 KB, in steps of eight bytes.
    small_classes: &'static SmallClasses,
    has_packed_lists: bool,
}

type SmallClasses = [u16; 129];

static BUNDLED_JEMALLOC: SmallClasses = small_classes(8);
static DEBIAN_JEMALLOC: SmallClasses = small_classes(16);

/// There are four size classes to each doubling. `quantum` is the step between the smallest ones.
const fn size_class(size: u64, quantum: u64) -> u64 {
    if size <= 8 {
        return 8;
    }
    let by_size = (size - 1).ilog2() - 2;
    let step = if by_size > quantum.ilog2() { by_size } else { quantum.ilog2() };
    ((size - 1) >> step).saturating_add(1) << step
}

const fn small_classes(quantum: u64) -> SmallClasses {
    let (mut classes, mut at) = ([0; 129], 0);
    while at < classes.len() {
        classes[at] = size_class(8 * at as u64, quantum) as u16;
        at += 1;
    }
    classes
}

#[inline(always)]
fn string_size(length: u64) -> u64 {
    let header = match length {
        1..32 => 1,
        0..256 => 3,
        256..65_536 => 5,
        _ => 9,
    };
    header + length + 1
}

fn length_of(atom: Atom) -> u64 {
    atom.bytes(&mut itoa::Buffer::new()).len() as u64
}

/// What a hash table holds for each element.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum TableEntry {
    Pointer,
    /// A pointer and a value.
    Pair,
}

/// What a value's elements take, or some of them.
#[derive(Default)]
pub(crate) struct Footprint {
    pub elements: u64,
    pub memory_bytes: u64,
}

impl Model {
    /// Whose memory is estimated if nothing names a server.
    pub const DEFAULT_SERVER: Server = Server::redis(8, 2);

    pub fn of(server: Server) -> Self {
        let design = match server.family {
            Family::Valkey if server.release >= (8, 1) => Design::Bucketed,
            Family::Redis if server.release >= (8, 2) => Design::Embedded,
            _ => Design::Classic,
        };
        Self {
            design,
            small_classes: if design == Design::Embedded { &BUNDLED_JEMALLOC } else { &DEBIAN_JEMALLOC },
            has_packed_lists: server.has(Feature::Rdb11Encodings),
        }
    }

    #[inline(always)]
    fn allocate(&self, size: u64) -> u64 {
        match self.small_classes.get((size.saturating_add(7) / 8) as usize) {
            Some(&class) => class.into(),
            None => size_class(size, 8),
        }
    }

    #[inline(always)]
    fn string(&self, length: u64) -> u64 {
        self.allocate(string_size(length))
    }

    /// A table of `count` entries, without what they point to.
    pub fn table(&self, count: u64, entry: TableEntry) -> u64 {
        let slots = count.max(4).next_power_of_two();
        let load = count as f64 / slots as f64;
        match self.design {
            _ if count == 0 => 0,
            Design::Bucketed => {
                let buckets = (count * 5).div_ceil(32).next_power_of_two();
                // The share of buckets that get more than their seven, and so a further bucket, by Poisson's law.
                let mean = count as f64 / buckets as f64;
                let (mut chance, mut within) = ((-mean).exp(), 0.0);
                for entries in 0..=7 {
                    within += chance;
                    chance = chance * mean / f64::from(entries + 1);
                }
                64 + (buckets as f64 * 64.0 * (2.0 - within)) as u64
            }
            Design::Embedded if entry == TableEntry::Pointer => {
                let sharing_a_bucket = count as f64 - slots as f64 * (1.0 - (-load).exp());
                self.allocate(56) + slots * POINTER + sharing_a_bucket as u64 * 2 * POINTER
            }
            _ => self.allocate(56) + slots * POINTER + count * self.allocate(3 * POINTER),
        }
    }

    /// A key's name and object. `embeddable` is the length of a string that may lie in the object.
    #[inline(always)]
    fn object(&self, name: u64, expires: bool, embeddable: Option<u64>) -> u64 {
        let (object, most) = match self.design {
            Design::Classic => (OBJECT, OBJECT + 4 + LONGEST_EMBEDDED),
            _ => (OBJECT + 1 + string_size(name) + u64::from(expires) * 8, 64),
        };
        let own = match embeddable.map(|length| object + length + 4).filter(|&size| size <= most) {
            Some(size) => self.allocate(size),
            None => self.allocate(object) + embeddable.map_or(0, |length| self.string(length)),
        };
        own + if self.design == Design::Classic { self.string(name) } else { 0 }
    }

    /// A whole key that is a string. Also returns the string's length.
    #[inline(always)]
    pub fn string_key(&self, name: u64, expires: bool, string: StoredString) -> (u64, u64) {
        match string {
            StoredString::Int(value) => {
                let is_shared = self.design == Design::Classic && (0..SHARED_INTEGERS).contains(&value.into());
                (
                    self.object(name, expires, None) - if is_shared { OBJECT } else { 0 },
                    length_of(Atom::Int(value.into())),
                )
            }
            StoredString::Plain(bytes) => (self.object(name, expires, Some(bytes.len() as u64)), bytes.len() as u64),
            StoredString::Lzf { length, .. } => (self.object(name, expires, Some(length as u64)), length as u64),
        }
    }

    /// For a layout that is not packed.
    #[inline(always)]
    pub fn element(&self, element: Element) -> u64 {
        match element {
            Element::Member(member) => self.string(length_of(member)),
            // A node of a skiplist has 4/3 levels on average.
            Element::Scored(member, _) => {
                self.string(length_of(member)) + (3 * self.allocate(40) + self.allocate(56) + 5) / 4
            }
            Element::Field { name, value, expires_at } => {
                let (name, value) = (length_of(name), length_of(value));
                let together = string_size(name) + value + 4;
                u64::from(expires_at.is_some()) * 24
                    + match self.design {
                        Design::Bucketed if together <= 128 => self.allocate(together),
                        Design::Bucketed => self.allocate(POINTER + string_size(name)) + self.string(value),
                        _ => self.string(name) + self.string(value),
                    }
            }
            Element::Item(item) => length_of(item) + 2,
            Element::Slot(_, value) => {
                POINTER + Some(length_of(value)).filter(|&length| length > 7).map_or(0, |length| self.string(length))
            }
            _ => 0,
        }
    }

    /// The packed items of a value, or of a part of one.
    pub fn items(&self, value: &StoredValue) -> Decoded<u64> {
        let (mut cursor, mut size) = (value.items, 0);
        let node = match value.layout.data_type() {
            DataType::List if value.count > 1 || value.skipped > 0 || !self.has_packed_lists => self.allocate(40),
            DataType::Stream => 40,
            _ => 0,
        };
        for _ in 0..value.count {
            match value.layout {
                Layout::Quicklist => drop(cursor.length()?),
                layout if layout.data_type() == DataType::Stream => _ = cursor.string()?,
                Layout::Module => return module_value(value),
                _ => {}
            }
            size += node + self.allocate(cursor.string()?.length() as u64);
        }
        Ok(size)
    }

    /// The elements of a verified collection.
    pub fn footprint(&self, value: &StoredValue, walker: &mut Walker) -> Decoded<Footprint> {
        let mut memory_bytes = 0;
        let elements = walker.for_each(value, &mut |element| memory_bytes += self.element(element))?.elements;
        Ok(Footprint {
            elements,
            memory_bytes: if value.layout.is_packed() { self.items(value)? } else { memory_bytes },
        })
    }

    /// A whole key of any type, whose value is verified.
    pub fn key(&self, name: u64, expires: bool, value: &StoredValue) -> Decoded<u64> {
        if value.layout == Layout::String {
            return Ok(self.string_key(name, expires, value.string()?).0);
        }
        let Footprint { elements, memory_bytes } = self.footprint(value, &mut Walker::default())?;
        Ok(memory_bytes + self.collection_key(name, expires, value, elements)?)
    }

    /// All of a collection's key but its [`Footprint`].
    pub fn collection_key(&self, name: u64, expires: bool, value: &StoredValue, elements: u64) -> Decoded<u64> {
        let trailer = if value.layout.data_type() == DataType::Stream { value.trailer()? } else { Trailer::None };
        let meta = if let Trailer::Stream(meta) = &trailer { Some(&**meta) } else { None };
        let (layout, is_table) = (value.layout, !value.layout.is_packed());
        let stream = |meta: &StreamMeta| {
            let groups = meta.groups.iter().map(|group| 200 + 130 * group.consumers.len() + 80 * group.pending.len());
            self.allocate(80) + self.allocate(32) + groups.sum::<usize>() as u64
        };
        Ok(self.object(name, expires, None)
            + match layout.data_type() {
                DataType::Set if is_table => self.table(elements, TableEntry::Pointer),
                DataType::Hash if is_table => self.table(elements, TableEntry::Pair),
                // The head of a skiplist has all 32 levels.
                DataType::SortedSet if is_table => self.table(elements, TableEntry::Pair) + 48 + self.allocate(536),
                DataType::List if value.count > 1 || !self.has_packed_lists => self.allocate(40),
                _ => meta.map_or(0, stream),
            })
    }
}

/// What cannot be decoded counts as its size on disk.
fn module_value(value: &StoredValue) -> Decoded<u64> {
    let Trailer::Module(id, payload) = value.trailer()? else { return Ok(0) };
    Ok(ModuleData { id, payload }.decode().map_or(payload.len() as u64, |decoded| decoded.memory()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_up_to_jemallocs_documented_size_classes() {
        let model = Model::of(Server::redis(7, 0));
        let sizes = [1, 8, 9, 24, 128, 129, 161, 257, 4097, 8192].map(|size| model.allocate(size));
        assert_eq!(sizes, [8, 8, 16, 32, 128, 160, 192, 320, 5120, 8192]);
    }
}
