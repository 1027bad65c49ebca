//! The documents of RedisJSON and valkey-json, which share the type `ReJSON-RL`.

mod cbor;
mod node;
mod number;
mod parse;
mod paths;

use std::borrow::Cow;
use std::io;

pub(crate) use self::node::{Members, Node};
pub(crate) use self::number::Number;
pub(crate) use self::parse::parse;
use self::parse::{DEEPEST, Outline};
use super::fields::{FieldWriter, Fields, known};
use super::{Decoder, Emit, ModuleValue, OwnedModuleData, Reading, Unread, VisitPart};

pub(crate) const TYPE_NAME: &str = "ReJSON-RL";

/// The version of RedisJSON 1, which has a field for each node.
const AS_NODES: u64 = 0;
/// Text, and then the settings of an index that no later release uses.
pub(super) const WITH_BACKUP: u64 = 2;
/// The version that every later module reads.
pub(crate) const AS_TEXT: u64 = 3;
pub(super) const AS_CBOR: u64 = 4;

/// How many levels a command's value may have.
pub(crate) const DEEPEST_IN_COMMAND: usize = 127;

pub(super) const DECODER: Decoder = Decoder {
    type_name: TYPE_NAME,
    judged: &[AS_NODES, AS_TEXT],
    decode: |version, fields| Ok(Box::new(Document::read(version, fields)?)),
};

/// Valid JSON text on one line.
struct Document<'a> {
    text: Cow<'a, str>,
    outline: Outline,
}

impl<'a> Document<'a> {
    fn read(version: u64, fields: &mut Fields<'a>) -> Reading<Self> {
        let mut text = read_text(version, fields)?;
        let outline = parse::outline(&text)?;
        if outline.has_spaces {
            text = parse(&text)?.node.to_text().into();
        }
        Ok(Self { text, outline })
    }
}

fn read_text<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Cow<'a, str>> {
    Ok(match version {
        AS_NODES => read_node(fields, 0)?.to_text().into(),
        WITH_BACKUP => {
            let text = utf8(fields.bytes()?)?;
            fields.optional(|fields| fields.length_of_bytes().and_then(|_| fields.length_of_bytes()))?;
            text
        }
        AS_TEXT => utf8(fields.bytes()?)?,
        AS_CBOR => cbor::read(&fields.bytes()?)?.to_text().into(),
        _ => return Err(Unread::Unknown),
    })
}

/// The document as a tree.
pub(crate) fn read(version: u64, fields: &mut Fields) -> Reading<Node> {
    Ok(parse(&read_text(version, fields)?)?.node)
}

fn utf8(bytes: Cow<[u8]>) -> Reading<Cow<str>> {
    let text = match bytes {
        Cow::Borrowed(bytes) => simdutf8::basic::from_utf8(bytes).ok().map(Cow::Borrowed),
        Cow::Owned(bytes) => String::from_utf8(bytes).ok().map(Cow::Owned),
    };
    text.ok_or(Unread::Refused("a JSON document is not UTF-8"))
}

fn read_node(fields: &mut Fields, depth: usize) -> Reading<Node> {
    const MEMBER: u64 = 128;
    const UNKNOWN_KIND: Unread = Unread::Refused("a JSON document has a node of no known kind");
    known(depth <= DEEPEST)?;
    Ok(match fields.unsigned()? {
        1 => Node::Null,
        2 => Node::String(utf8(fields.bytes()?)?.into_owned()),
        4 => Node::Number(Number::finite(fields.double()?).ok_or(Unread::Unknown)?),
        8 => Node::Number(Number::Integer(fields.unsigned()? as i64)),
        16 => Node::Boolean(fields.bytes()?.starts_with(b"1")),
        32 => Node::object(fields.list(|fields| match fields.unsigned()? {
            MEMBER => Ok((utf8(fields.bytes()?)?.into(), read_node(fields, depth + 1)?)),
            _ => Err(UNKNOWN_KIND),
        })?),
        64 => Node::Array(fields.list(|fields| read_node(fields, depth + 1))?),
        _ => return Err(UNKNOWN_KIND),
    })
}

pub(crate) fn encode(document: &Node) -> OwnedModuleData {
    encode_text(&document.to_text())
}

fn encode_text(text: &str) -> OwnedModuleData {
    let mut fields = FieldWriter::default();
    fields.bytes(text.as_bytes());
    fields.finish(TYPE_NAME, AS_TEXT)
}

impl ModuleValue for Document<'_> {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        output.write_all(self.text.as_bytes())
    }

    fn memory(&self) -> u64 {
        self.outline.memory
    }

    fn for_each_part(&self, visit: VisitPart) -> bool {
        parse(&self.text).map(|parsed| paths::for_each_leaf(&parsed.node, visit)).is_ok()
    }

    fn in_older_encoding(&self) -> Option<OwnedModuleData> {
        Some(encode_text(&self.text))
    }

    fn emit_commands(&self, key: &[u8], emit: Emit) -> bool {
        let fits = self.outline.depth <= DEEPEST_IN_COMMAND;
        if fits {
            emit(&[b"JSON.SET", key, b"$", self.text.as_bytes()]);
        }
        fits
    }
}
