//! Turning keys into tasks.

use std::collections::BTreeSet;
use std::sync::Mutex;

use super::cargo::{Cargo, LARGEST_IN_ONE_COMMAND};
use super::courier::{Courier, Pieces, Take};
use super::script::Script;
use super::task::{Fate, Step, Task};
use super::{OnExisting, Restoration, lock};
use crate::convert::live::Turn;
use crate::format::aof::write::KeyWriter;
use crate::format::rdb::write::Encoder;
use crate::keys::{Deliver, HugeKey, Key, Result, Sink, as_one_batch};

pub(super) struct Packer<'p, 'c, 'e> {
    pub restoration: Restoration<'c>,
    pub turn: Turn<'c>,
    /// Only in these can an earlier run have left temporary keys.
    pub dbs_with_keys: &'p BTreeSet<u64>,
    pub courier: &'p Mutex<Courier<'c, 'e>>,
}

pub(super) struct Batch {
    pub tasks: Vec<Task>,
    encoder: Box<Encoder>,
    writer: Box<KeyWriter>,
    buffer: Vec<u8>,
}

impl Packer<'_, '_, '_> {
    fn first_step_to_build(&self, key: &Key) -> Step {
        let may_be_skipped = self.restoration.options.on_existing == OnExisting::Skip;
        if may_be_skipped && self.dbs_with_keys.contains(&key.db()) { Step::LookFirst } else { Step::Build }
    }

    /// For a key that is not written. An earlier run may have been killed while it built the key, which has expired since.
    fn clearing(&self, key: &Key) -> Option<Task> {
        let task = Task::new(key, Step::Clear(Some(Fate::Untouched)));
        (self.dbs_with_keys.contains(&key.db()) && task.has_expired(self.restoration.survey.now())).then_some(task)
    }

    fn send_in_pieces(&self, cargo: &Cargo) -> Result<()> {
        let mut task = cargo.task(self.first_step_to_build(cargo.key));
        task.checks = self.restoration.options.verify.then(Script::default);
        Ok(lock(self.courier).send_huge(task, cargo)?)
    }
}

impl Sink for Packer<'_, '_, '_> {
    type Batch = Batch;

    fn start_batch(&self) -> Batch {
        let profile = self.restoration.job.profile;
        let (encoder, writer) = (Box::new(Encoder::new(profile)), Box::new(KeyWriter::new(profile)));
        Batch { tasks: Vec::new(), encoder, writer, buffer: Vec::new() }
    }

    fn key(&self, batch: &mut Batch, key: &Key) -> Result<()> {
        let Restoration { survey, options, .. } = self.restoration;
        let Some(cargo) = Cargo::of(self.restoration, &self.turn, key, None)? else {
            batch.tasks.extend((!survey.allows_restore).then(|| self.clearing(key)).flatten());
            return Ok(());
        };
        let mut task = cargo.task(Step::Write);
        task.commands = match cargo.as_one_command(&mut batch.encoder, &mut batch.buffer)? {
            Some(command) => command,
            None if survey.allows_restore => return self.send_in_pieces(&cargo),
            None => {
                task.step = self.first_step_to_build(key);
                let build = |take: Take| cargo.build_with(&mut batch.writer, &task.temporary_name(), take);
                let Some(commands) = gathered(build, LARGEST_IN_ONE_COMMAND)? else {
                    return self.send_in_pieces(&cargo);
                };
                commands
            }
        };
        if options.verify {
            task.checks = gathered(|take| cargo.check(take), u64::MAX)?;
        }
        batch.tasks.push(task);
        Ok(())
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Batch>) -> Result<()> {
        let key = huge.key();
        match Cargo::of(self.restoration, &self.turn, &key, Some(huge))? {
            Some(cargo) if cargo.is_indivisible() => deliver(as_one_batch(self, &key)?),
            Some(cargo) => self.send_in_pieces(&cargo),
            None => deliver(Batch { tasks: Vec::from_iter(self.clearing(&key)), ..self.start_batch() }),
        }
    }
}

/// All of some pieces, unless they are too much to hold.
fn gathered(make: impl FnOnce(Take) -> Result<()>, most_bytes: u64) -> Result<Option<Script>> {
    let mut whole = Some(Script::default());
    make(&mut |piece| {
        whole = whole.take().filter(|whole| (whole.bytes.len() + piece.bytes.len()) as u64 <= most_bytes);
        if let Some(whole) = &mut whole {
            whole.append(piece);
        }
        Ok(())
    })?;
    Ok(whole)
}
