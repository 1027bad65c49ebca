//! A sample of the keys' names, in bounded memory, for patterns and prefixes to be learnt from.
//!
//! Each key draws a rank, the same in every run, and the earliest ranks make the sample. Big keys rank
//! earlier, so that a few that fill the server are never missed.

use std::ops::Range;

use crate::DataType;

/// A family with one key in 10,000 is still seen five times.
const SIZE: usize = 50_000;
/// No more of a name than this decides its pattern.
pub(super) const LONGEST_NAME: usize = 512;
/// A key of this many bytes is twice as likely to be taken as an empty one.
const BYTES_PER_CHANCE: u64 = 1024;

pub(super) struct Example {
    pub name: Box<[u8]>,
    pub data_type: DataType,
    /// Roughly what the key takes.
    pub bytes: u64,
}

#[derive(Default)]
pub(super) struct Sample {
    /// In the order of their ranks, and with no name twice.
    pub examples: Vec<Example>,
    /// Of all keys, not only of the examples.
    pub all_bytes: u64,
    /// Whether some keys are not among the examples.
    pub is_partial: bool,
}

/// A key that is in the sample so far. Most are pushed out again, so their names are not allocated one by one.
#[derive(Clone)]
struct Candidate {
    /// Its bits, which sort as the positive float does, and then more of what the key has drawn.
    rank: (u32, u32),
    name: Range<u32>,
    data_type: DataType,
    bytes: u64,
}

pub(super) struct Sampler {
    candidates: Vec<Candidate>,
    names: Vec<u8>,
    all_bytes: u64,
    /// No key that ranks later can be among the first [`SIZE`] any more.
    last_rank: u32,
}

impl Default for Sampler {
    fn default() -> Self {
        Self::up_to(u32::MAX)
    }
}

impl Candidate {
    fn name_in<'n>(&self, names: &'n [u8]) -> &'n [u8] {
        &names[self.name.start as usize..self.name.end as usize]
    }
}

impl Sampler {
    /// For keys that are to be merged into a sampler that has come to `last_rank`.
    pub fn up_to(last_rank: u32) -> Self {
        Self { candidates: Vec::new(), names: Vec::new(), all_bytes: 0, last_rank }
    }

    pub fn last_rank(&self) -> u32 {
        self.last_rank
    }

    /// `draw` must look random, and be the same for this key in every run.
    #[inline(always)]
    pub fn offer(&mut self, draw: u64, name: &[u8], data_type: DataType, bytes: u64) {
        self.all_bytes = self.all_bytes.saturating_add(bytes);
        let rank = ((draw >> 32) as u32 as f32 / (bytes + BYTES_PER_CHANCE).cast_signed() as f32).to_bits();
        if rank <= self.last_rank {
            self.take(Candidate { rank: (rank, draw as u32), name: 0..0, data_type, bytes }, name);
        }
    }

    pub fn merge(&mut self, other: Self) {
        self.all_bytes = self.all_bytes.saturating_add(other.all_bytes);
        self.last_rank = self.last_rank.min(other.last_rank);
        for candidate in &other.candidates {
            if candidate.rank.0 <= self.last_rank {
                self.take(candidate.clone(), candidate.name_in(&other.names));
            }
        }
    }

    #[inline(never)]
    fn take(&mut self, mut candidate: Candidate, name: &[u8]) {
        let start = self.names.len() as u32;
        self.names.extend_from_slice(&name[..name.len().min(LONGEST_NAME)]);
        candidate.name = start..self.names.len() as u32;
        self.candidates.push(candidate);
        if self.candidates.len() == SIZE + SIZE / 2 {
            self.cut_back();
        }
    }

    /// What stays is moved to the front, in its order.
    fn cut_back(&mut self) {
        let mut ranks: Vec<_> = self.candidates.iter().map(|candidate| candidate.rank).collect();
        let (_, &mut first_out, _) = ranks.select_nth_unstable(SIZE);
        let mut end = 0;
        self.last_rank = self.last_rank.min(first_out.0);
        self.candidates.retain_mut(|Candidate { rank, name, .. }| {
            if *rank < first_out {
                self.names.copy_within(name.start as usize..name.end as usize, end as usize);
                *name = end..end + name.len() as u32;
                end = name.end;
            }
            *rank < first_out
        });
        self.names.truncate(end as usize);
    }

    pub fn finish(mut self) -> Sample {
        if self.candidates.len() > SIZE {
            self.cut_back();
        }
        self.candidates.sort_unstable_by_key(|candidate| candidate.rank);
        // A name that is in several dbs or inputs would pass for a fixed part.
        let mut seen = hashbrown::HashSet::with_capacity(self.candidates.len());
        let distinct = self.candidates.iter().filter(|candidate| seen.insert(candidate.name_in(&self.names)));
        let example = |candidate: &Candidate| Example {
            name: candidate.name_in(&self.names).into(),
            data_type: candidate.data_type,
            bytes: candidate.bytes,
        };
        Sample {
            examples: distinct.map(example).collect(),
            all_bytes: self.all_bytes,
            is_partial: self.last_rank < u32::MAX,
        }
    }
}
