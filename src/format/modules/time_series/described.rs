//! A series as the `decoded` of a dump, and the way back.

use std::io;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde::Serialize;

use super::{Aggregator, DuplicatePolicy, Rule, Sample, Series, Settings};
use crate::format::modules::json::Node;
use crate::format::modules::spelling::{self, Float, Pairs, Streamed, Text};
use crate::json::Bytes;
use crate::text;

#[derive(Serialize)]
struct Described<'s, Samples> {
    labels: Pairs<'s>,
    retention: u64,
    chunk_size: u64,
    compressed: bool,
    duplicate_policy: Option<&'static str>,
    ignore_max_time_diff: u64,
    ignore_max_value_diff: Float,
    source: Option<Bytes<'s>>,
    rules: Vec<DescribedRule<'s>>,
    samples: Samples,
}

#[derive(Serialize)]
struct DescribedRule<'r> {
    destination: Bytes<'r>,
    aggregator: &'static str,
    bucket_duration: u64,
    alignment: u64,
}

pub(super) fn write(series: &Series, output: &mut dyn io::Write) -> io::Result<()> {
    let settings = &series.settings;
    let mut rules = Vec::from_iter(series.rules.iter().map(|rule| DescribedRule {
        destination: Bytes(&rule.destination),
        aggregator: rule.aggregator.name(),
        bucket_duration: rule.bucket_duration,
        alignment: rule.alignment,
    }));
    // The module reverses them whenever it loads.
    rules.sort_by_key(|rule| rule.destination.0);
    let described = Described {
        labels: Pairs(&settings.labels),
        retention: settings.retention,
        chunk_size: settings.chunk_size,
        compressed: settings.is_compressed,
        duplicate_policy: settings.duplicate_policy.map(DuplicatePolicy::name),
        ignore_max_time_diff: settings.ignored.0,
        ignore_max_value_diff: Float(settings.ignored.1),
        source: series.source.as_deref().map(Bytes),
        rules,
        samples: Streamed(|| series.samples(0..=u64::MAX).map(|sample| (sample.time, Float(sample.value)))),
    };
    spelling::write(output, &described)
}

/// The error says what is wrong, for the person who edited the line.
type Edited<T> = Result<T, String>;

impl Series {
    /// A member that is left out has its default. Each rule goes on from the samples of its last bucket.
    pub fn from_json(key: &[u8], described: &Node) -> Edited<Self> {
        let (mut settings, mut source, mut rules, mut samples) = (Settings::default(), None, Vec::new(), Vec::new());
        for_each_member(described, |name, value| {
            match name {
                "labels" => settings.labels = labels(value)?,
                "retention" => settings.retention = unsigned(value)?,
                "chunk_size" => settings.chunk_size = chunk_size(value)?,
                "compressed" => settings.is_compressed = boolean(value)?,
                "duplicate_policy" => {
                    settings.duplicate_policy =
                        Some(DuplicatePolicy::named(&bytes(value)?).ok_or("no policy has this name")?);
                }
                "ignore_max_time_diff" => settings.ignored.0 = unsigned(value)?,
                "ignore_max_value_diff" => settings.ignored.1 = float(value)?,
                "source" => source = Some(bytes(value)?),
                "rules" => rules = list(value, rule)?,
                "samples" => samples = list(value, |sample| pair(sample, unsigned, float))?,
                _ => return Err("a series has no such member".into()),
            }
            Ok(())
        })?;
        let mut series = Self { source, ..Self::new(key, settings) };
        samples.sort_by_key(|(time, _)| *time);
        for (time, value) in samples {
            series.append(Sample { time, value }).map_err(|_| format!("there are two samples at {time}"))?;
        }
        series.rules = rules.iter().map(|rule| rule.reopened(&series, Some(series.last.time))).collect();
        Ok(series)
    }
}

/// Skips those that are null.
fn for_each_member(object: &Node, mut read: impl FnMut(&str, &Node) -> Edited<()>) -> Edited<()> {
    let Node::Object(members) = object else { return Err("expected an object".into()) };
    let mut present = members.iter().filter(|(_, value)| !matches!(value, Node::Null));
    present.try_for_each(|(name, value)| {
        read(name, value).map_err(|problem| format!("in {}: {problem}", text::key(name.as_bytes())))
    })
}

fn rule(described: &Node) -> Edited<Rule> {
    let (mut destination, mut aggregator, mut duration, mut alignment) = (None, None, 0, 0);
    for_each_member(described, |name, value| {
        match name {
            "destination" => destination = Some(bytes(value)?),
            "aggregator" => aggregator = Some(Aggregator::named(&bytes(value)?).ok_or("no aggregator has this name")?),
            "bucket_duration" => duration = unsigned(value)?,
            "alignment" => alignment = unsigned(value)?,
            _ => return Err("a rule has no such member".into()),
        }
        Ok(())
    })?;
    let rule =
        destination.zip(aggregator).and_then(|(key, aggregator)| Rule::new(&key, aggregator, duration, alignment));
    rule.ok_or_else(|| "a rule needs a destination, an aggregator and a bucket_duration above 0".into())
}

fn labels(node: &Node) -> Edited<Vec<(Text, Text)>> {
    let text = |node: &Node| bytes(node).map(Text);
    match node {
        Node::Object(members) => {
            members.iter().map(|(name, value)| Ok((Text(name.as_bytes().into()), text(value)?))).collect()
        }
        _ => list(node, |label| pair(label, text, text)),
    }
}

fn list<T>(node: &Node, item: impl Fn(&Node) -> Edited<T>) -> Edited<Vec<T>> {
    let Node::Array(items) = node else { return Err("expected an array".into()) };
    items.iter().map(item).collect()
}

fn pair<A, B>(node: &Node, first: impl Fn(&Node) -> Edited<A>, second: impl Fn(&Node) -> Edited<B>) -> Edited<(A, B)> {
    match node {
        Node::Array(items) if items.len() == 2 => Ok((first(&items[0])?, second(&items[1])?)),
        _ => Err("expected an array of two".into()),
    }
}

fn bytes(node: &Node) -> Edited<Vec<u8>> {
    let bytes = match node {
        Node::String(text) => Some(text.as_bytes().to_vec()),
        Node::Object(members) if members.len() == 1 => match members.get("base64") {
            Some(Node::String(text)) => STANDARD.decode(text).ok(),
            _ => None,
        },
        _ => None,
    };
    bytes.ok_or_else(|| r#"expected a string or {"base64":"..."}"#.into())
}

fn boolean(node: &Node) -> Edited<bool> {
    if let Node::Boolean(value) = node { Ok(*value) } else { Err("expected true or false".into()) }
}

fn unsigned(node: &Node) -> Edited<u64> {
    let number = if let Node::Number(number) = node { number.as_unsigned() } else { None };
    number
        .filter(|&number| i64::try_from(number).is_ok())
        .ok_or_else(|| "expected a whole number that is not negative".into())
}

fn chunk_size(node: &Node) -> Edited<u64> {
    let size = Some(unsigned(node)?).filter(|&size| Settings::allows_chunk_size(size));
    size.ok_or_else(|| "expected a multiple of 8 from 48 to 1048576".into())
}

fn float(node: &Node) -> Edited<f64> {
    let value = match node {
        Node::Number(number) => Some(number.exact_value()),
        Node::String(word) => word.parse().ok(),
        _ => None,
    };
    value.ok_or_else(|| r#"expected a number, "inf", "-inf" or "nan""#.into())
}
