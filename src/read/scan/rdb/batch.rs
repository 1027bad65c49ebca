//! Cutting records into batches, and a worker's pass over one batch.

use std::ops::Range;

use super::records::{Records, Standing};
use super::survey::{Notes, place_of};
use super::{Depth, Observer, Scan};
use crate::format::encoding::{Fault, FaultKind, Scratch, StoredString, lzf, prefetch_at};
use crate::format::rdb::repeats::{Partitions, Sieve};
use crate::format::rdb::{KeyRecord, Layout, Reader, Record, Verifier, verify_record_keeping};
use crate::format::server::FeatureSet;
use crate::read::scan::{BATCH_WEIGHT, Faults, Place};

pub(super) struct Batch<'a> {
    reader: Reader<'a>,
    end: usize,
}

/// Why the cutter has no more batches for now.
pub(super) enum Pause<'a> {
    End,
    Huge(KeyRecord<'a>),
    Fault(Fault),
}

/// The serial step: it finds where records end, and looks at nothing inside them.
pub(super) struct Cutter<'a> {
    pub reader: Reader<'a>,
    pause: Option<Pause<'a>>,
}

impl<'a> Cutter<'a> {
    pub fn new(reader: Reader<'a>) -> Self {
        Self { reader, pause: None }
    }

    pub fn next(&mut self) -> Option<Batch<'a>> {
        const FETCHED_AHEAD: usize = 2048;
        let start = self.reader;
        let (mut reader, mut fetched) = (start, 0);
        let full = reader.weight().saturating_add(BATCH_WEIGHT);
        while self.pause.is_none() && reader.weight() < full {
            while reader.weight() < full && reader.next_short_string().is_some() {}
            // Longer records are stepped over in hops that the processor cannot foresee.
            fetched = fetched.max(reader.position());
            while fetched < reader.position() + FETCHED_AHEAD {
                prefetch_at(reader.data(), fetched);
                fetched += 128;
            }
            match reader.next_inline() {
                Ok(Record::End) => self.pause = Some(Pause::End),
                Ok(Record::HugeKey(key)) => self.pause = Some(Pause::Huge(key)),
                Ok(_) => {}
                Err(fault) => self.pause = Some(Pause::Fault(fault)),
            }
        }
        self.reader = reader;
        (reader.position() > start.position()).then_some(Batch { reader: start, end: reader.position() })
    }

    /// Why `next` returned `None`. Taking it lets the cutter go on.
    pub fn take_pause(&mut self) -> Pause<'a> {
        self.pause.take().expect("the cutter only runs dry when it pauses")
    }
}

/// What one thread keeps from batch to batch.
#[derive(Default)]
#[repr(align(128))] // Workers lie side by side, and must not share a cache line.
pub(super) struct Worker {
    pub verifier: Verifier,
    pub name: Scratch,
    pub keys: Partitions,
    /// The hashes of the batch in hand. Where one goes depends on it, and the reads of the next key would wait for that.
    new_keys: Vec<u64>,
    /// The member or field names of the huge key in hand.
    pub elements: Partitions,
    pub sieve: Sieve,
    /// The compressed strings of the batch in hand, which are validated together.
    compressed: Vec<(Range<usize>, usize)>,
}

pub(super) struct Done<Output> {
    pub range: Range<usize>,
    pub notes: Notes,
    pub output: Output,
}

impl Worker {
    pub fn process<'a, C: Observer<'a>>(&mut self, scan: &Scan<'a, '_, C>, batch: Batch<'a>) -> Done<C::Batch> {
        let Batch { mut reader, end } = batch;
        let range = reader.position()..end;
        scan.read_ahead.stay_ahead_of(end);
        let mut done = Done { range, notes: Notes::new(reader.db(), scan.depth), output: scan.observer.start_batch() };
        let mut records = Records::new(reader, end);
        while reader.position() < end && !(C::WANTS_KEYS && done.notes.faults.count > 0) {
            if let Some(key) = reader.next_short_string() {
                self.short_string(scan, &key, reader.position(), &mut done);
                continue;
            }
            let offset = reader.position();
            match reader.next_inline() {
                Ok(Record::Key(key)) => self.key(scan, &key, reader.position(), &mut done, &mut records),
                // The cutter has read these bytes, so they changed under us.
                Ok(Record::HugeKey(_)) => break,
                Err(fault) => {
                    done.notes.faults.push(|| Place::at(offset), fault);
                    break;
                }
                Ok(record) => other_record(scan, &record, offset..reader.position(), &mut done),
            }
        }
        if !lzf::validate_all(scan.source.bytes(), &self.compressed) {
            find_bad_strings(batch.reader, reader.position(), &mut done.notes);
        }
        self.compressed.clear();
        self.new_keys.drain(..).for_each(|hash| self.keys.push(hash));
        let first_fault = done.notes.faults.first.first().map(|(place, _)| place.offset);
        records.end = first_fault.unwrap_or(end);
        scan.observer.end_batch(&mut done.output, records, first_fault.is_some());
        done
    }

    /// Nothing about such a key can be wrong or unusual. No call is given it, so it stays in registers.
    #[inline(always)]
    fn short_string<'a, C: Observer<'a>>(
        &mut self,
        scan: &Scan<'a, '_, C>,
        key: &KeyRecord<'a>,
        end: usize,
        done: &mut Done<C::Batch>,
    ) {
        done.notes.plain_key();
        if let (Depth::Deep, StoredString::Plain(name)) = (scan.depth, key.name) {
            self.new_keys.push(scan.hasher.hash_in_db(key.db, name));
            scan.observer.plain_string(&mut done.output, key, name, end);
        }
    }

    #[inline(always)]
    fn key<'a, C: Observer<'a>>(
        &mut self,
        scan: &Scan<'a, '_, C>,
        key: &KeyRecord<'a>,
        end: usize,
        done: &mut Done<C::Batch>,
        records: &mut Records,
    ) {
        let Done { notes, output, .. } = done;
        if scan.depth == Depth::Quick {
            return notes.key(key, key.value.layout.features());
        }
        let name = match key.name.bytes(&mut self.name) {
            Ok(name) => name,
            Err(fault) => return notes.faulty_key(*key, fault.at(key.offset)),
        };
        self.new_keys.push(scan.hasher.hash_in_db(key.db, name));
        let verified = match scan.observer.key(output, key, name, end) {
            Some(verified) => verified,
            None if key.value.layout == Layout::String => {
                if key.value.is_compressed()
                    && let Ok(StoredString::Lzf { compressed, length }) = key.value.string()
                {
                    self.compressed.push((end - compressed.len()..end, length));
                }
                return notes.key(key, FeatureSet::EMPTY);
            }
            None => self.verifier.verify(&key.value, &mut ()),
        };
        match verified {
            Ok(tally) => {
                notes.key(key, tally.features);
                if C::WANTS_KEYS {
                    records.note(key, Standing::of(key, &tally));
                }
            }
            Err(fault) => notes.faulty_key(*key, fault),
        }
    }
}

/// Verifies a record that is not a key, and shows it to the observer.
fn other_record<'a, C: Observer<'a>>(
    scan: &Scan<'a, '_, C>,
    record: &Record<'a>,
    range: Range<usize>,
    done: &mut Done<C::Batch>,
) {
    match verify_record_keeping(record, range.start, |library| scan.observer.library(&mut done.output, library)) {
        Ok(demands) => done.notes.record(record, range.start, demands),
        Err(fault) if fault.kind == FaultKind::BadFunction => done.notes.bad_library(fault),
        Err(fault) => return done.notes.faults.push(|| Place::at(range.start), fault),
    }
    scan.observer.record(&mut done.output, record, &scan.source.bytes()[range]);
}

/// Goes over a batch again, one string at a time, to name those that do not expand.
#[cold]
fn find_bad_strings(mut reader: Reader, end: usize, notes: &mut Notes) {
    let mut faults = Faults::default();
    while let Some(Ok(record)) = (reader.position() < end).then(|| reader.next()) {
        match record {
            Record::Key(key) if key.value.layout == Layout::String => {
                if let Err(fault) = { key.value.items }.validate_string() {
                    faults.push(|| place_of(&key), fault);
                }
            }
            Record::HugeKey(_) => break,
            _ => {}
        }
    }
    notes.faults.merge(faults);
}
