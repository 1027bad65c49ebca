//! The kinds of byte in a name, and what a run of them looks like.

use crate::format::encoding::find_any;

/// The marks that end a field. Others, such as `-`, `_` and `.`, are as often inside a value as between two.
const SEPARATORS: [u8; 6] = *b":;#{|}";

/// Letters, digits and all that is not ASCII make words. Any other byte is a mark.
#[inline(always)]
pub(super) fn is_word_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || !byte.is_ascii()
}

#[inline(always)]
pub(super) fn is_letter(byte: u8) -> bool {
    byte.is_ascii_alphabetic() || !byte.is_ascii()
}

pub(super) fn is_separator(byte: u8) -> bool {
    SEPARATORS.contains(&byte)
}

#[inline(always)]
pub(super) fn is_hex_digit(byte: u8) -> bool {
    (byte.wrapping_sub(b'0') < 10) | ((byte | 0x20).wrapping_sub(b'a') < 6)
}

/// How many bytes at the start pass `test`.
#[inline(always)]
pub(super) fn run_of(bytes: &[u8], test: impl Fn(u8) -> bool) -> usize {
    bytes.iter().position(|&byte| !test(byte)).unwrap_or(bytes.len())
}

#[inline(always)]
pub(super) fn digits(bytes: &[u8]) -> usize {
    run_of(bytes, |byte| byte.is_ascii_digit())
}

/// Whether all bytes pass `test`. Taking them in blocks, of which the last overlaps, lets the compiler use vectors.
#[inline(always)]
pub(super) fn all(bytes: &[u8], test: impl Fn(u8) -> bool) -> bool {
    #[inline(always)]
    fn passes<const N: usize>(block: &[u8; N], test: &impl Fn(u8) -> bool) -> bool {
        let mut all_pass = true;
        for &byte in block {
            all_pass &= test(byte);
        }
        all_pass
    }
    if let Some(last) = bytes.last_chunk::<16>() {
        let mut all_pass = passes(last, &test);
        for block in bytes[..bytes.len() - 1].as_chunks::<16>().0 {
            all_pass &= passes(block, &test);
        }
        return all_pass;
    }
    match (bytes.first_chunk::<8>(), bytes.last_chunk::<8>()) {
        (Some(first), Some(last)) => passes(first, &test) & passes(last, &test),
        _ => bytes.iter().all(|&byte| test(byte)),
    }
}

/// The same as `starts_with`, without a call for the few bytes that most fixed parts have.
#[inline(always)]
pub(super) fn begins_with(bytes: &[u8], start: &[u8]) -> bool {
    let Some(bytes) = bytes.get(..start.len()) else { return false };
    match start.len() {
        0 => true,
        1 => bytes[0] == start[0],
        2..4 => bytes.first_chunk::<2>() == start.first_chunk() && bytes.last_chunk::<2>() == start.last_chunk(),
        4..8 => bytes.first_chunk::<4>() == start.first_chunk() && bytes.last_chunk::<4>() == start.last_chunk(),
        8..=16 => bytes.first_chunk::<8>() == start.first_chunk() && bytes.last_chunk::<8>() == start.last_chunk(),
        _ => bytes == start,
    }
}

/// The length of the field that `bytes` begin with.
#[inline(always)]
pub(super) fn field_length(bytes: &[u8]) -> usize {
    find_any(bytes, SEPARATORS).unwrap_or(bytes.len())
}

pub(super) fn is_binary(bytes: &[u8]) -> bool {
    let is_control = |byte: &u8| *byte < b' ';
    // One control character at a time may part the words of a text.
    !all(bytes, |byte| (b' '..0x80).contains(&byte))
        && (str::from_utf8(bytes).is_err() || bytes.windows(2).any(|pair| pair.iter().all(is_control)))
}

/// Whether it looks drawn from an alphabet, rather than written. One value proves little, so callers take a vote.
pub(super) fn looks_random(value: &[u8]) -> bool {
    if value.len() < 4 || !value.is_ascii() {
        return is_binary(value);
    }
    let class = |byte: u8| (byte.is_ascii_digit(), byte.is_ascii_uppercase());
    let is_capitalised = |pair: &[u8]| pair[0].is_ascii_uppercase() && pair[1].is_ascii_lowercase();
    let letters_or_digits = value.windows(2).filter(|pair| pair.iter().all(u8::is_ascii_alphanumeric));
    let changes = letters_or_digits.filter(|pair| class(pair[0]) != class(pair[1]) && !is_capitalised(pair)).count();
    let letters = value.iter().filter(|byte| byte.is_ascii_alphabetic()).count();
    let vowels = value.iter().filter(|byte| b"aeiouy".contains(&byte.to_ascii_lowercase())).count();
    // A language changes case or turns to digits once or twice in a word, and two in five of its letters are vowels.
    changes * 4 >= value.len().max(5) || (letters >= 6 && vowels * 10 < letters * 3)
}
