//! Finding, adding and removing the samples of one series.

use std::ops::RangeInclusive;

use super::chunk::Chunk;
use super::{Sample, Series};

/// The module would now put its chunks out of order, and what it then answers is not known.
#[derive(Debug)]
pub(crate) struct Unsure;

impl Series {
    pub fn is_empty(&self) -> bool {
        self.chunks.iter().all(|chunk| chunk.len() == 0)
    }

    /// The earliest time that is within the retention.
    pub fn horizon(&self) -> u64 {
        if self.settings.retention == 0 { 0 } else { self.last.time.saturating_sub(self.settings.retention) }
    }

    /// The number of the chunk that a sample at `time` belongs in.
    fn chunk_for(&self, time: u64) -> usize {
        self.chunks.partition_point(|chunk| chunk.first_time() <= time).saturating_sub(1)
    }

    /// Those that a query would answer with.
    pub fn samples(&self, times: RangeInclusive<u64>) -> impl Iterator<Item = Sample> {
        let (start, end) = (self.horizon().max(*times.start()), *times.end());
        let samples = self.chunks.range(self.chunk_for(start)..).flat_map(Chunk::samples);
        samples.skip_while(move |sample| sample.time < start).take_while(move |sample| sample.time <= end)
    }

    pub fn sample_before(&self, time: u64) -> Option<Sample> {
        let latest = time.checked_sub(1)?;
        let before = self.chunks[self.chunk_for(latest)].samples().take_while(|sample| sample.time <= latest).last();
        before.filter(|sample| sample.time >= self.horizon())
    }

    /// For a sample that is later than all others.
    pub fn append(&mut self, sample: Sample) -> Result<(), Unsure> {
        let newest = self.chunks.back_mut().expect("a series has a chunk");
        if newest.last().is_some_and(|last| last.time >= sample.time) {
            return Err(Unsure);
        }
        if !newest.push(sample) {
            let horizon = self.horizon();
            while self.chunks.front().is_some_and(|oldest| oldest.last().unwrap_or_default().time < horizon) {
                self.chunks.pop_front();
            }
            self.chunks.push_back(Chunk::new(&self.settings).refilled(&[sample]));
        }
        self.last = sample;
        Ok(())
    }

    /// Puts a sample anywhere. `resolve` gets the value that is there already, if any, and may refuse to replace it.
    /// Returns whether the sample was taken.
    pub fn upsert(&mut self, mut sample: Sample, resolve: impl FnOnce(f64) -> Option<f64>) -> Result<bool, Unsure> {
        /// A chunk that has grown to more than this many times the series' chunk size is halved first.
        const MOST_GROWTH: f64 = 1.2;
        let mut number = self.chunk_for(sample.time);
        if self.chunks[number].capacity() as f64 > self.settings.chunk_size as f64 * MOST_GROWTH {
            let [first, second] = self.chunks[number].halves();
            if second.len() == 0 {
                return Err(Unsure);
            }
            self.chunks[number] = first;
            self.chunks.insert(number + 1, second);
            number = self.chunk_for(sample.time);
        }
        let mut samples = Vec::from_iter(self.chunks[number].samples());
        match samples.binary_search_by_key(&sample.time, |each| each.time) {
            Ok(at) => {
                let Some(value) = resolve(samples[at].value) else { return Ok(false) };
                sample.value = value;
                samples[at] = sample;
            }
            Err(at) => samples.insert(at, sample),
        }
        self.chunks[number] = self.chunks[number].refilled(&samples);
        if sample.time == self.last.time {
            self.last = sample;
        }
        Ok(true)
    }

    pub fn delete(&mut self, times: &RangeInclusive<u64>) {
        let mut number = self.chunk_for(*times.start());
        while let Some(chunk) = self.chunks.get(number).filter(|chunk| chunk.first_time() <= *times.end()) {
            let kept = Vec::from_iter(chunk.samples().filter(|sample| !times.contains(&sample.time)));
            if kept.is_empty() && self.chunks.len() > 1 {
                self.chunks.remove(number);
            } else {
                self.chunks[number] = chunk.refilled(&kept);
                number += 1;
            }
        }
        if times.contains(&self.last.time) {
            self.last = self.chunks.back().and_then(Chunk::last).unwrap_or_default();
        }
    }
}
