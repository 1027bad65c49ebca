//! Repairing a multi-part AOF, and standing in for the stock tools.

use std::fs;

use crate::support::*;

const MANIFEST: &str = "aof/log.aof.manifest";
const LISTING: &str = "file log.aof.2.base.rdb seq 2 type b\nfile log.aof.2.incr.aof seq 2 type i\nfile log.aof.3.incr.aof seq 3 type i\n";

fn stamped(time: u32, script: &str) -> Vec<u8> {
    [format!("#TS:{time}\r\n").into_bytes(), aof(script)].concat()
}

fn three_parts() -> Folder {
    let folder = Folder::with(MANIFEST, LISTING.as_bytes());
    folder.write("aof/log.aof.2.base.rdb", &rdb("REDIS0010", &[aux("ctime", "50"), string_key("base", "1")]));
    folder.write("aof/log.aof.2.incr.aof", &[stamped(100, "SET a 1"), stamped(200, "SET b 2; SET c 3")].concat());
    folder.write("aof/log.aof.3.incr.aof", &stamped(300, "SET d 4"));
    folder
}

/// Repairs, expects these keys, and makes sure that an undo brings every file back.
#[track_caller]
fn assert_repairs(folder: &Folder, flags: &str, expected: &str) {
    let contents =
        || folder.names("aof").into_iter().map(|name| (folder.read(&format!("aof/{name}")), name)).collect::<Vec<_>>();
    let before = contents();
    folder.run(&format!("repair aof {flags}")).exits(0).says("repaired");
    folder.run("check aof").exits(0);
    let mut keys = folder.run("dump --state aof").keys();
    keys.sort();
    assert_eq!(keys.join(" "), expected);
    folder.run("repair aof --undo").exits(0);
    assert_eq!(contents(), before);
}

#[test]
fn a_manifest_that_is_torn_anywhere_or_missing_is_rebuilt() {
    let folder = three_parts();
    // Left over from before the last rewrite, and already in the base.
    folder.write("aof/log.aof.1.incr.aof", &aof("SET old 1"));
    for cut in (0..LISTING.len()).filter(|cut| cut % 6 == 0 || LISTING[..*cut].ends_with('\n')) {
        folder.write(MANIFEST, &LISTING.as_bytes()[..cut]);
        assert_repairs(&folder, "", "a b base c d");
    }
    fs::remove_file(folder.path(MANIFEST)).unwrap();
    assert_repairs(&folder, "", "a b base c d");
    folder.run(&format!("repair {MANIFEST}")).exits(0).says("leaves out log.aof.1.incr.aof");
    assert_eq!(folder.read(MANIFEST), LISTING.as_bytes());
}

#[test]
fn a_garbled_line_of_the_manifest_neither_loses_a_part_nor_lists_one_twice() {
    let folder = three_parts();
    folder.write("aof/log.aof.4.incr.aof", &aof("SET e 5"));
    let listing = format!("{LISTING}file log.aof.4.incr.aof seq 4 type i\n");
    for (from, to) in [
        ("seq 2 type i", "s?q 2 type i"),
        ("seq 3 type i", "s?q 3 type i"),
        ("seq 2 type b", "s?q 2 type b"),
        ("type b\nfile", "\0\0\0\0\0\0\0\0\0\0\0"),
        ("seq 2 type i", "seq 9 type i"),
        ("seq 3 type i", "seq 1 type i"),
        ("seq 3 type i", "seq 3 type b"),
        ("aof.3.incr", "aof.2.incr"),
        ("aof.2.incr", "aof.3.incr"),
        ("aof.3.incr", "aof.3.inCr"),
        ("aof.2.base", "aof.7.base"),
    ] {
        folder.write(MANIFEST, listing.replacen(from, to, 1).as_bytes());
        folder.run("check aof").exits(1);
        folder.run("repair aof").exits(0);
        assert_eq!(String::from_utf8(folder.read(MANIFEST)).unwrap(), listing, "{to}");
    }
}

#[test]
fn a_leftover_does_not_take_the_place_of_a_lost_part() {
    let folder = three_parts();
    folder.write("aof/log.aof.1.incr.aof", &aof("SET old 1"));
    ["2", "3"].iter().for_each(|n| fs::remove_file(folder.path(&format!("aof/log.aof.{n}.incr.aof"))).unwrap());
    assert_repairs(&folder, "--salvage", "base");

    folder.write(MANIFEST, b"file log.aof.2.base.rdb seq 2 type b\nfile log.aof.1.incr.aof seq 1 type h\nfi");
    assert_repairs(&folder, "", "base");
}

#[test]
fn going_on_without_a_listed_file_must_be_asked_for() {
    let folder = three_parts();
    fs::remove_file(folder.path("aof/log.aof.2.incr.aof")).unwrap();
    folder.run("repair aof").exits(1).says("log.aof.2.incr.aof").says("--salvage");
    assert_repairs(&folder, "--salvage", "base d");
    assert_repairs(&folder, "--truncate", "base");
}

#[test]
fn damage_in_a_middle_part() {
    let (folder, name) = (three_parts(), "aof/log.aof.2.incr.aof");
    folder.write(name, &replaced(&folder.read(name), aof("SET b 2"), [0; 27]));
    assert_repairs(&folder, "--salvage", "a base c d");
    assert_repairs(&folder, "--truncate", "a base");
}

#[test]
fn one_wrong_byte_in_the_base_needs_no_flag() {
    let (folder, name) = (three_parts(), "aof/log.aof.2.base.rdb");
    folder.write(name, &replaced(&folder.read(name), "base", "bass"));
    assert_repairs(&folder, "", "a b base c d");
}

#[test]
fn until_cuts_back_across_parts() {
    let folder = three_parts();
    assert_repairs(&folder, "--until 199", "a base");
    assert_repairs(&folder, "--until 200", "a b base c");
    folder.run("repair aof --until 300").exits(0).says("nothing to repair");
    folder.run("repair aof --until 49").exits(1).says("begins later");
}

#[test]
fn stands_in_for_the_stock_tools() {
    let folder = three_parts();
    let run = |name: &str, args: &str, answer: &str| {
        let link = folder.path(name);
        let _ = std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_rdbtool"), &link);
        folder.run_program(assert_cmd::Command::new(link).args(args.split_whitespace()).write_stdin(answer))
    };
    let (good, torn) = (aof("SET a 1"), [&aof("SET a 1")[..], b"*2\r\n$"].concat());
    folder.write("x.aof", &torn);
    run("redis-check-aof", "x.aof", "").exits(1).says("not valid");
    run("redis-check-aof", "--fix x.aof", "n\n").exits(1).says("[y/N]");
    assert_eq!(folder.read("x.aof"), torn);
    run("valkey-check-aof", "--fix x.aof", "y\n").exits(0).says("Successfully truncated");
    assert_eq!(folder.read("x.aof"), good);
    run("redis-check-aof", "--fix x.aof", "").exits(0).says("is valid");
    run("redis-check-aof", "--truncate-to-timestamp 5 x.aof", "").exits(0);
    run("redis-check-aof", &format!("--truncate-to-timestamp 250 {MANIFEST}"), "").exits(0);
    assert_eq!(folder.read("aof/log.aof.3.incr.aof"), b"");

    run("redis-check-rdb", "aof/log.aof.2.base.rdb", "").exits(0).says("RDB looks OK");
    for args in ["x.aof", "missing.rdb", ""] {
        run("valkey-check-rdb", args, "").exits(1);
    }
}
