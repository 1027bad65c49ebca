//! Commands on keys of any type, and on whole dbs.

use std::collections::BTreeMap;

use super::args::{Options, integer, require};
use super::{Args, modules};
use crate::replay::context::{Context, NotRun, Outcome};

/// The `databases` setting is not known, so any number that it could allow is taken.
fn db_number(text: &[u8]) -> Outcome<u64> {
    let db = integer(text)?;
    require((0..i32::MAX.into()).contains(&db)).map(|()| db as u64)
}

pub(super) fn delete(context: &mut Context, keys: Args) -> Outcome {
    keys.iter().for_each(|key| _ = context.remove(key));
    Ok(())
}

pub(super) fn rename(context: &mut Context, args: Args, replaces: bool) -> Outcome {
    if context.entry(args[1]).is_none() {
        return require(replaces).and_then(|()| replace_with_dropped(context, context.db, args[2]));
    }
    if (replaces || context.entry(args[2]).is_none())
        && let Some(entry) = context.remove(args[1])
    {
        context.keys_in(context.db, args[2]).insert(args[2], entry);
        modules::after_rename(context, args[1], args[2])?;
    }
    Ok(())
}

/// For a command whose source is missing. A server only logs it if it had one, so that may be a module's key which is
/// dropped, and which has taken the place of the destination.
fn replace_with_dropped(context: &mut Context, db: u64, destination: &[u8]) -> Outcome {
    require(context.writer.rules.modules.dropped.has_keys())?;
    context.keys_in(db, destination).remove(destination);
    Ok(())
}

pub(super) fn move_to_db(context: &mut Context, args: Args) -> Outcome {
    let (key, db) = (args[1], db_number(args[2])?);
    require(db != context.db)?;
    if !context.keys_in(db, key).contains_key(key)
        && let Some(entry) = context.remove(key)
    {
        context.keys_in(db, key).insert(key, entry);
    }
    Ok(())
}

pub(super) fn copy(context: &mut Context, args: Args) -> Outcome {
    let (source, destination, mut db, mut replaces) = (args[1], args[2], context.db, false);
    let mut options = Options(&args[3..]);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"REPLACE" => replaces = true,
            b"DB" => db = db_number(options.value()?)?,
            _ => return Err(NotRun::UNKNOWN_FORM),
        }
    }
    require((db, destination) != (context.db, source))?;
    if replaces && context.entry(source).is_none() {
        return replace_with_dropped(context, db, destination);
    }
    let account = context.account;
    if (replaces || !context.keys_in(db, destination).contains_key(destination))
        && let Some(original) = context.entry(source)
    {
        account.claim(original.weight())?;
        let mut entry = original.clone();
        if entry.extras.take().is_some_and(|extras| !extras.meta.is_empty()) {
            return Err(NotRun::Unevaluable("copies a key whose metadata only a module can copy"));
        }
        context.keys_in(db, destination).insert(destination, entry);
        context.db = db;
        modules::after_copy(context, destination)?;
    }
    Ok(())
}

pub(super) fn swapdb(context: &mut Context, args: Args) -> Outcome {
    let (first, second) = (db_number(args[1])?, db_number(args[2])?);
    for shard in context.shards.iter_mut() {
        swap(&mut shard.dbs, first, second);
    }
    swap(&mut context.globals()?.untouched.dbs, first, second);
    Ok(())
}

fn swap<T>(dbs: &mut BTreeMap<u64, T>, first: u64, second: u64) {
    let (of_first, of_second) = (dbs.remove(&first), dbs.remove(&second));
    dbs.extend(of_first.map(|keys| (second, keys)));
    dbs.extend(of_second.map(|keys| (first, keys)));
}

/// Checks what follows a command that flushes.
pub(super) fn flush_mode(args: Args) -> Outcome {
    let mut options = Options(args);
    let _ = options.accept("SYNC") || options.accept("ASYNC");
    options.finish()
}

/// Empties one db, or all of them.
pub(super) fn flush(context: &mut Context, args: Args, only: Option<u64>) -> Outcome {
    flush_mode(&args[1..])?;
    for shard in context.shards.iter_mut() {
        empty(&mut shard.dbs, only);
    }
    empty(&mut context.globals()?.untouched.dbs, only);
    Ok(())
}

fn empty<T>(dbs: &mut BTreeMap<u64, T>, only: Option<u64>) {
    match only {
        Some(db) => drop(dbs.remove(&db)),
        None => dbs.clear(),
    }
}
