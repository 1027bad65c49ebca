//! RedisBloom's cuckoo filter, `MBbloomCF`: tables of one-byte fingerprints, each of which has two possible buckets.

use std::io;
use std::ops::Range;

use serde_json::json;

use super::bloom::emit_chunks;
use super::fields::{FieldWriter, Fields, consistent, known};
use super::murmur::{MULTIPLIER_32, hash64};
use super::{Decoder, Emit, ModuleValue, OwnedModuleData, Reading, spelling};
use crate::format::encoding::Cursor;

pub(crate) const TYPE_NAME: &str = "MBbloomCF";
pub(crate) const VERSION: u64 = 4;

pub(super) const DECODER: Decoder = Decoder {
    type_name: TYPE_NAME,
    judged: &[VERSION],
    decode: |version, fields| Ok(Box::new(Cuckoo::read(version, fields)?)),
};

const EMPTY: u8 = 0;

#[derive(Clone, Copy)]
pub(crate) struct Shape {
    pub bucket_size: u16,
    /// How many fingerprints an insertion may move.
    pub max_iterations: u16,
    /// How many times as large each further table is. With zero there is none.
    pub expansion: u16,
}

impl Default for Shape {
    fn default() -> Self {
        Self { bucket_size: 2, max_iterations: 20, expansion: 1 }
    }
}

#[derive(Clone)]
pub(crate) struct Cuckoo {
    /// Of the first table.
    buckets: u64,
    items: u64,
    /// Since the tables were last compacted.
    deletions: u64,
    shape: Shape,
    /// Each holds a whole number of buckets, and at least one.
    tables: Vec<Vec<u8>>,
}

/// A fingerprint, and a hash that leads to one of its buckets.
#[derive(Clone, Copy)]
pub(crate) struct Item {
    fingerprint: u8,
    hash: u64,
}

impl Item {
    pub fn of(item: &[u8]) -> Self {
        let hash = hash64(item, 0);
        Self { fingerprint: (hash % 255) as u8 + 1, hash }
    }

    fn other_hash(self) -> u64 {
        self.hash ^ (u64::from(self.fingerprint) * u64::from(MULTIPLIER_32))
    }
}

impl Cuckoo {
    /// It has no table yet.
    pub fn planned(capacity: u64, shape: Shape) -> Option<Self> {
        let buckets = capacity.checked_div(shape.bucket_size.into())?.checked_next_power_of_two()?;
        let expansion = if shape.expansion == 0 { 0 } else { shape.expansion.checked_next_power_of_two()? };
        Some(Self { buckets, items: 0, deletions: 0, shape: Shape { expansion, ..shape }, tables: Vec::new() })
    }

    /// The same from the first chunk of `CF.SCANDUMP`, with the number of tables that it is to have.
    pub fn planned_by_header(header: &[u8]) -> Option<(Self, u64)> {
        let mut cursor = Cursor::new(header, 0);
        let mut wide = || cursor.array().map(u64::from_le_bytes).ok();
        let (items, buckets, deletions, tables) = (wide()?, wide()?, wide()?, wide()?);
        let mut narrow = || cursor.array().map(u16::from_le_bytes).ok();
        let shape = Shape { bucket_size: narrow()?, max_iterations: narrow()?, expansion: narrow()? };
        let filter = Self { buckets, items, deletions, shape, tables: Vec::new() };
        (tables > 0 && cursor.rest().is_empty()).then_some((filter, tables))
    }

    fn header(&self) -> Vec<u8> {
        let Shape { bucket_size, max_iterations, expansion } = self.shape;
        let wide = [self.items, self.buckets, self.deletions, self.tables.len() as u64].map(u64::to_le_bytes);
        [wide.concat(), [bucket_size, max_iterations, expansion].map(u16::to_le_bytes).concat()].concat()
    }

    pub fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        const MISFIT: &str = "a cuckoo filter's table does not fit its parameters";
        known(version <= VERSION)?;
        let (count, buckets, items) = (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?);
        let mut filter = Self { buckets, items, deletions: 0, shape: Shape::default(), tables: Vec::new() };
        if version == VERSION {
            filter.deletions = fields.unsigned()?;
            let mut narrow = || fields.unsigned().map(|number| number as u16);
            filter.shape = Shape { bucket_size: narrow()?, max_iterations: narrow()?, expansion: narrow()? };
        }
        filter.tables = fields.repeated(count, |fields| {
            let (buckets, table) = (if version == VERSION { fields.unsigned()? } else { buckets }, fields.owned()?);
            let size = buckets.checked_mul(filter.shape.bucket_size.into());
            consistent(!table.is_empty() && size == Some(table.len() as u64), MISFIT).map(|()| table)
        })?;
        consistent(count > 0, MISFIT).map(|()| filter)
    }

    pub fn encode(&self) -> OwnedModuleData {
        let (mut fields, Shape { bucket_size, max_iterations, expansion }) = (FieldWriter::default(), self.shape);
        fields.unsigned(self.tables.len() as u64).unsigned(self.buckets).unsigned(self.items).unsigned(self.deletions);
        fields.unsigned(bucket_size.into()).unsigned(max_iterations.into()).unsigned(expansion.into());
        for table in &self.tables {
            fields.unsigned(table.len() as u64 / u64::from(bucket_size)).bytes(table);
        }
        fields.finish(TYPE_NAME, VERSION)
    }

    pub fn table_count(&self) -> usize {
        self.tables.len()
    }

    pub fn tables_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.tables.iter_mut().map(|table| &mut table[..])
    }

    fn size_of_table(&self, number: usize) -> Option<u64> {
        let growth = u64::from(self.shape.expansion).checked_pow(number.try_into().ok()?)?;
        Some(self.buckets.saturating_mul(growth).saturating_mul(self.shape.bucket_size.into())).filter(|&size| size > 0)
    }

    /// `None` if it does not grow.
    pub fn size_of_next_table(&self) -> Option<u64> {
        self.size_of_table(self.tables.len())
    }

    pub fn add_table(&mut self, size: usize) {
        self.tables.push(vec![EMPTY; size]);
    }

    fn bucket(&self, table: usize, hash: u64) -> Range<usize> {
        let size = usize::from(self.shape.bucket_size);
        let start = (hash % (self.tables[table].len() / size) as u64) as usize * size;
        start..start + size
    }

    /// The first slot of the item's buckets that holds `wanted`.
    fn find(&self, table: usize, item: Item, wanted: u8) -> Option<usize> {
        let mut slots = self.bucket(table, item.hash).chain(self.bucket(table, item.other_hash()));
        slots.find(|&slot| self.tables[table][slot] == wanted)
    }

    fn find_in_latest(&self, item: Item, wanted: u8) -> Option<(usize, usize)> {
        (0..self.tables.len()).rev().find_map(|table| Some((table, self.find(table, item, wanted)?)))
    }

    pub fn contains(&self, item: Item) -> bool {
        self.find_in_latest(item, item.fingerprint).is_some()
    }

    /// Returns false, having changed nothing, if the tables have no room for it.
    pub fn insert(&mut self, item: Item) -> bool {
        let free = self.find_in_latest(item, EMPTY).map(|(table, slot)| self.tables[table][slot] = item.fingerprint);
        let is_inserted = free.is_some() || self.push_others_aside(item);
        self.items = self.items.wrapping_add(is_inserted.into());
        is_inserted
    }

    /// Only in the last table. The fingerprint that must move is chosen by turns, not by chance.
    fn push_others_aside(&mut self, mut item: Item) -> bool {
        let (last, size) = (self.tables.len() - 1, usize::from(self.shape.bucket_size));
        let mut taken = Vec::new();
        for turn in 0..usize::from(self.shape.max_iterations) {
            let start = self.bucket(last, item.hash).start;
            let fingerprint = std::mem::replace(&mut self.tables[last][start + turn % size], item.fingerprint);
            taken.push((start + turn % size, fingerprint));
            item = Item { fingerprint, hash: Item { fingerprint, hash: (start / size) as u64 }.other_hash() };
            if let Some(free) = self.bucket(last, item.hash).find(|&slot| self.tables[last][slot] == EMPTY) {
                self.tables[last][free] = fingerprint;
                return true;
            }
        }
        taken.into_iter().rev().for_each(|(slot, fingerprint)| self.tables[last][slot] = fingerprint);
        false
    }

    pub fn delete(&mut self, item: Item) {
        /// Once deletions are more than this share of the items, the tables are compacted.
        const COMPACTING_SHARE: f64 = 0.1;
        let Some((table, slot)) = self.find_in_latest(item, item.fingerprint) else { return };
        self.tables[table][slot] = EMPTY;
        (self.items, self.deletions) = (self.items.wrapping_sub(1), self.deletions.wrapping_add(1));
        if self.tables.len() > 1 && self.deletions as f64 > self.items as f64 * COMPACTING_SHARE {
            self.compact(false);
        }
    }

    /// Moves fingerprints to earlier tables. Unless it `is_thorough`, it ends at the first table that stays in use.
    pub fn compact(&mut self, is_thorough: bool) {
        for table in (1..self.tables.len()).rev() {
            let is_emptied = self.move_down(table);
            if is_emptied && table + 1 == self.tables.len() {
                self.tables.pop();
            } else if !is_emptied && !is_thorough {
                break;
            }
        }
        self.deletions = 0;
    }

    /// Returns whether all have found room.
    fn move_down(&mut self, table: usize) -> bool {
        for slot in 0..self.tables[table].len() {
            let hash = (slot / usize::from(self.shape.bucket_size)) as u64;
            let item = Item { fingerprint: self.tables[table][slot], hash };
            if item.fingerprint != EMPTY
                && let Some((earlier, free)) = (0..table).find_map(|n| Some((n, self.find(n, item, EMPTY)?)))
            {
                (self.tables[earlier][free], self.tables[table][slot]) = (item.fingerprint, EMPTY);
            }
        }
        self.tables[table].iter().all(|&slot| slot == EMPTY)
    }
}

impl ModuleValue for Cuckoo {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        let describe = |table: &Vec<u8>| json!({ "slots": table.len(), "slots_used": table.iter().filter(|&&slot| slot != EMPTY).count() });
        let described = json!({
            "buckets": self.buckets,
            "bucket_size": self.shape.bucket_size,
            "max_iterations": self.shape.max_iterations,
            "expansion": self.shape.expansion,
            "items": self.items,
            "deletions": self.deletions,
            "filters": Vec::from_iter(self.tables.iter().map(describe)),
        });
        spelling::write(output, &described)
    }

    fn memory(&self) -> u64 {
        48 + self.tables.iter().map(|table| 16 + table.len() as u64).sum::<u64>()
    }

    fn emit_commands(&self, key: &[u8], emit: Emit) -> bool {
        // The header does not state the tables' sizes.
        let are_regular =
            self.tables.iter().enumerate().all(|(n, table)| self.size_of_table(n) == Some(table.len() as u64));
        if are_regular {
            emit_chunks(b"CF.LOADCHUNK", key, &self.header(), self.tables.iter().map(|table| &table[..]), emit);
        }
        are_regular
    }
}
