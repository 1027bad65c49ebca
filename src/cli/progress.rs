//! A progress bar, only on a terminal and only for work that lasts.

use std::io::IsTerminal;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use rdbtool::Engine;

const DELAY: Duration = Duration::from_millis(500);
const TEMPLATE: &str = "{msg} {wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left";
const OF_KEYS: &str = "{msg} {wide_bar} {human_pos} of {human_len} keys, {eta} left";

pub struct Progress {
    is_wanted: bool,
    bar: Arc<Mutex<Option<ProgressBar>>>,
}

impl Progress {
    pub fn new(is_quiet: bool) -> Self {
        Self { is_wanted: !is_quiet && std::io::stderr().is_terminal(), bar: Arc::default() }
    }

    /// Has the engine's work move the bar.
    pub fn follow(&self, engine: Engine) -> Engine {
        if !self.is_wanted {
            return engine;
        }
        let shared = Arc::clone(&self.bar);
        engine.with_progress(move |bytes| {
            if let Ok(Some(bar)) = shared.lock().as_deref() {
                reveal_if_due(bar);
                // A further pass over the input starts the bar again.
                let total = bar.length().unwrap_or(0);
                bar.set_position(if bar.position() >= total { bytes } else { total.min(bar.position() + bytes) });
            }
        })
    }

    pub fn start(&self, activity: &'static str, total_bytes: u64) {
        if self.is_wanted
            && let Ok(mut shared) = self.bar.lock()
        {
            let style = ProgressStyle::with_template(TEMPLATE).unwrap_or_else(|_| ProgressStyle::default_bar());
            let bar = ProgressBar::with_draw_target(Some(total_bytes), ProgressDrawTarget::hidden());
            *shared = Some(bar.with_style(style).with_message(activity));
        }
    }

    /// Turns the bar into one that counts keys.
    pub fn show_keys(&self, activity: &'static str, done: u64, total: u64) {
        if let Ok(Some(bar)) = self.bar.lock().as_deref() {
            if bar.message() != activity {
                bar.set_style(ProgressStyle::with_template(OF_KEYS).unwrap_or_else(|_| ProgressStyle::default_bar()));
                bar.set_message(activity);
                bar.set_length(total);
                bar.reset_eta();
            }
            reveal_if_due(bar);
            bar.set_position(done);
        }
    }

    pub fn clear(&self) {
        if let Some(bar) = self.bar.lock().ok().and_then(|mut shared| shared.take()) {
            bar.finish_and_clear();
        }
    }
}

fn reveal_if_due(bar: &ProgressBar) {
    if bar.is_hidden() && bar.elapsed() > DELAY {
        bar.set_draw_target(ProgressDrawTarget::stderr_with_hz(10));
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.clear();
    }
}
