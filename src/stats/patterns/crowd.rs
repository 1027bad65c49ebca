//! Telling the words that are fixed parts from those that are values of a variable.
//!
//! Nothing in `user` or `acme` says which it is. But a variable's values come in a crowd: many different words stand
//! in one place, about equally often, and are followed by the same things. Fixed parts are few, or go on differently.

use hashbrown::{HashMap, HashSet};

use super::bytes::is_separator;
use super::recognise;
use super::token::{Cursor, Groups, Token};
use super::variable::Variable;
use crate::DataType;

/// A word that is seen fewer times than this may have repeated by chance.
pub(super) const WELL_SUPPORTED: usize = 8;

/// Below some prefix, an application's own words go on in many ways. If more than this many all go on alike, they vary.
const MOST_FIXED_ALIKE: usize = 20;

/// How many of a word's names are looked at.
const WITNESSES: usize = 32;

/// Given how often each word in one place occurs, returns how often one must to be fixed. All are, if there are no more
/// than `most`. Of a crowd, only those are that stand out from it.
pub(super) fn least_fixed_count(counts: &mut [usize], most: usize) -> usize {
    if counts.len() <= most {
        return 0;
    }
    counts.sort_unstable_by(|a, b| b.cmp(a));
    let above_a_gap = counts[..=most].windows(2).rfind(|pair| pair[0] >= WELL_SUPPORTED.max(5 * pair[1]));
    let outweighing_the_tail = WELL_SUPPORTED.max(4 * counts[most..].iter().sum::<usize>());
    above_a_gap.map_or(outweighing_the_tail, |pair| pair[0].min(outweighing_the_tail))
}

/// What follows a word.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Sequel<'n> {
    marks: &'n [u8],
    next: Next<'n>,
    /// A family's keys are of one type.
    data_type: DataType,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Next<'n> {
    End,
    Value(Variable),
    Word(&'n [u8]),
    /// A word that differs from name to name. A long one is a token, and comes with its length.
    SomeWord(Option<usize>),
    /// Another of the words in question, as in a slug.
    Vocabulary,
    RestOfEmail,
}

impl Next<'_> {
    /// How many fixed words can be followed by this, before it is likelier that they are values.
    fn most_fixed(self) -> usize {
        match self {
            Self::RestOfEmail => 8,
            Self::Vocabulary => 12,
            Self::Word(_) => 16,
            Self::End | Self::Value(Variable::Date) => 24,
            // An application may well have dozens of the likes of `user:7` and `order:7`.
            Self::Value(_) | Self::SomeWord(_) => 40,
        }
    }
}

/// What is at `start`, and the place after it.
fn sequel_at(start: Cursor) -> (Sequel, Cursor) {
    let mut marks = 0;
    let (next, length) = loop {
        match start.after(marks).token() {
            (Token::Mark(_), _) => marks += 1,
            (Token::End, _) => break (Next::End, 0),
            (Token::Value(variable), length) => break (Next::Value(variable), length),
            (Token::Word(word), length) => break (Next::Word(word), length),
        }
    };
    (Sequel { marks: &start.rest()[..marks], next, data_type: start.example.data_type }, start.after(marks + length))
}

impl Sequel<'_> {
    fn is_in_field(&self) -> bool {
        self.next != Next::End && !self.marks.iter().copied().any(is_separator)
    }
}

/// What follows the word at `cursor`, and then the next few words of its field. A value may be several words long, so
/// that `acme` and `lee-and-sons` are both followed by `:orders`.
fn sequels_of<'n>(cursor: Cursor<'n>, word: &[u8]) -> Vec<Sequel<'n>> {
    const MOST_WORDS: usize = 4;
    let (mut sequel, mut after) = sequel_at(cursor.after(word.len()));
    if recognise::email(cursor.rest()).is_some() {
        return vec![Sequel { marks: &[], next: Next::RestOfEmail, ..sequel }];
    }
    let mut sequels = vec![sequel];
    for _ in 1..MOST_WORDS {
        if !sequel.is_in_field() {
            break;
        }
        (sequel, after) = sequel_at(after);
        sequels.extend(matches!(sequel.next, Next::Word(_)).then_some(sequel));
    }
    sequels
}

/// A word in question, and what follows it in some of its names.
struct Candidate<'n> {
    place: usize,
    count: usize,
    witnesses: Vec<Vec<Sequel<'n>>>,
}

/// For each sequel, how often each of the words before it occurs.
fn crowds<'n>(candidates: &[Candidate<'n>]) -> HashMap<Sequel<'n>, Vec<usize>> {
    let mut crowds = HashMap::<Sequel, Vec<usize>>::new();
    let mut own = HashSet::new();
    for candidate in candidates {
        own.clear();
        for &sequel in candidate.witnesses.iter().flatten().filter(|&&sequel| own.insert(sequel)) {
            crowds.entry(sequel).or_default().push(candidate.count);
        }
    }
    crowds
}

impl<'n> Candidate<'n> {
    /// Where the next word differs from name to name, only its kind can be shared with others.
    fn add_loose_sequels(&mut self, words: &Groups<&[u8]>, crowds: &HashMap<Sequel<'n>, Vec<usize>>) {
        let firsts: Vec<_> = self.witnesses.iter().map(|sequels| sequels[0]).collect();
        for sequels in &mut self.witnesses {
            let first = sequels[0];
            let is_rare = || firsts.iter().filter(|other| **other == first).count() <= 1 + firsts.len() / 8;
            let Next::Word(next) = first.next else { continue };
            if crowds[&first].len() > first.next.most_fixed() || !is_rare() {
                continue;
            }
            sequels.push(Sequel { next: Next::SomeWord(Some(next.len()).filter(|&length| length >= 16)), ..first });
            if first.is_in_field() && words.get(next).is_some_and(|cursors| cursors.len() > 1) {
                sequels.push(Sequel { next: Next::Vocabulary, ..first });
            }
        }
    }
}

/// For each of `words`, which all stand in one place, whether it is a fixed part.
pub(super) fn fixed_among<'n>(words: &Groups<'n, &[u8]>, is_at_start: bool) -> Vec<bool> {
    /// So many of the words that are seen only once show every crowd that there is.
    const MOST_SINGLES: usize = 1000;
    let mut are_fixed = vec![false; words.len()];
    if words.values().all(|cursors| cursors.len() == 1) {
        return are_fixed;
    }
    let (mut candidates, mut singles) = (Vec::new(), 0);
    for (place, (word, cursors)) in words.iter().enumerate() {
        singles += usize::from(cursors.len() == 1);
        if cursors.len() > 1 || singles <= MOST_SINGLES {
            let witnesses = cursors.iter().take(WITNESSES).map(|&cursor| sequels_of(cursor, word)).collect();
            candidates.push(Candidate { place, count: cursors.len(), witnesses });
        }
    }
    let exact = crowds(&candidates);
    candidates.iter_mut().for_each(|candidate| candidate.add_loose_sequels(words, &exact));

    let least_count = |next: Next, counts: &mut [usize]| {
        let are_all_alike = !is_at_start && counts.len() * 4 >= candidates.len() * 3;
        let most = if are_all_alike { next.most_fixed().min(MOST_FIXED_ALIKE) } else { next.most_fixed() };
        // Where many words are seen once, those seen twice are no different.
        let singles = counts.iter().filter(|&&count| count == 1).count();
        let is_sparse = singles >= 3 && singles * 3 >= counts.len();
        least_fixed_count(counts, most).max(if is_sparse { WELL_SUPPORTED } else { 0 })
    };
    let crowds = crowds(&candidates).into_iter();
    let least: HashMap<_, _> =
        crowds.map(|(sequel, mut counts)| (sequel, least_count(sequel.next, &mut counts))).collect();
    for candidate in candidates.iter().filter(|candidate| candidate.count > 1) {
        let is_in_a_crowd = |sequels: &&Vec<Sequel>| sequels.iter().any(|sequel| candidate.count < least[sequel]);
        let in_a_crowd = candidate.witnesses.iter().filter(is_in_a_crowd);
        are_fixed[candidate.place] = in_a_crowd.count() * 2 < candidate.witnesses.len();
    }
    are_fixed
}
