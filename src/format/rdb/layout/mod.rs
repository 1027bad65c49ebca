//! The tables of data types and of value layouts: for each type byte, the data type it holds and how it is laid out.

mod array;
mod codec;

use std::fmt;
use std::str::FromStr;

pub(crate) use codec::LayoutCodec;

use crate::format::server::{Family, Feature, FeatureSet};

/// Which [`Element`](super::Element)s a type has. An output that knows these needs to know no more of a type.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ElementKind {
    String,
    Items,
    Members,
    Scored,
    Fields,
    Entries,
    Slots,
    /// Only a module can read its value.
    None,
}

macro_rules! data_types {
    ($($(#[$doc:meta])* $type:ident: $name:literal, $elements:ident, $command:literal, $feature:expr;)*) => {
        /// The type of a key, as a client sees it.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[non_exhaustive]
        pub enum DataType { $($(#[$doc])* $type,)* }

        impl DataType {
            pub(crate) const ALL: [Self; [$($name,)*].len()] = [$(Self::$type,)*];

            /// The name in JSON records and on the command line.
            pub fn name(self) -> &'static str {
                match self { $(Self::$type => $name,)* }
            }

            #[inline(always)]
            pub(crate) fn elements(self) -> ElementKind {
                match self { $(Self::$type => ElementKind::$elements,)* }
            }

            /// The command that adds elements.
            pub(crate) fn command(self) -> &'static str {
                match self { $(Self::$type => $command,)* }
            }

            /// What a server must have to hold it, unless every server does.
            #[inline(always)]
            pub(crate) fn feature(self) -> Option<Feature> {
                match self { $(Self::$type => $feature,)* }
            }
        }
    };
}

// A new type goes last, since the order is public.
data_types! {
    /// Also bitmaps and HyperLogLogs.
    String: "string", String, "SET", None;
    /// A list.
    List: "list", Items, "RPUSH", None;
    /// A set.
    Set: "set", Members, "SADD", None;
    /// A sorted set. Also geospatial indexes.
    SortedSet: "zset", Scored, "ZADD", None;
    /// A hash.
    Hash: "hash", Fields, "HSET", None;
    /// A stream.
    Stream: "stream", Entries, "XADD", None;
    /// A sparse array.
    Array: "array", Slots, "ARMSET", Some(Feature::Arrays);
    /// A value that belongs to a module, including vector sets.
    Module: "module", None, "RESTORE", None;
}

impl fmt::Display for DataType {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for DataType {
    type Err = crate::Error;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        Self::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            let names = Self::ALL.map(Self::name).join(", ");
            crate::Error::Usage(format!("no type is called {name:?}; choose from {names}"))
        })
    }
}

/// What one item of a value looks like. This is all that stepping over a value needs to know.
#[derive(Clone, Copy)]
pub(crate) enum Item {
    /// `str`
    String,
    /// `str str`
    Pair,
    /// `str u8:length text`
    TextScored,
    /// `str f64`
    Scored,
    /// `len str`
    Tagged,
    /// `len str str`
    TtlThenPair,
    /// `str str i64`
    PairThenTtl,
    /// One element, in a form that this codec knows.
    Own(&'static dyn LayoutCodec),
    /// Module operations up to their end marker.
    ModuleOps,
}

macro_rules! layouts {
    ($($name:ident = $byte:literal $(in $family:ident)?: $type:ident, $encoding:literal, $item:ident $(($codec:expr))? $(, $feature:ident)?;)*) => {
        /// How a value is laid out in the file.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) enum Layout { $($name,)* }

        impl Layout {
            /// In the order of their discriminants.
            pub const ALL: &[Self] = &[$(Self::$name,)*];

            /// The layout of each type byte, in files with this family's magic word.
            pub const fn table(magic: Family) -> [Option<Layout>; 256] {
                let mut table = [None; 256];
                $(if true $(&& matches!(magic, Family::$family))? { table[$byte] = Some(Layout::$name); })*
                table
            }

            /// The first layout in the table that holds this type.
            pub fn first_of(data_type: DataType) -> Self {
                Self::ALL.iter().copied().find(|layout| layout.data_type() == data_type).expect("every type has a layout")
            }

            pub fn type_byte(self) -> u8 {
                match self { $(Self::$name => $byte,)* }
            }

            #[inline(always)]
            pub fn data_type(self) -> DataType {
                match self { $(Self::$name => DataType::$type,)* }
            }

            #[inline(always)]
            pub fn encoding(self) -> &'static str {
                match self { $(Self::$name => $encoding,)* }
            }

            #[inline(always)]
            pub fn item(self) -> Item {
                match self { $(Self::$name => Item::$item $((&$codec))?,)* }
            }

            /// What a server must support to read it.
            #[inline(always)]
            pub fn features(self) -> FeatureSet {
                match self { $(Self::$name => layouts!(@features $($feature)?),)* }
            }
        }
    };
    (@features) => { FeatureSet::EMPTY };
    (@features $feature:ident) => { FeatureSet::of(Feature::$feature) };
}

layouts! {
    String = 0: String, "raw", String;
    List = 1: List, "linkedlist", String;
    Set = 2: Set, "hashtable", String;
    ZsetText = 3: SortedSet, "skiplist", TextScored;
    Hash = 4: Hash, "hashtable", Pair;
    Zset = 5: SortedSet, "skiplist", Scored;
    Module = 7: Module, "module", ModuleOps;
    HashZipmap = 9: Hash, "zipmap", String;
    ListZiplist = 10: List, "ziplist", String;
    Intset = 11: Set, "intset", String;
    ZsetZiplist = 12: SortedSet, "ziplist", String;
    HashZiplist = 13: Hash, "ziplist", String;
    QuicklistOfZiplists = 14: List, "quicklist", String;
    Stream1 = 15: Stream, "stream", Pair;
    HashListpack = 16: Hash, "listpack", String, Listpacks;
    ZsetListpack = 17: SortedSet, "listpack", String, Listpacks;
    Quicklist = 18: List, "quicklist", Tagged, Listpacks;
    Stream2 = 19: Stream, "stream", Pair, Listpacks;
    SetListpack = 20: Set, "listpack", String, Rdb11Encodings;
    Stream3 = 21: Stream, "stream", Pair, Rdb11Encodings;
    ValkeyHashTtl = 22 in Valkey: Hash, "hashtable", PairThenTtl, ValkeyFieldTtls;
    EarlyHashTtl = 22 in Redis: Hash, "hashtable", TtlThenPair, RedisFieldTtls;
    EarlyHashListpackTtl = 23 in Redis: Hash, "listpack", String, RedisFieldTtls;
    HashTtl = 24 in Redis: Hash, "hashtable", TtlThenPair, RedisFieldTtls;
    HashListpackTtl = 25 in Redis: Hash, "listpack", String, RedisFieldTtls;
    Stream4 = 26 in Redis: Stream, "stream", Pair, StreamIdmp;
    Stream5 = 27 in Redis: Stream, "stream", Pair, StreamNacks;
    Array = 28 in Redis: Array, "array", Own(array::ArrayCodec), Arrays;
    OwnTemplateListpack = 29 in Redis: Hash, "template-listpack", String, HashTemplates;
    TemplateListpack = 30 in Redis: Hash, "template-listpack", String, HashTemplates;
    OwnTemplateArray = 31 in Redis: Hash, "template-array", String, HashTemplates;
    TemplateArray = 32 in Redis: Hash, "template-array", String, HashTemplates;
}

impl Layout {
    #[inline(always)]
    pub fn codec(self) -> Option<&'static dyn LayoutCodec> {
        if let Item::Own(codec) = self.item() { Some(codec) } else { None }
    }

    /// Whether its members or field names could repeat, as far as the encoding goes.
    #[inline(always)]
    pub fn may_repeat(self) -> bool {
        matches!(self.data_type().elements(), ElementKind::Members | ElementKind::Scored | ElementKind::Fields)
            && self != Self::Intset
            && !self.has_template()
    }

    /// Whether a server holds it in compact blocks, and not with an allocation for each element.
    pub fn is_packed(self) -> bool {
        use Layout::*;
        let is_table = matches!(self, Set | Hash | ValkeyHashTtl | EarlyHashTtl | HashTtl);
        !is_table
            && !matches!(self, List | ZsetText | Zset | OwnTemplateArray | TemplateArray)
            && self.codec().is_none()
    }

    /// Whether the whole value is one ziplist.
    pub fn is_ziplist(self) -> bool {
        matches!(self, Self::ListZiplist | Self::ZsetZiplist | Self::HashZiplist)
    }

    /// Whether the whole value is one listpack.
    pub fn is_listpack(self) -> bool {
        use Layout::*;
        matches!(self, SetListpack | ZsetListpack | HashListpack | EarlyHashListpackTtl | HashListpackTtl)
            || matches!(self, OwnTemplateListpack | TemplateListpack)
    }

    /// Whether it is a hash whose field names are in a template, apart from the values.
    #[inline(always)]
    pub fn has_template(self) -> bool {
        use Layout::*;
        matches!(self, OwnTemplateListpack | TemplateListpack | OwnTemplateArray | TemplateArray)
    }

    /// Whether it is a hash with room for a TTL on each field.
    pub fn has_field_ttls(self) -> bool {
        use Layout::*;
        matches!(self, ValkeyHashTtl | EarlyHashTtl | EarlyHashListpackTtl | HashTtl | HashListpackTtl)
    }

    /// Whether it is a stream that states its first id, its highest deleted id and how many entries were added and
    /// read.
    pub fn has_stream_history(self) -> bool {
        self == Self::Stream2 || self.has_active_times()
    }

    /// Whether it is a stream that states when each consumer was last active.
    pub fn has_active_times(self) -> bool {
        self == Self::Stream3 || self.has_idmp()
    }

    /// Whether it is a stream that states its idempotent producers.
    pub fn has_idmp(self) -> bool {
        self == Self::Stream4 || self.has_nacks()
    }

    /// Whether it is a stream whose groups list the entries that `XNACK` released.
    pub fn has_nacks(self) -> bool {
        self == Self::Stream5
    }
}
