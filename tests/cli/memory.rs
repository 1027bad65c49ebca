//! Inputs that need more memory than the machine has free.

use serde_json::json;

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

/// Each makes 400 keys of 100 KB, most of them from a log that is too small to reach a limit on allocation.
#[test]
fn a_log_that_outgrows_the_free_memory_takes_several_passes() {
    let long = "x".repeat(100_000);
    let padded = "\0".repeat(99_999) + "x";
    let logs = [
        (many(400, "SETRANGE k@ 99999 x"), json!(padded)),
        (many(400, &format!("SET k@ {long}")), json!(long)),
        // These three join all their keys.
        ([aof(&format!("SET big {long}")), many(400, "COPY big k@"), aof("DEL big")].concat(), json!(long)),
        ([aof(&format!("SADD big {long}")), many(400, "SUNIONSTORE k@ big"), aof("DEL big")].concat(), json!([long])),
        (
            many(400, "SETRANGE new 99998 x; RENAME new k@")
                .into_iter()
                .chain(many(400, "SETRANGE k@ 99998 \0x"))
                .collect(),
            json!(padded),
        ),
    ];
    for (log, value) in logs {
        let folder = Folder::with("x.aof", &log);
        with_free(&folder, 20, "rewrite x.aof -o out.rdb").exits(0).says("400 keys").says("passes to fit in memory");
        assert_eq!(folder.names("."), ["out.rdb", "x.aof"]);
        let records = folder.run("dump out.rdb --key k*7").exits(0).records();
        assert!(records.len() == 40 && records.iter().all(|record| record["value"] == value));
    }
}

#[test]
fn a_value_that_no_pass_can_hold_is_refused() {
    let doubled = [aof(&format!("RPUSH l {}", "x".repeat(100_000))), many(9, "SORT l BY nothing GET # GET # STORE l")];
    let appended = many(300, &format!("RPUSH l {}", "x".repeat(30_000)));
    let filling = [many(100, "SETRANGE k@ 99999 x"), many(30, &format!("SET k0 {}", "x".repeat(99_999)))].concat();
    let in_a_later_pass = [filling, command(&["MSET", "a", "1", "b", &"x".repeat(6 << 20)])];
    for log in [doubled.concat(), appended, in_a_later_pass.concat()] {
        let folder = Folder::with("x.aof", &log);
        with_free(&folder, 20, "rewrite x.aof -o out.rdb").exits(1).says("more memory than is free");
        let report = folder.run("rewrite x.aof -o out.rdb --json --max-memory 20MB").exits(1).json();
        assert_eq!(folder.names("."), ["x.aof"]);
        assert_eq!(report["findings"][0]["code"], "over-max-memory");
        folder.shell(report["findings"][0]["fix"].as_str().unwrap()).exits(0);
    }
}

#[test]
fn passes_stop_at_the_first_command_that_cannot_be_evaluated() {
    let (keys, first) = (many(300, "SETRANGE k@ 9999 x"), aof("EXPIRE k150 5"));
    let folder = Folder::with("x.aof", &[&keys[..], &first, &many(300, "EXPIRE k@ 5; SETRANGE k@ 99999 x")].concat());
    let report = folder.run("rewrite x.aof -o out.aof --json --max-memory 2mb").exits(0).json();
    assert_eq!((&report["keys"], &report["tail"]["offset"]), (&json!(300), &json!(keys.len())));
    assert!(report["replay_passes"].as_u64() > Some(1));
}

#[test]
fn passes_write_the_same_for_any_number_of_jobs() {
    let log = many(9000, "SETRANGE a@ 900 x; RPUSH b@ 1 2; RPOPLPUSH b@ c@; HSET d@ f @");
    let folder = Folder::with("x.aof", &log);
    let output = |jobs| {
        folder
            .run(&format!("rewrite x.aof -o out.rdb --force --max-memory 8mb -j{jobs}"))
            .exits(0)
            .says("36,000 keys")
            .says("passes");
        folder.read("out.rdb")
    };
    assert!(output(1) == output(5));
}

#[test]
fn a_memory_limit_is_a_size_as_in_a_configuration() {
    let folder = Folder::with("x.aof", &aof("SET k v"));
    for size in ["0", "1.5gb", "48mib", "mb", "99999999999gb"] {
        folder.run(&format!("rewrite x.aof -o out.rdb --max-memory {size}")).exits(2).says("--max-memory");
    }
    folder.run("rewrite x.aof -o out.rdb --max-memory 1M").exits(0).says("up to 24 MB");
}

#[test]
fn passes_without_room_for_their_temporary_file_write_nothing() {
    let folder = Folder::with("x.aof", &many(400, "SETRANGE k@ 99999 x"));
    folder.shell("TMPDIR=missing rdbtool rewrite x.aof -o out.rdb --max-memory 24mb").exits(2).says("temporary file");
    assert_eq!(folder.names("."), ["x.aof"]);
}

#[test]
fn only_the_keys_that_commands_touch_take_memory() {
    let keys = Vec::from_iter((0..4000).map(|n| string_key(format!("k{n}"), [b'x'; 10_000])));
    let with_log = |script: &str| Folder::with("x.aof", &[rdb("REDIS0009", &keys), aof(script)].concat());
    let rewrite = |script: &str| {
        let report =
            with_free(&with_log(script), 20, "rewrite x.aof -o out.rdb --compression off --json").exits(0).json();
        (report["keys"].as_u64().unwrap(), report["replay_passes"] != 1)
    };
    assert_eq!(rewrite("DEL k1; SWAPDB 0 1; SET new 1; SET newer 1"), (4001, false));
    let all = Vec::from_iter((0..4000).map(|n| format!("PERSIST k{n}"))).join(";");
    assert_eq!(rewrite(&all), (4000, true));
}

/// The machine has 8 GB of swap free, and the control group 20 MB of memory. Both are files laid over the real ones.
#[test]
#[ignore = "needs root, for a mount namespace: see docs/testing.md"]
fn swap_that_the_control_group_forbids_is_not_free() {
    let folder = Folder::with("x.aof", &aof("SETRANGE k 40000000 x"));
    folder.write("meminfo", b"MemAvailable: 8000000 kB\nSwapFree: 8000000 kB\n");
    folder.write("groups/memory.max", b"20000000\n");
    folder.write("groups/memory.stat", b"anon 0\n");
    folder.write("groups/memory.swap.current", b"0\n");
    folder.write("groups/memory.swappiness", b"60\n");
    let script = "mount --bind meminfo /proc/meminfo && mount --bind groups /sys/fs/cgroup && rdbtool stats x.aof";
    folder.write("groups/memory.swap.max", b"max\n");
    folder.shell_under(&["unshare", "--mount"], script).exits(0);
    folder.write("groups/memory.swap.max", b"0\n");
    folder.shell_under(&["unshare", "--mount"], script).exits(1).says("more memory than is free");
}
