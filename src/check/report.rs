//! What a check found.

use std::path::PathBuf;

use serde::Serialize;

use crate::read::inspect::{FileSurvey, Inspection};
use crate::read::scan::rdb;
use crate::repair::Prospect;
use crate::{Finding, Server, Severity, Start, Verdict, json};

/// What a check found. It serializes to the object that `check --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The path that was checked.
    #[serde(serialize_with = "json::path")]
    pub path: PathBuf,
    /// The result.
    pub verdict: Verdict,
    /// What the input is.
    pub kind: Kind,
    /// The server that the input names as its writer, such as `Redis 7.0.15`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub written_by: Option<String>,
    /// When its snapshot was taken, in Unix milliseconds, if it says. In an AOF, that is the time of the base.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub saved_at: Option<i64>,
    /// The last timestamp in an AOF, in Unix milliseconds. Servers write those under `aof-timestamp-enabled`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_command_at: Option<i64>,
    /// The server that it was judged for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<Server>,
    /// Whether values were left unopened.
    pub quick: bool,
    /// Whether it is compressed or in a tar. The report is then about the unpacked data. The JSON leaves this out.
    #[serde(skip)]
    pub is_packed: bool,
    /// Whether a server would start from it.
    pub server_starts: Start,
    /// For a data folder, the file that the configured server loads. It is absent if the server starts empty.
    #[serde(skip_serializing_if = "Option::is_none", serialize_with = "json::optional_path")]
    pub loads: Option<PathBuf>,
    /// The files that hold its data, in the order of loading.
    pub files: Vec<FileReport>,
    /// Errors, and then notes.
    pub findings: Vec<Finding>,
    /// What to do about an input that is not sound.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub advice: Option<Advice>,
}

/// What an input is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// A snapshot.
    Rdb,
    /// One append-only file, with or without an RDB preamble.
    Aof,
    /// A manifest and its files.
    MultiPartAof,
    /// A server's folder. The files in it have reports of their own.
    DataFolder,
    /// None of these, as far as can be told.
    Unknown,
}

/// What one file holds. In a damaged file, the counts go as far as it can be framed.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct FileReport {
    /// The file.
    #[serde(serialize_with = "json::path")]
    pub path: PathBuf,
    /// Its size in bytes.
    pub size: u64,
    /// The version in its RDB header. Valkey's own begin at 80.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rdb_version: Option<u16>,
    /// The keys in its RDB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<u64>,
    /// The state of its RDB's checksum, if that was reached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub checksum: Option<Checksum>,
    /// Its commands.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub commands: Option<u64>,
}

/// The state of an RDB's checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Checksum {
    /// It vouches for every byte.
    Matches,
    /// Some byte is wrong.
    Mismatch,
    /// The file was written without one.
    Absent,
}

/// What to do next.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Advice {
    /// What a fix would keep and what it would cost. Safe to print.
    pub summary: String,
    /// The command that fixes the input, if there is one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub command: Option<String>,
}

impl Report {
    /// Its command becomes the fix of each error.
    pub(super) fn advise(&mut self, advice: Advice) {
        for finding in self.findings.iter_mut().filter(|finding| finding.severity == Severity::Error) {
            finding.fix.clone_from(&advice.command);
        }
        self.advice = Some(advice);
    }

    /// For a data folder, whose advice so far says whether the server starts.
    pub(super) fn add_advice(&mut self, prospect: &Prospect) {
        let start = self.advice.take().map(|advice| advice.summary).unwrap_or_default();
        self.advice = Some(Advice { summary: format!("{start}\n{}", prospect.summary), ..Advice::of(prospect) });
    }
}

impl Advice {
    pub(super) fn of(prospect: &Prospect) -> Self {
        Self { summary: prospect.summary.clone(), command: prospect.command.clone() }
    }
}

impl Kind {
    pub(super) fn of(inspection: &Inspection) -> Self {
        match (inspection.input.multi_part(), inspection.files.first()) {
            (Some(_), _) => Self::MultiPartAof,
            (_, Some(file)) if file.is_aof => Self::Aof,
            (_, Some(file)) if file.rdb.is_some() => Self::Rdb,
            _ => Self::Unknown,
        }
    }
}

impl FileReport {
    pub(super) fn of(file: &FileSurvey) -> Self {
        let checksum = file.checksum().and_then(|checksum| match checksum {
            rdb::Checksum::Matches => Some(Checksum::Matches),
            rdb::Checksum::Mismatch { .. } => Some(Checksum::Mismatch),
            rdb::Checksum::Disabled | rdb::Checksum::Absent => Some(Checksum::Absent),
            rdb::Checksum::Cut { .. } => None,
        });
        let version = file.rdb_version();
        Self {
            path: file.source.path().to_owned(),
            size: file.source.bytes().len() as u64,
            rdb_version: version.map(|version| version.number),
            keys: file.key_count().filter(|_| version.is_some_and(|version| !version.is_too_new())),
            checksum,
            commands: file.command_count(),
        }
    }
}
