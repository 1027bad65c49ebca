//! Plain `repair`: what it cuts, and what it refuses to.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt};

use crate::support::*;

#[track_caller]
fn assert_repairs(name: &str, damaged: &[u8], expected: &[u8]) {
    let folder = Folder::with(name, damaged);
    folder.run(&format!("repair {name}")).exits(0);
    assert_eq!(folder.read(name).escape_ascii().to_string(), expected.escape_ascii().to_string());
    if damaged != expected {
        folder.run(&format!("repair {name} --undo")).exits(0);
        assert_eq!(folder.read(name), damaged);
    }
    assert_eq!(folder.names("."), [name]);
}

#[track_caller]
fn assert_refuses(name: &str, damaged: &[u8]) {
    let folder = Folder::with(name, damaged);
    folder.run(&format!("repair {name}")).exits(1).says("nothing was changed");
    assert_eq!((folder.read(name), folder.names(".")), (damaged.to_vec(), vec![name.to_owned()]));
}

#[test]
fn cuts_every_kind_of_tail() {
    let good = aof("SET a 1; MULTI; INCR a; EXEC");
    let open = aof("MULTI; SET b 2");
    let torn = b"*3\r\n$3\r\nSET\r\n$1\r\nb\r\n$20\r\nabc";
    for tail in [&b""[..], torn, &[0; 700], b"\x93garbage\n\xff*7", &open, &[&open[..], torn, &[0; 99]].concat()] {
        assert_repairs("x.aof", &[&good, tail].concat(), &good);
    }
    let preamble = [rdb("REDIS0009", &[string_key("k", "v")]), good].concat();
    assert_repairs("x.aof", &[&preamble[..], torn].concat(), &preamble);
}

#[test]
fn commands_inside_a_torn_value_are_not_taken_for_intact_ones() {
    let (good, inner) = (aof("SET a 1"), aof("SET evil 1; DEL a"));
    for value in [inner.repeat(3), [b"x\r\n", &inner[..], b"more"].concat(), [b"log: ", &inner.repeat(2)[..]].concat()]
    {
        let last = command(&[&b"SET"[..], b"k", &value, b"KEEPTTL"]);
        for cut in 1..last.len() {
            assert_repairs("x.aof", &[&good, &last[..cut]].concat(), &good);
        }
    }
}

#[test]
fn never_cuts_off_an_intact_command() {
    let bytes = aof("SET a 1; SET b 0123456789; MULTI; INCR c; EXEC; SET d 4");
    for (from, to) in [
        ("$10", "$90"),
        ("$10", "$99999"),
        ("$10", "$11"),
        ("$1\r\nb", "$100000\r\nb"),
        ("*3\r\n$3\r\nSET\r\n$1\r\nb", "*9\r\n$3\r\nSET\r\n$1\r\nb"),
        ("INCR", "IN\0R"),
        ("EXEC", "EXEX"),
        ("0123456789\r\n*1", "\0\0\0\0\0\0\0\0\0\0\0\0\0\0"),
    ] {
        assert_refuses("x.aof", &replaced(&bytes, from, to));
    }
    // The wrong length lands on a later line end, so the command frames and swallows the last one.
    assert_refuses("x.aof", &replaced(&aof("SET b 0123456789; SET d 4"), "$10", "$30"));
    assert_refuses("x.aof", &[&b"*3\r\n$3\r\nSET\r\n$1\r\na\r\n$500\r\nabc"[..], &aof("SELECT 0; SET b 2")].concat());
}

#[test]
fn an_rdb_cut_anywhere_keeps_every_whole_key() {
    let head =
        [aux("redis-ver", "7.0.15"), aux("redis-bits", "64"), aux("ctime", "1"), vec![0xfe, 0], vec![0xfb, 3, 1]];
    let expiring = [&b"\xfc\0\0\0\0\0\x01\0\0"[..], &string_key("second", "two")].concat();
    let records =
        [&head[..], &[b"\x00\x05first\xc0\x00".to_vec(), expiring, key(16, "third", &listpack(&["f", "v"]))]].concat();
    let whole = rdb("REDIS0010", &records);
    for cut in 9..whole.len() {
        let kept = (0..=records.len()).rfind(|&n| 9 + records[..n].concat().len() <= cut).unwrap();
        assert_repairs("x.rdb", &whole[..cut], &rdb("REDIS0010", &records[..kept]));
    }
    let folder = Folder::with("x.rdb", &whole[..whole.len() - 12]);
    folder.run("repair x.rdb").exits(0).says("announced 3 keys; 2 keys are whole").says("third");
}

#[test]
fn the_records_before_the_first_key_do_not_follow_the_damage() {
    let whole = read_sample("redis-7.0/dump.rdb");
    for cut in [100, 200] {
        let folder = Folder::with("x.rdb", &whole[..cut]);
        folder.run("repair x.rdb").exits(0).says("0 keys are whole").says("If you have a backup");
        assert_eq!(folder.run("check --json x.rdb").exits(0).json()["files"][0]["keys"], 0);
    }
    let keys = (0..9).map(|n| string_key(format!("key:{n}"), "value"));
    let bytes = rdb("REDIS0009", &Vec::from_iter([aux("redis-ver", "5.0.14")].into_iter().chain(keys)));
    assert_refuses("x.rdb", &replaced(&bytes, "\x065.0.14", b"\x7f\xff5.0.14"));
}

#[test]
fn a_value_that_zeros_ran_into_is_not_kept() {
    let records = [string_key("a", "whole"), string_key("b", "half of this is gone")];
    let damaged = [&rdb("REDIS0009", &records)[..30], &[0; 4096]].concat();
    assert_repairs("x.rdb", &damaged, &rdb("REDIS0009", &records[..1]));
}

#[test]
fn never_cuts_off_an_intact_key() {
    let records: Vec<_> = (0..9).map(|n| string_key(format!("key:{n}"), format!("value {n}"))).collect();
    let bytes = rdb("REDIS0009", &records);
    let too_long = replaced(&bytes, "\x07value 2", b"\x7f\xffvalue 2");
    assert_refuses("x.rdb", &too_long);
    assert_refuses("x.rdb", &too_long[..too_long.len() - 15]);
    assert_refuses("x.rdb", &replaced(&bytes, "\x07value 7", b"\x7f\xffvalue 7"));
}

#[test]
fn only_the_last_part_of_a_folder_has_a_tail() {
    let folder = Folder::with_sample_parts("redis-7.0");
    let (incr, manifest) = ("aof/appendonly.aof.1.incr.aof", "aof/appendonly.aof.manifest");
    let whole = folder.read(incr);
    folder.write(incr, &[&whole[..], b"*2\r\n$3"].concat());
    folder.run("repair aof -o copy").exits(0);
    assert_eq!(
        (folder.read("copy/appendonly.aof.1.incr.aof"), folder.names("copy")),
        (whole.clone(), folder.names("aof"))
    );
    folder.run(&format!("repair {manifest}")).exits(0);
    assert_eq!(folder.read(incr), whole);
    folder.run("repair aof --undo").exits(0);

    folder.write("aof/appendonly.aof.2.incr.aof", &aof("SET later 1"));
    folder.write(manifest, &[&folder.read(manifest)[..], b"file appendonly.aof.2.incr.aof seq 2 type i\n"].concat());
    folder.run("repair aof").exits(1).says("Intact records follow");
}

#[test]
fn a_cut_keeps_the_file_itself_with_its_mode() {
    let damaged = read_sample("damaged/zero-tail.aof");
    let folder = Folder::with("x.aof", &damaged);
    fs::set_permissions(folder.path("x.aof"), fs::Permissions::from_mode(0o640)).unwrap();
    let identity =
        |name: &str| fs::metadata(folder.path(name)).map(|file| (file.ino(), file.uid(), file.mode())).unwrap();
    let before = identity("x.aof");

    folder.run("repair x.aof --dry-run").exits(0).says("dry run");
    folder.run("repair x.aof -o out.aof").exits(0);
    folder.run("repair x.aof -o out.aof").exits(2).says("--force");
    assert_eq!((folder.read("x.aof"), folder.read("out.aof")), (damaged, read_sample("plain.aof")));
    assert_eq!(folder.names("."), ["out.aof", "x.aof"]);

    folder.run("repair x.aof").exits(0);
    assert_eq!(identity("x.aof"), before);
    assert_eq!((identity("x.aof.1.rdbtool-undo").2, identity("out.aof").2), (before.2, before.2));
}

#[test]
fn a_dash_is_standard_output() {
    let folder = Folder::with("x.aof", &[&aof("SET a 1")[..], b"*2"].concat());
    folder.write("aof/x.1.incr.aof", &aof("SET a 1"));
    assert_eq!(folder.run("repair x.aof -o -").exits(0).says("repaired").stdout, aof("SET a 1"));
    assert_eq!(folder.pipe("repair - -o -", &folder.read("x.aof")).exits(0).stdout, aof("SET a 1"));
    folder.run("repair aof -o -").exits(2).says("name an output");
    folder.run("repair x.aof -o - --json").exits(2);
    assert_eq!(folder.names("."), ["aof", "x.aof"]);
}
