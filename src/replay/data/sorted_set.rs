//! Sorted sets.

use std::ops::Range;

use super::ranking::{Ranked, Ranking};
use super::table::Table;
use super::{Collection, allocation};
use crate::format::encoding::Atom;
use crate::format::rdb::{AnyVisitor, Element, Score};

/// The default limits of a server's compact encoding.
const MOST_COMPACT_MEMBERS: usize = 128;
const LONGEST_COMPACT_MEMBER: usize = 64;

#[derive(Clone)]
pub(crate) enum SortedSet {
    /// The scores of a set that a server would keep compact, and whose order no command has needed.
    Plain(Table),
    Full(Box<Full>),
}

#[derive(Clone)]
pub(crate) struct Full {
    scores: Table,
    /// Built when a command first needs it.
    ranking: Option<Ranking>,
    is_compact: bool,
}

impl Default for SortedSet {
    fn default() -> Self {
        Self::Plain(Table::default())
    }
}

fn decode(score: &[u8]) -> f64 {
    f64::from_ne_bytes(score.try_into().unwrap_or_default())
}

impl Full {
    fn ranking(&mut self) -> &mut Ranking {
        let all = self.scores.iter().map(|(member, score)| Ranked { score: decode(score), member: member.into() });
        self.ranking.get_or_insert_with(|| Ranking::new(all.collect()))
    }

    /// Takes a member out of the ranking alone.
    fn unrank(&mut self, member: &[u8]) {
        if let Some(ranking) = &mut self.ranking
            && let Some(score) = self.scores.get(member)
        {
            ranking.remove(decode(score), member);
        }
    }
}

impl SortedSet {
    #[inline]
    pub(super) fn scores(&self) -> &Table {
        match self {
            Self::Plain(scores) => scores,
            Self::Full(set) => &set.scores,
        }
    }

    fn full(&mut self) -> &mut Full {
        if let Self::Plain(scores) = self {
            *self = Self::Full(Box::new(Full { scores: std::mem::take(scores), ranking: None, is_compact: true }));
        }
        match self {
            Self::Full(set) => set,
            Self::Plain(_) => unreachable!("it was just made full"),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.scores().is_empty()
    }

    pub fn len(&self) -> usize {
        self.scores().len()
    }

    /// Whether it has more members than this. A packed table is too small to reach the limit, and need not be counted.
    #[inline]
    fn has_more_than(&self, most: usize) -> bool {
        !matches!(self.scores(), Table::Packed(packed) if packed.len() <= most * (2 + size_of::<f64>()))
            && self.len() > most
    }

    /// Whether a server with default settings holds it in a listpack, and not in a skiplist.
    pub fn is_compact(&self) -> bool {
        match self {
            Self::Plain(_) => true,
            Self::Full(set) => set.is_compact,
        }
    }

    /// A server has turned it into a skiplist, whatever its size.
    pub fn expand(&mut self) {
        self.full().is_compact = false;
    }

    /// Whether the compact encoding has room for this many members.
    pub fn fits_compactly(members: usize) -> bool {
        members <= MOST_COMPACT_MEMBERS
    }

    /// Whether the compact encoding takes a member of this length.
    pub fn is_short(member: &[u8]) -> bool {
        member.len() <= LONGEST_COMPACT_MEMBER
    }

    /// Whether it is compact, and would still be with this member.
    pub fn stays_compact_with(&self, member: &[u8]) -> bool {
        let has_room = Self::is_short(member) && !self.has_more_than(MOST_COMPACT_MEMBERS - 1);
        self.is_compact() && (has_room || self.score(member).is_some())
    }

    pub fn score(&self, member: &[u8]) -> Option<f64> {
        self.scores().get(member).map(decode)
    }

    /// Adds the member, or changes its score.
    pub fn insert(&mut self, member: &[u8], score: f64) {
        let scores = match self {
            Self::Plain(scores) => scores,
            Self::Full(set) => {
                set.unrank(member);
                if let Some(ranking) = &mut set.ranking {
                    ranking.insert(score, member);
                }
                &mut set.scores
            }
        };
        let is_new = scores.insert(member, &score.to_ne_bytes());
        if is_new && self.is_compact() && (!Self::is_short(member) || self.has_more_than(MOST_COMPACT_MEMBERS)) {
            self.expand();
        }
    }

    pub fn remove(&mut self, member: &[u8]) {
        let scores = match self {
            Self::Plain(scores) => scores,
            Self::Full(set) => {
                set.unrank(member);
                &mut set.scores
            }
        };
        scores.remove(member);
    }

    /// `ranks` must lie within the length.
    pub fn remove_range(&mut self, ranks: Range<usize>) {
        let set = self.full();
        set.ranking();
        let Full { scores, ranking: Some(ranking), .. } = set else { unreachable!("it was just ranked") };
        for ranked in ranking.range(ranks.clone()) {
            scores.remove(&ranked.member);
        }
        ranking.remove_range(ranks);
    }

    pub fn ranking(&mut self) -> &Ranking {
        self.full().ranking()
    }

    /// See [`Ranking::is_divided_by_name`].
    pub fn is_divided_by_name(&mut self, is_before: &dyn Fn(&Ranked) -> bool) -> bool {
        self.full().ranking().is_divided_by_name(is_before)
    }

    /// The members with their scores, not by rank.
    pub fn iter(&self) -> impl Iterator<Item = (&[u8], f64)> {
        self.scores().iter().map(|(member, score)| (member, decode(score)))
    }
}

impl Collection for SortedSet {
    fn load(&mut self, element: Element) {
        if let Element::Scored(member, score) = element {
            self.insert(member.bytes(&mut itoa::Buffer::new()), score.value());
        }
    }

    fn for_each(&self, visit: AnyVisitor) {
        self.iter().for_each(|(member, score)| visit(Element::Scored(Atom::Bytes(member), Score::Number(score))));
    }

    fn footprint(&self) -> usize {
        let Self::Full(set) = self else { return self.scores().footprint() };
        allocation(size_of::<Full>()) + set.scores.footprint() + set.ranking.as_ref().map_or(0, Ranking::footprint)
    }
}
