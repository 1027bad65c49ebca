//! Lists.

use std::collections::VecDeque;

use super::packed::{self, MOST_PACKED_BYTES};
use super::{Bytes, Collection, allocation};
use crate::format::encoding::{Atom, prefetch, prefetch_start};
use crate::format::rdb::{AnyVisitor, Element};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Left,
    Right,
}

#[derive(Clone)]
pub(crate) enum List {
    /// Each item between two copies of its length, in one allocation.
    Packed(Vec<u8>),
    #[allow(clippy::box_collection)] // It keeps every key's entry small.
    Spread(Box<VecDeque<Bytes>>),
}

impl Default for List {
    fn default() -> Self {
        Self::Packed(Vec::new())
    }
}

impl From<Vec<Bytes>> for List {
    fn from(items: Vec<Bytes>) -> Self {
        Self::Spread(Box::new(items.into()))
    }
}

impl List {
    pub fn is_empty(&self) -> bool {
        match self {
            Self::Packed(packed) => packed.is_empty(),
            Self::Spread(items) => items.is_empty(),
        }
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Packed(_) => self.iter().count(),
            Self::Spread(items) => items.len(),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        let (mut packed, items) = match self {
            Self::Packed(packed) => (&packed[..], None),
            Self::Spread(items) => (&[][..], Some(&**items)),
        };
        let from_packed = std::iter::from_fn(move || {
            let (length, rest) = packed.split_first()?;
            let (item, rest) = rest.split_at(usize::from(*length));
            packed = &rest[1..];
            Some(item)
        });
        from_packed.chain(items.into_iter().flatten().map(|item| &**item))
    }

    /// For changes in the middle. The list is not packed again.
    pub fn items(&mut self) -> &mut VecDeque<Bytes> {
        if let Self::Packed(_) = self {
            *self = Self::Spread(Box::new(self.iter().map(Bytes::from).collect()));
        }
        match self {
            Self::Spread(items) => items,
            Self::Packed(_) => unreachable!("it was just spread"),
        }
    }

    #[inline]
    pub fn push(&mut self, end: End, item: &[u8]) {
        match (&mut *self, u8::try_from(item.len()), end) {
            (Self::Packed(packed), Ok(length), _) if packed.len() < MOST_PACKED_BYTES => {
                let at = if end == End::Left { 0 } else { packed.len() };
                let gap = packed::resize_gap(packed, at..at, item.len() + 2);
                (gap[0], gap[item.len() + 1]) = (length, length);
                gap[1..=item.len()].copy_from_slice(item);
            }
            (_, _, End::Left) => self.items().push_front(item.into()),
            (_, _, End::Right) => self.items().push_back(item.into()),
        }
    }

    pub fn pop(&mut self, end: End) -> Option<Bytes> {
        let item = match (&mut *self, end) {
            (Self::Spread(items), End::Left) => return items.pop_front(),
            (Self::Spread(items), End::Right) => return items.pop_back(),
            (Self::Packed(packed), End::Left) => &packed[1.min(packed.len())..][..usize::from(*packed.first()?)],
            (Self::Packed(packed), End::Right) => {
                let (length, rest) = packed.split_last()?;
                &rest[rest.len() - usize::from(*length)..]
            }
        };
        let item = item.into();
        self.discard(end, 1);
        Some(item)
    }

    /// Removes up to `count` items.
    #[inline]
    pub fn discard(&mut self, end: End, count: usize) {
        match (self, end) {
            (Self::Spread(items), End::Left) => drop(items.drain(..count.min(items.len()))),
            (Self::Spread(items), End::Right) => items.truncate(items.len().saturating_sub(count)),
            (Self::Packed(packed), End::Left) => {
                let mut size = 0;
                for _ in 0..count {
                    let Some(&length) = packed.get(size) else { break };
                    size += usize::from(length) + 2;
                }
                packed.drain(..size);
            }
            (Self::Packed(packed), End::Right) => {
                for _ in 0..count {
                    let Some(&length) = packed.last() else { break };
                    packed.truncate(packed.len() - usize::from(length) - 2);
                }
            }
        }
    }

    /// Removes the first `most` items that equal `unwanted`. Only the items ahead of the last of those are moved.
    pub fn remove_from_front(&mut self, unwanted: &[u8], most: usize) {
        let items = self.items();
        let matches = items.iter().enumerate().filter(|(_, item)| ***item == *unwanted);
        let Some((last, _)) = matches.take(most).last() else { return };
        let mut kept_from = last + 1;
        for at in (0..last).rev() {
            if *items[at] != *unwanted {
                kept_from -= 1;
                items.swap(at, kept_from);
            }
        }
        items.drain(..kept_from);
    }

    /// The mirror image of [`Self::remove_from_front`].
    pub fn remove_from_back(&mut self, unwanted: &[u8], most: usize) {
        let items = self.items();
        let matches = items.iter().enumerate().rev().filter(|(_, item)| ***item == *unwanted);
        let Some((first, _)) = matches.take(most).last() else { return };
        let mut kept = first;
        for at in first + 1..items.len() {
            if *items[at] != *unwanted {
                items.swap(at, kept);
                kept += 1;
            }
        }
        items.truncate(kept);
    }

    #[inline]
    pub(super) fn prefetch(&self) {
        match self {
            Self::Packed(packed) => prefetch_start(packed),
            Self::Spread(items) => prefetch::<VecDeque<_>>(&**items),
        }
    }
}

impl Collection for List {
    fn load(&mut self, element: Element) {
        if let Element::Item(item) = element {
            self.push(End::Right, item.bytes(&mut itoa::Buffer::new()));
        }
    }

    fn for_each(&self, visit: AnyVisitor) {
        self.iter().for_each(|item| visit(Element::Item(Atom::Bytes(item))));
    }

    fn footprint(&self) -> usize {
        match self {
            Self::Packed(packed) => allocation(packed.capacity()),
            Self::Spread(items) => {
                let places = allocation(size_of_val(&**items)) + allocation(items.capacity() * size_of::<Bytes>());
                places + items.iter().map(Bytes::footprint).sum::<usize>()
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_as_a_deque_in_both_forms() {
        for (seed, longest) in [(1, 3), (2, 60), (3, 258)] {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut list, mut model) = (List::default(), VecDeque::new());
            for _ in 0..3000 {
                let (end, item) =
                    (random.choice([End::Left, End::Right]).unwrap(), vec![random.u8(..); random.usize(..longest)]);
                let mut pop = || if end == End::Left { model.pop_front() } else { model.pop_back() };
                match random.u8(..6) {
                    0 => assert_eq!(list.pop(end).map(|item| item.to_vec()), pop()),
                    1 => {
                        list.discard(end, 3);
                        (0..3).for_each(|_| drop(pop()));
                    }
                    _ => {
                        list.push(end, &item);
                        if end == End::Left { model.push_front(item) } else { model.push_back(item) }
                    }
                }
                assert!(list.iter().eq(&model) && list.len() == model.len());
                if model.is_empty() {
                    list = List::default();
                }
            }
        }
    }
}
