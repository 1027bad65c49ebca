//! Leaving out the names that can teach nothing more, so that learning stays a small part of a run.
//!
//! Most of a sample belongs to a few large families, which a small part of it shows just as well.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::matcher::Matcher;
use super::split::{Family, Splitter};
use super::variable::{Part, Variable};
use super::without_chance;
use crate::stats::sample::{Example, Sample};

/// The large families are learnt from this many names, which all stay.
const FIRST_PART: usize = 4000;
/// A family with this many of those is large.
const LARGE: usize = 800;
/// The names of a family that hides among random ones begin or end with this many bytes in common.
const EDGE: usize = 4;
/// Edges that share a counter only keep some more names in.
const COUNTER_BITS: u32 = 18;

/// The counters for the first and the last bytes of a name, within the fixed parts that its family begins and ends with.
fn edges(name: &[u8], family: &Family) -> [usize; 2] {
    let fixed = |part: Option<&Part>| if let Some(Part::Fixed(bytes)) = part { bytes.len() } else { 0 };
    let middle = name.get(fixed(family.parts.first())..name.len() - fixed(family.parts.last())).unwrap_or_default();
    let counter = |edge: &[u8], seed| (xxh3_64_with_seed(edge, seed) >> (64 - COUNTER_BITS)) as usize;
    [counter(&middle[..middle.len().min(EDGE)], 0), counter(&middle[middle.len().saturating_sub(EDGE)..], 1)]
}

pub(super) fn thinned(sample: &Sample) -> Vec<&Example> {
    if !sample.is_partial || sample.examples.len() <= FIRST_PART {
        return sample.examples.iter().collect();
    }
    let (first, later) = sample.examples.split_at(FIRST_PART);
    let mut kept = Vec::from_iter(first);
    let mut large = without_chance(Splitter::families_of(&kept));
    // Words need numbers to tell them from values.
    let is_of_words = |variable: Variable| variable.is_open() && !variable.is_random();
    large.retain(|family| family.members.len() >= LARGE && !family.variables().any(is_of_words));
    let mut matcher = Matcher::default();
    large.iter().enumerate().for_each(|(number, family)| matcher.add(&family.parts, number));
    matcher.straighten();

    let (mut doubtful, mut uses) = (Vec::new(), vec![0u16; 1 << COUNTER_BITS]);
    for example in later {
        match matcher.find(&example.name).map(|number| &large[number]) {
            None => kept.push(example),
            Some(family)
                if family.variables().any(|variable| variable.is_open() || matches!(variable, Variable::Token(_))) =>
            {
                let edges = edges(&example.name, family);
                edges.iter().for_each(|&edge| uses[edge] = uses[edge].saturating_add(1));
                doubtful.push((example, edges));
            }
            Some(_) => {}
        }
    }
    let is_shared = |edges: &[usize; 2]| edges.iter().any(|&edge| uses[edge] > 5);
    kept.extend(doubtful.into_iter().filter(|(_, edges)| is_shared(edges)).map(|(example, _)| example));
    kept
}
