//! What a scan learns about an RDB.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;

use super::Depth;
use crate::format::encoding::{Fault, FaultKind, Scratch};
use crate::format::modules::{ModuleData, json, without_json_indexes};
use crate::format::rdb::format::CHECKSUM_SIZE;
use crate::format::rdb::module::ModuleId;
use crate::format::rdb::{Demands, KeyRecord, Layout, Record, Trailer};
use crate::format::server::{Family, Feature, FeatureSet, RdbVersion};
use crate::read::input::Source;
use crate::read::scan::{Faults, Place};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Checksum {
    Matches,
    /// Zero, as a server with `rdbchecksum no` writes it.
    Disabled,
    /// The version has none.
    Absent,
    Mismatch {
        stored: u64,
        computed: u64,
    },
    /// The file ends inside it. `agrees` says whether the bytes that are there are right.
    Cut {
        agrees: bool,
    },
}

impl Checksum {
    /// Holds the `computed` checksum against the one that `trailer` begins with. As `rdbLoadRio` in Redis 6.2.
    pub fn compare(trailer: &[u8], computed: u64) -> Self {
        match trailer.first_chunk().map(|bytes| u64::from_le_bytes(*bytes)) {
            Some(stored) if stored == computed => Self::Matches,
            Some(0) => Self::Disabled,
            Some(stored) => Self::Mismatch { stored, computed },
            None => {
                let agrees = computed.to_le_bytes().starts_with(trailer) || trailer.iter().all(|&byte| byte == 0);
                Self::Cut { agrees }
            }
        }
    }

    /// That of the bytes at `body`, by the trailer that follows them.
    pub fn of(source: &Source, body: Range<usize>) -> Self {
        Self::compare(&source.bytes()[body.end..], source.checksum(body).value())
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) enum Ending {
    /// The end marker was reached. `end` lies after the checksum.
    Marked {
        end: usize,
        checksum: Checksum,
    },
    /// The record at `place` cannot be framed, so nothing after it can be.
    Broken {
        place: Place,
        fault: Fault,
    },
    TooNew,
    /// The observer stopped at a fault.
    #[default]
    Abandoned,
}

impl Ending {
    pub(super) fn after_marker(data: &[u8], position: usize, version: RdbVersion, computed: u64) -> Self {
        if !version.has_checksum() {
            return Self::Marked { end: position, checksum: Checksum::Absent };
        }
        let checksum = Checksum::compare(&data[position..], computed);
        Self::Marked { end: data.len().min(position + CHECKSUM_SIZE), checksum }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct DbCount {
    pub keys: u64,
    pub announced: Option<u64>,
    /// Where the db is first selected.
    pub offset: usize,
}

/// What a file holds for a module. The variants are in order of what would be lost without it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Holding {
    EmptyAux,
    Aux,
    /// Another module's indexes over keys of its type.
    Indexes,
    Keys,
    KeyMeta,
}

#[derive(Clone, Debug)]
pub(crate) struct ModuleUse {
    pub holding: Holding,
    /// The first record that holds that much.
    pub first: Place,
    pub oldest_version: u64,
}

impl ModuleUse {
    fn add_to(self, uses: &mut BTreeMap<String, Self>, name: String) {
        let has_room = uses.len() < MOST_MODULES;
        match uses.get_mut(&name) {
            Some(known) => {
                known.oldest_version = known.oldest_version.min(self.oldest_version);
                if self.holding > known.holding {
                    (known.holding, known.first) = (self.holding, self.first);
                }
            }
            None if has_room => _ = uses.insert(name, self),
            None => {}
        }
    }
}

/// The aux fields that describe the file.
const DESCRIPTIVE_FIELDS: [&str; 5] =
    [Family::Redis.version_field(), Family::Valkey.version_field(), "ctime", "aof-base", "aof-preamble"];
/// No server has this many modules, and a crafted file must not fill memory with their names.
const MOST_MODULES: usize = 100;

#[derive(Clone, Debug, Default)]
pub(crate) struct RdbSurvey {
    pub version: Option<RdbVersion>,
    pub ending: Ending,
    /// Faults inside records that could still be framed.
    pub faults: Faults,
    /// Function libraries that can be read, but that no server loads.
    pub bad_libraries: Faults,
    /// Modules' values and aux records that can be read, but not by their modules.
    pub bad_modules: Faults,
    pub dbs: BTreeMap<u64, DbCount>,
    /// Where each feature is first used.
    pub features: BTreeMap<Feature, Place>,
    /// By the name of each type, or class of key metadata, that a server would need a module for.
    pub modules: BTreeMap<String, ModuleUse>,
    pub aux: BTreeMap<&'static str, String>,
    library_names: HashSet<String>,
}

impl RdbSurvey {
    pub fn keys(&self) -> u64 {
        self.dbs.values().map(|db| db.keys).sum()
    }

    /// The number of keys that the dbs reached so far announce, if they all do.
    pub fn announced_keys(&self) -> Option<u64> {
        let with_keys = self.dbs.values().filter(|db| db.keys > 0 || db.announced.is_some());
        with_keys.map(|db| db.announced).reduce(|a, b| Some(a?.saturating_add(b?)))?
    }

    /// Adds the notes on the next batch.
    pub(super) fn absorb(&mut self, mut notes: Notes) {
        notes.close_db();
        for (number, count) in notes.dbs {
            let db = self.dbs.entry(number).or_insert(DbCount { offset: count.offset, ..DbCount::default() });
            db.keys += count.keys;
            db.announced = count.announced.or(db.announced);
        }
        for (feature, place) in notes.features {
            self.features.entry(feature).or_insert(place);
        }
        notes.modules.into_iter().for_each(|(name, each)| each.add_to(&mut self.modules, name));
        self.aux.extend(notes.aux);
        for (offset, library) in notes.libraries {
            if !library.claim_names(&mut self.library_names) {
                let fault = Fault::new(offset, FaultKind::BadFunction, "a library or function is defined twice");
                notes.bad_libraries.push(|| Place::at(offset), fault);
            }
        }
        self.bad_libraries.merge(notes.bad_libraries);
        self.bad_modules.merge(notes.bad_modules);
        self.faults.merge(notes.faults);
    }
}

/// What one batch adds to the survey.
#[derive(Default)]
pub(super) struct Notes {
    pub faults: Faults,
    bad_libraries: Faults,
    bad_modules: Faults,
    opens_modules: bool,
    db: u64,
    count: DbCount,
    dbs: Vec<(u64, DbCount)>,
    seen: FeatureSet,
    features: Vec<(Feature, Place)>,
    last_module: Option<(ModuleId, Holding)>,
    modules: BTreeMap<String, ModuleUse>,
    aux: Vec<(&'static str, String)>,
    libraries: Vec<(usize, crate::format::lua::Library)>,
}

pub(super) fn place_of(key: &KeyRecord) -> Place {
    Place { offset: key.offset, db: Some(key.db), key: key.readable_name() }
}

impl Notes {
    pub fn new(db: u64, depth: Depth) -> Self {
        Self { db, opens_modules: depth == Depth::Deep, ..Self::default() }
    }

    #[inline(always)]
    pub fn key(&mut self, key: &KeyRecord, features: FeatureSet) {
        self.count.keys += 1;
        let is_new = features.without(self.seen) != FeatureSet::EMPTY;
        if is_new || key.value.layout == Layout::Module || !key.attributes.meta.is_empty() {
            self.unusual_key(*key, features);
        }
    }

    /// For a key that every server can hold.
    #[inline(always)]
    pub fn plain_key(&mut self) {
        self.count.keys += 1;
    }

    #[cold]
    pub fn faulty_key(&mut self, key: KeyRecord, fault: Fault) {
        self.count.keys += 1;
        self.faults.push(|| place_of(&key), fault);
    }

    pub fn bad_library(&mut self, fault: Fault) {
        self.add_features(FeatureSet::of(Feature::Functions), || Place::at(fault.offset));
        self.bad_libraries.push(|| Place::at(fault.offset), fault);
    }

    #[cold]
    fn unusual_key(&mut self, key: KeyRecord, mut features: FeatureSet) {
        features |= key.features();
        if key.value.layout == Layout::Module
            && let Ok(Trailer::Module(id, payload)) = key.value.trailer()
        {
            self.module_data(ModuleData { id, payload }, Holding::Keys, key.offset, || place_of(&key));
        }
        for meta in key.attributes.key_meta().iter().filter(|meta| !meta.is_ignorable()) {
            let each = ModuleUse { holding: Holding::KeyMeta, first: place_of(&key), oldest_version: 0 };
            each.add_to(&mut self.modules, meta.class());
        }
        self.add_features(features, || place_of(&key));
    }

    fn module_data(&mut self, data: ModuleData, holding: Holding, offset: usize, place: impl Fn() -> Place) {
        // A server has vector sets built in, so they count as a feature.
        if data.id != ModuleId::VECTOR_SET && self.last_module.replace((data.id, holding)) != Some((data.id, holding)) {
            ModuleUse { holding, first: place(), oldest_version: data.version() }
                .add_to(&mut self.modules, data.type_name());
        }
        if let Some(feature) = data.feature() {
            self.add_features(FeatureSet::of(feature), &place);
        }
        if self.opens_modules
            && let Err(fault) = data.validate(offset)
        {
            self.bad_modules.push(place, fault);
        }
    }

    fn add_features(&mut self, features: FeatureSet, place: impl Fn() -> Place) {
        self.features.extend(features.without(self.seen).iter().map(|feature| (feature, place())));
        self.seen |= features;
    }

    pub fn record(&mut self, record: &Record, offset: usize, demands: Demands) {
        self.add_features(demands.features, || Place::at(offset));
        self.libraries.extend(demands.library.map(|library| (offset, library)));
        match *record {
            Record::SelectDb(db) => {
                self.close_db();
                (self.db, self.count.offset) = (db, offset);
            }
            Record::ResizeDb { keys, .. } => self.count.announced = Some(keys),
            Record::ModuleAux { module: id, payload, .. } => {
                let data = ModuleData { id, payload };
                let holding = if data.is_empty_aux() { Holding::EmptyAux } else { Holding::Aux };
                self.module_data(data, holding, offset, || Place::at(offset));
                if without_json_indexes(data).is_some() {
                    let each = ModuleUse {
                        holding: Holding::Indexes,
                        first: Place::at(offset),
                        oldest_version: json::AS_TEXT,
                    };
                    each.add_to(&mut self.modules, json::TYPE_NAME.to_owned());
                }
            }
            Record::Aux { name, value } => {
                let mut scratch = Scratch::default();
                let name = name.bytes(&mut scratch).unwrap_or_default();
                if let Some(known) = DESCRIPTIVE_FIELDS.into_iter().find(|known| known.as_bytes() == name) {
                    let value = value.bytes(&mut scratch).unwrap_or_default();
                    self.aux.push((known, crate::text::escape(&value[..value.len().min(64)])));
                }
            }
            _ => {}
        }
    }

    fn close_db(&mut self) {
        let count = std::mem::take(&mut self.count);
        if count.keys > 0 || count.announced.is_some() || count.offset > 0 {
            self.dbs.push((self.db, count));
        }
    }
}
