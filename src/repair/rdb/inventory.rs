//! One pass over the records that a salvage keeps, for what must be known before they are put together.

use std::ops::Range;

use super::dbs::{self, Dbs, LARGEST_SMALL_RECORD, Leg, LegStart};
use super::sections::{Gap, Section, for_each_record};
use crate::format::encoding::Scratch;
use crate::format::rdb::repeats::{NameHasher, Partitions, Suspects};
use crate::format::rdb::{DataType, KeyRecord, Reader, Record, Verifier, verify_record};
use crate::format::server::{Feature, FeatureSet, Server};
use crate::read::input::Releaser;
use crate::repair::pages::Ranges;

pub(super) struct Inventory {
    pub keys: u64,
    pub features: FeatureSet,
    pub dbs: Dbs,
    pub hasher: NameHasher,
    /// The hashes of names that appear more than once, in whichever dbs.
    pub suspects: Suspects,
    /// Whether a record past the damage names a writer that would not load what is kept, or does so among the keys.
    pub has_false_writer: bool,
}

pub(super) struct Given<'g> {
    pub known_writer: Option<Server>,
    pub doubtful: &'g Ranges,
    pub named_db: Option<u64>,
    /// The bookkeeping that the result will not have.
    pub corrected: FeatureSet,
    /// Whether the result will have hash templates, which are kept even from a gap.
    pub keeps_templates: bool,
}

impl Inventory {
    pub fn of(sections: &[Section], mut reader: Reader, given: &Given, releaser: &mut Releaser) -> Self {
        let mut pass = Pass::default();
        if given.keeps_templates {
            pass.features = FeatureSet::of(Feature::HashTemplates);
        }
        for (number, section) in sections.iter().enumerate() {
            match section {
                Section::Gap(gap) => pass.gap(number, gap),
                Section::Kept(range) | Section::Odd { range, .. } => {
                    for_each_record(&mut reader, range, releaser, |range, record| pass.record(given, range, &record));
                }
            }
        }
        pass.finish(given)
    }
}

#[derive(Default)]
struct Pass {
    keys: u64,
    /// The bytes of the keys, each counted up to [`LARGEST_SMALL_RECORD`].
    small_bytes: usize,
    features: FeatureSet,
    hasher: NameHasher,
    hashes: Partitions,
    /// The finished legs, and the current one.
    legs: Vec<Leg>,
    leg: Leg,
    /// The writers that records name, other than the known one.
    new_writers: Vec<Server>,
    has_late_writer: bool,
    verifier: Verifier,
    scratch: Scratch,
}

impl Pass {
    fn begin_leg(&mut self, start: LegStart) {
        self.legs.push(self.leg);
        self.leg = Leg { start, ..Leg::default() };
    }

    fn count_key(&mut self, name_hash: u64, features: FeatureSet) {
        self.keys += 1;
        self.leg.keys += 1;
        self.features |= features;
        self.hashes.push(name_hash);
    }

    fn gap(&mut self, section: usize, gap: &Gap) {
        if let Some(rebuilt) = &gap.rebuilt {
            self.count_key(self.hasher.hash(&rebuilt.name), rebuilt.features);
        }
        if gap.is_opaque {
            let last_skipped = gap.rebuilt.as_ref().and_then(|rebuilt| rebuilt.skipped.last());
            self.begin_leg(LegStart::Gap { section, size: last_skipped.unwrap_or(&gap.range).len() });
        }
    }

    fn record(&mut self, given: &Given, range: Range<usize>, record: &Record) {
        let is_doubtful = given.doubtful.overlaps(&range);
        match *record {
            Record::Key(ref key) => {
                self.leg.doubtful_keys += u64::from(is_doubtful);
                self.small_bytes += LARGEST_SMALL_RECORD.min(range.len());
                self.key(key);
            }
            Record::SelectDb(db) => self.begin_leg(LegStart::Selection { db, offset: range.start, is_doubtful }),
            Record::ResizeDb { keys, .. } => self.leg.announced = self.leg.announced.or(Some(keys)),
            _ => {
                if let Some(writer) = record.stated_writer().filter(|&writer| Some(writer) != given.known_writer) {
                    self.new_writer(writer);
                }
                self.features |=
                    verify_record(record, range.start).map_or(FeatureSet::EMPTY, |demands| demands.features);
            }
        }
    }

    fn key(&mut self, key: &KeyRecord) {
        let name_hash = self.hasher.hash(key.name.bytes(&mut self.scratch).unwrap_or_default());
        self.count_key(name_hash, key.features());
        // Only the elements of a stream can show more that a writer would refuse.
        if !self.new_writers.is_empty()
            && key.value.layout.data_type() == DataType::Stream
            && let Ok(tally) = self.verifier.verify(&key.value, &mut ())
        {
            self.features |= tally.features;
        }
    }

    fn new_writer(&mut self, writer: Server) {
        let has_selected = || self.legs.iter().chain([&self.leg]).any(|leg| leg.selected_db().is_some());
        self.has_late_writer = self.has_late_writer || self.keys > 0 || has_selected();
        if !self.new_writers.contains(&writer) {
            self.new_writers.push(writer);
        }
    }

    fn finish(mut self, given: &Given) -> Inventory {
        self.legs.push(self.leg);
        let features = self.features.without(given.corrected);
        let would_refuse = |&writer: &Server| features.iter().any(|each| each.is_damage_for(Some(writer)));
        Inventory {
            keys: self.keys,
            dbs: dbs::resolve(&self.legs, self.small_bytes / self.keys.max(1) as usize, given.named_db),
            has_false_writer: self.has_late_writer || self.new_writers.iter().any(would_refuse),
            features,
            hasher: self.hasher,
            suspects: self.hashes.suspects(),
        }
    }
}
