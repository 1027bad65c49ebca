//! RedisBloom's t-digest, `TDIS-TYPE`: weighted centroids that stand for many observations.

use std::io;

use serde::Serialize;

use super::fields::{Fields, consistent, known};
use super::spelling::{self, Float};
use super::{Decoder, ModuleValue, Reading, VisitPart};

pub(super) const DECODER: Decoder = Decoder { type_name: "TDIS-TYPE", judged: &[0], decode };

#[derive(Serialize)]
struct TDigest {
    compression: Float,
    capacity: u64,
    observations: Float,
    min: Option<Float>,
    max: Option<Float>,
    /// Each is a mean and a weight.
    centroids: Vec<(Float, Float)>,
}

fn decode<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 0)?;
    let float = |fields: &mut Fields| fields.double().map(Float);
    let (compression, min, max) = (float(fields)?, float(fields)?, float(fields)?);
    let (capacity, count) = (fields.unsigned()?, fields.unsigned()?);
    // Saving merges the buffer first, and the count of merges is bookkeeping.
    let (_unmerged, _merges) = (fields.unsigned()?, fields.unsigned()?);
    let observations = Float(fields.double()? + fields.double()?);
    consistent(count <= capacity, "a t-digest has more centroids than it has room for")?;
    let (means, weights) = (fields.repeated(count, float)?, fields.repeated(count, float)?);
    let (min, max) = (count > 0).then_some((min, max)).unzip();
    Ok(Box::new(TDigest {
        compression,
        capacity,
        observations,
        min,
        max,
        centroids: means.into_iter().zip(weights).collect(),
    }))
}

impl ModuleValue for TDigest {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    fn memory(&self) -> u64 {
        /// A stated capacity is not checked against any data, and must not overflow a sum.
        const MOST_CENTROIDS: u64 = 1 << 28;
        80 + self.capacity.min(MOST_CENTROIDS) * 16
    }

    fn for_each_part(&self, visit: VisitPart) -> bool {
        visit(b"compression", &spelling::content(&self.compression));
        visit(b"centroids", &spelling::content(&(self.min, self.max, &self.centroids)));
        true
    }
}
