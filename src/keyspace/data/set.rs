//! Sets.

use super::Collection;
use super::table::Table;
use crate::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Set(Table);

impl Set {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Collection for Set {
    fn load(&mut self, _: Element) {
        todo!()
    }

    fn for_each(&self, _: AnyVisitor) {
        todo!()
    }
}
