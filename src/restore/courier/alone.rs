//! Taking one task through its steps by itself: a huge key piece by piece, or a transaction.

use redis::Value;

use super::Courier;
use crate::keys;
use crate::restore::link::{Problem, items_of};
use crate::restore::script::Script;
use crate::restore::task::{Step, Task};
use crate::restore::{OnExisting, Outcome, stopped};

/// Takes one piece. After an error, no more should be made.
pub(in crate::restore) type Take<'t> = &'t mut dyn FnMut(Script) -> keys::Result<()>;

/// Makes the commands of a key a piece at a time, as often as they are needed.
pub(in crate::restore) trait Pieces {
    /// Those that build it under `name`.
    fn build(&self, name: &[u8], take: Take) -> keys::Result<()>;

    /// Those that read it back.
    fn check(&self, take: Take) -> keys::Result<()>;
}

impl Courier<'_, '_> {
    /// Waits for all other tasks, and then takes this one to its end.
    pub fn send_huge(&mut self, task: Task, pieces: &dyn Pieces) -> crate::Result<()> {
        self.drain();
        self.take_alone(task, Some(pieces));
        if self.is_stopped() { Err(stopped()) } else { Ok(()) }
    }

    /// No reply may be due.
    pub(super) fn take_alone(&mut self, task: Task, pieces: Option<&dyn Pieces>) {
        let (survey, mut pending) = (self.restoration.survey, Some(task));
        while let Some(task) = pending.and_then(|task| self.if_due(task, survey.now())) {
            let node = self.node_for(&task);
            let outcome = match task.step {
                Step::Transact => self.transact(node, &task, pieces),
                _ => self.run_step(node, &task, pieces),
            };
            pending = self.advance(task, node, outcome, survey.now());
            self.recover();
        }
    }

    fn run_step(&mut self, node: usize, task: &Task, pieces: Option<&dyn Pieces>) -> Result<Value, Problem> {
        let Some(pieces) = pieces.filter(|_| matches!(task.step, Step::Build | Step::Transact | Step::Verify)) else {
            return task.with_script(self.restoration.options.on_existing, |script| self.run(node, task, script));
        };
        let mut outcome = Ok(Value::Nil);
        let mut take = |script: Script| {
            self.pace.wait(&self.restoration.options.monitor);
            self.pace.book(0, script.bytes.len());
            outcome = self.run(node, task, &script);
            if outcome.is_err() || self.is_stopped() { Err(stopped().into()) } else { Ok(()) }
        };
        let made = match task.step {
            Step::Build => pieces.build(&task.temporary_name(), &mut take),
            Step::Transact => pieces.build(&task.name, &mut |script| take(script.without_expectations())),
            _ => pieces.check(&mut take),
        };
        let last_reply = outcome?;
        made.map(|()| last_reply).map_err(|error| {
            self.stop(Outcome::Failed, error.to_string());
            // It is no answer of the server's, but has the same consequences.
            Problem::Refused { code: "STOPPED".into(), detail: String::new() }
        })
    }

    fn run(&mut self, node: usize, task: &Task, script: &Script) -> Result<Value, Problem> {
        let (link, is_asking, mut output) = (&mut self.nodes.links[node], task.asking.is_some(), Vec::new());
        script.write_to(&mut output, is_asking);
        link.select(task.db)?;
        link.send(&output)?;
        script.read_replies(link, link.generation, is_asking, self.restoration.survey.now())
    }

    /// The reply is nil if the key exists and is to stay.
    fn transact(&mut self, node: usize, task: &Task, pieces: Option<&dyn Pieces>) -> Result<Value, Problem> {
        let outcome = self.try_to_transact(node, task, pieces);
        // That ends the transaction and the watch, whatever has become of them.
        self.nodes.links[node].close(Problem::Lost(String::new()));
        let failure = outcome.as_ref().ok().and_then(|replies| items_of(replies).iter().find_map(Problem::of_reply));
        let Some(problem) = failure else { return outcome };
        // The other commands have run, and have left a part of the key.
        self.run(node, task, &Script::of(&[b"DEL", &task.name]))?;
        Err(problem)
    }

    fn try_to_transact(&mut self, node: usize, task: &Task, pieces: Option<&dyn Pieces>) -> Result<Value, Problem> {
        if self.restoration.options.on_existing != OnExisting::Replace {
            let mut guard = Script::of(&[b"WATCH", &task.name]);
            guard.push(&[b"EXISTS", &task.name]);
            if self.run(node, task, &guard)? != Value::Int(0) {
                return Ok(Value::Nil);
            }
        }
        self.run(node, task, &Script::of(&[b"MULTI"]))?;
        self.run_step(node, task, pieces)?;
        self.run(node, task, &Script::of(&[b"EXEC"]))
    }
}
