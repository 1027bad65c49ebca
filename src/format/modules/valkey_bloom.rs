//! valkey-bloom's filter, `bloomfltr`. It hashes with SipHash, so it cannot be turned into RedisBloom's or back.

use std::io;

use serde::Serialize;

use super::fields::{Fields, known};
use super::spelling::{self, Float};
use super::{Decoder, ModuleValue, Reading};
use crate::format::encoding::Cursor;

pub(super) const DECODER: Decoder = Decoder { type_name: "bloomfltr", judged: &[], decode };

#[derive(Serialize)]
struct Bloom {
    capacity: u64,
    items: u64,
    error_rate: Float,
    expansion: Option<u64>,
    tightening: Float,
    filters: Vec<Layer>,
}

#[derive(Serialize)]
struct Layer {
    capacity: u64,
    items: u64,
    hashes: u32,
    bits: u64,
    bits_set: u64,
}

fn decode<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 1)?;
    let (count, expansion) = (fields.unsigned()?, Some(fields.unsigned()?).filter(|&times| times > 0));
    let (error_rate, tightening, _has_random_seed) = (Float(fields.double()?), Float(fields.double()?), fields.flag()?);
    let mut filters = fields.repeated(count, full_layer)?;
    if let Some(last) = filters.last_mut() {
        last.items = fields.unsigned()?;
    }
    let sum = |figure: fn(&Layer) -> u64| filters.iter().map(figure).fold(0, u64::saturating_add);
    let (capacity, items) = (sum(|layer| layer.capacity), sum(|layer| layer.items));
    Ok(Box::new(Bloom { capacity, items, error_rate, expansion, tightening, filters }))
}

fn full_layer(fields: &mut Fields) -> Reading<Layer> {
    const SEED: u64 = 32;
    let (stored, capacity) = (fields.bytes()?, fields.unsigned()?);
    let mut cursor = Cursor::new(&stored, 0);
    let (revision, bytes) = (cursor.byte()?, u64::from_le_bytes(cursor.array()?));
    let hashes = u32::from_le_bytes(cursor.array()?);
    cursor.take(SEED)?;
    known(revision == 1 && bytes == cursor.rest().len() as u64)?;
    let bits_set = cursor.rest().iter().map(|byte| u64::from(byte.count_ones())).sum();
    Ok(Layer { capacity, items: capacity, hashes, bits: bytes * 8, bits_set })
}

impl ModuleValue for Bloom {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    fn memory(&self) -> u64 {
        48 + self.filters.iter().map(|layer| 256 + layer.bits / 8).sum::<u64>()
    }
}
