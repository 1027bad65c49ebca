//! From scans to findings: what is wrong with an input, and for which server.
//!
//! An [`Inspection`] holds a [`FileSurvey`] for each file of an input. Its [`findings`](Inspection::findings) are of
//! two sorts: damage, which is wrong for any server, and matters of fit, which a [`Judge`] decides.

mod damage;
mod finding;
mod fit;
mod history;
mod mangled;
mod modules;
mod survey;

pub use finding::{Finding, Severity, Start, Verdict};
pub(crate) use fit::Judge;
pub use history::Until;
pub(crate) use history::{Located, LogSpan, Position};
pub(crate) use mangled::{cause as mangling, wrapping as broken_wrapping};
pub(crate) use modules::{ModuleNeed, Provision};
pub(crate) use survey::FileSurvey;

use self::damage::Turn;
pub(crate) use self::survey::Membership;
use crate::Result;
use crate::format::server::{Feature, FeatureSet, Server};
use crate::read::input::Input;
use crate::read::scan::rdb::{Depth, Observer};
use crate::read::scan::{self, Engine};

pub(crate) struct Inspection<'a> {
    pub input: &'a Input,
    /// In the order of loading. An observer that stops at a fault leaves the later files out.
    pub files: Vec<FileSurvey<'a>>,
}

impl<'a> Inspection<'a> {
    /// Verifies every file.
    pub fn of(engine: &Engine, input: &'a Input, depth: Depth) -> Result<Self> {
        Self::with(engine, input, depth, &(), |_| Ok(()))
    }

    /// The same, for a job that changes files, to which a tail that is still being written is torn like any other.
    pub fn at_rest(engine: &Engine, input: &'a Input) -> Result<Self> {
        let survey = |source| FileSurvey::of(engine, source, Membership::of(input), Depth::Deep, &());
        Ok(Self { input, files: input.sources().map(survey).collect::<Result<_>>()? })
    }

    /// Verifies the files in turn. `observer` sees the RDB records of each, and then `after` sees its survey.
    pub fn with<C: Observer<'a>>(
        engine: &Engine,
        input: &'a Input,
        depth: Depth,
        observer: &C,
        mut after: impl FnMut(&FileSurvey<'a>) -> Result<()>,
    ) -> Result<Self> {
        let multi_part = input.multi_part();
        let before_a_gap = multi_part.and_then(|multi| multi.parts.iter().position(|part| part.source.is_none()));
        let mut files = Vec::new();
        for source in input.sources().take(before_a_gap.filter(|_| C::WANTS_KEYS).unwrap_or(usize::MAX)) {
            let mut file = FileSurvey::of(engine, source, Membership::of(input), depth, observer)?;
            file.excuse_moving_tail();
            after(&file)?;
            let stops = C::WANTS_KEYS && !file.is_whole();
            files.push(file);
            if stops {
                break;
            }
        }
        Ok(Self { input, files })
    }

    /// Errors first, and within each severity in the order of the files.
    pub fn findings(&self, judge: &Judge) -> Vec<Finding> {
        self.collect(judge, Concern::DamageAndFit)
    }

    fn collect(&self, judge: &Judge, concern: Concern) -> Vec<Finding> {
        let with_fit = concern == Concern::DamageAndFit;
        let mut findings = Vec::new();
        if let Some(multi) = self.input.multi_part() {
            damage::in_manifest(multi, &mut findings);
            findings.extend(fit::of_manifest(multi, judge).filter(|_| with_fit));
        }
        let last = self.input.sources().last();
        for file in &self.files {
            let start = findings.len();
            let is_last = last.is_some_and(|last| std::ptr::eq(last, file.source));
            damage::in_file(file, if is_last { Turn::Last } else { Turn::Earlier }, judge, &mut findings);
            if with_fit {
                fit::of_file(file, judge, &mut findings);
                modules::of_file(file, self.files[0].writer(), judge, &mut findings);
            }
            findings[start..].sort_by_key(|finding| finding.offset);
        }
        findings.extend(fit::of_growth(self, judge));
        findings.sort_by_key(|finding| finding.severity);
        findings
    }

    /// The findings that keep a job from reading the input. What is whole is not among them, whoever refuses it.
    pub fn errors(&self) -> Vec<Finding> {
        let mut findings = self.collect(&Judge::default(), Concern::Damage);
        findings.retain(|finding| finding.severity == Severity::Error);
        findings
    }

    /// A note for each kind of bookkeeping that writing for `target` corrects or leaves out.
    pub fn corrections(&self, target: Server) -> Vec<Finding> {
        let (mut notes, mut seen) = (Vec::new(), FeatureSet::EMPTY);
        for file in &self.files {
            for (&feature, place) in file.rdb.iter().flat_map(|rdb| &rdb.features) {
                let is_kept = feature == Feature::EntriesReadTooHigh && target.has(feature);
                if feature.is_bookkeeping() && !is_kept && !seen.contains(feature) {
                    let message = format!("{}: {}", feature.remedy(), feature.description());
                    notes.push(Finding::new(Verdict::Sound, feature.code(), file.source.path(), message).at(place));
                    seen = seen.with(feature);
                }
            }
        }
        notes
    }

    /// Reads the commands again, so that `findings` also has those that `target` knows by name but would skip.
    pub fn look_for_forms(&mut self, engine: &Engine, target: Server) {
        for file in &mut self.files {
            if let Some(commands) = &mut file.commands {
                commands.forms = scan::forms::lacked_by(engine, file.source, commands, target);
            }
        }
    }
}

/// What findings are wanted about.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Concern {
    Damage,
    /// Also whether the server that is judged for can load what is whole.
    DamageAndFit,
}

impl FileSurvey<'_> {
    /// What its errors make of it, each verdict once and the mildest first.
    pub fn verdicts(&self) -> Vec<Verdict> {
        let mut findings = Vec::new();
        damage::in_file(self, Turn::Last, &Judge::default(), &mut findings);
        fit::of_file(self, &Judge::default(), &mut findings);
        let all = [Verdict::Unsupported, Verdict::Damaged].into_iter();
        all.filter(|verdict| findings.iter().any(|finding| finding.verdict == *verdict)).collect()
    }
}
