//! What the rules of a series write into their destinations when its samples change.

use std::ops::RangeInclusive;

use super::links::drop_dangling_links;
use super::{add, existing};
use crate::format::modules::time_series::{DuplicatePolicy, Rule, Sample, Series};
use crate::replay::commands::args::require;
use crate::replay::context::{Context, NotRun, Outcome};

/// A change to a rule's destination.
enum Change {
    /// A bucket has ended.
    Add(Sample),
    /// A bucket that had ended comes to another figure.
    Correct(Sample),
    Delete(RangeInclusive<u64>),
    /// The bucket of the destination's last sample before this time is unfinished again.
    TakeBackBefore(u64),
}

/// `update` gets each rule with its series, and returns the changes to its destination.
fn for_each_rule(context: &mut Context, key: &[u8], update: impl Fn(&mut Rule, &Series) -> Vec<Change>) -> Outcome {
    const UNPREDICTABLE: NotRun = NotRun::Unevaluable("feeds a rule whose figures depend on its module's build");
    drop_dangling_links(context, key)?;
    let series = existing::<Series>(context, key)?;
    let (mut rules, mut changes) = (std::mem::take(&mut series.rules), Vec::new());
    for rule in &mut rules {
        changes.extend(update(rule, series).into_iter().map(|change| (rule.destination.clone(), change)));
        if !rule.is_predictable() {
            return Err(UNPREDICTABLE);
        }
    }
    series.rules = rules;
    for (destination, change) in changes {
        let series = existing::<Series>(context, &destination)?;
        match change {
            _ if !series.rules.is_empty() => return Err(UNPREDICTABLE),
            Change::Add(sample) => match add(context, &destination, sample, Some(DuplicatePolicy::Last)) {
                Ok(()) | Err(NotRun::Fails) => {}
                halt => return halt,
            },
            Change::Correct(sample) if series.is_empty() => series.append(sample)?,
            Change::Correct(sample) => _ = series.upsert(sample, |_| Some(sample.value))?,
            Change::Delete(times) => series.delete(&times),
            Change::TakeBackBefore(end) => {
                let time = series.sample_before(end).map(|sample| sample.time);
                time.into_iter().for_each(|time| series.delete(&(time..=time)));
                existing::<Series>(context, key)?.reopen(&destination, time);
            }
        }
    }
    Ok(())
}

pub(super) fn after_append(context: &mut Context, key: &[u8], sample: Sample) -> Outcome {
    for_each_rule(context, key, |rule, _| Vec::from_iter(rule.add(sample).map(Change::Add)))
}

/// The sample for the bucket of `time`, which has ended. `None` if that is empty.
fn correction(rule: &Rule, series: &Series, time: u64) -> Option<Change> {
    let bucket = rule.bucket_of(time);
    Some(Change::Correct(Sample { time: bucket.start, value: rule.recounted(series, bucket).result()? }))
}

/// When an earlier sample changes, RedisTimeSeries 1.12 looks for the destinations in db 0, and forgets a rule whose
/// destination is not there.
fn require_db_0(context: &Context) -> Outcome {
    let unknown =
        NotRun::Unevaluable("changes an earlier sample under a rule outside db 0, which the module may botch");
    if context.db == 0 { Ok(()) } else { Err(unknown) }
}

pub(super) fn after_upsert(context: &mut Context, key: &[u8], time: u64) -> Outcome {
    require_db_0(context)?;
    for_each_rule(context, key, |rule, series| {
        let open = rule.bucket_of(series.last.time);
        if time < open.start {
            return Vec::from_iter(correction(rule, series, time));
        }
        *rule = rule.recounted(series, open);
        Vec::new()
    })
}

pub(super) fn delete_samples(context: &mut Context, key: &[u8], times: RangeInclusive<u64>) -> Outcome {
    drop_dangling_links(context, key)?;
    let series = existing::<Series>(context, key)?;
    require(series.rules.iter().all(|rule| rule.bucket_of(*times.start()).start >= series.horizon()))?;
    let latest = series.last.time;
    series.delete(&times);
    if series.rules.is_empty() {
        return Ok(());
    }
    let rules = series.rules.clone();
    require_db_0(context)?;
    rules.iter().try_for_each(|rule| require_own_samples(context, rule, *times.start(), latest))?;
    for_each_rule(context, key, |rule, series| after_deletion(rule, series, &times, latest))
}

/// For the samples of a rule's destination that a deletion from `start` on can reach. The module expects each at the
/// start of a bucket, and what it does with one that was added by hand follows no pattern.
fn require_own_samples(context: &mut Context, rule: &Rule, start: u64, latest: u64) -> Outcome {
    let (destination, from) =
        (existing::<Series>(context, &rule.destination)?, rule.bucket_of(start.min(latest)).start);
    let mut reached = destination.sample_before(from).into_iter().chain(destination.samples(from..=u64::MAX));
    match reached.all(|sample| rule.bucket_of(sample.time).start == sample.time) {
        true => Ok(()),
        false => Err(NotRun::Unevaluable("reaches a sample that its rule has not made")),
    }
}

/// `latest` was the time of the series' last sample.
fn after_deletion(rule: &mut Rule, series: &Series, times: &RangeInclusive<u64>, latest: u64) -> Vec<Change> {
    let (open, first, last) = (rule.bucket_of(latest), rule.bucket_of(*times.start()), rule.bucket_of(*times.end()));
    let (mut changes, reaches_open) = (Vec::new(), *times.start().max(times.end()) >= open.start);
    if first.start < open.start {
        let at_start = correction(rule, series, first.start);
        let at_end = correction(rule, series, last.start).filter(|_| !reaches_open);
        let from = if at_start.is_some() { first.end } else { first.start };
        let until = if reaches_open || at_end.is_some() { last.start } else { last.end };
        changes.extend(at_start.into_iter().chain(at_end.filter(|_| first != last)));
        if from < until {
            changes.push(Change::Delete(from..=rule.bucket_of(until - 1).start));
        }
    }
    if reaches_open {
        *rule = rule.recounted(series, open);
        changes.extend(rule.result().is_none().then_some(Change::TakeBackBefore(open.start)));
    }
    changes
}
