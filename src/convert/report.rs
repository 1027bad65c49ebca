//! What a rewrite did.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use serde::Serialize;

use super::Format;
use crate::replay::Tail;
use crate::text::number;
use crate::{Finding, Server, Verdict, json};

/// What a rewrite did. It serializes to the object that `rewrite --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The result.
    pub outcome: Outcome,
    /// What was to be written.
    pub format: Format,
    /// The server that the output is for. It is absent if an input could not be loaded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Server>,
    /// Why that server: `asked-for`, `wrote-the-input` or `oldest-that-fits`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target_reason: Option<&'static str>,
    /// The size of the inputs in bytes.
    pub input_bytes: u64,
    /// The size of the output in bytes.
    pub output_bytes: u64,
    /// The commands that were folded into keys.
    pub commands_replayed: u64,
    /// How many passes over a log that took. It is more than one if the keys did not fit in memory.
    pub replay_passes: u64,
    /// The keys that were written.
    pub keys: u64,
    /// Those of them that have expired by now. A server deletes them once it has loaded.
    pub expired_keys: u64,
    /// What was written for each node of a split.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub nodes: Vec<NodeFile>,
    /// What was left out.
    pub dropped: Vec<Dropped>,
    /// The modules that a server needs to load the output.
    pub needs_modules: Vec<NeededModule>,
    /// A note for each kind of bookkeeping that was put right, with the first key that had it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub corrected: Vec<Finding>,
    /// The commands that follow the keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tail: Option<KeptTail>,
    /// Why nothing was written.
    pub findings: Vec<Finding>,
    /// Where the original is kept, if the output has taken the place of an input.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "json::optional_path")]
    pub undo_file: Option<PathBuf>,
    /// The command that then brings the original back.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next: Option<String>,
    /// What the user should know although it did not stop the run, each in whole sentences. Safe to print.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// The number of the input that could not be loaded, if that is what the findings are about.
    #[serde(skip)]
    pub(crate) unsound_input: Option<usize>,
}

/// How a rewrite ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Outcome {
    /// The output is complete.
    Written,
    /// Nothing was written.
    Refused,
}

/// The file for one node of a cluster.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NodeFile {
    /// Where it is.
    #[serde(serialize_with = "json::path")]
    pub file: PathBuf,
    /// The node's address, if a `nodes.conf` has given it. Safe to print.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// The first and the last slot of each of its ranges.
    pub slots: Vec<(u16, u16)>,
    /// The keys in it.
    pub keys: u64,
}

/// One kind of thing that was left out.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Dropped {
    /// Names the kind, and stays the same in later releases.
    pub code: &'static str,
    /// How many there were.
    pub count: u64,
    /// What they are. Safe to print.
    pub description: &'static str,
    /// The count by the name of each module's type or command, where that is what was left out.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub by_name: BTreeMap<String, u64>,
}

/// A module that an output holds data or commands of.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct NeededModule {
    /// The name of its type, or how its commands begin. `--drop module=` takes it.
    pub name: String,
    /// What its makers call it, if rdbtool knows, such as `RedisJSON or valkey-json`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub title: Option<String>,
}

impl fmt::Display for Dropped {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let names = Vec::from_iter(self.by_name.iter().map(|(name, count)| format!("{} {name}", number(*count))));
        let colon = if names.is_empty() { "" } else { ": " };
        write!(formatter, "{} ({}{colon}{})", self.description, number(self.count), names.join(", "))
    }
}

impl fmt::Display for NeededModule {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} for `{}`", self.title.as_deref().unwrap_or("the module"), self.name)
    }
}

/// Commands that were kept as they are, from the first on that cannot be evaluated offline.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeptTail {
    /// The name of that first command.
    pub command: String,
    /// The file that it is in.
    #[serde(serialize_with = "json::path")]
    pub file: PathBuf,
    /// Where it is in that file.
    pub offset: u64,
    /// Why it cannot be evaluated. It completes "it ...".
    pub reason: &'static str,
    /// How many commands were kept.
    pub commands: u64,
}

impl KeptTail {
    pub(super) fn of(tail: &Tail) -> Self {
        let Tail { command, file, offset, reason, commands, .. } = tail;
        Self { command: command.clone(), file: file.clone(), offset: *offset as u64, reason, commands: *commands }
    }
}

impl Report {
    pub(super) fn refusal(format: Format, input_bytes: u64) -> Self {
        Self {
            outcome: Outcome::Refused,
            format,
            target: None,
            target_reason: None,
            input_bytes,
            output_bytes: 0,
            commands_replayed: 0,
            replay_passes: 0,
            keys: 0,
            expired_keys: 0,
            nodes: Vec::new(),
            dropped: Vec::new(),
            needs_modules: Vec::new(),
            corrected: Vec::new(),
            tail: None,
            findings: Vec::new(),
            undo_file: None,
            next: None,
            warnings: Vec::new(),
            unsound_input: None,
        }
    }

    /// What the findings make of the inputs.
    pub fn verdict(&self) -> Verdict {
        Verdict::of(&self.findings)
    }
}
