//! The commands of an AOF as JSON.

use super::Options;
use super::output::JsonOutput;
use super::text::Text;
use crate::format::aof::Entry;
use crate::read::inspect::FileSurvey;
use crate::read::log::{Log, LogReader};
use crate::{Engine, Result};

pub(super) struct CommandPrinter<'s, 'w> {
    pub options: &'s Options,
    pub output: &'s JsonOutput<'w>,
    /// Whether each record says which file it is from.
    pub names_files: bool,
}

impl CommandPrinter<'_, '_> {
    /// Prints the whole entries before the file's first damage.
    pub fn print(&self, engine: &Engine, file: &FileSurvey) -> Result<()> {
        let Some(commands) = file.commands.as_ref().filter(|_| file.rdb_is_whole()) else { return Ok(()) };
        let end = commands.damage.map_or(commands.end, |damage| damage.at).offset;
        let name = file.source.path().file_name().filter(|_| self.names_files).map(|name| name.as_encoded_bytes());
        let log = Log { source: file.source, segments: &commands.segments, end };
        log.map_segments(engine, |reader| self.segment(reader, name), |text| self.output.write(text))
    }

    fn segment(&self, mut reader: LogReader, file_name: Option<&[u8]>) -> Text {
        let (filter, passes_all) = (&self.options.filter, self.options.filter.passes_all());
        let mut text = self.output.buffer();
        while let Some(entry) = reader.next() {
            match entry {
                Entry::Command(_) if passes_all || filter.passes_command(reader.db, &reader.args) => {
                    self.output.note_match();
                    self.output.open_record(&mut text);
                    text.optional(r#""db":"#, Some(reader.db));
                    text.raw(r#","type":"command""#);
                    place(&mut text, file_name, reader.offset);
                    text.raw(r#","args":"#);
                    text.array(&reader.args, |text, arg| _ = text.string(arg));
                }
                Entry::Annotation(annotation) if self.options.meta => {
                    self.output.open_record(&mut text);
                    text.raw(r#""type":"annotation""#);
                    place(&mut text, file_name, reader.offset);
                    text.raw(r#","text":"#);
                    text.string(annotation);
                }
                _ => continue,
            }
            self.output.close_record(&mut text);
        }
        text
    }
}

#[inline(always)]
fn place(text: &mut Text, file_name: Option<&[u8]>, offset: usize) {
    if let Some(name) = file_name {
        text.raw(r#","file":"#);
        text.string(name);
    }
    text.optional(r#","offset":"#, Some(offset));
}
