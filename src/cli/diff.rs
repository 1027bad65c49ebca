//! `rdbtool diff`

use std::path::PathBuf;

use rdbtool::diff::{self, Change, Difference, Report};
use rdbtool::{Error, Result, Verdict, text};

use super::args::Filters;
use super::console::{BAD, Console, GOOD, NOTE};
use super::{Exit, findings};

const EXAMPLES: &str = "\
Examples:
  rdbtool diff appendonlydir rewritten.rdb
  rdbtool diff monday.rdb tuesday.rdb --key 'user:*' --fields";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The first input
    a: PathBuf,
    /// The second input. With --config and only A, it is what the server would load
    b: Option<PathBuf>,
    /// Also list the fields, members, indexes and entries that differ
    #[arg(long)]
    fields: bool,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filters: Filters,
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    if args.b.is_none() && console.config.is_none() {
        return Err(Error::Usage("name two inputs to compare".into()));
    }
    let (a, b) = (console.open(Some(&args.a), None)?, console.open(args.b.as_ref(), None)?);
    let mut options = diff::Options::default();
    (options.fields, options.filter) = (args.fields, args.filters.to_filter());
    console.progress.start("comparing", a.size() + b.size());
    let report = diff::run(&console.engine, &a, &b, &options)?;
    if args.json {
        console.print_json(&report)?;
    } else if report.verdict != Verdict::Sound {
        let culprit = if report.findings.iter().any(|finding| finding.file.starts_with(a.path())) { &a } else { &b };
        console.warn(&findings::obstacle(culprit.path(), report.verdict, &report.findings, "nothing was compared"));
    } else if !(report.is_equal && console.is_quiet) {
        console.print(&(report.differences.iter().map(line).collect::<String>() + &summary(&report)))?;
    }
    Ok(if report.is_equal { Exit::Success } else { Exit::BadData })
}

fn sign(change: Change) -> String {
    match change {
        Change::Added => format!("{GOOD}+{GOOD:#}"),
        Change::Removed => format!("{BAD}-{BAD:#}"),
        _ => format!("{NOTE}~{NOTE:#}"),
    }
}

fn line(difference: &Difference) -> String {
    let db = difference.db.map(|db| format!("db {db} ")).unwrap_or_default();
    let mut text = format!("{} {db}{} {}", sign(difference.change), difference.data_type, text::key(&difference.key));
    if !difference.aspects.is_empty() {
        text += &format!(": {}", difference.aspects.iter().copied().collect::<Vec<_>>().join(", "));
    }
    text.extend(difference.fields.iter().map(|each| format!("\n    {} {}", sign(each.change), text::key(&each.field))));
    text + "\n"
}

fn summary(report: &Report) -> String {
    let count = |change| text::number(report.differences.iter().filter(|each| each.change == change).count() as u64);
    let same = text::count(report.equal_keys, "key");
    if report.is_equal {
        return format!("{GOOD}equal{GOOD:#}: {same}\n");
    }
    let (added, removed, changed) = (count(Change::Added), count(Change::Removed), count(Change::Changed));
    format!("{BAD}different{BAD:#}: {added} added, {removed} removed, {changed} changed; {same} the same\n")
}
