//! What each command does to the keyspace, a file for each family of commands.
//!
//! A command gets its arguments with its name first, and their number has been held against its arity. Replies do not
//! matter. Nothing expires: a loading server keeps keys and fields whose time has passed.

mod args;
mod arrays;
mod bits;
mod counters;
mod expiry;
mod functions;
mod geo;
mod hashes;
mod hyperloglog;
mod keys;
mod lists;
pub(super) mod modules;
mod reach;
mod restore;
mod sets;
mod slots;
mod sort;
mod sorted_sets;
mod streams;
mod strings;
#[cfg(test)]
mod tests;

use self::args::{integer, timeout};
use self::expiry::{Clock, Expiry};
use self::lists::Transfer;
pub(super) use self::reach::{Reach, for_each_key, for_each_module_key, reach};
use self::sets::Operation;
pub(super) use self::sort::{KeyPattern, key_patterns};
use self::sorted_sets::ranges::{self, By};
use self::sorted_sets::{Extreme, combine};
use self::strings::Condition;
use super::context::{Context, NotRun, Outcome};
use super::data::End;
use crate::format::aof::Verb;

/// The arguments of a command, beginning with its name.
type Args<'s> = &'s [&'s [u8]];

pub(super) fn apply(verb: Verb, context: &mut Context, args: Args) -> Outcome {
    use Verb::*;
    match verb {
        Select | Multi | Exec | Script => Ok(()),

        Del | Unlink => keys::delete(context, &args[1..]),
        Rename | Renamenx => keys::rename(context, args, verb == Rename),
        Copy => keys::copy(context, args),
        Move => keys::move_to_db(context, args),
        Swapdb => keys::swapdb(context, args),
        Flushdb => keys::flush(context, args, Some(context.db)),
        Flushall => keys::flush(context, args, None),
        Trimslots => slots::trimslots(context, args),
        Cluster => slots::cluster(context, args),
        Restore | RestoreAsking => restore::restore(context, args),
        Sort => sort::sort(context, args),
        Function => functions::function(context, args),

        Expire => expiry::expire(context, args, Clock::SecondsFromNow),
        Pexpire => expiry::expire(context, args, Clock::MillisecondsFromNow),
        Expireat => expiry::expire(context, args, Clock::UnixSeconds),
        Pexpireat => expiry::expire(context, args, Clock::UnixMilliseconds),
        Persist => expiry::persist(context, args[1]),

        Set => strings::set(context, args),
        Setex => strings::overwrite(context, args[1], args[3], Clock::SecondsFromNow.read(args[2])?),
        Psetex => strings::overwrite(context, args[1], args[3], Clock::MillisecondsFromNow.read(args[2])?),
        Mset => strings::set_pairs(context, &args[1..], None, Expiry::Clear),
        Setnx | Msetnx => strings::set_pairs(context, &args[1..], Some(Condition::Absent), Expiry::Clear),
        Msetex => strings::msetex(context, args),
        Getset => strings::getset(context, args),
        Getex => strings::getex(context, args),
        Getdel => strings::getdel(context, args[1]),
        Delex => strings::delex(context, args),
        Delifeq => strings::delete_if(context, args[1], Condition::Equal(args[2])),
        Append => strings::append(context, args),
        Setrange => strings::setrange(context, args),

        Incr => counters::increment(context, args[1], 1),
        Decr => counters::increment(context, args[1], -1),
        Incrby => counters::increment(context, args[1], integer(args[2])?),
        Decrby => counters::decrby(context, args),
        Incrbyfloat => counters::incrbyfloat(context, args),
        Increx => counters::increx(context, args),

        Setbit => bits::setbit(context, args),
        Bitop => bits::bitop(context, args),
        Bitfield => bits::bitfield(context, args),

        Pfadd => hyperloglog::pfadd(context, args),
        Pfcount => hyperloglog::pfcount(context, args),
        Pfmerge => hyperloglog::pfmerge(context, args),
        Pfdebug => hyperloglog::pfdebug(context, args),

        Lpush => lists::push(context, args, End::Left),
        Rpush => lists::push(context, args, End::Right),
        Lpushx => lists::push_if_present(context, args, End::Left),
        Rpushx => lists::push_if_present(context, args, End::Right),
        Lpop => lists::pop(context, args, End::Left),
        Rpop => lists::pop(context, args, End::Right),
        Blpop => lists::pop_first(context, keys_before_timeout(args)?, End::Left, 1),
        Brpop => lists::pop_first(context, keys_before_timeout(args)?, End::Right, 1),
        Lmpop => lists::lmpop(context, &args[1..]),
        Blmpop => timeout(args[1]).and_then(|()| lists::lmpop(context, &args[2..])),
        Rpoplpush => Transfer::RIGHT_TO_LEFT.apply(context, args),
        Brpoplpush => timeout(args[3]).and_then(|()| Transfer::RIGHT_TO_LEFT.apply(context, args)),
        Lmove | Lmovem => Transfer::parse(args, &args[5..])?.apply(context, args),
        Blmove | Blmovem => timeout(args[5]).and_then(|()| Transfer::parse(args, &args[6..])?.apply(context, args)),
        Linsert => lists::linsert(context, args),
        Lset => lists::lset(context, args),
        Lrem => lists::lrem(context, args),
        Ltrim => lists::ltrim(context, args),

        Sadd => sets::sadd(context, args),
        Srem => sets::srem(context, args),
        Spop => sets::spop(context, args),
        Smove => sets::smove(context, args),
        Sunionstore => sets::store(context, args, Operation::Union),
        Sinterstore => sets::store(context, args, Operation::Intersection),
        Sdiffstore => sets::store(context, args, Operation::Difference),

        Zadd => sorted_sets::zadd(context, args),
        Zincrby => sorted_sets::zincrby(context, args),
        Zrem => sorted_sets::zrem(context, args),
        Zpopmin => sorted_sets::pop(context, args, Extreme::Lowest),
        Zpopmax => sorted_sets::pop(context, args, Extreme::Highest),
        Bzpopmin => sorted_sets::pop_first(context, keys_before_timeout(args)?, Extreme::Lowest, 1),
        Bzpopmax => sorted_sets::pop_first(context, keys_before_timeout(args)?, Extreme::Highest, 1),
        Zmpop => sorted_sets::zmpop(context, &args[1..]),
        Bzmpop => timeout(args[1]).and_then(|()| sorted_sets::zmpop(context, &args[2..])),
        Zremrangebyrank => ranges::remove(context, args, By::Rank),
        Zremrangebyscore => ranges::remove(context, args, By::Score),
        Zremrangebylex => ranges::remove(context, args, By::Name),
        Zrangestore => ranges::store(context, args),
        Zunionstore => combine::store(context, args, Operation::Union),
        Zinterstore => combine::store(context, args, Operation::Intersection),
        Zdiffstore => combine::store(context, args, Operation::Difference),

        Geoadd => geo::geoadd(context, args),
        Georadius | Georadiusbymember | Geosearchstore => geo::search(verb, context, args),

        Hdel | Hexpire | Hexpireat | Hgetdel | Hgetex | Himport | Hincrby | Hincrbyfloat | Hmset | Hpersist
        | Hpexpire | Hpexpireat | Hset | Hsetex | Hsetnx => hashes::apply(verb, context, args),
        Xack | Xackdel | Xadd | Xautoclaim | Xcfgset | Xclaim | Xdel | Xdelex | Xgroup | Xidmprecord | Xnack
        | Xreadgroup | Xsetid | Xtrim => streams::apply(verb, context, args),
        Ardel | Ardelrange | Arinsert | Armset | Arring | Arseek | Arset => arrays::apply(verb, context, args),

        Eval | Evalsha | Fcall => Err(NotRun::Unevaluable(NotRun::RUNS_SCRIPT)),
        Vadd | Vrem | Vsetattr => modules::apply(context, &[verb.spec().name.as_bytes()]),
        Discard => Err(NotRun::Unevaluable("ends a transaction in a way that no server logs")),
        Migrate => Err(NotRun::Unevaluable("depends on the answer of another server")),
        Debug => Err(NotRun::Unevaluable("acts on a server's internals")),
    }
}

fn keys_before_timeout(args: Args<'_>) -> Outcome<Args<'_>> {
    timeout(args[args.len() - 1]).map(|()| &args[1..args.len() - 1])
}
