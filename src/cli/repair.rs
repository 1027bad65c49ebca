//! `rdbtool repair`

use std::path::PathBuf;

use rdbtool::repair::{self, KeyName, Mode, Outcome, Region, Report};
use rdbtool::{Config, Error, Result, Server, text};

use super::args::{DROP_VALUES, unix_seconds};
use super::console::{BAD, Console, GOOD, no_path};
use super::exit::Exit;
use super::findings;
use rdbtool::rewrite::Omission;

const EXAMPLES: &str = "\
Without flags, repair never discards an intact record, other than those of a transaction that
was never finished. It first saves all that it removes in an undo file. --undo works until a
server writes to the repaired data.

Examples:
  rdbtool repair appendonlydir --dry-run     # say what would be done
  rdbtool repair appendonlydir -o fixed      # write a copy, and leave the original as it is
  rdbtool repair appendonlydir               # repair it where it is
  rdbtool repair appendonlydir --undo        # put the original bytes back
  rdbtool repair appendonlydir --salvage     # also get past damage in the middle of a file
  rdbtool repair --config redis.conf         # repair whatever that server would load
  rdbtool repair . --target redis-6.2        # make this data folder load on that server";

/// More than this would push the summary off the screen. `--json` lists all.
const MOST_SHOWN: usize = 10;

const DROP: &str = "Leave out this kind of data if the server cannot hold it (repeatable; --help lists the kinds)";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to repair: a file, an AOF folder or a server's data folder
    path: Option<PathBuf>,
    /// Skip each damaged region, and keep all that is intact on either side
    #[arg(long, group = "mode")]
    salvage: bool,
    /// With --salvage: if the damage has destroyed the record that says which db some keys are in, put them into this db
    #[arg(long, value_name = "N", requires = "salvage", conflicts_with_all = ["truncate", "until", "undo"])]
    #[arg(value_parser = clap::value_parser!(u32).range(..i64::from(i32::MAX)))]
    assume_db: Option<u32>,
    /// Cut the file off at the first damage, and lose all that follows it
    #[arg(long, group = "mode")]
    truncate: bool,
    /// Cut off all that an AOF logged after this time: Unix seconds, or a date such as '2026-03-01 14:05', which is local unless it ends in Z or an offset. The AOF must have been written with aof-timestamp-enabled
    #[arg(long, group = "mode", value_name = "TIME", value_parser = unix_seconds)]
    until: Option<i64>,
    /// Take back the latest repair, or the latest rewrite that replaced its input
    #[arg(long, group = "mode", conflicts_with = "output")]
    undo: bool,
    /// Make the data load on this server, such as redis-6.2 or valkey-9.1. If need be, the data is converted, and moved to where that server looks for it
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    #[arg(help = DROP, long_help = format!("{DROP}\n\n{DROP_VALUES}"))]
    #[arg(long, value_name = "WHAT", value_delimiter = ',', conflicts_with = "undo")]
    drop: Vec<Omission>,
    /// Say what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Write the result here, and leave the input as it is. Give - for standard output
    #[arg(short, long, value_name = "OUT")]
    output: Option<PathBuf>,
    /// Overwrite OUT if it exists
    #[arg(long, requires = "output")]
    force: bool,
    /// Keep the undo file in this folder [default: the folder of the repaired file]
    #[arg(long, value_name = "DIR", conflicts_with = "output")]
    undo_dir: Option<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    let mut options = repair::Options::default();
    options.mode = match args {
        Args { undo: true, .. } => Mode::Undo,
        Args { salvage: true, .. } => Mode::Salvage,
        Args { truncate: true, .. } => Mode::Truncate,
        _ => args.until.map_or(Mode::Safe, Mode::Until),
    };
    (options.dry_run, options.force) = (args.dry_run, args.force);
    (options.output, options.undo_dir) = (args.output.clone(), args.undo_dir.clone());
    (options.assumed_db, options.target) = (args.assume_db, args.target);
    args.drop.iter().for_each(|what| what.clone().add_to(&mut options.drop, &mut options.drop_modules));
    options.config.clone_from(&console.config);
    let path = args.path.as_deref().or(console.config.as_ref().map(Config::dir)).ok_or_else(no_path)?;
    if let Some(metadata) = path.metadata().ok().filter(std::fs::Metadata::is_file) {
        console.progress.start("reading", metadata.len());
    }
    let is_stdout_taken = args.output.as_deref() == Some("-".as_ref());
    if is_stdout_taken && args.json {
        return Err(Error::Usage("--json and -o - both go to standard output; name a file".into()));
    }
    let report = repair::run(&console.engine, path, &options)?;
    console.caution(&report.warnings);
    let is_refused = report.outcome == Outcome::Refused;
    if args.json {
        console.print_json(&report)?;
    } else if is_refused || !console.is_quiet {
        match is_stdout_taken {
            true => console.warn(&render(&report)),
            false => console.print(&render(&report))?,
        }
    }
    Ok(if is_refused { Exit::BadData } else { Exit::Success })
}

pub fn render(report: &Report) -> String {
    let (style, outcome) = match (report.outcome, report.dry_run) {
        (Outcome::Sound, _) => (GOOD, "left untouched"),
        (Outcome::Repaired, false) => (GOOD, "repaired"),
        (Outcome::Repaired, true) => (GOOD, "can be repaired (dry run: nothing was changed)"),
        (Outcome::Undone, false) => (GOOD, "restored"),
        (Outcome::Undone, true) => (GOOD, "can be restored (dry run: nothing was changed)"),
        _ => (BAD, "refused; nothing was changed"),
    };
    let mut text = format!("{}: {style}{outcome}{style:#}\n", text::path(&report.path));
    text += &findings::list(&report.findings, &report.path);
    for change in &report.changes {
        let file = if change.file == report.path {
            String::new()
        } else {
            format!(" of {}", findings::file_name(&change.file))
        };
        text.extend(change.regions.iter().take(MOST_SHOWN).map(|each| region(each, &file)));
        if change.regions.len() > MOST_SHOWN {
            text += &format!("  ... and more; --json lists all {} regions\n", change.regions.len());
        }
    }
    if !report.findings.is_empty() {
        text += "\n";
    }
    text += &findings::indented(&report.summary);
    if let Some(output) = report.output.as_ref().filter(|_| !report.dry_run && report.outcome != Outcome::Refused) {
        text += &format!("  The result is {}. The input is as it was.\n", text::path(output));
    }
    if let Some(undo_file) = &report.undo_file {
        text += &format!("  What was removed is saved in {}.\n", text::path(undo_file));
    }
    let lead = if report.outcome == Outcome::Refused { "To go further" } else { "To go back" };
    text.extend(report.next.as_deref().map(|next| findings::suggestion(lead, next)));
    text
}

fn region(region: &Region, file: &str) -> String {
    let place = format!("at offset {}{file}", text::number(region.offset));
    let mut text = match region.bytes {
        0 if region.db_uncertain || !region.doubtful_keys.is_empty() => format!("  suspect: the data {place}\n"),
        bytes => format!("  cut: {} {place}\n", text::count(bytes, "byte")),
    };
    if region.db_uncertain {
        text += "    a change of db may have been lost here, so what follows could be in the wrong db\n";
    }
    if let Some(assumed) = &region.assumed_db {
        let commands = assumed.commands.map(|commands| format!(" and {}", text::count(commands, "command")));
        let affected = text::count(assumed.keys, "key") + &commands.unwrap_or_default();
        text += &format!("    assumed: db {}, for {affected}\n", assumed.db);
    }
    text += &key_list("lost", &region.lost_keys);
    text += &key_list("partial", region.partial_key.as_slice());
    text + &key_list("may be wrong", &region.doubtful_keys)
}

fn key_list(label: &str, keys: &[KeyName]) -> String {
    if keys.is_empty() {
        return String::new();
    }
    let name = |name: &KeyName| format!("{} (db {})", text::key(&name.key), name.db);
    let shown: Vec<_> = keys.iter().take(MOST_SHOWN).map(name).collect();
    let more = if keys.len() > MOST_SHOWN { format!(" and {} more", keys.len() - MOST_SHOWN) } else { String::new() };
    format!("    {label}: {}{more}\n", shown.join(", "))
}
