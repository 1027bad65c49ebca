//! The servers: which releases exist, and what each reads and writes.
//!
//! A [`Server`] is a release. A [`Feature`] is something in a file that only some releases load, and its
//! [`Support`] says which.

mod feature;

use std::fmt;
use std::str::FromStr;

pub(crate) use feature::{Feature, FeatureSet, Provenance, Support};

/// The two lines of servers. They share RDB versions up to 11 and differ after that.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Family {
    Redis,
    Valkey,
}

/// A server release, such as `redis-7.0` or `valkey-9.1`.
///
/// ```
/// let server: rdbtool::Server = "valkey-9.1".parse()?;
/// assert_eq!(server.to_string(), "valkey-9.1");
/// # Ok::<(), rdbtool::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Server {
    pub(crate) family: Family,
    pub(crate) release: Release,
}

/// Major and minor version.
pub(crate) type Release = (u8, u8);

/// The version in the header of an RDB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct RdbVersion {
    /// Whose magic word the header has. Valkey wrote `REDIS` before 9.0.
    pub magic: Family,
    pub number: u16,
}

/// Every release that can be a target, oldest first within its family, with the RDB version that it writes.
const RELEASES: [(Server, RdbVersion); 17] = [
    (Server::redis(5, 0), RdbVersion::redis(9)),
    (Server::redis(6, 0), RdbVersion::redis(9)),
    (Server::redis(6, 2), RdbVersion::redis(9)),
    (Server::redis(7, 0), RdbVersion::redis(10)),
    (Server::redis(7, 2), RdbVersion::redis(11)),
    (Server::redis(7, 4), RdbVersion::redis(12)),
    (Server::redis(8, 0), RdbVersion::redis(12)),
    (Server::redis(8, 2), RdbVersion::redis(12)),
    (Server::redis(8, 4), RdbVersion::redis(12)),
    (Server::redis(8, 6), RdbVersion::redis(13)),
    (Server::redis(8, 8), RdbVersion::redis(14)),
    (Server::redis(8, 10), RdbVersion::NEWEST_REDIS),
    (Server::valkey(7, 2), RdbVersion::redis(11)),
    (Server::valkey(8, 0), RdbVersion::redis(11)),
    (Server::valkey(8, 1), RdbVersion::redis(11)),
    (Server::valkey(9, 0), RdbVersion::VALKEY),
    (Server::valkey(9, 1), RdbVersion::VALKEY),
];

impl Server {
    /// It can hold whatever any other server can, but for the latest of Valkey's field TTLs.
    pub(crate) const NEWEST_REDIS: Self = Self::redis(8, 10);
    pub(crate) const NEWEST_VALKEY: Self = Self::valkey(9, 1);

    pub(crate) const fn redis(major: u8, minor: u8) -> Self {
        Self { family: Family::Redis, release: (major, minor) }
    }

    pub(crate) const fn valkey(major: u8, minor: u8) -> Self {
        Self { family: Family::Valkey, release: (major, minor) }
    }

    /// Every release that rdbtool knows: Redis, then Valkey, oldest first.
    pub fn all() -> impl Iterator<Item = Server> + Clone {
        RELEASES.iter().map(|(server, _)| *server)
    }

    /// The known release that a version such as `7.0.15` belongs to.
    pub(crate) fn of_version(family: Family, version: &str) -> Option<Self> {
        let mut numbers = version.split('.').map(|number| number.parse().ok());
        let release = (numbers.next()??, numbers.next()??);
        Self::all().find(|server| *server == Self { family, release })
    }

    /// The known release that an aux field names, if it is one that names a file's writer.
    pub(crate) fn stated_in(field: &[u8], value: &[u8]) -> Option<Self> {
        let family = Family::ALL.into_iter().find(|family| family.version_field().as_bytes() == field)?;
        Self::of_version(family, str::from_utf8(value).ok()?)
    }

    pub(crate) fn rdb_version(self) -> RdbVersion {
        let row = RELEASES.iter().find(|(server, _)| *server == self);
        row.expect("a Server is only ever made from the table").1
    }

    /// Whether the server accepts this header, with its default settings. As `rdbLoadRioWithLoadingCtx` in Valkey 9.1.
    pub(crate) fn reads(self, version: RdbVersion) -> bool {
        let own = self.rdb_version();
        match (own.magic, version.magic) {
            (Family::Redis, Family::Valkey) => false,
            (Family::Valkey, Family::Redis) => version.number <= RdbVersion::LAST_SHARED.number,
            _ => version.number <= own.number,
        }
    }

    /// Whether the server tries to load this header under `rdb-version-check relaxed`.
    pub(crate) fn tries(self, version: RdbVersion) -> bool {
        self.family == Family::Valkey && self.release >= if version.magic == Family::Valkey { (8, 1) } else { (9, 0) }
    }

    /// Whether it counts a command's arguments while it loads an AOF. Others run the command on what it has.
    /// As `loadSingleAppendOnlyFile` in Valkey 8.1.
    pub(crate) fn checks_arity(self) -> bool {
        Support::valkey(8, 1).includes(self)
    }

    /// Whether it looks for repeats in every collection that is not packed. As `rdbLoadObject` in Redis 6.2.
    pub(crate) fn checks_repeats(self) -> bool {
        Support::shared(6, 2).includes(self)
    }

    /// Whether it has `aof-load-corrupt-tail-max-size`. As `loadSingleAppendOnlyFile` in Redis 8.6.
    pub(crate) fn cuts_corrupt_tails(self) -> bool {
        Support::redis(8, 4).includes(self)
    }

    /// Whether it has `cluster-databases`.
    pub(crate) fn has_cluster_databases(self) -> bool {
        Support::valkey(9, 0).includes(self)
    }

    /// Whether it lets an RDB select other dbs in cluster mode, as long as they have no keys.
    pub(crate) fn keeps_empty_dbs_in_cluster(self) -> bool {
        !Support::shared(7, 2).includes(self)
    }

    pub(crate) fn has(self, feature: Feature) -> bool {
        feature.support().includes(self)
    }

    pub(crate) fn has_all(self, features: FeatureSet) -> bool {
        features.iter().all(|feature| self.has(feature))
    }

    /// The name as prose spells it, such as `Redis 7.0`.
    pub(crate) fn title(self) -> String {
        format!("{} {}.{}", self.family.title(), self.release.0, self.release.1)
    }
}

impl Family {
    /// Valkey is first, since a file that names both was written by that.
    pub const ALL: [Self; 2] = [Self::Valkey, Self::Redis];

    /// The aux field in which it states its version.
    pub const fn version_field(self) -> &'static str {
        match self {
            Family::Redis => "redis-ver",
            Family::Valkey => "valkey-ver",
        }
    }

    pub fn title(self) -> &'static str {
        match self {
            Family::Redis => "Redis",
            Family::Valkey => "Valkey",
        }
    }
}

impl RdbVersion {
    pub const NEWEST_REDIS: Self = Self::redis(15);
    pub const VALKEY: Self = Self { magic: Family::Valkey, number: 80 };
    const LAST_SHARED: Self = Self::redis(11);

    pub const fn redis(number: u16) -> Self {
        Self { magic: Family::Redis, number }
    }

    /// A `DUMP` payload has no magic word, so its number decides.
    pub fn of_payload(number: u16) -> Self {
        if number == Self::VALKEY.number { Self::VALKEY } else { Self::redis(number) }
    }

    pub fn readers(self) -> Support {
        Support::from_first(|server| server.reads(self))
    }

    pub fn is_too_new(self) -> bool {
        !Server::all().any(|server| server.reads(self))
    }

    pub fn has_checksum(self) -> bool {
        self.number >= 5
    }
}

/// The nine bytes of the header.
impl fmt::Display for RdbVersion {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.magic {
            Family::Redis => write!(formatter, "REDIS{:04}", self.number),
            Family::Valkey => write!(formatter, "VALKEY{:03}", self.number),
        }
    }
}

impl fmt::Display for Server {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}-{}.{}", self.family.title().to_lowercase(), self.release.0, self.release.1)
    }
}

impl FromStr for Server {
    type Err = crate::Error;

    /// Takes `family-major.minor` in any letter case. A patch number is ignored.
    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let known = name.split_once('-').and_then(|(word, version)| {
            let family = Family::ALL.into_iter().find(|f| f.title().eq_ignore_ascii_case(word))?;
            Self::of_version(family, version)
        });
        known.ok_or_else(|| {
            let names: Vec<_> = Self::all().map(|server| server.to_string()).collect();
            crate::Error::Usage(format!("no server is called {name:?}; choose from {}", names.join(", ")))
        })
    }
}

impl serde::Serialize for Server {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// Names a set of servers as ranges, such as `Redis 5.0 to 7.2 and Valkey 9.1`.
pub(crate) fn describe_servers(is_included: impl Fn(Server) -> bool) -> String {
    let all: Vec<_> = Server::all().collect();
    let ranges: Vec<_> = all
        .chunk_by(|a, b| a.family == b.family && is_included(*a) == is_included(*b))
        .filter(|run| is_included(run[0]))
        .map(|run| match run {
            [first, .., last] => format!("{} to {}.{}", first.title(), last.release.0, last.release.1),
            _ => run[0].title(),
        })
        .collect();
    if ranges.is_empty() { "no known server".to_owned() } else { ranges.join(" and ") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn minor_versions_are_numbers() {
        let parse = |name: &str| name.parse::<Server>().ok();
        assert_eq!(parse("Redis-8.10.2"), Some(Server::redis(8, 10)));
        assert_eq!(parse("redis-8.1"), None);
        assert_eq!(parse("valkey"), None);
    }

    #[test]
    fn the_families_part_after_version_11() {
        let readers = |version| describe_servers(|server| server.reads(version));
        assert_eq!(readers(RdbVersion::redis(11)), "Redis 7.2 to 8.10 and Valkey 7.2 to 9.1");
        assert_eq!(readers(RdbVersion::redis(12)), "Redis 7.4 to 8.10");
        assert_eq!(readers(RdbVersion::VALKEY), "Valkey 9.0 to 9.1");
        assert_eq!(readers(RdbVersion::redis(16)), "no known server");
    }
}
