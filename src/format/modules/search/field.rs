//! One field of an index's schema.

use serde::Serialize;

use super::index::text;
use super::{Command, words_for};
use crate::format::modules::fields::{Fields, known};
use crate::format::modules::spelling::{Float, Text};
use crate::format::modules::{Reading, Unread};

const IS_PHONETIC: u64 = 0x8;
/// A field of RediSearch 1 that could take any type.
const IS_DYNAMIC: u64 = 0x10;

/// In an order that `FT.CREATE` takes.
const OPTIONS: &[(u64, &str)] = &[
    (0x2, "NOSTEM"),
    (0x40, "WITHSUFFIXTRIE"),
    (0x100, "INDEXEMPTY"),
    (0x200, "INDEXMISSING"),
    (0x1, "SORTABLE"),
    (0x20, "UNF"),
    (0x4, "NOINDEX"),
];

#[derive(Serialize)]
pub(super) struct Field {
    name: Text,
    /// The hash field or JSON path that it is read from.
    path: Text,
    #[serde(flatten)]
    kind: Kind,
    options: Vec<&'static str>,
}

#[derive(Serialize)]
#[serde(tag = "type", rename_all = "UPPERCASE")]
enum Kind {
    Text { weight: Float, phonetic: bool },
    Numeric,
    Geo,
    Tag { separator: Text, case_sensitive: bool },
    Vector(Vector),
    Geoshape { coordinates: &'static str },
}

#[derive(Serialize)]
struct Vector {
    algorithm: &'static str,
    data_type: &'static str,
    dimensions: u64,
    distance_metric: &'static str,
    #[serde(flatten)]
    graph: Option<Graph>,
}

#[derive(Serialize)]
struct Graph {
    m: u64,
    ef_construction: u64,
    ef_runtime: u64,
}

fn one_of(fields: &mut Fields, names: &[&'static str]) -> Reading<&'static str> {
    names.get(fields.unsigned()? as usize).copied().ok_or(Unread::Unknown)
}

impl Field {
    pub fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        let name = text(fields)?;
        let path = if version >= 18 { fields.optional(text)? } else { None };
        let (kind, options, _sort_slot) = (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?);
        known(options & IS_DYNAMIC == 0)?;
        let kind = match kind {
            1 => {
                let _id = fields.unsigned()?;
                Kind::Text { weight: Float(fields.double()?), phonetic: options & IS_PHONETIC != 0 }
            }
            2 => Kind::Numeric,
            4 => Kind::Geo,
            8 => {
                let (case_sensitive, mut separator) = (fields.unsigned()? & 1 != 0, fields.owned()?);
                // A zero stands for none.
                separator.retain(|&byte| byte != 0);
                Kind::Tag { separator: Text(separator), case_sensitive }
            }
            16 => Kind::Vector(Vector::read(version, fields)?),
            32 if version >= 23 => Kind::Geoshape { coordinates: one_of(fields, &["FLAT", "SPHERICAL"])? },
            32 => Kind::Geoshape { coordinates: "FLAT" },
            _ => return Err(Unread::Unknown),
        };
        Ok(Self { path: path.unwrap_or_else(|| name.clone()), name, kind, options: words_for(options, OPTIONS) })
    }

    pub fn add_to(&self, command: &mut Command) {
        command.text(&self.path).optional("AS", (self.name != self.path).then_some(&self.name));
        match &self.kind {
            Kind::Text { weight, phonetic } => {
                command.word("TEXT").word("WEIGHT").word(weight.0);
                // The module keeps no language with it, and treats all that it takes alike.
                if *phonetic {
                    command.word("PHONETIC").word("dm:en");
                }
            }
            Kind::Numeric => _ = command.word("NUMERIC"),
            Kind::Geo => _ = command.word("GEO"),
            Kind::Tag { separator, case_sensitive } => {
                command.word("TAG").optional("SEPARATOR", Some(separator).filter(|text| !text.0.is_empty()));
                if *case_sensitive {
                    command.word("CASESENSITIVE");
                }
            }
            Kind::Vector(vector) => vector.add_to(command),
            Kind::Geoshape { coordinates } => _ = command.word("GEOSHAPE").word(coordinates),
        }
        self.options.iter().for_each(|option| _ = command.word(option));
    }
}

impl Vector {
    fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        const FLAT: u64 = 0;
        const HNSW: u64 = 1;
        /// A graph with a buffer in front.
        const TIERED: u64 = 2;
        known(version >= 20)?;
        let (_blob_size, mut algorithm) = (fields.unsigned()?, fields.unsigned()?);
        if algorithm == TIERED {
            algorithm = fields.unsigned()?;
            let _swap_threshold = fields.unsigned()?;
        }
        known(algorithm == FLAT || algorithm == HNSW)?;
        let data_type = one_of(fields, &["FLOAT32", "FLOAT64", "BFLOAT16", "FLOAT16", "INT8", "UINT8"])?;
        let (dimensions, distance_metric) = (fields.unsigned()?, one_of(fields, &["L2", "IP", "COSINE"])?);
        // Whether a document can have several vectors follows from its path, and the others only size allocations.
        let hints = if version >= 25 {
            0
        } else if algorithm == FLAT {
            2
        } else {
            1
        };
        fields.repeated(u64::from(version >= 21) + hints, Fields::unsigned)?;
        if algorithm == FLAT {
            return Ok(Self { algorithm: "FLAT", data_type, dimensions, distance_metric, graph: None });
        }
        let graph =
            Graph { m: fields.unsigned()?, ef_construction: fields.unsigned()?, ef_runtime: fields.unsigned()? };
        if version >= 25 {
            let _epsilon = fields.double()?;
        }
        Ok(Self { algorithm: "HNSW", data_type, dimensions, distance_metric, graph: Some(graph) })
    }

    fn add_to(&self, command: &mut Command) {
        command.word("VECTOR").word(self.algorithm).word(if self.graph.is_some() { 12 } else { 6 });
        command.word("TYPE").word(self.data_type).word("DIM").word(self.dimensions);
        command.word("DISTANCE_METRIC").word(self.distance_metric);
        if let Some(Graph { m, ef_construction, ef_runtime }) = self.graph {
            command.word("M").word(m).word("EF_CONSTRUCTION").word(ef_construction).word("EF_RUNTIME").word(ef_runtime);
        }
    }
}
