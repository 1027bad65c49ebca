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
mod names;
mod output;
mod parquet;
mod state;
mod stream;
mod sweeps;
mod text;

use std::io::Write;
use std::path::Path;

use self::commands::CommandPrinter;
use self::keys::KeyPrinter;
use self::names::NamePrinter;
use self::output::JsonOutput;
use self::sweeps::Dbs;
use crate::output::{Guard, IfExists};
use crate::read::inspect::FileSurvey;
use crate::{Changes, Engine, Error, Filter, Finding, Input, Result, Server, Until, Verdict, repair, rewrite};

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
    /// The name of each key, one a line. An AOF is replayed first. A name that is not plain text is quoted and escaped.
    Keys,
    /// A row for each key, with its value. An AOF is replayed first. It needs the `parquet` feature.
    Parquet,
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
    /// What happens to the keys on the way. With any change, an AOF is replayed first.
    pub changes: Changes,
    /// What to do when the changes give two keys one name, and with [`Format::Resp`] when two inputs have one key.
    pub on_conflict: rewrite::OnConflict,
    /// See [`rewrite::Options::replace`].
    pub replace: bool,
    /// Lets [`to_file`] replace a file that holds an RDB, an AOF or a manifest.
    pub force: bool,
}

impl Options {
    /// Whether keys are printed and no commands, so that an input that is not sound may give no output at all.
    pub fn replays(&self) -> bool {
        let is_of_keys = matches!(self.format, Format::Resp | Format::Keys | Format::Parquet);
        self.state || self.until.is_some() || is_of_keys || self.filter.needs_state() || !self.changes.is_empty()
    }

    fn wanted_keys(&self) -> crate::keys::Options {
        let Self { filter, until, target, changes, .. } = self.clone();
        let keeps_times_before = filter.drop_expired_at;
        crate::keys::Options { filter, until, writer: target, changes, keeps_times_before, ..Default::default() }
    }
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
pub fn run(engine: &Engine, input: &Input, options: &Options, output: impl Write + Send) -> Result<Report> {
    run_many(engine, std::slice::from_ref(input), options, output)
}

/// Like [`run`], for one input after another. It stops at the first that is not sound.
pub fn run_many(engine: &Engine, inputs: &[Input], options: &Options, mut output: impl Write + Send) -> Result<Report> {
    write(engine, inputs, options, &mut output)
}

/// Not generic, so that the pipeline is compiled once and not in every caller.
fn write(engine: &Engine, inputs: &[Input], options: &Options, output: &mut (dyn Write + Send)) -> Result<Report> {
    if options.format == Format::Resp {
        let Options { target, until, filter, changes, on_conflict, replace, .. } = options.clone();
        let format = Some(rewrite::Format::Resp);
        let as_commands =
            rewrite::Options { format, target, until, filter, changes, on_conflict, replace, ..Default::default() };
        let rewrite::Report { findings, warnings, .. } = rewrite::to_writer(engine, inputs, output, &as_commands)?;
        return Ok(Report { verdict: Verdict::of(&findings), findings, warnings });
    }
    if options.replace {
        return Err(Error::Usage("--replace is for --format resp".into()));
    }
    let mut warnings = Vec::new();
    if options.format == Format::Parquet {
        let findings = parquet::write(engine, inputs, options, output, &mut warnings)?;
        return Ok(Report { verdict: Verdict::of(&findings), findings, warnings });
    }
    let output = JsonOutput::new(output, options.format == Format::Json);
    let deliver = &mut |_: &Input, text| output.write(text);
    let printer = KeyPrinter { output: &output, prints_aux_fields: options.meta };
    let findings = match options.format {
        Format::Keys => state::print(engine, inputs, options, &NamePrinter(&output), deliver, &mut warnings)?,
        _ if options.replays() => state::print(engine, inputs, options, &printer, deliver, &mut warnings)?,
        _ => print_as_stored(engine, inputs, options, &printer)?,
    };
    output.finish()?;
    warnings.extend(options.filter.warning_if_in_vain().filter(|_| findings.is_empty() && !output.has_matches()));
    Ok(Report { verdict: Verdict::of(&findings), findings, warnings })
}

/// Returns what is wrong with the first input that is not sound.
fn print_as_stored(engine: &Engine, inputs: &[Input], options: &Options, printer: &KeyPrinter) -> Result<Vec<Finding>> {
    let (output, wanted) = (printer.output, options.wanted_keys());
    for input in inputs {
        let commands = CommandPrinter { options, output, names_files: input.multi_part().is_some() };
        let (mut deliver, mut occupied) = (|text| Ok(output.write(text)?), Dbs::default());
        let mut after = |file: &FileSurvey| {
            occupied.add(output.take_dbs_of_keys());
            commands.print(engine, file, &mut occupied)
        };
        if let Err(error) = crate::keys::feed_as_stored(engine, input, &wanted, printer, &mut deliver, &mut after) {
            return repair::with_fix(engine, input, error.into_findings(input)?);
        }
    }
    Ok(Vec::new())
}

/// Like [`run`], into a file that appears only when it is complete. A pipe or a device is written to directly.
///
/// If the input is not sound, an existing file stays as it is. A new one gets the records before the damage, unless the
/// input was to be replayed.
pub fn to_file(engine: &Engine, input: &Input, options: &Options, path: &Path) -> Result<Report> {
    many_to_file(engine, std::slice::from_ref(input), options, path)
}

/// Like [`to_file`], for one input after another.
pub fn many_to_file(engine: &Engine, inputs: &[Input], options: &Options, path: &Path) -> Result<Report> {
    let mut guard = Guard::new(inputs)?;
    let unforced = IfExists::ReplaceReport { advice: "add --force to replace it" };
    let mut output = guard.output(path, if options.force { IfExists::Replace } else { unforced })?;
    let mut report = write(engine, inputs, options, &mut output).map_err(|error| output.blame(error))?;
    let is_replayed = options.replays();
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
