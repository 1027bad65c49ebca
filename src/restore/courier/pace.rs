//! Keeping to a rate.

use std::time::{Duration, Instant};

use crate::restore::Monitor;

/// So many bytes count as one more key.
const BYTES_PER_KEY: usize = 64 << 10;
/// The longest burst, and the longest wait between two looks at the monitor.
const TICK: Duration = Duration::from_millis(20);

pub(super) struct Pace {
    keys_per_second: Option<u64>,
    /// When what has been sent is paid for.
    free_at: Instant,
}

impl Pace {
    pub fn new(keys_per_second: Option<u64>) -> Self {
        Self { keys_per_second, free_at: Instant::now() }
    }

    /// Whether so much should be sent before any more is added to it.
    pub fn is_burst(&self, keys: usize, bytes: usize) -> bool {
        self.time_for(keys, bytes) >= TICK
    }

    fn time_for(&self, keys: usize, bytes: usize) -> Duration {
        let cost = (keys + bytes / BYTES_PER_KEY) as f64;
        self.keys_per_second.map_or(Duration::ZERO, |rate| Duration::from_secs_f64(cost / rate as f64))
    }

    /// Waits until more may be sent.
    pub fn wait(&self, monitor: &Monitor) {
        while let Some(left) = self.free_at.checked_duration_since(Instant::now()).filter(|_| !monitor.is_stopped()) {
            std::thread::sleep(left.min(TICK));
        }
    }

    /// Time that has been lost is not made up for.
    pub fn book(&mut self, keys: usize, bytes: usize) {
        let earliest = Instant::now().checked_sub(TICK).unwrap_or(self.free_at);
        self.free_at = self.free_at.max(earliest) + self.time_for(keys, bytes);
    }
}
