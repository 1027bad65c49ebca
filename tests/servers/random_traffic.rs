//! Files that servers write under random traffic are sound, and dump as what they hold.

use std::path::Path;

use crate::harness::{Dataset, Fact, Launch, Release, Traffic, assert_no_failures, rdbtool, scaled};

/// Ways to run a server that change how it encodes the same data.
const CONFIGURATIONS: &[&[(&str, &str)]] = &[
    &[],
    &[
        ("hash-max-ziplist-entries", "3"),
        ("zset-max-ziplist-entries", "3"),
        ("set-max-intset-entries", "3"),
        ("list-max-ziplist-size", "3"),
        ("list-compress-depth", "1"),
        ("stream-node-max-entries", "3"),
        ("maxmemory-policy", "allkeys-lfu"),
    ],
    &[
        ("hash-max-ziplist-value", "20000"),
        ("zset-max-ziplist-entries", "2000"),
        ("rdbcompression", "no"),
        ("maxmemory-policy", "allkeys-lru"),
    ],
];

on_each_server!(an_rdb_is_sound_and_dumps_as_what_the_server_holds);
fn an_rdb_is_sound_and_dumps_as_what_the_server_holds(release: Release) {
    let mut failures = Vec::new();
    for (seed, settings) in (0..scaled(3) as u64).zip(CONFIGURATIONS.iter().cycle()) {
        let server = Launch::new(release).set_all(settings).start();
        let mut traffic = Traffic::new(&server, seed);
        for round in 0..3 {
            traffic.run(1500);
            let result = judge_rdb(release, &server.save());
            failures.extend(result.err().map(|failure| format!("seed {seed}, round {round}: {failure}")));
        }
    }
    assert_no_failures(&failures);
}

/// The judge is a fresh server on the same file, since the one that wrote it goes on expiring things.
fn judge_rdb(release: Release, rdb: &Path) -> Result<(), String> {
    let held = Dataset::from_server(&Launch::new(release).with_copy_of(rdb).start());
    rdbtool::succeed(&["check"], rdb)?;
    rdbtool::succeed(&["check", "--target", release.name()], rdb)?;
    Dataset::from_dump(&rdbtool::dump(rdb)).compare(&held.without(Fact::is_opaque_in_a_dump))
}

on_each_server!(an_aof_is_sound_before_and_after_a_rewrite);
fn an_aof_is_sound_before_and_after_a_rewrite(release: Release) {
    let mut failures = Vec::new();
    for (seed, preamble) in (100..).zip(["yes", "no"].into_iter().cycle()).take(2 * scaled(1)) {
        let mut launch = Launch::new(release).set("appendonly", "yes").set("aof-use-rdb-preamble", preamble);
        if release != Release::Redis6_2 {
            launch = launch.set("aof-timestamp-enabled", "yes");
        }
        let server = launch.start();
        let mut traffic = Traffic::new(&server, seed);
        if preamble == "no" {
            // A server cannot rewrite a vector set as commands.
            traffic = traffic.without("VADD");
        }
        for stage in ["before", "after"] {
            if stage == "after" {
                server.rewrite_aof();
            }
            traffic.run(3000);
            // Sound means that the server loads it, so that is not taken for granted.
            Launch::new(release).with_copy_of(&server.aof()).start();
            let reports = [None, Some(release)].map(|target| rdbtool::check(&server.aof(), target));
            let refused = reports.iter().filter(|report| !report.is_sound());
            failures.extend(refused.map(|report| format!("seed {seed}, {stage} the rewrite: {report}")));
        }
    }
    assert_no_failures(&failures);
}
