//! The ways that stand in for the calls that only Linux has.

use crate::support::*;

/// Replaces a file, a folder and a tail, and undoes a repair.
const JOBS: &str = "set -e
    rdbtool rewrite -j1 aof -o out.rdb
    rdbtool rewrite -j1 big.aof -o out.rdb --force --no-compression
    rdbtool rewrite -j1 big.aof -o folder --format aof-dir
    rdbtool rewrite -j1 aof -o folder --format aof-dir --force
    rdbtool repair -j1 torn.aof
    cp torn.aof repaired.aof
    rdbtool repair -j1 torn.aof --undo
    rdbtool dump -j1 repaired.aof > dump.json";

fn inputs() -> Folder {
    let folder = Folder::with_sample_parts("redis-7.0");
    folder.write("big.aof", &command(&["SET", "k", &"v".repeat(3 << 20)]));
    folder.write("torn.aof", &[&aof("SET a 1")[..], b"*2"].concat());
    folder
}

#[test]
fn the_results_are_the_same_and_the_guard_says_what_it_cannot_see() {
    let folder = inputs();
    folder.shell(&format!("export RDBTOOL_POSIX_ONLY=1; {JOBS}")).exits(0).says("cannot tell whether a server");
    folder.run("diff big.aof out.rdb").exits(0);
    folder.run("diff aof folder").exits(0);
    assert_eq!((folder.read("repaired.aof"), folder.read("torn.aof")), (aof("SET a 1"), inputs().read("torn.aof")));
    assert_eq!(folder.names("."), ["aof", "big.aof", "dump.json", "folder", "out.rdb", "repaired.aof", "torn.aof"]);
    assert_eq!(folder.names("folder").len(), 3);
}

#[test]
fn a_failure_leaves_no_temporary_file() {
    let folder = inputs();
    folder.shell("ulimit -f 100; RDBTOOL_POSIX_ONLY=1 rdbtool rewrite big.aof -o out.aof --format resp").exits(2);
    assert_eq!(folder.names("."), ["aof", "big.aof", "torn.aof"]);
}

#[test]
#[ignore = "needs strace: see docs/testing.md"]
fn none_of_those_calls_is_made() {
    let calls = ["O_TMPFILE", "RENAME_EXCHANGE", "sync_file_range", "F_SETLEASE", "/proc/meminfo", "/proc/self/fd"];
    for (setting, is_expected) in [("RDBTOOL_UNUSED=1", true), ("RDBTOOL_POSIX_ONLY=1", false)] {
        let folder = inputs();
        folder.shell_under(&[setting, "strace", "--follow-forks", "--output=trace"], JOBS).exits(0);
        let trace = String::from_utf8_lossy(&folder.read("trace")).into_owned();
        calls.iter().for_each(|call| assert_eq!(trace.contains(call), is_expected, "{call} with {setting}"));
    }
}
