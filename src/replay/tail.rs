//! The commands that are kept as they are, because the first of them cannot be evaluated offline.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::io::{self, Write};
use std::ops::Range;
use std::path::PathBuf;

use super::shed::{MOST_NAMES, module_command};
use crate::format::aof::write::{put_command, put_select};
use crate::format::aof::{Entry, Form, Verb, for_each_form};
use crate::format::modules::ModuleSet;
use crate::format::modules::vector_set::position_of_cas;
use crate::read::input::{Releaser, Source};
use crate::read::log::LogReader;
use crate::{Code, Finding, Server, Verdict};

const WHERE_TO_NAME_THE_WRITER: &str = "rewrite, dump and stats take --target. For diff, or for another target, \
    first rewrite the input to an RDB for the server that wrote it.";

pub(crate) struct Tail<'a> {
    /// The command that could not be evaluated, and where it is.
    pub command: String,
    pub file: PathBuf,
    pub offset: usize,
    /// Completes "it ...".
    pub reason: &'static str,
    /// Two servers that can have written the command and that disagree about it, if that is the reason.
    pub rivals: Option<[Server; 2]>,
    pub commands: u64,
    pub pieces: Vec<TailPiece<'a>>,
    /// Their commands are left out of it.
    pub dropped_modules: ModuleSet,
}

/// Whole transactions of one file.
pub(crate) struct TailPiece<'a> {
    pub source: &'a Source,
    pub range: Range<usize>,
    /// The db that is selected where it starts.
    pub db: u64,
}

/// The commands in a tail, and those of their forms that not every server accepts.
#[derive(Default)]
pub(crate) struct Needs {
    pub verbs: BTreeSet<Verb>,
    pub forms: Vec<Form>,
    /// The names of modules' commands and other unknown ones, in upper case.
    pub unknown: BTreeSet<String>,
    /// The highest db that is selected.
    pub highest_db: u64,
}

impl Needs {
    /// Whether a server's own commands may make or move a module's key.
    pub fn may_move_modules_keys(&self) -> bool {
        use Verb::*;
        [Eval, Evalsha, Fcall, Rename, Renamenx, Copy, Restore, RestoreAsking]
            .iter()
            .any(|verb| self.verbs.contains(verb))
    }
}

impl Tail<'_> {
    /// `consequence` says why that stands in the way.
    pub fn obstacle(&self, consequence: &str) -> Finding {
        let mut message = format!("{} cannot be evaluated offline: it {}, {consequence}", self.command, self.reason);
        if let Some(advice) = self.advice() {
            message += &format!(". {advice}");
        }
        let finding = Finding::new(Verdict::Incompatible, Code::UnevaluableCommand, &self.file, message);
        Finding { cause: self.rivals.map(|_| WHERE_TO_NAME_THE_WRITER), ..finding.at_offset(self.offset) }
    }

    /// How to get the command evaluated, if there is a way. It is a sentence without its full stop.
    pub fn advice(&self) -> Option<String> {
        let [one, other] = self.rivals?;
        Some(format!(
            "The input does not say which server wrote it: name that one, as in --target {one} or --target {other}"
        ))
    }

    /// What a server must know to run it.
    pub fn needs(&self) -> Needs {
        let mut needs = Needs::default();
        for piece in &self.pieces {
            let Ok(()) = for_each_effective(piece, &self.dropped_modules, |reader, entry| {
                needs.highest_db = needs.highest_db.max(reader.db);
                if let Some(verb) = reader.verb {
                    needs.verbs.insert(verb);
                    for_each_form(verb, &reader.args, |form| {
                        if !needs.forms.contains(&form) {
                            needs.forms.push(form);
                        }
                    });
                } else if let Some(name) = module_command(&entry, &piece.source.renames)
                    && needs.unknown.len() < MOST_NAMES
                {
                    needs.unknown.insert(String::from_utf8_lossy(name).to_uppercase());
                }
                Ok::<_, Infallible>(())
            });
        }
        needs
    }

    pub fn write(&self, output: &mut dyn Write, with_annotations: bool) -> io::Result<()> {
        let mut output = io::BufWriter::with_capacity(1 << 16, output);
        for piece in &self.pieces {
            let mut select = Vec::new();
            put_select(&mut select, piece.db);
            output.write_all(&select)?;
            for_each_effective(piece, &self.dropped_modules, |reader, entry| match entry {
                Entry::Annotation(_) if !with_annotations => Ok(()),
                _ if reader.verb == Some(Verb::Vadd) => output.write_all(&without_cas(&reader.args)),
                _ => output.write_all(&piece.source.bytes()[reader.offset..reader.position()]),
            })?;
        }
        output.flush()
    }
}

/// `CAS` only has a running server do the work on another thread, and a loading one fails at it.
fn without_cas(args: &[&[u8]]) -> Vec<u8> {
    let (mut args, mut command) = (args.to_vec(), Vec::new());
    while let Some(position) = position_of_cas(&args) {
        args.remove(position);
    }
    put_command(&mut command, &args);
    command
}

/// Shows each entry but the commands of `dropped` modules, a nested `MULTI` and an `EXEC` without a `MULTI`. A loading
/// server ignores the last two, but a running Valkey aborts the transaction.
fn for_each_effective<E>(
    TailPiece { source, range, db }: &TailPiece,
    dropped: &ModuleSet,
    mut visit: impl FnMut(&LogReader, Entry) -> Result<(), E>,
) -> Result<(), E> {
    let (mut reader, mut releaser) = (LogReader::new(source, range.clone(), *db), Releaser::new(source, range.start));
    let mut is_in_transaction = false;
    while let Some(entry) = reader.next() {
        match reader.verb {
            Some(Verb::Multi) if is_in_transaction => continue,
            Some(Verb::Exec | Verb::Discard) if !is_in_transaction => continue,
            Some(Verb::Multi | Verb::Exec | Verb::Discard) => is_in_transaction = !is_in_transaction,
            _ if dropped.is_empty() => {}
            _ if module_command(&entry, &source.renames).is_some_and(|name| dropped.has_command(name)) => continue,
            _ => {}
        }
        visit(&reader, entry)?;
        releaser.advance(reader.position());
    }
    Ok(())
}
