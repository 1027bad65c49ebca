//! A document as a tree.

use super::Number;

#[derive(Clone, Debug)]
pub(crate) enum Node {
    Null,
    Boolean(bool),
    Number(Number),
    String(String),
    Array(Vec<Node>),
    Object(Box<Members>),
}

/// In the order of the text.
pub(crate) type Members = indexmap::IndexMap<Box<str>, Node, foldhash::fast::RandomState>;

impl Node {
    /// Of two members with one name, the later gives its value to the earlier.
    pub fn object(members: impl IntoIterator<Item = (Box<str>, Self)>) -> Self {
        Self::Object(Box::new(members.into_iter().collect()))
    }

    pub fn is_empty_container(&self) -> bool {
        matches!(self, Self::Array(items) if items.is_empty())
            || matches!(self, Self::Object(members) if members.is_empty())
    }

    /// Without spaces.
    pub fn to_text(&self) -> String {
        let mut text = String::new();
        self.write(&mut text);
        text
    }

    fn write(&self, text: &mut String) {
        match self {
            Self::Null => text.push_str("null"),
            Self::Boolean(value) => text.push_str(if *value { "true" } else { "false" }),
            Self::Number(number) => number.write(text),
            Self::String(string) => write_string(text, string),
            Self::Array(items) => {
                text.push('[');
                for (n, item) in items.iter().enumerate() {
                    text.push_str(if n == 0 { "" } else { "," });
                    item.write(text);
                }
                text.push(']');
            }
            Self::Object(members) => {
                text.push('{');
                for (n, (name, value)) in members.iter().enumerate() {
                    text.push_str(if n == 0 { "" } else { "," });
                    write_string(text, name);
                    text.push(':');
                    value.write(text);
                }
                text.push('}');
            }
        }
    }

    /// About how much memory it takes outside itself.
    pub fn footprint(&self) -> usize {
        const PER_ALLOCATION: usize = 24;
        const PER_MEMBER: usize = size_of::<(u64, Box<str>, Node)>() + 2 * size_of::<usize>();
        match self {
            Self::Number(Number::Spelled(text)) => PER_ALLOCATION + text.len(),
            Self::Null | Self::Boolean(_) | Self::Number(_) => 0,
            Self::String(string) => PER_ALLOCATION + string.capacity(),
            Self::Array(items) => {
                PER_ALLOCATION + items.capacity() * size_of::<Self>() + items.iter().map(Self::footprint).sum::<usize>()
            }
            Self::Object(members) => {
                let inside = members.iter().map(|(name, value)| PER_ALLOCATION + name.len() + value.footprint());
                3 * PER_ALLOCATION + size_of::<Members>() + members.capacity() * PER_MEMBER + inside.sum::<usize>()
            }
        }
    }
}

pub(super) fn write_string(text: &mut String, string: &str) {
    text.push('"');
    let mut rest = string;
    while let Some(at) = rest.bytes().position(|byte| matches!(byte, b'"' | b'\\' | ..0x20)) {
        text.push_str(&rest[..at]);
        match rest.as_bytes()[at] {
            b'"' => text.push_str("\\\""),
            b'\\' => text.push_str("\\\\"),
            b'\n' => text.push_str("\\n"),
            b'\r' => text.push_str("\\r"),
            b'\t' => text.push_str("\\t"),
            0x08 => text.push_str("\\b"),
            0x0c => text.push_str("\\f"),
            control => text.push_str(&format!("\\u{control:04x}")),
        }
        rest = &rest[at + 1..];
    }
    text.push_str(rest);
    text.push('"');
}
