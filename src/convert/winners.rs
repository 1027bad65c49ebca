//! Settling which of the keys that have one name is written.

use hashbrown::HashMap;

use super::OnConflict;
use crate::format::rdb::repeats::{NameHasher, Partitions};
use crate::keys::{Fold, Key, Keys};
use crate::read::scan::Faults;
use crate::{Changes, Code, Finding, Result, Verdict, text};

const ADVICE: &str = "Choose the winner with --on-conflict first or --on-conflict last.";

/// One of the keys that have the same db and name.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Rival {
    /// The number of its input.
    input: usize,
    lineage: usize,
}

/// By db and name, for the names that several keys may have.
#[derive(Default)]
pub(crate) struct Winners(HashMap<u64, HashMap<Vec<u8>, Rival>>);

/// Whether a key of the input with this number is to be written at all.
type IsWanted<'w> = &'w (dyn Fn(usize, &Key) -> bool + Sync);

pub(super) fn conflict(inputs: &[Keys], what: String, first: usize, second: usize) -> Finding {
    let message = format!("{what} is also in {}", text::path(inputs[first].input.path()));
    Finding::new(Verdict::Incompatible, Code::Conflict, inputs[second].input.path(), message).because(ADVICE)
}

impl Winners {
    /// Under [`OnConflict::Refuse`], the first conflicts become findings.
    pub fn among(
        inputs: &[Keys],
        changes: &Changes,
        is_wanted: IsWanted,
        policy: OnConflict,
        findings: &mut Vec<Finding>,
    ) -> Result<Self> {
        let (hasher, mut winners) = (NameHasher::default(), Self::default());
        if inputs.len() < 2 && !changes.may_join_keys() {
            return Ok(winners);
        }
        let hash = |key: &Key| hasher.hash_in_db(key.db(), key.name());
        let mut hashes = Partitions::default();
        for_each_key(inputs, is_wanted, &|key| Some(hash(key)), &mut |_, hash| hashes.push(hash))?;
        let suspects = hashes.suspects();
        if suspects.is_empty() {
            return Ok(winners);
        }
        let suspect = |key: &Key| suspects.contains(&hash(key)).then(|| (key.db(), key.name().to_vec(), key.lineage));
        for_each_key(inputs, is_wanted, &suspect, &mut |input, (db, name, lineage)| {
            let rival = Rival { input, lineage };
            let winner = winners.0.entry(db).or_default().entry(name.clone()).or_insert(rival);
            match policy {
                OnConflict::Last => *winner = rival,
                OnConflict::Refuse if *winner != rival && findings.len() < Faults::MOST_LISTED => {
                    let mut finding = conflict(inputs, "the key".into(), winner.input, input);
                    if winner.lineage != lineage {
                        finding.message = "two keys end up with one name".into();
                    }
                    findings.push(Finding { db: Some(db), key: Some(name), ..finding });
                }
                _ => {}
            }
        })?;
        Ok(winners)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// `input` is the number of the input that the key is from.
    pub fn has_lost(&self, input: usize, key: &Key) -> bool {
        let winner = self.0.get(&key.db()).and_then(|names| names.get(key.name()));
        winner.is_some_and(|winner| *winner != Rival { input, lineage: key.lineage })
    }
}

/// Passes what `pick` makes of each wanted key to `take`, with the number of its input, in order.
fn for_each_key<T: Send>(
    inputs: &[Keys],
    is_wanted: IsWanted,
    pick: &(dyn Fn(&Key) -> Option<T> + Sync),
    take: &mut (dyn FnMut(usize, T) + Send),
) -> Result<()> {
    for (input, keys) in inputs.iter().enumerate() {
        let gather = Fold::new(|picked: &mut Vec<T>, key: &Key| {
            picked.extend(is_wanted(input, key).then(|| pick(key)).flatten());
            Ok(())
        });
        keys.try_feed(&gather, &mut |picked| {
            picked.into_iter().for_each(|each| take(input, each));
            Ok(())
        })?;
    }
    Ok(())
}
