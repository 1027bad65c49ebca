//! A run of verified records, which can be read again without being verified again.

use crate::format::encoding::{Decoded, prefetch_at};
use crate::format::rdb::{DataType, KeyRecord, Reader, Record, Tally};

/// What verifying a key has shown.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    /// Its items can be copied to any file as they are.
    Copyable,
    /// It holds something dead or disputed, so a writer must rebuild it from its elements.
    Flawed,
    /// It does not count: a server skips it as empty, or a replay has taken it over.
    Hidden,
}

impl Standing {
    #[inline(always)]
    pub fn of(key: &KeyRecord, tally: &Tally) -> Self {
        if tally.is_copyable() {
            Self::Copyable
        } else if tally.elements == 0 && key.value.layout.data_type() != DataType::Stream {
            Self::Hidden
        } else {
            Self::Flawed
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct VerifiedKey<'a> {
    pub record: KeyRecord<'a>,
    /// Where the record ends.
    pub end: usize,
    pub standing: Standing,
}

pub(crate) enum Verified<'a> {
    Key(VerifiedKey<'a>),
    Other(Record<'a>),
}

/// What `reader` frames up to `end`.
#[derive(Clone)]
pub(crate) struct Records<'a> {
    pub reader: Reader<'a>,
    pub end: usize,
    /// The keys that are not copyable, by offset. Most files have none.
    exceptions: Vec<(usize, Standing)>,
    /// A bit for each key, set if [`Self::retain`] has left it out. That can be most keys of a large file.
    left_out: Vec<u64>,
}

impl<'a> Records<'a> {
    pub(super) fn new(reader: Reader<'a>, end: usize) -> Self {
        Self { reader, end, exceptions: Vec::new(), left_out: Vec::new() }
    }

    /// Keys must be noted in their order.
    #[inline(always)]
    pub(super) fn note(&mut self, key: &KeyRecord, standing: Standing) {
        if standing != Standing::Copyable {
            self.exceptions.push((key.offset, standing));
        }
    }

    /// `number` counts the keys of this run, and ascends from call to call.
    fn leave_out(&mut self, number: usize) {
        self.left_out.resize(number / 64 + 1, 0);
        self.left_out[number / 64] |= 1 << (number % 64);
    }

    pub fn hides_keys(&self) -> bool {
        !self.left_out.is_empty() || self.exceptions.iter().any(|(_, standing)| *standing == Standing::Hidden)
    }

    /// A record only fails if the file has changed.
    pub fn iter(&self) -> RecordIter<'_, 'a> {
        RecordIter {
            reader: self.reader,
            end: self.end,
            exceptions: &self.exceptions,
            left_out: &self.left_out,
            keys_read: 0,
        }
    }

    /// The keys that `keeps` accepts, in runs that each lie in one db and hold no `SELECTDB`.
    pub fn retain(&self, mut keeps: impl FnMut(&VerifiedKey<'a>) -> Decoded<bool>) -> Decoded<Vec<Self>> {
        let (mut records, mut runs) = (self.iter(), Vec::new());
        // With the number of keys that came before it.
        let mut open_run: Option<(Self, usize)> = None;
        loop {
            let (before, number) = (records.reader, records.keys_read);
            match records.next().transpose()? {
                Some(Verified::Key(key)) if key.standing != Standing::Hidden && keeps(&key)? => {
                    let (run, _) = open_run.get_or_insert_with(|| (Self::new(before, key.end), number));
                    run.note(&key.record, key.standing);
                    run.end = key.end;
                }
                Some(Verified::Key(_)) => {
                    if let Some((run, first)) = &mut open_run {
                        run.leave_out(number - *first);
                    }
                }
                Some(Verified::Other(Record::SelectDb(_))) => runs.extend(open_run.take().map(|(run, _)| run)),
                Some(Verified::Other(_)) => {}
                None => break,
            }
        }
        runs.extend(open_run.map(|(run, _)| run));
        Ok(runs)
    }
}

pub(crate) struct RecordIter<'r, 'a> {
    reader: Reader<'a>,
    end: usize,
    exceptions: &'r [(usize, Standing)],
    left_out: &'r [u64],
    keys_read: usize,
}

impl<'a> Iterator for RecordIter<'_, 'a> {
    type Item = Decoded<Verified<'a>>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        if self.reader.position() >= self.end {
            return None;
        }
        prefetch_at(self.reader.data(), self.reader.position() + 1024);
        let record = match self.reader.next_short_string() {
            Some(record) => record,
            None => match self.reader.next() {
                Ok(Record::Key(record)) => record,
                Ok(Record::HugeKey(_)) => return None,
                Ok(other) => return Some(Ok(Verified::Other(other))),
                Err(fault) => {
                    self.end = 0;
                    return Some(Err(fault));
                }
            },
        };
        let standing = match self.exceptions {
            [(offset, standing), later @ ..] if *offset == record.offset => {
                self.exceptions = later;
                *standing
            }
            _ => Standing::Copyable,
        };
        let is_left_out =
            self.left_out.get(self.keys_read / 64).is_some_and(|bits| bits >> (self.keys_read % 64) & 1 == 1);
        let standing = if is_left_out { Standing::Hidden } else { standing };
        self.keys_read += 1;
        Some(Ok(Verified::Key(VerifiedKey { record, end: self.reader.position(), standing })))
    }
}
