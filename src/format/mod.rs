//! Bytes to records and back, with no I/O, and what each server makes of them.

pub(crate) mod aof;
pub(crate) mod code;
pub(crate) mod encoding;
pub(crate) mod lua;
pub(crate) mod memory;
pub(crate) mod modules;
pub(crate) mod rdb;
pub(crate) mod server;
pub(crate) mod slot;
