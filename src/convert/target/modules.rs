//! Which modules an output needs, and what it leaves out of theirs.

use std::collections::{BTreeMap, BTreeSet};

use super::Demand;
use crate::Server;
use crate::convert::census::Trait;
use crate::convert::{Droppable, Dropped, NeededModule};
use crate::format::modules::{ModuleSet, RulesAsCommands, catalog, json, without_json_indexes};
use crate::read::catalog::ModuleAux;
use crate::text::count;

fn by_name(code: &'static str, description: &'static str, counts: impl IntoIterator<Item = (String, u64)>) -> Dropped {
    let mut by_name = BTreeMap::new();
    counts.into_iter().for_each(|(name, count)| *by_name.entry(name).or_default() += count);
    Dropped { code, count: by_name.values().sum(), description, by_name }
}

impl Demand<'_> {
    /// The server that the first input names.
    pub(super) fn writer(&self) -> Option<Server> {
        self.inputs[0].origin.writer.as_ref().map(|(writer, _)| *writer)
    }

    pub fn needed_modules(&self, target: Server) -> Vec<NeededModule> {
        let mut names = BTreeSet::from_iter(self.census.module_types());
        names.extend(self.shared.module_aux().map(|aux| aux.module.name()));
        let has_json_indexes = self.shared.module_aux().any(|aux| without_json_indexes(aux.data()).is_some());
        names.extend(has_json_indexes.then(|| json::TYPE_NAME.to_owned()));
        let writer = self.writer().or(Some(target));
        names.extend(self.tail.unknown.iter().filter_map(|command| catalog::name_for_command(command, writer)));
        names.retain(|name| !catalog::VECTOR_SETS.has_type(name));
        names.into_iter().map(|name| NeededModule { title: catalog::titles(catalog::defining(&name)), name }).collect()
    }

    fn aux_records(&self) -> impl Iterator<Item = &ModuleAux<'_>> {
        self.inputs.iter().flat_map(|keys| &keys.extras().module_aux)
    }

    /// The names of the types of the keys that are left out, each with their number.
    fn dropped_keys(&self) -> impl Iterator<Item = (String, u64)> {
        let stored = self.census.traits.iter().filter_map(|(what, seen)| match what {
            Trait::DroppedModule(id) => Some((id.name(), seen.count)),
            _ => None,
        });
        stored.chain(self.inputs.iter().flat_map(|keys| keys.replay.shed.keys.clone()))
    }

    fn dropped_json_indexes(&self) -> u64 {
        self.aux_records().filter_map(|aux| self.selection.trimmed_aux(aux.data())).map(|(_, count)| count).sum()
    }

    fn dropped_commands(&self) -> impl Iterator<Item = (String, u64)> {
        self.inputs.iter().flat_map(|keys| keys.replay.shed.commands.clone())
    }

    pub(super) fn dropped_of_modules(&self) -> Vec<Dropped> {
        let is_left_out =
            |aux| !self.selection.keeps_aux(aux, self.census) && self.selection.trimmed_aux(aux).is_none();
        let left_out = self.aux_records().filter(|aux| is_left_out(aux.data()));
        let (empty, aux): (Vec<&ModuleAux>, Vec<_>) = left_out.partition(|aux| aux.data().is_empty_aux());
        let once = |aux: &ModuleAux| (aux.module.name(), 1);
        let with_meta = self.census.traits.get(&Trait::Dropped(Droppable::Modules));
        let data = self.dropped_keys().chain(aux.into_iter().map(once));
        let data = data.chain(with_meta.map(|seen| ("key metadata".to_owned(), seen.count)));
        let rules = |code, fate, description| Dropped {
            count: self.census.count(Trait::Rules(fate)),
            ..by_name(code, description, [])
        };
        vec![
            by_name("modules", "modules' keys, aux records and key metadata", data),
            by_name("module-commands", "commands of modules, and any others that are unknown", self.dropped_commands()),
            Dropped {
                count: self.dropped_json_indexes(),
                ..by_name("json-indexes", "search indexes on JSON, which stop a server that has no JSON module", [])
            },
            by_name("empty-module-aux", "modules' aux records that hold nothing", empty.into_iter().map(once)),
            rules(
                "series-buckets",
                RulesAsCommands::Restarted,
                "series' running totals for their rules; those start again from the samples",
            ),
            rules("series-rules", RulesAsCommands::Lost, "series' rules, where commands cannot build the series"),
        ]
    }

    pub(super) fn module_warnings(&self, target: Server) -> Vec<String> {
        let mut warnings = Vec::new();
        let config = self.inputs[0].input.config();
        for needed in self.needed_modules(target) {
            let is_loaded = |module| config.is_some_and(|config| config.modules.has(module));
            let is_there =
                catalog::defining(&needed.name).any(|module| module.shipped.includes(target) || is_loaded(module));
            if self.options.target.is_some() && self.options.live.is_none() && !is_there {
                warnings.push(format!(
                    "{} does not come with {needed}, and does not start on the output without it. --drop module={} leaves that out.",
                    target.title(),
                    needed.name
                ));
            }
        }
        let bad_keys = self.census.traits.get(&Trait::BadModuleData);
        let bad_keys = bad_keys.map(|seen| format!("{} ({})", count(seen.count, "key"), seen.listed()));
        let bad_aux = self.shared.module_aux().filter(|aux| aux.data().validate(0).is_err());
        for what in bad_keys.into_iter().chain(bad_aux.map(|aux| format!("the aux data of `{}`", aux.module.name()))) {
            warnings.push(format!(
                "A module would refuse or misread {what}, which the output has unchanged. `rdbtool check` says why, \
                 and how to leave that out."
            ));
        }
        for module in self.inputs.iter().flat_map(|keys| &keys.replay.assumed_defaults) {
            warnings.push(format!(
                "The log makes keys that depend on the settings of {}, and its defaults were assumed. If the server has \
                 others, name its configuration with --config.",
                module.title
            ));
        }
        let unmatched =
            self.options.drop_modules.iter().filter(|name| !self.has_dropped_any_of(&ModuleSet::named(name)));
        warnings.extend(unmatched.map(|name| format!("--drop module={name} matches nothing in the input.")));
        warnings
    }

    fn has_dropped_any_of(&self, set: &ModuleSet) -> bool {
        self.dropped_keys().any(|(name, _)| set.has_type(&name))
            || self.aux_records().any(|aux| set.has_type(&aux.module.name()))
            || set.has_type(json::TYPE_NAME) && self.dropped_json_indexes() > 0
            || self.dropped_commands().any(|(name, _)| set.has_command(name.as_bytes()))
    }
}
