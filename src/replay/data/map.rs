//! A hash table from bytes to anything, in the order of insertion.
//!
//! A replay spends most of its time waiting for memory. This table is as simple as it is so that a caller who knows
//! the keys to come can have each step of their lookups fetched ahead of time.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::ops::RangeInclusive;
use std::sync::LazyLock;

use super::{Bytes, allocation};
use crate::format::encoding::prefetch;
use crate::format::slot::slot_of;

/// Seeded at random, so that crafted keys cannot flood a table.
static HASHER: LazyLock<foldhash::quality::RandomState> = LazyLock::new(Default::default);

#[inline]
pub(crate) fn hash(name: &[u8]) -> u32 {
    HASHER.hash_one(name) as u32
}

/// An entry's hash, and its index plus one. That is zero in a free slot.
#[derive(Clone, Copy, Default)]
struct Slot(u32, u32);

#[derive(Clone)]
pub(crate) struct Map<V> {
    /// Probed in a row from the hash on. Their number is a power of two, and some are always free.
    slots: Box<[Slot]>,
    entries: Vec<(Bytes, V)>,
    /// Only kept once it has been needed.
    by_cluster_slot: Option<Box<SlotIndex>>,
}

/// The names in each cluster slot, with those that have since been removed.
#[derive(Clone, Default)]
struct SlotIndex(BTreeMap<u16, Vec<Bytes>>);

impl SlotIndex {
    #[cold]
    fn add(&mut self, name: &[u8]) {
        self.0.entry(slot_of(name)).or_default().push(name.into());
    }
}

impl<V> Default for Map<V> {
    fn default() -> Self {
        Self { slots: Box::new([Slot::default(); 2]), entries: Vec::new(), by_cluster_slot: None }
    }
}

impl<V> Map<V> {
    pub fn entries(&self) -> &[(Bytes, V)] {
        &self.entries
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.entries.iter_mut().map(|(_, value)| value)
    }

    /// The memory that it takes outside itself, where `of_value` says the same of a value.
    pub fn footprint(&self, of_value: impl Fn(&V) -> usize) -> usize {
        let tables =
            allocation(size_of_val(&*self.slots)) + allocation(self.entries.capacity() * size_of::<(Bytes, V)>());
        let indexed = self.by_cluster_slot.iter().flat_map(|index| index.0.values());
        let index: usize = indexed.map(|names| allocation((names.capacity() + 2) * size_of::<Bytes>())).sum();
        tables + index + self.entries.iter().map(|(name, value)| name.footprint() + of_value(value)).sum::<usize>()
    }

    #[inline]
    fn wrap(&self, place: usize) -> usize {
        place & (self.slots.len() - 1)
    }

    /// The place of the first slot from `hash` on that is free or that `is_wanted`.
    #[inline]
    fn probe(&self, hash: u32, is_wanted: impl Fn(usize) -> bool) -> (usize, Option<usize>) {
        let mut place = self.wrap(hash as usize);
        loop {
            let Slot(found, number) = self.slots[place];
            let index = (number as usize).checked_sub(1);
            if index.is_none_or(|index| found == hash && is_wanted(index)) {
                return (place, index);
            }
            place = self.wrap(place + 1);
        }
    }

    #[inline]
    fn find(&self, hash: u32, name: &[u8]) -> (usize, Option<usize>) {
        self.probe(hash, |index| *self.entries[index].0 == *name)
    }

    #[inline]
    pub fn prefetch_slot(&self, hash: u32) {
        prefetch(&self.slots[self.wrap(hash as usize)]);
    }

    /// The entry that a name with this hash most likely has. It reads only the slots.
    #[inline]
    pub fn guess(&self, hash: u32) -> Option<&(Bytes, V)> {
        self.probe(hash, |_| true).1.map(|index| &self.entries[index])
    }

    #[inline]
    pub fn get(&self, name: &[u8]) -> Option<&V> {
        self.find(hash(name), name).1.map(|index| &self.entries[index].1)
    }

    /// `hash` is that of the name, here and below.
    #[inline]
    pub fn get_mut(&mut self, hash: u32, name: &[u8]) -> Option<&mut V> {
        self.find(hash, name).1.map(|index| &mut self.entries[index].1)
    }

    pub fn contains_key(&self, name: &[u8]) -> bool {
        self.get(name).is_some()
    }

    /// Also says whether the name is new.
    #[inline]
    pub fn get_or_insert_with(&mut self, hash: u32, name: &[u8], value: impl FnOnce() -> V) -> (&mut V, bool) {
        let (place, found) = self.find(hash, name);
        let index = found.unwrap_or_else(|| {
            // Growing by half wastes less than doubling does.
            if self.entries.len() == self.entries.capacity() {
                self.entries.reserve_exact(self.entries.len() / 2 + 4);
            }
            self.entries.push((name.into(), value()));
            if let Some(index) = &mut self.by_cluster_slot {
                index.add(name);
            }
            self.slots[place] = Slot(hash, u32::try_from(self.entries.len()).expect("memory runs out long before"));
            if self.entries.len() * 4 > self.slots.len() * 3 || self.slots.len() == 2 {
                self.grow();
            }
            self.entries.len() - 1
        });
        (&mut self.entries[index].1, found.is_none())
    }

    /// Returns whether the name is new.
    pub fn insert(&mut self, name: &[u8], value: V) -> bool {
        let mut value = Some(value);
        let (held, is_new) = self.get_or_insert_with(hash(name), name, || value.take().expect("it is only taken here"));
        if let Some(value) = value {
            *held = value;
        }
        is_new
    }

    #[cold]
    fn grow(&mut self) {
        let doubled = vec![Slot::default(); self.slots.len() * 2].into();
        let old = std::mem::replace(&mut self.slots, doubled);
        for slot in old.iter().filter(|slot| slot.1 != 0) {
            self.slots[self.probe(slot.0, |_| false).0] = *slot;
        }
    }

    /// The last entry takes the place of the one removed.
    pub fn remove(&mut self, name: &[u8]) -> Option<V> {
        self.remove_hashed(hash(name), name)
    }

    pub fn remove_hashed(&mut self, name_hash: u32, name: &[u8]) -> Option<V> {
        let (mut gap, index) = self.find(name_hash, name);
        let (index, last) = (index?, self.entries.len() - 1);
        // Slots that were pushed past this one move back, so that no probe stops short of them.
        let mut place = self.wrap(gap + 1);
        while self.slots[place].1 != 0 {
            if self.wrap(place.wrapping_sub(self.slots[place].0 as usize)) >= self.wrap(place.wrapping_sub(gap)) {
                self.slots[gap] = self.slots[place];
                gap = place;
            }
            place = self.wrap(place + 1);
        }
        self.slots[gap] = Slot::default();
        if index != last {
            let (moved, _) = self.probe(hash(&self.entries[last].0), |found| found == last);
            self.slots[moved].1 = index as u32 + 1;
        }
        Some(self.entries.swap_remove(index).1)
    }

    /// Removes the keys of some cluster slots. A node that gives its slots away does so thousands of times.
    pub fn remove_cluster_slots(&mut self, doomed: RangeInclusive<u16>) {
        let index = self.by_cluster_slot.get_or_insert_with(|| {
            let mut index = Box::<SlotIndex>::default();
            self.entries.iter().for_each(|(name, _)| index.add(name));
            index
        });
        let slots: Vec<_> = index.0.range(doomed).map(|(slot, _)| *slot).collect();
        let names: Vec<_> = slots.iter().filter_map(|slot| index.0.remove(slot)).flatten().collect();
        names.iter().for_each(|name| drop(self.remove(name)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_that_collide_under_a_known_seed_do_not_pile_up() {
        let collides = |name: &String| foldhash::quality::FixedState::default().hash_one(name.as_bytes()) % 1024 == 0;
        let mut map = Map::default();
        (0..).map(|n| n.to_string()).filter(collides).take(400).for_each(|name| _ = map.insert(name.as_bytes(), ()));
        let longest_run = map.slots.split(|slot| slot.1 == 0).map(<[Slot]>::len).max();
        assert!(map.slots.len() == 1024 && longest_run < Some(200), "{longest_run:?}");
    }

    #[test]
    fn behaves_as_a_list_from_which_the_last_fills_each_gap() {
        let (mut random, mut map, mut model) =
            (fastrand::Rng::with_seed(1), Map::default(), Vec::<(Vec<u8>, u32)>::new());
        for step in 0..20_000 {
            let name = random.u32(..step / 50 + 3).to_string().into_bytes();
            match (model.iter().position(|(known, _)| *known == name), random.bool()) {
                (index, true) => assert_eq!(map.remove(&name), index.map(|index| model.swap_remove(index).1)),
                (index, false) => {
                    assert_eq!(map.insert(&name, step), index.is_none());
                    if let Some(index) = index { model[index].1 = step } else { model.push((name, step)) }
                }
            }
        }
        assert!(map.entries().iter().map(|(name, value)| (name.to_vec(), *value)).eq(model));
    }
}
