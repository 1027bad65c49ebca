//! Carrying a plan out.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::edit::Edit;
use super::step::Step;
use super::successor::Successor;
use super::undo::UndoFile;
use crate::error::IoContext;
use crate::output::{
    Access, Guard, IfExists, InPlace, NewFile, folder_of, is_standard_output, require_plain_file, uninterrupted,
};
use crate::read::input::Source;
use crate::read::input::presence::is_same_file;
use crate::sys::descriptor::write_at;
use crate::{Error, Input, Result, text};

/// A change for which all space has been found, and that only waits to take effect.
enum Prepared<'e> {
    NewTail { file: File, path: &'e Path, keep: u64, tail: &'e [u8] },
    Replacement(Box<NewFile>),
}

/// Returns the undo file. Until that is durable nothing is changed, so a full disk leaves the inputs as they were.
pub(super) fn in_place(
    guard: &mut Guard,
    mut steps: Vec<(&Input, Step)>,
    undo_dir: Option<&Path>,
) -> Result<Option<Undo>> {
    steps.retain(|(_, step)| !step.edits.is_empty() || step.successor.is_some());
    let mut successors: Vec<_> = steps.iter_mut().filter_map(|(_, step)| step.successor.take()).collect();
    let edits: Vec<_> = steps.iter().flat_map(|(_, step)| &step.edits).collect();
    let changed = || edits.iter().filter_map(|edit| edit.source);
    changed().try_for_each(|source| require_plain_file(source).map(drop))?;

    let written: Vec<_> =
        edits.iter().map(|edit| edit.path.clone()).chain(successors.iter().flat_map(Successor::paths)).collect();
    let Some(first) = outermost(&written)? else { return Ok(None) };
    // A server that appends to one part also relies on the others.
    let read = || steps.iter().flat_map(|(input, _)| input.sources());
    let in_place =
        guard.in_place(&read().map(Source::path).chain(written.iter().map(PathBuf::as_path)).collect::<Vec<_>>())?;
    let sources: Vec<_> = read().chain(edits.iter().filter_map(|edit| edit.source)).collect();
    let undo = UndoFile::create(guard, first, &sources, undo_dir, "Keep the undo file elsewhere with --undo-dir")?;
    let prepared = edits.iter().map(|edit| prepare(&in_place, edit)).collect::<Result<Vec<_>>>()?;
    let replacements = successors.iter_mut().map(Successor::replacements).collect::<Result<Vec<_>>>()?;
    let saved = undo.save(&edits, &Vec::from_iter(replacements.into_iter().flatten()))?;

    let checked = in_place.renew(changed().chain(successors.iter().flat_map(Successor::predecessors)));
    let change = || {
        prepared.into_iter().try_for_each(take_effect)?;
        successors.into_iter().try_for_each(|successor| successor.take_over(&in_place))
    };
    Ok(Some(Undo { file: saved.cover(|| checked, change)?, folder: folder_of(first).to_owned() }))
}

/// The first of `paths`, or the first in a data folder if that one is in the AOF folder there.
fn outermost(paths: &[PathBuf]) -> Result<Option<&PathBuf>> {
    let Some(first) = paths.first() else { return Ok(None) };
    let above = folder_of(folder_of(first));
    for path in paths {
        if is_same_file(folder_of(path), above)? {
            return Ok(Some(path));
        }
    }
    Ok(Some(first))
}

pub(super) struct Undo {
    pub file: PathBuf,
    /// The one that all changed files are in, or under.
    pub folder: PathBuf,
}

fn take_effect(change: Prepared) -> Result<()> {
    match change {
        Prepared::Replacement(file) => file.finish(),
        Prepared::NewTail { file, path, keep, tail } => {
            let _turn = uninterrupted();
            file.set_len(keep).doing("shorten", path)?;
            write_at(&file, tail, keep).doing("write", path)?;
            file.sync_all().doing("sync", path)
        }
    }
}

fn prepare<'e>(in_place: &InPlace, edit: &'e Edit) -> Result<Prepared<'e>> {
    let path = &edit.path;
    let mut file = match edit.source {
        Some(source) => {
            if let Some((keep, tail)) = edit.as_new_tail()
                && let Some(file) = in_place.open_for_cut(source)?
            {
                return Ok(Prepared::NewTail { file, path, keep: keep as u64, tail });
            }
            in_place.replace(source)?
        }
        None => {
            in_place.add(path, edit.sibling.and_then(Source::metadata).map_or_else(Access::private, Access::same_as))?
        }
    };
    edit.write(&mut file)?;
    file.sync()?;
    Ok(Prepared::Replacement(Box::new(file)))
}

/// Writes the repaired input to `output`, with the files that need no repair copied as they are.
pub(super) fn to_copy(
    guard: &mut Guard,
    input: &Input,
    edits: &[Edit],
    output: &Path,
    if_exists: IfExists,
) -> Result<()> {
    if !is_standard_output(output)
        && is_same_file(input.path(), output)?
        && input.sources().all(|source| require_plain_file(source).is_ok())
    {
        let shown = text::path(output);
        return Err(Error::Usage(format!(
            "{shown} is the input; leave out -o to repair it where it is, with an undo file"
        )));
    }
    let manifest = input.multi_part().and_then(|multi| multi.manifest_source.as_ref());
    let unchanged: Vec<_> = (input.sources().chain(manifest))
        .filter(|source| edits.iter().all(|edit| edit.path != source.path()))
        .map(Edit::unchanged)
        .collect();
    let mut all = edits.iter().chain(&unchanged);
    if is_standard_output(output) {
        let mut stream = guard.output_or_stdout(output, if_exists)?;
        return all.try_for_each(|edit| edit.for_each_piece(|bytes| stream.append(bytes)));
    }
    if input.multi_part().is_none() {
        let mut file = guard.file(output, if_exists)?;
        all.try_for_each(|edit| edit.write(&mut file))?;
        return file.finish();
    }
    let mut folder = guard.folder(output, if_exists)?;
    all.try_for_each(|edit| edit.write(folder.add(edit.path.file_name().unwrap_or_default())?))?;
    folder.finish()
}
