//! Findings as text.

use std::path::Path;

use rdbtool::{Code, Finding, Input, Severity, Verdict, text};

use super::console::{BAD, NOTE, STRONG};

/// More than this would push the advice off the screen. `--json` lists more.
const MOST_SHOWN: usize = 10;

pub fn verdict_word(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Sound => "sound",
        Verdict::Incompatible => "will not load",
        Verdict::Unsupported => "cannot be read",
        _ => "damaged",
    }
}

pub fn file_name(path: &Path) -> String {
    text::path(path.file_name().map_or(path, Path::new))
}

/// A line for each finding. The file is named where it is not `input` itself.
pub fn list(findings: &[Finding], input: &Path) -> String {
    let mut lines = String::new();
    for group in findings.chunk_by(|a, b| a.severity == b.severity) {
        lines.extend(group.iter().take(MOST_SHOWN).map(|finding| line(finding, input)));
        match group.get(MOST_SHOWN).map(Finding::kind) {
            None => {}
            // These are about a job, and `check` knows nothing of them.
            Some(Code::Conflict | Code::KeyExists | Code::KeyDiffers | Code::NeedsRestore) => {
                lines += "  ... and more\n"
            }
            Some(_) => lines += &format!("  ... and more; `rdbtool check --json` lists {}\n", group.len()),
        }
    }
    lines
}

fn line(finding: &Finding, input: &Path) -> String {
    let label = match finding.severity {
        Severity::Error => format!("{BAD}error{BAD:#}"),
        _ => format!("{NOTE}note{NOTE:#}"),
    };
    let place = [
        (finding.file != input).then(|| file_name(&finding.file)),
        finding.offset.map(|offset| format!("offset {}", text::number(offset))),
        finding.db.map(|db| format!("db {db}")),
        finding.key.as_ref().map(|key| format!("key {}", text::key(key))),
    ];
    match place.into_iter().flatten().collect::<Vec<_>>().join(", ") {
        place if place.is_empty() => format!("  {label}: {}\n", finding.message),
        place => format!("  {label}: {} ({place})\n", finding.message),
    }
}

pub fn indented(sentences: &str) -> String {
    sentences.lines().map(|line| format!("  {line}\n")).collect()
}

pub fn suggestion(lead: &str, command: &str) -> String {
    format!("\n  {lead}: {STRONG}{command}{STRONG:#}\n")
}

/// The one of `inputs` that the first of `findings` is in.
pub fn culprit<'i>(inputs: &[&'i Input], findings: &[Finding]) -> &'i Path {
    let file = findings.first().map_or(Path::new(""), |finding| &finding.file);
    let paths = || inputs.iter().map(|input| input.path());
    let is_its_manifest =
        |path: &&Path| path.extension().is_some_and(|end| end == "manifest") && path.parent() == file.parent();
    let holding = paths().filter(|path| file.starts_with(path)).max_by_key(|path| path.components().count());
    holding.or_else(|| paths().find(is_its_manifest)).unwrap_or(inputs[0].path())
}

/// For a job that met an input that is not sound. `consequence` says what became of the job.
pub fn obstacle(input: &Path, verdict: Verdict, findings: &[Finding], consequence: &str) -> String {
    let word = if verdict == Verdict::Incompatible { "refused" } else { verdict_word(verdict) };
    let mut text = format!("{}: {BAD}{word}{BAD:#}; {consequence}\n", text::path(input));
    text += &list(findings, input);
    text.extend(findings.iter().find_map(|finding| finding.cause).map(indented));
    let lead = if verdict == Verdict::Incompatible { "To go on" } else { "To fix it" };
    text.extend(findings.iter().find_map(|finding| finding.fix.as_deref()).map(|fix| suggestion(lead, fix)));
    text
}
