//! The names by which a rule's two series know each other.

use super::{Args, existing, expect, integer};
use crate::format::modules::time_series::{self, Aggregator, Rule, Series};
use crate::format::rdb::DataType;
use crate::replay::commands::args::{is, require};
use crate::replay::commands::modules::open;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::module_rules::ModuleRules;

/// The key's series, or `None` if it holds something else.
fn series_at<'c>(context: &'c mut Context, key: &[u8]) -> Outcome<Option<&'c mut Series>> {
    let (account, modules) = (context.account, context.writer.rules.modules);
    let Some(entry) = context.entry(key).filter(|entry| entry.data_type() == DataType::Module) else { return Ok(None) };
    if !entry.data(account)?.is_of_module(time_series::TYPE_NAME) {
        return Ok(None);
    }
    if modules.is_outdated(time_series::TYPE_NAME) {
        return Err(NotRun::Unevaluable(ModuleRules::OUTDATED));
    }
    open(context, key)
}

/// The same for a key that a series names, and the command does not.
fn linked<'c>(context: &'c mut Context, key: &[u8]) -> Outcome<Option<&'c mut Series>> {
    expect(context.globals.is_some() && context.writer.rules.linked.contains(key))?;
    series_at(context, key)
}

fn destinations(series: &Series) -> Vec<Vec<u8>> {
    series.rules.iter().map(|rule| rule.destination.clone()).collect()
}

/// Keeps only those links of a series that the other end agrees to.
pub(crate) fn drop_dangling_links(context: &mut Context, key: &[u8]) -> Outcome {
    let series = series_at(context, key)?.ok_or(NotRun::Fails)?;
    let (source, destinations) = (series.source.clone(), destinations(series));
    if let Some(source) = source
        && !linked(context, &source)?.is_some_and(|source| source.rules.iter().any(|rule| rule.destination == key))
    {
        let series = existing::<Series>(context, key)?;
        (series.source, series.has_lost_source) = (None, true);
    }
    for destination in destinations {
        if linked(context, &destination)?.is_none_or(|other| other.source.as_deref() != Some(key)) {
            existing::<Series>(context, key)?.rules.retain(|rule| rule.destination != destination);
        }
    }
    Ok(())
}

pub(super) fn create_rule(context: &mut Context, source: &[u8], destination: &[u8], args: Args) -> Outcome {
    let (word, name, duration, alignment) = match *args {
        [word, name, duration] => (word, name, duration, 0),
        [word, name, duration, alignment] => (word, name, duration, integer(alignment)?),
        _ => return Err(NotRun::UNKNOWN_FORM),
    };
    let (aggregator, duration) = (Aggregator::named(name).filter(|_| is(word, "AGGREGATION")), integer(duration)?);
    let rule = aggregator.and_then(|aggregator| Rule::new(destination, aggregator, duration, alignment));
    let rule = rule.filter(Rule::is_predictable).ok_or(NotRun::UNKNOWN_FORM)?;
    require(source != destination)?;
    drop_dangling_links(context, source)?;
    drop_dangling_links(context, destination)?;
    let has_source = existing::<Series>(context, source)?.source.is_some();
    let filled = existing::<Series>(context, destination)?;
    require(filled.source.is_none())?;
    // The releases that rdbtool follows refuse a chain of rules.
    expect(!has_source && filled.rules.is_empty())?;
    filled.source = Some(source.to_vec());
    existing::<Series>(context, source)?.rules.push(rule);
    Ok(())
}

pub(super) fn delete_rule(context: &mut Context, source: &[u8], destination: &[u8]) -> Outcome {
    drop_dangling_links(context, source)?;
    let rules = &mut existing::<Series>(context, source)?.rules;
    rules.remove(rules.iter().position(|rule| rule.destination == destination).ok_or(NotRun::Fails)?);
    existing::<Series>(context, destination)?.source = None;
    Ok(())
}

/// For any key that has been renamed.
pub(crate) fn after_rename(context: &mut Context, from: &[u8], to: &[u8]) -> Outcome {
    let Some(series) = series_at(context, to)? else { return Ok(()) };
    series.name = to.to_vec();
    let (source, destinations) = (series.source.clone(), destinations(series));
    if let Some(source) = source
        && let Some(source) = linked(context, &source)?
        && let Some(rule) = source.rules.iter_mut().find(|rule| rule.destination == from)
    {
        rule.destination = to.to_vec();
    }
    for destination in destinations {
        if let Some(other) = linked(context, &destination)?.filter(|other| other.source.as_deref() == Some(from)) {
            other.source = Some(to.to_vec());
        }
    }
    Ok(())
}

/// For any key that has been copied or restored. A copy of a series has no links.
pub(crate) fn after_copy(context: &mut Context, key: &[u8]) -> Outcome {
    if let Some(series) = series_at(context, key)? {
        (series.name, series.source, series.rules) = (key.to_vec(), None, Vec::new());
    }
    Ok(())
}
