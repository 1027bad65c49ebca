//! What a `DUMP` payload or a function library asks of the server that a command hands it to.

use super::{Cause, Form};
use crate::format::aof::Verb;
use crate::format::encoding::{Cursor, Decoded};
use crate::format::lua;
use crate::format::modules::ModuleData;
use crate::format::rdb::format::opcode;
use crate::format::rdb::module::{self, ModuleId};
use crate::format::rdb::{DataType, Layout, Reader, StoredValue, Templates, Trailer, Verifier, verify_record};
use crate::format::server::{Family, Feature, FeatureSet, RdbVersion, Server, Support};

pub(super) fn of_value(verb: Verb, payload: &[u8], mut visit: impl FnMut(Form)) {
    let Some((body, version)) = open(verb, payload, &mut visit) else { return };
    let Ok(features) = value_features(body, version) else { return };
    let is_opened_by = |server: Server| server.reads(version) || server.tries(version);
    let adds_to_version = |feature: &Feature| Server::all().any(|server| is_opened_by(server) && !server.has(*feature));
    // A server that does not sanitize takes a listpack of either dialect.
    for feature in features.iter().filter(|feature| !feature.is_back_length()).filter(adds_to_version) {
        visit(of_content(verb, feature));
    }
}

pub(super) fn of_libraries(payload: &[u8], mut visit: impl FnMut(Form)) {
    let Some((body, version)) = open(Verb::Function, payload, &mut visit) else { return };
    let (templates, mut features) = (Templates::default(), FeatureSet::EMPTY);
    let mut reader = Reader::new(body, 0, version, &templates);
    while matches!(body.get(reader.position()), Some(&(opcode::FUNCTION | opcode::EARLY_FUNCTION))) {
        let Ok(demands) = reader.next().and_then(|record| verify_record(&record, 0)) else { break };
        features |= demands.features;
    }
    of_library_features(features, visit);
}

pub(super) fn of_library(code: &[u8], visit: impl FnMut(Form)) {
    of_library_features(lua::check_library(code).map_or(FeatureSet::EMPTY, |library| library.features()), visit);
}

fn of_library_features(features: FeatureSet, visit: impl FnMut(Form)) {
    let beyond_the_command = features.without(FeatureSet::of(Feature::Functions));
    beyond_the_command.iter().map(|feature| of_content(Verb::Function, feature)).for_each(visit);
}

fn of_content(verb: Verb, feature: Feature) -> Form {
    Form { verb, detail: feature.description(), support: feature.unsanitized_support(), cause: Cause::Content(feature) }
}

/// Shows the forms of the version and the checksum that end a payload. Returns what precedes them.
fn open<'p>(verb: Verb, payload: &'p [u8], visit: &mut impl FnMut(Form)) -> Option<(&'p [u8], RdbVersion)> {
    let (body, [low, high, checksum @ ..]) = payload.split_last_chunk::<10>()?;
    let version = RdbVersion::of_payload(u16::from_le_bytes([*low, *high]));
    // All versions that no server reads are one form, so that a crafted log cannot have thousands.
    let cause = Cause::Version(if version.is_too_new() { RdbVersion::redis(u16::MAX) } else { version });
    visit(Form { verb, detail: "a payload of a newer RDB version", support: version.readers(), cause });
    if *checksum == [0; 8] {
        visit(Form {
            verb,
            detail: "a payload without a checksum",
            support: Support::redis(8, 6),
            cause: Cause::Syntax,
        });
    }
    (!version.is_too_new()).then_some((body, version))
}

fn value_features(body: &[u8], version: RdbVersion) -> Decoded<FeatureSet> {
    let (mut cursor, templates) = (Cursor::new(body, 0), Templates::default());
    let has_meta = version.magic == Family::Redis && cursor.peek() == Some(opcode::KEY_META_OR_SLOT_IMPORT);
    if has_meta {
        cursor.byte()?;
        module::read_key_meta(&mut cursor)?;
    }
    let (value, _) = StoredValue::alone(cursor, version.magic, &templates)?;
    // Only a stream's elements can show more that matters here than its layout does.
    let is_stream = value.layout.data_type() == DataType::Stream;
    let mut features =
        if is_stream { Verifier::default().verify(&value, &mut ())?.features } else { value.layout.features() };
    features.insert_if(Feature::KeyMeta, has_meta);
    if value.layout == Layout::Module
        && let Trailer::Module(id, payload) = value.trailer()?
    {
        features.insert_if(Feature::VectorSets, id == ModuleId::VECTOR_SET);
        features = ModuleData { id, payload }.feature().into_iter().fold(features, FeatureSet::with);
    }
    Ok(features)
}
