//! `stats` finds the families of keys from their names alone.

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::Value;

use crate::keyspace::{self, snapshot_of};
use crate::support::*;

/// The names that each framework gives its keys, and the pattern that this spells.
const FRAMEWORKS: &[(&str, &str)] = &[
    // Celery
    ("celery-task-meta-<uuid>", "celery-task-meta-<uuid>"),
    ("celery-taskset-meta-<uuid>", "celery-taskset-meta-<uuid>"),
    // Sidekiq, with its plugins for status and unique jobs
    ("stat:processed:<date>", "stat:processed:<date>"),
    ("stat:failed:<date>", "stat:failed:<date>"),
    ("sidekiq:status:<hex24>", "sidekiq:status:<hex24>"),
    ("uniquejobs:<hex32>:LOCKED", "uniquejobs:<hex32>:LOCKED"),
    // BullMQ
    ("bull:mail:<id>", "bull:mail:<number>"),
    ("bull:mail:<id>:lock", "bull:mail:<number>:lock"),
    // Django
    (":1:django.contrib.sessions.cache<lowernum32>", ":1:django.contrib.sessions.cache<token32>"),
    (
        ":1:views.decorators.cache.cache_page..GET.<hex32>.<hex32>.en-us.UTC",
        ":1:views.decorators.cache.cache_page..GET.<hex32>.<hex32>.en-us.UTC",
    ),
    // Rails and Rack::Attack
    ("cache:views/products/<id>-<digits20>/<hex32>", "cache:views/products/<number>-<number>/<hex32>"),
    ("_session_id:2::<hex64>", "_session_id:2::<hex64>"),
    ("rack::attack:<digits8>:req/ip:<ip>", "rack::attack:<number>:req/ip:<ip>"),
    // Laravel
    ("laravel_database_laravel_cache_:<alnum40>", "laravel_database_laravel_cache_:<token40>"),
    ("laravel_database_laravel_cache_:<hex40>:timer", "laravel_database_laravel_cache_:<hex40>:timer"),
    ("laravel_horizon:<uuid>", "laravel_horizon:<uuid>"),
    // Spring Session
    ("spring:session:sessions:<uuid>", "spring:session:sessions:<uuid>"),
    ("spring:session:sessions:expires:<uuid>", "spring:session:sessions:expires:<uuid>"),
    ("spring:session:expirations:<digits13>", "spring:session:expirations:<number>"),
    // RQ, express-session, phpredis, Hangfire, asynq, WordPress and Magento
    ("rq:job:<uuid>", "rq:job:<uuid>"),
    ("sess:<urlsafe32>", "sess:<token32>"),
    ("PHPREDIS_SESSION:<lowernum26>", "PHPREDIS_SESSION:<token26>"),
    ("{hangfire}:job:<hex32>", "{hangfire}:job:<hex32>"),
    ("{hangfire}:job:<hex32>:state", "{hangfire}:job:<hex32>:state"),
    ("asynq:{default}:t:<uuid>", "asynq:{default}:t:<uuid>"),
    ("wp:posts:<id>", "wp:posts:<number>"),
    ("wp:post_meta:<id>", "wp:post_meta:<number>"),
    ("zc:k:69d_LAYOUT_<HEX32>", "zc:k:69d_LAYOUT_<hex32>"),
];

fn report_on(names: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Value {
    let records: Vec<_> = names.into_iter().map(|name| string_key(name, "value")).collect();
    Folder::with("x.rdb", &rdb("REDIS0011", &records)).run("stats x.rdb --json").exits(0).json()
}

fn rows(report: &Value) -> &[Value] {
    report["patterns"].as_array().unwrap()
}

fn keys_by_pattern(report: &Value) -> BTreeMap<&str, u64> {
    rows(report).iter().map(|row| (row["pattern"].as_str().unwrap(), row["keys"].as_u64().unwrap())).collect()
}

/// Returns the pattern of each template.
#[track_caller]
fn assert_each_family_has_its_row(seed: u64, templates: &[impl AsRef<str>]) -> Vec<String> {
    let mut random = Rng::with_seed(seed);
    let names = keyspace::families(&mut random, templates);
    let lone: Vec<_> = (0..30).map(|n| keyspace::name(&mut random, ["<lower7>", "<lower5>:<lower8>"][n % 2])).collect();
    let report = report_on(names.keys().chain(&lone));
    for figure in ["keys", "elements", "disk_bytes", "memory_bytes"] {
        assert_eq!(rows(&report).iter().map(|row| row[figure].as_u64().unwrap()).sum::<u64>(), report[figure]);
    }
    let mut explained = 0;
    let pattern_of = |(family, template): (usize, &str)| {
        let keys = names.values().filter(|&&own| own == family).count() as u64;
        let is_its_row = |row: &&Value| {
            names.get(&bytes_of(&row["example"])) == Some(&family)
                && row["keys"].as_u64().unwrap().abs_diff(keys) * 20 <= keys
        };
        let row = rows(&report).iter().find(is_its_row);
        let row = row.unwrap_or_else(|| panic!("seed {seed}: {keys} of {template} in {:#?}", keys_by_pattern(&report)));
        explained += row["memory_bytes"].as_u64().unwrap();
        row["pattern"].as_str().unwrap().to_owned()
    };
    let patterns = templates.iter().map(AsRef::as_ref).enumerate().map(pattern_of).collect();
    assert!(explained * 100 > report["memory_bytes"].as_u64().unwrap() * 95);
    patterns
}

#[test]
fn the_keys_of_real_frameworks_each_get_their_row() {
    let (templates, expected): (Vec<_>, Vec<_>) = FRAMEWORKS.iter().copied().unzip();
    assert_eq!(assert_each_family_has_its_row(1, &templates), expected);
}

#[test]
fn shapes_that_are_easily_split_or_joined_each_get_their_row() {
    let templates = [
        "user:<id>:feed",
        "user:<id>:profile",
        "user:<user>:avatar",
        "<word200>:orders:<id>",
        "<word200>:invoices:<id>",
        "page_<slug>_views",
        "page_<slug>_likes",
        "lock_<urlsafe22>_owner",
        "reset_<email>",
        "link:<hex6>",
        "cache:<hex32>",
        "cache:<hex40>",
        "cache:<id>",
        "device:<mac>:seen",
        "geo:<signed>:<signed>",
        "etag:<url>",
        "sales:<word60>:<date>",
        "order<digits10>paid",
        "order<digits10>refund",
        "u<id>",
        "basket<uuid>",
        "ticket<alnum20>",
        "blob:<bytes16>:meta",
        "api:v1:item:<id>",
        "api:v2:item:<id>",
        "用户:<id>:积分",
        "<uuid>",
    ];
    for seed in 1..=2 {
        assert_each_family_has_its_row(seed, &templates);
    }
}

/// No list of names could pass this: the words, the marks and the order of the parts are all drawn.
#[test]
fn shapes_that_are_drawn_at_random_each_get_their_row() {
    const KINDS: [&str; 12] =
        ["id", "uuid", "hex32", "hex12", "alnum20", "urlsafe22", "date", "ip", "email", "user", "slug", "lowernum10"];
    for seed in 1..=4 {
        let mut random = Rng::with_seed(seed);
        let mut template = |family: u64| {
            let mark = random.choice([":", ":", "_", "-", ".", "/", "|", "::"]).unwrap();
            let mut parts = vec![keyspace::word(&mut random, 100 * seed + family, 1) + "x"];
            for _ in 0..random.usize(1..=2) {
                parts.extend(random.bool().then(|| keyspace::word(&mut random, 9, 1000)));
                parts.push(format!("<{}>", random.choice(KINDS).unwrap()));
            }
            parts.extend(random.bool().then(|| keyspace::word(&mut random, 9, 1000)));
            parts.join(mark)
        };
        assert_each_family_has_its_row(seed, &Vec::from_iter((0..15).map(&mut template)));
    }
}

#[test]
fn a_handful_of_keys_is_enough() {
    let report = report_on(["user:1:feed", "user:2:feed", "user:1:profile", "user:2:profile", "settings"]);
    assert_eq!(
        keys_by_pattern(&report),
        [("settings", 1), ("user:<number>:feed", 2), ("user:<number>:profile", 2)].into()
    );
}

#[test]
fn a_rare_family_and_one_heavy_key_are_found_among_more_keys_than_are_sampled() {
    let groups = [("session:<id>", 70_000, 20), ("report:<date>", 40, 1), ("queue:default", 1, 500_000)];
    let folder = Folder::with("x.rdb", &snapshot_of(&groups));
    let run = folder.run("stats x.rdb --json -j1").exits(0);
    let expected = [("queue:default", 1), ("report:<date>", 40), ("session:<number>", 70_000)];
    assert_eq!(keys_by_pattern(&run.json()), expected.into());
    assert!(run.stdout == folder.run("stats x.rdb --json -j5").stdout);
}

#[test]
fn an_aof_has_the_patterns_of_the_keys_that_it_results_in() {
    let log = many(50, "SET gone:@ 1; HSET user:@ name ann; SET job_@ x PXAT 4102444800000; DEL gone:@");
    let report = Folder::with("x.aof", &log).run("stats x.aof --json").exits(0).json();
    let row = |pattern: &str| rows(&report).iter().find(|row| row["pattern"] == pattern).unwrap();
    assert_eq!(keys_by_pattern(&report), [("job_<number>", 50), ("user:<number>", 50)].into());
    assert_eq!([&row("user:<number>")["keys_without_ttl"], &row("job_<number>")["keys_without_ttl"]], [50, 0]);
    assert_eq!(row("user:<number>")["types"][0], "hash");
}

#[test]
fn names_without_any_order_are_all_counted_in_a_bounded_number_of_rows() {
    let mut random = Rng::with_seed(1);
    let mut names =
        std::collections::BTreeSet::from([Vec::new(), vec![b':'; 3000], b"a-".repeat(2000), b"1:".repeat(300)]);
    for length in (0..40).cycle().take(6000) {
        names.insert((0..length).map(|_| random.u8(..)).collect());
        names.insert((0..length).map(|_| random.choice(*b"ab1:-.@/{\0").unwrap()).collect());
        names.insert((0..7).flat_map(|_| [random.u8(b'a'..b'e'), b':']).collect());
    }
    let report = report_on(&names);
    assert_eq!(keys_by_pattern(&report).values().sum::<u64>(), names.len() as u64);
    assert!(rows(&report).len() <= 1101);
}
