//! The second pass, which counts the keys of some inputs.

use super::collect::{Batch, Collector};
use super::families::Families;
use super::figures::Figures;
use super::outputs::RowWriter;
use super::{InputStats, log};
use crate::keys::{self, Keys};
use crate::{Code, Engine, Finding, Input, Verdict, text};

/// The figures of the inputs so far.
pub(super) struct Counter<'c> {
    collector: Collector<'c>,
    pub figures: Figures,
    pub families: Families,
    pub inputs: Vec<InputStats>,
    /// For each input, the memory of each pattern.
    pub memory_by_input: Vec<Vec<u64>>,
    pub logs: log::Counter,
    /// What the figures leave out.
    pub notes: Vec<Finding>,
}

impl<'c> Counter<'c> {
    pub fn new(collector: Collector<'c>) -> Self {
        let (figures, inputs, memory_by_input, logs, notes) = Default::default();
        Self { collector, figures, families: Families::of(collector.patterns), inputs, memory_by_input, logs, notes }
    }

    /// `loaded` are the input's keys, if the first pass has kept them.
    pub fn add<'a>(
        &mut self,
        engine: &'a Engine,
        input: &'a Input,
        wanted: &keys::Options,
        loaded: Option<Keys<'a>>,
        rows: &mut RowWriter,
    ) -> keys::Result<()> {
        let Collector { options, patterns, model, .. } = self.collector;
        let mut families = Families::of(patterns);
        let mut deliver = |mut batch: Batch| {
            rows.append(input, &mut batch)?;
            families.merge(&batch.families);
            self.figures.merge(batch.figures, options);
            Ok(())
        };
        let keys = match loaded {
            Some(keys) => keys.feed(&self.collector, deliver).map(|()| Some(keys))?,
            None => keys::feed_and_keep(engine, input, wanted, &self.collector, &mut deliver)?,
        };
        if let Some(keys) = keys {
            self.logs.add(engine, &keys, options, families.totals().disk_bytes);
            self.notes.extend(notes_on(&keys));
        }
        families.share_out(self.figures.add_tables(model));
        self.inputs.push(InputStats {
            path: input.path().to_owned(),
            totals: families.totals(),
            largest_pattern: families.rows(patterns, None).into_iter().next().map(|row| row.pattern),
            saved_at: input.preface().created,
        });
        self.memory_by_input.push(families.memory());
        self.families.merge(&families);
        Ok(())
    }
}

fn notes_on(keys: &Keys) -> Vec<Finding> {
    let mut notes = Vec::new();
    if keys.replay.importing_keys > 0 {
        let importing = text::count(keys.replay.importing_keys, "key");
        let message = format!("the figures leave out {importing} of an unfinished slot import");
        notes.push(Finding::new(Verdict::Sound, Code::SlotImport, keys.input.path(), message));
    }
    if let Some(tail) = &keys.replay.tail {
        notes.push(tail.obstacle("so the keys are counted as they were before it").as_note());
    }
    notes
}
