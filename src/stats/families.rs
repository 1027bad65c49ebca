//! The running sums of each pattern.

use std::cmp::Reverse;

use super::classes::Subtotal;
use super::figures::NEVER;
use super::patterns::Patterns;
use super::{Growth, Pattern, Totals};
use crate::DataType;

/// The memory of the tables that index a server's keys, and those of them that expire.
#[derive(Clone, Copy, Default)]
pub(super) struct Tables {
    pub of_keys: u64,
    pub of_expiry: u64,
}

#[derive(Clone, Default)]
struct Sums {
    totals: Totals,
    keys_without_ttl: u64,
    memory_bytes_without_ttl: u64,
    /// The part of the memory that is its share of the tables.
    table_bytes: u64,
    /// A bit for each type.
    types: u32,
    /// The first key.
    example: Option<Vec<u8>>,
}

/// By the pattern's number.
#[derive(Clone)]
pub(super) struct Families(Vec<Sums>);

/// Shares `bytes` out among `keys`, a few at a time and without losing a byte to rounding.
fn shares(bytes: u64, keys: u64) -> impl FnMut(u64) -> u64 {
    let (mut keys_served, mut bytes_given) = (0, 0);
    move |more_keys| {
        keys_served += more_keys;
        let due = (u128::from(bytes) * u128::from(keys_served) / u128::from(keys.max(1))) as u64;
        due - std::mem::replace(&mut bytes_given, due)
    }
}

impl Families {
    pub fn of(patterns: &Patterns) -> Self {
        Self(vec![Sums::default(); patterns.count()])
    }

    pub fn offer_example(&mut self, pattern: u16, name: &[u8]) {
        self.0[usize::from(pattern)].example.get_or_insert_with(|| name.to_vec());
    }

    pub fn add(&mut self, &Subtotal { class, totals, .. }: &Subtotal) {
        let sums = &mut self.0[usize::from(class.pattern)];
        sums.totals += totals;
        sums.types |= 1 << class.layout.data_type() as u32;
        if class.span == NEVER {
            sums.keys_without_ttl += totals.keys;
            sums.memory_bytes_without_ttl += totals.memory_bytes;
        }
    }

    pub fn merge(&mut self, later: &Self) {
        for (sums, more) in self.0.iter_mut().zip(&later.0) {
            if sums.example.is_none() {
                sums.example.clone_from(&more.example);
            }
            sums.totals += more.totals;
            sums.keys_without_ttl += more.keys_without_ttl;
            sums.memory_bytes_without_ttl += more.memory_bytes_without_ttl;
            sums.table_bytes += more.table_bytes;
            sums.types |= more.types;
        }
    }

    /// Gives each pattern its keys' share of `tables`, so that the patterns add up to all memory.
    pub fn share_out(&mut self, tables: Tables) {
        let (keys, lasting) = (self.totals().keys, self.0.iter().map(|sums| sums.keys_without_ttl).sum::<u64>());
        let (mut of_keys, mut of_expiry) = (shares(tables.of_keys, keys), shares(tables.of_expiry, keys - lasting));
        for sums in &mut self.0 {
            let (of_lasting, expiring) = (of_keys(sums.keys_without_ttl), sums.totals.keys - sums.keys_without_ttl);
            sums.memory_bytes_without_ttl += of_lasting;
            sums.table_bytes = of_lasting + of_keys(expiring) + of_expiry(expiring);
            sums.totals.memory_bytes += sums.table_bytes;
        }
    }

    pub fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        self.0.iter().for_each(|sums| totals += sums.totals);
        totals
    }

    /// The memory of each pattern.
    pub fn memory(&self) -> Vec<u64> {
        self.0.iter().map(|sums| sums.totals.memory_bytes).collect()
    }

    /// The growth of each pattern since `older`. Tables grow in steps, which changes everyone's share of them. So that a
    /// pattern with the same keys shows no growth, that is put down to the one whose keys have changed the most.
    fn growth_since(&self, older: &Self) -> Vec<Growth> {
        let pairs = || older.0.iter().zip(&self.0);
        let mut growth: Vec<_> = pairs().map(|(before, now)| Growth::between(before.totals, now.totals)).collect();
        let keys_changed = |number: &usize| growth[*number].keys_change.unsigned_abs();
        let Some(cause) = (0..growth.len()).max_by_key(keys_changed).filter(|number| keys_changed(number) > 0) else {
            return growth;
        };
        for (number, (before, now)) in pairs().enumerate() {
            if (before.totals.keys, before.keys_without_ttl) == (now.totals.keys, now.keys_without_ttl) {
                let drift = now.table_bytes.wrapping_sub(before.table_bytes).cast_signed();
                growth[number].memory_bytes_change -= drift;
                growth[cause].memory_bytes_change += drift;
            }
        }
        growth
    }

    /// The patterns that have keys, or had some in `older`.
    pub fn rows(&self, patterns: &Patterns, older: Option<&Self>) -> Vec<Pattern> {
        let (mut rows, growth) = (Vec::new(), older.map(|older| self.growth_since(older)));
        for (number, sums) in self.0.iter().enumerate() {
            let before = older.map(|older| &older.0[number]);
            let Some(shown) = [Some(sums), before].into_iter().flatten().find(|sums| sums.totals.keys > 0) else {
                continue;
            };
            let types = DataType::ALL.into_iter().filter(|&data_type| shown.types & 1 << data_type as u32 != 0);
            rows.push(Pattern {
                pattern: patterns.name(number).to_owned(),
                totals: sums.totals,
                keys_without_ttl: sums.keys_without_ttl,
                memory_bytes_without_ttl: sums.memory_bytes_without_ttl,
                types: types.map(DataType::name).collect(),
                example: shown.example.clone().unwrap_or_default(),
                growth: growth.as_ref().map(|growth| growth[number]),
            });
        }
        rows.sort_by_key(|row| Reverse(row.totals.memory_bytes));
        rows
    }
}
