//! Reading arguments as the servers do. What they answer with an error is [`NotRun::Fails`].
//!
//! As `getLongLongFromObject` and `getDoubleFromObject` in Redis 8.2.

use std::ops::Range;

use super::Args;
use crate::format::encoding::number;
use crate::replay::context::{NotRun, Outcome};

/// Longer than any keyword.
const LONGEST_KEYWORD: usize = 16;

#[inline]
pub(super) fn require(condition: bool) -> Outcome {
    if condition { Ok(()) } else { Err(NotRun::Fails) }
}

#[inline]
pub(super) fn integer(text: &[u8]) -> Outcome<i64> {
    number::canonical_integer(text).ok_or(NotRun::Fails)
}

/// An integer that is not negative.
#[inline]
pub(super) fn count(text: &[u8]) -> Outcome<usize> {
    usize::try_from(integer(text)?).map_err(|_| NotRun::Fails)
}

/// An array's index or half of a stream id. It is read as C's `strtoull` does, so it can have spaces, a sign and zeros
/// in front.
pub(super) fn unsigned(text: &[u8]) -> Outcome<u64> {
    if let Some(value) = number::canonical_integer(text) {
        return u64::try_from(value).map_err(|_| NotRun::Fails);
    }
    let digits =
        str::from_utf8(text).map_err(|_| NotRun::Fails)?.trim_start_matches([' ', '\t', '\n', '\x0b', '\x0c', '\r']);
    if digits.starts_with('-') || digits.contains('\0') {
        return Err(NotRun::UNKNOWN_FORM);
    }
    digits.parse().map_err(|_| NotRun::Fails)
}

/// A double, which may be infinite, but not NaN and not too large or too small to be represented.
pub(super) fn float(text: &[u8]) -> Outcome<f64> {
    if let Some(whole) = number::canonical_integer(text) {
        return Ok(whole as f64);
    }
    let Some(value) = str::from_utf8(text).ok().and_then(|text| text.parse::<f64>().ok()) else {
        return Err(if is_hexadecimal(text) { NotRun::UNKNOWN_FORM } else { NotRun::Fails });
    };
    let has_magnitude =
        || text.iter().take_while(|byte| !byte.eq_ignore_ascii_case(&b'e')).any(|byte| matches!(byte, b'1'..=b'9'));
    let is_out_of_range = (value.is_infinite() || value == 0.0) && has_magnitude();
    require(!value.is_nan() && !is_out_of_range).map(|()| value)
}

/// Whether it begins like a hexadecimal float.
pub(super) fn is_hexadecimal(text: &[u8]) -> bool {
    matches!(text, [b'0', b'x' | b'X', ..] | [b'+' | b'-', b'0', b'x' | b'X', ..])
}

/// What `INCRBYFLOAT` stores. Servers add in a `long double`, whose width depends on the processor, so only sums that
/// are exact in any width are known.
pub(super) fn float_sum(old: &[u8], increment: &[u8]) -> Outcome<String> {
    const INEXACT: NotRun = NotRun::Unevaluable("rounds in a way that depends on the server's processor");
    let exact = |text: &[u8]| {
        let value = match float(text) {
            Ok(value) => value,
            // The wider type has a wider range.
            Err(_) if text.iter().any(|byte| byte.eq_ignore_ascii_case(&b'e')) && leads_with_digits(text) => {
                return Err(INEXACT);
            }
            Err(stop) => return Err(stop),
        };
        require(value.is_finite())?;
        // A short decimal that reads as a small multiple of 1/64 is exactly that.
        let is_exact = text.len() <= 15 && value.abs() < 1e9 && (value * 64.0).fract() == 0.0;
        if is_exact { Ok(value) } else { Err(INEXACT) }
    };
    match (exact(old), exact(increment)) {
        (Err(NotRun::Fails), _) | (_, Err(NotRun::Fails)) => Err(NotRun::Fails),
        // Adding zero turns -0 into 0.
        (old, increment) => Ok((old? + increment? + 0.0).to_string()),
    }
}

fn leads_with_digits(text: &[u8]) -> bool {
    matches!(text, [b'0'..=b'9' | b'.', ..] | [b'+' | b'-', b'0'..=b'9' | b'.', ..])
}

/// Whether `arg` is `keyword`, in any case.
#[inline]
pub(super) fn is(arg: &[u8], keyword: &str) -> bool {
    arg.eq_ignore_ascii_case(keyword.as_bytes())
}

/// An argument in upper case, to match on: `match &*Keyword::of(arg) { b"NX" => .. }`.
pub(super) struct Keyword {
    length: usize,
    bytes: [u8; LONGEST_KEYWORD],
}

impl Keyword {
    #[inline]
    pub fn of(arg: &[u8]) -> Self {
        let (length, mut bytes) = (arg.len().min(LONGEST_KEYWORD), [0; LONGEST_KEYWORD]);
        bytes.iter_mut().zip(arg).for_each(|(byte, given)| *byte = given.to_ascii_uppercase());
        Self { length, bytes }
    }
}

impl std::ops::Deref for Keyword {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.bytes[..self.length]
    }
}

/// The arguments that are still to be read. Asking for one that is missing fails.
pub(super) struct Options<'s>(pub Args<'s>);

impl<'s> Options<'s> {
    /// The next argument as a keyword, or `None` at the end.
    pub fn keyword(&mut self) -> Option<Keyword> {
        self.value().ok().map(Keyword::of)
    }

    pub fn value(&mut self) -> Outcome<&'s [u8]> {
        self.take(1).map(|taken| taken[0])
    }

    pub fn integer(&mut self) -> Outcome<i64> {
        integer(self.value()?)
    }

    pub fn count(&mut self) -> Outcome<usize> {
        count(self.value()?)
    }

    pub fn float(&mut self) -> Outcome<f64> {
        float(self.value()?)
    }

    pub fn take(&mut self, count: usize) -> Outcome<Args<'s>> {
        let (taken, rest) = self.0.split_at_checked(count).ok_or(NotRun::Fails)?;
        self.0 = rest;
        Ok(taken)
    }

    /// There must be no argument left.
    pub fn finish(&self) -> Outcome {
        if self.0.is_empty() { Ok(()) } else { Err(NotRun::UNKNOWN_FORM) }
    }

    /// Steps over the next argument if it is `keyword`.
    pub fn accept(&mut self, keyword: &str) -> bool {
        self.0.first().is_some_and(|arg| is(arg, keyword)) && self.take(1).is_ok()
    }
}

/// A number as `SORT` and the bounds of a range are read: with leading space, empty for zero, and of any magnitude.
/// Some servers refuse some of these, but then they do not log the command.
pub(super) fn lenient_float(text: &[u8]) -> Outcome<f64> {
    let text = &text[..memchr::memchr(0, text).unwrap_or(text.len())];
    if text.is_empty() {
        return Ok(0.0);
    }
    let text = &text[text.iter().take_while(|byte| matches!(byte, b' ' | b'\t'..=b'\r')).count()..];
    let value = str::from_utf8(text).ok().and_then(|text| text.parse::<f64>().ok());
    value.filter(|value| !value.is_nan()).ok_or(if is_hexadecimal(text) { NotRun::UNKNOWN_FORM } else { NotRun::Fails })
}

/// The positions from `start` to `stop` inclusive, where negative ones count from the end.
pub(super) fn index_range(start: i64, stop: i64, length: usize) -> Range<usize> {
    let length = length as i64;
    let absolute = |index: i64| if index < 0 { index + length } else { index };
    let (start, stop) = (absolute(start).max(0), absolute(stop).min(length - 1));
    if start > stop { 0..0 } else { start as usize..stop as usize + 1 }
}

/// Checks the timeout of a blocking command. A loading server never waits.
pub(super) fn timeout(text: &[u8]) -> Outcome {
    require((0.0..=i64::MAX as f64 / 1000.0).contains(&float(text)?))
}

/// The arguments of `LMPOP` and `ZMPOP` after the name.
pub(super) struct MultiplePop<'s> {
    pub keys: Args<'s>,
    /// The word for the end to pop from.
    pub end: &'s [u8],
    pub count: usize,
}

pub(super) fn multiple_pop(args: Args<'_>) -> Outcome<MultiplePop<'_>> {
    let mut options = Options(args);
    let key_count = options.count()?;
    let (keys, end) = (options.take(key_count)?, options.value()?);
    let count = if options.accept("COUNT") { options.count()? } else { 1 };
    options.finish()?;
    require(key_count > 0 && count > 0)?;
    Ok(MultiplePop { keys, end, count })
}

/// The count that may follow the key of a pop.
#[inline]
pub(super) fn pop_count(args: Args) -> Outcome<usize> {
    match args {
        [_, _] => Ok(1),
        [_, _, given] => count(given),
        _ => Err(NotRun::Fails),
    }
}
