//! Putting keys into a running server or cluster. `docs/restore.md` has the rules.
//!
//! The server is asked what it is, the inputs are verified and converted for it, and all that would stand in the way is
//! looked for. Only then is anything written, and each key appears whole or not at all.
//!
//! ```no_run
//! use rdbtool::{Engine, Input, restore};
//!
//! let mut options = restore::Options::default();
//! options.filter.keys.push(b"user:7".to_vec());
//! let server: restore::Endpoint = "unix:///run/redis/redis.sock".parse()?;
//! let report = restore::run(&Engine::default(), &[Input::open("backup.rdb")?], &server, &options)?;
//! assert_eq!((report.outcome, report.keys), (restore::Outcome::Restored, 1));
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod cargo;
mod courier;
mod endpoint;
mod extras;
mod link;
mod nodes;
mod options;
mod pack;
mod preflight;
mod readback;
mod report;
mod script;
mod survey;
mod task;
mod temporary;

use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use self::courier::Courier;
pub use self::endpoint::Endpoint;
use self::extras::Extras;
use self::nodes::Nodes;
pub use self::options::{Monitor, OnExisting, Options};
use self::pack::Packer;
pub use self::report::{Outcome, Report};
use self::survey::Survey;
use crate::convert::live::{self, Job};
use crate::{Code, Engine, Error, Finding, Input, Result, Verdict, rewrite};

/// Writes the keys of `inputs` to the server at `endpoint`, or to the cluster that it is a node of.
///
/// An error means that nothing was written. Once writing has begun, whatever stops it is in the report.
pub fn run(engine: &Engine, inputs: &[Input], endpoint: &Endpoint, options: &Options) -> Result<Report> {
    let mut nodes = Nodes::discover(endpoint, options.retry_for)?;
    let survey = Survey::take(&mut nodes, options.target)?;
    let mut report = Report::refusal(&nodes, &survey);
    let converted = live::convert(engine, inputs, &options.for_conversion(&survey), &mut |job| {
        Restoration { job, survey: &survey, options }.run(&mut nodes, &mut report)
    })?;
    report.add(rewrite::with_fix(engine, inputs, converted)?);
    Ok(report)
}

/// A restore whose data is known to suit the server's release.
#[derive(Clone, Copy)]
struct Restoration<'r> {
    job: &'r Job<'r>,
    survey: &'r Survey,
    options: &'r Options,
}

impl Restoration<'_> {
    fn run(self, nodes: &mut Nodes, report: &mut Report) -> Result<()> {
        report.selected_keys = self.job.keys_by_db().values().sum();
        let extras = Extras::plan(self, nodes, report)?;
        let dbs_with_keys = preflight::run(self, nodes, report)?;
        if !report.findings.is_empty() {
            return Ok(());
        }
        if self.options.dry_run {
            let skips = self.options.on_existing == OnExisting::Skip;
            report.skipped_keys = if skips { report.existing_keys } else { 0 };
            (report.outcome, report.keys) = (Outcome::WouldRestore, report.selected_keys - report.skipped_keys);
            return Ok(());
        }
        let evicted_before = survey::evicted_keys(nodes);
        self.options.monitor.begin(report.selected_keys);
        let loaded = extras.load(nodes);
        let courier = Mutex::new(Courier::for_writing(nodes, self));
        let sent = loaded.and_then(|()| {
            self.job.turns().into_iter().try_for_each(|turn| {
                let packer = Packer { restoration: self, turn, dbs_with_keys: &dbs_with_keys, courier: &courier };
                turn.keys.try_feed(&packer, &mut |batch| Ok(lock(&courier).send(batch.tasks)?))?;
                // The next turn's keys may need these.
                lock(&courier).drain();
                Ok(())
            })
        });
        let tally = courier.into_inner().unwrap_or_else(PoisonError::into_inner).finish(sent.err());
        report.add_tally(tally, self);
        // A warning is not worth waiting for a server that has gone.
        nodes.retry_for = Duration::ZERO;
        report.warn_of_evictions(survey::evicted_keys(nodes).saturating_sub(evicted_before));
        Ok(())
    }

    /// For a finding about the server, which has no file of its own.
    fn finding(&self, code: Code, message: String) -> Finding {
        let path = self.job.turns()[0].keys.input.path();
        let finding = Finding::new(Verdict::Incompatible, code, path, message);
        match code {
            Code::KeyExists => {
                finding.because("--skip-existing keeps what the server has, and --replace overwrites it.")
            }
            _ => finding,
        }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Ends the reading of keys once the courier has stopped. The courier knows why.
fn stopped() -> Error {
    Error::Server("the restore has stopped".into())
}
