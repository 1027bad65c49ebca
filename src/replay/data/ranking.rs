//! The order of a sorted set.

use std::cmp::Ordering;
use std::ops::Range;

use super::{Bytes, allocation};

/// Small enough to shift cheaply, and large enough that millions of members make only thousands of runs.
const LONGEST_RUN: usize = 512;

/// A member with its score, which is not NaN.
#[derive(Clone)]
pub(crate) struct Ranked {
    pub score: f64,
    pub member: Bytes,
}

impl Ranked {
    fn compare(&self, score: f64, member: &[u8]) -> Ordering {
        self.score.partial_cmp(&score).unwrap_or(Ordering::Equal).then_with(|| (*self.member).cmp(member))
    }
}

/// A sorted sequence, cut into runs of which none is empty. Ranks are counted from the nearer end.
#[derive(Clone)]
pub(crate) struct Ranking {
    runs: Vec<Vec<Ranked>>,
    length: usize,
    /// Whether the names are known to ascend too.
    names_ascend: bool,
    /// How often all the names have been gone through.
    name_scans: usize,
}

impl Ranking {
    pub(super) fn new(mut all: Vec<Ranked>) -> Self {
        all.sort_unstable_by(|a, b| a.compare(b.score, &b.member));
        let (length, mut rest) = (all.len(), all.into_iter());
        let runs = (0..length.div_ceil(LONGEST_RUN)).map(|_| rest.by_ref().take(LONGEST_RUN).collect());
        Self { runs: runs.collect(), length, names_ascend: false, name_scans: 0 }
    }

    pub fn len(&self) -> usize {
        self.length
    }

    pub(super) fn footprint(&self) -> usize {
        let runs = self.runs.iter().map(|run| size_of_val(run) + allocation(run.capacity() * size_of::<Ranked>()));
        runs.chain(self.iter().map(|ranked| ranked.member.footprint())).sum()
    }

    /// How many members `is_before` holds for. They must all come ahead of the others.
    pub fn count_before(&self, is_before: &dyn Fn(&Ranked) -> bool) -> usize {
        let (run, offset) = self.boundary(is_before);
        let total = |runs: &[Vec<Ranked>]| runs.iter().map(Vec::len).sum::<usize>();
        let (ahead, rest) = self.runs.split_at(run);
        offset + if ahead.len() < rest.len() { total(ahead) } else { self.length - total(rest) }
    }

    /// Whether the members whose names are before some name, as `is_before` says, are known to come ahead of the others.
    /// A large set whose names are out of order is only gone through so many times, to keep a replay linear.
    pub(super) fn is_divided_by_name(&mut self, is_before: &dyn Fn(&Ranked) -> bool) -> bool {
        const MOST_SCANS: usize = 256;
        let score = |ranked: &Ranked| ranked.score;
        if self.names_ascend || self.iter().next().map(score) == self.iter().next_back().map(score) {
            return true;
        }
        self.name_scans += usize::from(self.length > LONGEST_RUN);
        if self.name_scans > MOST_SCANS && self.length > LONGEST_RUN {
            return false;
        }
        self.names_ascend = self.iter().is_sorted_by_key(|ranked| &ranked.member);
        self.iter().is_sorted_by_key(|ranked| !is_before(ranked))
    }

    /// The members at `ranks`, which must lie within the length.
    pub fn range(&self, ranks: Range<usize>) -> impl Iterator<Item = &Ranked> {
        let (run, offset) = self.locate(ranks.start);
        self.runs[run..].iter().flatten().skip(offset).take(ranks.len())
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Ranked> {
        self.runs.iter().flatten()
    }

    pub(super) fn insert(&mut self, score: f64, member: &[u8]) {
        let (run, offset) = self.boundary(&|other| other.compare(score, member).is_lt());
        if self.runs.is_empty() {
            self.runs.push(Vec::new());
        }
        if self.names_ascend {
            let earlier = self.runs[run][..offset].last().or_else(|| self.runs[..run].last()?.last());
            self.names_ascend = earlier.is_none_or(|earlier| *earlier.member < *member)
                && self.runs[run].get(offset).is_none_or(|later| *member < *later.member);
        }
        self.length += 1;
        self.runs[run].insert(offset, Ranked { score, member: member.into() });
        if self.runs[run].len() >= LONGEST_RUN {
            let upper_half = self.runs[run].split_off(LONGEST_RUN / 2);
            self.runs[run].shrink_to_fit();
            self.runs.insert(run + 1, upper_half);
        }
    }

    /// Removes a member that is there.
    pub(super) fn remove(&mut self, score: f64, member: &[u8]) {
        let (run, offset) = self.boundary(&|other| other.compare(score, member).is_lt());
        self.cut(run, offset, 1);
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        let (run, offset) = self.locate(ranks.start);
        self.cut(run, offset, ranks.len());
    }

    fn cut(&mut self, first_run: usize, mut offset: usize, mut count: usize) {
        self.length -= count;
        let (mut run, mut emptied) = (first_run, first_run..first_run);
        while count > 0 {
            let members = &mut self.runs[run];
            count -= members.drain(offset..members.len().min(offset + count)).len();
            if members.is_empty() {
                emptied = if emptied.is_empty() { run } else { emptied.start }..run + 1;
            } else if members.len() < members.capacity() / 8 {
                members.shrink_to(2 * members.len());
            }
            (run, offset) = (run + 1, 0);
        }
        self.runs.drain(emptied);
    }

    /// The run and offset of the first member that `is_before` does not hold for, or of the end.
    fn boundary(&self, is_before: &dyn Fn(&Ranked) -> bool) -> (usize, usize) {
        let Some((_, all_but_last)) = self.runs.split_last() else { return (0, 0) };
        let run = all_but_last.partition_point(|run| run.last().is_some_and(is_before));
        (run, self.runs[run].partition_point(is_before))
    }

    /// The run and offset of a rank.
    fn locate(&self, rank: usize) -> (usize, usize) {
        let (mut run, mut start) = if rank < self.length / 2 { (0, 0) } else { (self.runs.len(), self.length) };
        while start > rank {
            run -= 1;
            start -= self.runs[run].len();
        }
        while let Some(members) = self.runs.get(run).filter(|members| start + members.len() <= rank) {
            (run, start) = (run + 1, start + members.len());
        }
        (run, rank - start)
    }
}

#[cfg(test)]
mod tests {
    use super::{Ranked, Ranking};

    #[test]
    fn notices_when_its_names_stop_ascending() {
        for stray in [0.5, 511.5, 999.5] {
            let name = |n: u32| format!("{n:04}");
            let all = (0..1000).map(|n| Ranked { score: n.into(), member: name(n).as_bytes().into() });
            let (mut ranking, is_before) =
                (Ranking::new(all.collect()), |ranked: &Ranked| *ranked.member < b"0300"[..]);
            assert!(ranking.is_divided_by_name(&is_before));
            ranking.insert(stray, if stray < 300.0 { b"9" } else { b"0" });
            assert!(!ranking.is_divided_by_name(&is_before));
        }
    }

    #[test]
    fn behaves_as_a_sorted_vector() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut ranking, mut model) = (Ranking::new(Vec::new()), Vec::new());
        for step in 0..30_000 {
            let score = f64::from(random.u16(..8000));
            let rank = model.partition_point(|other| *other < score);
            assert_eq!(ranking.count_before(&|other| other.score < score), rank);
            if step % 3000 == 0 {
                let ranks = rank..random.usize(rank..=model.len());
                assert!(ranking.range(ranks.clone()).map(|ranked| ranked.score).eq(model.drain(ranks.clone())));
                ranking.remove_range(ranks);
            } else if model.get(rank) == Some(&score) {
                ranking.remove(model.remove(rank), b"");
            } else {
                ranking.insert(score, b"");
                model.insert(rank, score);
            }
        }
        assert!(ranking.iter().map(|ranked| ranked.score).eq(model));
    }
}
