//! What fills an input: its keys by db, type and prefix, the biggest of them, and the memory that a server would need.
//!
//! ```
//! use rdbtool::{Engine, Input, stats};
//!
//! let inputs = [Input::open("samples/redis-7.0/dump.rdb")?];
//! let report = stats::run(&Engine::default(), &inputs, &stats::Options::default())?;
//! assert_eq!(report.totals.keys, 31);
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod collect;
mod csv;
mod figures;
mod html;
mod log;
mod prefixes;
mod report;

use std::path::PathBuf;

pub use report::{Count, Expiry, Group, KeyStats, LogStats, Oversized, Prefix, Report, Slots, Totals};

use self::collect::Collector;
use self::figures::Figures;
use crate::advice::findings_with_fix;
use crate::format::memory::Model;
use crate::keys::{self, Keys};
use crate::output::{Guard, IfExists, Output};
use crate::{Code, Engine, Filter, Finding, Input, Result, Server, Verdict, text};

/// What to count, and which files to write besides the report.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Which keys to count.
    pub filter: Filter,
    /// The server whose memory is estimated. By default it is the one that wrote the input, or else Redis 8.2.
    pub target: Option<Server>,
    /// How many keys each ranking lists. By default 10.
    pub top: usize,
    /// The byte that parts the levels of a key's prefix. By default `:`.
    pub separator: u8,
    /// A string of more bytes than this is oversized. By default 10,240.
    pub most_bytes: u64,
    /// A collection of more elements than this is oversized. By default 1,000.
    pub most_elements: u64,
    /// Writes a line for each key to this file.
    pub csv: Option<PathBuf>,
    /// Writes the report to this file, as one self-contained page.
    pub html: Option<PathBuf>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            filter: Filter::default(),
            target: None,
            top: 10,
            separator: b':',
            most_bytes: 10 << 10,
            most_elements: 1000,
            csv: None,
            html: None,
        }
    }
}

/// Counts all of `inputs` together. An AOF counts as the keys that it results in. If an input is not sound, the report
/// has its findings and no figures, and no file is written.
pub fn run(engine: &Engine, inputs: &[Input], options: &Options) -> Result<Report> {
    let mut guard = Guard::new(inputs)?;
    let if_exists = IfExists::ReplaceReport { advice: "name another file" };
    let mut create = |path: &Option<PathBuf>| path.as_deref().map(|path| guard.output(path, if_exists)).transpose();
    let (mut csv, mut html) = (create(&options.csv)?, create(&options.html)?);
    if let Some(csv) = &mut csv {
        csv.append(csv::HEADER)?;
    }
    let preface = inputs.first().map(Input::preface).unwrap_or_default();
    let server = options.target.or(preface.writer).unwrap_or(Model::DEFAULT_SERVER);
    let reference = preface.created.or_else(|| inputs.first()?.modified()).unwrap_or_else(crate::sys::clock::now);
    let collector = Collector { options, server, model: Model::of(server), reference };
    let wanted = keys::Options {
        filter: options.filter.clone(),
        writer: options.target,
        allows_tail: true,
        ..Default::default()
    };
    let (mut figures, mut logs, mut notes) = (Figures::default(), log::Counter::default(), Vec::new());

    for input in inputs {
        let disk_before = figures.disk_bytes();
        let loaded = keys::feed_and_keep(engine, input, &wanted, &collector, &mut |batch| {
            figures.merge(batch.figures, options);
            Ok(csv.as_mut().map_or(Ok(()), |file| file.append(&batch.csv))?)
        });
        match loaded {
            Ok(None) => {}
            Ok(Some(keys)) => {
                logs.add(engine, &keys, options, figures.disk_bytes() - disk_before);
                notes.extend(notes_on(&keys));
            }
            Err(error) => {
                let findings = findings_with_fix(engine, input, error)?;
                let empty = Figures::default().report(options, server, reference);
                return Ok(Report { verdict: Verdict::of(&findings), findings, ..empty });
            }
        }
        figures.add_tables(&collector.model);
    }
    let mut report =
        Report { aof: logs.report(options), findings: notes, ..figures.report(options, server, reference) };
    if let Some(html) = &mut html {
        html.append(html::page(&report, inputs).as_bytes())?;
    }
    // A disk that has no room for one must not leave the other replaced.
    csv.iter_mut().chain(&mut html).try_for_each(Output::sync)?;
    csv.into_iter().chain(html).try_for_each(Output::finish)?;
    report.warnings.extend(guard.warnings());
    Ok(report)
}

/// What the figures leave out.
fn notes_on(keys: &Keys) -> Vec<Finding> {
    let mut notes = Vec::new();
    if keys.replay.importing_keys > 0 {
        let importing = text::count(keys.replay.importing_keys, "key");
        let message = format!("the figures leave out {importing} of an unfinished slot import");
        notes.push(Finding::new(Verdict::Sound, Code::SlotImport, keys.input.path(), message));
    }
    if let Some(tail) = &keys.replay.tail {
        notes.push(tail.obstacle("so the keys are counted as they were before it").as_note());
    }
    notes
}
