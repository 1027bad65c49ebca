//! Hashes, whose fields can have expiry times.

use super::table::Table;
use super::{Collection, allocation};
use crate::format::encoding::Atom;
use crate::format::rdb::{AnyVisitor, Element};

/// Most have no field that expires, and pay nothing for the times.
#[derive(Clone)]
pub(crate) enum Hash {
    Plain(Table),
    Expiring(Box<Expiring>),
}

#[derive(Clone)]
pub(crate) struct Expiring {
    values: Table,
    /// Each is eight bytes, little-endian.
    expiries: Table,
}

impl Default for Hash {
    fn default() -> Self {
        Self::Plain(Table::default())
    }
}

impl Hash {
    #[inline]
    pub(super) fn values(&self) -> &Table {
        match self {
            Self::Plain(values) => values,
            Self::Expiring(hash) => &hash.values,
        }
    }

    #[inline]
    fn values_mut(&mut self) -> &mut Table {
        match self {
            Self::Plain(values) => values,
            Self::Expiring(hash) => &mut hash.values,
        }
    }

    pub fn is_empty(&self) -> bool {
        self.values().is_empty()
    }

    pub fn get(&self, name: &[u8]) -> Option<&[u8]> {
        self.values().get(name)
    }

    /// Leaves the field without an expiry time.
    #[inline]
    pub fn set(&mut self, name: &[u8], value: &[u8]) {
        self.values_mut().insert(name, value);
        self.persist(name);
    }

    /// The same for names and values that alternate.
    #[inline]
    pub fn set_all(&mut self, pairs: &[&[u8]]) {
        self.values_mut().prepare_for(pairs);
        pairs.chunks_exact(2).for_each(|pair| self.set(pair[0], pair[1]));
    }

    pub fn set_keeping_expiry(&mut self, name: &[u8], value: &[u8]) {
        self.values_mut().insert(name, value);
    }

    pub fn remove(&mut self, name: &[u8]) {
        self.values_mut().remove(name);
        self.persist(name);
    }

    pub fn expiry(&self, name: &[u8]) -> Option<i64> {
        let Self::Expiring(hash) = self else { return None };
        hash.expiries.get(name)?.try_into().ok().map(i64::from_le_bytes)
    }

    /// Does nothing if there is no such field.
    pub fn expire_at(&mut self, name: &[u8], time: i64) {
        if self.get(name).is_none() {
            return;
        }
        if let Self::Plain(values) = self {
            *self = Self::Expiring(Box::new(Expiring { values: std::mem::take(values), expiries: Table::default() }));
        }
        if let Self::Expiring(hash) = self {
            hash.expiries.insert(name, &time.to_le_bytes());
        }
    }

    #[inline]
    pub fn persist(&mut self, name: &[u8]) {
        if let Self::Expiring(hash) = self
            && hash.expiries.remove(name)
            && hash.expiries.is_empty()
        {
            *self = Self::Plain(std::mem::take(&mut hash.values));
        }
    }
}

impl Collection for Hash {
    fn load(&mut self, element: Element) {
        let Element::Field { name, value, expires_at } = element else { return };
        let mut digits = itoa::Buffer::new();
        let name = name.bytes(&mut digits);
        self.values_mut().insert(name, value.bytes(&mut itoa::Buffer::new()));
        if let Some(time) = expires_at {
            self.expire_at(name, time);
        }
    }

    fn for_each(&self, visit: AnyVisitor) {
        for (name, value) in self.values().iter() {
            visit(Element::Field { name: Atom::Bytes(name), value: Atom::Bytes(value), expires_at: self.expiry(name) });
        }
    }

    fn footprint(&self) -> usize {
        match self {
            Self::Plain(values) => values.footprint(),
            Self::Expiring(hash) => {
                allocation(size_of::<Expiring>()) + hash.values.footprint() + hash.expiries.footprint()
            }
        }
    }
}
