//! The aux data of valkey-search, `Vk-Search`: for each index a definition in Protocol Buffers, and then its contents.

use std::io;

use serde::Serialize;

use super::fields::{Fields, known};
use super::spelling::{self, Text};
use super::{Decoder, ModuleValue, Reading, Unread};
use crate::format::encoding::Cursor;

pub(super) const DECODER: Decoder = Decoder { type_name: "Vk-Search", judged: &[], decode };

#[derive(Serialize)]
struct Indexes {
    indexes: Vec<Index>,
    #[serde(skip)]
    content_bytes: u64,
}

#[derive(Serialize)]
struct Index {
    name: Text,
    on: Option<&'static str>,
    prefixes: Vec<Text>,
    fields: Vec<Field>,
}

#[derive(Serialize)]
struct Field {
    name: Text,
    path: Text,
    #[serde(rename = "type")]
    kind: Option<&'static str>,
}

fn decode<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 1)?;
    let (_least_module_version, sections) = (fields.unsigned()?, fields.unsigned()?);
    let mut all = Indexes { indexes: Vec::new(), content_bytes: 0 };
    for _ in 0..sections {
        let bytes = fields.bytes()?;
        let section = Message::read(&bytes)?;
        all.indexes.extend(section.bytes(3).next().map(index).transpose()?);
        // Each supplement is a header, and then chunks up to an empty one.
        for _ in 0..section.number(2) {
            fields.length_of_bytes()?;
            while let length @ 1.. = fields.length_of_bytes()? {
                all.content_bytes += length;
            }
        }
    }
    Ok(Box::new(all))
}

fn index(schema: &[u8]) -> Reading<Index> {
    let schema = Message::read(schema)?;
    Ok(Index {
        name: schema.text(1),
        on: [None, Some("HASH"), Some("JSON")].get(schema.number(3) as usize).copied().flatten(),
        prefixes: schema.bytes(2).map(|prefix| Text(prefix.to_vec())).collect(),
        fields: schema.bytes(6).map(field).collect::<Reading<_>>()?,
    })
}

fn field(attribute: &[u8]) -> Reading<Field> {
    let attribute = Message::read(attribute)?;
    let index = Message::read(attribute.bytes(3).next().unwrap_or_default())?;
    let kind = (1..).zip(["VECTOR", "NUMERIC", "TAG"]).find(|(number, _)| index.bytes(*number).next().is_some());
    Ok(Field { name: attribute.text(1), path: attribute.text(2), kind: kind.map(|(_, name)| name) })
}

/// The fields of a message by their numbers, as far as they are integers or strings.
struct Message<'m> {
    integers: Vec<(u64, u64)>,
    strings: Vec<(u64, &'m [u8])>,
}

impl<'m> Message<'m> {
    fn read(bytes: &'m [u8]) -> Reading<Self> {
        let (mut cursor, mut message) = (Cursor::new(bytes, 0), Self { integers: Vec::new(), strings: Vec::new() });
        while !cursor.rest().is_empty() {
            let tag = varint(&mut cursor)?;
            match tag & 7 {
                0 => message.integers.push((tag >> 3, varint(&mut cursor)?)),
                1 => _ = cursor.take(8)?,
                2 => {
                    let length = varint(&mut cursor)?;
                    message.strings.push((tag >> 3, cursor.take(length)?));
                }
                5 => _ = cursor.take(4)?,
                _ => return Err(Unread::Unknown),
            }
        }
        Ok(message)
    }

    fn number(&self, field: u64) -> u64 {
        self.integers.iter().rfind(|(own, _)| *own == field).map_or(0, |(_, value)| *value)
    }

    fn bytes(&self, field: u64) -> impl Iterator<Item = &'m [u8]> {
        self.strings.iter().filter(move |(own, _)| *own == field).map(|(_, bytes)| *bytes)
    }

    fn text(&self, field: u64) -> Text {
        Text(self.bytes(field).next().unwrap_or_default().to_vec())
    }
}

fn varint(cursor: &mut Cursor) -> Reading<u64> {
    let mut value = 0;
    for shift in (0..64).step_by(7) {
        let byte = cursor.byte()?;
        value |= u64::from(byte & 0x7f) << shift;
        if byte < 0x80 {
            return Ok(value);
        }
    }
    Err(Unread::Unknown)
}

impl ModuleValue for Indexes {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    fn memory(&self) -> u64 {
        self.content_bytes
    }
}
