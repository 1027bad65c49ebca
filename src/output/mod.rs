//! Files that appear whole or not at all, and stay once they have appeared.
//!
//! A [`NewFile`] is written without a name, synced, and only then given its name. Its [`Access`] keeps it from being
//! more readable than the data that it came from.

mod access;
mod file;
mod folder;
pub(crate) mod guard;
mod unfinished;

use std::fs::File;
use std::os::unix::fs::{FileTypeExt, OpenOptionsExt};
use std::path::Path;

pub(crate) use access::Access;
pub(crate) use file::{IfExists, NewFile};
pub(crate) use folder::NewFolder;
pub use unfinished::abandon_outputs;
pub(crate) use unfinished::uninterrupted;

use crate::Result;
use crate::error::IoContext;

/// The folder that holds `path`.
pub(crate) fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Makes the names in a folder survive a power loss.
pub(crate) fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some network file systems cannot sync a folder, and a drop box cannot be opened.
        Err(error)
            if matches!(error.kind(), std::io::ErrorKind::InvalidInput | std::io::ErrorKind::PermissionDenied) =>
        {
            Ok(())
        }
        result => result.doing("sync", folder),
    }
}

/// Opens `path` if it is a pipe, a terminal or the like, which is written to directly. A symlink is not followed,
/// unless it is one of the system's own names for a descriptor.
pub(crate) fn open_stream(path: &Path) -> Result<Option<File>> {
    let is_descriptor =
        ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"].iter().any(|own| path.starts_with(own));
    let kind = std::fs::symlink_metadata(path).map(|existing| existing.file_type());
    let is_stream = is_descriptor || kind.is_ok_and(|kind| kind.is_fifo() || kind.is_char_device());
    let flags = if is_descriptor { 0 } else { libc::O_NOFOLLOW };
    is_stream.then(|| File::options().append(true).custom_flags(flags).open(path).doing("open", path)).transpose()
}
