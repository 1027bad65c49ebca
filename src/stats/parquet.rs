//! A row of Parquet for each key.

use super::figures::Measured;
use crate::parquet::{Levels, Rows};

pub(super) const SCHEMA: &str = "
    required binary pattern (STRING);
    required int64 elements;
    required int64 disk_bytes;
    required int64 memory_bytes;
";

pub(super) type KeyRows = Rows<4>;

#[inline(never)]
pub(super) fn row(rows: &mut KeyRows, measured: Measured, pattern: &str) {
    rows.begin_row(&measured.label);
    let [patterns, elements, disk_bytes, memory_bytes] = &mut rows.own;
    patterns.string(Levels::REQUIRED, pattern.as_bytes());
    elements.integer(Levels::REQUIRED, measured.totals.elements);
    disk_bytes.integer(Levels::REQUIRED, measured.totals.disk_bytes);
    memory_bytes.integer(Levels::REQUIRED, measured.totals.memory_bytes);
}
