//! Keeping all workers busy with a log.
//!
//! The log is run a round at a time, and the rounds depend on the file alone. Each worker takes the most urgent task
//! from a board. Routing the segments of the next round is the least urgent, so it fills the gaps while another worker
//! runs the joined keys or one busy shard.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use super::parts::Scope;
use super::round::Round;
use super::route::{Routed, Router};
use super::{Halt, Keyspace, NotRun, Rules, Shard};
use crate::Engine;
use crate::read::log::Log;
use crate::read::scan::aof::Segment;
use crate::read::scan::{BATCH_WEIGHT, on_panic};

/// A round's part of the log is still in a cache when its jobs run, and makes each shard worth a task.
const ROUND_BYTES: usize = 8 * BATCH_WEIGHT;
/// How far past the open round the log is routed.
const LOOK_AHEAD: usize = ROUND_BYTES * 5 / 4;

impl<'a> Keyspace<'a> {
    /// Runs the commands of `log` whose keys are in `scope`.
    pub(super) fn replay(
        &mut self,
        engine: &Engine,
        log: Log<'_, 'a>,
        rules: &Rules,
        scope: Option<Scope>,
    ) -> Result<(), Halt> {
        let mut workers = Vec::from_iter(0..engine.workers::<()>(log.end).len());
        let board = Mutex::new(Board::new(self, log.reached_segments(), workers.len()));
        let crew = Crew { engine, log, rules, scope, board, news: Condvar::new() };
        engine.each(&mut workers, |worker| crew.work(*worker));
        log.source.release(0..log.end);
        crew.lock().halt.map_or(Ok(()), Err)
    }
}

enum Task<'k, 'a> {
    /// The number of a segment, and buffers for its jobs.
    Route(usize, Routed),
    /// Begins a round, and runs the jobs of its joined keys.
    Open(&'k mut Keyspace<'a>, Vec<Routed>),
    Run(Arc<Round<'k, 'a>>, usize, Shard<'a>),
    /// Ends the round over this part of the log.
    Close(&'k mut Keyspace<'a>, Arc<Round<'k, 'a>>, Range<usize>),
}

enum Done<'k, 'a> {
    Routed(usize, Routed),
    Opened(OpenRound<'k, 'a>),
    Ran(usize, Shard<'a>),
    /// With the buffers that are free again.
    Closed(&'k mut Keyspace<'a>, Vec<Routed>),
}

struct OpenRound<'k, 'a> {
    /// A shard is taken out of it while a worker runs its jobs.
    keyspace: &'k mut Keyspace<'a>,
    round: Arc<Round<'k, 'a>>,
    /// With the busiest last.
    waiting_shards: Vec<usize>,
    running_shards: usize,
}

enum Stage<'k, 'a> {
    BetweenRounds(&'k mut Keyspace<'a>),
    Open(OpenRound<'k, 'a>),
    /// One worker has the whole keyspace.
    Lent,
    Finished,
}

struct Board<'k, 'a> {
    segments: &'k [Segment],
    stage: Stage<'k, 'a>,
    /// The segments of the latest round that was opened.
    round: Range<usize>,
    /// The segments after those. A place is empty while its segment is being routed.
    ahead: VecDeque<Option<Routed>>,
    spare_buffers: Vec<Routed>,
    halt: Option<Halt>,
    workers: usize,
    idle_workers: usize,
}

impl<'k, 'a> Board<'k, 'a> {
    fn new(keyspace: &'k mut Keyspace<'a>, segments: &'k [Segment], workers: usize) -> Self {
        let stage = if segments.is_empty() { Stage::Finished } else { Stage::BetweenRounds(keyspace) };
        let (ahead, spare_buffers) = Default::default();
        Self { segments, stage, round: 0..0, ahead, spare_buffers, halt: None, workers, idle_workers: 0 }
    }

    /// How many segments begin in the `bytes` that follow the latest round.
    fn segments_within(&self, bytes: usize) -> usize {
        let rest = &self.segments[self.round.end..];
        rest.iter().take_while(|segment| segment.range.start < rest[0].range.start + bytes).count()
    }

    fn next_task(&mut self, worker: usize) -> Option<Task<'k, 'a>> {
        if let Stage::Open(open) = &mut self.stage
            && let Some(busiest) = open.waiting_shards.len().checked_sub(1)
        {
            // A shard that stays with one worker stays in that core's cache.
            let own = open.waiting_shards.iter().rposition(|shard| shard % self.workers == worker);
            let number = open.waiting_shards.remove(own.unwrap_or(busiest));
            open.running_shards += 1;
            return Some(Task::Run(open.round.clone(), number, std::mem::take(&mut open.keyspace.shards[number])));
        }
        self.task_for_whole_keyspace().or_else(|| self.routing_task())
    }

    fn task_for_whole_keyspace(&mut self) -> Option<Task<'k, 'a>> {
        let length = self.segments_within(ROUND_BYTES);
        let is_next_routed = self.ahead.iter().take_while(|routed| routed.is_some()).count() >= length;
        match std::mem::replace(&mut self.stage, Stage::Lent) {
            Stage::Open(OpenRound { keyspace, round, running_shards: 0, .. }) => {
                let (first, last) = (&self.segments[self.round.start], &self.segments[self.round.end - 1]);
                Some(Task::Close(keyspace, round, first.range.start..last.range.end))
            }
            Stage::BetweenRounds(keyspace) if is_next_routed => {
                self.round = self.round.end..self.round.end + length;
                Some(Task::Open(keyspace, self.ahead.drain(..length).flatten().collect()))
            }
            unchanged => {
                self.stage = unchanged;
                None
            }
        }
    }

    fn routing_task(&mut self) -> Option<Task<'k, 'a>> {
        if matches!(self.stage, Stage::Finished) || self.ahead.len() >= self.segments_within(LOOK_AHEAD) {
            return None;
        }
        self.ahead.push_back(None);
        Some(Task::Route(self.round.end + self.ahead.len() - 1, self.spare_buffers.pop().unwrap_or_default()))
    }

    fn hand_in(&mut self, done: Done<'k, 'a>, halt: Option<Halt>) {
        // Which command is the one that no longer fits depends on a race, but which round it is in does not.
        let halt = halt.map(|halt| match halt.reason {
            NotRun::OutOfMemory => Halt { offset: self.segments[self.round.end - 1].range.end, ..halt },
            _ => halt,
        });
        // The round is still run to its end, since any shard may hold an earlier command that halts.
        self.halt = Halt::earlier(self.halt, halt);
        match (done, &mut self.stage) {
            (_, Stage::Finished) => {}
            (Done::Routed(number, routed), _) => self.ahead[number - self.round.end] = Some(routed),
            (Done::Opened(open), stage) => *stage = Stage::Open(open),
            (Done::Ran(number, shard), Stage::Open(open)) => {
                open.keyspace.shards[number] = shard;
                open.running_shards -= 1;
            }
            (Done::Ran(..), _) => unreachable!("a round stays open while a shard runs"),
            (Done::Closed(keyspace, buffers), stage) => {
                self.spare_buffers.extend(buffers);
                let is_last = self.halt.is_some() || self.round.end == self.segments.len();
                *stage = if is_last { Stage::Finished } else { Stage::BetweenRounds(keyspace) };
            }
        }
    }
}

/// What the workers share.
struct Crew<'k, 'a> {
    engine: &'k Engine,
    log: Log<'k, 'a>,
    rules: &'k Rules<'k>,
    scope: Option<Scope<'k>>,
    board: Mutex<Board<'k, 'a>>,
    news: Condvar,
}

impl<'k, 'a> Crew<'k, 'a> {
    fn lock(&self) -> MutexGuard<'_, Board<'k, 'a>> {
        self.board.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn work(&self, worker: usize) {
        let _guard = on_panic(|| {
            self.lock().stage = Stage::Finished;
            self.news.notify_all();
        });
        let mut router = Router::new(self.log, self.scope, self.rules.modules);
        let mut board = self.lock();
        while !matches!(board.stage, Stage::Finished) {
            let Some(task) = board.next_task(worker) else {
                board.idle_workers += 1;
                board = self.news.wait(board).unwrap_or_else(PoisonError::into_inner);
                board.idle_workers -= 1;
                continue;
            };
            // A round that opens makes room for more routing.
            if board.idle_workers > 0 && matches!(task, Task::Open(..)) {
                self.news.notify_all();
            }
            drop(board);
            let (done, halt) = self.perform(task, &mut router);
            let makes_tasks = matches!(done, Done::Opened(_) | Done::Closed(..));
            board = self.lock();
            board.hand_in(done, halt);
            if board.idle_workers > 0 && makes_tasks {
                self.news.notify_all();
            }
        }
    }

    fn perform(&self, task: Task<'k, 'a>, router: &mut Router) -> (Done<'k, 'a>, Option<Halt>) {
        match task {
            Task::Route(number, mut routed) => {
                router.route(&self.log.segments[number], &mut routed);
                (Done::Routed(number, routed), None)
            }
            Task::Open(keyspace, segments) => {
                let round = Arc::new(Round::new(self.log.source.bytes(), segments, self.rules, keyspace.meter.room()));
                let (halt, waiting_shards) = (round.run_joined(keyspace), round.busy_shards());
                (Done::Opened(OpenRound { keyspace, round, waiting_shards, running_shards: 0 }), halt)
            }
            Task::Run(round, number, mut shard) => {
                let halt = round.run_shard(number, &mut shard);
                (Done::Ran(number, shard), halt)
            }
            Task::Close(keyspace, round, range) => {
                let growth =
                    round.segments.iter().map(|segment| segment.most_growth).sum::<usize>() + round.room.taken();
                let fits = keyspace.meter.add(growth, &mut keyspace.shards);
                self.log.source.release_behind(range.clone());
                self.engine.report_progress(range.len());
                let buffers = Arc::into_inner(round).map(|round| round.segments).unwrap_or_default();
                (Done::Closed(keyspace, buffers), fits.err().map(|reason| Halt { offset: range.end, reason }))
            }
        }
    }
}
