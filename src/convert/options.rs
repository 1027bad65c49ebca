//! What a rewrite can be asked for.

use std::path::Path;

use crate::format::rdb::write::Compression;
use crate::{Code, DataType, Filter, Finding, Server, Until};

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
    /// How strings are compressed. By default it is [`Compression::Fast`], unless the first input's configuration
    /// turns compression off.
    pub compression: Option<Compression>,
    /// Whether an RDB gets a checksum. By default it does, unless the first input's configuration turns that off.
    pub checksum: Option<bool>,
    /// Data to leave out, whether or not the target could hold it.
    pub drop: Vec<Droppable>,
    /// What to do when two inputs have the same key or library.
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

/// Data that some servers cannot hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Droppable {
    /// The TTLs of hash fields. The fields stay, and never expire.
    FieldTtls,
    /// Function libraries.
    Functions,
    /// Keys that are arrays.
    Arrays,
    /// Keys that belong to modules, vector sets among them, with modules' aux data and key metadata.
    Modules,
    /// Keys in dbs that the server does not have, by the first input's configuration or by default.
    ExtraDbs,
    /// The commands from the first on that cannot be evaluated offline.
    Tail,
}

/// What to do when two inputs have the same key, or different libraries of the same name.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnConflict {
    /// Write nothing.
    #[default]
    Refuse,
    /// The input named first wins.
    First,
    /// The input named last wins.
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

impl Droppable {
    /// The word for it on the command line and in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::FieldTtls => "field-ttls",
            Self::Functions => "functions",
            Self::Arrays => "arrays",
            Self::Modules => "modules",
            Self::ExtraDbs => "extra-dbs",
            Self::Tail => "tail",
        }
    }

    /// What leaves out the keys of this type, if some servers cannot hold them.
    pub(super) fn of_type(data_type: DataType) -> Option<Self> {
        match data_type {
            DataType::Array => Some(Self::Arrays),
            DataType::Module => Some(Self::Modules),
            _ => None,
        }
    }

    /// What to leave out so that `finding` no longer stands in the way, if anything.
    pub fn that_clears(finding: &Finding) -> Option<Self> {
        Some(match finding.kind() {
            Code::FieldTtls => Self::FieldTtls,
            Code::Functions | Code::BadFunction => Self::Functions,
            Code::Arrays => Self::Arrays,
            Code::VectorSets | Code::KeyMeta | Code::ModuleAux | Code::NeedsModule | Code::UnknownCommand => {
                Self::Modules
            }
            Code::NeedsDatabases => Self::ExtraDbs,
            Code::UnevaluableCommand | Code::NewerCommand | Code::RenamedCommand => Self::Tail,
            _ => return None,
        })
    }
}
