//! How a rule sums up the samples of one bucket. The order of the operations is the module's, since it decides rounding.

use super::Sample;
use crate::format::modules::Reading;
use crate::format::modules::fields::{FieldWriter, Fields};

/// Numbered as in an RDB.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Aggregator {
    Min = 1,
    Max,
    Sum,
    Avg,
    Count,
    First,
    Last,
    Range,
    PopulationDeviation,
    SampleDeviation,
    PopulationVariance,
    SampleVariance,
    TimeWeighted,
    CountNan,
    CountAll,
}

use Aggregator::*;

const NAMES: [(Aggregator, &str); 15] = [
    (Min, "min"),
    (Max, "max"),
    (Sum, "sum"),
    (Avg, "avg"),
    (Count, "count"),
    (First, "first"),
    (Last, "last"),
    (Range, "range"),
    (PopulationDeviation, "std.p"),
    (SampleDeviation, "std.s"),
    (PopulationVariance, "var.p"),
    (SampleVariance, "var.s"),
    (TimeWeighted, "twa"),
    (CountNan, "countnan"),
    (CountAll, "countall"),
];

impl Aggregator {
    pub(super) fn numbered(number: u64) -> Option<Self> {
        NAMES.into_iter().map(|(aggregator, _)| aggregator).find(|&aggregator| aggregator as u64 == number)
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        NAMES.into_iter().find(|(_, own)| own.as_bytes().eq_ignore_ascii_case(name)).map(|(aggregator, _)| aggregator)
    }

    pub(super) fn name(self) -> &'static str {
        NAMES[self as usize - 1].1
    }

    /// Whether it came with the release that takes NaN as a value.
    pub fn is_about_nan(self) -> bool {
        matches!(self, CountNan | CountAll)
    }
}

/// What is known of a bucket so far.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum State {
    Extremes {
        max: f64,
        min: f64,
    },
    Single(f64),
    /// Once the sum has overflowed, the module keeps the mean in its place.
    Mean {
        sum: f64,
        count: f64,
        has_overflowed: bool,
    },
    Earliest(Option<f64>),
    Moments {
        sum: f64,
        squares: f64,
        count: u64,
    },
    Area(Area),
}

/// The area under the line through the samples, for a time-weighted average.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Area {
    total: f64,
    previous_time: u64,
    previous_value: f64,
    bucket_start: u64,
    bucket_end: u64,
    /// From when to when the area reaches.
    from: u64,
    to: u64,
    /// Whether a sample is known before the bucket.
    has_predecessor: bool,
    samples: u64,
}

impl Area {
    pub fn begin(&mut self, start: u64, end: u64) {
        (self.bucket_start, self.bucket_end) = (start, end);
    }

    pub fn previous(&self) -> Sample {
        Sample { time: self.previous_time, value: self.previous_value }
    }

    pub fn follow(&mut self, before: Sample) {
        (self.previous_time, self.previous_value, self.has_predecessor) = (before.time, before.value, true);
    }

    /// The height at `time` of the line from the previous sample to `next`.
    fn height_at(&self, time: u64, next: Sample) -> f64 {
        let since = |later: u64| later.wrapping_sub(self.previous_time) as f64;
        self.previous_value + since(time) * (next.value - self.previous_value) / since(next.time)
    }

    fn add_trapezoid(&mut self, heights: f64, from: u64, to: u64) {
        self.total += heights * to.wrapping_sub(from) as f64 / 2.0;
    }

    fn add(&mut self, sample: Sample) {
        if self.samples > 0 {
            self.add_trapezoid(self.previous_value + sample.value, self.previous_time, sample.time);
        } else if self.has_predecessor {
            self.from = self.bucket_start;
            self.add_trapezoid(self.height_at(self.from, sample) + sample.value, self.from, sample.time);
        } else {
            self.from = sample.time;
        }
        (self.previous_time, self.previous_value, self.to) = (sample.time, sample.value, sample.time);
        self.samples = self.samples.wrapping_add(1);
    }

    /// Extends it to the end of the bucket, towards the first sample after that.
    pub fn lead_to(&mut self, after: Sample) {
        self.to = self.bucket_end;
        self.add_trapezoid(self.height_at(self.to, after) + self.previous_value, self.previous_time, self.to);
    }
}

impl State {
    pub fn new(aggregator: Aggregator) -> Self {
        match aggregator {
            Min | Max | Range => Self::Extremes { max: f64::MIN, min: f64::MAX },
            Sum | Count | Last | CountNan | CountAll => Self::Single(0.0),
            Avg => Self::Mean { sum: 0.0, count: 0.0, has_overflowed: false },
            First => Self::Earliest(None),
            PopulationDeviation | SampleDeviation | PopulationVariance | SampleVariance => {
                Self::Moments { sum: 0.0, squares: 0.0, count: 0 }
            }
            TimeWeighted => Self::Area(Area::default()),
        }
    }

    /// `has_begun` says whether the rule has seen a sample, which the oldest versions do not state here.
    pub fn read(aggregator: Aggregator, version: u64, has_begun: bool, fields: &mut Fields) -> Reading<Self> {
        let mut state = Self::new(aggregator);
        match &mut state {
            Self::Extremes { max, min } => {
                let stored = (fields.double()?, fields.double()?);
                if version >= 6 || fields.bytes()?.first() == Some(&0) {
                    (*max, *min) = stored;
                }
            }
            Self::Single(value) => {
                *value = fields.double()?;
                fields.repeated((3..=6).contains(&version).into(), Fields::unsigned)?;
            }
            Self::Mean { sum, count, has_overflowed } => {
                (*sum, *count, *has_overflowed) = (fields.double()?, fields.double()?, version >= 4 && fields.flag()?);
            }
            Self::Earliest(earliest) => {
                let (value, is_empty) = (fields.double()?, if version >= 3 { fields.flag()? } else { !has_begun });
                *earliest = (!is_empty).then_some(value);
            }
            Self::Moments { sum, squares, count } => {
                (*sum, *squares, *count) = (fields.double()?, fields.double()?, fields.unsigned()?);
            }
            Self::Area(area) => {
                (area.total, area.previous_time, area.previous_value) =
                    (fields.double()?, fields.unsigned()?, fields.double()?);
                for time in [&mut area.bucket_start, &mut area.bucket_end, &mut area.from, &mut area.to] {
                    *time = fields.unsigned()?;
                }
                (area.has_predecessor, area.samples) = (!fields.flag()?, fields.unsigned()?);
                let _is_reversed = fields.flag()?;
            }
        }
        Ok(state)
    }

    pub fn write(&self, fields: &mut FieldWriter) {
        match *self {
            Self::Extremes { max, min } => fields.double(max).double(min),
            Self::Single(value) => fields.double(value),
            Self::Mean { sum, count, has_overflowed } => {
                fields.double(sum).double(count).unsigned(has_overflowed.into())
            }
            Self::Earliest(value) => fields.double(value.unwrap_or(0.0)).unsigned(value.is_none().into()),
            Self::Moments { sum, squares, count } => fields.double(sum).double(squares).unsigned(count),
            Self::Area(area) => {
                fields.double(area.total).unsigned(area.previous_time).double(area.previous_value);
                fields.unsigned(area.bucket_start).unsigned(area.bucket_end).unsigned(area.from).unsigned(area.to);
                fields.unsigned((!area.has_predecessor).into()).unsigned(area.samples).unsigned(0)
            }
        };
    }

    pub fn add(&mut self, aggregator: Aggregator, sample: Sample) {
        let value = sample.value;
        match self {
            Self::Extremes { max, min } => {
                *max = if aggregator != Min && value > *max { value } else { *max };
                *min = if aggregator != Max && value < *min { value } else { *min };
            }
            Self::Single(last) if aggregator == Last => *last = value,
            Self::Single(sum) if aggregator == Sum => *sum += value,
            Self::Single(count) if aggregator == CountNan => *count += f64::from(value.is_nan()),
            Self::Single(count) => *count += 1.0,
            Self::Mean { sum, count, .. } => (*sum, *count) = (*sum + value, *count + 1.0),
            Self::Earliest(earliest) => _ = earliest.get_or_insert(value),
            Self::Moments { sum, squares, count } => {
                (*sum, *squares, *count) = (*sum + value, *squares + value * value, count.wrapping_add(1));
            }
            Self::Area(area) => area.add(sample),
        }
    }

    /// The module goes on from an overflow in a `long double`, whose width depends on the processor.
    pub fn has_overflowed(&self) -> bool {
        matches!(self, Self::Mean { sum, has_overflowed, .. } if *has_overflowed || sum.abs() >= f64::MAX)
    }

    /// `None` where the module writes nothing for an empty bucket.
    pub fn result(&self, aggregator: Aggregator) -> Option<f64> {
        Some(match *self {
            Self::Extremes { min, .. } if aggregator == Min => min,
            Self::Extremes { max, .. } if aggregator == Max => max,
            Self::Extremes { max, min } => max - min,
            Self::Single(value) => value,
            Self::Mean { count: 0.0, .. } | Self::Moments { count: 0, .. } => return None,
            Self::Mean { sum, count, .. } => sum / count,
            Self::Earliest(value) => value.unwrap_or(0.0),
            Self::Moments { sum, squares, count } => {
                let (count, mean) = (count as f64, sum / count as f64);
                let of_population = (squares - 2.0 * sum * sum / count + mean * mean * count) / count;
                let of_sample = if count == 1.0 { 0.0 } else { of_population * count / (count - 1.0) };
                match aggregator {
                    PopulationDeviation => of_population.sqrt(),
                    SampleDeviation => of_sample.sqrt(),
                    PopulationVariance => of_population,
                    _ => of_sample,
                }
            }
            Self::Area(area) if area.from == area.to => area.previous_value,
            Self::Area(area) => area.total / area.to.abs_diff(area.from) as f64,
        })
    }
}
