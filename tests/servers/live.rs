//! An AOF that a server is appending to and rewriting is not called damaged.

use crate::harness::{Launch, Release, assert_no_failures, rdbtool, scaled};

on_each_server!(a_moving_aof_is_sound: redis_6_2 Redis6_2, redis_8_10 Redis8_10);
fn a_moving_aof_is_sound(release: Release) {
    let server = Launch::new(release).set_all(&[("appendonly", "yes"), ("appendfsync", "no")]).start();
    let (aof, mut client, mut checks) = (server.aof(), server.client(), Vec::new());
    // A large write takes long enough for a check to see only its start.
    let set = format!("SET key {}", "v".repeat(300_000));
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            for _ in 0..scaled(5) {
                ["MULTI", &set, "INCR counter", "EXEC"].repeat(30).iter().for_each(|command| _ = client.run(command));
                server.rewrite_aof();
            }
        });
        while checks.is_empty() || !writer.is_finished() {
            checks.push(rdbtool::succeed(&["check"], &aof).err());
        }
    });
    println!("{} checks", checks.len());
    assert_no_failures(&checks.into_iter().flatten().collect::<Vec<_>>());
}
