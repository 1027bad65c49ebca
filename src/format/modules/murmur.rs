//! MurmurHash2 and MurmurHash64A, by which RedisBloom places items.

pub(super) const MULTIPLIER_64: u64 = 0xc6a4_a793_5bd1_e995;
pub(super) const MULTIPLIER_32: u32 = 0x5bd1_e995;

fn little_endian(bytes: &[u8]) -> u64 {
    bytes.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte))
}

pub(super) fn hash64(item: &[u8], seed: u64) -> u64 {
    let times = |word: u64| word.wrapping_mul(MULTIPLIER_64);
    let fold = |word: u64| word ^ word >> 47;
    let (words, rest) = item.as_chunks::<8>();
    let mut hash = seed ^ times(item.len() as u64);
    for word in words {
        hash = times(hash ^ times(fold(times(u64::from_le_bytes(*word)))));
    }
    if !rest.is_empty() {
        hash = times(hash ^ little_endian(rest));
    }
    fold(times(fold(hash)))
}

pub(super) fn hash32(item: &[u8], seed: u32) -> u32 {
    let times = |word: u32| word.wrapping_mul(MULTIPLIER_32);
    let (words, rest) = item.as_chunks::<4>();
    let mut hash = seed ^ item.len() as u32;
    for word in words {
        let mixed = times(u32::from_le_bytes(*word));
        hash = times(hash) ^ times(mixed ^ mixed >> 24);
    }
    if !rest.is_empty() {
        hash = times(hash ^ little_endian(rest) as u32);
    }
    hash = times(hash ^ hash >> 13);
    hash ^ hash >> 15
}
