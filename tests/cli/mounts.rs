//! A failing disk and a machine that is short of memory, made in a mount namespace that ends with the test.

use crate::support::*;

/// Runs a shell script in which `rdbtool` is the binary.
fn in_namespace(folder: &Folder, script: &str) -> Run {
    let script = format!("set -e; rdbtool() {{ {} \"$@\"; }}; {script}", env!("CARGO_BIN_EXE_rdbtool"));
    folder.run_program(assert_cmd::Command::new("unshare").args(["--mount", "bash", "-c", &script]))
}

/// The file system's image is cut short after it is mounted, so that reading the file's later blocks fails.
#[test]
#[ignore = "needs root and a loop device: see docs/testing.md"]
fn a_read_error_gives_a_message() {
    let records: Vec<_> = (0..40_000).map(|n| string_key(format!("key:{n}"), [b'v'; 200])).collect();
    let folder = Folder::with("content/x.rdb", &rdb("REDIS0009", &records));
    let failing_disk = "mkdir -p disk; mke2fs -qF -t ext2 -d content image 16M >&2; mount -o loop,ro image disk; \
        stat disk/x.rdb >/dev/null; truncate -s 4M image";
    in_namespace(&folder, &format!("{failing_disk}; cat disk/x.rdb >/dev/null")).exits(1).says("Input/output error");
    for args in ["check", "dump -o out.json", "rewrite -o out.rdb", "repair --salvage -o out.rdb", "stats"] {
        in_namespace(&folder, &format!("{failing_disk}; rdbtool {args} disk/x.rdb")).exits(2).says("the disk failed");
        assert_eq!(folder.names("."), ["content", "disk", "image"]);
    }
}

/// One template's long name is printed for each of many tiny hashes.
#[test]
#[ignore = "needs root: see docs/testing.md"]
fn a_dump_that_outgrows_the_free_memory_is_refused() {
    let template = [&b"\xf2\x00"[..], &counted([string(vec![b'n'; 1 << 20])])].concat();
    let hashes = (0..600).map(|n| key(32, n.to_string(), b"\x00\x01v"));
    let folder = Folder::with("x.rdb", &rdb("REDIS0015", &[template].into_iter().chain(hashes).collect::<Vec<_>>()));
    folder.run("check x.rdb").exits(0);
    folder.write("meminfo", b"MemAvailable: 300000 kB\n");
    in_namespace(&folder, "mount --bind meminfo /proc/meminfo; rdbtool dump x.rdb -o out.json")
        .exits(1)
        .says("more memory");
    assert_eq!(folder.names("."), ["meminfo", "x.rdb"]);
}

/// No limit is set, so only the look at the machine stops these logs. They are small enough to fit if it does not.
#[test]
#[ignore = "needs root: see docs/testing.md"]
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
        let with_free = |kilobytes: u32| {
            folder.write("meminfo", format!("MemAvailable: {kilobytes} kB\n").as_bytes());
            in_namespace(&folder, "mount --bind meminfo /proc/meminfo; rdbtool rewrite x.aof -o out.rdb")
        };
        with_free(20_000).exits(1).says("more memory than is free");
        assert_eq!(folder.names("."), ["meminfo", "x.aof"]);
        with_free(2_000_000).exits(0);
    }
}
