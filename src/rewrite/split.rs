//! Writing a file for each node of a cluster.

use std::io::Write;
use std::path::{Path, PathBuf};

use super::{Format, NodeFile, Options, Outcome, Report, Split};
use crate::convert::into_nodes;
use crate::error::IoContext;
use crate::output::{Guard, IfExists, Output, folder_of, sync_folder};
use crate::{Engine, Error, Input, Result};

pub(super) fn run(
    engine: &Engine,
    inputs: &[Input],
    output: &Path,
    split: &Split,
    options: &Options,
) -> Result<Report> {
    let by_name = Format::for_path(output).filter(|&format| format != Format::AofDir);
    let (format, ending) = match options.format.or(by_name).unwrap_or(Format::Rdb) {
        Format::AofDir => return Err(Error::Usage("--split writes one file for each node; use --format aof".into())),
        Format::Rdb => (Format::Rdb, "rdb"),
        Format::Aof => (Format::Aof, "aof"),
        Format::Resp => (Format::Resp, "resp"),
    };
    let stem = if by_name.is_some() { output.with_extension("") } else { output.join("node") };
    let width = split.nodes.len().to_string().len();
    let path_of = |number: usize| {
        let mut name = stem.clone().into_os_string();
        name.push(format!("-{number:0width$}.{ending}"));
        PathBuf::from(name)
    };
    let paths = Vec::from_iter((1..=split.nodes.len()).map(path_of));

    let is_new_folder = by_name.is_none() && !output.is_dir();
    if is_new_folder {
        std::fs::create_dir(output).doing("create", output)?;
        sync_folder(folder_of(output))?;
    }
    let result = write(engine, inputs, &paths, format, split, options).map_err(|error| error.writing_to(output));
    if is_new_folder && !result.as_ref().is_ok_and(|report| report.outcome == Outcome::Written) {
        // This fails if a file has been named already, which is then worth more than tidiness.
        let _ = std::fs::remove_dir(output);
    }
    result
}

fn write(
    engine: &Engine,
    inputs: &[Input],
    paths: &[PathBuf],
    format: Format,
    split: &Split,
    options: &Options,
) -> Result<Report> {
    let mut guard = Guard::new(inputs)?;
    let create = |path: &PathBuf| guard.output(path, IfExists::replace_if(options.force));
    let mut outputs = paths.iter().map(create).collect::<Result<Vec<_>>>()?;
    let mut writers = Vec::from_iter(outputs.iter_mut().map(|output| output as &mut (dyn Write + Send)));
    let (mut report, keys) = into_nodes(engine, inputs, format, options, &mut writers)?;
    if report.outcome != Outcome::Written {
        return Ok(report);
    }
    // A disk that has no room for one must not leave the others there.
    outputs.iter_mut().try_for_each(Output::sync)?;
    outputs.into_iter().try_for_each(Output::finish)?;
    for ((node, file), keys) in split.nodes.iter().zip(paths).zip(keys) {
        let slots = node.slots.iter().map(|range| (*range.start(), *range.end())).collect();
        report.nodes.push(NodeFile { file: file.clone(), address: node.address.clone(), slots, keys });
    }
    report.warnings.extend(guard.warnings());
    Ok(report)
}
