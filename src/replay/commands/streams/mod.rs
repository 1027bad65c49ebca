//! Commands on streams.
//!
//! Servers log reads and claims as `XCLAIM` with a time and a count, and an approximate trim as an exact one, so little
//! of what they log depends on the clock. An option that one server lacks is applied all the same: that server cannot
//! have logged it, and a log need not say who wrote it.

mod args;
mod entries;
mod groups;
mod pending;
#[cfg(test)]
mod tests;

use super::Args;
use crate::format::aof::Verb;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::data::Stream;

pub(super) fn apply(verb: Verb, context: &mut Context, args: Args) -> Outcome {
    let [_, key, args @ ..] = args else { return Err(NotRun::Fails) };
    let writer = context.writer;
    match verb {
        Verb::Xadd => entries::add(context, key, args),
        Verb::Xtrim => entries::trim(existing(context, key)?, args),
        Verb::Xdel => entries::delete(existing(context, key)?, args),
        Verb::Xdelex => entries::delete_with_options(existing(context, key)?, args),
        Verb::Xsetid => entries::set_id(existing(context, key)?, args),
        Verb::Xcfgset => entries::configure(existing(context, key)?, args),
        Verb::Xidmprecord => entries::record_message(existing(context, key)?, args, writer),
        Verb::Xgroup => context.account.claim(Stream::FIRST_FOOTPRINT).and_then(|()| groups::apply(context, key, args)),
        Verb::Xclaim => pending::claim(existing(context, key)?, args, writer),
        Verb::Xack => pending::acknowledge(existing(context, key)?, args),
        Verb::Xackdel => pending::acknowledge_and_delete(existing(context, key)?, args),
        Verb::Xnack => pending::nack(existing(context, key)?, args),
        Verb::Xreadgroup | Verb::Xautoclaim => Err(NotRun::NEEDS_CLOCK),
        _ => Err(NotRun::UNKNOWN_FORM),
    }
}

/// Some commands reply to a missing key with an error and some with a zero. Neither changes anything.
fn existing<'c>(context: &'c mut Context, key: &[u8]) -> Outcome<&'c mut Stream> {
    context.get(key)?.ok_or(NotRun::Fails)
}
