//! Module data. Its content is opaque, but it is a run of typed operations, so it can be stepped over.

use crate::format::encoding::{Cursor, Decoded, Fault, FaultKind};

const NAME_ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const CLASS_ALPHABET: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_-";
const MAX_META_CLASSES: u64 = 7;

pub(crate) mod op {
    pub const END: u64 = 0;
    pub const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
}

/// A module type's name of nine characters, six bits each, and its encoding version in ten bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ModuleId(pub u64);

impl ModuleId {
    /// The type that is built into Redis 8.
    pub const VECTOR_SET: Self = Self(0xbde7_2da2_bb1e_b400);

    pub fn new(name: &str, version: u64) -> Option<Self> {
        (version < 1 << 10).then_some(Self(unspell(name, 9, NAME_ALPHABET)? << 10 | version))
    }

    pub fn name(self) -> String {
        spell(self.0 >> 10, 9, NAME_ALPHABET)
    }

    pub fn version(self) -> u64 {
        self.0 & 0x3ff
    }

    pub fn is_type(self, name: &str) -> bool {
        name.bytes().eq((0..9).rev().map(|n| NAME_ALPHABET[(self.0 >> (10 + 6 * n) & 63) as usize]))
    }

    /// The same for all versions of a type.
    pub fn without_version(self) -> Self {
        Self(self.0 >> 10 << 10)
    }
}

/// One class of metadata that a module attached to a key.
#[derive(Clone, Copy)]
pub(crate) struct KeyMeta<'a> {
    /// Four characters of six bits, five bits of version and three of flags.
    pub spec: u32,
    pub payload: &'a [u8],
}

impl KeyMeta<'_> {
    pub fn spec(class: &str, version: u64, flags: u64) -> Option<u32> {
        let class = unspell(class, 4, CLASS_ALPHABET)?;
        (version < 1 << 5 && flags < 1 << 3).then_some((class << 8 | version << 3 | flags) as u32)
    }

    pub fn class(&self) -> String {
        spell((self.spec >> 8).into(), 4, CLASS_ALPHABET)
    }

    pub fn version(&self) -> u32 {
        self.spec >> 3 & 0x1f
    }

    pub fn flags(&self) -> u32 {
        self.spec & 7
    }

    /// Whether a server without the module may drop it.
    pub fn is_ignorable(&self) -> bool {
        self.spec & 1 == 1
    }
}

fn spell(bits: u64, characters: u32, alphabet: &[u8; 64]) -> String {
    (0..characters).rev().map(|n| char::from(alphabet[(bits >> (6 * n) & 63) as usize])).collect()
}

fn unspell(name: &str, characters: usize, alphabet: &[u8; 64]) -> Option<u64> {
    let mut bytes = Some(name.bytes()).filter(|bytes| bytes.len() == characters)?;
    bytes.try_fold(0, |bits, byte| Some(bits << 6 | alphabet.iter().position(|&letter| letter == byte)? as u64))
}

/// Steps over operations up to and including their end marker.
pub(crate) fn skip_ops<'a>(cursor: &mut Cursor<'a>) -> Decoded<&'a [u8]> {
    read_ops(cursor, |cursor| cursor.string().map(drop))
}

/// As [`skip_ops`], and proves that their strings expand.
pub(crate) fn verify_ops<'a>(cursor: &mut Cursor<'a>) -> Decoded<&'a [u8]> {
    read_ops(cursor, Cursor::validate_string)
}

fn read_ops<'a>(cursor: &mut Cursor<'a>, read_string: fn(&mut Cursor<'a>) -> Decoded<()>) -> Decoded<&'a [u8]> {
    let start = cursor.position();
    loop {
        let at = cursor.position();
        match cursor.length()? {
            op::END => return Ok(cursor.since(start)),
            op::SIGNED | op::UNSIGNED => drop(cursor.length()?),
            op::FLOAT => drop(cursor.take(4)?),
            op::DOUBLE => drop(cursor.take(8)?),
            op::STRING => read_string(cursor)?,
            _ => return Err(Fault::new(at, FaultKind::BadRecord, "module data holds an unknown operation")),
        }
    }
}

/// Reads the body of a key metadata record.
pub(crate) fn read_key_meta<'a>(cursor: &mut Cursor<'a>) -> Decoded<Vec<KeyMeta<'a>>> {
    let start = cursor.position();
    let count = cursor.length()?;
    if count > MAX_META_CLASSES {
        return Err(Fault::new(start, FaultKind::BadRecord, "a key has more than 7 classes of metadata"));
    }
    (0..count)
        .map(|_| Ok(KeyMeta { spec: u32::from_le_bytes(cursor.array()?), payload: verify_ops(cursor)? }))
        .collect()
}

/// What one operation has stored.
#[derive(Hash)]
pub(crate) enum Operand {
    Signed(i64),
    Unsigned(u64),
    /// In little-endian bytes, like the next.
    Float([u8; 4]),
    Double([u8; 8]),
    String(Vec<u8>),
}

/// The operands of a verified payload. They are the same whether or not its strings are compressed.
pub(crate) struct Operands<'a>(Cursor<'a>);

impl<'a> Operands<'a> {
    pub fn of(payload: &'a [u8]) -> Self {
        Self(Cursor::new(payload, 0))
    }
}

impl Iterator for Operands<'_> {
    type Item = Operand;

    fn next(&mut self) -> Option<Operand> {
        let cursor = &mut self.0;
        Some(match cursor.length().ok()? {
            op::SIGNED => Operand::Signed(cursor.length().ok()? as i64),
            op::UNSIGNED => Operand::Unsigned(cursor.length().ok()?),
            op::FLOAT => Operand::Float(cursor.array().ok()?),
            op::DOUBLE => Operand::Double(cursor.array().ok()?),
            op::STRING => Operand::String(cursor.owned_bytes().ok()?),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_unpacked() {
        assert_eq!((ModuleId::VECTOR_SET.name().as_str(), ModuleId::VECTOR_SET.version()), ("vectorset", 0));
        let meta = read_key_meta(&mut Cursor::new(b"\x01\x19\xf5\xc4\x28\x02\x07\x00", 0)).unwrap()[0];
        assert_eq!((meta.class().as_str(), meta.version(), meta.is_ignorable()), ("KMT1", 3, true));
        assert_eq!(meta.payload, b"\x02\x07\x00");
    }
}
