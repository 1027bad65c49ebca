//! The aux record `scdtype00`, with the dictionaries for spelling, and keys of the type `trietype0`, with suggestions.

use std::io;

use serde::Serialize;

use super::Command;
use super::index::text;
use crate::format::modules::fields::{Fields, known};
use crate::format::modules::spelling::{self, Float, Text};
use crate::format::modules::{Emit, ModuleValue, Reading, VisitPart};

/// What a node of the module's tree takes besides its letters, which have two bytes each.
const PER_WORD: u64 = 48;

#[derive(Serialize)]
struct Dictionaries {
    dictionaries: Vec<Dictionary>,
}

#[derive(Serialize, PartialEq, Eq, PartialOrd, Ord)]
struct Dictionary {
    name: Text,
    words: Vec<Text>,
}

pub(super) fn dictionaries<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 1)?;
    let mut dictionaries = fields.list(|fields| {
        let (name, mut words) = (text(fields)?, fields.list(|fields| Ok((text(fields)?, fields.double()?).0))?);
        words.sort();
        Ok(Dictionary { name, words })
    })?;
    dictionaries.sort();
    Ok(Box::new(Dictionaries { dictionaries }))
}

impl ModuleValue for Dictionaries {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    fn memory(&self) -> u64 {
        self.dictionaries.iter().flat_map(|each| &each.words).map(|word| PER_WORD + 2 * word.0.len() as u64).sum()
    }

    fn for_each_part(&self, visit: VisitPart) -> bool {
        for Dictionary { name, words } in self.dictionaries.iter().filter(|each| !each.words.is_empty()) {
            visit(&spelling::part_name("dictionary", &name.0), &spelling::content(words));
        }
        true
    }

    fn emit_commands(&self, _: &[u8], emit: Emit) -> bool {
        for Dictionary { name, words } in &self.dictionaries {
            words
                .chunks(1024)
                .for_each(|words| Command::default().word("FT.DICTADD").text(name).texts(words).emit(emit));
        }
        true
    }
}

#[derive(Serialize)]
struct Suggestions {
    suggestions: Vec<Suggestion>,
}

#[derive(Serialize)]
struct Suggestion {
    text: Text,
    score: Float,
    payload: Option<Text>,
}

pub(super) fn suggestions<'a>(version: u64, fields: &mut Fields<'a>) -> Reading<Box<dyn ModuleValue + 'a>> {
    known(version == 1)?;
    let mut suggestions = fields.list(|fields| {
        let (words, score, payload) = (text(fields)?, Float(fields.double()?), text(fields)?);
        Ok(Suggestion { text: words, score, payload: Some(payload).filter(|payload| !payload.0.is_empty()) })
    })?;
    suggestions.sort_by(|a, b| a.text.cmp(&b.text));
    Ok(Box::new(Suggestions { suggestions }))
}

impl ModuleValue for Suggestions {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        spelling::write(output, self)
    }

    fn memory(&self) -> u64 {
        let size =
            |each: &Suggestion| 2 * each.text.0.len() + each.payload.as_ref().map_or(0, |payload| payload.0.len());
        self.suggestions.iter().map(|each| PER_WORD + size(each) as u64).sum()
    }

    /// The byte that ends a payload is whatever lay behind it in memory.
    fn for_each_part(&self, visit: VisitPart) -> bool {
        self.suggestions.iter().for_each(|each| visit(&each.text.0, &spelling::content(each)));
        true
    }

    fn emit_commands(&self, key: &[u8], emit: Emit) -> bool {
        for Suggestion { text, score, payload } in &self.suggestions {
            let mut command = Command::default();
            command.word("FT.SUGADD").text(&Text(key.to_vec())).text(text).word(score.0);
            command.optional("PAYLOAD", payload.as_ref()).emit(emit);
        }
        !self.suggestions.is_empty()
    }
}
