//! Converting stretches of the text side by side.
//!
//! The text is cut where a line seems to begin a record. A worker only converts a chunk of nothing but sound keys, and
//! its result only counts if the records before it have ended just where it begins. Any other chunk is read in order,
//! so every error and every rarer record is dealt with in one place.

use std::ops::Range;

use super::fields::{self, Fields};
use super::key::{JsonKey, KeyEncoder};
use super::plain_string::PlainString;
use super::tree::Record;
use crate::format::rdb::Attributes;
use crate::format::rdb::repeats::NameHasher;
use crate::format::rdb::write::Block;
use crate::read::scan::BATCH_WEIGHT;

/// The tree of a record is several times its size, so only one that is larger than this is held at a time.
const LONGEST_CHUNK: usize = 16 * BATCH_WEIGHT;

pub(super) fn cut(text: &[u8]) -> impl Iterator<Item = Range<usize>> + Send {
    let mut start = 0;
    std::iter::from_fn(move || {
        let (earliest, latest) = (text.len().min(start + BATCH_WEIGHT), text.len().min(start + LONGEST_CHUNK));
        // Without a line to cut at, the chunk ends inside a record, and a worker gives up on it.
        let end = memchr::memmem::find(&text[earliest..latest], b"\n{").map_or(latest, |at| earliest + at + 1);
        let chunk = start..end;
        start = end;
        (!chunk.is_empty()).then_some(chunk)
    })
}

/// The keys of one chunk.
#[derive(Default)]
pub(super) struct Converted {
    pub block: Block,
    pub name_hashes: Vec<u64>,
    pub lines: u64,
    /// Whether commas lie between the records, which only an array allows.
    pub has_commas: bool,
}

impl Converted {
    fn begin_key(&mut self, db: u64, name: &[u8], hasher: &NameHasher) {
        self.name_hashes.push(hasher.hash_in_db(db, name));
        self.block.enter(db);
    }

    /// Adds the record that `text` begins with, if it is a sound key. Returns the text after it.
    fn add_record<'t>(&mut self, text: &'t str, keys: &mut KeyEncoder, hasher: &NameHasher) -> Option<&'t str> {
        let mut records = serde_json::Deserializer::from_str(text).into_iter::<Record>();
        let Record(record) = records.next()?.ok()?;
        let mut fields = Fields::of(&record, "a record").ok()?;
        let data_type = fields.required("type", fields::text).ok()?;
        let key = JsonKey::parse(&mut fields, data_type).ok().filter(|key| !key.has_late_field_expiry())?;
        fields.finish().ok()?;
        self.begin_key(key.db, &key.name, hasher);
        keys.encode(&key, &mut self.block.bytes).ok()?;
        Some(&text[records.byte_offset()..])
    }
}

pub(super) fn convert(chunk: &[u8], keys: &mut KeyEncoder, hasher: &NameHasher) -> Option<Converted> {
    // Text that is known to be UTF-8 is parsed faster.
    let mut rest = simdutf8::basic::from_utf8(chunk).ok().filter(|text| text.starts_with('{'))?;
    let mut converted = Converted { lines: memchr::memchr_iter(b'\n', chunk).count() as u64, ..Converted::default() };
    converted.block.bytes.reserve(chunk.len());
    while !rest.is_empty() {
        rest = match PlainString::read(rest) {
            Some((PlainString { db, name, expires_at, value }, after)) => {
                converted.begin_key(db, name.as_bytes(), hasher);
                let attributes = Attributes { expires_at, ..Attributes::default() };
                keys.encoder.string_key(&mut converted.block.bytes, name.as_bytes(), &attributes, value.as_bytes());
                after
            }
            None => converted.add_record(rest, keys, hasher)?,
        };
        converted.has_commas |= rest.starts_with(',');
        rest = rest.strip_prefix(',').unwrap_or(rest).trim_start_matches([' ', '\t', '\r', '\n']);
    }
    converted.block.seal();
    Some(converted)
}
