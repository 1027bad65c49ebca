//! Printing an input as JSON records, without losing a byte. `docs/json.md` describes the records.
//!
//! ```
//! use rdbtool::{Engine, Input, dump};
//!
//! let input = Input::from_bytes("example.aof", b"*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n".to_vec());
//! let mut json = Vec::new();
//! dump::run(&Engine::default(), &input, &dump::Options::default(), &mut json)?;
//! assert_eq!(json, b"{\"db\":0,\"type\":\"command\",\"offset\":0,\"args\":[\"DEL\",\"k\"]}\n");
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod commands;
mod elements;
mod escape;
mod huge;
mod keys;
mod output;
mod stream;
mod text;

use std::io::Write;
use std::path::Path;

use self::commands::CommandPrinter;
use self::keys::KeyPrinter;
use self::output::JsonOutput;
use crate::advice::findings_with_fix;
use crate::output::{Guard, IfExists};
use crate::{Engine, Filter, Finding, Input, Result, Server, Until, Verdict, repair, rewrite};

/// How records are laid out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// One record a line.
    #[default]
    JsonLines,
    /// One array of records.
    Json,
    /// The commands that build the keys, as `redis-cli --pipe` takes them. An AOF is replayed first.
    Resp,
}

/// What to dump, and how.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How records are laid out.
    pub format: Format,
    /// Adds aux fields and AOF annotations.
    pub meta: bool,
    /// Prints the keys that an AOF results in, rather than its commands.
    pub state: bool,
    /// With `state` or [`Format::Resp`], where to stop in an AOF.
    pub until: Option<Until>,
    /// With [`Format::Resp`], the server that must take the commands. It also names the writer of a log that does not.
    pub target: Option<Server>,
    /// Which keys and commands to print.
    pub filter: Filter,
    /// Lets [`to_file`] replace a file that holds an RDB, an AOF or a manifest.
    pub force: bool,
}

/// How a dump ended.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Unless this is [`Verdict::Sound`], the output holds the whole records before the damage, or nothing if the
    /// input was to be replayed.
    pub verdict: Verdict,
    /// Why the input is not sound.
    pub findings: Vec<Finding>,
    /// What the user should know although it did not stop the run, each in whole sentences. Safe to print.
    pub warnings: Vec<String>,
}

/// Writes the records of an input to `output`, in file order.
pub fn run(engine: &Engine, input: &Input, options: &Options, mut output: impl Write + Send) -> Result<Report> {
    write(engine, input, options, &mut output)
}

/// Not generic, so that the pipeline is compiled once and not in every caller.
fn write(engine: &Engine, input: &Input, options: &Options, output: &mut (dyn Write + Send)) -> Result<Report> {
    let (findings, warnings) = if options.format == Format::Resp {
        let (target, until, filter) = (options.target, options.until.clone(), options.filter.clone());
        let as_commands =
            rewrite::Options { format: Some(rewrite::Format::Resp), target, until, filter, ..Default::default() };
        let report = rewrite::to_writer(engine, std::slice::from_ref(input), output, &as_commands)?;
        (report.findings, report.warnings)
    } else {
        let output = JsonOutput::new(output, options.format == Format::Json);
        let findings = write_json(engine, input, options, &output)?;
        output.finish()?;
        (findings, Vec::new())
    };
    Ok(Report { verdict: Verdict::of(&findings), findings, warnings })
}

/// Returns what is wrong with the input.
fn write_json(engine: &Engine, input: &Input, options: &Options, output: &JsonOutput) -> Result<Vec<Finding>> {
    let Options { filter, until, target, .. } = options.clone();
    let printer = KeyPrinter { output, prints_aux_fields: options.meta };
    let mut deliver = |text| Ok(output.write(text)?);
    if options.state || until.is_some() {
        let wanted = crate::keys::Options { filter, until, writer: target, ..Default::default() };
        return match crate::keys::feed_and_keep(engine, input, &wanted, &printer, &mut deliver) {
            Ok(_) => Ok(Vec::new()),
            Err(error) => findings_with_fix(engine, input, error),
        };
    }
    let commands = CommandPrinter { options, output, names_files: input.multi_part().is_some() };
    match crate::keys::feed_as_stored(engine, input, &filter, &printer, &mut deliver, &mut |file| {
        commands.print(engine, file)
    }) {
        Ok(()) => Ok(Vec::new()),
        Err(error) => repair::with_fix(engine, input, error.into_findings(input)?),
    }
}

/// Like [`run`], into a file that appears only when it is complete. A pipe or a device is written to directly.
///
/// If the input is not sound, an existing file stays as it is. A new one gets the records before the damage, unless the
/// input was to be replayed.
pub fn to_file(engine: &Engine, input: &Input, options: &Options, path: &Path) -> Result<Report> {
    let mut guard = Guard::new(std::slice::from_ref(input))?;
    let unforced = IfExists::ReplaceReport { advice: "add --force to replace it" };
    let mut output = guard.output(path, if options.force { IfExists::Replace } else { unforced })?;
    let mut report = run(engine, input, options, &mut output).map_err(|error| output.blame(error))?;
    let is_replayed = options.state || options.until.is_some() || options.format == Format::Resp;
    if report.verdict == Verdict::Sound || !(is_replayed || output.replaces()) {
        output.finish()?;
        report.warnings.extend(guard.warnings());
    } else if !is_replayed {
        let shown = crate::text::path(path);
        report
            .warnings
            .push(format!("{shown} is left as it was. To get the records that can be read, name a new file."));
    }
    Ok(report)
}
