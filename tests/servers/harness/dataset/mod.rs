//! What a server or a dump holds, whatever its encoding and order.
//!
//! Each key is a set of [`Fact`]s, so that a difference names the very field, entry or consumer. `DEBUG DIGEST` would
//! not do: it leaves out several of them, and cannot say where two servers differ.

mod fact;
mod from_dump;
mod from_server;

use std::collections::{BTreeMap, BTreeSet};

pub use fact::Fact;
use fact::Facts;
pub use from_dump::json_bytes;

use super::resp::Bytes;

const DIFFERENCES_SHOWN: usize = 12;

#[derive(Clone, Debug, Default)]
pub struct Dataset(BTreeMap<Subject, Facts>);

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Subject {
    Key { db: u64, name: Bytes },
    Function { code: Bytes },
}

impl Dataset {
    /// The types of the keys, and `function` if there is one.
    pub fn types(&self) -> BTreeSet<&str> {
        self.0.values().filter_map(|facts| facts.get(&Fact::Type)).collect()
    }

    /// All that some servers hold between them.
    pub fn union(parts: impl IntoIterator<Item = Self>) -> Self {
        Self(parts.into_iter().flat_map(|part| part.0).collect())
    }

    /// Only the keys and functions that `other` has too.
    pub fn within(mut self, other: &Self) -> Self {
        self.0.retain(|subject, _| other.0.contains_key(subject));
        self
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Leaves facts out, such as those that depend on the clock.
    pub fn without(self, unwanted: impl Fn(&Fact) -> bool) -> Self {
        self.without_values(|fact, _| unwanted(fact))
    }

    /// Leaves out keys, and functions, by the name of their type.
    pub fn without_types(mut self, unwanted: impl Fn(&str) -> bool) -> Self {
        self.0.retain(|_, facts| !facts.get(&Fact::Type).is_some_and(&unwanted));
        self
    }

    pub fn without_values(mut self, unwanted: impl Fn(&Fact, &str) -> bool) -> Self {
        self.0.values_mut().for_each(|facts| facts.remove_if(&unwanted));
        self
    }

    /// Lowers each group's count of entries read to the number that were ever added.
    pub fn cap_entries_read(&mut self) {
        self.0.values_mut().for_each(Facts::cap_entries_read);
    }

    /// The commands that take a server from [`Self::cap_entries_read`] back to this.
    pub fn commands_to_uncap_entries_read(&self) -> Vec<Vec<Bytes>> {
        let words = |text: String| Vec::from_iter(text.split(' ').map(|word| Bytes(word.into())));
        let mut commands = Vec::new();
        for (subject, facts) in &self.0 {
            let Subject::Key { db, name } = subject else { continue };
            for (group, read, added) in facts.groups_that_read_too_much() {
                let last_id = facts.get(&Fact::LastId).unwrap();
                let group_id = facts.get(&Fact::GroupLastId { group: group.clone() }).unwrap();
                let set_added = |count| {
                    [words("XSETID".into()), vec![name.clone()], words(format!("{last_id} ENTRIESADDED {count}"))]
                        .concat()
                };
                let names = vec![name.clone(), group];
                let set_read = [words("XGROUP SETID".into()), names, words(format!("{group_id} ENTRIESREAD {read}"))];
                commands.extend([words(format!("SELECT {db}")), set_added(read), set_read.concat(), set_added(added)]);
            }
        }
        commands
    }

    pub fn has(&self, wanted: impl Fn(&Fact) -> bool) -> bool {
        self.0.values().flat_map(Facts::names).any(wanted)
    }

    /// Compares by value. The error lists the first few differences, a line each.
    pub fn compare(&self, expected: &Self) -> Result<(), String> {
        let mut lines = Vec::new();
        for subject in self.0.keys().chain(expected.0.keys()).collect::<BTreeSet<_>>() {
            let differences = match (self.0.get(subject), expected.0.get(subject)) {
                (Some(found), Some(expected)) => found.differences(expected),
                (Some(_), None) => vec!["is not expected".to_owned()],
                (None, _) => vec!["is missing".to_owned()],
            };
            lines.extend(differences.iter().map(|difference| format!("  {subject:?} {difference}")));
        }
        if lines.is_empty() {
            return Ok(());
        }
        Err(format!("{} differences:\n{}", lines.len(), lines[..lines.len().min(DIFFERENCES_SHOWN)].join("\n")))
    }

    fn add(&mut self, subject: Subject, facts: Facts) {
        assert!(!self.0.contains_key(&subject), "{subject:?} appears twice");
        self.0.insert(subject, facts);
    }

    fn add_function(&mut self, code: Bytes) {
        self.add(Subject::Function { code }, Facts::of_type("function"));
    }
}
