//! Writing the selected keys as the commands that build them.

use std::io::Write;

use super::job::{CountingWriter, Job};
use super::turn::Turn;
use crate::format::aof::write::{KeyWriter, put_command, put_function_load, put_select};
use crate::format::modules::Emit;
use crate::format::rdb::write::Body;
use crate::keys::{self, Deliver, HugeKey, Key, Sink, as_one_batch};
use crate::read::scan::BATCH_WEIGHT;
use crate::{DataType, Error, Result};

impl Job<'_> {
    pub(super) fn write_commands(&self, outputs: &mut [CountingWriter]) -> Result<()> {
        let mut preface = Vec::new();
        for code in self.libraries() {
            put_function_load(&mut preface, code, self.demand.options.replace);
        }
        // An index is made in db 0, where a client starts, and sees the keys as they come.
        self.emit_aux_commands(&mut |args| put_command(&mut preface, args));
        outputs.iter_mut().try_for_each(|output| output.write_all(&preface)).map_err(Error::Output)?;
        let mut selected = vec![None; outputs.len()];
        for turn in self.turns() {
            self.feed(turn.keys, &CommandWriter { job: self, turn }, &mut |number, batch| {
                let (output, selected) = (&mut outputs[number], &mut selected[number]);
                if let Some(first_db) = batch.first_db.filter(|&db| *selected != Some(db)) {
                    let mut select = Vec::new();
                    put_select(&mut select, first_db);
                    output.write_all(&select)?;
                }
                *selected = batch.last_db.or(*selected);
                Ok(output.write_all(&batch.commands)?)
            })?;
        }
        Ok(())
    }

    pub fn libraries(&self) -> impl Iterator<Item = &[u8]> {
        self.demand.shared.functions.iter().map(|library| &library.code[..])
    }

    /// Emits the commands that build the modules' aux data.
    pub fn emit_aux_commands(&self, emit: Emit) {
        for value in self.demand.shared.module_aux().filter_map(|aux| aux.data().decode().ok()) {
            value.emit_commands(&[], emit);
        }
    }
}

struct CommandWriter<'j> {
    job: &'j Job<'j>,
    turn: Turn<'j>,
}

impl CommandWriter<'_> {
    /// The commands that go before those of a key.
    fn clear(&self, commands: &mut Vec<u8>, key: &Key) -> keys::Result<()> {
        if self.job.demand.options.replace && self.job.last_field_expiry(key)? != Some(i64::MIN) {
            put_command(commands, &[b"DEL", key.name()]);
        }
        Ok(())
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
        let Some(attributes) = self.turn.admit(key)? else { return Ok(()) };
        match batch.last_db.replace(key.db()) {
            None => batch.first_db = Some(key.db()),
            Some(db) if db != key.db() => put_select(&mut batch.commands, key.db()),
            Some(_) => {}
        }
        self.clear(&mut batch.commands, key)?;
        let older = self.job.older_encoding(key)?;
        let body = older.as_ref().map_or_else(|| key.value().body(), |older| Ok(Body::Loose(older)))?;
        Ok(batch.writer.key(&mut batch.commands, key.name(), &attributes, &body, None)?)
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Batch>) -> keys::Result<()> {
        let key = huge.key();
        if key.data_type() == DataType::Module {
            return deliver(as_one_batch(self, &key)?);
        }
        let Some(attributes) = self.turn.admit(&key)? else { return Ok(()) };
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
        self.clear(&mut rest, &key)?;
        writer.key(&mut rest, key.name(), &attributes, &key.value().body()?, Some(&mut spill))?;
        delivered?;
        deliver(rest)
    }
}
