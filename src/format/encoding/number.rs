//! Numbers spelled as text, read the way the servers read them.

/// The integer that `text` spells, if printing that integer gives `text` back.
#[inline]
pub(crate) fn canonical_integer(text: &[u8]) -> Option<i64> {
    let (negative, digits) = match text {
        [b'0'] => return Some(0),
        [b'1'..=b'9', ..] => (false, text),
        [b'-', b'1'..=b'9', ..] => (true, &text[1..]),
        _ => return None,
    };
    if digits.len() > 19 {
        return None;
    }
    let mut magnitude = 0u64;
    for digit in digits {
        let digit = digit.wrapping_sub(b'0');
        if digit > 9 {
            return None;
        }
        magnitude = magnitude * 10 + u64::from(digit);
    }
    if negative { 0i64.checked_sub_unsigned(magnitude) } else { i64::try_from(magnitude).ok() }
}

/// The number at the start of `text`, as C's `strtod` finds it. A server reads stored scores this way.
pub(crate) fn leading_float(text: &[u8]) -> Option<f64> {
    let text = text.trim_ascii_start();
    let parse = |length: usize| str::from_utf8(&text[..length]).ok()?.parse().ok();
    // No score that a server writes is longer, and the bound keeps the search for a prefix short.
    parse(text.len()).or_else(|| (1..text.len().min(128)).rev().find_map(parse))
}

/// Whether a stored score reads as NaN.
#[inline(always)]
pub(crate) fn spells_nan(text: &[u8]) -> bool {
    !text.first().is_some_and(u8::is_ascii_digit) && leading_float(text).is_some_and(f64::is_nan)
}

/// The shortest text that a server reads back as this score.
pub(crate) fn spell_score(score: f64, digits: &mut ryu::Buffer) -> &str {
    let text = digits.format(score);
    text.strip_suffix(".0").unwrap_or(text)
}

/// The integer that [`spell_score`] would spell, where that is quick to tell.
#[inline]
pub(crate) fn whole_score(score: f64) -> Option<i64> {
    // Comparing the bits keeps -0 out.
    Some(score as i64).filter(|&whole| (whole as f64).to_bits() == score.to_bits() && whole.unsigned_abs() < 1 << 50)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_canonical_spellings_are_integers() {
        for value in [0, 7, -7, i64::MAX, i64::MIN] {
            assert_eq!(canonical_integer(value.to_string().as_bytes()), Some(value));
        }
        for text in ["", "-", "-0", "+1", "01", "1 ", "1.0", "9223372036854775808", "-9223372036854775809"] {
            assert_eq!(canonical_integer(text.as_bytes()), None, "{text}");
        }
    }

    #[test]
    fn scores_are_read_like_strtod() {
        assert_eq!(leading_float(b"1.5"), Some(1.5));
        assert_eq!(leading_float(b" 2.5e1x"), Some(25.0));
        assert_eq!(leading_float(b"-inf"), Some(f64::NEG_INFINITY));
        assert_eq!(leading_float(b"x1"), None);
        assert!(spells_nan(b"-NaN") && !spells_nan(b"inf"));
    }
}
