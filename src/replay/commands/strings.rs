//! Commands that set, extend and delete strings.
//!
//! As `setGenericCommand`, `setrangeCommand` and `delexCommand` in Redis 8.10, and `delifeqCommand` in Valkey 9.1.

use std::mem::discriminant;

use xxhash_rust::xxh3::xxh3_64;

use super::Args;
use super::args::{Keyword, Options, count, require};
use super::expiry::{Clock, Expiry};
use crate::format::rdb::DataType;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::rules::Quirk;
use crate::replay::{Data, Held};

/// What a key must be like for a command to go ahead.
#[derive(Clone, Copy)]
pub(super) enum Condition<'s> {
    Absent,
    Present,
    Equal(&'s [u8]),
    Unequal(&'s [u8]),
    DigestEqual(&'s [u8]),
    DigestUnequal(&'s [u8]),
}

impl<'s> Condition<'s> {
    fn read(keyword: &[u8], options: &mut Options<'s>) -> Outcome<Self> {
        Ok(match keyword {
            b"NX" => Self::Absent,
            b"XX" => Self::Present,
            b"IFEQ" => Self::Equal(options.value()?),
            b"IFNE" => Self::Unequal(options.value()?),
            b"IFDEQ" => Self::DigestEqual(options.value()?),
            b"IFDNE" => Self::DigestUnequal(options.value()?),
            _ => return Err(NotRun::UNKNOWN_FORM),
        })
    }

    fn holds(self, context: &mut Context, key: &[u8]) -> Outcome<bool> {
        let account = context.account;
        let Some(entry) = context.entry(key) else {
            return Ok(matches!(self, Self::Absent | Self::Unequal(_) | Self::DigestUnequal(_)));
        };
        let has_digest = |value: &mut Vec<u8>, digest: &[u8]| {
            let own = format!("{:016x}", xxh3_64(value));
            require(digest.len() == own.len()).map(|()| digest.eq_ignore_ascii_case(own.as_bytes()))
        };
        Ok(match self {
            Self::Absent => false,
            Self::Present => true,
            Self::Equal(other) => entry.content::<Vec<u8>>(account)? == other,
            Self::Unequal(other) => entry.content::<Vec<u8>>(account)? != other,
            Self::DigestEqual(digest) => has_digest(entry.content(account)?, digest)?,
            Self::DigestUnequal(digest) => !has_digest(entry.content(account)?, digest)?,
        })
    }
}

/// The options that `SET`, `MSETEX` and `GETEX` draw from. One may be repeated, but not joined by a rival.
#[derive(Default)]
struct SetOptions<'s> {
    condition: Option<Condition<'s>>,
    time: Option<(Clock, &'s [u8])>,
    keeps_ttl: bool,
    persists: bool,
    gets: bool,
}

impl<'s> SetOptions<'s> {
    fn read(args: Args<'s>) -> Outcome<Self> {
        let (mut read, mut options) = (Self::default(), Options(args));
        while let Some(keyword) = options.keyword() {
            match (&*keyword, Clock::of_option(&keyword)) {
                (_, Some(clock)) => {
                    require(read.time.replace((clock, options.value()?)).is_none_or(|(earlier, _)| earlier == clock))?;
                }
                (b"KEEPTTL", _) => read.keeps_ttl = true,
                (b"PERSIST", _) => read.persists = true,
                (b"GET", _) => read.gets = true,
                _ => {
                    let condition = Condition::read(&keyword, &mut options)?;
                    match (read.condition.replace(condition), condition) {
                        (None, _) => {}
                        (Some(earlier), _) if discriminant(&earlier) == discriminant(&condition) => {}
                        (Some(Condition::Absent | Condition::Present), Condition::Absent | Condition::Present) => {
                            return Err(NotRun::Fails);
                        }
                        // Redis 8.6 takes some of these pairs.
                        _ => return Err(NotRun::UNKNOWN_FORM),
                    }
                }
            }
        }
        require(read.time.is_none() || !(read.keeps_ttl || read.persists)).map(|()| read)
    }

    fn expiry(&self, keeps_ttl: bool) -> Outcome<Expiry> {
        self.time.map_or(Ok(if keeps_ttl { Expiry::Keep } else { Expiry::Clear }), |(clock, time)| clock.read(time))
    }
}

/// Makes the key a string, whatever it held.
pub(super) fn overwrite(context: &mut Context, key: &[u8], value: &[u8], expiry: Expiry) -> Outcome {
    let entry = context.entry_or(key, || Data::String(Vec::new()));
    match &mut entry.held {
        // A buffer is used again unless that would waste much of it.
        Held::Unpacked(Data::String(buffer))
            if (value.len()..=value.len() * 3 / 2 + 24).contains(&buffer.capacity()) =>
        {
            buffer.clear();
            buffer.extend_from_slice(value);
        }
        held => *held = Held::Unpacked(Data::String(value.to_vec())),
    }
    entry.extras = None;
    expiry.apply(entry)
}

/// Fails if the key has another type, without unpacking it.
fn require_string(context: &mut Context, key: &[u8]) -> Outcome {
    require(context.entry(key).is_none_or(|entry| entry.data_type() == DataType::String))
}

pub(super) fn set(context: &mut Context, args: Args) -> Outcome {
    if let [_, key, value] = args {
        return overwrite(context, key, value, Expiry::Clear);
    }
    // This is how servers log every string that expires.
    if let [_, key, value, b"PXAT", time] = args {
        return overwrite(context, key, value, Clock::UnixMilliseconds.read(time)?);
    }
    let options = SetOptions::read(&args[3..])?;
    require(!options.persists)?;
    let expiry = options.expiry(options.keeps_ttl)?;
    if options.gets {
        require_string(context, args[1])?;
    }
    set_pairs(context, &args[1..3], options.condition, expiry)
}

/// Sets every key, if the condition holds for them all.
pub(super) fn set_pairs(context: &mut Context, pairs: Args, condition: Option<Condition>, expiry: Expiry) -> Outcome {
    require(pairs.len().is_multiple_of(2))?;
    if let Some(condition) = condition {
        for key in pairs.iter().step_by(2) {
            if !condition.holds(context, key)? {
                return Ok(());
            }
        }
    }
    pairs.chunks(2).try_for_each(|pair| overwrite(context, pair[0], pair[1], expiry))
}

pub(super) fn msetex(context: &mut Context, args: Args) -> Outcome {
    let mut rest = Options(&args[2..]);
    let pairs = rest.take(count(args[1])?.saturating_mul(2))?;
    let options = SetOptions::read(rest.0)?;
    let compares = !matches!(options.condition, None | Some(Condition::Absent | Condition::Present));
    require(!(pairs.is_empty() || compares || options.gets || options.persists))?;
    set_pairs(context, pairs, options.condition, options.expiry(options.keeps_ttl)?)
}

pub(super) fn getset(context: &mut Context, args: Args) -> Outcome {
    require_string(context, args[1])?;
    overwrite(context, args[1], args[2], Expiry::Clear)
}

pub(super) fn getex(context: &mut Context, args: Args) -> Outcome {
    let options = SetOptions::read(&args[2..])?;
    require(!(options.condition.is_some() || options.gets || options.keeps_ttl))?;
    require_string(context, args[1])?;
    context.entry(args[1]).map_or(Ok(()), |entry| options.expiry(!options.persists)?.apply(entry))
}

pub(super) fn getdel(context: &mut Context, key: &[u8]) -> Outcome {
    require_string(context, key)?;
    delete_if(context, key, Condition::Present)
}

pub(super) fn delex(context: &mut Context, args: Args) -> Outcome {
    let condition = match args.len() {
        2 => Condition::Present,
        4 => Condition::read(&Keyword::of(args[2]), &mut Options(&args[3..]))?,
        _ => return Err(NotRun::Fails),
    };
    require(args.len() == 2 || !matches!(condition, Condition::Absent | Condition::Present))?;
    delete_if(context, args[1], condition)
}

pub(super) fn delete_if(context: &mut Context, key: &[u8], condition: Condition) -> Outcome {
    if condition.holds(context, key)? {
        context.remove(key);
    }
    Ok(())
}

pub(super) fn append(context: &mut Context, args: Args) -> Outcome {
    let end = context.get::<Vec<u8>>(args[1])?.map_or(0, |string| string.len());
    write_at(context, args[1], end, args[2])
}

pub(super) fn setrange(context: &mut Context, args: Args) -> Outcome {
    let offset = count(args[2])?;
    if args[3].is_empty() { require_string(context, args[1]) } else { write_at(context, args[1], offset, args[3]) }
}

fn write_at(context: &mut Context, key: &[u8], offset: usize, bytes: &[u8]) -> Outcome {
    grown(context, key, offset as u64 + bytes.len() as u64)?[offset..][..bytes.len()].copy_from_slice(bytes);
    Ok(())
}

/// The key's string, created or padded with zeros so that it is at least `length` long.
pub(super) fn grown<'c>(context: &'c mut Context, key: &[u8], length: u64) -> Outcome<&'c mut [u8]> {
    if length > context.writer.rules.longest_string {
        require_string(context, key)?;
        // Passing over the command would lose data, unless the server is known to do so too.
        let fails = context.writer.rules.is_configured && context.writer.has(Quirk::LimitsLoadedStrings);
        return Err(if fails { NotRun::Fails } else { NotRun::OverLimit });
    }
    let account = context.account;
    let string = context.get_or_create::<Vec<u8>>(key)?;
    account.pad(string, length as usize).map(|()| &mut string[..])
}
