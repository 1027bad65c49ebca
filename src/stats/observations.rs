//! What stands out in a report, in a few sentences.

use super::patterns::Patterns;
use super::{Pattern, Report};
use crate::text::{self, share, size};

/// An input with this many times the memory of the median one is lopsided.
const LOPSIDED: f64 = 1.5;

/// `memory_by_input` has the memory of each pattern in each input.
pub(super) fn of(report: &Report, patterns: &Patterns, memory_by_input: &[Vec<u64>]) -> Vec<String> {
    let sentences = [
        growth(report),
        largest(report),
        missing_ttls(report),
        lopsided_input(report, patterns, memory_by_input),
        big_key(report),
        expired(report),
        unexplained(report),
    ];
    sentences.into_iter().flatten().collect()
}

fn named(report: &Report) -> impl Iterator<Item = &Pattern> {
    report.patterns.iter().filter(|row| !row.is_other())
}

/// Whether `bytes` are at least `percent` of all memory.
fn reaches(report: &Report, bytes: u64, percent: u64) -> bool {
    bytes > 0 && bytes >= report.totals.memory_bytes / 100 * percent
}

fn growth(report: &Report) -> Option<String> {
    let since = report.since.as_ref()?;
    let (change, before) = (since.growth.memory_bytes_change, since.totals.memory_bytes);
    let amount = size(change.unsigned_abs());
    let by_how_much = if before == 0 { amount } else { format!("{amount} ({})", share(change.unsigned_abs(), before)) };
    let overall = match change.signum() {
        1 => format!("Memory has grown by {by_how_much}."),
        -1 => format!("Memory has shrunk by {by_how_much}."),
        _ => "Memory is the same as before.".to_owned(),
    };
    let direction = if change < 0 { -1 } else { 1 };
    let changes = named(report).filter_map(|row| Some((row, row.growth?)));
    let most = changes.max_by_key(|(_, growth)| growth.memory_bytes_change * direction);
    let Some((row, growth)) = most.filter(|(_, growth)| growth.memory_bytes_change * direction > 0) else {
        return Some(overall);
    };
    let keys = text::count(growth.keys_change.unsigned_abs(), "key");
    let in_keys = match growth.keys_change.signum() {
        _ if growth.keys_change.unsigned_abs() == row.totals.keys && growth.keys_change > 0 => "and is new".to_owned(),
        1 => format!("and has gained {keys}"),
        -1 => format!("and has lost {keys}"),
        _ => "with as many keys as before".to_owned(),
    };
    let (verb, amount) = (if change < 0 { "shrunk" } else { "grown" }, size(growth.memory_bytes_change.unsigned_abs()));
    Some(format!("{overall} {} has {verb} the most, by {amount}, {in_keys}.", row.pattern))
}

fn largest(report: &Report) -> Option<String> {
    let row = named(report).next().filter(|row| row.totals.keys > 0)?;
    let (memory, keys) = (row.totals.memory_bytes, row.totals.keys);
    let place = if keys == 1 {
        "one key".to_owned()
    } else {
        format!("{} of about {} each", text::count(keys, "key"), size(memory / keys))
    };
    let expiry = match (row.keys_without_ttl, keys) {
        (0, _) => String::new(),
        (_, 1) => " It never expires.".to_owned(),
        (lasting, _) if lasting == keys => " None of them has a TTL.".to_owned(),
        (1, _) => " One of them has no TTL.".to_owned(),
        (lasting, _) => format!(" {} of them have no TTL.", text::number(lasting)),
    };
    Some(format!(
        "{} takes {} of the memory, in {place}.{expiry}",
        row.pattern,
        share(memory, report.totals.memory_bytes)
    ))
}

/// A family that is meant to expire, but of which some keys never will, is the usual leak.
fn missing_ttls(report: &Report) -> Option<String> {
    let leaks = named(report).skip(1).filter(|row| row.keys_without_ttl * 2 < row.totals.keys);
    let row = leaks.max_by_key(|row| row.memory_bytes_without_ttl)?;
    reaches(report, row.memory_bytes_without_ttl, 1).then(|| {
        let (keys, memory) = (text::count(row.keys_without_ttl, "key"), size(row.memory_bytes_without_ttl));
        format!("Most keys of {} expire, but {keys} with {memory} never will.", row.pattern)
    })
}

fn median(values: impl Iterator<Item = u64>) -> u64 {
    let mut values: Vec<_> = values.collect();
    values.sort_unstable();
    values.get(values.len().saturating_sub(1) / 2).copied().unwrap_or(0)
}

fn lopsided_input(report: &Report, patterns: &Patterns, memory_by_input: &[Vec<u64>]) -> Option<String> {
    let (place, input) = report.inputs.iter().enumerate().max_by_key(|(_, input)| input.totals.memory_bytes)?;
    let usual = median(report.inputs.iter().map(|input| input.totals.memory_bytes));
    let ratio = input.totals.memory_bytes as f64 / usual.max(1) as f64;
    if ratio < LOPSIDED {
        return None;
    }
    let excess_of = |pattern: usize| {
        memory_by_input[place][pattern].saturating_sub(median(memory_by_input.iter().map(|memory| memory[pattern])))
    };
    let (excess, pattern) = (0..patterns.count()).map(|pattern| (excess_of(pattern), pattern)).max()?;
    let comparison = match report.inputs.len() {
        _ if usual == 0 => format!("{}, while others are empty", size(input.totals.memory_bytes)),
        2 => format!("{ratio:.1} times as much as the other input"),
        _ => format!("{ratio:.1} times as much as the median input"),
    };
    let (path, pattern) = (text::path(&input.path), patterns.name(pattern));
    Some(format!("{path} holds {comparison}. It has {} more of {pattern}.", size(excess)))
}

fn big_key(report: &Report) -> Option<String> {
    let biggest = report.biggest_keys.first()?;
    let is_said = named(report).next().is_some_and(|row| row.totals.keys == 1 && row.example == biggest.key);
    (reaches(report, biggest.memory_bytes, 5) && report.totals.keys > 1 && !is_said).then(|| {
        let share = share(biggest.memory_bytes, report.totals.memory_bytes);
        format!("The {} {} alone takes {share} of the memory.", biggest.data_type, text::key(&biggest.key))
    })
}

fn expired(report: &Report) -> Option<String> {
    let already = report.expiry.within.first()?.totals;
    reaches(report, already.memory_bytes, 5).then(|| {
        format!(
            "{} with {} had already expired when the data was written.",
            text::count(already.keys, "key"),
            size(already.memory_bytes)
        )
    })
}

fn unexplained(report: &Report) -> Option<String> {
    let other = report.patterns.iter().find(|row| row.is_other())?.totals.memory_bytes;
    let share = share(other, report.totals.memory_bytes);
    reaches(report, other, 10).then(|| format!("{share} of the memory is in keys whose names follow no pattern."))
}
