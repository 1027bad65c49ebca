//! The byte-level building blocks of an RDB: lengths, strings, LZF, the CRC and the packed containers.
//!
//! Nothing here does I/O. Every decoder reads through a [`Cursor`], borrows from its input and fails with a
//! [`Fault`]. The packed containers ([`listpack`], [`ziplist`], [`zipmap`], [`intset`]) share the [`Packed`]
//! trait, which yields one [`Atom`] at a time and validates as it goes.

mod atom;
pub(crate) mod crc;
mod cursor;
mod fault;
pub(crate) mod glob;
pub(crate) mod intset;
pub(crate) mod listpack;
pub(crate) mod lzf;
pub(crate) mod number;
pub(crate) mod pack;
pub(crate) mod string;
pub(crate) mod unicode;
pub(crate) mod words;
pub(crate) mod ziplist;
pub(crate) mod zipmap;

pub use atom::Atom;
pub(crate) use atom::Packed;
#[cfg(fuzzing)]
pub(crate) use atom::read_all;
pub(crate) use cursor::Cursor;
pub(crate) use fault::{Decoded, Fault, FaultKind};
pub(crate) use string::{Scratch, StoredString};

pub(crate) use crate::sys::prefetch::{prefetch, prefetch_at, prefetch_start};
pub(crate) use crate::sys::{find_any, quick_crc16};
