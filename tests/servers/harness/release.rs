//! The six servers.

use std::fmt;
use std::path::PathBuf;

use super::environment::{sample, servers_folder};

/// A server release that `scripts/get-servers` provides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Release {
    Redis6_2,
    Redis7_0,
    Redis8_2,
    Redis8_10,
    Valkey8_1,
    Valkey9_1,
}

use Release::*;

impl Release {
    pub const ALL: &[Self] = &[Redis6_2, Redis7_0, Redis8_2, Redis8_10, Valkey8_1, Valkey9_1];
    /// Valkey forked from Redis 7.2, so it has all that Redis 7.0 has.
    pub const SINCE_7: &[Self] = &[Redis7_0, Redis8_2, Redis8_10, Valkey8_1, Valkey9_1];
    pub const REDIS_8: &[Self] = &[Redis8_2, Redis8_10];

    /// The name that `--target` takes, and that of the release's folders.
    pub fn name(self) -> &'static str {
        match self {
            Redis6_2 => "redis-6.2",
            Redis7_0 => "redis-7.0",
            Redis8_2 => "redis-8.2",
            Redis8_10 => "redis-8.10",
            Valkey8_1 => "valkey-8.1",
            Valkey9_1 => "valkey-9.1",
        }
    }

    pub fn executable(self) -> PathBuf {
        let path = servers_folder().join(self.name()).join("server");
        assert!(path.exists(), "{} is missing: run scripts/get-servers, or set RDBTOOL_SERVERS", path.display());
        path
    }

    /// What the release calls its AOF: a file before Redis 7.0, a folder since.
    pub fn aof_name(self) -> &'static str {
        if self == Redis6_2 { "appendonly.aof" } else { "appendonlydir" }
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
