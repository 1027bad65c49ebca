//! One key as one record.

use std::sync::LazyLock;

use super::items::{Buffers, ItemBuilder};
use super::shape::redis_field_expiry;
use super::strings::Strings;
use super::{Body, Content, Profile, Shape, copy, stream};
use crate::format::encoding::pack::put_length;
use crate::format::encoding::{Decoded, Fault, crc};
use crate::format::rdb::format::opcode;
use crate::format::rdb::layout::Item;
use crate::format::rdb::{Attributes, DataType, KeyRecord, Layout, Reader, Record, Templates, Trailer, Walker};
use crate::format::server::{Feature, RdbVersion};

/// How one value is to be written.
pub(crate) struct Plan<'a> {
    pub layout: Layout,
    /// The stored head, if the items are copied rather than rebuilt.
    copied_head: Option<&'a [u8]>,
    shape: Shape,
    trailer: Trailer<'a>,
}

impl Plan<'_> {
    /// Whether each element is an item or is in a node, so that parts of the value can be written side by side.
    pub fn can_split(&self) -> bool {
        self.copied_head.is_some() || self.has_count() || self.layout.codec().is_some()
    }

    /// The number of items, unless that only shows once they are built.
    pub fn items(&self) -> Option<u64> {
        let has_nodes = matches!(self.layout.data_type(), DataType::List | DataType::Stream);
        (self.copied_head.is_some() || !has_nodes).then_some(self.shape.elements)
    }

    fn has_count(&self) -> bool {
        matches!(self.layout, Layout::Set | Layout::QuicklistOfZiplists)
            || !matches!(self.layout.item(), Item::String | Item::Own(_) | Item::ModuleOps)
    }

    pub(super) fn earliest(&self) -> i64 {
        self.shape.earliest.map_or(0, redis_field_expiry)
    }
}

pub(crate) struct Encoder {
    pub profile: Profile,
    pub strings: Strings,
    walker: Walker,
    buffers: Buffers,
    /// Items wait here while their number is not yet known.
    items: Vec<u8>,
}

impl Encoder {
    pub fn new(profile: Profile) -> Self {
        let mut strings = Strings::default();
        strings.compression = profile.compression;
        Self { profile, strings, walker: Walker::default(), buffers: Buffers::default(), items: Vec::new() }
    }

    /// Appends the record. Returns false, having written nothing, for a collection of which nothing is left.
    #[inline]
    pub fn key(&mut self, output: &mut Vec<u8>, name: &[u8], attributes: &Attributes, body: &Body) -> Decoded<bool> {
        if let Body::Stored { value, .. } = body
            && value.layout == Layout::String
        {
            self.open(output, name, attributes, Layout::String);
            return self.strings.recode(output, &mut { value.items }).map(|()| true);
        }
        let Some(plan) = self.plan(body, |encoder| encoder.shape(body))? else { return Ok(false) };
        self.open(output, name, attributes, plan.layout);
        self.value(output, &plan, body).map(|()| true)
    }

    /// Appends the record of a string.
    #[inline]
    pub fn string_key(&mut self, output: &mut Vec<u8>, name: &[u8], attributes: &Attributes, value: &[u8]) {
        self.open(output, name, attributes, Layout::String);
        self.strings.bytes(output, value);
    }

    /// Encodes a key into `record`, which is emptied first, and frames it again. It comes back in db 0.
    pub fn key_read_back<'r>(
        &mut self,
        record: &'r mut Vec<u8>,
        name: &[u8],
        attributes: &Attributes,
        body: &Body,
    ) -> Decoded<Option<KeyRecord<'r>>> {
        static NO_TEMPLATES: LazyLock<Templates> = LazyLock::new(Templates::default);
        record.clear();
        if !self.key(record, name, attributes, body)? {
            return Ok(None);
        }
        // What the profile's server lacks has been given a layout of the newest Redis.
        let is_valkeys = body.may_have_field_ttls()
            && attributes.meta.is_empty()
            && self.profile.server.has(Feature::ValkeyFieldTtls);
        let version = if is_valkeys { RdbVersion::VALKEY } else { RdbVersion::NEWEST_REDIS };
        match Reader::new(record, 0, version, &NO_TEMPLATES).next()? {
            Record::Key(key) => Ok(Some(key)),
            _ => Ok(None),
        }
    }

    /// Appends the payload that `RESTORE` takes.
    pub fn payload(&mut self, output: &mut Vec<u8>, key_meta: &[u8], body: &Body) -> Decoded<bool> {
        let Some(plan) = self.plan(body, |encoder| encoder.shape(body))? else { return Ok(false) };
        let start = output.len();
        self.strings.start_afresh();
        put_attributes(output, &Attributes { meta: key_meta, ..Attributes::default() });
        output.push(plan.layout.type_byte());
        self.value(output, &plan, body)?;
        output.extend_from_slice(&self.profile.server.rdb_version().number.to_le_bytes());
        output.extend_from_slice(&crc::checksum(&output[start..]).to_le_bytes());
        Ok(true)
    }

    /// Appends a value that is not empty, without a type byte.
    pub fn loose_value(&mut self, output: &mut Vec<u8>, content: &dyn Content) -> Layout {
        let body = Body::Loose(content);
        let plan = self.plan(&body, |encoder| encoder.shape(&body)).ok().flatten();
        let written = plan.and_then(|plan| self.value(output, &plan, &body).ok().map(|()| plan.layout));
        written.expect("only a stored value can fail to decode")
    }

    fn value(&mut self, output: &mut Vec<u8>, plan: &Plan, body: &Body) -> Decoded<()> {
        if let Some(count) = plan.items() {
            put_head(output, plan, count);
            self.items(output, plan, body)?;
        } else {
            let mut items = std::mem::take(&mut self.items);
            let count = self.items(&mut items, plan, body)?;
            put_head(output, plan, count);
            output.append(&mut items);
            self.items = items;
        }
        self.close(output, plan);
        Ok(())
    }

    /// What the profile keeps of a value, or of a part of one.
    pub fn shape(&mut self, body: &Body) -> Decoded<Shape> {
        let mut shape = Shape::default();
        body.for_each_kept(&self.profile, &mut self.walker, &mut |element| shape.add(element))?;
        Ok(shape)
    }

    /// `None` for a collection of which nothing is left. `measure` is only called if the value must be rebuilt.
    pub fn plan<'a, E: From<Fault>>(
        &mut self,
        body: &Body<'a>,
        measure: impl FnOnce(&mut Self) -> Result<Shape, E>,
    ) -> Result<Option<Plan<'a>>, E> {
        let data_type = body.data_type();
        let (mut layout, copied_head, shape) = match body {
            Body::Stored { value, is_copyable: true } if copy::suits(value, &self.profile) => {
                let mut shape = Shape::default();
                shape.elements = value.count;
                (value.layout, Some(value.items.since(value.head)), shape)
            }
            _ => {
                let shape = measure(self)?;
                if shape.elements == 0 && !matches!(data_type, DataType::Stream | DataType::Module) {
                    return Ok(None);
                }
                (shape.layout(data_type, &self.profile), None, shape)
            }
        };
        let mut trailer = body.trailer()?;
        if let Trailer::Stream(meta) = &mut trailer {
            if copied_head.is_none() {
                meta.length = shape.elements;
            }
            layout = stream::fit(meta, &self.profile);
        }
        Ok(Some(Plan { layout, copied_head, shape, trailer }))
    }

    /// Appends what stands before the value: attributes, type and name.
    #[inline]
    pub fn open(&mut self, output: &mut Vec<u8>, name: &[u8], attributes: &Attributes, layout: Layout) {
        put_attributes(output, attributes);
        output.push(layout.type_byte());
        self.strings.bytes(output, name);
    }

    /// Appends what stands before the items, of which there are `count`.
    pub fn head(&self, output: &mut Vec<u8>, plan: &Plan, count: u64) {
        put_head(output, plan, count);
    }

    /// Appends the items of a value, or of a part of one. Returns their number.
    pub fn items(&mut self, output: &mut Vec<u8>, plan: &Plan, body: &Body) -> Decoded<u64> {
        match (body, &plan.trailer) {
            (Body::Stored { value, .. }, _) if plan.copied_head.is_some() => {
                copy::items(&mut self.strings, output, value).map(|()| value.count)
            }
            (_, Trailer::Module(_, payload)) => {
                output.extend_from_slice(payload);
                Ok(1)
            }
            _ => {
                let mut builder = ItemBuilder::new(&self.profile, plan, &mut self.strings, &mut self.buffers, output);
                body.for_each_kept(&self.profile, &mut self.walker, &mut |element| builder.add(element))?;
                Ok(builder.finish())
            }
        }
    }

    /// Appends what follows the items.
    pub fn close(&mut self, output: &mut Vec<u8>, plan: &Plan) {
        if let Trailer::Stream(meta) = &plan.trailer {
            stream::put_meta(&mut self.strings, output, meta, plan.layout);
        }
    }
}

#[inline]
fn put_attributes(output: &mut Vec<u8>, attributes: &Attributes) {
    if let Some(time) = attributes.expires_at {
        output.push(opcode::EXPIRE_MS);
        // A server takes a negative time for none at all.
        output.extend_from_slice(&time.max(0).to_le_bytes());
    }
    if let Some(seconds) = attributes.idle_seconds {
        output.push(opcode::IDLE);
        put_length(output, seconds);
    }
    if let Some(frequency) = attributes.frequency {
        output.extend_from_slice(&[opcode::FREQUENCY, frequency]);
    }
    if !attributes.meta.is_empty() {
        output.push(opcode::KEY_META_OR_SLOT_IMPORT);
        output.extend_from_slice(attributes.meta);
    }
}

fn put_head(output: &mut Vec<u8>, plan: &Plan, count: u64) {
    if let Some(head) = plan.copied_head {
        output.extend_from_slice(head);
    } else if let Some(codec) = plan.layout.codec() {
        codec.put_head(output, count, &plan.trailer);
    } else if let Trailer::Module(id, _) = plan.trailer {
        put_length(output, id.0);
    } else {
        if matches!(plan.layout, Layout::HashTtl | Layout::HashListpackTtl) {
            output.extend_from_slice(&plan.earliest().to_le_bytes());
        }
        if plan.has_count() {
            put_length(output, count);
        }
    }
}
