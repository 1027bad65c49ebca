//! A line for each key.

use std::io::Write;

use super::figures::Measured;
use crate::text;

/// The byte-order mark tells a spreadsheet that the file is UTF-8, but it would become part of the first column's name
/// for most programs, so there is none.
pub(super) const HEADER: &[u8] =
    b"db,key,type,encoding,elements,disk_bytes,memory_bytes,expires_at,lru_idle_seconds,lfu_frequency\n";

/// Whether a spreadsheet would take the text for a formula, a number, a date or a truth value.
fn is_not_text(cell: &str) -> bool {
    const WORDS: [&str; 14] =
        ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec", "true", "false"];
    let (word, rest) =
        cell.split_at(cell.find(|character: char| !character.is_ascii_alphabetic()).unwrap_or(cell.len()));
    let is_word =
        || WORDS.iter().any(|known| word.get(..known.len()).is_some_and(|start| start.eq_ignore_ascii_case(known)));
    let is_date_or_truth = || rest.bytes().all(|byte| b"0123456789-/. ".contains(&byte)) && is_word();
    !cell.starts_with(|first: char| first.is_alphabetic() || "_{\\".contains(first)) || is_date_or_truth()
}

#[inline(never)]
pub(super) fn row(output: &mut Vec<u8>, Measured { label: key, totals, .. }: Measured) {
    let name = text::escape(key.name);
    // An apostrophe in front is how spreadsheets mark text. A name that begins with one gets a second.
    let name = if is_not_text(&name) { format!("'{name}") } else { name };
    let name = if name.contains([',', '"', ';']) { format!("\"{}\"", name.replace('"', "\"\"")) } else { name };
    let optional = |value: Option<i128>| value.map(|value| value.to_string()).unwrap_or_default();
    let _ = writeln!(
        output,
        "{},{name},{},{},{},{},{},{},{},{}",
        key.db,
        key.data_type,
        key.encoding,
        totals.elements,
        totals.disk_bytes,
        totals.memory_bytes,
        optional(key.expires_at.map(i128::from)),
        optional(key.idle_seconds.map(i128::from)),
        optional(key.frequency.map(i128::from)),
    );
}
