//! Open files: the system's names for them, and ways to open one that a planted symlink cannot redirect.

use std::fs::{self, File, Metadata};
use std::io;
pub(crate) use std::os::fd::AsFd;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileExt, FileTypeExt, MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use super::path::folder_of;
use super::presence::is_same_file;
use crate::Result;

/// A file of our own for a stream such as standard input.
pub(crate) fn duplicate(stream: impl AsFd) -> io::Result<File> {
    stream.as_fd().try_clone_to_owned().map(File::from)
}

/// The symlink that Linux keeps to an open file.
pub(super) fn proc_link(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}

/// Only Linux tells an open file's name.
pub(crate) fn path_of(file: &File) -> Option<PathBuf> {
    super::linux::is_usable().then(|| fs::read_link(proc_link(file)).ok())?
}

/// Whether `path` is one of the system's own names for a descriptor of this process.
pub(crate) fn is_descriptor(path: &Path) -> Result<bool> {
    let is_standard = ["stdin", "stdout", "stderr"].iter().any(|name| path.ends_with(name));
    is_same_file(folder_of(path), Path::new(if is_standard { "/dev" } else { "/dev/fd" }))
}

/// The mode of a descriptor's own `link` says how the descriptor was opened.
pub(crate) fn is_open_for_writing(link: &Metadata) -> bool {
    link.mode() & 0o200 != 0
}

pub(crate) fn is_pipe(file: &Metadata) -> bool {
    file.file_type().is_fifo()
}

pub(crate) fn is_character_device(file: &Metadata) -> bool {
    file.file_type().is_char_device()
}

/// Opens a pipe or a device for writing, unless a symlink has taken its place.
pub(crate) fn open_stream(path: &Path) -> io::Result<File> {
    File::options().append(true).custom_flags(libc::O_NOFOLLOW).open(path)
}

/// Opens a regular file for writing, unless a symlink has taken its place. A pipe in its place does not block.
pub(crate) fn open_in_place(path: &Path) -> io::Result<File> {
    File::options().write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)
}

pub(crate) fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<()> {
    file.write_all_at(bytes, offset)
}

/// It leaves the file's own position alone. See `pread(2)`.
pub(crate) fn read_exact_at(file: &File, position: u64, bytes: &mut [u8]) -> io::Result<()> {
    file.read_exact_at(bytes, position)
}
