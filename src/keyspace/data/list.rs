//! Lists.

use std::collections::VecDeque;

use super::Bytes;
use super::Collection;
use crate::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct List(VecDeque<Bytes>);

impl List {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

impl Collection for List {
    fn load(&mut self, _: Element) {
        todo!()
    }

    fn for_each(&self, _: AnyVisitor) {
        todo!()
    }
}
