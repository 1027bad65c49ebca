//! Comparing inputs by what `dump` prints of them.

use rdbtool::{Engine, Input, Verdict, dump};
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Dump {
    /// Every record, with aux fields and annotations.
    Everything,
    /// The keys that result.
    State,
}

pub fn dumped(engine: &Engine, input: &Input, what: Dump) -> (Vec<u8>, Verdict) {
    let (mut json, mut options) = (Vec::new(), dump::Options::default());
    (options.meta, options.state) = (what == Dump::Everything, what == Dump::State);
    let verdict = dump::run(engine, input, &options, &mut json).unwrap().verdict;
    (json, verdict)
}

pub fn records(json: &[u8]) -> Vec<Value> {
    str::from_utf8(json).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A line for each key or library that a server would hold, whatever its order and encoding. Of a stream it has the
/// entries and what is pending, since the rest is bookkeeping that not every server keeps.
pub fn data(json: &[u8]) -> Vec<String> {
    let mut lines: Vec<_> = records(json).iter().filter_map(line).collect();
    lines.sort();
    lines
}

fn line(record: &Value) -> Option<String> {
    let value = &record["value"];
    let content = match record["type"].as_str()? {
        "list" => json!(Some(value.as_array()?).filter(|items| !items.is_empty())?),
        "set" | "hash" | "array" => json!(unordered(value, Value::to_string)?),
        // Some servers lose the sign of a zero.
        "zset" => json!(unordered(value, |score| score.as_f64().map_or(score.to_string(), |n| (n + 0.0).to_string()))?),
        "stream" => {
            let group = |group: &Value| json!([group["name"], group["last_id"], unordered(&group["pending"], pending)]);
            json!([value["entries"], value["last_id"], unordered(&value["groups"], |each| group(each).to_string())])
        }
        // A rewrite leaves out a record that holds nothing, and may choose an older encoding.
        "module_aux" if value["base64"] == "AA==" || value["base64"] == "AgAA" => return None,
        "module" | "module_aux" => record.get("decoded").unwrap_or(value).clone(),
        _ => json!([value, record["code"]]),
    };
    // Every time in the past means the same, and Redis has 48 bits for that of a field.
    let field_expiries = unordered(&record["field_expires_at"], |time| json!(clamped(time, (1 << 48) - 1)).to_string());
    let expiry = clamped(&record["expires_at"], i64::MAX);
    Some(format!("{} {} {} {content} {expiry:?} {field_expiries:?}", record["db"], record["key"], record["type"]))
}

fn clamped(time: &Value, latest: i64) -> Option<i64> {
    time.as_i64().map(|time| time.clamp(1, latest))
}

fn pending(entry: &Value) -> String {
    format!("{} {} {}", entry["id"], entry["delivered_at"], entry["delivery_count"])
}

/// The sorted elements of an array or a map, unless it has none.
fn unordered(collection: &Value, spell: impl Fn(&Value) -> String) -> Option<Vec<String>> {
    let element = |element: &Value| match element.as_array() {
        Some(pair) => format!("{} {}", pair[0], spell(&pair[1])),
        None => spell(element),
    };
    let mut elements: Vec<_> = match collection {
        Value::Object(map) => map.iter().map(|(name, value)| format!("{} {}", json!(name), spell(value))).collect(),
        other => other.as_array()?.iter().map(element).collect(),
    };
    elements.sort();
    Some(elements).filter(|elements| !elements.is_empty())
}
