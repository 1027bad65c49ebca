//! The keys of any input: an RDB as it lies, an AOF replayed, or the JSON that [`dump`](crate::dump) prints.
//!
//! | To | Use |
//! |---|---|
//! | Go through the keys one by one | [`Keys::load`], then [`Keys::iter`] |
//! | Go through them on all cores | A [`Sink`], with [`feed()`] or [`Keys::feed`] |
//! | Go through the commands of an AOF | [`Commands`] |
//! | Write an RDB | [`Writer`] |
//!
//! A [`Key`] borrows from the mapped file, and its [`Value`] is only decoded when it is asked for. Every job of this
//! crate gets its keys here.
//!
//! ```
//! use rdbtool::keys::{Element, Keys, Options};
//! use rdbtool::{Engine, Input};
//!
//! let input = Input::from_bytes("example.aof", b"*3\r\n$5\r\nRPUSH\r\n$4\r\njobs\r\n$4\r\nmail\r\n".to_vec());
//! let engine = Engine::default();
//! for key in Keys::load(&engine, &input, &Options::default())?.iter() {
//!     let key = key?;
//!     assert_eq!(key.name(), b"jobs");
//!     key.value().for_each(|element| {
//!         assert!(matches!(element, Element::Item(item) if *item.to_bytes() == *b"mail"));
//!     })?;
//! }
//! # Ok::<(), rdbtool::keys::Error>(())
//! ```

mod age;
pub(crate) mod changes;
mod commands;
mod error;
mod feed;
pub(crate) mod filter;
mod huge;
mod json;
mod key;
mod load;
mod new_key;
mod sink;
mod skim;
mod value;
mod view;
mod writer;

pub use commands::{Command, Commands};
pub use error::{Error, Result};
pub use feed::feed;
pub(crate) use feed::{feed_and_keep, feed_as_stored, may_need_replay};
pub use huge::{HugeKey, Piece};
pub use key::Key;
pub(crate) use key::KeyLabel;
pub use load::{Keys, Options};
pub use new_key::NewKey;
pub use sink::{Deliver, Extra, Sink};
pub(crate) use sink::{Fold, as_one_batch};
pub(crate) use skim::{Glimpse, Skimmer, skim};
pub use value::Value;
pub use writer::Writer;

pub use crate::format::encoding::Atom;
pub use crate::format::modules::ModuleData;
pub use crate::format::rdb::stream::{Consumer, Group, Pending, StreamId, StreamMeta};
pub use crate::format::rdb::{Element, Score};
