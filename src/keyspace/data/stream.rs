//! Streams.

use super::Collection;
use crate::rdb::stream::StreamMeta;
use crate::rdb::{AnyVisitor, Element};

#[derive(Clone, Default)]
pub(crate) struct Stream(Vec<u8>);

impl Stream {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
    pub fn with_meta(self, _: StreamMeta) -> Self {
        todo!()
    }
    pub fn meta(&self) -> StreamMeta {
        todo!()
    }
}

impl Collection for Stream {
    fn load(&mut self, _: Element) {
        todo!()
    }

    fn for_each(&self, _: AnyVisitor) {
        todo!()
    }
}
