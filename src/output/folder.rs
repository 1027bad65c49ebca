//! A folder that gets its name only when its files are complete.

use std::ffi::OsString;
use std::fs::{self, DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use rustix::fs::{CWD, RenameFlags};

use super::unfinished::{TemporaryName, uninterrupted};
use super::{Access, IfExists, NewFile, folder_of, sync_folder};
use crate::error::IoContext;
use crate::{Error, Result, text};

/// Its files are written without names beside it, so dropping it without `finish` leaves nothing behind.
pub(crate) struct NewFolder {
    path: PathBuf,
    access: Access,
    files: Vec<(OsString, NewFile)>,
    replaces: bool,
}

impl NewFolder {
    /// An empty folder at `path` is no obstacle. One that holds other things than an AOF is never replaced.
    pub fn create(path: &Path, access: Access, if_exists: IfExists) -> Result<Self> {
        let is_folder = fs::symlink_metadata(path).is_ok_and(|existing| existing.is_dir());
        let names = if is_folder { crate::input::file_names(path)? } else { Vec::new() };
        let replaces = fs::symlink_metadata(path).is_ok() && !(is_folder && names.is_empty());
        if replaces {
            if_exists.check(path)?;
            let is_part = |name: &Vec<u8>| {
                [".manifest", ".base.rdb", ".base.aof", ".incr.aof"].iter().any(|end| name.ends_with(end.as_bytes()))
            };
            if !is_folder || !names.iter().all(is_part) {
                return Err(Error::Usage(format!("{} is not a folder that holds only an AOF", text::path(path))));
            }
        }
        Ok(Self { path: path.to_owned(), access, files: Vec::new(), replaces })
    }

    pub fn add(&mut self, name: impl Into<OsString>) -> Result<&mut NewFile> {
        let name = name.into();
        let file = NewFile::create_in(folder_of(&self.path), &self.path.join(&name), self.access, IfExists::Refuse)?;
        self.files.push((name, file));
        Ok(&mut self.files.last_mut().expect("it was just pushed").1)
    }

    pub fn finish(mut self) -> Result<()> {
        let (path, parent) = (&self.path, folder_of(&self.path));
        self.files.iter_mut().try_for_each(|(_, file)| file.sync())?;
        let staging = TemporaryName::beside(path, None);
        DirBuilder::new().mode(0o700).create(&staging.0).doing("create", path)?;
        for (name, file) in self.files {
            file.finish_as(&staging.0.join(name))?;
        }
        let folder = File::open(&staging.0).doing("open", &staging.0)?;
        self.access.for_folder().apply(&folder).doing("set the owner and mode of", path)?;
        let _turn = uninterrupted();
        if self.replaces {
            // The old folder ends up under the staging name, and goes with it.
            rustix::fs::renameat_with(CWD, &staging.0, CWD, path, RenameFlags::EXCHANGE).doing("replace", path)?;
        } else {
            fs::rename(&staging.0, path).doing("create", path)?;
        }
        sync_folder(parent)
    }
}
