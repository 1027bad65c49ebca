//! Which keys go into the output.

use super::census::Census;
use super::{Droppable, Options, Winners};
use crate::format::modules::{ModuleData, ModuleSet, OwnedModuleData, catalog, json, without_json_indexes};
use crate::format::rdb::Attributes;
use crate::format::rdb::module::ModuleId;
use crate::keys::Key;
use crate::{Config, DataType};

/// Why a key that the filter has passed is left out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Exclusion {
    Expired,
    Dropped(Droppable),
    DroppedModule(ModuleId),
    LostConflict,
}

pub(super) struct Selection<'o> {
    options: &'o Options,
    passes_all: bool,
    /// How many dbs the server has.
    databases: u64,
    pub dropped_modules: ModuleSet,
    pub winners: Winners,
}

impl<'o> Selection<'o> {
    pub fn new(options: &'o Options, config: &Config) -> Self {
        let passes_all =
            options.expired_before().is_none() && options.drop.is_empty() && options.drop_modules.is_empty();
        let has_one_db = config.is_cluster && options.target.is_some_and(|target| !target.has_cluster_databases());
        let configured = if has_one_db { 1 } else { config.databases() };
        let databases = options.live.map_or(configured, |live| live.databases);
        Self { options, passes_all, databases, dropped_modules: options.dropped_modules(), winners: Winners::default() }
    }

    pub fn drops(&self, what: Droppable) -> bool {
        self.options.drop.contains(&what)
    }

    /// `input` is the number of the input that the key is from.
    #[inline(always)]
    pub fn exclusion(&self, input: usize, key: &Key) -> Option<Exclusion> {
        if self.passes_all && self.winners.is_empty() { None } else { self.find_exclusion(input, key) }
    }

    fn find_exclusion(&self, input: usize, key: &Key) -> Option<Exclusion> {
        if key.expires_at().is_some_and(|time| Some(time) < self.options.expired_before()) {
            Some(Exclusion::Expired)
        } else if key.db() >= self.databases && self.drops(Droppable::ExtraDbs) {
            Some(Exclusion::Dropped(Droppable::ExtraDbs))
        } else if let Some(module) = self.dropped_module_of(key) {
            Some(Exclusion::DroppedModule(module))
        } else if let Some(what) = Droppable::of_type(key.data_type()).filter(|&what| self.drops(what)) {
            Some(Exclusion::Dropped(what))
        } else {
            self.winners.has_lost(input, key).then_some(Exclusion::LostConflict)
        }
    }

    fn dropped_module_of(&self, key: &Key) -> Option<ModuleId> {
        let may_be_dropped = key.data_type() == DataType::Module && self.dropped_modules.has_keys();
        let data = may_be_dropped.then(|| key.value().module())?.ok()??;
        self.dropped_modules.has_type(&data.type_name()).then_some(data.id.without_version())
    }

    /// An empty record only stays for a module whose keys do, since it may tell that module when loading begins or ends.
    /// RediSearch is known to need none.
    pub fn keeps_aux(&self, aux: ModuleData, census: &Census) -> bool {
        let trimmed = self.trimmed_aux(aux);
        let aux = trimmed.as_ref().map_or(aux, |(rest, _)| rest.borrowed());
        let name = aux.type_name();
        let is_of_its_module =
            |key: String| key == name || catalog::defining(&name).any(|module| module.has_type(&key));
        let has_keys = || !catalog::SEARCH.has_type(&name) && census.module_types().any(is_of_its_module);
        !self.dropped_modules.has_aux_of(&name) && (!aux.is_empty_aux() || has_keys())
    }

    /// What is left of an aux record that loses indexes along with their documents, and how many it loses.
    pub fn trimmed_aux(&self, aux: ModuleData) -> Option<(OwnedModuleData, u64)> {
        let is_trimmed =
            self.dropped_modules.has_type(json::TYPE_NAME) && !self.dropped_modules.has_aux_of(&aux.type_name());
        is_trimmed.then(|| without_json_indexes(aux)).flatten()
    }

    /// The attributes to write, if the key is written.
    #[inline(always)]
    pub fn admit<'k>(&self, input: usize, key: &Key<'k>) -> Option<Attributes<'k>> {
        let meta =
            if key.attributes.meta.is_empty() || self.drops(Droppable::Modules) { &[] } else { key.attributes.meta };
        self.exclusion(input, key).is_none().then_some(Attributes { meta, ..key.attributes })
    }
}
