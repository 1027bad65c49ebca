//! After a restore, a server holds what the file does.

use std::fs;

use super::{Backup, FAR, codes, held, launch, restore, run_all, url_of};
use crate::conversions::{SMALL_ENCODINGS, comparable, unsupported, without_nameless_consumer};
use crate::harness::{Dataset, Launch, Release, Traffic, assert_no_failures, rdbtool, sample, scaled};
use crate::modules::{self, STACK, answers};

on_all_twelve!(every_other_server_gets_the_same_data);
fn every_other_server_gets_the_same_data(source: Release) {
    let (folder, mut rdbs, mut failures) = (tempfile::tempdir().unwrap(), Vec::new(), Vec::new());
    if Release::SAMPLED.contains(&source) {
        let rdb = source.sample_rdb();
        rdbs.push((Dataset::from_server(&Launch::new(source).with_copy_of(&rdb).start()), rdb));
    }
    for seed in 0..scaled(1) as u64 {
        let server = Launch::new(source).set_all(if seed % 2 == 0 { &[] } else { SMALL_ENCODINGS }).start();
        Traffic::new(&server, 700 + seed).without("FLUSHALL").run(2000);
        let rdb = folder.path().join(format!("seed-{seed}.rdb"));
        fs::copy(server.save(), &rdb).unwrap();
        rdbs.push((Dataset::from_server(server.another_on(&rdb).as_ref().unwrap_or(&server)), rdb));
    }
    // As in `conversions`, each file goes to the next few targets, and from scale 4 to all.
    let mut targets = Release::ALL.iter().cycle().skip(source as usize).step_by(5);
    for (expected, rdb) in &rdbs {
        for &target in targets.by_ref().take(scaled(3).min(Release::ALL.len())) {
            for allows_restore in [true, false] {
                let server = launch(target, allows_restore).start();
                let mut flags = String::from_iter(unsupported(target).iter().map(|what| format!("--drop {what} ")));
                flags += if allows_restore { "--verify" } else { "--verify --drop modules" };
                let output = super::command(rdb, &url_of(&server), &flags).output().unwrap();
                let what = format!("{} to {target}, RESTORE allowed: {allows_restore}", rdb.display());
                // Old servers can get a stream into a state that no command gives it.
                if !allows_restore && super::said(&output).contains("only RESTORE can make this key") {
                    assert_eq!(held(&server).len(), 0, "{what}");
                    continue;
                }
                assert!(output.status.success(), "{what}: {:.2000}", super::said(&output));
                // A running Redis 8.10 forgets old producer ids at its leisure, and a loading one at once.
                let restarted = (target == Release::Redis8_10).then(|| server.another_on(&server.save())).flatten();
                let comparable = |dataset: Dataset| {
                    let dataset = dataset.without_types(|name| name == "vectorset" && !allows_restore);
                    without_nameless_consumer(comparable(dataset, source, target, !allows_restore))
                };
                let actual = comparable(Dataset::from_server(restarted.as_ref().unwrap_or(&server)));
                failures
                    .extend(actual.compare(&comparable(expected.clone())).err().map(|why| format!("{what}: {why}")));
            }
        }
    }
    assert_no_failures(&failures);
}

on_each_server!(huge_keys_arrive_in_pieces: redis_5_0 Redis5_0, valkey_9_1 Valkey9_1);
fn huge_keys_arrive_in_pieces(release: Release) {
    let backup = Backup::with_huge_keys(release);
    // No command of more than this gets through.
    let server = Launch::new(release).set("client-query-buffer-limit", "2mb").start();
    let report = restore(&backup.path, &url_of(&server), "--verify", 0);
    assert_eq!([&report["keys"], &report["verified_keys"]], [1804, 1804]);
    held(&server).compare(&backup.data).unwrap();

    // After a replay, no value is in a file.
    let aof = backup.path.with_extension("aof");
    fs::write(&aof, rdbtool::succeed(&["dump", "--format", "resp"], &backup.path).unwrap()).unwrap();
    run_all(&server, "RPUSH {huge}list more; SET {huge}hash other; PERSIST {huge}list");
    assert_eq!(restore(&aof, &url_of(&server), "--replace --verify --key {huge}*", 0)["verified_keys"], 4);
    held(&server).compare(&backup.data).unwrap();
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn the_modules_data_arrives_with_its_indexes_and_rules() {
    let (path, stack) = (sample("redis-stack/dump.rdb"), || modules::launch(Release::Redis7_4, STACK));
    let original = stack().with_copy_of(&path).start();
    let server = stack().start();
    assert_eq!(restore(&path, &url_of(&server), "--verify", 0)["verified_keys"], 10);
    assert_no_failures(&answers::differences(&answers::state(&original), &answers::state(&server)));
    assert_eq!(server.client().run("FT.SEARCH users @name:ann").items()[0].integer(), 1);
    assert_eq!(codes(&restore(&path, &url_of(&server), "", 1)), ["key-exists"]);
    restore(&path, &url_of(&server), "--replace --verify", 0);
    assert_no_failures(&answers::differences(&answers::state(&original), &answers::state(&server)));

    // A renamed series feeds its own renamed destination, and not the live one.
    restore(&path, &url_of(&server), "--key heat* --rename-prefix heat old", 0);
    run_all(&server, "TS.ADD old 500 1");
    let samples = |key| server.client().run(&format!("TS.RANGE {key} - +")).items().len();
    assert_eq!([samples("old:mean"), samples("heat:mean")], [2, 1]);

    let denying = stack().set_words("user default on nopass ~* +@all -restore").start();
    assert_eq!(codes(&restore(&path, &url_of(&denying), "", 1)), ["needs-restore"]);
    restore(&path, &url_of(&denying), "--verify --drop module=TopK-TYPE,module=CMSk-TYPE,module=TDIS-TYPE", 0);
    let mut expected = answers::state(&original);
    expected.retain(|(_, key), _| !["top-k", "count-min", "t-digest"].contains(&&**key));
    assert_no_failures(&answers::differences(&expected, &answers::state(&denying)));

    let bare = Launch::new(Release::Redis7_4).start();
    assert_eq!(codes(&restore(&path, &url_of(&bare), "", 1)), ["needs-module"]);
    assert_eq!(restore(&path, &url_of(&bare), "--drop modules", 0)["keys"], 1);
}

on_each_server!(keys_are_moved_renamed_and_retimed: redis_8_2 Redis8_2, valkey_9_1 Valkey9_1);
fn keys_are_moved_renamed_and_retimed(release: Release) {
    let script = format!("SET a:1 x PXAT {FAR}; HSET a:2 f 1 g 2; HPEXPIREAT a:2 {FAR} FIELDS 1 f; SELECT 3; SET c y");
    let (backup, server) = (Backup::after(release, &script), Launch::new(release).start());
    restore(
        &backup.path,
        &url_of(&server),
        "--map-db 3:0 --map-db 0:5 --rename-prefix a: b: --expiry strip --verify",
        0,
    );
    held(&server).compare(&Backup::after(release, "SET c y; SELECT 5; SET b:1 x; HSET b:2 f 1 g 2").data).unwrap();
}

on_each_server!(commands_with_replace_harm_no_live_key: redis_7_0 Redis7_0);
fn commands_with_replace_harm_no_live_key(release: Release) {
    let backup = Backup::after(release, "RPUSH list a b; SET lapsing old PX 300");
    std::thread::sleep(std::time::Duration::from_millis(350));
    let (server, commands) = (Launch::new(release).start(), backup.path.with_extension("resp"));
    run_all(&server, "RPUSH list a b c; SET lapsing fresh");
    fs::write(&commands, rdbtool::succeed(&["dump", "--format", "resp", "--replace"], &backup.path).unwrap()).unwrap();
    let mut cli = std::process::Command::new(crate::harness::environment::servers_folder().join("cli"));
    let piped = cli.arg("-s").arg(server.socket()).arg("--pipe").stdin(fs::File::open(commands).unwrap());
    assert!(piped.output().unwrap().status.success());
    held(&server).compare(&Backup::after(release, "RPUSH list a b; SET lapsing fresh").data).unwrap();
}
