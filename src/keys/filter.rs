//! Choosing keys by db, name, type, cluster slot, expiry and size.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::Error;
use crate::format::aof::Verb;
use crate::format::encoding::glob;
use crate::format::rdb::DataType;
use crate::format::slot::slot_of;

/// Which keys a job works on. A key must pass every condition that is set, and the default passes all.
///
/// ```
/// let mut filter = rdbtool::Filter::default();
/// filter.keys.push(b"session:*".to_vec());
/// filter.types.push(rdbtool::DataType::Hash);
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Filter {
    /// Only keys in one of these dbs.
    pub dbs: Vec<u64>,
    /// Only keys that match one of these patterns, in the syntax of the `KEYS` command.
    pub keys: Vec<Vec<u8>>,
    /// No keys that match one of these patterns.
    pub excluded_keys: Vec<Vec<u8>>,
    /// Only keys of one of these types.
    pub types: Vec<DataType>,
    /// Only keys in one of these ranges of cluster slots.
    pub slots: Vec<RangeInclusive<u16>>,
    /// No keys or hash fields that had expired at this time, in Unix milliseconds.
    pub drop_expired_at: Option<i64>,
    /// Only keys in whose name one of these finds a match.
    pub key_regexes: Vec<KeyRegex>,
    /// Only keys that have an expiry time, or only those that have none.
    pub has_ttl: Option<bool>,
    /// Only keys that take at least this many bytes of a server's memory, as [`stats`](crate::stats) estimates it.
    pub min_memory: Option<u64>,
    /// Only keys with at least this many elements. A string has one.
    pub min_elements: Option<u64>,
}

/// A regular expression for the names of keys, in the syntax of the `regex` crate. It is made with [`str::parse`].
#[derive(Clone, Debug)]
pub struct KeyRegex(regex::bytes::Regex);

impl FromStr for KeyRegex {
    type Err = Error;

    fn from_str(pattern: &str) -> Result<Self, Error> {
        let regex = regex::bytes::RegexBuilder::new(pattern).dot_matches_new_line(true).build();
        regex.map(Self).map_err(|error| Error::Usage(error.to_string()))
    }
}

impl Filter {
    /// Whether it asks for particular keys, rather than for everything but some.
    pub(crate) fn is_selective(&self) -> bool {
        self.picks_keys() || !self.dbs.is_empty() || !self.slots.is_empty()
    }

    /// Whether it asks for particular keys, and not just for a db or a shard.
    pub(crate) fn picks_keys(&self) -> bool {
        !(self.keys.is_empty() && self.key_regexes.is_empty() && self.types.is_empty()) || self.needs_state()
    }

    /// Whether it asks for keys by their names, or by their slots.
    pub(crate) fn picks_names(&self) -> bool {
        !(self.keys.is_empty() && self.key_regexes.is_empty() && self.slots.is_empty())
    }

    /// Whether some key that passes may be in one of `slots`.
    pub(crate) fn may_pass_in_slots(&self, slots: &RangeInclusive<u16>) -> bool {
        let overlaps = |own: &RangeInclusive<u16>| own.start() <= slots.end() && slots.start() <= own.end();
        let may_match =
            |pattern: &Vec<u8>| pattern.iter().any(|byte| b"*?[\\".contains(byte)) || slots.contains(&slot_of(pattern));
        (self.slots.is_empty() || self.slots.iter().any(overlaps))
            && (self.keys.is_empty() || self.keys.iter().any(may_match))
    }

    /// Whether it asks about what only a key can tell, and no command.
    pub(crate) fn needs_state(&self) -> bool {
        self.has_ttl.is_some() || self.measures()
    }

    pub(crate) fn measures(&self) -> bool {
        self.min_memory.is_some() || self.min_elements.is_some()
    }

    /// For a job to which no key has come.
    pub(crate) fn warning_if_in_vain(&self) -> Option<String> {
        (self.is_selective() || !self.excluded_keys.is_empty()).then(|| "The filter matches nothing.".to_owned())
    }

    pub(crate) fn passes_all(&self) -> bool {
        !self.is_selective() && self.excluded_keys.is_empty() && self.drop_expired_at.is_none()
    }

    /// All conditions but those on size.
    #[inline]
    pub(crate) fn passes(&self, db: u64, name: &[u8], data_type: DataType, expires_at: Option<i64>) -> bool {
        self.passes_db(db)
            && self.passes_type(Some(data_type))
            && !self.has_expired(expires_at)
            && self.has_ttl.is_none_or(|has_ttl| has_ttl == expires_at.is_some())
            && self.passes_name(name)
    }

    #[inline]
    pub(crate) fn has_expired(&self, expires_at: Option<i64>) -> bool {
        self.drop_expired_at.zip(expires_at).is_some_and(|(now, time)| time < now)
    }

    /// A command passes if one of its keys does. One without keys passes unless keys are asked for.
    pub(crate) fn passes_command(&self, db: u64, args: &[&[u8]]) -> bool {
        let spec = Verb::named(args[0]).map(Verb::spec);
        let mut keys: Vec<_> = spec.map_or_else(Vec::new, |spec| spec.keys.keys(args).collect());
        if spec.is_none() {
            keys.extend(args.get(1));
        }
        let passes_keys = match keys[..] {
            [] => !self.picks_names(),
            _ => keys.iter().any(|key| self.passes_name(key)),
        };
        passes_keys
            && self.passes_db(db)
            && self.passes_type(spec.map_or(Some(DataType::Module), |spec| spec.data_type))
    }

    pub(crate) fn passes_db(&self, db: u64) -> bool {
        self.dbs.is_empty() || self.dbs.contains(&db)
    }

    fn passes_type(&self, data_type: Option<DataType>) -> bool {
        self.types.is_empty() || data_type.is_some_and(|data_type| self.types.contains(&data_type))
    }

    #[inline]
    fn passes_name(&self, name: &[u8]) -> bool {
        let matches = |pattern: &Vec<u8>| glob::matches(pattern, name);
        (self.keys.is_empty() || self.keys.iter().any(matches))
            && !self.excluded_keys.iter().any(matches)
            && (self.key_regexes.is_empty() || self.key_regexes.iter().any(|regex| regex.0.is_match(name)))
            && (self.slots.is_empty() || {
                let slot = slot_of(name);
                self.slots.iter().any(|range| range.contains(&slot))
            })
    }
}
