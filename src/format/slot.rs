//! The cluster slot of a key.

use crate::format::encoding::{find_any, quick_crc16};
use crate::format::rdb::format::SLOT_COUNT;

/// CRC-16/XMODEM of each byte, followed by as many zeros as the table's number.
static TABLES: [[u16; 256]; 8] = {
    let mut tables = [[0; 256]; 8];
    let mut byte = 0;
    while byte < 256 {
        let (mut crc, mut bit) = ((byte as u16) << 8, 0);
        while bit < 64 {
            crc = crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
            tables[bit / 8][byte] = crc;
            bit += 1;
        }
        byte += 1;
    }
    tables
};

/// Eight bytes at a time. Zeros in front change nothing, so the odd bytes are taken first, as a word of their own.
fn crc16_by_tables(bytes: &[u8]) -> u16 {
    let step = |crc: u16, word: u64| {
        let word = word ^ u64::from(crc) << 48;
        (0..8).fold(0, |crc, n| crc ^ TABLES[n][usize::from((word >> (8 * n)) as u8)])
    };
    let (odd, words) = bytes.as_rchunks::<8>();
    let first = match bytes.first_chunk() {
        Some(word) => (u128::from(u64::from_be_bytes(*word)) >> (64 - 8 * odd.len())) as u64,
        None => odd.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    };
    words.iter().fold(step(0, first), |crc, word| step(crc, u64::from_be_bytes(*word)))
}

#[inline(always)]
fn crc16(bytes: &[u8]) -> u16 {
    quick_crc16(bytes).unwrap_or_else(|| crc16_by_tables(bytes))
}

/// If the key has text between its first `{` and the next `}`, only that text counts.
#[inline(always)]
pub(crate) fn slot_of(key: &[u8]) -> u16 {
    let mut hashed = key;
    if let Some(open) = find_any(key, [b'{'])
        && let Some(length @ 1..) = find_any(&key[open + 1..], [b'}'])
    {
        hashed = &key[open + 1..][..length];
    }
    crc16(hashed) % SLOT_COUNT
}

#[cfg(test)]
mod tests {
    use super::{crc16, crc16_by_tables, slot_of};

    #[test]
    fn the_checksum_is_that_of_xmodem_at_every_length() {
        let step = |crc: u16, _| crc << 1 ^ if crc >> 15 == 1 { 0x1021 } else { 0 };
        let bit_by_bit =
            |bytes: &[u8]| bytes.iter().fold(0, |crc, &byte| (0..8).fold(crc ^ u16::from(byte) << 8, step));
        let mut random = fastrand::Rng::with_seed(1);
        for length in (0..100).cycle().take(2000) {
            let bytes: Vec<_> = (0..length).map(|_| random.u8(..)).collect();
            assert_eq!([crc16(&bytes), crc16_by_tables(&bytes)], [bit_by_bit(&bytes); 2]);
        }
    }

    #[test]
    fn agrees_with_the_cluster_specification() {
        assert_eq!(slot_of(b"123456789"), 0x31c3);
        assert_eq!(slot_of(b"foo"), 12182);
        assert_eq!(slot_of(b"a{foo}{b}"), 12182);
        assert_ne!(slot_of(b"{}{foo}"), 12182);
    }
}
