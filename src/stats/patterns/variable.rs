//! The parts of a pattern, and the kinds of part that vary.

use std::fmt;

use super::bytes::{all, field_length, is_hex_digit, is_separator, is_word_byte, looks_random};
use super::recognise;
use crate::text;

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Part {
    Fixed(Vec<u8>),
    Variable(Variable),
}

/// In the order in which they are tried on a name: the narrowest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Variable {
    Uuid,
    Mac,
    Ip,
    Date,
    Url,
    Locale,
    JavaHeader,
    Number,
    /// Of this many digits.
    Hex(usize),
    Email,
    Host,
    /// Of this many bytes.
    Token(usize),
    Path,
    /// Anything within one field.
    Open(Wording),
    /// Anything at all.
    Any,
}

/// What the values of an open variable look like. It only decides what the variable is called.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Wording {
    Hex,
    Token,
    Word,
    Text,
}

impl Variable {
    /// The length of the value that `bytes` begin with. An open variable may also take less.
    #[inline(always)]
    pub fn length_in(self, bytes: &[u8]) -> Option<usize> {
        match self {
            Self::Uuid => recognise::uuid(bytes),
            Self::Mac => recognise::mac(bytes),
            Self::Ip => recognise::ip(bytes),
            Self::Date => recognise::date(bytes),
            Self::Url => recognise::url(bytes),
            Self::Locale => recognise::locale(bytes),
            Self::JavaHeader => recognise::java_header(bytes),
            Self::Host => recognise::host(bytes),
            Self::Number => recognise::number(bytes),
            Self::Hex(length) => recognise::hex(bytes, length),
            Self::Email => recognise::email(bytes),
            Self::Token(length) => (field_length(bytes.get(..length)?) == length).then_some(length),
            Self::Path => recognise::path(bytes),
            Self::Open(_) => Some(field_length(bytes)).filter(|&length| length > 0),
            Self::Any => Some(bytes.len()),
        }
    }

    /// Whether one of its values can have this mark in it.
    pub fn may_hold(self, mark: u8) -> bool {
        match self {
            Self::Mac | Self::Ip | Self::Date | Self::Url | Self::JavaHeader | Self::Any => true,
            _ => !is_separator(mark),
        }
    }

    pub fn is_open(self) -> bool {
        matches!(self, Self::Open(_) | Self::Any)
    }

    /// Whether its values are drawn at random, so that some of them look like something else by chance.
    pub fn is_random(self) -> bool {
        matches!(self, Self::Hex(_) | Self::Token(_) | Self::Open(Wording::Hex | Wording::Token) | Self::Any)
    }

    /// The narrowest variable for `values`, which all lie within one field.
    pub fn describing(values: &[&[u8]]) -> Self {
        /// Fewer short values than this may well be of one length by chance.
        const TO_FIX_A_LENGTH: usize = 8;
        let hold_only = |test: fn(u8) -> bool| values.iter().all(|value| all(value, test));
        if hold_only(|byte| byte.is_ascii_digit()) {
            return Self::Number;
        }
        let length = values[0].len();
        let is_fixed =
            values.iter().all(|value| value.len() == length) && (values.len() >= TO_FIX_A_LENGTH || length >= 16);
        let is_hex = hold_only(is_hex_digit) && values.iter().any(|value| value.iter().any(u8::is_ascii_digit));
        match (is_hex, is_fixed) {
            (true, true) => Self::Hex(length),
            (true, false) => Self::Open(Wording::Hex),
            (false, true) if mostly_random(values) => Self::Token(length),
            (false, false) if mostly_random(values) => Self::Open(Wording::Token),
            _ if hold_only(is_word_byte) => Self::Open(Wording::Word),
            _ => Self::Open(Wording::Text),
        }
    }
}

pub(super) fn mostly_random(values: &[&[u8]]) -> bool {
    let voters = &values[..values.len().min(64)];
    voters.iter().filter(|value| looks_random(value)).count() * 2 > voters.len()
}

impl fmt::Display for Part {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let name = match self {
            Self::Fixed(bytes) => return formatter.write_str(&text::escape(bytes)),
            Self::Variable(Variable::Hex(length)) => return write!(formatter, "<hex{length}>"),
            Self::Variable(Variable::Token(length)) => return write!(formatter, "<token{length}>"),
            Self::Variable(Variable::Uuid) => "uuid",
            Self::Variable(Variable::Mac) => "mac",
            Self::Variable(Variable::Ip) => "ip",
            Self::Variable(Variable::Date) => "date",
            Self::Variable(Variable::Url) => "url",
            Self::Variable(Variable::Locale) => "locale",
            Self::Variable(Variable::JavaHeader) => "java",
            Self::Variable(Variable::Host) => "host",
            Self::Variable(Variable::Number) => "number",
            Self::Variable(Variable::Email) => "email",
            Self::Variable(Variable::Path) => "path",
            Self::Variable(Variable::Open(Wording::Hex)) => "hex",
            Self::Variable(Variable::Open(Wording::Token)) => "token",
            Self::Variable(Variable::Open(Wording::Word)) => "word",
            Self::Variable(Variable::Open(Wording::Text)) => "text",
            Self::Variable(Variable::Any) => "bytes",
        };
        write!(formatter, "<{name}>")
    }
}
