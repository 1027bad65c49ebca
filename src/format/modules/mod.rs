//! What modules' data means. That of an unknown module, or in an unknown version, stays opaque.
//!
//! To decode another module's data, add a file with its [`Decoder`] and a row to [`DECODERS`]. The [`catalog`] says which
//! module defines a type or a command, and which servers come with it.

pub(crate) mod bloom;
pub(crate) mod catalog;
pub(crate) mod count_min;
pub(crate) mod cuckoo;
mod edited;
mod fields;
pub(crate) mod json;
#[cfg(any(test, fuzzing))]
pub(crate) mod laws;
mod murmur;
mod search;
mod set;
mod spelling;
mod t_digest;
#[cfg(test)]
mod tests;
pub(crate) mod time_series;
mod top_k;
mod valkey_bloom;
mod valkey_search;
pub(crate) mod vector_set;
mod verbs;

use std::io;

#[cfg(feature = "restore")]
pub(crate) use self::edited::is_read_back;
pub(crate) use self::edited::{agrees, encode_decoded};
use self::fields::Fields;
pub(crate) use self::fields::{Reading, Unread};
pub(crate) use self::search::without_json_indexes;
pub(crate) use self::set::ModuleSet;
pub(crate) use self::verbs::{BloomVerb, CountMinVerb, CuckooVerb, JsonVerb, ModuleVerb, SeriesVerb};
use crate::format::encoding::{Decoded, Fault, FaultKind};
use crate::format::rdb::module::{ModuleId, Operand, Operands};
use crate::format::rdb::write::Content;
use crate::format::rdb::{AnyVisitor, DataType, Layout, Record, Trailer};
use crate::format::server::Feature;

/// Reads the data of one module type.
struct Decoder {
    /// The nine characters that the type is registered under.
    type_name: &'static str,
    /// The encoding versions that have been held against a real module. Only in these can data count as damaged.
    judged: &'static [u64],
    /// Takes the encoding version, and must read all the fields.
    decode: for<'a> fn(u64, &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>>,
}

const DECODERS: &[Decoder] = &[
    json::DECODER,
    time_series::DECODER,
    bloom::DECODER,
    cuckoo::DECODER,
    count_min::DECODER,
    top_k::DECODER,
    t_digest::DECODER,
    valkey_bloom::DECODER,
    vector_set::DECODER,
    search::INDEXES,
    search::DICTIONARIES,
    search::SUGGESTIONS,
    valkey_search::DECODER,
];

/// Takes the name of one part of a value, and what that part holds.
pub(crate) type VisitPart<'v> = &'v mut dyn FnMut(&[u8], &[u8]);
/// Takes the arguments of one command.
pub(crate) type Emit<'e> = &'e mut dyn FnMut(&[&[u8]]);

/// A key's value or an aux record, decoded.
pub(crate) trait ModuleValue {
    /// Writes what a dump has as `decoded`, on one line.
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()>;

    /// About how many bytes the module allocates for it.
    fn memory(&self) -> u64;

    /// Shows the parts by which two values are compared. Returns false if equal values have equal fields anyway.
    fn for_each_part(&self, _visit: VisitPart) -> bool {
        false
    }

    /// The same value without what [`ModuleData::feature`] names, if that loses nothing.
    fn in_older_encoding(&self) -> Option<OwnedModuleData> {
        None
    }

    /// Emits the module's own commands that build it. Returns false, having emitted none, if they cannot.
    fn emit_commands(&self, _key: &[u8], _emit: Emit) -> bool {
        false
    }

    /// Set if it has rules that write to other keys, which must then be built first.
    fn rules_as_commands(&self, _key: &[u8]) -> Option<RulesAsCommands> {
        None
    }
}

/// What becomes of a value's rules when it is written as commands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum RulesAsCommands {
    Kept,
    /// A rule's unfinished bucket is worked out afresh from the samples, and may come to another figure.
    Restarted,
    Lost,
}

/// What a module has stored, as a key's value or beside the keys.
#[derive(Clone, Copy, Debug)]
pub struct ModuleData<'a> {
    pub(crate) id: ModuleId,
    pub(crate) payload: &'a [u8],
}

impl<'a> ModuleData<'a> {
    /// The name of the module's type, such as `ReJSON-RL`.
    pub fn type_name(&self) -> String {
        self.id.name()
    }

    /// The version of the encoding, which the module counts.
    pub fn version(&self) -> u64 {
        self.id.version()
    }

    /// The bytes as an RDB has them.
    pub fn payload(&self) -> &'a [u8] {
        self.payload
    }

    /// What the bytes mean, as JSON text, if rdbtool knows this module and version.
    pub fn to_json(&self) -> Option<String> {
        let mut text = Vec::new();
        self.decode().ok()?.write_json(&mut text).ok()?;
        String::from_utf8(text).ok()
    }

    fn of_record(record: &Record<'a>) -> Option<Self> {
        match *record {
            Record::ModuleAux { module: id, payload, .. } => Some(Self { id, payload }),
            Record::Key(key) if key.value.layout == Layout::Module => match key.value.trailer() {
                Ok(Trailer::Module(id, payload)) => Some(Self { id, payload }),
                _ => None,
            },
            _ => None,
        }
    }

    pub(crate) fn decode(&self) -> Reading<Box<dyn ModuleValue + 'a>> {
        let decoder = DECODERS.iter().find(|decoder| self.id.is_type(decoder.type_name)).ok_or(Unread::Unknown)?;
        let is_judged = decoder.judged.contains(&self.version());
        self.read_with(decoder.decode).map_err(|unread| if is_judged { unread } else { Unread::Unknown })
    }

    /// Reads all its fields with `read`, which also takes the version.
    pub(crate) fn read_with<T>(&self, read: impl FnOnce(u64, &mut Fields<'a>) -> Reading<T>) -> Reading<T> {
        let mut fields = Fields::of(self.payload);
        let value = read(self.version(), &mut fields)?;
        fields.finish().map(|()| value)
    }

    /// Fails where its module would refuse it, or would load nonsense. `offset` is that of its record.
    pub(crate) fn validate(&self, offset: usize) -> Decoded<()> {
        match self.decode() {
            Ok(_) | Err(Unread::Unknown) => Ok(()),
            Err(Unread::Refused(detail)) => Err(Fault::new(offset, FaultKind::BadModuleData, detail)),
            Err(Unread::Inconsistent(detail)) => Err(Fault::new(offset, FaultKind::BadModuleInside, detail)),
        }
    }

    /// What sets its encoding apart, if not every release of its module reads that.
    pub(crate) fn feature(&self) -> Option<Feature> {
        match self.version() {
            json::WITH_BACKUP if self.id.is_type(json::TYPE_NAME) => Some(Feature::EarlyJson),
            json::AS_CBOR if self.id.is_type(json::TYPE_NAME) => Some(Feature::BinaryJson),
            time_series::WITH_NAN if self.id.is_type(time_series::TYPE_NAME) => Some(Feature::NewerSeries),
            _ if self.id == ModuleId::VECTOR_SET && vector_set::has_worst_links(self.payload) => {
                Some(Feature::NewerVectorSets)
            }
            _ => None,
        }
    }

    /// Whether it is an aux record that its module writes although it has nothing to keep. An unknown module may need
    /// to see even a record without fields.
    pub(crate) fn is_empty_aux(&self) -> bool {
        let is_counted = |&(name, newest): &(&str, u64)| self.id.is_type(name) && self.version() <= newest;
        let mut operands = Operands::of(self.payload);
        catalog::COUNTED_AUX.iter().any(is_counted)
            && matches!((operands.next(), operands.next()), (None, _) | (Some(Operand::Unsigned(0)), None))
    }
}

/// Module data that rdbtool has encoded.
#[derive(Clone, Debug)]
pub(crate) struct OwnedModuleData {
    pub id: ModuleId,
    pub payload: Vec<u8>,
}

impl OwnedModuleData {
    pub fn borrowed(&self) -> ModuleData<'_> {
        ModuleData { id: self.id, payload: &self.payload }
    }
}

impl Content for OwnedModuleData {
    fn data_type(&self) -> DataType {
        DataType::Module
    }

    fn for_each(&self, _: AnyVisitor) {}

    fn trailer(&self) -> Trailer<'_> {
        Trailer::Module(self.id, &self.payload)
    }
}

/// Whether a record is not a module's, or is one that nothing shows to be bad.
pub(crate) fn is_acceptable(record: &Record) -> bool {
    ModuleData::of_record(record).is_none_or(|data| data.validate(0).is_ok())
}
