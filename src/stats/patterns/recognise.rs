//! Values that their form gives away. Each function returns the length of the one that `bytes` begin with.
//!
//! Most are kept out of line, so that the loop that matches every key stays small.

use super::bytes::{all, digits, is_hex_digit, is_separator, is_word_byte, run_of};

/// A value does not end in the middle of a word.
#[inline(always)]
fn ending_at(bytes: &[u8], end: usize) -> Option<usize> {
    (end > 0 && !bytes.get(end).is_some_and(|&byte| is_word_byte(byte))).then_some(end)
}

/// In `form`, `9` stands for a digit, `x` for a hex digit and `-` for any one of `marks`.
#[inline(always)]
fn has_form(bytes: &[u8], form: &[u8], marks: &[u8]) -> bool {
    bytes.len() >= form.len()
        && form.iter().zip(bytes).all(|(&wanted, &byte)| match wanted {
            b'9' => byte.is_ascii_digit(),
            b'x' => is_hex_digit(byte),
            _ => marks.contains(&byte),
        })
}

/// With its sign, which the caller must allow only where no word comes before.
#[inline(always)]
pub(super) fn number(bytes: &[u8]) -> Option<usize> {
    let sign = usize::from(matches!(bytes.first(), Some(b'-' | b'+')));
    let length = digits(&bytes[sign..]);
    (length > 0).then_some(sign + length)
}

#[inline(never)]
pub(super) fn hex(bytes: &[u8], length: usize) -> Option<usize> {
    all(bytes.get(..length)?, is_hex_digit).then_some(length)
}

#[inline(never)]
pub(super) fn uuid(bytes: &[u8]) -> Option<usize> {
    let id = bytes.first_chunk::<36>()?;
    let has_marks = matches!(id[8], b'-' | b'_') && [id[13], id[18], id[23]] == [id[8]; 3];
    (has_marks && all(id, |byte| is_hex_digit(byte) | (byte == id[8]))).then_some(id.len())
}

#[inline(never)]
pub(super) fn mac(bytes: &[u8]) -> Option<usize> {
    const FORM: &[u8] = b"xx-xx-xx-xx-xx-xx";
    let mark = bytes.get(2).filter(|mark| b":-".contains(mark))?;
    ending_at(bytes, FORM.len()).filter(|_| has_form(bytes, FORM, &[*mark]))
}

#[inline(never)]
pub(super) fn ip(bytes: &[u8]) -> Option<usize> {
    const MAPPED: &[u8] = b"::ffff:";
    match bytes.strip_prefix(MAPPED) {
        Some(rest) => Some(MAPPED.len() + ip_v4(rest)?),
        None => ip_v4(bytes).or_else(|| ip_v6(bytes)),
    }
}

fn ip_v4(bytes: &[u8]) -> Option<usize> {
    let mut end = 0;
    for octet in 0..4 {
        let length = digits(&bytes[end..]);
        if !(1..=3).contains(&length) || (octet < 3 && bytes.get(end + length) != Some(&b'.')) {
            return None;
        }
        end += length + usize::from(octet < 3);
    }
    ending_at(bytes, end)
}

/// Only the ranges that are in use count, since `12::34` is more often two numbers.
fn ip_v6(bytes: &[u8]) -> Option<usize> {
    if !matches!(bytes, [b'2' | b'3' | b'f' | b'F', _, _, _, b':', ..]) {
        return None;
    }
    let (mut next, mut end, mut groups, mut is_shortened) = (0, 0, 0, false);
    while groups < 8 {
        let length = run_of(&bytes[next..], is_hex_digit);
        if !(1..=4).contains(&length) || ending_at(bytes, next + length).is_none() {
            break;
        }
        (end, groups) = (next + length, groups + 1);
        match bytes[end..] {
            [b':', b':', ..] if !is_shortened && groups < 8 => (next, end, is_shortened) = (end + 2, end + 2, true),
            [b':', ..] => next = end + 1,
            _ => break,
        }
    }
    let has_letter = bytes[..end].iter().any(u8::is_ascii_alphabetic);
    (groups == 8 || (is_shortened && (groups > 2 || has_letter))).then_some(end)
}

/// A day, with the time if that follows as ISO 8601 has it.
#[inline(never)]
pub(super) fn date(bytes: &[u8]) -> Option<usize> {
    const MARKS: &[u8] = b"-/._";
    let is_year = |at: usize| matches!(bytes[at..], [b'1', b'9', ..] | [b'2', b'0', ..]);
    let year_first = has_form(bytes, b"9999-99-99", MARKS) && is_year(0) && bytes[4] == bytes[7];
    let year_last = || has_form(bytes, b"99-99-9999", MARKS) && is_year(6) && bytes[2] == bytes[5];
    if !year_first && !year_last() {
        return None;
    }
    let mut end = 10;
    let mut take = |form: &[u8], marks: &[u8]| {
        let is_there = has_form(&bytes[end..], form, marks);
        end += if is_there { form.len() } else { 0 };
        is_there
    };
    if take(b"-99", b"T ") {
        while take(b"-99", b":.+") || take(b"9", b"") || take(b"-", b"Z") {}
    }
    ending_at(bytes, end)
}

#[inline(never)]
pub(super) fn url(bytes: &[u8]) -> Option<usize> {
    let rest = bytes.strip_prefix(b"https").or_else(|| bytes.strip_prefix(b"http"))?;
    let rest = rest.strip_prefix(b"://").or_else(|| rest.strip_prefix(b"%3A%2F%2F"))?;
    let mut end = bytes.len() - rest.len() + run_of(rest, |byte| byte != b'/' && !is_separator(byte));
    if let [b':', after @ ..] = &bytes[end..]
        && after.get(digits(after)) == Some(&b'/')
    {
        end += 1 + digits(after);
    }
    Some(end + path(&bytes[end..]).unwrap_or(0))
}

#[inline(never)]
pub(super) fn path(bytes: &[u8]) -> Option<usize> {
    bytes.starts_with(b"/").then(|| run_of(bytes, |byte| !is_separator(byte)))
}

/// Its start cannot be told from a fixed part before it, so this is only asked where a name is known to vary.
#[inline(never)]
pub(super) fn email(bytes: &[u8]) -> Option<usize> {
    let local = run_of(bytes, |byte| is_word_byte(byte) || b"._-+'".contains(&byte));
    let domain = bytes[local..].strip_prefix(b"@").filter(|_| local > 0)?;
    let domain = &domain[..run_of(domain, |byte| is_word_byte(byte) || b".-".contains(&byte))];
    let last_dot = domain.windows(2).rposition(|pair| pair[0] == b'.' && pair[1].is_ascii_alphabetic())?;
    Some(local + 1 + last_dot + 1 + run_of(&domain[last_dot + 1..], is_word_byte))
}

/// Many dotted names have this form, so it is only asked where some end in `.com`.
#[inline(never)]
pub(super) fn host(bytes: &[u8]) -> Option<usize> {
    const ENDINGS: [&[u8]; 12] =
        [b"com", b"org", b"net", b"edu", b"gov", b"info", b"biz", b"dev", b"app", b"xyz", b"shop", b"cloud"];
    let host = &bytes[..run_of(bytes, |byte| byte.is_ascii_alphanumeric() || b".-".contains(&byte))];
    let ending = &host[host.iter().rposition(|&byte| byte == b'.')? + 1..];
    (matches!(ending, [b'a'..=b'z', b'a'..=b'z']) || ENDINGS.contains(&ending)).then_some(host.len())
}

/// Such as `en-GB` or `pt_BR`.
pub(super) fn locale(bytes: &[u8]) -> Option<usize> {
    ending_at(bytes, 5)
        .filter(|_| matches!(bytes, [b'a'..=b'z', b'a'..=b'z', b'-' | b'_', b'A'..=b'Z', b'A'..=b'Z', ..]))
}

/// What Java's serialization puts before a string, with the string's length.
pub(super) fn java_header(bytes: &[u8]) -> Option<usize> {
    matches!(bytes, [0xac, 0xed, 0, 5, b't', _, _, ..]).then_some(7)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn found(recognise: fn(&[u8]) -> Option<usize>, text: &str) -> Option<&str> {
        recognise(text.as_bytes()).map(|length| &text[..length])
    }

    #[test]
    fn an_address_ends_before_the_field_that_follows_it() {
        assert_eq!(found(ip, "10.0.3.17:login"), Some("10.0.3.17"));
        assert_eq!(found(ip, "2001:db8:0:1:2:3:4:5:80"), Some("2001:db8:0:1:2:3:4:5"));
        assert_eq!(found(ip, "2001:db8::17:feed_x"), Some("2001:db8::17:feed"));
        assert_eq!(found(ip, "fe80::1:28374651"), Some("fe80::1"));
        assert_eq!(found(ip, "2024::17"), None);
        assert_eq!(found(mac, "00:1b:44:11:3a:b7:seen"), Some("00:1b:44:11:3a:b7"));
        assert_eq!(found(email, "a.b+c@mail.example.co.uk_lock"), Some("a.b+c@mail.example.co.uk"));
        assert_eq!(found(url, "http://host:8080/a?b=1:etag"), Some("http://host:8080/a?b=1"));
    }

    #[test]
    fn a_date_takes_its_time_along() {
        assert_eq!(found(date, "2026-03-01T14:05:09.123+01:00:x"), Some("2026-03-01T14:05:09.123+01:00"));
        assert_eq!(found(date, "2026-03-01:14"), Some("2026-03-01"));
        assert_eq!(found(date, "01.03.2026"), Some("01.03.2026"));
        assert_eq!(found(date, "5551-23-45"), None);
    }
}
