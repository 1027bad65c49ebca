//! Asking the kernel for a read lease, which it refuses while anyone has the file open for writing. See `fcntl(2)`.

use std::path::Path;

use crate::sys::presence::FileId;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Lease {
    Granted,
    #[cfg_attr(not(target_os = "linux"), allow(dead_code))]
    OpenForWriting,
    /// The file is another user's, or the system has no leases.
    Unavailable,
}

pub(super) use system::{is_shared_between_machines, try_for};

#[cfg(target_os = "linux")]
mod system {
    use std::fs::File;
    use std::io;
    use std::os::fd::AsRawFd;
    use std::os::unix::fs::OpenOptionsExt;

    use super::{FileId, Lease, Path};

    /// `libc` lacks it.
    const F_SETSIG: libc::c_int = 10;

    /// NFS and the three forms of SMB, by their numbers in `statfs(2)`. They refuse a lease with the same error
    /// whenever their own server has not delegated the file.
    const DELEGATING: [u32; 4] = [0x6969, 0x517b, 0xff53_4d42, 0xfe53_4d42];
    /// FUSE, 9P, Ceph, GFS2, OCFS2 and Lustre.
    const OTHERS_SHARED: [u32; 6] = [0x6573_5546, 0x0102_1997, 0x00c3_6400, 0x0116_1970, 0x7461_636f, 0x0bd0_0bd0];

    fn is_on(file_systems: &[u32], path: &Path) -> bool {
        rustix::fs::statfs(path).is_ok_and(|found| file_systems.contains(&(found.f_type as u32)))
    }

    /// Whether a writer could be where this kernel does not know of it.
    pub fn is_shared_between_machines(path: &Path) -> bool {
        is_on(&DELEGATING, path) || is_on(&OTHERS_SHARED, path)
    }

    /// A lease that is granted is given up at once, since it holds up whoever opens the file for writing.
    pub fn try_for(path: &Path, id: FileId) -> Lease {
        let Ok(file) = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path) else {
            return Lease::Unavailable;
        };
        if !file.metadata().is_ok_and(|opened| FileId::of(&opened) == id) || is_on(&DELEGATING, path) {
            return Lease::Unavailable;
        }
        // A writer that comes in that moment sends us SIGIO, which ends a process. SIGURG is ignored by default.
        if control(&file, F_SETSIG, libc::SIGURG).is_err() {
            return Lease::Unavailable;
        }
        match control(&file, libc::F_SETLEASE, libc::F_RDLCK) {
            Ok(()) => {
                // If this fails, closing the file gives it up.
                let _ = control(&file, libc::F_SETLEASE, libc::F_UNLCK);
                Lease::Granted
            }
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Lease::OpenForWriting,
            Err(_) => Lease::Unavailable,
        }
    }

    #[allow(unsafe_code)]
    fn control(file: &File, command: libc::c_int, argument: libc::c_int) -> io::Result<()> {
        // SAFETY: the descriptor is open, and both commands that are used take an integer and touch no memory of ours.
        if unsafe { libc::fcntl(file.as_raw_fd(), command, argument) } == -1 {
            return Err(io::Error::last_os_error());
        }
        Ok(())
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{FileId, Lease, Path};

    pub fn is_shared_between_machines(_: &Path) -> bool {
        false
    }

    pub fn try_for(_: &Path, _: FileId) -> Lease {
        Lease::Unavailable
    }
}
