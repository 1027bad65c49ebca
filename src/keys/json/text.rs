//! Finding the records in the text, one after another.

use super::Failure;
use super::records::Converter;
use super::tree::Record;
use crate::read::input::{Releaser, is_comment};

pub(super) struct RecordReader<'t> {
    text: &'t [u8],
    pub position: usize,
    /// That of the record in hand.
    pub line: u64,
    /// Whether the records are the items of one array, and not JSON Lines.
    pub is_in_array: bool,
    has_begun: bool,
}

impl<'t> RecordReader<'t> {
    pub fn new(text: &'t [u8]) -> Self {
        Self { text, position: 0, line: 1, is_in_array: false, has_begun: false }
    }

    /// Converts the records that begin before `limit`, and stops where the next one begins.
    pub fn convert_until(
        &mut self,
        limit: usize,
        converter: &mut Converter,
        releaser: &mut Releaser,
    ) -> Result<(), Failure> {
        loop {
            self.skip_to_record();
            if self.position >= limit {
                return Ok(());
            }
            let rest = &self.text[self.position..];
            let mut records = serde_json::Deserializer::from_slice(rest).into_iter::<Record>();
            let Some(record) = records.next() else { return Ok(()) };
            converter.record(&record.map_err(|error| self.locate(&error))?.0, self.line)?;
            self.line += memchr::memchr_iter(b'\n', &rest[..records.byte_offset()]).count() as u64;
            self.position += records.byte_offset();
            releaser.advance(self.position);
        }
    }

    fn skip_to_record(&mut self) {
        while let rest @ [byte, ..] = &self.text[self.position..] {
            self.line += u64::from(*byte == b'\n');
            self.position += match byte {
                _ if is_comment(rest) => memchr::memchr(b'\n', rest).unwrap_or(rest.len()),
                // Joined files have byte-order marks in the middle, and DOS ends a file with Ctrl-Z.
                0xef if rest.starts_with("\u{feff}".as_bytes()) => 3,
                b' ' | b'\t' | b'\r' | b'\n' | 0x1a => 1,
                b',' if self.is_in_array => 1,
                b'[' if !self.has_begun => {
                    (self.is_in_array, self.has_begun) = (true, true);
                    1
                }
                b']' if self.is_in_array => {
                    self.is_in_array = false;
                    1
                }
                _ => break,
            };
        }
        self.has_begun = true;
    }

    /// Moves to the line that is to blame for `error`, and says what is wrong there.
    fn locate(&mut self, error: &serde_json::Error) -> String {
        // A record that is cut short only fails on a later line, where the next one begins.
        let next_line = self.text[self.position..].split(|&byte| byte == b'\n').nth(1);
        if next_line.is_some_and(|next| !next.starts_with(b"{")) {
            self.line += error.line().saturating_sub(1) as u64;
        }
        format!("this is not JSON: {}", error.to_string().split(" at line ").next().unwrap_or_default())
    }
}
