//! `dump`: the records, filters, huge keys and damage.

use base64::prelude::*;
use serde_json::json;

use crate::support::*;

fn expiring(time: i64, record: Vec<u8>) -> Vec<u8> {
    [&[0xfc][..], &time.to_le_bytes(), &record].concat()
}

#[test]
fn records_are_as_documented() {
    let scored = |member: &str, score: f64| [string(member), score.to_le_bytes().to_vec()].concat();
    let bytes = rdb(
        "REDIS0012",
        &[
            aux("ctime", "1"),
            expiring(4_102_444_800_000, string_key("greeting", "hello")),
            key(11, "s", &string(b"\x02\0\0\0\x02\0\0\0\x01\0\x02\0")),
            key(5, "z", &counted([scored("ann", 1.5), scored("bob", f64::INFINITY)])),
            key(25, "h", &[vec![0; 8], listpack(&["a", "1", "99", "b", "2", "0"])].concat()),
            key(4, "binary", &counted([[string(b"\xff\0"), string("v")].concat()])),
        ],
    );
    let folder = Folder::with("x.rdb", &bytes);
    let expected = r#"{"db":0,"key":"greeting","type":"string","encoding":"raw","expires_at":4102444800000,"value":"hello"}
{"db":0,"key":"s","type":"set","encoding":"intset","value":["1","2"]}
{"db":0,"key":"z","type":"zset","encoding":"skiplist","value":{"ann":1.5,"bob":"inf"}}
{"db":0,"key":"h","type":"hash","encoding":"listpack","value":{"a":"1","b":"2"},"field_expires_at":{"a":99}}
{"db":0,"key":"binary","type":"hash","encoding":"hashtable","value":[[{"base64":"/wA="},"v"]]}
"#;
    let lines = folder.run("dump x.rdb").exits(0);
    assert_eq!(lines.text(), expected);
    assert_eq!(folder.run("dump x.rdb --format json").json(), json!(lines.records()));
    assert_eq!(folder.run("dump x.rdb --format json --db 9").json(), json!([]));
    assert_eq!(folder.run("dump x.rdb --meta").records()[0], json!({"type": "aux", "name": "ctime", "value": "1"}));
    assert_eq!(folder.run("dump x.rdb --drop-expired --key h").records()[0]["value"], json!({"b": "2"}));
}

#[test]
fn an_attribute_reaches_its_key_across_another_record() {
    let bytes = rdb("REDIS0009", &[expiring(5, aux("mvcc-tstamp", "1")), string_key("a", "1"), string_key("b", "2")]);
    let records = Folder::with("x.rdb", &bytes).run("dump x.rdb").exits(0).records();
    assert_eq!((&records[0]["expires_at"], &records[1]["expires_at"]), (&json!(5), &json!(null)));
}

#[test]
fn filters_choose_keys_and_commands() {
    let records = [
        string_key("foo", "1"),
        expiring(1, string_key("user:1", "1")),
        key(20, "user:2", &listpack(&["a"])),
        vec![0xfe, 1],
        string_key("user:3", "1"),
    ];
    let folder = Folder::with("x.rdb", &rdb("REDIS0011", &records));
    for (flags, expected) in [
        ("--db 1", "user:3"),
        ("--key user:[12] --key f?o", "foo user:1 user:2"),
        ("--exclude-key user:*", "foo"),
        ("--type set", "user:2"),
        ("--slots 0-1,12182", "foo"),
        ("--drop-expired --db 0", "foo user:2"),
    ] {
        assert_eq!(folder.run(&format!("dump x.rdb {flags}")).exits(0).keys().join(" "), expected, "{flags}");
    }
    folder.write("x.aof", &aof("SELECT 2; SET a 1; MSET b 1 c 2"));
    let expected = json!({"db": 2, "type": "command", "offset": 50, "args": ["MSET", "b", "1", "c", "2"]});
    assert_eq!(folder.run("dump x.aof --key c").exits(0).records(), [expected]);
}

#[test]
fn huge_keys_are_the_same_for_any_number_of_jobs() {
    let name = |n: usize| format!("{n:0100}");
    let fields = (0..45_000).map(|n| [length(n % 2), string(name(n)), string("v")].concat());
    let binary_last = fields.chain([[length(0), string(b"\xff"), string("w")].concat()]);
    let text = "é€".repeat(900_000);
    let binary = [text.as_bytes(), b"\xe2\x82"].concat();
    let compressed = lzf::compress(text.as_bytes()).unwrap();
    let records = [
        key(24, "hash", &[7i64.to_le_bytes().to_vec(), counted(binary_last)].concat()),
        string_key("small", "1"),
        key(0, "text", &[vec![0xc3], length(compressed.len()), length(text.len()), compressed].concat()),
        string_key("binary", &binary),
    ];
    let folder = Folder::with("x.rdb", &rdb("REDIS0012", &records));
    let dump = folder.run("dump x.rdb -j1").exits(0);
    assert!(dump.stdout == folder.run("dump x.rdb -j5").stdout);

    let records = dump.records();
    let pairs = (0..45_000).map(|n| json!([name(n), "v"])).chain([json!([{"base64": "/w=="}, "w"])]);
    assert!(records[0]["value"] == pairs.collect::<serde_json::Value>());
    assert!(
        records[0]["field_expires_at"] == (1..45_000).step_by(2).map(|n| (name(n), 7)).collect::<serde_json::Value>()
    );
    assert!(records[2]["value"] == text);
    assert!(records[3]["value"]["base64"] == BASE64_STANDARD.encode(&binary));
}

#[test]
fn damage_ends_the_dump_after_the_last_whole_record() {
    let repeats = counted((0..50_000).chain([0]).map(|n| string(format!("{n:0100}"))));
    for bad in [key(16, "bad", &listpack(&["f", "1", "f", "2"])), key(2, "bad", &repeats), key(0, "bad", b"\x3f")] {
        let folder = Folder::with("x.rdb", &rdb("REDIS0011", &[string_key("a", "1"), bad, string_key("z", "1")]));
        assert_eq!(folder.run("dump x.rdb").exits(1).says("damaged").keys(), ["a"]);
        assert_eq!(folder.run("dump x.rdb --format json").exits(1).json().as_array().unwrap().len(), 1);
    }
    let folder = Folder::with("x.aof", &aof("SET a 1; S?T b 2; SET c 3"));
    assert_eq!(folder.run("dump x.aof").exits(1).records().len(), 1);
}

#[test]
fn an_output_file_replaces_an_earlier_dump_but_never_data() {
    let bytes = read_sample("redis-7.0/dump.rdb");
    let folder = Folder::with("x.rdb", &bytes);
    for _ in 0..2 {
        folder.run("dump x.rdb -o x.rdb.json").exits(0);
    }
    assert_eq!(folder.read("x.rdb.json"), folder.run("dump x.rdb").stdout);
    folder.run("dump x.rdb -o x.rdb").exits(2);
    assert_eq!(folder.read("x.rdb"), bytes);
}

#[test]
fn a_closed_pipe_ends_the_run_quietly() {
    let folder = Folder::with("x.aof", &aof("SET key value").repeat(50_000));
    let script = format!("set -o pipefail; {} dump x.aof | head -n 1", env!("CARGO_BIN_EXE_rdbtool"));
    let run = folder.run_program(assert_cmd::Command::new("bash").args(["-c", &script])).exits(0);
    assert_eq!((run.records().len(), run.stderr.as_str()), (1, ""));
}
