//! Reading a name one token at a time.

use super::bytes::{digits, is_hex_digit, is_separator, is_word_byte, run_of};
use super::variable::Variable;
use crate::stats::sample::Example;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Token<'n> {
    End,
    Mark(u8),
    /// Something that its form gives away.
    Value(Variable),
    /// It may be fixed or vary, which only the other names can tell.
    Word(&'n [u8]),
}

/// A place in a name of the sample.
#[derive(Clone, Copy)]
pub(super) struct Cursor<'n> {
    pub example: &'n Example,
    /// The example's place in the sample.
    pub number: u32,
    pub at: u32,
}

impl<'n> Cursor<'n> {
    pub fn rest(self) -> &'n [u8] {
        &self.example.name[self.at as usize..]
    }

    pub fn after(self, length: usize) -> Self {
        Self { at: self.at + length as u32, ..self }
    }

    /// The word that begins here, whatever its form. It may be empty.
    pub fn word(self) -> &'n [u8] {
        &self.rest()[..run_of(self.rest(), is_word_byte)]
    }

    /// The next token and its length.
    pub fn token(self) -> (Token<'n>, usize) {
        let (rest, word) = (self.rest(), self.word());
        let Some(&first) = rest.first() else { return (Token::End, 0) };
        let before = self.example.name[..self.at as usize].last().copied();
        let is_number = |bytes: &[u8]| digits(bytes) > 0 && digits(bytes) == run_of(bytes, is_word_byte);
        let candidates: &[Variable] = match first {
            _ if word.len() == 2 && first.is_ascii_lowercase() => &[Variable::Mac, Variable::Locale],
            b'h' => &[Variable::Url],
            0xac => &[Variable::JavaHeader],
            b':' => &[Variable::Ip],
            b'/' if before.is_some_and(is_separator) => &[Variable::Path],
            b'-' | b'+' if !before.is_some_and(is_word_byte) && is_number(&rest[1..]) => &[Variable::Number],
            _ if is_number(word) => &[Variable::Uuid, Variable::Mac, Variable::Ip, Variable::Date, Variable::Number],
            _ if is_hex_digit(first) => &[Variable::Uuid, Variable::Mac, Variable::Ip],
            _ => &[],
        };
        let value = candidates.iter().find_map(|&variable| Some((Token::Value(variable), variable.length_in(rest)?)));
        value.unwrap_or(if word.is_empty() { (Token::Mark(first), 1) } else { (Token::Word(word), word.len()) })
    }
}

/// Sorts cursors into groups. The groups come in the order of their first members, so nothing depends on a hash.
pub(super) type Groups<'n, Label> = indexmap::IndexMap<Label, Vec<Cursor<'n>>, foldhash::fast::RandomState>;
