//! The commands that build a series.
//!
//! No command sets a rule's unfinished bucket. So each rule is made just before the first sample of that bucket, and
//! comes to the same state by seeing the same samples.

use super::{Rule, Series, Settings};
use crate::format::modules::{Emit, RulesAsCommands};

const SAMPLES_PER_COMMAND: usize = 500;

/// Whether the module would take this key or label for an option, since it looks for those among all arguments.
pub(crate) fn is_keyword(word: &[u8]) -> bool {
    const KEYWORDS: &str =
        "RETENTION ENCODING COMPRESSED UNCOMPRESSED CHUNK_SIZE DUPLICATE_POLICY ON_DUPLICATE IGNORE LABELS TIMESTAMP";
    KEYWORDS.split(' ').any(|keyword| keyword.as_bytes().eq_ignore_ascii_case(word))
}

fn can_be_built(series: &Series, key: &[u8]) -> bool {
    let mut words = series.settings.labels.iter().flat_map(|(label, value)| [&label.0, &value.0]);
    let is_value = |value: f64| value.is_finite() || value.is_nan() && series.knows_nan;
    !is_keyword(key)
        && !words.any(|word| is_keyword(word))
        && Settings::allows_chunk_size(series.settings.chunk_size)
        && series.samples(0..=u64::MAX).all(|sample| is_value(sample.value))
}

pub(super) fn fate_of_rules(series: &Series, key: &[u8]) -> RulesAsCommands {
    let comes_back = |rule: &Rule| {
        let Some(start) = rule.open_since else { return true };
        let Some(mut again) = Rule::new(&[], rule.aggregator, rule.bucket_duration, rule.alignment) else {
            return false;
        };
        series.samples(start..=u64::MAX).for_each(|sample| _ = again.add(sample));
        (again.open_since, again.state) == (rule.open_since, rule.state)
    };
    // A rename can give two rules one destination, which no command does.
    let destinations = hashbrown::HashSet::<_>::from_iter(series.rules.iter().map(|rule| &rule.destination));
    match can_be_built(series, key) && destinations.len() == series.rules.len() {
        true if series.rules.iter().all(comes_back) => RulesAsCommands::Kept,
        true => RulesAsCommands::Restarted,
        false => RulesAsCommands::Lost,
    }
}

pub(super) fn emit(series: &Series, key: &[u8], emit: Emit) -> bool {
    if !can_be_built(series, key) {
        return false;
    }
    let settings = &series.settings;
    let (retention, chunk_size) = (settings.retention.to_string(), settings.chunk_size.to_string());
    let mut create = vec![b"TS.CREATE", key, b"RETENTION", retention.as_bytes(), b"CHUNK_SIZE", chunk_size.as_bytes()];
    create.extend([&b"ENCODING"[..], if settings.is_compressed { b"COMPRESSED" } else { b"UNCOMPRESSED" }]);
    if let Some(policy) = settings.duplicate_policy {
        create.extend([b"DUPLICATE_POLICY", policy.name().as_bytes()]);
    }
    if !settings.labels.is_empty() {
        create.push(b"LABELS");
        create.extend(settings.labels.iter().flat_map(|(label, value)| [&label.0[..], &value.0]));
    }
    emit(&create);

    // No sample may end a bucket, since the destination has its own samples already.
    let start_of =
        |rule: &Rule| rule.open_since.map_or(u64::MAX, |open| open.max(rule.bucket_of(series.last.time).start));
    let (mut rules, mut from) = (Vec::from_iter(&series.rules), 0);
    rules.sort_by_key(|rule| start_of(rule));
    for rule in rules {
        emit_samples(series, key, from..start_of(rule), emit);
        from = start_of(rule);
        let (duration, alignment) = (rule.bucket_duration.to_string(), rule.alignment.to_string());
        let mut create = vec![b"TS.CREATERULE", key, &rule.destination, b"AGGREGATION"];
        create.extend([rule.aggregator.name(), &duration].map(str::as_bytes));
        create.extend((rule.alignment > 0).then_some(alignment.as_bytes()));
        emit(&create);
    }
    emit_samples(series, key, from..u64::MAX, emit);

    // This comes last, or it could swallow samples.
    if settings.ignored != (0, 0.0) {
        let (time, value) = (settings.ignored.0.to_string(), settings.ignored.1.to_string());
        emit(&[b"TS.ALTER", key, b"IGNORE", time.as_bytes(), value.as_bytes()]);
    }
    true
}

fn emit_samples(series: &Series, key: &[u8], times: std::ops::Range<u64>, emit: Emit) {
    let mut samples = series.samples(times.start..=u64::MAX).take_while(|sample| sample.time < times.end).peekable();
    while samples.peek().is_some() {
        let spell =
            |sample: super::Sample| (sample.time.to_string(), ryu::Buffer::new().format(sample.value).to_owned());
        let spelled = Vec::from_iter(samples.by_ref().take(SAMPLES_PER_COMMAND).map(spell));
        let triples = spelled.iter().flat_map(|(time, value)| [key, time.as_bytes(), value.as_bytes()]);
        emit(&Vec::from_iter([&b"TS.MADD"[..]].into_iter().chain(triples)));
    }
}
