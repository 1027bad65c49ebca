//! The tree of key prefixes. Only those of the sample are tracked, which bounds its memory.

use hashbrown::HashMap;

use super::patterns::Patterns;
use super::sample::{Example, Sample};
use super::{Prefix, Totals};
use crate::format::encoding::find_any;
use crate::text;

const MOST_TRACKED: usize = 20_000;
const DEEPEST: usize = 6;
const LONGEST: usize = 128;
const MOST_CHILDREN: usize = 100;

/// Stands for every level that looks like an id.
const ANY_ID: &[u8] = b"*";

pub(super) struct Prefixes<'s> {
    separator: u8,
    /// By number. The root is first, and a prefix comes after its parent.
    nodes: Vec<Node<'s>>,
    /// The number of each prefix, by that of its parent and by its last level.
    numbers: HashMap<(u16, &'s [u8]), u16>,
    /// The number of each prefix that has no id in it, which one look finds.
    by_bytes: HashMap<&'s [u8], u16>,
    /// With its separator.
    longest_first_level: usize,
    /// The prefix of each pattern whose keys all have the same.
    by_pattern: Vec<Option<u16>>,
}

struct Node<'s> {
    parent: u16,
    level: &'s [u8],
    has_children: bool,
}

/// Each key is counted once, under the number of its longest prefix that is tracked.
#[derive(Default)]
pub(super) struct PrefixSums(HashMap<u16, Totals>);

/// A number, or a longer word with several digits in it. `v2` and `s3` are names.
#[inline]
fn is_id(level: &[u8]) -> bool {
    let digits = level.iter().filter(|byte| byte.is_ascii_digit()).count();
    digits > 0 && (digits == level.len() || digits >= 3 || level.len() >= 16)
}

/// The levels of a name that a separator follows.
#[inline(always)]
fn levels(name: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut rest = &name[..name.len().min(LONGEST)];
    let next = move || {
        let (level, after) = rest.split_at(find_any(rest, [separator])?);
        rest = &after[1..];
        Some(if is_id(level) { ANY_ID } else { level })
    };
    std::iter::from_fn(next).take(DEEPEST)
}

impl<'s> Prefixes<'s> {
    /// Common and heavy prefixes come early in a sample, so those are the ones that find room.
    pub fn of(sample: &'s Sample, patterns: &Patterns, separator: u8) -> Self {
        let (mut nodes, mut numbers) = (vec![Node { parent: 0, level: &[], has_children: false }], HashMap::new());
        let mut by_bytes = HashMap::new();
        // Where the sample is only a part, a first level that it has only once or twice is too rare to look for in every key.
        let mut uses = HashMap::<_, usize>::new();
        sample
            .examples
            .iter()
            .for_each(|example| *uses.entry(levels(&example.name, separator).next()).or_default() += 1);
        let is_worth_it = |example: &&Example| {
            !sample.is_partial
                || example.bytes >= sample.all_bytes / 10_000
                || uses[&levels(&example.name, separator).next()] > 2
        };
        for example in sample.examples.iter().filter(is_worth_it) {
            if nodes.len() >= MOST_TRACKED {
                break;
            }
            let (mut number, mut end) = (0, Some(0));
            for level in levels(&example.name, separator) {
                let parent = number;
                end = end.filter(|_| level != ANY_ID).map(|end| end + level.len() + 1);
                number = *numbers.entry((parent, level)).or_insert_with(|| {
                    nodes[usize::from(parent)].has_children = true;
                    nodes.push(Node { parent, level, has_children: false });
                    by_bytes.extend(end.map(|end| (&example.name[..end], nodes.len() as u16 - 1)));
                    nodes.len() as u16 - 1
                });
            }
        }
        let first_levels = nodes.iter().skip(1).filter(|node| node.parent == 0);
        let length = |node: &Node| if node.level == ANY_ID { LONGEST } else { node.level.len() + 1 };
        let longest_first_level = first_levels.map(length).max().unwrap_or(0);
        let prefixes = Self { separator, nodes, numbers, by_bytes, longest_first_level, by_pattern: Vec::new() };
        let of_pattern = |pattern| Some(prefixes.look_up(&patterns.stand_in(pattern, separator)?));
        Self { by_pattern: (0..patterns.count()).map(of_pattern).collect(), ..prefixes }
    }

    #[inline(always)]
    pub fn find(&self, name: &[u8], pattern: usize) -> u16 {
        let may_have_one = || find_any(&name[..name.len().min(self.longest_first_level)], [self.separator]).is_some();
        self.by_pattern[pattern].unwrap_or_else(|| if may_have_one() { self.look_up(name) } else { 0 })
    }

    #[inline(never)]
    fn look_up(&self, name: &[u8]) -> u16 {
        let Some(last) = memchr::memrchr(self.separator, name) else { return 0 };
        if let Some(&number) = self.by_bytes.get(&name[..=last]) {
            return number;
        }
        let (mut number, mut levels) = (0, levels(name, self.separator));
        while self.nodes[number as usize].has_children
            && let Some(level) = levels.next()
            && let Some(&child) = self.numbers.get(&(number, level))
        {
            number = child;
        }
        number
    }

    pub fn tree(&self, sums: &PrefixSums) -> Prefix {
        let mut prefixes = vec![Prefix { totals: sums.of(0), ..Prefix::default() }];
        for (number, node) in (0..).zip(&self.nodes).skip(1) {
            let own = text::escape(&[node.level, &[self.separator]].concat());
            let prefix = prefixes[node.parent as usize].prefix.clone() + &own;
            prefixes.push(Prefix { prefix, totals: sums.of(number), children: Vec::new() });
        }
        while let Some(mut prefix) = prefixes.pop() {
            prefix.children.sort_by(|a, b| (b.totals.memory_bytes, &a.prefix).cmp(&(a.totals.memory_bytes, &b.prefix)));
            prefix.children.truncate(MOST_CHILDREN);
            let parent = self.nodes[prefixes.len()].parent as usize;
            let Some(parent) = prefixes.get_mut(parent) else { return prefix };
            parent.totals += prefix.totals;
            parent.children.extend((prefix.totals.keys > 0).then_some(prefix));
        }
        Prefix::default()
    }
}

impl PrefixSums {
    pub fn add(&mut self, prefix: u16, totals: Totals) {
        *self.0.entry(prefix).or_default() += totals;
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(prefix, totals)| self.add(prefix, totals));
    }

    fn of(&self, prefix: u16) -> Totals {
        self.0.get(&prefix).copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::DataType;
    use crate::stats::sample::Sampler;

    #[test]
    fn unique_prefixes_stay_bounded_and_nothing_is_uncounted() {
        let letters = |n: u16| n.to_string().bytes().map(|digit| char::from(digit + 49)).collect::<String>();
        let names = (0..50_000).flat_map(|n| [format!("cache:{}:x", letters(n)), format!("user:{n}:name")]);
        let mut sampler = Sampler::default();
        names.clone().for_each(|name| {
            sampler.offer(xxhash_rust::xxh3::xxh3_64(name.as_bytes()), name.as_bytes(), DataType::String, 1)
        });
        let sample = sampler.finish();
        let patterns = Patterns::of(&sample);
        let (prefixes, mut sums) = (Prefixes::of(&sample, &patterns, b':'), PrefixSums::default());
        assert!(prefixes.nodes.len() <= MOST_TRACKED + DEEPEST);
        let key = Totals { keys: 1, memory_bytes: 1, ..Totals::default() };
        names.for_each(|name| sums.add(prefixes.find(name.as_bytes(), patterns.find(name.as_bytes())), key));
        let tree = prefixes.tree(&sums);
        let top: Vec<_> = tree.children.iter().map(|child| (child.prefix.as_str(), child.totals.keys)).collect();
        assert_eq!(top, [("cache:", 50_000), ("user:", 50_000)]);
        assert_eq!(tree.children[1].children[0].prefix, "user:*:");
    }
}
