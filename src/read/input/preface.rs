//! What an input says of itself before its keys, for a job that must know it before the scan.

use super::Input;
use crate::format::encoding::{Scratch, StoredString};
use crate::format::rdb::format::HEADER_SIZE;
use crate::format::rdb::{Reader, Record, read_header};
use crate::format::server::Server;
use crate::sys::presence;

#[derive(Default)]
pub(crate) struct Preface {
    pub writer: Option<Server>,
    /// When its snapshot, base or preamble was written, in Unix milliseconds.
    pub created: Option<i64>,
}

impl Input {
    pub(crate) fn preface(&self) -> Preface {
        let mut preface = Preface::default();
        let Some(source) = self.sources().next() else { return preface };
        let Ok(version) = read_header(source.bytes()) else { return preface };
        let mut reader = Reader::new(source.bytes(), HEADER_SIZE, version, &source.templates).with_weight_limit(0);
        while let Ok(record @ Record::Aux { name, value }) = reader.next() {
            match name.bytes(&mut Scratch::default()).unwrap_or_default() {
                b"ctime" => preface.created = milliseconds(value),
                // Valkey may also state the Redis release that it imitates.
                b"valkey-ver" => preface.writer = record.stated_writer(),
                _ => preface.writer = preface.writer.or(record.stated_writer()),
            }
        }
        preface
    }

    /// When its last file was last written to, in Unix milliseconds.
    pub(crate) fn modified(&self) -> Option<i64> {
        let last = self.sources().last()?;
        Some(last.time_in_archive().or(last.metadata().map(presence::modified))?.saturating_mul(1000))
    }
}

fn milliseconds(seconds: StoredString) -> Option<i64> {
    let seconds: i64 = str::from_utf8(seconds.bytes(&mut Scratch::default()).ok()?).ok()?.parse().ok()?;
    Some(seconds.saturating_mul(1000))
}
