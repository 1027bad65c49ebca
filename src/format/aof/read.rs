//! Framing the commands and annotations of an AOF.
//!
//! As `loadSingleAppendOnlyFile` in Redis 7.0.

use crate::format::encoding::{Decoded, Fault, FaultKind, number};

/// A server reads an annotation into a buffer of 1,024 bytes, which also holds a terminator.
const MAX_ANNOTATION: usize = 1023;
/// More digits than this could overflow, and no file is that long.
const MAX_DIGITS: usize = 18;
/// Servers count arguments in 32 signed bits.
const MAX_ARGUMENTS: u64 = i32::MAX as u64;
/// By default a server takes no more than 512 MB.
const MAX_ARGUMENT_SIZE: u64 = 64 << 30;

#[derive(Clone, Copy)]
pub(crate) enum Entry<'a> {
    Command(Command<'a>),
    /// The text between `#` and the end of the line.
    Annotation(&'a [u8]),
}

#[derive(Clone, Copy)]
pub(crate) struct Command<'a> {
    pub name: &'a [u8],
    /// The number of arguments, with the name.
    pub count: usize,
    /// The arguments after the name, still encoded.
    rest: &'a [u8],
}

impl<'a> Command<'a> {
    /// The arguments, beginning with the name.
    #[inline]
    pub fn args(&self) -> impl Iterator<Item = &'a [u8]> + use<'a> {
        let mut reader = Reader::new(self.rest, 0);
        std::iter::once(self.name).chain((1..self.count).map_while(move |_| reader.bulk().ok()))
    }
}

/// The Unix time in seconds that an annotation states, if it is a timestamp.
pub(crate) fn timestamp(annotation: &[u8]) -> Option<i64> {
    number::canonical_integer(annotation.strip_prefix(b"TS:")?)
}

#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    data: &'a [u8],
    position: usize,
}

#[cold]
fn truncated(offset: usize) -> Fault {
    Fault::new(offset, FaultKind::Truncated, "the file ends in the middle of a command")
}

#[cold]
fn unexpected(data: &[u8], offset: usize, detail: &'static str) -> Fault {
    match data.get(offset) {
        None => truncated(offset),
        Some(_) => Fault::new(offset, FaultKind::BadSyntax, detail),
    }
}

impl<'a> Reader<'a> {
    pub fn new(data: &'a [u8], position: usize) -> Self {
        Self { data, position }
    }

    #[inline(always)]
    pub fn position(&self) -> usize {
        self.position
    }

    /// Frames the next entry. After a fault, the reader has not moved.
    #[inline(always)]
    pub fn next(&mut self) -> Decoded<Entry<'a>> {
        self.next_with(|_| {})
    }

    /// Like `next`, and shows each argument to `take` on the way.
    #[inline(always)]
    pub fn next_with(&mut self, mut take: impl FnMut(&'a [u8])) -> Decoded<Entry<'a>> {
        if self.data.get(self.position) == Some(&b'#') {
            let (text, end) = annotation(self.data, self.position)?;
            self.position = end;
            return Ok(Entry::Annotation(text));
        }
        let mut reader = *self;
        let count = reader.argument_count()?;
        let name = reader.bulk()?;
        take(name);
        let rest = reader.position;
        for _ in 1..count {
            take(reader.bulk()?);
        }
        *self = reader;
        Ok(Entry::Command(Command { name, count, rest: &self.data[rest..self.position] }))
    }

    /// Reads the `*` line that opens a command.
    #[inline(always)]
    pub fn argument_count(&mut self) -> Decoded<usize> {
        let start = self.position;
        match self.number_line(b'*')? {
            0 => Err(Fault::new(start, FaultKind::BadSyntax, "a command has no arguments")),
            count => Ok(count),
        }
    }

    /// Reads the `$` line that opens an argument.
    #[inline(always)]
    pub fn bulk_length(&mut self) -> Decoded<usize> {
        self.number_line(b'$')
    }

    /// Reads one argument.
    #[inline(always)]
    pub fn bulk(&mut self) -> Decoded<&'a [u8]> {
        if let Some((window, line)) = self.short_line(b'$') {
            let (bytes, after) = window[line.size.into()..].split_at(line.value.into());
            if after.starts_with(b"\r\n") {
                self.position += usize::from(line.size_with_argument);
                return Ok(bytes);
            }
        }
        let bytes;
        (bytes, self.position) = any_bulk(self.data, self.position)?;
        Ok(bytes)
    }

    #[inline(always)]
    fn number_line(&mut self, marker: u8) -> Decoded<usize> {
        let (value, size) = match self.short_line(marker) {
            Some((_, line)) => (line.value.into(), line.size.into()),
            None => any_number_line(self.data, self.position, marker)?,
        };
        self.position += size;
        Ok(value)
    }

    /// A line of one or two digits, which most are. Which of the two cannot be predicted, so it is looked up.
    #[inline(always)]
    fn short_line(&self, marker: u8) -> Option<(&'a [u8; WINDOW], &'static ShortLine)> {
        let window = self.data.get(self.position..)?.first_chunk::<WINDOW>()?;
        let line = &SHORT_LINES[ShortLine::index(window[1], window[2])];
        let start = u32::from_le_bytes([window[0], window[1], window[2], window[3]]);
        let is_whole =
            start == line.start | u32::from(marker) && window[usize::from(line.size.wrapping_sub(1))] == b'\n';
        is_whole.then_some((window, line))
    }
}

/// No size and value that fit in a byte reach past this many bytes, so nothing within them needs a check of bounds.
const WINDOW: usize = 512;

#[derive(Clone, Copy)]
struct ShortLine {
    /// Its first four bytes, with a zero in place of the marker.
    start: u32,
    value: u8,
    size: u8,
    size_with_argument: u8,
}

impl ShortLine {
    /// For the two bytes after the marker. Their low halves tell the digits and `\r` apart.
    #[inline(always)]
    const fn index(first: u8, second: u8) -> usize {
        (u16::from_le_bytes([first, second]) & 0x0f0f) as usize
    }

    const fn new(start: [u8; 3], value: u8, size: u8) -> Self {
        let start = u32::from_le_bytes([0, start[0], start[1], start[2]]);
        Self { start, value, size, size_with_argument: size + value + 2 }
    }
}

/// An index that no line has holds the line of `00`, which nothing with that index can match.
static SHORT_LINES: [ShortLine; 0x0f0f + 1] = {
    let mut lines = [ShortLine::new(*b"00\r", 0, 5); 0x0f0f + 1];
    let mut value = 0;
    while value < 100 {
        let (tens, ones) = (b'0' + value / 10, b'0' + value % 10);
        lines[ShortLine::index(tens, ones)] = ShortLine::new([tens, ones, b'\r'], value, 5);
        if value < 10 {
            lines[ShortLine::index(ones, b'\r')] = ShortLine::new([ones, b'\r', b'\n'], value, 4);
        }
        value += 1;
    }
    lines
};

/// Returns the argument and where its line ends.
#[inline(never)]
fn any_bulk(data: &[u8], position: usize) -> Decoded<(&[u8], usize)> {
    let (length, size) = any_number_line(data, position, b'$')?;
    let end = position + size + length;
    if data.get(end..end + 2) != Some(b"\r\n") {
        let at = end + usize::from(data.get(end) == Some(&b'\r'));
        return Err(unexpected(data, at.min(data.len()), "an argument does not end where its length says"));
    }
    Ok((&data[position + size..end], end + 2))
}

/// Returns the number and the size of its line.
#[inline(never)]
fn any_number_line(data: &[u8], start: usize, marker: u8) -> Decoded<(usize, usize)> {
    if data.get(start) != Some(&marker) {
        let detail =
            if marker == b'*' { "no command begins here" } else { "a command has fewer arguments than it states" };
        return Err(unexpected(data, start, detail));
    }
    let digits = data[start + 1..].iter().take(MAX_DIGITS).take_while(|byte| byte.is_ascii_digit());
    let (value, count) =
        digits.fold((0u64, 0), |(value, count), digit| (value * 10 + u64::from(digit - b'0'), count + 1));
    let end = start + 1 + count;
    if count == 0 || !data[end..].starts_with(b"\r\n") {
        let at = end + usize::from(count > 0 && data.get(end) == Some(&b'\r'));
        return Err(unexpected(data, at, "a count or length is malformed"));
    }
    let (limit, detail) = match marker {
        b'*' => (MAX_ARGUMENTS, "a command claims more than 2,147,483,647 arguments"),
        _ => (MAX_ARGUMENT_SIZE, "an argument claims more than 64 GiB"),
    };
    let value = usize::try_from(value).ok().filter(|&value| value as u64 <= limit && value <= usize::MAX / 4);
    Ok((value.ok_or_else(|| Fault::new(start, FaultKind::OverLimit, detail))?, count + 3))
}

/// Returns the text and the end of the line.
#[inline(never)]
fn annotation(data: &[u8], start: usize) -> Decoded<(&[u8], usize)> {
    let line = &data[start..data.len().min(start + MAX_ANNOTATION)];
    match memchr::memchr2(b'\n', 0, line) {
        Some(end) if line[end] == b'\n' => {
            let text = &line[1..end];
            Ok((text.strip_suffix(b"\r").unwrap_or(text), start + end + 1))
        }
        Some(zero) => Err(Fault::new(start + zero, FaultKind::BadSyntax, "an annotation holds a zero byte")),
        None if line.len() < MAX_ANNOTATION => Err(truncated(data.len())),
        None => Err(Fault::new(start, FaultKind::BadSyntax, "an annotation is longer than a server reads")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SET: &[u8] = b"*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\n*1\r\n$2\r\nhi\r\n\r\n";

    fn fault(bytes: &[u8]) -> Option<FaultKind> {
        Reader::new(bytes, 0).next().err().map(|fault| fault.kind)
    }

    #[test]
    fn a_value_may_hold_protocol_text() {
        let mut reader = Reader::new(SET, 0);
        let Ok(Entry::Command(command)) = reader.next() else { panic!("not a command") };
        assert_eq!(command.args().collect::<Vec<_>>(), [&b"SET"[..], b"", b"*1\r\n$2\r\nhi\r\n"]);
        assert_eq!(reader.position(), SET.len());
    }

    #[test]
    fn every_prefix_is_a_truncation() {
        for whole in [SET, b"#TS:17\r\n"] {
            for end in 0..whole.len() {
                assert_eq!(fault(&whole[..end]), Some(FaultKind::Truncated), "cut at {end}");
            }
        }
    }

    #[test]
    fn refuses_malformed_lines() {
        for bytes in [&b"*0\r\n"[..], b"*-1\r\n", b"\r\n", b"*1\r\n$1\r\nab\r\n", b"*1\r\n$99999999999999999999\r\n"] {
            assert_eq!(fault(bytes), Some(FaultKind::BadSyntax), "{}", bytes.escape_ascii());
        }
    }

    #[test]
    fn a_short_line_is_read_as_any_other() {
        let (bytes, mut data) = (b"$*019:\r\n-\xb1", b"\r\n".repeat(WINDOW));
        for mut choices in 0..bytes.len().pow(5) {
            for byte in &mut data[..5] {
                (*byte, choices) = (bytes[choices % bytes.len()], choices / bytes.len());
            }
            let mut reader = Reader::new(&data, 0);
            assert_eq!(reader.bulk().ok().map(|bulk| (bulk, reader.position)), any_bulk(&data, 0).ok());
            let mut reader = Reader::new(&data, 0);
            let count = reader.number_line(b'*').ok().map(|count| (count, reader.position));
            assert_eq!(count, any_number_line(&data, 0, b'*').ok());
        }
    }

    #[test]
    fn annotations_are_as_long_as_a_server_reads() {
        let line = |length| [b"#", &vec![b'x'; length][..], b"\r\n"].concat();
        assert_eq!(fault(&line(1020)), None);
        assert_eq!(fault(&line(1021)), Some(FaultKind::BadSyntax));
    }
}
