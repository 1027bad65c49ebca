//! Taking the tasks through their steps on the nodes, and dealing with redirects, lost connections and the rate.

mod alone;
mod pace;
mod pipeline;

use std::collections::VecDeque;
use std::time::Instant;

use redis::Value;

pub(super) use self::alone::{Pieces, Take};
use self::pace::Pace;
use self::pipeline::Round;
use super::link::Problem;
use super::nodes::{Nodes, PAUSE};
use super::task::{Fate, Next, Step, Task};
use super::{OnExisting, Outcome, Restoration, stopped};
use crate::read::scan::Faults;
use crate::{Error, Result, text};

/// A task that is sent on more often than this is going round in circles, until the nodes agree again.
const MOST_REDIRECTS: u8 = 5;
const MOST_IN_ROUND: usize = 4096;
/// A huge key can take longer than the time for retries, and deserves a few tries all the same.
const LEAST_TRIES: u32 = 3;

pub(super) struct Courier<'c, 'e> {
    nodes: &'c mut Nodes<'e>,
    restoration: Restoration<'c>,
    /// The tasks whose step is still to be sent.
    queue: VecDeque<Task>,
    in_flight: VecDeque<Round>,
    /// It shrinks while connections break, so that something gets through each.
    round_size: usize,
    /// Since when nothing has been achieved, and how often the courier has paused since.
    trouble: Option<(Instant, u32)>,
    /// What to wait out before more is sent.
    setback: Option<String>,
    pace: Pace,
    tally: Tally,
}

/// Some keys, of which the first are known by db and name.
#[derive(Default)]
pub(super) struct Examples {
    pub count: u64,
    pub first: Vec<(u64, Vec<u8>)>,
}

#[derive(Default)]
pub(super) struct Tally {
    pub written: u64,
    pub verified: u64,
    pub expired: u64,
    pub existing: Examples,
    pub different: Examples,
    /// Set if the work has been given up, with the reason.
    pub stop: Option<(Outcome, String)>,
}

impl Examples {
    fn add(&mut self, task: Task) {
        self.count += 1;
        if self.first.len() < Faults::MOST_LISTED {
            self.first.push((task.db, task.name));
        }
    }
}

impl<'c, 'e> Courier<'c, 'e> {
    pub fn for_writing(nodes: &'c mut Nodes<'e>, restoration: Restoration<'c>) -> Self {
        Self {
            nodes,
            restoration,
            queue: VecDeque::new(),
            in_flight: VecDeque::new(),
            round_size: MOST_IN_ROUND,
            trouble: None,
            setback: None,
            pace: Pace::new(restoration.options.rate.map(|rate| rate.get())),
            tally: Tally::default(),
        }
    }

    /// Looking at a key costs a server far less than taking one.
    pub fn for_looking(nodes: &'c mut Nodes<'e>, restoration: Restoration<'c>) -> Self {
        let pace = Pace::new(restoration.options.rate.map(|rate| rate.get().saturating_mul(10)));
        Self { pace, ..Self::for_writing(nodes, restoration) }
    }

    /// Sends the tasks, and does not wait for all replies. Fails once the work has been given up.
    pub fn send(&mut self, tasks: Vec<Task>) -> Result<()> {
        self.queue.extend(tasks);
        self.work_off_queue();
        if self.is_stopped() { Err(stopped()) } else { Ok(()) }
    }

    /// Waits for all tasks to end. `error` is what has ended the reading of keys early, if anything.
    pub fn finish(mut self, error: Option<Error>) -> Tally {
        if let Some(error) = error {
            self.stop(Outcome::Failed, error.to_string());
        }
        self.drain();
        self.tally
    }

    fn is_stopped(&mut self) -> bool {
        if self.restoration.options.monitor.is_stopped() {
            self.stop(Outcome::Interrupted, "the run was interrupted".into());
        }
        self.tally.stop.is_some()
    }

    fn stop(&mut self, outcome: Outcome, reason: String) {
        self.tally.stop.get_or_insert((outcome, reason));
    }

    /// The task, if its step is still worth taking. After a stop, that is only so for what leaves no temporary key.
    fn if_due(&mut self, mut task: Task, now: i64) -> Option<Task> {
        let fate = match task.step {
            Step::Rename | Step::Clear(_) => return Some(task),
            Step::Verify if self.is_stopped() => Fate::Written,
            _ if self.is_stopped() => Fate::Untouched,
            // To write it would only delete the server's key.
            Step::Write | Step::Build | Step::Transact if task.has_expired(now) => Fate::Expired,
            _ => return Some(task),
        };
        let may_have_temporary_key = task.step == Step::Build && (fate == Fate::Expired || task.was_sent);
        if may_have_temporary_key {
            (task.step, task.asking) = (Step::Clear(Some(fate)), None);
            return Some(task);
        }
        self.end(task, fate);
        None
    }

    fn node_for(&self, task: &Task) -> usize {
        task.asking.unwrap_or_else(|| self.nodes.owner_of(task.slot))
    }

    /// Takes what came of the task's step on `node`. Returns the task if it has another step, or the same again.
    fn advance(&mut self, mut task: Task, node: usize, outcome: Result<Value, Problem>, now: i64) -> Option<Task> {
        (task.was_sent, task.asking) = (true, None);
        let problem = match task.next(outcome, now) {
            Ok(Next::Done(fate)) => {
                self.end(task, fate);
                return None;
            }
            Ok(Next::Step(step)) => {
                // What has only been looked for has no temporary key yet.
                return Some(Task { step, redirects: 0, was_sent: task.step != Step::LookFirst, ..task });
            }
            Err(problem) => problem,
        };
        let redirect = self.nodes.follow(node, &problem);
        if redirect.is_some() && task.redirects < MOST_REDIRECTS {
            let asking = redirect.filter(|_| problem.code() == "ASK");
            return Some(Task { asking, redirects: task.redirects + 1, ..task });
        }
        let reason = problem.describe(&self.nodes.links[node]);
        // A primary that has become a replica may have handed its address on.
        if problem.code() == "READONLY" {
            self.nodes.links[node].close(Problem::Lost("the node has become a replica".into()));
        }
        let may_pass = problem.may_pass() || redirect.is_some() || problem.code() == "READONLY";
        if may_pass && self.tally.stop.is_none() {
            let names_key = matches!(task.step, Step::Write | Step::Rename | Step::Transact);
            // Where keys are skipped, one that exists is as likely to be the server's own.
            let would_be_ours = self.restoration.options.on_existing != OnExisting::Skip;
            task.is_in_doubt |= names_key && would_be_ours && matches!(problem, Problem::Lost(_));
            self.setback = Some(reason);
            return Some(Task { redirects: 0, ..task });
        }
        let outcome = if problem.code() == "OOM" { Outcome::OutOfMemory } else { Outcome::Failed };
        self.stop(outcome, format!("{reason} (db {}, key {})", task.db, text::key(&task.name)));
        match task.step {
            Step::Build | Step::Rename if !may_pass => {
                return Some(Task { step: Step::Clear(Some(Fate::Untouched)), ..task });
            }
            Step::Verify => self.end(task, Fate::Written),
            _ => {}
        }
        None
    }

    fn end(&mut self, task: Task, fate: Fate) {
        let tally = &mut self.tally;
        tally.written += u64::from(matches!(fate, Fate::Written | Fate::Verified | Fate::Differs));
        tally.verified += u64::from(fate == Fate::Verified);
        match fate {
            Fate::Expired => tally.expired += 1,
            Fate::Exists => tally.existing.add(task),
            Fate::Differs => tally.different.add(task),
            Fate::Written | Fate::Verified | Fate::Untouched => {}
        }
        self.trouble = None;
        self.restoration.options.monitor.set_done(tally.written + tally.expired + tally.existing.count);
    }

    /// Pauses after a setback, or gives up. No reply may be due.
    fn recover(&mut self) {
        let Some(reason) = self.setback.take() else { return };
        let (since, pauses) = self.trouble.get_or_insert((Instant::now(), 0));
        *pauses += 1;
        if since.elapsed() >= self.nodes.retry_for && *pauses > LEAST_TRIES {
            return self.stop(Outcome::Failed, reason);
        }
        // The server also needs this time to be done with what a broken connection has left in its buffers.
        std::thread::sleep(PAUSE);
        self.round_size = (self.round_size / 4).max(1);
        self.nodes.refresh();
    }
}
