//! A stream's entries, by id.
//!
//! Entries come at the back and mostly go from the front, which a deque does without a search. One that goes from the
//! middle leaves a gap. All their fields lie in one buffer. Either is compacted once half of it is dead.

use std::collections::VecDeque;
use std::ops::Range;

use super::fields;
use crate::format::rdb::stream::StreamId;
use crate::replay::data::allocation;

#[derive(Clone, Default)]
pub(super) struct Entries {
    /// Neither the first nor the last is a gap.
    places: VecDeque<Place>,
    gaps: usize,
    text: Vec<u8>,
    dead_bytes: usize,
}

#[derive(Clone)]
struct Place {
    id: StreamId,
    /// Where its fields are in the text. A gap has none.
    fields: Option<Range<usize>>,
}

impl Entries {
    pub fn len(&self) -> usize {
        self.places.len() - self.gaps
    }

    pub fn is_empty(&self) -> bool {
        self.places.is_empty()
    }

    pub fn first(&self) -> Option<StreamId> {
        self.places.front().map(|place| place.id)
    }

    pub fn last(&self) -> Option<StreamId> {
        self.places.back().map(|place| place.id)
    }

    #[inline]
    fn find(&self, id: StreamId) -> Option<usize> {
        if self.first() == Some(id) {
            return Some(0);
        }
        self.places.binary_search_by_key(&id, |place| place.id).ok().filter(|&at| self.places[at].fields.is_some())
    }

    pub fn contains(&self, id: StreamId) -> bool {
        self.find(id).is_some()
    }

    /// The first id past `id` that an entry has, or that a gap had.
    pub fn place_after(&self, id: StreamId) -> Option<StreamId> {
        self.places.get(self.places.partition_point(|place| place.id <= id)).map(|place| place.id)
    }

    /// The number of places from `first` to `last`.
    pub fn places_between(&self, first: StreamId, last: StreamId) -> usize {
        let end = self.places.partition_point(|place| place.id <= last);
        end.saturating_sub(self.places.partition_point(|place| place.id < first))
    }

    /// If the id is not past the last, as in a stored stream that is out of order, [`Self::sort`] must follow.
    #[inline]
    pub fn push(&mut self, id: StreamId, strings: &[&[u8]]) {
        self.places.push_back(Place { id, fields: Some(self.text.len()..self.text.len()) });
        self.extend_latest(strings);
    }

    /// Adds names and values to the entry that has just been pushed.
    #[inline]
    pub fn extend_latest(&mut self, strings: &[&[u8]]) {
        strings.iter().for_each(|string| fields::push(&mut self.text, string));
        if let Some(Place { fields: Some(range), .. }) = self.places.back_mut() {
            range.end = self.text.len();
        }
    }

    /// Of two entries with one id, the later stays.
    pub fn sort(&mut self) {
        if self.places.iter().is_sorted_by(|a, b| a.id < b.id) {
            return;
        }
        let mut places = Vec::from(std::mem::take(&mut self.places));
        places.reverse();
        places.sort_by_key(|place| place.id);
        places.dedup_by_key(|place| place.id);
        self.places = places.into();
    }

    /// Returns whether there was such an entry.
    pub fn remove(&mut self, id: StreamId) -> bool {
        let Some(at) = self.find(id) else { return false };
        self.dead_bytes += self.places[at].fields.take().map_or(0, |range| range.len());
        self.gaps += 1;
        while self.places.front().is_some_and(|place| place.fields.is_none()) {
            self.places.pop_front();
            self.gaps -= 1;
        }
        while self.places.back().is_some_and(|place| place.fields.is_none()) {
            self.places.pop_back();
            self.gaps -= 1;
        }
        if self.gaps > self.places.len() / 2 {
            self.places.retain(|place| place.fields.is_some());
            self.gaps = 0;
        }
        // Compacting walks all places, so many entries without fields must not lead to it often.
        if self.dead_bytes > self.text.len() / 2 + self.places.len() {
            self.compact_text();
        }
        true
    }

    #[cold]
    fn compact_text(&mut self) {
        let mut text = Vec::with_capacity(self.text.len());
        for range in self.places.iter_mut().filter_map(|place| place.fields.as_mut()) {
            let start = text.len();
            text.extend_from_slice(&self.text[range.clone()]);
            *range = start..text.len();
        }
        (self.text, self.dead_bytes) = (text, 0);
    }

    /// With their fields, for [`fields::pairs`].
    pub fn iter(&self) -> impl Iterator<Item = (StreamId, &[u8])> {
        self.places.iter().filter_map(|place| Some((place.id, &self.text[place.fields.clone()?])))
    }

    pub fn footprint(&self) -> usize {
        allocation(self.places.capacity() * size_of::<Place>()) + allocation(self.text.capacity())
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn behaves_as_an_ordered_set() {
        let (mut random, mut entries, mut model) = (fastrand::Rng::with_seed(1), Entries::default(), BTreeSet::new());
        let id = |ms| StreamId { ms, seq: 0 };
        for ms in [7, 3, 9, 3, 1] {
            entries.push(id(ms), &[b"at", ms.to_string().as_bytes()]);
            model.insert(id(ms));
        }
        entries.sort();
        for _ in 0..5000 {
            let last = model.last().map_or(0, |last| last.ms);
            let some = id(random.u64(last.saturating_sub(40)..last + 5));
            if some.ms > last {
                entries.push(some, &[b"at", some.ms.to_string().as_bytes()]);
                model.insert(some);
            } else {
                assert_eq!(entries.remove(some), model.remove(&some));
            }
            assert!(entries.iter().map(|(id, _)| id).eq(model.iter().copied()));
            for (id, text) in entries.iter() {
                assert_eq!(Vec::from_iter(fields::pairs(text)), [(&b"at"[..], id.ms.to_string().as_bytes())]);
            }
            assert_eq!((entries.len(), entries.contains(some)), (model.len(), model.contains(&some)));
            assert_eq!((entries.first(), entries.last()), (model.first().copied(), model.last().copied()));
        }
    }
}
