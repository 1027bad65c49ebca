//! The twelve servers.

use std::fmt;
use std::path::PathBuf;

use super::environment::{sample, servers_folder};

/// A server release that `scripts/get-servers` provides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    Redis5_0,
    Redis6_2,
    Redis7_0,
    Redis7_4,
    Redis8_0,
    Redis8_2,
    Redis8_6,
    Redis8_10,
    Valkey8_0,
    Valkey8_1,
    Valkey9_0,
    Valkey9_1,
}

use Release::*;

impl Release {
    pub const ALL: &[Self] = &[
        Redis5_0, Redis6_2, Redis7_0, Redis7_4, Redis8_0, Redis8_2, Redis8_6, Redis8_10, Valkey8_0, Valkey8_1,
        Valkey9_0, Valkey9_1,
    ];
    /// Those that have a folder in `samples/`.
    pub const SAMPLED: &[Self] = &[Redis6_2, Redis7_0, Redis8_2, Redis8_10, Valkey8_1, Valkey9_1];
    pub const SINCE_6: &[Self] = Self::ALL.split_at(1).1;
    /// Valkey forked from Redis 7.2, so it has all that Redis 7.0 has.
    pub const SINCE_7: &[Self] = Self::ALL.split_at(2).1;
    pub const SINCE_REDIS_8_2: &[Self] = &[Redis8_2, Redis8_6, Redis8_10];
    pub const SINCE_REDIS_8_6: &[Self] = &[Redis8_6, Redis8_10];
    pub const VALKEY_9: &[Self] = &[Valkey9_0, Valkey9_1];

    /// The name that `--target` takes, and that of the release's folders.
    pub fn name(self) -> &'static str {
        match self {
            Redis5_0 => "redis-5.0",
            Redis6_2 => "redis-6.2",
            Redis7_0 => "redis-7.0",
            Redis7_4 => "redis-7.4",
            Redis8_0 => "redis-8.0",
            Redis8_2 => "redis-8.2",
            Redis8_6 => "redis-8.6",
            Redis8_10 => "redis-8.10",
            Valkey8_0 => "valkey-8.0",
            Valkey8_1 => "valkey-8.1",
            Valkey9_0 => "valkey-9.0",
            Valkey9_1 => "valkey-9.1",
        }
    }

    /// Redis 7.0 brought the AOF folder, functions and a stream's counters.
    pub fn is_before_7(self) -> bool {
        !Self::SINCE_7.contains(&self)
    }

    pub fn executable(self) -> PathBuf {
        let path = servers_folder().join(self.name()).join("server");
        assert!(path.exists(), "{} is missing: run scripts/get-servers, or set RDBTOOL_SERVERS", path.display());
        path
    }

    /// Whether the server at hand is of this very version, such as `6.2.6`.
    pub fn is_at(self, version: &str) -> bool {
        let said = std::process::Command::new(self.executable()).arg("--version").output().unwrap().stdout;
        String::from_utf8_lossy(&said).contains(&format!(" v={version} "))
    }

    /// Valkey 9.1.0 loads a stream whose counts are wrong. rdbtool goes by 9.1.2, which refuses it.
    pub fn predates_its_stream_checks(self) -> bool {
        self == Self::Valkey9_1 && self.is_at("9.1.0")
    }

    /// What the release calls its AOF: a file before Redis 7.0, a folder since.
    pub fn aof_name(self) -> &'static str {
        if self.is_before_7() { "appendonly.aof" } else { "appendonlydir" }
    }

    pub fn sample_rdb(self) -> PathBuf {
        sample(self.name()).join("dump.rdb")
    }

    pub fn sample_aof(self) -> PathBuf {
        sample(self.name()).join(self.aof_name())
    }
}

impl fmt::Display for Release {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.name())
    }
}
