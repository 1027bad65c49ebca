//! A restore that is killed, interrupted, cut off or out of memory leaves only whole keys, and can be run again.

use std::os::unix::process::ExitStatusExt;
use std::process::{Command, Output, Stdio};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, mpsc};

use fastrand::Rng;

use super::proxy::Proxy;
use super::{Backup, codes, command, held, launch, restore, run_all, said, url_of};
use crate::harness::{Launch, Release, Server, scaled};

/// About what a restore of [`Backup::with_huge_keys`] sends.
const BYTES: usize = 19_500_000;

fn temporary_keys(server: &Server) -> usize {
    server.client().run("KEYS *:rdbtool-partial:*").items().len()
}

/// Returns how many of the backup's keys the server has.
#[track_caller]
fn assert_only_whole_keys(server: &Server, backup: &Backup) -> usize {
    let present = held(server).within(&backup.data);
    present.compare(&backup.data.clone().within(&present)).unwrap();
    present.len()
}

/// Sends the run `signal` once `bytes` have gone to the server.
fn signalled(server: &Server, backup: &Backup, flags: &str, bytes: usize, signal: &str) -> Output {
    let ((reached, has_reached), (resume, may_resume)) = (mpsc::channel(), mpsc::channel::<()>());
    let mut left = Some(bytes);
    let proxy = Proxy::to(server, move |piece| {
        if let Some(bytes) = left {
            left = bytes.checked_sub(piece.len());
            if left.is_none() {
                reached.send(()).unwrap();
                let _ = may_resume.recv();
            }
        }
        true
    });
    let run = command(&backup.path, &proxy.url(), flags).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    has_reached.recv_timeout(std::time::Duration::from_secs(120)).expect("the run sends that much");
    assert!(Command::new("kill").args(["-s", signal, &run.id().to_string()]).status().unwrap().success());
    drop(resume);
    let output = run.wait_with_output().unwrap();
    // What was on its way is run before the server sees the end of the connection.
    while server.client().run("CLIENT LIST").text().lines().count() > 1 {
        std::thread::yield_now();
    }
    output
}

on_each_server!(a_killed_run_leaves_no_partial_key_and_a_second_finishes: redis_6_2 Redis6_2, valkey_9_1 Valkey9_1);
fn a_killed_run_leaves_no_partial_key_and_a_second_finishes(release: Release) {
    let (backup, mut random, mut leftovers) = (Backup::with_huge_keys(release), Rng::with_seed(1), 0);
    for case in 0..scaled(4) {
        let server = launch(release, case % 2 == 0).start();
        let output = signalled(&server, &backup, "", random.usize(10_000..BYTES * 9 / 10), "KILL");
        assert_eq!(output.status.signal(), Some(9));
        assert!(assert_only_whole_keys(&server, &backup) < backup.data.len());
        leftovers += temporary_keys(&server);
        restore(&backup.path, &url_of(&server), if case % 4 < 2 { "--skip-existing" } else { "--replace" }, 0);
        held(&server).compare(&backup.data).unwrap();
    }
    assert!(leftovers > 0, "no run was killed while it built a key");
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn an_interrupted_run_says_how_far_it_got_and_clears_up() {
    let backup = Backup::with_huge_keys(Release::Redis8_2);
    for allows_restore in [true, false] {
        let server = launch(Release::Redis8_2, allows_restore).start();
        // A job in the background ignores SIGINT.
        let output = signalled(&server, &backup, "--json", BYTES / 3, "TERM");
        let report: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
        assert_eq!((output.status.signal(), report["outcome"].as_str()), (Some(15), Some("interrupted")), "{report}");
        assert_eq!(report["keys"], assert_only_whole_keys(&server, &backup));
        assert_eq!(temporary_keys(&server), 0);
        assert!(report["next"].as_str().unwrap().ends_with("--skip-existing"));
    }
}

on_each_server!(a_lost_connection_is_made_again: redis_7_0 Redis7_0, redis_8_10 Redis8_10);
fn a_lost_connection_is_made_again(release: Release) {
    let backup = Backup::with_huge_keys(release);
    for case in 0..scaled(2) {
        let (server, cuts) = (launch(release, case % 2 == 0).start(), Arc::new(AtomicUsize::new(0)));
        let (mut random, counter) = (Rng::with_seed(case as u64), cuts.clone());
        let mut left = random.usize(..30_000);
        let proxy = Proxy::to(&server, move |piece| {
            if let Some(rest) = left.checked_sub(piece.len()) {
                left = rest;
                return true;
            }
            piece.truncate(left);
            // The first cuts fall among small keys, and the next into huge ones.
            left = random.usize(..[30_000, 4_000_000, usize::MAX][(counter.fetch_add(1, Relaxed) / 5).min(2)]);
            false
        });
        let report = restore(&backup.path, &proxy.url(), if case % 4 < 2 { "--verify" } else { "--replace" }, 0);
        assert_eq!((report["keys"].as_u64(), cuts.load(Relaxed)), (Some(1804), 11));
        held(&server).compare(&backup.data).unwrap();
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn a_server_that_stays_away_ends_the_run() {
    let (backup, server) = (Backup::with_huge_keys(Release::Redis7_0), Launch::new(Release::Redis7_0).start());
    let mut passed = 0;
    let proxy = Proxy::to(&server, move |piece| {
        passed += piece.len();
        passed < BYTES / 2
    });
    let output = command(&backup.path, &proxy.url(), "--retry-for 1").output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(said(&output).contains("of 1,804 keys written") && said(&output).contains("--skip-existing"));
    assert_only_whole_keys(&server, &backup);
}

on_each_server!(a_full_server_gets_only_whole_keys: redis_7_0 Redis7_0, valkey_8_1 Valkey8_1);
fn a_full_server_gets_only_whole_keys(release: Release) {
    let backup = Backup::with_huge_keys(release);
    for (allows_restore, policy) in [(true, "noeviction"), (false, "noeviction"), (false, "allkeys-random")] {
        let server = launch(release, allows_restore).set("maxmemory", "5mb").set("maxmemory-policy", policy).start();
        let output = command(&backup.path, &url_of(&server), "").output().unwrap();
        let (statuses, cause) = if policy == "noeviction" { (1..=1, "OOM") } else { (1..=2, "server evicted") };
        assert!(
            statuses.contains(&output.status.code().unwrap()) && said(&output).contains(cause),
            "{}",
            said(&output)
        );
        run_all(&server, "CONFIG SET maxmemory 0");
        assert_only_whole_keys(&server, &backup);
        assert_eq!(temporary_keys(&server), 0);
        restore(&backup.path, &url_of(&server), "--skip-existing", 0);
        held(&server).compare(&backup.data).unwrap();
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn verify_finds_a_value_that_was_changed_on_its_way() {
    let script = "SET string QUJD; RPUSH list a QUJD; SADD set a QUJD; HSET hash f QUJD; ZADD zset 7654321.5 a; \
        XADD stream 1-1 f QUJD; SET lapsing 1 PXAT 4102447654321; SET sound 1";
    let (backup, server) = (Backup::after(Release::Redis7_0, script), launch(Release::Redis7_0, false).start());
    // Only what is written is changed, and not the questions that name a member.
    let proxy = Proxy::to(&server, |piece| {
        let changed = String::from_utf8_lossy(piece).replace("QUJD", "WFla").replace("7654321", "7654320");
        let asked = "SMISMEMBER\r\n$3\r\nset\r\n";
        *piece = match changed.split_once(asked) {
            Some((before, after)) => format!("{before}{asked}{}", after.replacen("WFla", "QUJD", 1)).into(),
            None => changed.into(),
        };
        true
    });
    let report = restore(&backup.path, &proxy.url(), "--verify", 1);
    assert_eq!((codes(&report), report["findings"].as_array().unwrap().len()), (vec!["key-differs"], 7), "{report}");
    assert_eq!([&report["outcome"], &report["verified_keys"]], [&serde_json::json!("differs"), &1.into()]);
}
