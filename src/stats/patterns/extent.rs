//! Where a value ends when its form does not say: at the end of its field, or at a fixed part within that.
//!
//! In `page_how-to-cook_views`, no mark tells the slug from what follows. But `_views` is in many names, and stands
//! out from the crowd of words that follow a mark. It is an anchor.

use hashbrown::HashMap;

use super::bytes::{all, digits, field_length, is_binary, is_hex_digit, is_letter, is_word_byte, looks_random, run_of};
use super::crowd::{WELL_SUPPORTED, least_fixed_count};
use super::token::{Cursor, Groups, Token};
use super::variable::{Variable, Wording, mostly_random};
use super::{recognise, stems};

/// More words than this after one mark are values, such as the surnames in `ann.smith`.
const MOST_ANCHORS: usize = 12;
/// A hex value of this many digits or more is a hash, and no word.
const SHORTEST_HASH: usize = 16;

/// A token, and the mark before it. In `12posts` there is none.
type Anchor<'n> = (Option<u8>, Token<'n>);

/// Two letters and then digits are a code, such as an IBAN.
pub(super) fn is_hash(word: &[u8]) -> bool {
    word.len() >= SHORTEST_HASH
        && all(word, is_hex_digit)
        && stems::before_number(word).is_none_or(|stem| stem.len() != 2)
}

/// Of some lengths, those that are far commoner than the ones near them, as the length of an id is.
pub(super) fn peaks(lengths: impl Iterator<Item = usize>) -> Vec<usize> {
    let mut counts = HashMap::<usize, usize>::new();
    lengths.for_each(|length| *counts.entry(length).or_default() += 1);
    let near =
        |length: usize| (length.saturating_sub(4)..=length + 4).filter_map(|near| counts.get(&near)).sum::<usize>();
    let is_peak = |&(&length, &count): &(&usize, &usize)| count >= 2 && count >= 20 * (near(length) - count);
    counts.iter().filter(is_peak).map(|(&length, _)| length).collect()
}

/// Sorts cursors that stand before a value by its kind. Each comes back with the length of its value.
pub(super) fn values<'n>(cursors: Vec<Cursor<'n>>) -> Vec<(Variable, Vec<(Cursor<'n>, usize)>)> {
    let is_noise = has_every_mark(&cursors);
    let mut kinds = Groups::default();
    for cursor in cursors {
        let kind = match &cursor.rest()[..field_length(cursor.rest())] {
            _ if is_noise || is_binary(cursor.rest()) => Variable::Any,
            field if recognise::email(field).is_some() => Variable::Email,
            _ => Variable::Open(Wording::Text),
        };
        kinds.entry(kind).or_default().push(cursor);
    }
    let mut sorted = Vec::new();
    for (kind, cursors) in kinds {
        let whole = cursors.into_iter().map(|cursor| (cursor, kind.length_in(cursor.rest()).unwrap_or(0))).collect();
        match kind {
            Variable::Email => sorted.push((kind, whole)),
            Variable::Any => sorted.push((kind, up_to_anchors(whole))),
            _ => sorted.extend(by_length(up_to_anchors(whole))),
        }
    }
    sorted
}

/// Values that are drawn from all printable characters hold separators too.
fn has_every_mark(cursors: &[Cursor]) -> bool {
    let (voters, mut counts) = (&cursors[..cursors.len().min(500)], [0; 256]);
    let texts = voters.iter().map(|cursor| cursor.rest()).filter(|rest| !is_binary(rest));
    texts.flatten().for_each(|&byte| counts[usize::from(byte)] += 1);
    let is_common = |byte: &u8| counts[usize::from(*byte)] > voters.len() / 50;
    (0..128).filter(u8::is_ascii_punctuation).filter(is_common).count() >= 20
}

/// Ids of one length are a kind of their own, so that two families can differ in nothing else.
fn by_length(values: Vec<(Cursor, usize)>) -> Vec<(Variable, Vec<(Cursor, usize)>)> {
    let voters = values.iter().take(4000).filter(|(cursor, length)| looks_random(&cursor.rest()[..*length]));
    let mut peaks = peaks(voters.map(|(_, length)| *length));
    peaks.retain(|&peak| {
        let of_length = |wanted: usize| values.iter().filter(move |(_, length)| *length == wanted);
        let voters: Vec<_> = of_length(peak).take(64).map(|(cursor, _)| &cursor.rest()[..peak]).collect();
        // Among words, a few of one length may look random.
        let stands_out = || of_length(peak).count() >= of_length(peak - 1).count() + of_length(peak + 1).count();
        voters.len() >= WELL_SUPPORTED && mostly_random(&voters) && (peak >= SHORTEST_HASH || stands_out())
    });
    let mut kinds = indexmap::IndexMap::<_, Vec<_>>::new();
    for (cursor, length) in values {
        let kind = if peaks.contains(&length) { Variable::Token(length) } else { Variable::Open(Wording::Text) };
        kinds.entry(kind).or_default().push((cursor, length));
    }
    kinds.into_iter().collect()
}

/// Calls `visit` with all that could be an anchor in the next `length` bytes, and with where it begins.
fn each_candidate<'n>(cursor: Cursor<'n>, length: usize, mut visit: impl FnMut(Anchor<'n>, usize)) {
    let (value, first) = (&cursor.rest()[..length], cursor.word());
    let after_digits = &first[digits(first)..];
    if digits(first) > 0 && run_of(after_digits, is_letter) > 0 {
        let word = stems::before_number(after_digits).unwrap_or(after_digits);
        visit((None, Token::Word(word)), digits(first));
    }
    let mut at = first.len();
    while at < length {
        let mark = Some(value[at]);
        // A mark may be doubled, as in `tenant__orders`.
        let start = if at > 1 && value[at - 1] == value[at] { at - 1 } else { at };
        let (token, token_length) = if at + 1 == length { (Token::End, 0) } else { cursor.after(at + 1).token() };
        match token {
            Token::Mark(_) => {
                at += 1;
                continue;
            }
            Token::Word(word) if is_hash(word) => visit((mark, Token::Value(Variable::Hex(word.len()))), start),
            Token::Word(word) => visit((mark, Token::Word(stems::before_number(word).unwrap_or(word))), start),
            Token::Value(Variable::Number) if at + 1 + token_length < length => {}
            _ => visit((mark, token), start),
        }
        at += 1 + token_length;
        at += run_of(value.get(at..).unwrap_or_default(), is_word_byte);
    }
}

/// Cuts each value short at its first anchor.
fn up_to_anchors(mut values: Vec<(Cursor, usize)>) -> Vec<(Cursor, usize)> {
    let mut counts = HashMap::<Anchor, usize>::new();
    for &(cursor, length) in &values {
        each_candidate(cursor, length, |anchor, _| *counts.entry(anchor).or_default() += 1);
    }
    // Every token has some words of one or two letters in it.
    let is_short = |word: &[u8], count: usize| word.len() < 3 && count * 5 < values.len() * 2;
    let mut crowds = HashMap::<Option<u8>, Vec<usize>>::new();
    for (&(mark, token), &count) in &counts {
        if matches!(token, Token::Word(word) if !is_short(word, count)) {
            crowds.entry(mark).or_default().push(count);
        }
    }
    let least: HashMap<_, _> =
        crowds.into_iter().map(|(mark, mut counts)| (mark, least_fixed_count(&mut counts, MOST_ANCHORS))).collect();
    counts.retain(|&(mark, token), &mut count| {
        let is_in_nearly_all = count >= 2 && count * 100 >= values.len() * 97;
        let is_common = count >= WELL_SUPPORTED.max(values.len() / 500);
        match token {
            // It is the padding of base64.
            Token::End if mark == Some(b'=') => false,
            Token::End | Token::Value(Variable::Number) => is_in_nearly_all,
            Token::Word(word) => !is_short(word, count) && (is_common || is_in_nearly_all) && count >= least[&mark],
            _ => is_common || is_in_nearly_all,
        }
    });
    // The endings of hosts and files are part of their names.
    if [b"com", b"jpg", b"png", b"pdf"].iter().any(|&ending| counts.contains_key(&(Some(b'.'), Token::Word(ending)))) {
        counts.retain(|anchor, _| !matches!(anchor, (Some(b'.'), Token::Word(word)) if word.len() <= 4));
    }
    if counts.is_empty() {
        return values;
    }
    for (cursor, length) in &mut values {
        each_candidate(*cursor, *length, |anchor, at| {
            if at > 0 && at < *length && counts.contains_key(&anchor) {
                *length = at;
            }
        });
    }
    values
}
