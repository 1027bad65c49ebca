//! What the modules answer about their keys, and what `decoded` must therefore say.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Value, json};

use crate::harness::Server;
use crate::harness::client::Client;
use crate::harness::resp::Reply;

/// By db and key.
pub type ByKey<T> = BTreeMap<(u64, String), T>;

fn by_key<T>(server: &Server, mut ask: impl FnMut(&mut Client, &str, &str) -> T) -> ByKey<T> {
    let (mut client, mut answers) = (server.client(), ByKey::new());
    for db in 0..2 {
        client.run(&format!("SELECT {db}"));
        for key in client.run("KEYS *").items().iter().map(Reply::text) {
            let kind = client.run(&format!("TYPE {key}")).text();
            answers.insert((db, key.clone()), ask(&mut client, &kind, &key));
        }
    }
    answers
}

/// All that can be learnt of each key.
pub fn state(server: &Server) -> ByKey<String> {
    by_key(server, |client, kind, key| {
        let content = match kind {
            "ReJSON-RL" => client.run(&format!("JSON.GET {key}")).text(),
            "TSDB-TYPE" => series(client, key).to_string(),
            "hash" => format!("{:?}", BTreeSet::from_iter(client.run(&format!("HGETALL {key}")).strings().chunks(2))),
            // Its dump has memory addresses.
            "TopK-TYPE" => format!("{:?}", client.run(&format!("TOPK.LIST {key} WITHCOUNT"))),
            // Its dump counts how often it has been saved.
            "TDIS-TYPE" => format!("{:?}", client.run(&format!("TDIGEST.QUANTILE {key} 0 0.3 0.5 1"))),
            _ => format!("{:?}", client.run(&format!("DUMP {key}"))),
        };
        format!("{kind} {} {content}", client.run(&format!("PTTL {key}")).integer().signum())
    })
}

/// The module crashes on the next sample for such a series.
pub fn has_series_without_chunks(server: &Server) -> bool {
    let has_none = |client: &mut Client, kind: &str, key: &str| {
        kind == "TSDB-TYPE" && client.run(&format!("TS.INFO {key}")).field("chunkCount").integer() == 0
    };
    by_key(server, has_none).into_values().any(|has_none| has_none)
}

/// Ends the unfinished bucket of every rule, which no command shows.
pub fn end_buckets(server: &Server) {
    by_key(server, |client, kind, key| {
        if kind == "TSDB-TYPE" && client.run(&format!("TS.INFO {key}")).field("rules") != &Reply::Array(Vec::new()) {
            let last = client.run(&format!("TS.INFO {key}")).field("lastTimestamp").integer();
            client.run(&format!("TS.ADD {key} {} 1", last + 100));
        }
    });
}

/// The members that each key's `decoded` must have.
pub fn decoded(server: &Server) -> ByKey<Value> {
    by_key(server, |client, kind, key| {
        let mut numbers = |command: &str, names: &[(&str, &str)]| {
            let info = client.run(&format!("{command} {key}"));
            let number = |name| Value::from(info.get(name).map(|reply| reply.text().parse::<f64>().unwrap()));
            Value::from_iter(names.iter().map(|&(ours, theirs)| (ours, number(theirs))))
        };
        match kind {
            "MBbloom--" => numbers(
                "BF.INFO",
                &[("capacity", "Capacity"), ("items", "Number of items inserted"), ("expansion", "Expansion rate")],
            ),
            "MBbloomCF" => numbers(
                "CF.INFO",
                &[
                    ("buckets", "Number of buckets"),
                    ("items", "Number of items inserted"),
                    ("deletions", "Number of items deleted"),
                    ("bucket_size", "Bucket size"),
                    ("expansion", "Expansion rate"),
                    ("max_iterations", "Max iterations"),
                ],
            ),
            "CMSk-TYPE" => numbers("CMS.INFO", &[("width", "width"), ("depth", "depth"), ("count", "count")]),
            "TopK-TYPE" => {
                numbers("TOPK.INFO", &[("k", "k"), ("width", "width"), ("depth", "depth"), ("decay", "decay")])
            }
            "TDIS-TYPE" => numbers("TDIGEST.INFO", &[("compression", "Compression"), ("observations", "Observations")]),
            "ReJSON-RL" => serde_json::from_str(&client.run(&format!("JSON.GET {key}")).text()).unwrap(),
            "TSDB-TYPE" => series(client, key),
            "trietype0" => {
                let all = client.run(&format!("FT.SUGGET {key} h"));
                json!({"suggestions": Value::from_iter(all.items().iter().map(|text| json!({"text": text.text()})))})
            }
            _ => Value::Null,
        }
    })
}

fn series(client: &mut Client, key: &str) -> Value {
    let (info, samples) = (client.run(&format!("TS.INFO {key}")), client.run(&format!("TS.RANGE {key} - +")));
    let text = |name| Value::from(info.get(name).map(Reply::text));
    let number = |reply: &Reply| reply.text().parse::<f64>().unwrap();
    let figure = |reply: &Reply| if number(reply).is_nan() { json!("nan") } else { json!(number(reply)) };
    let sample = |sample: &Reply| json!([number(&sample.items()[0]), figure(&sample.items()[1])]);
    let rule = |rule: &Reply| {
        let [destination, duration, aggregator, alignment] = rule.items() else { panic!("{rule:?}") };
        json!({
            "destination": destination.text(),
            "aggregator": aggregator.text().to_lowercase(),
            "bucket_duration": number(duration),
            "alignment": number(alignment),
        })
    };
    let mut rules = Vec::from_iter(info.field("rules").items().iter().map(rule));
    rules.sort_by_key(|rule| rule["destination"].to_string());
    json!({
        "retention": number(info.field("retentionTime")),
        "chunk_size": number(info.field("chunkSize")),
        "compressed": text("chunkType") == "compressed",
        "duplicate_policy": text("duplicatePolicy"),
        "ignore_max_time_diff": number(info.field("ignoreMaxTimeDiff")),
        "ignore_max_value_diff": number(info.field("ignoreMaxValDiff")),
        "source": text("sourceKey"),
        "labels": Value::from_iter(info.field("labels").items().iter().map(|pair| (pair.items()[0].text(), pair.items()[1].text()))),
        "rules": rules,
        "samples": Value::from_iter(samples.items().iter().map(sample)),
    })
}

/// A module does not always print, or read back, the last digit of a figure. `is_whole` forbids further members.
pub fn agrees(ours: &Value, theirs: &Value, is_whole: bool) -> bool {
    match (ours, theirs) {
        (Value::Number(a), Value::Number(b)) => {
            let (a, b) = (a.as_f64().unwrap(), b.as_f64().unwrap());
            (a - b).abs() <= b.abs() * 1e-15
        }
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| agrees(a, b, is_whole))
        }
        (Value::Object(a), Value::Object(b)) => {
            (!is_whole || a.len() == b.len()) && b.iter().all(|(name, b)| agrees(&ours[name], b, is_whole))
        }
        _ => ours == theirs,
    }
}

/// The keys that differ, with both sides.
pub fn differences(expected: &ByKey<String>, actual: &ByKey<String>) -> Vec<String> {
    let keys = BTreeSet::from_iter(expected.keys().chain(actual.keys()));
    let describe = |key| {
        let [expected, actual] = [expected, actual].map(|side| side.get(key).map_or("", String::as_str));
        let same = expected.chars().zip(actual.chars()).take_while(|(a, b)| a == b).count();
        let excerpt = |text: &str| String::from_iter(text.chars().skip(same.saturating_sub(100)).take(300));
        format!("{key:?}\n  expected {}\n  but got  {}", excerpt(expected), excerpt(actual))
    };
    keys.into_iter().filter(|key| expected.get(key) != actual.get(key)).map(describe).collect()
}
