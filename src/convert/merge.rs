//! Settling the libraries and aux data that several inputs have.

use std::borrow::Cow;

use super::OnConflict;
use super::census::Census;
use super::selection::Selection;
use super::winners::conflict;
use crate::Finding;
use crate::format::lua::JudgedLibrary;
use crate::format::modules::{ModuleData, catalog};
use crate::keys::Keys;
use crate::read::catalog::ModuleAux;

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
