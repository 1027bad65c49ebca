//! Reading a path, in JSONPath or in the older syntax without a `$`.
//!
//! What is not understood here, such as a regular expression or an escape, leaves its command to a server.

use crate::format::modules::json::{self, Node};

/// Bounds the recursion of reading a path, and of following it.
const MOST_PARTS: usize = 200;

pub(super) struct Path<'t>(pub Vec<Selector<'t>>);

pub(super) enum Selector<'t> {
    Names(Vec<&'t str>),
    Indexes(Vec<i64>),
    Slice {
        start: i64,
        end: i64,
        step: usize,
    },
    All,
    /// The node itself, and all that lies below it.
    Descendants,
    Filter(Condition<'t>),
}

pub(super) enum Condition<'t> {
    Any(Vec<Self>),
    All(Vec<Self>),
    Exists(Term<'t>),
    Compares(Term<'t>, Comparison, Term<'t>),
}

pub(super) enum Term<'t> {
    Literal(Node),
    FromCurrent(Path<'t>),
    FromRoot(Path<'t>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Comparison {
    Equal,
    Unequal,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

impl<'t> Path<'t> {
    pub fn parse(text: &'t [u8]) -> Option<Self> {
        let (mut parser, mut selectors) = (Parser { rest: str::from_utf8(text).ok()?, parts: 0 }, Vec::new());
        if text != b"." && !parser.accept("$") && !parser.rest.starts_with(['.', '[']) {
            selectors.push(parser.member()?);
        }
        if text != b"." {
            selectors.extend(parser.path()?.0);
        }
        (text == b"." || parser.rest.is_empty()).then_some(Self(selectors))
    }

    /// Whether it can only lead to one place.
    pub fn is_static(&self) -> bool {
        self.0.iter().all(|selector| match selector {
            Selector::Names(names) => names.len() == 1,
            Selector::Indexes(indexes) => indexes.len() == 1,
            _ => false,
        })
    }

    /// Whether both JSON modules are known to follow it alike.
    pub fn is_plain(&self) -> bool {
        self.is_static() && !self.0.iter().any(|selector| matches!(selector, Selector::Indexes(all) if all[0] < 0))
    }
}

struct Parser<'t> {
    rest: &'t str,
    parts: usize,
}

impl<'t> Parser<'t> {
    fn accept(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    /// Inside brackets, spaces can stand around it.
    fn token(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start_matches(' ');
        let is_there = self.accept(token);
        self.rest = self.rest.trim_start_matches(' ');
        is_there
    }

    fn take_while(&mut self, belongs: impl Fn(char) -> bool) -> &'t str {
        let taken;
        (taken, self.rest) = self.rest.split_at(self.rest.find(|each| !belongs(each)).unwrap_or(self.rest.len()));
        taken
    }

    fn count_part(&mut self) -> Option<()> {
        self.parts += 1;
        (self.parts <= MOST_PARTS).then_some(())
    }

    fn path(&mut self) -> Option<Path<'t>> {
        let mut selectors = Vec::new();
        while self.rest.starts_with(['.', '[']) {
            self.count_part()?;
            if self.accept("..") {
                selectors.push(Selector::Descendants);
            } else {
                self.accept(".");
            }
            selectors.push(if self.accept("[") { self.bracket()? } else { self.member()? });
        }
        Some(Path(selectors))
    }

    fn member(&mut self) -> Option<Selector<'t>> {
        if self.accept("*") {
            return Some(Selector::All);
        }
        let name = self.take_while(|each| each.is_ascii_alphanumeric() || !each.is_ascii() || "_-:".contains(each));
        (!name.is_empty()).then(|| Selector::Names(vec![name]))
    }

    /// From after its `[` on.
    fn bracket(&mut self) -> Option<Selector<'t>> {
        let selector = if self.token("*") {
            Selector::All
        } else if self.token("?") {
            Selector::Filter(self.condition()?)
        } else if self.rest.starts_with(['"', '\'']) {
            Selector::Names(self.separated(",", Self::string)?)
        } else {
            self.indexes()?
        };
        self.rest = self.rest.trim_start_matches(' ');
        self.accept("]").then_some(selector)
    }

    fn separated<T>(&mut self, separator: &str, item: impl Fn(&mut Self) -> Option<T>) -> Option<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.token(separator) {
            items.push(item(self)?);
        }
        Some(items)
    }

    fn string(&mut self) -> Option<&'t str> {
        let quote = self.rest.get(..1).filter(|quote| ["\"", "'"].contains(quote))?;
        let string;
        (string, self.rest) = self.rest[1..].split_once(quote)?;
        (!string.contains('\\')).then_some(string)
    }

    /// The inner `None` means that none is there.
    fn integer(&mut self) -> Option<Option<i64>> {
        let digits = self.take_while(|each| each.is_ascii_digit() || each == '-');
        if digits.is_empty() { Some(None) } else { digits.parse().ok().map(Some) }
    }

    fn indexes(&mut self) -> Option<Selector<'t>> {
        let first = self.integer()?;
        if self.token(":") {
            let end = self.integer()?.unwrap_or(i64::MAX);
            let step = if self.token(":") { self.integer()?? } else { 1 };
            return Some(Selector::Slice {
                start: first.unwrap_or(0),
                end,
                step: usize::try_from(step).ok().filter(|&step| step > 0)?,
            });
        }
        let mut indexes = vec![first?];
        while self.token(",") {
            indexes.push(self.integer()??);
        }
        Some(Selector::Indexes(indexes))
    }

    fn condition(&mut self) -> Option<Condition<'t>> {
        self.separated("||", |parser| parser.separated("&&", Self::simple_condition).map(Condition::All))
            .map(Condition::Any)
    }

    fn simple_condition(&mut self) -> Option<Condition<'t>> {
        use Comparison::*;
        self.count_part()?;
        if self.token("(") {
            return self.condition().filter(|_| self.token(")"));
        }
        let left = self.term()?;
        let comparisons =
            [("==", Equal), ("!=", Unequal), ("<=", AtMost), (">=", AtLeast), ("<", Less), (">", Greater)];
        Some(match comparisons.into_iter().find(|(sign, _)| self.token(sign)) {
            Some((_, comparison)) => Condition::Compares(left, comparison, self.term()?),
            None if matches!(left, Term::Literal(_)) => return None,
            None => Condition::Exists(left),
        })
    }

    fn term(&mut self) -> Option<Term<'t>> {
        if self.accept("@") {
            return self.path().map(Term::FromCurrent);
        } else if self.accept("$") {
            return self.path().map(Term::FromRoot);
        } else if self.rest.starts_with(['"', '\'']) {
            return self.string().map(|string| Term::Literal(Node::String(string.to_owned())));
        }
        let word = self.take_while(|each| each.is_ascii_alphanumeric() || "-.".contains(each));
        let literal = match json::parse(word).ok()?.node {
            Node::Number(_) if word.contains(['e', 'E']) => return None,
            // A path's numbers are read exactly, unlike a document's.
            Node::Number(number @ json::Number::Spelled(_)) => Node::Number(json::Number::Float(number.exact_value())),
            other => other,
        };
        Some(Term::Literal(literal))
    }
}
