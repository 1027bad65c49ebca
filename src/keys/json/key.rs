//! The record of one key.

use std::borrow::Cow;

use super::fields::{self, Fields, Parsed};
use super::module;
use super::stream::JsonStream;
use super::tree::Json;
use crate::format::encoding::Atom;
use crate::format::encoding::pack::put_length;
use crate::format::modules::OwnedModuleData;
use crate::format::rdb::format::MAX_FIELD_EXPIRY;
use crate::format::rdb::module::KeyMeta;
use crate::format::rdb::write::{Body, Content, Encoder, Profile};
use crate::format::rdb::{AnyVisitor, Attributes, DataType, Element, ElementKind, Score, Trailer, Verifier};
use crate::text;

type Bytes<'j> = Cow<'j, [u8]>;

pub(super) struct JsonKey<'j> {
    pub db: u64,
    pub name: Bytes<'j>,
    attributes: Attributes<'static>,
    meta: Vec<u8>,
    data_type: DataType,
    value: JsonValue<'j>,
}

enum JsonValue<'j> {
    String(Bytes<'j>),
    List(Vec<Bytes<'j>>),
    Set(Vec<Bytes<'j>>),
    SortedSet(Vec<(Bytes<'j>, f64)>),
    Hash(Vec<(Bytes<'j>, Bytes<'j>)>, hashbrown::HashMap<Bytes<'j>, i64>),
    Stream(Box<JsonStream<'j>>),
    Array(Vec<(u64, Bytes<'j>)>, Option<u64>),
    Module(OwnedModuleData),
}

impl<'j> JsonKey<'j> {
    pub fn parse(fields: &mut Fields<'j>, data_type: &str) -> Parsed<Self> {
        let data_type = data_type.parse().map_err(|error: crate::Error| error.to_string())?;
        fields.ignore(&["encoding"]);
        let frequency = |json| u8::try_from(fields::unsigned(json)?).map_err(|_| "expected at most 255".to_owned());
        let (db, name) = (fields.optional("db", fields::db)?.unwrap_or(0), fields.required("key", fields::bytes)?);
        Ok(Self {
            db,
            attributes: Attributes {
                expires_at: fields.optional("expires_at", fields::time)?.filter(|&time| time != -1),
                idle_seconds: fields.optional("lru_idle_seconds", fields::unsigned)?,
                frequency: fields.optional("lfu_frequency", frequency)?,
                meta: &[],
            },
            meta: fields.optional("meta", key_meta)?.unwrap_or_default(),
            data_type,
            value: value(fields, &name, data_type)?,
            name,
        })
    }

    /// Whether a field expires later than an RDB of Redis can say.
    pub fn has_late_field_expiry(&self) -> bool {
        let JsonValue::Hash(_, expiries) = &self.value else { return false };
        expiries.values().any(|&time| time > MAX_FIELD_EXPIRY as i64)
    }

    pub fn attributes(&self) -> Attributes<'_> {
        Attributes { meta: &self.meta, ..self.attributes }
    }
}

/// Makes records of keys, and refuses those that a server would.
pub(super) struct KeyEncoder {
    pub encoder: Encoder,
    verifier: Verifier,
    record: Vec<u8>,
}

impl Default for KeyEncoder {
    fn default() -> Self {
        Self { encoder: Encoder::new(Profile::lossless()), verifier: Verifier::default(), record: Vec::new() }
    }
}

impl KeyEncoder {
    /// Appends nothing for an empty collection.
    pub fn encode(&mut self, key: &JsonKey, output: &mut Vec<u8>) -> Parsed<()> {
        let stored = self.encoder.key_read_back(&mut self.record, &key.name, &key.attributes(), &Body::Loose(key));
        if let Some(stored) = stored.map_err(|fault| fault.detail)? {
            self.verifier.verify(&stored.value, &mut ()).map_err(|fault| fault.detail)?;
        }
        output.extend_from_slice(&self.record);
        Ok(())
    }
}

fn value<'j>(fields: &mut Fields<'j>, name: &[u8], data_type: DataType) -> Parsed<JsonValue<'j>> {
    let strings = |json| fields::list(json, fields::bytes);
    Ok(match data_type.elements() {
        ElementKind::String => JsonValue::String(fields.required("value", fields::bytes)?),
        ElementKind::Items => JsonValue::List(fields.required("value", strings)?),
        ElementKind::Members => JsonValue::Set(fields.required("value", strings)?),
        ElementKind::Scored => JsonValue::SortedSet(fields.required("value", |json| fields::map(json, score))?),
        ElementKind::Fields => {
            let pairs = fields.required("value", |json| fields::map(json, fields::bytes))?;
            let expiries =
                fields.optional("field_expires_at", |json| fields::map(json, fields::time))?.unwrap_or_default();
            if !expiries.is_empty() {
                let names: hashbrown::HashSet<_> = pairs.iter().map(|(name, _)| name).collect();
                if let Some((stray, _)) = expiries.iter().find(|(name, _)| !names.contains(name)) {
                    return Err(format!("\"field_expires_at\" names {}, which is not a field", text::key(stray)));
                }
            }
            JsonValue::Hash(pairs, expiries.into_iter().collect())
        }
        ElementKind::Entries => JsonValue::Stream(Box::new(fields.required("value", JsonStream::parse)?)),
        ElementKind::Slots => {
            let indexed = |(index, value): (Bytes, _)| {
                let index = str::from_utf8(&index).ok().and_then(|index| index.parse().ok());
                Ok((index.ok_or("an index must be a whole number")?, value))
            };
            let slots = |json| fields::map(json, fields::bytes)?.into_iter().map(indexed).collect();
            let mut slots: Vec<_> = fields.required("value", slots)?;
            // JSON tools reorder an object's names, and a server writes the slots in order.
            slots.sort_by_key(|(index, _)| *index);
            JsonValue::Array(slots, fields.optional("cursor", fields::unsigned)?)
        }
        ElementKind::None => JsonValue::Module(module::data(fields, Some(name))?),
    })
}

fn score(json: &Json) -> Parsed<f64> {
    let score = json.as_f64().or_else(|| json.as_str()?.parse().ok()).filter(|score| !score.is_nan());
    score.ok_or_else(|| r#"a score is a number, "inf" or "-inf""#.into())
}

/// The body of a key metadata record.
fn key_meta(json: &Json) -> Parsed<Vec<u8>> {
    let classes = fields::list(json, |class| {
        Fields::read(class, |fields| {
            let name = fields.required("class", fields::text)?;
            let (version, flags) =
                (fields.required("version", fields::unsigned)?, fields.required("flags", fields::unsigned)?);
            let spec = KeyMeta::spec(name, version, flags).ok_or("the class, version or flags are out of range")?;
            Ok([&spec.to_le_bytes()[..], &fields.required("value", module::payload)?].concat())
        })
    })?;
    let mut body = Vec::new();
    put_length(&mut body, classes.len() as u64);
    Ok([body, classes.concat()].concat())
}

impl Content for JsonKey<'_> {
    fn data_type(&self) -> DataType {
        self.data_type
    }

    fn for_each(&self, visit: AnyVisitor) {
        match &self.value {
            JsonValue::String(bytes) => visit(Element::String(Atom::Bytes(bytes))),
            JsonValue::List(items) => items.iter().for_each(|item| visit(Element::Item(Atom::Bytes(item)))),
            JsonValue::Set(members) => members.iter().for_each(|member| visit(Element::Member(Atom::Bytes(member)))),
            JsonValue::SortedSet(members) => {
                members
                    .iter()
                    .for_each(|(member, score)| visit(Element::Scored(Atom::Bytes(member), Score::Number(*score))));
            }
            JsonValue::Hash(pairs, expiries) => pairs.iter().for_each(|(name, value)| {
                let expires_at = expiries.get(name).copied();
                visit(Element::Field { name: Atom::Bytes(name), value: Atom::Bytes(value), expires_at });
            }),
            JsonValue::Stream(stream) => stream.for_each(visit),
            JsonValue::Array(slots, _) => {
                slots.iter().for_each(|(at, value)| visit(Element::Slot(*at, Atom::Bytes(value))))
            }
            JsonValue::Module(..) => {}
        }
    }

    fn trailer(&self) -> Trailer<'_> {
        match &self.value {
            JsonValue::Stream(stream) => Trailer::Stream(Box::new(stream.meta.clone())),
            JsonValue::Array(_, cursor) => Trailer::ArrayCursor(*cursor),
            JsonValue::Module(data) => data.trailer(),
            _ => Trailer::None,
        }
    }
}
