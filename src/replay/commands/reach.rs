//! Which keys a command can touch. Commands that share no key may run in any order, or in different passes.

use super::args::is;
use crate::format::aof::{KeyPositions, SPECS, Verb};
use crate::format::modules::ModuleVerb;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    /// It changes no data.
    Nothing,
    /// Its first argument, in any db.
    FirstKey,
    /// Any number of keys, each of which it treats separately. `width` arguments belong to each.
    EachKey { width: u8 },
    /// Those of [`for_each_key`] together, in any db. A `SORT` also reads those that its patterns match.
    ListedKeys,
    /// Whole dbs, whole slots, or what is not a key.
    Everything,
}

/// A table, since a branch on the verb cannot be predicted.
static REACHES: [Reach; Verb::ALL.len()] = {
    let mut reaches = [Reach::Nothing; Verb::ALL.len()];
    let mut n = 0;
    while n < reaches.len() {
        reaches[n] = match (Verb::ALL[n], SPECS[n].keys) {
            (Verb::Select | Verb::Multi | Verb::Exec | Verb::Script, _) => Reach::Nothing,
            (Verb::Del | Verb::Unlink, _) => Reach::EachKey { width: 1 },
            (Verb::Mset, _) => Reach::EachKey { width: 2 },
            (Verb::Eval | Verb::Evalsha | Verb::Fcall, _) | (_, KeyPositions::None) => Reach::Everything,
            (_, KeyPositions::First) => Reach::FirstKey,
            _ => Reach::ListedKeys,
        };
        n += 1;
    }
    reaches
};

#[inline(always)]
pub(crate) fn reach(verb: Verb) -> Reach {
    REACHES[verb as usize]
}

/// Shows every argument that may name a key.
#[inline]
pub(crate) fn for_each_key<'a>(verb: Verb, args: &[&'a [u8]], mut visit: impl FnMut(&'a [u8])) {
    let positions = verb.spec().keys;
    if positions != KeyPositions::FirstAndStore {
        return positions.keys(args).for_each(visit);
    }
    // The option can be repeated, and another option's value can look like it.
    args.get(1).into_iter().for_each(|source| visit(source));
    for pair in args.windows(2).filter(|pair| is(pair[0], "STORE") || is(pair[0], "STOREDIST")) {
        visit(pair[1]);
    }
}

/// The same for any other entry of a log, which has keys only if it is a module's command that is folded.
pub(crate) fn for_each_module_key<'a>(args: &[&'a [u8]], visit: impl FnMut(&'a [u8])) {
    if let Some(verb) = args.first().and_then(|name| ModuleVerb::named(name)) {
        verb.for_each_key(args, visit);
    }
}
