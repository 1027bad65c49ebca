//! Settling what several inputs have in common.

use std::borrow::Cow;

use super::OnConflict;
use super::census::Census;
use super::selection::{Selection, Winners};
use crate::format::lua::JudgedLibrary;
use crate::format::modules::{ModuleData, catalog};
use crate::format::rdb::repeats::{NameHasher, Partitions};
use crate::keys::{Fold, Key, Keys};
use crate::read::catalog::ModuleAux;
use crate::read::scan::Faults;
use crate::{Code, Finding, Result, Verdict, text};

/// The function libraries and module aux data of all inputs.
#[derive(Default)]
pub(super) struct Shared<'d> {
    pub functions: Vec<&'d JudgedLibrary>,
    /// Each with the payload that takes the place of its own, if one does.
    module_aux: Vec<(ModuleAux<'d>, Option<Vec<u8>>)>,
}

impl Shared<'_> {
    pub fn module_aux(&self) -> impl Iterator<Item = ModuleAux<'_>> {
        self.module_aux
            .iter()
            .map(|(aux, other)| ModuleAux { payload: other.as_deref().unwrap_or(aux.payload), ..*aux })
    }
}

fn conflict(inputs: &[Keys], what: String, first: usize, second: usize) -> Finding {
    let message = format!("{what} is also in {}", text::path(inputs[first].input.path()));
    let finding = Finding::new(Verdict::Incompatible, Code::Conflict, inputs[second].input.path(), message);
    finding.because("Choose the winner with --on-conflict first or --on-conflict last.")
}

/// Passes what `pick` makes of each selected key to `take`, with the number of its input, in order.
fn for_each_key<T: Send>(
    inputs: &[Keys],
    selection: &Selection,
    pick: &(dyn Fn(&Key) -> Option<T> + Sync),
    take: &mut (dyn FnMut(usize, T) + Send),
) -> Result<()> {
    for (input, keys) in inputs.iter().enumerate() {
        let gather = Fold::new(|picked: &mut Vec<T>, key: &Key| {
            picked.extend(selection.admit(input, key).and_then(|_| pick(key)));
            Ok(())
        });
        keys.try_feed(&gather, &mut |picked| {
            picked.into_iter().for_each(|each| take(input, each));
            Ok(())
        })?;
    }
    Ok(())
}

/// Finds the keys that several inputs have. Under [`OnConflict::Refuse`], the first of them become findings.
pub(super) fn keys(
    inputs: &[Keys],
    selection: &Selection,
    policy: OnConflict,
    findings: &mut Vec<Finding>,
) -> Result<Winners> {
    let (hasher, mut winners) = (NameHasher::default(), Winners::new());
    if inputs.len() < 2 {
        return Ok(winners);
    }
    let hash = |key: &Key| hasher.hash_in_db(key.db(), key.name());
    let mut hashes = Partitions::default();
    for_each_key(inputs, selection, &|key| Some(hash(key)), &mut |_, hash| hashes.push(hash))?;
    let suspects = hashes.suspects();
    if suspects.is_empty() {
        return Ok(winners);
    }
    let suspect = |key: &Key| suspects.contains(&hash(key)).then(|| (key.db(), key.name().to_vec()));
    for_each_key(inputs, selection, &suspect, &mut |input, (db, name)| {
        let winner = winners.entry(db).or_default().entry(name.clone()).or_insert(input);
        match policy {
            OnConflict::Last => *winner = input,
            OnConflict::Refuse if *winner != input && findings.len() < Faults::MOST_LISTED => {
                findings.push(Finding {
                    db: Some(db),
                    key: Some(name),
                    ..conflict(inputs, "the key".into(), *winner, input)
                });
            }
            _ => {}
        }
    })?;
    Ok(winners)
}

/// The shards of a cluster all have the same libraries, so only a difference is a conflict.
pub(super) fn shared<'d>(
    inputs: &'d [Keys],
    selection: &Selection,
    census: &Census,
    policy: OnConflict,
    findings: &mut Vec<Finding>,
) -> Shared<'d> {
    let (mut functions, mut module_aux) = (Vec::new(), Vec::new());
    for (input, keys) in inputs.iter().enumerate() {
        for library in &keys.extras().functions {
            let name = format!("library `{}`", library.name().unwrap_or_default());
            functions.push(Candidate { name, input, content: library.code[..].into(), record: library });
        }
        for &aux in keys.extras().module_aux.iter().filter(|aux| selection.keeps_aux(aux.data(), census)) {
            let name = format!("aux record {} of `{}`", aux.when, aux.module.name());
            module_aux.push(Candidate { name, input, content: comparable(aux.data()), record: aux });
        }
    }
    let trim = |aux: ModuleAux<'d>| (aux, selection.trimmed_aux(aux.data()).map(|(rest, _)| rest.payload));
    Shared {
        functions: settle(&functions, inputs, policy, findings),
        module_aux: settle(&module_aux, inputs, policy, findings).into_iter().map(trim).collect(),
    }
}

/// Each shard writes the same search indexes and dictionaries in an order of its own.
fn comparable(aux: ModuleData<'_>) -> Cow<'_, [u8]> {
    let decoded = catalog::SEARCH.has_type(&aux.type_name()).then(|| aux.to_json()).flatten();
    decoded.map_or(aux.payload.into(), |text| text.into_bytes().into())
}

/// Something that is not a key, and that another input may have under the same name.
struct Candidate<'d, Record> {
    name: String,
    input: usize,
    content: Cow<'d, [u8]>,
    record: Record,
}

/// For each name, the records of the input that wins.
fn settle<Record: Copy>(
    candidates: &[Candidate<Record>],
    inputs: &[Keys],
    policy: OnConflict,
    findings: &mut Vec<Finding>,
) -> Vec<Record> {
    let mut winners = hashbrown::HashMap::new();
    for candidate in candidates {
        let winner = winners.entry(&candidate.name).or_insert(candidate);
        match policy {
            _ if winner.input == candidate.input || winner.content == candidate.content => {}
            OnConflict::Last => *winner = candidate,
            OnConflict::Refuse => {
                findings.push(conflict(
                    inputs,
                    format!("a different {}", candidate.name),
                    winner.input,
                    candidate.input,
                ));
            }
            OnConflict::First => {}
        }
    }
    candidates.iter().filter(|each| winners[&each.name].input == each.input).map(|each| each.record).collect()
}
