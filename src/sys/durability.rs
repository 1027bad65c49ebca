//! Getting what has been written onto the disk.

use std::fs::File;
use std::io::ErrorKind;
use std::path::Path;

use crate::Result;
use crate::error::IoContext;

/// Makes the names in a folder survive a power loss.
pub(crate) fn sync_folder(folder: &Path) -> Result<()> {
    match File::open(folder).and_then(|folder| folder.sync_all()) {
        // Some network file systems cannot sync a folder, and a drop box cannot be opened.
        Err(error) if matches!(error.kind(), ErrorKind::InvalidInput | ErrorKind::PermissionDenied) => Ok(()),
        result => result.doing("sync", folder),
    }
}

/// Sets the disk to work on the file without waiting for it. A failure shows at the next sync.
#[allow(unsafe_code, unused_variables)]
pub(crate) fn start_writeback(file: &File) {
    #[cfg(target_os = "linux")]
    if super::linux::is_usable() {
        // SAFETY: the descriptor is open, and the call touches no memory of ours.
        unsafe { libc::sync_file_range(std::os::fd::AsRawFd::as_raw_fd(file), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
    }
}
