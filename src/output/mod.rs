//! Files that appear whole or not at all, and stay once they have appeared.
//!
//! A [`NewFile`] is written without a name, synced, and only then given its name. Its [`Access`] keeps it from being
//! more readable than the data that it came from.

mod access;
mod file;
mod folder;

use std::fs::File;
use std::path::Path;

pub(crate) use access::Access;
pub(crate) use file::{IfExists, NewFile};
pub(crate) use folder::NewFolder;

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
