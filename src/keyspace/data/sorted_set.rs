//! Sorted sets.

use super::Collection;
use super::table::Table;
use crate::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct SortedSet(Table);

impl SortedSet {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Collection for SortedSet {
    fn load(&mut self, _: Element) {
        todo!()
    }

    fn for_each(&self, _: AnyVisitor) {
        todo!()
    }
}
