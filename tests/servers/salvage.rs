//! Seeded damage to files that real servers wrote: what comes back with `--salvage`, and with the stock tools.
//!
//! Every key is written by one command, so in either kind of file a key is one record, or part of one transaction.
//! Run with `--nocapture` to see the figures.

use std::collections::{BTreeMap, HashMap};
use std::fs;
use std::io::Write;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

use fastrand::Rng;
use memchr::memmem;
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::environment::servers_folder;
use crate::harness::{Launch, Release, Server, assert_no_failures, rdbtool, scaled};

const KEYS: usize = 2000;
const KINDS: [&str; 6] = ["page", "user", "queue", "tags", "rank", "events"];
const WORDS: [&str; 8] = ["order", "cart", "paid", "shipped", "lisbon", "osaka", "sensor", "trial"];

fn fill(release: Release, rng: &mut Rng) -> Server {
    let server = Launch::new(release).set("appendonly", "yes").set("aof-use-rdb-preamble", "no").start();
    let mut client = server.client();
    for n in 0..KEYS {
        let kind = KINDS[rng.usize(..KINDS.len())];
        let size = if rng.u8(..60) == 0 { rng.usize(130..700) } else { rng.usize(1..12) };
        let mut word = |at: usize| match rng.u8(..3) {
            0 => rng.u32(..100_000).to_string(),
            _ => format!("{}{at}", WORDS[rng.usize(..WORDS.len())]),
        };
        let mut words = |count: usize| (0..count).map(&mut word).collect::<Vec<_>>();
        let command = match kind {
            "page" if n % 3 == 0 => format!("SET page:{n:04} {} PXAT 4102444800000", words(size).join("-")),
            "page" => format!("SET page:{n:04} {}", words(size).join("-")),
            "user" => format!("HSET user:{n:04} {}", words(2 * size).join(" ")),
            "queue" => format!("RPUSH queue:{n:04} {}", words(4 * size).join(" ")),
            "tags" => format!("SADD tags:{n:04} {}", words(size).join(" ")),
            "rank" => format!("ZADD rank:{n:04} 1.5 {}", words(size).join(" 2.25 ")),
            _ => format!("XADD events:{n:04} 7-0 {}", words(2 * size.min(9)).join(" ")),
        };
        let around = [(n % 50 == 10).then_some("MULTI"), Some(&command), (n % 50 == 13).then_some("EXEC")];
        around.into_iter().flatten().for_each(|command| drop(client.run(command)));
    }
    server
}

/// A file, and the bytes that each key's fate hangs on.
struct Original {
    name: &'static str,
    bytes: Vec<u8>,
    extents: HashMap<String, Range<usize>>,
    values: BTreeMap<String, Value>,
}

fn values(path: &Path) -> BTreeMap<String, Value> {
    let stdout = rdbtool::succeed(&["dump", "--state"], path).unwrap_or_else(|failure| panic!("{failure}"));
    let records = serde_json::Deserializer::from_slice(&stdout).into_iter::<Value>().map(Result::unwrap);
    records.map(|record| (record["key"].to_string().replace('"', ""), record)).collect()
}

impl Original {
    /// Records are found by the names in them, so that this does not lean on the decoder under test.
    fn of(name: &'static str, path: &Path) -> Self {
        let (bytes, values) = (fs::read(path).unwrap(), values(path));
        let is_rdb = name.ends_with(".rdb");
        let start_of = |key: &String| {
            let lead = if is_rdb { vec![key.len() as u8] } else { format!("${}\r\n", key.len()).into_bytes() };
            let at = memmem::find(&bytes, &[&lead, key.as_bytes()].concat()).unwrap();
            let type_and_expiry = if values[key]["expires_at"].is_null() { 1 } else { 10 };
            if is_rdb { at - type_and_expiry } else { memchr::memrchr(b'*', &bytes[..at]).unwrap() }
        };
        let starts: BTreeMap<usize, &String> = values.keys().map(|key| (start_of(key), key)).collect();
        let lowercase = bytes.to_ascii_lowercase();
        let marks = |word: &'static [u8]| memmem::find_iter(if is_rdb { &[] } else { &lowercase }, word);
        let (multis, execs) = (marks(b"*1\r\n$5\r\nmulti\r\n"), marks(b"*1\r\n$4\r\nexec\r\n"));
        let transactions: Vec<_> = multis.zip(execs).map(|(multi, exec)| multi..exec + 14).collect();
        let ends = starts.keys().skip(1).copied().chain([bytes.len() - if is_rdb { 9 } else { 0 }]);
        let extent =
            |start: usize, end: usize| match transactions.iter().find(|whole| whole.end > start && whole.start < end) {
                Some(whole) if whole.contains(&start) => whole.clone(),
                next => start..next.map_or(end, |next| next.start),
            };
        let extents = starts.iter().zip(ends).map(|((&start, &key), end)| (key.clone(), extent(start, end))).collect();
        Self { name, bytes, extents, values }
    }

    /// A server saves its keys in a new order each time, which would make a seed mean nothing.
    fn of_rdb_in_fixed_order(path: &Path) -> Self {
        let Self { name, bytes, extents, .. } = Self::of("dump.rdb", path);
        let mut records: Vec<_> = extents.iter().collect();
        records.sort_by_key(|(key, _)| key.rsplit(':').next());
        let mut ordered = bytes[..extents.values().map(|extent| extent.start).min().unwrap()].to_vec();
        ordered.extend(records.into_iter().flat_map(|(_, extent)| &bytes[extent.clone()]).chain(&[0xff]));
        ordered.extend(crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, &ordered).to_le_bytes());
        fs::write(path, ordered).unwrap();
        Self::of(name, path)
    }
}

/// Damages one to four regions. Returns the result, the ranges of the original that were hit, and how.
fn damage(original: &[u8], rng: &mut Rng) -> (Vec<u8>, Vec<Range<usize>>, String) {
    let mut places: Vec<_> =
        (0..rng.usize(1..5)).map(|_| if rng.u8(..20) == 0 { 0 } else { rng.usize(..original.len()) }).collect();
    places.sort_unstable_by(|a, b| b.cmp(a));
    let (mut bytes, mut hit, mut how) = (original.to_vec(), Vec::<Range<usize>>::new(), String::new());
    for start in places {
        let size = [rng.usize(8..64), 512, 4096][rng.usize(..3)];
        let range = start..(start + size).min(hit.last().map_or(original.len(), |later| later.start));
        let noise: Vec<u8> = range.clone().map(|_| rng.u8(..)).collect();
        let (kind, range, new) = match rng.u8(..4) {
            0 => ("zeroed", range, vec![0; noise.len()]),
            1 => ("overwritten", range, noise),
            2 => ("missing", range, Vec::new()),
            _ => ("inserted", start..start, noise),
        };
        how += &format!(" {kind} {size} at {start};");
        bytes.splice(range.clone(), new);
        hit.push(range);
    }
    (bytes, hit, how)
}

#[derive(Debug, Default)]
struct Figures {
    cases: usize,
    untouched: usize,
    recovered: usize,
    recovered_by_stock_tool: usize,
    /// Keys that the damage reached, and that came back changed although the report does not name them.
    changed_unreported: usize,
    /// Keys of an RDB whose name the damage reached, and that came back under the changed name.
    misnamed: usize,
}

fn keys_loaded(release: Release, path: &Path) -> Result<Vec<String>, String> {
    let server = Launch::new(release).with_copy_of(path).try_start().map_err(|refusal| refusal.to_string())?;
    Ok(server
        .client()
        .run("KEYS *")
        .items()
        .iter()
        .map(|key| String::from_utf8_lossy(&key.bytes().0).into_owned())
        .collect())
}

/// What is left after `redis-check-aof --fix`. No stock tool repairs an RDB, so that is loaded as it is.
fn keys_after_stock_tool(release: Release, path: &Path) -> Vec<String> {
    if path.extension() == Some("aof".as_ref()) {
        let mut tool = Command::new(servers_folder().join(release.name()).join("check-aof"));
        let mut tool = tool
            .arg("--fix")
            .arg(path)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        // It may have given up before it asks.
        let _ = tool.stdin.take().unwrap().write_all(b"y\n");
        tool.wait().unwrap();
    }
    keys_loaded(release, path).unwrap_or_default()
}

fn run_case(release: Release, original: &Original, rng: &mut Rng, figures: &mut Figures) -> Result<(), String> {
    let folder = TempDir::new().unwrap();
    let (bytes, hit, how) = damage(&original.bytes, rng);
    let (ours, theirs) = (folder.path().join(original.name), folder.path().join(format!("stock-{}", original.name)));
    [&ours, &theirs].iter().for_each(|path| fs::write(path, &bytes).unwrap());
    let failure = |what: String| format!("{}{how} {what}", original.name);
    let report =
        String::from_utf8(rdbtool::succeed(&["repair", "--salvage", "--json"], &ours).map_err(failure)?).unwrap();
    let loaded = keys_loaded(release, &ours).map_err(failure)?;
    let (values, stock_keys) = (values(&ours), keys_after_stock_tool(release, &theirs));

    let is_touched = |key: &String| {
        hit.iter().any(|hit| hit.start < original.extents[key].end && original.extents[key].start < hit.end)
    };
    let (touched, untouched): (Vec<_>, Vec<_>) = original.values.keys().partition(|key| is_touched(key));
    let is_same = |key: &String| values.get(key) == original.values.get(key);
    figures.cases += 1;
    figures.untouched += untouched.len();
    figures.recovered += untouched.iter().filter(|key| is_same(key)).count();
    figures.recovered_by_stock_tool +=
        stock_keys.iter().filter(|key| original.values.contains_key(*key) && !is_touched(key)).count();
    figures.changed_unreported +=
        touched.iter().filter(|key| values.contains_key(**key) && !is_same(key) && !report.contains(**key)).count();
    if std::env::var_os("RDBTOOL_SHOW_LOSSES").is_some() && !untouched.iter().all(|key| is_same(key)) {
        let lost: Vec<_> =
            untouched.iter().filter(|key| !is_same(key)).map(|key| (key, &original.extents[*key])).take(4).collect();
        println!("{}", failure(format!("lost {lost:?}")));
    }
    let is_name_hit = |key: &&&String| {
        let extent = &original.extents[**key];
        let start = extent.start + memmem::find(&original.bytes[extent.clone()], key.as_bytes()).unwrap();
        original.name.ends_with(".rdb") && hit.iter().any(|hit| (start..start + key.len()).contains(&hit.start))
    };
    let (names_hit, unknown) = (touched.iter().filter(is_name_hit).count(), || {
        loaded.iter().filter(|key| !original.values.contains_key(*key))
    });
    figures.misnamed += unknown().count().min(names_hit);
    match unknown().nth(names_hit) {
        Some(invented) => Err(failure(format!("invented the key {invented:.80?}"))),
        None if loaded.len() != values.len() => {
            Err(failure(format!("{} keys loaded, {} dumped", loaded.len(), values.len())))
        }
        None => Ok(()),
    }
}

on_each_server!(untouched_records_come_back_and_no_key_is_invented);
fn untouched_records_come_back_and_no_key_is_invented(release: Release) {
    let mut rng = Rng::with_seed(release as u64);
    let server = fill(release, &mut rng);
    let log = if release == Release::Redis6_2 { server.aof() } else { server.aof().join("appendonly.aof.1.incr.aof") };
    let mut failures = Vec::new();
    for original in [Original::of_rdb_in_fixed_order(&server.save()), Original::of("appendonly.aof", &log)] {
        assert_eq!(original.values.len(), KEYS);
        let mut figures = Figures::default();
        failures.extend((0..scaled(5)).filter_map(|_| run_case(release, &original, &mut rng, &mut figures).err()));
        println!("{release} {}: {figures:?}", original.name);
        if figures.recovered * 1000 < figures.untouched * 999 {
            failures.push(format!("{}: too little came back: {figures:?}", original.name));
        }
    }
    assert_no_failures(&failures);
}
