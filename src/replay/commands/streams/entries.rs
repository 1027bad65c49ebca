//! Adding and removing entries, and a stream's own counters and settings.
//!
//! As `xaddCommand`, `streamTrim`, `xdelexCommand`, `xsetidCommand` and `xcfgsetCommand` in Redis 8.10.

use xxhash_rust::xxh3::xxh3_128;

use super::args::{deletion, id, ids, once, references};
use crate::format::rdb::stream::StreamId;
use crate::replay::commands::Args;
use crate::replay::commands::args::{Options, require};
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::data::Stream;
use crate::replay::data::stream::{Message, References, Threshold};
use crate::replay::rules::{Quirk, Writer};

/// The options that `XADD` and `XTRIM` share.
#[derive(Default)]
struct Trim {
    threshold: Option<Threshold>,
    is_approximate: bool,
    has_limit: bool,
    references: Option<References>,
}

impl Trim {
    fn parse_option(&mut self, keyword: &[u8], options: &mut Options) -> Outcome {
        match keyword {
            b"MAXLEN" | b"MINID" => {
                self.is_approximate = !options.accept("=") && options.accept("~");
                let threshold = match keyword {
                    b"MAXLEN" => Threshold::MaxLength(options.count()? as u64),
                    _ => Threshold::MinId(id(options.value()?)?),
                };
                match (self.threshold.replace(threshold), threshold) {
                    (None, _) => Ok(()),
                    // Redis 5.0 lets it be repeated.
                    (Some(Threshold::MaxLength(_)), Threshold::MaxLength(_)) => Err(NotRun::UNKNOWN_FORM),
                    _ => Err(NotRun::Fails),
                }
            }
            // It stays in the log when `~` becomes `=`, and a loading server ignores it.
            b"LIMIT" => options.count().map(|limit| self.has_limit = limit > 0),
            _ => once(&mut self.references, references(keyword).ok_or(NotRun::UNKNOWN_FORM)?),
        }
    }

    fn apply(&self, stream: &mut Stream) -> Outcome {
        let Some(threshold) = self.threshold else { return Ok(()) };
        if self.is_approximate && stream.exceeds(threshold) {
            return Err(NotRun::Unevaluable("trims approximately, which depends on the server's node size"));
        }
        stream.trim(threshold, self.references.unwrap_or_default());
        Ok(())
    }
}

/// The id that `XADD` is given.
#[derive(Clone, Copy)]
enum NewId {
    FromClock,
    NextIn { ms: u64 },
    Exact(StreamId),
}

impl NewId {
    fn parse(text: &[u8]) -> Outcome<Self> {
        Ok(match text {
            b"*" => Self::FromClock,
            [ms @ .., b'-', b'*'] if !ms.contains(&b'-') => Self::NextIn { ms: id(ms)?.ms },
            _ => Self::Exact(Some(id(text)?).filter(|id| *id != StreamId::default()).ok_or(NotRun::Fails)?),
        })
    }

    fn after(self, last: StreamId) -> Outcome<StreamId> {
        let id = match self {
            Self::FromClock => return Err(NotRun::NEEDS_CLOCK),
            Self::NextIn { ms } if ms == last.ms => StreamId { ms, seq: last.seq.saturating_add(1) },
            Self::NextIn { ms } => StreamId { ms, seq: 0 },
            Self::Exact(id) => id,
        };
        require(id > last).map(|()| id)
    }
}

pub(super) fn add(context: &mut Context, key: &[u8], args: Args) -> Outcome {
    // Redis 5.0.6 rewrites a stream that never had an entry like this. It refuses the id, but has made the key by then.
    if let [b"MAXLEN", b"0", b"0-0", b"x", b"y"] = args {
        return context.get_or_create::<Stream>(key).map(drop);
    }
    let (writer, account) = (context.writer, context.account);
    let (mut options, mut trim, mut may_create, mut sender) = (Options(args), Trim::default(), true, None);
    while options.0.first().and_then(|arg| arg.first()).is_some_and(u8::is_ascii_alphabetic) {
        match &*options.keyword().ok_or(NotRun::Fails)? {
            b"NOMKSTREAM" => may_create = false,
            b"IDMP" => once(&mut sender, (options.value()?, Some(options.value()?)))?,
            b"IDMPAUTO" => once(&mut sender, (options.value()?, None))?,
            other => trim.parse_option(other, &mut options)?,
        }
    }
    let (new_id, fields) = (NewId::parse(options.value()?)?, options.0);
    require(!fields.is_empty() && fields.len() % 2 == 0 && (trim.threshold.is_some() || !trim.has_limit))?;
    let content_iid;
    let message = match sender {
        Some((producer, Some(iid))) => Some(message(producer, iid)?),
        Some((producer, None)) => {
            content_iid = iid_of(fields);
            Some(message(producer, &content_iid)?)
        }
        None => None,
    };

    let stream = if may_create { context.get_or_create(key)? } else { super::existing(context, key)? };
    require(stream.last_id != StreamId::MAX)?;
    if stream.len() == 0 {
        account.claim(Stream::FIRST_FOOTPRINT)?;
    }
    let id = new_id.after(stream.last_id);
    // A duplicate is logged as it was sent, with `*` and `~`. It adds nothing and trims nothing.
    if message.is_some_and(|message| {
        stream.producers.entry_of(message, id.ok(), || writer.has(Quirk::LoadsLapsedMessages)).is_some()
    }) {
        stream.producers.duplicates = stream.producers.duplicates.wrapping_add(1);
        return Ok(());
    }
    stream.add(id?, fields);
    if let Some(message) = message {
        stream.producers.record(message, id?);
    }
    trim.apply(stream)
}

fn message<'s>(producer: &'s [u8], iid: &'s [u8]) -> Outcome<Message<'s>> {
    require(!producer.is_empty() && !iid.is_empty()).map(|()| Message { producer, iid })
}

/// The idempotency id that `IDMPAUTO` derives from an entry's fields, whatever their order.
fn iid_of(fields: Args) -> [u8; 16] {
    let (mut sums, mut parity) = ([0u64; 2], 0);
    for pair in fields.chunks_exact(2) {
        let hash = xxh3_128(&[pair[0], &(pair[0].len() as u64).to_le_bytes(), pair[1]].concat());
        sums = [sums[0].wrapping_add(hash as u64), sums[1].wrapping_add((hash >> 64) as u64)];
        parity ^= hash;
    }
    let (low, high) = (sums[0] ^ ((parity >> 64) as u64).rotate_left(1), sums[1] ^ (parity as u64).rotate_left(1));
    (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
}

pub(super) fn trim(stream: &mut Stream, args: Args) -> Outcome {
    let (mut options, mut trim) = (Options(args), Trim::default());
    while let Some(keyword) = options.keyword() {
        trim.parse_option(&keyword, &mut options)?;
    }
    require(trim.threshold.is_some())?;
    trim.apply(stream)
}

pub(super) fn delete(stream: &mut Stream, args: Args) -> Outcome {
    ids(args)?.into_iter().for_each(|id| stream.delete(id, References::Keep));
    Ok(())
}

pub(super) fn delete_with_options(stream: &mut Stream, args: Args) -> Outcome {
    let (ids, references) = deletion(args)?;
    ids.into_iter().for_each(|id| stream.delete(id, references));
    Ok(())
}

/// Since Redis 7.2 it also fails for an id below one that was deleted. That is left out: only older servers can have
/// logged such a command, and failing it would fail the entries that they added next.
pub(super) fn set_id(stream: &mut Stream, args: Args) -> Outcome {
    let (mut options, mut history) = (Options(args), stream.history);
    let last_id = id(options.value()?)?;
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"ENTRIESADDED" => {
                history.entries_added = options.count()? as u64;
                require(history.entries_added >= stream.len())?;
            }
            b"MAXDELETEDID" => {
                let deleted = id(options.value()?)?;
                require(deleted <= last_id)?;
                if deleted != StreamId::default() {
                    history.max_deleted_id = deleted;
                }
            }
            _ => return Err(NotRun::UNKNOWN_FORM),
        }
    }
    require(stream.last_entry().is_none_or(|entry| entry <= last_id))?;
    (stream.last_id, stream.history) = (last_id, history);
    Ok(())
}

pub(super) fn configure(stream: &mut Stream, args: Args) -> Outcome {
    let (mut options, mut duration_seconds, mut max_size) = (Options(args), None, None);
    while let Some(keyword) = options.keyword() {
        let (setting, most) = match &*keyword {
            b"IDMP-DURATION" => (&mut duration_seconds, 86_400),
            b"IDMP-MAXSIZE" => (&mut max_size, 10_000),
            _ => return Err(NotRun::UNKNOWN_FORM),
        };
        let value = options.count()? as u64;
        require((1..=most).contains(&value))?;
        once(setting, value)?;
    }
    stream.producers.configure(duration_seconds, max_size);
    Ok(())
}

pub(super) fn record_message(stream: &mut Stream, args: Args, writer: Writer) -> Outcome {
    let [producer, iid, entry] = args else { return Err(NotRun::Fails) };
    let (message, entry) = (message(producer, iid)?, id(entry)?);
    require(stream.has_entry(entry))?;
    match stream.producers.entry_of(message, Some(entry), || writer.has(Quirk::LoadsLapsedMessages)) {
        Some(known) => require(known == entry)?,
        None => stream.producers.record(message, entry),
    }
    Ok(())
}
