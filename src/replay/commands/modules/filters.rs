//! Bloom and cuckoo filters.

use super::{Args, UNREADABLE_VALUE, claim, existing, expect, find, finite, integer};
use crate::format::modules::bloom::{Bloom, Hashes};
use crate::format::modules::catalog::REDIS_BLOOM;
use crate::format::modules::cuckoo::{Cuckoo, Item, Shape};
use crate::format::modules::{BloomVerb, CuckooVerb};
use crate::replay::commands::args::{Keyword, require};
use crate::replay::context::{Context, NotRun, Outcome};

/// What a command says of the filter that it makes if there is none.
#[derive(Default)]
struct Wanted {
    capacity: Option<u64>,
    error_rate: Option<f64>,
    expansion: Option<u16>,
    bucket_size: Option<u8>,
    max_iterations: Option<u16>,
    is_fixed: bool,
    must_exist: bool,
}

impl Wanted {
    /// Takes those of the options that are `allowed`, and returns what follows `ITEMS`.
    fn read<'s>(&mut self, mut args: Args<'s>, allowed: &str) -> Outcome<Args<'s>> {
        fn once<T>(option: &mut Option<T>, value: T) -> Outcome<usize> {
            expect(option.replace(value).is_none()).map(|()| 1)
        }
        while let [word, rest @ ..] = args {
            let word = Keyword::of(word);
            expect(allowed.split(' ').any(|each| each.as_bytes() == &*word))?;
            let values = match (&*word, rest) {
                (b"ITEMS", [_, ..]) => return Ok(rest),
                (b"CAPACITY", [value, ..]) => once(&mut self.capacity, integer(value)?)?,
                (b"ERROR", [value, ..]) => once(&mut self.error_rate, finite(value)?)?,
                (b"EXPANSION", [value, ..]) => once(&mut self.expansion, integer(value)?)?,
                (b"BUCKETSIZE", [value, ..]) => once(&mut self.bucket_size, integer(value)?)?,
                (b"MAXITERATIONS", [value, ..]) => once(&mut self.max_iterations, integer(value)?)?,
                (b"NONSCALING" | b"NOCREATE", _) => {
                    *if &*word == b"NOCREATE" { &mut self.must_exist } else { &mut self.is_fixed } = true;
                    0
                }
                _ => return Err(NotRun::UNKNOWN_FORM),
            };
            args = &rest[values..];
        }
        expect(!allowed.ends_with("ITEMS")).map(|()| args)
    }
}

fn or_default<T>(context: &Context, given: Option<T>, default: T) -> Outcome<T> {
    given.map_or_else(|| context.writer.rules.modules.rely_on_defaults(REDIS_BLOOM).map(|()| default), Ok)
}

pub(super) fn bloom(verb: BloomVerb, context: &mut Context, key: &[u8], args: Args) -> Outcome {
    let mut wanted = Wanted::default();
    let items = match (verb, args) {
        (BloomVerb::Reserve, [error_rate, capacity, options @ ..]) => {
            (wanted.error_rate, wanted.capacity) = (Some(finite(error_rate)?), Some(integer(capacity)?));
            wanted.read(options, "EXPANSION NONSCALING")?;
            expect(!wanted.is_fixed || wanted.expansion.is_none())?;
            &[]
        }
        (BloomVerb::Add, [_]) | (BloomVerb::Madd, [_, ..]) => args,
        (BloomVerb::Insert, _) => wanted.read(args, "CAPACITY ERROR EXPANSION NONSCALING NOCREATE ITEMS")?,
        (BloomVerb::Loadchunk, [b"1", header]) => {
            expect(context.entry(key).is_none())?;
            return store_bloom(context, key, Bloom::planned_by_header(header));
        }
        (BloomVerb::Loadchunk, [number, chunk]) => {
            return load_chunk(existing::<Bloom>(context, key)?.bitmaps_mut(), integer(number)?, chunk);
        }
        _ => return Err(NotRun::UNKNOWN_FORM),
    };
    expect(wanted.expansion != Some(0) && wanted.capacity != Some(0))?;
    expect(wanted.error_rate.is_none_or(|rate| rate > 0.0 && rate < 1.0))?;
    if find::<Bloom>(context, key)?.is_none() {
        require(!wanted.must_exist)?;
        let capacity = or_default(context, wanted.capacity, 100)?;
        let error_rate = or_default(context, wanted.error_rate, 0.01)?;
        let growth = or_default(context, wanted.expansion, 2)?;
        store_bloom(context, key, Bloom::planned(capacity, error_rate, growth.into(), wanted.is_fixed))?;
    }
    items.iter().try_for_each(|item| add_to_bloom(context, key, Hashes::of(item)))
}

fn store_bloom(context: &mut Context, key: &[u8], planned: Option<Bloom>) -> Outcome {
    let mut filter = planned.ok_or(NotRun::UNKNOWN_FORM)?;
    claim(context, filter.unallocated())?;
    filter.allocate();
    context.store(key, filter)
}

/// It fails, and so ends the command, once a filter of a fixed size is full.
fn add_to_bloom(context: &mut Context, key: &[u8], hashes: Hashes) -> Outcome {
    let mut filter = existing::<Bloom>(context, key)?;
    if !filter.is_of_present_kind() {
        return Err(UNREADABLE_VALUE);
    }
    if filter.contains(hashes) {
        return Ok(());
    }
    if filter.is_full() {
        require(!filter.is_fixed())?;
        filter.grow().ok_or(UNREADABLE_VALUE)?;
        let bytes = filter.unallocated();
        claim(context, bytes)?;
        filter = existing(context, key)?;
        filter.allocate();
    }
    filter.insert(hashes);
    Ok(())
}

/// A chunk's `number` is one more than the bytes up to its end.
fn load_chunk<'t>(tables: impl Iterator<Item = &'t mut [u8]>, number: usize, chunk: &[u8]) -> Outcome {
    let mut start = number.checked_sub(chunk.len() + 1).ok_or(NotRun::UNKNOWN_FORM)?;
    for table in tables {
        if start < table.len() {
            table.get_mut(start..start + chunk.len()).ok_or(NotRun::UNKNOWN_FORM)?.copy_from_slice(chunk);
            return Ok(());
        }
        start -= table.len();
    }
    Err(NotRun::UNKNOWN_FORM)
}

/// With more tables, whether an item is taken depends on the module's settings and its release.
const MOST_TABLES: usize = 31;
const TOO_MANY_TABLES: NotRun = NotRun::Unevaluable("works on a cuckoo filter that has grown to its module's limit");

pub(super) fn cuckoo(verb: CuckooVerb, context: &mut Context, key: &[u8], args: Args) -> Outcome {
    let mut wanted = Wanted::default();
    let items = match (verb, args) {
        (CuckooVerb::Reserve, [capacity, options @ ..]) => {
            wanted.capacity = Some(integer(capacity)?);
            wanted.read(options, "BUCKETSIZE MAXITERATIONS EXPANSION")?
        }
        (CuckooVerb::Add | CuckooVerb::Addnx, [_]) => args,
        (CuckooVerb::Insert | CuckooVerb::Insertnx, _) => wanted.read(args, "CAPACITY NOCREATE ITEMS")?,
        (CuckooVerb::Del, [item]) => {
            return existing::<Cuckoo>(context, key).map(|filter| filter.delete(Item::of(item)));
        }
        (CuckooVerb::Compact, []) => return existing::<Cuckoo>(context, key).map(|filter| filter.compact(true)),
        (CuckooVerb::Loadchunk, [b"1", header]) => {
            expect(context.entry(key).is_none())?;
            let (filter, tables) = Cuckoo::planned_by_header(header).ok_or(NotRun::UNKNOWN_FORM)?;
            return store_cuckoo(context, key, filter, tables);
        }
        (CuckooVerb::Loadchunk, [number, chunk]) => {
            return load_chunk(existing::<Cuckoo>(context, key)?.tables_mut(), integer(number)?, chunk);
        }
        _ => return Err(NotRun::UNKNOWN_FORM),
    };
    if find::<Cuckoo>(context, key)?.is_none() {
        require(!wanted.must_exist)?;
        let (usual, capacity) = (Shape::default(), or_default(context, wanted.capacity, 1024)?);
        let shape = Shape {
            bucket_size: or_default(context, wanted.bucket_size.map(u16::from), usual.bucket_size)?,
            max_iterations: or_default(context, wanted.max_iterations, usual.max_iterations)?,
            expansion: or_default(context, wanted.expansion, usual.expansion)?,
        };
        expect(capacity >= 2 * u64::from(shape.bucket_size) && shape.max_iterations > 0)?;
        store_cuckoo(context, key, Cuckoo::planned(capacity, shape).ok_or(NotRun::UNKNOWN_FORM)?, 1)?;
    }
    let skips_known = matches!(verb, CuckooVerb::Addnx | CuckooVerb::Insertnx);
    items.iter().try_for_each(|item| add_to_cuckoo(context, key, Item::of(item), skips_known))
}

fn store_cuckoo(context: &mut Context, key: &[u8], mut filter: Cuckoo, tables: u64) -> Outcome {
    if tables > MOST_TABLES as u64 + 1 {
        return Err(TOO_MANY_TABLES);
    }
    for _ in 0..tables {
        filter.add_table(claim(context, filter.size_of_next_table().ok_or(NotRun::UNKNOWN_FORM)?)?);
    }
    context.store(key, filter)
}

fn add_to_cuckoo(context: &mut Context, key: &[u8], item: Item, skips_known: bool) -> Outcome {
    loop {
        let filter = existing::<Cuckoo>(context, key)?;
        if filter.table_count() > MOST_TABLES {
            return Err(TOO_MANY_TABLES);
        }
        if skips_known && filter.contains(item) || filter.insert(item) {
            return Ok(());
        }
        let Some(size) = filter.size_of_next_table() else { return Ok(()) };
        let size = claim(context, size)?;
        existing::<Cuckoo>(context, key)?.add_table(size);
    }
}
