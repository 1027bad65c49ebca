//! The modules that a configuration loads.

use super::syntax::Directive;
use crate::format::modules::catalog::{self, Module};

#[derive(Clone, Debug, Default)]
pub(crate) struct LoadedModules {
    known: Vec<&'static Module>,
    /// Whether a file's name does not tell which module it holds.
    pub has_unknown: bool,
    /// Those that are given settings for the keys that they make.
    tuned: Vec<&'static Module>,
}

/// The settings that decide what a new key is like, each with its default in lower case.
const KEY_SETTINGS: &[(&Module, &[(&str, &str)])] = &[
    (
        catalog::REDIS_BLOOM,
        &[
            ("bf-error-rate", "0.01"),
            ("bf-initial-size", "100"),
            ("bf-expansion-factor", "2"),
            ("cf-bucket-size", "2"),
            ("cf-initial-size", "1024"),
            ("cf-max-iterations", "20"),
            ("cf-expansion-factor", "1"),
            ("cf-max-expansions", "32"),
        ],
    ),
    (
        catalog::TIME_SERIES,
        &[
            ("ts-compaction-policy", ""),
            ("ts-retention-policy", "0"),
            ("ts-duplicate-policy", "block"),
            ("ts-chunk-size-bytes", "4096"),
            ("ts-encoding", "compressed"),
            ("ts-ignore-max-time-diff", "0"),
            ("ts-ignore-max-val-diff", "0"),
        ],
    ),
];

impl LoadedModules {
    pub fn is_empty(&self) -> bool {
        self.known.is_empty() && !self.has_unknown
    }

    pub fn has(&self, module: &Module) -> bool {
        self.known.contains(&module)
    }

    /// Whether its new keys may differ from those of a module with default settings.
    pub fn is_tuned(&self, module: &Module) -> bool {
        self.tuned.contains(&module)
    }

    /// Takes a `loadmodule`. A line that cannot be read counts as an unknown module.
    pub(super) fn load(&mut self, directive: &Directive) {
        let words = directive.words().unwrap_or_default();
        let path = String::from_utf8_lossy(words.first().map_or(&[], Vec::as_slice));
        let Some(module) = path.rsplit('/').next().and_then(catalog::in_file) else { return self.has_unknown = true };
        self.known.push(module);
        let is_about_keys = |setting: &[Vec<u8>]| !setting[0].eq_ignore_ascii_case(b"NUM_THREADS");
        if words[1..].chunks(2).any(is_about_keys) {
            self.tuned.push(module);
        }
    }

    /// Takes any other directive.
    pub(super) fn set(&mut self, directive: &Directive) {
        for (module, settings) in KEY_SETTINGS {
            if let Some((_, default)) = settings.iter().find(|(name, _)| *name == directive.name)
                && directive.word().ok().is_none_or(|value| value != *default)
            {
                self.tuned.push(module);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::catalog::{REDIS_BLOOM, REDIS_JSON, TIME_SERIES, VALKEY_JSON};
    use crate::Config;

    #[test]
    fn modules_are_known_by_their_files_and_settings() {
        let text = b"loadmodule \"/opt/libjson/ReJSON.so\"\nloadmodule redisbloom.so ERROR_RATE 0.1\n\
            loadmodule redistimeseries.so NUM_THREADS 4\nts-duplicate-policy BLOCK\nts-compaction-policy \"\"";
        let modules = Config::of_text(text).unwrap().modules;
        assert!(modules.has(REDIS_JSON) && !modules.has(VALKEY_JSON) && !modules.has_unknown);
        assert!(modules.is_tuned(REDIS_BLOOM) && !modules.is_tuned(TIME_SERIES));
        let modules = Config::of_text(b"loadmodule own.so\nts-retention-policy 5").unwrap().modules;
        assert!(modules.has_unknown && modules.is_tuned(TIME_SERIES));
    }
}
