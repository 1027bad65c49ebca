//! What happened to a key, and when.

use serde_json::{Value, json};

use crate::support::*;

/// The commands that `dump` prints, each as words.
fn history(log: &[u8], flags: &str) -> Vec<String> {
    let records = Folder::with("x.aof", log).run(&format!("dump x.aof {flags}")).exits(0).records();
    let words = |args: &Vec<Value>| Vec::from_iter(args.iter().map(|arg| arg.as_str().unwrap())).join(" ");
    records.iter().filter_map(|record| record["args"].as_array()).map(words).collect()
}

#[test]
fn a_keys_history_has_the_flushes_and_swaps_that_hit_it_and_no_others() {
    let log = aof("FLUSHALL; SET k 1; SET other 1; SELECT 5; FLUSHDB; SWAPDB 2 3; SWAPDB 0 1; SELECT 0; FLUSHDB; \
        SELECT 1; flushdb ASYNC; FLUSHDB; SET k 2; MOVE k 4; SELECT 4; FLUSHDB; SET k 3; SELECT 9; FLUSHALL; FLUSHALL");
    let expected = ["SET k 1", "SWAPDB 0 1", "flushdb ASYNC", "SET k 2", "MOVE k 4", "FLUSHDB", "SET k 3", "FLUSHALL"];
    for flags in ["--key k", "--key-regex ^k", "--key k --format jsonl -j1"] {
        assert_eq!(history(&log, flags), expected);
    }
    assert_eq!(history(&log, "--key k --db 4"), ["MOVE k 4", "FLUSHDB", "SET k 3", "FLUSHALL"]);
    assert_eq!(history(&log, "--db 2"), ["FLUSHALL", "SWAPDB 2 3", "FLUSHALL", "FLUSHALL"]);
    Folder::with("x.aof", &log).run("dump x.aof --key absent").exits(0).says("matches nothing");
    assert_eq!(Folder::with("x.aof", &log).run("dump x.aof --key k --format json").json().as_array().unwrap().len(), 8);
}

#[test]
fn a_key_of_the_base_is_hit_too_however_long_the_log() {
    let base = rdb("REDIS0009", &[vec![0xfe, 3], string_key("k", "1")]);
    let log = [
        base,
        many(20_000, "SET other@ 1"),
        aof("FLUSHDB; SELECT 3"),
        many(20_000, "SET other@ 1"),
        aof("FLUSHDB SYNC"),
    ];
    assert_eq!(history(&log.concat(), "--key k"), ["FLUSHDB SYNC"]);
}

#[test]
fn a_flush_of_slots_is_in_the_history_of_their_keys() {
    // The cluster specification puts `foo` in slot 12182.
    let log = aof("SET foo 1; CLUSTER FLUSHSLOT 7; TRIMSLOTS RANGES 1 0 100; TRIMSLOTS RANGES 1 12000 13000");
    assert_eq!(history(&log, "--key foo"), ["SET foo 1", "TRIMSLOTS RANGES 1 12000 13000"]);
}

#[test]
fn a_keys_history_alone_leads_to_the_same_key_as_the_whole_log() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..15 {
        let mut step = || {
            let (name, [a, b]) = (random.choice(["k", "other"]).unwrap(), [(); 2].map(|()| random.u8(..4)));
            match random.u8(..20) {
                0 => "FLUSHALL".to_owned(),
                1..=3 => "FLUSHDB".to_owned(),
                4..=6 => format!("SWAPDB {a} {b}"),
                7..=8 => format!("MOVE {name} {a}"),
                9..=13 => format!("SELECT {a}"),
                _ => format!("INCR {name}"),
            }
        };
        let script = Vec::from_iter((0..40).map(|_| step())).join(";");
        let folder = Folder::with("x.aof", &aof(&format!("SET k 5; {script}")));
        folder.run("dump x.aof --key k -o k.json").exits(0);
        assert_eq!(folder.run("diff x.aof k.json --key k").code, 0, "{script}");
    }
}

#[test]
fn a_command_carries_the_time_of_the_annotation_before_it() {
    let log = [
        aof("SET k 0"),
        b"#TS:100\r\n".into(),
        many(20_000, "SET other@ 1"),
        aof("SET k 1"),
        b"#TS:160\r\n".into(),
        aof("FLUSHALL"),
    ];
    let folder = Folder::with("x.aof", &log.concat());
    let times: Vec<_> =
        folder.run("dump x.aof --key k").records().iter().map(|record| record["time"].clone()).collect();
    assert_eq!(times, [Value::Null, json!(100_000), json!(160_000)]);
    folder.run("dump x.aof --key k -o k.json").exits(0);
    folder.run("rewrite k.json -o k.rdb").exits(0);
}

#[test]
fn check_says_when_the_data_is_from() {
    let snapshot = rdb("REDIS0009", &[aux("ctime", "1700000000"), string_key("k", "1")]);
    let times = |content: &[u8]| {
        let report = Folder::with("x", content).run("check x --json").exits(0).json();
        json!([report["saved_at"], report["last_command_at"]])
    };
    assert_eq!(times(&snapshot), json!([1_700_000_000_000i64, null]));
    let log = [&snapshot[..], b"#TS:1700000060\r\n", &aof("DEL k")].concat();
    assert_eq!(times(&log), json!([1_700_000_000_000i64, 1_700_000_060_000i64]));
    assert_eq!(times(&rdb("REDIS0009", &[])), json!([null, null]));
}
