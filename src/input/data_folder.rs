//! A server's data folder: the snapshots and logs in it.

use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::folder::is_part_or_manifest;
use super::{Content, Source, file_names};
use crate::Result;

/// What a folder holds that a server could load.
#[derive(Default)]
pub(crate) struct DataFolder {
    /// Files, and folders that hold a multi-part AOF. The folder itself is one of them if it holds one.
    pub inputs: Vec<PathBuf>,
    /// What a save or a rewrite is writing, or left behind when it was interrupted.
    pub temporary: Vec<PathBuf>,
}

impl DataFolder {
    pub fn list(folder: &Path) -> Result<Self> {
        let (mut found, names) = (Self::default(), file_names(folder)?);
        let holds_parts = |names: &[Vec<u8>]| names.iter().any(|name| is_part_or_manifest(name));
        // The base that an upgrade leaves has the manifest's name without its ending.
        let is_upgraded_base = |name: &[u8]| names.iter().any(|other| other.strip_suffix(b".manifest") == Some(name));
        found.inputs.extend(holds_parts(&names).then(|| folder.to_owned()));
        for name in names.iter().filter(|name| !name.starts_with(b".") && !name.ends_with(b".rdbtool-undo")) {
            let path = folder.join(OsStr::from_bytes(name));
            if path.is_dir() {
                found.inputs.extend(file_names(&path).is_ok_and(|names| holds_parts(&names)).then_some(path));
            } else if path.is_file() && !is_part_or_manifest(name) && !is_upgraded_base(name) && holds_keys(&path) {
                if name.starts_with(b"temp-") { found.temporary.push(path) } else { found.inputs.push(path) }
            }
        }
        Ok(found)
    }
}

/// Looks only at the file's start and its name. A name counts by its ending, so that `rdb.log` is not taken for data.
fn holds_keys(path: &Path) -> bool {
    let mut head = Vec::new();
    let _ = std::fs::File::open(path).and_then(|file| file.take(16).read_to_end(&mut head));
    let is_compressed = super::stream::Codec::of(&head).is_some();
    let name = if is_compressed { path.with_extension("") } else { path.to_owned() };
    let is_named_so =
        name.extension().is_some_and(|end| end.eq_ignore_ascii_case("rdb") || end.eq_ignore_ascii_case("aof"));
    is_named_so
        || (head.len() == 16
            && matches!(Source::from_bytes(PathBuf::new(), head).content(), Content::Rdb | Content::Commands))
}
