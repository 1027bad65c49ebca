//! From a path to bytes.
//!
//! An [`Input`] is what a server would load: one file, or a manifest and its parts. Each file is a [`Source`],
//! mapped into memory. What a file is comes from its content; its name only breaks a tie. A [`Config`] can say where
//! the input is, and travels with it, so that every job goes by that server's settings.

mod archive;
mod budget;
mod codec;
mod config;
mod data_folder;
mod detect;
mod fleet;
mod folder;
mod lookahead;
mod preface;
mod source;
mod spool;
mod staged;
mod stream;
mod upgrade;

use std::path::{Path, PathBuf};
use std::sync::OnceLock;

pub(crate) use archive::{MOST_MEMBERS, split_at_file};
pub(crate) use budget::{Failure, Limit};
pub use config::Config;
pub(crate) use data_folder::{DataFolder, LOST_AND_FOUND, PARTIAL_PREFIX, UNDO_SUFFIX, is_partial};
pub(crate) use detect::{Content, holds_data, is_comment, is_compressed, starts_like_rdb};
pub(crate) use folder::{
    MANIFEST_SUFFIX, MultiPart, Part, file_names, is_part_of_an_aof, is_part_or_manifest, is_upgraded_base,
    parse_part_name,
};
pub(crate) use source::{Releaser, Source, changed, require_regular};
pub(crate) use spool::Spool;
pub(crate) use upgrade::file_outside_manifest;

use self::stream::Opened;
use crate::error::IoContext;
pub(crate) use crate::sys::presence;
use crate::{Error, Result, Server, text};

/// An RDB, an AOF or a multi-part AOF, opened for reading.
pub struct Input {
    path: PathBuf,
    shape: Shape,
    config: Option<Box<Config>>,
    /// Made from JSON, so that its layouts say nothing of the server that the data came from.
    is_converted: bool,
    /// Its path is only a name for reports.
    is_in_memory: bool,
    /// The path of the tar that it is in.
    archive: Option<PathBuf>,
    choice: Option<String>,
    /// What it has been converted to, if it is JSON and its keys have been asked for.
    conversion: OnceLock<Box<Input>>,
}

enum Shape {
    Single(Source),
    MultiPart(MultiPart),
}

pub(crate) fn no_data_in(folder: &Path) -> Error {
    Error::Usage(format!("{} holds no RDB, AOF or manifest", text::path(folder)))
}

pub(crate) fn is_standard_input(path: &Path) -> bool {
    path == Path::new("-")
}

fn is_folder(path: &Path) -> Result<bool> {
    Ok(!is_standard_input(path) && presence::is_folder(path)?)
}

impl Input {
    /// Opens an RDB, an AOF, a manifest, or a folder or a tar that holds one of these. `-` is standard input, and
    /// `backup.tar/dump.rdb` is a member of a tar. A pipe, a tar, and a file that is compressed with gzip, zstd, lz4 or
    /// xz, are first copied to temporary files.
    ///
    /// Files are mapped, not read. If another process shortens one while it is open, reading it raises `SIGBUS`.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        Self::open_with(path, None)
    }

    /// Like [`open`](Self::open), for a server with `config`. In a data folder, that also says which file is meant.
    pub fn open_with(path: impl AsRef<Path>, config: Option<&Config>) -> Result<Self> {
        Self::open_one(&Self::resolve(path.as_ref(), config)?, config)
    }

    /// Like [`open_with`](Self::open_with), but gives every input in a tar instead of choosing one.
    pub fn open_each(path: impl AsRef<Path>, config: Option<&Config>) -> Result<Vec<Self>> {
        Self::all_at(&Self::resolve(path.as_ref(), config)?, config)
    }

    /// Opens what a server with `config` would load. `server` only matters if it is older than Redis 7.0.
    pub fn of_server(config: &Config, server: Option<Server>) -> Result<Self> {
        let path = config.data_path(server)?;
        require_regular(&path)?;
        // A server does not look into a tar that is in the place of its folder.
        if split_at_file(&path)?.is_some() {
            return Err(presence::not_a_folder()).doing("open", &path);
        }
        Self::open_one(&path, Some(config))
    }

    /// Whether `path` is a folder that holds something other than just one multi-part AOF. It may, if some of it
    /// cannot be read, and opening it then says why.
    pub fn is_data_folder(path: impl AsRef<Path>) -> bool {
        let path = path.as_ref();
        matches!(is_folder(path), Ok(true)) && !matches!(data_folder::is_one_aof(path), Ok(true))
    }

    /// The one input that `path` stands for.
    pub(crate) fn resolve(path: &Path, config: Option<&Config>) -> Result<PathBuf> {
        if !is_folder(path)? {
            return Ok(file_outside_manifest(path)?.unwrap_or_else(|| path.to_owned()));
        }
        let names = file_names(path)?;
        let holds_parts = data_folder::holds_parts(&names);
        if let Some(config) = config {
            let configured = config.clone().in_dir(path).data_path(None)?;
            if Self::exists(&configured)? && !(holds_parts && data_folder::is_one_aof(path)?) {
                return require_regular(&configured).map(|()| configured);
            }
        }
        // A multi-part AOF is named by its folder, whatever else has been put there.
        if holds_parts {
            return data_folder::aof_of(path, &names);
        }
        match &DataFolder::list(path)?.inputs[..] {
            [] => Err(no_data_in(path)),
            [only] => Ok(only.clone()),
            several => {
                let names: Vec<_> = several.iter().map(|path| text::path(path)).collect();
                Err(Error::Usage(format!(
                    "{} is ambiguous; name one of {}, or add --config",
                    text::path(path),
                    names.join(", ")
                )))
            }
        }
    }

    /// Whether there is a file at `path`, or it is the lost manifest of files that are there.
    pub(crate) fn exists(path: &Path) -> Result<bool> {
        Ok(presence::exists(path)? || MultiPart::without_manifest(path)?.is_some())
    }

    /// A folder is taken for a multi-part AOF.
    pub(crate) fn open_one(path: &Path, config: Option<&Config>) -> Result<Self> {
        archive::choose(path, Self::all_at(path, config)?, config)
    }

    /// Only a tar has more than one.
    fn all_at(path: &Path, config: Option<&Config>) -> Result<Vec<Self>> {
        let one = |shape| vec![Self::new(path.to_owned(), shape)];
        let mut inputs = if is_folder(path)? {
            one(Shape::MultiPart(MultiPart::in_folder(path)?))
        } else if let Some(multi) = MultiPart::without_manifest(path)? {
            one(Shape::MultiPart(multi))
        } else if let Some((file, name)) = split_at_file(path)?
            && let Some(members) = archive::open_member(file, name)?
        {
            members
        } else {
            match stream::open(path, &[])? {
                Opened::Archive(archive) => archive.inputs(None)?,
                Opened::File(source) if source.content() == Content::Manifest => {
                    one(Shape::MultiPart(MultiPart::of_manifest(*source)?))
                }
                Opened::File(source) => one(Shape::Single(*source)),
            }
        };
        if let Some(config) = config {
            for input in &mut inputs {
                input.sources_mut().for_each(|source| source.renames = config.renames.clone());
                input.config = Some(Box::new(config.clone()));
            }
        }
        Ok(inputs)
    }

    fn new(path: PathBuf, shape: Shape) -> Self {
        Self {
            path,
            shape,
            config: None,
            is_converted: false,
            is_in_memory: false,
            archive: None,
            choice: None,
            conversion: OnceLock::new(),
        }
    }

    /// An RDB or a single-file AOF that is already in memory. `name` stands for its path in reports.
    pub fn from_bytes(name: impl Into<PathBuf>, bytes: Vec<u8>) -> Self {
        let path = name.into();
        Self { is_in_memory: true, ..Self::new(path.clone(), Shape::Single(Source::from_bytes(path, bytes))) }
    }

    /// The same data, as it has been converted to `source`.
    pub(crate) fn converted(&self, source: Source) -> Self {
        Self { is_converted: true, ..self.with_shape(Shape::Single(source)) }
    }

    fn with_shape(&self, shape: Shape) -> Self {
        Self {
            config: self.config.clone(),
            is_converted: self.is_converted,
            is_in_memory: self.is_in_memory,
            archive: self.archive.clone(),
            choice: self.choice.clone(),
            ..Self::new(self.path.clone(), shape)
        }
    }

    /// Its one file, if that is JSON.
    pub(crate) fn json_source(&self) -> Option<&Source> {
        self.sources().next().filter(|source| self.multi_part().is_none() && source.content() == Content::Json)
    }

    pub(crate) fn conversion(&self) -> Option<&Self> {
        self.conversion.get().map(Box::as_ref)
    }

    /// Keeps the converted data for as long as itself, so that keys can borrow from it.
    pub(crate) fn keep_conversion(&self, source: Source) -> &Self {
        self.conversion.get_or_init(|| Box::new(self.converted(source)))
    }

    pub(crate) fn config(&self) -> Option<&Config> {
        self.config.as_deref()
    }

    pub(crate) fn is_converted(&self) -> bool {
        self.is_converted
    }

    /// The path that it was opened by. In a tar, that is the tar's path and then the member's name.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// If it was chosen among several inputs in a tar, words for the user on why, and on what was passed over.
    pub fn choice(&self) -> Option<&str> {
        self.choice.as_deref()
    }

    /// The path of the tar that it is in.
    pub(crate) fn archive(&self) -> Option<&Path> {
        self.archive.as_deref()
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

    fn sources_mut(&mut self) -> impl Iterator<Item = &mut Source> {
        let (single, parts) = match &mut self.shape {
            Shape::Single(source) => (Some(source), &mut [][..]),
            Shape::MultiPart(multi) => (None, &mut multi.parts[..]),
        };
        single.into_iter().chain(parts.iter_mut().filter_map(|part| part.source.as_mut()))
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        self.is_in_memory
    }

    pub(crate) fn multi_part(&self) -> Option<&MultiPart> {
        match &self.shape {
            Shape::Single(_) => None,
            Shape::MultiPart(multi) => Some(multi),
        }
    }
}
