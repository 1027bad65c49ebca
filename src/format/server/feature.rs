//! The table of what only some servers load.

use std::ops::BitOrAssign;

use super::{Family, RdbVersion, Release, Server};
use crate::Code;

/// The releases of each family that have something: from the first bound up to, not including, the second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Support {
    redis: (Release, Release),
    valkey: (Release, Release),
}

const ALWAYS: Release = (0, 0);
const NEVER: Release = (u8::MAX, u8::MAX);

impl Support {
    pub const ALL: Self = Self::since(ALWAYS, ALWAYS);
    pub const NONE: Self = Self::since(NEVER, NEVER);

    pub const fn since(redis: Release, valkey: Release) -> Self {
        Self { redis: (redis, NEVER), valkey: (valkey, NEVER) }
    }

    /// Added to Redis before Valkey was forked from it.
    pub const fn shared(major: u8, minor: u8) -> Self {
        Self::since((major, minor), ALWAYS)
    }

    pub const fn redis(major: u8, minor: u8) -> Self {
        Self::since((major, minor), NEVER)
    }

    pub const fn valkey(major: u8, minor: u8) -> Self {
        Self::since(NEVER, (major, minor))
    }

    /// In each family, the releases from the first one on that has it.
    pub fn from_first(has_it: impl Fn(Server) -> bool) -> Self {
        let first = |family| {
            let found = Server::all().find(|&server| server.family == family && has_it(server));
            found.map_or(NEVER, |server| server.release)
        };
        Self::since(first(Family::Redis), first(Family::Valkey))
    }

    const fn before(redis: Release, valkey: Release) -> Self {
        Self { redis: (ALWAYS, redis), valkey: (ALWAYS, valkey) }
    }

    const fn until(self, redis: Release, valkey: Release) -> Self {
        Self { redis: (self.redis.0, redis), valkey: (self.valkey.0, valkey) }
    }

    pub fn includes(self, server: Server) -> bool {
        let (from, until) = match server.family {
            Family::Redis => self.redis,
            Family::Valkey => self.valkey,
        };
        (from..until).contains(&server.release)
    }
}

/// How a feature gets into a file, which decides what it means when no target is named.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Provenance {
    /// Part of a format version. Not worth a note.
    Format,
    /// Healthy servers write it, but it deserves a note.
    Oddity,
    /// No healthy server writes it, though some load it.
    Damage,
}

macro_rules! features {
    ($($name:ident: $origin:ident, $support:expr, $code:expr, $what:literal;)*) => {
        /// Something in a file that not every server loads, or that loads but is worth knowing.
        /// Its order is that of the table, and only decides in which order features are reported.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub(crate) enum Feature { $($name,)* }

        impl Feature {
            const ALL: &[Feature] = &[$(Feature::$name,)*];

            pub fn provenance(self) -> Provenance {
                match self { $(Self::$name => Provenance::$origin,)* }
            }

            /// The servers that load it, with default settings and `sanitize-dump-payload yes`.
            pub fn support(self) -> Support {
                match self { $(Self::$name => $support,)* }
            }

            pub fn code(self) -> Code {
                match self { $(Self::$name => $code,)* }
            }

            pub fn description(self) -> &'static str {
                match self { $(Self::$name => $what,)* }
            }
        }
    };
}

features! {
    // The types that `rdbLoadObject` knows, in the first release that has each.
    Listpacks: Format, Support::shared(7, 0), Code::NewerEncoding, "values in the encodings of RDB 10";
    Rdb11Encodings: Format, Support::shared(7, 2), Code::NewerEncoding, "sets or streams in the encodings of RDB 11";

    // As `rdbFunctionLoad` in Redis 7.0, 7.4 and Valkey 9.1.
    Functions: Format, Support::shared(7, 0), Code::Functions, "function libraries";
    ValkeyFunctions: Oddity, Support::valkey(7, 2), Code::Functions, "a function library that uses Valkey's Lua API";
    RedisFunctions: Oddity, Support::shared(7, 0).until(NEVER, (8, 1)), Code::Functions,
        "a function library that newer releases of Valkey cannot compile";
    EarlyFunctions: Oddity, Support::redis(7, 0).until((7, 2), NEVER), Code::Functions,
        "a function library from a release candidate of Redis 7.0";
    LoggingFunctions: Oddity, Support::before(NEVER, (9, 1)), Code::Functions,
        "a function library that calls `redis.log` while it loads";

    // The types of `rdbLoadObject` and the opcodes of `rdbLoadRioWithLoadingCtx`, in the first release that has each.
    RedisFieldTtls: Format, Support::redis(7, 4), Code::FieldTtls, "hashes with field TTLs in Redis's encoding";
    ValkeyFieldTtls: Format, Support::valkey(9, 0), Code::FieldTtls, "hashes with field TTLs in Valkey's encoding";
    SlotInfo: Format, Support::since((7, 4), (9, 0)), Code::SlotInfo, "cluster slot size records";
    StreamIdmp: Format, Support::redis(8, 6), Code::NewerEncoding, "streams in the encoding of RDB 13";
    KeyMeta: Format, Support::redis(8, 6), Code::KeyMeta, "key metadata from a module";
    StreamNacks: Format, Support::redis(8, 8), Code::NewerEncoding, "streams in the encoding of RDB 14";
    Arrays: Format, Support::redis(8, 8), Code::Arrays, "arrays";
    HashTemplates: Format, Support::redis(8, 10), Code::NewerEncoding, "hashes that share a template";
    VectorSets: Format, Support::redis(8, 0), Code::VectorSets, "vector sets";

    // By the release of each module that a server comes with. Redis 8.0 reads the newer vector sets only from 8.0.6 on.
    EarlyJson: Format, Support::redis(5, 0), Code::NewerEncoding, "JSON documents in the encoding of an early RedisJSON";
    BinaryJson: Format, Support::redis(8, 8), Code::NewerEncoding, "JSON documents in the encoding of RedisJSON 8.8";
    NewerSeries: Format, Support::redis(8, 6), Code::NewerEncoding, "time series in the encoding of RedisTimeSeries 8.6";
    NewerVectorSets: Format, Support::redis(8, 2), Code::NewerEncoding, "vector sets in the encoding of Redis 8.2";

    // As `loadSingleAppendOnlyFile` and `aofLoadManifestFromDisk` in Redis 7.0.
    Annotations: Format, Support::shared(7, 0), Code::Annotations, "AOF annotations";
    Manifest: Format, Support::shared(7, 0), Code::MultiPartAof, "a multi-part AOF";

    // As `lpValidateNext` in Redis 8.10 and Valkey 9.1, and in the releases before them.
    PaddedBackLength: Oddity, Support::before((8, 10), (9, 1)), Code::BackLengthDialect,
        "a listpack entry with the older, padded back-length";
    TightBackLength: Oddity, Support::since((8, 10), (9, 1)), Code::BackLengthDialect,
        "a listpack entry with the newer, unpadded back-length";

    // As `rdbLoadObject` in Redis 6.2 and 8.10.
    EntriesReadTooHigh: Oddity, Support::before((8, 10), NEVER), Code::StreamEntriesRead,
        "a consumer group that has read more entries than its stream ever had";
    StreamEmptyNode: Oddity, Support::before((8, 10), NEVER), Code::StreamEmptyNode, "a stream node with no live entries";
    EmptyKeys: Oddity, Support::ALL, Code::EmptyKey, "an empty collection, which servers since Redis 6.2 skip";
    EmptyIntsetOrZipmap: Oddity, Support::before((6, 2), ALWAYS), Code::EmptyKey, "an empty intset or zipmap";

    // As `clusterRDBLoadSlotImport` in Valkey 9.1, and `rdbLoadRioWithLoadingCtx` in Redis 8.10.
    SlotImport: Oddity, Support::NONE, Code::SlotImport,
        "a slot import in progress, which only Valkey 9 with `cluster-enabled yes` loads";
    EnterpriseOpcodes: Oddity, Support::NONE, Code::RedisEnterprise, "records that only Redis Enterprise loads";
    DragonflyMarkers: Oddity, Support::NONE, Code::Dragonfly, "markers that hold no data, which only Dragonfly loads";
    MemberTtls: Oddity, Support::ALL, Code::KeydbMemberTtls, "KeyDB's member TTLs, which other servers ignore";

    // As `loadSingleAppendOnlyFile` in Redis 7.0.
    NestedMulti: Oddity, Support::ALL, Code::NestedMulti,
        "a MULTI inside a transaction, which a server ignores: the next EXEC commits all that came before it";
    StrayExec: Oddity, Support::ALL, Code::StrayExec, "an EXEC or DISCARD without a MULTI, which a server ignores";
    VaddCas: Oddity, Support::NONE, Code::VaddCas, "a VADD with the option CAS";

    // As `rdbLoadObject` and `streamValidateListpackIntegrity` in Redis 7.0, 8.10 and Valkey 9.1.
    StreamDisorder: Oddity, Support::ALL, Code::StreamOrder,
        "stream entries that are out of order or past the stream's last id";
    StreamLengthWrong: Damage, Support::before((8, 10), (9, 1)), Code::BadStream,
        "a stream whose stated length is not the number of its entries";
    StreamLengthWithoutNodes: Damage, Support::before((7, 0), ALWAYS), Code::BadStream,
        "a stream that states a length but has no entries";
    StreamCountsWrong: Damage, Support::before((8, 10), (9, 1)), Code::BadStream,
        "a stream node whose counts of live and deleted entries are wrong";
    EntriesAddedTooLow: Damage, Support::before((8, 10), NEVER), Code::BadStream,
        "a stream that holds more entries than were ever added to it";

    // As `rdbLoadRioWithLoadingCtx` in Valkey 8.0, and `rdbLoadRio` in Redis 6.2.
    BadSlotInfo: Damage, Support::before(NEVER, (8, 0)), Code::BadRecord, "a malformed `slot-info` field";
    BadScript: Damage, Support::shared(7, 0), Code::BadFunction, "a cached Lua script that does not compile";
}

impl Feature {
    /// Whether it is a flaw of a key that encoding the key again corrects, or an empty collection.
    pub fn is_bookkeeping(self) -> bool {
        FeatureSet::BOOKKEEPING.contains(self)
    }

    /// Whether it is an aux field that holds no data, so that leaving it out is all the repair that it needs.
    pub fn is_bad_aux_field(self) -> bool {
        matches!(self, Self::BadSlotInfo | Self::BadScript)
    }

    pub fn is_back_length(self) -> bool {
        matches!(self, Self::PaddedBackLength | Self::TightBackLength)
    }

    /// What becomes of bookkeeping, or of a bad aux field, when it is put right.
    pub fn remedy(self) -> &'static str {
        let is_empty = matches!(self, Self::EmptyKeys | Self::EmptyIntsetOrZipmap | Self::StreamEmptyNode);
        if is_empty || self.is_bad_aux_field() { "left out" } else { "corrected" }
    }

    /// The servers that load it without `sanitize-dump-payload yes`.
    pub fn unsanitized_support(self) -> Support {
        if self == Self::StreamCountsWrong { Support::before(NEVER, (9, 1)) } else { self.support() }
    }

    /// Whether it shows that a file is not as `writer` wrote it.
    pub fn is_damage_for(self, writer: Option<Server>) -> bool {
        writer.map_or(self.provenance() == Provenance::Damage, |writer| {
            !writer.has(self) && !self.may_come_from_any_writer()
        })
    }

    /// Whether a file's own server refuses it. That is `writer`, or else any of those that read `version`.
    pub fn stops_own_server(self, writer: Option<Server>, version: RdbVersion) -> bool {
        let is_candidate = |server: &Server| writer.map_or(server.reads(version), |writer| writer == *server);
        Server::all().filter(is_candidate).all(|server| self.is_damage_for(Some(server)))
    }

    /// A server copies listpacks through unread, and may be a fork, or run in cluster mode or with a module.
    fn may_come_from_any_writer(self) -> bool {
        self.support() == Support::NONE || self.is_back_length() || self.module_type().is_some()
    }

    /// The type of the modules' values that have it, if only those do.
    pub fn module_type(self) -> Option<&'static str> {
        match self {
            Self::EarlyJson | Self::BinaryJson => Some("ReJSON-RL"),
            Self::NewerSeries => Some("TSDB-TYPE"),
            Self::VectorSets | Self::NewerVectorSets => Some("vectorset"),
            _ => None,
        }
    }
}

/// A set of [`Feature`]s.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FeatureSet(u64);

impl FeatureSet {
    pub const EMPTY: Self = Self(0);

    /// The bookkeeping that lies in a value's items, so that those must be built again.
    pub const FLAWED_ITEMS: Self = Self::of(Feature::EmptyKeys)
        .with(Feature::EmptyIntsetOrZipmap)
        .with(Feature::StreamEmptyNode)
        .with(Feature::StreamLengthWrong)
        .with(Feature::StreamLengthWithoutNodes)
        .with(Feature::StreamCountsWrong);
    const BOOKKEEPING: Self = Self::FLAWED_ITEMS.with(Feature::EntriesAddedTooLow).with(Feature::EntriesReadTooHigh);

    pub const fn of(feature: Feature) -> Self {
        Self(1 << feature as u8)
    }

    pub const fn with(self, feature: Feature) -> Self {
        Self(self.0 | Self::of(feature).0)
    }

    /// All the features that are `wanted`.
    pub fn matching(wanted: impl Fn(Feature) -> bool) -> Self {
        Feature::ALL.iter().copied().filter(|&feature| wanted(feature)).fold(Self::EMPTY, Self::with)
    }

    #[inline(always)]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline(always)]
    pub fn insert_if(&mut self, feature: Feature, condition: bool) {
        self.0 |= u64::from(condition) << feature as u8;
    }

    pub fn contains(self, feature: Feature) -> bool {
        self.0 & Self::of(feature).0 != 0
    }

    #[inline(always)]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    pub fn iter(self) -> impl Iterator<Item = Feature> {
        Feature::ALL.iter().copied().filter(move |feature| self.contains(*feature))
    }
}

impl BitOrAssign for FeatureSet {
    #[inline(always)]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
