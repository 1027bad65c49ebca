//! The CRC-16 of a key's name by carry-less multiplication, where the processor has that. A library for CRCs takes
//! longer to set out than this takes for a name.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

/// That of XMODEM, x^16 + x^12 + x^5 + 1.
const POLYNOMIAL: u32 = 0x1_1021;

/// The low 64 bits of the quotient of x^`power` and the polynomial, and the remainder.
const fn divide(power: u32) -> (i64, i64) {
    let (mut quotient, mut remainder, mut done) = (0u64, 1u32, 0);
    while done < power {
        let overflow = remainder >> 15;
        remainder = (remainder << 1) ^ (overflow * POLYNOMIAL);
        quotient = quotient << 1 | overflow as u64;
        done += 1;
    }
    (quotient as i64, remainder as i64)
}

/// From place `16 - n` on, the shuffle that turns the first `n` bytes into one number, with the first byte highest.
static REVERSALS: [u8; 32] = {
    let (mut shuffle, mut at) = ([0x80; 32], 0);
    while at < 16 {
        shuffle[at] = 15 - at as u8;
        at += 1;
    }
    shuffle
};

/// `None` for fewer than 16 bytes, or if the processor cannot do it.
#[inline(always)]
pub(crate) fn crc16(bytes: &[u8]) -> Option<u16> {
    let first = bytes.first_chunk()?;
    let is_able = is_x86_feature_detected!("pclmulqdq") && is_x86_feature_detected!("ssse3");
    // SAFETY: the processor has just said that it has both.
    is_able.then(|| unsafe { fold(first, bytes) })
}

#[inline(always)]
fn load(block: &[u8; 16]) -> __m128i {
    // SAFETY: it reads the 16 bytes of `block`, which need no alignment.
    unsafe { _mm_loadu_si128(block.as_ptr().cast()) }
}

/// Zeros in front change nothing, so the odd bytes are taken first, as a block of their own.
#[target_feature(enable = "pclmulqdq,ssse3")]
fn fold(first: &[u8; 16], bytes: &[u8]) -> u16 {
    let reversal = |length: usize| load(REVERSALS[16 - length..].first_chunk().unwrap_or(&[0; 16]));
    let times = |number, factors| {
        _mm_xor_si128(_mm_clmulepi64_si128::<0x00>(number, factors), _mm_clmulepi64_si128::<0x11>(number, factors))
    };
    let (odd, blocks) = bytes.as_rchunks::<16>();
    let mut so_far = _mm_shuffle_epi8(load(first), reversal(odd.len()));
    for block in blocks {
        let moved_up = times(so_far, _mm_set_epi64x(const { divide(192).1 }, const { divide(128).1 }));
        so_far = _mm_xor_si128(moved_up, _mm_shuffle_epi8(load(block), reversal(16)));
    }
    // That times x^16 comes to 80 bits, of which Barrett's reduction finds the remainder.
    let product = times(so_far, _mm_set_epi64x(const { divide(80).1 }, const { divide(16).1 }));
    let (high, factors) = (_mm_srli_si128::<2>(product), _mm_set_epi64x(POLYNOMIAL.into(), const { divide(80).0 }));
    let quotient = _mm_xor_si128(high, _mm_srli_si128::<8>(_mm_clmulepi64_si128::<0x00>(high, factors)));
    _mm_cvtsi128_si32(_mm_xor_si128(product, _mm_clmulepi64_si128::<0x10>(quotient, factors))) as u16
}
