//! What each command does to the keyspace, a file for each family of commands.
//!
//! A command gets its arguments with its name first, and their number has been held against its arity. Replies do not
//! matter. Nothing expires: a loading server keeps keys and fields whose time has passed.

mod args;
mod arrays;
mod hashes;
mod streams;
#[cfg(test)]
mod tests;

use super::context::{Context, Outcome, Stop};
use crate::aof::Verb;
use crate::rdb::DataType;

/// The arguments of a command, beginning with its name.
type Args<'s> = &'s [&'s [u8]];

/// Which keys a command can touch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reach {
    /// It changes no data.
    Nothing,
    /// Those that the table of commands lists for it, in any db.
    ListedKeys,
    Everything,
}

pub(super) fn reach(verb: Verb) -> Reach {
    use Verb::*;
    match verb {
        Select | Multi | Exec | Discard | Script => Reach::Nothing,
        Flushall | Flushdb | Swapdb | Function | Sort | Trimslots | Cluster | Debug | Migrate | Eval | Evalsha
        | Fcall | Georadius | Georadiusbymember | Xreadgroup => Reach::Everything,
        _ => Reach::ListedKeys,
    }
}

pub(super) fn apply(verb: Verb, context: &mut Context, args: Args) -> Outcome {
    match verb.spec().data_type {
        Some(DataType::Hash) => hashes::apply(verb, context, args),
        Some(DataType::Stream) => streams::apply(verb, context, args),
        Some(DataType::Array) => arrays::apply(verb, context, args),
        _ => Err(Stop::UNKNOWN_FORM),
    }
}
