//! RedisBloom's count-min sketch, `CMSk-TYPE`: rows of counters, in each of which an item has one.

use std::io;

use serde_json::json;

use super::fields::{FieldWriter, Fields, consistent, known};
use super::murmur::hash32;
use super::{Decoder, ModuleValue, OwnedModuleData, Reading, spelling};

pub(crate) const TYPE_NAME: &str = "CMSk-TYPE";

pub(super) const DECODER: Decoder = Decoder {
    type_name: TYPE_NAME,
    judged: &[0],
    decode: |version, fields| Ok(Box::new(CountMin::read(version, fields)?)),
};

#[derive(Clone)]
pub(crate) struct CountMin {
    /// Not zero.
    pub width: usize,
    pub total: u64,
    /// Row after row.
    pub counters: Vec<u32>,
}

impl CountMin {
    pub fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        known(version == 0)?;
        let (width, depth, total, bytes) =
            (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?, fields.bytes()?);
        let fits = !bytes.is_empty() && width.saturating_mul(depth).saturating_mul(4) == bytes.len() as u64;
        consistent(fits, "a count-min sketch's counters do not fit its width and depth")?;
        let counters = bytes.as_chunks().0.iter().map(|&counter| u32::from_le_bytes(counter)).collect();
        Ok(Self { width: width as usize, total, counters })
    }

    pub fn encode(&self) -> OwnedModuleData {
        let mut fields = FieldWriter::default();
        fields.unsigned(self.width as u64).unsigned(self.depth() as u64).unsigned(self.total);
        fields.bytes(&Vec::from_iter(self.counters.iter().flat_map(|counter| counter.to_le_bytes())));
        fields.finish(TYPE_NAME, 0)
    }

    pub fn depth(&self) -> usize {
        self.counters.len() / self.width
    }

    pub fn add(&mut self, item: &[u8], count: u64) {
        for (seed, row) in (0..).zip(self.counters.chunks_mut(self.width)) {
            let counter = &mut row[hash32(item, seed) as usize % self.width];
            *counter = counter.saturating_add(count.try_into().unwrap_or(u32::MAX));
        }
        self.total = self.total.wrapping_add(count);
    }
}

impl ModuleValue for CountMin {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        let used = self.counters.iter().filter(|&&counter| counter > 0).count();
        let described =
            json!({ "width": self.width, "depth": self.depth(), "count": self.total, "counters_used": used });
        spelling::write(output, &described)
    }

    fn memory(&self) -> u64 {
        32 + size_of_val(&self.counters[..]) as u64
    }
}
