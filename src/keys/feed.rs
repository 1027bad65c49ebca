//! Giving keys to a sink while they are being verified, so that an RDB is read only once.

use std::sync::{Mutex, PoisonError};

use super::value::Verification;
use super::view::View;
use super::{Deliver, Error, HugeKey, Keys, Options, Result, Sink};
use crate::format::encoding::Decoded;
use crate::format::rdb::format::opcode;
use crate::format::rdb::{KeyRecord, Layout, Record, SlotImport, Tally};
use crate::read::input::{Content, Source};
use crate::read::inspect::{FileSurvey, Inspection};
use crate::read::scan::rdb::{Depth, HugeRecord, Observer, Records};
use crate::{Engine, Input};

/// Gives the keys of `input` to `sink`, and its batches to `deliver`.
///
/// A lone RDB is read in one pass. If it is damaged, the keys before the damage are delivered before the error comes,
/// and a wrong checksum or a repeated key only shows at the end. [`Keys::load`] verifies first.
pub fn feed<S: Sink>(
    engine: &Engine,
    input: &Input,
    options: &Options,
    sink: &S,
    mut deliver: impl FnMut(S::Batch) -> Result<()> + Send,
) -> Result<()> {
    feed_and_keep(engine, input, options, sink, &mut deliver).map(drop)
}

/// Also returns the keys, if they had to be loaded.
pub(crate) fn feed_and_keep<'a, S: Sink>(
    engine: &'a Engine,
    input: &'a Input,
    options: &Options,
    sink: &S,
    deliver: Deliver<S::Batch>,
) -> Result<Option<Keys<'a>>> {
    if options.until.is_none() && options.changes.is_empty() && !may_need_replay(input) {
        return feed_as_stored(engine, input, options, sink, deliver, &mut |_| Ok(())).map(|()| None);
    }
    let keys = Keys::load(engine, input, options)?;
    keys.feed(sink, deliver)?;
    Ok(Some(keys))
}

pub(crate) fn may_need_replay(input: &Input) -> bool {
    input.multi_part().is_some() || !input.sources().all(holds_just_its_keys)
}

/// Whether it is an RDB with no commands after it, and no keys that a server would hide.
fn holds_just_its_keys(source: &Source) -> bool {
    // Commands end with a line, unless a server is in the middle of one.
    let ends_as_rdb =
        matches!(source.bytes().last_chunk(), Some([opcode::END, _, _, _, _, _, _, _, last]) if *last != b'\n');
    source.content() == Content::Rdb && ends_as_rdb && !source.is_being_written() && !SlotImport::is_in(source.bytes())
}

/// Feeds the keys as the files have them, without a replay. `after` sees each file once its keys are delivered.
pub(crate) fn feed_as_stored<S: Sink>(
    engine: &Engine,
    input: &Input,
    options: &Options,
    sink: &S,
    deliver: Deliver<S::Batch>,
    after: &mut dyn FnMut(&FileSurvey) -> crate::Result<()>,
) -> Result<()> {
    let driver = Driver { engine, input, view: View::of_snapshot(input, options), sink, deliver: Mutex::new(deliver) };
    Error::unless_empty(Inspection::with(engine, input, Depth::Deep, &driver, after)?.errors())
}

/// Stands between the scan and a sink.
struct Driver<'d, 'o, S: Sink> {
    engine: &'d Engine,
    input: &'d Input,
    view: View,
    sink: &'d S,
    deliver: Mutex<Deliver<'o, S::Batch>>,
}

impl<S: Sink> Driver<'_, '_, S> {
    fn with_output(&self, work: impl FnOnce(Deliver<S::Batch>) -> Result<()>) -> crate::Result<()> {
        let mut deliver = self.deliver.lock().unwrap_or_else(PoisonError::into_inner);
        work(&mut **deliver).map_err(|error| error.into_failure(self.input))
    }

    /// Returns the outcome of verifying the value, if the sink has walked it.
    #[inline(never)]
    fn show_unverified(
        &self,
        batch: &mut Result<S::Batch>,
        record: KeyRecord,
        name: &[u8],
        end: usize,
    ) -> Option<Decoded<Tally>> {
        let verification = Verification::new();
        let key = self.view.unverified_key(&record, name, end, Some(&verification));
        if let Ok(filling) = batch
            && let Err(error) = self.view.show_key(self.sink, filling, &key)
        {
            *batch = Err(error);
        }
        verification.into_inner()
    }
}

impl<'a, S: Sink> Observer<'a> for Driver<'_, '_, S> {
    type Batch = Result<S::Batch>;

    fn start_batch(&self) -> Self::Batch {
        Ok(self.sink.start_batch())
    }

    #[inline(always)]
    fn key(&self, batch: &mut Self::Batch, record: &KeyRecord<'a>, name: &[u8], end: usize) -> Option<Decoded<Tally>> {
        if record.value.layout == Layout::String && !record.value.is_compressed() {
            self.plain_string(batch, record, name, end);
            return None;
        }
        self.show_unverified(batch, *record, name, end)
    }

    #[inline(always)]
    fn plain_string(&self, batch: &mut Self::Batch, record: &KeyRecord<'a>, name: &[u8], end: usize) {
        if let Ok(filling) = batch
            && let Err(error) = self.view.show_plain_string(self.sink, filling, record, name, end)
        {
            *batch = Err(error);
        }
    }

    fn record(&self, batch: &mut Self::Batch, record: &Record<'a>, _: &'a [u8]) {
        if let Ok(filling) = batch
            && let Err(error) = self.view.show_extra(self.sink, filling, record)
        {
            *batch = Err(error);
        }
    }

    fn end_batch(&self, batch: &mut Self::Batch, records: Records<'a>, is_cut_short: bool) {
        // The sink has seen a key that is damaged or empty. That is rare, so the batch is simply made again.
        if is_cut_short || records.hides_keys() {
            *batch = self.view.batch_of_records(self.sink, &records);
        } else if let Ok(filled) = batch {
            self.sink.end_batch(filled);
        }
    }

    fn deliver(&self, batch: Self::Batch) -> crate::Result<()> {
        self.with_output(|deliver| deliver(batch?))
    }

    fn huge_key(&self, huge: HugeRecord<'a>) -> crate::Result<()> {
        self.with_output(|deliver| HugeKey::show(self.engine, &self.view, &huge, self.sink, deliver))
    }
}
