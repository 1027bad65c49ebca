//! What a rewrite cannot hand to its target as it is, it reports.

use serde_json::{Value, json};

use crate::support::*;

const COMMAND_LIMIT: i64 = (1 << 46) - 1;
const RDB_LIMIT: i64 = (1 << 48) - 1;

/// The hash `h`, as an RDB of Valkey's, a log and JSON. Its fields expire at Redis's two limits and just after each.
fn with_late_ttls() -> (Folder, Value) {
    let fields = [("a", COMMAND_LIMIT), ("b", COMMAND_LIMIT + 1), ("c", RDB_LIMIT), ("d", RDB_LIMIT + 1)];
    let stored = fields.map(|(name, time)| [string(name), string("v"), time.to_le_bytes().to_vec()].concat());
    let folder = Folder::with("x.rdb", &rdb("VALKEY080", &[vec![0xfe, 2], key(22, "h", &counted(stored))]));
    let commands = fields.map(|(name, time)| format!("HSETEX h PXAT {time} FIELDS 1 {name} v"));
    folder.write("x.aof", &aof(&format!("SELECT 2; {}", commands.join("; "))));
    folder.write("x.json", &folder.run("dump x.rdb").exits(0).stdout);
    (folder, fields.into_iter().collect())
}

#[track_caller]
fn field_expiries(folder: &Folder, name: &str) -> Value {
    folder.run(&format!("dump --state {name}")).exits(0).json()["field_expires_at"].clone()
}

#[track_caller]
fn dropped(report: &Value, code: &str) -> Option<u64> {
    report["dropped"].as_array().unwrap().iter().find(|dropped| dropped["code"] == code)?["count"].as_u64()
}

#[test]
fn a_field_ttl_beyond_the_limit_of_redis_is_lowered_and_reported() {
    let (folder, _) = with_late_ttls();
    folder.write("redis.conf", b"aof-use-rdb-preamble no");
    for input in ["x.rdb", "x.aof", "x.json"] {
        for (output, limit, lowered) in [
            ("out.rdb", RDB_LIMIT, 1),
            ("out.aof", RDB_LIMIT, 1),
            ("out.resp", COMMAND_LIMIT, 3),
            ("out.aof --config redis.conf", COMMAND_LIMIT, 3),
            ("out/ --config redis.conf", COMMAND_LIMIT, 3),
        ] {
            let run = folder.run(&format!("rewrite {input} --target redis-8.2 --force --json -o {output}")).exits(0);
            assert_eq!(dropped(&run.json(), "late-field-ttls"), Some(lowered), "{input} to {output}");
            let expected = json!({"a": COMMAND_LIMIT, "b": limit.min(COMMAND_LIMIT + 1), "c": limit, "d": limit});
            assert_eq!(field_expiries(&folder, output), expected, "{input} to {output}");
        }
        folder.run(&format!("dump {input} --format resp --target redis-8.2")).exits(0).says("3 hash fields");
    }
}

#[test]
fn a_late_field_ttl_is_exact_wherever_it_can_be() {
    let (folder, expected) = with_late_ttls();
    assert_eq!(field_expiries(&folder, "x.aof"), expected);
    for input in ["x.rdb", "x.aof", "x.json"] {
        folder.run(&format!("diff x.rdb {input}")).exits(0);
        for target in ["", "--target valkey-9.0"] {
            folder.run(&format!("rewrite {input} -o out.rdb --force {target}")).exits(0);
            assert_eq!(field_expiries(&folder, "out.rdb"), expected, "{input} {target}");
        }
    }
}

#[test]
fn a_tail_is_not_written_for_a_server_that_would_pass_over_one_of_its_commands() {
    for (command, refusing, oldest) in [
        ("HPEXPIREAT h 70368744177664 FIELDS 1 a", "redis-8.10", "valkey-9.0"),
        ("SET a 1 PXAT 4000000000000", "redis-6.0", "redis-6.2"),
        ("XGROUP SETID s g 1-1 ENTRIESREAD 1", "redis-6.2", "redis-7.0"),
    ] {
        let folder = Folder::with("x.aof", &aof(&format!("TOPK.ADD top x; {command}")));
        let run = folder.run(&format!("rewrite x.aof -o out.aof --json --target {refusing}")).exits(1);
        assert_eq!(run.findings(), ["error newer-command"]);
        assert_eq!(folder.run("rewrite x.aof -o out.aof --json").exits(0).json()["target"], oldest);
    }
}

const JOB: &str = "0123456789012345678901234567890123456789";

/// `foo` is in slot 12182, which is being imported, and `bar` in slot 5061.
fn importing(header: &str, import: Vec<u8>) -> Vec<u8> {
    rdb(header, &[import, vec![0xfe, 0], string_key("bar", "1"), string_key("foo", "partial")])
}

fn valkey_importing() -> Vec<u8> {
    importing("VALKEY080", [vec![243], string(JOB), length(1), length(12000), length(13000)].concat())
}

fn redis_importing() -> Vec<u8> {
    importing(
        "REDIS0013",
        aux("cluster-asm-task", &format!("{JOB}:{JOB}:{JOB}:import:accumulate-buffer:1-2 12000-13000")),
    )
}

fn valkey_log() -> Vec<u8> {
    aof(&format!(
        "SET bar 1; CLUSTER SYNCSLOTS ESTABLISH SOURCE {JOB} NAME {JOB} SLOTSRANGE 1 2 12000 13000; SET foo partial"
    ))
}

#[test]
fn the_keys_of_an_unfinished_slot_import_are_not_live() {
    for (name, bytes) in [("x.rdb", valkey_importing()), ("x.rdb", redis_importing()), ("x.aof", valkey_log())] {
        let folder = Folder::with(name, &bytes);
        folder.write("owner.rdb", &rdb("REDIS0011", &[string_key("foo", "whole")]));
        folder.write("x.json", &folder.run(&format!("dump {name}")).exits(0).says("partial").stdout);
        for input in [name, "x.json"] {
            let report = folder.run(&format!("rewrite {input} owner.rdb -o out.rdb --force --json")).exits(0).json();
            assert_eq!((dropped(&report, "importing-keys"), &report["keys"]), (Some(1), &json!(2)));
            assert_eq!(folder.run("dump out.rdb --key foo").json()["value"], "whole");
        }
        assert_eq!(folder.run(&format!("dump --state {name}")).exits(0).keys(), ["bar"]);
        assert_eq!(folder.run(&format!("stats --json {name}")).exits(0).json()["keys"], 1);
        folder.run(&format!("stats {name}")).says("leave out 1 key");
        folder.run(&format!("rewrite {name} -o alone.rdb")).exits(0);
        folder.run(&format!("diff {name} alone.rdb")).exits(0);
    }
}

#[test]
fn the_keys_of_a_slot_import_that_may_have_ended_are_not_dropped() {
    let finish = format!("CLUSTER SYNCSLOTS FINISH STATE SUCCESS NAME {JOB}");
    for start in [valkey_importing(), valkey_log()] {
        let folder = Folder::with("x.aof", &[start.clone(), aof(&finish)].concat());
        assert_eq!(folder.run("rewrite x.aof -o out.rdb --json").exits(0).json()["keys"], 2);
        folder.write("x.aof", &[start, aof(&format!("TOPK.ADD foo2 x; {finish}"))].concat());
        folder.run("rewrite x.aof -o out.aof").exits(1).says("slot import");
    }
    // Redis does not log the end.
    let folder = Folder::with("x.aof", &[redis_importing(), aof("SET bar 2")].concat());
    folder.run("rewrite x.aof -o out.rdb").exits(0).says("2 keys").says("1-2,12000-13000");
}

#[test]
fn dbs_that_the_server_will_not_have_are_named() {
    let folder = Folder::with("x.aof", &aof("SET a 1; SELECT 1; SET b 1; SELECT 20; MSET c 1 d 1"));
    folder.write("cluster.conf", b"cluster-enabled yes\ncluster-databases 2");
    let warnings = |args: &str| {
        folder.run(&format!("rewrite x.aof --force --json -o {args}")).exits(0).json()["warnings"].to_string()
    };
    for (args, keys, remedy) in [
        ("out.rdb --slots 0-16383", "3 keys in db 1, db 20", "--db 0"),
        ("out.rdb --config cluster.conf --target redis-8.2", "3 keys in db 1, db 20", "--db 0"),
        ("out.rdb --config cluster.conf --target valkey-9.1", "2 keys in db 20", "--db 0 --db 1"),
    ] {
        let warned = warnings(args);
        assert!(warned.contains(keys) && warned.contains(&format!("add {remedy}.")), "{args}: {warned}");
        assert_eq!(warnings(&format!("{args} {remedy}")), "null");
    }
    assert!(warnings("out.resp").contains("`databases 21`"));
    assert_eq!(warnings("out.rdb"), "null");
    folder.write("few.conf", b"databases 16");
    folder.write("many.conf", b"databases 21");
    for server in ["--config few.conf", "--target redis-7.4"] {
        assert!(warnings(&format!("out.rdb {server}")).contains("does not start on it unless it has `databases 21`"));
    }
    assert_eq!(warnings("out.rdb --config many.conf"), "null");
    folder.write("x.aof", &aof("EVAL return 0; SELECT 20; SET a 1"));
    assert!(warnings("out.aof").contains("commands for db 20"));
    assert_eq!(warnings("out.aof --config many.conf"), "null");
    assert!(warnings("out.aof --config cluster.conf").contains("A cluster node that lacks that db"));
}
