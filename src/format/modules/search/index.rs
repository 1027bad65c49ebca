//! The aux record `ft_index0`, with the definitions of all indexes.

use std::collections::BTreeMap;
use std::io;
use std::ops::RangeInclusive;

use serde::Serialize;

use super::field::Field;
use super::{Command, INDEXES, words_for};
use crate::format::modules::fields::{FieldWriter, Fields, known};
use crate::format::modules::spelling::{self, Float, Text};
use crate::format::modules::{Emit, ModuleData, ModuleValue, OwnedModuleData, Reading, Unread, VisitPart};

/// From RediSearch 2.0 to Redis 8.10.
const VERSIONS: RangeInclusive<u64> = 17..=27;
/// Later ones may have settings that `FT.CREATE` would have to state, and no real module has shown them.
const LAST_SEEN: u64 = 24;

const HAS_OFFSETS: u64 = 0x1;
const HAS_FIELD_FLAGS: u64 = 0x2;
const HAS_STOP_WORDS: u64 = 0x8;
const HAS_FREQUENCIES: u64 = 0x10;
const HAS_BYTE_OFFSETS: u64 = 0x40;
const IS_WIDE: u64 = 0x80;
const HAS_SYNONYMS: u64 = 0x100;
const IS_TEMPORARY: u64 = 0x200;
const SKIPS_SCAN: u64 = 0x1000;

const LANGUAGES: &str = "english arabic basque catalan chinese danish dutch finnish french german greek hindi \
    hungarian italian indonesian irish lithuanian nepali norwegian portuguese romanian russian spanish swedish tamil \
    turkish armenian serbian yiddish";

#[derive(Serialize)]
struct Indexes {
    /// By name.
    indexes: Vec<Index>,
    #[serde(skip)]
    version: u64,
}

#[derive(Serialize)]
struct Index {
    name: Text,
    on: Text,
    prefixes: Vec<Text>,
    filter: Option<Text>,
    language: &'static str,
    language_field: Option<Text>,
    score: Float,
    score_field: Option<Text>,
    payload_field: Option<Text>,
    /// As `FT.CREATE` takes them.
    options: Vec<&'static str>,
    temporary_seconds: Option<u64>,
    indexes_all: bool,
    /// Absent for the default list.
    stop_words: Option<Vec<Text>>,
    synonyms: Vec<Synonym>,
    aliases: Vec<Text>,
    fields: Vec<Field>,
}

#[derive(Serialize, PartialEq, Eq, PartialOrd, Ord)]
struct Synonym {
    term: Text,
    groups: Vec<Text>,
}

pub(super) fn decode<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(VERSIONS.contains(&version))?;
    let mut indexes = fields.list(|fields| Index::read(version, fields))?;
    indexes.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(Box::new(Indexes { indexes, version }))
}

/// The record without its indexes on JSON documents, and their number. RediSearch crashes on one of them if it has no
/// JSON module beside it.
pub(crate) fn without_json_indexes(aux: ModuleData) -> Option<(OwnedModuleData, u64)> {
    if !aux.id.is_type(INDEXES.type_name) || !VERSIONS.contains(&aux.version()) {
        return None;
    }
    let all = aux.read_with(|version, fields| fields.list(|each| each.with_bytes(|each| Index::read(version, each))));
    let (on_json, others): (Vec<_>, Vec<_>) = all.ok()?.into_iter().partition(|(index, _)| index.on.0 == b"JSON");
    let mut fields = FieldWriter::default();
    fields.unsigned(others.len() as u64);
    others.iter().for_each(|(_, bytes)| fields.copy(bytes));
    (!on_json.is_empty()).then(|| (fields.finish(INDEXES.type_name, aux.version()), on_json.len() as u64))
}

pub(super) fn text(fields: &mut Fields) -> Reading<Text> {
    fields.terminated().map(Text)
}

/// The module writes these in the order of a hash table, which differs from one start to the next.
fn sorted<T: Ord>(mut items: Vec<T>) -> Vec<T> {
    items.sort();
    items
}

impl Index {
    fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        let (name, flags) = (text(fields)?, fields.unsigned()?);
        let schema = fields.list(|fields| Field::read(version, fields))?;
        let (on, prefixes, filter) = (text(fields)?, fields.list(text)?, fields.optional(text)?);
        let (language_field, score_field) = (fields.optional(text)?, fields.optional(text)?);
        let (payload_field, score) = (fields.optional(text)?, Float(fields.double()?));
        let language = LANGUAGES.split(' ').nth(fields.unsigned()? as usize).ok_or(Unread::Unknown)?;
        let indexes_all = version >= 24 && fields.flag()?;
        let stop_words =
            (flags & HAS_STOP_WORDS != 0).then(|| fields.list(|fields| fields.owned().map(Text))).transpose()?;
        let synonym = |fields: &mut Fields| Ok(Synonym { term: text(fields)?, groups: sorted(fields.list(text)?) });
        let synonyms = if flags & HAS_SYNONYMS == 0 { Vec::new() } else { fields.list(synonym)? };
        let (timeout, aliases) = (fields.unsigned()?, fields.list(text)?);
        let omissions = [
            (HAS_OFFSETS, "NOOFFSETS"),
            (HAS_BYTE_OFFSETS, "NOHL"),
            (HAS_FIELD_FLAGS, "NOFIELDS"),
            (HAS_FREQUENCIES, "NOFREQS"),
        ];
        let additions = [(IS_WIDE, "MAXTEXTFIELDS"), (SKIPS_SCAN, "SKIPINITIALSCAN")];
        Ok(Self {
            name,
            on,
            prefixes,
            filter,
            language,
            language_field,
            score,
            score_field,
            payload_field,
            options: [words_for(!flags, &omissions), words_for(flags, &additions)].concat(),
            temporary_seconds: (flags & IS_TEMPORARY != 0).then_some(timeout / 1000),
            indexes_all,
            stop_words: stop_words.map(sorted),
            synonyms: sorted(synonyms),
            aliases: sorted(aliases),
            fields: schema,
        })
    }

    fn emit_commands(&self, emit: Emit) {
        let mut create = Command::default();
        create.word("FT.CREATE").text(&self.name).word("ON").text(&self.on);
        create.word("PREFIX").word(self.prefixes.len()).texts(&self.prefixes).optional("FILTER", self.filter.as_ref());
        create.word("LANGUAGE").word(self.language).optional("LANGUAGE_FIELD", self.language_field.as_ref());
        create.word("SCORE").word(self.score.0).optional("SCORE_FIELD", self.score_field.as_ref());
        create.optional("PAYLOAD_FIELD", self.payload_field.as_ref());
        self.options.iter().for_each(|option| _ = create.word(option));
        if let Some(seconds) = self.temporary_seconds {
            create.word("TEMPORARY").word(seconds);
        }
        if self.indexes_all {
            create.word("INDEXALL").word("ENABLE");
        }
        if let Some(words) = &self.stop_words {
            create.word("STOPWORDS").word(words.len()).texts(words);
        }
        create.word("SCHEMA");
        self.fields.iter().for_each(|field| field.add_to(&mut create));
        create.emit(emit);

        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for Synonym { term, groups: own } in &self.synonyms {
            own.iter().for_each(|group| groups.entry(group).or_default().push(term));
        }
        for (group, terms) in groups {
            Command::default().word("FT.SYNUPDATE").text(&self.name).text(group).texts(terms).emit(emit);
        }
        for alias in &self.aliases {
            Command::default().word("FT.ALIASADD").text(alias).text(&self.name).emit(emit);
        }
    }
}

impl ModuleValue for Indexes {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    /// Only the definitions.
    fn memory(&self) -> u64 {
        spelling::content(self).len() as u64
    }

    fn for_each_part(&self, visit: VisitPart) -> bool {
        self.indexes
            .iter()
            .for_each(|index| visit(&spelling::part_name("index", &index.name.0), &spelling::content(index)));
        true
    }

    fn emit_commands(&self, _: &[u8], emit: Emit) -> bool {
        let is_seen = self.version <= LAST_SEEN;
        if is_seen {
            self.indexes.iter().for_each(|index| index.emit_commands(emit));
        }
        is_seen
    }
}
