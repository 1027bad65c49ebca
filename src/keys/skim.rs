//! A quick look at the names in an RDB, for a job that must know what they are like before it reads the keys.
//!
//! Stepping from record to record is serial, and on small keys it takes a third as long as all of a check. So workers
//! guess where a record begins in each segment, and step on from there. Their work only counts once the records before
//! are shown to end at that place. Everything else is stepped over in order.

use std::convert::Infallible;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use crate::format::encoding::{Decoded, Scratch, StoredString, prefetch_at};
use crate::format::rdb::format::HEADER_SIZE;
use crate::format::rdb::{KeyRecord, Reader, Record, Templates, Unread, read_header};
use crate::read::input::{Releaser, Source};
use crate::read::scan::BATCH_WEIGHT;
use crate::{DataType, Engine, Filter};

const SEGMENT: usize = 4 * BATCH_WEIGHT;

/// A key that has not been verified.
pub(crate) struct Glimpse<'k> {
    /// Where its record begins.
    pub offset: usize,
    pub name: &'k [u8],
    pub data_type: DataType,
    /// About how large it is unpacked.
    pub bytes: u64,
}

/// Gathers glimpses into batches, whose bounds differ from run to run.
pub(crate) trait Skimmer: Sync {
    type Batch: Send;

    fn start_batch(&self) -> Self::Batch;

    fn key(&self, batch: &mut Self::Batch, key: Glimpse);
}

/// Shows `skimmer` each key that passes `filter`, whatever its size. It ends without a word at any damage.
pub(crate) fn skim<S: Skimmer>(
    engine: &Engine,
    source: &Source,
    filter: &Filter,
    skimmer: &S,
    mut deliver: impl FnMut(S::Batch) + Send,
) {
    let (data, templates) = (source.bytes(), Templates::default());
    let Ok(version) = read_header(data) else { return };
    let first = Reader::new(data, HEADER_SIZE, version, &templates).with_weight_limit(BATCH_WEIGHT);
    let mut in_order = InOrder { reader: first, releaser: Releaser::new(source, 0), filter, has_ended: false };
    // Segments within a huge key are passed over, which keeps their pages out of memory.
    let reached = AtomicUsize::new(0);
    let segments = (0..data.len()).step_by(SEGMENT).filter(|start| start + SEGMENT > reached.load(Relaxed));

    let guess = |(): &mut (), start: usize| {
        let mut reader = guess_record(first, start).filter(|_| filter.passes_all())?;
        let (guessed, mut batch) = (reader.position(), skimmer.start_batch());
        short_strings(&mut reader, start + SEGMENT, skimmer, &mut batch);
        Some((guessed..reader.position(), batch))
    };
    let work = |state: &mut (), start| (start, guess(state, start));
    let Ok(()) = engine.map_in_order(&mut engine.workers(data.len()), segments, work, |(start, guessed)| {
        let mut batch = skimmer.start_batch();
        if let Some((range, guessed)) = guessed {
            in_order.step_to(range.start, skimmer, &mut batch);
            if in_order.reader.settled() == range.start && !in_order.has_ended {
                in_order.reader.seek(range.end);
                deliver(guessed);
            }
        }
        in_order.step_to(start + SEGMENT, skimmer, &mut batch);
        deliver(batch);
        let now = if in_order.has_ended { data.len() } else { in_order.reader.position() };
        engine.report_progress(now - reached.swap(now, Relaxed));
        in_order.releaser.advance(now);
        Ok::<_, Infallible>(())
    });
    source.release(0..usize::MAX);
}

/// A reader at the end of several short strings in a row, which begin soon after `start`.
fn guess_record(mut reader: Reader, start: usize) -> Option<Reader> {
    const FARTHEST: usize = 512;
    const IN_A_ROW: usize = 8;
    (start..reader.data().len().min(start + FARTHEST)).find_map(|offset| {
        reader.seek(offset);
        (0..IN_A_ROW).all(|_| reader.next_short_string().is_some()).then_some(reader)
    })
}

/// Steps on until it has reached `end` or another kind of record.
#[inline(always)]
fn short_strings<S: Skimmer>(reader: &mut Reader, end: usize, skimmer: &S, batch: &mut S::Batch) {
    const FETCHED_AHEAD: usize = 4096;
    while reader.position() < end {
        // Records are stepped over in hops that the processor cannot foresee.
        prefetch_at(reader.data(), reader.position() + FETCHED_AHEAD);
        let Some(KeyRecord { offset, name: StoredString::Plain(name), .. }) = reader.next_short_string() else {
            return;
        };
        skimmer.key(
            batch,
            Glimpse { offset, name, data_type: DataType::String, bytes: (reader.position() - offset) as u64 },
        );
    }
}

/// The one reader that is sure of its place.
struct InOrder<'a> {
    reader: Reader<'a>,
    releaser: Releaser<'a>,
    filter: &'a Filter,
    has_ended: bool,
}

impl InOrder<'_> {
    fn step_to<S: Skimmer>(&mut self, end: usize, skimmer: &S, batch: &mut S::Batch) {
        let (mut reader, mut scratch, passes_all) = (self.reader, Scratch::default(), self.filter.passes_all());
        while !self.has_ended {
            if passes_all {
                short_strings(&mut reader, end, skimmer, batch);
            }
            if reader.position() >= end {
                break;
            }
            let weight_before = reader.weight();
            let (key, bytes) = match reader.next_inline() {
                Ok(Record::Key(key)) => (key, reader.weight() - weight_before),
                Ok(Record::HugeKey(key)) => {
                    let after = self.end_of(&key);
                    self.has_ended = after.is_err();
                    reader.seek(after.unwrap_or(reader.position()));
                    // However well it is packed, it has proved to weigh this much.
                    (key, BATCH_WEIGHT.max(reader.weight() - weight_before))
                }
                other => {
                    self.has_ended = matches!(other, Ok(Record::End) | Err(_));
                    continue;
                }
            };
            let data_type = key.value.layout.data_type();
            if let Ok(name) = key.name.bytes(&mut scratch)
                && (passes_all || self.filter.passes(key.db, name, data_type, key.attributes.expires_at))
            {
                skimmer.key(batch, Glimpse { offset: key.offset, name, data_type, bytes: bytes as u64 });
            }
        }
        self.reader = reader;
    }

    #[inline(never)]
    fn end_of(&mut self, huge: &KeyRecord) -> Decoded<usize> {
        let mut unread = Unread::from(huge.value);
        while unread.next_part(BATCH_WEIGHT)?.is_some() {
            self.releaser.advance(unread.position());
        }
        Ok(unread.finish()?.position())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Input;

    struct Names;

    impl Skimmer for Names {
        type Batch = Vec<Vec<u8>>;

        fn start_batch(&self) -> Self::Batch {
            Vec::new()
        }

        fn key(&self, names: &mut Self::Batch, key: Glimpse) {
            names.push(key.name.to_vec());
        }
    }

    fn record(name: &str, value: &[u8]) -> Vec<u8> {
        [&[0, name.len() as u8], name.as_bytes(), &(0x4000 | value.len() as u16).to_be_bytes(), value].concat()
    }

    #[test]
    fn each_key_is_seen_once_whether_the_guesses_are_right_or_wrong() {
        let ghosts = record("ghost", b"v").repeat(400);
        let (mut rdb, mut expected) = (b"REDIS0009".to_vec(), Vec::new());
        while rdb.len() < 6 * SEGMENT {
            let (name, looks_like_records) = (format!("key{:06}", expected.len()), rdb.len() / (3 * SEGMENT) == 1);
            rdb.extend(record(&name, if looks_like_records { &ghosts } else { &[b'v'; 90] }));
            rdb.extend(if expected.len() % 5000 == 0 { &[0xfe, 0][..] } else { &[] });
            expected.push(name.into_bytes());
        }
        let (input, mut names) = (Input::from_bytes("x.rdb", [&rdb[..], &[0xff; 9]].concat()), Vec::new());
        let source = input.sources().next().unwrap();
        skim(&Engine::default(), source, &Filter::default(), &Names, |batch| names.extend(batch));
        names.sort();
        assert!(names == expected);
    }
}
