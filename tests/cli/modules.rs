//! The modules' data. `samples/redis-stack/dump.rdb` holds what `add_module_types` in `scripts/make-samples` sent.

use serde_json::{Value, json};

use crate::support::{Folder, aof, aux, key, rdb, read_sample, string, string_key};

fn stack() -> Folder {
    Folder::with("x.rdb", &read_sample("redis-stack/dump.rdb"))
}

fn module_key(name: &str, type_name: &str, version: u64, fields: &[u8]) -> Vec<u8> {
    key(7, name, &[&module_id(type_name, version)[..], fields, &[0]].concat())
}

fn module_aux(type_name: &str, version: u64, fields: &[u8]) -> Vec<u8> {
    [&[0xf7][..], &module_id(type_name, version), &[2, 1], fields, &[0]].concat()
}

fn module_id(type_name: &str, version: u64) -> Vec<u8> {
    let alphabet = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
    let name = type_name.chars().fold(0, |id, letter| id << 6 | alphabet.find(letter).unwrap() as u64);
    [&[0x81][..], &(name << 10 | version).to_be_bytes()].concat()
}

fn text_field(text: impl AsRef<[u8]>) -> Vec<u8> {
    [vec![5], string(text)].concat()
}

fn with_document(text: &str) -> Vec<u8> {
    rdb("REDIS0009", &[module_key("k", "ReJSON-RL", 3, &text_field(text))])
}

fn record_of(folder: &Folder, file: &str, key: &str) -> Value {
    let records = folder.run(&format!("dump --state {file}")).exits(0).records();
    records.into_iter().find(|record| record["key"] == key).unwrap()
}

fn needs(report: &Value) -> Vec<&str> {
    report["needs_modules"].as_array().into_iter().flatten().map(|each| each["name"].as_str().unwrap()).collect()
}

#[test]
fn a_dump_says_what_was_stored() {
    let decoded = |key| record_of(&stack(), "x.rdb", key)["decoded"].take();
    let document = json!({"name": "ann", "age": 31, "tags": ["a", "b"], "home": {"lat": 48.1, "note": null}});
    assert_eq!(decoded("user:1"), document);
    assert_eq!(decoded("heat")["samples"], json!([[10, 20.5], [20, 21.5], [110, 19.0]]));
    assert_eq!(decoded("heat")["labels"], json!({"room": "hall"}));
    assert_eq!(
        [&decoded("heat:mean")["source"], &decoded("heat:mean")["samples"]],
        [&json!("heat"), &json!([[0, 21.0]])]
    );
    assert_eq!([&decoded("bloom")["items"], &decoded("cuckoo")["items"], &decoded("count-min")["count"]], [6, 3, 7]);
    assert_eq!(decoded("top-k")["items"], json!([{"item": "a", "count": 2}, {"item": "b", "count": 1}]));
    assert_eq!(decoded("t-digest")["centroids"], json!([[1.0, 1.0], [2.0, 1.0], [4.0, 1.0]]));
}

#[test]
fn an_edited_document_is_written_back_but_never_lost_to_a_stale_value() {
    let folder = stack();
    let mut record = record_of(&folder, "x.rdb", "user:1");
    record["decoded"]["age"] = json!(32);
    folder.write("edited.jsonl", record.to_string().as_bytes());
    folder.run("rewrite edited.jsonl -o out.rdb").exits(1).says("disagree");

    record.as_object_mut().unwrap().remove("value");
    folder.write("edited.jsonl", record.to_string().as_bytes());
    folder.run("rewrite edited.jsonl -o out.rdb").exits(0);
    assert_eq!(record_of(&folder, "out.rdb", "user:1")["decoded"], record["decoded"]);

    let filter = json!({"db": 0, "key": "b", "type": "module", "module": "MBbloom--", "decoded": {}});
    folder.write("filter.jsonl", filter.to_string().as_bytes());
    folder.run("rewrite filter.jsonl -o other.rdb").exits(1).says("must stay");
}

#[test]
fn a_dump_without_decoded_or_with_respelled_numbers_gives_the_same_data() {
    let folder = stack();
    let records = folder.run("dump x.rdb").records();
    let without_decoded = |mut record: Value| {
        record.as_object_mut().unwrap().remove("decoded");
        record
    };
    for records in [records.clone(), records.into_iter().map(without_decoded).collect()] {
        let lines = String::from_iter(records.iter().map(|record| format!("{record}\n").replace(".0,", ",")));
        folder.write("x.jsonl", lines.as_bytes());
        folder.run("rewrite x.jsonl -o out.rdb --force").exits(0);
        folder.run("diff x.rdb out.rdb").exits(0);
    }
}

#[test]
fn documents_are_compared_by_value_and_differ_by_path() {
    let folder = Folder::with("a.rdb", &with_document(r#"{"a":[1,2.50],"b":{"c d":true},"e":{}}"#));
    folder.write("same.rdb", &with_document(r#"{"e":{}, "b":{"c d":true},"a":[1,2.5]}"#));
    folder.write("other.rdb", &with_document(r#"{"a":[1,3],"b":{},"e":{},"f":null}"#));
    folder.run("diff a.rdb same.rdb").exits(0);
    let run = folder.run("diff a.rdb other.rdb --fields").exits(1).says("$.a[1]").says(r#"c d"#).says("$.f");
    assert!(!run.text().contains("$.e") && !run.text().contains("$.a[0]"), "{}", run.text());
}

#[test]
fn the_memory_addresses_in_a_top_k_make_no_difference() {
    let top_k = |address: u8, count: u8| {
        let heap = [&[0; 8][..], &[address; 8], &[count, 0, 0, 0], &[0; 4]].concat();
        let head = [&b"\x02\x01\x02\x01\x02\x01\x04"[..], &0.9f64.to_le_bytes()].concat();
        let fields = [head, text_field([0; 8]), text_field(heap), text_field("a\0")].concat();
        rdb("REDIS0009", &[module_key("k", "TopK-TYPE", 0, &fields)])
    };
    let folder = Folder::with("a.rdb", &top_k(1, 5));
    folder.write("moved.rdb", &top_k(2, 5));
    folder.write("counted.rdb", &top_k(1, 6));
    folder.run("diff a.rdb moved.rdb").exits(0);
    folder.run("diff a.rdb counted.rdb").exits(1);
}

#[test]
fn a_value_that_its_module_would_refuse_is_damage_and_costs_only_its_key() {
    let bad = module_key("k", "ReJSON-RL", 3, &text_field("{"));
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &[string_key("a", "1"), bad, string_key("b", "2")]));
    assert!(folder.run("check x.rdb --json").exits(1).findings().contains(&"error bad-module-data".to_owned()));
    assert_eq!(record_of(&folder, "x.rdb", "k").get("decoded"), None);
    folder.run("rewrite x.rdb -o copy.rdb").exits(0).says("would refuse or misread 1 key");
    folder.run("repair x.rdb --salvage").exits(0);
    assert_eq!(folder.run("dump x.rdb").keys(), ["a", "b"]);
}

#[test]
fn an_unknown_module_or_version_passes_through() {
    let records = [
        module_aux("somemodul", 0, b""),
        module_aux("ft_index0", 900, b"\x02\x00"),
        module_key("a", "somemodul", 0, b"\x02\x07"),
        module_key("b", "ReJSON-RL", 900, &text_field("{")),
    ];
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &records));
    folder.run("check x.rdb").exits(0);
    folder.run("rewrite x.rdb -o out.rdb --target redis-8.2").exits(0);
    assert_eq!(folder.run("dump out.rdb").records(), folder.run("dump x.rdb").records());
    assert!(!folder.run("dump out.rdb").text().contains("decoded"));
}

#[test]
fn one_module_or_all_aux_data_can_be_dropped_alone() {
    let rewritten = |flags: &str| {
        let report = stack().run(&format!("rewrite x.rdb -o out.rdb --json {flags}")).exits(0).json();
        (report["keys"].as_u64().unwrap(), needs(&report).join(" "))
    };
    let bloom = "CMSk-TYPE MBbloom-- MBbloomCF";
    assert_eq!(
        rewritten("--drop module-aux"),
        (10, format!("{bloom} ReJSON-RL TDIS-TYPE TSDB-TYPE TopK-TYPE trietype0"))
    );
    assert_eq!(rewritten("--drop module=bf --drop module=search"), (4, "ReJSON-RL TSDB-TYPE".into()));
    assert_eq!(rewritten("--drop module=bf --drop module=TSDB-TYPE").1, "ReJSON-RL ft_index0 scdtype00 trietype0");
    // The only index is on JSON.
    assert_eq!(rewritten("--drop module=bf --drop module=timeseries --drop module=json").1, "scdtype00 trietype0");
    assert_eq!(rewritten("--drop modules"), (1, String::new()));
    stack().run("rewrite x.rdb -o out.rdb --drop module=nope").exits(0).says("matches nothing");
}

#[test]
fn an_index_on_json_needs_the_json_module_even_without_documents() {
    let folder = stack();
    let report = folder.run("rewrite x.rdb -o out.rdb --json --key greeting").exits(0).json();
    assert_eq!(needs(&report), ["ReJSON-RL", "ft_index0", "scdtype00"]);
    folder.write("redis.conf", b"dbfilename out.rdb\nloadmodule /opt/redisearch.so\n");
    folder.run("check --config redis.conf").exits(1).says("--drop module=ReJSON-RL");
}

#[test]
fn the_commands_of_dropped_modules_are_counted() {
    let folder = Folder::with("x.aof", &aof("JSON.SET d $ 1; json.set d $ 2; TOPK.ADD t x; hello.x a; SET z 1"));
    let report = folder.run("rewrite x.aof -o out.rdb --drop modules --json").exits(0).json();
    assert_eq!(report["dropped"][0]["by_name"], json!({"HELLO.X": 1, "JSON.SET": 2, "TOPK.ADD": 1}));
    assert_eq!(folder.run("dump out.rdb").keys(), ["z"]);
    folder.run("rewrite x.aof -o some.rdb --drop module=TopK-TYPE --drop module=hello").exits(0);
    assert_eq!(record_of(&folder, "some.rdb", "d")["decoded"], 2);
}

#[test]
fn check_knows_which_servers_have_a_module() {
    let folder = Folder::with("dump.rdb", &with_document("1"));
    folder.run("check dump.rdb --target redis-8.10").exits(0).says("comes with it");
    let run = folder.run("check dump.rdb --target valkey-9.1").exits(1).says("can load valkey-json");
    run.says("To keep it").says("--target valkey-9.1 --drop module=ReJSON-RL");
    for (line, status) in [
        ("loadmodule /lib/libjson.so", 0),
        ("LoadModule \"/a b/rejson.so\" X", 0),
        ("loadmodule redisbloom.so", 1),
        ("", 1),
    ] {
        folder.write("redis.conf", line.as_bytes());
        folder.run("check --config redis.conf --target valkey-9.1").exits(status);
    }
}

#[test]
fn empty_search_records_are_left_out_and_make_no_difference() {
    let empty = [module_aux("scdtype00", 1, b""), module_aux("ft_index0", 23, b"\x02\x00"), string_key("a", "1")];
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &empty));
    let run = folder.run("check x.rdb --target valkey-9.1").exits(1).says("rdbtool repair x.rdb --target valkey-9.1\n");
    assert!(!run.text().contains("--drop"));
    assert_eq!(needs(&folder.run("rewrite x.rdb -o out.rdb --json").exits(0).json()), [""; 0]);
    assert_eq!(folder.run("dump out.rdb").records().len(), 1);
    folder.run("diff x.rdb out.rdb").exits(0);
}

#[test]
fn shards_with_the_same_dictionaries_in_another_order_are_merged() {
    let shard = |words: [&str; 2], key| {
        let words = words.map(|word| [text_field(format!("{word}\0")), vec![4], 1f64.to_le_bytes().into()].concat());
        let fields = [b"\x02\x01".to_vec(), text_field("d\0"), b"\x02\x02".to_vec(), words.concat()].concat();
        rdb("REDIS0009", &[string_key(key, "1"), module_aux("scdtype00", 1, &fields)])
    };
    let folder = Folder::with("a.rdb", &shard(["x", "y"], "a"));
    folder.write("b.rdb", &shard(["y", "x"], "b"));
    folder.write("c.rdb", &shard(["y", "z"], "c"));
    folder.run("rewrite a.rdb b.rdb -o out.rdb").exits(0);
    folder.run("rewrite a.rdb c.rdb -o other.rdb").exits(1).says("a different aux record");
}

#[test]
fn newer_encodings_are_converted_for_older_targets_only() {
    let as_cbor = module_key("k", "ReJSON-RL", 4, &text_field(b"\x81\x01"));
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &[aux("redis-ver", "8.10.0"), as_cbor]));
    folder.run("check x.rdb --target redis-8.6").exits(1).says("RedisJSON 8.8");
    for (target, version) in [("redis-8.6", 3), ("valkey-9.1", 3), ("redis-8.10", 4)] {
        folder.run(&format!("rewrite x.rdb -o out.rdb --force --target {target}")).exits(0);
        let record = record_of(&folder, "out.rdb", "k");
        assert_eq!([&record["module_version"], &record["decoded"]], [&json!(version), &json!([1])]);
    }
    // What cannot be decoded cannot be converted either.
    folder.write("x.rdb", &rdb("REDIS0009", &[module_key("k", "ReJSON-RL", 4, &text_field(b"\x41\x01"))]));
    folder.run("rewrite x.rdb -o other.rdb --target redis-8.6").exits(1).says("RedisJSON 8.8");
}

#[test]
fn stats_counts_each_module() {
    let stats = stack().run("stats x.rdb --json").exits(0).json();
    let of =
        |name: &str| stats["by_module"].as_array().unwrap().iter().find(|row| row["name"] == name).unwrap().clone();
    assert_eq!([&of("TSDB-TYPE")["keys"], &of("ReJSON-RL")["keys"]], [2, 1]);
    // Its 70 centroids take 16 bytes each, of which three are stored.
    assert!(of("TDIS-TYPE")["memory_bytes"].as_u64() > Some(70 * 16));
}

/// The expected documents are the answers of RedisJSON 2.8.3.
#[test]
fn what_the_two_json_modules_do_differently_is_folded_only_if_the_writer_is_known() {
    let log = aof(r#"JSON.SET d $ {"a":1,"b":2,"c":3}; JSON.DEL d $.a; JSON.NUMINCRBY d $.b 1.0"#);
    let folder = Folder::new();
    for (writer, tail) in [(aux("redis-ver", "7.4.1"), false), (aux("valkey-ver", "8.1.1"), true)] {
        folder.write("x.aof", &[rdb("REDIS0011", &[writer]), log.clone()].concat());
        let report = folder.run("rewrite x.aof -o out.aof --force --json").exits(0).json();
        assert_eq!(report["tail"].is_object(), tail, "{report}");
        if !tail {
            folder.run("dump out.aof").says(r#""decoded":{"c":3,"b":3.0}"#);
        }
    }
}

#[test]
fn series_that_rules_join_are_folded_in_several_passes_too() {
    let mut log = Vec::new();
    for n in 0..400 {
        log.extend(aof(&format!("TS.CREATE s{n}; TS.CREATE d{n}; TS.CREATERULE s{n} d{n} AGGREGATION sum 10")));
        log.extend(aof(&format!("SET pad{n} {}", "x".repeat(1 + n * 100))));
    }
    (0..1200).for_each(|n| log.extend(aof(&format!("TS.ADD s{} {} {n}", n % 400, n / 400 * 6))));
    let folder = Folder::with("x.aof", &log);
    let report = folder.run("rewrite x.aof -o out.rdb --json --max-memory 1mb").exits(0).json();
    assert!(report["replay_passes"].as_u64() > Some(1), "{report}");
    let records = folder.run("dump out.rdb --key d*").records();
    assert_eq!(records.len(), 400);
    for record in records {
        let n: f64 = record["key"].as_str().unwrap()[1..].parse().unwrap();
        assert_eq!(record["decoded"]["samples"], json!([[0, 2.0 * n + 400.0]]));
    }
}
