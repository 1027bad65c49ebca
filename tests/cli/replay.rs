//! A replay passes over no command, and follows the server that wrote the log. `tests/servers/odd_logs.rs` holds
//! nested transactions and claims against real servers.

use serde_json::{Value, json};

use crate::support::*;

fn with_log(script: &str) -> Folder {
    Folder::with("x.aof", &aof(script))
}

#[track_caller]
fn keys(folder: &Folder, args: &str) -> Vec<String> {
    let mut keys = folder.run(&format!("dump --state {args}")).exits(0).keys();
    keys.sort();
    keys
}

/// The commands of a file, as a script.
fn script_of(folder: &Folder, name: &str) -> String {
    let words = |record: &Value| {
        Some(record["args"].as_array()?.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" "))
    };
    folder.run(&format!("dump {name}")).exits(0).records().iter().filter_map(words).collect::<Vec<_>>().join("; ")
}

#[test]
fn an_unknown_command_is_kept_in_every_spelling() {
    let unknown = "graph.query g1 x; SET b 2; GRAPH.QUERY g2 x";
    let folder = with_log(&format!("SET z 1; {unknown}"));
    folder.run("rewrite x.aof -o out.aof").exits(0);
    assert_eq!(script_of(&folder, "out.aof"), format!("SELECT 0; {unknown}"));
    assert_eq!(folder.run("check --json x.aof").json()["findings"][0]["offset"], aof("SET z 1").len());
}

#[test]
fn the_first_of_very_many_unknown_commands_is_kept() {
    let unknown: Vec<_> = (100..300).rev().map(|n| format!("module.{n} k")).collect();
    let folder = with_log(&unknown.join("; "));
    folder.run("rewrite x.aof -o out.aof").exits(0);
    assert_eq!(script_of(&folder, "out.aof"), format!("SELECT 0; {}", unknown.join("; ")));
}

#[test]
fn a_command_with_an_effect_that_is_not_followed_is_declined() {
    for (script, name) in [
        ("SELECT 1; RESET; SET a 1", "RESET"),
        ("WATCH a; SET a 1; MULTI; SET b 1; EXEC", "WATCH"),
        ("SET a 1; CLUSTER NEWSUBCOMMAND", "CLUSTER"),
        ("SET a 1; FUNCTION LOAD #!js", "FUNCTION"),
        ("SET a 1; SET a 2 IFEQ 1 XX", "SET"),
    ] {
        with_log(script).run("rewrite x.aof -o out.rdb").exits(1).says(&format!("{name} cannot be evaluated"));
    }
    // The server that logged it allowed strings of this length.
    with_log("SETRANGE a 536870912 x").run("rewrite x.aof -o out.rdb --target redis-6.2").exits(1).says("--config");
}

#[test]
fn renamed_commands_are_followed_whatever_they_are_called() {
    let folder = with_log("use 1; MULTI; SET a 1; commit; MULTI; SET b 1; commit; DEL c 1");
    let renames =
        "rename-command SELECT use\nrename-command EXEC commit\nrename-command DEL ''\nrename-command SETNX DEL";
    folder.write("redis.conf", renames.as_bytes());
    assert_eq!(keys(&folder, "x.aof --config redis.conf --db 1"), ["a", "b", "c"]);
}

#[test]
fn a_transaction_whose_exec_has_another_name_is_not_cut_off() {
    for script in ["MULTI; SET a 1; commit; SET b 1", "MULTI; SET a 1; EXEX; MULTI; SET b 1; EXEC"] {
        let folder = with_log(script);
        folder.run("check x.aof").exits(1);
        folder.run("repair x.aof").exits(1);
        assert_eq!(folder.read("x.aof"), aof(script));
    }
}

const NESTED: &str = "MULTI; SET a 1; MULTI; SET b 1; EXEC; SET c 1; EXEC; SET z 1";

#[test]
fn a_nested_multi_is_not_damage() {
    for script in [NESTED, "MULTI; SET a 1; MULTI; SET b 1; EXEC; SET c 1; MULTI; SET z 1; EXEC"] {
        let folder = with_log(script);
        assert_eq!(folder.run("check --json x.aof").exits(0).findings(), ["note nested-multi"]);
        for mode in ["", "--truncate", "--salvage"] {
            folder.run(&format!("repair x.aof {mode}")).exits(0);
            assert_eq!(folder.read("x.aof"), aof(script));
        }
        assert_eq!(keys(&folder, "x.aof"), ["a", "b", "c", "z"]);
    }
}

#[test]
fn the_first_exec_ends_a_nested_transaction() {
    let folder = with_log(NESTED);
    let until = |script| keys(&folder, &format!("x.aof --until-offset {}", aof(script).len()));
    assert_eq!(until("MULTI; SET a 1; MULTI; SET b 1"), [""; 0]);
    assert_eq!(until("MULTI; SET a 1; MULTI; SET b 1; EXEC; SET c 1"), ["a", "b", "c"]);

    let committed = aof("MULTI; SET a 1; MULTI; SET b 1; EXEC; SET c 1");
    for torn in [aof("EXEC")[..9].to_vec(), aof("MULTI; SET d 1; MULTI; SET e 1")] {
        for mode in ["", "--truncate"] {
            let folder = Folder::with("x.aof", &[&committed[..], &torn].concat());
            folder.run(&format!("repair x.aof {mode}")).exits(0);
            assert_eq!(folder.read("x.aof"), committed);
        }
    }
}

#[test]
fn a_kept_tail_has_no_nested_multi_for_a_running_server_to_refuse() {
    let folder = with_log("MULTI; SET a 1; MULTI; TOPK.ADD b x; EXEC; SET c 1; EXEC");
    folder.run("rewrite x.aof -o out.resp").exits(0);
    assert_eq!(folder.read("out.resp"), aof("SELECT 0; MULTI; SET a 1; TOPK.ADD b x; EXEC; SET c 1"));
}

/// `c` reads an entry, which is trimmed and then claimed by `claimer`.
fn claim_of_trimmed(claimer: &str) -> String {
    format!(
        "xadd s 1-1 a b; xgroup create s g 0; XCLAIM s g c 0 1-1 TIME 5 RETRYCOUNT 1 FORCE JUSTID LASTID 1-1; \
         xtrim s maxlen 0; XCLAIM s g {claimer} 0 1-1 TIME 9 RETRYCOUNT 2 FORCE JUSTID LASTID 1-1"
    )
}

#[track_caller]
fn pending(folder: &Folder, args: &str) -> Value {
    let stream = folder.run(&format!("dump --state --key s {args}")).exits(0).json();
    stream["value"]["groups"][0]["pending"].as_array().into_iter().flatten().map(|entry| entry["id"].clone()).collect()
}

#[test]
fn the_forms_in_a_log_tell_its_writer() {
    let own = claim_of_trimmed("c");
    for (script, expected) in [
        (claim_of_trimmed("d"), json!(["1-1"])),
        (format!("{own}; MULTI; SET a 1; exec"), json!(["1-1"])),
        (format!("{own}; XGROUP SETID s g 1-1 ENTRIESREAD 1"), json!([])),
        (format!("SET a 1; PEXPIREAT a 5 nx; {own}"), json!([])),
    ] {
        for target in ["", "--target redis-6.2", "--target valkey-9.1"] {
            assert_eq!(pending(&with_log(&script), &format!("x.aof {target}")), expected, "{script} {target}");
        }
    }
}

#[test]
fn the_files_of_a_folder_are_replayed_as_a_server_with_folders_loads_them() {
    let incr = "appendonly.aof.1.incr.aof";
    assert_eq!(pending(&Folder::with(incr, &aof(&claim_of_trimmed("c"))), incr), json!([]));

    let upgraded = [rdb("REDIS0009", &[aux("redis-ver", "6.2.14")]), aof(&claim_of_trimmed("c"))].concat();
    let folder = Folder::with("aof/appendonly.aof", &upgraded);
    assert_eq!(pending(&Folder::with("x.aof", &upgraded), "x.aof"), json!(["1-1"]));
    folder.write("aof/appendonly.aof.manifest", b"file appendonly.aof seq 1 type b\n");
    assert_eq!(pending(&folder, "aof"), json!([]));
}

#[test]
fn an_unknown_writer_is_asked_for_where_it_matters() {
    let folder = with_log(&claim_of_trimmed("c"));
    for job in ["rewrite x.aof -o out.rdb", "dump --state x.aof", "diff x.aof x.aof"] {
        folder.run(job).exits(1).says("XCLAIM cannot be evaluated").says("--target redis-6.2");
    }
    for (target, expected) in [("redis-6.2", json!(["1-1"])), ("valkey-9.1", json!([]))] {
        folder.run(&format!("rewrite x.aof -o {target}.rdb --target {target}")).exits(0).says("It was replayed as");
        assert_eq!(pending(&folder, &format!("{target}.rdb")), expected);
    }
    // The output does not pass for the work of its target.
    assert_eq!(folder.run("rewrite x.aof -o out.aof --json").exits(0).json()["tail"]["commands"], 1);
    folder.run("dump --state out.aof").exits(1);

    let folder = with_log("XADD s 1-1 a b; XGROUP CREATE s g 0 ENTRIESREAD 50");
    folder.run("dump --state x.aof").exits(1).says("XGROUP cannot be evaluated");
    for (target, read) in [("redis-8.0", 50), ("redis-8.2", 1)] {
        let stream = folder.run(&format!("dump --state x.aof --target {target}")).exits(0).json();
        assert_eq!(stream["value"]["groups"][0]["entries_read"], read);
    }
}

#[test]
fn an_unknown_writer_is_no_obstacle_where_all_come_to_the_same() {
    for script in [
        &format!("{}; XACK s g 1-1", claim_of_trimmed("c")),
        &format!("{}; DEL s", claim_of_trimmed("c")),
        "GEOADD g 13 38 a 13 38.7 b; GEORADIUSBYMEMBER g a 500 km STORE near",
    ] {
        let report = with_log(script).run("rewrite x.aof -o out.rdb --json").exits(0).json();
        assert_eq!(report["warnings"], Value::Null, "{script}");
    }
    // As rdbtool itself writes such a score.
    with_log("SELECT 0; ZADD z -0 m").run("dump --state x.aof").exits(0).says(r#""m":-0"#);
}

/// A listpack has no -0, so the sign shows the encoding. The scores are those that these servers gave.
#[test]
fn a_sorted_set_changes_its_encoding_when_the_server_s_does() {
    let long = "x".repeat(65);
    let many_places = "1 1 q ".repeat(130);
    for (script, member, [on_redis_7_0, on_redis_8_2, on_valkey]) in [
        (format!("ZADD z XX 1 {long}; ZADD z -0 b"), "b", ["0", "0", "-0"]),
        (format!("ZADD z XX INCR 1 {long}; ZADD z -0 b"), "b", ["0", "0", "-0"]),
        (format!("GEOADD z XX 1 1 {long}; ZADD z -0 b"), "b", ["0", "0", "-0"]),
        (format!("GEOADD z XX {}; ZADD z -0 b", many_places.trim()), "b", ["0", "-0", "-0"]),
        (format!("ZADD z -0 b 1 {long}"), "b", ["0", "0", "-0"]),
        (format!("ZADD z 1 {long} -0 b"), "b", ["-0", "-0", "-0"]),
        (format!("ZADD z -0 {long}"), &long, ["-0", "-0", "-0"]),
    ] {
        let folder = with_log(&format!("ZADD z 1 a; {script}"));
        for (target, score) in [("redis-7.0", on_redis_7_0), ("redis-8.2", on_redis_8_2), ("valkey-8.0", on_valkey)] {
            folder
                .run(&format!("dump --state x.aof --target {target}"))
                .exits(0)
                .says(&format!(r#""{member}":{score}"#));
        }
    }
}

#[test]
fn a_renamed_command_in_a_kept_tail_is_judged_for_the_target() {
    let folder = with_log("module.write k; take a");
    folder.write("redis.conf", b"rename-command GETDEL take");
    folder.run("rewrite x.aof --config redis.conf -o new.aof --target redis-6.2").exits(0);
    folder.run("rewrite x.aof --config redis.conf -o old.aof --target redis-5.0").exits(1).says("GETDEL");
}

/// The Lua check finds that it registers no function.
const DOUBTED: &str = "#!lua name=doubted\nlocal x = 1";

fn libraries(folder: &Folder, name: &str) -> Vec<Value> {
    let records = folder.run(&format!("dump --state {name}")).exits(0).records();
    records.iter().filter_map(|record| record.get("code").cloned()).collect()
}

fn stored_library(code: &str) -> Vec<u8> {
    [vec![245], string(code)].concat()
}

fn restore_of(libraries: &[u8]) -> Vec<u8> {
    command(&[b"FUNCTION".as_slice(), b"RESTORE", &[libraries, &[10], &[0; 9]].concat()])
}

#[test]
fn a_library_that_the_lua_check_doubts_is_kept_until_it_is_deleted() {
    let stored = stored_library(DOUBTED);
    let base = rdb("REDIS0010", std::slice::from_ref(&stored));
    for start in [base, command(&["FUNCTION", "LOAD", DOUBTED]), restore_of(&stored)] {
        let folder = Folder::with("x.aof", &[start.clone(), aof("SET a 1")].concat());
        assert_eq!(libraries(&folder, "x.aof"), [DOUBTED]);
        folder.write("x.jsonl", folder.run("dump --state x.aof").text().as_bytes());
        folder.run("rewrite x.jsonl -o again.rdb").exits(0);
        assert_eq!(libraries(&folder, "again.rdb"), [DOUBTED]);
        folder.write("deleted.aof", &[start, aof("FUNCTION DELETE doubted")].concat());
        assert!(libraries(&folder, "deleted.aof").is_empty());
    }
}

#[test]
fn a_stored_library_of_another_engine_is_kept() {
    let code = "#!js name=other\n";
    let base = rdb("REDIS0011", &[stored_library(code)]);
    let folder = Folder::with("x.aof", &[base.clone(), aof("SET a 1")].concat());
    assert_eq!(libraries(&folder, "x.aof"), [code]);
    folder.write("deleted.aof", &[base, aof("FUNCTION DELETE other")].concat());
    folder.run("dump --state deleted.aof").exits(1).says("FUNCTION cannot be evaluated");
}

/// A key that commands touch leaves its file, in whatever layout it has there.
#[test]
fn every_key_of_the_samples_stays_the_same_through_commands_that_change_nothing() {
    for server in ["redis-6.2", "redis-7.0", "redis-8.2", "redis-8.10", "valkey-8.1", "valkey-9.1"] {
        let base = read_sample(&format!("{server}/dump.rdb"));
        let folder = Folder::with("base.rdb", &base);
        let (mut renames, mut removals) = (Vec::new(), Vec::new());
        for record in folder.run("dump base.rdb").exits(0).records() {
            let Some(name) = record["key"].as_str() else { continue };
            let select = command(&["SELECT", &record["db"].to_string()]);
            renames.extend([select.clone(), command(&["RENAME", name, "away"]), command(&["RENAME", "away", name])]);
            // Each of these opens a value of its type, and fails on the others.
            let absent: [&[&str]; 7] = [
                &["APPEND", name, ""],
                &["LREM", name, "0", "absent"],
                &["SREM", name, "absent"],
                &["ZREM", name, "absent"],
                &["HDEL", name, "absent"],
                &["XDEL", name, "0-77"],
                &["ARDEL", name, "777"],
            ];
            let known = if server == "redis-8.10" { &absent[..] } else { &absent[..6] };
            removals.extend([select].into_iter().chain(known.iter().map(|args| command(args))));
        }
        assert!(renames.len() > 60, "{server}");
        for log in [renames, removals] {
            folder.write("x.aof", &[base.clone(), log.concat()].concat());
            folder.run("diff base.rdb x.aof").exits(0);
            for output in ["out.rdb", "out.resp"] {
                folder.run(&format!("rewrite x.aof -o {output} --target {server} --force")).exits(0);
            }
            folder.run("stats x.aof").exits(0);
            folder.run("diff base.rdb out.rdb").exits(0);
        }
    }
}
