//! One parallel pass over an RDB that verifies everything and shows each record to an [`Observer`].

mod batch;
mod duplicates;
mod huge;
mod read_ahead;
mod records;
mod survey;

use std::ops::ControlFlow;

pub(crate) use huge::{HugePart, HugeRecord};
pub(crate) use records::{Records, Standing, Verified, VerifiedKey};
pub(crate) use survey::{Checksum, Ending, Holding, RdbSurvey};

use self::batch::{Cutter, Pause, Worker};
use self::read_ahead::ReadAhead;
use super::{Engine, Place};
use crate::Result;
use crate::format::encoding::Decoded;
use crate::format::lua::JudgedLibrary;
use crate::format::rdb::format::HEADER_SIZE;
use crate::format::rdb::repeats::NameHasher;
use crate::format::rdb::{KeyRecord, Reader, Record, Tally, read_header};
use crate::format::server::RdbVersion;
use crate::read::input::{Releaser, Source};

/// A key that weighs more than this is cut into parts for all workers.
const HUGE_WEIGHT: usize = 16 * super::BATCH_WEIGHT / if cfg!(fuzzing) { 8 } else { 1 };

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Depth {
    /// Framing and the checksum. The observer is shown no keys.
    Quick,
    Deep,
}

/// Looks on while records are verified. Workers fill batches side by side, and the batches are delivered in order.
///
/// Jobs do not implement this, but [`Sink`](crate::keys::Sink), whose driver does.
pub(crate) trait Observer<'a>: Sync {
    type Batch: Send;
    /// Whether it wants the keys. The scan then ends at the first fault, and otherwise only where framing does.
    const WANTS_KEYS: bool = true;

    fn start_batch(&self) -> Self::Batch;

    /// A key that ends at `end` and has not been verified yet. Returns the outcome if it verifies the value itself.
    #[inline(always)]
    fn key(&self, _batch: &mut Self::Batch, _key: &KeyRecord<'a>, _name: &[u8], _end: usize) -> Option<Decoded<Tally>> {
        None
    }

    /// The same for a string that is not compressed, which needs no verifying.
    #[inline(always)]
    fn plain_string(&self, batch: &mut Self::Batch, key: &KeyRecord<'a>, name: &[u8], end: usize) {
        self.key(batch, key, name, end);
    }

    /// A whole record that is not a key, and its bytes. A function library may be one that does not load.
    fn record(&self, _batch: &mut Self::Batch, _record: &Record<'a>, _bytes: &'a [u8]) {}

    /// The verdict on a function library. Its record follows.
    fn library(&self, _batch: &mut Self::Batch, _library: JudgedLibrary) {}

    /// `records` are those that have proved whole. If they are cut short, it has also been shown some that have not.
    fn end_batch(&self, _batch: &mut Self::Batch, _records: Records<'a>, _is_cut_short: bool) {}

    fn deliver(&self, batch: Self::Batch) -> Result<()>;

    /// A verified huge key. All batches before it have been delivered.
    fn huge_key(&self, huge: HugeRecord<'a>) -> Result<()>;
}

/// Does nothing, for a scan that only verifies.
impl Observer<'_> for () {
    type Batch = ();
    const WANTS_KEYS: bool = false;

    fn start_batch(&self) {}

    fn deliver(&self, (): ()) -> Result<()> {
        Ok(())
    }

    fn huge_key(&self, _: HugeRecord) -> Result<()> {
        Ok(())
    }
}

/// What all steps of one scan share.
struct Scan<'a, 's, C> {
    engine: &'s Engine,
    source: &'a Source,
    observer: &'s C,
    depth: Depth,
    hasher: NameHasher,
    read_ahead: ReadAhead<'a>,
}

/// Scans the RDB at the start of `source`.
pub(crate) fn survey<'a, C: Observer<'a>>(
    engine: &Engine,
    source: &'a Source,
    depth: Depth,
    observer: &C,
) -> Result<RdbSurvey> {
    let data = source.bytes();
    let mut survey = RdbSurvey::default();
    let version = match read_header(data) {
        Ok(version) => version,
        Err(fault) => {
            survey.ending = Ending::Broken { place: Place::at(0), fault };
            return Ok(survey);
        }
    };
    survey.version = Some(version);
    if version.is_too_new() {
        survey.ending = Ending::TooNew;
        return Ok(survey);
    }

    let mut workers: Vec<Worker> = engine.workers(data.len());
    let read_ahead = ReadAhead::new(source, workers.len());
    let scan = Scan { engine, source, observer, depth, hasher: NameHasher::default(), read_ahead };
    let first = Reader::new(data, HEADER_SIZE, version, &source.templates);
    let mut pass = Pass {
        cutter: Cutter::new(first.with_weight_limit(HUGE_WEIGHT)),
        releaser: Releaser::new(source, 0),
        verified_end: HEADER_SIZE,
        survey,
    };
    let ending = pass.run(&scan, &mut workers, version)?;
    let Pass { mut survey, verified_end, .. } = pass;
    if !matches!(ending, Ending::Abandoned) {
        survey.faults.merge(duplicates::among_keys(&scan, &mut workers, first, verified_end));
    }
    survey.ending = ending;
    source.release(0..verified_end);
    Ok(survey)
}

/// How far a scan has come.
struct Pass<'a> {
    cutter: Cutter<'a>,
    releaser: Releaser<'a>,
    verified_end: usize,
    survey: RdbSurvey,
}

impl<'a> Pass<'a> {
    fn run<C: Observer<'a>>(
        &mut self,
        scan: &Scan<'a, '_, C>,
        workers: &mut [Worker],
        version: RdbVersion,
    ) -> Result<Ending> {
        let fault = loop {
            self.run_batches(scan, workers)?;
            if C::WANTS_KEYS && self.survey.faults.count > 0 {
                return Ok(Ending::Abandoned);
            }
            let key = match self.cutter.take_pause() {
                Pause::Huge(key) => key,
                Pause::Fault(fault) => break fault,
                Pause::End => {
                    let checksum = scan.read_ahead.checksum_until(self.verified_end);
                    return Ok(Ending::after_marker(scan.source.bytes(), self.verified_end, version, checksum));
                }
            };
            let done = match huge::walk_parts(scan, workers, &key, self.verified_end) {
                Ok(walked) => huge::finish(scan, workers, &key, self.verified_end, walked)?,
                Err(fault) => break fault,
            };
            self.verified_end = done.range.end;
            self.cutter.reader.seek(self.verified_end);
            self.survey.absorb(done.notes);
            if C::WANTS_KEYS && self.survey.faults.count > 0 {
                return Ok(Ending::Abandoned);
            }
        };
        let reader = &self.cutter.reader;
        let place = Place { offset: reader.settled(), db: Some(reader.db()), key: reader.name_at_fault() };
        Ok(Ending::Broken { place, fault })
    }

    /// Goes on until the cutter pauses, or until a fault ends the scan.
    fn run_batches<C: Observer<'a>>(&mut self, scan: &Scan<'a, '_, C>, workers: &mut [Worker]) -> Result<()> {
        let Self { cutter, releaser, verified_end, survey } = self;
        let deliver = |done: batch::Done<C::Batch>| {
            *verified_end = done.range.end;
            releaser.advance(*verified_end);
            scan.engine.report_progress(done.range.len());
            survey.absorb(done.notes);
            match scan.observer.deliver(done.output) {
                Ok(()) if !(C::WANTS_KEYS && survey.faults.count > 0) => ControlFlow::Continue(()),
                result => ControlFlow::Break(result),
            }
        };
        let work = |worker: &mut Worker, batch| worker.process(scan, batch);
        scan.engine.pipeline(workers, || cutter.next(), work, deliver).unwrap_or(Ok(()))
    }
}
