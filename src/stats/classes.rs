//! Adding up keys that count alike in every table, so that each key takes one addition and not one for each table.

use super::Totals;
use crate::format::rdb::Layout;

/// A batch has far fewer classes than this, as a rule.
const PLACES: usize = 256;

/// All that decides where a key of some db is counted.
#[derive(Clone, Copy)]
pub(super) struct Class {
    pub pattern: u16,
    pub prefix: u16,
    pub span: u8,
    pub layout: Layout,
    /// For a string.
    pub is_integer: bool,
}

impl Class {
    pub fn encoding(self) -> &'static str {
        if self.is_integer { "int" } else { self.layout.encoding() }
    }

    #[inline(always)]
    fn packed(self) -> u64 {
        let Self { pattern, prefix, span, layout, is_integer } = self;
        let small = u64::from(span) | (layout as u64) << 8 | u64::from(is_integer) << 16;
        u64::from(pattern) | u64::from(prefix) << 16 | small << 32
    }
}

/// The sums of one class in one db.
#[derive(Clone, Copy)]
pub(super) struct Subtotal {
    packed: u64,
    pub db: u64,
    pub class: Class,
    pub totals: Totals,
}

/// Each class has one place, which it may share with others. The latest to come takes it.
pub(super) struct Subtotals(Box<[Option<Subtotal>; PLACES]>);

impl Default for Subtotals {
    fn default() -> Self {
        Self(Box::new([None; PLACES]))
    }
}

#[inline(always)]
fn place_of(packed: u64) -> usize {
    (packed.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - PLACES.ilog2())) as usize
}

impl Subtotals {
    /// The sums of a class, if it has its place.
    #[inline(always)]
    pub fn get(&mut self, db: u64, class: Class) -> Option<&mut Totals> {
        let packed = class.packed();
        let held = self.0[place_of(packed)].as_mut().filter(|held| held.packed == packed && held.db == db)?;
        Some(&mut held.totals)
    }

    /// Gives a class its place, and returns the one that had it.
    pub fn begin(&mut self, db: u64, class: Class, totals: Totals) -> Option<Subtotal> {
        self.0[place_of(class.packed())].replace(Subtotal { packed: class.packed(), db, class, totals })
    }

    pub fn drain(&mut self) -> impl Iterator<Item = Subtotal> {
        self.0.iter_mut().filter_map(Option::take)
    }
}
