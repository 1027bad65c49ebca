//! All that is to be done to one input: the edits that mend it or, if the server would still refuse it, a conversion.

use super::conversion::{self, is_about_setup};
use super::edit::Edit;
use super::placement::{self, Destination, Placement};
use super::refusal::{Attempt, Refusal};
use super::successor::Successor;
use super::{Action, Change, Options, plan};
use crate::convert::{self, Dropped, Format};
use crate::output::{Guard, name_of};
use crate::read::inspect::{Inspection, Judge, ModuleNeed, Provision};
use crate::read::scan::rdb::Holding;
use crate::{Code, Engine, Finding, Input, Result, Severity, Verdict, text};

#[derive(Default)]
pub(super) struct Step<'a> {
    /// In an order in which they can safely be applied. A conversion has taken them in, and leaves none.
    pub edits: Vec<Edit<'a>>,
    /// The converted data, unless it was only rehearsed.
    pub successor: Option<Successor>,
    pub changes: Vec<Change>,
    pub dropped: Vec<Dropped>,
    pub warnings: Vec<String>,
}

fn findings(inspection: &Inspection, options: &Options) -> Vec<Finding> {
    inspection.findings(&Judge { target: options.target, config: options.config.as_ref() })
}

/// Without a configuration, a module that the target can have keeps its data, unless that is none or may be dropped.
fn is_taken_as_lacking(finding: &Finding, ModuleNeed { holding, provision }: ModuleNeed, options: &Options) -> bool {
    let is_dispensable = holding == Holding::EmptyAux || options.allows_dropping(finding);
    match provision {
        Provision::Loaded | Provision::Unknown => false,
        Provision::Shipped => is_dispensable,
        Provision::Offered => is_dispensable || options.adds_no_modules,
        Provision::Lacking => true,
    }
}

/// For data that stays as it is, though the target must be given a module for it.
fn module_warnings(inspection: &Inspection, options: &Options) -> Vec<String> {
    let is_offered = |finding: &Finding| finding.need.is_some_and(|need| need.provision == Provision::Offered);
    let mut offered = Vec::from_iter(findings(inspection, options).into_iter().filter(is_offered));
    offered.sort_by(|a, b| a.module.cmp(&b.module));
    offered.dedup_by(|a, b| a.module == b.module);
    offered.iter().map(|finding| format!("The data was kept, though {}.", finding.message)).collect()
}

/// What keeps the server from loading all of the data.
pub(super) fn errors(inspection: &Inspection, options: &Options) -> Vec<Finding> {
    let judged = findings(inspection, options).into_iter().map(|finding| match finding.need {
        Some(need) if is_taken_as_lacking(&finding, need, options) => finding.into_error(),
        Some(_) => finding.as_note(),
        None => finding,
    });
    let mut findings = Vec::from_iter(judged);
    findings.retain(|finding| {
        let is_excused = is_about_setup(finding) && !options.judges_setup()
            || finding.kind() == Code::NeedsDatabases && options.has_more_databases;
        finding.severity == Severity::Error && !is_excused
    });
    findings
}

/// Verifies an input as the server of `options` would.
pub(super) fn inspect<'a>(engine: &Engine, input: &'a Input, options: &Options) -> Result<Inspection<'a>> {
    let mut inspection = Inspection::at_rest(engine, input)?;
    if let Some(target) = options.target {
        inspection.look_for_forms(engine, target);
    }
    Ok(inspection)
}

/// One input, with all that decides what becomes of it.
#[derive(Clone, Copy)]
pub(super) struct Case<'c, 'a> {
    pub engine: &'c Engine,
    pub inspection: &'c Inspection<'a>,
    pub place: &'c Placement,
    pub options: &'c Options,
}

impl<'a> Case<'_, 'a> {
    /// Without a `guard`, a conversion is only rehearsed.
    pub fn prepare(self, guard: Option<&mut Guard>) -> Attempt<Step<'a>> {
        let Self { engine, inspection, place, options } = self;
        let (input, findings) = (inspection.input, errors(inspection, options));
        let is_json = findings.iter().any(|finding| finding.kind() == Code::Json);
        let is_wrapped = input.sources().any(|source| source.wrapping.is_some());
        let must_be_written = place.elsewhere.is_some() || place.loaded_as.is_some() && (is_json || is_wrapped);
        if is_json && must_be_written {
            return self.convert(Step::default(), inspection, &[], guard);
        }
        // Without a target, the other parts are mended for a server that can read this one.
        let is_unreadable = findings.iter().any(|finding| finding.verdict == Verdict::Unsupported);
        if is_unreadable && (options.target.is_some() || must_be_written || Verdict::of(&findings) != Verdict::Damaged)
        {
            return Err(Refusal::hopeless("This is not damage, so there is nothing to repair.").into());
        }
        let edits = plan::make(engine, inspection, options)?;
        let changes = edits.iter().map(|edit| edit.change.clone()).collect();
        let step = Step { changes, edits, warnings: module_warnings(inspection, options), ..Step::default() };

        // Some of what can be read is refused all the same.
        let is_refused = findings.len() > inspection.errors().len();
        // What lay behind damage has not been judged yet.
        let may_hide_more = options.judges_setup() && step.edits.iter().any(|edit| edit.as_new_tail().is_none());
        if place.is_only_manifest || !(must_be_written || is_refused || may_hide_more) {
            return Ok(step);
        }
        if step.edits.is_empty() {
            return self.convert(step, inspection, &findings, guard);
        }
        let staged = conversion::stage(input, &step.edits)?;
        let mended = inspect(engine, &staged, options)?;
        let left = errors(&mended, options);
        if left.is_empty() && !must_be_written { Ok(step) } else { self.convert(step, &mended, &left, guard) }
    }

    /// `mended` is the input as `step` leaves it, and `findings` are its errors.
    fn convert(
        self,
        mut step: Step<'a>,
        mended: &Inspection,
        findings: &[Finding],
        guard: Option<&mut Guard>,
    ) -> Attempt<Step<'a>> {
        let (engine, input, destination) = (self.engine, self.inspection.input, self.destination());
        self.spare_newer_data(&destination)?;
        let create = |guard| Successor::create(guard, input, &destination, self.place, self.options);
        let mut successor = guard.map(create).transpose()?;
        let report = conversion::convert(mended, findings, self.options, &mut |input, asked| {
            let inputs = std::slice::from_ref(input);
            match &mut successor {
                Some(successor) => successor.write(engine, inputs, asked),
                None => convert::rehearse(engine, inputs, destination.format, asked),
            }
        })?;
        // Nothing is replaced by what the server would refuse too.
        for written in successor.as_mut().map(Successor::read_back).transpose()?.into_iter().flatten() {
            let written = mended.input.converted(written);
            if let Some(finding) = errors(&inspect(engine, &written, self.options)?, self.options).first() {
                return Err(Refusal::by_hand(format!("The data cannot be converted: {}.", finding.message)).into());
            }
        }
        let summary = conversion::summary(&report, self.place.elsewhere.is_some().then(|| input.path()));
        step.changes.push(Change {
            file: self.options.output.clone().unwrap_or(destination.path),
            old_size: input.size(),
            new_size: report.output_bytes,
            keys_kept: Some(report.keys),
            commands_kept: report.tail.map(|tail| tail.commands),
            ..Change::new(Action::Convert, summary)
        });
        Ok(Step { edits: Vec::new(), successor, dropped: report.dropped, warnings: report.warnings, ..step })
    }

    fn destination(self) -> Destination {
        let input = self.inspection.input;
        self.place.elsewhere.clone().unwrap_or_else(|| match input.multi_part() {
            Some(multi) => Destination { path: multi.manifest_path.clone(), format: Format::AofDir },
            None => {
                let own = if self.inspection.files.iter().any(|file| file.is_aof) { Format::Aof } else { Format::Rdb };
                Destination { path: input.path().to_owned(), format: self.place.loaded_as.unwrap_or(own) }
            }
        })
    }

    /// A folder that was named by itself may be stale beside the single file that it is to become.
    fn spare_newer_data(self, destination: &Destination) -> Attempt<()> {
        let input = self.inspection.input;
        let becomes_one_file = destination.format == Format::Aof && input.multi_part().is_some();
        if becomes_one_file && self.options.output.is_none() && placement::outranks(destination, input)? {
            let reason = format!(
                "{} is newer than this AOF, and is not replaced. Move it away first if it is not wanted.",
                text::path(&destination.path)
            );
            return Err(Refusal::by_hand(reason).into());
        }
        Ok(())
    }
}

/// What the changes come to.
pub(super) fn summary(changes: &[Change]) -> String {
    let named = |change: &Change| format!("{}: {}", text::escape(name_of(&change.file)), change.summary);
    match changes {
        [] => "There is nothing to repair.".to_owned(),
        [only] if only.kind != Some(Action::Convert) => only.summary.clone(),
        several => several.iter().map(named).collect::<Vec<_>>().join("\n"),
    }
}
