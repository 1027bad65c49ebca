//! `SORT .. STORE`, as `sortCommandGeneric` and `lookupKeyByPattern` in Redis 7.0.

use std::cmp::Ordering;
use std::ops::Range;

use super::Args;
use super::args::{Options, is, lenient_float};
use crate::format::rdb::DataType;
use crate::replay::Data;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::data::{Bytes, Hash, List};

#[derive(Default)]
struct Request<'s> {
    by: Option<&'s [u8]>,
    /// Set by a `BY` pattern that has no `*`.
    skips_sorting: bool,
    gets: Vec<&'s [u8]>,
    limit: Option<(i64, i64)>,
    is_alphabetic: bool,
    is_descending: bool,
    destination: Option<&'s [u8]>,
}

/// What an element is sorted by. One sort uses one variant, so their order does not count.
#[derive(PartialEq, PartialOrd)]
enum Weight {
    Number(f64),
    Text(Option<Bytes>),
}

impl<'s> Request<'s> {
    fn parse(mut options: Options<'s>) -> Outcome<Self> {
        let mut request = Self::default();
        while let Some(keyword) = options.keyword() {
            match &*keyword {
                b"ASC" => request.is_descending = false,
                b"DESC" => request.is_descending = true,
                b"ALPHA" => request.is_alphabetic = true,
                b"LIMIT" => request.limit = Some((options.integer()?, options.integer()?)),
                b"STORE" => request.destination = Some(options.value()?),
                b"GET" => request.gets.push(options.value()?),
                b"BY" => request.skips_sorting |= find(request.by.insert(options.value()?), b"*").is_none(),
                _ => return Err(NotRun::UNKNOWN_FORM),
            }
        }
        Ok(request)
    }

    fn window(&self, length: usize) -> Range<usize> {
        let (offset, count) = self.limit.unwrap_or((0, -1));
        let start = offset.clamp(0, length as i64) as usize;
        start..usize::try_from(count).map_or(length, |count| start.saturating_add(count).min(length))
    }

    fn weigh(&self, context: &mut Context, element: &Bytes) -> Outcome<Weight> {
        let text = self.by.map_or_else(|| Ok(Some(element.clone())), |pattern| look_up(context, pattern, element))?;
        if self.is_alphabetic {
            return Ok(Weight::Text(text));
        }
        text.map_or(Ok(0.0), |text| lenient_float(&text)).map(Weight::Number)
    }

    /// `has_own_order` says that a server meets the elements in this order too.
    fn sort(&self, context: &mut Context, elements: Vec<Bytes>, has_own_order: bool) -> Outcome<Vec<Bytes>> {
        let weighed = elements.into_iter().map(|element| Ok((self.weigh(context, &element)?, element)));
        let mut weighed: Vec<_> = weighed.collect::<Outcome<_>>()?;
        // The elements themselves settle a tie between numbers, but not one between texts.
        let compare = |a: &(Weight, Bytes), b: &(Weight, Bytes)| {
            let order = if self.is_alphabetic { a.0.partial_cmp(&b.0) } else { a.partial_cmp(b) };
            let order = order.unwrap_or(Ordering::Equal);
            if self.is_descending { order.reverse() } else { order }
        };
        weighed.sort_by(compare);
        // A server sorts a whole list with the C library, which keeps ties in order, and a part of one otherwise.
        let window = self.window(weighed.len());
        if !has_own_order || window.len() < weighed.len() {
            let mut start = 0;
            for tied in weighed.chunk_by(|a, b| compare(a, b).is_eq()) {
                let is_shown = start.max(window.start) < window.end.min(start + tied.len());
                if is_shown && tied.len() > 1 && !self.look_alike(context, tied)? {
                    return Err(NotRun::Unevaluable("sorts elements that tie, whose order is left to chance"));
                }
                start += tied.len();
            }
        }
        Ok(weighed.into_iter().map(|(_, element)| element).collect())
    }

    fn look_alike(&self, context: &mut Context, tied: &[(Weight, Bytes)]) -> Outcome<bool> {
        let mut outputs = Vec::new();
        tied.iter().try_for_each(|(_, element)| self.output(context, element, &mut outputs))?;
        Ok(outputs.iter().zip(outputs.iter().skip(self.gets.len().max(1))).all(|(a, b)| a == b))
    }

    fn output(&self, context: &mut Context, element: &Bytes, items: &mut Vec<Bytes>) -> Outcome {
        if self.gets.is_empty() {
            items.push(element.clone());
        }
        for pattern in &self.gets {
            items.push(look_up(context, pattern, element)?.unwrap_or_else(|| b"".as_slice().into()));
        }
        Ok(())
    }
}

/// Servers search a pattern as a C string.
fn find(pattern: &[u8], wanted: &[u8]) -> Option<usize> {
    memchr::memmem::find(&pattern[..memchr::memchr(0, pattern).unwrap_or(pattern.len())], wanted)
}

/// The names of the keys that a `BY` or a `GET` can read: an element takes the place between the two.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct KeyPattern<'s> {
    prefix: &'s [u8],
    suffix: &'s [u8],
}

impl<'s> KeyPattern<'s> {
    pub const ANY: Self = Self { prefix: b"", suffix: b"" };

    /// Also returns the hash field that the pattern names, if it does. Without a `*`, it names no key.
    fn parse(pattern: &'s [u8]) -> Option<(Self, Option<&'s [u8]>)> {
        let star = find(pattern, b"*")?;
        let (prefix, rest) = (&pattern[..star], &pattern[star + 1..]);
        Some(match find(rest, b"->").filter(|arrow| rest.get(arrow + 2).is_some_and(|byte| *byte != 0)) {
            Some(arrow) => (Self { prefix, suffix: &rest[..arrow] }, Some(&rest[arrow + 2..])),
            None => (Self { prefix, suffix: rest }, None),
        })
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        name.strip_prefix(self.prefix).is_some_and(|rest| rest.ends_with(self.suffix))
    }
}

/// The patterns among the arguments of a `SORT`.
pub(crate) fn key_patterns<'s>(args: &[&'s [u8]]) -> impl Iterator<Item = KeyPattern<'s>> {
    let options = args.windows(2).filter(|pair| is(pair[0], "BY") || is(pair[0], "GET"));
    options.filter_map(|pair| Some(KeyPattern::parse(pair[1])?.0))
}

/// The string or hash field that `pattern` names when its `*` is replaced by `element`.
fn look_up(context: &mut Context, pattern: &[u8], element: &Bytes) -> Outcome<Option<Bytes>> {
    if let [b'#'] | [b'#', 0, ..] = pattern {
        return Ok(Some(element.clone()));
    }
    let Some((pattern, field)) = KeyPattern::parse(pattern) else { return Ok(None) };
    let key = [pattern.prefix, element, pattern.suffix].concat();
    let found = match field {
        Some(field) => context.get::<Hash>(&key).map(|hash| hash?.get(field).map(Bytes::from)),
        None => context.get::<Vec<u8>>(&key).map(|string| Some(string?.as_slice().into())),
    };
    match found {
        // Any number of elements can name the same large value.
        Ok(Some(value)) => context.account.claim(value.len()).map(|()| Some(value)),
        // A key of another type counts as missing.
        Err(NotRun::Fails) => Ok(None),
        other => other,
    }
}

pub(super) fn sort(context: &mut Context, args: Args) -> Outcome {
    let mut request = Request::parse(Options(&args[2..]))?;
    let Some(destination) = request.destination else { return Ok(()) };
    let account = context.account;
    let source = context.entry(args[1]);
    let data_type = source.as_ref().map(|entry| entry.data_type());
    let mut elements: Vec<Bytes> = match source.map(|entry| entry.data(account)).transpose()? {
        None => Vec::new(),
        Some(Data::List(list)) => list.iter().map(Bytes::from).collect(),
        Some(Data::Set(set)) => set.iter().map(Bytes::from).collect(),
        Some(Data::SortedSet(set)) => {
            set.expand();
            set.ranking().iter().map(|ranked| ranked.member.clone()).collect()
        }
        Some(_) => return Err(NotRun::Fails),
    };
    // Each `GET` makes another copy of every element.
    let size = elements.iter().map(|element| size_of::<Bytes>() + element.len()).sum::<usize>();
    context.account.claim(size.saturating_mul(request.gets.len()))?;
    if request.skips_sorting && data_type == Some(DataType::Set) {
        // A set has no order to keep, so it is sorted after all.
        request = Request { skips_sorting: false, by: None, is_alphabetic: true, ..request };
    }
    if !request.skips_sorting {
        elements = request.sort(context, elements, data_type == Some(DataType::List))?;
    } else if request.is_descending {
        elements.reverse();
    }
    let mut result = Vec::new();
    let shown = &elements[request.window(elements.len())];
    shown.iter().try_for_each(|element| request.output(context, element, &mut result))?;
    context.store(destination, List::from(result))
}
