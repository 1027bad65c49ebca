//! A rule, which writes one sample into another series for each bucket of time that ends.

use super::aggregate::State;
use super::{Aggregator, Sample, Series, WITH_NAN};
use crate::format::modules::fields::{FieldWriter, Fields, consistent};
use crate::format::modules::{Reading, Unread};

const NOT_BEGUN: u64 = u64::MAX;

#[derive(Clone)]
pub(crate) struct Rule {
    pub destination: Vec<u8>,
    pub aggregator: Aggregator,
    /// Not zero.
    pub(super) bucket_duration: u64,
    pub(super) alignment: u64,
    /// Where the unfinished bucket starts, once the rule has seen a sample.
    pub(super) open_since: Option<u64>,
    has_samples: bool,
    pub(super) state: State,
}

/// From `start` to before `end`. The first is cut short at zero.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Bucket {
    pub start: u64,
    pub end: u64,
}

impl Rule {
    pub fn new(destination: &[u8], aggregator: Aggregator, bucket_duration: u64, alignment: u64) -> Option<Self> {
        let (destination, state) = (destination.to_vec(), State::new(aggregator));
        let rule =
            Self { destination, aggregator, bucket_duration, alignment, open_since: None, has_samples: false, state };
        (bucket_duration > 0).then_some(rule)
    }

    pub(super) fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        let (destination, bucket_duration) = (fields.owned()?, fields.unsigned()?);
        consistent(bucket_duration > 0, "a time series has a rule whose buckets have no length")?;
        let alignment = if version >= 6 { fields.unsigned()? } else { 0 };
        let aggregator = Aggregator::numbered(fields.unsigned()?).ok_or(Unread::Unknown)?;
        let open_since = Some(fields.unsigned()?).filter(|&start| start != NOT_BEGUN);
        let has_samples = if version >= WITH_NAN { fields.flag()? } else { open_since.is_some() };
        let state = State::read(aggregator, version, open_since.is_some(), fields)?;
        Ok(Self { destination, aggregator, bucket_duration, alignment, open_since, has_samples, state })
    }

    pub(super) fn write(&self, version: u64, fields: &mut FieldWriter) {
        fields.bytes(&self.destination).unsigned(self.bucket_duration).unsigned(self.alignment);
        fields.unsigned(self.aggregator as u64).unsigned(self.open_since.unwrap_or(NOT_BEGUN));
        if version >= WITH_NAN {
            fields.unsigned(self.has_samples.into());
        }
        self.state.write(fields);
    }

    pub fn bucket_of(&self, time: u64) -> Bucket {
        let past_start = (i128::from(time) - i128::from(self.alignment)).rem_euclid(self.bucket_duration.into()) as u64;
        Bucket { start: time.saturating_sub(past_start), end: time.saturating_add(self.bucket_duration - past_start) }
    }

    /// Whether rdbtool comes to the same figures as the module from here on.
    pub fn is_predictable(&self) -> bool {
        !self.aggregator.is_about_nan() && !self.state.has_overflowed()
    }

    /// Takes a sample that is later than all others. Returns the sample for the bucket that this ends, if it does.
    pub fn add(&mut self, sample: Sample) -> Option<Sample> {
        let (bucket, mut finished) = (self.bucket_of(sample.time), None);
        if let Some(time) = self.open_since.filter(|&open| open < bucket.start) {
            let mut next = State::new(self.aggregator);
            if let (State::Area(area), State::Area(next)) = (&mut self.state, &mut next) {
                area.lead_to(sample);
                next.follow(area.previous());
            }
            finished = self.state.result(self.aggregator).map(|value| Sample { time, value });
            (self.state, self.open_since) = (next, None);
        }
        if self.open_since.is_none() {
            self.open_since = Some(bucket.start);
            if let State::Area(area) = &mut self.state {
                area.begin(bucket.start, bucket.end);
            }
        }
        self.state.add(self.aggregator, sample);
        self.has_samples = true;
        finished
    }

    /// The same rule with a state that is worked out afresh from the samples in `bucket`.
    pub fn recounted(&self, series: &Series, bucket: Bucket) -> Self {
        let mut rule = Self { state: State::new(self.aggregator), has_samples: false, ..self.clone() };
        if let State::Area(area) = &mut rule.state {
            area.begin(bucket.start, bucket.end);
            series.sample_before(bucket.start).into_iter().for_each(|before| area.follow(before));
        }
        for sample in series.samples(bucket.start..=bucket.end - 1) {
            rule.state.add(self.aggregator, sample);
            rule.has_samples = true;
        }
        if let State::Area(area) = &mut rule.state
            && let Some(after) = series.samples(bucket.end..=u64::MAX).next()
        {
            area.lead_to(after);
        }
        rule
    }

    /// The same, with the bucket of `time` as the unfinished one if that has samples.
    pub(super) fn reopened(&self, series: &Series, time: Option<u64>) -> Self {
        let reopened = time.map(|time| self.bucket_of(time));
        let reopened = reopened.map(|bucket| Self { open_since: Some(bucket.start), ..self.recounted(series, bucket) });
        let not_begun =
            || Self { open_since: None, has_samples: false, state: State::new(self.aggregator), ..self.clone() };
        reopened.filter(|rule| rule.has_samples).unwrap_or_else(not_begun)
    }

    /// What the bucket comes to, if it has samples.
    pub fn result(&self) -> Option<f64> {
        self.state.result(self.aggregator).filter(|_| self.has_samples)
    }
}

impl Series {
    /// Makes the bucket of `time` the unfinished one of the rule for `destination`.
    pub fn reopen(&mut self, destination: &[u8], time: Option<u64>) {
        if let Some(number) = self.rules.iter().position(|rule| rule.destination == destination) {
            self.rules[number] = self.rules[number].reopened(self, time);
        }
    }
}
