//! `rdbtool rewrite`

use std::path::{Path, PathBuf};

use clap::ValueEnum;
use rdbtool::rewrite::{self, Outcome, Report, Split};
use rdbtool::{Code, Finding, Input, Result, Server, text};

use super::args::{DROP, DROP_VALUES, FOR_EMPTY_SERVER, Filters, REPLACE, UntilArgs, memory_limit};
use super::changes::ChangeArgs;
use super::console::{Console, GOOD, raw_stdout};
use super::exit::Exit;
use super::findings;
use super::retry::{self, Retry};

const EXAMPLES: &str = "\
Examples:
  rdbtool rewrite appendonlydir -o compact.rdb                 # turn an AOF into a snapshot
  rdbtool rewrite dump.rdb -o valkey.rdb --target valkey-8.1   # move to another server
  rdbtool rewrite dump.rdb -o new-aof --format aof-dir         # make an AOF from a snapshot
  rdbtool rewrite appendonlydir -o old.rdb --until '2027-01-04 14:05'
  rdbtool rewrite dump.rdb -o shards --split 3                 # a file for each cluster node
  rdbtool rewrite shards/*.rdb -o half.rdb --slots 0-8191      # merge, and keep some slots";

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A snapshot
    Rdb,
    /// One append-only file, with an RDB preamble
    Aof,
    /// Commands only, for redis-cli --pipe
    Resp,
    /// A folder with a base file, an incr file and a manifest
    AofDir,
}

#[derive(Clone, Copy, ValueEnum)]
enum Compression {
    #[value(alias = "none", alias = "no")]
    Off,
    Fast,
    Best,
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to rewrite: RDBs, AOFs or the JSON that dump prints. Several are merged
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Where to write, or - for standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// What to write [default: rdb, aof or resp if OUT ends so, aof-dir for a folder, and rdb for -]
    #[arg(long)]
    format: Option<Format>,
    /// Write for this server, such as redis-6.2 or valkey-9.1 [default: the one that wrote the input]
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    #[command(flatten)]
    until: UntilArgs,
    #[arg(long, value_name = "WHAT", value_delimiter = ',', help = DROP, long_help = format!("{DROP}\n\n{DROP_VALUES}"))]
    drop: Vec<rewrite::Omission>,
    /// Write a file for each of N cluster nodes, or for each primary in a nodes.conf. OUT is then a folder, or a name such as shard.rdb, which gives shard-1.rdb and so on
    #[arg(long, value_name = "N|FILE")]
    split: Option<PathBuf>,
    #[arg(long, help = REPLACE)]
    replace: bool,
    /// How hard to compress strings [default: fast]
    #[arg(long, value_name = "LEVEL")]
    compression: Option<Compression>,
    /// The same as --compression off
    #[arg(long, conflicts_with = "compression")]
    no_compression: bool,
    /// Write a checksum of zero, which servers do not check
    #[arg(long)]
    no_checksum: bool,
    /// Replay an AOF within this much memory, such as 512mb, in several passes if need be [default: what is free]
    #[arg(long, value_name = "SIZE", value_parser = memory_limit)]
    max_memory: Option<u64>,
    /// Overwrite OUT if it exists. If OUT is the input, `rdbtool repair OUT --undo` brings the original back
    #[arg(long)]
    force: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
    #[command(flatten)]
    changes: ChangeArgs,
}

impl Args {
    fn options(&self) -> Result<rewrite::Options> {
        let mut options = rewrite::Options::default();
        options.format = self.format.map(|format| match format {
            Format::Rdb => rewrite::Format::Rdb,
            Format::Aof => rewrite::Format::Aof,
            Format::Resp => rewrite::Format::Resp,
            Format::AofDir => rewrite::Format::AofDir,
        });
        options.compression =
            self.no_compression.then_some(Compression::Off).or(self.compression).map(|level| match level {
                Compression::Off => rewrite::Compression::Off,
                Compression::Fast => rewrite::Compression::Fast,
                Compression::Best => rewrite::Compression::Best,
            });
        self.drop.iter().for_each(|what| what.clone().add_to(&mut options.drop, &mut options.drop_modules));
        (options.changes, options.on_conflict) = (self.changes.to_changes()?, self.changes.on_conflict());
        (options.split, options.replace) = (self.split.as_deref().map(split).transpose()?, self.replace);
        options.checksum = self.no_checksum.then_some(false);
        (options.target, options.until, options.force) = (self.target, self.until.to_until(), self.force);
        (options.max_memory, options.leaves_memory_to_exit) = (self.max_memory, true);
        options.filter = self.filters.to_filter();
        Ok(options)
    }

    /// The command line that gets past `findings`. `format` is the one that was to be written.
    fn retry_for(&self, findings: &[Finding], format: rewrite::Format) -> Option<Retry> {
        let (mut retry, mut to_drop) = (Retry::of_this_run(), Vec::new());
        let is_whole_input = self.paths.len() <= 1
            && self.drop.is_empty()
            && self.filters.are_absent()
            && self.changes.are_absent()
            && self.split.is_none();
        let as_aof = |retry: Retry, output: &Path| {
            let retry = retry.without(&["--format"]).with("--format", "aof");
            if output == self.output {
                return retry.with_output(output);
            }
            retry.without_switches(&["--force"]).with_output(&retry::unused_name(output))
        };
        for finding in findings {
            retry = match finding.kind() {
                Code::Conflict => retry.without(&["--on-conflict"]).with("--on-conflict", "last"),
                Code::MultiPartAof => as_aof(retry, &self.output.with_file_name("appendonly.aof")),
                // An AOF keeps the commands.
                Code::UnevaluableCommand if format == rewrite::Format::Rdb && is_whole_input => {
                    match self.output.to_str() {
                        Some("-") => as_aof(retry, &self.output),
                        _ => as_aof(retry, &self.output.with_extension("aof")),
                    }
                }
                _ => {
                    to_drop.push(finding.clone());
                    retry
                }
            };
        }
        retry.dropping(&to_drop)
    }
}

fn split(word: &Path) -> Result<Split> {
    match word.to_str().and_then(|digits| digits.parse().ok()) {
        Some(nodes) => Split::evenly(nodes),
        None => Split::by_nodes_conf(word),
    }
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    let options = args.options()?;
    let inputs = console.open_all(&args.paths)?;
    console.progress.start("rewriting", inputs.iter().map(Input::size).sum());
    let is_piped = args.output == Path::new("-");
    let mut report = if is_piped {
        rewrite::to_writer(&console.engine, &inputs, raw_stdout()?, &options)?
    } else {
        rewrite::run(&console.engine, &inputs, &args.output, &options)?
    };
    let format = report.format;
    retry::offer(report.verdict(), &mut report.findings, |findings| Some(args.retry_for(findings, format)?.command()));
    for finding in report.findings.iter_mut().filter(|finding| finding.kind() == Code::OverMaxMemory) {
        finding.fix = Some(Retry::of_this_run().without(&["--max-memory"]).command());
    }
    console.caution(&report.warnings);
    let is_written = report.outcome == Outcome::Written;
    if is_written && format == rewrite::Format::Resp && !args.replace {
        console.note(FOR_EMPTY_SERVER);
    }
    let text = match (args.json, is_written) {
        (true, _) => super::console::json_line(&report)?,
        (false, true) if console.is_quiet => String::new(),
        (false, true) => render(&report, &args.output),
        (false, false) => {
            let culprit = findings::culprit(&Vec::from_iter(&inputs), &report.findings);
            findings::obstacle(culprit, report.verdict(), &report.findings, "nothing was written")
        }
    };
    if is_piped || !(is_written || args.json) {
        console.warn(&text)
    } else {
        console.print(&text)?
    }
    Ok(if is_written { Exit::Success } else { Exit::BadData })
}

fn render(report: &Report, output: &Path) -> String {
    let reason = match report.target_reason {
        Some("wrote-the-input") => ", which wrote the input",
        Some("oldest-that-fits") => ", the oldest that holds this data",
        _ => "",
    };
    let target = report.target.map(|target| format!(" for {target}{reason}")).unwrap_or_default();
    let mut text = format!("{}: {GOOD}written{GOOD:#}{target}\n", text::path(output));
    let (size, before) = (text::count(report.output_bytes, "byte"), text::number(report.input_bytes));
    text += &format!("  {} in {size}, from {before}\n", text::count(report.keys, "key"));
    for node in &report.nodes {
        let slots = Vec::from_iter(node.slots.iter().map(|(first, last)| format!("{first}-{last}"))).join(",");
        let address = node.address.as_ref().map(|address| format!(", for {address}")).unwrap_or_default();
        text += &format!("  {}: {} in slots {slots}{address}\n", text::path(&node.file), text::count(node.keys, "key"));
    }
    if report.commands_replayed > 0 {
        text += &format!("  {} replayed", text::count(report.commands_replayed, "command"));
        if report.replay_passes > 1 {
            text += &format!(", in {} passes to fit in memory", text::number(report.replay_passes));
        }
        text += "\n";
    }
    if report.expired_keys > 0 {
        text +=
            &format!("  expired keys kept: {} (--drop-expired leaves them out)\n", text::number(report.expired_keys));
    }
    for dropped in &report.dropped {
        text += &format!("  dropped: {dropped}\n");
    }
    for module in &report.needs_modules {
        text += &format!("  needs {module}\n");
    }
    for Finding { message, key, .. } in &report.corrected {
        let key = key.as_deref().map(|key| format!(" (first in the key {})", text::key(key))).unwrap_or_default();
        text += &format!("  {message}{key}\n");
    }
    if let Some(tail) = &report.tail {
        let place = format!("offset {} of {}", text::number(tail.offset), findings::file_name(&tail.file));
        let kept = text::count(tail.commands, "command");
        let unchanged = if tail.commands == 1 { "as it is" } else { "as they are" };
        text += &format!("  {kept} kept {unchanged}, since the {} at {place} {}\n", tail.command, tail.reason);
    }
    if let Some((undo_file, next)) = report.undo_file.as_ref().zip(report.next.as_ref()) {
        text += &format!("  The original is saved in {}.\n", text::path(undo_file));
        text += &findings::suggestion("To go back", next);
    }
    text
}
