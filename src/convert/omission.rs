//! What can be left out so that the rest fits a server.

use std::fmt;
use std::str::FromStr;

use crate::format::modules::ModuleSet;
use crate::read::scan::rdb::Holding;
use crate::{Code, DataType, Error, Finding};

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
    /// Keys that belong to modules, vector sets among them, with modules' aux data, key metadata and commands.
    Modules,
    /// Keys in dbs that the server does not have, by the first input's configuration or by default.
    ExtraDbs,
    /// The commands from the first on that cannot be evaluated offline.
    Tail,
    /// What modules keep beside their keys, such as search indexes, and the commands that change only that.
    ModuleAux,
}

/// One value of `--drop`, as which it is also parsed and shown.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Omission {
    /// It belongs in the `drop` of a job's options.
    Kind(Droppable),
    /// One module or one of its types. It belongs in `drop_modules`.
    Module(String),
}

impl Droppable {
    const ALL: [Self; 7] =
        [Self::FieldTtls, Self::Functions, Self::Arrays, Self::Modules, Self::ModuleAux, Self::ExtraDbs, Self::Tail];

    /// The word for it on the command line and in reports.
    pub fn name(self) -> &'static str {
        match self {
            Self::FieldTtls => "field-ttls",
            Self::Functions => "functions",
            Self::Arrays => "arrays",
            Self::Modules => "modules",
            Self::ExtraDbs => "extra-dbs",
            Self::Tail => "tail",
            Self::ModuleAux => "module-aux",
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
    /// [`Omission::that_clears`] may know something narrower.
    pub fn that_clears(finding: &Finding) -> Option<Self> {
        Some(match finding.kind() {
            Code::FieldTtls => Self::FieldTtls,
            Code::Functions | Code::BadFunction => Self::Functions,
            Code::Arrays => Self::Arrays,
            Code::VectorSets | Code::KeyMeta | Code::ModuleAux | Code::NeedsModule | Code::UnknownCommand => {
                Self::Modules
            }
            Code::NewerEncoding if finding.module.is_some() => Self::Modules,
            Code::NeedsDatabases => Self::ExtraDbs,
            Code::UnevaluableCommand | Code::NewerCommand | Code::RenamedCommand => Self::Tail,
            _ => return None,
        })
    }
}

impl Omission {
    /// The least to leave out so that `finding` no longer stands in the way, if anything.
    pub fn that_clears(finding: &Finding) -> Option<Self> {
        let kind = Droppable::that_clears(finding)?;
        let is_aux = finding.kind() == Code::ModuleAux || finding.need.is_some_and(|need| need.holding <= Holding::Aux);
        Some(match &finding.module {
            _ if is_aux => Self::Kind(Droppable::ModuleAux),
            Some(name) => Self::Module(name.clone()),
            None => Self::Kind(kind),
        })
    }

    /// Puts it where it belongs among a job's options.
    pub fn add_to(self, drop: &mut Vec<Droppable>, drop_modules: &mut Vec<String>) {
        match self {
            Self::Kind(kind) => drop.push(kind),
            Self::Module(name) => drop_modules.push(name),
        }
    }
}

impl fmt::Display for Omission {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Kind(kind) => formatter.write_str(kind.name()),
            Self::Module(name) => write!(formatter, "module={name}"),
        }
    }
}

impl FromStr for Omission {
    type Err = Error;

    fn from_str(word: &str) -> Result<Self, Error> {
        // With nothing else in it, a name is safe to print in a command.
        let is_name = |name: &&str| {
            !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-:".contains(&byte))
        };
        let kind = Droppable::ALL.into_iter().find(|kind| kind.name() == word).map(Self::Kind);
        kind.or(word.strip_prefix("module=").filter(is_name).map(|name| Self::Module(name.to_owned()))).ok_or_else(
            || Error::Usage(format!("expected {} or module=NAME", Droppable::ALL.map(Droppable::name).join(", "))),
        )
    }
}

pub(crate) fn module_set(drop: &[Droppable], names: &[String]) -> ModuleSet {
    let (has_all, has_aux) = (drop.contains(&Droppable::Modules), drop.contains(&Droppable::ModuleAux));
    ModuleSet { has_all, has_aux, names: names.to_vec() }
}
