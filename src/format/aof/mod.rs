//! The append-only file: commands in the RESP protocol, and the manifest that joins several files into one log.
//!
//! A [`Reader`] frames [`Entry`]s. A [`Command`] is looked up in one table, which gives its [`Verb`] and with it
//! its arity, its keys and the servers that know it.

mod forms;
mod grammar;
mod keys;
pub(crate) mod manifest;
mod read;
mod renames;
mod table;
pub(crate) mod write;

pub(crate) use forms::{Form, for_each_form, is_logged_only_before_7};
pub(crate) use grammar::Name;
pub(crate) use keys::KeyPositions;
pub(crate) use read::{Command, Entry, Reader, timestamp};
pub(crate) use renames::Renames;
pub(crate) use table::{SPECS, Verb};
