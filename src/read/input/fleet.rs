//! The inputs of many servers, in one folder or tar.

use std::path::{Path, PathBuf};

use super::archive::{choose, meant};
use super::data_folder::is_foreign;
use super::{Config, DataFolder, Input, file_names, is_folder, no_data_in};
use crate::sys::path::{folder_of, name_of, path_in};
use crate::sys::presence::look_up_name;
use crate::{Error, Result, text};

/// How far below a folder inputs are looked for, as in `cluster/shard-1/data/dump.rdb`.
const DEEPEST: usize = 3;

impl Input {
    /// Like [`open_with`](Self::open_with), but a folder or a tar that does not stand for one input gives all that it
    /// holds, also in its subfolders. Of a server's snapshot and AOF, which hold the same keys, the newer is taken.
    pub fn open_fleet(path: impl AsRef<Path>, config: Option<&Config>) -> Result<Vec<Self>> {
        let path = path.as_ref();
        let mut found = Vec::new();
        match Self::resolve(path, config) {
            Ok(one) => {
                found = Self::all_at(&one, config)?;
                let are_neighbours =
                    found.windows(2).all(|pair| folder_of(pair[0].path()) == folder_of(pair[1].path()));
                let is_one_server = are_neighbours || config.is_some();
                if found.len() == 1 || is_one_server && meant(&found, config).is_some() {
                    let mut input = choose(&one, found, config)?;
                    if one != path && config.is_none() {
                        input.choice = input.choice.or_else(|| passed_over(path, &one));
                    }
                    return Ok(vec![input]);
                }
            }
            Err(Error::Usage(_)) if is_folder(path)? => {
                for input in inputs_below(path, DEEPEST)? {
                    found.extend(Self::all_at(&input, config)?);
                }
            }
            Err(error) => return Err(error),
        }
        if found.is_empty() { Err(no_data_in(path)) } else { Ok(one_for_each_server(found, config)) }
    }

    /// Whether it has the name that a server gives its data by default.
    fn has_default_name(&self) -> bool {
        [&b"dump.rdb"[..], b"appendonly"].iter().any(|start| name_of(self.path()).starts_with(start))
    }
}

fn inputs_below(folder: &Path, depth: usize) -> Result<Vec<PathBuf>> {
    let mut inputs = DataFolder::list(folder)?.inputs;
    for name in file_names(folder)?.iter().filter(|name| depth > 0 && !is_foreign(name)) {
        let path = path_in(folder, name);
        // A symlink such as `latest` would have its data counted twice.
        if look_up_name(&path)?.is_some_and(|entry| entry.is_dir()) && !inputs.contains(&path) {
            inputs.extend(inputs_below(&path, depth - 1)?);
        }
    }
    Ok(inputs)
}

/// Says so if `folder` stands for its `only` input, although its subfolders hold more.
fn passed_over(folder: &Path, only: &Path) -> Option<String> {
    // The subfolders are not needed, so one that cannot be read is no error.
    let below = inputs_below(folder, DEEPEST).ok()?;
    let other = below.iter().find(|path| *path != only)?;
    let (only, other) = (text::path(only), text::path(other));
    Some(format!("reading {only}; inputs in subfolders, such as {other}, are only counted if you name them"))
}

fn one_for_each_server(found: Vec<Input>, config: Option<&Config>) -> Vec<Input> {
    let mut by_folder = indexmap::IndexMap::<_, Vec<_>>::new();
    for input in found {
        by_folder.entry(folder_of(input.path()).to_owned()).or_default().push(input);
    }
    by_folder.into_values().flat_map(|neighbours| without_older_twins(neighbours, config)).collect()
}

/// Of the `neighbours` that are one server's snapshot and AOF, keeps only the one that is meant.
fn without_older_twins(neighbours: Vec<Input>, config: Option<&Config>) -> Vec<Input> {
    let is_pair = neighbours.len() == 2 && neighbours.iter().any(Input::has_default_name);
    let (mut twins, mut inputs): (Vec<_>, Vec<_>) =
        neighbours.into_iter().partition(|input| is_pair || input.has_default_name());
    match meant(&twins, config).filter(|_| twins.len() > 1) {
        Some((at, reason)) => {
            let taken = twins.remove(at);
            let left = Vec::from_iter(twins.iter().map(|input| text::path(input.path()))).join(" or ");
            let choice = format!("reading {} and not {left}, since {reason}", text::path(taken.path()));
            inputs.push(Input { choice: Some(choice), ..taken });
        }
        None => inputs.append(&mut twins),
    }
    inputs.sort_by(|a, b| a.path().cmp(b.path()));
    inputs
}
