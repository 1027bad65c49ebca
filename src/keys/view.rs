//! What a reader gets to see: records and replayed entries become keys, the filter applies, and then the changes.

use std::borrow::Cow;

use super::changes::Changer;
use super::value::Verification;
use super::{Extra, Key, Options, Result, Sink, Value};
use crate::format::encoding::{Decoded, Scratch};
use crate::format::memory::Model;
use crate::format::rdb::write::{Body, Compression, Encoder, Profile};
use crate::format::rdb::{KeyRecord, Layout, Record, StoredValue};
use crate::read::scan::rdb::{Records, Standing, Verified, VerifiedKey};
use crate::replay::ReplayedKey;
use crate::{DataType, Filter, Input, Server};

pub(super) struct View {
    pub filter: Filter,
    passes_all: bool,
    /// Whether commands have run, so that a record of the base is only one source of keys.
    pub is_replayed: bool,
    pub changer: Option<Changer>,
    /// Whose memory the filter goes by.
    server: Server,
}

impl View {
    pub fn of_snapshot(input: &Input, options: &Options) -> Self {
        let (filter, passes_all) = (options.filter.clone(), options.filter.passes_all());
        let writer = || filter.min_memory.and_then(|_| input.preface().writer);
        let server = options.writer.or_else(writer).unwrap_or(Model::DEFAULT_SERVER);
        Self { filter, passes_all, is_replayed: false, changer: None, server }
    }

    /// A key that the scan has framed up to `end`, and not verified.
    #[inline(always)]
    pub fn unverified_key<'k>(
        &'k self,
        record: &KeyRecord<'k>,
        name: &'k [u8],
        end: usize,
        verification: Option<&'k Verification>,
    ) -> Key<'k> {
        let mut key = self.verified_key(&VerifiedKey { record: *record, end, standing: Standing::Flawed }, name.into());
        (key.value.verification, key.value.is_replayed) = (verification, false);
        key
    }

    #[inline(always)]
    pub fn verified_key<'k>(&'k self, key: &VerifiedKey<'k>, name: Cow<'k, [u8]>) -> Key<'k> {
        let KeyRecord { db, attributes, value, offset, .. } = key.record;
        let body = Body::Stored { value, is_copyable: key.standing == Standing::Copyable };
        Key { db, name, attributes, value: self.value(body), stored_size: Some(key.end - offset), lineage: 0 }
    }

    #[inline]
    pub fn replayed_key<'k>(&'k self, db: u64, ReplayedKey { name, attributes, body }: ReplayedKey<'k>) -> Key<'k> {
        Key { db, name: name.into(), attributes, value: self.value(body), stored_size: None, lineage: 0 }
    }

    #[inline(always)]
    pub fn value<'k>(&'k self, body: Body<'k>) -> Value<'k> {
        Value { body, filter: &self.filter, is_replayed: self.is_replayed, verification: None }
    }

    #[inline(always)]
    pub fn passes(&self, key: &Key) -> Decoded<bool> {
        if self.passes_all {
            return Ok(true);
        }
        if !self.filter.passes(key.db, key.name(), key.data_type(), key.expires_at()) {
            return Ok(false);
        }
        if self.filter.measures() && !self.is_big_enough(key)? {
            return Ok(false);
        }
        // A server holds no hash without fields.
        Ok(!key.value.may_have_expired_fields() || key.value.visit_unexpired(&mut |_| {})? > 0)
    }

    #[inline(never)]
    fn is_big_enough(&self, key: &Key) -> Decoded<bool> {
        if let Some(least) = self.filter.min_elements
            && key.value.visit(&mut ())? < least
        {
            return Ok(false);
        }
        self.filter.min_memory.map_or(Ok(true), |least| Ok(self.memory_of(key)? >= least))
    }

    /// After a replay, a key counts as the record that the server would write for it.
    fn memory_of(&self, key: &Key) -> Decoded<u64> {
        let measure = |value| Model::of(self.server).key(key.name().len() as u64, key.expires_at().is_some(), &value);
        let (body, mut record) = (key.value.body()?, Vec::new());
        if let Some(&value) = key.value.stored() {
            return measure(value);
        }
        let profile = Profile { compression: Compression::Off, ..Profile::holding_all(self.server) };
        let stored = Encoder::new(profile).key_read_back(&mut record, key.name(), &key.attributes, &body)?;
        stored.map_or(Ok(0), |stored| measure(stored.value))
    }

    #[inline(always)]
    pub fn show_key<S: Sink>(&self, sink: &S, batch: &mut S::Batch, key: &Key) -> Result<()> {
        match &self.changer {
            _ if !self.passes(key)? => Ok(()),
            None => sink.key(batch, key),
            Some(changer) => changer.apply(key, &mut |changed| sink.key(batch, changed)),
        }
    }

    /// The same for a string that is not compressed. The filter comes first and the layout is spelled out, so that the
    /// sink is compiled for strings alone and the key stays in registers. It is not for a view with changes.
    #[inline(always)]
    pub fn show_plain_string<S: Sink>(
        &self,
        sink: &S,
        batch: &mut S::Batch,
        record: &KeyRecord,
        name: &[u8],
        end: usize,
    ) -> Result<()> {
        if !self.passes_all && !self.passes_plain_string(record, name, end)? {
            return Ok(());
        }
        let record = KeyRecord { value: StoredValue { layout: Layout::String, ..record.value }, ..*record };
        sink.key(batch, &self.unverified_key(&record, name, end, None))
    }

    #[inline(always)]
    fn passes_plain_string(&self, record: &KeyRecord, name: &[u8], end: usize) -> Decoded<bool> {
        let passes = self.filter.passes(record.db, name, DataType::String, record.attributes.expires_at);
        Ok(passes && (!self.filter.measures() || self.is_big_enough(&self.unverified_key(record, name, end, None))?))
    }

    pub fn show_extra<S: Sink>(&self, sink: &S, batch: &mut S::Batch, record: &Record) -> Result<()> {
        let is_shown = match record {
            Record::Aux { .. } | Record::SlotImport(_) => true,
            Record::Function(_) | Record::EarlyFunction { .. } | Record::ModuleAux { .. } => {
                !self.filter.is_selective()
            }
            _ => false,
        };
        if is_shown { sink.extra(batch, &Extra { record: *record }) } else { Ok(()) }
    }

    /// Fills a batch from verified records.
    pub fn batch_of_records<S: Sink>(&self, sink: &S, records: &Records) -> Result<S::Batch> {
        let (mut batch, mut scratch) = (sink.start_batch(), Scratch::default());
        for record in records.iter() {
            match record? {
                Verified::Key(key) if key.standing != Standing::Hidden => {
                    let name = key.record.name.bytes(&mut scratch)?;
                    self.show_key(sink, &mut batch, &self.verified_key(&key, name.into()))?;
                }
                Verified::Other(record) if !self.is_replayed => self.show_extra(sink, &mut batch, &record)?,
                _ => {}
            }
        }
        sink.end_batch(&mut batch);
        Ok(batch)
    }
}
