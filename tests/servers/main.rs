//! Tests that hold `rdbtool` against twelve real servers. They are ignored unless asked for:
//!
//! ```text
//! scripts/get-servers
//! cargo test --test servers -- --ignored --skip corpus
//! ```
//!
//! | Variable | Meaning | Default |
//! |---|---|---|
//! | `RDBTOOL_SERVERS` | the folder that `scripts/get-servers` filled | `~/.cache/rdbtool-servers` |
//! | `RDBTOOL_CORPUS` | other projects' RDB files, for the `corpus` tests | none |
//! | `RDBTOOL_BIN` | the binary to test | the one Cargo builds |
//! | `RDBTOOL_TEST_SCALE` | multiplies the number of random cases | 1 |

#![cfg(unix)]

/// Makes a module of tests out of the function of the same name, which takes a release: one for each release that is
/// listed, or else for each of the six that have samples.
macro_rules! on_each_server {
    ($test:ident) => {
        on_each_server!($test: redis_6_2 Redis6_2, redis_7_0 Redis7_0, redis_8_2 Redis8_2, redis_8_10 Redis8_10,
            valkey_8_1 Valkey8_1, valkey_9_1 Valkey9_1);
    };
    ($test:ident: $($name:ident $release:ident),+) => {
        mod $test {
            $(
                #[test]
                #[ignore = "needs the real servers: see docs/testing.md"]
                fn $name() {
                    super::$test($crate::harness::Release::$release);
                }
            )+
        }
    };
}

/// Like `on_each_server!`, for every release.
macro_rules! on_all_twelve {
    ($test:ident) => {
        on_each_server!($test: redis_5_0 Redis5_0, redis_6_2 Redis6_2, redis_7_0 Redis7_0, redis_7_4 Redis7_4,
            redis_8_0 Redis8_0, redis_8_2 Redis8_2, redis_8_6 Redis8_6, redis_8_10 Redis8_10, valkey_8_0 Valkey8_0,
            valkey_8_1 Valkey8_1, valkey_9_0 Valkey9_0, valkey_9_1 Valkey9_1);
    };
}

mod big_base;
mod changed_bytes;
mod conversions;
mod corpus;
mod cut_aof;
mod fixes;
mod forms;
mod hand_built;
mod harness;
mod harness_checks;
mod joined_keys;
mod live;
mod manual;
mod memory;
mod modules;
mod odd_logs;
mod random_traffic;
mod release_table;
mod replay;
mod restore;
mod salvage;
mod samples;
mod startup;
mod traffic_coverage;
mod writer;
