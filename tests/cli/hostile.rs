//! Files that claim too much, folders that are traps, and files that move under the reader.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};
use std::process::{Command, Stdio};

use crate::support::*;

/// Runs under a limit of 512 MB of data. The limit on processor time only turns a hang into a failure.
fn limited(folder: &Folder, args: &str) -> Run {
    let script = format!("ulimit -d 524288 -t 60; exec {BINARY} {args}");
    folder.run_program(assert_cmd::Command::new("bash").args(["-c", &script]))
}

#[test]
fn a_tiny_file_that_claims_terabytes_is_refused() {
    let tera = [&[0x81][..], &(1u64 << 42).to_be_bytes()].concat();
    let stream_head = b"\x00\x00\x00\x00\x01\x01g\x00\x00";
    let mut files: Vec<_> = [0, 1, 2, 4, 5, 14, 15, 18, 28].map(|type_byte| key(type_byte, "k", &tera)).into();
    files.push(key(0, "k", &[&b"\xc3\x02"[..], &tera, b"\x00a"].concat()));
    files.push(key(15, "k", &[&stream_head[..], &tera].concat()));
    files.push([&b"\xf2\x00"[..], &tera].concat());
    files.push([&b"\xfb"[..], &tera, &tera].concat());
    let mut files: Vec<_> = files.into_iter().map(|record| rdb("REDIS0015", &[record])).collect();
    files.extend([b"*4000000000000\r\n".to_vec(), b"*1\r\n$4000000000000\r\n".to_vec()]);
    for file in files {
        let folder = Folder::with("x", &file);
        for args in ["check x", "dump x", "rewrite x -o out.rdb"] {
            limited(&folder, args).exits(1);
        }
    }
}

#[test]
fn a_log_that_would_fill_memory_is_refused() {
    let copies = [aof("SETRANGE big 100000000 x"), many(4000, "COPY big k@")].concat();
    let past_the_limit = Folder::with("x.aof", &aof("SETRANGE k 4000000000000 x"));
    limited(&past_the_limit, "rewrite x.aof -o out.rdb").exits(1).says("proto-max-bulk-len");
    for log in [many(4000, "SETRANGE k@ 536000000 x"), many(4000, "SETBIT k@ 4294967295 1"), copies] {
        let folder = Folder::with("x.aof", &log);
        limited(&folder, "rewrite x.aof -o out.rdb").exits(1).says("memory");
        assert_eq!(folder.names("."), ["x.aof"]);
    }
}

#[test]
fn deep_json_is_refused() {
    let folder =
        Folder::with("x.json", format!(r#"{{"key":"k","type":"list","value":{}"#, "[".repeat(100_000)).as_bytes());
    limited(&folder, "rewrite x.json -o out.rdb").exits(1).says("line 1");
}

/// With a step that is linear in the size of the collection, this would run into the limit on processor time.
#[test]
fn large_collections_do_not_make_replay_quadratic() {
    const SIZE: usize = 120_000;
    let each =
        |command: &str| (0..SIZE).flat_map(|n| aof(&command.replace('#', &(n + 1).to_string()))).collect::<Vec<_>>();
    let log =
        [each("LPUSH l #; ZADD z # m#; XADD x #-0 f v"), each("RPOPLPUSH l l; ZPOPMIN z; LTRIM l 0 -1; XDEL x #-0")]
            .concat();
    let records = limited(&Folder::with("x.aof", &log), "dump --state x.aof --type list").exits(0).records();
    assert_eq!(records[0]["value"].as_array().unwrap().len(), SIZE);
}

#[test]
fn many_libraries_and_dbs_do_not_make_replay_quadratic() {
    const COUNT: usize = 10_000;
    let library = |n| format!("#!lua name=l{n}\nredis.register_function('f{n}', function() end)");
    let loads: Vec<_> = (0..COUNT).flat_map(|n| command(&["FUNCTION", "LOAD", &library(n)])).collect();
    let log = [loads, many(6 * COUNT, "SELECT @; SET k 1"), many(6 * COUNT, "SELECT @; FLUSHDB")].concat();
    assert_eq!(limited(&Folder::with("x.aof", &log), "dump --state x.aof").exits(0).records().len(), COUNT);
}

#[test]
fn flushed_slots_and_ranges_of_names_do_not_make_replay_quadratic() {
    let each =
        |count, script: &str| (0..count).flat_map(|n| aof(&script.replace('#', &(n + 100_000).to_string()))).collect();
    let slots = (0..16_000).flat_map(|slot| aof(&format!("CLUSTER FLUSHSLOT {slot}"))).collect();
    let log: [Vec<u8>; 4] =
        [each(40_000, "SET # 1"), slots, each(40_000, "ZADD z # #"), each(39_999, "ZREMRANGEBYLEX z [# [#")];
    let folder = Folder::with("x.aof", &log.concat());
    assert_eq!(limited(&folder, "dump --state x.aof --key z").exits(0).records()[0]["value"]["139999"], 139_999);
}

/// In each of these, the record that seems to begin at any offset runs on to the end of the file.
#[test]
fn crafted_damage_does_not_make_a_salvage_quadratic() {
    const SIZE: usize = 400_000;
    let fill = |unit: &[u8]| unit.repeat(SIZE / unit.len());
    let rdb_with = |damage: Vec<u8>| [&b"REDIS0011"[..], &string_key("key:1", "v"), b"\x77", &damage].concat();
    let library = [&b"\xf5"[..], &length(SIZE / 2), b"#!lua name=a\n--[["].concat();
    let three_keys = |n: usize| (n..n + 3).flat_map(|n| string_key(format!("key:{n:06}"), "v"));
    let endless_list = b"\x0e\x08key:list\x80\x7f\xff\xff\xff".iter().copied();
    let endless_hash = |n: usize| {
        let strings = (0..40).flat_map(|field| string(format!("f{field}")));
        key(4, format!("key:h{n}"), &length(SIZE)).into_iter().chain(strings)
    };
    let torn_delete = b"*2000000000\r\n$3\r\nDEL\r\n$999999999\r\n";
    for (name, file) in [
        ("x.rdb", rdb_with(fill(b"\xfc"))),
        ("x.rdb", rdb_with(fill(b"\xf9\xfc"))),
        ("x.rdb", rdb_with(fill(&library))),
        ("x.rdb", rdb_with(fill(&rdb("REDIS0011", &[])))),
        ("x.rdb", rdb_with((0..SIZE / 200).flat_map(|n| three_keys(3 * n).chain(endless_hash(n))).collect())),
        (
            "x.rdb",
            rdb_with((0..SIZE / 20).step_by(3).flat_map(|n| three_keys(n).chain(endless_list.clone())).collect()),
        ),
        (
            "x.aof",
            [aof("SET a 1"), torn_delete.into(), fill(&[vec![b'$'; 140], aof("DEL a"), vec![b'x']].concat())].concat(),
        ),
    ] {
        limited(&Folder::with(name, &file), &format!("repair {name} --salvage")).exits(0);
    }
}

/// Keys with the same start and end defeat a hash that samples a key, and these blocks one that multiplies by 31 or 33.
#[test]
fn keys_that_collide_under_simple_hashes_do_not_flood_a_table() {
    const BITS: usize = 15;
    let name = |n: usize, blocks: [&str; 2]| {
        let middle: String = (0..BITS).map(|bit| blocks[n >> bit & 1]).collect();
        format!("{0}{middle}{0}", "-".repeat(16))
    };
    let names = (0..1 << BITS).flat_map(|n| [name(n, ["Aa", "BB"]), name(n, ["Ez", "FY"])]);
    let log: Vec<_> = names.flat_map(|name| aof(&format!("SET {name} 1; SADD set {name}"))).collect();
    let folder = Folder::with("x.aof", &log);
    assert_eq!(limited(&folder, "rewrite x.aof -o x.rdb --json").exits(0).json()["keys"], (2 << BITS) + 1);
    limited(&folder, "diff x.aof x.rdb").exits(0);
}

#[test]
fn includes_that_multiply_are_refused() {
    let folder = Folder::with("9.conf", b"");
    (0..9).for_each(|n| folder.write(&format!("{n}.conf"), format!("include {}.conf\n", n + 1).repeat(50).as_bytes()));
    limited(&folder, "check --config 0.conf").exits(2).says("10,000 files");
}

#[test]
fn a_manifest_cannot_reach_outside_its_folder() {
    let folder = Folder::with("outside.aof", b"*1\r\n$4\r\nPING\r\n*2");
    for name in [
        "../outside.aof".to_owned(),
        folder.path("outside.aof").display().to_string(),
        r#""..\x2foutside.aof""#.to_owned(),
    ] {
        folder.write("aof/x.manifest", format!("file {name} seq 1 type i\n").as_bytes());
        assert_eq!(folder.run("check --json aof").exits(1).findings(), ["error bad-manifest"]);
        assert_eq!(folder.run("dump aof").exits(1).text(), "");
        folder.run("repair aof --salvage").exits(1);
    }
    assert!(folder.read("outside.aof").ends_with(b"*2"));
}

#[test]
fn a_pipe_or_a_device_in_a_data_folder_is_not_read() {
    let folder = Folder::with("aof/x.1.incr.aof", &aof("SET a 1"));
    folder.write("r.conf", b"dir .\n");
    folder.run_program(assert_cmd::Command::new("mkfifo").arg("aof/x.manifest")).exits(0);
    symlink("/dev/zero", folder.path("dump.rdb")).unwrap();
    for args in ["check aof", "repair aof", "check --config r.conf", "dump --config r.conf", "repair --config r.conf"] {
        folder.shell(&format!("ulimit -f 1000; exec timeout 60 rdbtool {args}")).exits(2).says("not a regular file");
    }
}

#[test]
fn nothing_is_written_through_a_planted_symlink() {
    let torn = read_sample("damaged/torn-tail.aof");
    let folder = Folder::with("victim", &torn);
    folder.write("x.aof", &torn);
    folder.write("aof/x.manifest", b"file part seq 1 type i\n");
    for link in ["out.aof", "out.json", "x.aof.1.rdbtool-undo", ".rdbtool-partial-out.aof", "link.aof", "aof/part"] {
        symlink(folder.path("victim"), folder.path(link)).unwrap();
    }
    folder.run("repair link.aof").exits(2).says("symlink");
    folder.run("repair aof").exits(2).says("symlink");
    folder.run("repair x.aof").exits(0);
    folder.run("rewrite x.aof -o out.aof").exits(2);
    folder.run("rewrite x.aof -o out.aof --force").exits(0);
    folder.run("dump x.aof -o out.json --force").exits(0);
    assert_eq!(folder.read("victim"), torn);
}

#[test]
fn outputs_are_no_more_readable_than_their_source() {
    let folder = Folder::with("x.aof", &read_sample("damaged/torn-tail.aof"));
    fs::set_permissions(folder.path("x.aof"), fs::Permissions::from_mode(0o600)).unwrap();
    for args in [
        "repair x.aof -o a.aof",
        "repair x.aof",
        "dump x.aof -o b.json",
        "rewrite x.aof -o c.rdb",
        "rewrite x.aof -o parts/",
    ] {
        folder.run(args).exits(0);
    }
    folder.pipe("rewrite - -o d.rdb", &aof("SET a 1")).exits(0);
    for name in folder.names(".").into_iter().chain(folder.names("parts").iter().map(|name| format!("parts/{name}"))) {
        assert_eq!(fs::metadata(folder.path(&name)).unwrap().mode() & 0o077, 0, "{name}");
    }
}

#[test]
fn read_only_files_and_folders_can_be_checked_and_dumped() {
    let folder = Folder::with_sample_parts("redis-7.0");
    // Root may write anywhere, so it runs the binary as nobody.
    let is_root = fs::metadata(folder.path(".")).unwrap().uid() == 0;
    fs::copy(BINARY, folder.path("rdbtool")).unwrap();
    let as_user = if is_root { "setpriv --reuid 65534 --regid 65534 --clear-groups" } else { "" };
    let script = format!(
        "chmod -R a=rX .; {as_user} ./rdbtool check aof && {as_user} ./rdbtool dump aof; e=$?; chmod -R u+w .; exit $e"
    );
    folder.run_program(assert_cmd::Command::new("sh").args(["-c", &script])).exits(0).says("greeting");
}

#[test]
fn a_file_that_shrinks_gives_a_message() {
    let records: Vec<_> = (0..40_000).map(|n| string_key(format!("key:{n}"), [b'v'; 200])).collect();
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &records));
    let mut command = Command::new(BINARY);
    let mut dump = command
        .args(["dump", "-j1"])
        .arg(folder.path("x.rdb"))
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // It is now held up by the full pipe, early in the file.
    dump.stdout.as_mut().unwrap().read_exact(&mut [0; 10]).unwrap();
    fs::File::options().write(true).open(folder.path("x.rdb")).unwrap().set_len(100).unwrap();
    let output = dump.wait_with_output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("shrank"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_tail_that_is_still_being_written_is_not_damage() {
    let folder = Folder::with("x.aof", &aof("SET a 1"));
    let mut server = fs::File::options().append(true).open(folder.path("x.aof")).unwrap();
    server.write_all(&[&aof("MULTI; SET b 2")[..], b"*3\r\n$3\r\nSE"].concat()).unwrap();
    assert_eq!(folder.run("check --json x.aof").exits(0).findings(), ["note being-written"]);
    assert_eq!(folder.run("dump --state x.aof").exits(0).keys(), ["a"]);
    folder.run("repair x.aof").exits(2).says("open for writing");
}

#[test]
#[ignore = "reads 5 GB of holes: see docs/testing.md"]
fn files_over_4_gb_work() {
    const SIZE: u64 = 5 << 30;
    let head = [&b"REDIS0009\x00\x03big\x81"[..], &SIZE.to_be_bytes()].concat();
    let folder = Folder::with("x.rdb", &head);
    let file = fs::File::options().write(true).open(folder.path("x.rdb")).unwrap();
    file.write_all_at(&[string_key("last", "v"), b"\x00\x04torn\x09abc".to_vec()].concat(), head.len() as u64 + SIZE)
        .unwrap();
    drop(file);
    assert_eq!(folder.run("check --json x.rdb").exits(1).json()["findings"][0]["offset"], head.len() as u64 + SIZE + 8);
    folder.run("repair x.rdb").exits(0);
    assert_eq!(folder.run("dump x.rdb --exclude-key big").exits(0).keys(), ["last"]);
    folder.run("repair x.rdb --undo").exits(0);
    folder.run("check x.rdb").exits(1).says("torn");
}
