//! The report of `stats` as text.

use std::cmp::Reverse;

use rdbtool::stats::{Count, Expiry, Group, KeyStats, LogStats, Options, Pattern, Prefix, Report, Slots, Totals};
use rdbtool::text::{self, number, share, size};

use crate::cli::console::date;
use crate::cli::layout::{Table, paragraph};

/// How much of a report is shown.
pub struct Detail {
    /// Without it, as many rows as matter.
    pub top: Option<usize>,
    pub shows_all: bool,
    pub shows_prefixes: bool,
    pub shows_oversized: bool,
}

impl Detail {
    /// For a list of keys or commands.
    fn rows(&self) -> usize {
        self.top.unwrap_or(if self.shows_all { usize::MAX } else { 5 })
    }

    /// For patterns, of which `large` matter.
    fn patterns(&self, large: usize) -> usize {
        self.top.unwrap_or(if self.shows_all { usize::MAX } else { large.clamp(10, 20) })
    }
}

pub fn render(report: &Report, options: &Options, detail: &Detail) -> String {
    let mut text = headline(report) + &patterns(report, detail).render();
    if !report.observations.is_empty() {
        text += "\n";
        text.extend(report.observations.iter().map(|sentences| paragraph("- ", sentences)));
    }
    text += &growth(report, detail).render();
    if report.inputs.len() > 1 {
        text += &inputs(report).render();
    }
    if detail.shows_all || report.by_db.iter().any(|db| db.name != "0") {
        text += &groups("By db", &report.by_db);
    }
    text += &groups("By type", &report.by_type);
    text += &groups("By module", &report.by_module);
    text += &big_keys(report, options, detail);
    if detail.shows_prefixes {
        let mut rows = Vec::new();
        prefix_rows(&report.prefixes, 0, options.top, &mut rows);
        text += &Table::new("By prefix", &SUMS).with_rows(rows).render();
    }
    if detail.shows_all {
        text += &groups("By encoding", &report.by_encoding);
        text += &ranking("Hottest keys", &report.hottest_keys, "LFU counter", |key| key.lfu_frequency.map(u64::from));
        text += &ranking("Idlest keys", &report.idlest_keys, "idle seconds", |key| key.lru_idle_seconds);
        text += &expiry(&report.expiry).render();
        text += &fullest_slots(&report.slots, options.top.min(3)).render();
    }
    text.extend(report.aof.as_ref().map(|aof| log(aof, detail)));
    if !detail.shows_all && report.totals.keys > 0 {
        text += "\nAdd --all for every pattern, and for expiry, encodings, prefixes and slots.\n";
    }
    text
}

fn headline(report: &Report) -> String {
    let Totals { keys, elements, disk_bytes, memory_bytes, .. } = report.totals;
    let (keys, elements) = (text::count(keys, "key"), text::count(elements, "element"));
    paragraph("", &format!("{keys} with {elements} take {} on disk.", size(disk_bytes)))
        + &paragraph("", &format!("On {} they need about {} of memory.", report.server, size(memory_bytes)))
}

/// The rows add up to the totals, since the patterns that are left out get one row together.
fn patterns(report: &Report, detail: &Detail) -> Table {
    let all_memory = report.totals.memory_bytes;
    let cells = |name: String, rows: &[&Pattern]| {
        let sum = |figure: fn(&Pattern) -> u64| rows.iter().map(|row| figure(row)).sum::<u64>();
        let (memory, lasting) = (sum(|row| row.totals.memory_bytes), sum(|row| row.memory_bytes_without_ttl));
        vec![name, share(memory, all_memory), size(memory), number(sum(|row| row.totals.keys)), share(lasting, memory)]
    };
    let present = report.patterns.iter().filter(|row| row.totals.keys > 0);
    let (other, named): (Vec<_>, Vec<_>) = present.partition(|row| row.is_other());
    let large = named.iter().filter(|row| row.totals.memory_bytes >= all_memory / 50).count();
    let (shown, left_out) = named.split_at(detail.patterns(large).min(named.len()));

    let mut table = Table::new("Pattern", &["share", "memory", "keys", "no TTL"]);
    let add = |table: &mut Table, row: &Pattern| {
        let (types, example) = (row.types.join(", "), text::escape(&row.example));
        let remark = if example == row.pattern { types } else { format!("{types}, such as {example}") };
        table.add(cells(row.pattern.clone(), &[row]), Some(remark));
    };
    shown.iter().for_each(|row| add(&mut table, row));
    if !left_out.is_empty() {
        table.add(cells(format!("({})", text::count(left_out.len() as u64, "more pattern")), left_out), None);
    }
    other.iter().for_each(|row| add(&mut table, row));
    table
}

fn signed(change: i64, spell: fn(u64) -> String) -> String {
    ["-", "", "+"][(change.signum() + 1) as usize].to_owned() + &spell(change.unsigned_abs())
}

fn growth(report: &Report, detail: &Detail) -> Table {
    let mut changed: Vec<_> = report.patterns.iter().filter_map(|row| Some((row, row.growth?))).collect();
    changed.retain(|(_, growth)| (growth.keys_change, growth.memory_bytes_change) != (0, 0));
    changed.sort_by_key(|(_, growth)| Reverse(growth.memory_bytes_change.unsigned_abs()));
    changed.truncate(detail.patterns(0));
    changed.sort_by_key(|(_, growth)| Reverse(growth.memory_bytes_change));
    let rows = changed.into_iter().map(|(row, growth)| {
        let change = growth.memory_bytes_change;
        let relative = match row.totals.keys {
            0 => "gone".to_owned(),
            keys if growth.keys_change == keys.cast_signed() => "new".to_owned(),
            _ => format!("{:+.0}%", 100.0 * change as f64 / (row.totals.memory_bytes as f64 - change as f64).max(1.0)),
        };
        vec![row.pattern.clone(), signed(change, size), relative, signed(growth.keys_change, number)]
    });
    Table::new("Growth", &["memory", "change", "keys"]).with_rows(rows)
}

fn inputs(report: &Report) -> Table {
    let rows = report.inputs.iter().map(|input| {
        let Totals { keys, disk_bytes, memory_bytes, .. } = input.totals;
        let share = share(memory_bytes, report.totals.memory_bytes);
        vec![text::path(&input.path), share, size(memory_bytes), number(keys), size(disk_bytes)]
    });
    Table::new("Input", &["share", "memory", "keys", "on disk"]).with_rows(rows)
}

const SUMS: [&str; 4] = ["memory", "keys", "elements", "on disk"];

fn sums(name: String, totals: Totals) -> Vec<String> {
    vec![name, size(totals.memory_bytes), number(totals.keys), number(totals.elements), size(totals.disk_bytes)]
}

fn groups(heading: &str, groups: &[Group]) -> String {
    Table::new(heading, &SUMS).with_rows(groups.iter().map(|group| sums(group.name.clone(), group.totals))).render()
}

fn key_row(key: &KeyStats, mark: &str, figure: Option<u64>) -> Vec<String> {
    let (name, figure) = (text::key(&key.key) + mark, number(figure.unwrap_or(0)));
    vec![name, size(key.memory_bytes), key.db.to_string(), key.data_type.to_owned(), figure]
}

fn ranking(heading: &str, keys: &[KeyStats], column: &str, figure: impl Fn(&KeyStats) -> Option<u64>) -> String {
    let rows = keys.iter().map(|key| key_row(key, "", figure(key)));
    Table::new(heading, &["memory", "db", "type", column]).with_rows(rows).render()
}

/// No key is listed twice.
fn big_keys(report: &Report, options: &Options, detail: &Detail) -> String {
    let is_among =
        |keys: &[KeyStats], key: &KeyStats| keys.iter().any(|other| (other.db, &other.key) == (key.db, &key.key));
    let oversized = &report.oversized;
    // Unless more are asked for, the biggest are only listed as far as they matter.
    let matters =
        |key: &&KeyStats| key.memory_bytes >= report.totals.memory_bytes / 1000 || is_among(&oversized.keys, key);
    let wanted = if detail.top.is_some() || detail.shows_all {
        usize::MAX
    } else {
        report.biggest_keys.iter().take_while(matters).count().max(1)
    };
    let biggest = &report.biggest_keys[..wanted.min(detail.rows()).min(report.biggest_keys.len())];
    let row = |key: &KeyStats| key_row(key, if is_among(&oversized.keys, key) { " *" } else { "" }, Some(key.elements));
    let others = oversized.keys.iter().filter(|key| detail.shows_oversized && !is_among(biggest, key));
    let table = Table::new("Biggest keys", &["memory", "db", "type", "elements"]);
    let mut text = table.with_rows(biggest.iter().chain(others).map(row)).render();
    if oversized.count > 0 {
        let limits =
            format!("{} or {}", text::count(options.most_bytes, "byte"), text::count(options.most_elements, "element"));
        text += &paragraph("  * ", &format!("Oversized keys: {} in all, with over {limits}.", number(oversized.count)));
    }
    text
}

/// Shows fewer prefixes the deeper it goes.
fn prefix_rows(node: &Prefix, depth: usize, most: usize, rows: &mut Vec<Vec<String>>) {
    for child in node.children.iter().take(most) {
        rows.push(sums("  ".repeat(depth) + &child.prefix, child.totals));
        prefix_rows(child, depth + 1, most / 3, rows);
    }
}

fn expiry(expiry: &Expiry) -> Table {
    let label = |span: &str| match span {
        "already" | "later" => span.to_owned(),
        _ => format!("within 1 {span}"),
    };
    let spans = expiry.within.iter().map(|span| (label(&span.name), span.totals.memory_bytes, span.totals.keys));
    let spans = spans.chain([("never".to_owned(), expiry.never_memory_bytes, expiry.never)]);
    let rows = spans.filter(|(.., keys)| *keys > 0).map(|(name, memory, keys)| vec![name, size(memory), number(keys)]);
    Table::new(&format!("Expiry, from {}", date(expiry.relative_to)), &["memory", "keys"]).with_rows(rows)
}

fn fullest_slots(slots: &Slots, most: usize) -> Table {
    let mut fullest = slots.keys.clone();
    fullest.sort_by_key(|(_, keys)| Reverse(*keys));
    let rows = fullest.iter().take(most).map(|(slot, keys)| vec![slot.to_string(), number(*keys)]);
    Table::new(&format!("Fullest of {} in use", text::count(slots.used, "slot")), &["keys"]).with_rows(rows)
}

fn log(log: &LogStats, detail: &Detail) -> String {
    let command = |each: &Count| vec![text::escape(&each.name), number(each.count)];
    let key = |each: &Count| vec![text::key(&each.name), each.db.unwrap_or(0).to_string(), number(each.count)];
    let commands = Table::new(&format!("Commands: {}", number(log.commands)), &["count"]);
    let mut text = commands.with_rows(log.by_command.iter().take(detail.rows()).map(command)).render();
    let written = Table::new("Most written keys", &["db", "writes"]);
    text += &(written.with_rows(log.most_written_keys.iter().take(detail.rows()).map(key)).render() + "\n");
    if let Some((first, last)) = log.first_time.zip(log.last_time) {
        text += &format!("The log runs from {} to {}.\n", date(first), date(last));
    }
    text + &format!("A rewrite would save about {} of its {}.\n", size(log.rewrite_saves_bytes), size(log.bytes))
}
