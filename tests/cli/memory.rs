//! Inputs that need more memory than the machine has free.

use crate::support::*;

fn with_free(folder: &Folder, megabytes: u64, args: &str) -> Run {
    let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_rdbtool"));
    folder.run_program(command.env("RDBTOOL_FREE_MEMORY_MB", megabytes.to_string()).args(args.split(' ')))
}

/// One template's long name is printed for each of many tiny hashes.
#[test]
fn a_dump_that_outgrows_the_free_memory_is_refused() {
    let template = [&b"\xf2\x00"[..], &counted([string(vec![b'n'; 1 << 20])])].concat();
    let hashes = (0..600).map(|n| key(32, n.to_string(), b"\x00\x01v"));
    let folder = Folder::with("x.rdb", &rdb("REDIS0015", &[template].into_iter().chain(hashes).collect::<Vec<_>>()));
    folder.run("check x.rdb").exits(0);
    with_free(&folder, 300, "dump x.rdb -o out.json").exits(1).says("more memory");
    assert_eq!(folder.names("."), ["x.rdb"]);
}

/// These logs are too small to reach a limit on allocation, so only replay's own claims can stop them.
#[test]
fn a_log_that_outgrows_the_free_memory_is_refused() {
    let many = |count, script: &str| (0..count).flat_map(|n| aof(&script.replace('@', &n.to_string()))).collect();
    let long = "x".repeat(100_000);
    let logs: [Vec<u8>; 5] = [
        many(400, "SETRANGE k@ 100000 x"),
        [aof(&format!("SET big {long}")), many(400, "COPY big k@")].concat(),
        [aof(&format!("SADD big {long}")), many(400, "SUNIONSTORE k@ big")].concat(),
        [aof(&format!("RPUSH l {long}")), many(9, "SORT l BY nothing GET # GET # STORE l")].concat(),
        many(400, &format!("SET k@ {long}")),
    ];
    for log in logs {
        let folder = Folder::with("x.aof", &log);
        with_free(&folder, 20, "rewrite x.aof -o out.rdb").exits(1).says("more memory than is free");
        assert_eq!(folder.names("."), ["x.aof"]);
        with_free(&folder, 2000, "dump --state x.aof --key none").exits(0);
    }
}
