//! The families of keys, found from their names alone. `docs/patterns.md` gives the reasons.
//!
//! The patterns are learnt from a sample before any key is counted. So a key's pattern is known as soon as the key is
//! seen, and does not depend on the keys before it or on the number of threads.

mod bytes;
mod chance;
mod crowd;
mod extent;
mod matcher;
mod recognise;
mod split;
mod stems;
mod thinning;
mod token;
mod variable;

use std::cmp::Reverse;

use self::matcher::Matcher;
use self::split::{Family, Splitter};
use self::variable::{Part, Variable};
use super::sample::{Example, LONGEST_NAME, Sample};

/// The name of the row for the keys that have no pattern.
pub(super) const OTHER: &str = "(other)";

const MOST_PATTERNS: usize = 1000;
/// Keys that are like no other get a row each if they are among this many heaviest.
const MOST_LONE_KEYS: usize = 100;
/// A pattern such as `<word>:<word>` only explains something if it has at least this many names.
const LEAST_WITHOUT_FIXED_PART: usize = 50;

pub(super) struct Patterns {
    matcher: Matcher,
    /// Each name is safe to print, and differs from the others. The first is [`OTHER`].
    parts_by_name: indexmap::IndexMap<String, Vec<Part>>,
}

impl Patterns {
    pub fn of(sample: &Sample) -> Self {
        let mut families = without_chance(Splitter::families_of(&thinning::thinned(sample)));
        families.retain(|family| {
            family.fixed_bytes(1) > 0
                || family.members.len() >= LEAST_WITHOUT_FIXED_PART
                || !family.variables().any(Variable::is_open)
        });
        let bytes = |family: &Family| family.members.iter().map(|member| member.example.bytes).sum::<u64>();
        families.sort_by_cached_key(|family| Reverse(bytes(family)));
        families.truncate(MOST_PATTERNS);

        let mut patterns = Self {
            matcher: Matcher::default(),
            parts_by_name: [(OTHER.to_owned(), vec![Part::Variable(Variable::Any)])].into(),
        };
        families.iter().for_each(|family| patterns.add(&family.parts));
        for example in patterns.lone_keys(sample, &families) {
            patterns.add(&[Part::Fixed(example.name.to_vec())]);
        }
        patterns.matcher.straighten();
        patterns
    }

    fn add(&mut self, parts: &[Part]) {
        let row = self.parts_by_name.entry(parts.iter().map(Part::to_string).collect());
        let number = row.index();
        // A key can be called `user:<number>` or `(other)`. It then shares a row whose names have nothing in common.
        row.and_modify(|known| *known = vec![Part::Variable(Variable::Any)]).or_insert_with(|| parts.to_vec());
        self.matcher.add(parts, number);
    }

    /// The keys that matter by themselves: those without a pattern, and a heavy one among a few such as `queue:<word>`.
    fn lone_keys<'s>(&self, sample: &'s Sample, families: &[Family<'s>]) -> Vec<&'s Example> {
        let has_share = |example: &Example, one_in: u64| example.bytes >= sample.all_bytes / one_in;
        let mut lone: Vec<_> = sample
            .examples
            .iter()
            .filter(|example| has_share(example, 2000) && self.find(&example.name) == 0)
            .collect();
        let is_a_few_words = |family: &&Family| {
            let ends_open =
                matches!(family.parts.last(), Some(Part::Variable(last)) if last.is_open() && !last.is_random());
            ends_open && family.members.len() < LEAST_WITHOUT_FIXED_PART
        };
        let among_a_few = families.iter().filter(is_a_few_words).flat_map(|family| &family.members);
        lone.extend(among_a_few.map(|member| member.example).filter(|example| has_share(example, 20)));
        lone.sort_by_key(|example| Reverse(example.bytes));
        lone.truncate(MOST_LONE_KEYS);
        lone
    }

    /// The number of the pattern that a key has.
    #[inline(always)]
    pub fn find(&self, name: &[u8]) -> usize {
        self.matcher.find(&name[..name.len().min(LONGEST_NAME)]).unwrap_or(0)
    }

    pub fn name(&self, number: usize) -> &str {
        self.parts_by_name.get_index(number).map_or(OTHER, |(name, _)| name)
    }

    /// A name that has the same levels before each `separator` as all names of a pattern, with ids taken as alike.
    pub fn stand_in(&self, number: usize, separator: u8) -> Option<Vec<u8>> {
        let (parts, mut name) = (&self.parts_by_name[number], Vec::new());
        let has_separator = |part: &Part| matches!(part, Part::Fixed(bytes) if bytes.contains(&separator));
        for (at, part) in parts.iter().enumerate() {
            let is_whole_level = || {
                name.last().is_none_or(|&last| last == separator)
                    && matches!(&parts[at + 1], Part::Fixed(bytes) if bytes[0] == separator)
            };
            match part {
                Part::Fixed(bytes) => name.extend(bytes),
                Part::Variable(variable) if variable.may_hold(separator) => return None,
                Part::Variable(_) if !parts[at..].iter().any(has_separator) => {}
                Part::Variable(Variable::Uuid | Variable::Hex(16..)) => name.extend(b"000"),
                Part::Variable(Variable::Number) if is_whole_level() => name.push(b'0'),
                Part::Variable(_) => return None,
            }
        }
        Some(name)
    }

    pub fn count(&self) -> usize {
        self.parts_by_name.len()
    }
}

fn without_chance(families: Vec<Family>) -> Vec<Family> {
    /// So many of a family's names must fit the larger one.
    const WITNESSES: usize = 16;
    let mut by_parts = indexmap::IndexMap::<_, Vec<_>>::new();
    families.into_iter().for_each(|family| by_parts.entry(family.parts).or_default().extend(family.members));
    let mut families: Vec<_> = by_parts.into_iter().map(|(parts, members)| Family { parts, members }).collect();
    families.sort_by_key(|family| Reverse(family.members.len()));
    let (mut kept, mut matcher) = (Vec::<Family>::new(), Matcher::default());
    for family in families {
        let is_chance = family.members.iter().take(WITNESSES).all(|member| {
            matcher.find(&member.example.name).is_some_and(|larger| family.is_chance_within(&kept[larger]))
        });
        if !is_chance {
            matcher.add(&family.parts, kept.len());
            kept.push(family);
        }
    }
    kept
}
