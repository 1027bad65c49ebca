//! Repairing the commands of an AOF.

mod resync;
mod tail;

pub(super) use resync::first_run;
pub(super) use tail::cut_tail;
