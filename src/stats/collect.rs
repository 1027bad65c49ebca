//! Measuring each key.

use super::classes::{Class, Subtotals};
use super::families::Families;
use super::figures::{Figures, Measured, span_of};
use super::patterns::Patterns;
use super::prefixes::Prefixes;
use super::{Options, Totals, csv, parquet};
use crate::Server;
use crate::format::encoding::Decoded;
use crate::format::memory::{Footprint, Model};
use crate::format::rdb::write::{Encoder, Profile};
use crate::format::rdb::{Element, Layout, StoredValue, Visitor, Walker};
use crate::format::slot::slot_of;
use crate::keys::{Deliver, HugeKey, Key, Piece, Result, Sink, Value, as_one_batch};

#[derive(Clone, Copy)]
pub(super) struct Collector<'c> {
    pub options: &'c Options,
    pub patterns: &'c Patterns,
    pub prefixes: &'c Prefixes<'c>,
    pub server: Server,
    pub model: &'c Model,
    /// The time that expiries are counted from.
    pub reference: i64,
    /// Whether these keys go into a file that the options name.
    pub writes_rows: bool,
}

pub(super) struct Batch {
    pub figures: Figures,
    pub families: Families,
    pub csv: Vec<u8>,
    pub parquet: parquet::KeyRows,
    subtotals: Subtotals,
    rewriter: Option<Box<Rewriter>>,
}

impl Batch {
    #[cold]
    fn begin_class(&mut self, db: u64, class: Class, name: &[u8], totals: Totals) {
        self.families.offer_example(class.pattern, name);
        if let Some(displaced) = self.subtotals.begin(db, class, totals) {
            self.figures.add(&displaced);
            self.families.add(&displaced);
        }
    }
}

/// After a replay, a key counts as the record that the server would write for it.
struct Rewriter {
    encoder: Encoder,
    walker: Walker,
    record: Vec<u8>,
}

/// A key's record.
struct OnDisk<'r> {
    value: &'r StoredValue<'r>,
    bytes: usize,
}

/// Adds up the memory of elements that are not packed.
struct Scale<'m> {
    model: &'m Model,
    memory_bytes: u64,
}

impl Visitor for Scale<'_> {
    #[inline(always)]
    fn visit(&mut self, element: Element) {
        self.memory_bytes += self.model.element(element);
    }
}

impl Collector<'_> {
    #[inline(always)]
    fn add(&self, batch: &mut Batch, key: &Key, record: &OnDisk, footprint: Footprint, is_oversized: bool) -> Totals {
        let Footprint { elements, memory_bytes } = footprint;
        let (name, layout) = (key.name(), record.value.layout);
        let totals = Totals { keys: 1, elements, disk_bytes: record.bytes as u64, memory_bytes };
        let (pattern, prefix) = self.note_name(&mut batch.figures, name);
        let span = span_of(key.expires_at(), self.reference);
        let is_integer = layout == Layout::String && record.value.is_integer();
        let class = Class { pattern, prefix, span, layout, is_integer };
        match batch.subtotals.get(key.db(), class) {
            Some(sums) => *sums += totals,
            None => batch.begin_class(key.db(), class, name, totals),
        }
        let is_ranked = is_oversized
            || batch.figures.may_rank(memory_bytes, key.lru_idle_seconds(), key.lfu_frequency(), self.options.top);
        if is_ranked || self.writes_rows {
            self.add_singly(batch, Measured { label: key.label(class.encoding()), totals, is_oversized, pattern });
        }
        totals
    }

    /// Counts the name's slot, and returns the numbers of its pattern and its prefix. Apart from the scan's loop, it has
    /// the registers to itself.
    #[inline(never)]
    fn note_name(&self, figures: &mut Figures, name: &[u8]) -> (u16, u16) {
        let pattern = self.patterns.find(name);
        if self.options.is_brief {
            return (pattern as u16, 0);
        }
        figures.add_slot(slot_of(name));
        (pattern as u16, self.prefixes.find(name, pattern))
    }

    #[inline(never)]
    fn add_singly(&self, batch: &mut Batch, key: Measured) {
        batch.figures.rank(key, self.options.top);
        if self.writes_rows && self.options.csv.is_some() {
            csv::row(&mut batch.csv, key);
        }
        if self.writes_rows && self.options.parquet.is_some() {
            parquet::row(&mut batch.parquet, key, self.patterns.name(key.pattern.into()));
        }
    }

    #[inline(always)]
    fn add_string(&self, batch: &mut Batch, key: &Key, record: &OnDisk) -> Decoded<()> {
        let string = record.value.string()?;
        let (memory_bytes, length) = self.model.string_key(key.name().len() as u64, key.expires_at().is_some(), string);
        self.add(batch, key, record, Footprint { elements: 1, memory_bytes }, length > self.options.most_bytes);
        Ok(())
    }

    #[inline(never)]
    fn add_collection(&self, batch: &mut Batch, key: &Key, record: &OnDisk, mut footprint: Footprint) -> Decoded<()> {
        let (name, expires) = (key.name().len() as u64, key.expires_at().is_some());
        footprint.memory_bytes += self.model.collection_key(name, expires, record.value, footprint.elements)?;
        let is_oversized = footprint.elements > self.options.most_elements;
        let totals = self.add(batch, key, record, footprint, is_oversized);
        if record.value.layout == Layout::Module {
            batch.figures.add_to_module(record.value.module_id()?, totals);
        }
        Ok(())
    }

    /// For a collection of a snapshot, or a piece of one.
    #[inline(never)]
    fn footprint(&self, value: &Value) -> Decoded<Footprint> {
        if let Some(stored) = value.stored().filter(|stored| stored.layout.is_packed()) {
            return Ok(Footprint { elements: value.visit(&mut ())?, memory_bytes: self.model.items(stored)? });
        }
        let mut scale = Scale { model: self.model, memory_bytes: 0 };
        Ok(Footprint { elements: value.visit(&mut scale)?, memory_bytes: scale.memory_bytes })
    }

    #[inline(never)]
    fn add_replayed(&self, batch: &mut Batch, key: &Key) -> Decoded<()> {
        let mut rewriter = batch.rewriter.take().unwrap_or_else(|| {
            let profile =
                Profile { expired_before: self.options.filter.drop_expired_at, ..Profile::holding_all(self.server) };
            Box::new(Rewriter { encoder: Encoder::new(profile), walker: Walker::default(), record: Vec::new() })
        });
        let Rewriter { encoder, walker, record } = &mut *rewriter;
        if let Some(stored) = encoder.key_read_back(record, key.name(), &key.attributes, &key.value().body()?)? {
            let value = &stored.value;
            let record = OnDisk { value, bytes: value.items.data().len() };
            if value.layout == Layout::String {
                self.add_string(batch, key, &record)?;
            } else {
                self.add_collection(batch, key, &record, self.model.footprint(value, walker)?)?;
            }
        }
        batch.rewriter = Some(rewriter);
        Ok(())
    }
}

impl Sink for Collector<'_> {
    type Batch = Batch;

    fn start_batch(&self) -> Batch {
        let (figures, csv, parquet, subtotals) = Default::default();
        Batch { figures, families: Families::of(self.patterns), csv, parquet, subtotals, rewriter: None }
    }

    fn end_batch(&self, batch: &mut Batch) {
        for subtotal in batch.subtotals.drain() {
            batch.figures.add(&subtotal);
            batch.families.add(&subtotal);
        }
    }

    #[inline(always)]
    fn key(&self, batch: &mut Batch, key: &Key) -> Result<()> {
        let Some((value, bytes)) = key.value().stored().zip(key.stored_size) else {
            return Ok(self.add_replayed(batch, key)?);
        };
        let record = OnDisk { value, bytes };
        match value.layout {
            Layout::String => self.add_string(batch, key, &record)?,
            _ => self.add_collection(batch, key, &record, self.footprint(key.value())?)?,
        }
        Ok(())
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Batch>) -> Result<()> {
        let key = huge.key();
        let stored = key.value().stored().filter(|value| value.layout != Layout::String);
        let Some((value, bytes)) = stored.zip(key.stored_size) else { return deliver(as_one_batch(self, &key)?) };
        let (mut batch, mut whole) = (self.start_batch(), Footprint::default());
        // Packed items are measured without a walk, which would only count their elements again.
        let is_packed = value.layout.is_packed();
        let measure = |piece: &Piece| match piece.value.stored() {
            Some(stored) if is_packed => Ok(Footprint { elements: 0, memory_bytes: self.model.items(stored)? }),
            _ => Ok(self.footprint(&piece.value)?),
        };
        whole.elements = if is_packed { huge.record.elements } else { 0 };
        huge.map_pieces(measure, |part| {
            whole.elements += part.elements;
            whole.memory_bytes += part.memory_bytes;
            Ok(())
        })?;
        self.add_collection(&mut batch, &key, &OnDisk { value, bytes }, whole)?;
        self.end_batch(&mut batch);
        deliver(batch)
    }
}
