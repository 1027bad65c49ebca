//! Generating key names from templates such as `user:<id>:feed`.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::support::*;

const DIGITS: &str = "0123456789";
const HEX: &str = "0123456789abcdef";
const LOWER: &str = "abcdefghijklmnopqrstuvwxyz";
const BASE36: &str = "abcdefghijklmnopqrstuvwxyz0123456789";
const BASE64_URL: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";

fn drawn(random: &mut Rng, alphabet: &str, length: usize) -> String {
    (0..length).map(|_| char::from(alphabet.as_bytes()[random.usize(..alphabet.len())])).collect()
}

/// One of `among` words that can be pronounced. Those of one `list` are always the same.
pub fn word(random: &mut Rng, list: u64, among: u64) -> String {
    let mut own = Rng::with_seed(list << 32 | random.u64(..among));
    (0..own.usize(2..5)).map(|_| drawn(&mut own, "bdfgklmnprstvz", 1) + &drawn(&mut own, "aeiou", 1)).collect()
}

fn value(random: &mut Rng, kind: &str) -> Vec<u8> {
    let name_length = kind.trim_end_matches(|character: char| character.is_ascii_digit()).len();
    let (name, size) = (&kind[..name_length], kind[name_length..].parse().unwrap_or(0));
    let joined = |parts: Vec<String>, mark: &str| parts.join(mark);
    let text = match name {
        "id" => random.u32(1..10_000_000).to_string(),
        "digits" => drawn(random, DIGITS, size),
        "hex" => drawn(random, HEX, size),
        "HEX" => drawn(random, HEX, size).to_uppercase(),
        "lower" => drawn(random, LOWER, size),
        "alnum" => drawn(random, &BASE64_URL[..62], size),
        "lowernum" => drawn(random, BASE36, size),
        "urlsafe" => drawn(random, BASE64_URL, size),
        "bytes" => return (0..size).map(|_| random.u8(..)).collect(),
        "uuid" => joined([8, 4, 4, 4, 12].map(|length| drawn(random, HEX, length)).into(), "-"),
        "date" => format!("{}-{:02}-{:02}", random.u32(2020..2027), random.u32(1..13), random.u32(1..29)),
        "ip" if random.u8(..4) == 0 => format!("2001:db8:{:x}::{:x}", random.u16(..), random.u16(..)),
        "ip" => joined((0..4).map(|_| random.u8(1..).to_string()).collect(), "."),
        "mac" => joined((0..6).map(|_| drawn(random, HEX, 2)).collect(), ":"),
        "word" => word(random, size as u64, size as u64),
        "user" => match (word(random, 1, 300), random.u8(..3)) {
            (first, 0) => format!("{first}.{}", word(random, 2, 300)),
            (first, 1) => format!("{first}_{}", word(random, 2, 300)),
            (first, _) => format!("{first}{}", random.u32(..1000)),
        },
        "email" => format!("{}.{}@{}.com", word(random, 1, 300), word(random, 2, 300), word(random, 3, 5)),
        "slug" => joined((0..random.usize(2..6)).map(|_| word(random, 4, 200)).collect(), "-"),
        "url" => format!(
            "https://{}.org/{}/{}?page={}",
            word(random, 3, 5),
            word(random, 4, 9),
            word(random, 4, 200),
            random.u8(..)
        ),
        "signed" => format!("{:.3}", random.f64() * 180.0 - 90.0),
        _ => panic!("no such kind of value: {kind}"),
    };
    text.into_bytes()
}

pub fn name(random: &mut Rng, template: &str) -> Vec<u8> {
    let mut pieces = template.split(['<', '>']);
    let mut name = Vec::new();
    while let Some(fixed) = pieces.next() {
        name.extend(fixed.bytes());
        name.extend(pieces.next().map(|kind| value(random, kind)).unwrap_or_default());
    }
    name
}

/// Names, each with the number of its template. The families have from 150 to 1,500 keys.
pub fn families(random: &mut Rng, templates: &[impl AsRef<str>]) -> BTreeMap<Vec<u8>, usize> {
    let mut names = BTreeMap::new();
    for (family, template) in templates.iter().enumerate() {
        let keys = (150.0 * 10f64.powf(random.f64())) as usize;
        names.extend((0..keys).map(|_| (name(random, template.as_ref()), family)));
    }
    names
}

/// Each group is a template, its number of keys, and the size of their values.
pub fn snapshot_of(groups: &[(&str, usize, usize)]) -> Vec<u8> {
    let mut random = Rng::with_seed(1);
    let mut records = Vec::new();
    for &(template, keys, bytes) in groups {
        let mut names = std::collections::BTreeSet::new();
        while names.len() < keys {
            names.insert(name(&mut random, template));
        }
        records.extend(names.into_iter().map(|name| string_key(name, "v".repeat(bytes))));
    }
    rdb("REDIS0011", &records)
}
