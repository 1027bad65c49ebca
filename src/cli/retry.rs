//! The command line of this run, changed so that it gets past what has stopped it.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use rdbtool::rewrite::Omission;
use rdbtool::{Code, Finding, Verdict, text};

pub struct Retry(Vec<OsString>);

impl Retry {
    pub fn of_this_run() -> Self {
        Self(std::env::args_os().skip(1).collect())
    }

    /// Takes out each of `flags` with its value, however the two are joined.
    pub fn without(self, flags: &[&str]) -> Self {
        let mut words = self.0.into_iter();
        let mut kept = Vec::new();
        while let Some(word) = words.next() {
            if flags.iter().any(|flag| word == *flag) {
                // Its value.
                words.next();
            } else if !flags.iter().any(|flag| is_joined_to_value(flag, word.as_encoded_bytes())) {
                kept.push(word);
            }
        }
        Self(kept)
    }

    pub fn value_of(&self, flag: &str) -> Option<OsString> {
        let apart = self.0.windows(2).find(|pair| pair[0] == flag).map(|pair| pair[1].clone());
        let joined = |word: &OsString| word.to_str()?.strip_prefix(flag)?.strip_prefix('=').map(OsString::from);
        apart.or_else(|| self.0.iter().find_map(joined))
    }

    pub fn without_switches(mut self, switches: &[&str]) -> Self {
        self.0.retain(|word| switches.iter().all(|switch| word != switch));
        self
    }

    pub fn with(self, flag: &str, value: impl Into<OsString>) -> Self {
        self.with_words([flag.into(), value.into()])
    }

    pub fn with_switch(self, switch: &str) -> Self {
        self.with_words([switch.into()])
    }

    fn with_words(mut self, words: impl IntoIterator<Item = OsString>) -> Self {
        let end_of_flags = self.0.iter().position(|word| word == "--").unwrap_or(self.0.len());
        self.0.splice(end_of_flags..end_of_flags, words);
        self
    }

    pub fn with_output(self, path: &Path) -> Self {
        self.without(&["-o", "--output"]).with("-o", path)
    }

    /// `None` if one of `findings` cannot be got past by leaving something out.
    pub fn dropping(self, findings: &[Finding]) -> Option<Self> {
        let mut drops = findings.iter().map(Omission::that_clears).collect::<Option<Vec<_>>>()?;
        // The order is only for finding repeats.
        drops.sort_unstable();
        drops.dedup();
        Some(drops.into_iter().fold(self, |retry, what| retry.with("--drop", what.to_string())))
    }

    /// Replaces the first word that is `old`. Returns `None` if there is none.
    pub fn replacing(mut self, old: impl Into<OsString>, new: impl Into<OsString>) -> Option<Self> {
        let old = old.into();
        *self.0.iter_mut().find(|word| **word == old)? = new.into();
        Some(self)
    }

    pub fn command(&self) -> String {
        let quoted = |word: &OsString| match word.as_encoded_bytes() {
            // The quoting of paths would keep a flag from being one.
            [b'-', _, ..] => text::shell_word(Path::new(word)).replacen("./", "", 1),
            _ => text::shell_word(Path::new(word)),
        };
        std::iter::once("rdbtool".to_owned()).chain(self.0.iter().map(quoted)).collect::<Vec<_>>().join(" ")
    }
}

/// `wanted`, with a number if that name is taken. A suggested command must not replace what the user has not named.
pub fn unused_name(wanted: &Path) -> PathBuf {
    let (mut path, mut number) = (wanted.to_owned(), 1);
    while path.symlink_metadata().is_ok() {
        number += 1;
        let mut name = wanted.file_stem().unwrap_or_default().to_owned();
        name.push(format!("-{number}."));
        name.push(wanted.extension().unwrap_or_default());
        path.set_file_name(name);
    }
    path
}

/// As in `--output=x` and `-ox`.
fn is_joined_to_value(flag: &str, word: &[u8]) -> bool {
    word.strip_prefix(flag.as_bytes()).is_some_and(|rest| rest.starts_with(b"=") || !flag.starts_with("--"))
}

/// Makes `retry` the fix of the findings of a job that was refused although its input is intact.
pub fn offer(verdict: Verdict, findings: &mut [Finding], retry: impl FnOnce(&[Finding]) -> Option<String>) {
    if verdict == Verdict::Incompatible {
        let command = retry(findings);
        for finding in findings {
            finding.fix.clone_from(&command);
        }
    }
}

/// The first command that cannot be evaluated offline, as `--until-offset` takes it.
pub fn first_unevaluable(findings: &[Finding]) -> Option<OsString> {
    let finding = findings.iter().find(|finding| finding.kind() == Code::UnevaluableCommand)?;
    let mut place = finding.file.file_name()?.to_owned();
    place.push(format!(":{}", finding.offset?));
    Some(place)
}
