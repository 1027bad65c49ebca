//! The order in which keys are built by commands. A rule needs its destination, so the series that have rules come last.

use super::census::{Trait, rules_as_commands};
use super::job::Job;
use super::selection::Selection;
use crate::format::rdb::Attributes;
use crate::keys::{self, Key, Keys};

/// One pass over one input.
#[derive(Clone, Copy)]
pub(crate) struct Turn<'j> {
    pub keys: &'j Keys<'j>,
    selection: &'j Selection<'j>,
    input: usize,
    /// Set if it takes only the keys that have rules, or only those that have none.
    has_rules: Option<bool>,
}

impl<'j> Job<'j> {
    pub fn turns(&self) -> Vec<Turn<'j>> {
        let has_any_rules = self.demand.census.traits.keys().any(|what| matches!(what, Trait::Rules(_)));
        let kinds: &[_] = if has_any_rules { &[Some(false), Some(true)] } else { &[None] };
        let (inputs, selection) = (self.demand.inputs, self.selection);
        let of_kind =
            |&has_rules| inputs.iter().enumerate().map(move |(input, keys)| Turn { keys, selection, input, has_rules });
        kinds.iter().flat_map(of_kind).collect()
    }
}

impl Turn<'_> {
    /// The attributes to write, if the key is written in this turn.
    #[inline]
    pub fn admit<'k>(&self, key: &Key<'k>) -> keys::Result<Option<Attributes<'k>>> {
        let is_due = match self.has_rules {
            Some(has_rules) => rules_as_commands(key)?.is_some() == has_rules,
            None => true,
        };
        Ok(self.selection.admit(self.input, key).filter(|_| is_due))
    }
}
