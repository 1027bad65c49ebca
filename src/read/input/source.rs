//! The bytes of one file.

use std::cmp::Ordering;
use std::fs::{File, Metadata};
use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::stream::Wrapping;
use crate::error::IoContext;
use crate::format::aof::Renames;
use crate::format::encoding::crc::Stretch;
use crate::format::rdb::Templates;
use crate::sys::liveness::{Writer, writer_of};
use crate::sys::mapping::Mapping;
use crate::sys::presence::look_up;
use crate::{Error, Result};

pub(crate) struct Source {
    path: PathBuf,
    bytes: Bytes,
    /// Of the regular file that the bytes came from, if they did. For a member of a tar, that is the tar.
    metadata: Option<Metadata>,
    /// Filled as the file is scanned. Its values point here, so it lives as long as their bytes.
    pub templates: Templates,
    pub renames: Renames,
    /// Set if the bytes are what the file expands to.
    pub wrapping: Option<Wrapping>,
}

enum Bytes {
    Mapped(Mapping),
    Owned(Vec<u8>),
}

impl Source {
    /// Opens a regular file as it is, which is how a server reads it.
    pub fn open(path: &Path) -> Result<Self> {
        require_regular(path)?;
        let file = File::open(path).doing("open", path)?;
        Self::of_file(path, &file, Some(file.metadata().doing("read", path)?))
    }

    pub fn of_file(path: &Path, file: &File, metadata: Option<Metadata>) -> Result<Self> {
        Ok(Self { bytes: map(file).doing("map", path)?, metadata, ..Self::from_bytes(path.to_owned(), Vec::new()) })
    }

    pub fn from_bytes(path: PathBuf, bytes: Vec<u8>) -> Self {
        let (templates, renames) = (Templates::default(), Renames::default());
        Self { path, bytes: Bytes::Owned(bytes), metadata: None, wrapping: None, templates, renames }
    }

    pub(super) fn with_metadata(self, metadata: Option<Metadata>) -> Self {
        Self { metadata, ..self }
    }

    /// The file that is mapped. An empty one is not.
    pub(super) fn file(&self) -> Option<&File> {
        match &self.bytes {
            Bytes::Mapped(mapping) => Some(mapping.file()),
            Bytes::Owned(_) => None,
        }
    }

    /// For a member of a tar, when it was last written to, in Unix seconds.
    pub(super) fn time_in_archive(&self) -> Option<i64> {
        self.wrapping.as_ref()?.modified
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match &self.bytes {
            Bytes::Mapped(mapping) => mapping.bytes(),
            Bytes::Owned(bytes) => bytes,
        }
    }

    pub fn metadata(&self) -> Option<&Metadata> {
        self.metadata.as_ref()
    }

    /// How the file's size compares with what was mapped.
    pub fn size_now(&self) -> Ordering {
        let Some(file) = self.file() else { return Ordering::Equal };
        file.metadata().map_or(Ordering::Equal, |now| now.len().cmp(&(self.bytes().len() as u64)))
    }

    pub fn is_being_written(&self) -> bool {
        self.size_now().is_gt() || matches!(self.writer(), Writer::Process(_) | Writer::Unseen)
    }

    pub fn writer(&self) -> Writer {
        self.metadata()
            .filter(|_| self.time_in_archive().is_none())
            .map_or(Writer::Nobody, |file| writer_of(&self.path, file))
    }

    pub fn changed(&self) -> Error {
        changed(&self.path)
    }

    /// Takes a range out of resident memory. It stays readable, from the page cache.
    pub fn release(&self, range: Range<usize>) {
        if let Bytes::Mapped(mapping) = &self.bytes {
            mapping.release(range);
        }
    }

    /// Releases a range, for a reader that goes forwards in steps of its own. Reading it has also brought back the
    /// pages before it, up to the size of a huge page.
    pub fn release_behind(&self, range: Range<usize>) {
        const HUGE_PAGE: usize = 2 << 20;
        self.release(range.start / HUGE_PAGE * HUGE_PAGE..range.end);
    }

    /// The same file with one byte changed, in memory only.
    pub fn with_byte(&self, offset: usize, byte: u8) -> Result<Self> {
        let bytes = match &self.bytes {
            Bytes::Owned(bytes) => Bytes::Owned([&bytes[..offset], &[byte], &bytes[offset + 1..]].concat()),
            Bytes::Mapped(mapping) => Bytes::Mapped(mapping.with_byte(offset, byte).doing("map", &self.path)?),
        };
        let (metadata, renames, wrapping) = (self.metadata.clone(), self.renames.clone(), self.wrapping.clone());
        Ok(Self { path: self.path.clone(), bytes, metadata, wrapping, templates: Templates::default(), renames })
    }

    /// Hands over a range a piece at a time, and keeps it from piling up in resident memory.
    pub fn for_each_piece<E>(
        &self,
        range: Range<usize>,
        mut take: impl FnMut(&[u8]) -> Result<(), E>,
    ) -> Result<(), E> {
        const PIECE: usize = 4 << 20;
        let mut releaser = Releaser::new(self, range.start);
        for start in range.clone().step_by(PIECE) {
            let end = range.end.min(start + PIECE);
            take(&self.bytes()[start..end])?;
            releaser.advance(end);
        }
        Ok(())
    }

    /// Where the zero bytes that end the file begin.
    pub fn zero_tail(&self) -> usize {
        const PIECE: usize = 1 << 16;
        let mut end = self.bytes().len();
        for piece in self.bytes().rchunks(PIECE) {
            if piece.iter().fold(0, |any, byte| any | byte) != 0 {
                return end - piece.iter().rev().take_while(|&&byte| byte == 0).count();
            }
            self.release(end - piece.len()..end);
            end -= piece.len();
        }
        0
    }

    pub fn checksum(&self, range: Range<usize>) -> Stretch {
        let mut whole = Stretch::EMPTY;
        let Ok(()) = self.for_each_piece(range, |piece| {
            whole = whole.then(Stretch::of(piece));
            Ok::<_, std::convert::Infallible>(())
        });
        whole
    }
}

/// Releases the pages behind a position that moves forward, so that resident memory stays flat.
pub(crate) struct Releaser<'a> {
    source: &'a Source,
    released: usize,
}

impl<'a> Releaser<'a> {
    /// Each release interrupts the other cores, so it is done in large steps.
    const STEP: usize = 8 << 20;

    pub fn new(source: &'a Source, position: usize) -> Self {
        Self { source, released: position / Self::STEP * Self::STEP }
    }

    #[inline]
    pub fn advance(&mut self, position: usize) {
        let end = position / Self::STEP * Self::STEP;
        if end > self.released {
            self.source.release(self.released..end);
            self.released = end;
        }
    }
}

/// For a path that a folder or a configuration led to. A pipe or a device there would block or never end.
pub(crate) fn require_regular(path: &Path) -> Result<()> {
    match look_up(path)? {
        Some(metadata) if !metadata.is_file() => Err(io::Error::other("it is not a regular file")).doing("open", path),
        _ => Ok(()),
    }
}

fn map(file: &File) -> io::Result<Bytes> {
    if file.metadata()?.len() == 0 {
        return Ok(Bytes::Owned(Vec::new()));
    }
    Mapping::of(file).map(Bytes::Mapped)
}

/// The error for bytes that were valid a moment ago and are not now.
pub(crate) fn changed(path: &Path) -> Error {
    Error::Io { action: "read", path: path.to_owned(), source: io::Error::other("it changed while it was being read") }
}
