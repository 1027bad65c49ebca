//! Sparse arrays.

use super::Collection;
use crate::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Array(Vec<u8>);

impl Array {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
    pub fn with_cursor(self, _: Option<u64>) -> Self {
        todo!()
    }
    pub fn cursor(&self) -> Option<u64> {
        todo!()
    }
}

impl Collection for Array {
    fn load(&mut self, _: Element) {
        todo!()
    }

    fn for_each(&self, _: AnyVisitor) {
        todo!()
    }
}
