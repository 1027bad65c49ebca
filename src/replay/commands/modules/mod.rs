//! The commands of modules, a file or a folder for each type.
//!
//! A module only logs a command that has worked. So where rdbtool does not understand one, or would refuse it for its
//! form, the module may be another release, and the command is left to a server.

mod count_min;
mod filters;
mod json;
mod series;

pub(crate) use self::series::drop_dangling_links;
pub(super) use self::series::{after_copy, after_rename};
use super::Args;
use super::args::{self, require};
use crate::format::modules::{ModuleData, ModuleVerb, catalog};
use crate::format::rdb::DataType;
use crate::replay::Data;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::data::Openable;

const UNREADABLE_VALUE: NotRun = NotRun::Unevaluable("works on a module's value that rdbtool cannot change");

pub(crate) fn apply(context: &mut Context, args: Args) -> Outcome {
    let Some(verb) = context.writer.rules.modules.verb_of(args[0]).map_err(NotRun::Unevaluable)? else { return Ok(()) };
    let [_, key, rest @ ..] = args else { return Err(NotRun::UNKNOWN_FORM) };
    let outcome = match verb {
        ModuleVerb::Json(verb) => json::apply(verb, context, args),
        ModuleVerb::Bloom(verb) => filters::bloom(verb, context, key, rest),
        ModuleVerb::Cuckoo(verb) => filters::cuckoo(verb, context, key, rest),
        ModuleVerb::CountMin(verb) => count_min::apply(verb, context, key, rest),
        ModuleVerb::Series(verb) => series::apply(verb, context, args),
    };
    match outcome {
        Err(NotRun::TooLarge) => Err(NotRun::Unevaluable("needs more memory than the replay may take")),
        _ => outcome,
    }
}

fn expect(condition: bool) -> Outcome {
    if condition { Ok(()) } else { Err(NotRun::UNKNOWN_FORM) }
}

fn integer<T: TryFrom<i64>>(text: &[u8]) -> Outcome<T> {
    args::integer(text).ok().and_then(|value| value.try_into().ok()).ok_or(NotRun::UNKNOWN_FORM)
}

fn finite(text: &[u8]) -> Outcome<f64> {
    args::float(text).ok().filter(|value| value.is_finite()).ok_or(NotRun::UNKNOWN_FORM)
}

/// Comes before `bytes` are allocated, and returns their number.
fn claim(context: &Context, bytes: u64) -> Outcome<usize> {
    let bytes = usize::try_from(bytes).map_err(|_| NotRun::TooLarge)?;
    context.account.claim(bytes.saturating_mul(2)).map(|()| bytes)
}

/// The key's value, which has not been opened for this. It fails if the key has another type.
fn find<'c, T: Openable>(context: &'c mut Context, key: &[u8]) -> Outcome<Option<&'c mut Data>> {
    let account = context.account;
    let Some(entry) = context.entry(key) else { return Ok(None) };
    require(entry.data_type() == DataType::Module)?;
    let data = entry.data(account)?;
    let is_of_redis = |name: &str| catalog::defining(name).any(|module| module.is_for_redis());
    match &*data {
        _ if data.is_of_module(T::TYPE_NAME) => Ok(Some(data)),
        // Its module may have a command of the same name.
        Data::Module(id, _) if !is_of_redis(&id.name()) => Err(UNREADABLE_VALUE),
        _ => Err(NotRun::Fails),
    }
}

/// The key's content. It fails if the key has another type.
fn open<'c, T: Openable>(context: &'c mut Context, key: &[u8]) -> Outcome<Option<&'c mut T>> {
    let account = context.account;
    let Some(data) = find::<T>(context, key)? else { return Ok(None) };
    if let Data::Module(id, payload) = data {
        *data = T::read(ModuleData { id: *id, payload }).map_err(|_| UNREADABLE_VALUE)?.into();
        account.claim(data.footprint())?;
    }
    Ok(if let Data::Opened(opened) = data { T::of(opened) } else { None })
}

/// The same for a command that fails without the key.
fn existing<'c, T: Openable>(context: &'c mut Context, key: &[u8]) -> Outcome<&'c mut T> {
    open(context, key)?.ok_or(NotRun::Fails)
}
