//! A buffer of JSON text, and how bytes and numbers are spelled in it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::format::encoding::Atom;
use crate::format::rdb::Score;
use crate::format::rdb::stream::StreamId;

#[derive(Default)]
pub(super) struct Text(Vec<u8>);

impl std::io::Write for Text {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Text {
    /// Text that needs no escaping.
    pub fn of(text: &str) -> Self {
        Self(text.into())
    }

    #[inline(always)]
    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    #[inline(always)]
    pub fn truncate(&mut self, length: usize) {
        self.0.truncate(length);
    }

    #[inline(always)]
    pub fn replace_byte(&mut self, at: usize, byte: u8) {
        self.0[at] = byte;
    }

    /// Adds text that needs no escaping.
    #[inline(always)]
    pub fn raw(&mut self, text: &str) {
        self.0.extend_from_slice(text.as_bytes());
    }

    #[inline(always)]
    pub fn ascii<const N: usize>(&mut self, characters: [u8; N]) {
        self.0.extend_from_slice(&characters);
    }

    #[inline(never)]
    pub fn integer(&mut self, value: impl itoa::Integer) {
        self.raw(itoa::Buffer::new().format(value));
    }

    /// Adds `name`, which brings its own punctuation, and the number, unless that is absent.
    #[inline(always)]
    pub fn optional(&mut self, name: &str, value: Option<impl itoa::Integer>) {
        if let Some(value) = value {
            self.raw(name);
            self.integer(value);
        }
    }

    #[inline(never)]
    pub fn quoted_integer(&mut self, value: impl itoa::Integer) {
        self.raw("\"");
        self.integer(value);
        self.raw("\"");
    }

    pub fn stream_id(&mut self, id: StreamId) {
        self.raw("\"");
        self.integer(id.ms);
        self.raw("-");
        self.integer(id.seq);
        self.raw("\"");
    }

    /// Adds an array with one element for each item.
    pub fn array<T>(&mut self, items: impl IntoIterator<Item = T>, mut element: impl FnMut(&mut Self, T)) {
        self.raw("[");
        for (n, item) in items.into_iter().enumerate() {
            self.raw(if n == 0 { "" } else { "," });
            element(self, item);
        }
        self.raw("]");
    }

    /// Returns whether it could be spelled as a JSON string.
    #[inline(always)]
    pub fn atom(&mut self, atom: Atom) -> bool {
        match atom {
            Atom::Bytes(bytes) => self.string(bytes),
            Atom::Int(value) => {
                self.quoted_integer(value);
                true
            }
        }
    }

    /// Adds a string if the bytes are UTF-8, and says so. Adds a base64 object otherwise.
    #[inline(never)]
    pub fn string(&mut self, bytes: &[u8]) -> bool {
        let start = self.0.len();
        self.raw("\"");
        let is_ascii = self.escaped(bytes);
        self.raw("\"");
        is_ascii || self.keep_if_utf8(start, bytes)
    }

    #[inline(never)]
    fn keep_if_utf8(&mut self, start: usize, bytes: &[u8]) -> bool {
        let is_text = simdutf8::basic::from_utf8(bytes).is_ok();
        if !is_text {
            self.truncate(start);
            self.binary(bytes);
        }
        is_text
    }

    pub fn binary(&mut self, bytes: &[u8]) {
        self.raw(r#"{"base64":""#);
        self.base64(bytes);
        self.raw("\"}");
    }

    pub fn base64(&mut self, bytes: &[u8]) {
        let start = self.0.len();
        self.0.resize(start + bytes.len().div_ceil(3) * 4, 0);
        STANDARD.encode_slice(bytes, &mut self.0[start..]).expect("room was just made");
    }

    /// Adds the inside of a JSON string. Returns whether all of it is ASCII.
    #[inline(always)]
    pub fn escaped(&mut self, bytes: &[u8]) -> bool {
        super::escape::escape(&mut self.0, bytes)
    }

    /// Adds the shortest number that reads back as the same score.
    #[inline(never)]
    pub fn score(&mut self, score: Score) {
        match score {
            Score::Text(text) if is_shortest_decimal(text) => self.0.extend_from_slice(text),
            _ => match score.value() {
                f64::INFINITY => self.raw("\"inf\""),
                f64::NEG_INFINITY => self.raw("\"-inf\""),
                value => {
                    let mut digits = ryu::Buffer::new();
                    let digits = digits.format_finite(value);
                    // `-0` would read back as an integer, and lose its sign.
                    self.raw(digits.strip_suffix(".0").filter(|whole| *whole != "-0").unwrap_or(digits));
                }
            },
        }
    }
}

/// Whether `text` is a plain fraction of at least 1, of so few digits that no shorter one gives the same double.
#[inline]
fn is_shortest_decimal(text: &[u8]) -> bool {
    let digits = text.strip_prefix(b"-").unwrap_or(text);
    matches!(digits, [b'1'..=b'9', .., b'1'..=b'9'])
        && digits.len() <= 16
        && digits.iter().filter(|byte| !byte.is_ascii_digit()).eq([&b'.'])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn spell(add: impl FnOnce(&mut Text)) -> String {
        let mut text = Text::default();
        add(&mut text);
        String::from_utf8(text.bytes().to_vec()).unwrap()
    }

    #[test]
    fn strings_read_back_through_another_parser() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in 0..300 {
            let pick =
                |_| random.choice(['a', 'b', 'c', 'd', '"', '\\', '\n', '\0', '\x1f', '\x7f', 'é', '😀']).unwrap();
            let original: String = (0..length).map(pick).collect();
            let json = spell(|text| assert!(text.string(original.as_bytes())));
            assert_eq!(serde_json::from_str::<String>(&json).unwrap(), original);
        }
    }

    #[test]
    fn other_bytes_are_base64() {
        assert_eq!(spell(|text| assert!(!text.string(b"\xff\0"))), r#"{"base64":"/wA="}"#);
    }

    #[test]
    fn scores_are_shortest_whatever_their_stored_form() {
        for (stored, expected) in [
            ("1.5", "1.5"),
            ("3.1400000000000001", "3.14"),
            ("1.50", "1.5"),
            ("2", "2"),
            ("-0", "-0.0"),
            ("1e+100", "1e100"),
            ("-inf", "\"-inf\""),
        ] {
            assert_eq!(spell(|text| text.score(Score::Text(stored.as_bytes()))), expected);
            assert_eq!(spell(|text| text.score(Score::Number(stored.parse().unwrap()))), expected);
        }
    }
}
