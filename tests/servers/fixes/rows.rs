//! For each finding that can stop a server or cost it data, a way to bring that about.

use std::io::Write;

use base64::Engine;
use serde_json::json;

use super::scene::Layout::{self, *};
use super::scene::*;
use crate::harness::Release::{self, *};

pub struct Row {
    pub code: &'static str,
    pub servers: &'static [Release],
    pub layouts: &'static [Layout],
    /// How many of the sound keys the fix may cost.
    pub loses: usize,
    pub spoil: fn(&mut Scene),
}

/// The codes that need no row, since they never keep a server from starting with all its data.
pub const HARMLESS: [&str; 10] = [
    "no-checksum",
    "trailing-bytes",
    "being-written",
    "stream-order",
    "stray-exec",
    "empty-aof",
    "unlisted-file",
    "temporary-file",
    "rewrite-due",
    "keydb-member-ttls",
];
/// These are about what a job was asked to do, and no server ever meets them.
pub const OF_JOBS: [&str; 10] = [
    "key-exists",
    "key-differs",
    "needs-restore",
    "unassigned-slot",
    "unevaluable-command",
    "out-of-reach",
    "over-max-memory",
    "conflict",
    "module-aux",
    "bad-json",
];

/// Rows that make no sense together: two settings of `appendonly`, a fork's marker or Redis's field TTLs in Valkey's
/// format, and two gzips.
pub const CONTRADICTIONS: [[&str; 2]; 4] = [
    ["aof-ignored", "aof-ignored"],
    ["rdb-version", "dragonfly"],
    ["rdb-version", "field-ttls"],
    ["archive", "bad-archive"],
];

const ALL: &[Release] = Release::ALL;
const SINCE_6: &[Release] = Release::SINCE_6;
const SINCE_7: &[Release] = Release::SINCE_7;
const BEFORE_7: &[Release] = &[Redis5_0, Redis6_2];
const BEFORE_RDB_12: &[Release] = &[Redis5_0, Redis6_2, Redis7_0, Valkey8_0, Valkey8_1];
const ANY: &[Layout] = &[Snapshot, SingleAof, Parts];
const LOGS: &[Layout] = &[SingleAof, Parts];
/// Those in which the RDB is a file of its own.
const FILES: &[Layout] = &[Snapshot, Parts];
/// A salvage also gives up the records beside some damage.
const NEIGHBOURS: usize = 2;
const EVERYTHING: usize = RDB_KEYS + LOG_KEYS;

fn replaced(bytes: &[u8], old: &[u8], new: &[u8]) -> Vec<u8> {
    match memchr::memmem::find(bytes, old) {
        Some(at) => [&bytes[..at], new, &bytes[at + old.len()..]].concat(),
        None => bytes.to_vec(),
    }
}

fn listpack(entries: &[&[u8]]) -> Vec<u8> {
    let body: Vec<u8> = entries.iter().flat_map(|entry| [entry, &[entry.len() as u8][..]].concat()).collect();
    string([&(body.len() as u32 + 7).to_le_bytes()[..], &(entries.len() as u16).to_le_bytes(), &body, b"\xff"].concat())
}

/// A node with one entry, whose id is `ms`-0.
fn stream_node(ms: u8, is_live: bool) -> Vec<u8> {
    let (live, deleted, flags) = if is_live { (1, 0, 2) } else { (0, 1, 3) };
    let entries: [&[u8]; 10] = [&[live], &[deleted], &[1], b"\x81f", &[0], &[flags], &[0], &[0], b"\x81v", &[4]];
    [string((u128::from(ms) << 64).to_be_bytes()), listpack(&entries)].concat()
}

fn gzip(bytes: Vec<u8>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::none());
    encoder.write_all(&bytes).unwrap();
    encoder.finish().unwrap()
}

fn library(name: &str, body: &str) -> Vec<u8> {
    [&b"\xf5"[..], &string(format!("#!lua name={name}\n{body}"))].concat()
}

/// A list with one entry whose back-length the servers disagree about, in the older of the two forms.
fn list_with_padded_back_length() -> Vec<u8> {
    let entry = [&b"\xf0"[..], &16_378u32.to_le_bytes(), &[b'x'; 16_378], b"\x00\xff\xff"].concat();
    let packed = [&(entry.len() as u32 + 7).to_le_bytes()[..], &[1, 0], &entry, b"\xff"].concat();
    key(18, "padded", &[&[1, 2][..], &string(packed)].concat())
}

const fn row(
    code: &'static str,
    servers: &'static [Release],
    layouts: &'static [Layout],
    loses: usize,
    spoil: fn(&mut Scene),
) -> Row {
    Row { code, servers, layouts, loses, spoil }
}

pub const ROWS: &[Row] = &[
    // The end of a file.
    row("truncated", ALL, FILES, 1, |s| s.rdb_changes.push(|rdb| rdb[..rdb.len().saturating_sub(70)].to_vec())),
    row("truncated", ALL, LOGS, 0, |s| {
        s.tail.extend(b"*3\r\n$3\r\nSE");
        s.settings.push("aof-load-truncated no");
    }),
    row("zero-tail", ALL, LOGS, 0, |s| s.tail.extend([0; 512])),
    row("unclosed-multi", ALL, LOGS, 0, |s| {
        s.tail.extend(commands("MULTI; SET uncommitted 1"));
        s.settings.push("aof-load-truncated no");
    }),
    row("checksum-mismatch", ALL, ANY, 0, |s| s.rdb_changes.push(|rdb| replaced(&rdb, b"of\nkey:05", b"of\nkey:0X"))),
    // The records of an RDB.
    row("bad-header", ALL, &[Snapshot], 1, |s| {
        s.rdb_changes.push(|rdb| replaced(&rdb, b"REDIS", b"\x91\x92\x93\x94\x95"))
    }),
    row("bad-length", ALL, ANY, NEIGHBOURS, |s| s.add(key(0, "length", b"\x82"))),
    row("bad-compression", ALL, ANY, 0, |s| s.add(key(0, "compressed", b"\xc3\x02\x0a\x00A"))),
    row("bad-encoding", SINCE_6, ANY, 0, |s| s.add(key(11, "intset", &string(b"\x03\0\0\0\x01\0\0\0abc")))),
    row("bad-record", ALL, ANY, NEIGHBOURS, |s| s.add(b"\xfe\x80\x7f\xff\xff\xff")),
    row("bad-stream", &[Redis8_10, Valkey9_1], ANY, 0, |s| {
        s.add(key(15, "miscounted", &[&[1][..], &stream_node(9, true), &[3, 9, 0, 0]].concat()));
        s.more_keys.push(("miscounted", "XLEN", "1"));
    }),
    row("stream-empty-node", &[Redis8_10], ANY, 0, |s| {
        s.add(key(15, "hollow", &[&[2][..], &stream_node(1, false), &stream_node(9, true), &[1, 9, 0, 0]].concat()));
        s.more_keys.push(("hollow", "XLEN", "1"));
    }),
    row("bad-function", SINCE_7, ANY, 0, |s| s.add_of(b"REDIS0010", library("broken", "end end"))),
    row("bad-module-data", ALL, ANY, 0, |s| {
        s.add(key(7, "unclosed", b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x05\x01{\x00"))
    }),
    row("unknown-type", ALL, ANY, NEIGHBOURS, |s| {
        s.rdb_changes.push(|rdb| replaced(&rdb, b"\x00\x06key:10", b"ccc\x00\x06key:10"))
    }),
    row("zero-fill", ALL, ANY, NEIGHBOURS, |s| s.add([0; 64])),
    row("duplicate-key", ALL, ANY, 0, |s| s.add(key(0, "key:03", &string(value_of("key:03"))))),
    row("duplicate-element", SINCE_6, ANY, 0, |s| {
        s.add(key(2, "twice", b"\x02\x01a\x01a"));
        s.more_keys.push(("twice", "SCARD", "1"));
    }),
    row("nan-score", ALL, ANY, 0, |s| s.add(key(5, "nan", &[&b"\x01\x01m"[..], &f64::NAN.to_le_bytes()].concat()))),
    row("empty-key", SINCE_6, ANY, 0, |s| s.add(key(11, "empty", &string(b"\x02\0\0\0\0\0\0\0")))),
    row("over-limit", ALL, ANY, NEIGHBOURS, |s| s.add(b"\xfb\x81\0\0\x01\0\0\0\0\0\x00")),
    row("more-faults", ALL, ANY, 0, |s| {
        (0..120).for_each(|n| s.add(key(0, &format!("bad:{n}"), b"\xc3\x02\x0a\x00A")))
    }),
    // The commands of an AOF.
    row("bad-syntax", ALL, LOGS, NEIGHBOURS, |s| s.commands.extend(b"garbage\r\n")),
    row("garbled-command", ALL, LOGS, NEIGHBOURS, |s| s.commands.extend(commands("S\x01T garbled 1"))),
    row("wrong-arity", SINCE_7, LOGS, NEIGHBOURS, |s| s.commands.extend(commands("SET short"))),
    row("nested-multi", ALL, LOGS, NEIGHBOURS, |s| {
        s.commands.extend(commands("MULTI; DEL a; EXEX; MULTI; DEL b; EXEC"))
    }),
    row("unknown-command", ALL, LOGS, 0, |s| s.commands.extend(commands("JSON.SET doc $ 1"))),
    row("renamed-command", ALL, LOGS, 0, |s| {
        s.commands.extend(commands("INCR counter; INCR counter"));
        s.settings.push("rename-command INCR BUMP");
        s.more_keys.push(("counter", "GET", "2"));
    }),
    row("newer-command", &[Redis5_0], LOGS, 0, |s| {
        s.commands.extend(commands("SET original 1; COPY original copy; DEL original"));
        s.more_keys.push(("copy", "GET", "1"));
    }),
    row("newer-command", &[Redis5_0], LOGS, 0, |s| {
        s.commands.extend(commands("SET expiring 1 PXAT 4102444800000"));
        s.more_keys.push(("expiring", "GET", "1"));
    }),
    row("vadd-cas", &[Redis8_0, Redis8_10], LOGS, 0, |s| {
        s.commands.extend(commands("VADD vectors VALUES 1 1 a CAS; VADD vectors VALUES 1 2 b CAS"));
        s.more_keys.push(("vectors", "VCARD", "2"));
    }),
    row("annotations", BEFORE_7, &[SingleAof], 0, |s| s.commands.extend(b"#TS:1700000000\r\n")),
    // Folders.
    row("bad-manifest", SINCE_7, &[Parts], 0, |s| {
        s.file_changes.push(|files| _ = files.get_mut(MANIFEST).map(|text| text.truncate(60)))
    }),
    row("missing-manifest", SINCE_7, &[Parts], 0, |s| s.file_changes.push(|files| _ = files.remove(MANIFEST))),
    row("missing-file", SINCE_7, &[Parts], LOG_KEYS, |s| s.file_changes.push(|files| _ = files.remove(INCREMENT))),
    row("missing-dir", ALL, &[Snapshot], EVERYTHING, |s| s.settings.push("dir not-there\nunixsocket ../sock")),
    row("snapshot-ignored", ALL, &[Snapshot], 0, |s| s.settings.push("appendonly yes")),
    row("aof-ignored", ALL, LOGS, 0, |s| s.settings.push("appendonly no")),
    // A rollback, with a snapshot that is older than the AOF.
    row("aof-ignored", BEFORE_7, &[Parts], 0, |s| {
        s.file_changes.push(|files| {
            _ = files.insert("dump.rdb".into(), b"REDIS0009\x00\x05stale\x011\xff\0\0\0\0\0\0\0\0".into())
        });
    }),
    row("multi-part-aof", BEFORE_7, &[Parts], 0, |s| s.path = Some("appendonlydir")),
    // What a server lacks.
    row("rdb-version", BEFORE_RDB_12, ANY, 0, |s| s.add_of(b"REDIS0012", [])),
    row("rdb-version", &[Redis7_0, Redis8_10], ANY, 0, |s| s.header = b"VALKEY080"),
    row("newer-encoding", BEFORE_7, ANY, 0, |s| {
        s.add(key(20, "packed", &listpack(&[b"\x81a", b"\x81b"])));
        s.more_keys.push(("packed", "SCARD", "2"));
    }),
    row("functions", BEFORE_7, ANY, 0, |s| {
        s.add_of(b"REDIS0010", library("lib", "redis.register_function('f', function() end)"))
    }),
    row("field-ttls", BEFORE_RDB_12, ANY, 0, |s| {
        s.add_of(
            b"REDIS0012",
            key(24, "fields", &[&4_102_444_800_000u64.to_le_bytes()[..], b"\x01\x01\x01f\x01v"].concat()),
        );
        s.more_keys.push(("fields", "HLEN", "1"));
    }),
    row("arrays", BEFORE_RDB_12, ANY, 0, |s| s.add_of(b"REDIS0014", key(28, "array", b"\x01\x00\x00\x00\x01a"))),
    row("vector-sets", BEFORE_RDB_12, ANY, 0, |s| {
        s.add(key(7, "vectors", b"\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x02\x01\x02\x00\x02\x00\x02\x00\x00"))
    }),
    row("key-meta", BEFORE_RDB_12, ANY, 0, |s| {
        s.add_of(b"REDIS0013", [&b"\xf3\x01\x19\xf5\xc4\x28\x02\x01\x00"[..], &key(0, "tagged", b"\x011")].concat());
        s.more_keys.push(("tagged", "GET", "1"));
    }),
    row("slot-info", BEFORE_RDB_12, ANY, 0, |s| s.add(b"\xf4\x01\x01\x00")),
    row("slot-import", Release::VALKEY_9, ANY, 0, |s| {
        s.add_of(b"VALKEY080", [&b"\xf3"[..], &string([b'a'; 40]), b"\x01\x00\x00"].concat())
    }),
    row("back-length-dialect", &[Redis8_10, Valkey9_1], ANY, 0, |s| {
        s.add_of(b"REDIS0010", list_with_padded_back_length());
        s.settings.push("sanitize-dump-payload yes");
        s.more_keys.push(("padded", "LLEN", "1"));
    }),
    row("stream-entries-read", &[Redis8_10], ANY, 0, |s| {
        let (counters, group) = ([1, 9, 0, 9, 0, 0, 0, 1], b"\x01\x01g\x00\x00\x32\x00\x00");
        s.add_of(b"REDIS0010", key(19, "overread", &[&[1][..], &stream_node(9, true), &counters, group].concat()));
        s.more_keys.push(("overread", "XLEN", "1"));
    }),
    row("needs-module", ALL, ANY, 0, |s| {
        s.add(key(7, "document", b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x05\x011\x00"))
    }),
    row("needs-databases", ALL, ANY, 0, |s| {
        s.add([&b"\xfe\x14"[..], &key(0, "far", b"\x011"), b"\xfe\x00"].concat());
        s.more_keys.push(("far", "GET", "1"));
    }),
    // Forks and newer formats.
    row("version-too-new", ALL, ANY, EVERYTHING, |s| s.header = b"REDIS0099"),
    row("foreign-type", ALL, FILES, EVERYTHING, |s| s.add(key(64, "cron", b"\x011"))),
    row("redis-enterprise", ALL, ANY, 0, |s| s.add(b"\x79\x05")),
    row("dragonfly", ALL, ANY, 0, |s| s.add(b"\xc8\0\0\0\0\0\0\0\0")),
    // Mangled files.
    row("empty-file", ALL, &[Snapshot], EVERYTHING, |s| s.rdb_changes.push(|_| Vec::new())),
    row("all-zeros", ALL, &[Snapshot], EVERYTHING, |s| s.rdb_changes.push(|rdb| vec![0; rdb.len()])),
    row("error-page", ALL, &[Snapshot], EVERYTHING, |s| s.rdb_changes.push(|_| b"<html>Not found</html>".into())),
    row("lfs-pointer", ALL, &[Snapshot], EVERYTHING, |s| {
        s.rdb_changes.push(|_| b"version https://git-lfs.github.com/spec/v1\n".into())
    }),
    row("re-encoded", ALL, FILES, 0, |s| {
        s.rdb_changes.push(|rdb| String::from_iter(rdb.into_iter().map(char::from)).into())
    }),
    row("line-ends", ALL, FILES, 0, |s| {
        s.rdb_changes.push(|rdb| Vec::from_iter(rdb.split(|&byte| byte == b'\n')).join(&b"\r\n"[..]))
    }),
    row("base64", ALL, FILES, 0, |s| {
        s.rdb_changes.push(|rdb| base64::engine::general_purpose::STANDARD.encode(rdb).into())
    }),
    row("archive", ALL, &[Snapshot], 0, |s| s.rdb_changes.push(gzip)),
    row("bad-archive", ALL, &[Snapshot], 1, |s| {
        s.rdb_changes.push(|rdb| gzip(rdb).split_last_chunk::<30>().map_or(&[][..], |(rest, _)| rest).to_vec())
    }),
    row("json", ALL, &[Snapshot], RDB_KEYS - 1, |s| {
        s.rdb_changes.push(|_| {
            json!({"db": 0, "key": "key:00", "type": "string", "value": value_of("key:00")}).to_string().into()
        });
    }),
];
