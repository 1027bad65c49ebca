//! What must hold for a repair.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs;

use rdbtool::repair::{self, Mode, Outcome};
use rdbtool::{Error, Finding, Input, Severity};

use crate::{ONE, checked};

/// A temporary folder, in memory where that can be had.
pub struct Scratch(tempfile::TempDir);

impl Scratch {
    pub fn with(files: &[(&str, &[u8])]) -> Self {
        let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
        files.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
        Self(folder)
    }

    fn files(&self) -> BTreeMap<OsString, Vec<u8>> {
        let entries = fs::read_dir(self.0.path()).unwrap().map(Result::unwrap);
        entries.map(|entry| (entry.file_name(), fs::read(entry.path()).unwrap())).collect()
    }

    /// A repair that is not refused leaves a sound input, and an undo then leaves the folder as it was.
    pub fn repair_and_undo(&self, name: &str, choice: u8) {
        let (path, original, mut options) = (self.0.path().join(name), self.files(), repair::Options::default());
        options.mode = match choice % 8 {
            0 | 1 => Mode::Safe,
            2 => Mode::Truncate,
            5 => Mode::Until(i64::from(choice / 8)),
            _ => Mode::Salvage,
        };
        let (outcome, before) = match repair::run(&ONE, &path, &options) {
            // A file that happens to begin like a compressed one is not repaired where it is.
            Err(Error::Usage(_)) => (Outcome::Refused, Vec::new()),
            result => result.map(|report| (report.outcome, report.findings)).unwrap(),
        };
        if outcome != Outcome::Refused {
            // A part from a newer server is left as it is, and an AOF that is emptied is only known by its name.
            let is_excused = |finding: &Finding| match finding.code {
                "version-too-new" | "foreign-type" => before.iter().any(|old| old.message == finding.message),
                code => code == "empty-file" || finding.severity == Severity::Note,
            };
            let after = checked(&ONE, &Input::open(&path).unwrap()).findings;
            assert!(after.iter().all(is_excused), "{:?} left {after:?}", options.mode);
        }
        if outcome == Outcome::Repaired {
            options.mode = Mode::Undo;
            assert_eq!(repair::run(&ONE, &path, &options).unwrap().outcome, Outcome::Undone);
        }
        assert!(self.files() == original, "the original is gone");
    }
}
