//! Asking a server what it is and what it allows. Managed servers deny many commands, so most questions have a default.

use redis::Value;

use super::link::{field_of, items_of, number_of, text_of};
use super::nodes::Nodes;
use crate::format::server::Family;
use crate::sys::clock;
use crate::{Error, Result, Server, text};

pub(super) const DEFAULT_LONGEST_ARGUMENT: u64 = 512 << 20;

/// What holds for every primary.
pub(super) struct Survey {
    pub server: Server,
    pub allows_restore: bool,
    pub databases: u64,
    /// Its `proto-max-bulk-len`.
    pub longest_argument: u64,
    /// How many milliseconds its clock is ahead of ours.
    lead: i64,
}

impl Survey {
    pub fn take(nodes: &mut Nodes, target: Option<Server>) -> Result<Self> {
        let mut whole: Option<Self> = None;
        for node in nodes.primaries() {
            let own = Self::of_node(nodes, node, target)?;
            whole = Some(match whole {
                None => own,
                Some(others) => others.and(own),
            });
        }
        whole.ok_or_else(|| Error::Server("the cluster has no primary".into()))
    }

    /// The time by the server's clock, in Unix milliseconds.
    pub fn now(&self) -> i64 {
        clock::now().saturating_add(self.lead)
    }

    fn and(self, other: Self) -> Self {
        let age = |server: &Server| (server.rdb_version().number, server.release);
        Self {
            server: std::cmp::min_by_key(self.server, other.server, age),
            allows_restore: self.allows_restore && other.allows_restore,
            databases: self.databases.min(other.databases),
            longest_argument: self.longest_argument.min(other.longest_argument),
            lead: self.lead.max(other.lead),
        }
    }

    fn of_node(nodes: &mut Nodes, node: usize, target: Option<Server>) -> Result<Self> {
        let server = target.map_or_else(|| release(nodes, node), Ok)?;
        let setting = nodes.ask(node, 0, &[b"CONFIG", b"GET", b"proto-max-bulk-len"])?.unwrap_or_default();
        let longest_argument = items_of(&setting).get(1).and_then(number_of).and_then(|size| u64::try_from(size).ok());
        let lead = match items_of(&nodes.ask(node, 0, &[b"TIME"])?.unwrap_or_default()) {
            [seconds, micros] => number_of(seconds).zip(number_of(micros)),
            _ => None,
        };
        let milliseconds = |(seconds, micros): (i64, i64)| seconds.saturating_mul(1000).saturating_add(micros / 1000);
        Ok(Self {
            server,
            lead: lead.map_or(0, |time| milliseconds(time).saturating_sub(clock::now())),
            allows_restore: allows_restore(nodes, node)?,
            databases: databases(nodes, node)?,
            longest_argument: longest_argument.unwrap_or(DEFAULT_LONGEST_ARGUMENT),
        })
    }
}

/// The value of a line in the reply to `INFO`.
fn info_field<'v>(info: &'v Value, name: &str) -> Option<&'v str> {
    text_of(info)?.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'))
}

fn release(nodes: &mut Nodes, node: usize) -> Result<Server> {
    let info = nodes.ask(node, 0, &[b"INFO", b"server"])?.unwrap_or_default();
    if ["redis_mode", "server_mode"].iter().any(|name| info_field(&info, name) == Some("sentinel")) {
        return Err(Error::Usage("that is a Sentinel; name the primary that it watches".into()));
    }
    let hello =
        if info == Value::Nil { nodes.ask(node, 0, &[b"HELLO", b"2"])?.unwrap_or_default() } else { Value::Nil };
    let said = |name| field_of(&hello, name).and_then(text_of);
    // Valkey also states the Redis release that it imitates.
    let stated = (info_field(&info, "valkey_version").map(|version| (Family::Valkey, version)))
        .or(info_field(&info, "redis_version").map(|version| (Family::Redis, version)))
        .or(said("version")
            .map(|it| (if said("server") == Some("valkey") { Family::Valkey } else { Family::Redis }, it)));
    let unknown = |what: String| Error::Usage(format!("{what}; name the release to write for with --target"));
    let (family, version) = stated.ok_or_else(|| unknown("the server does not say what it is".into()))?;
    // A release that is newer than rdbtool reads what its predecessors did.
    let mut numbers = version.split('.').map(|number| number.parse::<u32>().unwrap_or(0));
    let release = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    let is_no_newer = |known: &Server| (u32::from(known.release.0), u32::from(known.release.1)) <= release;
    let known = Server::all().filter(|known| known.family == family).filter(is_no_newer).last();
    known.ok_or_else(|| unknown(format!("{} {} is too old", family.title(), text::escape(version.as_bytes()))))
}

/// It tries a payload that no server takes, and goes by the error.
fn allows_restore(nodes: &mut Nodes, node: usize) -> Result<bool> {
    let Err(problem) = nodes.ask(node, 0, &[b"RESTORE", b"rdbtool-probe", b"0", b"-"])? else { return Ok(true) };
    match problem.code() {
        "READONLY" | "MISCONF" => Err(nodes.failure(node, &problem)),
        // A server asks for the permission to run a command before any other.
        "NOPERM" => Ok(!problem.says("command")),
        "MOVED" | "ASK" | "OOM" | "BUSYKEY" => Ok(true),
        _ => Ok(problem.says("payload")),
    }
}

/// The lowest db that cannot be selected.
fn databases(nodes: &mut Nodes, node: usize) -> Result<u64> {
    // The command is of no account, and its refusal shows as well as its reply that the db was selected.
    let mut has = |db| nodes.ask(node, db, &[b"PING"]).map(|_| nodes.links[node].is_in(db));
    let (mut highest_had, mut lowest_lacked) = (0, 1);
    while lowest_lacked <= i32::MAX as u64 && has(lowest_lacked)? {
        (highest_had, lowest_lacked) = (lowest_lacked, 2 * lowest_lacked);
    }
    while lowest_lacked - highest_had > 1 {
        let middle = highest_had.midpoint(lowest_lacked);
        *(if has(middle)? { &mut highest_had } else { &mut lowest_lacked }) = middle;
    }
    Ok(lowest_lacked)
}

/// How many keys the primaries have evicted since they started, as far as they say.
pub(super) fn evicted_keys(nodes: &mut Nodes) -> u64 {
    let primaries = nodes.primaries();
    let of_node = |node| {
        let info = nodes.ask(node, 0, &[b"INFO", b"stats"]).ok()?.ok()?;
        info_field(&info, "evicted_keys")?.parse::<u64>().ok()
    };
    primaries.into_iter().filter_map(of_node).fold(0, u64::saturating_add)
}
