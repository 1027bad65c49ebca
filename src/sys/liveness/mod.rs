//! Whether another process is writing to a file.
//!
//! Linux has two ways to tell, and each has a blind spot. A lease sees every process on the machine, in whatever
//! container, but does not name it, and is only for the file's owner and root. `/proc` names the process, but shows
//! only those that we may look at.

mod lease;
mod processes;

use std::fs::Metadata;
use std::path::Path;
use std::time::Duration;

use rustix::process::{WaitId, WaitIdOptions, waitid};

use self::lease::Lease;
pub(crate) use self::processes::{is_held_by_no_server, server_working_in, server_writing_to};
use super::presence::FileId;

/// Who has a file open for writing, other than this process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Writer {
    Nobody,
    /// With words for it, such as `process 7 (redis-server)`.
    Process(String),
    /// The kernel knows of one, but `/proc` does not show it.
    Unseen,
    /// None can be seen, but there could be one in another container, of another user or on another machine.
    Unknown,
}

/// `file` describes the regular file at `path`.
pub(crate) fn writer_of(path: &Path, file: &Metadata) -> Writer {
    if cfg!(fuzzing) {
        return Writer::Nobody;
    }
    // POSIX has no way to tell, since servers take no lock on their files.
    if !super::linux::is_usable() {
        return Writer::Unknown;
    }
    // A child that another thread is starting holds all our descriptors for a moment, even one that we have closed since.
    // For part of that moment it is neither in `/proc` nor our child.
    for milliseconds in [1, 4, 16, 64, 256] {
        match look_for_writer(path, file) {
            Writer::Unseen if milliseconds < 64 => {}
            Writer::Process(_) | Writer::Unseen if has_children() => {}
            writer => return writer,
        }
        std::thread::sleep(Duration::from_millis(milliseconds));
    }
    look_for_writer(path, file)
}

fn has_children() -> bool {
    waitid(WaitId::All, WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT).is_ok()
}

fn look_for_writer(path: &Path, file: &Metadata) -> Writer {
    let (file, is_local) = (FileId::of(file), !lease::is_shared_between_machines(path));
    let nobody_here = if is_local { Writer::Nobody } else { Writer::Unknown };
    if lease::try_for(path, file) == Lease::Granted {
        return nobody_here;
    }
    let writers = processes::writing_to(file);
    match writers.other {
        Some(process) => Writer::Process(process),
        // The lease is tried again, since the writer may have closed the file while it was looked for.
        None => match lease::try_for(path, file) {
            Lease::Granted => nobody_here,
            Lease::OpenForWriting if !writers.includes_this_process => Writer::Unseen,
            _ if writers.is_complete => nobody_here,
            _ => Writer::Unknown,
        },
    }
}
