//! A key that is too big for one worker.

use super::view::View;
use super::{Deliver, Key, Result, Sink, Value, as_one_batch};
use crate::format::rdb::write::Body;
use crate::read::input::Releaser;
use crate::read::scan::BATCH_WEIGHT;
use crate::read::scan::rdb::{HugePart, HugeRecord, Standing};
use crate::{DataType, Engine};

/// A verified key of several megabytes or more, which can be taken in pieces.
pub struct HugeKey<'k> {
    engine: &'k Engine,
    view: &'k View,
    pub(crate) record: &'k HugeRecord<'k>,
}

/// Some elements of a huge collection, in a row. No entry of a stream is split between two.
#[non_exhaustive]
pub struct Piece<'k> {
    /// The elements.
    pub value: Value<'k>,
    /// How many elements the pieces before it hold, those that the filter hides among them.
    pub elements_before: u64,
}

impl<'k> HugeKey<'k> {
    /// Gives the key to `sink`, unless it is hidden.
    pub(super) fn show<S: Sink>(
        engine: &Engine,
        view: &View,
        record: &HugeRecord,
        sink: &S,
        deliver: Deliver<S::Batch>,
    ) -> Result<()> {
        let huge = HugeKey { engine, view, record };
        let key = huge.unchanged();
        if record.key.standing == Standing::Hidden || !view.passes(&key)? {
            return Ok(());
        }
        match view.changer.as_ref().filter(|changer| changer.may_change_value(key.value())) {
            // Its pieces would be those of the stored value.
            Some(changer) => changer.apply(&key, &mut |changed| deliver(as_one_batch(sink, changed)?)),
            None => sink.huge_key(&huge, deliver),
        }
    }

    fn unchanged(&self) -> Key<'k> {
        self.view.verified_key(&self.record.key, self.record.name.as_slice().into())
    }

    /// The key as a whole.
    pub fn key(&self) -> Key<'k> {
        self.view.changer.as_ref().map_or_else(|| self.unchanged(), |changer| changer.relabel(self.unchanged()))
    }

    /// Runs `work` on the pieces of a collection side by side, and passes the results to `deliver` in order. A string
    /// has no such pieces, and a module's value is one.
    pub fn map_pieces<T: Send>(
        &self,
        work: impl Fn(&Piece) -> Result<T> + Sync,
        mut deliver: impl FnMut(T) -> Result<()> + Send,
    ) -> Result<()> {
        let HugeRecord { source, key, parts, .. } = self.record;
        let mut releaser = Releaser::new(source, key.record.offset);
        self.engine.map_in_order(
            &mut self.engine.workers(parts.len() * BATCH_WEIGHT),
            parts.iter(),
            |(): &mut (), &HugePart { value: stored, elements_before }| {
                let body = Body::Stored { value: stored, is_copyable: key.standing == Standing::Copyable };
                (stored.start(), work(&Piece { value: self.view.value(body), elements_before }))
            },
            |(start, done)| {
                releaser.advance(start);
                deliver(done?)
            },
        )
    }

    /// Hands over a string, or a module's payload, a slice at a time. A collection has no slices.
    pub fn for_each_slice(&self, take: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let value = &self.record.key.record.value;
        match value.layout.data_type() {
            DataType::String => self.record.for_each_piece(take),
            DataType::Module => self.record.source.for_each_piece(value.start()..self.record.key.end, take),
            _ => Ok(()),
        }
    }
}
