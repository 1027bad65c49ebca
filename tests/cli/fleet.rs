//! `stats` of several inputs, and of how they have grown.

use serde_json::json;

use crate::keyspace::snapshot_of;
use crate::support::*;

fn shard(carts: usize) -> Vec<u8> {
    snapshot_of(&[("user:<id>", 100, 10), ("cart:<uuid>", carts, 100)])
}

#[test]
fn growth_is_shown_by_pattern() {
    let folder =
        Folder::with("old.rdb", &snapshot_of(&[("user:<id>", 100, 10), ("job:<id>", 50, 100), ("tmp:<id>", 20, 1)]));
    folder.write("new.rdb", &snapshot_of(&[("user:<id>", 100, 10), ("job:<id>", 300, 100), ("otp:<id>", 10, 1)]));
    let [report, old] =
        ["new.rdb --since old.rdb", "old.rdb"].map(|args| folder.run(&format!("stats {args} --json")).exits(0).json());
    let patterns = &report["patterns"];
    assert_eq!(column(patterns, "pattern"), json!(["job:<number>", "user:<number>", "otp:<number>", "tmp:<number>"]));
    assert_eq!(
        [column(patterns, "keys"), column(patterns, "keys_change")],
        [json!([300, 100, 10, 0]), json!([250, 0, 10, -20])]
    );
    let change = report["memory_bytes"].as_i64().unwrap() - old["memory_bytes"].as_i64().unwrap();
    let changes = column(patterns, "memory_bytes_change");
    assert_eq!(changes.as_array().unwrap().iter().map(|each| each.as_i64().unwrap()).sum::<i64>(), change);
    assert_eq!(
        json!([report["keys"], report["since"]["keys"], report["since"]["memory_bytes_change"]]),
        json!([410, 170, change])
    );
    assert_eq!(changes[1], 0);
    assert!(old["patterns"][0].get("keys_change").is_none());

    folder
        .run("stats new.rdb --since old.rdb --csv keys.csv")
        .exits(0)
        .says("job:<number> has grown the most")
        .says("gone");
    assert_eq!(folder.read("keys.csv").iter().filter(|&&byte| byte == b'\n').count(), 1 + 410);
}

#[test]
fn the_older_input_is_held_to_the_same_rules() {
    let folder = Folder::with("new.rdb", &shard(1));
    folder.write("old.rdb", &shard(2));
    folder.write("cut.rdb", &read_sample("damaged/cut-short.rdb"));
    folder.run("stats new.rdb --since cut.rdb --html page.html").exits(1).says("cut.rdb: damaged");
    folder.run("stats new.rdb --since old.rdb --csv old.rdb").exits(2);
    folder.shell("rdbtool stats new.rdb --since old.rdb >> old.rdb").exits(2);
    assert_eq!(
        (folder.names("."), folder.read("old.rdb")),
        (["cut.rdb", "new.rdb", "old.rdb"].map(String::from).into(), shard(2))
    );
}

#[test]
fn a_folder_or_a_tar_of_shards_gets_a_row_for_each_and_the_lopsided_one_is_named() {
    let folder = Folder::new();
    for (name, carts) in [("a", 10), ("b", 500), ("c", 12)] {
        folder.write(&format!("flat/{name}.rdb"), &shard(carts));
        folder.write(&format!("nested/{name}/data/dump.rdb"), &shard(carts));
    }
    folder.write("flat/notes.txt", b"nothing to count");
    folder.shell("tar cf all.tar nested/a nested/b nested/c && ln -s b nested/latest").exits(0);
    for args in ["flat", "nested", "all.tar", "flat/a.rdb flat/b.rdb flat/c.rdb"] {
        let report = folder.run(&format!("stats {args} --json")).exits(0).json();
        assert_eq!(column(&report["inputs"], "keys"), json!([110, 600, 112]), "{args}");
    }
    let alone = folder.run("stats flat/b.rdb --json").json();
    assert_eq!(folder.run("stats flat --json").json()["inputs"][1]["memory_bytes"], alone["memory_bytes"]);
    folder.run("stats flat").exits(0).says("flat/b.rdb holds").says("cart:<uuid>.").says("  flat/c.rdb ");
    assert!(!folder.run("stats flat/a.rdb flat/c.rdb").text().contains("holds"));
    assert_eq!(folder.run("stats flat --since nested --json").json()["since"]["keys_change"], 0);
}

#[test]
fn a_servers_snapshot_and_aof_are_not_both_counted() {
    let folder = Folder::new();
    for node in ["7000", "7001"] {
        folder.write(
            &format!("cluster/{node}/dump.rdb"),
            &rdb("REDIS0011", &[aux("ctime", "1000"), string_key("a", "1")]),
        );
        folder.write(&format!("cluster/{node}/appendonly.aof"), &aof("SET a 1; SET b 2"));
    }
    let run = folder.run("stats cluster --json").exits(0).says("and not cluster/7001/dump.rdb");
    assert_eq!(column(&run.json()["inputs"], "keys"), json!([2, 2]));
    folder.write("cluster/7000/backup.rdb", &shard(0));
    folder.shell("rm cluster/7001/appendonly.aof && tar cf all.tar cluster/7000 cluster/7001").exits(0);
    for input in ["cluster", "all.tar"] {
        let run = folder.run(&format!("stats {input} --json")).exits(0).says("cluster/7000/dump.rdb, since");
        assert_eq!(column(&run.json()["inputs"], "keys"), json!([2, 100, 1]), "{input}");
    }
    folder.write("empty/below/notes.txt", b"");
    folder.run("stats empty").exits(2).says("holds no RDB");
}

#[test]
fn a_folder_that_stands_for_one_input_says_what_lies_below_it() {
    let folder = Folder::with("data/dump.rdb", &shard(1));
    assert_eq!(folder.run("stats data --json").exits(0).stderr, "");
    folder.write("data/old/dump.rdb", &shard(2));
    assert_eq!(folder.run("stats data --json").exits(0).says("such as data/old/dump.rdb").json()["keys"], 101);
}
