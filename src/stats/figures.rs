//! The running figures, of one batch or of all.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use super::prefixes::Prefixes;
use super::{Expiry, Group, KeyStats, Options, Oversized, Report, Slots, Totals};
use crate::format::memory::{Model, TableEntry};
use crate::format::rdb::DataType;
use crate::format::rdb::format::SLOT_COUNT;
use crate::format::rdb::module::ModuleId;
use crate::format::slot::slot_of;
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

/// One key, measured.
#[derive(Clone, Copy)]
pub(super) struct Measured<'k> {
    pub db: u64,
    pub name: &'k [u8],
    pub data_type: DataType,
    pub encoding: &'static str,
    pub expires_at: Option<i64>,
    pub idle_seconds: Option<u64>,
    pub frequency: Option<u8>,
    pub totals: Totals,
    pub is_oversized: bool,
}

/// The keys with the highest scores. Of equal ones, the earlier stays.
#[derive(Default)]
struct TopKeys(Vec<(u64, KeyStats)>);

impl TopKeys {
    #[inline(always)]
    fn offer(&mut self, score: Option<u64>, length: usize, key: impl FnOnce() -> KeyStats) {
        if let Some(score) = score
            && (self.0.len() < length || self.0.last().is_some_and(|(lowest, _)| score > *lowest))
        {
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
    /// The sums by db, type and encoding. A batch has only a few.
    groups: Vec<((u64, DataType, &'static str), Totals)>,
    modules: BTreeMap<ModuleId, Totals>,
    /// The keys and the expiring keys by db, since the tables were last added.
    unindexed: Vec<(u64, u64, u64)>,
    tables: BTreeMap<u64, u64>,
    /// The biggest, the hottest, the idlest and the oversized.
    rankings: [TopKeys; 4],
    oversized: u64,
    prefixes: Prefixes,
    /// By span, and last those that never expire.
    expiring: [Totals; SPANS.len() + 1],
    /// A batch lists its keys' slots, and the whole counts them.
    slots: Vec<u16>,
    slot_counts: Vec<u64>,
}

impl Figures {
    #[inline(always)]
    pub fn add(&mut self, key: &Measured, options: &Options, reference: i64) {
        let Measured { db, name, data_type, encoding, expires_at, idle_seconds, frequency, totals, is_oversized } =
            *key;
        self.add_to_group((db, data_type, encoding), totals);
        self.add_unindexed(db, 1, expires_at.is_some().into());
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
        let size = totals.memory_bytes;
        let [biggest, hottest, idlest, oversized] = &mut self.rankings;
        biggest.offer(Some(size), options.top, stats);
        hottest.offer(frequency.map(u64::from), options.top, stats);
        idlest.offer(idle_seconds, options.top, stats);
        oversized.offer(is_oversized.then_some(size), options.top, stats);
        self.oversized += u64::from(is_oversized);
        self.prefixes.add(name, options.separator, totals);
        let left = expires_at.unwrap_or(0).saturating_sub(reference);
        let span = SPANS[..SPANS.len() - 1].iter().map(|(_, seconds)| usize::from(left > seconds * 1000)).sum();
        self.expiring[std::hint::select_unpredictable(expires_at.is_some(), span, SPANS.len())] += totals;
        self.slots.push(slot_of(name));
    }

    #[inline(always)]
    fn add_to_group(&mut self, group: (u64, DataType, &'static str), totals: Totals) {
        // Dbs come one after another, so the current one's groups are the last.
        let mut latest = self.groups.iter_mut().rev().take_while(|((db, ..), _)| *db == group.0);
        match latest.find(|((_, data_type, encoding), _)| *data_type == group.1 && std::ptr::eq(*encoding, group.2)) {
            Some((_, sum)) => *sum += totals,
            None => self.groups.push((group, totals)),
        }
    }

    pub fn add_to_module(&mut self, module: ModuleId, totals: Totals) {
        *self.modules.entry(module.without_version()).or_default() += totals;
    }

    #[inline(always)]
    fn add_unindexed(&mut self, db: u64, keys: u64, expiring: u64) {
        match self.unindexed.last_mut().filter(|last| last.0 == db) {
            Some(last) => *last = (db, last.1 + keys, last.2 + expiring),
            None => self.unindexed.push((db, keys, expiring)),
        }
    }

    pub fn merge(&mut self, batch: Self, options: &Options) {
        batch.groups.into_iter().for_each(|(group, totals)| self.add_to_group(group, totals));
        batch.modules.into_iter().for_each(|(module, totals)| self.add_to_module(module, totals));
        batch.unindexed.into_iter().for_each(|(db, keys, expiring)| self.add_unindexed(db, keys, expiring));
        for (ranking, more) in self.rankings.iter_mut().zip(batch.rankings) {
            more.0.into_iter().for_each(|(score, key)| ranking.offer(Some(score), options.top, || key));
        }
        self.oversized += batch.oversized;
        self.prefixes.merge(batch.prefixes, options.separator);
        self.expiring.iter_mut().zip(batch.expiring).for_each(|(sum, more)| *sum += more);
        self.slot_counts.resize(SLOT_COUNT.into(), 0);
        batch.slots.iter().for_each(|&slot| self.slot_counts[usize::from(slot)] += 1);
    }

    /// Adds the tables that index the keys of one input.
    pub fn add_tables(&mut self, model: &Model) {
        for (db, keys, expiring) in self.unindexed.drain(..) {
            *self.tables.entry(db).or_default() +=
                model.table(keys, TableEntry::Pointer) + model.table(expiring, TableEntry::Pointer);
        }
    }

    pub fn disk_bytes(&self) -> u64 {
        self.groups.iter().map(|(_, totals)| totals.disk_bytes).sum()
    }

    fn sums<K: Ord>(&self, key: impl Fn(u64, DataType, &str) -> K) -> BTreeMap<K, Totals> {
        let mut sums = BTreeMap::<K, Totals>::new();
        self.groups.iter().for_each(|&((db, data_type, encoding), totals)| {
            *sums.entry(key(db, data_type, encoding)).or_default() += totals
        });
        sums
    }

    pub fn report(&self, options: &Options, server: Server, reference: i64) -> Report {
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
        Report {
            verdict: Verdict::Sound,
            findings: Vec::new(),
            warnings: Vec::new(),
            server,
            totals,
            by_db,
            by_type: by_memory(self.sums(|_, data_type, _| data_type.to_string())),
            by_encoding: by_memory(self.sums(|_, data_type, encoding| format!("{data_type}/{encoding}"))),
            by_module: by_memory(self.modules.iter().map(|(module, totals)| (module.name(), *totals)).collect()),
            biggest_keys,
            hottest_keys,
            idlest_keys,
            oversized: Oversized { count: self.oversized, keys: oversized },
            prefixes: self.prefixes.tree(options.separator),
            expiry: Expiry { relative_to: reference, never: self.expiring[SPANS.len()].keys, within: within.collect() },
            slots: Slots { used: slots.len() as u64, keys: slots },
            aof: None,
        }
    }
}
