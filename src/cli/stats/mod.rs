//! `rdbtool stats`

mod tables;

use std::path::{Path, PathBuf};

use rdbtool::{Error, Input, Result, Server, Verdict, stats};

use self::tables::Detail;
use super::args::{Filters, size};
use super::console::{Console, require_no_terminal_for_parquet};
use super::exit::Exit;
use super::findings;

const EXAMPLES: &str = "\
Examples:
  rdbtool stats dump.rdb                          # what fills it?
  rdbtool stats dump.rdb --since backup.rdb       # what has grown?
  rdbtool stats shards/                           # is one shard lopsided?
  rdbtool stats dump.rdb --html report.html       # a page to send to a colleague
  rdbtool stats shards/ --parquet keys.parquet    # a row for each key, for DuckDB or Spark";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to count. Several inputs, or a folder of them, are counted together and get a row each
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Also show what has grown since this older input, or folder of inputs (repeatable)
    #[arg(long, value_name = "OLD")]
    pub since: Vec<PathBuf>,
    /// Show every pattern and every table
    #[arg(long)]
    all: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Also write the report as one self-contained page. A FILE of - is standard output, in place of the report
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write a line of CSV for each key
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Also write a row of Parquet for each key, with its input and its pattern
    #[arg(long, value_name = "FILE")]
    parquet: Option<PathBuf>,
    /// Estimate memory for this server [default: the one that wrote the input]
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    /// List this many patterns, and this many keys in each ranking
    #[arg(long, value_name = "N")]
    top: Option<usize>,
    /// Show the tree of prefixes, with this character between its levels [default with --all: ':']
    #[arg(long, value_name = "CHAR", value_parser = one_byte)]
    separator: Option<u8>,
    /// Call a string oversized if it is larger than this [default: 10kb]
    #[arg(long, value_name = "SIZE", value_parser = size)]
    max_bytes: Option<u64>,
    /// Call a collection oversized if it has more elements than this [default: 1000]
    #[arg(long, value_name = "N")]
    max_elements: Option<u64>,
    #[command(flatten)]
    filters: Filters,
}

fn one_byte(text: &str) -> Result<u8, &'static str> {
    if let [byte] = text.as_bytes() { Ok(*byte) } else { Err("expected one ASCII character") }
}

impl Args {
    fn to_options(&self) -> stats::Options {
        let mut options = stats::Options::default();
        options.filter = self.filters.to_filter();
        options.target = self.target;
        options.is_brief = !(self.json || self.html.is_some() || self.to_detail().shows_prefixes);
        options.top = self.top.unwrap_or(options.top);
        options.separator = self.separator.unwrap_or(options.separator);
        options.most_bytes = self.max_bytes.unwrap_or(options.most_bytes);
        options.most_elements = self.max_elements.unwrap_or(options.most_elements);
        (options.csv, options.parquet, options.html) = (self.csv.clone(), self.parquet.clone(), self.html.clone());
        options
    }

    fn to_detail(&self) -> Detail {
        Detail {
            top: self.top,
            shows_all: self.all,
            shows_prefixes: self.all || self.separator.is_some(),
            shows_oversized: self.all || self.max_bytes.or(self.max_elements).is_some(),
        }
    }
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    let is_stdout = |file: &Option<PathBuf>| file.as_deref() == Some(Path::new("-"));
    let files = [&args.csv, &args.parquet, &args.html];
    let is_stdout_taken = files.into_iter().any(is_stdout);
    if is_stdout_taken && args.json {
        return Err(Error::Usage("--json and a FILE of - both go to standard output; name a file".into()));
    }
    if is_stdout(&args.parquet) {
        require_no_terminal_for_parquet()?;
    }
    let inputs = if args.paths.is_empty() { vec![console.open(None)?] } else { console.open_fleets(&args.paths)? };
    let (older, options) = (console.open_fleets(&args.since)?, args.to_options());
    let all: Vec<_> = inputs.iter().chain(&older).collect();
    if !(is_stdout_taken && std::io::IsTerminal::is_terminal(&std::io::stdout())) {
        // Each input is read twice.
        console.progress.start("counting", 2 * all.iter().copied().map(Input::size).sum::<u64>());
    }
    let report = stats::run_since(&console.engine, &inputs, &older, &options)?;
    console.caution(&report.warnings);
    let notes = || findings::list(&report.findings, inputs[0].path());
    if args.json {
        console.print_json(&report)?;
    } else if report.verdict != Verdict::Sound {
        let culprit = findings::culprit(&all, &report.findings);
        console.warn(&findings::obstacle(culprit, report.verdict, &report.findings, "nothing was counted"));
    } else if is_stdout_taken {
        console.warn(&notes());
    } else if !(console.is_quiet && files.into_iter().any(Option::is_some)) {
        console.print(&(tables::render(&report, &options, &args.to_detail()) + &notes()))?;
    }
    Ok(Exit::of(report.verdict))
}
