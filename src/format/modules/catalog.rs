//! The modules that rdbtool knows by name: their types, their commands, and the servers that have them.

use crate::format::server::{Server, Support};

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Module {
    pub title: &'static str,
    /// What `--drop module=` takes for all of it. The first is its name in `MODULE LIST`, unless another has that too.
    pub names: &'static [&'static str],
    /// A `loadmodule` path with one of these in its file name loads it.
    file_names: &'static [&'static str],
    /// The releases whose official packages come with it.
    pub shipped: Support,
    /// The releases that its makers offer it for.
    pub offered: Support,
    pub types: &'static [ModuleType],
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct ModuleType {
    pub name: &'static str,
    /// How the names of its commands begin. The first type that fits has a command.
    pub commands: &'static [&'static str],
}

const fn defines(name: &'static str, commands: &'static [&'static str]) -> ModuleType {
    ModuleType { name, commands }
}

const REDIS: Support = Support::redis(5, 0);
const REDIS_8: Support = Support::redis(8, 0);

pub(crate) const VALKEY_JSON: &Module = &Module {
    title: "valkey-json",
    names: &["json", "valkey-json"],
    file_names: &["libjson", "valkey-json", "valkeyjson", "valkey_json"],
    shipped: Support::NONE,
    offered: Support::valkey(8, 0),
    types: REDIS_JSON.types,
};

pub(crate) const REDIS_JSON: &Module = &Module {
    title: "RedisJSON",
    names: &["ReJSON", "RedisJSON"],
    file_names: &["rejson", "redisjson", "redis_json"],
    shipped: REDIS_8,
    offered: REDIS,
    types: &[defines("ReJSON-RL", &["JSON."])],
};

pub(crate) const REDIS_BLOOM: &Module = &Module {
    title: "RedisBloom",
    names: &["bf", "bloom", "RedisBloom"],
    file_names: &["redisbloom", "rebloom"],
    shipped: REDIS_8,
    offered: REDIS,
    types: &[
        defines("MBbloom--", &["BF."]),
        defines("MBbloomCF", &["CF."]),
        defines("CMSk-TYPE", &["CMS."]),
        defines("TopK-TYPE", &["TOPK."]),
        defines("TDIS-TYPE", &["TDIGEST."]),
    ],
};

pub(crate) const VALKEY_BLOOM: &Module = &Module {
    title: "valkey-bloom",
    names: &["valkey-bloom", "bloom", "bf"],
    file_names: &["valkey_bloom", "valkey-bloom", "valkeybloom"],
    shipped: Support::NONE,
    offered: Support::valkey(8, 0),
    types: &[defines("bloomfltr", &["BF."])],
};

pub(crate) const TIME_SERIES: &Module = &Module {
    title: "RedisTimeSeries",
    names: &["timeseries", "RedisTimeSeries"],
    file_names: &["timeseries"],
    shipped: REDIS_8,
    offered: REDIS,
    types: &[defines("TSDB-TYPE", &["TS."])],
};

pub(crate) const SEARCH: &Module = &Module {
    title: "RediSearch",
    names: &["search", "RediSearch", "ft"],
    file_names: &["redisearch"],
    shipped: REDIS_8,
    offered: REDIS,
    types: &[
        defines("trietype0", &["FT.SUG"]),
        defines("scdtype00", &["FT.DICT"]),
        defines("ft_index0", &["FT."]),
        defines("ft_invidx", &[]),
        defines("numericdx", &[]),
        defines("ft_tagidx", &[]),
    ],
};

const MODULES: &[&Module] = &[
    REDIS_JSON,
    VALKEY_JSON,
    REDIS_BLOOM,
    VALKEY_BLOOM,
    TIME_SERIES,
    SEARCH,
    &Module {
        title: "valkey-search",
        names: &["valkey-search", "search"],
        file_names: &["libsearch", "valkey-search", "valkeysearch", "valkey_search"],
        shipped: Support::NONE,
        offered: Support::valkey(8, 1),
        types: &[defines("Vk-Search", &["FT.CREATE", "FT.DROPINDEX"])],
    },
    &Module {
        title: "FalkorDB or RedisGraph",
        names: &["graph", "FalkorDB", "RedisGraph"],
        file_names: &["falkordb", "redisgraph"],
        shipped: Support::NONE,
        offered: Support::NONE,
        types: &[defines("graphdata", &["GRAPH."]), defines("graphmeta", &[])],
    },
    &Module {
        title: "RedisGears",
        names: &["redisgears_2", "RedisGears", "gears"],
        file_names: &["redisgears"],
        shipped: Support::NONE,
        offered: Support::NONE,
        types: &[defines("GearsType", &["TFUNCTION", "_RG_INTERNALS."])],
    },
    VECTOR_SETS,
];

/// Redis 8 has it built in.
pub(crate) const VECTOR_SETS: &Module = &Module {
    title: "vector sets",
    names: &["vectorset", "vector-sets"],
    file_names: &["vset", "vectorset"],
    shipped: REDIS_8,
    offered: REDIS_8,
    types: &[defines("vectorset", &["VADD", "VREM", "VSETATTR"])],
};

/// The types whose aux records begin with the number of things that they hold, each with its newest known version.
pub(super) const COUNTED_AUX: &[(&str, u64)] = &[("ft_index0", 27), ("scdtype00", 1), ("graphdata", 20)];

const BY_CHANCE: &str = "depends on choices that its module makes at random";
const BY_SAVING: &str = "feeds a t-digest, whose centroids depend on when the server last read or saved it";
const FOR_SEARCH: &str = "changes what a search module keeps, which only that module can build";

/// The commands that are never folded, each with what completes "it ...". Those of an index have no key.
const DECLINED: &[(&str, &str)] = &[
    ("TOPK.RESERVE TOPK.ADD TOPK.INCRBY TOPK.COUNT VADD VREM VSETATTR", BY_CHANCE),
    ("TDIGEST.CREATE TDIGEST.ADD TDIGEST.MERGE TDIGEST.RESET", BY_SAVING),
    ("FT.ADD FT.SAFEADD FT.DEL FT.SUGADD FT.SUGDEL", FOR_SEARCH),
    (CHANGE_AUX, FOR_SEARCH),
];

const CHANGE_AUX: &str = "FT.CREATE FT._CREATEIFNX FT.ALTER FT._ALTERIFNX FT.DROP FT._DROPIFX FT.DROPINDEX \
    FT._DROPINDEXIFX FT.ALIASADD FT._ALIASADDIFNX FT.ALIASUPDATE FT.ALIASDEL FT._ALIASDELIFX FT.SYNADD FT.SYNUPDATE \
    FT.DICTADD FT.DICTDEL";

fn is_listed(command: &[u8], list: &str) -> bool {
    list.split(' ').any(|listed| listed.as_bytes().eq_ignore_ascii_case(command))
}

pub(crate) fn why_declined(command: &[u8]) -> Option<&'static str> {
    DECLINED.iter().find(|(list, _)| is_listed(command, list)).map(|(_, reason)| *reason)
}

/// Whether all that the command changes is kept in aux records.
pub(crate) fn changes_only_aux(command: &[u8]) -> bool {
    is_listed(command, CHANGE_AUX)
}

fn starts_with(command: &[u8], prefix: &str) -> bool {
    command.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes()))
}

impl Module {
    pub fn is_for_redis(&self) -> bool {
        self.offered.includes(Server::NEWEST_REDIS)
    }

    pub fn has_type(&self, name: &str) -> bool {
        self.types.iter().any(|own| own.name == name)
    }

    pub fn type_of_command(&self, command: &[u8]) -> Option<&'static ModuleType> {
        self.types.iter().find(|own| own.commands.iter().any(|prefix| starts_with(command, prefix)))
    }
}

pub(crate) fn all() -> impl Iterator<Item = &'static Module> + Clone {
    MODULES.iter().copied()
}

/// The modules that read a type. Two can.
pub(crate) fn defining(type_name: &str) -> impl Iterator<Item = &'static Module> + Clone {
    all().filter(move |module| module.has_type(type_name))
}

/// The module that a `loadmodule` of this file seems to load.
pub(crate) fn in_file(file_name: &str) -> Option<&'static Module> {
    let file_name = file_name.to_lowercase();
    all().find(|module| module.file_names.iter().any(|part| file_name.contains(part)))
}

/// The modules that have a command. Two can.
pub(crate) fn with_command(command: &[u8]) -> impl Iterator<Item = &'static Module> + Clone {
    all().filter(move |module| module.type_of_command(command).is_some())
}

/// What stands for a command's module in reports and in `--drop module=`: its type, or else what precedes its dot.
/// `writer` decides between two modules that have the command.
pub(crate) fn name_for_command(command: &str, writer: Option<Server>) -> Option<String> {
    let modules = with_command(command.as_bytes());
    let offered = modules.clone().filter(|module| writer.is_some_and(|writer| module.offered.includes(writer)));
    match offered.chain(modules).find_map(|module| module.type_of_command(command.as_bytes())) {
        Some(module_type) => Some(module_type.name.to_owned()),
        None => command.split_once('.').map(|(prefix, _)| prefix.to_lowercase()).filter(|prefix| !prefix.is_empty()),
    }
}

/// Whether valkey-json lacks this command of RedisJSON.
pub(crate) fn is_only_in_redis_json(command: &[u8]) -> bool {
    is_listed(command, "JSON.MERGE JSON.NUMPOWBY")
}

/// Such as `RedisJSON or valkey-json`.
pub(crate) fn titles<'m>(modules: impl IntoIterator<Item = &'m Module>) -> Option<String> {
    let titles: Vec<_> = modules.into_iter().map(|module| module.title).collect();
    (!titles.is_empty()).then(|| titles.join(" or "))
}
