//! Choosing keys by more than their names, and changing them on their way.

use serde_json::{Value, json};

use crate::support::{Folder, aof, aux, counted, key, rdb, read_sample, string, string_key};

const FAR: i64 = 4_102_444_800_000;

fn expiring(time: i64, record: Vec<u8>) -> Vec<u8> {
    [vec![0xfc], time.to_le_bytes().into(), record].concat()
}

fn names(folder: &Folder, arguments: &str) -> String {
    let text = folder.run(&format!("dump --format keys {arguments}")).exits(0).text();
    let mut names = Vec::from_iter(text.lines());
    names.sort();
    names.join(" ")
}

/// Each key as `db name value`.
fn contents(records: Vec<Value>) -> Vec<String> {
    let mut lines = Vec::from_iter(records.iter().map(|it| format!("{} {} {}", it["db"], it["key"], it["value"])));
    lines.sort();
    lines.into_iter().map(|line| line.replace('"', "")).collect()
}

fn now() -> i64 {
    std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64
}

#[test]
fn filters_choose_by_regex_ttl_memory_and_elements_in_a_log_and_in_a_snapshot() {
    let script =
        format!("SET user:1 a PXAT {FAR}; SET user:x b; RPUSH queue a b c; SETRANGE long 5000 x; SADD tags a b");
    let folder = Folder::with("x.aof", &aof(&script));
    folder.run("rewrite x.aof -o x.rdb").exits(0);
    for (filter, expected) in [
        (r"--key-regex ^user:\d+$", "user:1"),
        ("--key-regex ue --key-regex ^t", "queue tags"),
        ("--key-regex e --key *:*", "user:1 user:x"),
        ("--with-ttl", "user:1"),
        ("--without-ttl --type string", "long user:x"),
        ("--min-memory 4kb", "long"),
        ("--min-elements 2", "queue tags"),
        ("--min-elements 3", "queue"),
    ] {
        assert_eq!(
            [names(&folder, &format!("x.rdb {filter}")), names(&folder, &format!("x.aof {filter}"))],
            [expected; 2]
        );
        folder.run(&format!("rewrite x.aof -o out.rdb --force {filter}")).exits(0);
        assert_eq!(names(&folder, "out.rdb"), expected);
    }
    assert_eq!(folder.run("dump x.aof --key-regex ^tags$").records()[0]["args"][0], "SADD");
    folder.run("dump x.rdb --key-regex (").exits(2).says("unclosed group");
}

#[test]
fn the_memory_of_a_key_is_what_stats_says() {
    let folder = Folder::with("x.rdb", &read_sample("redis-8.10/dump.rdb"));
    let stats = folder.run("stats x.rdb --json --top 1000").json();
    let sizes =
        Vec::from_iter(stats["biggest_keys"].as_array().unwrap().iter().map(|it| it["memory_bytes"].as_u64().unwrap()));
    assert_eq!(sizes.len() as u64, stats["keys"]);
    for least in sizes.iter().step_by(3).flat_map(|&size| [size, size + 1]) {
        let found = folder.run(&format!("dump x.rdb --format keys --min-memory {least}")).text().lines().count();
        assert_eq!(found, sizes.iter().filter(|&&size| size >= least).count());
    }
}

#[test]
fn a_filter_that_matches_nothing_says_so_on_standard_error() {
    let folder = Folder::with("x.aof", &aof("SET a 1"));
    for job in ["dump x.aof", "dump x.aof --state", "dump x.aof --format keys", "rewrite x.aof -o out.rdb --force -q"] {
        assert!(folder.run(&format!("{job} --key b")).exits(0).stderr.contains("matches nothing"), "{job}");
        assert_eq!(folder.run(&format!("{job} --key a")).exits(0).stderr, "");
    }
}

#[test]
fn names_that_are_not_plain_are_quoted_and_several_inputs_follow_each_other() {
    let odd = [&b"a b"[..], b"two\nlines", b"\xff", b"\"q", b"", "é\\".as_bytes()];
    let folder = Folder::with("a.rdb", &rdb("REDIS0009", &odd.map(|name| string_key(name, "1"))));
    folder.write("b.aof", &aof("SET gone 1; SET last 1; DEL gone"));
    let expected = "a b\n\"two\\x0alines\"\n\"\\xff\"\n\"\\\"q\"\n\"\"\né\\\nlast\n";
    assert_eq!(folder.run("dump a.rdb b.aof --format keys").exits(0).text(), expected);
    assert_eq!(folder.run("dump a.rdb b.aof --format json").json().as_array().unwrap().len(), 9);
    folder.write("cut.rdb", b"REDIS0009\0\x01k");
    folder.run("dump a.rdb cut.rdb").exits(1).says("cut.rdb: damaged");
}

#[test]
fn dbs_and_prefixes_are_changed_once_and_after_the_filter() {
    let folder = Folder::with("x.aof", &aof("SET a:1 1; SET b:1 2; SET c 3; SELECT 1; SET a:2 4"));
    let changes = "--map-db 0:1 --map-db 1:0 --rename-prefix a: b: --rename-prefix b: a: --exclude-key c";
    let expected = ["0 b:2 4", "1 a:1 2", "1 b:1 1"];
    assert_eq!(contents(folder.run(&format!("dump x.aof {changes}")).exits(0).records()), expected);
    for format in ["rdb", "resp"] {
        folder.run(&format!("rewrite x.aof -o out.{format} {changes}")).exits(0);
        assert_eq!(contents(folder.run(&format!("dump --state out.{format}")).records()), expected);
    }
    let run = folder.shell("rdbtool dump x.aof --db 1 --key 'a*' --map-db 1:2 --rename-prefix '' -x");
    assert_eq!(contents(run.records()), ["2 -xa:2 4"]);
    folder.run("dump x.aof --map-db 0:1 --map-db 0:2").exits(2).says("more than one db");
}

#[test]
fn a_huge_key_is_changed_too() {
    let list = key(1, "old", &counted((0..3000).map(|n| string(format!("{n:2000}")))));
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &[expiring(FAR, list)]));
    let mut expected = folder.run("dump x.rdb").records().remove(0);
    folder.run("rewrite x.rdb -o out.rdb --map-db 0:2 --rename-prefix o b --expiry strip --min-elements 3000").exits(0);
    let record = folder.run("dump out.rdb").records().remove(0);
    assert_eq!([&record["db"], &record["key"], &record["expires_at"]], [&json!(2), &json!("bld"), &Value::Null]);
    assert_eq!(record["value"], expected["value"].take());
}

#[test]
fn two_keys_that_end_up_with_one_name_are_a_conflict() {
    let keys = [string_key("a1", "x"), string_key("b1", "y"), vec![0xfe, 3], string_key("a1", "z")];
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &keys));
    for (change, first, last) in
        [("--map-db 3:0", "0 a1 x", "0 a1 z"), ("--rename-prefix b a --db 0", "0 a1 x", "0 a1 y")]
    {
        for job in ["dump x.rdb", "rewrite x.rdb -o out.rdb"] {
            let run = folder.run(&format!("{job} {change}")).exits(1).says("one name").says("--on-conflict last");
            assert_eq!((run.text(), folder.names(".")), (String::new(), vec!["x.rdb".to_owned()]));
        }
        for (policy, expected) in [("first", first), ("last", last)] {
            let flags = format!("{change} --on-conflict {policy}");
            let through_rewrite = folder.shell(&format!("rdbtool rewrite x.rdb -o - -q {flags} | rdbtool dump -"));
            for run in [folder.run(&format!("dump x.rdb {flags}")), through_rewrite] {
                assert_eq!(
                    Vec::from_iter(contents(run.records()).into_iter().filter(|it| it.contains("a1"))),
                    [expected]
                );
            }
        }
    }
}

#[test]
fn expiry_times_of_keys_and_fields_are_resumed_or_stripped() {
    const TAKEN: i64 = 1_700_000_000_000;
    let hash = key(24, "hash", &[&(TAKEN + 90_000).to_le_bytes()[..], b"\x02\x01\x01f\x01v\x00\x01g\x01w"].concat());
    let keys = [aux("ctime", "1700000000"), expiring(TAKEN + 60_000, string_key("a", "1")), hash];
    let folder = Folder::with("x.rdb", &rdb("REDIS0012", &keys));
    let before = now();
    folder.run("rewrite x.rdb -o once.rdb --expiry resume").exits(0);
    for arguments in ["x.rdb --expiry resume", "once.rdb", "once.rdb --expiry resume"] {
        let records = folder.run(&format!("dump {arguments}")).records();
        for (time, left) in [(&records[0]["expires_at"], 60_000), (&records[1]["field_expires_at"]["f"], 90_000)] {
            // A file states its time in whole seconds.
            assert!((before + left..now() + left + 1000).contains(&time.as_i64().unwrap()), "{arguments}: {time}");
        }
    }
    assert!(!folder.run("dump x.rdb --expiry strip").text().contains("expires_at"));
    // The filter sees the times that the input has.
    for job in ["rdbtool dump x.rdb FLAGS", "rdbtool rewrite -q x.rdb -o - FLAGS | rdbtool dump -"] {
        for expiry in ["strip", "resume"] {
            let run = folder.shell(&job.replace("FLAGS", &format!("--drop-expired --expiry {expiry}")));
            assert_eq!(contents(run.records()), ["0 hash {g:w}"]);
        }
    }
}

#[test]
fn a_log_is_resumed_from_its_last_annotation_or_else_with_a_warning() {
    let set = aof("SET a 1 PXAT 1700000060000");
    let folder = Folder::with("x.aof", &[b"#TS:1600000000\r\n#TS:1700000000\r\n", &set[..]].concat());
    let run = folder.run("dump x.aof --expiry resume").exits(0);
    assert!((now() - 100_000..=now()).contains(&(run.records()[0]["expires_at"].as_i64().unwrap() - 60_000)));
    assert_eq!(run.stderr, "");
    folder.write("plain.aof", &set);
    folder.run("dump plain.aof --expiry resume").exits(0).says("last modified");
    folder.pipe("dump - --expiry resume", &set).exits(2).says("does not say when");
}

#[test]
fn commands_that_are_kept_cannot_be_changed() {
    let folder = Folder::with("x.aof", &aof("SET a 1; EVAL x 0"));
    for flags in ["-o out.aof --map-db 0:1", "-o out.aof --split 2", "-o out.resp --replace"] {
        folder.run(&format!("rewrite x.aof {flags}")).exits(1).says("--drop tail");
    }
}

#[test]
fn commands_are_for_an_empty_server_unless_they_replace() {
    let folder = Folder::with("x.aof", &aof("RPUSH l a; SET gone 1 PXAT 5"));
    for job in ["dump x.aof --format resp", "rewrite x.aof --format resp -o -"] {
        assert!(folder.run(job).exits(0).stderr.contains("meant for an empty server"));
        let run = folder.run(&format!("{job} --replace")).exits(0);
        assert_eq!((run.stderr.contains("empty server"), run.stdout), (false, aof("SELECT 0; DEL l; RPUSH l a")));
    }
    folder.run("rewrite x.aof -o out.rdb --replace").exits(2).says("--force");
}
