//! What a server would make of a whole data folder: whether it starts, and from which file.
//!
//! As `loadDataFromDisk`, `aofLoadManifestFromDisk` and `loadAppendOnlyFiles` in Redis 7.0.

use std::path::{Path, PathBuf};

use super::{Advice, Kind, Options, Report};
use crate::read::input::DataFolder;
use crate::read::input::presence::{exists, is_file, is_folder, is_same_file};
use crate::repair::Prospect;
use crate::repair::placement::{self, Choice};
use crate::text;
use crate::{Code, Config, Engine, Finding, Input, Result, Start, Verdict};

/// Checks every snapshot and log in a data folder. The last report is about the folder itself, and says which of them
/// a server would load: one with `config`, or else with either value of `appendonly`.
pub fn folder(engine: &Engine, dir: &Path, config: Option<&Config>, options: &Options) -> Result<Vec<Report>> {
    let (found, settings) = (DataFolder::list(dir)?, config.cloned().unwrap_or_default().in_dir(dir));
    if found.inputs.is_empty() && config.is_none() {
        return Err(crate::read::input::no_data_in(dir));
    }
    let check = |path: &PathBuf| super::run(engine, &Input::open_one(path, config)?, options);
    let mut reports = found.inputs.iter().map(check).collect::<Result<Vec<_>>>()?;
    let mut summary = match config {
        Some(_) => startup(engine, &settings, options, &mut reports)?,
        None => either_way(engine, &settings, options, &mut reports)?,
    };
    let leftover = |path: &PathBuf| {
        Finding::new(
            Verdict::Sound,
            Code::TemporaryFile,
            path,
            "a save or rewrite is writing this, or left it behind; no server loads it",
        )
    };
    summary.findings.extend(found.temporary.iter().map(leftover));
    reports.push(summary);
    Ok(reports)
}

/// Checks what a server with `config` would load. The last report is about its data folder, and says whether it starts.
pub fn server(engine: &Engine, config: &Config, options: &Options) -> Result<Vec<Report>> {
    let mut reports = Vec::new();
    let summary = startup(engine, config, options, &mut reports)?;
    reports.push(summary);
    Ok(reports)
}

fn summary(config: &Config, options: &Options, text: String) -> Report {
    Report {
        path: config.dir().to_owned(),
        verdict: Verdict::Sound,
        kind: Kind::DataFolder,
        written_by: None,
        saved_at: None,
        last_command_at: None,
        target: options.target,
        quick: options.quick,
        is_packed: false,
        server_starts: Start::Yes,
        loads: None,
        files: Vec::new(),
        findings: Vec::new(),
        advice: Some(Advice { summary: text, command: None }),
    }
}

/// The place of the report on `path`, or on the folder of the manifest at `path`.
fn position(reports: &[Report], path: &Path) -> Result<Option<usize>> {
    let is_manifest = path.extension().is_some_and(|end| end == "manifest");
    for (at, report) in reports.iter().enumerate() {
        let is_its_folder = is_manifest
            && report.kind == Kind::MultiPartAof
            && is_same_file(&report.path, crate::output::folder_of(path))?;
        if is_its_folder || is_same_file(&report.path, path)? {
            return Ok(Some(at));
        }
    }
    Ok(None)
}

fn either_way(engine: &Engine, config: &Config, options: &Options, reports: &mut [Report]) -> Result<Report> {
    let loaded = |append_only| -> Result<_> {
        let mut config = config.clone();
        config.append_only = append_only;
        Ok(position(reports, &config.data_path(options.target)?)?.map(|at| &reports[at]))
    };
    let (with_aof, without) = (loaded(true)?, loaded(false)?);
    let name = |report: Option<&Report>| report.map_or("nothing".to_owned(), |report| text::path(&report.path));
    let text = format!(
        "With the default file names, a server loads {} if it has `appendonly yes`, and otherwise {}.\nAdd --config to judge by its settings.",
        name(with_aof),
        name(without)
    );
    let starts = |report: Option<&Report>| report.map_or(Start::Yes, |report| report.server_starts);
    let server_starts = if starts(with_aof) == starts(without) { starts(without) } else { Start::Maybe };
    let mut summary = Report { server_starts, ..summary(config, options, text) };

    let names = [config.manifest_path(), config.dir.join(&config.append_file_name), config.snapshot_path()];
    let mut unsound = Vec::new();
    for name in names {
        unsound.extend(position(reports, &name)?.filter(|&at| reports[at].verdict != Verdict::Sound));
    }
    if let Some(target) = options.target.filter(|_| !unsound.is_empty()) {
        let prospect = Prospect::of_folder(engine, config.dir(), target)?;
        for at in unsound {
            reports[at].advise(Advice::of(&prospect));
        }
        summary.add_advice(&prospect);
    }
    Ok(summary)
}

/// Adds a report on what the server loads to `reports`, unless that is among them.
fn startup(engine: &Engine, config: &Config, options: &Options, reports: &mut Vec<Report>) -> Result<Report> {
    if !is_folder(config.dir())? {
        return Ok(without_folder(config, options));
    }
    let path = config.data_path(options.target)?;
    let mut at = position(reports, &path)?;
    if at.is_none() && Input::exists(&path)? {
        let input = Input::of_server(config, options.target)?;
        let (report, _) = super::judge(engine, &input, options)?;
        reports.push(report);
        at = Some(reports.len() - 1);
    }
    let loaded = if exists(&path)? { at.map(|at| &reports[at]) } else { None };
    let mut summary = start_from(&path, loaded, config, options)?;
    if placement::aof_with_broken_manifest(config, options.target)?.is_some() {
        let message = "the manifest cannot be read, which stops a server even with `appendonly no`";
        summary.findings.push(Finding::new(Verdict::Damaged, Code::BadManifest, &config.manifest_path(), message));
        (summary.verdict, summary.server_starts) = (Verdict::Damaged, Start::No);
        summary.advice = Some(Advice { summary: "The server will not start.".into(), command: None });
    }
    summary.findings.extend(ignored_data(config, options)?);
    // An AOF that has lost its manifest is not loaded, and is not sound either.
    if at.is_some_and(|at| reports[at].verdict != Verdict::Sound) || !summary.findings.is_empty() {
        let prospect = Prospect::of_server(engine, config, options.target)?;
        for finding in &mut summary.findings {
            finding.fix.clone_from(&prospect.command);
        }
        summary.add_advice(&prospect);
        if let Some(loaded) = at.map(|at| &mut reports[at]).filter(|loaded| loaded.verdict != Verdict::Sound) {
            loaded.advise(Advice::of(&prospect));
        }
    }
    Ok(summary)
}

fn without_folder(config: &Config, options: &Options) -> Report {
    let finding =
        Finding::new(Verdict::Incompatible, Code::MissingDir, config.dir(), "the configured `dir` is not there");
    let Prospect { summary: text, command } = Prospect::of_missing_folder(config.dir());
    let summary = summary(config, options, String::new());
    let mut report =
        Report { verdict: Verdict::Incompatible, server_starts: Start::No, findings: vec![finding], ..summary };
    report.advise(Advice { summary: format!("The server will not start. {text}"), command });
    report
}

/// The report on a folder whose server looks for `path`. `loaded` is the one on that file, if it is there.
fn start_from(path: &Path, loaded: Option<&Report>, config: &Config, options: &Options) -> Result<Report> {
    let (shown, is_compressed) = (text::path(path), is_file(path)? && crate::read::input::is_compressed(path)?);
    let server_starts =
        if is_compressed { Start::No } else { loaded.map_or(Start::Yes, |report| report.server_starts) };
    let text = match (loaded, server_starts) {
        (None, _) => format!("The server will start empty, since {shown} is not there."),
        (_, Start::Yes) => format!("The server will start, from {shown}."),
        (_, Start::Maybe) => format!("The server may or may not start, from {shown}."),
        (_, Start::No) => format!("The server will not start: it cannot load {shown}."),
    };
    let verdict = loaded.map_or(Verdict::Sound, |report| report.verdict);
    let mut summary =
        Report { verdict, server_starts, loads: loaded.map(|_| path.to_owned()), ..summary(config, options, text) };
    if is_compressed {
        let message = "the file is compressed or a tar, and a server does not unpack it";
        summary.verdict = verdict.max(Verdict::Incompatible);
        summary.findings.push(Finding::new(Verdict::Incompatible, Code::Archive, path, message));
    }
    Ok(summary)
}

/// Data that the server does not look for, while it finds none or older data.
fn ignored_data(config: &Config, options: &Options) -> Result<Option<Finding>> {
    let Choice::Elsewhere { source, destination, replaces_data } = placement::choose(config, options.target)? else {
        return Ok(None);
    };
    let (code, message) = if source == config.snapshot_path() {
        let message = "with `appendonly yes` and no data in an AOF, the server starts empty: it ignores the keys here, \
                       and its next save replaces them";
        (Code::SnapshotIgnored, message.to_owned())
    } else {
        let finds = if replaces_data { "older data" } else { "none" };
        (
            Code::AofIgnored,
            format!("the server ignores the data in this AOF, and finds {finds} in {}", text::path(&destination.path)),
        )
    };
    Ok(Some(Finding::new(Verdict::Sound, code, &source, message)))
}
