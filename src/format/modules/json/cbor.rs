//! A document as one CBOR item (RFC 8949), with the typed arrays of RFC 8746.

use ciborium::Value;
use half::{bf16, f16};

use super::parse::DEEPEST;
use super::{Node, Number};
use crate::format::modules::{Reading, Unread};

pub(super) fn read(mut bytes: &[u8]) -> Reading<Node> {
    let item = ciborium::de::from_reader_with_recursion_limit(&mut bytes, DEEPEST).ok();
    item.filter(|_| bytes.is_empty()).and_then(node_of).ok_or(Unread::Unknown)
}

fn node_of(item: Value) -> Option<Node> {
    Some(match item {
        Value::Null => Node::Null,
        Value::Bool(value) => Node::Boolean(value),
        Value::Integer(value) => Node::Number(integer(i128::from(value))?),
        Value::Float(value) => Node::Number(Number::finite(value)?),
        Value::Text(text) => Node::String(text),
        Value::Array(items) => Node::Array(items.into_iter().map(node_of).collect::<Option<_>>()?),
        Value::Map(pairs) => {
            let member = |(name, value): (Value, _)| Some((name.into_text().ok()?.into(), node_of(value)?));
            Node::object(pairs.into_iter().map(member).collect::<Option<Vec<_>>>()?)
        }
        Value::Tag(tag, content) => typed_array(tag, content.as_bytes()?)?,
        _ => return None,
    })
}

fn integer(value: impl Into<i128>) -> Option<Number> {
    let value = value.into();
    (i128::from(i64::MIN)..=u64::MAX.into())
        .contains(&value)
        .then(|| Number::of_text(itoa::Buffer::new().format(value)))
}

fn typed_array(tag: u64, bytes: &[u8]) -> Option<Node> {
    fn each<const N: usize>(bytes: &[u8], number: fn([u8; N]) -> Option<Number>) -> Option<Node> {
        let (items, []) = bytes.as_chunks() else { return None };
        items.iter().map(|&item| number(item).map(Node::Number)).collect::<Option<_>>().map(Node::Array)
    }
    match tag {
        64 => each(bytes, |item| integer(u8::from_le_bytes(item))),
        69 => each(bytes, |item| integer(u16::from_le_bytes(item))),
        70 => each(bytes, |item| integer(u32::from_le_bytes(item))),
        71 => each(bytes, |item| integer(u64::from_le_bytes(item))),
        72 => each(bytes, |item| integer(i8::from_le_bytes(item))),
        77 => each(bytes, |item| integer(i16::from_le_bytes(item))),
        78 => each(bytes, |item| integer(i32::from_le_bytes(item))),
        79 => each(bytes, |item| integer(i64::from_le_bytes(item))),
        84 => each(bytes, |item| Number::finite(f16::from_le_bytes(item).into())),
        85 => each(bytes, |item| Number::finite(f32::from_le_bytes(item).into())),
        86 => each(bytes, |item| Number::finite(f64::from_le_bytes(item))),
        65536 => each(bytes, |item| Number::finite(bf16::from_le_bytes(item).into())),
        _ => None,
    }
}
