//! What the fuzz targets have found, each cut down to its cause.

use crate::support::*;

/// Repairs, and returns the keys of the result, which must be sound.
#[track_caller]
fn keys_after_repair(name: &str, damaged: &[u8], flags: &str) -> Vec<String> {
    let folder = Folder::with(name, damaged);
    folder.run(&format!("repair {name} {flags}")).exits(0);
    folder.run(&format!("check {name}")).exits(0);
    folder.run(&format!("dump {name} --state")).exits(0).keys()
}

#[test]
fn salvage_keeps_no_encoding_that_the_writer_refuses() {
    // A listpack set is of RDB 11, and Redis 7.0 refuses it.
    let newer = key(20, "set", &string(listpack(&["a"])));
    let damaged = rdb("REDIS0010", &[aux("redis-ver", "7.0.15"), string_key("a", "1"), newer, string_key("b", "2")]);
    assert_eq!(keys_after_repair("x.rdb", &damaged, "--salvage"), ["a", "b"]);
}

#[test]
fn undo_tells_apart_rdbs_of_one_size_whose_checksums_match() {
    let holding = |header, value| rdb(header, &[string_key("a", value), string_key("b", "2")]);
    let damaged = holding("REDISxxxx", "1");
    let folder = Folder::with("x.rdb", &damaged);
    folder.run("repair x.rdb --salvage").exits(0);
    let repaired = folder.read("x.rdb");
    assert_eq!(repaired.len(), damaged.len());

    folder.write("x.rdb", &holding("REDIS0009", "7"));
    folder.run("repair x.rdb --undo").exits(1).says("has changed");
    folder.write("x.rdb", &repaired);
    folder.run("repair x.rdb --undo").exits(0);
    assert_eq!(folder.read("x.rdb"), damaged);
}

#[test]
fn salvage_keeps_the_template_of_a_hash_that_it_keeps() {
    let keys = keys_after_repair("x.rdb", include_bytes!("finds/template-in-a-gap.rdb"), "--salvage");
    assert!(keys.contains(&"hash:template-small".to_owned()), "{keys:?}");
}

#[test]
fn a_preamble_without_its_header_is_not_cut_off_as_a_tail() {
    let names: Vec<_> = (10..50).map(|n| format!("key:{n}")).collect();
    let records: Vec<_> = names.iter().map(|name| string_key(name, "a value")).collect();
    let damaged = rdb("\x01\x02\x03\x04\x05\x06\x07\x08\x09", &records);
    let folder = Folder::with("x.aof", &damaged);
    folder.run("repair x.aof").exits(1).says("--salvage");
    assert_eq!(folder.read("x.aof"), damaged);
    assert!(keys_after_repair("x.aof", &damaged, "--salvage").ends_with(&names[1..]));
}
