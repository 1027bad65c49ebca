//! Function libraries and search indexes, which every primary needs.

use std::collections::BTreeSet;

use super::link::{bytes_of, field_of, items_of, text_of};
use super::nodes::Nodes;
use super::{OnExisting, Report, Restoration};
use crate::format::lua::library_name;
use crate::{Code, Result, text};

type Command = Vec<Vec<u8>>;

/// The commands that load them, each with its node.
#[derive(Default)]
pub(super) struct Extras(Vec<(usize, Command)>);

fn command(args: &[&[u8]]) -> Command {
    args.iter().map(|arg| arg.to_vec()).collect()
}

impl Extras {
    /// Adds what stands in the way to `report`, and what is to be loaded.
    pub fn plan(restoration: Restoration, nodes: &mut Nodes, report: &mut Report) -> Result<Self> {
        let (mut extras, mut loaded, mut existing) = (Self::default(), BTreeSet::new(), BTreeSet::new());
        let on_existing = restoration.options.on_existing;
        for node in nodes.primaries().into_iter().filter(|_| restoration.job.libraries().next().is_some()) {
            let listed = match nodes.ask(node, 0, &[b"FUNCTION", b"LIST", b"WITHCODE"])? {
                Ok(listed) => listed,
                Err(problem) => {
                    let message =
                        format!("{}; --drop functions leaves the libraries out", problem.describe(&nodes.links[node]));
                    report.findings.push(restoration.finding(Code::Functions, message));
                    break;
                }
            };
            for code in restoration.job.libraries() {
                let name = library_name(code).unwrap_or_default();
                let is_it = |library: &&_| field_of(library, "library_name").and_then(text_of) == Some(&name);
                match items_of(&listed).iter().find(is_it).map(|own| field_of(own, "library_code").and_then(bytes_of)) {
                    Some(own) if own == Some(code) => {}
                    Some(_) if on_existing != OnExisting::Replace => {
                        _ = existing.insert(("another library", name.into()))
                    }
                    _ => {
                        // With `REPLACE` it can be sent again after a lost connection.
                        extras.0.push((node, command(&[b"FUNCTION", b"LOAD", b"REPLACE", code])));
                        loaded.insert(name);
                    }
                }
            }
        }
        report.libraries = loaded.len() as u64;
        existing.extend(extras.add_indexes(restoration, nodes)?.into_iter().map(|name| ("a search index", name)));
        for (what, name) in existing {
            let message = format!("the server has {what} called {} already", text::key(&name));
            match on_existing {
                OnExisting::Refuse => report.findings.push(restoration.finding(Code::KeyExists, message)),
                _ => report.warnings.push(format!("Since {message}, that stays as it is.")),
            }
        }
        Ok(extras)
    }

    /// Returns the names of those that exist and stay.
    fn add_indexes(&mut self, restoration: Restoration, nodes: &mut Nodes) -> Result<BTreeSet<Vec<u8>>> {
        let (mut commands, mut kept) = (Vec::new(), BTreeSet::new());
        restoration.job.emit_aux_commands(&mut |args| commands.push(command(args)));
        for node in nodes.primaries() {
            let mut is_kept = false;
            for each in &commands {
                // An index's synonyms and aliases follow it, and dictionaries belong to none.
                match (&each[0][..], each.get(1)) {
                    (b"FT.CREATE", Some(name)) => {
                        let exists = nodes.ask(node, 0, &[b"FT.INFO", name])?.is_ok();
                        is_kept = exists && restoration.options.on_existing != OnExisting::Replace;
                        kept.extend(is_kept.then(|| name.clone()));
                        // Its documents stay.
                        self.0.extend((exists && !is_kept).then(|| (node, command(&[b"FT.DROPINDEX", name]))));
                    }
                    (b"FT.DICTADD", _) => is_kept = false,
                    _ => {}
                }
                self.0.extend((!is_kept).then(|| (node, each.clone())));
            }
        }
        Ok(kept)
    }

    pub fn load(&self, nodes: &mut Nodes) -> Result<()> {
        for (node, command) in &self.0 {
            let Err(problem) = nodes.ask(*node, 0, &Vec::from_iter(command.iter().map(Vec::as_slice)))? else {
                continue;
            };
            // A node may pass a command of search on to the others, and a lost connection has it sent twice.
            let is_done = match &command[0][..] {
                b"FT.CREATE" | b"FT.ALIASADD" => problem.says("already exists"),
                b"FT.DROPINDEX" => problem.code() != "NOPERM",
                _ => false,
            };
            if !is_done {
                return Err(nodes.failure(*node, &problem));
            }
        }
        Ok(())
    }
}
