//! Making a damaged input loadable, with a way back.
//!
//! A repair is first planned, as a list of pieces of the original to keep and bytes to add. Whatever the plan
//! leaves out is saved in an undo file, durably, before anything is changed. If the server would still refuse the
//! result, or look for it elsewhere, the mended data is written again for that server.
//! `docs/recovery.md` has the rules.
//!
//! ```
//! use rdbtool::{Engine, repair};
//!
//! let mut options = repair::Options::default();
//! options.dry_run = true;
//! let report = repair::run(&Engine::default(), "samples/damaged/zero-tail.aof".as_ref(), &options)?;
//! assert_eq!(report.outcome, repair::Outcome::Repaired);
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod advice;
mod aof;
mod apply;
mod conversion;
mod edit;
mod options;
mod pages;
mod parts;
pub(crate) mod placement;
mod plan;
mod rdb;
mod refusal;
mod report;
mod route;
mod salvage;
mod step;
mod successor;
mod task;
pub(crate) mod undo;
mod unmangle;

use std::path::Path;

pub use options::{Mode, Options};
pub use report::{AssumedDb, Change, DbBasis, KeyName, Outcome, Region, Report};

pub(crate) use self::advice::{Prospect, with_fix};
use self::refusal::NotRepaired;
use self::report::Action;
use self::step::Step;
use self::task::Tasks;
use crate::output::{Guard, IfExists, is_standard_output, require_plain_file};
use crate::read::input::presence::exists;
use crate::text::shell_word;
use crate::{Engine, Error, Result};

/// Repairs the input at `path`. A sound input is left untouched.
///
/// With a configuration or a target, `path` can be a server's data folder. The data in it then ends up where that
/// server looks for it, and a folder without data is sound.
pub fn run(engine: &Engine, path: &Path, options: &Options) -> Result<Report> {
    if options.mode == Mode::Undo {
        if options.output.is_some() {
            return Err(Error::Usage("an undo restores the file where it is, and takes no output path".into()));
        }
        return undo::run(path, options);
    }
    if options.may_drop() && options.target.is_none() && options.config.is_none() {
        return Err(Error::Usage(
            "only what a server cannot hold is dropped, so name one with --target or --config".into(),
        ));
    }
    if options.config.as_ref().is_some_and(|config| config.dir() == path) && !exists(path)? {
        let Prospect { summary, command } = Prospect::of_missing_folder(path);
        return Ok(Report { outcome: Outcome::Refused, summary, next: command, ..Report::new(path, options) });
    }
    repair(engine, path, options)
}

fn repair(engine: &Engine, path: &Path, options: &Options) -> Result<Report> {
    let tasks = Tasks::at(path, options)?;
    let inspections = tasks.inspect(engine, options)?;
    let mut report = Report::new(tasks.all.first().map_or(path, |task| task.input.path()), options);
    report.findings = inspections.iter().flat_map(|inspection| step::errors(inspection, options)).collect();
    report.warnings = tasks.warnings();

    let mut guard = (!options.dry_run).then(|| Guard::over(tasks.all.iter().map(|task| &task.input))).transpose()?;
    let with_detour = |error| advice::with_detour(error, path, &tasks, &inspections, options);
    let mut steps = match tasks.prepare(engine, &inspections, options, guard.as_mut()) {
        Ok(steps) => steps,
        Err(NotRepaired::Failed(error)) => return Err(with_detour(error)),
        Err(NotRepaired::Refused(refusal)) => {
            let next = Prospect::of_tasks(engine, path, &tasks, &inspections, options.clone(), Some(refusal))?;
            return Ok(Report { outcome: Outcome::Refused, summary: next.summary, next: next.command, ..report });
        }
    };
    for step in &mut steps {
        report.changes.append(&mut step.changes);
        report.dropped.append(&mut step.dropped);
        report.warnings.append(&mut step.warnings);
    }
    if let Some(guard) = &mut guard {
        carry_out(guard, &tasks, steps, options, &mut report).map_err(with_detour)?;
        report.warnings.extend(guard.warnings());
    }
    let is_sound = report.changes.is_empty() && report.findings.is_empty();
    report.outcome = if is_sound { Outcome::Sound } else { Outcome::Repaired };
    report.summary = if tasks.all.is_empty() {
        "There is no data yet, so there is nothing to repair.".into()
    } else {
        step::summary(&report.changes)
    };
    report.warn_of_unknown_db(options);
    Ok(report)
}

fn carry_out(guard: &mut Guard, tasks: &Tasks, steps: Vec<Step>, options: &Options, report: &mut Report) -> Result<()> {
    let mut steps: Vec<_> = tasks.all.iter().map(|task| &task.input).zip(steps).collect();
    if let Some(output) = &options.output {
        let Some((input, step)) = steps.pop() else { return Err(crate::read::input::no_data_in(&report.path)) };
        if is_standard_output(output) && (step.successor.is_some() || input.multi_part().is_some()) {
            return Err(Error::Usage(
                "only a single file that needs no converting can be repaired to standard output; name an output".into(),
            ));
        }
        return match step.successor {
            Some(successor) => successor.finish_copy(),
            None => apply::to_copy(guard, input, &step.edits, output, IfExists::replace_if(options.force)),
        };
    }
    // A broken wrapping is damage that no edit of what it holds would mend.
    for (input, _) in steps.iter().filter(|(_, step)| step.successor.is_none() && !report.findings.is_empty()) {
        let mut wrapped = input.sources().filter(|source| source.wrapping.is_some());
        wrapped.try_for_each(|source| require_plain_file(source).map(drop))?;
    }
    let is_in_one_place = matches!(&tasks.all[..], [only] if only.place.elsewhere.is_none());
    if let Some(undo) = apply::in_place(guard, steps, options.undo_dir.as_deref())? {
        let path = if is_in_one_place { &report.path } else { &undo.folder };
        let elsewhere = options.undo_dir.as_deref().map(|folder| format!(" --undo-dir {}", shell_word(folder)));
        report.next = Some(format!("rdbtool repair {} --undo{}", shell_word(path), elsewhere.unwrap_or_default()));
        report.undo_file = Some(undo.file);
    }
    Ok(())
}
