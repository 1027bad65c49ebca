//! `rewrite` and `dump --state`: tails, stopping points, targets, merging, JSON input and safety.

use serde_json::{Value, json};

use crate::support::*;

/// `db key value` for each key of a file, sorted.
fn state(folder: &Folder, path: &str) -> Vec<String> {
    let line = |record: &Value| format!("{} {} {}", record["db"], record["key"].as_str().unwrap(), record["value"]);
    let mut records = folder.run(&format!("dump --state {path}")).exits(0).records();
    records.iter_mut().for_each(Value::sort_all_objects);
    let mut lines: Vec<_> = records.iter().filter(|record| record["key"].is_string()).map(line).collect();
    lines.sort();
    lines
}

fn commands(folder: &Folder, path: &str) -> Vec<String> {
    let words = |args: &Vec<Value>| args.iter().map(|arg| arg.as_str().unwrap()).collect::<Vec<_>>().join(" ");
    folder
        .run(&format!("dump {path}"))
        .exits(0)
        .records()
        .iter()
        .filter_map(|r| r["args"].as_array().map(words))
        .collect()
}

#[test]
fn what_cannot_be_evaluated_stays_a_command_with_its_transaction_and_db() {
    for unevaluable in ["EVAL x 0", "TOPK.ADD j x", "EXPIRE a 100"] {
        let log = aof(&format!("SELECT 3; SET a 1; MULTI; INCR a; {unevaluable}; EXEC; INCR a"));
        let folder = Folder::with("in.aof", &log);
        folder.run("rewrite in.aof -o out.aof").exits(0);
        assert_eq!(commands(&folder, "out.aof"), ["SELECT 3", "MULTI", "INCR a", unevaluable, "EXEC", "INCR a"]);
        assert_eq!(folder.run("dump out.aof").records()[0]["value"], "1");

        let name = unevaluable.split(' ').next().unwrap();
        for refused in ["rewrite in.aof -o out.rdb", "rewrite in.aof -o other.aof --db 3", "dump --state in.aof"] {
            folder.run(refused).exits(1).says(name).says("offset 86");
        }
        assert_eq!(folder.names("."), ["in.aof", "out.aof"]);
    }
}

#[test]
fn stops_before_an_accident() {
    let log = [&b"#TS:100\r\n"[..], &aof("SET a 1; MULTI; SET b 2"), b"#TS:200\r\n", &aof("FLUSHALL; EXEC")].concat();
    let folder = Folder::with("in.aof", &log);
    let flushall = log.len() - aof("FLUSHALL; EXEC").len();
    for stop in [
        "--until 199",
        "--until 1970-01-01T00:02:00Z",
        &format!("--until-offset {flushall}"),
        "--until-offset in.aof:36",
    ] {
        assert_eq!(state(&folder, &format!("in.aof {stop}")), [r#"0 a "1""#], "{stop}");
    }
    assert!(state(&folder, "in.aof --until 200").is_empty());
    folder.run("rewrite in.aof -o out.rdb --until 99").exits(1).says("begins later");
    Folder::with("in.aof", &aof("SET a 1")).run("rewrite in.aof -o out.rdb --until 5").exits(1).says("no timestamps");
}

#[test]
fn commands_across_shards_give_the_same_for_any_number_of_jobs() {
    let step =
        |n: usize| aof(&format!("RPUSH q{} {n}; INCR c{}; MSET m{} {n} m{} x", n % 7, n % 97, n % 50, n % 50 + 50));
    let moves =
        |n: usize| if n % 6000 < 40 { aof(&format!("RPOPLPUSH q{} done; DEL m1 m2", n % 7)) } else { Vec::new() };
    let folder = Folder::with("in.aof", &(0..19_400).flat_map(|n| [step(n), moves(n)].concat()).collect::<Vec<_>>());
    folder.run("rewrite in.aof -o one.rdb -j1").exits(0);
    folder.run("rewrite in.aof -o many.rdb -j6").exits(0);
    assert!(folder.read("one.rdb") == folder.read("many.rdb"));
    let value = |key: &str| folder.run(&format!("dump many.rdb --key {key}")).json()["value"].clone();
    let moved = (0..19_400).rev().filter(|n| n % 6000 < 40).map(|n| n.to_string()).collect::<Value>();
    assert_eq!((value("c5"), value("m1"), value("done")), (json!("200"), json!("19351"), moved));
}

#[test]
fn the_default_target_is_the_writer_or_the_oldest_that_fits() {
    for (input, header) in [
        (aof("SET a 1"), "REDIS0009"),
        (aof("HSET h f v; HPEXPIREAT h 4102444800000 FIELDS 1 f"), "REDIS0012"),
        (aof("HSET h f v; HPEXPIREAT h 4102444800000 FIELDS 1 f; DELIFEQ a b"), "VALKEY080"),
        (read_sample("valkey-8.1/dump.rdb"), "REDIS0011"),
    ] {
        let folder = Folder::with("in", &input);
        folder.run("rewrite in -o out.rdb").exits(0);
        assert_eq!(folder.read("out.rdb")[..9], *header.as_bytes());
    }
}

#[test]
fn user_data_that_does_not_fit_is_listed_unless_dropped() {
    let folder = Folder::with("in.rdb", &read_sample("redis-8.10/dump.rdb"));
    let refused = folder.run("rewrite in.rdb -o out.rdb --target redis-6.2 --json").exits(1).says("array:sparse");
    assert_eq!(refused.findings(), ["error field-ttls", "error arrays", "error functions"]);
    assert_eq!(folder.names("."), ["in.rdb"]);
    let flags = "--target redis-5.0 --drop arrays,functions --drop field-ttls";
    folder.run(&format!("rewrite in.rdb -o out.rdb {flags}")).exits(0).says("dropped: arrays (2)");
    folder.run("check out.rdb --target redis-5.0").exits(0);
}

#[test]
fn expired_keys_are_kept_and_counted_unless_dropped() {
    let folder = Folder::with("in.aof", &aof("SET a 1 PXAT 5; APPEND a 2; SET b 1"));
    assert_eq!(folder.run("rewrite in.aof -o kept.rdb --json").exits(0).json()["expired_keys"], 1);
    assert_eq!(state(&folder, "kept.rdb"), [r#"0 a "12""#, r#"0 b "1""#]);
    folder.run("rewrite in.aof -o dropped.rdb --drop-expired").exits(0).says("expired keys (1)");
    assert_eq!(state(&folder, "dropped.rdb"), [r#"0 b "1""#]);
}

#[test]
fn inputs_merge_and_a_flag_picks_the_winner() {
    let folder = Folder::with("a.rdb", &rdb("REDIS0009", &[string_key("both", "a"), string_key("foo", "1")]));
    folder.write("b.aof", &aof("SET both b; SELECT 1; SET foo 2"));
    folder.run("rewrite a.rdb b.aof -o out.rdb").exits(1).says("\"both\"").says("--on-conflict");
    for (winner, value) in [("first", "a"), ("last", "b")] {
        folder.run(&format!("rewrite a.rdb b.aof -o out.rdb --force --on-conflict {winner}")).exits(0);
        assert_eq!(state(&folder, "out.rdb"), [&format!("0 both \"{value}\""), r#"0 foo "1""#, r#"1 foo "2""#]);
    }
    folder.run("rewrite a.rdb b.aof -o slot.rdb --slots 12182").exits(0);
    assert_eq!(state(&folder, "slot.rdb"), [r#"0 foo "1""#, r#"1 foo "2""#]);
}

#[test]
fn module_data_passes_through_json_or_is_stripped() {
    let (id, payload) = (b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x00", b"\x02\x07\x05\x02hi\x00");
    let records = [
        [&b"\xf7"[..], id, b"\x02\x01", payload].concat(),
        [&b"\xf3\x01\x19\xf5\xc4\x28"[..], payload, &string_key("tagged", "v")].concat(),
        key(7, "doc", &[&id[..], payload].concat()),
    ];
    let folder = Folder::with("in.rdb", &rdb("REDIS0013", &records));
    let dump = folder.run("dump in.rdb").exits(0).says("ReJSON-RL").says("KMT1");
    folder.pipe("rewrite - -o out.rdb", &dump.stdout).exits(0).says("redis-8.6");
    assert_eq!(folder.run("dump out.rdb").text(), dump.text());
    folder.run("rewrite in.rdb -o bare.rdb --drop modules").exits(0);
    assert_eq!(folder.run("dump bare.rdb").json()["meta"], json!(null));
}

#[test]
fn json_of_an_aof_and_json_arrays_are_inputs_too() {
    let folder = Folder::with_sample_parts("redis-8.10");
    for flags in ["", "--meta", "--format json"] {
        folder.write("dump.json", &folder.run(&format!("dump aof {flags}")).stdout);
        folder.run("rewrite dump.json -o out.rdb --force").exits(0);
        let is_comparable = |line: &String| !line.contains("hash:template");
        let keys = |path| state(&folder, path).into_iter().filter(is_comparable).collect::<Vec<_>>();
        assert_eq!(keys("out.rdb").len(), keys("aof").len(), "{flags}");
        assert!(keys("out.rdb").contains(&r#"1 greeting "bonjour""#.to_owned()));
    }
}

#[test]
fn a_bad_json_line_is_reported_by_its_number() {
    let good = r#"{"db":0,"key":"a","type":"string","value":"1"}"#;
    for (bad, words) in [
        (r#"{"db":0,"key":"b","type":"string","value":"1""#, "not JSON"),
        (r#"{"key":"b","type":"string"}"#, "\"value\" is missing"),
        (r#"{"key":"b","type":"string","value":"1","expire_at":5}"#, "expire_at"),
        (r#"{"key":"b","type":"set","value":["x","x"]}"#, "twice"),
        (r#"{"key":"b","type":"zset","value":{"m":"nan"}}"#, "score"),
        (r#"{"type":"command","args":["SET","a"]}"#, "too few"),
        (good, "already on line 1"),
    ] {
        let folder = Folder::with("in.jsonl", format!("{good}\n\n{bad}\n{good}\n").as_bytes());
        folder.run("rewrite in.jsonl -o out.rdb").exits(1).says("line 3:").says(words);
        assert_eq!(folder.names("."), ["in.jsonl"]);
    }
}

#[test]
fn huge_keys_are_converted_in_parts() {
    let text = |n: usize| format!("{n:0100}");
    let nodes = (0..3000).map(|n| [vec![2], listpack(&[&text(n)[40..]; 25])].concat());
    let records = [
        key(18, "list", &counted(nodes)),
        key(
            24,
            "hash",
            &[
                7i64.to_le_bytes().to_vec(),
                counted((0..45_000).map(|n| [length(n % 2), string(text(n)), string("v")].concat())),
            ]
            .concat(),
        ),
        string_key("string", (0..50_000).map(text).collect::<String>()),
    ];
    let folder = Folder::with("in.rdb", &rdb("REDIS0012", &records));
    let values = |path: &str| {
        folder
            .run(&format!("dump --state {path}"))
            .records()
            .iter()
            .map(|r| r["value"].to_string().len())
            .sum::<usize>()
    };
    let original = state(&folder, "in.rdb");
    for (output, flags) in
        [("old.rdb", "--target redis-6.2 --drop field-ttls"), ("valkey.rdb", "--target valkey-9.1"), ("same.rdb", "")]
    {
        folder.run(&format!("rewrite in.rdb -o {output} {flags}")).exits(0);
        assert!(state(&folder, output) == original, "{output}");
        assert!(folder.read(output).len() < folder.read("in.rdb").len() / 4, "{output}");
    }
    folder.run("rewrite in.rdb -o out.resp").exits(0);
    assert_eq!(values("out.resp"), values("in.rdb"));
}

#[test]
fn nothing_is_replaced_unasked_and_damage_is_refused() {
    let folder = Folder::with("in.aof", &read_sample("plain.aof"));
    folder.write("out.rdb", b"precious");
    folder.run("rewrite in.aof -o out.rdb").exits(2).says("--force");
    folder.run("rewrite in.aof -o out.txt").exits(2).says("--format");
    folder.write("torn.aof", &read_sample("damaged/torn-tail.aof"));
    folder.run("rewrite torn.aof -o out.rdb --force").exits(1).says("rdbtool repair torn.aof");
    folder.run("rewrite in.aof -o . --format aof-dir --force").exits(2);
    assert_eq!((folder.read("out.rdb"), folder.names(".").len()), (b"precious".to_vec(), 3));

    let before = state(&folder, "in.aof");
    folder.run("rewrite in.aof -o in.aof --force --target redis-7.2").exits(0);
    for flags in ["", "--force"] {
        folder.run(&format!("rewrite in.aof -o parts/ {flags}")).exits(0);
    }
    assert_eq!((state(&folder, "in.aof"), state(&folder, "parts")), (before.clone(), before));
}

#[test]
fn an_output_without_keys_can_be_read_again() {
    let folder = Folder::with("in.aof", &read_sample("plain.aof"));
    for output in ["out.rdb", "out.aof", "out.resp"] {
        folder.run(&format!("rewrite in.aof --db 9 -o {output}")).exits(0);
        folder.run(&format!("check {output}")).exits(0);
        assert_eq!(state(&folder, output), [""; 0]);
    }
}
