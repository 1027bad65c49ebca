//! The commands that a server's `rename-command` settings have given other names, or none.

use super::Verb;

#[derive(Clone, Debug, Default)]
pub(crate) struct Renames {
    /// Each original name, with its new one. An empty new name disables the command.
    pairs: Vec<(Vec<u8>, Vec<u8>)>,
}

impl Renames {
    pub const NONE: &Self = &Self { pairs: Vec::new() };

    pub fn add(&mut self, old: &[u8], new: &[u8]) {
        match self.pairs.iter_mut().find(|(_, current)| current.eq_ignore_ascii_case(old)) {
            Some((_, current)) => *current = new.to_vec(),
            None => self.pairs.push((old.to_vec(), new.to_vec())),
        }
    }

    /// The original name of the command that is now called `name`.
    pub fn original(&self, name: &[u8]) -> Option<&[u8]> {
        let pair = self.pairs.iter().find(|(_, new)| !new.is_empty() && new.eq_ignore_ascii_case(name));
        pair.map(|(old, _)| &old[..])
    }

    /// The verb that is now called `name`. Those that steer other commands are only known by their own names.
    pub fn verb(&self, name: &[u8]) -> Option<Verb> {
        let verb = Verb::named(self.original(name)?);
        verb.filter(|verb| !matches!(verb, Verb::Select | Verb::Multi | Verb::Exec | Verb::Discard))
    }

    /// Whether the verb no longer answers to its own name.
    pub fn hides(&self, verb: Verb) -> bool {
        self.pairs.iter().any(|(old, new)| Verb::named(old) == Some(verb) && Verb::named(new) != Some(verb))
    }
}
