//! A document's numbers, and what RedisJSON makes of them.
//!
//! RedisJSON does not read a long fraction to the nearest double. It gathers up to 20 digits in an integer, and scales
//! that once. It does so with a command's value and again with what it has saved, so a figure is only kept exactly if it
//! is spelled in a way that survives this.

use std::sync::LazyLock;

use crate::format::encoding::number::canonical_integer;

#[derive(Clone, Debug)]
pub(crate) enum Number {
    Integer(i64),
    /// It is finite.
    Float(f64),
    /// Any other number of a text, which stays as it was spelled.
    Spelled(Box<str>),
}

impl Number {
    /// `text` must be a JSON number.
    pub(super) fn of_text(text: &str) -> Self {
        canonical_integer(text.as_bytes()).map_or_else(|| Self::Spelled(text.into()), Self::Integer)
    }

    pub fn finite(value: f64) -> Option<Self> {
        value.is_finite().then_some(Self::Float(value))
    }

    pub fn as_unsigned(&self) -> Option<u64> {
        match self {
            Self::Integer(value) => u64::try_from(*value).ok(),
            Self::Float(_) => None,
            Self::Spelled(text) => text.parse().ok(),
        }
    }

    /// The nearest double.
    pub fn exact_value(&self) -> f64 {
        match self {
            Self::Integer(value) => *value as f64,
            Self::Float(value) => *value,
            Self::Spelled(text) => text.parse().expect("a JSON number is a Rust number"),
        }
    }

    /// The double that RedisJSON computes with.
    pub fn value_in_module(&self) -> f64 {
        if let Self::Spelled(text) = self { read_as_module(text) } else { self.exact_value() }
    }

    /// Becomes what RedisJSON holds after reading it.
    pub fn respell(&mut self) {
        if let Self::Spelled(text) = self
            && text.parse::<u64>().is_err()
        {
            *self = Self::Float(read_as_module(text));
        }
    }

    pub(super) fn write(&self, text: &mut String) {
        match self {
            Self::Integer(value) => text.push_str(itoa::Buffer::new().format(*value)),
            Self::Spelled(spelled) => text.push_str(spelled),
            Self::Float(value) => {
                let mut digits = ryu::Buffer::new();
                let shortest = digits.format_finite(*value);
                let longer = (read_as_module(shortest) != *value).then(|| lasting_spelling(*value)).flatten();
                text.push_str(longer.as_deref().unwrap_or(shortest));
            }
        }
    }
}

/// A spelling that both RedisJSON and an exact parser read as `value`. Nearly every double has one.
fn lasting_spelling(value: f64) -> Option<String> {
    let sign = if value < 0.0 { "-" } else { "" };
    // Each length is scaled by another power of ten, and its last digits can vary without leaving the double.
    for length in 16..=20 {
        let nearest = format!("{:.*e}", length - 1, value.abs()).replace('.', "");
        let (digits, exponent) = nearest.split_once('e')?;
        let Ok(digits) = digits.parse::<u64>() else { continue };
        let step = (digits >> 55).max(1) as i64;
        for steps in [0, 1, -1, 2, -2, 3, -3, 4, -4] {
            let digits = digits.saturating_add_signed(steps * step).to_string();
            let text = format!("{sign}{}.{}e{exponent}", &digits[..1], &digits[1..]);
            if read_as_module(&text) == value && text.parse() == Ok(value) {
                return Some(text);
            }
        }
    }
    None
}

/// It is infinite where the module finds the number out of range.
pub(super) fn read_as_module(text: &str) -> f64 {
    const LARGEST_POWER: i64 = 308;
    static POWERS: LazyLock<Vec<f64>> =
        LazyLock::new(|| (0..=LARGEST_POWER).map(|n| format!("1e{n}").parse().expect("a number")).collect());
    let (mantissa, stated) =
        text.trim_start_matches('-').split_once(['e', 'E']).unwrap_or((text.trim_start_matches('-'), "0"));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));

    let mut significand = 0u64;
    let mut gather = |digits: &str| {
        let fits = |digit: &u8| {
            let longer = significand.checked_mul(10).and_then(|tens| tens.checked_add((digit - b'0').into()));
            longer.map(|longer| significand = longer).is_some()
        };
        digits.bytes().take_while(fits).count() as i64
    };
    let shift = whole.len() as i64 - gather(whole) - gather(fraction);
    let far = if stated.starts_with('-') { i32::MIN } else { i32::MAX };
    let mut exponent = shift + i64::from(stated.parse().unwrap_or(far));

    let mut value = significand as f64;
    while exponent < -LARGEST_POWER && value != 0.0 {
        (value, exponent) = (value / POWERS[LARGEST_POWER as usize], exponent + LARGEST_POWER);
    }
    let magnitude = match POWERS.get(exponent.unsigned_abs() as usize) {
        _ if value == 0.0 => 0.0,
        Some(power) if exponent < 0 => value / power,
        Some(power) => value * power,
        None => f64::INFINITY,
    };
    if text.starts_with('-') { -magnitude } else { magnitude }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected figures are the answers of RedisJSON 2.8.3.
    #[test]
    fn numbers_are_read_as_the_module_reads_them() {
        assert_eq!(read_as_module("0.21291890726713458"), 0.21291890726713456);
        assert_eq!(read_as_module("-2.50"), -2.5);
        assert_eq!(read_as_module("1e3"), 1000.0);
        assert_eq!(read_as_module("1e-99999999999"), 0.0);
        assert_eq!(read_as_module("1e999"), f64::INFINITY);
    }

    #[test]
    fn a_computed_figure_is_exact_and_nearly_always_read_back_so() {
        let mut random = fastrand::Rng::with_seed(1);
        let drifts = |_: &u32| {
            let (value, mut text) = (random.f64() * 1000.0, String::new());
            Number::Float(value).write(&mut text);
            assert_eq!(text.parse(), Ok(value));
            read_as_module(&text) != value
        };
        // No spelling reaches a few doubles. About a tenth drift when they are spelled as the module does.
        assert!((0..5000).filter(drifts).count() < 25);
    }
}
