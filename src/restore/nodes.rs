//! The server, or the nodes of its cluster and which of them has each slot.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use redis::{ConnectionAddr, Value};

use super::Endpoint;
use super::link::{Link, Problem, items_of, number_of, text_of};
use crate::format::aof::write::put_command;
use crate::format::rdb::format::SLOT_COUNT;
use crate::{Error, Result};

pub(super) const PAUSE: Duration = Duration::from_millis(200);

pub(super) struct Nodes<'e> {
    pub endpoint: &'e Endpoint,
    /// The first is the one that the user has named. A node is known by its place here.
    pub links: Vec<Link<'e>>,
    /// For each slot of a cluster, its primary. A slot without one goes to the first node, which says what is wrong.
    owners: Option<Vec<Option<usize>>>,
    pub retry_for: Duration,
    /// Until then the address may be wrong, which is not worth waiting for.
    has_answered: bool,
}

impl<'e> Nodes<'e> {
    pub fn discover(endpoint: &'e Endpoint, retry_for: Duration) -> Result<Self> {
        let links = vec![Link::new(endpoint, endpoint.address().clone())];
        let mut nodes = Self { endpoint, links, owners: None, retry_for, has_answered: false };
        if let Err(problem) = nodes.ask(0, 0, &[b"PING"])?
            && problem.code() != "NOPERM"
        {
            return Err(nodes.failure(0, &problem));
        }
        if let Ok(slots) = nodes.ask(0, 0, &[b"CLUSTER", b"SLOTS"])? {
            nodes.take_slots(0, &slots);
        }
        Ok(nodes)
    }

    pub fn is_cluster(&self) -> bool {
        self.owners.is_some()
    }

    /// The nodes that take writes.
    pub fn primaries(&self) -> Vec<usize> {
        let owners = BTreeSet::from_iter(self.owners.iter().flatten().flatten().copied());
        if owners.is_empty() { vec![0] } else { owners.into_iter().collect() }
    }

    pub fn owner_of(&self, slot: u16) -> usize {
        self.owners.as_ref().and_then(|owners| owners[usize::from(slot)]).unwrap_or(0)
    }

    /// Runs a command, again if need be. The outer error is that the node stays out of reach. No reply may be due.
    pub fn ask(&mut self, node: usize, db: u64, args: &[&[u8]]) -> Result<Result<Value, Problem>> {
        let (mut command, started) = (Vec::new(), Instant::now());
        put_command(&mut command, args);
        loop {
            let link = &mut self.links[node];
            let answer = link.select(db).and_then(|()| link.call(&command));
            self.has_answered |= !matches!(answer, Err(Problem::Lost(_)));
            let longest_wait = if self.has_answered { self.retry_for } else { self.retry_for.min(2 * PAUSE) };
            match answer {
                Err(problem) if problem.may_pass() && started.elapsed() < longest_wait => std::thread::sleep(PAUSE),
                Err(problem) if problem.may_pass() => return Err(self.failure(node, &problem)),
                answer => return Ok(answer),
            }
        }
    }

    pub fn failure(&self, node: usize, problem: &Problem) -> Error {
        let advice = match problem.code() {
            "NOAUTH" => "; give the password in RDBTOOL_PASSWORD, with --password-file or in the URL",
            "READONLY" => "; name the primary",
            _ => "",
        };
        Error::Server(problem.describe(&self.links[node]) + advice)
    }

    /// Asks the nodes in turn for the slots, which may have changed hands. No reply may be due.
    pub fn refresh(&mut self) {
        let mut command = Vec::new();
        put_command(&mut command, &[b"CLUSTER", b"SLOTS"]);
        for node in (0..self.links.len()).filter(|_| self.owners.is_some()).collect::<Vec<_>>() {
            if let Ok(slots) = self.links[node].call(&command) {
                return self.take_slots(node, &slots);
            }
        }
    }

    fn take_slots(&mut self, speaker: usize, slots: &Value) {
        let mut owners = vec![None; SLOT_COUNT.into()];
        for range in items_of(slots) {
            let [first, last, primary, ..] = items_of(range) else { continue };
            let [host, port, ..] = items_of(primary) else { continue };
            let port = number_of(port).and_then(|port| u16::try_from(port).ok());
            let node = port.map(|port| self.node_at(speaker, text_of(host).unwrap_or_default(), port));
            let slot = |reply| number_of(reply).and_then(|slot| usize::try_from(slot).ok());
            if let Some(slots) = slot(first).zip(slot(last)).and_then(|(first, last)| owners.get_mut(first..=last)) {
                slots.fill(node);
            }
        }
        self.owners = Some(owners);
    }

    /// The node that `speaker` calls so.
    fn node_at(&mut self, speaker: usize, host: &str, port: u16) -> usize {
        let Some(address) = self.endpoint.address_of(host, port) else { return speaker };
        let is_it = |known: &ConnectionAddr| *known == address;
        self.links.iter().position(|link| is_it(&link.address)).unwrap_or_else(|| {
            self.links.push(Link::new(self.endpoint, address.clone()));
            self.links.len() - 1
        })
    }

    /// The node that a `MOVED` or an `ASK` from `speaker` points to. A `MOVED` is remembered.
    pub fn follow(&mut self, speaker: usize, problem: &Problem) -> Option<usize> {
        let Problem::Refused { code, detail } = problem else { return None };
        let (slot, address) = detail.split_once(' ').filter(|_| code == "MOVED" || code == "ASK")?;
        let (slot, (host, port)) =
            (slot.parse().ok().filter(|&slot: &u16| slot < SLOT_COUNT)?, address.rsplit_once(':')?);
        let node = self.node_at(speaker, host.trim_matches(['[', ']']), port.parse().ok()?);
        if code == "MOVED" {
            self.owners.get_or_insert_with(|| vec![None; SLOT_COUNT.into()])[usize::from(slot)] = Some(node);
        }
        Some(node)
    }
}
