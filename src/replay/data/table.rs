//! The map from bytes to bytes under hashes, sets and sorted sets.

use std::ops::Range;

use super::map::Map;
use super::packed::{self, MOST_PACKED_BYTES};
use super::{Bytes, allocation};
use crate::format::encoding::{prefetch, prefetch_start};

/// Its order depends only on the changes made to it.
#[derive(Clone)]
pub(crate) enum Table {
    /// `name length, value length, name, value` for each pair, in one allocation.
    Packed(Vec<u8>),
    Hashed(Box<Map<Bytes>>),
}

impl Default for Table {
    fn default() -> Self {
        Self::Packed(Vec::new())
    }
}

/// Where the pair with this name starts, and where its value lies.
#[inline]
fn find(packed: &[u8], name: &[u8]) -> Option<(usize, Range<usize>)> {
    let mut start = 0;
    while let Some(&[name_length, value_length]) = packed.get(start..start + 2) {
        let value = start + 2 + usize::from(name_length);
        let end = value + usize::from(value_length);
        // Names that differ mostly do so at the end, and that test is cheaper than the call to compare them.
        let is_close =
            (usize::from(name_length) == name.len()) & (packed[value - 1] == *name.last().unwrap_or(&value_length));
        if is_close && packed[start + 2..value] == *name {
            return Some((start, value..end));
        }
        start = end;
    }
    None
}

impl Table {
    #[inline]
    pub fn prefetch(&self) {
        match self {
            Self::Packed(packed) => prefetch_start(packed),
            Self::Hashed(map) => prefetch::<Map<_>>(&**map),
        }
    }

    pub fn is_empty(&self) -> bool {
        match self {
            Self::Packed(packed) => packed.is_empty(),
            Self::Hashed(map) => map.entries().is_empty(),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Packed(_) => self.iter().count(),
            Self::Hashed(map) => map.entries().len(),
        }
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        match self {
            Self::Packed(packed) => find(packed, name).map(|(_, value)| &packed[value]),
            Self::Hashed(map) => map.get(name).map(|value| &**value),
        }
    }

    /// Makes room at once for what an empty table is about to get.
    pub fn prepare_for(&mut self, strings: &[&[u8]]) {
        if let Self::Packed(packed) = self
            && packed.is_empty()
        {
            packed::reserve(
                packed,
                strings.iter().map(|string| 1 + string.len()).sum::<usize>().min(MOST_PACKED_BYTES),
            );
        }
    }

    pub fn footprint(&self) -> usize {
        match self {
            Self::Packed(packed) => allocation(packed.capacity()),
            Self::Hashed(map) => allocation(size_of_val(&**map)) + map.footprint(Bytes::footprint),
        }
    }

    /// Returns whether the name is new.
    pub fn insert(&mut self, name: &[u8], value: &[u8]) -> bool {
        match (&mut *self, u8::try_from(name.len()), u8::try_from(value.len())) {
            (Self::Packed(packed), Ok(name_length), Ok(value_length)) if packed.len() < MOST_PACKED_BYTES => {
                let Some((start, old)) = find(packed, name) else {
                    packed::reserve(packed, 2 + name.len() + value.len());
                    packed.extend_from_slice(&[name_length, value_length]);
                    packed.extend_from_slice(name);
                    packed.extend_from_slice(value);
                    return true;
                };
                packed[start + 1] = value_length;
                packed::resize_gap(packed, old, value.len()).copy_from_slice(value);
                false
            }
            (Self::Packed(_), ..) => {
                let mut map = Map::default();
                self.iter().for_each(|(name, value)| _ = map.insert(name, value.into()));
                *self = Self::Hashed(Box::new(map));
                self.insert(name, value)
            }
            (Self::Hashed(map), ..) => map.insert(name, value.into()),
        }
    }

    /// Returns whether the name was there.
    pub fn remove(&mut self, name: &[u8]) -> bool {
        match self {
            Self::Packed(packed) => find(packed, name).map(|(start, value)| packed.drain(start..value.end)).is_some(),
            Self::Hashed(map) => map.remove(name).is_some(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&[u8], &[u8])> {
        let (mut packed, map) = match self {
            Self::Packed(packed) => (&packed[..], None),
            Self::Hashed(map) => (&[][..], Some(map.entries())),
        };
        let from_packed = std::iter::from_fn(move || {
            let ([name_length, value_length], rest) = packed.split_first_chunk()?;
            let (name, rest) = rest.split_at(usize::from(*name_length));
            let (value, rest) = rest.split_at(usize::from(*value_length));
            packed = rest;
            Some((name, value))
        });
        from_packed.chain(map.into_iter().flatten().map(|(name, value)| (&**name, &**value)))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::Table;

    #[test]
    fn behaves_as_a_map_in_both_forms() {
        for (seed, names, longest) in [(1, 8, 20), (2, 300, 20), (3, 8, 300)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut table, mut model) = (Table::default(), BTreeMap::new());
            for _ in 0..3000 {
                let name = random.u32(..names).to_string().replace('0', "").into_bytes();
                let value = vec![random.u8(..); random.usize(..longest)];
                if random.u8(..3) == 0 {
                    assert_eq!(table.remove(&name), model.remove(&name).is_some());
                } else {
                    assert_eq!(table.insert(&name, &value), model.insert(name.clone(), value).is_none());
                }
                assert_eq!((table.get(&name), table.len()), (model.get(&name).map(Vec::as_slice), model.len()));
            }
            assert_eq!(
                table.iter().map(|(name, value)| (name.to_vec(), value.to_vec())).collect::<BTreeMap<_, _>>(),
                model
            );
        }
    }
}
