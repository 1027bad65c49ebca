//! The arguments that commands share.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::{Args, ColorChoice};
use rdbtool::{DataType, Filter, Until};

#[derive(Args, Default)]
#[command(next_help_heading = "Options for every command")]
pub struct Global {
    /// Use N threads [default: one for each core]
    #[arg(short, long, global = true, value_name = "N")]
    pub jobs: Option<NonZeroUsize>,
    /// Print only data and problems: no progress, and no report of success
    #[arg(short, long, global = true)]
    pub quiet: bool,
    /// When to use colour
    #[arg(long, global = true, value_name = "WHEN", default_value = "auto")]
    pub color: ColorChoice,
    /// Go by this redis.conf or valkey.conf. PATH may then be left out
    #[arg(long, global = true, value_name = "FILE")]
    pub config: Option<PathBuf>,
}

#[derive(Args)]
#[command(next_help_heading = "Filters")]
pub struct Filters {
    /// Only this db (repeatable)
    #[arg(long, value_name = "N")]
    db: Vec<u64>,
    /// Only keys that match this pattern, as in the KEYS command (repeatable)
    #[arg(long, value_name = "GLOB")]
    key: Vec<OsString>,
    /// No keys that match this pattern (repeatable)
    #[arg(long, value_name = "GLOB")]
    exclude_key: Vec<OsString>,
    /// Only this type: string, list, set, zset, hash, stream, array or module (repeatable)
    #[arg(long = "type", value_name = "TYPE")]
    types: Vec<DataType>,
    /// Only keys in these cluster slots, such as 0-5460,7000
    #[arg(long, value_name = "RANGES", value_delimiter = ',', value_parser = slot_range)]
    slots: Vec<RangeInclusive<u16>>,
    /// No keys or hash fields that have expired by now
    #[arg(long)]
    drop_expired: bool,
}

impl Filters {
    pub fn are_absent(&self) -> bool {
        let Self { db, key, exclude_key, types, slots, drop_expired } = self;
        db.len() + key.len() + exclude_key.len() + types.len() + slots.len() == 0 && !drop_expired
    }

    pub fn to_filter(&self) -> Filter {
        let bytes =
            |patterns: &[OsString]| patterns.iter().map(|pattern| pattern.as_encoded_bytes().to_vec()).collect();
        let now = || jiff::Timestamp::now().as_millisecond();
        let mut filter = Filter::default();
        filter.dbs.clone_from(&self.db);
        filter.keys = bytes(&self.key);
        filter.excluded_keys = bytes(&self.exclude_key);
        filter.types.clone_from(&self.types);
        filter.slots.clone_from(&self.slots);
        filter.drop_expired_at = self.drop_expired.then(now);
        filter
    }
}

fn slot_range(text: &str) -> Result<RangeInclusive<u16>, &'static str> {
    let slot = |text: &str| text.trim().parse().ok().filter(|&slot: &u16| slot < 16384);
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = slot(first).zip(slot(last)).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or("expected a slot from 0 to 16383, or a range such as 0-5460")
}

/// What `--help` says of `--drop`, after its first line.
pub const DROP_VALUES: &str = "\
- field-ttls:  The TTLs of hash fields. The fields stay
- functions:   Function libraries
- arrays:      Keys that are arrays
- module=NAME: The data and commands of one module, or of one of its types
- module-aux:  What modules keep beside their keys, such as search indexes
- modules:     All modules' data and commands, vector sets among them
- extra-dbs:   Keys in dbs that the server does not have
- tail:        The commands from the first on that cannot be evaluated offline";

#[derive(Args)]
#[group(multiple = false)]
pub struct UntilArgs {
    /// Stop an AOF after this time: Unix seconds, or a date such as '2026-03-01 14:05', local unless it has an offset
    #[arg(long, value_name = "TIME", value_parser = unix_seconds)]
    until: Option<i64>,
    /// Stop an AOF before the command at this offset, which dump shows
    #[arg(long, value_name = "[FILE:]OFFSET", value_parser = position)]
    until_offset: Option<Until>,
}

impl UntilArgs {
    pub fn to_until(&self) -> Option<Until> {
        self.until.map(Until::Time).or_else(|| self.until_offset.clone())
    }
}

pub fn unix_seconds(text: &str) -> Result<i64, &'static str> {
    /// As seconds this would be past the year 5000, so it is meant as milliseconds.
    const MILLISECONDS_FROM: i64 = 100_000_000_000;
    let number = text.parse::<i64>().ok().map(|time| if time < MILLISECONDS_FROM { time } else { time / 1000 });
    let local = || jiff::tz::TimeZone::system().to_zoned_datetime(text.parse().ok()?).ok();
    let date = || text.parse().ok().or_else(|| Some(local()?.timestamp())).map(jiff::Timestamp::as_second);
    number.or_else(date).ok_or("expected Unix seconds, or a date such as '2026-03-01 14:05' or 2026-03-01T14:05:00Z")
}

fn position(text: &str) -> Result<Until, &'static str> {
    let offset = |digits: &str| digits.replace(',', "").parse().map_err(|_| "expected OFFSET or FILE:OFFSET");
    match text.rsplit_once(':') {
        Some((file, digits)) => Ok(Until::OffsetIn(file.into(), offset(digits)?)),
        None => offset(text).map(Until::Offset),
    }
}
