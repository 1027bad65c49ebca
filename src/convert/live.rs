//! What `restore` needs of a conversion, which it does not have write a file.

use std::collections::BTreeMap;

pub(crate) use super::job::Job;
pub(crate) use super::options::LiveTarget;
pub(crate) use super::turn::Turn;
use super::{Format, NeededModule, Options, Report};
use crate::{Engine, Input, Result};

/// Calls `send` if the target can hold the data.
pub(crate) fn convert(
    engine: &Engine,
    inputs: &[Input],
    options: &Options,
    send: &mut dyn FnMut(&Job) -> Result<()>,
) -> Result<Report> {
    super::run(engine, inputs, Format::Resp, options, &mut |job| send(job).map(|()| 0))
}

impl Job<'_> {
    pub fn keys_by_db(&self) -> BTreeMap<u64, u64> {
        self.sizes(0).into_iter().map(|(db, size)| (db, size.keys)).collect()
    }

    pub fn needed_modules(&self) -> Vec<NeededModule> {
        self.demand.needed_modules(self.profile.server)
    }
}
