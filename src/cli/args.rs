//! The arguments that commands share.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::{Args, ColorChoice};
use rdbtool::{Config, DataType, Filter, KeyRegex, Until};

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
    /// Use the settings in this redis.conf or valkey.conf. Without a PATH, read what that server would load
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
    /// Only keys in whose name this regular expression finds a match (repeatable)
    #[arg(long, value_name = "RE")]
    key_regex: Vec<KeyRegex>,
    /// Leave out keys that match this pattern (repeatable)
    #[arg(long, value_name = "GLOB")]
    exclude_key: Vec<OsString>,
    /// Only this type: string, list, set, zset, hash, stream, array or module (repeatable)
    #[arg(long = "type", value_name = "TYPE")]
    types: Vec<DataType>,
    /// Only keys in these cluster slots, such as 0-5460,7000
    #[arg(long, value_name = "RANGES", value_delimiter = ',', value_parser = slot_range)]
    slots: Vec<RangeInclusive<u16>>,
    /// Leave out keys and hash fields that have expired by now
    #[arg(long)]
    drop_expired: bool,
    /// Only keys that have an expiry time
    #[arg(long, conflicts_with = "without_ttl")]
    with_ttl: bool,
    /// Only keys that never expire
    #[arg(long)]
    without_ttl: bool,
    /// Only keys that take at least this much memory, such as 1mb, as stats estimates it
    #[arg(long, value_name = "SIZE", value_parser = size)]
    min_memory: Option<u64>,
    /// Only keys with at least this many elements
    #[arg(long, value_name = "N")]
    min_elements: Option<u64>,
}

impl Filters {
    pub fn are_absent(&self) -> bool {
        let Self { db, key, key_regex, exclude_key, types, slots, .. } = self;
        db.len() + key.len() + key_regex.len() + exclude_key.len() + types.len() + slots.len() == 0
            && !(self.drop_expired || self.with_ttl || self.without_ttl)
            && self.min_memory.or(self.min_elements).is_none()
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
        filter.key_regexes.clone_from(&self.key_regex);
        filter.has_ttl = (self.with_ttl || self.without_ttl).then_some(self.with_ttl);
        (filter.min_memory, filter.min_elements) = (self.min_memory, self.min_elements);
        filter
    }
}

pub fn size(word: &str) -> Result<u64, &'static str> {
    Config::parse_size(word).ok_or("it must be a whole number, perhaps with a unit such as kb or mb")
}

pub fn memory_limit(word: &str) -> Result<u64, &'static str> {
    let size = Config::parse_size(word).filter(|&bytes| bytes > 0);
    size.ok_or("it must be a whole number above 0, perhaps with a unit such as mb or gb")
}

fn slot_range(text: &str) -> Result<RangeInclusive<u16>, &'static str> {
    let slot = |text: &str| text.trim().parse().ok().filter(|&slot: &u16| slot < 16384);
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    let range = slot(first).zip(slot(last)).map(|(first, last)| first..=last);
    range.filter(|range| !range.is_empty()).ok_or("expected a slot from 0 to 16383, or a range such as 0-5460")
}

pub const REPLACE: &str = "With --format resp, put a DEL before each key, and leave out what has expired";

pub const FOR_EMPTY_SERVER: &str = "These commands are meant for an empty server. For one with data, add --replace, or \
    use `rdbtool restore`, which checks first.";

pub const DROP: &str =
    "Leave out this kind of data, so that the rest fits the target (repeatable; --help lists the kinds)";

/// What `--help` says of `--drop`, after its first line.
pub const DROP_VALUES: &str = "\
- field-ttls:  The TTLs of hash fields. The fields stay
- functions:   Function libraries
- arrays:      Keys that are arrays
- module=NAME: The data and commands of one module, or of one of its types
- module-aux:  What modules keep beside their keys, such as search indexes
- modules:     All modules' data and commands, vector sets among them
- extra-dbs:   Keys in dbs that the server does not have
- tail:        All commands from the first one that rdbtool cannot replay, such as a script";

#[derive(Args)]
#[group(multiple = false)]
pub struct UntilArgs {
    /// Ignore all that an AOF logged after this time: Unix seconds, or a date such as '2026-03-01 14:05', which is local unless it ends in Z or an offset. The AOF must have been written with aof-timestamp-enabled
    #[arg(long, value_name = "TIME", value_parser = unix_seconds)]
    until: Option<i64>,
    /// Ignore an AOF's commands from the one at this byte offset on. `rdbtool dump` shows each command's file and offset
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
