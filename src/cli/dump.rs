//! `rdbtool dump`

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use rdbtool::{Code, Finding, Input, Result, Server, Verdict, dump};

use super::args::{FOR_EMPTY_SERVER, Filters, REPLACE, UntilArgs};
use super::changes::ChangeArgs;
use super::console::{Console, raw_stdout, require_no_terminal_for_parquet};
use super::exit::Exit;
use super::findings;
use super::retry::{self, Retry};

const EXAMPLES: &str = "\
Examples:
  rdbtool dump dump.rdb --key 'user:*' --type hash
  rdbtool dump dump.rdb --format keys --without-ttl --min-elements 10
  rdbtool dump appendonlydir --key settings      # what happened to this key?
  rdbtool dump appendonlydir --format json -o all.json
  rdbtool dump dump.rdb --format parquet -o keys.parquet";

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    /// One record a line
    Jsonl,
    /// One array of records
    Json,
    /// The commands that build the keys, for redis-cli --pipe
    Resp,
    /// The name of each key
    Keys,
    /// A row for each key with its value, for DuckDB, Spark and the like
    Parquet,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to dump. Several inputs are printed one after another
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// What to print
    #[arg(long, default_value = "jsonl")]
    format: Format,
    /// For an AOF, print the keys that it results in instead of its commands
    #[arg(long)]
    state: bool,
    #[command(flatten)]
    until: UntilArgs,
    /// With --format resp, write the commands for this server. If an AOF does not say which server wrote it, it is also replayed as this one would load it [default: the one that wrote the input]
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    #[arg(long, help = REPLACE)]
    replace: bool,
    /// Also print what a file says of itself, such as the server's version and an AOF's time annotations
    #[arg(long)]
    meta: bool,
    /// Write to this file instead of standard output
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Overwrite FILE even if it is an RDB, an AOF or a manifest. Other files are overwritten without this flag
    #[arg(long, requires = "output")]
    force: bool,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    changes: ChangeArgs,
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    let mut options = dump::Options::default();
    options.format = match args.format {
        Format::Jsonl => dump::Format::JsonLines,
        Format::Json => dump::Format::Json,
        Format::Resp => dump::Format::Resp,
        Format::Keys => dump::Format::Keys,
        Format::Parquet => dump::Format::Parquet,
    };
    (options.meta, options.force, options.filter) = (args.meta, args.force, args.filters.to_filter());
    (options.state, options.until, options.target) = (args.state, args.until.to_until(), args.target);
    (options.changes, options.on_conflict) = (args.changes.to_changes()?, args.changes.on_conflict());
    options.replace = args.replace;
    let inputs = console.open_all(&args.paths)?;
    let file = args.output.as_deref().filter(|path| *path != Path::new("-"));
    if options.format == dump::Format::Parquet && file.is_none() {
        require_no_terminal_for_parquet()?;
    }
    // A bar would be drawn into records that go to the same terminal.
    if file.is_some() || !std::io::stdout().is_terminal() {
        console.progress.start("dumping", inputs.iter().map(Input::size).sum());
    }
    let mut report = match file {
        Some(path) => dump::many_to_file(&console.engine, &inputs, &options, path)?,
        None => dump::run_many(&console.engine, &inputs, &options, raw_stdout()?)?,
    };
    retry::offer(report.verdict, &mut report.findings, |findings| Some(retry_for(findings, file)?.command()));
    if report.verdict != Verdict::Sound {
        let consequence = match (options.replays(), file, options.format) {
            (false, ..) => "the dump ends where that showed",
            // The keys of a lone RDB are printed while it is verified, and those of earlier inputs before that.
            (true, None, format) if format != dump::Format::Resp => "the dump is incomplete or empty",
            _ => "nothing was dumped",
        };
        let culprit = findings::culprit(&Vec::from_iter(&inputs), &report.findings);
        console.warn(&findings::obstacle(culprit, report.verdict, &report.findings, consequence));
    } else if options.format == dump::Format::Resp && !args.replace {
        console.note(FOR_EMPTY_SERVER);
    }
    console.caution(&report.warnings);
    Ok(Exit::of(report.verdict))
}

/// The command line that gets past `findings`.
fn retry_for(findings: &[Finding], output: Option<&Path>) -> Option<Retry> {
    let retry = Retry::of_this_run();
    match retry::first_unevaluable(findings) {
        Some(place) => Some(retry.without(&["--until", "--until-offset"]).with("--until-offset", place)),
        None if findings.iter().all(|finding| finding.kind() == Code::Conflict) => {
            Some(retry.without(&["--on-conflict"]).with("--on-conflict", "last"))
        }
        // Only `rewrite` can leave things out.
        None => {
            let rewrite = retry.replacing("dump", "rewrite")?.without_switches(&["--state", "--meta"]);
            rewrite.with_output(output.unwrap_or(Path::new("-"))).dropping(findings)
        }
    }
}
