//! What the servers were seen to do, as scripts.

use super::apply;
use crate::format::aof::Verb;
use crate::format::rdb::Element;
use crate::format::rdb::write::Content;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::memory::{Account, Budget, Meter};
use crate::replay::rules::Writer;
use crate::replay::{Entry, Globals, Held, Rules, Shard};

/// A keyspace to run scripts on.
pub(super) struct Bench {
    shards: [Shard<'static>; 1],
    globals: Globals<'static>,
    rules: Rules<'static>,
}

fn rules_of(server: &str, config: Option<&crate::Config>) -> Rules<'static> {
    Rules::of(server.parse().unwrap(), config, Box::leak(Box::default()), Box::leak(Box::default()))
}

impl Bench {
    /// `server` is as in `--target`.
    pub fn new(server: &str) -> Self {
        let rules = rules_of(server, None);
        Self { shards: Default::default(), globals: Globals::default(), rules }
    }

    pub fn with_context<T>(&mut self, work: impl FnOnce(&mut Context) -> T) -> T {
        let room = Meter::new(Budget { bytes: 1 << 30, is_stated: true }, None).room();
        let (writer, account) = (Writer { rules: &self.rules, offset: 0 }, &Account::new(&room, &self.shards));
        work(&mut Context {
            shards: &mut self.shards,
            globals: Some(&mut self.globals),
            db: 0,
            known_hash: None,
            writer,
            account,
        })
    }

    pub fn command(&mut self, args: &[&[u8]]) -> Outcome {
        self.with_context(|context| apply(Verb::named(args[0]).unwrap(), context, args))
    }

    /// Runs commands that are separated by `; `, and returns how the last one ended. `''` is an empty argument.
    pub fn run(&mut self, script: &str) -> Outcome {
        let mut outcome = Ok(());
        for command in script.split("; ") {
            let args: Vec<_> = command.split(' ').map(|arg| if arg == "''" { "" } else { arg }.as_bytes()).collect();
            outcome = self.command(&args);
        }
        outcome
    }

    /// A key's elements, with `@` before each expiry time, or `none`. Those that have no order of their own are sorted.
    pub fn show(&mut self, key: &str) -> String {
        self.with_context(|context| context.entry(key.as_bytes()).map_or("none".into(), |entry| show(entry)))
    }
}

fn show(entry: &Entry) -> String {
    let text = |atom: crate::format::encoding::Atom| atom.bytes(&mut itoa::Buffer::new()).escape_ascii().to_string();
    let expiry = |time: Option<i64>| time.map_or(String::new(), |time| format!("@{time}"));
    let (mut ordered, mut unordered) = (Vec::new(), Vec::new());
    let Held::Unpacked(data) = &entry.held else { panic!("a bench has no base") };
    data.for_each(&mut |element| match element {
        Element::String(value) | Element::Item(value) => ordered.push(text(value)),
        Element::Member(member) => unordered.push(text(member)),
        Element::Scored(member, score) => unordered.push(format!("{}={}", text(member), score.value())),
        Element::Field { name, value, expires_at } => {
            unordered.push(format!("{}={}{}", text(name), text(value), expiry(expires_at)));
        }
        Element::Slot(index, value) => ordered.push(format!("{index}={}", text(value))),
        Element::Entry(id) => ordered.push(id.to_string()),
        Element::EntryField(name, value) => ordered.push(format!("{}={}", text(name), text(value))),
    });
    unordered.sort();
    ordered.extend(unordered);
    ordered.extend(entry.expires_at().map(|time| expiry(Some(time))));
    ordered.join(" ")
}

/// Runs each script on an empty keyspace, and holds the key `k` against what is expected.
#[track_caller]
pub(super) fn expect(server: &str, cases: &[(&str, &str)]) {
    for (script, expected) in cases {
        let mut bench = Bench::new(server);
        let outcome = bench.run(script);
        assert_eq!(bench.show("k"), *expected, "{server}: {script} ended with {outcome:?}");
    }
}

#[test]
fn strings_and_expiry() {
    expect(
        "redis-8.10",
        &[
            ("SET k 1 PXAT 5; SET k 2 KEEPTTL; APPEND k 3; INCR k", "24 @5"),
            ("SET k 1 EXAT 5; GETSET k 2", "2"),
            ("SET k 1; SET k 2 PXAT 0; SET k 3 IFEQ 1 XX; SET k 4 NX EX 9", "1"),
            ("SET k 1 PXAT 5 PXAT 6 IFNE a", "1 @6"),
            ("RPUSH k a; SET k 1 IFNE b; SET k 1 GET; DELEX k IFNE b; GETDEL k", "a"),
            ("SET k abc; SET k 1 IFDNE 01; SET k 2 IFDEQ 78AF5F94892F3950", "2"),
            ("SET k 0; MSETEX 2 k 1 j 2 XX; MSETNX j 1 k 1", "0"),
            ("SET k 1; PEXPIREAT k 9 GT; PEXPIREAT k 7 LT; PEXPIREAT k 8 XX LT", "1 @7"),
            ("SET k 1; PEXPIREAT k -1", "1 @0"),
            ("SETRANGE k 5 ''", "none"),
            ("SET k 1.5; INCRBYFLOAT k -0.25", "1.25"),
            ("SET k 5 PXAT 7; INCREX k BYINT 10 UBOUND 9 PERSIST", "5 @7"),
            ("SET k 5 PXAT 7; INCREX k LBOUND 9 SATURATE PXAT 8 ENX", "9 @7"),
        ],
    );
    expect("redis-6.2", &[("RPUSH k a b a; LREM k -9223372036854775808 a", "b")]);
    expect("redis-6.2", &[("DECRBY k -9223372036854775808", "-9223372036854775808")]);
}

#[test]
fn bits() {
    expect(
        "redis-8.10",
        &[
            ("BITFIELD k OVERFLOW SAT SET i8 0 -9223372036854775808 SET u8 #1 -1", r"\x7f\xff"),
            ("BITFIELD k OVERFLOW FAIL SET u2 8 9", r"\x00\x00"),
            ("BITFIELD k GET u8 0", "none"),
            ("SET k 1; BITOP OR k a b", "none"),
            ("MSET a 11 b 3 c 5; BITOP ONE k a b c", r"\x061"),
            ("PFADD h a; APPEND h é; PFMERGE k h", r"HYLL\x01\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x80q\xa6\x84NW"),
            ("PFADD k a; PFCOUNT k", r"HYLL\x01\x00\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00q\xa6\x84NW"),
        ],
    );
}

#[test]
fn lists_and_sets() {
    expect(
        "redis-8.10",
        &[
            ("RPUSH k a x b x c x d; LREM k 1 x; LREM k -1 x", "a b x c d"),
            ("RPUSH k a; PEXPIREAT k 5; RPOPLPUSH k k", "a @5"),
            ("RPUSH k a b; BLPOP none k 0; BLPOP none 0", "b"),
            ("RPUSH l a b c d; LMOVEM l k RIGHT RIGHT COUNT 3 BULK; LMOVEM l k LEFT LEFT EXACTLY 2 OBO", "b c d"),
            ("RPUSH k a b c d; LMOVEM k k LEFT LEFT COUNT 3 OBO", "c b a d"),
            ("SADD k a; SET s 1; SINTERSTORE k none s; SMOVE k s a", "a"),
            ("SADD k a b; SPOP k 2", "none"),
            ("RPUSH l 3 1 2; SORT l BY nosort DESC LIMIT -1 2 STORE k", "2 1"),
            ("SADD s 9 10; SORT s BY nosort STORE k", "10 9"),
            ("RPUSH l a b c; HSET a w 2; HSET b w 1; SORT l BY *->w GET # GET *->w STORE k", "c  b 1 a 2"),
        ],
    );
}

#[test]
fn sorted_sets() {
    expect(
        "redis-8.10",
        &[
            ("ZADD k inf a; ZINCRBY k -inf a; ZADD k 1 b 1e400 c; ZADD k 1e-400 d", "a=inf"),
            ("ZADD k -0 a 1 b; ZREMRANGEBYSCORE k ( 1e999", "a=0"),
            ("ZADD k 1 b 2 z 3 c 4 d; ZREMRANGEBYLEX k [a [e", "c=3 d=4 z=2"),
            ("ZADD z 1 a 2 b 3 c; ZRANGESTORE k z inf (1 BYSCORE REV LIMIT 1 5", "b=2"),
            ("ZADD a 5 m; ZADD b inf m 1 x; ZINTERSTORE k 2 a b WEIGHTS 1 0", "m=0"),
            ("ZADD a 5 m; ZADD b inf m 1 x; ZUNIONSTORE k 2 a b WEIGHTS 2 3 AGGREGATE COUNT", "m=5 x=3"),
            ("ZADD a 1e16 m 1 x; ZADD b 1 m; SADD c m; ZINTERSTORE k 3 a b c", "m=10000000000000002"),
            ("GEOADD k 180 85.05112878 a", "a=13510798882111488"),
            ("GEOADD g 13 38 a 13 38.7 b; GEORADIUSBYMEMBER g a 500 km STOREDIST k", "a=0 b=77.85826921505429"),
            ("GEOADD k 1 1 a; GEOSEARCHSTORE k none FROMMEMBER a BYRADIUS 5 km", "none"),
        ],
    );
    expect("redis-6.2", &[("ZADD k -0 a", "a=-0")]);
}

#[test]
fn slots_are_deleted() {
    // The slot of `k` is 7629.
    expect(
        "redis-8.10",
        &[("SET k 1; TRIMSLOTS RANGES 2 0 7628 7630 16383", "1"), ("SET k 1; TRIMSLOTS RANGES 1 7629 7629", "none")],
    );
    expect("valkey-9.1", &[("SET k 1; CLUSTER FLUSHSLOT 1", "1"), ("SET k 1; CLUSTER FLUSHSLOT 7629 ASYNC", "none")]);
    expect("valkey-9.1", &[("SET a 1; CLUSTER FLUSHSLOT 7629; SET k 1; CLUSTER FLUSHSLOT 7629", "none")]);
}

#[test]
fn nothing_is_guessed() {
    let skiplist = format!("ZADD k 1 b 2 {} 3 c; ZREMRANGEBYLEX k [a [e", "z".repeat(65));
    let past_its_last = format!("ZADD k 1 {} 2 b 3 0; ZREMRANGEBYLEX k [a +", "z".repeat(65));
    for script in [
        &past_its_last,
        "ZADD k 1 b 2 z 3 c; SORT k ALPHA STORE l; ZREMRANGEBYLEX k [a [e",
        "SET k 1 EX 5",
        "SET k 1 SOON",
        "SET k 1; SET k 2 IFEQ 1 XX",
        "RPUSH k a; LSET k 9223372036854775807 b",
        "XADD k MAXLEN 1 MAXLEN 1 1-1 a b",
        "HSETEX k PXAT 5 PXAT 5 FIELDS 1 a b",
        "CLUSTER RESET",
        "SET k 1; EXPIRE k 5",
        "INCRBYFLOAT k 0.1",
        "ZADD k 0x10 a",
        "SADD k a b; SPOP k",
        "SADD s a b; SORT s BY w* ALPHA STORE k",
        "GEOADD g 1 1 a 1 1 b; GEORADIUS g 1 1 5 km COUNT 1 STORE k",
        "GEOSEARCHSTORE k g BYPOLYGON 3 -15 -84 -9 -85 -70 -85",
        &skiplist,
    ] {
        assert!(matches!(Bench::new("redis-8.10").run(script), Err(NotRun::Unevaluable(_))), "{script}");
    }
}

#[test]
fn only_old_servers_limit_a_string_while_loading() {
    for script in ["SETRANGE k 536870912 x", "SETBIT k 4294967296 1"] {
        let configured = |server: &str| {
            let rules = rules_of(server, Some(&crate::Config::default()));
            Bench { rules, ..Bench::new(server) }
        };
        assert_eq!(configured("redis-6.2").run(script), Err(NotRun::Fails));
        assert_eq!(configured("redis-7.0").run(script), Err(NotRun::OverLimit));
        // The server that logged it had a higher limit than the default.
        assert_eq!(Bench::new("redis-6.2").run(script), Err(NotRun::OverLimit));
    }
}

#[test]
fn a_payload_needs_its_checksum_or_none() {
    let mut bench = Bench::new("redis-8.10");
    let mut restore = |checksum: u64| {
        let payload = [b"\0\x01v\x09\0".as_slice(), &checksum.to_le_bytes()].concat();
        bench.command(&[b"RESTORE", b"k", b"5", &payload, b"ABSTTL"])
    };
    assert_eq!([restore(1), restore(0), restore(0)], [Err(NotRun::Fails), Ok(()), Err(NotRun::Fails)]);
    assert_eq!(bench.show("k"), "v @5");
}

#[test]
fn only_the_names_of_functions_ignore_case() {
    let mut bench = Bench::new("redis-7.0");
    let mut load = |library: &str, function: &str| {
        let code = format!("#!lua name={library}\nredis.register_function('{function}', function() end)");
        bench.command(&[b"FUNCTION", b"LOAD", code.as_bytes()]).is_ok()
    };
    assert_eq!([load("a", "f"), load("A", "g"), load("b", "F"), load("a", "h")], [true, true, false, false]);
}

#[test]
fn no_arguments_cause_a_panic_or_a_change_that_fails() {
    let words = "k k k s l z t h 0 0 1 1 2 2 3 -1 -2 70 9223372036854775807 -9223372036854775808 inf -inf (1 [a - + * # \
        NX XX GT INCR LEFT RIGHT MIN COUNT LIMIT BYSCORE BYLEX REV WEIGHTS STORE BY GET SET i64 u1 km ANY OR NOT PXAT";
    let (words, mut random): (Vec<_>, _) = (words.split(' ').collect(), fastrand::Rng::with_seed(1));
    for verb in Verb::ALL {
        for _ in 0..300 {
            let mut bench = Bench::new("redis-8.10");
            bench.run("SET s 1; RPUSH l 1 2; ZADD z 1 1 2 2; SADD t 1 2; PFADD h 1").unwrap();
            let arity = verb.spec().arity;
            let count = usize::from(arity.unsigned_abs()) + if arity < 0 { random.usize(..4) } else { 0 };
            let args = (1..count).map(|_| words[random.usize(..words.len())]);
            let command = [verb.spec().name].into_iter().chain(args).collect::<Vec<_>>().join(" ");
            let state = |bench: &mut Bench| ["k", "s", "l", "z", "t", "h"].map(|key| bench.show(key));
            let before = state(&mut bench);
            if bench.run(&command) == Err(NotRun::Fails) {
                assert_eq!(state(&mut bench), before, "{command}");
            }
        }
    }
}
