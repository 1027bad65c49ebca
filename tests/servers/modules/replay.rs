//! Folding the modules' commands.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde_json::Value;

use super::answers::{self, differences};
use super::traffic::ModuleTraffic;
use super::{FOLDED, STACK, launch};
use crate::harness::rdbtool::{self, json_lines, rewrite_aof, succeed};
use crate::harness::resp::{Reply, encode_command};
use crate::harness::{Release, Server, assert_no_failures, scaled};

const COMMANDS: usize = 1500;

/// Why a command of the traffic may be left to a server. The traffic goes on as if it had not been logged.
const DECLINED: &[&str] = &[
    "has a path whose matches get in each other's way",
    "filters an object's members, which its module may botch",
    "reaches a sample that its rule has not made",
    "depends on whether its module has noticed that a rule is gone",
    "has a form that rdbtool does not know",
    "takes a sketch's counter out of its range",
    "puts the samples of a time series out of order",
    "repeats a sample's time, which its module's settings decide on",
    "changes an earlier sample under a rule outside db 0, which the module may botch",
    "depends on whether its module keeps an emptied document",
];

/// The AOF of a server as one file.
pub fn whole_aof(server: &Server) -> Vec<u8> {
    let mut files = Vec::from_iter(fs::read_dir(server.aof()).unwrap().map(|entry| entry.unwrap().path()));
    files.retain(|path| path.extension() != Some("manifest".as_ref()));
    files.sort_by_key(|path| !path.to_str().unwrap().contains(".base."));
    files.iter().flat_map(|path| fs::read(path).unwrap()).collect()
}

/// What a job prints for an AOF.
pub fn printed(arguments: &[&str], aof: &[u8]) -> Vec<u8> {
    let file = tempfile::Builder::new().suffix(".aof").tempfile().unwrap();
    fs::write(file.path(), aof).unwrap();
    succeed(arguments, file.path()).unwrap_or_else(|failure| panic!("{failure}"))
}

/// The `tail` of a rewrite's report.
pub fn tail_of(aof: &[u8]) -> Value {
    json_lines(&printed(&["rewrite", "--json", "--format", "aof", "-o", "/dev/null"], aof))[0]["tail"].take()
}

/// Takes the declined commands out of the log, and returns them.
fn take_out_declined(aof: &mut Vec<u8>) -> Vec<String> {
    let mut declined = Vec::new();
    while let tail @ Value::Object(_) = tail_of(aof) {
        let offset = tail["offset"].as_u64().unwrap() as usize;
        let mut rest = Cursor::new(&aof[offset..]);
        let command = format!("{:.300?}: it {}", Reply::read(&mut rest).unwrap().strings(), tail["reason"]);
        assert!(DECLINED.contains(&tail["reason"].as_str().unwrap()), "{command}");
        aof.drain(offset..offset + rest.position() as usize);
        declined.push(command);
    }
    declined
}

/// A log of random traffic, without what is declined. It is `None` if RedisTimeSeries has corrupted a series.
fn write_log(release: Release, seed: u64) -> Option<Vec<u8>> {
    let (mut writer, mut traffic) =
        (launch(release, FOLDED).set("appendonly", "yes").start(), ModuleTraffic::new(seed));
    if seed % 2 == 1 {
        traffic.send(&mut writer, COMMANDS);
        writer.rewrite_aof();
        // It has saved a chunk that it had freed.
        if rdbtool::check(&writer.aof(), None).first_error_code() == Some("bad-module-data") {
            return None;
        }
    }
    traffic.send(&mut writer, COMMANDS);
    let mut aof = whole_aof(&writer);
    let declined = take_out_declined(&mut aof);
    assert!(declined.len() < COMMANDS / 20, "seed {seed}: too much is declined:\n{}", declined.join("\n"));
    let judge = launch(release, FOLDED).with_aof(&aof).try_start().ok()?;
    // A series that it has freed makes it crash as soon as it is asked.
    let is_whole = catch_unwind(AssertUnwindSafe(|| {
        answers::state(&judge);
        !answers::has_series_without_chunks(&judge)
    }));
    is_whole.unwrap_or(false).then_some(aof)
}

fn compare(release: Release, seed: u64, aof: Vec<u8>, folded: &mut BTreeSet<String>) -> Option<String> {
    println!("seed {seed}");
    let commands = json_lines(&printed(&["dump"], &aof));
    folded.extend(commands.iter().filter_map(|record| Some(record["args"][0].as_str()?.to_uppercase())));

    if failures_of(release, &aof).is_empty() {
        return None;
    }
    let logged = Vec::from_iter(commands.iter().filter(|record| record["type"] == "command"));
    let before = |command: &Value| &aof[..command["offset"].as_u64().unwrap() as usize];
    let first_wrong = logged.partition_point(|command| failures_of(release, before(command)).is_empty());
    let failures = failures_of(release, logged.get(first_wrong).map_or(&aof, |command| before(command)));
    let culprit = first_wrong.checked_sub(1).map_or("the base".to_owned(), |number| logged[number].to_string());
    Some(format!("seed {seed}, after {culprit:.400}:\n{}", failures.join("\n")))
}

fn failures_of(release: Release, aof: &[u8]) -> Vec<String> {
    let judge = launch(release, FOLDED).with_aof(aof).start();
    let loaded = launch(release, FOLDED).with_rdb(&rewrite_aof(aof, &[]).unwrap().0).start();
    let as_commands = printed(&["dump", "--format", "resp"], aof);
    let built = launch(release, FOLDED).with_aof(&as_commands).start();
    let expected = answers::state(&judge);
    let mut failures = differences(&expected, &answers::state(&loaded));
    let labelled = |label, failures: Vec<String>| failures.into_iter().map(move |each| format!("{label}: {each}"));
    if failures.is_empty() {
        let report = printed(&["rewrite", "--json", "--format", "resp", "-o", "/dev/null"], aof);
        if !String::from_utf8_lossy(&report).contains("series-rules") {
            failures.extend(labelled("as commands", differences(&expected, &answers::state(&built))));
        }
        let refolded = launch(release, FOLDED)
            .with_rdb(&rewrite_aof(&as_commands, &["--target", release.name()]).unwrap().0)
            .start();
        failures.extend(labelled("commands folded", differences(&answers::state(&built), &answers::state(&refolded))));
        failures.extend(unlike_decoded(&judge, &json_lines(&printed(&["dump", "--state"], aof))));
        [&judge, &loaded].into_iter().for_each(answers::end_buckets);
        failures.extend(labelled("open buckets", differences(&answers::state(&judge), &answers::state(&loaded))));
    }
    failures
}

pub fn unlike_decoded(server: &Server, records: &[Value]) -> Vec<String> {
    let keyed = records
        .iter()
        .filter_map(|record| Some(((record["db"].as_u64()?, record["key"].as_str()?.to_owned()), record)));
    let (ours, mut failures) = (BTreeMap::from_iter(keyed), Vec::new());
    for (key, theirs) in answers::decoded(server) {
        let record = ours.get(&key).copied().unwrap_or(&Value::Null);
        if !answers::agrees(&record["decoded"], &theirs, record["module"] == "ReJSON-RL") {
            failures.push(format!("{key:?}\n  answered {theirs}\n  decoded  {}", record["decoded"]));
        }
    }
    failures
}

fn write_commands(server: &Server) -> BTreeSet<String> {
    let mut client = server.client();
    let modules = client.run("MODULE LIST");
    let mut list =
        |module: &Reply| client.run(&format!("COMMAND LIST FILTERBY MODULE {}", module.field("name").text()));
    let names =
        Vec::from_iter(modules.items().iter().flat_map(|module| list(module).items().to_vec()).map(|name| name.text()));
    let writes = |name: &String| {
        client.run(&format!("COMMAND INFO {name}")).items()[0].items()[2]
            .items()
            .iter()
            .any(|flag| flag.text() == "write")
    };
    names.into_iter().filter(writes).map(|name| name.to_uppercase()).collect()
}

on_each_server!(random_traffic_is_folded_and_decoded_as_the_modules_do: redis_7_4 Redis7_4, redis_8_2 Redis8_2);
fn random_traffic_is_folded_and_decoded_as_the_modules_do(release: Release) {
    let first = if release == Release::Redis7_4 { 0 } else { 1_000_000 };
    let one = std::env::var("RDBTOOL_TEST_SEED").ok().map(|seed| seed.parse().unwrap());
    let seeds = one.map_or(first..first + scaled(8) as u64, |seed| seed..seed + 1);
    let mut folded = BTreeSet::new();
    let (mut compared, mut failures) = (0, Vec::new());
    for (seed, aof) in seeds.clone().filter_map(|seed| Some((seed, write_log(release, seed)?))) {
        compared += 1;
        failures.extend(compare(release, seed, aof, &mut folded));
    }
    assert_no_failures(&failures);
    assert!(8 * compared >= 7 * seeds.count(), "the module has corrupted too many runs");

    // Whatever the traffic has not shown to be folded must be declined for a reason of its own.
    let others = write_commands(&launch(release, STACK).start()).into_iter().filter(|name| !folded.contains(name));
    let is_listed = |name: &String| {
        let tail = tail_of(&encode_command(
            &[name, "key", "a", "b", "c"][..if name == "VREM" {
                3
            } else if name == "VSETATTR" {
                4
            } else {
                5
            }],
        ));
        tail["reason"].as_str().is_some_and(|reason| !reason.contains("renamed") && !DECLINED.contains(&reason))
    };
    let forgotten = Vec::from_iter(others.filter(|name| !is_listed(name)));
    assert!(one.is_some() || forgotten.is_empty(), "neither folded nor listed as declined: {forgotten:?}");
}
