//! A tar of a data folder, of an AOF folder or of one file.
//!
//! Its members are spooled to nameless files. Their names only label them, behind the tar's own path, as in
//! `backup.tar/data/dump.rdb`. Such a path can be opened again, and no file can have it.

mod choice;
mod read;
mod sparse;

use std::collections::BTreeMap;
use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::rc::Rc;

pub(super) use self::choice::{choose, meant};
pub(super) use self::read::starts_like_tar;
use super::budget::Failure;
use super::folder::{aof_prefixes, manifest_in};
use super::stream::{self, Opened, Wrapping};
use super::{
    Input, MANIFEST_SUFFIX, MultiPart, Part, Shape, Source, is_standard_input, no_data_in, parse_part_name, upgrade,
};
use crate::Result;
use crate::error::IoContext;
use crate::format::aof::manifest::Manifest;
use crate::sys::descriptor::is_pipe;
use crate::sys::path::path_in;
use crate::sys::presence::{exists, is_file, look_up};

pub(super) const BLOCK_SIZE: usize = 512;
/// Each is an open file, of which a process commonly may have 1,024.
pub(crate) const MOST_MEMBERS: usize = 256;
const NAME: &str = "tar archive";

#[derive(Default)]
pub(super) struct Archive {
    path: PathBuf,
    /// Of the tar, unless it is a pipe.
    metadata: Option<Metadata>,
    members: BTreeMap<PathBuf, Member>,
    /// How many it holds, kept or not.
    files: u64,
    /// Files that hard links lead to, but that had not been kept.
    link_targets: Vec<PathBuf>,
    failure: Option<Failure>,
}

struct Member {
    source: Rc<Source>,
    /// Whether it would count as data in a folder.
    is_likely: bool,
}

/// Splits a path that leads through a file or a pipe, as one to a member does, into that and the rest.
pub(crate) fn split_at_file(path: &Path) -> Result<Option<(&Path, &Path)>> {
    if is_standard_input(path) || exists(path)? {
        return Ok(None);
    }
    for outer in path.ancestors().skip(1) {
        if let Some(found) = look_up(outer)? {
            let may_be_tar = found.is_file() || is_pipe(&found);
            return Ok(path.strip_prefix(outer).ok().filter(|_| may_be_tar).map(|name| (outer, name)));
        }
    }
    Ok(None)
}

/// The inputs at or under `name` in the tar at `path`. `None` if that is no tar.
pub(super) fn open_member(path: &Path, name: &Path) -> Result<Option<Vec<Input>>> {
    // A file can be read again for what the member turns out to need. A pipe cannot, so all of it is kept.
    let mut only = Vec::new();
    if is_file(path)? {
        only.push(name.to_owned());
        let is_manifest = name.as_os_str().as_encoded_bytes().ends_with(MANIFEST_SUFFIX);
        match name.parent().filter(|_| is_manifest) {
            Some(folder) if folder.as_os_str().is_empty() => only.clear(),
            folder => only.extend(folder.map(Path::to_owned)),
        }
    }
    let Opened::Archive(mut archive) = stream::open(path, &only)? else { return Ok(None) };
    let needed = archive.files_needed();
    if !only.is_empty() && !needed.is_empty() {
        only.extend(needed);
        drop(archive);
        let Opened::Archive(again) = stream::open(path, &only)? else { return Err(super::changed(path)) };
        archive = again;
    }
    archive.inputs(Some(name)).map(Some)
}

/// Whether `name` is or lies in `place`, which may leave out the folders above it.
fn lies_under(name: &Path, place: &Path) -> bool {
    name.ancestors().any(|outer| outer.ends_with(place))
}

/// What may be one input in a tar.
struct Candidate {
    /// Of its file, or of its manifest, which may be missing.
    name: PathBuf,
    is_multi_part: bool,
    /// Whether it is an input even if it is not asked for by name.
    is_likely: bool,
}

impl Archive {
    pub fn with_metadata(self, metadata: Option<Metadata>) -> Self {
        Self { metadata, ..self }
    }

    /// All inputs in it, or those that `name` stands for. There is at least one.
    pub fn inputs(&self, name: Option<&Path>) -> Result<Vec<Input>> {
        let candidates = self.candidates();
        let likely: Vec<_> =
            candidates.iter().filter(|candidate| candidate.is_likely).map(|candidate| candidate.name.clone()).collect();
        let found = match name {
            Some(name) => self.named(name, candidates),
            None => candidates.into_iter().filter(|candidate| candidate.is_likely || self.files == 1).collect(),
        };
        let inputs = found
            .iter()
            .filter_map(|candidate| self.input(candidate, &likely).transpose())
            .collect::<Result<Vec<_>>>()?;
        match &self.failure {
            Some(Failure::OverLimit(_)) => Ok(vec![self.unreadable()]),
            _ if !inputs.is_empty() => Ok(inputs),
            Some(_) => Ok(vec![self.unreadable()]),
            None => Err(no_data_in(&name.map_or_else(|| self.path.clone(), |name| self.path.join(name)))),
        }
    }

    fn candidates(&self) -> Vec<Candidate> {
        let mut folders: Vec<_> = self.members.keys().filter_map(|name| name.parent()).collect();
        folders.sort();
        folders.dedup();
        folders.into_iter().flat_map(|folder| self.candidates_in(folder)).collect()
    }

    fn candidates_in(&self, folder: &Path) -> Vec<Candidate> {
        let names = self.names_in(folder);
        let path_of = |name: &[u8]| path_in(folder, name);
        let prefixes = aof_prefixes(&names);
        let mut candidates = Vec::new();
        let mut parts: Vec<_> = prefixes.iter().map(|prefix| prefix.to_vec()).collect();
        for name in prefixes.iter().map(|prefix| manifest_in(folder, prefix)) {
            if let Some(member) = self.members.get(&name) {
                let manifest = Manifest::parse(member.source.bytes());
                parts.extend(manifest.loaded().take(MOST_MEMBERS).map(|listing| listing.name.clone()));
            }
            let is_likely = self.file_outside(&name).is_none_or(|file| !self.members.contains_key(&file));
            candidates.push(Candidate { name, is_multi_part: true, is_likely });
        }
        for name in names.iter().filter(|name| !name.ends_with(MANIFEST_SUFFIX)) {
            let is_part = parts.contains(name) || parse_part_name(name).is_some();
            let is_likely = self.members[&path_of(name)].is_likely && !is_part && !name.starts_with(b"temp-");
            candidates.push(Candidate { name: path_of(name), is_multi_part: false, is_likely });
        }
        // A part that is all there is was packed as a file, and is no folder that has lost its manifest.
        candidates.retain(|candidate| {
            self.files > 1 || !candidate.is_multi_part || self.members.contains_key(&candidate.name)
        });
        candidates
    }

    /// A name from the top of the archive comes first. Only if nothing has it may it leave out the folders above it.
    fn named(&self, name: &Path, mut candidates: Vec<Candidate>) -> Vec<Candidate> {
        let is_whole = candidates.iter().any(|candidate| candidate.name.starts_with(name));
        candidates.retain(
            |candidate| if is_whole { candidate.name.starts_with(name) } else { lies_under(&candidate.name, name) },
        );
        candidates.retain(|candidate| candidate.is_likely || candidate.is_multi_part || candidate.name.ends_with(name));
        for candidate in candidates.iter_mut().filter(|candidate| candidate.is_multi_part && !candidate.is_likely) {
            if let Some(name) = self.file_outside(&candidate.name) {
                *candidate = Candidate { name, is_multi_part: false, is_likely: true };
            }
        }
        candidates.sort_by(|a, b| a.name.cmp(&b.name));
        candidates.dedup_by(|a, b| a.name == b.name);
        candidates
    }

    /// Where the base of `manifest` is, if an upgrade was interrupted.
    fn file_outside(&self, manifest: &Path) -> Option<PathBuf> {
        let source = &self.members.get(manifest)?.source;
        let names = self.names_in(manifest.parent()?);
        upgrade::old_place(manifest).filter(|_| upgrade::awaits_base(manifest, source.bytes(), &names))
    }

    /// Files that those that were kept lead to.
    fn files_needed(&self) -> Vec<PathBuf> {
        let bases = self.members.keys().filter_map(|name| self.file_outside(name));
        bases.chain(self.link_targets.iter().cloned()).collect()
    }

    fn names_in(&self, folder: &Path) -> Vec<Vec<u8>> {
        let inside = self.members.keys().filter(|name| name.parent() == Some(folder));
        inside.filter_map(|name| Some(name.file_name()?.as_encoded_bytes().to_vec())).collect()
    }

    /// `-/dump.rdb` would be taken for an option.
    fn path_of(&self, name: &Path) -> PathBuf {
        if is_standard_input(&self.path) { Path::new("/dev/stdin") } else { &self.path }.join(name)
    }

    fn source(&self, name: &Path) -> Result<Option<Source>> {
        let Some(member) = self.members.get(name) else { return Ok(None) };
        let path = self.path_of(name);
        let mut source = match member.source.file() {
            Some(file) => Source::of_file(&path, file, None)?,
            None => Source::from_bytes(path, member.source.bytes().to_vec()),
        };
        source.wrapping.clone_from(&member.source.wrapping);
        Ok(Some(source.with_metadata(self.metadata.clone())))
    }

    /// `all` has the name of every input in the archive. `None` if all of its data was lost with the archive's end.
    fn input(&self, candidate: &Candidate, all: &[PathBuf]) -> Result<Option<Input>> {
        let (source, path) = (self.source(&candidate.name)?, self.path_of(&candidate.name));
        let (path, shape) = if candidate.is_multi_part {
            let folder = candidate.name.parent().unwrap_or(Path::new(""));
            let names = self.names_in(folder);
            let multi = MultiPart::of_files(path.clone(), source, &names, |listing| {
                let name = path_in(folder, &listing.name);
                Ok(Part { path: self.path_of(&name), source: self.source(&name)?, listing })
            })?;
            // The folder names it, unless that would stand for other inputs too.
            let is_alone = all.iter().filter(|other| other.starts_with(folder)).count() == 1;
            let has_folder = is_alone && folder.file_name().is_some();
            (if has_folder { self.path_of(folder) } else { path }, Shape::MultiPart(multi))
        } else {
            let source = source.ok_or(std::io::ErrorKind::NotFound).doing("open", &path)?;
            (path, Shape::Single(source))
        };
        let mut input = Input { archive: Some(self.path.clone()), ..Input::new(path, shape) };
        // What is lost with the rest of the archive may belong to any input.
        let is_told = input.sources().any(|source| source.wrapping.as_ref().is_some_and(|own| own.failure.is_some()));
        if self.failure.is_some() && !is_told {
            let Some(last) = input.sources_mut().last() else { return Ok(None) };
            let modified = last.time_in_archive();
            last.wrapping = Some(Wrapping { name: NAME, failure: self.failure.clone(), modified });
        }
        Ok(Some(input))
    }

    /// An input with no data, which carries the failure.
    fn unreadable(&self) -> Input {
        let mut source = Source::from_bytes(self.path.clone(), Vec::new()).with_metadata(self.metadata.clone());
        source.wrapping = Some(Wrapping { name: NAME, failure: self.failure.clone(), modified: None });
        Input { archive: Some(self.path.clone()), ..Input::new(self.path.clone(), Shape::Single(source)) }
    }
}
