//! The conditions under which a file may be changed where it is.

use std::fs::{self, File, Metadata, OpenOptions};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::Path;

use crate::error::IoContext;
use crate::input::{Source, writer_of};
use crate::{Error, Result, text};

/// Refuses unless `source` is the very file at its path, as it was when it was read, and nobody is writing to it.
pub(crate) fn may_change(source: &Source) -> Result<&Metadata> {
    let (path, shown) = (source.path(), text::path(source.path()));
    let Some(read) = source.metadata().filter(|_| source.wrapping.is_none()) else {
        return Err(Error::Usage(format!("{shown} cannot be changed where it is; name a file for the result with -o")));
    };
    let now = fs::symlink_metadata(path).doing("read", path)?;
    if now.is_symlink() {
        let real = text::path(&fs::canonicalize(path).doing("resolve", path)?);
        return Err(Error::Usage(format!(
            "{shown} is a symlink; if you mean the file behind it, name {real}, or use -o"
        )));
    }
    is_not_in_use(source)?;
    if !is_same(read, &now) {
        return Err(source.changed());
    }
    Ok(read)
}

fn is_same(a: &Metadata, b: &Metadata) -> bool {
    (a.dev(), a.ino(), a.len(), a.mtime(), a.mtime_nsec()) == (b.dev(), b.ino(), b.len(), b.mtime(), b.mtime_nsec())
}

/// Opens the file that was read for changing its end, or `None` if it has other names, which must not change with it.
pub(crate) fn open_for_cut(path: &Path, read: &Metadata) -> Result<Option<File>> {
    if read.nlink() > 1 {
        return Ok(None);
    }
    let flags = libc::O_NOFOLLOW | libc::O_NONBLOCK;
    let file = OpenOptions::new().write(true).custom_flags(flags).open(path).doing("open for writing", path)?;
    if !is_same(read, &file.metadata().doing("read", path)?) {
        return Err(crate::input::changed(path));
    }
    Ok(Some(file))
}

pub(crate) fn is_not_in_use(source: &Source) -> Result<()> {
    source.metadata().and_then(writer_of).map_or(Ok(()), |process| {
        let shown = text::path(source.path());
        Err(Error::Usage(format!("{shown} is open for writing in {process}; stop that first, or use -o")))
    })
}
