//! What a repair is asked to do.

use std::path::PathBuf;

use crate::convert::omission::module_set;
use crate::convert::{Droppable, Omission};
use crate::{Config, Finding, Server};

/// How far a repair may go.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Mode {
    /// Only what discards no intact, committed record.
    #[default]
    Safe,
    /// Skips each damaged region, and keeps all that is intact on either side of it.
    Salvage,
    /// Cuts at the first damage, which leaves a strict prefix of the history.
    Truncate,
    /// Cuts an AOF before the first timestamp that is later than this time, in Unix seconds.
    Until(i64),
    /// Restores the bytes from before the latest repair.
    Undo,
}

/// How to repair.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// How far it may go.
    pub mode: Mode,
    /// Reports what would be done, and changes nothing.
    pub dry_run: bool,
    /// Writes the result here and leaves the input as it is. It is a folder if the input is a multi-part AOF.
    pub output: Option<PathBuf>,
    /// Lets `output` replace what is there.
    pub force: bool,
    /// Keeps the undo file in this folder instead of beside the input.
    pub undo_dir: Option<PathBuf>,
    /// The configuration of the server, which picks the input in a data folder and names renamed commands.
    pub config: Option<Config>,
    /// With [`Mode::Salvage`], the db for what follows damage that took the only word on its db.
    pub assumed_db: Option<u32>,
    /// The server that must load the result. The data is converted if it has to be, and put where that server looks.
    pub target: Option<Server>,
    /// What may be left out if the server cannot hold it.
    pub drop: Vec<Droppable>,
    /// Single modules that may be left out too. A name is that of a type, such as `ReJSON-RL`, or of a module.
    pub drop_modules: Vec<String>,
    /// For advice: as `check` does, it takes the target to have no module that it does not come with.
    pub(crate) adds_no_modules: bool,
    /// For advice: as `check` does, it counts against the data if the configuration lacks a module or a db.
    pub(crate) trusts_config: bool,
    /// For advice: the configuration is to get all the dbs that the data needs.
    pub(crate) has_more_databases: bool,
}

impl Options {
    /// A server's command line can add what its configuration lacks, so that alone must not keep it from starting.
    pub(super) fn judges_setup(&self) -> bool {
        self.target.is_some() || self.may_drop() || self.trusts_config
    }

    pub(super) fn may_drop(&self) -> bool {
        !self.drop.is_empty() || !self.drop_modules.is_empty()
    }

    /// Whether what `finding` is about may be left out.
    pub(super) fn allows_dropping(&self, finding: &Finding) -> bool {
        let modules = module_set(&self.drop, &self.drop_modules);
        finding.module.as_ref().is_some_and(|name| modules.has_type(name))
            || Droppable::that_clears(finding).is_some_and(|kind| self.drop.contains(&kind))
            || modules.has_aux && Omission::that_clears(finding) == Some(Omission::Kind(Droppable::ModuleAux))
    }
}
