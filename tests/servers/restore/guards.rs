//! What ends a restore before it writes, and what it never does to a server's data.

use std::time::Duration;

use super::{Backup, FAR, codes, command, held, launch, restore, run_all, said, url_of};
use crate::hand_built::LIBRARY;
use crate::harness::{Launch, Release, Server, sample};

/// The report of a run that must be refused, and must leave the server as it was.
#[track_caller]
fn refusal(server: &Server, input: &std::path::Path, flags: &str) -> serde_json::Value {
    let before = held(server);
    let report = restore(input, &url_of(server), flags, 1);
    assert_eq!(report["outcome"], "refused");
    assert_eq!(codes(&restore(input, &url_of(server), &format!("{flags} --dry-run"), 1)), codes(&report));
    held(server).compare(&before).unwrap();
    report
}

on_each_server!(a_key_that_exists_is_refused_replaced_or_skipped: redis_5_0 Redis5_0, redis_8_10 Redis8_10, valkey_8_1 Valkey8_1);
fn a_key_that_exists_is_refused_replaced_or_skipped(release: Release) {
    let backup = Backup::after(release, "RPUSH list a b; SET text old; SADD new 1");
    for allows_restore in [true, false] {
        let server = launch(release, allows_restore).start();
        let live = format!("RPUSH list a b c; HSET text f v; PEXPIREAT text {FAR}");
        run_all(&server, &live);
        let report = refusal(&server, &backup.path, "");
        assert_eq!((codes(&report), &report["existing_keys"]), (vec!["key-exists"], &2.into()));
        assert_eq!(report["uses_restore"], allows_restore);

        for (flag, expected) in [
            ("--skip-existing", Backup::after(release, &format!("{live}; SADD new 1")).data),
            ("--replace", backup.data.clone()),
        ] {
            let before = held(&server);
            let mut rehearsed = restore(&backup.path, &url_of(&server), &format!("{flag} --dry-run"), 0);
            held(&server).compare(&before).unwrap();
            assert_eq!(rehearsed["outcome"].take(), "would-restore");
            rehearsed["outcome"] = "restored".into();
            assert_eq!(restore(&backup.path, &url_of(&server), flag, 0), rehearsed);
            held(&server).compare(&expected).unwrap();
        }
    }
}

on_each_server!(what_has_expired_never_deletes_a_live_key: redis_8_2 Redis8_2, valkey_9_1 Valkey9_1);
fn what_has_expired_never_deletes_a_live_key(release: Release) {
    let backup =
        Backup::after(release, "SET text old PX 1500; HSET hash f old; HPEXPIRE hash 1500 FIELDS 1 f; SET kept 1");
    std::thread::sleep(Duration::from_millis(1600));
    for allows_restore in [true, false] {
        let server = launch(release, allows_restore).start();
        run_all(&server, "SET text fresh; SET hash fresh");
        for flag in ["", "--replace"] {
            let report = restore(&backup.path, &url_of(&server), flag, 0);
            assert_eq!([&report["keys"], &report["expired_keys"]], [1, 1]);
            held(&server).compare(&Backup::after(release, "SET text fresh; SET hash fresh; SET kept 1").data).unwrap();
        }
        assert_eq!(restore(&backup.path, &url_of(&server), "--replace --expiry strip", 0)["keys"], 3);
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn what_the_server_cannot_take_ends_the_run_before_it_writes() {
    let server = Launch::new(Release::Redis7_0).set("databases", "5").set("proto-max-bulk-len", "1mb").start();
    let refused = |script: &str, flags| {
        codes(&refusal(&server, &Backup::after(Release::Redis8_2, &format!("SET a 1; {script}")).path, flags)).concat()
    };
    assert_eq!(refused("SELECT 5; SET b 1", ""), "needs-databases");
    assert_eq!(refused(&format!("HSET h f 1; HPEXPIREAT h {FAR} FIELDS 1 f"), ""), "field-ttls");
    assert_eq!(refused("SETRANGE long 2000000 x", ""), "over-limit");
    assert_eq!(refused("SELECT 1; SET a 2", "--map-db 1:0"), "conflict");
    assert_eq!(codes(&refusal(&server, &sample("damaged/bad-checksum.rdb"), "")), ["checksum-mismatch"]);
    assert_eq!(codes(&refusal(&server, &sample("damaged/torn-tail.aof"), "")), ["truncated"]);

    let backup = Backup::after(Release::Redis7_0, "SELECT 4; SET a 1; SELECT 5; SET b 1");
    assert_eq!(restore(&backup.path, &url_of(&server), "--drop extra-dbs", 0)["keys"], 1);
    let output = command(&backup.path, &url_of(&server), "--key nothing").output().unwrap();
    assert!(output.status.success() && said(&output).contains("matches nothing"), "{}", said(&output));
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn a_library_is_only_replaced_when_that_is_asked_for() {
    let with_library = |code: &str| {
        let server = Launch::new(Release::Redis7_0).start();
        server.client().send(&["FUNCTION", "LOAD", code]).unwrap();
        server
    };
    let (source, server) = (with_library(LIBRARY), with_library(&LIBRARY.replace("return 1", "return 2")));
    run_all(&source, "SET a 1");
    let (backup, answer) = (Backup::of(&source), || server.client().run("FCALL f 0").integer());
    assert_eq!(codes(&refusal(&server, &backup.path, "")), ["key-exists"]);
    for (flags, expected) in [("--skip-existing", 2), ("--replace --key a", 2), ("--replace", 1)] {
        restore(&backup.path, &url_of(&server), flags, 0);
        assert_eq!(answer(), expected, "{flags}");
    }
    // The same library is in nobody's way.
    assert_eq!(restore(&backup.path, &url_of(&source), "--rename-prefix a b", 0)["libraries"], 0);
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn the_printed_command_gets_past_a_refusal() {
    let (backup, server) =
        (Backup::after(Release::Redis7_0, "SET a 1; SET b 2"), Launch::new(Release::Redis7_0).start());
    run_all(&server, "SET a 0");
    let text = said(&command(&backup.path, &url_of(&server), "").output().unwrap());
    let words = text.split_once("To go on: rdbtool ").unwrap().1.split_whitespace();
    assert!(crate::harness::rdbtool::run(&Vec::from_iter(words), &[""; 0]).status.success(), "{text}");
    held(&server).compare(&Backup::after(Release::Redis7_0, "SET a 0; SET b 2").data).unwrap();
}

on_each_server!(what_expires_during_the_run_is_skipped: redis_8_2 Redis8_2);
fn what_expires_during_the_run_is_skipped(release: Release) {
    for allows_restore in [true, false] {
        let (folder, server) = (tempfile::tempdir().unwrap(), launch(release, allows_restore).start());
        run_all(&server, "SET text fresh; SET hash fresh");
        // At this rate, the first three keys take until the others have expired.
        let soon = std::time::UNIX_EPOCH.elapsed().unwrap().as_millis() + 1900;
        let mut lines =
            String::from_iter((0..3).map(|n| format!(r#"{{"db":0,"key":"{n}","type":"string","value":""}}"#) + "\n"));
        lines += &(format!(r#"{{"db":0,"key":"text","type":"string","value":"old","expires_at":{soon}}}"#) + "\n");
        lines += &format!(
            r#"{{"db":0,"key":"hash","type":"hash","value":{{"f":"old"}},"field_expires_at":{{"f":{soon}}}}}"#
        );
        std::fs::write(folder.path().join("keys.jsonl"), lines).unwrap();
        assert_eq!(restore(&folder.path().join("keys.jsonl"), &url_of(&server), "--replace --rate 1", 0)["keys"], 3);
        assert_eq!(["text", "hash"].map(|key| server.client().run(&format!("GET {key}")).text()), ["fresh"; 2]);
    }
}
