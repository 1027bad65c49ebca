//! From a path to bytes.
//!
//! An [`Input`] is what a server would load: one file, or a manifest and its parts. Each file is a [`Source`],
//! mapped into memory. What a file is comes from its content; its name only breaks a tie.

mod detect;
mod folder;
mod source;
mod spool;

use std::path::{Path, PathBuf};

pub(crate) use detect::{Content, holds_data, starts_like_rdb};
pub(crate) use folder::{MultiPart, Part, file_names};
pub(crate) use source::{Releaser, Source, changed};
pub(crate) use spool::Spool;

use crate::Result;

/// An RDB, an AOF or a multi-part AOF, opened for reading.
pub struct Input {
    path: PathBuf,
    shape: Shape,
    /// Made from JSON, so that its layouts say nothing of the server that the data came from.
    is_converted: bool,
}

enum Shape {
    Single(Source),
    MultiPart(MultiPart),
}

impl Input {
    /// Opens an RDB, an AOF, a manifest or a folder that holds one. `-` is standard input.
    ///
    /// Files are mapped, not read. If another process shortens one while it is open, reading it raises `SIGBUS`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        let shape = if path != Path::new("-") && path.is_dir() {
            Shape::MultiPart(MultiPart::in_folder(path)?)
        } else if let Some(multi) = (!path.exists()).then(|| MultiPart::without_manifest(path)).flatten() {
            Shape::MultiPart(multi)
        } else {
            let source = Source::open(path)?;
            if source.content() == Content::Manifest {
                Shape::MultiPart(MultiPart::of_manifest(source)?)
            } else {
                Shape::Single(source)
            }
        };
        Ok(Self { path: path.to_owned(), shape, is_converted: false })
    }

    /// An RDB or a single-file AOF that is already in memory. `name` stands for its path in reports.
    pub fn from_bytes(name: impl Into<PathBuf>, bytes: Vec<u8>) -> Self {
        let path = name.into();
        Self { shape: Shape::Single(Source::from_bytes(path.clone(), bytes)), path, is_converted: false }
    }

    pub(crate) fn converted(source: Source) -> Self {
        Self { path: source.path().to_owned(), shape: Shape::Single(source), is_converted: true }
    }

    pub(crate) fn is_converted(&self) -> bool {
        self.is_converted
    }

    /// The path that it was opened by.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The size in bytes of the files that hold its data.
    pub fn size(&self) -> u64 {
        self.sources().map(|source| source.bytes().len() as u64).sum()
    }

    /// The files that hold data, in the order in which a server loads them.
    pub(crate) fn sources(&self) -> impl Iterator<Item = &Source> {
        let (single, parts) = match &self.shape {
            Shape::Single(source) => (Some(source), &[][..]),
            Shape::MultiPart(multi) => (None, &multi.parts[..]),
        };
        single.into_iter().chain(parts.iter().filter_map(|part: &Part| part.source.as_ref()))
    }

    /// Whether `path` is one of its files, or its folder.
    pub(crate) fn is_at(&self, path: &Path) -> bool {
        let Ok(path) = path.canonicalize() else { return false };
        let manifest = self.multi_part().map(|multi| multi.manifest_path.as_path());
        let folder = manifest.map(crate::output::folder_of);
        let mut own = self.sources().map(Source::path).chain(manifest).chain(folder);
        own.any(|own| own.canonicalize().is_ok_and(|own| own == path))
    }

    pub(crate) fn multi_part(&self) -> Option<&MultiPart> {
        match &self.shape {
            Shape::Single(_) => None,
            Shape::MultiPart(multi) => Some(multi),
        }
    }
}
