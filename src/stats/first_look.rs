//! The first pass over the inputs, which samples the names of their keys.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use xxhash_rust::xxh3::xxh3_64;

use super::Failure;
use super::sample::{Sample, Sampler};
use crate::keys::{self, Element, Glimpse, Key, Keys, Sink, Skimmer};
use crate::{Engine, Input};

/// Roughly what an element of a collection takes in an RDB.
const BYTES_PER_ELEMENT: u64 = 16;

pub(super) struct FirstLook<'a> {
    pub sample: Sample,
    /// The keys of the only input that had to be loaded, and its place. Several might not fit in memory together.
    pub loaded: Option<(usize, Keys<'a>)>,
    /// When the first input says that it was last written, if it had to be loaded.
    pub stated_time: Option<i64>,
}

impl<'a> FirstLook<'a> {
    pub fn at(engine: &'a Engine, inputs: &[&'a Input], wanted: &keys::Options) -> Result<Self, Failure<'a>> {
        let must_load = |input: &Input| keys::may_need_replay(input) || wanted.filter.measures();
        let keeps_keys = inputs.iter().filter(|input| must_load(input)).count() == 1;
        let (mut sampler, mut loaded, mut stated_time) = (Sampler::default(), None, None);
        for (place, &input) in inputs.iter().enumerate() {
            let offers = Offers { input: place as u64, last_rank: sampler.last_rank().into() };
            let mut merge = |batch| {
                sampler.merge(batch);
                offers.last_rank.store(sampler.last_rank(), Relaxed);
            };
            if !must_load(input) {
                input.sources().for_each(|source| keys::skim(engine, source, &wanted.filter, &offers, &mut merge));
                continue;
            }
            let keys = keys::feed_and_keep(engine, input, wanted, &offers, &mut |batch| {
                merge(batch);
                Ok(())
            });
            let keys = keys.map_err(|error| (input, error))?;
            if place == 0 {
                stated_time = keys.as_ref().and_then(Keys::stated_time);
            }
            loaded = keys.filter(|_| keeps_keys).map(|keys| (place, keys));
        }
        Ok(Self { sample: sampler.finish(), loaded, stated_time })
    }
}

/// Offers the keys of one input to the sample.
struct Offers {
    input: u64,
    /// That of the whole sample, at some time. It saves work, and cannot change which keys end up in the sample.
    last_rank: AtomicU32,
}

/// A key draws by its place in the file, which is quicker than hashing its name.
impl Skimmer for Offers {
    type Batch = Sampler;

    fn start_batch(&self) -> Sampler {
        Sampler::up_to(self.last_rank.load(Relaxed))
    }

    #[inline(always)]
    fn key(&self, sampler: &mut Sampler, key: Glimpse) {
        const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;
        let spread = (key.offset as u64 ^ self.input << 48).wrapping_mul(GOLDEN_RATIO);
        sampler.offer((spread ^ spread >> 32).wrapping_mul(GOLDEN_RATIO), key.name, key.data_type, key.bytes);
    }
}

/// After a replay a key has no fixed place, so it draws by its name.
impl Sink for Offers {
    type Batch = Sampler;

    fn start_batch(&self) -> Sampler {
        Skimmer::start_batch(self)
    }

    fn key(&self, sampler: &mut Sampler, key: &Key) -> keys::Result<()> {
        let mut bytes = key.stored_size.unwrap_or(0) as u64;
        if key.stored_size.is_none() {
            key.value().for_each(|element| match element {
                Element::String(string) => bytes += string.bytes(&mut itoa::Buffer::new()).len() as u64,
                _ => bytes += BYTES_PER_ELEMENT,
            })?;
            bytes += (key.name().len() + key.value().module()?.map_or(0, |data| data.payload().len())) as u64;
        }
        sampler.offer(xxh3_64(key.name()), key.name(), key.data_type(), bytes);
        Ok(())
    }
}
