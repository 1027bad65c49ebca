//! A file that gets its name only when it is complete.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use super::unfinished::{TemporaryName, uninterrupted};
use super::{Access, folder_of, sync_folder};
use crate::error::IoContext;
use crate::{Error, Result, text};

/// Syncing as the file grows keeps dirty pages from piling up and stalling the machine at the end.
const SYNC_INTERVAL: usize = 32 << 20;
/// The disk is set to work long before each sync, so that it and the processor are busy at the same time.
const WRITEBACK_INTERVAL: usize = 2 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfExists {
    Refuse,
    /// Replaces the name. A symlink there is replaced, not followed.
    Replace,
}

impl IfExists {
    pub fn replace_if(force: bool) -> Self {
        if force { Self::Replace } else { Self::Refuse }
    }

    pub(super) fn check(self, path: &Path) -> Result<()> {
        if self == Self::Refuse && fs::symlink_metadata(path).is_ok() {
            return Err(Error::Usage(format!("{} exists; add --force to replace it", text::path(path))));
        }
        Ok(())
    }
}

/// Dropping it without `finish` leaves nothing behind.
pub(crate) struct NewFile {
    path: PathBuf,
    if_exists: IfExists,
    writer: BufWriter<File>,
    /// Only where the file system cannot make a file without a name.
    temporary_name: Option<TemporaryName>,
    unsynced: usize,
}

impl NewFile {
    pub fn create(path: &Path, access: Access, if_exists: IfExists) -> Result<Self> {
        if_exists.check(path)?;
        if fs::symlink_metadata(path).is_ok_and(|existing| !existing.is_file() && !existing.is_symlink()) {
            return Err(Error::Usage(format!("{} exists and is not a regular file", text::path(path))));
        }
        Self::create_in(folder_of(path), path, access, if_exists)
    }

    /// An earlier report may be replaced, as a shell would replace it, but data must not be lost to a slip.
    pub fn for_report(path: &Path, access: Access, force: bool) -> Result<Self> {
        let holds_data = path.is_file() && crate::input::holds_data(path);
        Self::create(path, access, IfExists::replace_if(force || !holds_data))
    }

    /// Keeps the content in `folder` until the file has its name.
    pub(super) fn create_in(folder: &Path, path: &Path, access: Access, if_exists: IfExists) -> Result<Self> {
        let (file, temporary_name) = match system::create_nameless(folder) {
            Some(file) => (file, None),
            None => {
                let name = TemporaryName::beside(path, Some(folder));
                let _turn = uninterrupted();
                (
                    File::options().write(true).create_new(true).mode(0o600).open(&name.0).doing("create", path)?,
                    Some(name),
                )
            }
        };
        access.apply(&file).doing("set the owner and mode of", path)?;
        let writer = BufWriter::with_capacity(128 << 10, file);
        Ok(Self { path: path.to_owned(), if_exists, writer, temporary_name, unsynced: 0 })
    }

    pub fn append(&mut self, bytes: &[u8]) -> Result<()> {
        self.write_all(bytes).doing("write", &self.path)
    }

    /// Makes the content durable. After this, `finish` needs no more space for it.
    pub fn sync(&mut self) -> Result<()> {
        self.writer.flush().doing("write", &self.path)?;
        self.writer.get_ref().sync_all().doing("sync", &self.path)
    }

    pub(super) fn finish_as(self, path: &Path) -> Result<()> {
        Self { path: path.to_owned(), ..self }.finish()
    }

    /// Gives the file its name, durably.
    pub fn finish(mut self) -> Result<()> {
        self.sync()?;
        let (path, file) = (&self.path, self.writer.get_ref());
        let is_nameless = self.temporary_name.is_none();
        let name = self.temporary_name.unwrap_or_else(|| TemporaryName::beside(path, None));
        let turn = uninterrupted();
        let named = match (is_nameless, self.if_exists) {
            (true, IfExists::Refuse) => system::link(file, path),
            // A link cannot replace a name, but a rename can.
            (true, IfExists::Replace) => system::link(file, &name.0).and_then(|()| fs::rename(&name.0, path)),
            (false, IfExists::Refuse) if fs::symlink_metadata(path).is_ok() => Err(io::ErrorKind::AlreadyExists.into()),
            (false, _) => fs::rename(&name.0, path),
        };
        drop(turn);
        named.doing("create", path)?;
        sync_folder(folder_of(path))
    }
}

impl Write for NewFile {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.unsynced >= SYNC_INTERVAL {
            self.writer.get_ref().sync_data()?;
            self.unsynced = 0;
        }
        let written = self.writer.write(&bytes[..bytes.len().min(SYNC_INTERVAL)])?;
        if (self.unsynced + written) / WRITEBACK_INTERVAL > self.unsynced / WRITEBACK_INTERVAL {
            system::start_writeback(self.writer.get_ref());
        }
        self.unsynced += written;
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.writer.flush()
    }
}

/// What only Linux offers.
#[cfg(target_os = "linux")]
mod system {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags};

    use super::{File, Path, io};

    fn alias(file: &File) -> String {
        format!("/proc/self/fd/{}", file.as_raw_fd())
    }

    /// The kernel removes such a file however the process ends.
    pub fn create_nameless(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::RDWR | OFlags::CLOEXEC;
        let file = File::from(rustix::fs::open(folder, flags, Mode::RUSR | Mode::WUSR).ok()?);
        Path::new(&alias(&file)).exists().then_some(file)
    }

    /// A failure shows at the next sync.
    #[allow(unsafe_code)]
    pub fn start_writeback(file: &File) {
        // SAFETY: the descriptor is open, and the call touches no memory of ours.
        unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, libc::SYNC_FILE_RANGE_WRITE) };
    }

    pub fn link(file: &File, path: &Path) -> io::Result<()> {
        Ok(rustix::fs::linkat(CWD, alias(file), CWD, path, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, Path, io};

    pub fn start_writeback(_: &File) {}

    pub fn create_nameless(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
