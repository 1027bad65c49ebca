//! Reducing each key of an input to a summary.

use std::collections::BTreeSet;

use xxhash_rust::xxh3::Xxh3;

use super::facts::{Fact, Facts, chain, hash, hash_module_data};
use crate::DataType;
use crate::format::lua;
use crate::format::rdb::Record;
use crate::keys::{Element, Extra, HugeKey, Key, Result, Value};

/// Facts are added up, so their order does not matter.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Digest {
    value: u128,
    field_expiry: u64,
}

impl Digest {
    fn add(&mut self, fact: Fact) {
        self.value = self.value.wrapping_add(chain(fact.content, fact.name));
        let expiry = fact.expires_at.map_or(0, |time| hash(fact.name, time as u64) as u64);
        self.field_expiry = self.field_expiry.wrapping_add(expiry);
    }

    fn merge(&mut self, other: Self) {
        self.value = self.value.wrapping_add(other.value);
        self.field_expiry = self.field_expiry.wrapping_add(other.field_expiry);
    }
}

/// What a summary is of.
#[derive(PartialEq, Eq, Hash)]
pub(super) struct Name {
    /// What is not a key has none.
    pub db: Option<u64>,
    pub key: Vec<u8>,
}

impl Name {
    pub fn of(key: &Key) -> Self {
        Self { db: Some(key.db()), key: key.name().to_vec() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Summary {
    pub data_type: &'static str,
    digest: Digest,
    expires_at: Option<i64>,
}

impl Summary {
    /// One digest of the key's db, its name and all that is summed up here.
    #[inline(always)]
    pub fn digest_with_name(&self, key: &Key, seed: u64) -> u128 {
        let Digest { value, field_expiry } = self.digest;
        let kind = key.data_type() as u64 * 2 + u64::from(self.expires_at.is_some());
        let expires_at = self.expires_at.unwrap_or(0) as u64;
        let words = [value as u64, (value >> 64) as u64, field_expiry, kind, expires_at, key.db()];
        chain(hash(words.map(u64::to_le_bytes).as_flattened(), seed), key.name())
    }

    pub fn aspects_unlike(&self, other: &Self) -> BTreeSet<&'static str> {
        let aspects = [
            ("type", self.data_type != other.data_type),
            ("value", self.digest.value != other.digest.value),
            ("expiry", self.expires_at != other.expires_at),
            ("field-expiry", self.digest.field_expiry != other.digest.field_expiry),
        ];
        aspects.into_iter().filter_map(|(aspect, differs)| differs.then_some(aspect)).collect()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Digester {
    pub seed: u64,
}

impl Digester {
    /// For a value, or for a piece of one that has `first_index` elements before it.
    fn elements(&self, value: &Value, first_index: u64) -> Result<Digest> {
        let (mut digest, mut string) = (Digest::default(), 0);
        let mut take = |fact: Fact| digest.add(fact);
        let mut facts = Facts::new(self.seed, first_index, &mut take);
        value.for_each(|element| match element {
            Element::String(atom) => string = hash(atom.bytes(&mut itoa::Buffer::new()), self.seed),
            _ => facts.add(element),
        })?;
        facts.finish();
        digest.value ^= string;
        Ok(digest)
    }

    /// Adds the trailer and the key's attributes to the digest of its elements.
    #[inline(always)]
    fn close(&self, key: &Key, mut digest: Digest) -> Result<Summary> {
        if key.data_type() != DataType::String {
            Facts::new(self.seed, 0, &mut |fact| digest.add(fact)).add_trailer(&key.value().trailer()?);
        }
        if !key.attributes.meta.is_empty() {
            digest.value = chain(digest.value, key.attributes.meta);
        }
        Ok(Summary { data_type: key.data_type().name(), digest, expires_at: key.expires_at() })
    }

    #[inline(always)]
    pub fn of_key(&self, key: &Key) -> Result<Summary> {
        self.close(key, self.elements(key.value(), 0)?)
    }

    pub fn of_huge_key(&self, huge: &HugeKey) -> Result<Summary> {
        let (key, mut whole) = (huge.key(), Digest::default());
        if key.data_type() == DataType::String {
            let mut hasher = Xxh3::with_seed(self.seed);
            huge.for_each_slice(|slice| {
                hasher.update(slice);
                Ok(())
            })?;
            whole.value = hasher.digest128();
        }
        huge.map_pieces(
            |piece| self.elements(&piece.value, piece.elements_before),
            |digest| {
                whole.merge(digest);
                Ok(())
            },
        )?;
        self.close(&key, whole)
    }

    /// With its name, if it is a library or a module's data.
    pub fn of_extra(&self, extra: &Extra) -> Option<(String, Summary)> {
        let (data_type, name, value) = if let Some(code) = extra.library() {
            ("function", lua::library_name(&code).unwrap_or_default(), hash(&code, self.seed))
        } else if let Record::ModuleAux { module, when, .. } = extra.record {
            let data = extra.module_aux().filter(|data| !data.is_empty_aux())?;
            ("module_aux", format!("{} {when}", module.name()), hash_module_data(data, self.seed))
        } else {
            return None;
        };
        Some((name, Summary { data_type, digest: Digest { value, field_expiry: 0 }, expires_at: None }))
    }
}
