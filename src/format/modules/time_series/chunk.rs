//! Some samples in a row, in the room that the module has allocated for them.
//!
//! The module forgets old samples a chunk at a time, and a longer retention shows again those that are left. So where
//! one chunk ends and the next begins is kept just as the module would have it.

use super::gorilla::{Bits, Context};
use super::{Sample, Settings};
use crate::format::modules::fields::{FieldWriter, Fields, consistent};
use crate::format::modules::{Reading, Unread};

/// A time and a value, as a plain chunk has them.
pub(super) const SAMPLE_SIZE: u64 = 16;
const MISFIT: &str = "a time series has a chunk that does not hold the samples that it states";

#[derive(Clone)]
pub(super) struct Chunk {
    /// In bytes.
    capacity: u64,
    content: Content,
}

#[derive(Clone)]
enum Content {
    Plain(Vec<Sample>),
    Compressed { count: u64, first: Sample, context: Context, stream: Bits },
}

impl Chunk {
    pub fn new(settings: &Settings) -> Self {
        Self::empty(settings.is_compressed, settings.chunk_size)
    }

    fn empty(is_compressed: bool, capacity: u64) -> Self {
        let first = Sample::default();
        let compressed =
            Content::Compressed { count: 0, first, context: Context::after_first(first), stream: Bits::default() };
        Self { capacity, content: if is_compressed { compressed } else { Content::Plain(Vec::new()) } }
    }

    pub fn read(is_compressed: bool, fields: &mut Fields) -> Reading<Self> {
        if is_compressed { Self::read_compressed(fields) } else { Self::read_plain(fields) }
    }

    fn read_plain(fields: &mut Fields) -> Reading<Self> {
        let (_first_time, count, capacity, bytes) =
            (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?, fields.bytes()?);
        consistent(capacity == bytes.len() as u64 && count <= capacity / SAMPLE_SIZE, MISFIT)?;
        let words = bytes.as_chunks::<8>().0.as_chunks().0.iter().take(count as usize);
        let sample =
            |&[time, value]: &[[u8; 8]; 2]| Sample { time: u64::from_le_bytes(time), value: f64::from_le_bytes(value) };
        Ok(Self { capacity, content: Content::Plain(words.map(sample).collect()) })
    }

    fn read_compressed(fields: &mut Fields) -> Reading<Self> {
        let (capacity, count, bits) = (fields.unsigned()?, fields.unsigned()?, fields.unsigned()?);
        let first = Sample { value: f64::from_bits(fields.unsigned()?), time: fields.unsigned()? };
        let (time, step, value) = (fields.unsigned()?, fields.unsigned()?, f64::from_bits(fields.unsigned()?));
        let (leading, trailing) = (u32::from(fields.unsigned()? as u8), u32::from(fields.unsigned()? as u8));
        let (context, bytes) = (Context { last: Sample { time, value }, step, leading, trailing }, fields.bytes()?);
        let stream = Bits::of(&bytes, bits).ok_or(Unread::Inconsistent(MISFIT))?;
        let chunk = Self { capacity, content: Content::Compressed { count, first, context, stream } };
        let (found, last_time) = chunk.samples().fold((0, time), |(found, _), sample| (found + 1, sample.time));
        consistent(capacity == bytes.len() as u64 && (found, last_time) == (count, time), MISFIT).map(|()| chunk)
    }

    pub fn write(&self, fields: &mut FieldWriter) {
        let mut bytes = match &self.content {
            Content::Plain(samples) => {
                fields.unsigned(self.first_time()).unsigned(self.len()).unsigned(self.capacity);
                samples
                    .iter()
                    .flat_map(|sample| [sample.time, sample.value.to_bits()])
                    .flat_map(u64::to_le_bytes)
                    .collect()
            }
            Content::Compressed { count, first, context, stream } => {
                fields.unsigned(self.capacity).unsigned(*count).unsigned(stream.length);
                fields.unsigned(first.value.to_bits()).unsigned(first.time);
                fields.unsigned(context.last.time).unsigned(context.step).unsigned(context.last.value.to_bits());
                fields.unsigned(context.leading.into()).unsigned(context.trailing.into());
                stream.bytes.clone()
            }
        };
        bytes.resize(self.capacity as usize, 0);
        fields.bytes(&bytes);
    }

    pub fn capacity(&self) -> u64 {
        self.capacity
    }

    pub fn footprint(&self) -> usize {
        size_of::<Self>()
            + match &self.content {
                Content::Plain(samples) => samples.capacity() * size_of::<Sample>(),
                Content::Compressed { stream, .. } => stream.bytes.capacity(),
            }
    }

    pub fn len(&self) -> u64 {
        match &self.content {
            Content::Plain(samples) => samples.len() as u64,
            Content::Compressed { count, .. } => *count,
        }
    }

    /// Zero if it is empty.
    pub fn first_time(&self) -> u64 {
        self.samples().next().map_or(0, |first| first.time)
    }

    pub fn last(&self) -> Option<Sample> {
        match &self.content {
            Content::Plain(samples) => samples.last().copied(),
            Content::Compressed { count, context, .. } => (*count > 0).then_some(context.last),
        }
    }

    pub fn samples(&self) -> impl Iterator<Item = Sample> {
        let (plain, compressed) = match &self.content {
            Content::Plain(samples) => (&samples[..], None),
            Content::Compressed { count, first, stream, .. } => {
                let (mut context, mut bits) = (Context::after_first(*first), stream.reader());
                let samples =
                    (0..*count).map_while(move |n| if n == 0 { Some(*first) } else { context.decode(&mut bits) });
                (&[][..], Some(samples))
            }
        };
        plain.iter().copied().chain(compressed.into_iter().flatten())
    }

    /// Returns false, having changed nothing, if there is no room.
    pub fn push(&mut self, sample: Sample) -> bool {
        match &mut self.content {
            Content::Plain(samples) if samples.len() as u64 >= self.capacity / SAMPLE_SIZE => return false,
            Content::Plain(samples) => samples.push(sample),
            Content::Compressed { count: count @ 0, first, context, .. } => {
                (*count, *first, *context) = (1, sample, Context::after_first(sample));
            }
            Content::Compressed { count, context, stream, .. } => {
                let (pieces, next) = context.encode(sample);
                if stream.length + pieces.iter().map(|(_, width)| u64::from(*width)).sum::<u64>() > self.capacity * 8 {
                    return false;
                }
                pieces.into_iter().for_each(|(bits, width)| stream.push(bits, width));
                (*count, *context) = (*count + 1, next);
            }
        }
        true
    }

    fn is_compressed(&self) -> bool {
        matches!(self.content, Content::Compressed { .. })
    }

    /// A chunk of the same kind and room with other samples. It grows in the module's steps where they need that.
    pub fn refilled(&self, samples: &[Sample]) -> Self {
        let mut chunk = Self::empty(self.is_compressed(), self.capacity);
        for &sample in samples {
            while !chunk.push(sample) {
                chunk.capacity += if self.is_compressed() { 32 } else { SAMPLE_SIZE };
            }
        }
        chunk
    }

    /// Two chunks with little or no room to spare, of which the first has the odd sample.
    pub fn halves(&self) -> [Self; 2] {
        let samples = Vec::from_iter(self.samples());
        let (first, second) = samples.split_at(samples.len().div_ceil(2));
        [first, second].map(|samples| {
            let mut half = self.refilled(samples);
            half.capacity = match &half.content {
                Content::Plain(samples) => samples.len() as u64 * SAMPLE_SIZE,
                Content::Compressed { stream, .. } => match stream.bytes.len() as u64 + 1 {
                    needed if needed < half.capacity => (needed / 8 + 1) * 8,
                    _ => half.capacity,
                },
            };
            half
        })
    }
}
