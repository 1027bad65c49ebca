//! The first pass over the inputs, which samples the names of their keys.

use super::Failure;
use super::sample::{Sample, Sampler};
use crate::keys::{self, Element, Fold, Key, Keys};
use crate::{Engine, Input};

/// Roughly what an element of a collection takes in an RDB.
const BYTES_PER_ELEMENT: u64 = 16;

pub(super) struct FirstLook<'a> {
    pub sample: Sample,
    /// The keys of the only input that had to be loaded, and its place. Several might not fit in memory together.
    pub loaded: Option<(usize, Keys<'a>)>,
}

impl<'a> FirstLook<'a> {
    pub fn at(engine: &'a Engine, inputs: &[&'a Input], wanted: &keys::Options) -> Result<Self, Failure<'a>> {
        let must_load = |input: &Input| keys::may_need_replay(input) || wanted.filter.measures();
        let keeps_keys = inputs.iter().filter(|input| must_load(input)).count() == 1;
        let (mut sampler, mut loaded) = (Sampler::default(), None);
        for (place, &input) in inputs.iter().enumerate() {
            if !must_load(input) {
                for source in input.sources() {
                    keys::skim(engine, source, &wanted.filter, |name, data_type, bytes| {
                        sampler.offer_in_turn(name, data_type, bytes)
                    });
                }
                continue;
            }
            let keys = keys::feed_and_keep(engine, input, wanted, &Fold::new(offer), &mut |batch| {
                sampler.merge(batch);
                Ok(())
            });
            loaded = keys.map_err(|error| (input, error))?.filter(|_| keeps_keys).map(|keys| (place, keys));
        }
        Ok(Self { sample: sampler.finish(), loaded })
    }
}

fn offer(sampler: &mut Sampler, key: &Key) -> keys::Result<()> {
    let mut bytes = key.stored_size.unwrap_or(0) as u64;
    if key.stored_size.is_none() {
        key.value().for_each(|element| match element {
            Element::String(string) => bytes += string.bytes(&mut itoa::Buffer::new()).len() as u64,
            _ => bytes += BYTES_PER_ELEMENT,
        })?;
        bytes += (key.name().len() + key.value().module()?.map_or(0, |data| data.payload().len())) as u64;
    }
    sampler.offer(key.name(), key.data_type(), bytes);
    Ok(())
}
