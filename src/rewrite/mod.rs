//! Writing inputs again: compactly, as one, and for any server.
//!
//! Every input is verified and, if it is a log, replayed. A census of the keys then says whether the target can hold
//! them. Only after that is anything written. `docs/rewrite.md` has the rules.
//!
//! ```
//! use rdbtool::{Engine, Input, rewrite};
//!
//! let folder = tempfile::tempdir()?;
//! let mut options = rewrite::Options::default();
//! options.target = Some("redis-6.2".parse()?);
//! let inputs = [Input::open("samples/plain.aof")?];
//! let report = rewrite::run(&Engine::default(), &inputs, &folder.path().join("dump.rdb"), &options)?;
//! assert_eq!(report.outcome, rewrite::Outcome::Written);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod as_commands;
mod as_rdb;
mod census;
mod job;
mod merge;
mod options;
mod report;
mod selection;
mod target;

use std::io::Write;
use std::path::Path;

pub use options::{Droppable, Format, OnConflict, Options};
pub use report::{Dropped, KeptTail, Outcome, Report};

use self::job::Job;
use crate::output::{Access, IfExists, NewFile, NewFolder, open_stream};
pub use crate::rdb::write::Compression;
use crate::{Engine, Error, Input, Result};

/// Writes the data of `inputs` to `output`, which appears only when it is complete.
pub fn run(engine: &Engine, inputs: &[Input], output: &Path, options: &Options) -> Result<Report> {
    let format = options.format.or_else(|| Format::for_path(output)).ok_or_else(|| {
        Error::Usage("the output's name does not end in .rdb, .aof or .resp; say what to write with --format".into())
    })?;
    let access = Access::derived_from(inputs.iter().flat_map(Input::sources).map(|source| source.metadata()));
    let if_exists = IfExists::replace_if(options.force);
    for input in inputs.iter().filter(|input| options.force && input.is_at(output)) {
        input.sources().try_for_each(|source| crate::output::guard::may_change(source).map(drop))?;
    }
    let named = |error: Error| error.writing_to(output);
    if format == Format::AofDir {
        let mut folder = NewFolder::create(output, access, if_exists)?;
        let report =
            Job::run(engine, inputs, format, options, &mut |job| job.write_folder(&mut folder)).map_err(named)?;
        return if report.outcome == Outcome::Written { folder.finish().map(|()| report) } else { Ok(report) };
    }
    if let Some(mut device) = open_stream(output)? {
        return stream(engine, inputs, format, options, &mut device);
    }
    let mut file = NewFile::create(output, access, if_exists)?;
    let report = stream(engine, inputs, format, options, &mut file).map_err(named)?;
    if report.outcome == Outcome::Written { file.finish().map(|()| report) } else { Ok(report) }
}

/// Like [`run`], to any writer. The format defaults to an RDB, and cannot be a folder.
pub fn to_writer(
    engine: &Engine,
    inputs: &[Input],
    mut output: impl Write + Send,
    options: &Options,
) -> Result<Report> {
    match options.format.unwrap_or(Format::Rdb) {
        Format::AofDir => Err(Error::Usage("a multi-part AOF needs a folder to be written to".into())),
        format => stream(engine, inputs, format, options, &mut output),
    }
}

pub(crate) fn stream(
    engine: &Engine,
    inputs: &[Input],
    format: Format,
    options: &Options,
    output: &mut (dyn Write + Send),
) -> Result<Report> {
    Job::run(engine, inputs, format, options, &mut |job| job.write_file(output))
}
