//! What a replay knows of the modules that a log was written with.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::context::{NotRun, Outcome};
use super::writers::Writers;
use crate::format::modules::catalog::{self, Module};
use crate::format::modules::{ModuleSet, ModuleVerb, bloom, cuckoo, json, time_series};
use crate::format::server::Family;
use crate::read::inspect::Inspection;
use crate::{Config, Server};

/// The modules whose settings decide what a new key is like.
const TUNABLE: [&Module; 2] = [catalog::REDIS_BLOOM, catalog::TIME_SERIES];

/// For each type, the first version of the releases whose commands rdbtool follows.
const OLDEST_FOLDED: [(&str, u64); 4] = [
    (json::TYPE_NAME, json::AS_TEXT),
    (bloom::TYPE_NAME, bloom::VERSION),
    (cuckoo::TYPE_NAME, cuckoo::VERSION),
    (time_series::TYPE_NAME, time_series::PLAIN_VERSION),
];

#[derive(Default)]
pub(super) struct ModuleRules {
    /// Their commands are passed over.
    pub dropped: ModuleSet,
    /// Whether JSON commands are known to be RedisJSON's, and not perhaps valkey-json's.
    pub is_redis_json: bool,
    /// The types that the base has in a version of an early release.
    outdated: Vec<&'static str>,
    /// Which of [`TUNABLE`] the configuration has settings for, if there is one.
    tuned: Option<[bool; TUNABLE.len()]>,
    has_assumed_defaults: [AtomicBool; TUNABLE.len()],
}

impl ModuleRules {
    pub const OUTDATED: &str = "belongs to an early release of a module, whose keys rdbtool does not write";

    pub fn of(inspection: &Inspection, writers: &Writers, likely_server: Option<Server>, dropped: &ModuleSet) -> Self {
        let config = inspection.input.config();
        let loads = |module| config.is_some_and(|config: &Config| config.modules.has(module));
        let mut commands = inspection.logs().flat_map(|(_, _, log)| log.unknown.keys());
        let is_redis = |server: &Server| server.family == Family::Redis;
        let has_no_valkey = writers.servers().iter().all(is_redis)
            || likely_server.is_some_and(|server| is_redis(&server) && writers.servers().contains(&server));
        let in_base = inspection.files.first().and_then(|base| base.rdb.as_ref()).map(|rdb| &rdb.modules);
        let is_outdated = |(name, version): &(&str, u64)| {
            in_base.and_then(|modules| modules.get(*name)).is_some_and(|each| each.oldest_version < *version)
        };
        Self {
            dropped: dropped.clone(),
            is_redis_json: loads(catalog::REDIS_JSON)
                || commands.any(|name| catalog::is_only_in_redis_json(name.as_bytes()))
                || has_no_valkey && !loads(catalog::VALKEY_JSON),
            outdated: OLDEST_FOLDED.into_iter().filter(is_outdated).map(|(name, _)| name).collect(),
            tuned: config.map(|config| TUNABLE.map(|module| config.modules.is_tuned(module))),
            has_assumed_defaults: Default::default(),
        }
    }

    pub fn is_outdated(&self, type_name: &str) -> bool {
        self.outdated.contains(&type_name)
    }

    /// What becomes of a command that is not a server's own. It is `None` if that is passed over.
    pub fn verb_of(&self, command: &[u8]) -> Result<Option<ModuleVerb>, &'static str> {
        match ModuleVerb::named(command) {
            _ if !self.dropped.is_empty() && self.dropped.has_command(command) => Ok(None),
            Some(verb) if self.is_outdated(verb.type_name()) => Err(Self::OUTDATED),
            Some(verb) => Ok(Some(verb)),
            None => Err(catalog::why_declined(command).unwrap_or(NotRun::IS_UNKNOWN)),
        }
    }

    /// Whether `module` is known to have its default settings.
    pub fn has_defaults(&self, module: &Module) -> bool {
        self.tuned.is_some_and(|tuned| !TUNABLE.iter().zip(tuned).any(|(own, is_tuned)| *own == module && is_tuned))
    }

    /// For a command whose result depends on the settings of `module`.
    pub fn rely_on_defaults(&self, module: &Module) -> Outcome {
        if self.tuned.is_some() && !self.has_defaults(module) {
            return Err(NotRun::Unevaluable("depends on settings that the configuration gives its module"));
        }
        for (_, has_assumed) in TUNABLE.iter().zip(&self.has_assumed_defaults).filter(|(own, _)| **own == module) {
            has_assumed.store(self.tuned.is_none(), Relaxed);
        }
        Ok(())
    }

    /// The modules whose defaults have been relied on without a configuration, since the last call.
    pub fn take_assumed_defaults(&self) -> Vec<&'static Module> {
        let assumed = TUNABLE.into_iter().zip(&self.has_assumed_defaults).filter(|(_, flag)| flag.swap(false, Relaxed));
        assumed.map(|(module, _)| module).collect()
    }
}
