//! Choosing the server to write for.

mod dropped;
mod modules;
mod obstacles;
mod warnings;

use super::census::{Census, Sighting, Trait};
use super::merge::Shared;
use super::selection::Selection;
use super::{Format, Options};
use crate::format::server::{Family, Feature, Server};
use crate::keys::Keys;
use crate::replay::Needs;

/// All that the output must hold.
pub(super) struct Demand<'d> {
    pub inputs: &'d [Keys<'d>],
    pub census: &'d Census,
    pub selection: &'d Selection<'d>,
    pub shared: &'d Shared<'d>,
    pub tail: Needs,
    /// Those of a tail that is left out.
    pub dropped_commands: u64,
    pub format: Format,
    /// Whether keys are written as the commands that build them.
    pub is_as_commands: bool,
    pub options: &'d Options,
}

impl Demand<'_> {
    /// The target, and why it is that one.
    pub fn choose(&self) -> (Server, &'static str) {
        if let Some(target) = self.options.target {
            return (target, "asked-for");
        }
        let origins = || self.inputs.iter().map(|keys| &keys.origin);
        let writer = origins().filter_map(|origin| Some(origin.writer.as_ref()?.0)).max_by_key(|server| server.release);
        if let Some(writer) = writer.filter(|&writer| self.obstacles(writer).is_empty()) {
            return (writer, "wrote-the-input");
        }
        let keeps_counters = origins().any(|origin| origin.counts_stream_entries);
        let fits = |server: &Server| {
            self.obstacles(*server).is_empty()
                && writer.is_none_or(|writer| writer.family != server.family || writer.release <= server.release)
                && (server.has(Feature::Listpacks) || !keeps_counters || self.census.count(Trait::StreamCounters) == 0)
                && (server.has(Feature::StreamIdmp) || self.census.count(Trait::Idmp) == 0)
                && (server.has(Feature::StreamNacks) || self.census.count(Trait::Nacked) == 0)
                && self
                    .census
                    .traits
                    .keys()
                    .all(|what| !matches!(*what, Trait::ConvertibleEncoding(own) if !server.has(own)))
        };
        // Past the versions that both families read, the input's own family comes first.
        let is_read_by_origin = |server: &Server| {
            origins().all(|origin| origin.candidates.iter().any(|candidate| candidate.reads(server.rdb_version())))
                && writer.is_none_or(|writer| writer.family == server.family)
        };
        let keeps_field_ttls = |server: &Server| self.lowered_field_ttls(*server).is_none();
        let fitting = || Server::all().filter(fits);
        let oldest = (fitting().filter(keeps_field_ttls).find(is_read_by_origin))
            .or_else(|| fitting().find(is_read_by_origin))
            .or_else(|| fitting().next());
        (oldest.or(writer).unwrap_or(Server::NEWEST_REDIS), "oldest-that-fits")
    }

    /// The fields whose expiry time must be brought forward for `server`.
    pub fn lowered_field_ttls(&self, server: Server) -> Option<&Sighting> {
        let what = if self.is_as_commands { Trait::ExpiryBeyondRedisCommands } else { Trait::ExpiryBeyondRedis };
        self.census.traits.get(&what).filter(|_| server.family == Family::Redis)
    }
}
