//! Reading and writing the tagged fields that a module's data consists of.

use std::borrow::Cow;
use std::cell::RefCell;

use super::OwnedModuleData;
use crate::format::encoding::pack::put_length;
use crate::format::encoding::{Cursor, Fault, Scratch, StoredString};
use crate::format::rdb::module::{ModuleId, op};
use crate::format::rdb::write::Strings;

/// Why a module's data was not decoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unread {
    /// rdbtool does not know this module, version or variant, or it is beyond a limit. It passes through untouched.
    Unknown,
    /// The module would not load it.
    Refused(&'static str),
    /// Its fields contradict each other. The module may load it, and misbehave later.
    Inconsistent(&'static str),
}

pub(crate) type Reading<T> = Result<T, Unread>;

const WRONG_FIELDS: Unread = Unread::Refused("a module's data lacks a field that its module reads");

impl From<Fault> for Unread {
    fn from(_: Fault) -> Self {
        WRONG_FIELDS
    }
}

pub(super) fn consistent(condition: bool, detail: &'static str) -> Reading<()> {
    if condition { Ok(()) } else { Err(Unread::Inconsistent(detail)) }
}

pub(super) fn known(condition: bool) -> Reading<()> {
    if condition { Ok(()) } else { Err(Unread::Unknown) }
}

/// The fields that are still to be read.
#[derive(Clone, Copy)]
pub(crate) struct Fields<'a>(Cursor<'a>);

impl<'a> Fields<'a> {
    pub(super) fn of(payload: &'a [u8]) -> Self {
        Self(Cursor::new(payload, 0))
    }

    fn expect(&mut self, tag: u64) -> Reading<()> {
        if self.0.length()? == tag { Ok(()) } else { Err(WRONG_FIELDS) }
    }

    pub(super) fn unsigned(&mut self) -> Reading<u64> {
        self.expect(op::UNSIGNED)?;
        Ok(self.0.length()?)
    }

    pub(super) fn flag(&mut self) -> Reading<bool> {
        Ok(self.unsigned()? != 0)
    }

    pub(super) fn double(&mut self) -> Reading<f64> {
        self.expect(op::DOUBLE)?;
        Ok(self.0.f64_le()?)
    }

    pub(super) fn bytes(&mut self) -> Reading<Cow<'a, [u8]>> {
        self.expect(op::STRING)?;
        Ok(match self.0.string()? {
            StoredString::Plain(bytes) => bytes.into(),
            encoded => encoded.bytes(&mut Scratch::default())?.to_vec().into(),
        })
    }

    pub(super) fn owned(&mut self) -> Reading<Vec<u8>> {
        self.bytes().map(Cow::into_owned)
    }

    /// Steps over a string without expanding it, and returns its length.
    pub(super) fn length_of_bytes(&mut self) -> Reading<u64> {
        self.expect(op::STRING)?;
        Ok(self.0.string()?.length() as u64)
    }

    /// A string that was stored with the byte that ends it in C.
    pub(super) fn terminated(&mut self) -> Reading<Vec<u8>> {
        let mut bytes = self.owned()?;
        bytes.pop();
        Ok(bytes)
    }

    /// Each item must read a field, so that the data bounds the list and not `count`.
    pub(super) fn repeated<T>(&mut self, count: u64, mut item: impl FnMut(&mut Self) -> Reading<T>) -> Reading<Vec<T>> {
        let mut items = Vec::new();
        for _ in 0..count {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// A count, and then so many items.
    pub(super) fn list<T>(&mut self, item: impl FnMut(&mut Self) -> Reading<T>) -> Reading<Vec<T>> {
        let count = self.unsigned()?;
        self.repeated(count, item)
    }

    /// A flag, and then the item if that is set.
    pub(super) fn optional<T>(&mut self, item: impl FnOnce(&mut Self) -> Reading<T>) -> Reading<Option<T>> {
        if self.flag()? { item(self).map(Some) } else { Ok(None) }
    }

    /// The item, and the bytes that it was read from.
    pub(super) fn with_bytes<T>(&mut self, item: impl FnOnce(&mut Self) -> Reading<T>) -> Reading<(T, &'a [u8])> {
        let before = self.0.rest();
        item(self).map(|item| (item, &before[..before.len() - self.0.rest().len()]))
    }

    pub(super) fn finish(mut self) -> Reading<()> {
        self.expect(op::END).map_err(|_| Unread::Refused("a module's data has more fields than its module reads"))
    }
}

#[derive(Default)]
pub(super) struct FieldWriter(Vec<u8>);

impl FieldWriter {
    pub fn unsigned(&mut self, value: u64) -> &mut Self {
        put_length(&mut self.0, op::UNSIGNED);
        put_length(&mut self.0, value);
        self
    }

    pub fn double(&mut self, value: f64) -> &mut Self {
        put_length(&mut self.0, op::DOUBLE);
        self.0.extend_from_slice(&value.to_le_bytes());
        self
    }

    /// Compresses, as a server does.
    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        thread_local!(static STRINGS: RefCell<Strings> = RefCell::default());
        put_length(&mut self.0, op::STRING);
        STRINGS.with_borrow_mut(|strings| {
            strings.start_afresh();
            strings.bytes(&mut self.0, bytes);
        });
        self
    }

    /// Adds fields that are encoded already.
    pub fn copy(&mut self, fields: &[u8]) {
        self.0.extend_from_slice(fields);
    }

    pub fn finish(mut self, type_name: &str, version: u64) -> OwnedModuleData {
        put_length(&mut self.0, op::END);
        OwnedModuleData {
            id: ModuleId::new(type_name, version).expect("a decoder names its own type"),
            payload: self.0,
        }
    }
}
