//! Which of the inputs in a tar is meant.

use std::path::{Path, PathBuf};

use crate::read::input::{Config, Content, Input};
use crate::{Error, Result, text};

/// More names than this would hide the rest of a message.
const MOST_LISTED: usize = 20;

/// The one of `inputs` that `path` stands for. If there were others, it says why it was chosen.
pub(in crate::read::input) fn choose(path: &Path, mut inputs: Vec<Input>, config: Option<&Config>) -> Result<Input> {
    if inputs.len() == 1 {
        return Ok(inputs.remove(0));
    }
    let Some((at, reason)) = meant(&inputs, config) else {
        let hint = if config.is_none() { ", or add --config" } else { "" };
        return Err(Error::Usage(format!("{} is ambiguous; name one of {}{hint}", text::path(path), list(&inputs))));
    };
    let input = inputs.remove(at);
    let choice = format!("reading {}, since {reason}; the tar also holds {}", text::path(input.path()), list(&inputs));
    Ok(Input { choice: Some(choice), ..input })
}

/// The place of the one that is meant among several, and why it is.
pub(in crate::read::input) fn meant(inputs: &[Input], config: Option<&Config>) -> Option<(usize, &'static str)> {
    match config.map(|config| configured(inputs, config)).unwrap_or_default()[..] {
        [] => newest(inputs),
        [only] => Some((only, "the configuration names it")),
        _ => None,
    }
}

fn list(inputs: &[Input]) -> String {
    let names: Vec<_> = inputs.iter().take(MOST_LISTED).map(|input| text::path(input.path())).collect();
    let rest = inputs.len() - names.len();
    names.join(", ") + &if rest > 0 { format!(" and {rest} more") } else { String::new() }
}

/// The places of the inputs that have the name of what the server loads.
fn configured(inputs: &[Input], config: &Config) -> Vec<usize> {
    let manifest = config.manifest_path();
    let manifest = Path::new(manifest.file_name().unwrap_or_default());
    let in_folder = config.append_dir_name.join(manifest);
    let names: &[&Path] =
        if config.append_only { &[&in_folder, &config.append_file_name, manifest] } else { &[&config.db_file_name] };
    // A tar that was made from the root has the server's whole path, which tells several servers apart.
    let dir = config.dir.strip_prefix("/").unwrap_or(&config.dir);
    let whole_paths = names.iter().map(|name| dir.join(name));
    let files: Vec<_> =
        inputs.iter().map(|input| input.multi_part().map_or(input.path(), |multi| &multi.manifest_path)).collect();
    for name in whole_paths.chain(names.iter().map(PathBuf::from)) {
        let is_plain = |file: &Path| file.ends_with(&name);
        let is_packed = |file: &Path| has_codec_extension(file) && file.with_extension("").ends_with(&name);
        for is_meant in [&is_plain as &dyn Fn(&Path) -> bool, &is_packed] {
            let places: Vec<_> = (0..files.len()).filter(|&at| is_meant(files[at])).collect();
            if !places.is_empty() {
                return places;
            }
        }
    }
    Vec::new()
}

fn has_codec_extension(file: &Path) -> bool {
    file.extension().is_some_and(|end| ["gz", "zst", "lz4", "xz"].iter().any(|known| end == *known))
}

/// An AOF has the latest writes, unless its server stopped writing it and went on to save a snapshot.
fn newest(inputs: &[Input]) -> Option<(usize, &'static str)> {
    let (logs, snapshots): (Vec<_>, Vec<_>) = (0..inputs.len()).partition(|&at| is_aof(&inputs[at]));
    let last_write = logs.iter().filter_map(|&at| inputs[at].modified()).max();
    let has_later_snapshot = snapshots.iter().any(|&at| inputs[at].preface().created > last_write);
    match (&logs[..], &snapshots[..], has_later_snapshot) {
        (&[log], _, false) => Some((log, "it is the only AOF, and no snapshot is newer")),
        (_, &[snapshot], true) => Some((snapshot, "it was saved after the last write to an AOF")),
        _ => None,
    }
}

/// The content of an AOF with a preamble begins like that of a snapshot.
fn is_aof(input: &Input) -> bool {
    input.multi_part().is_some()
        || input
            .sources()
            .any(|file| file.content() == Content::Commands || file.content_by_name() == Content::Commands)
}
