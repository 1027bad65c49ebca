//! Families that are only some members of a larger one.
//!
//! One short hex id in twenty is all digits, and one token in sixty-four begins with a dash. Splitting from the left
//! gives such names a pattern of their own, which is dropped here.

use super::bytes::is_word_byte;
use super::crowd::WELL_SUPPORTED;
use super::split::Family;
use super::variable::{Part, Variable};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Symbol {
    Byte(u8),
    Open,
    Other(Variable),
}

impl Family<'_> {
    pub fn variables(&self) -> impl Iterator<Item = Variable> {
        self.parts.iter().filter_map(|part| if let Part::Variable(variable) = part { Some(*variable) } else { None })
    }

    /// The bytes of its fixed words that have at least `shortest` of them.
    pub fn fixed_bytes(&self, shortest: usize) -> usize {
        let fixed = self.parts.iter().filter_map(|part| if let Part::Fixed(bytes) = part { Some(bytes) } else { None });
        let words = fixed.flat_map(|bytes| bytes.split(|&byte| !is_word_byte(byte)));
        words.map(<[u8]>::len).filter(|&length| length >= shortest).sum()
    }

    fn count(&self, test: impl Fn(Variable) -> bool) -> usize {
        self.variables().filter(|&variable| test(variable)).count()
    }

    fn name_lengths(&self) -> impl Iterator<Item = usize> {
        self.members.iter().take(1000).map(|member| member.example.name.len())
    }

    /// Its parts, with each fixed byte apart and all open variables alike.
    fn spelling(&self) -> Vec<Symbol> {
        let mut symbols = Vec::new();
        for part in &self.parts {
            match part {
                Part::Fixed(bytes) => symbols.extend(bytes.iter().copied().map(Symbol::Byte)),
                Part::Variable(Variable::Open(_)) => symbols.push(Symbol::Open),
                Part::Variable(variable) => symbols.push(Symbol::Other(*variable)),
            }
        }
        symbols
    }

    /// As `acme:orders` and `<word>-inc:orders` do for `<word>:orders`. But `<word>.old.orders` does not for
    /// `<word>.orders`, since its mark puts `.old` on a par with `.orders`.
    fn spells_out_a_value_of(&self, larger: &Self) -> bool {
        let (own, other) = (self.spelling(), larger.spelling());
        (0..other.len()).filter(|&at| other[at] == Symbol::Open).any(|at| {
            let (before, after) = (&other[..at], &other[at + 1..]);
            let value = own.strip_prefix(before).and_then(|rest| rest.strip_suffix(after));
            value.zip(after.first()).is_some_and(|(value, next)| {
                value.iter().all(|symbol| symbol != next && !matches!(symbol, Symbol::Other(_)))
            })
        })
    }

    /// Whether nothing but chance sets it apart from `larger`, whose pattern fits its names too.
    pub fn is_chance_within(&self, larger: &Self) -> bool {
        let (size, larger_size) = (self.members.len(), larger.members.len());
        let is_as_open = self.count(|variable| variable.is_open() || variable == Variable::Locale)
            >= larger.count(Variable::is_open);
        if size < WELL_SUPPORTED && size * 50 < larger_size && larger.fixed_bytes(1) > 0 {
            return true;
        }
        if (size * 2 <= larger_size || is_as_open) && self.spells_out_a_value_of(larger) {
            return true;
        }
        let is_random = larger.count(Variable::is_random) > 0;
        let shortest_telling_word = if is_random { 3 } else { 2 };
        let is_telling = |variable| match variable {
            Variable::Uuid | Variable::Mac | Variable::Ip | Variable::Date | Variable::Url | Variable::Email => true,
            Variable::JavaHeader => true,
            Variable::Hex(length) => length >= 16,
            Variable::Token(_) | Variable::Path | Variable::Host => !is_random,
            Variable::Number | Variable::Locale | Variable::Open(_) | Variable::Any => false,
        };
        if self.fixed_bytes(shortest_telling_word) > larger.fixed_bytes(shortest_telling_word)
            || self.count(is_telling) > larger.count(is_telling)
        {
            return false;
        }
        if is_random {
            let lengths = larger.name_lengths().min().unwrap_or(0)..=larger.name_lengths().max().unwrap_or(0);
            return self.name_lengths().filter(|length| lengths.contains(length)).count() * 2
                > self.name_lengths().count();
        }
        // `user:<number>` is no slip of `user:<word>`, but `post:<number>-<text>` is one of `post:<text>`.
        is_as_open
    }
}
