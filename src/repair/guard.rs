//! The conditions under which a file may be changed where it is.

use std::fs::{self, File, Metadata, OpenOptions};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::OFlags;

use crate::error::IoContext;
use crate::input::Source;
use crate::{Error, Result, text};

/// Refuses unless `source` is the very file at its path, as it was when it was read, and nobody is writing to it.
pub(crate) fn may_change(source: &Source) -> Result<&Metadata> {
    let (path, shown) = (source.path(), text::path(source.path()));
    let Some(read) = source.metadata() else {
        return Err(Error::Usage(format!(
            "{shown} cannot be repaired where it is; name a file for the result with -o"
        )));
    };
    let now = fs::symlink_metadata(path).doing("read", path)?;
    if now.is_symlink() {
        let real = text::path(&fs::canonicalize(path).doing("resolve", path)?);
        return Err(Error::Usage(format!(
            "{shown} is a symlink; if you mean the file behind it, name {real}, or use -o"
        )));
    }
    if let Some(process) = writer_of(read) {
        return Err(Error::Usage(format!("{shown} is open for writing in {process}; stop that first, or use -o")));
    }
    if !is_same(read, &now) {
        return Err(source.changed());
    }
    Ok(read)
}

fn is_same(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino(), a.len(), a.mtime(), a.mtime_nsec()) == (b.dev(), b.ino(), b.len(), b.mtime(), b.mtime_nsec())
}

/// Opens the file that was read for changing its end, or `None` if it has other names, which must not change with it.
pub(super) fn open_for_cut(path: &Path, read: &Metadata) -> Result<Option<File>> {
    if read.nlink() > 1 {
        return Ok(None);
    }
    let flags = OFlags::NOFOLLOW | OFlags::NONBLOCK;
    let file =
        OpenOptions::new().write(true).custom_flags(flags.bits() as i32).open(path).doing("open for writing", path)?;
    if !is_same(read, &file.metadata().doing("read", path)?) {
        return Err(crate::input::changed(path));
    }
    Ok(Some(file))
}

/// A process that has the file open for writing. Only Linux tells, and only of processes that we may look at.
fn writer_of(file: &Metadata) -> Option<String> {
    let own = std::process::id().to_string();
    fs::read_dir("/proc").ok()?.flatten().find_map(|process| {
        let id = process.file_name().into_string().ok().filter(|id| id.parse::<u32>().is_ok() && *id != own)?;
        let mut descriptors = fs::read_dir(process.path().join("fd")).ok()?.flatten();
        descriptors.find(|descriptor| {
            // The link's own mode says how the descriptor was opened.
            descriptor.metadata().is_ok_and(|link| link.mode() & 0o200 != 0)
                && fs::metadata(descriptor.path())
                    .is_ok_and(|open| (open.dev(), open.ino()) == (file.dev(), file.ino()))
        })?;
        let name = fs::read(process.path().join("comm")).unwrap_or_default();
        Some(format!("process {id} ({})", text::escape(name.trim_ascii())))
    })
}
