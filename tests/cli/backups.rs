//! Backups as people keep them: compressed, in a tar, or taken in the middle of an upgrade.

use std::io::Write;

use lz4_flex::frame::{BlockMode, BlockSize, FrameEncoder, FrameInfo};
use tar::{EntryType, Header};

use crate::support::*;

/// When the members of a tar were last written to.
const WRITTEN: u64 = 1_700_000_000;
const MANIFEST: &[u8] = b"file appendonly.aof.1.base.rdb seq 1 type b\nfile appendonly.aof.1.incr.aof seq 1 type i\n";

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

/// As from a pipe, so that the frame asks for all of its window.
fn zstd_long(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = zstd::Encoder::new(Vec::new(), 1).unwrap();
    encoder.write_all(bytes).unwrap();
    let mut frame = encoder.finish().unwrap();
    frame[5] = (31 - 10) << 3;
    frame
}

fn lz4(bytes: &[u8]) -> Vec<u8> {
    let info = FrameInfo::new().block_mode(BlockMode::Linked).block_size(BlockSize::Max64KB).block_checksums(true);
    let mut encoder = FrameEncoder::with_frame_info(info, Vec::new());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn legacy_lz4(bytes: &[u8]) -> Vec<u8> {
    let block = lz4_flex::block::compress(bytes);
    [&b"\x02\x21\x4c\x18"[..], &(block.len() as u32).to_le_bytes(), &block].concat()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    xz_with_dictionary(bytes, 0)
}

/// One block of stored chunks. The dictionary has 4 KB, doubled for every two steps of `size`.
fn xz_with_dictionary(bytes: &[u8], size: u8) -> Vec<u8> {
    let crc = |bytes: &[u8]| (crc_fast::checksum(crc_fast::CrcAlgorithm::Crc32IsoHdlc, bytes) as u32).to_le_bytes();
    let with_crc = |bytes: &[u8]| [bytes, &crc(bytes)].concat();
    let padded = |bytes: &[u8]| [bytes, &vec![0; bytes.len().wrapping_neg() % 4]].concat();
    let number = |value: usize| -> Vec<u8> {
        let last = value.ilog2() / 7;
        (0..=last).map(|n| (value >> (7 * n)) as u8 & 0x7f | u8::from(n < last) << 7).collect()
    };
    let chunk = |chunk: &[u8]| [&[1][..], &((chunk.len() - 1) as u16).to_be_bytes(), chunk].concat();
    let chunks = bytes.chunks(4096).flat_map(chunk).collect();
    let block = [with_crc(&[2, 0, 0x21, 1, size, 0, 0, 0]), chunks, vec![0]].concat();
    let index = with_crc(&padded(&[vec![0, 1], number(block.len() + 4), number(bytes.len())].concat()));
    let footer = [&(index.len() as u32 / 4 - 1).to_le_bytes()[..], &[0, 1]].concat();
    [&b"\xfd7zXZ\0"[..], &with_crc(&[0, 1]), &padded(&block), &crc(bytes), &index, &crc(&footer), &footer, b"YZ"]
        .concat()
}

type Pack = fn(&[u8]) -> Vec<u8>;
const CODECS: [Pack; 5] = [gzip, zstd_long, lz4, legacy_lz4, xz];

/// One member of a tar. The name is not checked, as the crate's builder would have it.
fn member(kind: EntryType, name: &str, content: &[u8], change: impl FnOnce(&mut Header)) -> Vec<u8> {
    let mut header = Header::new_gnu();
    header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
    header.set_entry_type(kind);
    header.set_size(content.len() as u64);
    header.set_mtime(WRITTEN);
    change(&mut header);
    header.set_cksum();
    [header.as_bytes(), content, &vec![0; content.len().wrapping_neg() % 512]].concat()
}

fn file(name: &str, content: &[u8]) -> Vec<u8> {
    member(EntryType::Regular, name, content, |_| {})
}

fn link(kind: EntryType, name: &str, target: &str) -> Vec<u8> {
    member(kind, name, b"", |header| header.set_link_name(target).unwrap())
}

fn pax(fields: &[(&str, &str)]) -> Vec<u8> {
    let record = |(key, value): &(&str, &str)| format!("{:03} {key}={value}\n", key.len() + value.len() + 6);
    member(EntryType::XHeader, "pax", fields.iter().map(record).collect::<String>().as_bytes(), |_| {})
}

fn tar(members: &[Vec<u8>]) -> Vec<u8> {
    [members.concat(), vec![0; 1024]].concat()
}

fn snapshot(key: &str, saved: u64) -> Vec<u8> {
    rdb("REDIS0010", &[aux("ctime", &saved.to_string()), string_key(key, "1")])
}

/// An AOF folder with the keys `base` and, by default, `incr`.
fn parts(folder: &str, increment: Option<&[u8]>) -> Vec<u8> {
    [
        file(&format!("{folder}/appendonly.aof.manifest"), MANIFEST),
        file(&format!("{folder}/appendonly.aof.1.base.rdb"), &snapshot("base", 1)),
        file(&format!("{folder}/appendonly.aof.1.incr.aof"), increment.unwrap_or(&aof("SET incr 1"))),
    ]
    .concat()
}

fn data_folder(saved: u64) -> Vec<u8> {
    tar(&[
        member(EntryType::Directory, "./data/", b"", |_| {}),
        file("./data/redis.log", b"Ready to accept connections"),
        file("./data/._dump.rdb", b"\0\x05\x16\x07"),
        file("./data/temp-7.rdb", b"REDIS0009"),
        file("./data/dump.rdb", &snapshot("snapshot", saved)),
        parts("./data/appendonlydir", None),
    ])
}

#[track_caller]
fn keys(folder: &Folder, args: &str) -> String {
    let mut keys = folder.run(&format!("dump --state {args}")).exits(0).keys();
    keys.sort();
    keys.join(" ")
}

#[track_caller]
fn first_finding(bytes: &[u8]) -> String {
    Folder::with("x", bytes).run("check --json x").exits(1).records()[0]["findings"][0]["code"].as_str().unwrap().into()
}

#[test]
fn frames_may_be_several_skippable_or_padded() {
    let plain = rdb("REDIS0009", &[string_key("a", "x".repeat(200_000)), string_key("b", "1")]);
    let (front, back) = plain.split_at(150_000);
    let skippable = b"\x5a\x2a\x4d\x18\x03\0\0\0abc".to_vec();
    let folder = Folder::new();
    let mut streams = vec![[xz(front), vec![0; 8], xz(back)].concat(), [legacy_lz4(front), lz4(back)].concat()];
    streams.extend(CODECS.map(|pack| [pack(front), pack(back), vec![0; 701]].concat()));
    streams.extend([zstd_long, lz4].map(|pack| [&skippable[..], &pack(front), &skippable, &pack(back)].concat()));
    for stream in streams {
        folder.write("x", &stream);
        assert_eq!(keys(&folder, "x"), "a b");
    }
}

#[test]
fn a_stream_that_lacks_its_end_or_a_frame_is_damaged() {
    // Each half is a sound AOF, so only the stream can tell.
    let log = aof("SET a 1");
    for pack in CODECS {
        let whole = pack(&log);
        assert_eq!(first_finding(&whole[..whole.len() - 4]), "bad-archive");
        assert_eq!(first_finding(&[&whole[..], b"\xffnot a frame"].concat()), "bad-archive");
    }
    assert_eq!(first_finding(&[gzip(&log), vec![0; 40], gzip(&log)].concat()), "bad-archive");
}

#[test]
fn a_decoder_gets_no_more_memory_than_is_free() {
    let folder = Folder::with("long.zst", &zstd_long(&aof("SET a 1")));
    folder.write("large.zst", &zstd_long(&vec![0; 129 << 20]));
    folder.write("large.xz", &xz_with_dictionary(&aof("SET a 1"), 36));
    let check = |name| folder.shell(&format!("RDBTOOL_FREE_MEMORY_MB=100 rdbtool check {name}"));
    check("long.zst").exits(0);
    check("large.zst").exits(1).says("more memory");
    check("large.xz").exits(1).says("more memory");
}

#[test]
fn a_tar_is_read_plain_compressed_and_piped() {
    let (plain, folder) = (tar(&[parts("appendonlydir", None)]), Folder::new());
    for packed in CODECS.map(|pack| pack(&plain)).iter().chain([&plain]) {
        folder.write("x", packed);
        assert_eq!(keys(&folder, "x"), "base incr");
        let piped = folder.pipe("dump --state -", packed).exits(0);
        assert_eq!((piped.keys().len(), &piped.stderr[..]), (2, ""));
    }
}

#[test]
fn members_are_found_however_they_are_stored() {
    let (data, long) = (snapshot("k", 1), format!("{}/dump.rdb", "d".repeat(200)));
    let json = br#"{"key":"k","type":"string","value":"1"}"#;
    for (members, name) in [
        (
            vec![member(EntryType::GNULongName, "././@LongLink", long.as_bytes(), |_| {}), file("short", &data)],
            &long[..],
        ),
        (vec![pax(&[("path", &long)]), file("short", &data)], &long),
        (vec![member(EntryType::Regular, "v7.rdb", &data, |header| header.as_old_mut().pad.fill(0))], "v7.rdb"),
        (vec![file("notes", b"hello"), file("a/dump.rdb.gz", &gzip(&data))], "a/dump.rdb.gz"),
        (vec![file("dump.rdb", &snapshot("replaced", 1)), file("./dump.rdb", &data)], "dump.rdb"),
        (vec![file("/../../escaped.rdb", &data), link(EntryType::Symlink, "dump.rdb", "/etc/passwd")], "escaped.rdb"),
        (vec![file("appendonly.aof.1.base.rdb", &data)], "appendonly.aof.1.base.rdb"),
        (
            vec![
                member(EntryType::new(b'V'), "label", b"", |header| header.as_old_mut().size.fill(0)),
                file("a.rdb", &data),
            ],
            "a.rdb",
        ),
        (vec![file("keys.json", json)], "keys.json"),
    ] {
        let folder = Folder::with("a/b/x.tar", &tar(&members));
        for path in ["a/b/x.tar".to_owned(), format!("a/b/x.tar/{name}")] {
            folder.run(&format!("rewrite {path} -o out.rdb --force")).exits(0);
            assert_eq!(keys(&folder, "out.rdb"), "k", "{name}");
        }
        assert_eq!(folder.contents().into_keys().collect::<Vec<_>>(), ["a/b/x.tar", "out.rdb"]);
    }
    Folder::with("x.tar", &tar(&[file("notes", b"hello")])).run("check x.tar").exits(2).says("holds no RDB");
}

#[test]
fn a_hard_link_has_the_content_of_its_target() {
    let members =
        [file("monday/dump.rdb", &snapshot("k", 1)), link(EntryType::Link, "tuesday/dump.rdb", "./monday/dump.rdb")];
    let folder = Folder::with("x.tar", &tar(&members));
    assert_eq!(keys(&folder, "x.tar/tuesday"), "k");
    folder.run("check x.tar").exits(0).says("x.tar/tuesday/dump.rdb: sound");
}

#[test]
fn a_data_file_that_imitates_a_tar_is_not_taken_for_one() {
    let mut log = command(&["SET", "k", &"x".repeat(600)]);
    log[257..265].copy_from_slice(b"ustar\x0000");
    assert_eq!(keys(&Folder::with("x", &log), "x"), "k");
}

#[test]
fn the_newest_input_is_chosen_and_named() {
    let folder = Folder::with("old.tar", &data_folder(WRITTEN));
    folder.write("new.tar", &data_folder(WRITTEN + 1));
    assert_eq!([keys(&folder, "old.tar"), keys(&folder, "new.tar")], ["base incr", "snapshot"]);
    assert!(folder.run("stats old.tar").exits(0).stderr.contains("reading old.tar/data/appendonlydir"));
    for name in ["data/appendonlydir", "appendonlydir/", "appendonly.aof.manifest"] {
        assert_eq!(keys(&folder, &format!("new.tar/{name}")), "base incr");
    }
    assert_eq!(keys(&folder, "old.tar/dump.rdb"), "snapshot");
    folder.run("dump old.tar/other.rdb").exits(2).says("old.tar/other.rdb holds no");
    let piped = folder.shell("cat old.tar | rdbtool dump /dev/stdin/dump.rdb");
    assert_eq!(piped.exits(0).keys(), ["snapshot"]);

    folder.write("aof.conf", b"appendonly yes\n");
    folder.write("rdb.conf", b"appendonly no\n");
    assert_eq!(keys(&folder, "new.tar --config aof.conf"), "base incr");
    assert_eq!(keys(&folder, "old.tar --config rdb.conf"), "snapshot");
}

#[test]
fn an_open_choice_is_left_to_the_user_and_check_takes_all() {
    let members = [file("srv/a/dump.rdb", &snapshot("a", 1)), file("srv/b/dump.rdb", &snapshot("b", 1)[..30])];
    let folder = Folder::with("x.tar", &tar(&members));
    folder.run("dump x.tar").exits(2).says("x.tar/srv/a/dump.rdb, x.tar/srv/b/dump.rdb");
    folder.run("check x.tar").exits(1).says("a/dump.rdb: sound").says("b/dump.rdb: damaged");
    folder.write("r.conf", b"dir /srv/a\n");
    assert_eq!(keys(&folder, "x.tar --config r.conf"), "a");
    // Either AOF is newer than the snapshot.
    folder.write("x.tar", &tar(&[members[0].clone(), parts("a", None), parts("b", None)]));
    folder.run("dump x.tar").exits(2).says("ambiguous");
}

#[test]
fn a_tar_that_is_cut_short_or_broken_is_damaged() {
    let whole = tar(&[file("dump.rdb", &snapshot("k", 1)), parts("appendonlydir", None)]);
    let folder = Folder::new();
    let mut broken: Vec<_> =
        [300, 512, 520, 1024, 1100, 1600, 2048, 3072, 4096].map(|end| whole[..end].to_vec()).into();
    broken.push([&whole[..1024], &[0; 512], &whole[1536..]].concat());
    broken.push(replaced(&whole, "appendonlydir", "appendonlydur"));
    let mut packed = gzip(&whole);
    *packed.last_mut().unwrap() ^= 1;
    for bytes in broken.iter().chain([&packed]) {
        folder.write("x", bytes);
        for report in folder.run("check --json x").exits(1).records() {
            assert!(report["findings"].to_string().contains("bad-archive"), "{}: {report}", bytes.len());
        }
        folder.run("rewrite x -o out.rdb").exits(1).says("tar archive is damaged or cut short");
    }
}

#[test]
fn holes_are_filled() {
    // The value is 1,024 zero bytes, and begins at offset 512.
    let name = "k".repeat(512 - 28);
    let log = command(&[b"SET", name.as_bytes(), &[0; 1024]]);
    let stored = [&log[..512], &log[1536..]].concat();
    assert!(log[512..1536] == [0; 1024]);
    let gnu = member(EntryType::GNUSparse, "a.aof", &stored, |header| {
        let gnu = header.as_gnu_mut().unwrap();
        gnu.set_real_size(1538);
        for (stretch, (offset, length)) in gnu.sparse.iter_mut().zip([(0, 512), (1536, 2)]) {
            stretch.set_offset(offset);
            stretch.set_length(length);
        }
    });
    let old = pax(&[("GNU.sparse.size", "1538"), ("GNU.sparse.map", "0,512,1536,2")]);
    let new = pax(&[("GNU.sparse.major", "1"), ("GNU.sparse.realsize", "1538"), ("GNU.sparse.name", "a.aof")]);
    let mapped = [format!("{:\0<512}", "2\n0\n512\n1536\n2\n").as_bytes(), &stored].concat();
    for members in [vec![gnu], vec![old, file("a.aof", &stored)], vec![new, file("GNUSparseFile.0/a", &mapped)]] {
        let folder = Folder::with("x.tar", &tar(&members));
        folder.run("repair x.tar/a.aof -o out.aof").exits(0);
        assert!(folder.read("out.aof") == log);
    }
}

#[test]
fn limits_hold_inside_a_tar() {
    let hole = pax(&[("GNU.sparse.size", "1000000000000000")]);
    assert_eq!(first_finding(&tar(&[hole, file("dump.rdb", b"")])), "over-limit");
    // Each of these is within the limit by itself.
    let bomb = zstd::encode_all(&vec![0; 16 << 20][..], 1).unwrap().repeat(10);
    assert_eq!(first_finding(&gzip(&tar(&[file("a.rdb.zst", &bomb), file("b.rdb.zst", &bomb)]))), "over-limit");

    let name = member(EntryType::GNULongName, "././@LongLink", &vec![b'a'; 1 << 20], |_| {});
    Folder::with("x", &tar(&[name, file("a.rdb", b"")])).run("check x").exits(1).says("header is too large");

    let many: Vec<_> = (0..300).map(|n| file(&format!("{n}/dump.rdb"), &snapshot(&n.to_string(), 1))).collect();
    let folder = Folder::with("x.tar", &tar(&many));
    folder.run("check x.tar").exits(1).says("more than 256 data files");
    assert_eq!(keys(&folder, "x.tar/299"), "299");
}

#[test]
fn a_tar_is_repaired_to_a_copy_and_never_written_to() {
    let torn = [aof("SET incr 1"), b"*3\r\n$3\r\nSE".to_vec()].concat();
    let packed = gzip(&tar(&[parts(".", Some(&torn))]));
    let folder = Folder::with("x.tgz", &packed);
    folder.run("repair x.tgz").exits(2).says(" -o");
    folder.run("repair x.tgz -o fixed").exits(0);
    assert_eq!(keys(&folder, "fixed"), "base incr");
    folder.write("y.tar", &data_folder(1));
    let before = folder.contents();
    for script in [
        "rdbtool repair x.tgz -o x.tgz --force",
        "rdbtool rewrite y.tar -o y.tar --force --format rdb",
        "rdbtool rewrite y.tar/dump.rdb -o y.tar --force --format rdb",
        "rdbtool rewrite - -o y.tar --force --format rdb < y.tar",
        "rdbtool dump y.tar/dump.rdb >> y.tar",
    ] {
        folder.shell(script).exits(2).says("input");
    }
    assert!(folder.contents() == before && folder.read("x.tgz") == packed);
}

#[test]
fn a_server_unpacks_nothing() {
    let folder = Folder::with("r.conf", b"dir data\n");
    for packed in [xz(&snapshot("k", 1)), tar(&[file("dump.rdb", &snapshot("k", 1))])] {
        folder.write("data/dump.rdb", &packed);
        folder.run("check --config r.conf").exits(1).says("will not start");
        folder.run("check data/dump.rdb --target redis-7.4").exits(0).says("Unpack it");
    }
    folder.write("data/dump.rdb", &snapshot("k", 1));
    assert_eq!(folder.run("check data/dump.rdb").exits(0).stderr, "");
}

#[test]
fn an_interrupted_upgrade_is_read_from_the_file_outside() {
    let (manifest, log) = (b"file appendonly.aof seq 1 type b\n", aof("SET outside 1"));
    let folder = Folder::with("data/appendonly.aof", &log);
    folder.write("data/appendonlydir/appendonly.aof.manifest", manifest);
    folder.write("r.conf", b"dir data\nappendonly yes\n");
    let members = [file("appendonly.aof", &log), file("appendonlydir/appendonly.aof.manifest", manifest)];
    folder.write("x.tar", &tar(&members));
    let in_folder = ["data", "data/appendonlydir", "data/appendonlydir/appendonly.aof.manifest", "--config r.conf"];
    for args in in_folder.into_iter().chain(["x.tar", "x.tar/appendonlydir"]) {
        folder.run(&format!("check {args}")).exits(0);
        assert_eq!(keys(&folder, args), "outside");
    }
    folder.shell("cd data/appendonlydir && rdbtool check .").exits(0);
    folder.shell("rdbtool dump data/appendonlydir >> data/appendonly.aof").exits(2);
    folder.shell("rdbtool dump data/appendonlydir >> data/appendonlydir/appendonly.aof.manifest").exits(2);

    let with_increment = [&manifest[..], b"file appendonly.aof.1.incr.aof seq 1 type i\n"].concat();
    folder.write("data/appendonlydir/appendonly.aof.manifest", &with_increment);
    folder.run("check --config r.conf").exits(1).says("will not start");

    folder.write("data/appendonlydir/appendonly.aof.manifest", manifest);
    folder.write("data/appendonlydir/appendonly.aof", &aof("SET inside 1"));
    assert_eq!(keys(&folder, "--config r.conf"), "inside");
}

#[test]
fn an_upgraded_folder_can_be_replaced() {
    let folder = Folder::with("aof/appendonly.aof", &aof("SET old 1"));
    folder.write("aof/appendonly.aof.manifest", b"file appendonly.aof seq 1 type b\n");
    folder.write("new.rdb", &snapshot("new", 1));
    folder.run("rewrite new.rdb -o aof --format aof-dir").exits(2).says("--force");
    folder.run("rewrite new.rdb -o aof --format aof-dir --force").exits(0);
    assert_eq!(keys(&folder, "aof"), "new");
    assert!(!folder.path("aof/appendonly.aof").exists());
}
