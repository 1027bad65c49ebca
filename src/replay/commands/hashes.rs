//! Commands on hashes, and on the expiry times of their fields.
//!
//! Servers differ in which options they let stand together and in what order. A server logs only what it accepts, and a
//! log need not say who wrote it, so what any of them accepts is applied.
//!
//! As `hsetCommand`, `hpexpireatCommand`, `hsetexCommand` and `hgetexCommand` in Redis 8.2 and Valkey 9.1.

use std::mem::discriminant;

use super::Args;
use super::args::{Options, float_sum, integer, require};
use crate::format::aof::Verb;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::data::Hash;
use crate::replay::rules::Quirk;

pub(super) fn apply(verb: Verb, context: &mut Context, args: Args) -> Outcome {
    let [_, key, args @ ..] = args else { return Err(NotRun::Fails) };
    match (verb, args) {
        (Verb::Hset | Verb::Hmset, pairs) => {
            require(pairs.len() % 2 == 0)?;
            let hash = context.get_or_create::<Hash>(key)?;
            hash.set_all(pairs);
        }
        (Verb::Hsetnx, [name, value]) => {
            let hash = context.get_or_create::<Hash>(key)?;
            if hash.get(name).is_none() {
                hash.set(name, value);
            }
        }
        (Verb::Hincrby, [name, increment]) => {
            let increment = integer(increment)?;
            let hash = context.get_or_create::<Hash>(key)?;
            let sum = hash.get(name).map_or(Ok(0), integer)?.checked_add(increment).ok_or(NotRun::Fails)?;
            hash.set_keeping_expiry(name, itoa::Buffer::new().format(sum).as_bytes());
        }
        (Verb::Hincrbyfloat, [name, increment]) => {
            let sum = float_sum(context.get::<Hash>(key)?.and_then(|hash| hash.get(name)).unwrap_or(b"0"), increment)?;
            context.get_or_create::<Hash>(key)?.set_keeping_expiry(name, sum.as_bytes());
        }
        (Verb::Hdel, names) => remove(context, key, names)?,
        (Verb::Hgetdel, _) => remove(context, key, Request::parse(verb, context, args)?.fields)?,
        (Verb::Hsetex, _) => Request::parse(verb, context, args)?.set_fields(context, key)?,
        (Verb::Hpexpireat | Verb::Hexpireat | Verb::Hpersist | Verb::Hgetex, _) => {
            Request::parse(verb, context, args)?.change_expiries(context, key)?;
        }
        (Verb::Hexpire | Verb::Hpexpire, _) => return Err(NotRun::NEEDS_CLOCK),
        (Verb::Himport, _) => return Err(NotRun::Unevaluable("uses field names that a connection has prepared")),
        _ => return Err(NotRun::UNKNOWN_FORM),
    }
    Ok(())
}

fn remove(context: &mut Context, key: &[u8], names: Args) -> Outcome {
    context.shrink(key, |hash: &mut Hash| names.iter().for_each(|name| hash.remove(name))).map(drop)
}

#[derive(Clone, Copy)]
enum Expiry {
    At(i64),
    Never,
    Unchanged,
}

/// The arguments of a command that has a `FIELDS` clause.
#[derive(Default)]
struct Request<'s> {
    /// Names, or for `HSETEX` names and values.
    fields: Args<'s>,
    expiry: Option<Expiry>,
    /// `XX` or `NX`: whether the key must exist for `HSETEX`, and otherwise whether a field must have an expiry time.
    must_exist: Option<bool>,
    /// `FXX` or `FNX`.
    fields_must_exist: Option<bool>,
    /// `GT` or `LT`.
    must_be_later: Option<bool>,
}

impl<'s> Request<'s> {
    fn parse(verb: Verb, context: &Context, args: Args<'s>) -> Outcome<Self> {
        use Verb::{Hexpireat, Hgetex, Hpersist, Hpexpireat, Hsetex};
        let (mut request, mut options) = (Self::default(), Options(args));
        let at = |time: i64, unit: i64| match time.checked_mul(unit) {
            Some(0) if context.writer.has(Quirk::OverloadsFieldExpiryZero) => {
                Err(NotRun::Unevaluable("sets an expiry time of 0, whose meaning depends on the hash's encoding"))
            }
            Some(time @ 0..) => Ok(Expiry::At(time)),
            _ => Err(NotRun::Fails),
        };
        match verb {
            Hpexpireat => request.expire(at(options.integer()?, 1)?)?,
            Hexpireat => request.expire(at(options.integer()?, 1000)?)?,
            Hpersist => request.expire(Expiry::Never)?,
            _ => {}
        }
        while let Some(keyword) = options.keyword() {
            match (&*keyword, verb) {
                (b"FIELDS", _) => {
                    require(request.fields.is_empty())?;
                    let count = options.count()?.saturating_mul(if verb == Hsetex { 2 } else { 1 });
                    request.fields = options.take(count)?;
                    require(count > 0)?;
                }
                (b"PXAT", Hsetex | Hgetex) => request.expire(at(options.integer()?, 1)?)?,
                (b"EXAT", Hsetex | Hgetex) => request.expire(at(options.integer()?, 1000)?)?,
                (b"PX" | b"EX", Hsetex | Hgetex) => return Err(NotRun::NEEDS_CLOCK),
                (b"KEEPTTL", Hsetex) => request.expire(Expiry::Unchanged)?,
                (b"PERSIST", Hgetex) => request.expire(Expiry::Never)?,
                (b"XX" | b"NX", Hsetex | Hpexpireat | Hexpireat) => {
                    choose(&mut request.must_exist, &*keyword == b"XX")?
                }
                (b"FXX" | b"FNX", Hsetex) => choose(&mut request.fields_must_exist, &*keyword == b"FXX")?,
                (b"GT" | b"LT", Hpexpireat | Hexpireat) => choose(&mut request.must_be_later, &*keyword == b"GT")?,
                _ => return Err(NotRun::UNKNOWN_FORM),
            }
        }
        let is_contradictory = request.must_exist == Some(false) && request.must_be_later.is_some();
        require(!request.fields.is_empty() && !is_contradictory).map(|()| request)
    }

    fn expire(&mut self, expiry: Expiry) -> Outcome {
        match self.expiry.replace(expiry) {
            None => Ok(()),
            // Valkey lets some options be repeated.
            Some(earlier) if discriminant(&earlier) == discriminant(&expiry) => Err(NotRun::UNKNOWN_FORM),
            _ => Err(NotRun::Fails),
        }
    }

    fn set_fields(&self, context: &mut Context, key: &[u8]) -> Outcome {
        let pairs = self.fields.chunks_exact(2);
        if self.must_exist.is_some() || self.fields_must_exist.is_some() {
            let hash = context.get::<Hash>(key)?.map(|hash| &*hash);
            let has = |pair: &[&[u8]]| hash.is_some_and(|hash| hash.get(pair[0]).is_some());
            if self.must_exist.is_some_and(|wanted| hash.is_some() != wanted)
                || self.fields_must_exist.is_some_and(|wanted| pairs.clone().any(|pair| has(pair) != wanted))
            {
                return Ok(());
            }
        }
        let hash = context.get_or_create::<Hash>(key)?;
        for pair in pairs {
            hash.set_keeping_expiry(pair[0], pair[1]);
            self.expiry.unwrap_or(Expiry::Never).apply(hash, pair[0]);
        }
        Ok(())
    }

    fn change_expiries(&self, context: &mut Context, key: &[u8]) -> Outcome {
        let (Some(hash), Some(expiry)) = (context.get::<Hash>(key)?, self.expiry) else { return Ok(()) };
        for name in self.fields {
            let old = hash.expiry(name);
            // A field without an expiry time outlasts any time.
            let is_later = matches!((expiry, old), (Expiry::At(new), Some(old)) if new > old);
            if self.must_exist.is_none_or(|wanted| old.is_some() == wanted)
                && self.must_be_later.is_none_or(|wanted| is_later == wanted)
            {
                expiry.apply(hash, name);
            }
        }
        Ok(())
    }
}

/// Takes one of two options that exclude each other.
fn choose(choice: &mut Option<bool>, value: bool) -> Outcome {
    require(choice.replace(value) != Some(!value))
}

impl Expiry {
    fn apply(self, hash: &mut Hash, name: &[u8]) {
        match self {
            Self::At(time) => hash.expire_at(name, time),
            Self::Never => hash.persist(name),
            Self::Unchanged => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::replay::commands::tests::{Bench, expect};
    use crate::replay::context::NotRun;

    #[test]
    fn some_writes_keep_a_fields_expiry_and_some_clear_it() {
        for (script, expected) in [
            ("HSET k a 3", "a=3 b=2"),
            ("HSETEX k FIELDS 1 a 3", "a=3 b=2"),
            ("HSETEX k FIELDS 1 a 3 KEEPTTL", "a=3@50 b=2"),
            ("HINCRBY k a 2; HINCRBYFLOAT k a 0.5", "a=3.5@50 b=2"),
            ("HGETDEL k FIELDS 1 a; HSETNX k a 3", "a=3 b=2"),
            ("HPERSIST k FIELDS 1 a; HGETEX k EXAT 1 FIELDS 2 b c", "a=1 b=2@1000"),
            ("HPEXPIREAT k 60 NX FIELDS 2 a b", "a=1@50 b=2@60"),
            ("HPEXPIREAT k 60 GT FIELDS 2 a b", "a=1@60 b=2"),
            ("HPEXPIREAT k 60 LT FIELDS 2 a b", "a=1@50 b=2@60"),
            ("HPEXPIREAT k 40 XX LT FIELDS 2 a b", "a=1@40 b=2"),
            ("HSETEX k FNX FIELDS 2 c 3 a 3; HSETEX k NX FIELDS 1 c 3; HINCRBY k a x", "a=1@50 b=2"),
            ("HDEL k a b; HSETEX k FXX FIELDS 1 a 1; HSET k a 1 b; HINCRBYFLOAT k a x", "none"),
        ] {
            expect("valkey-9.1", &[(&format!("HSET k a 1 b 2; HPEXPIREAT k 50 FIELDS 1 a; {script}"), expected)]);
        }
    }

    #[test]
    fn relative_times_are_not_guessed() {
        for script in ["HEXPIRE k 5 FIELDS 1 a", "HSETEX k PX 5 FIELDS 1 a 1"] {
            assert_eq!(Bench::new("redis-8.10").run(script), Err(NotRun::NEEDS_CLOCK));
        }
    }
}
