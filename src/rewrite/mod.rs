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

mod in_place;
mod split;

use std::io::Write;
use std::path::Path;

use self::in_place::Original;
use crate::advice::findings_with_fix;
pub use crate::convert::{
    Droppable, Dropped, Format, KeptTail, NeededModule, NodeFile, Omission, OnConflict, Options, Outcome, Report, Split,
};
use crate::convert::{into_folder, stream};
pub use crate::format::rdb::write::Compression;
use crate::output::{Guard, IfExists};
use crate::{Engine, Error, Input, Result, keys};

/// Writes the data of `inputs` to `output`, which appears only when it is complete.
///
/// If `output` is one of the inputs as a whole, the original is first saved in an undo file for [`crate::repair`].
///
/// With a [split](Options::split), an `output` such as `shard.rdb` stands for `shard-1.rdb`, `shard-2.rdb` and so on.
/// One that has no format's ending is a folder, which gets `node-1.rdb` and so on.
pub fn run(engine: &Engine, inputs: &[Input], output: &Path, options: &Options) -> Result<Report> {
    if let Some(split) = &options.split {
        return with_fix(engine, inputs, split::run(engine, inputs, output, split, options)?);
    }
    let format = options.format.or_else(|| Format::for_path(output)).ok_or_else(|| {
        Error::Usage("the output's name does not end in .rdb, .aof or .resp; say what to write with --format".into())
    })?;
    let mut guard = Guard::new(inputs)?;
    let mut report = match Original::at(output, inputs, format)? {
        Some(original) => original.rewrite(engine, inputs, format, options, &mut guard)?,
        None => elsewhere(engine, inputs, output, format, options, &mut guard)?,
    };
    if report.outcome == Outcome::Written {
        report.warnings.extend(guard.warnings());
    }
    with_fix(engine, inputs, report)
}

fn elsewhere(
    engine: &Engine,
    inputs: &[Input],
    path: &Path,
    format: Format,
    options: &Options,
    guard: &mut Guard,
) -> Result<Report> {
    let if_exists = IfExists::replace_if(options.force);
    if format == Format::AofDir {
        let mut folder = guard.folder(path, if_exists)?;
        let report = into_folder(engine, inputs, options, &mut folder).map_err(|error| error.writing_to(path))?;
        return if report.outcome == Outcome::Written { folder.finish().map(|()| report) } else { Ok(report) };
    }
    let mut output = guard.output(path, if_exists)?;
    let report = stream(engine, inputs, format, options, &mut output).map_err(|error| output.blame(error))?;
    if report.outcome == Outcome::Written { output.finish().map(|()| report) } else { Ok(report) }
}

/// Like [`run`], to any writer. The format defaults to an RDB, and cannot be a folder.
pub fn to_writer(
    engine: &Engine,
    inputs: &[Input],
    mut output: impl Write + Send,
    options: &Options,
) -> Result<Report> {
    match options.format.unwrap_or(Format::Rdb) {
        _ if options.split.is_some() => {
            Err(Error::Usage("--split writes several files, so it needs their name".into()))
        }
        Format::AofDir => Err(Error::Usage("a multi-part AOF needs a folder to be written to".into())),
        format => with_fix(engine, inputs, stream(engine, inputs, format, options, &mut output)?),
    }
}

/// Gives the damage that has stopped a rewrite the command that repairs it.
pub(crate) fn with_fix(engine: &Engine, inputs: &[Input], mut report: Report) -> Result<Report> {
    if let Some(number) = report.unsound_input {
        report.findings = findings_with_fix(engine, &inputs[number], keys::Error::Unsound(report.findings))?;
    }
    Ok(report)
}
