//! Writing the selected keys as the commands that build them.

use std::io::Write;
use std::iter;

use super::census::{Trait, rules_as_commands};
use super::job::Job;
use crate::format::aof::write::{KeyWriter, put_command, put_select};
use crate::format::rdb::Attributes;
use crate::format::rdb::write::Body;
use crate::keys::{self, Deliver, HugeKey, Key, Sink, as_one_batch};
use crate::read::scan::BATCH_WEIGHT;
use crate::{DataType, Error, Result};

impl Job<'_> {
    pub(super) fn write_commands(&self, output: &mut (dyn Write + Send)) -> Result<()> {
        let mut preface = Vec::new();
        for library in &self.demand.shared.functions {
            put_command(&mut preface, &[b"FUNCTION", b"LOAD", &library.code]);
        }
        // An index is made in db 0, where a client starts, and sees the keys as they come.
        for value in self.demand.shared.module_aux().filter_map(|aux| aux.data().decode().ok()) {
            value.emit_commands(&[], &mut |args| put_command(&mut preface, args));
        }
        output.write_all(&preface).map_err(Error::Output)?;
        let has_rules = self.demand.census.traits.keys().any(|what| matches!(what, Trait::Rules(_)));
        let turns: &[Turn] = if has_rules { &[Turn::WithoutRules, Turn::WithRules] } else { &[Turn::All] };
        let mut selected = None;
        for (&turn, (input, keys)) in
            turns.iter().flat_map(|turn| iter::repeat(turn).zip(self.demand.inputs.iter().enumerate()))
        {
            keys.try_feed(&CommandWriter { job: self, input, turn }, &mut |batch| {
                if let Some(first_db) = batch.first_db.filter(|&db| selected != Some(db)) {
                    let mut select = Vec::new();
                    put_select(&mut select, first_db);
                    output.write_all(&select)?;
                }
                selected = batch.last_db.or(selected);
                Ok(output.write_all(&batch.commands)?)
            })?;
        }
        Ok(())
    }
}

/// Writes the keys of the input with this number.
struct CommandWriter<'j> {
    job: &'j Job<'j>,
    input: usize,
    turn: Turn,
}

/// Which keys are written. A rule needs its destination, so the series that have rules come last.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Turn {
    All,
    WithoutRules,
    WithRules,
}

impl CommandWriter<'_> {
    fn admit<'k>(&self, key: &Key<'k>) -> keys::Result<Option<Attributes<'k>>> {
        let has_rules = || Ok::<_, keys::Error>(rules_as_commands(key)?.is_some());
        let is_due = self.turn == Turn::All || has_rules()? == (self.turn == Turn::WithRules);
        Ok(self.job.selection.admit(self.input, key).filter(|_| is_due))
    }
}

/// The `SELECT` that its commands may need first depends on what came before.
struct Batch {
    commands: Vec<u8>,
    first_db: Option<u64>,
    last_db: Option<u64>,
    writer: Box<KeyWriter>,
}

impl Sink for CommandWriter<'_> {
    type Batch = Batch;

    fn start_batch(&self) -> Batch {
        Batch {
            commands: Vec::new(),
            first_db: None,
            last_db: None,
            writer: Box::new(KeyWriter::new(self.job.profile)),
        }
    }

    fn key(&self, batch: &mut Batch, key: &Key) -> keys::Result<()> {
        let Some(attributes) = self.admit(key)? else { return Ok(()) };
        match batch.last_db.replace(key.db()) {
            None => batch.first_db = Some(key.db()),
            Some(db) if db != key.db() => put_select(&mut batch.commands, key.db()),
            Some(_) => {}
        }
        let older = self.job.older_encoding(key)?;
        let body = older.as_ref().map_or_else(|| key.value().body(), |older| Ok(Body::Loose(older)))?;
        Ok(batch.writer.key(&mut batch.commands, key.name(), &attributes, &body, None)?)
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Batch>) -> keys::Result<()> {
        let key = huge.key();
        if key.data_type() == DataType::Module {
            return deliver(as_one_batch(self, &key)?);
        }
        let Some(attributes) = self.admit(&key)? else { return Ok(()) };
        let db = Some(key.db());
        let mut deliver = |commands| deliver(Batch { commands, first_db: db, last_db: db, ..self.start_batch() });
        // A walk cannot be broken off, so after a failure the rest is only thrown away.
        let mut delivered = Ok(());
        let mut spill = |commands: &mut Vec<u8>| {
            if commands.len() >= BATCH_WEIGHT {
                let full = std::mem::replace(commands, Vec::with_capacity(2 * BATCH_WEIGHT));
                if delivered.is_ok() {
                    delivered = deliver(full);
                }
            }
        };
        let (mut writer, mut rest) = (KeyWriter::new(self.job.profile), Vec::new());
        writer.key(&mut rest, key.name(), &attributes, &key.value().body()?, Some(&mut spill))?;
        delivered?;
        deliver(rest)
    }
}
