//! Searching short strings, and escaping them for JSON, sixteen bytes at a time.
//!
//! Every x86-64 has SSE2; whether it has the shuffle of SSSE3 is asked at run time.

#![allow(unsafe_code)]

use std::arch::x86_64::*;

const PAGE: usize = 4096;

/// For each set of marks among eight bytes, the shuffle that puts a backslash before each. Index 8 is a backslash.
static SHUFFLES: [([u8; 16], u8); 256] = {
    let mut shuffles = [([8; 16], 0); 256];
    let mut marks = 0;
    while marks < 256 {
        let (mut from, mut to) = (0, 0);
        while from < 8 {
            to += marks >> from & 1;
            shuffles[marks].0[to] = from as u8;
            (from, to) = (from + 1, to + 1);
        }
        shuffles[marks].1 = to as u8;
        marks += 1;
    }
    shuffles
};

/// The first 32 bytes of `bytes`, which is not empty. Those past its end are arbitrary.
#[inline(always)]
fn load(bytes: &[u8]) -> [__m128i; 2] {
    #[cold]
    fn padded(bytes: &[u8]) -> [u8; 32] {
        std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))
    }
    let copy;
    let mut start = bytes.as_ptr();
    if start as usize % PAGE > PAGE - 32 {
        copy = padded(bytes);
        start = copy.as_ptr();
    }
    let (low, high);
    // SAFETY: the 32 bytes are `copy`, or lie in the page that holds the first of `bytes` and so are readable.
    // Only assembly may read past the end of a slice like this; the callers mask those bytes out.
    unsafe {
        std::arch::asm!(
            "movdqu {low}, [{start}]",
            "movdqu {high}, [{start} + 16]",
            start = in(reg) start,
            low = out(xmm_reg) low,
            high = out(xmm_reg) high,
            options(readonly, nostack, preserves_flags),
        );
    }
    [low, high]
}

/// One bit for each byte: quotes and backslashes, and bytes that are control characters or not ASCII.
#[inline(always)]
fn classify(halves: [__m128i; 2], length: usize) -> (u32, u32) {
    // SAFETY: SSE2 is part of x86-64.
    let [low, high] = halves.map(|half| unsafe {
        let equals = |byte: u8| _mm_cmpeq_epi8(half, _mm_set1_epi8(byte as i8));
        let marks = _mm_movemask_epi8(_mm_or_si128(equals(b'"'), equals(b'\\')));
        (marks as u32, _mm_movemask_epi8(_mm_cmplt_epi8(half, _mm_set1_epi8(0x20))) as u32)
    });
    let present = ((1u64 << length.min(32)) - 1) as u32;
    ((low.0 | high.0 << 16) & present, (low.1 | high.1 << 16) & present)
}

/// Where the first of the bytes in `wanted` is. For a key's name, a call to `memchr` takes longer than all this.
#[inline(always)]
pub(crate) fn find_any<const N: usize>(bytes: &[u8], wanted: [u8; N]) -> Option<usize> {
    let mut start = 0;
    while start < bytes.len() {
        let [low, high] = load(&bytes[start..]);
        // SAFETY: SSE2 is part of x86-64.
        let found = unsafe {
            let (mut in_low, mut in_high) = (_mm_setzero_si128(), _mm_setzero_si128());
            for &byte in &wanted {
                let all_alike = _mm_set1_epi8(byte as i8);
                in_low = _mm_or_si128(in_low, _mm_cmpeq_epi8(low, all_alike));
                in_high = _mm_or_si128(in_high, _mm_cmpeq_epi8(high, all_alike));
            }
            (_mm_movemask_epi8(in_low) | _mm_movemask_epi8(in_high) << 16) as u32
        };
        let at = start + found.trailing_zeros() as usize;
        // What lies past the end may be found too, and must not steer a branch of its own.
        if at >= bytes.len() {
            break;
        }
        if found != 0 {
            return Some(at);
        }
        start = at;
    }
    None
}

/// Appends the first `length` of the bytes, which is at most 32.
#[inline(always)]
fn append(output: &mut Vec<u8>, halves: [__m128i; 2], length: usize) {
    output.reserve(32);
    // SAFETY: there is room for 32 bytes, all of which are written.
    unsafe {
        output.as_mut_ptr().add(output.len()).cast::<[__m128i; 2]>().write_unaligned(halves);
        output.set_len(output.len() + length);
    }
}

/// Appends `bytes` escaped, and returns whether all of it is ASCII. `scalar` does the same a byte at a time, and is
/// given the blocks that hold control characters.
#[inline(always)]
pub(crate) fn escape_json(output: &mut Vec<u8>, bytes: &[u8], scalar: impl Fn(&mut Vec<u8>, &[u8]) -> bool) -> bool {
    let mut rest = bytes;
    while !rest.is_empty() {
        let (halves, length) = (load(rest), rest.len().min(32));
        if classify(halves, length) != (0, 0) {
            return if is_x86_feature_detected!("ssse3") {
                // SAFETY: the processor has just said that it has SSSE3.
                unsafe { with_marks(output, rest, scalar) }
            } else {
                scalar(output, rest)
            };
        }
        append(output, halves, length);
        rest = &rest[length..];
    }
    true
}

/// Text such as JSON has a quote every few bytes, so these take no branch.
#[target_feature(enable = "ssse3")]
fn with_marks(output: &mut Vec<u8>, bytes: &[u8], scalar: impl Fn(&mut Vec<u8>, &[u8]) -> bool) -> bool {
    let mut is_ascii = true;
    for block in bytes.chunks(32) {
        let [low, high] = load(block);
        let (marks, unusual) = classify([low, high], block.len());
        if unusual != 0 {
            let beyond_ascii = (_mm_movemask_epi8(low) | _mm_movemask_epi8(high) << 16) as u32;
            is_ascii &= unusual & beyond_ascii == 0;
            if unusual & !beyond_ascii != 0 {
                scalar(output, block);
                continue;
            }
        }
        output.reserve(64);
        let (backslashes, mut end) = (_mm_set1_epi8(b'\\' as i8), output.len());
        let eighths = [low, _mm_srli_si128::<8>(low), high, _mm_srli_si128::<8>(high)];
        for (eight, marks) in eighths.into_iter().zip(marks.to_le_bytes()) {
            let (shuffle, size) = &SHUFFLES[usize::from(marks)];
            // SAFETY: each of the four steps writes 16 bytes and moves on by at most as many, and there is room for 64.
            unsafe {
                let spread =
                    _mm_shuffle_epi8(_mm_unpacklo_epi64(eight, backslashes), _mm_loadu_si128(shuffle.as_ptr().cast()));
                _mm_storeu_si128(output.as_mut_ptr().add(end).cast(), spread);
            }
            end += usize::from(*size);
        }
        // SAFETY: all bytes up to `end` have been written. Those from past the block come last, and are left off.
        unsafe { output.set_len(end - (32 - block.len())) };
    }
    is_ascii
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_search_sees_nothing_past_the_end_of_its_slice() {
        let mut random = fastrand::Rng::with_seed(1);
        let bytes: Vec<_> = (0..3 * PAGE).map(|_| random.u8(..80)).collect();
        for start in 0..2 * PAGE {
            let slice = &bytes[start..start + random.usize(..100)];
            assert_eq!(find_any(slice, [0, 7]), slice.iter().position(|byte| [0, 7].contains(byte)));
        }
    }
}
