//! `RESTORE`, and the payloads that `DUMP` makes for it.
//!
//! As `restoreCommand` and `verifyDumpPayload` in Redis 8.2.

use super::args::{Options, integer, require};
use super::{Args, modules};
use crate::format::encoding::{Cursor, Decoded, crc};
use crate::format::rdb::format::opcode;
use crate::format::rdb::{Attributes, StoredValue, Templates, Verifier, Walker, module};
use crate::format::server::{Family, RdbVersion};
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::{Data, Entry, Held};

/// Whether a server takes it depends on its settings.
pub(super) const BAD_PAYLOAD: NotRun = NotRun::Unevaluable("has a payload that rdbtool cannot read");

/// Checks the version and checksum that end a payload. Returns what precedes them, and whose types it uses.
///
/// A server only logs a payload that it took, so whatever some server takes is good: any known version, and the zero
/// that Redis 8.10 writes in place of a checksum.
pub(super) fn open_payload(payload: &[u8]) -> Outcome<(Cursor<'_>, Family)> {
    let (covered, checksum) = payload.split_last_chunk().ok_or(NotRun::Fails)?;
    let (body, version) = covered.split_last_chunk().ok_or(NotRun::Fails)?;
    let (checksum, number) = (u64::from_le_bytes(*checksum), u16::from_le_bytes(*version));
    require(checksum == 0 || checksum == crc::checksum(covered))?;
    let version = RdbVersion::of_payload(number);
    if version.is_too_new() { Err(BAD_PAYLOAD) } else { Ok((Cursor::new(body, 0), version.magic)) }
}

/// The key metadata, if any, and the value.
fn decode(mut cursor: Cursor<'_>, magic: Family) -> Decoded<(&[u8], Data)> {
    let mut meta: &[u8] = &[];
    if magic == Family::Redis && cursor.peek() == Some(opcode::KEY_META_OR_SLOT_IMPORT) {
        cursor.byte()?;
        let start = cursor.position();
        module::read_key_meta(&mut cursor)?;
        meta = cursor.since(start);
    }
    let templates = Templates::default();
    let (value, _) = StoredValue::alone(cursor, magic, &templates)?;
    Verifier::default().verify(&value, &mut ())?;
    Ok((meta, Data::unpack(&value, &mut Walker::default())?))
}

pub(super) fn restore(context: &mut Context, args: Args) -> Outcome {
    let (mut attributes, mut replaces, mut is_absolute) = (Attributes::default(), false, false);
    let mut options = Options(&args[4..]);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"REPLACE" => replaces = true,
            b"ABSTTL" => is_absolute = true,
            b"IDLETIME" => attributes.idle_seconds = Some(options.count()? as u64),
            b"FREQ" => attributes.frequency = Some(options.count()?.try_into().map_err(|_| NotRun::Fails)?),
            _ => return Err(NotRun::UNKNOWN_FORM),
        }
    }
    let (key, time) = (args[1], integer(args[2])?);
    require(time >= 0 && (attributes.idle_seconds.is_none() || attributes.frequency.is_none()))?;
    require(replaces || context.entry(key).is_none())?;
    let (cursor, magic) = open_payload(args[3])?;
    let (meta, data) = decode(cursor, magic).map_err(|_| BAD_PAYLOAD)?;
    require(!data.is_void())?;
    if matches!(&data, Data::Module(id, _) if context.writer.rules.modules.dropped.has_type(&id.name())) {
        context.remove(key);
        return Ok(());
    }
    context.account.claim(data.footprint())?;
    if time > 0 && !is_absolute {
        return Err(NotRun::NEEDS_CLOCK);
    }
    let attributes = Attributes { expires_at: (time > 0).then_some(time), meta, ..attributes };
    context.keys_in(context.db, key).insert(key, Entry::with_attributes(Held::Unpacked(data), &attributes));
    modules::after_copy(context, key)
}
