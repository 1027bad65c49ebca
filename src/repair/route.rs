//! How a suggested repair reaches an input that cannot be changed under the name that it was given.

use std::path::PathBuf;

use super::placement::Placement;
use crate::Result;
use crate::convert::Format;
use crate::error::IoContext;
use crate::read::input::Source;
use crate::read::input::presence::exists;
use crate::read::inspect::Inspection;

pub(super) enum Route {
    Direct,
    /// Nothing is changed through a symbolic link, but the file behind it can be named.
    BehindLink(PathBuf),
    /// The input is packed or piped, or a file in its folder is a link, so the result goes to this new path.
    ToCopy(PathBuf),
}

impl Route {
    pub fn of(inspection: &Inspection, place: &Placement) -> Result<Self> {
        let input = inspection.input;
        let is_plain = |source: &Source| source.metadata().is_some() && source.wrapping.is_none();
        let are_plain = input.sources().all(is_plain);
        let manifest = input.multi_part().and_then(|multi| multi.manifest_source.as_ref());
        let has_link = input.sources().chain(manifest).any(|source| source.path().is_symlink());
        let is_one_file = input.multi_part().is_none();
        // A file whose data is written elsewhere is only read.
        if is_one_file && place.elsewhere.is_some() || !has_link && (are_plain || place.is_of_server(input)) {
            return Ok(Self::Direct);
        }
        if is_one_file && are_plain {
            return input.path().canonicalize().doing("resolve", input.path()).map(Self::BehindLink);
        }
        let ending = match place.elsewhere.as_ref().map(|destination| destination.format) {
            Some(Format::Rdb) => ".rdb",
            Some(Format::Aof) => ".aof",
            _ if !is_one_file => "",
            _ if inspection.files.iter().any(|file| file.is_aof) => ".aof",
            _ => ".rdb",
        };
        free_name("repaired", ending).map(Self::ToCopy)
    }

    pub fn copy(&self) -> Option<PathBuf> {
        if let Self::ToCopy(path) = self { Some(path.clone()) } else { None }
    }

    /// What to add to the summary of the repair.
    pub fn remark(&self) -> &'static str {
        match self {
            Self::Direct => "",
            Self::BehindLink(_) => "\nThe input is a symbolic link, so the command names the file behind it.",
            Self::ToCopy(_) => "\nThe command writes a copy. Put that where the server looks for its data.",
        }
    }
}

pub(super) fn free_name(stem: &str, ending: &str) -> Result<PathBuf> {
    let (mut path, mut number) = (PathBuf::from(format!("{stem}{ending}")), 1);
    while exists(&path)? {
        number += 1;
        path = format!("{stem}-{number}{ending}").into();
    }
    Ok(path)
}
