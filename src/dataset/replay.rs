//! Folding an input's commands into its keys, as far as they can be evaluated.

use super::catalog::Section;
use super::{Dataset, Obstacles, Tail};
use crate::aof::{Entry, Reader, Verb};
use crate::input::Releaser;
use crate::inspect::Position;
use crate::keyspace::{Halt, Keyspace, Libraries, Log, Rules, Stop};
use crate::rdb::DataType;
use crate::scan::aof::Survey;
use crate::{Engine, Error, Finding, Result, Verdict, text};

/// A command that cannot be evaluated: its file, its offset, and why.
type Obstacle = (usize, usize, &'static str);

/// The first command that is known by its name alone to need a server.
fn first_by_name(log: &Survey, uses_script_cache: bool) -> Option<(usize, &'static str)> {
    const MODULE: &str = "belongs to a module, or has been renamed";
    let known = log.verbs.iter().filter_map(|(verb, &offset)| match verb {
        Verb::Eval | Verb::Evalsha | Verb::Fcall => Some((offset, "runs a script")),
        Verb::Script if uses_script_cache => Some((offset, "loads a script that a later command runs")),
        Verb::Discard => Some((offset, "ends a transaction in a way that no server logs")),
        _ => (verb.spec().data_type == Some(DataType::Module)).then_some((offset, MODULE)),
    });
    known.chain(log.unknown.values().map(|&(offset, _)| (offset, MODULE))).min()
}

impl<'a> Dataset<'a> {
    /// Replays up to `end`, or to the end of the log.
    pub(super) fn replay(
        &mut self,
        engine: &Engine,
        end: Option<Position>,
        rules: Rules,
    ) -> Result<Result<(), Obstacles>> {
        let inspection = &self.inspection;
        let files = &inspection.files;
        if let Some(second) = files.iter().skip(1).find(|file| file.rdb.is_some()) {
            let path = text::path(second.source.path());
            return Err(Error::Usage(format!("{path} holds an RDB, but only the first file of an AOF may")));
        }
        let logs: Vec<_> =
            files.iter().enumerate().filter_map(|(n, file)| Some((n, file.commands.as_ref()?))).collect();
        let uses_script_cache = logs.iter().any(|(_, log)| log.verbs.contains_key(&Verb::Evalsha));
        let mut obstacle: Option<Obstacle> = (logs.iter())
            .find_map(|&(n, log)| first_by_name(log, uses_script_cache).map(|(offset, reason)| (n, offset, reason)))
            .filter(|&(n, offset, _)| end.is_none_or(|end| (n, offset) < (end.file, end.boundary.mark.offset)));

        // A command that turns out not to be evaluable may follow others that have run ahead of it on other shards.
        // That is rare, and so is answered by starting again with an earlier stop.
        let stop = loop {
            let stop = obstacle.and_then(|(file, offset, _)| inspection.position_before(file, offset)).or(end);
            let spans = inspection.spans(None, stop);
            self.commands_replayed = spans.iter().map(|span| span.commands).sum();
            if self.commands_replayed == 0 {
                break stop;
            }
            let mut keyspace = self.base_keyspace(rules)?;
            let replayed = spans.iter().try_for_each(|span| {
                let log = Log { source: span.source, segments: span.segments, end: span.range.end };
                keyspace.replay(engine, log).map_err(|halt| (span.file, halt))
            });
            match replayed {
                Ok(()) => {
                    self.catalog.extras.functions = keyspace.libraries.codes();
                    self.keyspace = Some(keyspace);
                    break stop;
                }
                Err((file, Halt { offset, reason: Stop::Unevaluable(reason) })) => {
                    obstacle = Some((file, offset, reason))
                }
                Err((file, Halt { offset, reason })) => {
                    let message = if reason == Stop::OutOfMemory {
                        "replaying the commands needs more memory than is free; RDBTOOL_FREE_MEMORY_MB overrides that figure"
                    } else {
                        "a command makes a string longer than `proto-max-bulk-len`, which is 512 MB by default"
                    };
                    let finding = Finding::new(Verdict::Unsupported, "over-limit", files[file].source.path(), message);
                    return Ok(Err(vec![finding.at_offset(offset)]));
                }
            }
        };

        self.tail = obstacle.map(|(file, offset, reason)| {
            let (source, spans) = (files[file].source, inspection.spans(stop, end));
            let command = match Reader::new(source.bytes(), offset).next() {
                Ok(Entry::Command(command)) => text::escape(command.name).to_uppercase(),
                _ => "a command".to_owned(),
            };
            let commands = spans.iter().map(|span| span.commands).sum();
            let pieces = spans.into_iter().map(|span| (span.source, span.range, span.db)).collect();
            Tail { command, file: source.path().to_owned(), offset, reason, commands, pieces }
        });
        Ok(Ok(()))
    }

    fn base_keyspace(&self, rules: Rules) -> Result<Keyspace<'a>> {
        let mut keyspace = Keyspace::new(rules);
        let mut releaser = self.base().map(|base| Releaser::new(base, 0));
        for section in &self.catalog.sections {
            match section {
                Section::Huge(huge) => {
                    keyspace.add_stored(huge.key.db, &huge.name, &huge.key.attributes, huge.key.value, huge.is_tidy);
                }
                Section::Records(records) => {
                    let added = records.for_each(|key, name, is_tidy| {
                        // A server skips an empty collection, so commands must not find one.
                        if is_tidy || !key.value.is_void()? {
                            keyspace.add_stored(key.db, name, &key.attributes, key.value, is_tidy);
                        }
                        Ok(())
                    });
                    added.map_err(|_| self.changed())?;
                    releaser.iter_mut().for_each(|releaser| releaser.advance(records.end));
                }
            }
        }
        keyspace.libraries = Libraries::of(&self.extras().functions);
        Ok(keyspace)
    }
}
