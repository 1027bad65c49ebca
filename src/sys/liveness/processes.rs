//! What `/proc` shows of other processes.

use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::Writer;
use crate::sys::descriptor::is_open_for_writing;
use crate::sys::linux;
use crate::sys::presence::FileId;
use crate::text;

/// The kernel gives the machine's own PID namespace this number.
const OUTERMOST_PID_NAMESPACE: u64 = 0xefff_fffc;

const SERVER_PROGRAMS: [&str; 3] = ["redis-server", "valkey-server", "keydb-server"];

pub(super) struct WritingProcesses {
    /// The first one found that is not this process.
    pub other: Option<String>,
    pub includes_this_process: bool,
    /// Whether every process on the machine could be looked at.
    pub is_complete: bool,
}

pub(super) fn writing_to(file: FileId) -> WritingProcesses {
    let includes_this_process = Process("/proc/self".into()).writes_to(file).unwrap_or(false);
    let mut writers = WritingProcesses { other: None, includes_this_process, is_complete: shows_every_process() };
    for process in others() {
        match process.writes_to(file) {
            Ok(true) => return WritingProcesses { other: Some(process.description()), ..writers },
            Err(error) if error.kind() == ErrorKind::PermissionDenied => writers.is_complete = false,
            // It may have ended meanwhile.
            _ => {}
        }
    }
    writers
}

/// For a file that this process has open for writing itself, as the shell that started it may have.
pub(crate) fn server_writing_to(file: FileId) -> Writer {
    match others().find(|process| process.writes_to(file).unwrap_or(false) && process.is_server()) {
        Some(server) => Writer::Process(server.description()),
        None if shows_every_process() => Writer::Nobody,
        None => Writer::Unknown,
    }
}

/// Whether the processes that are writing to the file can be seen, and none of them is a server.
pub(crate) fn is_held_by_no_server(file: FileId) -> bool {
    let writers: Vec<_> = others().filter(|process| process.writes_to(file).unwrap_or(false)).collect();
    !writers.is_empty() && !writers.iter().any(Process::is_server)
}

/// A server changes to its `dir` when it starts. Without an AOF, that is its only trace there between two saves.
pub(crate) fn server_working_in(folder: FileId) -> Option<String> {
    let works_there = |process: &Process| leads_to(&process.0.join("cwd"), folder);
    others().find(|process| works_there(process) && process.is_server()).map(|server| server.description())
}

/// A container has a namespace of its own, and `hidepid` hides root's first process from other users.
fn shows_every_process() -> bool {
    linux::is_usable()
        && fs::metadata("/proc/self/ns/pid").is_ok_and(|namespace| namespace.ino() == OUTERMOST_PID_NAMESPACE)
        && fs::read_dir("/proc/1/fd").is_ok()
}

fn others() -> impl Iterator<Item = Process> {
    let listing =
        linux::is_usable().then(|| (fs::read_link("/proc/self").unwrap_or_default(), fs::read_dir("/proc").ok()));
    let (own, entries) = listing.unwrap_or_default();
    let entries = entries.into_iter().flatten().flatten();
    entries.filter_map(move |entry| {
        let id = entry.file_name();
        (id.as_encoded_bytes().iter().all(u8::is_ascii_digit) && id != own).then(|| Process(entry.path()))
    })
}

fn leads_to(link: &Path, file: FileId) -> bool {
    fs::metadata(link).is_ok_and(|target| FileId::of(&target) == file)
}

/// Its folder in `/proc`.
struct Process(PathBuf);

impl Process {
    fn writes_to(&self, file: FileId) -> io::Result<bool> {
        for descriptor in fs::read_dir(self.0.join("fd"))? {
            let descriptor = descriptor?;
            if descriptor.metadata().is_ok_and(|link| is_open_for_writing(&link)) {
                match fs::metadata(descriptor.path()) {
                    Ok(open) if FileId::of(&open) == file => return Ok(true),
                    Err(error) if error.kind() == ErrorKind::PermissionDenied => return Err(error),
                    _ => {}
                }
            }
        }
        Ok(false)
    }

    fn name(&self) -> String {
        text::escape(fs::read(self.0.join("comm")).unwrap_or_default().trim_ascii())
    }

    /// One that was renamed, or started by a loader, is known by a thread that every server has had since Redis 6.0.
    fn is_server(&self) -> bool {
        let name = self.name();
        let threads = || fs::read_dir(self.0.join("task")).into_iter().flatten().flatten();
        SERVER_PROGRAMS.iter().any(|server| name.starts_with(server))
            || threads().any(|thread| Self(thread.path()).name() == "bio_close_file")
    }

    fn description(&self) -> String {
        format!("process {} ({})", self.0.file_name().unwrap_or_default().display(), self.name())
    }
}
