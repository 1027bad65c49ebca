//! The expiry times of keys.
//!
//! As `expireGenericCommand` and `persistCommand` in Redis 8.2.

use super::Args;
use super::args::{Options, integer, require};
use crate::replay::Entry;
use crate::replay::context::{Context, NotRun, Outcome};

/// How a command states a time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Clock {
    SecondsFromNow,
    MillisecondsFromNow,
    UnixSeconds,
    UnixMilliseconds,
}

/// What a command does to a key's expiry.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Expiry {
    Keep,
    Clear,
    At(i64),
    FromNow,
}

impl Clock {
    pub fn of_option(keyword: &[u8]) -> Option<Self> {
        Some(match keyword {
            b"EX" => Self::SecondsFromNow,
            b"PX" => Self::MillisecondsFromNow,
            b"EXAT" => Self::UnixSeconds,
            b"PXAT" => Self::UnixMilliseconds,
            _ => return None,
        })
    }

    fn expiry(self, amount: i64) -> Outcome<Expiry> {
        let unit = if matches!(self, Self::SecondsFromNow | Self::UnixSeconds) { 1000 } else { 1 };
        let time = amount.checked_mul(unit).ok_or(NotRun::Fails)?;
        // A negative time is as much past as 0, and in a file -1 would mean no expiry.
        let is_absolute = matches!(self, Self::UnixSeconds | Self::UnixMilliseconds);
        Ok(if is_absolute { Expiry::At(time.max(0)) } else { Expiry::FromNow })
    }

    /// The time in an option of a string command, which must be positive.
    pub fn read(self, text: &[u8]) -> Outcome<Expiry> {
        let amount = integer(text)?;
        require(amount > 0).and_then(|()| self.expiry(amount))
    }
}

impl Expiry {
    #[inline]
    pub fn apply(self, entry: &mut Entry) -> Outcome {
        match self {
            Self::Keep => {}
            Self::Clear => entry.expire_at(None),
            Self::At(time) => entry.expire_at(Some(time)),
            Self::FromNow => return Err(NotRun::NEEDS_CLOCK),
        }
        Ok(())
    }
}

/// `EXPIRE` and its three siblings.
pub(super) fn expire(context: &mut Context, args: Args, clock: Clock) -> Outcome {
    let (mut nx, mut xx, mut gt, mut lt) = (false, false, false, false);
    let mut options = Options(&args[3..]);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"NX" => nx = true,
            b"XX" => xx = true,
            b"GT" => gt = true,
            b"LT" => lt = true,
            _ => return Err(NotRun::UNKNOWN_FORM),
        }
    }
    require(!(nx && (xx || gt || lt) || gt && lt))?;
    let expiry = clock.expiry(integer(args[2])?)?;
    let Some(entry) = context.entry(args[1]) else { return Ok(()) };
    let is_refused = match (entry.expires_at(), expiry) {
        (None, _) => xx || gt,
        (Some(old), Expiry::At(new)) => nx || gt && new <= old || lt && new >= old,
        (Some(_), _) => nx,
    };
    if is_refused { Ok(()) } else { expiry.apply(entry) }
}

pub(super) fn persist(context: &mut Context, key: &[u8]) -> Outcome {
    context.entry(key).map_or(Ok(()), |entry| Expiry::Clear.apply(entry))
}
