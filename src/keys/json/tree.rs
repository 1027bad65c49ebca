//! One record as parsed JSON, which borrows its strings from the input wherever they have no escapes.

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::value::RawValue;

pub(super) enum Json<'j> {
    Null,
    /// No record has one.
    Boolean,
    Integer(i128),
    Float(f64),
    String(Cow<'j, str>),
    Array(Vec<Json<'j>>),
    /// In the order of the text, and with each name once.
    Object(Members<'j>),
    /// The text of a record's `decoded`, in which a document's numbers keep their spelling.
    Raw(&'j str),
}

/// A whole record.
pub(super) struct Record<'j>(pub Json<'j>);

pub(super) type Members<'j> = Vec<(Cow<'j, str>, Json<'j>)>;

impl<'j> Json<'j> {
    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    pub fn as_array(&self) -> Option<&[Self]> {
        if let Self::Array(items) = self { Some(items) } else { None }
    }

    pub fn as_integer<T: TryFrom<i128>>(&self) -> Option<T> {
        if let Self::Integer(integer) = *self { integer.try_into().ok() } else { None }
    }

    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Integer(integer) => Some(integer as f64),
            Self::Float(float) => Some(float),
            _ => None,
        }
    }
}

/// Of several members with one name, the last gives its value to the first, as in most JSON tools.
fn without_repeats(members: Members) -> Members {
    /// Comparing every pair of so few names is quicker than hashing them.
    const FEW: usize = 12;
    let is_repeat = |at: usize| members[..at].iter().any(|(name, _)| *name == members[at].0);
    if members.len() <= FEW && !(1..members.len()).any(is_repeat) {
        return members;
    }
    indexmap::IndexMap::<_, _, foldhash::fast::RandomState>::from_iter(members).into_iter().collect()
}

impl<'j> Deserialize<'j> for Json<'j> {
    #[inline]
    fn deserialize<D: Deserializer<'j>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Builder::<false>)
    }
}

impl<'j> Deserialize<'j> for Record<'j> {
    #[inline]
    fn deserialize<D: Deserializer<'j>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Builder::<true>).map(Self)
    }
}

struct Builder<const IS_RECORD: bool>;

impl<'j, const IS_RECORD: bool> Visitor<'j> for Builder<IS_RECORD> {
    type Value = Json<'j>;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("any JSON")
    }

    fn visit_unit<E>(self) -> Result<Json<'j>, E> {
        Ok(Json::Null)
    }

    fn visit_bool<E>(self, _: bool) -> Result<Json<'j>, E> {
        Ok(Json::Boolean)
    }

    fn visit_i64<E>(self, integer: i64) -> Result<Json<'j>, E> {
        Ok(Json::Integer(integer.into()))
    }

    fn visit_u64<E>(self, integer: u64) -> Result<Json<'j>, E> {
        Ok(Json::Integer(integer.into()))
    }

    fn visit_f64<E>(self, float: f64) -> Result<Json<'j>, E> {
        Ok(Json::Float(float))
    }

    fn visit_borrowed_str<E>(self, text: &'j str) -> Result<Json<'j>, E> {
        Ok(Json::String(text.into()))
    }

    fn visit_str<E>(self, text: &str) -> Result<Json<'j>, E> {
        Ok(Json::String(text.to_owned().into()))
    }

    fn visit_seq<A: SeqAccess<'j>>(self, mut array: A) -> Result<Json<'j>, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = array.next_element()? {
            items.push(item);
        }
        Ok(Json::Array(items))
    }

    fn visit_map<A: MapAccess<'j>>(self, mut object: A) -> Result<Json<'j>, A::Error> {
        // A key's record has up to eight fields, unless it is of a rare kind.
        let mut members = Vec::with_capacity(8);
        while let Some(Name(name)) = object.next_key()? {
            let is_raw = IS_RECORD && name == "decoded";
            let value =
                if is_raw { Json::Raw(object.next_value::<&RawValue>()?.get()) } else { object.next_value()? };
            members.push((name, value));
        }
        Ok(Json::Object(without_repeats(members)))
    }
}

#[derive(serde::Deserialize)]
struct Name<'j>(#[serde(borrow)] Cow<'j, str>);
