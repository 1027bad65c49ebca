//! Replaying a log whose writer is not known for certain.
//!
//! The log is replayed as one possible writer would load it. If no command asked about a quirk on which the possible
//! writers differ, that is the result for all of them, which is the usual case. Otherwise it is replayed once for each
//! other behaviour, and the results are compared.

use super::passes::{EndState, Question, Replayer, Unfinished};
use super::writers::Writers;
use super::{Quirk, Rules};
use crate::Server;

/// A command after which two possible writers hold different data.
#[derive(Clone, Copy)]
pub(crate) struct Dispute {
    /// The number of its file in the inspection.
    pub file: usize,
    pub offset: usize,
    pub quirk: Quirk,
    /// The server that was followed, and the other.
    pub servers: [Server; 2],
}

pub(super) enum Replayed<'a> {
    /// The dispute is one that the target has decided.
    Done(Box<EndState<'a>>, Option<Dispute>),
    Disputed(Dispute),
}

/// What one replay has asked about its server.
struct Questions {
    server: Server,
    asked: Vec<Question>,
    /// See [`Rules::saw_hand_over`].
    saw_hand_over: bool,
}

impl Questions {
    /// The first that `other` answers differently. Without one, its replay is the same in every step.
    fn dispute_with(&self, other: Server) -> Option<Dispute> {
        let differing =
            self.asked.iter().filter(|Question { quirk, .. }| quirk.is_of(self.server) != quirk.is_of(other));
        let &Question { quirk, file, offset } = differing.min_by_key(|asked| (asked.file, asked.offset))?;
        Some(Dispute { file, offset, quirk, servers: [self.server, other] })
    }
}

impl<'a> Replayer<'_, 'a> {
    pub fn replay_for_all(&self, writers: &mut Writers, target: Option<Server>) -> Result<Replayed<'a>, Unfinished> {
        let server = writers.preferred(target);
        let (state, questions) = self.replay_as(server)?;
        let rivals = |writers: &Writers| -> Vec<_> {
            writers.servers().iter().filter_map(|&other| questions.dispute_with(other)).collect()
        };
        if !rivals(writers).is_empty() {
            writers.read_commands(self.engine, self.inspection);
            writers.narrow(|server| !(questions.saw_hand_over && Quirk::DropsDeletedClaims.is_of(server)));
        }
        let mut disputes = rivals(writers);
        if disputes.is_empty() {
            return Ok(Replayed::Done(state, None));
        }
        // Only one keyspace is held at a time.
        if !writers.servers().contains(&server) {
            drop(state);
            return self.replay_for_all(writers, target);
        }
        let fingerprint = state.keys.fingerprint(self.engine);
        drop(state);

        let mut decided = None;
        while let Some(dispute) = disputes.pop() {
            match self.replay_as(dispute.servers[1]) {
                Ok((other, answered)) if other.keys.fingerprint(self.engine) == fingerprint => {
                    disputes.retain(|dispute| answered.dispute_with(dispute.servers[1]).is_some());
                }
                Ok(_) | Err(Unfinished::Halted(_)) if target == Some(server) => {
                    decided = Some(dispute);
                    break;
                }
                Ok(_) | Err(Unfinished::Halted(_)) => return Ok(Replayed::Disputed(dispute)),
                Err(unfinished) => return Err(unfinished),
            }
        }
        Ok(Replayed::Done(self.replay_as(server)?.0, decided))
    }

    fn replay_as(&self, server: Server) -> Result<(Box<EndState<'a>>, Questions), Unfinished> {
        let rules = Rules::of(server, self.inspection.input.config(), self.modules, &self.patterns.linked);
        let mut asked = Vec::new();
        let state = self.replay_by(&rules, &mut asked)?;
        Ok((Box::new(state), Questions { server, asked, saw_hand_over: rules.saw_hand_over() }))
    }
}
