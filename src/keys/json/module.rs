//! A module's data in a record: its opaque `value`, its `decoded`, or both.

use super::fields::{self, Fields, Parsed};
use super::tree::Json;
use crate::format::encoding::Cursor;
use crate::format::modules::{self, OwnedModuleData};
use crate::format::rdb::module::{ModuleId, verify_ops};

const BAD_ID: &str = "a module's name has nine characters, and its version is below 1024";

/// `key` is absent for an aux record.
pub(super) fn data(fields: &mut Fields, key: Option<&[u8]>) -> Parsed<OwnedModuleData> {
    let (name, decoded) = (fields.required("module", fields::text)?, fields.optional("decoded", raw)?);
    let Some(payload) = fields.optional("value", payload)? else {
        fields.ignore(&["module_version"]);
        let (key, decoded) = key.zip(decoded).ok_or("\"value\" is missing")?;
        return modules::encode_decoded(name, key, decoded).map_err(|problem| format!("in \"decoded\": {problem}"));
    };
    let id = ModuleId::new(name, fields.required("module_version", fields::unsigned)?).ok_or(BAD_ID)?;
    let data = OwnedModuleData { id, payload };
    if decoded.is_some_and(|decoded| !modules::agrees(data.borrowed(), decoded)) {
        return Err("\"decoded\" and \"value\" disagree; remove \"value\" to keep an edit, or else \"decoded\"".into());
    }
    Ok(data)
}

fn raw<'j>(json: &'j Json) -> Parsed<&'j str> {
    if let Json::Raw(text) = json { Ok(text) } else { Err("it belongs at the top of a record".into()) }
}

pub(super) fn payload(json: &Json) -> Parsed<Vec<u8>> {
    let payload = fields::owned_bytes(json)?;
    let is_whole = verify_ops(&mut Cursor::new(&payload, 0)).is_ok_and(|ops| ops.len() == payload.len());
    is_whole.then_some(payload).ok_or_else(|| "this is not a module's payload".into())
}
