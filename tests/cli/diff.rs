//! `diff`: equal whatever the form, and different in whatever way.

use serde_json::json;

use crate::support::*;

fn diff(a: &[u8], b: &[u8], flags: &str) -> Run {
    let folder = Folder::with("a", a);
    folder.write("b", b);
    folder.run(&format!("diff a b {flags}"))
}

#[test]
fn kind_version_encoding_and_order_do_not_matter() {
    let table = |pairs: [[&str; 2]; 2]| key(4, "h", &counted(pairs.map(|pair| pair.map(string).concat())));
    let old =
        rdb("REDIS0006", &[table([["b", "2"], ["a", "1"]]), b"\x00\x01n\xc0\x07".to_vec(), key(2, "empty", &[0])]);
    let new = rdb("VALKEY080", &[string_key("n", "7"), key(16, "h", &listpack(&["a", "1", "b", "2"]))]);
    diff(&old, &new, "").exits(0).says("equal: 2 keys");
    diff(&old, &aof("HSET h b 0 a 1; INCRBY n 7; HSET h b 2"), "").exits(0);

    let folder = Folder::with_sample_parts("redis-8.10");
    for (output, flags) in [("a.rdb", ""), ("b.aof", "--compression off"), ("c.resp", "")] {
        folder.run(&format!("rewrite aof -o {output} {flags}")).exits(0);
        folder.run(&format!("diff aof {output} --fields")).exits(0);
    }
}

#[test]
fn lists_what_was_added_removed_and_changed() {
    let a = aof(
        "SET gone 1; SET ttl 1; SET type 1; RPUSH l x y; HSET h a 1 b 2 c 3; ZADD z 1 m; XADD x 1-0 f v; SET same 1",
    );
    let b = aof(
        "SET new 1; SET ttl 1 PXAT 5; SADD type 1; RPUSH l y x; HSET h a 1 b 9 d 4; ZADD z 2 m; XADD x 1-0 f v; XGROUP CREATE x g 0; SET same 1",
    );
    let expected = r#"- db 0 string "gone"
~ db 0 hash "h": value
    - "c": "3"
    ~ "b": "2" -> "9"
    + "d": "4"
~ db 0 list "l": value
    ~ "0": "x" -> "y"
    ~ "1": "y" -> "x"
+ db 0 string "new"
~ db 0 string "ttl": expiry
    expires never -> 1970-01-01T00:00:00.005Z
~ db 0 set "type": type, value
~ db 0 stream "x": value
    + "group g": "0-0"
~ db 0 zset "z": value
    ~ "m": "1" -> "2"
different: 1 added, 1 removed, 6 changed; 1 key the same
"#;
    assert_eq!(diff(&a, &b, "--fields").exits(1).text(), expected);
    diff(&a, &b, "--key same").exits(0);
    let report = diff(&aof("HSET h a 1"), &aof("HSET h a 1; HPEXPIREAT h 9 FIELDS 1 a"), "--json").exits(1).json();
    assert_eq!(
        report["differences"],
        json!([{"change": "changed", "db": 0, "key": "h", "type": "hash", "aspects": ["field-expiry"]}])
    );
    diff(&aof("SET a 1"), &aof("SELECT 1; SET a 1"), "").exits(1);
    diff(&read_sample("redis-7.0/dump.rdb"), &aof("PING"), "").exits(1).says("- function \"lib\"");
}

#[test]
fn huge_keys_compare_with_their_other_forms() {
    let element = |n: usize| format!("{n:0100}");
    let list = |swap: usize| {
        rdb(
            "REDIS0006",
            &[key(1, "l", &counted((0..50_000).map(|n| string(element(if n / 2 == swap { n ^ 1 } else { n })))))],
        )
    };
    let pushed =
        command(&["RPUSH".to_owned(), "l".to_owned()].into_iter().chain((0..50_000).map(element)).collect::<Vec<_>>());
    diff(&list(usize::MAX), &pushed, "").exits(0);
    diff(&list(20_000), &pushed, "--fields").exits(1).says("~ \"40001\"");
    let text = element(1).repeat(50_000);
    diff(&rdb("REDIS0009", &[string_key("s", &text)]), &command(&["SET", "s", &text]), "").exits(0);
}

#[test]
fn a_list_shows_what_was_inserted_and_removed() {
    let list = |items: std::ops::Range<u32>, more: &str| {
        aof(&format!("RPUSH l {} {more}", Vec::from_iter(items.map(|n| n.to_string())).join(" ")))
    };
    let report =
        diff(&list(0..3000, ""), &[list(1..3000, "last"), aof("LINSERT l BEFORE 7 new")].concat(), "--fields --json")
            .json();
    let expected = json!([
        {"change": "removed", "field": "0", "old": "0"},
        {"change": "added", "field": "6", "new": "new"},
        {"change": "added", "field": "3000", "new": "last"},
    ]);
    assert_eq!(report["differences"][0]["fields"], expected);
}

#[test]
fn old_and_new_values_are_given_whole_and_shown_where_they_differ() {
    let [old, new] = ["old", "new"].map(|word| format!("{}{word}", "x".repeat(500)));
    let a =
        [aof(&format!("SET s {old}; HSET h f 1; XADD x 1-0 k a; SADD set a")), command(&[&b"SET"[..], b"t", b"\xff"])]
            .concat();
    let b = aof(&format!("SET s {new}; HSET h f 1; HPEXPIREAT h 9 FIELDS 1 f; XADD x 1-0 k b; SADD set a b; SET t 1"));
    let differences = diff(&a, &b, "--fields --json").exits(1).json()["differences"].take();
    assert_eq!(differences[0]["fields"], json!([{"change": "changed", "field": "f", "new_expires_at": 9}]));
    assert_eq!([&differences[1]["old"], &differences[1]["new"]], [&json!(old), &json!(new)]);
    assert_eq!(differences[2]["fields"], json!([{"change": "added", "field": "b"}]));
    assert_eq!(differences[3]["old"], json!({"base64": "/w=="}));
    assert_eq!(differences[4]["fields"][0]["new"], r#"["k","b"]"#);
    diff(&a, &b, "--fields").says("xold\" -> ...\"xx").says("xnew\"");
}

#[test]
fn damage_is_not_a_difference() {
    let sound = read_sample("redis-7.0/dump.rdb");
    diff(&sound, &read_sample("damaged/bad-checksum.rdb"), "").exits(1).says("b: damaged; nothing was compared");
}

#[test]
fn a_report_keeps_every_character_of_a_name() {
    let name: String = ('\0'..='\u{ff}').collect();
    let folder = Folder::with("a.rdb", &rdb("REDIS0012", &[string_key(&name, "v")]));
    folder.write("b.rdb", &rdb("REDIS0012", &[]));
    assert_eq!(folder.run("diff a.rdb b.rdb --json").exits(1).json()["differences"][0]["key"], name);
}

/// With more keys than buckets, equal keys share a bucket with those that differ.
#[test]
fn a_few_differences_are_found_among_many_keys() {
    let select = |db| vec![0xfe, db];
    let expiring = |time: i64, key: Vec<u8>| [&[0xfc][..], &time.to_le_bytes(), &key].concat();
    let old_key = |n: u32| string_key(format!("k{n}"), format!("v{n}"));
    let new_key = |n: u32| match n {
        10 => string_key("k10", "v11"),
        11 => string_key("k11", "v10"),
        20 => expiring(0, old_key(20)),
        30 => key(2, "k30", &counted([string("v30")])),
        40 => string_key("other", "v40"),
        50 => [select(1), old_key(50), select(0)].concat(),
        _ => old_key(n),
    };
    let old = rdb("REDIS0009", &Vec::from_iter((0..20_000).map(old_key)));
    let new = rdb("REDIS0009", &Vec::from_iter((0..20_000).rev().map(new_key)));
    let report = diff(&old, &new, "--json").exits(1).json();
    let line = |each: &serde_json::Value| format!("{} {} {}", each["change"], each["db"], each["key"]).replace('"', "");
    let found = Vec::from_iter(report["differences"].as_array().unwrap().iter().map(line));
    let expected = [
        "changed 0 k10",
        "changed 0 k11",
        "changed 0 k20",
        "changed 0 k30",
        "removed 0 k40",
        "removed 0 k50",
        "added 0 other",
        "added 1 k50",
    ];
    assert_eq!((found, &report["equal_keys"]), (expected.map(String::from).to_vec(), &19_994.into()));
}
