//! Files without a name, which the kernel removes however the process ends. See `O_TMPFILE` in `open(2)`.

use std::fs::File;
use std::io;
use std::path::Path;

use rustix::fs::{AtFlags, CWD};

use super::descriptor::proc_link;

/// One that can be given a name later. `None` where the system or the file system has none.
#[cfg(target_os = "linux")]
pub(crate) fn create(folder: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags};
    if !super::linux::is_usable() {
        return None;
    }
    let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
    let file = File::from(rustix::fs::open(folder, flags, Mode::RUSR | Mode::WUSR).ok()?);
    proc_link(&file).exists().then_some(file)
}

#[cfg(not(target_os = "linux"))]
pub(crate) fn create(_: &Path) -> Option<File> {
    None
}

/// Gives a file from [`create`] its name.
pub(crate) fn link(file: &File, path: &Path) -> io::Result<()> {
    Ok(rustix::fs::linkat(CWD, proc_link(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
}
