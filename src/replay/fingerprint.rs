//! Telling whether two replays of one log have come to the same data, without holding both.

use std::hash::{Hash, Hasher};

use xxhash_rust::xxh3::Xxh3Default;

use super::replayed::map_shards;
use super::swap::Swap;
use super::{Data, Held, Shard};
use crate::Engine;
use crate::format::encoding::Atom;
use crate::format::rdb::write::Content;
use crate::format::rdb::{Element, Trailer};

/// Equal for equal data. It is a sum over the keys, so those of several passes add up. No quirk decides what becomes of
/// untouched keys, so they need not count.
///
/// It leaves out the sign of a zero score and consumers' times, which a server does not keep from one load of an AOF
/// to the next either.
pub(super) fn of(engine: &Engine, shards: &[Shard], swap: Option<&Swap>) -> u128 {
    let mut sum = 0u128;
    map_shards(engine, shards, |shard| of_shard(shard, swap), |more| sum = sum.wrapping_add(more));
    sum
}

fn of_shard(shard: &Shard, swap: Option<&Swap>) -> u128 {
    let mut sum = 0u128;
    for (db, keys) in &shard.dbs {
        for (name, entry) in keys.entries() {
            let content = match &entry.held {
                Held::Stored(copy) => copy.offset as u128,
                Held::Unpacked(data) => of_data(data),
                Held::Swapped(swapped) => match swapped.offset_in_base() {
                    Some(offset) => offset as u128,
                    // The swap keeps the error of a failed read for its owner.
                    None => swap.and_then(|swap| swap.unpack(swapped, None).ok()).map_or(0, |data| of_data(&data)),
                },
            };
            sum = sum.wrapping_add(digest((db, &**name, entry.expires_at(), content)));
        }
    }
    sum
}

/// A sum, since the order in a table says nothing. Where order counts, each element goes in with its position.
fn of_data(data: &Data) -> u128 {
    let mut trailer = data.trailer();
    if let Trailer::Stream(meta) = &mut trailer {
        for consumer in meta.groups.iter_mut().flat_map(|group| &mut group.consumers) {
            (consumer.seen_at, consumer.active_at) = (0, None);
        }
    }
    let (mut sum, mut position) = (digest((data.data_type() as u8, format!("{trailer:?}"))), 0u64);
    data.for_each(&mut |element| {
        position += 1;
        sum = sum.wrapping_add(match element {
            Element::String(item) | Element::Item(item) => digest((position, Text(item))),
            Element::Member(member) => digest(Text(member)),
            // Adding zero turns -0 into 0.
            Element::Scored(member, score) => digest((Text(member), (score.value() + 0.0).to_bits())),
            Element::Field { name, value, expires_at } => digest((Text(name), Text(value), expires_at)),
            Element::Slot(index, value) => digest((index, Text(value))),
            Element::Entry(id) => digest((position, id)),
            Element::EntryField(name, value) => digest((position, Text(name), Text(value))),
        });
    });
    sum
}

/// Hashes as the string that a client would read.
struct Text<'a>(Atom<'a>);

impl Hash for Text<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.bytes(&mut itoa::Buffer::new()).hash(hasher);
    }
}

fn digest(value: impl Hash) -> u128 {
    let mut hasher = Xxh3Default::new();
    value.hash(&mut hasher);
    hasher.digest128()
}
