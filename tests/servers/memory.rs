//! The memory that `stats` estimates, against the growth of `used_memory` on the servers that are built with jemalloc.
//!
//! With `RDBTOOL_WORKLOADS` set to the folder of the benchmark's workloads, those take the place of the small ones.

use std::path::{Path, PathBuf};

use crate::harness::{Launch, Release, Server, rdbtool};

/// Lua that fills a server. `n` counts the keys.
const WORKLOADS: &[&str] = &[
    "for n = 1, 60000 do redis.call('SET', 'session:cart:' .. n, n % 5 == 0 and n or string.rep('x', 16 + n % 48))
        if n % 3 == 0 then redis.call('PEXPIREAT', 'session:cart:' .. n, 4102444800000) end end",
    "for n = 1, 4000 do for e = 1, n % 100 == 0 and 700 or 2 + n % 29 do
        redis.call('HSET', 'user:' .. n, 'field' .. e, 'value:' .. n * e) redis.call('RPUSH', 'queue:' .. n, 'job:' .. e)
        redis.call('SADD', 'tags:' .. n, n % 2 == 0 and e * 999 or 'tag' .. e) redis.call('ZADD', 'rank:' .. n, e / 4, 'p' .. e)
        if e % 4 == 0 then redis.call('XADD', 'events:' .. n, e .. '-0', 'kind', 'paid') end end end",
    "for e = 1, 45000 do redis.call('HSET', 'h', 'field:' .. e, string.rep('v', 8 + e % 24))
        redis.call('SADD', 's', 'member:number:' .. e) redis.call('ZADD', 'z', e, 'member:' .. e) end",
];

fn used_memory(server: &Server) -> f64 {
    let info = server.client().run("INFO memory").text();
    info.lines().find_map(|line| line.strip_prefix("used_memory:")?.trim().parse().ok()).unwrap()
}

/// Older servers cannot read the workloads as Redis 8.2 wrote them.
fn converted(release: Release, workload: &Path) -> Server {
    let folder = tempfile::tempdir().unwrap();
    let rdb = folder.path().join("dump.rdb");
    rdbtool::succeed(&["rewrite", "--target", release.name(), "-o", rdb.to_str().unwrap()], workload).unwrap();
    Launch::new(release).set("sanitize-dump-payload", "no").with_copy_of(&rdb).start()
}

on_each_server!(the_estimate_is_within_a_tenth: redis_7_0 Redis7_0, redis_8_2 Redis8_2, valkey_8_1 Valkey8_1);
fn the_estimate_is_within_a_tenth(release: Release) {
    let empty = used_memory(&Launch::new(release).start());
    let judge = |name: String, writer: Server| {
        let rdb = writer.save();
        let growth =
            used_memory(&Launch::new(release).set("sanitize-dump-payload", "no").with_copy_of(&rdb).start()) - empty;
        let report: serde_json::Value =
            serde_json::from_slice(&rdbtool::succeed(&["stats", "--json"], &rdb).unwrap()).unwrap();
        let ratio = report["memory_bytes"].as_f64().unwrap() / growth;
        println!("{release} {name}: {ratio:.3} times the growth of {growth}");
        ratio
    };
    let ratios: Vec<_> = match std::env::var_os("RDBTOOL_WORKLOADS").map(PathBuf::from) {
        Some(folder) => ["small-keys.rdb", "blobs.rdb", "mixed.rdb", "big-keys.rdb"]
            .map(|name| judge(name.into(), converted(release, &folder.join(name))))
            .into(),
        None => (WORKLOADS.iter().enumerate())
            .map(|(n, script)| {
                let server = Launch::new(release).start();
                server.client().send(&["EVAL", script, "0"]).unwrap();
                judge(format!("workload {n}"), server)
            })
            .collect(),
    };
    assert!(ratios.iter().all(|ratio| (0.9..=1.1).contains(ratio)), "{ratios:?}");
}
