//! The keys of the base. Those that commands touch move into the keyspace, and the others stay in the file.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;

use super::data::Bytes;
use super::entry::StoredCopy;
use super::parts::Scope;
use super::touched::TouchedKeys;
use super::{Entry, Halt, Held, KeyClass, Keyspace};
use crate::Engine;
use crate::format::encoding::{Decoded, Scratch};
use crate::format::rdb::format::SLOT_COUNT;
use crate::format::slot::slot_of;
use crate::read::catalog::Section;
use crate::read::input::{Releaser, Source};
use crate::read::scan::rdb::{Standing, VerifiedKey};

/// Some cluster slots.
#[derive(Default)]
pub(super) struct SlotSet(Vec<bool>);

impl SlotSet {
    pub fn add(&mut self, slots: &RangeInclusive<u16>) {
        self.0.resize(SLOT_COUNT.into(), false);
        self.0[usize::from(*slots.start())..=usize::from(*slots.end())].fill(true);
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn holds_key(&self, name: &[u8]) -> bool {
        self.0.get(usize::from(slot_of(name))) == Some(&true)
    }
}

/// The keys of the base that no command names. Only what happens to whole dbs and slots happens to them.
#[derive(Default)]
pub(crate) struct Untouched<'a> {
    /// By the db that they are in now. Each section lies in one db.
    pub(super) dbs: BTreeMap<u64, Vec<Section<'a>>>,
    pub(super) deleted_slots: SlotSet,
}

/// A key of the base on its way into the keyspace.
struct HeldKey<'a> {
    db: u64,
    name: Bytes,
    entry: Entry<'a>,
}

/// The keys of `section` that `keeps` accepts by their record and name.
pub(super) fn retain<'a>(
    section: &Section<'a>,
    mut keeps: impl FnMut(&VerifiedKey<'a>, &[u8]) -> bool,
) -> Decoded<Vec<Section<'a>>> {
    Ok(match section {
        Section::Huge(huge) => {
            let is_kept = huge.key.standing != Standing::Hidden && keeps(&huge.key, &huge.name);
            Vec::from_iter(is_kept.then(|| section.clone()))
        }
        Section::Records(records) => {
            let mut scratch = Scratch::default();
            let runs = records.retain(|key| Ok(keeps(key, key.record.name.bytes(&mut scratch)?)))?;
            runs.into_iter().map(Section::Records).collect()
        }
    })
}

impl<'a> Keyspace<'a> {
    /// Takes in the touched keys that are in `scope`.
    pub(super) fn load_base(
        &mut self,
        engine: &Engine,
        base: &Source,
        sections: &[Section<'a>],
        touched: &TouchedKeys,
        scope: Option<Scope>,
    ) -> Result<(), Halt> {
        let split = |section: &Section<'a>| {
            let (mut held, mut bytes) = (Vec::new(), 0);
            let untouched = retain(section, |key, name| {
                if !touched.contains(name) {
                    return true;
                }
                if scope.is_none_or(|scope| scope.contains(name)) {
                    let entry =
                        Entry::with_attributes(Held::Stored(Box::new(StoredCopy::of(key))), &key.record.attributes);
                    // Twice, for the room that a table keeps free.
                    bytes += 2 * size_of::<HeldKey>() + name.len() + entry.weight();
                    held.push(HeldKey { db: key.record.db, name: name.into(), entry });
                }
                false
            })?;
            Ok((held, bytes, untouched))
        };
        let mut releaser = Releaser::new(base, 0);
        engine.map_in_order(
            &mut engine.workers(base.bytes().len()),
            sections.iter(),
            |(): &mut (), section| (section.range(), split(section)),
            |(range, split)| {
                let halt = |reason| Halt { offset: range.start, reason };
                let (held, bytes, untouched) = split.map_err(halt)?;
                for HeldKey { db, name, entry } in held {
                    self.shards[KeyClass::of(&name).shard()].dbs.entry(db).or_default().insert(&name, entry);
                }
                for section in untouched {
                    self.globals.untouched.dbs.entry(section.db()).or_default().push(section);
                }
                releaser.advance(range.end);
                self.meter.add(bytes, &mut self.shards).map_err(halt)
            },
        )?;
        base.release(0..usize::MAX);
        Ok(())
    }
}

impl<'a> Untouched<'a> {
    /// The keys that are left, by db, and the number of those that are left out for being in `importing` slots.
    pub(super) fn finish(self, importing: &SlotSet) -> Decoded<(Vec<Section<'a>>, u64)> {
        let (mut left, mut importing_keys) = (Vec::new(), 0);
        for (db, sections) in self.dbs {
            for mut section in sections {
                match &mut section {
                    Section::Records(records) => records.reader = records.reader.in_db(db),
                    Section::Huge(huge) => huge.key.record.db = db,
                }
                if self.deleted_slots.is_empty() && importing.is_empty() {
                    left.push(section);
                    continue;
                }
                left.extend(retain(&section, |_, name| {
                    if self.deleted_slots.holds_key(name) {
                        return false;
                    }
                    let is_importing = importing.holds_key(name);
                    importing_keys += u64::from(is_importing);
                    !is_importing
                })?);
            }
        }
        Ok((left, importing_keys))
    }
}
