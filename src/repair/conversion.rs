//! Making mended data load on a server that would refuse it, by writing it again for that server.

use std::io::Write;
use std::path::Path;

use super::Options;
use super::edit::Edit;
use super::refusal::{Attempt, Refusal, Remedy};
use crate::convert::{self, Droppable, Omission, Outcome};
use crate::read::input::{Source, Spool};
use crate::read::inspect::{Inspection, Provision};
use crate::read::scan::rdb::Holding;
use crate::text::count;
use crate::{Code, Finding, Input, Result, Verdict};

/// The input with `edits` made, in temporary files.
pub(super) fn stage(input: &Input, edits: &[Edit]) -> Result<Input> {
    input.staged(|source| match edits.iter().find(|edit| edit.path == source.path()) {
        None if source.metadata().is_some() && source.wrapping.is_none() => Source::open(source.path()),
        None => spool(&Edit::unchanged(source)),
        Some(edit) => spool(edit),
    })
}

fn spool(edit: &Edit) -> Result<Source> {
    let mut spool = Spool::new()?;
    edit.for_each_piece(|piece| spool.write_all(piece)).map_err(|error| spool.failure(error))?;
    spool.into_source(&edit.path)
}

/// Whether a server loads the input in spite of it if it is set up to, which its command line can do too.
pub(super) fn is_about_setup(finding: &Finding) -> bool {
    matches!(finding.kind(), Code::NeedsModule | Code::NeedsDatabases | Code::UnknownCommand)
}

/// Writes what `inspection` has seen, and leaves out only what the server cannot take and `options` allow.
///
/// `findings` are its errors for that server. `write` is called until it is not refused for more to be left out.
pub(super) fn convert(
    inspection: &Inspection,
    findings: &[Finding],
    options: &Options,
    write: &mut dyn FnMut(&Input, &convert::Options) -> Result<convert::Report>,
) -> Attempt<convert::Report> {
    let mut asked = convert::Options { target: options.target, forces_preamble: true, ..Default::default() };
    // A rewrite would carry these over. All else that the server refuses, it converts or refuses itself.
    let is_carried_over = |finding: &&Finding| match finding.need {
        Some(need) => need.holding != Holding::EmptyAux,
        None => is_about_setup(finding) || matches!(finding.kind(), Code::BadFunction | Code::VectorSets),
    };
    let mut obstacles: Vec<_> = findings.iter().filter(is_carried_over).cloned().collect();
    loop {
        for what in to_drop(&obstacles, &asked, options)? {
            what.add_to(&mut asked.drop, &mut asked.drop_modules);
        }
        let report = write(inspection.input, &asked)?;
        if report.outcome == Outcome::Written {
            return Ok(report);
        }
        obstacles = report.findings;
        // So that `--drop modules` clears it, and `--drop tail` is not needed.
        for obstacle in obstacles.iter_mut().filter(|each| each.kind() == Code::NewerCommand && each.module.is_some()) {
            obstacle.set_kind(Code::UnknownCommand);
        }
    }
}

/// What must go besides what has been `asked` to, if `options` allow that.
fn to_drop(obstacles: &[Finding], asked: &convert::Options, options: &Options) -> Result<Vec<Omission>, Refusal> {
    let is_new = |what: &Omission| match what {
        Omission::Kind(kind) => !asked.drop.contains(kind),
        Omission::Module(name) => !asked.drop_modules.contains(name),
    };
    let (mut needed, mut unallowed, mut reasons) = (Vec::new(), Vec::new(), Vec::new());
    for finding in obstacles {
        let least = Omission::that_clears(finding);
        // `--drop module-aux` allows more than must go.
        let what = least.as_ref().map(|least| finding.module.clone().map_or(least.clone(), Omission::Module));
        let Some(what) = what.filter(is_new) else {
            let reason = format!("The data cannot be converted: {}.", finding.message);
            let is_unreadable = finding.verdict == Verdict::Unsupported;
            return Err(if is_unreadable { Refusal::hopeless(reason) } else { Refusal::by_hand(reason) });
        };
        if !options.allows_dropping(finding) {
            // More dbs lose nothing.
            let can_have_more =
                options.config.as_ref().is_some_and(|config| !config.is_cluster && !config.files.is_empty());
            if what == Omission::Kind(Droppable::ExtraDbs) && can_have_more {
                let highest =
                    obstacles.iter().filter(|each| each.kind() == finding.kind()).filter_map(|each| each.db).max();
                let reason = format!("The server lacks a db: {}.", finding.message);
                return Err(Refusal { reason, remedy: highest.map_or(Remedy::ByHand, |db| Remedy::Databases(db + 1)) });
            }
            reasons.push(format!("This would be lost: {}.", finding.message));
            if let Some(least) = least.as_ref().filter(|_| can_be_provided(finding)) {
                reasons.push(format!("To keep it, give the server that module and leave out `--drop {least}`."));
            }
            unallowed.extend(least);
        }
        needed.push(what);
    }
    if reasons.is_empty() {
        return Ok(without_repeats(needed));
    }
    reasons.dedup();
    Err(Refusal { reason: reasons.join("\n"), remedy: Remedy::Drop(without_repeats(unallowed)) })
}

fn can_be_provided(finding: &Finding) -> bool {
    finding.need.is_some_and(|need| need.provision == Provision::Offered)
}

fn without_repeats(mut omissions: Vec<Omission>) -> Vec<Omission> {
    omissions.sort_unstable();
    omissions.dedup();
    omissions
}

/// What a conversion has kept and left out.
pub(super) fn summary(report: &convert::Report, source: Option<&Path>) -> String {
    let target = report.target.map(|target| format!(" for {}", target.title())).unwrap_or_default();
    let source = source.map(|source| format!(" from {}", crate::text::path(source))).unwrap_or_default();
    let mut summary = format!("It is written{source}{target}, with {}", count(report.keys, "key"));
    if let Some(tail) = &report.tail {
        summary += &format!(" and then {} as they were", count(tail.commands, "command"));
    }
    summary += ".";
    for corrected in &report.corrected {
        summary += &format!("\n  {}", corrected.message);
    }
    summary.extend(report.dropped.iter().map(|dropped| format!("\n  dropped: {dropped}")));
    summary.extend(report.needs_modules.iter().map(|module| format!("\n  needs {module}")));
    summary
}
