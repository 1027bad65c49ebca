//! What RediSearch stores: the definitions of its indexes, its dictionaries, and keys of suggestions.
//!
//! Since 2.0 it stores no index's contents, and builds them from the keys as it loads.

mod field;
mod index;
mod words;

pub(crate) use self::index::without_json_indexes;
use super::Decoder;
use super::spelling::Text;

pub(super) const INDEXES: Decoder = Decoder { type_name: "ft_index0", judged: &[23], decode: index::decode };
pub(super) const DICTIONARIES: Decoder = Decoder { type_name: "scdtype00", judged: &[], decode: words::dictionaries };
pub(super) const SUGGESTIONS: Decoder = Decoder { type_name: "trietype0", judged: &[1], decode: words::suggestions };

/// A command that is put together word by word.
#[derive(Default)]
struct Command(Vec<Vec<u8>>);

impl Command {
    fn word(&mut self, word: impl ToString) -> &mut Self {
        self.0.push(word.to_string().into_bytes());
        self
    }

    fn text(&mut self, text: &Text) -> &mut Self {
        self.0.push(text.0.clone());
        self
    }

    fn optional(&mut self, keyword: &str, text: Option<&Text>) -> &mut Self {
        if let Some(text) = text {
            self.word(keyword).text(text);
        }
        self
    }

    fn texts<'t>(&mut self, texts: impl IntoIterator<Item = &'t Text>) -> &mut Self {
        texts.into_iter().fold(self, Self::text)
    }

    fn emit(&self, emit: super::Emit) {
        emit(&Vec::from_iter(self.0.iter().map(Vec::as_slice)));
    }
}

/// The words whose bits are set.
fn words_for(flags: u64, bits: &[(u64, &'static str)]) -> Vec<&'static str> {
    bits.iter().filter(|(bit, _)| flags & bit != 0).map(|(_, word)| *word).collect()
}
