//! Writing the keys of some inputs for a server, which both `rewrite` and `repair` do.
//!
//! Every input is loaded. A census of the keys then says whether the target can hold them. Only after that is anything
//! written.

mod as_commands;
mod as_rdb;
mod census;
mod job;
#[cfg(feature = "restore")]
pub(crate) mod live;
mod merge;
pub(crate) mod omission;
mod options;
mod report;
mod selection;
mod split;
mod target;
mod turn;
mod winners;

use std::io::Write;

pub use omission::{Droppable, Omission};
pub use options::{Format, OnConflict, Options};
pub use report::{Dropped, KeptTail, NeededModule, NodeFile, Outcome, Report};
pub use split::Split;
pub(crate) use winners::Winners;

use self::census::Census;
use self::job::Job;
use self::selection::Selection;
use self::target::Demand;
use crate::keys::{self, Keys};
use crate::output::NewFolder;
use crate::replay::Tail;
use crate::{Engine, Error, Filter, Finding, Input, Result};

pub(crate) fn stream(
    engine: &Engine,
    inputs: &[Input],
    format: Format,
    options: &Options,
    output: &mut (dyn Write + Send),
) -> Result<Report> {
    run(engine, inputs, format, options, &mut |job| job.write_files(&mut [output]))
}

/// Writes to an output for each node of the split in `options`. Also returns how many keys each has got.
pub(crate) fn into_nodes(
    engine: &Engine,
    inputs: &[Input],
    format: Format,
    options: &Options,
    outputs: &mut [&mut (dyn Write + Send)],
) -> Result<(Report, Vec<u64>)> {
    let mut keys = Vec::new();
    let report = run(engine, inputs, format, options, &mut |job| {
        keys.extend((0..outputs.len()).map(|node| job.sizes(node).values().map(|size| size.keys).sum::<u64>()));
        job.write_files(outputs)
    })?;
    Ok((report, keys))
}

pub(crate) fn into_folder(
    engine: &Engine,
    inputs: &[Input],
    options: &Options,
    folder: &mut NewFolder,
) -> Result<Report> {
    run(engine, inputs, Format::AofDir, options, &mut |job| job.write_folder(folder))
}

/// The report of a conversion, without its writing.
pub(crate) fn rehearse(engine: &Engine, inputs: &[Input], format: Format, options: &Options) -> Result<Report> {
    run(engine, inputs, format, options, &mut |_| Ok(0))
}

/// Writes the output, and returns its size.
type WriteOutput<'w> = &'w mut dyn FnMut(&Job) -> Result<u64>;

fn run(engine: &Engine, inputs: &[Input], format: Format, options: &Options, write: WriteOutput) -> Result<Report> {
    if inputs.is_empty() {
        return Err(Error::Usage("there is no input to rewrite".into()));
    }
    if options.replace && format != Format::Resp {
        return Err(Error::Usage("--replace is for --format resp; to replace a file, use --force".into()));
    }
    // A key that has expired would do nothing but delete the server's.
    let skips_expired_at = options.skips_expired_at.or(options.replace.then(crate::sys::clock::now));
    let options = &Options { skips_expired_at, ..options.clone() };
    let narrowed = options.max_memory.and_then(|bytes| engine.narrowed_for(bytes));
    let engine = narrowed.as_ref().unwrap_or(engine);
    let refusal = Report::refusal(format, inputs.iter().map(Input::size).sum());
    // What has expired is counted before it is left out, so the keys come with it.
    let filter = Filter { drop_expired_at: None, ..options.filter.clone() };
    // The replayed keys of all inputs are held at once.
    let replays = inputs.iter().filter(|input| keys::may_need_replay(input)).count().max(1);
    let (until, max_memory) = (options.until.clone(), options.max_memory.map(|bytes| bytes / replays as u64));
    let wanted = keys::Options {
        filter,
        until,
        writer: options.target,
        max_memory,
        allows_tail: true,
        dropped_modules: options.dropped_modules(),
        changes: options.changes.clone(),
        keeps_times_before: options.filter.drop_expired_at,
    };
    let mut loaded = Vec::new();
    for (number, input) in inputs.iter().enumerate() {
        match Keys::load(engine, input, &wanted) {
            Ok(keys) => loaded.push(keys),
            Err(error) => {
                return Ok(Report { findings: error.into_findings(input)?, unsound_input: Some(number), ..refusal });
            }
        }
    }
    let mut dropped_commands = 0;
    if options.drop.contains(&Droppable::Tail) {
        dropped_commands = loaded.iter_mut().filter_map(|keys| keys.replay.tail.take()).map(|tail| tail.commands).sum();
    }
    let report = match tail_in_the_way(&loaded, format, options) {
        Some(obstacle) => Ok(Report { findings: vec![obstacle], ..refusal }),
        None => write_if_it_fits(&loaded, dropped_commands, options, refusal, write),
    };
    if options.leaves_memory_to_exit {
        loaded.iter_mut().for_each(|keys| std::mem::forget(keys.replay.keys.take()));
    }
    report
}

/// Why the commands that could not be replayed cannot be kept behind the keys either, if that is so.
fn tail_in_the_way(inputs: &[Keys], format: Format, options: &Options) -> Option<Finding> {
    let tail = inputs.iter().find_map(|keys| keys.replay.tail.as_ref())?;
    let consequence = if format == Format::Rdb {
        "and an RDB cannot hold it as a command; write an AOF, or stop before it with --until-offset"
    } else if options.replace || options.live.is_some() {
        "so what it would do to the keys of a running server is unknown"
    } else if !options.changes.is_empty() || options.split.is_some() {
        "so its keys cannot be moved, renamed or given other times"
    } else if inputs.len() > 1 {
        "so its effect on the keys of another input is unknown"
    } else if !options.filter.passes_all() || may_use_what_is_dropped(tail, options) {
        "so it may need or make keys that are to be left out"
    } else if !inputs[0].extras().slot_imports.is_empty() {
        "so the outcome of the slot import that is under way there is unknown; stop before it with --until-offset"
    } else {
        return None;
    };
    Some(tail.obstacle(consequence))
}

fn may_use_what_is_dropped(tail: &Tail, options: &Options) -> bool {
    let is_of_modules = |what: &Droppable| matches!(what, Droppable::Modules | Droppable::ModuleAux);
    !options.drop.iter().all(is_of_modules)
        || options.dropped_modules().has_keys() && tail.needs().may_move_modules_keys()
}

/// Chooses the keys and the target, and fills in the rest of `report`.
fn write_if_it_fits(
    inputs: &[Keys],
    dropped_commands: u64,
    options: &Options,
    mut report: Report,
    write: WriteOutput,
) -> Result<Report> {
    let (config, format) = (&inputs[0].input.config().cloned().unwrap_or_default(), report.format);
    let mut selection = Selection::new(options, config);
    let is_wanted = |input, key: &keys::Key| selection.exclusion(input, key).is_none();
    let winners = Winners::among(inputs, &options.changes, &is_wanted, options.on_conflict, &mut report.findings)?;
    selection.winners = winners;
    let uses_preamble = config.uses_preamble || options.forces_preamble;
    let is_as_commands = match options.live {
        Some(live) => !live.allows_restore,
        None => format == Format::Resp || (format != Format::Rdb && !uses_preamble),
    };
    let census = &Census::take(inputs, &selection, options, is_as_commands)?;
    let mut shared = merge::shared(inputs, &selection, census, options.on_conflict, &mut report.findings);
    shared.functions.retain(|_| !selection.drops(Droppable::Functions));
    let demand = Demand {
        inputs,
        census,
        selection: &selection,
        shared: &shared,
        tail: inputs[0].replay.tail.as_ref().map(Tail::needs).unwrap_or_default(),
        dropped_commands,
        format,
        is_as_commands,
        options,
    };
    let (target, target_reason) = demand.choose();
    (report.target, report.target_reason) = (Some(target), Some(target_reason));
    report.findings.extend(demand.obstacles(target));
    if !report.findings.is_empty() {
        return Ok(report);
    }
    Ok(Report {
        outcome: Outcome::Written,
        output_bytes: write(&Job::new(&demand, target, config))?,
        commands_replayed: inputs.iter().map(|keys| keys.replay.commands).sum(),
        replay_passes: inputs.iter().map(|keys| keys.replay.passes).max().unwrap_or(0),
        keys: demand.census.sizes.values().map(|size| size.keys).sum(),
        expired_keys: demand.census.expired_keys,
        dropped: demand.dropped(target),
        needs_modules: demand.needed_modules(target),
        corrected: inputs.iter().flat_map(|keys| keys.inspection.corrections(target)).collect(),
        warnings: demand.warnings(target, config),
        tail: inputs[0].replay.tail.as_ref().map(KeptTail::of),
        ..report
    })
}
