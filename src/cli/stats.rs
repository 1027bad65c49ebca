//! `rdbtool stats`

use std::path::PathBuf;

use rdbtool::stats::{self, Count, Expiry, Group, KeyStats, LogStats, Prefix, Report, Slots, Totals};
use rdbtool::{Input, Result, Server, Verdict, text};

use super::args::Filters;
use super::console::{Console, STRONG};
use super::exit::Exit;
use super::findings;

const EXAMPLES: &str = "\
Examples:
  rdbtool stats dump.rdb
  rdbtool stats dump.rdb --html report.html --csv keys.csv
  rdbtool stats shard-*.rdb --json | jq .memory_bytes";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What to count. Several inputs are counted together
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print the report as one JSON object
    #[arg(long)]
    json: bool,
    /// Also write the report as one self-contained page
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Also write a line for each key
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Estimate memory for this server [default: the one that wrote the input]
    #[arg(long, value_name = "SERVER")]
    target: Option<Server>,
    /// List this many keys in each ranking
    #[arg(long, value_name = "N", default_value_t = stats::Options::default().top)]
    top: usize,
    /// The character that parts the levels of a key's prefix
    #[arg(long, value_name = "CHAR", default_value = ":", value_parser = one_byte)]
    separator: u8,
    /// Call a string of more bytes than this oversized
    #[arg(long, value_name = "N", default_value_t = stats::Options::default().most_bytes)]
    max_bytes: u64,
    /// Call a collection of more elements than this oversized
    #[arg(long, value_name = "N", default_value_t = stats::Options::default().most_elements)]
    max_elements: u64,
    #[command(flatten)]
    filters: Filters,
}

fn one_byte(text: &str) -> Result<u8, &'static str> {
    if let [byte] = text.as_bytes() { Ok(*byte) } else { Err("expected one ASCII character") }
}

pub fn run(args: &Args, console: &Console) -> Result<Exit> {
    let (inputs, mut options) = (console.open_all(&args.paths)?, stats::Options::default());
    (options.filter, options.target, options.top) = (args.filters.to_filter(), args.target, args.top);
    (options.separator, options.most_bytes, options.most_elements) =
        (args.separator, args.max_bytes, args.max_elements);
    (options.csv, options.html) = (args.csv.clone(), args.html.clone());
    console.progress.start("counting", inputs.iter().map(Input::size).sum());
    let report = stats::run(&console.engine, &inputs, &options)?;
    console.caution(&report.warnings);
    if args.json {
        console.print_json(&report)?;
    } else if report.verdict != Verdict::Sound {
        let culprit = findings::culprit(&Vec::from_iter(&inputs), &report.findings);
        console.warn(&findings::obstacle(culprit, report.verdict, &report.findings, "nothing was counted"));
    } else if !(console.is_quiet && (args.csv.is_some() || args.html.is_some())) {
        console.print(&(render(&report, args) + &findings::list(&report.findings, inputs[0].path())))?;
    }
    Ok(Exit::of(report.verdict))
}

fn size(bytes: u64) -> String {
    match bytes.max(1).ilog10() / 3 {
        0 => format!("{bytes} B"),
        power => {
            let power = power.min(4);
            format!("{:.1} {}", bytes as f64 / 1000f64.powi(power as i32), ["kB", "MB", "GB", "TB"][power as usize - 1])
        }
    }
}

fn date(milliseconds: i64) -> String {
    jiff::Timestamp::from_second(milliseconds / 1000).map_or_else(|_| milliseconds.to_string(), |time| time.to_string())
}

/// The heading is the first column's. That column is aligned left, and the others right.
fn table(heading: &str, columns: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut rows: Vec<_> = rows.into_iter().collect();
    if rows.is_empty() {
        return String::new();
    }
    for row in &mut rows {
        row[0].insert_str(0, "  ");
    }
    let head: Vec<_> = [heading].iter().chain(columns).map(ToString::to_string).collect();
    let width = |column: usize| rows.iter().chain([&head]).map(|line| line[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<_> = (0..head.len()).map(width).collect();
    let aligned = |line: &[String]| {
        let others = line.iter().zip(&widths).skip(1).map(|(cell, width)| format!("  {cell:>width$}"));
        format!("{:width$}{}", line[0], others.collect::<String>(), width = widths[0].max(28))
    };
    let body: String = rows.iter().map(|row| aligned(row) + "\n").collect();
    format!("\n{STRONG}{}{STRONG:#}\n{body}", aligned(&head))
}

const SUMS: [&str; 4] = ["keys", "elements", "on disk", "memory"];

fn sums(name: String, totals: Totals) -> Vec<String> {
    vec![
        name,
        text::number(totals.keys),
        text::number(totals.elements),
        size(totals.disk_bytes),
        size(totals.memory_bytes),
    ]
}

fn groups(heading: &str, groups: &[Group]) -> String {
    table(heading, &SUMS, groups.iter().map(|group| sums(group.name.clone(), group.totals)))
}

fn keys(heading: &str, keys: &[KeyStats], column: &str, figure: impl Fn(&KeyStats) -> Option<u64>) -> String {
    let row = |key: &KeyStats| {
        let figure = text::number(figure(key).unwrap_or(0));
        vec![
            text::key(&key.key),
            key.db.to_string(),
            key.data_type.to_owned(),
            figure,
            size(key.disk_bytes),
            size(key.memory_bytes),
        ]
    };
    table(heading, &["db", "type", column, "on disk", "memory"], keys.iter().map(row))
}

/// Shows fewer prefixes the deeper it goes.
fn prefix_rows(node: &Prefix, depth: usize, most: usize, rows: &mut Vec<Vec<String>>) {
    for child in node.children.iter().take(most) {
        rows.push(sums("  ".repeat(depth) + &child.prefix, child.totals));
        prefix_rows(child, depth + 1, most / 3, rows);
    }
}

fn render(report: &Report, args: &Args) -> String {
    let Report { totals, expiry, slots, oversized, .. } = report;
    let (on_disk, in_memory) = (size(totals.disk_bytes), size(totals.memory_bytes));
    let mut text = format!(
        "{} with {}: {on_disk} on disk, and about {STRONG}{in_memory}{STRONG:#} of memory on {}\n",
        text::count(totals.keys, "key"),
        text::count(totals.elements, "element"),
        report.server
    );
    text += &groups("By db", &report.by_db);
    text += &groups("By type", &report.by_type);
    text += &groups("By encoding", &report.by_encoding);
    text += &groups("By module", &report.by_module);
    let mut prefixes = Vec::new();
    prefix_rows(&report.prefixes, 0, args.top, &mut prefixes);
    text += &table("By prefix", &SUMS, prefixes);
    text += &keys("Biggest keys", &report.biggest_keys, "elements", |key| Some(key.elements));
    text += &keys(&format!("Oversized keys: {}", text::number(oversized.count)), &oversized.keys, "elements", |key| {
        Some(key.elements)
    });
    text += &keys("Hottest keys", &report.hottest_keys, "LFU counter", |key| key.lfu_frequency.map(u64::from));
    text += &keys("Idlest keys", &report.idlest_keys, "idle seconds", |key| key.lru_idle_seconds);
    text += &expiry_table(expiry);
    text += &fullest_slots(slots, args.top.min(3));
    text + &report.aof.as_ref().map(log).unwrap_or_default()
}

fn expiry_table(expiry: &Expiry) -> String {
    let label = |span: &str| match span {
        "already" | "later" => span.to_owned(),
        _ => format!("within 1 {span}"),
    };
    let mut spans: Vec<_> = expiry.within.iter().map(|span| (label(&span.name), span.totals.keys)).collect();
    spans.push(("never".to_owned(), expiry.never));
    let rows = spans.into_iter().filter(|(_, keys)| *keys > 0).map(|(name, keys)| vec![name, text::number(keys)]);
    table(&format!("Expiry, from {}", date(expiry.relative_to)), &["keys"], rows)
}

fn fullest_slots(slots: &Slots, most: usize) -> String {
    let mut fullest = slots.keys.clone();
    fullest.sort_by_key(|(_, keys)| std::cmp::Reverse(*keys));
    let rows = fullest.iter().take(most).map(|(slot, keys)| vec![slot.to_string(), text::number(*keys)]);
    table(&format!("Fullest of {} in use", text::count(slots.used, "slot")), &["keys"], rows)
}

fn log(log: &LogStats) -> String {
    let command = |each: &Count| vec![text::escape(&each.name), text::number(each.count)];
    let key = |each: &Count| vec![text::key(&each.name), each.db.unwrap_or(0).to_string(), text::number(each.count)];
    let mut text =
        table(&format!("Commands: {}", text::number(log.commands)), &["count"], log.by_command.iter().map(command));
    text += &(table("Most written keys", &["db", "writes"], log.most_written_keys.iter().map(key)) + "\n");
    if let Some((first, last)) = log.first_time.zip(log.last_time) {
        text += &format!("The log runs from {} to {}.\n", date(first), date(last));
    }
    text + &format!("A rewrite would save about {} of its {}.\n", size(log.rewrite_saves_bytes), size(log.bytes))
}
