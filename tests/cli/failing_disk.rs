//! A failing disk, made in a mount namespace that ends with the test.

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
