//! `rdbtool diff`

use std::path::{Path, PathBuf};

use rdbtool::diff::{self, Change, Difference, Report, Values};
use rdbtool::{Error, Finding, Result, Verdict, text};

use super::args::Filters;
use super::console::{BAD, Console, GOOD, NOTE, date};
use super::exit::Exit;
use super::findings;
use super::retry::{self, Retry};

const EXAMPLES: &str = "\
diff compares by value, so encodings and the order of keys make no difference. It exits 1 if the
inputs differ.

Examples:
  rdbtool diff appendonlydir dump.rdb
  rdbtool diff backup.rdb dump.rdb --key 'user:*' --fields";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The first input
    a: PathBuf,
    /// The second input. With --config and only A, it is what the server would load
    b: Option<PathBuf>,
    /// Also list the fields, members, indexes and entries that differ, with their old and new values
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
    let (a, b) = (console.open(Some(&args.a))?, console.open(args.b.as_ref())?);
    let mut options = diff::Options::default();
    (options.fields, options.filter) = (args.fields, args.filters.to_filter());
    console.progress.start("comparing", a.size() + b.size());
    let mut report = diff::run(&console.engine, &a, &b, &options)?;
    let culprit = findings::culprit(&[&a, &b], &report.findings);
    retry::offer(report.verdict, &mut report.findings, |findings| up_to_the_tail(culprit, findings));
    if args.json {
        console.print_json(&report)?;
    } else if report.verdict != Verdict::Sound {
        console.warn(&findings::obstacle(culprit, report.verdict, &report.findings, "nothing was compared"));
    } else if !(report.is_equal && console.is_quiet) {
        console.print(&(report.differences.iter().map(line).collect::<String>() + &summary(&report)))?;
    }
    Ok(if report.is_equal { Exit::Success } else { Exit::BadData })
}

/// The commands that compare what `input` holds before its first command that cannot be evaluated.
fn up_to_the_tail(input: &Path, findings: &[Finding]) -> Option<String> {
    retry::first_unevaluable(findings)?;
    let snapshot = retry::unused_name(Path::new("before-the-tail.rdb")).display().to_string();
    let named = Retry::of_this_run().replacing(input, &snapshot);
    let diff = named.map_or_else(|| Retry::of_this_run().command() + " " + &snapshot, |retry| retry.command());
    let config = Retry::of_this_run()
        .value_of("--config")
        .map(|path| format!(" --config {}", text::shell_word(Path::new(&path))));
    let (input, config) = (text::shell_word(input), config.unwrap_or_default());
    Some(format!("rdbtool rewrite {input} -o {snapshot} --drop tail{config} && {diff}"))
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
    text.extend(changes(&difference.values, Change::Changed).iter().map(|change| format!("\n    {change}")));
    for each in &difference.fields {
        text += &format!("\n    {} {}", sign(each.change), text::key(&each.field));
        let changes = changes(&each.values, each.change);
        if !changes.is_empty() {
            text += &format!(": {}", changes.join(", "));
        }
    }
    text + "\n"
}

/// What a value and its expiry were and are.
fn changes(values: &Values, change: Change) -> Vec<String> {
    let value = match (&values.old, &values.new) {
        (Some(old), Some(new)) => Some(before_and_after(old, new)),
        (Some(only), None) | (None, Some(only)) => (change != Change::Changed).then(|| text::key(only)),
        (None, None) => None,
    };
    let spelled = |time: Option<i64>| time.map_or_else(|| "never".to_owned(), date);
    let expiry = values.old_expires_at.or(values.new_expires_at).map(|time| match change {
        Change::Changed => format!("expires {} -> {}", spelled(values.old_expires_at), spelled(values.new_expires_at)),
        _ => format!("expires {}", date(time)),
    });
    value.into_iter().chain(expiry).collect()
}

/// Long values are cut short, so they are shown from a little before where they differ.
fn before_and_after(old: &[u8], new: &[u8]) -> String {
    const CONTEXT: usize = 40;
    let common = old.iter().zip(new).take_while(|(a, b)| a == b).count();
    let mut start = if common > 2 * CONTEXT { common - CONTEXT } else { 0 };
    // That may be in the middle of a character.
    start += old[start..common].iter().take_while(|&&byte| start > 0 && byte & 0xc0 == 0x80).count();
    let cut = if start > 0 { "..." } else { "" };
    format!("{cut}{} -> {cut}{}", text::key(&old[start..]), text::key(&new[start..]))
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
