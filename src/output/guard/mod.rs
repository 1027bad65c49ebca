//! The one way to an output. `docs/limits.md` has its rules.
//!
//! `inputs` keeps an output off what the job reads, and `servers` keeps it off what a running server uses. A job that
//! means to change its input asks for [`InPlace`], and keeps a way back.

mod in_place;
mod inputs;
mod servers;

use std::fs::File;
use std::path::{Path, PathBuf};

pub(crate) use self::in_place::{InPlace, is_unchanged, require_plain_file};
use self::inputs::Inputs;
pub(super) use self::servers::Clearance;
use self::servers::Servers;
use super::unfinished::TemporaryName;
use super::{NewFile, NewFolder, Output, folder, stream};
use crate::error::IoContext;
use crate::read::input::{Source, UNDO_SUFFIX, holds_data};
use crate::sys::access::Access;
use crate::sys::descriptor;
use crate::sys::descriptor::AsFd;
use crate::sys::path::{folder_of, name_of};
use crate::sys::presence::{is_file, is_same_file, look_up_name};
use crate::{Config, Error, Input, Result, text};

/// What becomes of a file that is in an output's place. A symlink there is replaced, not followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum IfExists {
    Refuse,
    /// An earlier report may be replaced, as a shell would replace it, but data must not be lost to a slip.
    ReplaceReport {
        /// Completes "it holds data; ...".
        advice: &'static str,
    },
    Replace,
}

impl IfExists {
    pub fn replace_if(force: bool) -> Self {
        if force { Self::Replace } else { Self::Refuse }
    }

    /// For a `path` at which something is.
    fn allow(self, path: &Path) -> Result<()> {
        let objection = match self {
            _ if name_of(path).ends_with(UNDO_SUFFIX.as_bytes()) => "is an undo file; name another output".to_owned(),
            Self::Refuse => "exists; add --force to replace it".to_owned(),
            Self::ReplaceReport { advice } if is_file(path)? && holds_data(path) => {
                format!("exists, and may hold a server's data; {advice}")
            }
            _ => return Ok(()),
        };
        Err(Error::Usage(format!("{} {objection}", text::path(path))))
    }
}

pub(crate) fn is_standard_output(path: &Path) -> bool {
    path == Path::new("-")
}

/// Makes the outputs of one run.
pub(crate) struct Guard {
    inputs: Inputs,
    servers: Servers,
    /// For an output that replaces nothing.
    access: Access,
    outputs: Vec<PathBuf>,
    /// The first file of which nothing could tell whether a server is writing to it.
    doubt: Option<PathBuf>,
}

impl Guard {
    pub fn new(inputs: &[Input]) -> Result<Self> {
        Self::over(inputs.iter())
    }

    pub fn over<'i>(inputs: impl Iterator<Item = &'i Input> + Clone) -> Result<Self> {
        let mut guard = Self::without_inputs(inputs.clone().find_map(Input::config));
        guard.access = Access::derived_from(inputs.clone().flat_map(Input::sources).map(Source::metadata));
        for input in inputs {
            guard.inputs.add(input)?;
        }
        Ok(guard)
    }

    /// For an undo, which only works in place.
    pub fn without_inputs(config: Option<&Config>) -> Self {
        let (inputs, servers) = (Inputs::default(), Servers::new(config));
        Self { inputs, servers, access: Access::private(), outputs: Vec::new(), doubt: None }
    }

    /// A stream if that is what `path` names, and otherwise a file.
    pub fn output(&mut self, path: &Path, if_exists: IfExists) -> Result<Output> {
        match stream::open(path)? {
            Some(stream) => self.admit_stream(&stream, &text::path(path)).map(|()| Output::Stream(stream)),
            None => Ok(Output::File(Box::new(self.file(path, if_exists)?))),
        }
    }

    /// The same, with `-` for standard output.
    pub fn output_or_stdout(&mut self, path: &Path, if_exists: IfExists) -> Result<Output> {
        if !is_standard_output(path) {
            return self.output(path, if_exists);
        }
        if self.outputs.iter().any(|other| other == path) {
            return Err(Error::Usage("- is named for two outputs; give each its own".into()));
        }
        self.outputs.push(path.to_owned());
        let stream = descriptor::duplicate(std::io::stdout()).map_err(Error::Output)?;
        self.admit_stream(&stream, "the output").map(|()| Output::Stream(stream))
    }

    pub fn file(&mut self, path: &Path, if_exists: IfExists) -> Result<NewFile> {
        self.file_with(self.access, path, if_exists)
    }

    /// `access` is for a file that replaces none.
    pub fn file_with(&mut self, access: Access, path: &Path, if_exists: IfExists) -> Result<NewFile> {
        let not_regular = || Error::Usage(format!("{} is not a regular file; name another output", text::path(path)));
        if descriptor::is_descriptor(path)? {
            return Err(not_regular());
        }
        let (clearance, existing) = (self.admit(path)?, look_up_name(path)?);
        let file = match existing {
            None => NewFile::create(path, access)?,
            Some(existing) if !existing.is_file() && !existing.is_symlink() => return Err(not_regular()),
            Some(existing) => {
                if_exists.allow(path)?;
                NewFile::replace(path, if existing.is_file() { Access::same_as(&existing) } else { access })?
            }
        };
        Ok(file.under(clearance))
    }

    /// An empty folder at `path` is no obstacle. One that holds other things than an AOF is never replaced.
    pub fn folder(&mut self, path: &Path, if_exists: IfExists) -> Result<NewFolder> {
        // A slash at the end would lead through a symlink.
        let path = &path.components().collect::<PathBuf>();
        let (clearance, old_files) = (self.admit(path)?, folder::replaceable_files(path)?);
        for file in &old_files {
            self.inputs.keep_off(file)?;
        }
        if !old_files.is_empty() {
            if_exists.allow(path)?;
        }
        NewFolder::create(path, self.access, &old_files, clearance)
    }

    /// Permission to change or make `files`, which are an input's own or take their place.
    pub fn in_place(&mut self, files: &[&Path]) -> Result<InPlace> {
        let clearance = self.servers.clear_change(files, &mut self.doubt)?;
        Ok(InPlace::new(clearance))
    }

    /// What the guard could not make sure of.
    pub fn warnings(&self) -> Vec<String> {
        let warning = |path: &PathBuf| {
            format!(
                "rdbtool cannot tell whether a server in another container, of another user or on another machine is \
                using {}. If one is, it will overwrite or miss what was written, so make sure that none is running.",
                text::path(path)
            )
        };
        self.doubt.iter().map(warning).collect()
    }

    fn admit(&mut self, path: &Path) -> Result<Clearance> {
        self.inputs.keep_off(path)?;
        // Whatever has the temporary name is cleared away.
        self.inputs.keep_off(&TemporaryName::path_for(path, folder_of(path)))?;
        for other in &self.outputs {
            if name_of(other) == name_of(path) && is_same_file(folder_of(other), folder_of(path))? {
                let shown = text::path(path);
                return Err(Error::Usage(format!("{shown} is named for two outputs; give each its own")));
            }
        }
        self.outputs.push(path.to_owned());
        self.servers.clear_output(path, &mut self.doubt)
    }

    /// A stream that leads to a regular file changes that file where it is.
    fn admit_stream(&mut self, stream: &File, name: &str) -> Result<()> {
        let file = stream.metadata().doing("look at", Path::new(name))?;
        if !file.is_file() {
            return Ok(());
        }
        let path = descriptor::path_of(stream);
        self.inputs.keep_stream_off(name, &file, path.as_deref())?;
        match path {
            Some(path) => self.servers.clear_stream(&path, &file, &mut self.doubt),
            None => Ok(()),
        }
    }
}

/// Refuses a stream, such as standard output, that leads into the data at one of `paths`, into `config` or its data,
/// or into the AOF of a running server. Returns warnings about what it could not tell.
///
/// A job that is given a path makes sure of all this itself. One that is given a writer cannot know where it leads.
///
/// ```
/// let warnings = rdbtool::guard_stream(std::io::stdout(), &["samples/plain.aof"], None)?;
/// assert!(warnings.is_empty());
/// # Ok::<(), rdbtool::Error>(())
/// ```
pub fn guard_stream(stream: impl AsFd, paths: &[impl AsRef<Path>], config: Option<&Config>) -> Result<Vec<String>> {
    let stream = descriptor::duplicate(stream).map_err(Error::Output)?;
    if !stream.metadata().map_err(Error::Output)?.is_file() {
        return Ok(Vec::new());
    }
    let mut guard = Guard::without_inputs(config);
    guard.inputs.add_unopened(paths.iter().map(AsRef::as_ref), config);
    guard.admit_stream(&stream, "the output")?;
    Ok(guard.warnings())
}
