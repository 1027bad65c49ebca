//! The names of keys, one a line.

use super::output::JsonOutput;
use super::text::Text;
use crate::keys::{Key, Result, Sink};

pub(super) struct NamePrinter<'s, 'w>(pub &'s JsonOutput<'w>);

impl Sink for NamePrinter<'_, '_> {
    type Batch = Text;

    fn start_batch(&self) -> Text {
        self.0.buffer()
    }

    /// A name that could be misread, or could drive a terminal, is quoted as `redis-cli` reads it back.
    fn key(&self, text: &mut Text, key: &Key) -> Result<()> {
        self.0.note_match();
        let is_plain = |name: &&str| !name.is_empty() && !name.starts_with('"') && !name.contains(char::is_control);
        match str::from_utf8(key.name()).ok().filter(is_plain) {
            Some(name) => text.raw(name),
            None => text.raw(&format!("\"{}\"", crate::text::escape(key.name()).replace('"', "\\\""))),
        }
        text.raw("\n");
        Ok(())
    }
}
