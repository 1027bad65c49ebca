//! RedisBloom's Bloom filter, `MBbloom--`: a chain of bitmaps, of which each takes over when the one before is full.

use std::io;

use serde_json::json;

use super::fields::{FieldWriter, Fields, consistent, known};
use super::murmur::{MULTIPLIER_64, hash64};
use super::spelling::{self, Float};
use super::{Decoder, Emit, ModuleValue, OwnedModuleData, Reading};
use crate::format::encoding::Cursor;

pub(crate) const TYPE_NAME: &str = "MBbloom--";
pub(crate) const VERSION: u64 = 4;

pub(super) const DECODER: Decoder = Decoder {
    type_name: TYPE_NAME,
    judged: &[VERSION],
    decode: |version, fields| Ok(Box::new(Bloom::read(version, fields)?)),
};

const IS_UNROUNDED: u64 = 1;
const HASHES_64_BITS: u64 = 4;
const IS_FIXED: u64 = 8;
/// Each bitmap has this share of the error rate of the one before, so that their sum stays within what was asked for.
const TIGHTENING: f64 = 0.5;

#[derive(Clone)]
pub(crate) struct Bloom {
    items: u64,
    options: u64,
    growth: u64,
    /// Never empty.
    layers: Vec<Layer>,
}

#[derive(Clone)]
pub(crate) struct Layer {
    capacity: u64,
    error_rate: f64,
    hashes: u64,
    bits_per_item: f64,
    bits: u64,
    /// Zero unless the number of bits was rounded to a power of two.
    log2_of_bits: u64,
    bitmap: Vec<u8>,
    items: u64,
}

impl Layer {
    /// It has no bitmap until it is pushed, so that its size can be judged first. `None` if no module would make it.
    fn planned(capacity: u64, error_rate: f64) -> Option<Self> {
        // The module's own roundings of ln 2 and its square, on which the size depends.
        #[expect(clippy::approx_constant)]
        const LN_2: f64 = 0.693147180559945;
        const LN_2_SQUARED: f64 = 0.480453013918201;
        let bits_per_item = -error_rate.ln() / LN_2_SQUARED;
        let bits = ((capacity as f64 * bits_per_item) as u64).max(1).checked_next_multiple_of(64)?;
        let hashes = (LN_2 * bits_per_item).ceil() as u64;
        let layer =
            Self { capacity, error_rate, hashes, bits_per_item, bits, log2_of_bits: 0, bitmap: Vec::new(), items: 0 };
        (capacity > 0 && error_rate > 0.0 && error_rate < 1.0).then_some(layer)
    }

    pub fn bytes(&self) -> u64 {
        self.bits.div_ceil(8)
    }

    fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        let (capacity, error_rate) = (fields.unsigned()?, fields.double()?);
        let (hashes, bits_per_item) = (fields.unsigned()?, fields.double()?);
        let (bits, log2_of_bits) = match version {
            0 => ((capacity as f64 * bits_per_item) as u64, 0),
            _ => (fields.unsigned()?, fields.unsigned()?),
        };
        let (bitmap, items) = (fields.owned()?, fields.unsigned()?);
        let layer = Self { capacity, error_rate, hashes, bits_per_item, bits, log2_of_bits, bitmap, items };
        let fits = layer.is_plausible() && layer.bytes() <= layer.bitmap.len() as u64;
        consistent(fits, "a Bloom filter's bitmap does not fit its parameters").map(|()| layer)
    }

    fn is_plausible(&self) -> bool {
        /// The smallest error rate that a double can state needs 1,075.
        const MOST_HASHES: u64 = 2048;
        let is_rounded_right = self.log2_of_bits == 0 || self.log2_of_bits < 64 && 1 << self.log2_of_bits <= self.bits;
        self.bits > 0 && is_rounded_right && (1..=MOST_HASHES).contains(&self.hashes)
    }

    /// The byte and the bit for each hash.
    fn places(&self, Hashes(first, step): Hashes) -> impl Iterator<Item = (usize, u8)> + use<> {
        let modulus = if self.log2_of_bits > 0 { 1 << self.log2_of_bits } else { self.bits };
        let bits = (0..self.hashes).map(move |n| first.wrapping_add(n.wrapping_mul(step)) % modulus);
        bits.map(|bit| ((bit / 8) as usize, 1 << (bit % 8)))
    }
}

/// The two hashes of an item, from which all its bits follow.
#[derive(Clone, Copy)]
pub(crate) struct Hashes(u64, u64);

impl Hashes {
    pub fn of(item: &[u8]) -> Self {
        let first = hash64(item, MULTIPLIER_64);
        Self(first, hash64(item, first))
    }
}

impl Bloom {
    /// A filter whose layers have no bitmaps until [`Self::allocate`].
    pub fn planned(capacity: u64, error_rate: f64, growth: u64, is_fixed: bool) -> Option<Self> {
        let layer = Layer::planned(capacity, if is_fixed { error_rate } else { error_rate * TIGHTENING })?;
        let options = IS_UNROUNDED | HASHES_64_BITS | if is_fixed { IS_FIXED } else { 0 };
        Some(Self { items: 0, options, growth, layers: vec![layer] })
    }

    /// The same from the first chunk of `BF.SCANDUMP`.
    pub fn planned_by_header(header: &[u8]) -> Option<Self> {
        let mut cursor = Cursor::new(header, 0);
        let wide = |cursor: &mut Cursor| cursor.array().map(u64::from_le_bytes).ok();
        let narrow = |cursor: &mut Cursor| cursor.array().map(u32::from_le_bytes).map(u64::from).ok();
        let (items, count) = (wide(&mut cursor)?, narrow(&mut cursor)?);
        let mut filter =
            Self { items, options: narrow(&mut cursor)?, growth: narrow(&mut cursor)?, layers: Vec::new() };
        for _ in 0..count {
            let (bytes, bits, items) = (wide(&mut cursor)?, wide(&mut cursor)?, wide(&mut cursor)?);
            let (error_rate, bits_per_item) = (cursor.f64_le().ok()?, cursor.f64_le().ok()?);
            let (hashes, capacity, log2_of_bits) =
                (narrow(&mut cursor)?, wide(&mut cursor)?, cursor.byte().ok()?.into());
            let layer =
                Layer { capacity, error_rate, hashes, bits_per_item, bits, log2_of_bits, bitmap: Vec::new(), items };
            filter.layers.push((layer.is_plausible() && layer.bytes() == bytes).then_some(layer)?);
        }
        (count > 0 && cursor.rest().is_empty()).then_some(filter)
    }

    fn header(&self) -> Vec<u8> {
        let mut header = self.items.to_le_bytes().to_vec();
        header.extend([self.layers.len() as u64, self.options, self.growth].map(|n| (n as u32).to_le_bytes()).concat());
        for layer in &self.layers {
            let floats = [layer.error_rate, layer.bits_per_item].map(f64::to_bits);
            let wide = [layer.bitmap.len() as u64, layer.bits, layer.items, floats[0], floats[1]];
            header.extend(wide.map(u64::to_le_bytes).concat());
            header.extend((layer.hashes as u32).to_le_bytes());
            header.extend(layer.capacity.to_le_bytes());
            header.push(layer.log2_of_bits as u8);
        }
        header
    }

    /// The size of the bitmaps that have only been planned.
    pub fn unallocated(&self) -> u64 {
        self.layers.iter().filter(|layer| layer.bitmap.is_empty()).map(Layer::bytes).fold(0, u64::saturating_add)
    }

    pub fn allocate(&mut self) {
        for layer in self.layers.iter_mut().filter(|layer| layer.bitmap.is_empty()) {
            layer.bitmap = vec![0; layer.bytes() as usize];
        }
    }

    pub fn bitmaps_mut(&mut self) -> impl Iterator<Item = &mut [u8]> {
        self.layers.iter_mut().map(|layer| &mut layer.bitmap[..])
    }

    pub fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        known(version <= VERSION)?;
        let (items, count) = (fields.unsigned()?, fields.unsigned()?);
        let options = if version >= 2 { fields.unsigned()? } else { 0 };
        let growth = if version >= 4 { fields.unsigned()? } else { 2 };
        consistent(count > 0, "a Bloom filter has no bitmap")?;
        Ok(Self { items, options, growth, layers: fields.repeated(count, |fields| Layer::read(version, fields))? })
    }

    pub fn encode(&self) -> OwnedModuleData {
        let mut fields = FieldWriter::default();
        fields.unsigned(self.items).unsigned(self.layers.len() as u64).unsigned(self.options).unsigned(self.growth);
        for layer in &self.layers {
            fields.unsigned(layer.capacity).double(layer.error_rate).unsigned(layer.hashes).double(layer.bits_per_item);
            fields.unsigned(layer.bits).unsigned(layer.log2_of_bits).bytes(&layer.bitmap).unsigned(layer.items);
        }
        fields.finish(TYPE_NAME, VERSION)
    }

    /// Whether it hashes and grows as those of the present module do, which is all that the methods below know.
    pub fn is_of_present_kind(&self) -> bool {
        self.options & !IS_FIXED == IS_UNROUNDED | HASHES_64_BITS
    }

    pub fn is_fixed(&self) -> bool {
        self.options & IS_FIXED != 0
    }

    pub fn contains(&self, hashes: Hashes) -> bool {
        self.layers.iter().any(|layer| layer.places(hashes).all(|(byte, bit)| layer.bitmap[byte] & bit != 0))
    }

    pub fn is_full(&self) -> bool {
        self.layers.last().is_some_and(|last| last.items >= last.capacity)
    }

    /// Plans the next layer. `None` if no module would make it.
    pub fn grow(&mut self) -> Option<()> {
        let last = self.layers.last()?;
        self.layers.push(Layer::planned(last.capacity.checked_mul(self.growth)?, last.error_rate * TIGHTENING)?);
        Some(())
    }

    /// For an item that it does not contain.
    pub fn insert(&mut self, hashes: Hashes) {
        let Some(layer) = self.layers.last_mut() else { return };
        layer.places(hashes).for_each(|(byte, bit)| layer.bitmap[byte] |= bit);
        (layer.items, self.items) = (layer.items.wrapping_add(1), self.items.wrapping_add(1));
    }
}

impl ModuleValue for Bloom {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        let describe = |layer: &Layer| {
            json!({
                "capacity": layer.capacity,
                "items": layer.items,
                "error_rate": Float(layer.error_rate),
                "hashes": layer.hashes,
                "bits": layer.bits,
                "bits_set": layer.bitmap.iter().map(|byte| u64::from(byte.count_ones())).sum::<u64>(),
            })
        };
        let described = json!({
            "capacity": self.layers.iter().map(|layer| layer.capacity).fold(0, u64::saturating_add),
            "items": self.items,
            "error_rate": Float(self.layers[0].error_rate / if self.is_fixed() { 1.0 } else { TIGHTENING }),
            "expansion": (!self.is_fixed()).then_some(self.growth),
            "filters": Vec::from_iter(self.layers.iter().map(describe)),
        });
        spelling::write(output, &described)
    }

    fn memory(&self) -> u64 {
        32 + self.layers.iter().map(|layer| 64 + layer.bitmap.len() as u64).sum::<u64>()
    }

    fn emit_commands(&self, key: &[u8], emit: Emit) -> bool {
        emit_chunks(b"BF.LOADCHUNK", key, &self.header(), self.layers.iter().map(|layer| &layer.bitmap[..]), emit);
        true
    }
}

/// A filter's header, and then its tables in chunks. A chunk's number is one more than the bytes up to its end.
pub(super) fn emit_chunks<'t>(
    command: &[u8],
    key: &[u8],
    header: &[u8],
    tables: impl Iterator<Item = &'t [u8]>,
    emit: Emit,
) {
    const CHUNK: usize = 1 << 20;
    let mut number = 1;
    emit(&[command, key, b"1", header]);
    for chunk in tables.flat_map(|table| table.chunks(CHUNK)) {
        number += chunk.len();
        emit(&[command, key, number.to_string().as_bytes(), chunk]);
    }
}
