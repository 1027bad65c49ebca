//! The second pass, which holds the suspect keys against each other by name.

use std::collections::BTreeSet;

use super::buckets::Suspects;
use super::digest::{Digester, Name, Summary};
use super::{Change, Difference, Values};
use crate::keys::{Deliver, HugeKey, Key, Result, Sink};

/// Lists the suspects among the keys.
pub(super) struct Lister<'s> {
    pub digester: Digester,
    pub suspects: &'s Suspects,
}

impl Sink for Lister<'_> {
    type Batch = Vec<(Name, Summary)>;

    fn start_batch(&self) -> Self::Batch {
        Vec::new()
    }

    #[inline(never)]
    fn key(&self, batch: &mut Self::Batch, key: &Key) -> Result<()> {
        if self.suspects.include(key) {
            batch.push((Name::of(key), self.digester.of_key(key)?));
        }
        Ok(())
    }

    /// The first pass has listed it.
    fn huge_key(&self, _: &HugeKey, _: Deliver<Self::Batch>) -> Result<()> {
        Ok(())
    }
}

/// A library can be in a file twice. The later ones are numbered, so that each is compared with its like.
pub(super) fn numbered(extras: &[(String, Summary)]) -> Vec<(Name, Summary)> {
    let mut uses = std::collections::HashMap::new();
    let mut named = Vec::new();
    for (name, summary) in extras {
        let uses = *uses.entry(name).and_modify(|uses| *uses += 1).or_insert(1);
        let name = if uses == 1 { name.clone() } else { format!("{name} ({uses})") };
        named.push((Name { db: None, key: name.into_bytes() }, *summary));
    }
    named
}

/// Takes all that is listed of the first input, and then all of the second.
#[derive(Default)]
pub(super) struct Comparison {
    unmatched: hashbrown::HashMap<Name, Summary>,
    differences: Vec<Difference>,
}

fn difference(
    Name { db, key }: Name,
    summary: &Summary,
    change: Change,
    aspects: BTreeSet<&'static str>,
) -> Difference {
    Difference { change, db, key, data_type: summary.data_type, aspects, values: Values::default(), fields: Vec::new() }
}

impl Comparison {
    pub fn add_old(&mut self, listed: Vec<(Name, Summary)>) {
        self.unmatched.extend(listed);
    }

    pub fn add_new(&mut self, listed: Vec<(Name, Summary)>) {
        for (name, new) in listed {
            match self.unmatched.remove(&name) {
                None => self.differences.push(difference(name, &new, Change::Added, BTreeSet::new())),
                Some(old) if old == new => {}
                Some(old) => self.differences.push(difference(name, &new, Change::Changed, old.aspects_unlike(&new))),
            }
        }
    }

    /// In the order of db and key.
    pub fn into_differences(self) -> Vec<Difference> {
        let Self { unmatched, mut differences } = self;
        for (name, old) in unmatched {
            differences.push(difference(name, &old, Change::Removed, BTreeSet::new()));
        }
        differences.sort_unstable_by(|a, b| (a.db, &a.key).cmp(&(b.db, &b.key)));
        differences
    }
}
