//! The steps that one key goes through, and which follows which.
//!
//! A key that one command can make takes the step [`Step::Write`]. Any other is built under a temporary name, and
//! renamed once every reply has been good. Each step can be taken again after a redirect or a lost connection.

use redis::Value;

use super::OnExisting;
use super::link::Problem;
use super::script::Script;
use super::temporary;
use crate::format::slot::slot_of;
use crate::keys::Key;

/// More than this is no accident.
const MOST_REBUILDS: u8 = 5;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Step {
    /// Only asks whether the key exists.
    Look,
    Write,
    /// Asks whether the key exists, to save building it.
    LookFirst,
    Build,
    Rename,
    /// Deletes the temporary key, after which the key has this fate. Without one, a transaction follows.
    Clear(Option<Fate>),
    /// Builds the key under its own name, in a transaction. No node renames a key whose slot is migrating.
    Transact,
    Verify,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Fate {
    Written,
    Verified,
    /// It was written, and reads back as something else.
    Differs,
    /// The server has a key of that name, which stays.
    Exists,
    Expired,
    /// Nothing has become of it.
    Untouched,
}

pub(super) enum Next {
    Step(Step),
    Done(Fate),
}

pub(super) struct Task {
    pub db: u64,
    pub name: Vec<u8>,
    pub slot: u16,
    pub expires_at: Option<i64>,
    pub step: Step,
    /// The commands of [`Step::Write`] or [`Step::Build`]. Those of a huge key are made as they are sent.
    pub commands: Script,
    /// Set if the key is to be verified.
    pub checks: Option<Script>,
    /// The node that this step has been sent on to by an `ASK`.
    pub asking: Option<usize>,
    pub redirects: u8,
    /// Whether a command that gives the key its name may have run unseen. If the key then exists, it is ours.
    pub is_in_doubt: bool,
    pub rebuilds: u8,
    /// Whether any of its commands that write has been sent.
    pub was_sent: bool,
}

impl Task {
    pub fn new(key: &Key, step: Step) -> Self {
        Self {
            db: key.db(),
            name: key.name().to_vec(),
            slot: slot_of(key.name()),
            expires_at: key.expires_at(),
            step,
            commands: Script::default(),
            checks: None,
            asking: None,
            redirects: 0,
            is_in_doubt: false,
            rebuilds: 0,
            was_sent: false,
        }
    }

    pub fn temporary_name(&self) -> Vec<u8> {
        temporary::name_for(&self.name)
    }

    pub fn has_expired(&self, now: i64) -> bool {
        self.expires_at.is_some_and(|time| time <= now)
    }

    /// Lends the commands of its step.
    pub fn with_script<T>(&self, on_existing: OnExisting, take: impl FnOnce(&Script) -> T) -> T {
        let rename: &[u8] = if on_existing == OnExisting::Replace { b"RENAME" } else { b"RENAMENX" };
        match (self.step, &self.checks) {
            (Step::Look | Step::LookFirst, _) => take(&Script::of(&[b"EXISTS", &self.name])),
            (Step::Rename, _) => take(&Script::of(&[rename, &self.temporary_name(), &self.name])),
            (Step::Clear(_), _) => take(&Script::of(&[b"DEL", &self.temporary_name()])),
            (Step::Verify, Some(checks)) => take(checks),
            (Step::Transact, _) => take(&self.commands.renamed(&self.temporary_name(), &self.name)),
            _ => take(&self.commands),
        }
    }

    /// What its step's last reply, or first problem, leads to. It gives back a problem that it has no answer to.
    pub fn next(&mut self, outcome: Result<Value, Problem>, now: i64) -> Result<Next, Problem> {
        let written = if self.checks.is_some() { Next::Step(Step::Verify) } else { Next::Done(Fate::Written) };
        let clear = |fate| Next::Step(Step::Clear(Some(fate)));
        let is_zero = matches!(outcome, Ok(Value::Int(0)));
        Ok(match (self.step, outcome) {
            (Step::Look, Ok(_)) => Next::Done(if is_zero { Fate::Untouched } else { Fate::Exists }),
            (Step::LookFirst, Ok(_)) if is_zero => Next::Step(Step::Build),
            (Step::LookFirst, Ok(_)) => clear(Fate::Exists),

            (Step::Write | Step::Transact, Ok(Value::Nil)) if !self.is_in_doubt => Next::Done(Fate::Exists),
            (Step::Write | Step::Transact, Ok(_)) => written,
            (Step::Write, Err(problem)) if problem.code() == "BUSYKEY" => return self.next(Ok(Value::Nil), now),

            (Step::Build, Ok(_)) => Next::Step(Step::Rename),
            (Step::Build, Err(problem @ Problem::Unexpected)) => self.rebuild(problem)?,

            (Step::Rename, Ok(_)) if is_zero => clear(if self.is_in_doubt { Fate::Written } else { Fate::Exists }),
            (Step::Rename, Ok(_)) => written,
            (Step::Rename, Err(problem)) if problem.says("no such key") => self.rebuild(problem)?,
            (Step::Rename, Err(problem)) if problem.code() == "TRYAGAIN" => Next::Step(Step::Clear(None)),

            (Step::Clear(Some(Fate::Written)), Ok(_)) => written,
            (Step::Clear(fate), Ok(_)) => fate.map_or(Next::Step(Step::Transact), Next::Done),

            (Step::Verify, Ok(_)) => Next::Done(Fate::Verified),
            (Step::Verify, Err(problem)) if is_about_value(&problem) => {
                Next::Done(if self.has_expired(now + 2_000) { Fate::Written } else { Fate::Differs })
            }
            (_, Err(problem)) => return Err(problem),
        })
    }

    /// The temporary key is gone or incomplete. It has expired, has been evicted, or has been renamed unseen.
    fn rebuild(&mut self, problem: Problem) -> Result<Next, Problem> {
        self.rebuilds += 1;
        if self.rebuilds > MOST_REBUILDS { Err(problem) } else { Ok(Next::Step(Step::Build)) }
    }
}

fn is_about_value(problem: &Problem) -> bool {
    matches!(problem, Problem::Unexpected)
        || matches!(problem.code(), "WRONGTYPE" | "NOGROUP")
        || problem.says("no such key")
}
