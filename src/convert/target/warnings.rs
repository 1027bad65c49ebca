//! What the user should know about an output that was written as asked.

use super::Demand;
use crate::format::lua::JudgedLibrary;
use crate::format::rdb::write::Profile;
use crate::format::server::Support;
use crate::keys::Keys;
use crate::replay::{Dispute, LOWEST_KEPT_LIMIT};
use crate::text::{self, count, number};
use crate::{Config, Server};

const MOST_DBS_NAMED: usize = 16;

impl Demand<'_> {
    pub fn warnings(&self, target: Server, config: &Config) -> Vec<String> {
        let mut warnings = Vec::new();
        for keys in self.inputs {
            warnings.extend(keys.replay.assumption.map(|dispute| of_assumed_writer(keys, dispute)));
            warnings.extend(keys.replay.tail.as_ref().and_then(|tail| Some(format!("{}.", tail.advice()?))));
            warnings.extend(of_slot_import(keys));
            warnings.extend(keys.warning.clone());
        }
        warnings.extend(self.options.filter.warning_if_in_vain().filter(|_| !self.census.has_seen_keys));
        warnings.extend(self.shared.functions.iter().filter_map(|library| of_doubted_library(library)));
        warnings.extend(self.of_field_ttls(target));
        // A running server has been asked for its dbs.
        if self.options.live.is_none() {
            warnings.extend(self.of_cluster_dbs(target, config).or_else(|| self.of_unselectable_dbs(config)));
            warnings.extend(self.of_dbs_in_tail(config));
        }
        warnings.extend(self.of_low_memory_limit());
        warnings.extend(self.module_warnings(target));
        warnings
    }

    fn of_low_memory_limit(&self) -> Option<String> {
        let is_too_low = self.options.max_memory? < LOWEST_KEPT_LIMIT;
        (is_too_low && self.inputs.iter().any(|keys| keys.replay.commands > 0))
            .then(|| format!("A replay can take up to {} MB, even if --max-memory is lower.", LOWEST_KEPT_LIMIT >> 20))
    }

    fn of_field_ttls(&self, target: Server) -> Option<String> {
        let seen = self.lowered_field_ttls(target)?;
        Some(format!(
            "The expiry time of {} ({}) is beyond the limit of {}, and was lowered to Unix time {} ms. \
             --target valkey-9.0 keeps it.",
            count(seen.count, "hash field"),
            seen.listed(),
            target.title(),
            if self.is_as_commands {
                Profile::latest_field_expiry_by_command(target)
            } else {
                Profile::latest_field_expiry(target)
            }
        ))
    }

    /// For an output that is meant for a cluster node.
    fn of_cluster_dbs(&self, target: Server, config: &Config) -> Option<String> {
        let filter = &self.options.filter;
        if filter.slots.is_empty() && self.options.split.is_none() && !config.is_cluster {
            return None;
        }
        let can_have_more = Support::valkey(9, 0).includes(target);
        let databases = if config.is_cluster && can_have_more { config.databases().max(1) } else { 1 };
        let (keys, highest) = self.keys_from_db(databases)?;
        let flags: Vec<_> = (0..databases.min(MOST_DBS_NAMED as u64)).map(|db| format!("--db {db}")).collect();
        let verb = if filter.dbs.is_empty() { "add" } else { "replace the --db flags with" };
        let unless =
            if can_have_more { format!(" without `cluster-databases {}`", highest + 1) } else { String::new() };
        Some(format!(
            "The output has {keys}, which a cluster node does not load{unless}. To leave such keys out, {verb} {}.",
            flags.join(" ")
        ))
    }

    /// A server refuses an RDB that has such a db. But after a `SELECT` that fails, it goes on in the db that it was in.
    fn of_unselectable_dbs(&self, config: &Config) -> Option<String> {
        // Otherwise an RDB is taken to be for the server that wrote it, which has the dbs.
        let is_for_named_server = self.options.target.is_some() || !config.files.is_empty();
        let (keys, highest) =
            self.keys_from_db(config.databases()).filter(|_| self.is_as_commands || is_for_named_server)?;
        let effect = if self.is_as_commands { "puts such keys into the wrong db" } else { "does not start on it" };
        Some(format!("The output has {keys}. A server {effect} unless it has `databases {}` or more.", highest + 1))
    }

    fn of_dbs_in_tail(&self, config: &Config) -> Option<String> {
        let db = Some(self.tail.highest_db).filter(|&db| db >= config.databases().max(1))?;
        let who = if config.is_cluster {
            "A cluster node that lacks that db".to_owned()
        } else {
            format!("A server without `databases {}` or more", db.saturating_add(1))
        };
        Some(format!("The output has commands for db {db}. {who} runs them in the wrong db."))
    }

    /// The keys in `first` and the dbs above it, in words, and the highest of those dbs.
    fn keys_from_db(&self, first: u64) -> Option<(String, u64)> {
        let sizes = || self.census.sizes.range(first..);
        let (&highest, _) = sizes().next_back()?;
        let mut dbs: Vec<_> = sizes().take(MOST_DBS_NAMED).map(|(db, _)| format!("db {db}")).collect();
        if sizes().count() > MOST_DBS_NAMED {
            dbs.push("...".to_owned());
        }
        let keys = count(sizes().map(|(_, size)| size.keys).sum(), "key");
        Some((format!("{keys} in {}", dbs.join(", ")), highest))
    }
}

fn of_assumed_writer(keys: &Keys, Dispute { file, offset, quirk, servers: [target, other] }: Dispute) -> String {
    format!(
        "{} does not say which server wrote it, and its {} at offset {} {}. It was replayed as {} loads it. If another \
         server wrote it, first rewrite it to an RDB for that one, as in --target {other}.",
        text::path(keys.inspection.files[file].source.path()),
        keys.inspection.files[file].command_name(offset),
        number(offset as u64),
        quirk.reason(),
        target.title()
    )
}

fn of_doubted_library(library: &JudgedLibrary) -> Option<String> {
    let error = library.loaded.as_ref().err()?;
    let name = library.name().map(|name| format!(" `{name}`")).unwrap_or_default();
    Some(format!(
        "The function library{name} was kept, though rdbtool expects a server to refuse it ({error}). If the server \
         does not start, add --drop functions."
    ))
}

fn of_slot_import(keys: &Keys) -> Option<String> {
    let path = text::path(keys.input.path());
    if let Some(import) = &keys.extras().untracked_import {
        let ranges: Vec<_> = import.slots.iter().map(|slots| format!("{}-{}", slots.start(), slots.end())).collect();
        return Some(format!(
            "{path} was importing the slots {} when its base was written, and does not say whether that ended. Their \
             keys were kept. If the node does not own those slots, name the ones that it owns with --slots.",
            ranges.join(",")
        ));
    }
    (keys.replay.importing_keys > 0).then(|| {
        format!(
            "The output lacks {} that {path} holds for an unfinished slot import. The node that was sending those \
             slots still owned them, so take them from its files. `rdbtool dump` shows the copies.",
            count(keys.replay.importing_keys, "key")
        )
    })
}
