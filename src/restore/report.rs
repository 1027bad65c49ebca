//! What a restore did.

use serde::Serialize;

use super::courier::{Examples, Tally};
use super::nodes::Nodes;
use super::survey::Survey;
use super::{OnExisting, Restoration};
use crate::rewrite::{self, Dropped};
use crate::{Code, Finding, Server, Verdict, text};

/// What a restore did, or would do. It serializes to the object that `restore --json` prints.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The result.
    pub outcome: Outcome,
    /// The server's URL, without a password. Safe to print.
    pub server: String,
    /// The release that the data was converted for.
    pub target: Server,
    /// How many primaries there are, if the server is a node of a cluster.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cluster_primaries: Option<u64>,
    /// Whether the server allows `RESTORE`. If not, plain commands build the keys.
    pub uses_restore: bool,
    /// The keys that there were to write.
    pub selected_keys: u64,
    /// Those that the server is known to have taken.
    pub keys: u64,
    /// Those of the selected keys that the server had when the run began.
    pub existing_keys: u64,
    /// Those that were not written because the server had them.
    pub skipped_keys: u64,
    /// The keys that were not written because they had expired.
    pub expired_keys: u64,
    /// The keys that were read back and found equal.
    pub verified_keys: u64,
    /// The function libraries that were loaded. One that the server had already does not count.
    pub libraries: u64,
    /// What else was left out.
    pub dropped: Vec<Dropped>,
    /// Why nothing was written, or which keys are not as they should be.
    pub findings: Vec<Finding>,
    /// Why the run stopped halfway. Safe to print.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failure: Option<String>,
    /// What the user should know although it did not stop the run, each in whole sentences. Safe to print.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
}

/// How a restore ended. After the last three, some keys may have been written, each of them whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Outcome {
    /// All is written.
    Restored,
    /// It was a dry run, and nothing stands in the way.
    WouldRestore,
    /// Nothing was written.
    Refused,
    /// The run came to its end, but the server has other values under some of the names. The findings say which.
    Differs,
    /// The server has reached its `maxmemory`.
    OutOfMemory,
    /// It was asked to stop.
    Interrupted,
    /// The server stayed out of reach, or refused a command.
    Failed,
}

impl Report {
    /// What the findings make of the inputs.
    pub fn verdict(&self) -> Verdict {
        Verdict::of(&self.findings)
    }

    pub(super) fn refusal(nodes: &Nodes, survey: &Survey) -> Self {
        Self {
            outcome: Outcome::Refused,
            server: nodes.endpoint.to_string(),
            target: survey.server,
            cluster_primaries: nodes.is_cluster().then(|| nodes.primaries().len() as u64),
            uses_restore: survey.allows_restore,
            selected_keys: 0,
            keys: 0,
            existing_keys: 0,
            skipped_keys: 0,
            expired_keys: 0,
            verified_keys: 0,
            libraries: 0,
            dropped: Vec::new(),
            findings: Vec::new(),
            failure: None,
            warnings: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, conversion: rewrite::Report) {
        for dropped in conversion.dropped {
            match dropped.code {
                "expired-keys" => self.expired_keys += dropped.count,
                // A running server has its own.
                "replication-state" | "cluster-state" | "empty-module-aux" => {}
                _ => self.dropped.push(dropped),
            }
        }
        self.findings.extend(conversion.findings);
        self.warnings.extend(conversion.warnings);
        if self.outcome == Outcome::Refused {
            self.libraries = 0;
        }
    }

    pub(super) fn add_findings(&mut self, restoration: Restoration, code: Code, message: &str, keys: Examples) {
        let finding = |(db, key)| Finding { db: Some(db), key: Some(key), ..restoration.finding(code, message.into()) };
        self.findings.extend(keys.first.into_iter().map(finding));
    }

    pub(super) fn add_tally(&mut self, tally: Tally, restoration: Restoration) {
        (self.keys, self.verified_keys) = (tally.written, tally.verified);
        (self.skipped_keys, self.expired_keys) = (tally.existing.count, tally.expired);
        self.add_findings(
            restoration,
            Code::KeyDiffers,
            "the key does not read back as it was written",
            tally.different,
        );
        if restoration.options.on_existing == OnExisting::Refuse {
            let message = "a client has made this key since the run began, and it was left as it is";
            self.add_findings(restoration, Code::KeyExists, message, tally.existing);
        }
        let whole = if self.findings.is_empty() { Outcome::Restored } else { Outcome::Differs };
        (self.outcome, self.failure) = tally.stop.map_or((whole, None), |(outcome, reason)| (outcome, Some(reason)));
    }

    pub(super) fn warn_of_evictions(&mut self, evicted: u64) {
        if evicted > 0 {
            let keys = text::count(evicted, "key");
            self.warnings
                .push(format!("The server evicted {keys} during the run, so not all may fit in its `maxmemory`."));
        }
    }
}
