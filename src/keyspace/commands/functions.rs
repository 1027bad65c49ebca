//! The `FUNCTION` subcommands that change libraries.

use super::Args;
use super::args::{Keyword, is, require};
use super::keys::flush_mode;
use super::restore::{BAD_PAYLOAD, open_payload};
use crate::keyspace::Libraries;
use crate::keyspace::context::{Context, Outcome, Stop};
use crate::lua;
use crate::rdb::format::opcode;

pub(super) fn function(context: &mut Context, args: Args) -> Outcome {
    let libraries = context.libraries.as_deref_mut().ok_or(Stop::UNKNOWN_FORM)?;
    match (&*Keyword::of(args[1]), &args[2..]) {
        (b"LOAD", [flags @ .., code]) if flags.iter().all(|flag| is(flag, "REPLACE")) => {
            load(libraries, code, !flags.is_empty())
        }
        (b"DELETE", [name]) => {
            str::from_utf8(name).ok().and_then(|name| libraries.shift_remove(name)).map(drop).ok_or(Stop::Fails)
        }
        (b"FLUSH", mode) => flush_mode(mode).map(|()| libraries.clear()),
        (b"RESTORE", [payload]) => restore(libraries, payload, b"APPEND"),
        (b"RESTORE", [payload, policy]) => restore(libraries, payload, &Keyword::of(policy)),
        _ => Err(Stop::UNKNOWN_FORM),
    }
}

fn load(libraries: &mut Libraries, code: &[u8], replaces: bool) -> Outcome {
    // Clients tend to load their library again whenever they connect.
    if replaces && libraries.values().any(|known| known == code) {
        return Ok(());
    }
    let library = lua::check_library(code).map_err(|_| Stop::Fails)?;
    require(replaces || !libraries.contains_key(&library.name))?;
    // Unlike those of libraries, the names of functions are the same in any case.
    let is_taken = |name: &String| library.functions.iter().any(|own| own.eq_ignore_ascii_case(name));
    let mut others = libraries.iter().filter(|(name, _)| **name != library.name);
    require(!others.any(|(_, code)| lua::check_library(code).is_ok_and(|other| other.functions.iter().any(is_taken))))?;
    libraries.insert(library.name, code.to_vec());
    Ok(())
}

fn restore(libraries: &mut Libraries, payload: &[u8], policy: &[u8]) -> Outcome {
    let ((mut cursor, _), mut restored) = (open_payload(payload)?, Libraries::default());
    while let Ok(byte) = cursor.byte() {
        let code = cursor.owned_bytes().ok().filter(|_| byte == opcode::FUNCTION).ok_or(BAD_PAYLOAD)?;
        load(&mut restored, &code, false)?;
    }
    let mut result = libraries.clone();
    match policy {
        b"APPEND" => {}
        b"REPLACE" => result.retain(|name, _| !restored.contains_key(name)),
        b"FLUSH" => result.clear(),
        _ => return Err(Stop::UNKNOWN_FORM),
    }
    restored.values().try_for_each(|code| load(&mut result, code, false))?;
    *libraries = result;
    Ok(())
}
