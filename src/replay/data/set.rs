//! Sets.

use super::Collection;
use super::table::Table;
use crate::format::encoding::Atom;
use crate::format::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Set(Table);

impl Set {
    pub(super) fn table(&self) -> &Table {
        &self.0
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn contains(&self, member: &[u8]) -> bool {
        self.0.get(member).is_some()
    }

    #[inline]
    pub fn insert(&mut self, member: &[u8]) {
        self.0.insert(member, &[]);
    }

    /// Returns whether it was a member.
    pub fn remove(&mut self, member: &[u8]) -> bool {
        self.0.remove(member)
    }

    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.0.iter().map(|(member, _)| member)
    }
}

impl Collection for Set {
    fn load(&mut self, element: Element) {
        if let Element::Member(member) = element {
            self.insert(member.bytes(&mut itoa::Buffer::new()));
        }
    }

    fn for_each(&self, visit: AnyVisitor) {
        self.iter().for_each(|member| visit(Element::Member(Atom::Bytes(member))));
    }

    fn footprint(&self) -> usize {
        self.0.footprint()
    }
}
