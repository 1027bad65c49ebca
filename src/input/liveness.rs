//! Whether another process is writing to a file.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;

use crate::text;

/// A process that has the file open for writing. Only Linux tells, and only of processes that we may look at.
pub(crate) fn writer_of(file: &Metadata) -> Option<String> {
    if cfg!(fuzzing) {
        return None;
    }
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
