//! What a rewrite can be asked for.

use std::path::Path;

use super::{Droppable, Split, omission};
use crate::format::modules::ModuleSet;
use crate::format::rdb::write::Compression;
use crate::{Changes, Filter, Server, Until};

/// How to rewrite.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// What to write. By default it follows the output's name.
    pub format: Option<Format>,
    /// The server that must load the result. By default it is the one that wrote the input or, if the input does not
    /// say, the oldest that holds the data.
    pub target: Option<Server>,
    /// Where to stop in an AOF.
    pub until: Option<Until>,
    /// Which keys to write.
    pub filter: Filter,
    /// What happens to them on the way.
    pub changes: Changes,
    /// Writes one file for each node of a cluster. [`run`](crate::rewrite::run) says what they are called.
    pub split: Option<Split>,
    /// With [`Format::Resp`], deletes each key before it is built, and leaves out what has expired. Without it, the
    /// commands are only right for an empty server.
    pub replace: bool,
    /// How strings are compressed. By default it is [`Compression::Fast`], unless the first input's configuration
    /// turns compression off.
    pub compression: Option<Compression>,
    /// Whether an RDB gets a checksum. By default it does, unless the first input's configuration turns that off.
    pub checksum: Option<bool>,
    /// Data to leave out, whether or not the target could hold it.
    pub drop: Vec<Droppable>,
    /// Single modules to leave out, with their commands. A name is that of a type, such as `ReJSON-RL`, or of a module.
    pub drop_modules: Vec<String>,
    /// What to do when two keys end up with one name, or two inputs have different libraries of one name.
    pub on_conflict: OnConflict,
    /// The most memory that replaying the inputs should take, in bytes. See [`crate::keys::Options::max_memory`].
    pub max_memory: Option<u64>,
    /// Lets the output replace what is there.
    pub force: bool,
    /// Does not free the keys of a replay one by one, for a process that is about to end.
    #[doc(hidden)]
    pub leaves_memory_to_exit: bool,
    /// Gives an AOF an RDB preamble whatever the configuration says. Every server loads one.
    pub(crate) forces_preamble: bool,
    /// Leaves out what has expired at this time. Unlike the filter's time, it is held against the changed keys.
    pub(crate) skips_expired_at: Option<i64>,
    /// Set if the keys go to a running server.
    pub(crate) live: Option<LiveTarget>,
}

/// What a running server has told of itself.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "restore"), allow(dead_code))]
pub(crate) struct LiveTarget {
    pub allows_restore: bool,
    pub databases: u64,
}

/// What a rewrite writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Format {
    /// A snapshot.
    Rdb,
    /// One append-only file, with an RDB preamble.
    Aof,
    /// Commands only, as `redis-cli --pipe` takes them.
    Resp,
    /// A folder with a base file, an incr file and a manifest.
    AofDir,
}

/// What to do when two keys end up with one name, or two inputs have different libraries of the same name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnConflict {
    /// Write nothing.
    #[default]
    Refuse,
    /// The one that is read first wins.
    First,
    /// The one that is read last wins.
    Last,
}

impl Format {
    pub(crate) fn for_path(path: &Path) -> Option<Self> {
        let is_folder = path.as_os_str().as_encoded_bytes().ends_with(b"/") || path.is_dir();
        match path.extension().map(|extension| extension.to_string_lossy().to_lowercase()).as_deref() {
            _ if is_folder => Some(Self::AofDir),
            Some("rdb") => Some(Self::Rdb),
            Some("aof") => Some(Self::Aof),
            Some("resp") => Some(Self::Resp),
            None if path.ends_with("appendonlydir") => Some(Self::AofDir),
            _ => None,
        }
    }
}

impl Options {
    /// Changed keys and fields that expire before this time are left out.
    pub(crate) fn expired_before(&self) -> Option<i64> {
        self.filter.drop_expired_at.max(self.skips_expired_at)
    }

    /// The modules' data and commands that are to be left out.
    pub(crate) fn dropped_modules(&self) -> ModuleSet {
        omission::module_set(&self.drop, &self.drop_modules)
    }
}
