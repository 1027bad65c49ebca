//! Sparse arrays.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::{Bytes, Collection, tree_footprint};
use crate::format::encoding::Atom;
use crate::format::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Array {
    slots: BTreeMap<u64, Bytes>,
    /// The index last inserted at.
    cursor: Option<u64>,
}

impl Array {
    pub const LAST_INDEX: u64 = u64::MAX - 1;

    pub fn is_empty(&self) -> bool {
        self.slots.is_empty()
    }

    pub fn with_cursor(self, cursor: Option<u64>) -> Self {
        Self { cursor, ..self }
    }

    pub fn cursor(&self) -> Option<u64> {
        self.cursor
    }

    /// Where the next value is inserted. It can be one past the last index.
    pub fn next_index(&self) -> u64 {
        self.cursor.map_or(0, |cursor| cursor.saturating_add(1))
    }

    pub fn seek(&mut self, next_index: u64) {
        self.cursor = next_index.checked_sub(1);
    }

    pub fn set(&mut self, index: u64, value: &[u8]) {
        self.slots.insert(index, value.into());
    }

    /// Sets a value and leaves the cursor on it.
    pub fn insert_at(&mut self, index: u64, value: &[u8]) {
        self.set(index, value);
        self.cursor = Some(index);
    }

    pub fn remove(&mut self, indexes: RangeInclusive<u64>) {
        while let Some((&index, _)) = self.slots.range(indexes.clone()).next() {
            self.slots.remove(&index);
        }
    }

    /// Makes it a ring of `size` slots. No size is stored, so the highest index stands in for the former one.
    ///
    /// A ring that shrinks, or grows after it has wrapped, is laid out anew from index 0, oldest value first. It keeps
    /// the newest values that fit, back to the first gap.
    pub fn resize_ring(&mut self, size: u64) {
        let Some((&highest, _)) = self.slots.last_key_value() else { return };
        let old_size = highest.saturating_add(1);
        let has_wrapped = self.cursor.is_some_and(|cursor| cursor < highest);
        if size == old_size || size > old_size && !has_wrapped {
            return;
        }
        let newest = self.cursor.map_or(highest, |cursor| cursor % old_size);
        let backwards = (0..=newest).rev().chain((newest + 1..old_size).rev());
        let kept: Vec<_> = backwards.zip(0..size).map_while(|(index, _)| self.slots.remove(&index)).collect();
        self.seek(kept.len() as u64);
        self.slots = (0..).zip(kept.into_iter().rev()).collect();
    }
}

impl Collection for Array {
    fn load(&mut self, element: Element) {
        if let Element::Slot(index, value) = element {
            self.slots.insert(index, value.into());
        }
    }

    fn for_each(&self, visit: AnyVisitor) {
        self.slots.iter().for_each(|(index, value)| visit(Element::Slot(*index, Atom::Bytes(value))));
    }

    fn footprint(&self) -> usize {
        tree_footprint(&self.slots) + self.slots.values().map(Bytes::footprint).sum::<usize>()
    }
}
