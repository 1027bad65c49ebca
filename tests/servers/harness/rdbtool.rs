//! Running the binary under test.

use std::path::Path;
use std::process::{Command, Output};
use std::{fmt, fs};

use serde_json::Value;

use super::environment::rdbtool_binary;
use super::release::Release;

/// Runs `rdbtool ARGUMENTS... PATHS...`.
pub fn run(arguments: &[&str], paths: &[impl AsRef<Path>]) -> Output {
    let mut command = Command::new(rdbtool_binary());
    command.args(arguments).args(paths.iter().map(AsRef::as_ref));
    command.output().unwrap_or_else(|error| panic!("cannot run {:?}: {error}", command.get_program()))
}

/// Runs a command on one path. Returns its standard output if it exits 0, and else all that it said.
pub fn succeed(arguments: &[&str], path: &Path) -> Result<Vec<u8>, String> {
    let output = run(arguments, &[path]);
    if output.status.success() {
        return Ok(output.stdout);
    }
    let (stdout, stderr) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    Err(format!("rdbtool {arguments:?} {}: {}\n{stderr}{stdout:.1000}", path.display(), output.status))
}

/// The RDB that `rewrite` makes of an AOF with these flags, and what it prints.
pub fn rewrite_aof(aof: &[u8], flags: &[&str]) -> Result<(Vec<u8>, Vec<u8>), String> {
    let folder = tempfile::tempdir().unwrap();
    let [input, output] = ["in.aof", "out.rdb"].map(|name| folder.path().join(name));
    fs::write(&input, aof).unwrap();
    let arguments = [&["rewrite", "-o", output.to_str().unwrap()], flags].concat();
    let printed = succeed(&arguments, &input)?;
    Ok((fs::read(output).unwrap(), printed))
}

/// The RDB that `rewrite` makes of an AOF under a limit on memory, which must be too low for one pass.
pub fn rewrite_in_passes(aof: &[u8], target: Release, max_memory: &str) -> Result<Vec<u8>, String> {
    let (rdb, printed) = rewrite_aof(aof, &["--json", "--target", target.name(), "--max-memory", max_memory])?;
    let report = json_lines(&printed).remove(0);
    assert!(report["replay_passes"].as_u64() > Some(1), "{report}");
    Ok(rdb)
}

/// The records that `dump` prints for a file that it must be able to read.
#[track_caller]
pub fn dump(path: &Path) -> Vec<Value> {
    match succeed(&["dump"], path) {
        Ok(stdout) => json_lines(&stdout),
        Err(failure) => panic!("{failure}"),
    }
}

/// What `check --json` says of one path.
pub struct Report(Value);

impl Report {
    pub fn verdict(&self) -> &str {
        self.0["verdict"].as_str().expect("a verdict")
    }

    pub fn is_sound(&self) -> bool {
        self.verdict() == "sound"
    }

    pub fn first_error_code(&self) -> Option<&str> {
        let findings = self.0["findings"].as_array().expect("a list of findings");
        findings.iter().find(|finding| finding["severity"] == "error")?["code"].as_str()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} {}", self.verdict(), self.0["findings"])
    }
}

pub fn check(path: &Path, target: Option<Release>) -> Report {
    check_all(&[path], target).remove(0)
}

/// Checks all of `paths` in one run, which must give a report for each and an exit status that agrees with them.
pub fn check_all(paths: &[impl AsRef<Path>], target: Option<Release>) -> Vec<Report> {
    let mut arguments = vec!["check", "--json"];
    arguments.extend(target.iter().flat_map(|release| ["--target", release.name()]));
    let output = run(&arguments, paths);
    let stderr = String::from_utf8_lossy(&output.stderr);
    let reports: Vec<_> = json_lines(&output.stdout).into_iter().map(Report).collect();
    for (index, path) in paths.iter().map(AsRef::as_ref).enumerate() {
        let reported = reports.get(index).and_then(|report| report.0["path"].as_str());
        assert_eq!(reported, path.to_str(), "report {index} of check ({}): {stderr}", output.status);
    }
    assert_eq!(reports.len(), paths.len());
    let expected_status = if reports.iter().all(Report::is_sound) { 0 } else { 1 };
    assert_eq!(output.status.code(), Some(expected_status), "check's exit status: {stderr}");
    reports
}

pub fn json_lines(output: &[u8]) -> Vec<Value> {
    let lines = str::from_utf8(output).expect("JSON is UTF-8").lines();
    lines.map(|line| serde_json::from_str(line).unwrap_or_else(|error| panic!("{error}: {line:.300}"))).collect()
}
