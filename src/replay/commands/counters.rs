//! Commands that add to a number in a string.
//!
//! As `incrDecrCommand`, `incrbyfloatCommand` and `increxCommand` in Redis 8.10.

use super::Args;
use super::args::{Options, float_sum, integer, require};
use super::expiry::{Clock, Expiry};
use crate::replay::Data;
use crate::replay::context::{Context, NotRun, Outcome};

pub(super) fn increment(context: &mut Context, key: &[u8], by: i64) -> Outcome {
    // Adding to a new key cannot fail, so none is left behind.
    let text: &mut Vec<u8> = context.get_or(key, || Data::String(b"0".to_vec()))?;
    let sum = integer(text)?.checked_add(by).ok_or(NotRun::Fails)?;
    text.clear();
    text.extend_from_slice(itoa::Buffer::new().format(sum).as_bytes());
    Ok(())
}

pub(super) fn decrby(context: &mut Context, args: Args) -> Outcome {
    // Redis 6.2 lets the negation of the lowest integer wrap. Later servers refuse that, and so do not log it.
    increment(context, args[1], integer(args[2])?.wrapping_neg())
}

fn current<'c>(context: &'c mut Context, key: &[u8]) -> Outcome<&'c [u8]> {
    Ok(context.get::<Vec<u8>>(key)?.map_or(b"0", |text| text))
}

pub(super) fn incrbyfloat(context: &mut Context, args: Args) -> Outcome {
    let sum = float_sum(current(context, args[1])?, args[2])?;
    *context.get_or_create(args[1])? = sum.into_bytes();
    Ok(())
}

/// Servers log it as a `SET`. Only its integer forms are evaluated, and only with each option given once.
pub(super) fn increx(context: &mut Context, args: Args) -> Outcome {
    let (mut by, mut lowest, mut highest, mut expiry) = (None, None, None, None);
    let (mut saturates, mut keeps_any_ttl) = (false, false);
    let mut options = Options(&args[2..]);
    while let Some(keyword) = options.keyword() {
        let is_understood = match (&*keyword, Clock::of_option(&keyword)) {
            (_, Some(clock)) => expiry.replace(clock.read(options.value()?)?).is_none(),
            (b"PERSIST", _) => expiry.replace(Expiry::Clear).is_none(),
            (b"BYINT", _) => by.replace(options.value()?).is_none(),
            (b"LBOUND", _) => lowest.replace(options.value()?).is_none(),
            (b"UBOUND", _) => highest.replace(options.value()?).is_none(),
            (b"SATURATE", _) if !saturates => {
                saturates = true;
                continue;
            }
            (b"ENX", _) if !keeps_any_ttl => {
                keeps_any_ttl = true;
                continue;
            }
            _ => false,
        };
        if !is_understood {
            return Err(NotRun::UNKNOWN_FORM);
        }
    }
    let wide = |text: Option<&[u8]>, default: i64| text.map_or(Ok(default), integer).map(i128::from);
    let (lowest, highest) = (wide(lowest, i64::MIN)?, wide(highest, i64::MAX)?);
    require(lowest <= highest && (!keeps_any_ttl || matches!(expiry, Some(Expiry::At(_) | Expiry::FromNow))))?;
    let sum = i128::from(integer(current(context, args[1])?)?) + wide(by, 1)?;
    if !saturates && !(lowest..=highest).contains(&sum) {
        return Ok(());
    }
    let account = context.account;
    let entry = context.entry_or(args[1], || Data::String(Vec::new()));
    *entry.content(account)? = sum.clamp(lowest, highest).to_string().into_bytes();
    let expiry = expiry.filter(|_| !keeps_any_ttl || entry.expires_at().is_none());
    expiry.unwrap_or(Expiry::Keep).apply(entry)
}
