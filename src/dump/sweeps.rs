//! Commands that hit keys without naming them, such as `FLUSHALL`. A key's history is wrong without them.
//!
//! One is printed if a key that the filter asks for may be in a db that it hits. Nothing is replayed, so a key counts as
//! being in a db from when it is first named there until that db is flushed.

use std::ops::RangeInclusive;

use crate::Filter;
use crate::format::aof::Verb;
use crate::format::encoding::number::canonical_integer;

/// A set of dbs. Those from 63 up count as one, and are never taken out.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Dbs(pub u64);

impl Dbs {
    pub const ALL: Self = Self(u64::MAX);
    const LAST: u64 = 63;

    #[inline(always)]
    pub fn only(db: u64) -> Self {
        Self(1 << db.min(Self::LAST))
    }

    pub fn add(&mut self, other: Self) {
        self.0 |= other.0;
    }

    fn contains(self, db: u64) -> bool {
        self.0 & Self::only(db).0 != 0
    }

    fn set(&mut self, db: u64, is_in: bool) {
        if is_in {
            self.add(Self::only(db));
        } else if db < Self::LAST {
            self.0 &= !Self::only(db).0;
        }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Sweep {
    All,
    Db(u64),
    Swap(u64, u64),
    /// Of some cluster slots, in every db.
    Slots,
}

fn number<T: TryFrom<i64>>(text: &[u8]) -> Option<T> {
    canonical_integer(text)?.try_into().ok()
}

impl Sweep {
    /// `None` for any other command, and for one on slots that cannot hold a key that passes `filter`.
    pub fn of(verb: Verb, db: u64, args: &[&[u8]], filter: &Filter) -> Option<Self> {
        let slots = |first: &[u8], last: &[u8]| Some(RangeInclusive::new(number(first)?, number(last)?));
        let is_hit = |slots: Option<RangeInclusive<u16>>| slots.is_some_and(|slots| filter.may_pass_in_slots(&slots));
        match (verb, args) {
            (Verb::Flushall, _) => Some(Self::All),
            (Verb::Flushdb, _) => Some(Self::Db(db)),
            (Verb::Swapdb, [_, first, second]) => Some(Self::Swap(number(first)?, number(second)?)),
            (Verb::Trimslots, [_, _, _, ranges @ ..]) => {
                ranges.chunks_exact(2).any(|pair| is_hit(slots(pair[0], pair[1]))).then_some(Self::Slots)
            }
            (Verb::Cluster, [_, name, slot, ..]) if name.eq_ignore_ascii_case(b"FLUSHSLOT") => {
                is_hit(slots(slot, slot)).then_some(Self::Slots)
            }
            _ => None,
        }
    }

    /// Whether it hits a key that is asked for. `occupied` are the dbs that may hold one, before and then after.
    pub fn hits(self, occupied: &mut Dbs, filter: &Filter) -> bool {
        let before = *occupied;
        // Keys in other dbs than the filter's are not looked at, so any may be there.
        let may_hold = |db| before.contains(db) || !filter.passes_db(db);
        let is_hit = |db| before.contains(db) && filter.passes_db(db);
        let is_any_hit =
            if filter.dbs.is_empty() { before != Dbs::default() } else { filter.dbs.iter().any(|&db| is_hit(db)) };
        match self {
            Self::All => {
                *occupied = Dbs::default();
                is_any_hit
            }
            Self::Db(db) => {
                occupied.set(db, false);
                is_hit(db)
            }
            Self::Swap(first, second) => {
                occupied.set(first, may_hold(second));
                occupied.set(second, may_hold(first));
                (filter.passes_db(first) || filter.passes_db(second)) && (may_hold(first) || may_hold(second))
            }
            Self::Slots => is_any_hit,
        }
    }
}

/// The other db that a `MOVE` or a `COPY` puts a key in.
pub(super) fn destination(verb: Verb, args: &[&[u8]]) -> Option<u64> {
    match verb {
        Verb::Move => number(args.get(2)?),
        Verb::Copy => number(args.get(3..)?.windows(2).rfind(|pair| pair[0].eq_ignore_ascii_case(b"DB"))?[1]),
        _ => None,
    }
}
