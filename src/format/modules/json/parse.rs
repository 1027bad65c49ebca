//! Reading JSON text by RFC 8259, and keeping how its numbers are spelled.

use std::borrow::Cow;

use super::number::read_as_module;
use super::{Members, Node, Number};
use crate::format::modules::Unread;

/// A deeper document stays opaque, so that no walk over one can overflow the stack.
pub(super) const DEEPEST: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NotParsed {
    Syntax,
    OutOfRange,
    TooDeep,
}

impl NotParsed {
    pub fn detail(self) -> &'static str {
        match self {
            Self::Syntax => "a JSON document is not valid JSON",
            Self::OutOfRange => "a JSON document has a number that is out of range",
            Self::TooDeep => "a JSON document has more than 256 levels",
        }
    }
}

impl From<NotParsed> for Unread {
    fn from(error: NotParsed) -> Self {
        if error == NotParsed::TooDeep { Self::Unknown } else { Self::Refused(error.detail()) }
    }
}

/// What can be told of a text without building its tree.
#[derive(Clone, Copy, Default)]
pub(crate) struct Outline {
    /// The most arrays and objects that lie inside each other.
    pub depth: usize,
    pub(super) has_spaces: bool,
    /// About what RedisJSON allocates for it.
    pub(super) memory: u64,
}

pub(crate) struct Parsed {
    pub node: Node,
    pub outline: Outline,
    /// Whether an object has two members of one name.
    pub has_repeats: bool,
}

pub(crate) fn parse(text: &str) -> Result<Parsed, NotParsed> {
    Parser::<true>::run(text)
}

pub(super) fn outline(text: &str) -> Result<Outline, NotParsed> {
    Parser::<false>::run(text).map(|parsed| parsed.outline)
}

/// Unless it `BUILDS`, every node is null.
struct Parser<'t, const BUILDS: bool> {
    text: &'t str,
    position: usize,
    outline: Outline,
    has_repeats: bool,
}

impl<'t, const BUILDS: bool> Parser<'t, BUILDS> {
    fn run(text: &'t str) -> Result<Parsed, NotParsed> {
        let mut parser = Self { text, position: 0, outline: Outline::default(), has_repeats: false };
        let node = parser.value(0)?;
        match parser.peek_token() {
            None => Ok(Parsed { node, outline: parser.outline, has_repeats: parser.has_repeats }),
            Some(_) => Err(NotParsed::Syntax),
        }
    }

    fn rest(&self) -> &'t [u8] {
        &self.text.as_bytes()[self.position..]
    }

    fn peek_token(&mut self) -> Option<u8> {
        while let [b' ' | b'\t' | b'\n' | b'\r', ..] = self.rest() {
            self.position += 1;
            self.outline.has_spaces = true;
        }
        self.rest().first().copied()
    }

    fn accept(&mut self, word: &str) -> bool {
        let is_next = self.rest().starts_with(word.as_bytes());
        self.position += if is_next { word.len() } else { 0 };
        is_next
    }

    fn accept_token(&mut self, token: u8) -> bool {
        let is_next = self.peek_token() == Some(token);
        self.position += usize::from(is_next);
        is_next
    }

    fn expect(&mut self, token: u8) -> Result<(), NotParsed> {
        if self.accept_token(token) { Ok(()) } else { Err(NotParsed::Syntax) }
    }

    /// `depth` containers lie around it.
    fn value(&mut self, depth: usize) -> Result<Node, NotParsed> {
        match self.peek_token() {
            Some(b'[' | b'{') if depth == DEEPEST => Err(NotParsed::TooDeep),
            Some(b'[') => self.array(depth + 1),
            Some(b'{') => self.object(depth + 1),
            Some(b'"') => {
                let string = self.string()?;
                self.outline.memory += (16 + string.len() as u64).next_multiple_of(16) + 16;
                Ok(if BUILDS { Node::String(string.into_owned()) } else { Node::Null })
            }
            _ if self.accept("null") => Ok(Node::Null),
            _ if self.accept("true") => Ok(Node::Boolean(true)),
            _ if self.accept("false") => Ok(Node::Boolean(false)),
            _ => self.number(),
        }
    }

    /// Reads from an opening bracket to `close`. Returns the number of items.
    fn items(
        &mut self,
        depth: usize,
        close: u8,
        mut item: impl FnMut(&mut Self) -> Result<(), NotParsed>,
    ) -> Result<u64, NotParsed> {
        self.position += 1;
        self.outline.depth = self.outline.depth.max(depth);
        let mut count = 0;
        while !self.accept_token(close) {
            if count > 0 {
                self.expect(b',')?;
            }
            item(self)?;
            count += 1;
        }
        Ok(count)
    }

    fn array(&mut self, depth: usize) -> Result<Node, NotParsed> {
        let mut items = Vec::new();
        let count = self.items(depth, b']', |parser| {
            let item = parser.value(depth)?;
            items.extend(BUILDS.then_some(item));
            Ok(())
        })?;
        self.outline.memory += container_memory(count, 8);
        Ok(Node::Array(items))
    }

    fn object(&mut self, depth: usize) -> Result<Node, NotParsed> {
        let mut members = BUILDS.then(Box::<Members>::default);
        let count = self.items(depth, b'}', |parser| {
            let name = parser.string()?;
            parser.expect(b':')?;
            let value = parser.value(depth)?;
            if let Some(members) = &mut members {
                parser.has_repeats |= members.insert(name.into(), value).is_some();
            }
            Ok(())
        })?;
        // The module keeps each name once for all documents.
        self.outline.memory += container_memory(count, 26);
        Ok(members.map_or(Node::Null, Node::Object))
    }

    fn string(&mut self) -> Result<Cow<'t, str>, NotParsed> {
        self.expect(b'"')?;
        let mut string = Cow::Borrowed("");
        loop {
            let length = self.rest().iter().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20));
            let run = &self.text[self.position..][..length.ok_or(NotParsed::Syntax)?];
            self.position += run.len();
            string += run;
            if self.accept("\"") {
                return Ok(string);
            }
            string.to_mut().push(self.escape().ok_or(NotParsed::Syntax)?);
        }
    }

    fn escape(&mut self) -> Option<char> {
        let letter = match self.rest() {
            [b'\\', b'u', ..] => {
                let first = self.code_unit()?;
                let second = if (0xd800..0xdc00).contains(&first) { self.code_unit() } else { None };
                return char::decode_utf16([first].into_iter().chain(second)).next()?.ok();
            }
            [b'\\', letter, ..] => *letter,
            _ => return None,
        };
        let at = b"\"\\/bfnrt".iter().position(|&known| known == letter)?;
        self.position += 2;
        Some(b"\"\\/\x08\x0c\n\r\t"[at].into())
    }

    fn code_unit(&mut self) -> Option<u16> {
        let digits = self.rest().strip_prefix(b"\\u")?.get(..4)?;
        let unit = digits.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)?))?;
        self.position += 6;
        Some(unit as u16)
    }

    fn digits(&mut self) -> Result<(), NotParsed> {
        let count = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.position += count;
        if count > 0 { Ok(()) } else { Err(NotParsed::Syntax) }
    }

    fn number(&mut self) -> Result<Node, NotParsed> {
        /// Without an exponent, a number of fewer characters is in range.
        const SHORT: usize = 300;
        /// The module has the integers that are shorter than this ready made.
        const SHARED: usize = 3;
        let start = self.position;
        self.accept("-");
        if !self.accept("0") {
            self.digits()?;
        }
        if self.accept(".") {
            self.digits()?;
        }
        let has_exponent = self.accept("e") || self.accept("E");
        if has_exponent {
            let _ = self.accept("+") || self.accept("-");
            self.digits()?;
        }
        let text = &self.text[start..self.position];
        if (has_exponent || text.len() >= SHORT) && read_as_module(text).is_infinite() {
            return Err(NotParsed::OutOfRange);
        }
        self.outline.memory += if text.len() < SHARED { 0 } else { 16 };
        Ok(if BUILDS { Node::Number(Number::of_text(text)) } else { Node::Null })
    }
}

/// The module doubles a container's room from four items on.
fn container_memory(items: u64, per_item: u64) -> u64 {
    if items == 0 { 0 } else { 16 + items.max(4).next_power_of_two() * per_item }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn takes_what_another_parser_takes() {
        let tokens = [
            "[", "]", "{", "}", ",", ":", " ", "\"a\"", "\"", "\\", "\\u00e9", "\\ud83d", "\\ude00", "\\n", "0", "12",
            "-", ".5", "e3", "e999", "true", "null", "é", "\n", "{\"k\":", "[1,",
        ];
        let (mut random, mut valid) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..60_000 {
            let text: String = (0..random.usize(1..6)).map(|_| random.choice(tokens).unwrap()).collect();
            let read = |text: &str| serde_json::from_str::<serde_json::Value>(text).ok();
            assert_eq!(parse(&text).ok().and_then(|parsed| read(&parsed.node.to_text())), read(&text), "{text}");
            assert_eq!(outline(&text).is_ok(), read(&text).is_some(), "{text}");
            valid += usize::from(read(&text).is_some());
        }
        assert!(valid > 1000);
    }

    #[test]
    fn depth_is_bounded() {
        let nested = |levels| outline(&("[".repeat(levels) + &"]".repeat(levels))).map(|outline| outline.depth);
        assert_eq!((nested(256), nested(100_000)), (Ok(256), Err(NotParsed::TooDeep)));
    }
}
