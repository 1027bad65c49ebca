//! What fills an input: its keys by pattern, db and type, the biggest of them, and the memory that a server would need.
//!
//! ```
//! use rdbtool::{Engine, Input, stats};
//!
//! let inputs = [Input::open("samples/redis-7.0/dump.rdb")?];
//! let report = stats::run(&Engine::default(), &inputs, &stats::Options::default())?;
//! assert_eq!(report.totals.keys, 31);
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod classes;
mod collect;
mod count;
mod csv;
mod families;
mod figures;
mod first_look;
mod html;
mod log;
mod observations;
mod outputs;
mod parquet;
mod patterns;
mod prefixes;
mod report;
mod sample;

use std::path::PathBuf;

pub use report::{
    Count, Expiry, Group, Growth, InputStats, KeyStats, LogStats, Oversized, Pattern, Prefix, Report, Since, Slots,
    Totals,
};

use self::collect::Collector;
use self::count::Counter;
use self::figures::Figures;
use self::first_look::FirstLook;
use self::outputs::{Outputs, RowWriter};
use self::patterns::Patterns;
use self::prefixes::Prefixes;
use self::sample::Sample;
use crate::advice::findings_with_fix;
use crate::format::memory::Model;
use crate::output::Guard;
use crate::{Engine, Filter, Input, Result, Server, Verdict, keys};

/// What to count, and which files to write besides the report. The path `-` is standard output.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Which keys to count.
    pub filter: Filter,
    /// The server whose memory is estimated. By default it is the one that wrote the input, or else Redis 8.2.
    pub target: Option<Server>,
    /// How many keys each ranking lists. By default 10.
    pub top: usize,
    /// The byte that parts the levels of a key's prefix in [`Report::prefixes`]. By default `:`.
    pub separator: u8,
    /// A string of more bytes than this is oversized. By default 10,240.
    pub most_bytes: u64,
    /// A collection of more elements than this is oversized. By default 1,000.
    pub most_elements: u64,
    /// Leaves [`Report::prefixes`] without children and [`Report::slots`] empty, which saves time on many small keys.
    pub is_brief: bool,
    /// Writes a line for each key to this file.
    pub csv: Option<PathBuf>,
    /// Writes a row for each key to this file, with its input and its pattern. It needs the `parquet` feature.
    pub parquet: Option<PathBuf>,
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
            is_brief: false,
            csv: None,
            parquet: None,
            html: None,
        }
    }
}

/// Counts all of `inputs` together. An AOF counts as the keys that it results in. If an input is not sound, the report
/// has its findings and no figures, and no file is written.
pub fn run(engine: &Engine, inputs: &[Input], options: &Options) -> Result<Report> {
    run_since(engine, inputs, &[], options)
}

/// Like [`run`], and also says how each pattern has changed since `older`. The files are of `inputs` alone.
pub fn run_since(engine: &Engine, inputs: &[Input], older: &[Input], options: &Options) -> Result<Report> {
    let mut guard = Guard::over(inputs.iter().chain(older))?;
    let mut outputs = Outputs::create(&mut guard, options)?;
    let preface = inputs.first().map(Input::preface).unwrap_or_default();
    let server = options.target.or(preface.writer).unwrap_or(Model::DEFAULT_SERVER);
    // A log goes on long after its base was written.
    let saved = preface.created.filter(|_| inputs[0].multi_part().is_none());
    let reference = saved.or_else(|| inputs.first()?.modified()).unwrap_or_else(crate::sys::clock::now);
    let job = Job { engine, inputs, older, options, server, reference };

    let mut rows = outputs.rows()?;
    let counted = match job.count(&mut rows) {
        Ok(report) => rows.finish().map(|()| report),
        Err((input, error)) => {
            drop(rows);
            findings_with_fix(engine, input, error).map(|findings| {
                let nothing = Sample::default();
                let prefixes = Prefixes::of(&nothing, &Patterns::of(&nothing), options.separator);
                let empty = Figures::default().report(&prefixes, server, reference);
                Report { verdict: Verdict::of(&findings), findings, ..empty }
            })
        }
    };
    let mut report = counted.map_err(|error| outputs.blame(error))?;
    if report.verdict == Verdict::Sound {
        outputs.finish(&report)?;
        report.warnings.extend(guard.warnings());
    }
    Ok(report)
}

/// What has stopped the counting, and in which input.
type Failure<'a> = (&'a Input, keys::Error);

struct Job<'a> {
    engine: &'a Engine,
    inputs: &'a [Input],
    older: &'a [Input],
    options: &'a Options,
    /// Whose memory is estimated, for the older data too.
    server: Server,
    /// The time that expiries are counted from, unless the first input turns out to be a log that states its own.
    reference: i64,
}

impl<'a> Job<'a> {
    fn count(&self, rows: &mut RowWriter) -> Result<Report, Failure<'a>> {
        let Self { engine, options, server, reference, .. } = *self;
        let (filter, writer) = (options.filter.clone(), options.target);
        let wanted = keys::Options { filter, writer, allows_tail: true, ..Default::default() };
        let all: Vec<_> = self.inputs.iter().chain(self.older).collect();
        let FirstLook { sample, mut loaded, stated_time } = FirstLook::at(engine, &all, &wanted)?;
        let reference = stated_time.unwrap_or(reference);
        let patterns = &Patterns::of(&sample);
        let tracked = if options.is_brief { &Sample::default() } else { &sample };
        let prefixes = &Prefixes::of(tracked, patterns, options.separator);

        let writes_rows = options.csv.is_some() || options.parquet.is_some();
        let collector =
            Collector { options, patterns, prefixes, server, model: &Model::of(server), reference, writes_rows };
        let (mut now, mut before) =
            (Counter::new(collector), Counter::new(Collector { writes_rows: false, ..collector }));
        for (place, input) in all.into_iter().enumerate() {
            let keys = loaded.take_if(|(loaded_place, _)| *loaded_place == place).map(|(_, keys)| keys);
            let added = match place < self.inputs.len() {
                true => now.add(engine, input, &wanted, keys, rows),
                false => before.add(engine, input, &wanted, keys, &mut RowWriter::default()),
            };
            added.map_err(|error| (input, error))?;
        }

        let mut report = now.figures.report(prefixes, server, reference);
        let older = Some(&before.families).filter(|_| !self.older.is_empty());
        report.patterns = now.families.rows(patterns, older);
        report.since = older.map(|older| {
            let totals = older.totals();
            Since { inputs: before.inputs, totals, growth: Growth::between(totals, report.totals) }
        });
        report.inputs = now.inputs;
        report.aof = now.logs.report(options);
        report.findings = [now.notes, before.notes].concat();
        report.observations = observations::of(&report, patterns, &now.memory_by_input);
        Ok(report)
    }
}
