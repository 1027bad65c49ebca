//! Taking the modules that are dropped out of a replay.
//!
//! Their keys must be gone before the first command runs. Otherwise a key that a dropped command deletes would stand in
//! the way of a later key of that name.

use std::collections::BTreeMap;
use std::convert::Infallible;

use super::base::retain;
use crate::format::aof::{Entry, Name, Renames};
use crate::format::encoding::Decoded;
use crate::format::modules::ModuleSet;
use crate::format::rdb::{DataType, Layout};
use crate::read::catalog::{Catalog, Section};
use crate::read::input::changed;
use crate::read::inspect::{Inspection, LogSpan, Position};
use crate::read::log::LogReader;
use crate::{Engine, Result};

/// No real log has so many modules' commands, and a crafted one must not fill memory with their names.
pub(super) const MOST_NAMES: usize = 1000;

type Counts = BTreeMap<String, u64>;

/// What has been left out.
#[derive(Default)]
pub(crate) struct Shed {
    /// Those of the base, by the name of their type.
    pub keys: Counts,
    pub commands: Counts,
}

fn add(counts: &mut Counts, more: Counts) {
    for (name, count) in more {
        let has_room = counts.len() < MOST_NAMES || counts.contains_key(&name);
        *counts.entry(if has_room { name } else { "others".to_owned() }).or_default() += count;
    }
}

/// The name of an entry, if it is a command that no server has without a module.
pub(super) fn module_command<'a>(entry: &Entry<'a>, renames: &Renames) -> Option<&'a [u8]> {
    let Entry::Command(command) = entry else { return None };
    let name = command.recognise(renames).ok()?;
    match name.verb().map(|verb| verb.spec()) {
        Some(spec) => (spec.data_type == Some(DataType::Module)).then_some(spec.name.as_bytes()),
        None => (name == Name::Unknown).then_some(command.name),
    }
}

impl Shed {
    /// Takes the keys out of `catalog` if there are commands before `end`, and counts those that will be passed over.
    pub(super) fn of(
        engine: &Engine,
        inspection: &Inspection,
        catalog: &mut Catalog,
        end: Option<Position>,
        dropped: &ModuleSet,
    ) -> Result<Self> {
        let (mut shed, spans) = (Self::default(), inspection.spans(None, end));
        if dropped.has_keys() && !spans.is_empty() {
            shed.take_keys(engine, &mut catalog.sections, dropped).map_err(|_| changed(inspection.input.path()))?;
            inspection.files[0].source.release(0..usize::MAX);
        }
        if !dropped.is_empty() {
            shed.count_commands(engine, &spans, dropped);
        }
        Ok(shed)
    }

    fn take_keys(&mut self, engine: &Engine, sections: &mut Vec<Section>, dropped: &ModuleSet) -> Decoded<()> {
        let (bytes, mut kept) = (sections.iter().map(|section| section.range().len()).sum(), Vec::new());
        engine.map_in_order(
            &mut engine.workers(bytes),
            sections.iter(),
            |(): &mut (), section| {
                let mut counts = Counts::new();
                let left = retain(section, |key, _| {
                    let value = Some(&key.record.value).filter(|value| value.layout == Layout::Module);
                    let name = value.and_then(|value| Some(value.module_id().ok()?.name()));
                    name.filter(|name| dropped.has_type(name))
                        .map(|name| *counts.entry(name).or_default() += 1)
                        .is_none()
                });
                (left, counts)
            },
            |(left, counts)| {
                add(&mut self.keys, counts);
                left.map(|left| kept.extend(left))
            },
        )?;
        *sections = kept;
        Ok(())
    }

    fn count_commands(&mut self, engine: &Engine, spans: &[LogSpan], dropped: &ModuleSet) {
        for span in spans {
            let count = |mut reader: LogReader| {
                let mut counts = Counts::new();
                while let Some(entry) = reader.next() {
                    if let Some(name) =
                        module_command(&entry, &span.source.renames).filter(|name| dropped.has_command(name))
                    {
                        *counts.entry(String::from_utf8_lossy(name).to_uppercase()).or_default() += 1;
                    }
                }
                counts
            };
            let Ok(()) = span.log().map_segments(engine, count, |counts| {
                add(&mut self.commands, counts);
                Ok::<_, Infallible>(())
            });
        }
    }
}
