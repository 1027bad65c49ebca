//! The running figures, of one batch or of all.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::classes::Subtotal;
use super::families::Tables;
use super::prefixes::{PrefixSums, Prefixes};
use super::{Expiry, Group, KeyStats, Options, Oversized, Report, Slots, Totals};
use crate::format::memory::{Model, TableEntry};
use crate::format::rdb::DataType;
use crate::format::rdb::format::SLOT_COUNT;
use crate::format::rdb::module::ModuleId;
use crate::keys::KeyLabel;
use crate::{Server, Verdict};

/// Each span of expiry, and the seconds that it reaches to.
const SPANS: [(&str, i64); 8] = [
    ("already", 0),
    ("minute", 60),
    ("hour", 3600),
    ("day", 86_400),
    ("week", 7 * 86_400),
    ("month", 30 * 86_400),
    ("year", 365 * 86_400),
    ("later", i64::MAX / 1000),
];

/// Batches are merged by whichever core is free, and the counts of the slots should seldom have to move to another.
const SLOTS_AT_A_TIME: usize = 1 << 18;

/// The span of the keys that never expire, which follows the others.
pub(super) const NEVER: u8 = SPANS.len() as u8;

/// `reference` is the time that the spans count from.
#[inline(always)]
pub(super) fn span_of(expires_at: Option<i64>, reference: i64) -> u8 {
    expires_at.map_or(NEVER, |time| {
        let left = time.saturating_sub(reference);
        SPANS[..SPANS.len() - 1].iter().map(|(_, seconds)| u8::from(left > seconds * 1000)).sum()
    })
}

/// One key, measured.
#[derive(Clone, Copy)]
pub(super) struct Measured<'k> {
    pub label: KeyLabel<'k>,
    pub totals: Totals,
    pub is_oversized: bool,
    pub pattern: u16,
}

/// The keys with the highest scores. Of equal ones, the earlier stays.
#[derive(Default)]
struct TopKeys(Vec<(u64, KeyStats)>);

impl TopKeys {
    #[inline(always)]
    fn admits(&self, score: u64, length: usize) -> bool {
        self.0.len() < length || self.0.last().is_some_and(|(lowest, _)| score > *lowest)
    }

    #[inline(always)]
    fn offer(&mut self, score: Option<u64>, length: usize, key: impl FnOnce() -> KeyStats) {
        if let Some(score) = score.filter(|&score| self.admits(score, length)) {
            self.insert(score, length, key());
        }
    }

    #[cold]
    fn insert(&mut self, score: u64, length: usize, key: KeyStats) {
        self.0.insert(self.0.partition_point(|(other, _)| *other >= score), (score, key));
        self.0.truncate(length);
    }

    fn keys(&self) -> Vec<KeyStats> {
        self.0.iter().map(|(_, key)| key.clone()).collect()
    }
}

#[derive(Default)]
pub(super) struct Figures {
    /// The sums by db, type and encoding.
    groups: BTreeMap<(u64, DataType, &'static str), Totals>,
    modules: BTreeMap<ModuleId, Totals>,
    /// The keys and the expiring keys by db, since the tables were last added.
    unindexed: BTreeMap<u64, (u64, u64)>,
    tables: BTreeMap<u64, u64>,
    /// The biggest, the hottest, the idlest and the oversized.
    rankings: [TopKeys; 4],
    oversized: u64,
    prefixes: PrefixSums,
    /// By span, and last those that never expire.
    expiring: [Totals; SPANS.len() + 1],
    /// A batch lists its keys' slots, and the whole counts them.
    slots: Vec<u16>,
    slot_counts: Vec<u64>,
}

impl Figures {
    pub fn add(&mut self, &Subtotal { db, class, totals, .. }: &Subtotal) {
        self.add_to_group((db, class.layout.data_type(), class.encoding()), totals);
        self.add_unindexed(db, totals.keys, if class.span == NEVER { 0 } else { totals.keys });
        self.prefixes.add(class.prefix, totals);
        self.expiring[usize::from(class.span)] += totals;
    }

    #[inline(always)]
    pub fn add_slot(&mut self, slot: u16) {
        self.slots.push(slot);
    }

    /// Whether a key that is not oversized gets into a ranking of `length` keys.
    #[inline(always)]
    pub fn may_rank(&self, memory_bytes: u64, idle_seconds: Option<u64>, frequency: Option<u8>, length: usize) -> bool {
        let [biggest, hottest, idlest, _] = &self.rankings;
        biggest.admits(memory_bytes, length)
            || idle_seconds.is_some_and(|seconds| idlest.admits(seconds, length))
            || frequency.is_some_and(|frequency| hottest.admits(frequency.into(), length))
    }

    pub fn rank(&mut self, key: Measured, length: usize) {
        let Measured { label, totals, is_oversized, .. } = key;
        let KeyLabel { db, name, data_type, idle_seconds, frequency, .. } = label;
        let stats = move || KeyStats {
            db,
            key: name.to_vec(),
            data_type: data_type.name(),
            elements: totals.elements,
            disk_bytes: totals.disk_bytes,
            memory_bytes: totals.memory_bytes,
            lfu_frequency: frequency,
            lru_idle_seconds: idle_seconds,
        };
        let [biggest, hottest, idlest, oversized] = &mut self.rankings;
        biggest.offer(Some(totals.memory_bytes), length, stats);
        hottest.offer(frequency.map(u64::from), length, stats);
        idlest.offer(idle_seconds, length, stats);
        oversized.offer(is_oversized.then_some(totals.memory_bytes), length, stats);
        self.oversized += u64::from(is_oversized);
    }

    fn add_to_group(&mut self, group: (u64, DataType, &'static str), totals: Totals) {
        *self.groups.entry(group).or_default() += totals;
    }

    pub fn add_to_module(&mut self, module: ModuleId, totals: Totals) {
        *self.modules.entry(module.without_version()).or_default() += totals;
    }

    fn add_unindexed(&mut self, db: u64, keys: u64, expiring: u64) {
        let sums = self.unindexed.entry(db).or_default();
        *sums = (sums.0 + keys, sums.1 + expiring);
    }

    pub fn merge(&mut self, batch: Self, options: &Options) {
        batch.groups.into_iter().for_each(|(group, totals)| self.add_to_group(group, totals));
        batch.modules.into_iter().for_each(|(module, totals)| self.add_to_module(module, totals));
        batch.unindexed.into_iter().for_each(|(db, (keys, expiring))| self.add_unindexed(db, keys, expiring));
        for (ranking, more) in self.rankings.iter_mut().zip(batch.rankings) {
            more.0.into_iter().for_each(|(score, key)| ranking.offer(Some(score), options.top, || key));
        }
        self.oversized += batch.oversized;
        self.prefixes.merge(batch.prefixes);
        self.expiring.iter_mut().zip(batch.expiring).for_each(|(sum, more)| *sum += more);
        self.slots.extend(batch.slots);
        if self.slots.len() >= SLOTS_AT_A_TIME {
            self.count_slots();
        }
    }

    fn count_slots(&mut self) {
        self.slot_counts.resize(SLOT_COUNT.into(), 0);
        self.slots.drain(..).for_each(|slot| self.slot_counts[usize::from(slot)] += 1);
    }

    /// Ends an input by adding the tables that index its keys, which it returns.
    pub fn add_tables(&mut self, model: &Model) -> Tables {
        self.count_slots();
        let mut all = Tables::default();
        for (db, (keys, expiring)) in std::mem::take(&mut self.unindexed) {
            let [of_keys, of_expiry] = [keys, expiring].map(|entries| model.table(entries, TableEntry::Pointer));
            *self.tables.entry(db).or_default() += of_keys + of_expiry;
            all.of_keys += of_keys;
            all.of_expiry += of_expiry;
        }
        all
    }

    fn sums<K: Ord>(&self, key: impl Fn(u64, DataType, &str) -> K) -> BTreeMap<K, Totals> {
        let mut sums = BTreeMap::<K, Totals>::new();
        self.groups.iter().for_each(|(&(db, data_type, encoding), &totals)| {
            *sums.entry(key(db, data_type, encoding)).or_default() += totals
        });
        sums
    }

    /// All but what concerns patterns and inputs.
    pub fn report(&self, prefixes: &Prefixes, server: Server, reference: i64) -> Report {
        let by_memory = |sums: BTreeMap<String, Totals>| {
            let mut groups: Vec<_> = sums.into_iter().map(|(name, totals)| Group { name, totals }).collect();
            groups.sort_by_key(|group| Reverse(group.totals.memory_bytes));
            groups
        };
        let (mut totals, mut by_db) = (Totals::default(), Vec::new());
        for (db, mut sum) in self.sums(|db, _, _| db) {
            sum.memory_bytes += self.tables.get(&db).unwrap_or(&0);
            totals += sum;
            by_db.push(Group { name: db.to_string(), totals: sum });
        }
        let slots: Vec<_> = (0..).zip(self.slot_counts.iter().copied()).filter(|(_, keys)| *keys > 0).collect();
        let within =
            SPANS.iter().zip(self.expiring).map(|((name, _), totals)| Group { name: (*name).to_owned(), totals });
        let [biggest_keys, hottest_keys, idlest_keys, oversized] = self.rankings.each_ref().map(TopKeys::keys);
        let never = self.expiring[usize::from(NEVER)];
        Report {
            verdict: Verdict::Sound,
            findings: Vec::new(),
            warnings: Vec::new(),
            server,
            totals,
            patterns: Vec::new(),
            observations: Vec::new(),
            inputs: Vec::new(),
            since: None,
            by_db,
            by_type: by_memory(self.sums(|_, data_type, _| data_type.to_string())),
            by_encoding: by_memory(self.sums(|_, data_type, encoding| format!("{data_type}/{encoding}"))),
            by_module: by_memory(self.modules.iter().map(|(module, totals)| (module.name(), *totals)).collect()),
            biggest_keys,
            hottest_keys,
            idlest_keys,
            oversized: Oversized { count: self.oversized, keys: oversized },
            prefixes: prefixes.tree(&self.prefixes),
            expiry: Expiry {
                relative_to: reference,
                never: never.keys,
                never_memory_bytes: never.memory_bytes,
                within: within.collect(),
            },
            slots: Slots { used: slots.len() as u64, keys: slots },
            aof: None,
        }
    }
}
