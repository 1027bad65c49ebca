//! Other projects' test files, which hold versions and encodings that no current server writes.

use std::fs;
use std::mem::discriminant;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use crate::harness::environment::corpus_folder;
use crate::harness::{Dataset, Fact, Launch, Release, assert_no_failures, rdbtool};

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn every_file_gets_the_right_verdict_and_dumps_as_what_servers_hold() {
    let files = rdb_files(&corpus_folder());
    assert!(!files.is_empty(), "no RDB files in {}", corpus_folder().display());
    let judge_and_name = |path: &PathBuf| judge(path).err().map(|failure| format!("{}: {failure}", path.display()));
    assert_no_failures(&files.par_iter().filter_map(judge_and_name).collect::<Vec<_>>());
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn dump_keeps_an_expired_key_that_a_server_drops() {
    let rdb = corpus_folder().join("librdb/set_expired_v11.rdb");
    let server = Launch::new(Release::Valkey8_1).with_copy_of(&rdb).start();
    let info = server.client().run("INFO persistence").text();
    assert!(info.contains("rdb_last_load_keys_expired:1\r\n"), "{info}");
    assert_eq!(rdbtool::dump(&rdb).iter().filter(|record| record["expires_at"].is_u64()).count(), 1);
}

fn judge(path: &Path) -> Result<(), String> {
    let load = |&release| Launch::new(release).with_copy_of(path).try_start().ok();
    let servers: Vec<_> = Release::ALL.iter().filter_map(load).collect();
    let expected = if servers.is_empty() { verdict_when_no_server_loads(path)? } else { "sound" };
    let report = rdbtool::check(path, None);
    if report.verdict() != expected {
        return Err(format!("should be {expected}, but is {report}"));
    }
    if !report.is_sound() {
        return Ok(());
    }
    let dumped = Dataset::from_dump(&rdbtool::dump(path));
    servers.iter().try_for_each(|server| {
        let held = Dataset::from_server(server);
        // The server's stream layout may be newer or older than the file's.
        let lacks = |dataset: &Dataset, fact: &Fact| {
            fact.depends_on_stream_layout() && !dataset.has(|other| discriminant(other) == discriminant(fact))
        };
        let comparable = dumped.clone().without(|fact| lacks(&held, fact));
        comparable.compare(&held.without(|fact| lacks(&dumped, fact))).map_err(|e| format!("{}: {e}", server.release))
    })
}

fn verdict_when_no_server_loads(path: &Path) -> Result<&'static str, String> {
    match path.file_name().and_then(|name| name.to_str()).unwrap_or_default() {
        "invalid_chksum_v8.rdb" => Ok("damaged"),
        "future_v19.rdb" => Ok("unsupported"),
        // These need Redis Enterprise, or a module.
        "redis_ent_opcode_ram_lru.rdb" | "misc_with_stream.rdb" => Ok("sound"),
        name if name.contains("module") => Ok("sound"),
        _ => Err("no server loads it, and its verdict is not listed".to_owned()),
    }
}

fn rdb_files(folder: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(folder).unwrap_or_else(|error| panic!("{}: {error}", folder.display()));
    let paths = entries.map(|entry| entry.unwrap().path());
    let files = paths.flat_map(|path| if path.is_dir() { rdb_files(&path) } else { vec![path] });
    files.filter(|path| path.extension() == Some("rdb".as_ref())).collect()
}
