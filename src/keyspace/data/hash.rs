//! Hashes.

use super::Collection;
use super::table::Table;
use crate::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Hash(Table);

impl Hash {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Collection for Hash {
    fn load(&mut self, _: Element) {
        todo!()
    }

    fn for_each(&self, _: AnyVisitor) {
        todo!()
    }
}
