//! Finding where real records resume after damage.
//!
//! An RDB has no markers between records, so every offset is tried. One is accepted when the records from there on
//! verify and add up to enough evidence: a packed value vouches for itself, while a plain one, which noise can
//! imitate, only counts if its name is plausible.

use super::names::{NameModel, is_text};
use crate::encoding::{Cursor, Scratch};
use crate::input::starts_like_rdb;
use crate::rdb::format::{CHECKSUM_SIZE, HEADER_SIZE, REPLICATION_MARKER_SIZE, opcode};
use crate::rdb::{Key, Layout, Reader, Record, Templates, Verifier, read_header, verify_record};
use crate::server::RdbVersion;

/// What a run must add up to.
const ENOUGH_EVIDENCE: u32 = 3;
/// A run that has not added up after this many records never will.
const MOST_RECORDS: usize = 16;
/// The years 2001 to 2200, in Unix milliseconds.
const LIKELY_EXPIRY: std::ops::Range<i64> = 1_000_000_000_000..7_258_118_400_000;

pub(super) struct Resync<'a> {
    data: &'a [u8],
    version: RdbVersion,
    templates: &'a Templates,
    /// Which bytes can start a record.
    openers: [bool; 256],
    pub names: NameModel,
    verifier: Verifier,
    scratch: Scratch,
    /// How many more bytes may be framed in vain. It keeps the search linear on crafted input.
    patience: usize,
}

/// Whether the layout has enough inner structure that noise does not pass for it.
pub(super) fn vouches_for_itself(key: &Key) -> bool {
    use Layout::*;
    !matches!(
        key.value.layout,
        String
            | List
            | Set
            | ZsetText
            | Hash
            | Zset
            | Module
            | ValkeyHashTtl
            | EarlyHashTtl
            | HashTtl
            | Array
            | HashZipmap
            | OwnTemplateArray
            | TemplateArray
    )
}

pub(super) fn has_likely_expiry(key: &Key) -> bool {
    key.attributes.expires_at.is_some_and(|time| LIKELY_EXPIRY.contains(&time))
}

impl<'a> Resync<'a> {
    pub fn new(data: &'a [u8], version: RdbVersion, templates: &'a Templates) -> Self {
        let mut openers = Layout::table(version.magic).map(|layout| layout.is_some());
        openers[usize::from(opcode::HASH_TEMPLATE)..usize::from(opcode::END)].fill(true);
        // Noise just ahead of a key passes for these too easily. Leaving one out loses a statistic at worst.
        [opcode::IDLE, opcode::FREQUENCY, opcode::EXPIRE_SECONDS]
            .iter()
            .for_each(|&byte| openers[usize::from(byte)] = false);
        Self {
            data,
            version,
            templates,
            openers,
            names: NameModel::default(),
            verifier: Verifier::default(),
            scratch: Scratch::default(),
            patience: data.len().saturating_mul(4) + (16 << 20),
        }
    }

    pub fn verifies(&mut self, key: &Key) -> bool {
        self.verifier.verify(&key.value, &mut ()).is_ok()
    }

    pub fn reader(&self, position: usize) -> Reader<'a> {
        Reader::new(self.data, position, self.version, self.templates)
    }

    /// The first offset in `range` where real records start.
    pub fn search(&mut self, range: std::ops::Range<usize>) -> Option<usize> {
        let mut position = range.start;
        while let Some(&byte) = self.data[..range.end].get(position) {
            if matches!(byte, b'R' | b'V') && starts_like_rdb(&self.data[position..]) {
                position = self.end_of_embedded_rdb(position, range.start == 0);
            } else if self.openers[usize::from(byte)] && self.could_open(position) && self.starts_run(position) {
                return Some(position);
            }
            position += 1;
        }
        None
    }

    /// A value can hold a whole RDB, whose keys are not this file's. But where the file has no header at its start,
    /// a header further on is its own, unless that RDB is seen to end early.
    fn end_of_embedded_rdb(&mut self, start: usize, is_headless: bool) -> usize {
        let Ok(version) = read_header(&self.data[start..]) else { return start };
        let templates = Templates::default();
        let mut reader = Reader::new(self.data, start + HEADER_SIZE, version, &templates);
        let ends_early = loop {
            match reader.next() {
                Ok(Record::End) => break !self.is_real_end(reader.position()),
                Ok(_) => {}
                Err(_) => break false,
            }
        };
        if is_headless && !ends_early { start } else { reader.position() - 1 }
    }

    /// Rules out most offsets by the name that a key there would have, before its value is stepped over.
    #[inline]
    fn could_open(&mut self, position: usize) -> bool {
        let byte = self.data[position];
        if byte >= opcode::HASH_TEMPLATE {
            return true;
        }
        let mut cursor = Cursor::new(self.data, position + 1);
        if matches!(cursor.peek(), None | Some(0)) {
            return false;
        }
        let Ok(name) = cursor.string() else { return false };
        let is_plain = byte <= Layout::Module.type_byte();
        let fits = |name: &[u8]| if is_plain { self.names.is_plausible(name) } else { self.names.may_be(name) };
        name.inflation() <= 1 << 16
            && name.bytes(&mut self.scratch).is_ok_and(|name| name.len() <= 1 << 16 && fits(name))
    }

    pub fn starts_run(&mut self, start: usize) -> bool {
        let limit = if self.patience == 0 { 1 << 10 } else { usize::MAX };
        let mut reader = self.reader(start).with_weight_limit(limit).without_defining();
        let (mut evidence, mut records) = (0, 0);
        let reached = loop {
            let offset = reader.position();
            let gain = match reader.next() {
                Ok(Record::End) if records > 0 && self.is_real_end(reader.position()) => Some(ENOUGH_EVIDENCE),
                Ok(Record::Key(key)) => self.evidence_of_key(&key),
                Ok(record) => self.evidence_of_record(&record, offset, &reader),
                Err(fault) => break fault.offset.min(self.data.len()),
            };
            // The first record must bring evidence of its own, or noise just ahead of real records would pass.
            let Some(gain) = gain.filter(|&gain| gain > 0 || records > 0) else { break reader.position() };
            (evidence, records) = (evidence + gain, records + 1);
            if evidence >= ENOUGH_EVIDENCE {
                return true;
            } else if records == MOST_RECORDS {
                break reader.position();
            }
        };
        self.patience = self.patience.saturating_sub(reached.saturating_sub(start));
        false
    }

    /// Whether the file could end with an end marker that lies before `position`.
    pub fn is_real_end(&self, position: usize) -> bool {
        let checksum = if self.version.has_checksum() { CHECKSUM_SIZE } else { 0 };
        match self.data.get(position + checksum..) {
            Some([] | [b'*', b'1'..=b'9', ..] | [b'#', b'T', b'S', b':', ..]) => true,
            Some(rest) => {
                (rest.len() == REPLICATION_MARKER_SIZE && rest.iter().all(u8::is_ascii_hexdigit))
                    || rest.iter().all(|&byte| byte == 0)
            }
            None => false,
        }
    }

    fn evidence_of_key(&mut self, key: &Key) -> Option<u32> {
        let name = key.name.bytes(&mut self.scratch).ok()?;
        let is_plausible = self.names.is_plausible(name);
        // Noise passes for a binary name, so such names say little even where they are usual.
        let is_telling = is_plausible && (is_text(name) || self.names.is_familiar(name));
        let elements = self.verifier.verify(&key.value, &mut ()).ok()?.elements;
        let has_odd_attributes =
            key.attributes.expires_at.is_some_and(|time| !(0..LIKELY_EXPIRY.end * 100).contains(&time));
        Some(match (vouches_for_itself(key) && elements > 0) || has_likely_expiry(key) {
            _ if has_odd_attributes => 0,
            true if is_plausible => ENOUGH_EVIDENCE,
            true => 2,
            false => u32::from(is_telling && elements > 0),
        })
    }

    fn evidence_of_record(&mut self, record: &Record, offset: usize, after: &Reader) -> Option<u32> {
        match *record {
            Record::End | Record::HugeKey(_) => None,
            Record::Function(_) => verify_record(record, offset).ok().map(|_| ENOUGH_EVIDENCE),
            Record::Aux { name, .. } => {
                let name = name.bytes(&mut self.scratch).ok()?;
                let is_field = name.len() >= 3 && name.iter().all(|byte| byte.is_ascii_lowercase() || *byte == b'-');
                verify_record(record, offset).ok().map(|_| u32::from(is_field))
            }
            // Servers follow a selection with the size of the db, which noise seldom does.
            Record::SelectDb(_) => Some(u32::from(
                matches!({ *after }.next(), Ok(Record::ResizeDb { keys, with_expiry }) if with_expiry <= keys),
            )),
            _ => Some(0),
        }
    }
}
