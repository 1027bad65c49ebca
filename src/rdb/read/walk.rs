//! Opening a value: from any layout to the same few kinds of element.

use super::value::{array_slot_head, text_score};
use super::{Element, Score, Tally, Value, Visitor, packed, stream_node};
use crate::encoding::{Atom, Cursor, Decoded, Fault, FaultKind, Scratch, StoredString, number};
use crate::rdb::format::{MAX_FIELD_EXPIRY, array_tag, container};
use crate::rdb::stream::StreamId;
use crate::rdb::{Layout, module};

/// Opens values. It owns the buffers that their strings are expanded into.
#[derive(Default)]
pub(crate) struct Walker {
    names: Scratch,
    values: Scratch,
}

#[cold]
pub(super) fn bad(offset: usize, detail: &'static str) -> Fault {
    Fault::new(offset, FaultKind::BadEncoding, detail)
}

#[cold]
pub(super) fn nan(offset: usize) -> Fault {
    Fault::new(offset, FaultKind::NanScore, "a sorted set has a score that is not a number")
}

#[cold]
pub(super) fn bad_expiry(offset: usize) -> Fault {
    bad(offset, "a hash field's expiry time is out of range")
}

/// Reads a string that only a visitor would look at.
#[inline(always)]
fn payload<'s, 'a: 's, V: Visitor>(cursor: &mut Cursor<'a>, scratch: &'s mut Scratch) -> Decoded<Atom<'s>> {
    if V::READS_VALUES { cursor.atom(scratch) } else { cursor.validate_string().map(|()| Atom::Bytes(&[])) }
}

impl Walker {
    /// Shows each element to `visitor`, in file order. Elements shown before a fault are not to be trusted.
    #[inline(always)]
    pub fn walk<V: Visitor>(&mut self, value: &Value, visitor: &mut V) -> Decoded<Tally> {
        if value.layout != Layout::String {
            return self.walk_collection(value, visitor);
        }
        let mut cursor = value.items;
        visitor.visit(Element::String(payload::<V>(&mut cursor, &mut self.values)?));
        Ok(Tally { elements: 1, end: cursor.position(), ..Tally::default() })
    }

    fn walk_collection<V: Visitor>(&mut self, value: &Value, visitor: &mut V) -> Decoded<Tally> {
        let Self { names, values } = self;
        let mut cursor = value.items;
        let mut tally = Tally { features: value.layout.features(), ..Tally::default() };
        // Runs `$read` for each item, which is one element.
        macro_rules! each_element {
            (|$at:pat_param| $read:expr) => {{
                for _ in 0..value.count {
                    let $at = cursor.position();
                    visitor.visit($read);
                }
                tally.elements = value.count;
            }};
        }
        match value.layout {
            Layout::List => each_element!(|_| Element::Item(payload::<V>(&mut cursor, values)?)),
            Layout::Set => each_element!(|_| Element::Member(cursor.atom(names)?)),
            Layout::Zset => each_element!(|at| {
                let (member, score) = (cursor.atom(names)?, cursor.f64_le()?);
                Element::Scored(member, if score.is_nan() { return Err(nan(at)) } else { Score::Number(score) })
            }),
            Layout::ZsetText => each_element!(|at| {
                let member = cursor.atom(names)?;
                let score = number::leading_float(text_score(&mut cursor)?).filter(|score| !score.is_nan());
                Element::Scored(member, Score::Number(score.ok_or_else(|| nan(at))?))
            }),
            Layout::Hash => each_element!(|_| {
                Element::Field {
                    name: cursor.atom(names)?,
                    value: payload::<V>(&mut cursor, values)?,
                    expires_at: None,
                }
            }),
            Layout::HashTtl | Layout::EarlyHashTtl => {
                // Times are stored from 1, which stands for the earliest.
                let earliest = if value.layout == Layout::HashTtl { value.head().i64_le()? as u64 } else { 1 };
                if earliest > MAX_FIELD_EXPIRY + 1 {
                    return Err(bad_expiry(value.head));
                }
                each_element!(|at| {
                    let expires_at = match cursor.length()?.checked_sub(1).map(|time| time.saturating_add(earliest)) {
                        Some(time) if time > MAX_FIELD_EXPIRY => return Err(bad_expiry(at)),
                        time => time.map(|time| time as i64),
                    };
                    Element::Field { name: cursor.atom(names)?, value: payload::<V>(&mut cursor, values)?, expires_at }
                });
            }
            Layout::ValkeyHashTtl => each_element!(|at| {
                let (name, value) = (cursor.atom(names)?, payload::<V>(&mut cursor, values)?);
                match cursor.i64_le()? {
                    ..-1 => return Err(bad_expiry(at)),
                    time => Element::Field { name, value, expires_at: (time != -1).then_some(time) },
                }
            }),
            Layout::Array => each_element!(|_| array_slot(&mut cursor, values)?),
            Layout::TemplateArray | Layout::OwnTemplateArray => {
                for name in value.template_fields()?.iter().skip(value.skipped as usize).take(value.count as usize) {
                    let value = payload::<V>(&mut cursor, values)?;
                    visitor.visit(Element::Field { name: Atom::Bytes(name), value, expires_at: None });
                }
                tally.elements = value.count;
            }
            Layout::Module => {
                module::read_ops(&mut cursor, true)?;
                tally.elements = 1;
            }
            Layout::Stream1 | Layout::Stream2 | Layout::Stream3 | Layout::Stream4 | Layout::Stream5 => {
                for _ in 0..value.count {
                    let at = cursor.position();
                    let master = cursor.bytes(names)?.try_into().map(StreamId::from_raw);
                    let master = master
                        .map_err(|_| Fault::new(at, FaultKind::BadStream, "a stream node's id is not 16 bytes"))?;
                    tally.add_node(master);
                    let node = cursor.bytes(values)?;
                    stream_node::walk(master, node, &mut tally, visitor).map_err(|fault| fault.at(at))?;
                }
            }
            _ => {
                for _ in 0..value.count {
                    let at = cursor.position();
                    match if value.layout == Layout::Quicklist { cursor.length()? } else { container::PACKED } {
                        container::PACKED => {
                            packed::walk(value, cursor.bytes(values)?, &mut tally, visitor).map_err(|f| f.at(at))?;
                        }
                        container::PLAIN => {
                            if matches!({ cursor }.string()?, StoredString::Plain([])) {
                                return Err(bad(at, "a list has a plain node without content"));
                            }
                            visitor.visit(Element::Item(payload::<V>(&mut cursor, values)?));
                            tally.elements += 1;
                        }
                        _ => return Err(bad(at, "a list node has an unknown container type")),
                    }
                }
            }
        }
        tally.end = cursor.position();
        Ok(tally)
    }
}

fn array_slot<'s, 'a: 's>(cursor: &mut Cursor<'a>, scratch: &'s mut Scratch) -> Decoded<Element<'s>> {
    const MAX_SHORT_STRING: usize = 7;
    let at = cursor.position();
    let (index, tag) = array_slot_head(cursor)?;
    let value = match tag {
        array_tag::INTEGER => Atom::Int(cursor.i64_le()?),
        array_tag::FLOAT => {
            // A server keeps its tag in the two lowest bits.
            let float = f64::from_bits(cursor.f64_le()?.to_bits() & !3);
            let text = if float.fract() == 0.0 { format!("{float}.0") } else { float.to_string() };
            Atom::Bytes(scratch.hold(text.as_bytes()))
        }
        array_tag::STRING => cursor.atom(scratch)?,
        _ => match cursor.bytes(scratch)? {
            bytes if bytes.len() <= MAX_SHORT_STRING => Atom::Bytes(bytes),
            _ => return Err(bad(at, "an array element is too long for its tag")),
        },
    };
    Ok(Element::Slot(index, value))
}
