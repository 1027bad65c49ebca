//! A file for each node of a cluster. The slots are those of the cluster specification: `bar` is in 5061, `c` in 7365
//! and `foo` in 12182.

use serde_json::json;

use crate::support::{Folder, aof, counted, key, rdb, string, string_key};

const NODES_CONF: &str = "\
b 10.0.0.2:6379@16379,name,shard-id=x master - 0 0 2 connected 7000-12181 12183-16383 [12182-<-a]
r 10.0.0.3:6379@16379 slave a 0 0 1 connected
a 10.0.0.1:6379@16379 myself,master - 0 0 1 connected 0-6999 12182 [12182->-b]
vars currentEpoch 2 lastVoteEpoch 0
";

fn with_keys() -> Folder {
    Folder::with("x.aof", &aof("SET foo 1; SET bar 2; SET c 3; SET {bar}2 4"))
}

fn keys_of(folder: &Folder, file: &str) -> Vec<String> {
    let mut keys = folder.run(&format!("dump --state {file}")).exits(0).keys();
    keys.sort();
    keys
}

#[test]
fn an_even_split_has_the_slots_that_redis_cli_gives() {
    let folder = with_keys();
    let report = folder.run("rewrite x.aof -o shards --split 3 --json").exits(0).json();
    let slots = Vec::from_iter(report["nodes"].as_array().unwrap().iter().map(|node| &node["slots"][0]));
    assert_eq!(json!(slots), json!([[0, 5460], [5461, 10922], [10923, 16383]]));
    assert_eq!(folder.names("shards"), ["node-1.rdb", "node-2.rdb", "node-3.rdb"]);
    folder.run("rewrite x.aof -o part.resp --split 3").exits(0);
    for (number, keys) in [(1, &["bar", "{bar}2"][..]), (2, &["c"]), (3, &["foo"])] {
        assert_eq!(keys_of(&folder, &format!("shards/node-{number}.rdb")), keys);
        assert_eq!(keys_of(&folder, &format!("part-{number}.resp")), keys);
    }
    folder.run("rewrite x.aof -o shards --split 3").exits(2).says("--force");
    // A key's slot is that of its new name.
    folder.run("rewrite x.aof -o shards --split 3 --force --key foo --rename-prefix foo bar").exits(0);
    assert_eq!([1, 3].map(|number| keys_of(&folder, &format!("shards/node-{number}.rdb")).len()), [1, 0]);
}

#[test]
fn a_huge_key_goes_to_its_node() {
    let list = key(1, "foo", &counted((0..3000).map(|n| string(format!("{n:2000}")))));
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &[string_key("bar", "1"), list, string_key("{foo}", "1")]));
    folder.run("rewrite x.rdb -o s.rdb --split 2").exits(0);
    assert_eq!(keys_of(&folder, "s-2.rdb"), ["foo", "{foo}"]);
    folder.run("rewrite s-1.rdb s-2.rdb -o joined.rdb").exits(0);
    folder.run("diff x.rdb joined.rdb").exits(0);
}

#[test]
fn a_nodes_conf_is_followed_however_it_was_saved() {
    for text in [NODES_CONF.to_owned(), format!("\u{feff}{}\r\n\r\n", NODES_CONF.replace('\n', " \r\n"))] {
        let folder = with_keys();
        folder.write("nodes.conf", text.as_bytes());
        folder.run("rewrite x.aof -o out/ --split nodes.conf").exits(0).says("0-6999,12182-12182, for 10.0.0.1:6379");
        assert_eq!(
            [keys_of(&folder, "out/node-1.rdb"), keys_of(&folder, "out/node-2.rdb")],
            [&["bar", "foo", "{bar}2"][..], &["c"]]
        );
    }
}

#[test]
fn no_key_is_lost_to_a_split_that_is_wrong() {
    let folder = with_keys();
    for (text, status, words) in [
        (NODES_CONF.replace(" 12182 ", " "), 1, "no node has the slots of 1 key"),
        (NODES_CONF.replace("0-6999", "0-7000"), 2, "slot 7000 is listed twice"),
        (NODES_CONF.replace("0-6999", "0-16384"), 2, "line 3"),
        ("port 6379".to_owned(), 2, "line 1"),
        (String::new(), 2, "nodes with slots"),
    ] {
        folder.write("nodes.conf", text.as_bytes());
        folder.run("rewrite x.aof -o out --split nodes.conf").exits(status).says(words);
    }
    for flags in ["-o out --split 0", "-o - --split 2", "-o out --split 2 --format aof-dir"] {
        folder.run(&format!("rewrite x.aof {flags}")).exits(2);
    }
    assert_eq!(folder.names("."), ["nodes.conf", "x.aof"]);
}
