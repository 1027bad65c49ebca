//! A nameless temporary file, for data that has to be mapped but does not come as a regular file.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::Source;
use crate::error::IoContext;
use crate::{Error, Result};

pub(crate) struct Spool {
    file: BufWriter<File>,
    folder: PathBuf,
}

impl Spool {
    pub fn new() -> Result<Self> {
        match std::env::var_os("TMPDIR").filter(|folder| !folder.is_empty()) {
            Some(folder) => Self::in_folder(folder.into()),
            // `/tmp` is often kept in memory, which a spool is meant to spare.
            None => Self::in_folder("/var/tmp".into()).or_else(|_| Self::in_folder("/tmp".into())),
        }
    }

    fn in_folder(folder: PathBuf) -> Result<Self> {
        let file = tempfile::tempfile_in(&folder).doing("make a temporary file in", &folder)?;
        Ok(Self { file: BufWriter::with_capacity(256 << 10, file), folder })
    }

    /// The error for a write that failed.
    pub fn failure(&self, error: io::Error) -> Error {
        let source = io::Error::new(error.kind(), format!("{error}; TMPDIR can name another folder"));
        Error::Io { action: "write a temporary file in", path: self.folder.clone(), source }
    }

    /// Reads back what has been written.
    pub fn read_at(&mut self, position: u64, bytes: &mut [u8]) -> io::Result<()> {
        self.flush()?;
        crate::sys::descriptor::read_exact_at(self.file.get_ref(), position, bytes)
    }

    /// `path` names the result in reports.
    pub fn into_source(mut self, path: &Path) -> Result<Source> {
        self.flush().map_err(|error| self.failure(error))?;
        Source::of_file(path, self.file.get_ref(), None)
    }
}

impl Write for Spool {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}
