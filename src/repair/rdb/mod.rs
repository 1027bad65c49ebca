//! Repairing an RDB, or the RDB that an AOF begins with.
//!
//! From the mildest to the boldest: one wrong byte is put right (`one_byte`), a file that is cut short gets a new end
//! (`tail`), and a salvage sorts the file into spans to keep and gaps (`spans`, which asks `resync` where real records
//! resume and `partial` what is left of a collection), takes out false keys (`strays`), and then puts the
//! spans together again (`assemble`).

mod assemble;
mod names;
mod one_byte;
mod partial;
mod resync;
mod spans;
mod strays;
mod tail;
mod trial;
mod trouble;

pub(super) use assemble::{has_headless_records, salvage};
pub(super) use one_byte::{describe_correction, single_byte_corrections};
pub(super) use tail::{cut_tail, truncate};
