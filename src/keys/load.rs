//! An input that has been verified and replayed, and the ways through its keys.

use std::borrow::Cow;

use super::age::{self, Age};
use super::changes::Changer;
use super::view::View;
use super::{Deliver, Error, HugeKey, Key, Result, Sink, json};
use crate::format::encoding::{Decoded, Scratch, StoredString};
use crate::format::modules::ModuleSet;
use crate::format::rdb::Record;
use crate::read::catalog::{Catalog, Extras, ModuleAux, Section};
use crate::read::input::Releaser;
use crate::read::inspect::{Inspection, Located};
use crate::read::scan::rdb::{HugeRecord, Records, Standing, Verified, VerifiedKey};
use crate::replay::{KeyRun, Origin, Replay, Request};
use crate::{Changes, Engine, Expiry, Filter, Input, Server, Until};

/// Which keys to read.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Which keys are shown.
    pub filter: Filter,
    /// Where to stop in an AOF.
    pub until: Option<Until>,
    /// The server that wrote an AOF which does not say. Servers replay a few commands differently, and a log that
    /// depends on that cannot be read without this.
    pub writer: Option<Server>,
    /// The most memory that replaying an AOF should take, in bytes. It is never more than is free. If the keys that
    /// commands touch need more, they are replayed in several passes and kept in a temporary file.
    pub max_memory: Option<u64>,
    /// Stops before a command that cannot be evaluated, rather than fail.
    pub(crate) allows_tail: bool,
    /// A replay leaves out their keys and commands.
    pub(crate) dropped_modules: ModuleSet,
    /// A sink gets the keys with these made.
    pub(crate) changes: Changes,
    /// The changes leave earlier expiry times as they are.
    pub(crate) keeps_times_before: Option<i64>,
}

/// The keys that a server would hold after loading an input. They can be gone through any number of times.
///
/// Only the keys that commands have touched are in memory. All others are read from the mapped file. The keys of an
/// RDB come in its order. After a replay they come by db, and in an order that depends on the input alone, unless they
/// did not [fit in memory](Options::max_memory).
pub struct Keys<'a> {
    engine: &'a Engine,
    /// For JSON, what it has been converted to.
    pub(crate) input: &'a Input,
    pub(crate) inspection: Inspection<'a>,
    pub(crate) origin: Origin,
    pub(crate) replay: Replay<'a>,
    /// Set if the changes rest on an assumption.
    pub(crate) warning: Option<String>,
    catalog: Catalog<'a>,
    view: View,
}

/// As many keys as make a batch, or one huge key.
#[derive(Clone, Copy)]
enum Chunk<'k> {
    Stored(&'k Records<'k>),
    Huge(&'k HugeRecord<'k>),
    Replayed(KeyRun<'k>),
}

impl Chunk<'_> {
    fn db(self) -> u64 {
        match self {
            Self::Stored(records) => records.reader.db(),
            Self::Huge(huge) => huge.key.record.db,
            Self::Replayed(run) => run.db(),
        }
    }

    fn goes_alone(self) -> bool {
        match self {
            Self::Stored(_) => false,
            Self::Huge(_) => true,
            Self::Replayed(run) => run.must_go_alone(),
        }
    }
}

impl<'a> Keys<'a> {
    /// Verifies all of `input`, and replays it if it has commands.
    pub fn load(engine: &'a Engine, input: &'a Input, options: &Options) -> Result<Self> {
        let (named, input) = (input, json::import(engine, input)?);
        let (mut catalog, inspection) = Catalog::of(engine, input)?;
        Error::unless_empty(inspection.errors())?;
        let end = match options.until.as_ref().map(|until| inspection.locate(until)).transpose()? {
            Some(Located::At(position)) => Some(position),
            Some(Located::OutOfReach(finding)) => return Err(Error::Unsound(vec![*finding])),
            Some(Located::PastTheEnd) | None => None,
        };
        let origin = Origin::of(&inspection);
        let request = Request {
            end,
            likely_server: options.writer,
            max_memory: options.max_memory,
            dropped_modules: &options.dropped_modules,
        };
        let mut replay = Replay::run(engine, &inspection, &mut catalog, &origin, request)?;
        Error::unless_empty(Vec::from_iter(replay.over_limit.take()))?;
        if let Some(tail) = replay.tail.as_ref().filter(|_| !options.allows_tail) {
            return Err(Error::Unsound(vec![tail.obstacle("so the keys that result cannot be known")]));
        }
        let mut view = View::of_snapshot(input, options);
        view.is_replayed = replay.keys.is_some();
        let is_resumed = options.changes.expiry == Expiry::Resume;
        let age = is_resumed.then(|| Age::of(named, &inspection, &origin, options.until.as_ref())).transpose()?;
        view.changer = (!options.changes.is_empty()).then(|| Changer {
            changes: options.changes.clone(),
            pause: age.as_ref().map_or(0, |age| age.milliseconds),
            keeps_times_before: options.keeps_times_before,
        });
        Ok(Self { engine, input, inspection, origin, replay, warning: age.and_then(|age| age.warning), catalog, view })
    }

    /// The code of each function library.
    pub fn libraries(&self) -> impl Iterator<Item = &[u8]> {
        self.extras().functions.iter().map(|library| library.code.as_slice())
    }

    /// When the input says that it was last written, in Unix milliseconds.
    pub(crate) fn stated_time(&self) -> Option<i64> {
        age::stated_time(&self.inspection, &self.origin, None)
    }

    /// What it holds besides keys.
    pub(crate) fn extras(&self) -> &Extras<'a> {
        &self.catalog.extras
    }

    /// Whether its keys are those of one RDB, in their order.
    pub(crate) fn is_snapshot(&self) -> bool {
        !self.view.is_replayed
    }

    fn chunks(&self) -> Vec<Chunk<'_>> {
        let mut chunks = Vec::from_iter(self.catalog.sections.iter().map(|section| match section {
            Section::Records(records) => Chunk::Stored(records),
            Section::Huge(huge) => Chunk::Huge(huge),
        }));
        if let Some(replayed) = &self.replay.keys {
            chunks.extend(replayed.runs().into_iter().map(Chunk::Replayed));
            chunks.sort_by_key(|chunk| chunk.db());
        }
        chunks
    }

    /// Takes mapped pages out of resident memory, as the chunks that lie in them are done.
    fn releaser(&self) -> impl FnMut(Chunk) + Send + use<'a> {
        let base = self.input.sources().next();
        let mut releaser = base.map(|base| Releaser::new(base, 0));
        let mut reached = 0;
        move |chunk| {
            let end = match chunk {
                Chunk::Stored(records) => records.end,
                Chunk::Huge(huge) => huge.key.end,
                Chunk::Replayed(run) => return run.release(),
            };
            // Dbs that have been swapped are not in the order of the file.
            if end < reached {
                releaser = base.map(|base| Releaser::new(base, end));
            }
            reached = end;
            if let Some(releaser) = &mut releaser {
                releaser.advance(end);
            }
        }
    }

    /// Goes through the keys on the calling thread. A key only fails if its file has changed since it was verified.
    pub fn iter(&self) -> impl Iterator<Item = Result<Key<'_>>> {
        let (view, mut release, mut previous) = (&self.view, self.releaser(), None);
        let keys = self.chunks().into_iter().flat_map(move |chunk| {
            if let Some(done) = previous.replace(chunk) {
                release(done);
            }
            keys_in(view, chunk)
        });
        let shown = keys.filter_map(move |key| key.and_then(|key| Ok(view.passes(&key)?.then_some(key))).transpose());
        shown.map(|key| key.map_err(|fault| Error::from(fault).into_failure(self.input).into()))
    }

    /// Gives the keys to `sink`, and its batches to `deliver`.
    pub fn feed<S: Sink>(&self, sink: &S, mut deliver: impl FnMut(S::Batch) -> Result<()> + Send) -> Result<()> {
        Ok(self.try_feed(sink, &mut deliver)?)
    }

    /// The same for a job, to which nothing can be news about the data any more.
    pub(crate) fn try_feed<S: Sink>(&self, sink: &S, deliver: Deliver<S::Batch>) -> crate::Result<()> {
        self.feed_chunks(sink, deliver).map_err(|error| error.into_failure(self.input))
    }

    fn feed_chunks<S: Sink>(&self, sink: &S, deliver: Deliver<S::Batch>) -> Result<()> {
        if self.view.is_replayed {
            deliver(self.batch_of_extras(sink)?)?;
        }
        let mut release = self.releaser();
        let mut workers: Vec<()> = self.engine.workers(usize::try_from(self.input.size()).unwrap_or(usize::MAX));
        for chunks in self.chunks().chunk_by(|a, b| !a.goes_alone() && !b.goes_alone()) {
            if let [chunk @ Chunk::Huge(huge)] = *chunks {
                HugeKey::show(self.engine, &self.view, huge, sink, deliver)?;
                release(chunk);
                continue;
            }
            self.engine.map_in_order(
                &mut workers,
                chunks.iter().copied(),
                |(), chunk| (chunk, self.batch_of(sink, chunk)),
                |(chunk, batch)| {
                    release(chunk);
                    deliver(batch?)
                },
            )?;
        }
        if let Some(base) = self.input.sources().next() {
            base.release(0..usize::MAX);
        }
        Ok(())
    }

    fn batch_of<S: Sink>(&self, sink: &S, chunk: Chunk) -> Result<S::Batch> {
        if let Chunk::Stored(records) = chunk {
            return self.view.batch_of_records(sink, records);
        }
        let mut batch = sink.start_batch();
        for key in keys_in(&self.view, chunk) {
            self.view.show_key(sink, &mut batch, &key?)?;
        }
        sink.end_batch(&mut batch);
        Ok(batch)
    }

    /// The libraries as the commands have left them, and the modules' data.
    fn batch_of_extras<S: Sink>(&self, sink: &S) -> Result<S::Batch> {
        let mut batch = sink.start_batch();
        for code in self.libraries() {
            self.view.show_extra(sink, &mut batch, &Record::Function(StoredString::Plain(code)))?;
        }
        for &ModuleAux { module, when, payload } in &self.extras().module_aux {
            self.view.show_extra(sink, &mut batch, &Record::ModuleAux { module, when, payload })?;
        }
        sink.end_batch(&mut batch);
        Ok(batch)
    }
}

/// The keys of a chunk, before the filter.
fn keys_in<'k>(view: &'k View, chunk: Chunk<'k>) -> Box<dyn Iterator<Item = Decoded<Key<'k>>> + 'k> {
    let stored = move |key: VerifiedKey<'k>| {
        let name = match key.record.name {
            StoredString::Plain(name) => Cow::Borrowed(name),
            encoded => Cow::Owned(encoded.bytes(&mut Scratch::default())?.to_vec()),
        };
        Ok(view.verified_key(&key, name))
    };
    let unless_hidden = move |key: VerifiedKey<'k>| (key.standing != Standing::Hidden).then(|| stored(key));
    match chunk {
        Chunk::Replayed(run) => Box::new(run.keys().map(move |key| Ok(view.replayed_key(run.db(), key?)))),
        Chunk::Huge(huge) => Box::new(unless_hidden(huge.key).into_iter()),
        Chunk::Stored(records) => Box::new(records.iter().filter_map(move |record| match record {
            Ok(Verified::Key(key)) => unless_hidden(key),
            Ok(Verified::Other(_)) => None,
            Err(fault) => Some(Err(fault)),
        })),
    }
}
