//! Looking for what would stop a restore halfway, or would make it harm the server's data.

use std::collections::BTreeSet;
use std::sync::Mutex;

use redis::Value;

use super::cargo::Cargo;
use super::courier::Courier;
use super::link::items_of;
use super::nodes::Nodes;
use super::task::{Step, Task};
use super::{OnExisting, Report, Restoration, lock};
use crate::convert::live::Turn;
use crate::format::aof::write::KeyWriter;
use crate::format::encoding::{Atom, lzf};
use crate::format::rdb::Element;
use crate::keys::{self, Deliver, HugeKey, Key, Sink};
use crate::read::scan::Faults;
use crate::{Code, DataType, Error, Finding, Result, text};

/// For each known type, a command that only a module with that type has.
const WITNESSES: &[(&str, &str)] = &[
    ("ReJSON-RL", "JSON.SET"),
    ("MBbloom--", "BF.LOADCHUNK"),
    ("MBbloomCF", "CF.LOADCHUNK"),
    ("CMSk-TYPE", "CMS.INFO"),
    ("TopK-TYPE", "TOPK.INFO"),
    ("TDIS-TYPE", "TDIGEST.INFO"),
    ("bloomfltr", "BF.LOAD"),
    ("TSDB-TYPE", "TS.CREATE"),
    ("ft_index0", "FT.CREATE"),
    ("scdtype00", "FT.DICTADD"),
    ("trietype0", "FT.SUGADD"),
    ("graphdata", "GRAPH.QUERY"),
];

/// Adds its findings and the number of existing keys to `report`. Returns the dbs in which the server may have keys.
pub(super) fn run(restoration: Restoration, nodes: &mut Nodes, report: &mut Report) -> Result<BTreeSet<u64>> {
    let mut dbs_with_keys = BTreeSet::new();
    for (db, keys) in restoration.job.keys_by_db() {
        if db >= restoration.survey.databases {
            let message =
                format!("the server has no db {db} for {}; --map-db {db}:0 moves them", text::count(keys, "key"));
            report.findings.push(Finding { db: Some(db), ..restoration.finding(Code::NeedsDatabases, message) });
            continue;
        }
        for node in nodes.primaries() {
            if !nodes.ask(node, db, &[b"DBSIZE"])?.is_ok_and(|size| size == Value::Int(0)) {
                dbs_with_keys.insert(db);
            }
        }
    }
    for module in restoration.job.needed_modules() {
        if !has_module(nodes, &module.name)? {
            let message = format!("the server lacks {module}; --drop module={} leaves that out", module.name);
            report.findings.push(restoration.finding(Code::NeedsModule, message).of_module(Some(module.name)));
        }
    }
    look_at_keys(restoration, nodes, &dbs_with_keys, report)?;
    Ok(dbs_with_keys)
}

/// A server that will not say is taken to have it.
fn has_module(nodes: &mut Nodes, type_name: &str) -> Result<bool> {
    for node in nodes.primaries() {
        let answer = match WITNESSES.iter().find(|(name, _)| *name == type_name) {
            Some((_, command)) => nodes.ask(node, 0, &[b"COMMAND", b"INFO", command.as_bytes()])?,
            None => nodes.ask(node, 0, &[b"MODULE", b"LIST"])?,
        };
        if answer.is_ok_and(|listed| items_of(&listed).iter().all(|item| *item == Value::Nil)) {
            return Ok(false);
        }
    }
    Ok(true)
}

fn look_at_keys(
    restoration: Restoration,
    nodes: &mut Nodes,
    dbs_with_keys: &BTreeSet<u64>,
    report: &mut Report,
) -> Result<()> {
    let (courier, findings) = (Mutex::new(Courier::for_looking(nodes, restoration)), &mut report.findings);
    let looked = restoration.job.turns().into_iter().try_for_each(|turn| {
        turn.keys.try_feed(&Inspector { restoration, turn, dbs_with_keys }, &mut |batch| {
            findings.extend(batch.findings.into_iter().take(Faults::MOST_LISTED.saturating_sub(findings.len())));
            Ok(lock(&courier).send(batch.tasks)?)
        })
    });
    let tally = courier.into_inner().unwrap_or_else(std::sync::PoisonError::into_inner).finish(looked.err());
    if let Some((_, reason)) = tally.stop {
        return Err(Error::Server(reason));
    }
    report.existing_keys = tally.existing.count;
    if restoration.options.on_existing == OnExisting::Refuse {
        report.add_findings(restoration, Code::KeyExists, "the server has this key already", tally.existing);
    }
    Ok(())
}

struct Inspector<'i> {
    restoration: Restoration<'i>,
    turn: Turn<'i>,
    dbs_with_keys: &'i BTreeSet<u64>,
}

#[derive(Default)]
struct Batch {
    tasks: Vec<Task>,
    findings: Vec<Finding>,
}

impl Inspector<'_> {
    fn inspect(&self, batch: &mut Batch, key: &Key, huge: Option<&HugeKey>) -> keys::Result<()> {
        let Some(cargo) = Cargo::of(self.restoration, &self.turn, key, huge)? else { return Ok(()) };
        if self.dbs_with_keys.contains(&key.db()) {
            batch.tasks.push(cargo.task(Step::Look));
        }
        let survey = self.restoration.survey;
        let finding = if self.has_longer_part(&cargo, survey.longest_argument)? {
            let limit = text::count(survey.longest_argument, "byte");
            let message = format!("a part of the key is longer than the server's `proto-max-bulk-len` of {limit}");
            self.restoration.finding(Code::OverLimit, message)
        } else if !survey.allows_restore && self.needs_restore(&cargo)? {
            let message = "only RESTORE can make this key, and the server does not allow that".to_owned();
            self.restoration.finding(Code::NeedsRestore, message)
        } else {
            return Ok(());
        };
        let file = self.turn.keys.input.path().to_owned();
        batch.findings.push(Finding { file, db: Some(key.db()), key: Some(key.name().to_vec()), ..finding });
        Ok(())
    }

    fn has_longer_part(&self, cargo: &Cargo, limit: u64) -> keys::Result<bool> {
        if cargo.key.stored_size.is_some_and(|size| size as u64 <= limit / lzf::MAX_EXPANSION) {
            return Ok(false);
        }
        let mut longest = cargo.key.value().module()?.map_or(0, |data| data.payload().len());
        if cargo.key.data_type() == DataType::String {
            cargo.for_each_slice(&mut |slice| {
                longest += slice.len();
                Ok(())
            })?;
            return Ok(longest as u64 > limit);
        }
        let length = |atom: Atom| if let Atom::Bytes(bytes) = atom { bytes.len() } else { 0 };
        cargo.key.value().for_each(|element| {
            longest = longest.max(match element {
                Element::Field { name, value, .. } | Element::EntryField(name, value) => {
                    length(name).max(length(value))
                }
                Element::Item(atom) | Element::Member(atom) | Element::Scored(atom, _) | Element::Slot(_, atom) => {
                    length(atom)
                }
                Element::String(_) | Element::Entry(_) => 0,
            });
        })?;
        Ok(longest as u64 > limit)
    }

    fn needs_restore(&self, cargo: &Cargo) -> keys::Result<bool> {
        if !matches!(cargo.key.data_type(), DataType::Module | DataType::Stream) {
            return Ok(!cargo.attributes.meta.is_empty());
        }
        let (mut writer, mut is_restored) = (KeyWriter::new(self.restoration.job.profile), false);
        cargo.write_value(&mut writer, &super::temporary::name_for(cargo.key.name()), &mut |piece| {
            is_restored |= piece.bytes.starts_with(b"*4\r\n$7\r\nRESTORE\r\n");
            Ok(())
        })?;
        Ok(is_restored)
    }
}

impl Sink for Inspector<'_> {
    type Batch = Batch;

    fn start_batch(&self) -> Batch {
        Batch::default()
    }

    fn key(&self, batch: &mut Batch, key: &Key) -> keys::Result<()> {
        self.inspect(batch, key, None)
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Batch>) -> keys::Result<()> {
        let mut batch = Batch::default();
        self.inspect(&mut batch, &huge.key(), Some(huge))?;
        deliver(batch)
    }
}
