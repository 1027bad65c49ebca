//! One thing that is wrong with an input, or worth knowing about it.

use std::path::{Path, PathBuf};

use serde::Serialize;

use super::ModuleNeed;
use crate::read::scan::Place;
use crate::{Code, json};

/// What an input is, all in all. The variants are in order of gravity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Verdict {
    /// The server loads it.
    Sound,
    /// Intact, but the target will not load it.
    Incompatible,
    /// From a newer server or a fork, in a form that rdbtool cannot read. That is not damage.
    Unsupported,
    /// Not as a server wrote it.
    Damaged,
}

/// Whether a finding counts against the input.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Severity {
    /// The input is not sound.
    Error,
    /// Worth knowing.
    Note,
}

/// Whether a server would start. The variants are in order of gravity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Start {
    /// It starts.
    Yes,
    /// It depends on the server's version, settings or modules.
    Maybe,
    /// It refuses to start.
    No,
}

/// One thing that is wrong with an input, or worth knowing about it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// Names the kind of finding, and stays the same in later releases.
    pub code: &'static str,
    /// Whether it counts against the input.
    pub severity: Severity,
    /// The file that it is in.
    #[serde(serialize_with = "json::path")]
    pub file: PathBuf,
    /// Where the record or command that it concerns begins.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub offset: Option<u64>,
    /// Where in that record the bytes stop making sense, if that is further on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fault_offset: Option<u64>,
    /// The line that it concerns, in a JSON input.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub line: Option<u64>,
    /// The db of that record.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub db: Option<u64>,
    /// The key of that record, if it can be read.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "json::optional_bytes")]
    pub key: Option<Vec<u8>>,
    /// The module that it concerns, by a name that `--drop module=` takes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub module: Option<String>,
    /// What was found. Safe to print.
    pub message: String,
    /// What usually leads to it, in a sentence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<&'static str>,
    /// Whether a server would start in spite of it.
    pub server_starts: Start,
    /// The command that deals with it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fix: Option<String>,
    #[serde(skip)]
    pub(crate) kind: Code,
    /// What it makes of the input.
    #[serde(skip)]
    pub(crate) verdict: Verdict,
    /// Set if it says that a server needs a module.
    #[serde(skip)]
    pub(crate) need: Option<ModuleNeed>,
}

impl Finding {
    pub(crate) fn new(verdict: Verdict, kind: Code, file: &Path, message: impl Into<String>) -> Self {
        let (severity, server_starts) = match verdict {
            Verdict::Sound => (Severity::Note, Start::Yes),
            Verdict::Unsupported => (Severity::Error, Start::Maybe),
            Verdict::Incompatible | Verdict::Damaged => (Severity::Error, Start::No),
        };
        Self {
            code: kind.name(),
            severity,
            file: file.to_owned(),
            offset: None,
            fault_offset: None,
            line: None,
            db: None,
            key: None,
            module: None,
            message: message.into(),
            cause: None,
            server_starts,
            fix: None,
            kind,
            verdict,
            need: None,
        }
    }

    /// What [`code`](Self::code) names.
    pub fn kind(&self) -> Code {
        self.kind
    }

    pub(crate) fn set_kind(&mut self, kind: Code) {
        (self.kind, self.code) = (kind, kind.name());
    }

    pub(crate) fn of_module(self, module: Option<impl Into<String>>) -> Self {
        Self { module: module.map(Into::into), ..self }
    }

    pub(crate) fn at(self, place: &Place) -> Self {
        Self { offset: Some(place.offset as u64), db: place.db, key: place.key.clone(), ..self }
    }

    pub(crate) fn at_offset(self, offset: usize) -> Self {
        self.at(&Place::at(offset))
    }

    pub(crate) fn as_note(&self) -> Self {
        Self { severity: Severity::Note, verdict: Verdict::Sound, server_starts: Start::Yes, ..self.clone() }
    }

    /// For a note on what turns out to keep the server from starting.
    pub(crate) fn into_error(self) -> Self {
        Self { severity: Severity::Error, verdict: Verdict::Incompatible, server_starts: Start::No, ..self }
    }

    pub(crate) fn because(self, cause: &'static str) -> Self {
        Self { cause: Some(cause), ..self }
    }

    pub(crate) fn starts(self, server_starts: Start) -> Self {
        Self { server_starts, ..self }
    }
}

impl Verdict {
    pub(crate) fn of(findings: &[Finding]) -> Self {
        findings.iter().map(|finding| finding.verdict).max().unwrap_or(Self::Sound)
    }
}
