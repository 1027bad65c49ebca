//! The threads that jobs run on.

use std::num::NonZeroUsize;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, OnceLock};

use super::BATCH_WEIGHT;
use super::window::Window;

/// More threads than this only cost memory.
const MAX_JOBS: usize = 256;

/// The threads that jobs run on. They start when a job first needs them.
pub struct Engine {
    jobs: usize,
    helpers: OnceLock<Option<rayon::ThreadPool>>,
    progress: Option<Arc<dyn Fn(u64) + Send + Sync>>,
}

/// One thread for each core.
impl Default for Engine {
    fn default() -> Self {
        Self::new(std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN))
    }
}

impl Engine {
    /// An engine with `jobs` threads, of which the calling thread is one.
    pub fn new(jobs: NonZeroUsize) -> Self {
        Self { jobs: jobs.get().min(MAX_JOBS), helpers: OnceLock::new(), progress: None }
    }

    /// Has `report` called, from any thread, with each further number of input bytes done. A job that reads its
    /// input more than once reports it more than once.
    #[must_use]
    pub fn with_progress(self, report: impl Fn(u64) + Send + Sync + 'static) -> Self {
        Self { progress: Some(Arc::new(report)), ..self }
    }

    /// An engine with fewer threads, if the batches of this one's would take too much of `memory`.
    pub(crate) fn narrowed_for(&self, memory: u64) -> Option<Self> {
        /// A thread takes about a sixth of this.
        const MEMORY_PER_JOB: u64 = 24 << 20;
        let jobs = usize::try_from(memory / MEMORY_PER_JOB).unwrap_or(MAX_JOBS).max(2);
        (jobs < self.jobs).then(|| Self { jobs, helpers: OnceLock::new(), progress: self.progress.clone() })
    }

    pub(crate) fn report_progress(&self, bytes: usize) {
        if let Some(report) = &self.progress {
            report(bytes as u64);
        }
    }

    /// The private state of each worker that `bytes` of input can keep busy.
    pub(crate) fn workers<W: Default>(&self, bytes: usize) -> Vec<W> {
        self.workers_with(bytes, W::default)
    }

    pub(crate) fn workers_with<W>(&self, bytes: usize, make: impl FnMut() -> W) -> Vec<W> {
        std::iter::repeat_with(make).take(self.jobs.min(bytes / BATCH_WEIGHT + 1)).collect()
    }

    /// Runs `task` once for each worker, side by side if threads can be had.
    pub(crate) fn each<W: Send>(&self, workers: &mut [W], task: impl Fn(&mut W) + Sync) {
        let start_helpers = || rayon::ThreadPoolBuilder::new().num_threads(self.jobs - 1).build().ok();
        let helpers = (workers.len() > 1 && self.jobs > 1).then(|| self.helpers.get_or_init(start_helpers));
        match (helpers, workers) {
            (Some(Some(helpers)), [own, others @ ..]) => helpers.in_place_scope(|scope| {
                others.iter_mut().for_each(|worker| scope.spawn(|_| task(worker)));
                task(own);
            }),
            (_, workers) => workers.iter_mut().for_each(task),
        }
    }

    /// Cuts batches with `cut` until it has none, runs `work` on each, and passes the results to `deliver` in the
    /// order of their batches. Once `deliver` breaks, it is not called again and its value is returned.
    pub(crate) fn pipeline<W: Send, Batch, Done: Send, Stop: Send>(
        &self,
        workers: &mut [W],
        cut: impl FnMut() -> Option<Batch> + Send,
        work: impl Fn(&mut W, Batch) -> Done + Sync,
        deliver: impl FnMut(Done) -> ControlFlow<Stop> + Send,
    ) -> Option<Stop> {
        let window = Window::new(4 * workers.len(), deliver);
        let cutter = Mutex::new((0, cut));
        self.each(workers, |worker| {
            let _guard = window.stop_on_panic();
            loop {
                let Ok(mut turn) = cutter.lock() else { return };
                let number = turn.0;
                let Some(batch) = window.wait_for_room(number).then(&mut turn.1).flatten() else { return };
                turn.0 += 1;
                drop(turn);
                window.submit(number, work(worker, batch));
            }
        });
        window.into_stop()
    }

    /// Runs `work` on each item, and passes the results to `deliver` in order until that fails.
    pub(crate) fn map_in_order<W: Send, Item, Done: Send, E: Send>(
        &self,
        workers: &mut [W],
        mut items: impl Iterator<Item = Item> + Send,
        work: impl Fn(&mut W, Item) -> Done + Sync,
        mut deliver: impl FnMut(Done) -> Result<(), E> + Send,
    ) -> Result<(), E> {
        let deliver = |done| deliver(done).map_or_else(ControlFlow::Break, ControlFlow::Continue);
        self.pipeline(workers, || items.next(), work, deliver).map_or(Ok(()), Err)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn engine(jobs: usize) -> Engine {
        Engine::new(NonZeroUsize::new(jobs).unwrap())
    }

    #[test]
    fn results_leave_in_order_and_stop_when_told() {
        for jobs in [1, 2, 7] {
            let mut seen = Vec::new();
            let work = |_: &mut (), n: u32| {
                (0..n % 5).for_each(|_| std::thread::yield_now());
                n
            };
            let stopped = engine(jobs).map_in_order(&mut vec![(); jobs], 0.., work, |n| {
                seen.push(n);
                if n == 999 { Err("enough") } else { Ok(()) }
            });
            assert_eq!((stopped, seen), (Err("enough"), (0..1000).collect()));
        }
    }

    #[test]
    #[should_panic(expected = "a bug")]
    fn a_panic_in_one_worker_does_not_hang_the_others() {
        let work = |_: &mut (), n: u32| assert!(n != 50, "a bug");
        let _ = engine(3).map_in_order(&mut [(); 3], 0.., work, |()| Ok::<_, ()>(()));
    }
}
