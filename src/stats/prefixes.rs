//! The tree of key prefixes, in bounded memory.

use std::collections::BTreeMap;

use super::{Prefix, Totals};
use crate::text;

/// When there are more prefixes than this, the lighter half is counted under shorter ones.
const MOST_TRACKED: usize = 20_000;
const DEEPEST: usize = 6;
const LONGEST: usize = 128;
const MOST_CHILDREN: usize = 100;

/// Each key is counted once, under its longest prefix that is tracked.
#[derive(Default)]
pub(super) struct Prefixes {
    totals: hashbrown::HashMap<Vec<u8>, Totals>,
    folded: Vec<u8>,
}

/// A number, or a longer word with several digits in it. `v2` and `s3` are names.
fn is_id(level: &[u8]) -> bool {
    let digits = level.iter().filter(|byte| byte.is_ascii_digit()).count();
    digits > 0 && (digits == level.len() || digits >= 3 || level.len() >= 16)
}

/// Up to and with the last separator.
#[inline]
fn prefix_of(name: &[u8], separator: u8) -> &[u8] {
    &name[..memchr::memrchr(separator, name).map_or(0, |at| at + 1)]
}

impl Prefixes {
    #[inline]
    pub fn add(&mut self, name: &[u8], separator: u8, key: Totals) {
        let prefix = prefix_of(&name[..name.len().min(LONGEST)], separator);
        if let Some(totals) = self.totals.get_mut(prefix) {
            *totals += key;
            return;
        }
        self.folded.clear();
        for level in prefix.split_inclusive(|&byte| byte == separator).take(DEEPEST) {
            if is_id(&level[..level.len() - 1]) {
                self.folded.extend([b'*', separator])
            } else {
                self.folded.extend(level)
            }
        }
        *self.totals.entry_ref(&self.folded[..]).or_default() += key;
    }

    pub fn merge(&mut self, other: Self, separator: u8) {
        other.totals.into_iter().for_each(|(prefix, totals)| *self.totals.entry(prefix).or_default() += totals);
        while self.totals.len() > MOST_TRACKED {
            // The order is total, so that what is kept does not depend on the table's random one.
            let mut all: Vec<_> = self.totals.drain().collect();
            all.select_nth_unstable_by(MOST_TRACKED / 2, |a, b| {
                (b.1.memory_bytes, &a.0).cmp(&(a.1.memory_bytes, &b.0))
            });
            for (rank, (mut prefix, totals)) in all.into_iter().enumerate() {
                if rank >= MOST_TRACKED / 2 {
                    prefix.pop();
                    prefix.truncate(prefix_of(&prefix, separator).len());
                }
                *self.totals.entry(prefix).or_default() += totals;
            }
        }
    }

    pub fn tree(&self, separator: u8) -> Prefix {
        fn grow(prefix: &[u8], members: Vec<(&[u8], Totals)>, separator: u8) -> Prefix {
            let (mut totals, mut branches) = (Totals::default(), BTreeMap::<_, Vec<_>>::new());
            for (member, more) in members {
                totals += more;
                if let Some(end) = memchr::memchr(separator, &member[prefix.len()..]) {
                    branches.entry(&member[..=prefix.len() + end]).or_default().push((member, more));
                }
            }
            let mut children: Vec<_> =
                branches.into_iter().map(|(prefix, members)| grow(prefix, members, separator)).collect();
            children.sort_by_key(|child| std::cmp::Reverse(child.totals.memory_bytes));
            children.truncate(MOST_CHILDREN);
            Prefix { prefix: text::escape(prefix), totals, children }
        }
        grow(&[], self.totals.iter().map(|(prefix, totals)| (&prefix[..], *totals)).collect(), separator)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unique_prefixes_stay_bounded_and_nothing_is_uncounted() {
        let (mut all, key) = (Prefixes::default(), Totals { keys: 1, memory_bytes: 1, ..Totals::default() });
        for batch in 0..50 {
            let mut prefixes = Prefixes::default();
            for n in batch * 1000..(batch + 1) * 1000 {
                let letters: String = format!("{n}").bytes().map(|digit| char::from(digit + 49)).collect();
                prefixes.add(format!("cache:{letters}:x").as_bytes(), b':', key);
                prefixes.add(format!("user:{n}:name").as_bytes(), b':', key);
            }
            all.merge(prefixes, b':');
            assert!(all.totals.len() <= MOST_TRACKED);
        }
        let tree = all.tree(b':');
        let top: Vec<_> = tree.children.iter().map(|child| (child.prefix.as_str(), child.totals.keys)).collect();
        assert_eq!(top, [("cache:", 50_000), ("user:", 50_000)]);
        assert_eq!(tree.children[1].children[0].prefix, "user:*:");
    }
}
