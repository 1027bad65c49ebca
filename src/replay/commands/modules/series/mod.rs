//! Time series.

mod links;
mod options;
mod rules;

pub(crate) use self::links::{after_copy, after_rename, drop_dangling_links};
use self::options::Given;
use super::{Args, existing, expect, find, finite, integer};
use crate::format::modules::SeriesVerb;
use crate::format::modules::catalog::TIME_SERIES;
use crate::format::modules::json;
use crate::format::modules::time_series::{DuplicatePolicy, Sample, Series, Settings, Unsure, is_keyword};
use crate::replay::commands::args::require;
use crate::replay::context::{Context, NotRun, Outcome};

impl From<Unsure> for NotRun {
    fn from(Unsure: Unsure) -> Self {
        Self::Unevaluable("puts the samples of a time series out of order")
    }
}

pub(super) fn apply(verb: SeriesVerb, context: &mut Context, args: Args) -> Outcome {
    let key = args[1];
    expect(!is_keyword(key))?;
    match (verb, &args[2..]) {
        (SeriesVerb::Create, options) => {
            let given = Given::read(options)?;
            require(context.entry(key).is_none())?;
            create_if_absent(context, key, given)
        }
        (SeriesVerb::Alter, options) => {
            let given = Given::read(options)?;
            given.alter(&mut existing::<Series>(context, key)?.settings);
            Ok(())
        }
        (SeriesVerb::Add, [time, value, options @ ..]) => {
            let (sample, given) = (sample(time, value)?, Given::read(options)?);
            let policy = given.on_duplicate;
            create_if_absent(context, key, given)?;
            add(context, key, sample, policy)
        }
        (SeriesVerb::Madd, _) if args.len() % 3 == 1 => args[1..].chunks(3).try_for_each(|triple| {
            match add(context, triple[0], sample(triple[1], triple[2])?, None) {
                Err(NotRun::Fails) => Ok(()),
                outcome => outcome,
            }
        }),
        (SeriesVerb::Incrby, [step, options @ ..]) => increment(context, key, finite(step)?, Given::read(options)?),
        (SeriesVerb::Decrby, [step, options @ ..]) => increment(context, key, -finite(step)?, Given::read(options)?),
        (SeriesVerb::Del, [start, end]) => {
            let start = if *start == b"-" { 0 } else { integer(start)? };
            rules::delete_samples(context, key, start..=if *end == b"+" { i64::MAX as u64 } else { integer(end)? })
        }
        (SeriesVerb::Createrule, [destination, rest @ ..]) => links::create_rule(context, key, destination, rest),
        (SeriesVerb::Deleterule, [destination]) => links::delete_rule(context, key, destination),
        _ => Err(NotRun::UNKNOWN_FORM),
    }
}

fn time(text: &[u8]) -> Outcome<u64> {
    if text == b"*" { Err(NotRun::NEEDS_CLOCK) } else { integer(text) }
}

/// The module takes a value only as JSON would spell it.
fn sample(time_text: &[u8], value: &[u8]) -> Outcome<Sample> {
    expect(str::from_utf8(value).is_ok_and(|value| json::parse(value).is_ok()))?;
    // The sign of a zero is kept.
    Ok(Sample { time: time(time_text)?, value: if value == b"-0" { -0.0 } else { finite(value)? } })
}

fn create_if_absent(context: &mut Context, key: &[u8], given: Given) -> Outcome {
    if find::<Series>(context, key)?.is_some() {
        return Ok(());
    }
    context.writer.rules.modules.rely_on_defaults(TIME_SERIES)?;
    let mut settings = Settings { is_compressed: given.is_compressed.unwrap_or(true), ..Settings::default() };
    given.alter(&mut settings);
    context.store(key, Series::new(key, settings))
}

fn increment(context: &mut Context, key: &[u8], step: f64, given: Given) -> Outcome {
    let time = given.time.ok_or(NotRun::NEEDS_CLOCK)?;
    create_if_absent(context, key, given)?;
    let last = existing::<Series>(context, key)?.last;
    require(time >= last.time)?;
    add(context, key, Sample { time, value: last.value + step }, Some(DuplicatePolicy::Last))
}

/// `policy` overrides that of the series.
fn add(context: &mut Context, key: &[u8], sample: Sample, policy: Option<DuplicatePolicy>) -> Outcome {
    let modules = context.writer.rules.modules;
    let series = existing::<Series>(context, key)?;
    let (policy, last) = (policy.or(series.settings.duplicate_policy), series.last);
    require(sample.time >= series.horizon())?;
    let (time_ignored, difference_ignored) = series.settings.ignored;
    let is_close = sample.time.checked_sub(last.time).is_some_and(|gap| gap <= time_ignored)
        && (sample.value - last.value).abs() <= difference_ignored;
    let is_ignored = is_close && policy == Some(DuplicatePolicy::Last) && series.source.is_none() && !series.is_empty();
    if is_ignored && series.has_lost_source && series.settings.ignored != (0, 0.0) {
        return Err(NotRun::Unevaluable("depends on whether its module has noticed that a rule is gone"));
    }
    require(!is_ignored)?;
    let has_rules = !series.rules.is_empty();
    if sample.time > last.time || series.is_empty() {
        series.append(sample)?;
        return if has_rules { rules::after_append(context, key, sample) } else { Ok(()) };
    }
    if !series.upsert(sample, |old| resolve(policy?, old, sample.value))? {
        // By default the module refuses it, and then logs nothing.
        let is_refused = policy.is_some() || modules.has_defaults(TIME_SERIES);
        let unknown = NotRun::Unevaluable("repeats a sample's time, which its module's settings decide on");
        return Err(if is_refused { NotRun::Fails } else { unknown });
    }
    if has_rules { rules::after_upsert(context, key, sample.time) } else { Ok(()) }
}

fn resolve(policy: DuplicatePolicy, old: f64, new: f64) -> Option<f64> {
    Some(match policy {
        DuplicatePolicy::Block => return None,
        _ if old.is_nan() || new.is_nan() => {
            if new.is_nan() {
                old
            } else {
                new
            }
        }
        DuplicatePolicy::First => old,
        DuplicatePolicy::Min if old < new => old,
        DuplicatePolicy::Max if old > new => old,
        DuplicatePolicy::Sum => old + new,
        DuplicatePolicy::Last | DuplicatePolicy::Min | DuplicatePolicy::Max => new,
    })
}
