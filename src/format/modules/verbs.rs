//! The modules' commands that a replay folds into their keys.

use super::{bloom, count_min, cuckoo, json, time_series};

macro_rules! verbs {
    ($($family:ident($kind:ident) = $prefix:literal, $type_name:expr, [$($verb:ident)*];)*) => {
        $(
            #[derive(Clone, Copy, Debug, PartialEq, Eq)]
            pub(crate) enum $kind { $($verb,)* }
        )*

        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum ModuleVerb { $($family($kind),)* }

        impl ModuleVerb {
            pub fn named(name: &[u8]) -> Option<Self> {
                let (prefix, rest) = name.split_at(name.iter().position(|&byte| byte == b'.')? + 1);
                $(if prefix.eq_ignore_ascii_case($prefix) {
                    $(if rest.eq_ignore_ascii_case(stringify!($verb).as_bytes()) {
                        return Some(Self::$family($kind::$verb));
                    })*
                })*
                None
            }

            /// That of the keys that it works on.
            pub fn type_name(self) -> &'static str {
                match self { $(Self::$family(_) => $type_name,)* }
            }
        }
    };
}

verbs! {
    Json(JsonVerb) = b"JSON.", json::TYPE_NAME, [
        Set Mset Merge Del Forget Numincrby Nummultby Numpowby Toggle Strappend Arrappend Arrinsert Arrpop Arrtrim Clear
    ];
    Bloom(BloomVerb) = b"BF.", bloom::TYPE_NAME, [Reserve Add Madd Insert Loadchunk];
    Cuckoo(CuckooVerb) = b"CF.", cuckoo::TYPE_NAME, [Reserve Add Addnx Insert Insertnx Del Loadchunk Compact];
    CountMin(CountMinVerb) = b"CMS.", count_min::TYPE_NAME, [Initbydim Initbyprob Incrby Merge];
    Series(SeriesVerb) = b"TS.", time_series::TYPE_NAME, [Create Alter Add Madd Incrby Decrby Del Createrule Deleterule];
}

impl ModuleVerb {
    /// Shows every argument that may name a key. `args` begin with the command's name.
    pub fn for_each_key<'a>(self, args: &[&'a [u8]], visit: impl FnMut(&'a [u8])) {
        let (count, step) = match self {
            Self::Json(JsonVerb::Mset) | Self::Series(SeriesVerb::Madd) => (usize::MAX, 3),
            Self::Series(SeriesVerb::Createrule | SeriesVerb::Deleterule) => (2, 1),
            Self::CountMin(CountMinVerb::Merge) => (usize::MAX, 1),
            _ => (1, 1),
        };
        args.iter().copied().skip(1).step_by(step).take(count).for_each(visit);
    }
}
