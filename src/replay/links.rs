//! The time series that rules link.
//!
//! A command on one of them can reach the others without naming them. So they are all loaded, share a part, and have
//! their commands run in the order of the log.

use std::convert::Infallible;

use super::base::retain;
use super::commands::modules::drop_dangling_links;
use super::context::{Context, NotRun, Outcome};
use super::memory::Account;
use super::rules::Writer;
use super::{KeyClass, Keyspace, Rules};
use crate::Engine;
use crate::format::aof::Verb;
use crate::format::modules::time_series::{self, Series};
use crate::format::modules::{ModuleData, ModuleVerb, SeriesVerb};
use crate::format::rdb::{Layout, Trailer};
use crate::read::catalog::Section;
use crate::read::inspect::{Inspection, LogSpan};
use crate::read::log::LogReader;

/// Every name that a linked series has at some time, in any db.
#[derive(Default)]
pub(super) struct LinkedSeries {
    names: hashbrown::HashSet<Vec<u8>>,
    pub classes: Vec<KeyClass>,
}

enum Event<'a> {
    Link([&'a [u8]; 2]),
    Rename { from: &'a [u8], to: &'a [u8] },
}

impl LinkedSeries {
    pub fn of(engine: &Engine, inspection: &Inspection, sections: &[Section], spans: &[LogSpan]) -> Self {
        let mut linked = Self::default();
        let base = inspection.files.first().and_then(|base| base.rdb.as_ref());
        if base.is_some_and(|rdb| rdb.modules.contains_key(time_series::TYPE_NAME)) {
            let Ok(()) = engine.map_in_order(
                &mut engine.workers(inspection.files[0].source.bytes().len()),
                sections.iter(),
                |(): &mut (), section| linked_in(section),
                |names| {
                    linked.names.extend(names);
                    Ok::<_, Infallible>(())
                },
            );
            inspection.files[0].source.release(0..usize::MAX);
        }
        let may_link = inspection.logs().any(|(_, _, log)| log.may_have_unknown("TS.CREATERULE"));
        let may_rename =
            |verb| !linked.names.is_empty() && inspection.logs().any(|(_, _, log)| log.verbs.contains_key(&verb));
        if may_link || may_rename(Verb::Rename) || may_rename(Verb::Renamenx) {
            spans.iter().for_each(|span| linked.follow(engine, span));
        }
        linked.classes = linked.names.iter().map(|name| KeyClass::of(name)).collect();
        linked.classes.sort_unstable_by_key(|class| class.0);
        linked.classes.dedup_by_key(|class| class.0);
        linked
    }

    fn follow(&mut self, engine: &Engine, span: &LogSpan) {
        let Ok(()) = span.log().map_segments(engine, events_in, |events| {
            for event in events {
                match event {
                    Event::Link(names) => self.names.extend(names.map(<[u8]>::to_vec)),
                    Event::Rename { from, to } if self.contains(from) => _ = self.names.insert(to.to_vec()),
                    Event::Rename { .. } => {}
                }
            }
            Ok::<_, Infallible>(())
        });
    }

    #[inline]
    pub fn contains(&self, name: &[u8]) -> bool {
        !self.names.is_empty() && self.names.contains(name)
    }
}

impl Keyspace<'_> {
    /// The module forgets a rule whose series is gone when it next looks at the other one.
    pub(super) fn drop_dangling_links(&mut self, rules: &Rules) -> Outcome {
        if rules.linked.classes.is_empty() || rules.modules.is_outdated(time_series::TYPE_NAME) {
            return Ok(());
        }
        let mut linked = Vec::new();
        for (&db, keys) in self.shards.iter().flat_map(|shard| &shard.dbs) {
            let names = keys.entries().iter().map(|(name, _)| name).filter(|name| rules.linked.contains(name));
            linked.extend(names.map(|name| (db, name.to_vec())));
        }
        let (room, writer) = (self.meter.room(), Writer { rules, offset: 0 });
        let (account, globals) = (&Account::new(&room, &self.shards), Some(&mut self.globals));
        let mut context = Context { shards: &mut self.shards, globals, db: 0, known_hash: None, writer, account };
        for (db, name) in linked {
            context.db = db;
            match drop_dangling_links(&mut context, &name) {
                Ok(()) | Err(NotRun::Fails | NotRun::Unevaluable(_)) => account.settle_if_due(context.shards)?,
                halt => return halt,
            }
        }
        Ok(())
    }
}

fn linked_in(section: &Section) -> Vec<Vec<u8>> {
    let mut names = Vec::new();
    // If the file has changed, loading the base says so.
    let _ = retain(section, |key, name| {
        if key.record.value.layout == Layout::Module
            && let Ok(Trailer::Module(id, payload)) = key.record.value.trailer()
            && id.is_type(time_series::TYPE_NAME)
            && let Ok(series) = (ModuleData { id, payload }).read_with(Series::read)
        {
            let before = names.len();
            names.extend(series.rules.into_iter().map(|rule| rule.destination).chain(series.source));
            names.extend((names.len() > before).then(|| name.to_vec()));
        }
        false
    });
    names
}

fn events_in(mut reader: LogReader<'_>) -> Vec<Event<'_>> {
    let mut events = Vec::new();
    while reader.next().is_some() {
        match (reader.verb, &reader.args[..]) {
            (Some(Verb::Rename | Verb::Renamenx), &[_, from, to]) => events.push(Event::Rename { from, to }),
            (None, &[name, source, destination, ..])
                if ModuleVerb::named(name) == Some(ModuleVerb::Series(SeriesVerb::Createrule)) =>
            {
                events.push(Event::Link([source, destination]));
            }
            _ => {}
        }
    }
    events
}
