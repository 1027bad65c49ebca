//! The bounded window that puts results back in order.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

/// There is no thread for delivering: whichever worker submits the oldest result delivers all that are ready.
pub(super) struct Window<Done, Deliver, Stop> {
    size: usize,
    state: Mutex<State<Done, Stop>>,
    room: Condvar,
    deliver: Mutex<Deliver>,
}

struct State<Done, Stop> {
    /// The number of the result at the front of `ready`. Its slot stays, empty, while it is being delivered.
    oldest: usize,
    ready: VecDeque<Option<Done>>,
    is_awaited: bool,
    is_stopped: bool,
    stop: Option<Stop>,
}

impl<Done, Deliver: FnMut(Done) -> ControlFlow<Stop>, Stop> Window<Done, Deliver, Stop> {
    pub fn new(size: usize, deliver: Deliver) -> Self {
        let state = State { oldest: 0, ready: VecDeque::new(), is_awaited: false, is_stopped: false, stop: None };
        Self { size, state: Mutex::new(state), room: Condvar::new(), deliver: Mutex::new(deliver) }
    }

    fn lock(&self) -> MutexGuard<'_, State<Done, Stop>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until batch `number` may start. Returns false if the pipeline has stopped.
    pub fn wait_for_room(&self, number: usize) -> bool {
        let mut state = self.lock();
        while !state.is_stopped && number >= state.oldest + self.size {
            state.is_awaited = true;
            state = self.room.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        !state.is_stopped
    }

    pub fn submit(&self, number: usize, done: Done) {
        let mut state = self.lock();
        let slot = number - state.oldest;
        if state.ready.len() <= slot {
            state.ready.resize_with(slot + 1, || None);
        }
        state.ready[slot] = Some(done);
        while !state.is_stopped {
            let Some(done) = state.ready.front_mut().and_then(Option::take) else { return };
            drop(state);
            let flow = self.deliver.lock().unwrap_or_else(PoisonError::into_inner)(done);
            state = self.lock();
            state.ready.pop_front();
            state.oldest += 1;
            if let ControlFlow::Break(stop) = flow {
                (state.is_stopped, state.stop) = (true, Some(stop));
            }
            if std::mem::take(&mut state.is_awaited) {
                self.room.notify_all();
            }
        }
    }

    /// A worker that panics never submits its result, so the others must not wait for it.
    pub fn stop_on_panic(&self) -> impl Drop {
        on_panic(|| {
            self.lock().is_stopped = true;
            self.room.notify_all();
        })
    }

    pub fn into_stop(self) -> Option<Stop> {
        self.lock().stop.take()
    }
}

/// Runs `action` if it is dropped by a panic.
pub(crate) fn on_panic(action: impl Fn()) -> impl Drop {
    struct OnPanic<F: Fn()>(F);
    impl<F: Fn()> Drop for OnPanic<F> {
        fn drop(&mut self) {
            if std::thread::panicking() {
                (self.0)();
            }
        }
    }
    OnPanic(action)
}
