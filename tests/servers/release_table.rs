//! What rdbtool holds each release to load is what that release loads: every feature, RDB version and command.

use std::collections::BTreeSet;

use crate::hand_built::{LIBRARY, errors, judge_and_start, listpack, node, packed, sealed, stream, string};
use crate::harness::resp::encode_command;
use crate::harness::{Launch, Release, assert_no_failures, rdbtool};

/// The features that only an AOF has.
const OF_LOGS: [&str; 4] = ["Annotations", "Manifest", "NestedMulti", "StrayExec"];
/// Those that a module decides on. `modules::moving` tries them, as far as the modules at hand can.
const OF_MODULES: [&str; 5] = ["EarlyJson", "BinaryJson", "NewerSeries", "NewerVectorSets", "VaddCas"];

fn key(type_byte: u8, value: &[u8]) -> Vec<u8> {
    [&[type_byte][..], &string("k"), value].concat()
}

fn aux(name: &str, value: &str) -> Vec<u8> {
    [vec![0xfa], string(name), string(value)].concat()
}

fn function(code: &str) -> Vec<u8> {
    [vec![0xf5], string(code)].concat()
}

/// A stream with a value of the one size whose back-length servers disagree on.
fn disputed_stream(back_length: &[u8]) -> Vec<u8> {
    let head = b"\x01\x01\0\x01\x01\x01\x81f\x02\0\x01\x02\x01\0\x01\0\x01\xf0";
    let entries = [head, &16378u32.to_le_bytes()[..], &[b'x'; 16378], back_length, b"\x04\x01"].concat();
    key(15, &stream(&[[string((1u128 << 64).to_be_bytes()), packed(10, &entries)].concat()], 1, &[0]))
}

/// Records that have each feature, by its name in `src/format/server/feature.rs`. The header is the oldest where it can be,
/// so that the version does not decide.
fn records() -> Vec<(&'static str, &'static str, Vec<u8>)> {
    const OLD: &str = "REDIS0009";
    let (live, plain) = (|| node(5, [1, 0], &[true]), key(0, &string("v")));
    // The first id, the highest deleted id, the entries ever added, and then the groups.
    let counted = |type_byte, added: u8, rest: &[u8]| {
        key(type_byte, &stream(&[live()], 1, &[&[5, 0, 0, 0, added], rest].concat()))
    };
    let (no_groups_or_producers, far) = ([0, 60, 60, 0, 0, 0], (1u64 << 42).to_le_bytes());
    let body = LIBRARY.split_once('\n').unwrap().1;
    let empty_ziplist = string(b"\x0b\0\0\0\x0a\0\0\0\0\0\xff");
    vec![
        ("Listpacks", OLD, key(16, &listpack("f v"))),
        ("Rdb11Encodings", OLD, key(20, &listpack("m"))),
        ("Rdb11Encodings", OLD, counted(21, 1, &[0])),
        ("Functions", OLD, function(LIBRARY)),
        ("ValkeyFunctions", OLD, function(&LIBRARY.replace("redis", "server"))),
        ("RedisFunctions", OLD, function(&LIBRARY.replace("return 1", "return '\0'"))),
        ("EarlyFunctions", OLD, [vec![246], string("l"), string("LUA"), vec![1], string("why"), string(body)].concat()),
        ("LoggingFunctions", OLD, function(&format!("{LIBRARY} redis.log(redis.LOG_DEBUG, 'x')"))),
        ("RedisFieldTtls", OLD, key(24, &[&far[..], b"\x01\x01\x01f\x01v"].concat())),
        ("ValkeyFieldTtls", "VALKEY080", key(22, &[b"\x01\x01f\x01v", &far[..]].concat())),
        ("SlotInfo", OLD, [&[244, 1, 1, 0], &plain[..]].concat()),
        ("StreamIdmp", OLD, counted(26, 1, &no_groups_or_producers)),
        ("KeyMeta", OLD, [&[243, 0], &plain[..]].concat()),
        ("StreamNacks", OLD, counted(27, 1, &no_groups_or_producers)),
        ("Arrays", OLD, key(28, b"\x01\0\0\0\x08a string")),
        ("HashTemplates", "REDIS0010", [b"\xf2\0\x01\x01f", &key(32, b"\0\x01v")[..]].concat()),
        ("VectorSets", OLD, key(7, VECTOR_SET)),
        ("PaddedBackLength", OLD, disputed_stream(b"\0\xff\xff")),
        ("TightBackLength", OLD, disputed_stream(b"\x7f\xff")),
        ("EntriesReadTooHigh", OLD, counted(19, 1, b"\x01\x01g\x05\0\x07\0\0")),
        ("EntriesAddedTooLow", OLD, counted(19, 0, &[0])),
        ("StreamEmptyNode", OLD, key(15, &stream(&[node(1, [0, 1], &[false]), live()], 1, &[0]))),
        ("StreamEmptyNode", OLD, key(15, &stream(&[node(1, [0, 0], &[])], 0, &[0]))),
        ("StreamDisorder", OLD, key(15, &stream(&[node(20, [1, 0], &[true])], 1, &[0]))),
        ("StreamLengthWrong", OLD, key(15, &stream(&[live()], 3, &[0]))),
        ("StreamLengthWithoutNodes", OLD, key(15, &stream(&[], 2, &[0]))),
        ("StreamCountsWrong", OLD, key(15, &stream(&[node(5, [2, 0], &[true, false])], 2, &[0]))),
        ("StreamCountsWrong", OLD, key(15, &stream(&[node(5, [2, 0], &[true, false])], 1, &[0]))),
        ("EmptyKeys", OLD, [1, 2, 4, 5, 14].map(|type_byte| [type_byte, 1, b'a' + type_byte, 0]).concat()),
        ("EmptyKeys", OLD, [10, 12, 13].map(|byte| [&[byte, 1, b'a' + byte], &empty_ziplist[..]].concat()).concat()),
        ("EmptyIntsetOrZipmap", OLD, key(11, &string([2, 0, 0, 0, 0, 0, 0, 0]))),
        ("EmptyIntsetOrZipmap", OLD, key(9, &string([0, 0xff]))),
        ("SlotImport", "VALKEY080", [vec![243], string("a".repeat(40)), vec![1, 0, 5]].concat()),
        ("EnterpriseOpcodes", OLD, [&[107, 1], &plain[..]].concat()),
        ("DragonflyMarkers", OLD, vec![200, 0, 0, 0, 0, 0, 0, 0, 0]),
        ("DragonflyMarkers", OLD, vec![211, 7, 0, 0, 0, 0, 0, 0, 0]),
        ("DragonflyMarkers", OLD, [&[220, 1, 0, 0, 0], &plain[..]].concat()),
        (
            "MemberTtls",
            OLD,
            [key(2, b"\x01\x01m"), aux("keydb-subexpire-key", "m"), aux("keydb-subexpire-when", "1")].concat(),
        ),
        ("BadSlotInfo", OLD, aux("slot-info", "x")),
        ("BadScript", OLD, aux("lua", "return (")),
    ]
}

/// The value of `VADD k VALUES 1 1 m`, as Redis 8.0 dumps it.
const VECTOR_SET: &[u8] = b"\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x02\x01\x02\x01\x02\x50\x01\x02\x00\x05\x01\x6d\x05\
    \x01\x7f\x02\x05\x02\x01\x02\x00\x02\x00\x02\x20\x02\x81\x3f\x80\x00\x00\x3f\x80\x00\x00\
    \x00";

/// Describes a disagreement between `check` and the server on whether it starts.
fn disagreement(release: Release, what: &str, settings: &str, name: &str, content: &[u8]) -> Option<String> {
    let (report, server) = judge_and_start(release, settings, name, content);
    let expected = if server.is_some() { ["sound", "yes"] } else { [report["verdict"].as_str().unwrap(), "no"] };
    // A file that rdbtool cannot read is refused too, which would hide a wrong row.
    let is_whole = report["files"][0]["keys"].is_number() == (name == "dump.rdb")
        && errors(&report).all(|error| error["cause"].is_null());
    let agrees = [&report["verdict"], &report["server_starts"]] == expected && is_whole;
    (!agrees).then(|| format!("{what} with {settings:?}: the server starts: {}, check {report}", server.is_some()))
}

on_all_twelve!(every_feature);
fn every_feature(release: Release) {
    let strict = if release == Release::Redis5_0 { "" } else { "sanitize-dump-payload yes" };
    let mut failures = Vec::new();
    for (feature, header, records) in records() {
        if ["StreamLengthWrong", "StreamCountsWrong"].contains(&feature) && release.predates_its_stream_checks() {
            continue;
        }
        let file = sealed(&[header.as_bytes(), &records, &[0xff]].concat());
        if release == Release::Redis5_0 && feature == "TightBackLength" {
            // It cannot sanitize, so it copies the listpack unread.
            let (report, server) = judge_and_start(release, "", "dump.rdb", &file);
            assert_eq!([&report["verdict"], &report["server_starts"]], ["incompatible", "maybe"]);
            assert!(server.is_some());
            continue;
        }
        failures.extend(disagreement(release, feature, strict, "dump.rdb", &file));
        if feature.starts_with("Stream") && [Release::Redis8_10, Release::Valkey9_1].contains(&release) {
            failures.extend(disagreement(release, feature, "", "dump.rdb", &file));
        }
    }
    let [set, multi, exec] = [&["SET", "a", "1"][..], &["MULTI"], &["EXEC"]].map(encode_command);
    for (feature, log) in [
        ("Annotations", [b"#TS:1\r\n", &set[..]].concat()),
        ("NestedMulti", [&multi[..], &multi, &set, &exec, &exec].concat()),
        ("StrayExec", [&set[..], &exec].concat()),
    ] {
        failures.extend(disagreement(release, feature, "appendonly yes", "appendonly.aof", &log));
    }
    let folder = Release::Redis7_0.sample_aof();
    let has_manifest = Launch::new(release).with_copy_of(&folder).start().client().run("DBSIZE").integer() > 0;
    assert_eq!(rdbtool::check(&folder, Some(release)).is_sound(), has_manifest, "Manifest");
    assert_no_failures(&failures);
}

#[test]
fn no_feature_is_without_a_file() {
    let table = include_str!("../../src/format/server/feature.rs").split_once("\nfeatures! {").unwrap().1;
    let rows = table.lines().take_while(|line| *line != "}").filter(|line| line.contains("Support::"));
    let features: BTreeSet<_> = rows.map(|row| row.trim().split_once(':').unwrap().0).collect();
    assert_eq!(features, records().iter().map(|(feature, ..)| *feature).chain(OF_LOGS).chain(OF_MODULES).collect());
}

on_all_twelve!(every_rdb_version);
fn every_rdb_version(release: Release) {
    let headers = (1..=15).map(|number| format!("REDIS{number:04}")).chain(["VALKEY080".to_owned()]);
    let judged = |header: String| {
        let file = sealed(&[header.as_bytes(), &key(0, &string("v")), &[0xff]].concat());
        // There is no checksum before version 5.
        let end = file.len() - if header.as_str() < "REDIS0005" { 8 } else { 0 };
        disagreement(release, &header, "", "dump.rdb", &file[..end])
    };
    assert_no_failures(&headers.filter_map(judged).collect::<Vec<_>>());
}

on_all_twelve!(every_command);
fn every_command(release: Release) {
    let table = include_str!("../../src/format/aof/table.rs").split_once("\ncommands! {\n").unwrap().1;
    let (folder, mut names, mut paths) = (tempfile::tempdir().unwrap(), Vec::new(), Vec::new());
    for row in table.lines().take_while(|line| *line != "}") {
        let (name, rest) = row.split_once('"').unwrap().1.split_once("\", ").unwrap();
        let arity: i8 = rest.split_once(',').unwrap().0.parse().unwrap();
        let mut command = vec!["1"; arity.unsigned_abs().into()];
        command[0] = name;
        match name {
            "FUNCTION" => command[1] = "FLUSH",
            "XGROUP" => command = vec![name, "DESTROY", "s", "g"],
            _ => {}
        }
        let close = if name == "MULTI" { encode_command(&["EXEC"]) } else { Vec::new() };
        let path = folder.path().join(format!("{name}.aof"));
        std::fs::write(&path, [encode_command(&command), close].concat()).unwrap();
        names.push(name);
        paths.push(path);
    }
    assert!(names.len() > 100);
    let server = Launch::new(release).start();
    let (mut client, reports) = (server.client(), rdbtool::check_all(&paths, Some(release)));
    let wrong = names.iter().zip(reports).filter(|(name, report)| client.knows(name) != report.is_sound());
    assert_no_failures(&wrong.map(|(name, report)| format!("{name}: {report}")).collect::<Vec<_>>());
}
