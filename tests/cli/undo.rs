//! `repair --undo`, and the guards around changing a file.

use std::fs;

use xxhash_rust::xxh3::xxh3_64;

use crate::support::*;

const TORN: &[u8] = b"*1\r\n$4\r\nPING\r\n*2\r\n$3\0\0\0";

#[test]
fn an_undo_file_of_format_1_stays_readable() {
    let checksum = |bytes: &[u8]| crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, bytes);
    let numbers = |numbers: &[u64]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>();
    let mut undo = [
        &b"RDBTOOL-UNDO\x01\0\0\0\x01\0\0\0\x05\0\0\0x.aof\x01"[..],
        &numbers(&[23, xxh3_64(&TORN[..20]), 14, xxh3_64(&TORN[..14])]),
        b"\x00",
        &numbers(&[14, 0]),
        b"\x01",
        &numbers(&[6]),
        b"*2\r\n$3\x02",
        &numbers(&[3]),
    ]
    .concat();
    undo.extend(numbers(&[checksum(&undo)]));
    let folder = Folder::with("x.aof", &TORN[..14]);
    folder.write("x.aof.1.rdbtool-undo", &undo);
    folder.run("repair x.aof --undo").exits(0);
    assert_eq!(folder.read("x.aof"), TORN);
}

#[test]
fn repairs_are_undone_latest_first() {
    let folder = Folder::with("x.aof", TORN);
    folder.run("repair x.aof").exits(0);
    let second = [&folder.read("x.aof")[..], b"*9"].concat();
    folder.write("x.aof", &second);
    folder.run("repair x.aof").exits(0);
    folder.run("repair x.aof --undo").exits(0);
    assert_eq!(folder.read("x.aof"), second);
    assert_eq!(folder.names("."), ["x.aof", "x.aof.1.rdbtool-undo"]);
}

#[test]
fn refuses_if_the_file_or_the_undo_file_has_changed() {
    let folder = Folder::with("x.aof", TORN);
    folder.run("repair x.aof --undo").exits(2).says("no undo file");
    folder.run("repair x.aof").exits(0);
    let repaired = folder.read("x.aof");
    for changed in [[repaired.clone(), aof("SET new 1")].concat(), replaced(&repaired, "PING", "PONG")] {
        folder.write("x.aof", &changed);
        folder.run("repair x.aof --undo").exits(1).says("has changed");
        assert_eq!(folder.read("x.aof"), changed);
    }
    folder.write("x.aof", &repaired);
    folder.write("x.aof.1.rdbtool-undo", &replaced(&folder.read("x.aof.1.rdbtool-undo"), "*2", "*3"));
    folder.run("repair x.aof --undo").exits(1).says("damaged");
}

#[test]
fn the_undo_file_can_be_kept_elsewhere() {
    let folder = Folder::with("data/x.aof", TORN);
    folder.run("repair data/x.aof --undo-dir spare").exits(2);
    assert_eq!(folder.read("data/x.aof"), TORN);
    fs::create_dir(folder.path("spare")).unwrap();
    folder.run("repair data/x.aof --undo-dir spare").exits(0).says("--undo --undo-dir spare");
    assert_eq!(folder.names("data"), ["x.aof"]);
    folder.run("repair data/x.aof --undo --undo-dir spare").exits(0);
    assert_eq!(folder.read("data/x.aof"), TORN);
}

#[test]
fn the_other_name_of_a_hard_link_is_not_altered() {
    let folder = Folder::with("x.aof", TORN);
    fs::hard_link(folder.path("x.aof"), folder.path("backup")).unwrap();
    folder.run("repair x.aof").exits(0);
    assert_eq!((folder.read("x.aof"), folder.read("backup")), (TORN[..14].to_vec(), TORN.to_vec()));
}

#[test]
#[cfg(target_os = "linux")]
fn refuses_a_file_that_is_open_for_writing() {
    let folder = Folder::with("x.aof", TORN);
    let writer = fs::OpenOptions::new().append(true).open(folder.path("x.aof")).unwrap();
    folder.run("repair x.aof").exits(2).says("open for writing");
    assert_eq!(folder.read("x.aof"), TORN);
    drop(writer);
}
