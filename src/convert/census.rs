//! Counting what is to be written, before a target is chosen.

use std::collections::BTreeMap;

use super::selection::{Exclusion, Selection};
use super::{Droppable, Options, Split};
use crate::format::modules::{ModuleData, RulesAsCommands, time_series};
use crate::format::rdb::Trailer;
use crate::format::rdb::format::{MAX_COMMAND_FIELD_EXPIRY, MAX_FIELD_EXPIRY};
use crate::format::rdb::module::ModuleId;
use crate::format::rdb::stream::{Idmp, StreamMeta};
use crate::format::rdb::write::DbSize;
use crate::format::server::Feature;
use crate::keys::{self, Element, Key, Keys, Sink};
use crate::{DataType, Result, text};

/// Something that is counted, because not every output has a place for it or because it is left out.
/// Its order only makes it the key of a map.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Trait {
    FieldTtls,
    /// A field that expires later than a command can tell Redis.
    ExpiryBeyondRedisCommands,
    /// A field that expires later than Redis can hold at all.
    ExpiryBeyondRedis,
    /// A key of a type that not every server has.
    NewerType(DataType),
    /// A key of this module's type, in any version.
    Module(ModuleId),
    /// A module's value in an encoding that not every release reads, and that can be put into an older one.
    ConvertibleEncoding(Feature),
    InconvertibleEncoding(Feature),
    /// A module's value that its module would refuse or misread.
    BadModuleData,
    /// A time series with rules, and what becomes of those if it is written as commands.
    Rules(RulesAsCommands),
    KeyMeta,
    /// Counters that a server could not derive from the stream's entries.
    StreamCounters,
    EntriesReadTooHigh,
    ConsumerActiveTimes,
    ConsumerTimes,
    Idmp,
    Nacked,
    AccessStatistics,
    ExpiredKey,
    ExpiredField,
    LostConflict,
    /// A key whose slot no node of the split has.
    WithoutNode,
    Dropped(Droppable),
    DroppedModule(ModuleId),
}

#[derive(Clone, Default)]
pub(super) struct Sighting {
    pub count: u64,
    /// The first few keys, ready to be shown, and the input of the first.
    pub examples: Vec<String>,
    pub input: usize,
}

const MOST_EXAMPLES: usize = 5;

impl Sighting {
    /// The first few keys, as a list in a sentence.
    pub fn listed(&self) -> String {
        let more = if self.count > self.examples.len() as u64 { ", ..." } else { "" };
        self.examples.join(", ") + more
    }
}

#[derive(Default)]
pub(super) struct Census {
    pub sizes: BTreeMap<u64, DbSize>,
    /// The same for each node of a split, by its number.
    pub node_sizes: BTreeMap<usize, BTreeMap<u64, DbSize>>,
    /// Whether the filter has passed any key.
    pub has_seen_keys: bool,
    pub expired_keys: u64,
    pub traits: BTreeMap<Trait, Sighting>,
}

struct Counter<'c> {
    selection: &'c Selection<'c>,
    expired_before: Option<i64>,
    now: i64,
    is_as_commands: bool,
    split: Option<&'c Split>,
    input: usize,
}

impl Census {
    pub fn take(inputs: &[Keys], selection: &Selection, options: &Options, is_as_commands: bool) -> Result<Self> {
        let (mut census, now) = (Self::default(), crate::sys::clock::now());
        for (input, keys) in inputs.iter().enumerate() {
            let (expired_before, split) = (options.expired_before(), options.split.as_ref());
            let counter = Counter { selection, expired_before, now, is_as_commands, split, input };
            keys.try_feed(&counter, &mut |batch| {
                census.merge(batch);
                Ok(())
            })?;
        }
        Ok(census)
    }

    pub fn count(&self, what: Trait) -> u64 {
        self.traits.get(&what).map_or(0, |sighting| sighting.count)
    }

    /// The names of the types of the modules' keys that are written.
    pub fn module_types(&self) -> impl Iterator<Item = String> {
        self.traits.keys().filter_map(|what| if let Trait::Module(id) = what { Some(id.name()) } else { None })
    }

    fn merge(&mut self, other: Self) {
        add_sizes(&mut self.sizes, other.sizes);
        for (node, sizes) in other.node_sizes {
            add_sizes(self.node_sizes.entry(node).or_default(), sizes);
        }
        self.has_seen_keys |= other.has_seen_keys;
        self.expired_keys += other.expired_keys;
        for (what, more) in other.traits {
            let sighting = self.traits.entry(what).or_insert(Sighting { input: more.input, ..Sighting::default() });
            sighting.count += more.count;
            sighting.examples.extend(more.examples.into_iter().take(MOST_EXAMPLES - sighting.examples.len()));
        }
    }
}

#[inline(always)]
fn add_sizes(totals: &mut BTreeMap<u64, DbSize>, sizes: impl IntoIterator<Item = (u64, DbSize)>) {
    for (db, size) in sizes {
        let total = totals.entry(db).or_default();
        *total = DbSize { keys: total.keys + size.keys, with_expiry: total.with_expiry + size.with_expiry };
    }
}

impl Sink for Counter<'_> {
    type Batch = Census;

    fn start_batch(&self) -> Census {
        Census::default()
    }

    #[inline(always)]
    fn key(&self, census: &mut Census, key: &Key) -> keys::Result<()> {
        census.has_seen_keys = true;
        let mut note = |what| self.note(&mut census.traits, what, key);
        match self.selection.exclusion(self.input, key) {
            Some(Exclusion::Expired) => note(Trait::ExpiredKey),
            Some(Exclusion::Dropped(what)) => note(Trait::Dropped(what)),
            Some(Exclusion::DroppedModule(module)) => note(Trait::DroppedModule(module)),
            Some(Exclusion::LostConflict) => note(Trait::LostConflict),
            None => {
                if self.note_traits(key, &mut note)? {
                    let size = [(key.db(), DbSize { keys: 1, with_expiry: key.expires_at().is_some().into() })];
                    add_sizes(&mut census.sizes, size);
                    match self.split.map(|split| split.node_of(key)) {
                        Some(Some(node)) => add_sizes(census.node_sizes.entry(node).or_default(), size),
                        Some(None) => note(Trait::WithoutNode),
                        None => {}
                    }
                    census.expired_keys += u64::from(key.expires_at().is_some_and(|time| time < self.now));
                }
            }
        }
        Ok(())
    }
}

impl Counter<'_> {
    fn note(&self, traits: &mut BTreeMap<Trait, Sighting>, what: Trait, key: &Key) {
        let sighting = traits.entry(what).or_insert(Sighting { input: self.input, ..Sighting::default() });
        sighting.count += 1;
        if sighting.examples.len() < MOST_EXAMPLES {
            sighting.examples.push(format!("{} in db {}", text::key(key.name()), key.db()));
        }
    }

    fn unless_dropped(&self, what: Droppable, kept: Trait) -> Trait {
        if self.selection.drops(what) { Trait::Dropped(what) } else { kept }
    }

    /// Returns whether anything is left of the key.
    #[inline(always)]
    fn note_traits(&self, key: &Key, note: &mut dyn FnMut(Trait)) -> keys::Result<bool> {
        if !key.attributes.meta.is_empty() {
            note(self.unless_dropped(Droppable::Modules, Trait::KeyMeta));
        }
        if key.lru_idle_seconds().is_some() || key.lfu_frequency().is_some() {
            note(Trait::AccessStatistics);
        }
        match key.data_type() {
            DataType::Hash if key.value().body()?.may_have_field_ttls() => return self.note_field_ttls(key, note),
            data_type if data_type.feature().is_some() => note(Trait::NewerType(data_type)),
            DataType::Stream | DataType::Module => match key.value().trailer()? {
                Trailer::Stream(meta) => stream_traits(&meta).for_each(note),
                Trailer::Module(id, payload) => self.note_module_traits(key, ModuleData { id, payload }, note)?,
                _ => {}
            },
            _ => {}
        }
        Ok(true)
    }

    fn note_module_traits(&self, key: &Key, data: ModuleData, note: &mut dyn FnMut(Trait)) -> keys::Result<()> {
        note(Trait::Module(data.id.without_version()));
        if data.validate(0).is_err() {
            note(Trait::BadModuleData);
        }
        if let Some(feature) = data.feature() {
            let is_convertible = data.decode().is_ok_and(|value| value.in_older_encoding().is_some());
            note(if is_convertible {
                Trait::ConvertibleEncoding(feature)
            } else {
                Trait::InconvertibleEncoding(feature)
            });
        }
        if self.is_as_commands {
            rules_as_commands(key)?.map(Trait::Rules).into_iter().for_each(note);
        }
        Ok(())
    }

    /// Returns whether any field is left.
    fn note_field_ttls(&self, key: &Key, note: &mut dyn FnMut(Trait)) -> keys::Result<bool> {
        let (mut has_field, mut has_ttl) = (false, false);
        key.value().for_each(|element| match element {
            Element::Field { expires_at: Some(time), .. } if Some(time) < self.expired_before => {
                note(Trait::ExpiredField)
            }
            Element::Field { expires_at: Some(time), .. } => {
                (has_field, has_ttl) = (true, true);
                if time > MAX_COMMAND_FIELD_EXPIRY && !self.selection.drops(Droppable::FieldTtls) {
                    note(Trait::ExpiryBeyondRedisCommands);
                    if time > MAX_FIELD_EXPIRY as i64 {
                        note(Trait::ExpiryBeyondRedis);
                    }
                }
            }
            _ => has_field = true,
        })?;
        if has_ttl {
            note(self.unless_dropped(Droppable::FieldTtls, Trait::FieldTtls));
        }
        Ok(has_field)
    }
}

/// Set for a time series that has rules.
pub(super) fn rules_as_commands(key: &Key) -> keys::Result<Option<RulesAsCommands>> {
    let data = (key.data_type() == DataType::Module).then(|| key.value().module()).transpose()?.flatten();
    let series = data.filter(|data| data.id.is_type(time_series::TYPE_NAME));
    Ok(series.and_then(|data| data.decode().ok()?.rules_as_commands(key.name())))
}

fn stream_traits(meta: &StreamMeta) -> impl Iterator<Item = Trait> {
    let mut consumers = meta.groups.iter().flat_map(|group| &group.consumers).peekable();
    let most_read = meta.groups.iter().filter_map(|group| group.entries_read).max();
    let added = meta.history.map(|history| history.entries_added);
    [
        (Trait::StreamCounters, added.is_some_and(|added| added != meta.length || !meta.groups.is_empty())),
        (Trait::EntriesReadTooHigh, most_read > added),
        (Trait::ConsumerTimes, consumers.peek().is_some()),
        (Trait::ConsumerActiveTimes, consumers.any(|consumer| consumer.active_at.is_some())),
        (Trait::Idmp, meta.idmp.as_ref().is_some_and(|idmp| *idmp != Idmp::UNTOUCHED)),
        (Trait::Nacked, meta.groups.iter().any(|group| !group.nacked.is_empty())),
    ]
    .into_iter()
    .filter_map(|(what, is_there)| is_there.then_some(what))
}
