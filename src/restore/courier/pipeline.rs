//! Sending the steps of many tasks at once, and the next of them before the replies are read.

use std::collections::BTreeMap;

use super::{Courier, MOST_IN_ROUND};
use crate::restore::task::{Step, Task};

/// How many rounds are sent ahead, so that the server has work while replies are read.
const ROUNDS_AHEAD: usize = 2;
const MOST_BYTES_IN_ROUND: usize = 1 << 20;

/// The tasks that have been sent together, by node.
pub(super) type Round = BTreeMap<usize, Shipment>;

#[derive(Default)]
pub(super) struct Shipment {
    tasks: Vec<Task>,
    /// That of the connection which it has gone over.
    generation: u64,
}

impl Courier<'_, '_> {
    /// Sends all that is queued. Some replies are still due afterwards.
    pub(super) fn work_off_queue(&mut self) {
        while let Some(first) = self.queue.front() {
            if self.setback.is_some() {
                self.read_all_replies();
                self.recover();
            } else if first.step == Step::Transact {
                self.read_all_replies();
                let task = self.queue.pop_front();
                task.into_iter().for_each(|task| self.take_alone(task, None));
            } else {
                self.send_round();
            }
            let ahead = if self.round_size < MOST_IN_ROUND { 0 } else { ROUNDS_AHEAD };
            while self.in_flight.len() > ahead {
                self.read_round();
            }
        }
    }

    /// Takes every task to its end.
    pub fn drain(&mut self) {
        while !self.queue.is_empty() || !self.in_flight.is_empty() {
            self.work_off_queue();
            self.read_round();
        }
    }

    fn read_all_replies(&mut self) {
        while !self.in_flight.is_empty() {
            self.read_round();
        }
    }

    /// The first tasks of the queue that can go together, by node.
    fn fill_round(&mut self, db: u64) -> Round {
        self.pace.wait(&self.restoration.options.monitor);
        let (mut round, now) = (Round::new(), self.restoration.survey.now());
        let (mut tasks, mut new_keys, mut bytes) = (0, 0, 0);
        while tasks < self.round_size && bytes < MOST_BYTES_IN_ROUND && !self.pace.is_burst(new_keys, bytes) {
            let fits = self.queue.front().is_some_and(|task| task.db == db && task.step != Step::Transact);
            let Some(task) = fits.then(|| self.queue.pop_front()).flatten() else { break };
            let Some(task) = self.if_due(task, now) else { continue };
            if matches!(task.step, Step::Look | Step::Write | Step::Build) {
                (new_keys, bytes) = (new_keys + 1, bytes + task.commands.bytes.len());
            }
            tasks += 1;
            round.entry(self.node_for(&task)).or_default().tasks.push(task);
        }
        self.pace.book(new_keys, bytes);
        round
    }

    fn send_round(&mut self) {
        let Some(db) = self.queue.front().map(|task| task.db) else { return };
        let (mut round, mut output) = (self.fill_round(db), Vec::new());
        if round.keys().any(|&node| !self.nodes.links[node].is_in(db)) {
            self.read_all_replies();
        }
        round.retain(|&node, shipment| {
            output.clear();
            for task in &shipment.tasks {
                let on_existing = self.restoration.options.on_existing;
                task.with_script(on_existing, |script| script.write_to(&mut output, task.asking.is_some()));
            }
            let link = &mut self.nodes.links[node];
            let sent = link.select(db).and_then(|()| link.send(&output));
            shipment.generation = link.generation;
            let Err(problem) = sent else { return true };
            for task in shipment.tasks.drain(..) {
                let again = self.advance(task, node, Err(problem.clone()), self.restoration.survey.now());
                self.queue.extend(again);
            }
            false
        });
        self.in_flight.push_back(round);
    }

    fn read_round(&mut self) {
        for (node, Shipment { tasks, generation }) in self.in_flight.pop_front().into_iter().flatten() {
            let now = self.restoration.survey.now();
            for task in tasks {
                let link = &mut self.nodes.links[node];
                let outcome = task.with_script(self.restoration.options.on_existing, |script| {
                    script.read_replies(link, generation, task.asking.is_some(), now)
                });
                let next = self.advance(task, node, outcome, now);
                self.queue.extend(next);
            }
        }
        if self.setback.is_none() {
            self.round_size = (2 * self.round_size).min(MOST_IN_ROUND);
        }
    }
}
