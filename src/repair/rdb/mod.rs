//! Repairing an RDB, or the RDB that an AOF begins with.

mod names;
mod resync;
mod tail;

pub(super) use tail::cut_tail;
