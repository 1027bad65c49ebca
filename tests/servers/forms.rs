//! `check --target` flags a command exactly if that server, loading it from an AOF, does not carry it out.

use std::fs;

use crate::hand_built::{LIBRARY, errors, judge_and_start, listpack, node, sealed, stream, string};
use crate::harness::resp::{Reply, encode_command};
use crate::harness::{Launch, Release, assert_no_failures, rdbtool};

/// Every server takes these. They come before each form, in a db of its own.
const SETUP: &str = "SET k v; RPUSH l a b c; ZADD z 1 m; HSET h f v; GEOADD g 1 1 m; XADD s 1-1 f v; XADD s 2-1 f v; \
    XGROUP CREATE s g 0";

/// A command, then one that shows whether it was carried out, and the answer if it was, or `...` and a part of it.
const FORMS: &str = "\
    SET n v PX 99999999 | EXISTS n | 1
    SET n v PXAT 9999999999999 | EXISTS n | 1
    SET n v exat 9999999999 | EXISTS n | 1
    SET n v KEEPTTL | EXISTS n | 1
    SET n v GET | EXISTS n | 1
    SET n v NX GET | EXISTS n | 1
    SET k w IFEQ v | GET k | w
    SET k w IFNE x | GET k | w
    SET n w IFDNE 0123456789abcdef | EXISTS n | 1
    PEXPIREAT k 9999999999999; PEXPIREAT k 1 NX | EXISTS k | 1
    PEXPIREAT k 9999999999999 XX | PERSIST k | 0
    EXPIREAT k 9999999999 GT | PERSIST k | 0
    EXPIREAT k 1; EXPIREAT k 9999999999 LT | EXISTS k | 0
    LPOP l 2 | LLEN l | 1
    RPOP l 2 | LLEN l | 1
    BLPOP l 1 | LLEN l | 2
    BLPOP l 0.5 | LLEN l | 2
    ZADD z GT 2 m | ZSCORE z m | 2
    ZADD z CH LT 0 m | ZSCORE z m | 0
    ZUNIONSTORE n 1 z AGGREGATE MAX | EXISTS n | 1
    ZUNIONSTORE n 1 z AGGREGATE COUNT | EXISTS n | 1
    ZINTERSTORE n 1 z WEIGHTS 2 AGGREGATE COUNT | EXISTS n | 1
    FLUSHDB SYNC | DBSIZE | 0
    BITOP DIFF n k x | EXISTS n | 1
    BITOP DIFF1 n k x | EXISTS n | 1
    BITOP ANDOR n k x | EXISTS n | 1
    BITOP ONE n k x | EXISTS n | 1
    GEOADD n NX 1 1 m | EXISTS n | 1
    GEOADD g XX CH 2 2 m | GEOHASH g m | ...s037
    GEORADIUS g 1 1 5 km STORE n | EXISTS n | 1
    GEORADIUS g 1 1 5 km COUNT 1 ANY STORE n | EXISTS n | 1
    GEORADIUS g 1 1 5 KM STORE n | EXISTS n | 1
    GEORADIUSBYMEMBER g m 5 KM STOREDIST n | EXISTS n | 1
    GEOSEARCHSTORE n g FROMMEMBER m BYRADIUS 5 km | EXISTS n | 1
    GEOSEARCHSTORE n g FROMLONLAT 1 1 BYBOX 5 5 KM | EXISTS n | 1
    GEOSEARCHSTORE n g BYPOLYGON 3 0 0 3 0 0 3 | EXISTS n | 1
    XADD s MAXLEN = 9 3-1 f v | XLEN s | 3
    XADD s MAXLEN 9 3-* f v | XLEN s | 3
    XADD s NOMKSTREAM 3-1 f v | XLEN s | 3
    XADD s MINID 0 3-1 f v | XLEN s | 3
    XADD s MAXLEN ~ 9 LIMIT 5 3-1 f v | XLEN s | 3
    XADD s KEEPREF MAXLEN 9 3-1 f v | XLEN s | 3
    XADD s ACKED MAXLEN 9 3-1 f v | XLEN s | 3
    XADD s IDMP p i * f v | XLEN s | 3
    XADD s IDMPAUTO p * f v | XLEN s | 3
    XTRIM s MINID 2 | XLEN s | 1
    XTRIM s MAXLEN 1 DELREF | XLEN s | 1
    XSETID s 5-5 ENTRIESADDED 9 MAXDELETEDID 0-1 | XINFO STREAM s | ...entries-added 9
    XGROUP CREATE s n 0 ENTRIESREAD 0 | XGROUP DESTROY s n | 1
    XGROUP SETID s g 1-1 ENTRIESREAD 1 | XINFO GROUPS s | ...last-delivered-id 1-1
    XGROUP CREATECONSUMER s g c | XINFO GROUPS s | ...consumers 1
    XREADGROUP GROUP g c COUNT 1 STREAMS s > | XACK s g 1-1 | 1
    XREADGROUP GROUP g c CLAIM 5 STREAMS s > | XACK s g 1-1 | 1
    XREADGROUP GROUP g c MAXCOUNT 5 STREAMS s > | XACK s g 1-1 | 1
    XREADGROUP GROUP g c MAXSIZE 5000 STREAMS s > | XACK s g 1-1 | 1
    HSETEX n FNX PXAT 70368744177663 FIELDS 1 f v | EXISTS n | 1
    HSETEX n PXAT 70368744177664 FIELDS 1 f v | EXISTS n | 1
    HSETEX n EXAT 70368744178 FIELDS 1 f v | EXISTS n | 1
    HSETEX n NX FIELDS 1 f v | EXISTS n | 1
    HSETEX h XX FIELDS 1 n v | HLEN h | 2
    HSETEX n FIELDS 1 f v PXAT 9999999999999 | EXISTS n | 1
    HGETEX h PXAT 70368744177664 FIELDS 1 f | HPERSIST h FIELDS 1 f | 1
    HGETEX h FIELDS 1 f PXAT 9999999999999 | HPERSIST h FIELDS 1 f | 1
    HPEXPIREAT h 70368744177663 NX FIELDS 1 f | HPERSIST h FIELDS 1 f | 1
    HPEXPIREAT h 70368744177664 FIELDS 1 f | HPERSIST h FIELDS 1 f | 1
    HEXPIREAT h 70368744177 FIELDS 1 f | HPERSIST h FIELDS 1 f | 1
    HEXPIREAT h 70368744178 FIELDS 1 f | HPERSIST h FIELDS 1 f | 1
    HPEXPIREAT h 9999999999999 FIELDS 1 f NX | HPERSIST h FIELDS 1 f | 1
    HPEXPIREAT h 9999999999999 FIELDS 1 f; HPEXPIREAT h 9999999999998 XX LT FIELDS 1 f | HPEXPIRETIME h FIELDS 1 f | 9999999999998";

fn log(script: &str) -> Vec<u8> {
    script.split(';').flat_map(|command| encode_command(&command.split_whitespace().collect::<Vec<_>>())).collect()
}

/// A reply as words.
fn flat(reply: &Reply) -> String {
    match reply {
        Reply::Array(items) => items.iter().map(flat).collect::<Vec<_>>().join(" "),
        Reply::Data(_) => reply.text(),
        Reply::Nil | Reply::Error(_) => String::new(),
    }
}

on_all_twelve!(options);
/// An unknown command would stop the server, so only the forms of those that it knows are tried.
fn options(release: Release) {
    let empty = Launch::new(release).start();
    let rows = FORMS.lines().map(|row| <[&str; 3]>::try_from(Vec::from_iter(row.trim().split(" | "))).unwrap());
    let rows: Vec<_> = rows.filter(|[form, ..]| empty.client().knows(form.split(' ').next().unwrap())).collect();
    let (folder, mut paths, mut whole) = (tempfile::tempdir().unwrap(), Vec::new(), Vec::new());
    for (db, [form, ..]) in rows.iter().enumerate() {
        paths.push(folder.path().join(format!("{db}.aof")));
        fs::write(&paths[db], log(&format!("{SETUP}; {form}"))).unwrap();
        whole.extend(log(&format!("SELECT {db}; {SETUP}; {form}")));
    }
    let server = Launch::new(release).set("databases", "100").with_aof(&whole).start();
    let (mut client, mut failures) = (server.client(), Vec::new());
    for (db, ([form, probe, expected], report)) in
        rows.iter().zip(rdbtool::check_all(&paths, Some(release))).enumerate()
    {
        client.run(&format!("SELECT {db}"));
        let answer = flat(&client.send(&Vec::from_iter(probe.split(' '))).unwrap());
        let is_done = expected.strip_prefix("...").map_or(answer == *expected, |part| answer.contains(part));
        if report.first_error_code() != (!is_done).then_some("newer-command") {
            failures.push(format!("{form}: the server answers {answer:?}, check {report}"));
        }
    }
    assert_no_failures(&failures);
}

fn payload(version: u16, type_byte: u8, value: &[u8]) -> Vec<u8> {
    sealed(&[&[type_byte], value, &version.to_le_bytes()].concat())
}

fn without_checksum(mut payload: Vec<u8>) -> Vec<u8> {
    payload.iter_mut().rev().take(8).for_each(|byte| *byte = 0);
    payload
}

on_all_twelve!(payloads_and_libraries);
fn payloads_and_libraries(release: Release) {
    let (plain, live) = (|version| payload(version, 0, &string("v")), || node(5, [1, 0], &[true]));
    let of_stream = |nodes: &[Vec<u8>], length| payload(9, 15, &stream(nodes, length, &[0]));
    let field_ttls = payload(12, 24, &[&(1u64 << 42).to_le_bytes()[..], b"\x01\x01\x01f\x01v"].concat());
    let restore = |payload: Vec<u8>| encode_command(&[&b"RESTORE"[..], b"k", b"0", &payload]);
    let mut cases: Vec<_> = [9, 10, 11, 12, 13, 15, 16, 80].map(plain).into();
    cases.extend([
        without_checksum(plain(9)),
        payload(9, 20, &listpack("m")),
        field_ttls.clone(),
        of_stream(&[node(1, [0, 1], &[false]), live()], 1),
        of_stream(&[], 3),
    ]);
    if !release.predates_its_stream_checks() {
        cases.extend([of_stream(&[live()], 3), of_stream(&[node(5, [2, 0], &[true, false])], 2)]);
    }
    let mut cases: Vec<_> = cases.into_iter().map(|payload| ("", restore(payload), "EXISTS k")).collect();
    if release == Release::Valkey8_1 || Release::VALKEY_9.contains(&release) {
        let payloads = [plain(12), plain(16), plain(80), field_ttls];
        cases.extend(payloads.map(|payload| ("rdb-version-check relaxed", restore(payload), "EXISTS k")));
    }
    if !release.is_before_7() {
        let early = [string("l"), string("LUA"), vec![0], string(LIBRARY.split_once('\n').unwrap().1)].concat();
        let libraries = |version| payload(version, 245, &string(LIBRARY));
        let payloads = [libraries(10), libraries(12), without_checksum(libraries(10)), payload(10, 246, &early)];
        let restores = payloads.map(|payload| encode_command(&[&b"FUNCTION"[..], b"RESTORE", &payload]));
        let codes = [LIBRARY.replace("redis", "server"), format!("{LIBRARY} redis.log(redis.LOG_DEBUG, 'x')")];
        let loads = codes.map(|code| encode_command(&["FUNCTION", "LOAD", "REPLACE", &code]));
        cases.extend(restores.into_iter().chain(loads).map(|command| ("", command, "FCALL f 0")));
    }

    let mut failures = Vec::new();
    for (settings, command, probe) in cases {
        let (report, server) =
            judge_and_start(release, &format!("appendonly yes\n{settings}"), "appendonly.aof", &command);
        let answer = server.map(|server| flat(&server.client().send(&Vec::from_iter(probe.split(' '))).unwrap()));
        let is_flagged = errors(&report).any(|error| error["code"] == "newer-command");
        let starts = if answer.is_some() { "yes" } else { "no" };
        if is_flagged == (answer.as_deref() == Some("1")) || report["server_starts"] != starts {
            failures
                .push(format!("{settings} {}: the server answers {answer:?}, check {report}", command.escape_ascii()));
        }
    }
    assert_no_failures(&failures);
}
