//! Replacing a name in one step, and what prevents it. See `renameat2(2)`.

use std::io;
use std::path::Path;

use super::linux;

/// Gives each of two files or folders the other's name. Elsewhere it fails in a way that [`means_cannot_exchange`].
#[cfg_attr(not(target_os = "linux"), allow(unused_variables))]
pub(crate) fn exchange(a: &Path, b: &Path) -> io::Result<()> {
    if linux::is_usable() {
        #[cfg(target_os = "linux")]
        return Ok(rustix::fs::renameat_with(
            rustix::fs::CWD,
            a,
            rustix::fs::CWD,
            b,
            rustix::fs::RenameFlags::EXCHANGE,
        )?);
    }
    Err(io::ErrorKind::Unsupported.into())
}

/// Before Linux 5.8 and on other systems, only the rename tells, by [`means_mount_point`].
#[cfg(target_os = "linux")]
pub(crate) fn is_mount_point(path: &Path) -> bool {
    use rustix::fs::{AtFlags, CWD, StatxAttributes, StatxFlags};
    linux::is_usable()
        && rustix::fs::statx(CWD, path, AtFlags::SYMLINK_NOFOLLOW, StatxFlags::empty())
            .is_ok_and(|file| file.stx_attributes.contains(StatxAttributes::MOUNT_ROOT))
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn is_mount_point(_: &Path) -> bool {
    false
}

pub(crate) fn means_mount_point(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::ResourceBusy | io::ErrorKind::CrossesDevices)
}

/// The folder is a mount point, its parent is closed to us, or the file system cannot exchange names, as NFS cannot.
pub(crate) fn means_cannot_exchange(error: &io::Error) -> bool {
    use io::ErrorKind::{InvalidInput, PermissionDenied, ReadOnlyFilesystem, Unsupported};
    means_mount_point(error)
        || matches!(error.kind(), InvalidInput | Unsupported | PermissionDenied | ReadOnlyFilesystem)
}
