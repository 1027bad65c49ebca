//! How decoded values spell bytes and numbers in JSON.

use std::io;

use serde::{Serialize, Serializer};

pub(super) fn write(output: &mut dyn io::Write, value: &impl Serialize) -> io::Result<()> {
    Ok(serde_json::to_writer(output, value)?)
}

/// What a part of a value holds, for comparing it.
pub(super) fn content(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("decoded values have only text as names")
}

/// Bytes that are usually text.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Text(pub Vec<u8>);

impl Serialize for Text {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        crate::json::bytes(&self.0, serializer)
    }
}

/// A number, or a word where JSON has no number for it.
#[derive(Clone, Copy)]
pub(super) struct Float(pub f64);

impl Serialize for Float {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            f64::INFINITY => serializer.serialize_str("inf"),
            f64::NEG_INFINITY => serializer.serialize_str("-inf"),
            value if value.is_nan() => serializer.serialize_str("nan"),
            value => serializer.serialize_f64(value),
        }
    }
}

/// An array whose items are made as they are written.
pub(super) struct Streamed<F>(pub F);

impl<F: Fn() -> I, I: Iterator<Item: Serialize>> Serialize for Streamed<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// An object, or an array of pairs if a name is not text or comes twice.
pub(super) struct Pairs<'p>(pub &'p [(Text, Text)]);

impl Serialize for Pairs<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut names = hashbrown::HashSet::new();
        if self.0.iter().all(|(name, _)| str::from_utf8(&name.0).is_ok_and(|name| names.insert(name))) {
            serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
        } else {
            self.0.serialize(serializer)
        }
    }
}

/// The name of a part, such as `label region`.
pub(super) fn part_name(kind: &str, name: &[u8]) -> Vec<u8> {
    [kind.as_bytes(), b" ", name].concat()
}
