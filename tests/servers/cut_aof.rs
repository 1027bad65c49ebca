//! An AOF cut at any byte repairs to exactly its committed commands, and the repair can be undone.

use std::fs;

use rayon::prelude::*;

use crate::harness::resp::Reply;
use crate::harness::{Dataset, Launch, Release, assert_no_failures, rdbtool, sample};

/// A length at which the file ends in a committed command, and what the commands up to there make.
struct Commit {
    length: usize,
    dataset: Dataset,
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn every_cut_is_repaired_to_the_last_commit_and_can_be_undone() {
    let aof = fs::read(sample("plain.aof")).unwrap();
    let commits = commits(&aof, Release::Redis6_2);
    let judge_cut = |length| {
        let last_commit = commits.iter().rfind(|commit| commit.length <= length).expect("the empty file");
        let failure = repair_and_undo(&aof[..length], &aof[..last_commit.length]).err()?;
        Some(format!("cut at {length}: {failure}"))
    };
    assert_no_failures(&(0..=aof.len()).into_par_iter().filter_map(judge_cut).collect::<Vec<_>>());
}

// Every repair above gives one of these few files, byte for byte, so each needs loading only once.
on_each_server!(every_repaired_file_loads_with_exactly_the_committed_commands);
fn every_repaired_file_loads_with_exactly_the_committed_commands(release: Release) {
    let aof = fs::read(sample("plain.aof")).unwrap();
    for Commit { length, dataset } in commits(&aof, release) {
        let server = Launch::new(release).set("aof-load-truncated", "no").with_aof(&aof[..length]).start();
        let result = Dataset::from_server(&server).compare(&dataset);
        assert_no_failures(result.map_err(|failure| format!("the first {length} bytes: {failure}")).err().as_slice());
    }
}

/// Sends the file's commands to a server, which says itself which of them it only queues.
fn commits(aof: &[u8], release: Release) -> Vec<Commit> {
    let server = Launch::new(release).start();
    let mut client = server.client();
    let mut commits = vec![Commit { length: 0, dataset: Dataset::default() }];
    let mut rest = aof;
    while !rest.is_empty() {
        let command = Reply::read(&mut rest).unwrap().strings();
        let is_queued = matches!(client.send(&command).unwrap(), Reply::Data(status) if status.0 == b"QUEUED");
        if !is_queued && !command[0].0.eq_ignore_ascii_case(b"MULTI") {
            commits.push(Commit { length: aof.len() - rest.len(), dataset: Dataset::from_server(&server) });
        }
    }
    commits
}

fn repair_and_undo(cut: &[u8], committed: &[u8]) -> Result<(), String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("appendonly.aof");
    fs::write(&path, cut).unwrap();
    let run_and_expect = |arguments: &[&str], expected: &[u8]| {
        rdbtool::succeed(arguments, &path)?;
        match fs::read(&path).unwrap() {
            found if found == expected => Ok(()),
            found => Err(format!("{arguments:?} left {} bytes, not the first {}", found.len(), expected.len())),
        }
    };
    run_and_expect(&["repair"], committed)?;
    // A sound file is left alone, so there is nothing to undo.
    if cut == committed { Ok(()) } else { run_and_expect(&["repair", "--undo"], cut) }
}
