//! Judging an input: is it sound, will it load on a given server, and if not, what fixes it?
//!
//! ```
//! use rdbtool::{Engine, Input, Verdict, check};
//!
//! let mut options = check::Options::default();
//! options.target = Some("redis-6.2".parse()?);
//! let report = check::run(&Engine::default(), &Input::open("samples/redis-8.2/dump.rdb")?, &options)?;
//! assert_eq!(report.verdict, Verdict::Incompatible);
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod report;
mod startup;

pub use report::{Advice, Checksum, FileReport, Kind, Report};
pub use startup::{folder, server};

use crate::read::inspect::{FileSurvey, Inspection, Judge};
use crate::read::scan::rdb::Depth;
use crate::repair::Prospect;
use crate::sys::liveness::Writer;
use crate::{Engine, Input, Result, Server, Start, Verdict};

/// How to check.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The server that must load the input. It has the input's configuration, or else default settings. Without one,
    /// the input's writer is the judge.
    pub target: Option<Server>,
    /// Checks only framing and the checksum, and opens no values.
    pub quick: bool,
}

/// Checks an input. It is never changed.
pub fn run(engine: &Engine, input: &Input, options: &Options) -> Result<Report> {
    let (mut report, inspection) = judge(engine, input, options)?;
    let needs_advice = match report.verdict {
        Verdict::Sound => false,
        Verdict::Unsupported => input.config().is_some(),
        Verdict::Damaged | Verdict::Incompatible => true,
    };
    if needs_advice {
        report.advise(advise(engine, &inspection, options.target)?);
    }
    Ok(report)
}

/// The report, as yet without advice.
fn judge<'a>(engine: &Engine, input: &'a Input, options: &Options) -> Result<(Report, Inspection<'a>)> {
    let mut inspection = Inspection::of(engine, input, if options.quick { Depth::Quick } else { Depth::Deep })?;
    if let Some(target) = options.target.filter(|_| !options.quick) {
        inspection.look_for_forms(engine, target);
    }
    let findings = inspection.findings(&Judge { target: options.target, config: input.config() });
    let in_milliseconds = |seconds: i64| seconds.saturating_mul(1000);
    let report = Report {
        path: input.path().to_owned(),
        verdict: Verdict::of(&findings),
        kind: Kind::of(&inspection),
        written_by: (inspection.files.iter())
            .find_map(|file| file.stated_writer())
            .map(|(family, version)| format!("{} {version}", family.title())),
        saved_at: inspection.files.first().and_then(FileSurvey::saved_at).map(in_milliseconds),
        last_command_at: inspection.last_timestamp().map(in_milliseconds),
        target: options.target,
        quick: options.quick,
        is_packed: input.sources().any(|source| source.wrapping.is_some()),
        server_starts: findings.iter().map(|finding| finding.server_starts).max().unwrap_or(Start::Yes),
        loads: None,
        files: inspection.files.iter().map(FileReport::of).collect(),
        findings,
        advice: None,
    };
    Ok((report, inspection))
}

fn advise(engine: &Engine, inspection: &Inspection, target: Option<Server>) -> Result<Advice> {
    let Prospect { mut summary, command } = Prospect::of_input(engine, inspection, target)?;
    let last = inspection.files.last();
    if last.is_some_and(|file| file.is_aof && !file.is_whole() && file.source.writer() == Writer::Unknown) {
        summary +=
            "\nrdbtool cannot tell whether a server is writing to this AOF. If one is, a torn end is not damage.";
    }
    Ok(Advice { summary, command })
}
