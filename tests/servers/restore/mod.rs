//! Putting keys into running servers.

mod cluster;
mod connection;
mod data;
mod faults;
mod guards;
mod proxy;

use std::fs;
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::Value;
use tempfile::TempDir;

use crate::harness::environment::rdbtool_binary;
use crate::harness::{Dataset, Fact, Launch, Release, Server};

/// In the year 2100.
const FAR: &str = "4102444800000";

fn url_of(server: &Server) -> String {
    format!("unix://{}", server.socket().display())
}

/// `flags` are parted by spaces. No password of the environment reaches it.
fn command(input: &Path, url: &str, flags: &str) -> Command {
    let mut command = Command::new(rdbtool_binary());
    command.arg("restore").arg(input).args(["--to", url]).args(flags.split_whitespace());
    command.env_remove("RDBTOOL_PASSWORD").env_remove("REDISCLI_AUTH");
    command
}

fn said(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned()
}

/// The report of a run that must exit with `status`.
#[track_caller]
fn restore(input: &Path, url: &str, flags: &str, status: i32) -> Value {
    let output = command(input, url, flags).arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(status), "{:.3000}", said(&output));
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{}", said(&output)))
}

fn codes(report: &Value) -> Vec<&str> {
    let mut codes =
        Vec::from_iter(report["findings"].as_array().unwrap().iter().map(|it| it["code"].as_str().unwrap()));
    codes.dedup();
    codes
}

/// Runs commands that `; ` parts.
fn run_all(server: &Server, script: &str) {
    let mut client = server.client();
    script.split("; ").for_each(|command| _ = client.run(command));
}

/// A server that denies `RESTORE`, or one that allows it.
fn launch(release: Release, allows_restore: bool) -> Launch {
    Launch::new(release).set_words(match release {
        _ if allows_restore => "timeout 0",
        Release::Redis5_0 => "rename-command RESTORE elsewhere",
        _ => "user default on nopass ~* +@all -restore",
    })
}

/// What a server holds, without what commands stamp with the time at which they run.
fn held(server: &Server) -> Dataset {
    Dataset::from_server(server).without(|fact| matches!(fact, Fact::SeenAt { .. } | Fact::ActiveAt { .. }))
}

/// A snapshot, with what its server held.
struct Backup {
    _folder: TempDir,
    path: PathBuf,
    data: Dataset,
}

impl Backup {
    fn of(server: &Server) -> Self {
        let folder = TempDir::new().unwrap();
        let path = folder.path().join("backup.rdb");
        fs::copy(server.save(), &path).unwrap();
        Self { _folder: folder, path, data: held(server) }
    }

    fn after(release: Release, script: &str) -> Self {
        let server = Launch::new(release).start();
        run_all(&server, script);
        Self::of(&server)
    }

    /// Many small keys of each type, and a huge string, list, hash and stream, whose names begin with `{huge}`.
    fn with_huge_keys(release: Release) -> Self {
        let server = Launch::new(release).set("rdbcompression", "no").start();
        let fill = "for n = 1, 300 do
                redis.call('SET', 'string:' .. n, n) redis.call('RPUSH', 'list:' .. n, n, 'b', 'c')
                redis.call('HSET', 'hash:' .. n, 'a', n, 'b', 2) redis.call('SADD', 'set:' .. n, n, 'x')
                redis.call('ZADD', 'zset:' .. n, n, 'a', 0.5, 'b') redis.call('XADD', 'stream:' .. n, '1-1', 'f', n)
            end
            for n = 1, 2400 do
                local text = string.rep(n .. ',', 2000):sub(1, 2000)
                redis.call('APPEND', '{huge}string', text) redis.call('RPUSH', '{huge}list', text)
                redis.call('HSET', '{huge}hash', n, text) redis.call('XADD', '{huge}stream', n .. '-1', 'f', text)
            end";
        server.client().send(&["EVAL", fill, "0"]).unwrap();
        run_all(&server, "XGROUP CREATE {huge}stream g 0; XREADGROUP GROUP g ann COUNT 300 STREAMS {huge}stream >");
        run_all(&server, &format!("PEXPIREAT {{huge}}list {FAR}; PEXPIREAT list:7 {FAR}"));
        let backup = Self::of(&server);
        assert_eq!(backup.data.len(), 1804);
        backup
    }
}

/// A loopback port that is free, as is the one that a cluster bus would take.
fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let is_free = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    let candidate = || 19_000 + ((std::process::id() % 1000) as u16 + NEXT.fetch_add(1, Relaxed)) % 2000;
    std::iter::repeat_with(candidate).take(2000).find(|&port| is_free(port) && is_free(port + 10_000)).unwrap()
}
