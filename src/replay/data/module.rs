//! A module's value that a command has needed the content of.

use std::sync::OnceLock;

use super::{Data, allocation};
use crate::format::modules::bloom::{self, Bloom};
use crate::format::modules::count_min::{self, CountMin};
use crate::format::modules::cuckoo::{self, Cuckoo};
use crate::format::modules::json::{self, Node};
use crate::format::modules::time_series::{self, Series};
use crate::format::modules::{ModuleData, ModuleValue, OwnedModuleData, Reading};

#[derive(Clone)]
pub(crate) struct Opened {
    content: Content,
    /// It is made when the key is written, which takes several looks at it.
    encoded: OnceLock<OwnedModuleData>,
}

/// One of the types that [`Opened`] can hold.
pub(crate) trait Openable: Into<Data> {
    const TYPE_NAME: &str;

    fn read(data: ModuleData) -> Reading<Self>;

    fn of(opened: &mut Opened) -> Option<&mut Self>;
}

macro_rules! contents {
    ($($variant:ident: $module:ident, $read:path, $encode:path;)*) => {
        #[derive(Clone)]
        enum Content { $($variant($variant),)* }

        impl Opened {
            pub fn type_name(&self) -> &'static str {
                match self.content { $(Content::$variant(_) => $module::TYPE_NAME,)* }
            }

            pub fn encoded(&self) -> &OwnedModuleData {
                self.encoded.get_or_init(|| match &self.content { $(Content::$variant(value) => $encode(value),)* })
            }
        }

        $(
            impl From<$variant> for Data {
                fn from(value: $variant) -> Self {
                    Self::Opened(Box::new(Opened { content: Content::$variant(value), encoded: OnceLock::new() }))
                }
            }

            impl Openable for $variant {
                const TYPE_NAME: &str = $module::TYPE_NAME;

                fn read(data: ModuleData) -> Reading<Self> {
                    data.read_with($read)
                }

                fn of(opened: &mut Opened) -> Option<&mut Self> {
                    opened.encoded.take();
                    if let Content::$variant(value) = &mut opened.content { Some(value) } else { None }
                }
            }
        )*
    };
}

contents! {
    Node: json, json::read, json::encode;
    Bloom: bloom, Bloom::read, Bloom::encode;
    Cuckoo: cuckoo, Cuckoo::read, Cuckoo::encode;
    CountMin: count_min, CountMin::read, CountMin::encode;
    Series: time_series, Series::read, Series::encode;
}

impl Opened {
    /// With room for its encoding.
    pub fn footprint(&self) -> usize {
        allocation(size_of::<Self>())
            + match &self.content {
                Content::Node(document) => document.footprint() * 3 / 2,
                Content::Bloom(filter) => 2 * filter.memory() as usize,
                Content::Cuckoo(filter) => 2 * filter.memory() as usize,
                Content::CountMin(sketch) => 2 * sketch.memory() as usize,
                Content::Series(series) => 2 * series.footprint(),
            }
    }
}
