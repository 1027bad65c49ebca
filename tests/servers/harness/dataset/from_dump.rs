//! Building a [`Dataset`] from the records of `rdbtool dump`.

use std::collections::BTreeMap;
use std::time::UNIX_EPOCH;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::{Dataset, Fact, Facts, Subject};
use crate::harness::resp::Bytes;

impl Dataset {
    /// What a server holds after loading these records: a dump keeps what has expired, and a server does not.
    pub fn from_dump(records: &[Value]) -> Self {
        let mut dataset = Self::default();
        for record in records {
            match text(&record["type"]).as_str() {
                "function" => dataset.add_function(json_bytes(&record["code"])),
                "module_aux" => {}
                _ if record.get("expires_at").is_some_and(|time| is_past(integer(time))) => {}
                kind => {
                    let facts = read_key(kind, record);
                    if !facts.is_empty_hash() {
                        let db = record["db"].as_u64().expect("a db number");
                        dataset.add(Subject::Key { db, name: json_bytes(&record["key"]) }, facts);
                    }
                }
            }
        }
        dataset
    }
}

fn read_key(kind: &str, record: &Value) -> Facts {
    // A server gives the module's name as the type of a module's key.
    let mut facts = if kind == "module" { Facts::of_type(&text(&record["module"])) } else { Facts::of_type(kind) };
    let value = &record["value"];
    copy_integer(record, "expires_at", Fact::ExpiresAt, &mut facts);
    match kind {
        "string" => facts.set_bytes(Fact::String, json_bytes(value)),
        "list" => strings(value).into_iter().enumerate().for_each(|(i, item)| facts.set_bytes(Fact::ListItem(i), item)),
        "set" => strings(value).into_iter().for_each(|member| facts.set_present(Fact::SetMember(member))),
        "zset" => {
            for (member, score) in pairs(value) {
                match score.as_str() {
                    Some(infinity @ ("inf" | "-inf")) => facts.set_score(member, infinity),
                    _ => facts.set_score(member, &score.to_string()),
                }
            }
        }
        "hash" => read_hash(record, &mut facts),
        "stream" => read_stream(value, &mut facts),
        "array" => {
            for (index, item) in value.as_object().expect("an array's items by index") {
                facts.set_bytes(Fact::ArrayItem(index.clone()), json_bytes(item));
            }
            copy_text(record, "cursor", Fact::ArrayCursor, &mut facts);
        }
        "module" => assert!(!json_bytes(value).0.is_empty(), "a module value has at least its end marker"),
        _ => panic!("not a key: {record}"),
    }
    facts
}

fn read_hash(record: &Value, facts: &mut Facts) {
    let mut times: BTreeMap<_, _> = record.get("field_expires_at").into_iter().flat_map(pairs).collect();
    for (field, value) in pairs(&record["value"]) {
        match times.remove(&field).map(integer) {
            Some(time) if is_past(time) => continue,
            Some(time) => facts.set(Fact::FieldExpiresAt(field.clone()), time),
            None => {}
        }
        facts.set_bytes(Fact::Field(field), json_bytes(value));
    }
    assert!(times.is_empty(), "expiry times for fields that are not there: {times:?}");
}

fn read_stream(stream: &Value, facts: &mut Facts) {
    for (index, entry) in items(&stream["entries"]).iter().enumerate() {
        facts.set_bytes(Fact::StreamEntry(index), (text(&entry["id"]), strings(&entry["fields"])));
    }
    copy_text(stream, "last_id", Fact::LastId, facts);
    copy_text(stream, "first_id", Fact::FirstId, facts);
    copy_text(stream, "max_deleted_id", Fact::MaxDeletedId, facts);
    copy_integer(stream, "entries_added", Fact::EntriesAdded, facts);
    items(&stream["groups"]).iter().for_each(|group| read_group(group, facts));
    if let Some(idmp) = stream.get("idmp") {
        read_idmp(idmp, facts);
    }
}

fn read_group(record: &Value, facts: &mut Facts) {
    let group = || json_bytes(&record["name"]);
    facts.set(Fact::GroupLastId { group: group() }, text(&record["last_id"]));
    copy_integer(record, "entries_read", Fact::EntriesRead { group: group() }, facts);
    for pending in items(&record["pending"]) {
        let id = || text(&pending["id"]);
        facts.set(Fact::DeliveredAt { group: group(), id: id() }, integer(&pending["delivered_at"]));
        facts.set(Fact::DeliveryCount { group: group(), id: id() }, integer(&pending["delivery_count"]));
    }
    if let Some(nacked) = record.get("nacked") {
        facts.set(Fact::NackedCount { group: group() }, items(nacked).len());
    }
    for consumer in items(&record["consumers"]) {
        let name = || json_bytes(&consumer["name"]);
        facts.set_present(Fact::Consumer { group: group(), name: name() });
        copy_integer(consumer, "seen_at", Fact::SeenAt { group: group(), consumer: name() }, facts);
        // A consumer that never read anything has no such time, which the file stores as -1.
        if consumer["active_at"] != -1 {
            copy_integer(consumer, "active_at", Fact::ActiveAt { group: group(), consumer: name() }, facts);
        }
        for id in items(&consumer["pending"]) {
            facts.set_bytes(Fact::PendingOwner { group: group(), id: text(id) }, name());
        }
    }
}

fn read_idmp(idmp: &Value, facts: &mut Facts) {
    for name in ["duration_seconds", "max_size", "added", "duplicates"] {
        copy_integer(idmp, name, Fact::Idmp(name), facts);
    }
    let duration = integer(&idmp["duration_seconds"]) * 1000;
    let is_remembered = |entry: &&Value| {
        let added_at: i128 = text(&entry["id"]).split('-').next().and_then(|ms| ms.parse().ok()).expect("a stream id");
        !is_past(added_at + duration)
    };
    let count_ids = |producer: &Value| items(&producer["entries"]).iter().filter(is_remembered).count();
    let counts: Vec<_> = items(&idmp["producers"]).iter().map(count_ids).filter(|count| *count > 0).collect();
    facts.set_bytes(Fact::IdmpTracked, (counts.len(), counts.iter().sum::<usize>()));
}

fn is_past(unix_milliseconds: i128) -> bool {
    unix_milliseconds < UNIX_EPOCH.elapsed().unwrap().as_millis() as i128
}

fn copy_text(object: &Value, name: &str, fact: Fact, facts: &mut Facts) {
    if let Some(value) = object.get(name) {
        facts.set(fact, text(value));
    }
}

fn copy_integer(object: &Value, name: &str, fact: Fact, facts: &mut Facts) {
    if let Some(value) = object.get(name) {
        facts.set(fact, integer(value));
    }
}

/// Decodes a dump's form of a binary string: text, or `{"base64": ...}`.
pub fn json_bytes(value: &Value) -> Bytes {
    Bytes(match value.get("base64") {
        Some(encoded) => BASE64_STANDARD.decode(text(encoded)).expect("valid base64"),
        None => text(value).into_bytes(),
    })
}

/// A map is an object, or a list of pairs if one of its names is not UTF-8.
fn pairs(map: &Value) -> Vec<(Bytes, &Value)> {
    match map.as_object() {
        Some(object) => object.iter().map(|(name, value)| (Bytes(name.clone().into_bytes()), value)).collect(),
        None => items(map).iter().map(|pair| (json_bytes(&pair[0]), &pair[1])).collect(),
    }
}

fn strings(list: &Value) -> Vec<Bytes> {
    items(list).iter().map(json_bytes).collect()
}

fn items(value: &Value) -> &[Value] {
    value.as_array().unwrap_or_else(|| panic!("expected a JSON array, got {value}"))
}

fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("expected a JSON string, got {value}")).to_owned()
}

fn integer(value: &Value) -> i128 {
    value.as_number().and_then(|n| n.as_i128()).unwrap_or_else(|| panic!("expected a JSON integer, got {value}"))
}
