//! What is left out when writing for a server.

use std::collections::BTreeMap;

use super::Demand;
use crate::convert::census::Trait;
use crate::convert::{Droppable, Dropped};
use crate::format::server::Feature;
use crate::read::catalog::Extras;
use crate::{DataType, Server};

impl Demand<'_> {
    pub fn dropped(&self, server: Server) -> Vec<Dropped> {
        let mut all = Vec::new();
        let mut add =
            |code, count, description| all.push(Dropped { code, count, description, by_name: BTreeMap::new() });
        self.dropped_data(server, &mut add);
        self.dropped_stream_bookkeeping(server, &mut add);
        if self.is_as_commands {
            add("access-statistics", self.census.count(Trait::AccessStatistics), "keys' LRU and LFU statistics");
        }
        if self.tail.verbs.is_empty() {
            add("script-cache", self.sum(|extras| extras.scripts.len() as u64), "cached Lua scripts");
        }
        add("replication-state", self.sum(|extras| extras.has_replication_state.into()), "replication ids and offsets");
        add(
            "cluster-state",
            self.sum(|extras| extras.has_cluster_state.into()),
            "files' slot size hints and slot imports",
        );
        all.extend(self.dropped_of_modules());
        all.retain(|dropped| dropped.count > 0);
        all
    }

    fn sum(&self, count: fn(&Extras) -> u64) -> u64 {
        self.inputs.iter().map(|keys| count(keys.extras())).sum()
    }

    fn dropped_data(&self, server: Server, add: &mut dyn FnMut(&'static str, u64, &'static str)) {
        let (seen, asked) = (|what| self.census.count(what), |what| self.census.count(Trait::Dropped(what)));
        add("expired-keys", seen(Trait::ExpiredKey), "expired keys");
        add("expired-fields", seen(Trait::ExpiredField), "expired hash fields");
        add("conflicts", seen(Trait::LostConflict), "keys whose name another key has too");
        let ttls = asked(Droppable::FieldTtls) + self.sum(|extras| extras.member_ttls);
        add("field-ttls", ttls, "keys' field TTLs; the fields stay and never expire");
        let lowered = self.lowered_field_ttls(server).map_or(0, |seen| seen.count);
        add("late-field-ttls", lowered, "fields' expiry times beyond Redis's limit; the fields expire at that limit");
        let importing = self.inputs.iter().map(|keys| keys.replay.importing_keys).sum();
        add("importing-keys", importing, "keys of an unfinished slot import, which the server hides and deletes");
        if self.options.drop.contains(&Droppable::Functions) {
            add("functions", self.sum(|extras| extras.functions.len() as u64), "function libraries");
        }
        add("extra-dbs", asked(Droppable::ExtraDbs), "keys in dbs that the server does not have");
        add("tail", self.dropped_commands, "commands, from the first on that cannot be evaluated offline");
        for data_type in DataType::ALL {
            if let Some((what, feature)) = Droppable::of_type(data_type).zip(data_type.feature()) {
                add(what.name(), asked(what), feature.description());
            }
        }
    }

    fn dropped_stream_bookkeeping(&self, server: Server, add: &mut dyn FnMut(&'static str, u64, &'static str)) {
        let mut lose = |code, what, description| add(code, self.census.count(what), description);
        let has_counters = self.inputs.iter().any(|keys| keys.origin.counts_stream_entries);
        if has_counters && !server.has(Feature::Listpacks) {
            let counters = "streams' counts of added and read entries, and their highest deleted id";
            lose("stream-counters", Trait::StreamCounters, counters);
        }
        if server.has(Feature::Listpacks) && !server.has(Feature::EntriesReadTooHigh) {
            let excess = "streams' counts of read entries beyond those ever added";
            lose("stream-entries-read", Trait::EntriesReadTooHigh, excess);
        }
        let times = "streams' times of their consumers' last activity";
        if self.is_as_commands {
            lose("consumer-times", Trait::ConsumerTimes, times);
        } else if has_counters && !server.has(Feature::Rdb11Encodings) {
            lose("consumer-times", Trait::ConsumerActiveTimes, times);
        }
        if !server.has(Feature::StreamIdmp) {
            lose("stream-idmp", Trait::Idmp, "streams' records of idempotent producers");
        }
        if !server.has(Feature::StreamNacks) {
            let order = "streams' order of released entries; those stay pending, with a consumer whose name is empty";
            lose("stream-nacks", Trait::Nacked, order);
        }
    }
}
