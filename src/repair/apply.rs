//! Carrying a plan out.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use super::edit::{Edit, Pieces};
use super::{Change, undo};
use crate::error::IoContext;
use crate::input::Source;
use crate::output::{Access, IfExists, NewFile, NewFolder, guard, uninterrupted};
use crate::{Error, Input, Result};

/// A change for which all space has been found, and that only waits to take effect.
enum Prepared<'e> {
    NewTail { file: File, path: &'e Path, keep: u64, tail: &'e [u8] },
    Replacement(NewFile),
}

/// Returns the undo file. Until that is durable nothing is changed, so a full disk leaves the input as it was.
pub(super) fn in_place(input: &Input, edits: &[Edit], undo_dir: Option<&Path>) -> Result<Option<PathBuf>> {
    if edits.is_empty() {
        return Ok(None);
    }
    // A server that appends to one part also relies on the others.
    input.sources().try_for_each(guard::is_not_in_use)?;
    let prepared = edits.iter().map(prepare).collect::<Result<Vec<_>>>()?;
    let undo_file = undo::save(edits, undo_dir)?;
    prepared.into_iter().try_for_each(take_effect).map_err(|error| match error {
        Error::Io { action, path, source } => {
            let advice = format!("{source}; run the repair again to finish it, or with --undo to go back");
            Error::Io { action, path, source: std::io::Error::new(source.kind(), advice) }
        }
        other => other,
    })?;
    Ok(Some(undo_file))
}

fn take_effect(change: Prepared) -> Result<()> {
    match change {
        Prepared::Replacement(file) => file.finish(),
        Prepared::NewTail { file, path, keep, tail } => {
            let _turn = uninterrupted();
            file.set_len(keep).doing("shorten", path)?;
            file.write_all_at(tail, keep).doing("write", path)?;
            file.sync_all().doing("sync", path)
        }
    }
}

fn prepare<'e>(edit: &'e Edit) -> Result<Prepared<'e>> {
    let path = &edit.path;
    let mut file = match edit.source {
        Some(source) => {
            let metadata = guard::may_change(source)?;
            if let Some((keep, tail)) = edit.pieces.as_new_tail()
                && let Some(file) = guard::open_for_cut(path, metadata)?
            {
                return Ok(Prepared::NewTail { file, path, keep: keep as u64, tail });
            }
            NewFile::create(path, Access::same_as(metadata), IfExists::Replace)?
        }
        None => {
            let access = edit.sibling.and_then(Source::metadata).map_or_else(Access::private, Access::same_as);
            NewFile::create(path, access, IfExists::Refuse)?
        }
    };
    edit.write(&mut file)?;
    file.sync()?;
    Ok(Prepared::Replacement(file))
}

/// Writes the repaired input to `output`, with the files that need no repair copied as they are.
pub(super) fn to_copy(input: &Input, edits: &[Edit], output: &Path, force: bool) -> Result<()> {
    if input.is_at(output) {
        return Err(Error::Usage(
            "the output is the input; leave out -o to repair it where it is, with an undo file".into(),
        ));
    }
    let access = Access::derived_from(input.sources().map(Source::metadata));
    let manifest = input.multi_part().and_then(|multi| multi.manifest_source.as_ref());
    let unchanged: Vec<_> = (input.sources().chain(manifest))
        .filter(|source| edits.iter().all(|edit| edit.path != source.path()))
        .map(|source| Edit::new(source, Pieces::prefix(source.bytes().len()), Change::default()))
        .collect();
    let mut all = edits.iter().chain(&unchanged);
    if input.multi_part().is_none() {
        let mut file = NewFile::create(output, access, IfExists::replace_if(force))?;
        all.try_for_each(|edit| edit.write(&mut file))?;
        return file.finish();
    }
    let mut folder = NewFolder::create(output, access, IfExists::replace_if(force))?;
    all.try_for_each(|edit| edit.write(folder.add(edit.path.file_name().unwrap_or_default())?))?;
    folder.finish()
}
