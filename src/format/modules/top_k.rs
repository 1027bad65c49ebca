//! RedisBloom's top-k, `TopK-TYPE`: a sketch of counts, and a heap of the commonest items.

use std::borrow::Cow;
use std::io;

use serde::Serialize;

use super::fields::{Fields, consistent, known};
use super::spelling::{self, Float, Text};
use super::{Decoder, ModuleValue, Reading, VisitPart};

pub(super) const DECODER: Decoder = Decoder { type_name: "TopK-TYPE", judged: &[0], decode };

/// A fingerprint and a count, of 32 bits each.
const CELL: usize = 8;
/// A fingerprint, the item's length, its address in the server's memory, its count, and padding.
const HEAP_ENTRY: usize = 24;

#[derive(Serialize)]
struct TopK<'a> {
    k: u64,
    width: u64,
    depth: u64,
    decay: Float,
    cells_used: usize,
    /// The commonest first.
    items: Vec<Counted>,
    #[serde(skip)]
    cells: Cow<'a, [u8]>,
}

#[derive(Serialize)]
struct Counted {
    item: Text,
    count: u32,
}

fn decode<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 0)?;
    let (k, width, depth, decay) = (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?, fields.double()?);
    let (cells, heap) = (fields.bytes()?, fields.bytes()?);
    let fits = width.saturating_mul(depth).saturating_mul(CELL as u64) == cells.len() as u64
        && k.saturating_mul(HEAP_ENTRY as u64) == heap.len() as u64;
    consistent(fits, "a top-k's tables do not fit its parameters")?;
    let mut items = Vec::new();
    for &[.., a, b, c, d, _, _, _, _] in heap.as_chunks::<HEAP_ENTRY>().0 {
        let (item, count) = (Text(fields.terminated()?), u32::from_le_bytes([a, b, c, d]));
        items.extend((count > 0).then_some(Counted { item, count }));
    }
    items.sort_by(|a, b| b.count.cmp(&a.count).then_with(|| a.item.cmp(&b.item)));
    let cells_used = cells.chunks(CELL).filter(|cell| cell[4..] != [0; 4]).count();
    Ok(Box::new(TopK { k, width, depth, decay: Float(decay), cells_used, items, cells }))
}

impl ModuleValue for TopK<'_> {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    fn memory(&self) -> u64 {
        /// It includes a table of 256 powers of the decay.
        const HEAD: u64 = 2560;
        let items = self.items.iter().map(|each| (each.item.0.len() as u64 + 1).next_multiple_of(8));
        HEAD + self.cells.len() as u64 + self.k * HEAP_ENTRY as u64 + items.sum::<u64>()
    }

    /// The addresses in the heap change with every load.
    fn for_each_part(&self, visit: VisitPart) -> bool {
        visit(b"parameters", &spelling::content(&(self.k, self.width, self.depth, self.decay)));
        visit(b"cells", &self.cells);
        for Counted { item, count } in &self.items {
            visit(&spelling::part_name("item", &item.0), &spelling::content(count));
        }
        true
    }
}
