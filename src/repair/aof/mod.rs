//! Repairing the commands of an AOF.

mod resync;
mod salvage;
mod tail;

pub(super) use resync::{Caution, first_run};
pub(super) use salvage::salvage;
pub(super) use tail::{cut, cut_tail};
