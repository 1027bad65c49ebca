//! A long log over many keys, some of which its commands join, comes out as on a server: in one pass and in several.
//!
//! The random traffic has too few keys for this. Its commands join them all, so its jobs seldom run side by side.

use std::fs;

use crate::harness::resp::encode_command;
use crate::harness::{Dataset, Launch, Release, rdbtool, scaled};

/// Each `@` becomes one number, each `#` another, and `$` a value.
const ON_ONE_KEY: &[&str] = &[
    "SET s:@ $",
    "APPEND s:@ $",
    "INCR n:@",
    "RPUSH l:@ $ #",
    "LPOP l:@",
    "LTRIM l:@ -3 -1",
    "HSET h:@ f# $",
    "SADD t:@ # $",
    "ZADD z:@ # $",
    "ZPOPMIN z:@",
    "PEXPIREAT s:@ 4102444800000",
    "MSET s:@ $ n:# #",
    "DEL s:@ l:# h:@",
    "MOVE h:@ 1",
];
const JOINING: &[&str] = &[
    "RPOPLPUSH l:@ l:#",
    "RENAME s:@ s:#",
    "SMOVE t:@ t:# #",
    "SUNIONSTORE t:@ t:# t:@",
    "ZUNIONSTORE z:@ 2 z:# z:@",
    "MSETNX s:@ $ s:# $",
    "SORT l:@ ALPHA STORE l:#",
];
/// Few enough that most rounds have none.
const ON_WHOLE_DBS: &[&str] = &["SWAPDB 0 1", "SORT t:@ BY nothing GET n:* STORE l:#"];
const KEYS_PER_TYPE: u32 = 1200;

fn log(random: &mut fastrand::Rng, commands: usize, joins_per_thousand: u32) -> Vec<u8> {
    let mut log = Vec::new();
    for _ in 0..commands {
        let templates = match random.u32(..30_000) {
            0 => ON_WHOLE_DBS,
            1..100 => &["SELECT 0", "SELECT 1"],
            roll if roll % 1000 < joins_per_thousand => JOINING,
            _ => ON_ONE_KEY,
        };
        let [first, second] = [(); 2].map(|()| random.u32(..KEYS_PER_TYPE).to_string());
        let length = if random.u8(..20) == 0 { 1500 } else { 100 };
        let value = String::from_iter((0..random.usize(1..length)).map(|_| random.alphabetic()));
        let command = random.choice(templates).unwrap().replace('@', &first).replace('#', &second).replace('$', &value);
        log.extend(encode_command(&Vec::from_iter(command.split(' '))));
    }
    log
}

on_each_server!(joined_keys_end_up_as_on_the_server: redis_7_4 Redis7_4);
fn joined_keys_end_up_as_on_the_server(release: Release) {
    for seed in 0..scaled(2).min(20) as u64 {
        // The few joins leave many parts. The many make one part of each type, whose values must be swapped.
        let (mut random, joins) = (fastrand::Rng::with_seed(seed), if seed % 2 == 0 { 10 } else { 200 });
        let base = fs::read(Launch::new(release).with_aof(&log(&mut random, 10_000, joins)).start().save()).unwrap();
        let aof = [base, log(&mut random, 50_000, joins)].concat();
        let expected = Dataset::from_server(&Launch::new(release).with_aof(&aof).start());

        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("x.aof"), &aof).unwrap();
        let in_one_pass = rdbtool::succeed(&["rewrite", "-o", "-"], &folder.path().join("x.aof"));
        for (way, rdb) in [("one pass", in_one_pass), ("passes", rdbtool::rewrite_in_passes(&aof, release, "8mb"))] {
            let found = Dataset::from_server(&Launch::new(release).with_rdb(&rdb.unwrap()).start());
            found.compare(&expected).unwrap_or_else(|differences| panic!("seed {seed}, {way}: {differences}"));
        }
    }
}
