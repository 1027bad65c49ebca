//! The RDB checksum: CRC-64 with the Jones polynomial, reflected, starting from zero.

use crc_fast::CrcAlgorithm::Crc64Redis;

/// The polynomial in reflected form, where bit 63 stands for x^0.
const POLYNOMIAL: u64 = 0x95ac_9329_ac4b_c9b5;

/// x^(8 * 2^n) for each n: the effect of appending 2^n zero bytes.
const BYTE_SHIFTS: [u64; 64] = {
    let mut shifts = [1 << (63 - 8); 64];
    let mut n = 1;
    while n < 64 {
        shifts[n] = multiply(shifts[n - 1], shifts[n - 1]);
        n += 1;
    }
    shifts
};

pub(crate) fn checksum(bytes: &[u8]) -> u64 {
    crc_fast::checksum(Crc64Redis, bytes)
}

/// The checksum of a stretch of bytes, in a form that can be joined to the stretch before it.
#[derive(Clone, Copy)]
pub(crate) struct Stretch {
    checksum: u64,
    shift: u64,
}

impl Stretch {
    pub const EMPTY: Self = Self { checksum: 0, shift: 1 << 63 };

    /// Does all the costly work, so that the in-order step stays cheap.
    pub fn of(bytes: &[u8]) -> Self {
        Self { checksum: checksum(bytes), ..Self::of_zeros(bytes.len()) }
    }

    pub fn of_zeros(length: usize) -> Self {
        let length = length as u64;
        let shift = (0..64).filter(|n| length >> n & 1 == 1).fold(1 << 63, |shift, n| multiply(shift, BYTE_SHIFTS[n]));
        Self { checksum: 0, shift }
    }

    /// This stretch followed by `next`.
    pub fn then(self, next: Self) -> Self {
        Self { checksum: multiply(self.checksum, next.shift) ^ next.checksum, shift: multiply(self.shift, next.shift) }
    }

    pub fn value(self) -> u64 {
        self.checksum
    }
}

const fn multiply(mut a: u64, mut b: u64) -> u64 {
    let mut product = 0;
    while a != 0 {
        product ^= b & (a >> 63).wrapping_neg();
        b = b >> 1 ^ POLYNOMIAL & (b & 1).wrapping_neg();
        a <<= 1;
    }
    product
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn matches_the_published_check_value() {
        assert_eq!(checksum(b"123456789"), 0xe9c6_d914_c4b8_d9ca);
    }

    #[test]
    fn stretches_join_at_any_cut() {
        let bytes: Vec<u8> = (0..3000u32).map(|n| ((n * n) >> 3) as u8).collect();
        for cut in [0, 1, 255, 1024, 2999, 3000] {
            assert_eq!(Stretch::of(&bytes[..cut]).then(Stretch::of(&bytes[cut..])).value(), checksum(&bytes));
        }
    }
}
