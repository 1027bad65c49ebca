//! Deciding what to do with each file of an input.

use super::edit::Edit;
use super::{Mode, aof, rdb};
use crate::inspect::{FileSurvey, Inspection};
use crate::text::{self, number};
use crate::{Engine, Result};

#[derive(Default)]
pub(super) struct Plan<'a> {
    /// In an order in which they can safely be applied.
    pub edits: Vec<Edit<'a>>,
}

/// Why a mode cannot repair an input.
pub(super) struct Refusal {
    pub reason: String,
    /// The flags of a mode that can.
    pub flags: Option<&'static str>,
}

impl Refusal {
    pub fn final_word(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), flags: None }
    }

    pub fn needs_salvage(reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), flags: None }
    }

    pub fn intact_from(offset: usize) -> Self {
        let offset = number(offset as u64);
        Self::needs_salvage(format!("Intact records follow the damage, from offset {offset}; a cut would lose them."))
    }
}

impl Plan<'_> {
    pub fn summary(&self) -> String {
        let named = |edit: &Edit| {
            let name = text::escape(edit.path.file_name().unwrap_or_default().as_encoded_bytes());
            format!("{name}: {}", edit.change.summary)
        };
        match &self.edits[..] {
            [] => "There is nothing to repair.".to_owned(),
            [only] => only.change.summary.clone(),
            several => several.iter().map(named).collect::<Vec<_>>().join("\n"),
        }
    }
}

pub(super) fn make<'a>(_: &Engine, inspection: &Inspection<'a>, _: Mode) -> Result<Result<Plan<'a>, Refusal>> {
    Ok(safe(inspection))
}

fn safe<'a>(inspection: &Inspection<'a>) -> Result<Plan<'a>, Refusal> {
    if let Some(multi) = inspection.input.multi_part()
        && (multi.manifest_source.is_none()
            || multi.manifest.fault.is_some()
            || multi.parts.len() > inspection.files.len())
    {
        return Err(Refusal::needs_salvage("The manifest does not match the files."));
    }
    let mut plan = Plan::default();
    for (n, file) in inspection.files.iter().enumerate().filter(|(_, file)| !file.is_whole()) {
        if let Some(later) = inspection.files[n + 1..].iter().find(|later| holds_records(later)) {
            let name = text::path(later.source.path());
            return Err(Refusal::needs_salvage(format!("Intact records follow the damage, in {name}.")));
        }
        plan.edits.push(match (&file.rdb, &file.commands) {
            (Some(survey), _) if !file.rdb_is_whole() => rdb::cut_tail(file, survey)?,
            (_, Some(survey)) => aof::cut_tail(file, survey)?,
            _ => return Err(Refusal::final_word("Nothing in the file can be read.")),
        });
    }
    if plan.edits.is_empty() {
        return Err(Refusal::needs_salvage("The damage is not at the end of the file."));
    }
    Ok(plan)
}

fn holds_records(file: &FileSurvey) -> bool {
    file.rdb.is_some() || file.commands.as_ref().is_some_and(|commands| commands.end.commands > 0)
}
