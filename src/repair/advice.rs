//! The command that makes an input load. It is found by rehearsing the repair, so that it works as it is printed.

use std::path::Path;

use super::placement::Placement;
use super::refusal::{Attempt, NotRepaired, Refusal, Remedy};
use super::route::{Route, free_name};
use super::step::{self, Case, Step};
use super::task::Tasks;
use super::{Mode, Options};
use crate::output::folder_of;
use crate::read::input::presence::is_same_file;
use crate::read::inspect::Inspection;
use crate::text::{self, shell_word};
use crate::{Config, Engine, Error, Finding, Input, Result, Server, Verdict};

/// What a repair would come to, and its command if there is one.
pub(crate) struct Prospect {
    pub summary: String,
    pub command: Option<String>,
}

/// Tries a repair without writing anything, and returns its summary.
type Rehearsal<'r> = &'r dyn Fn(&Options) -> Attempt<String>;

/// Gives the damage among the `findings` of another job the command that repairs it.
pub(crate) fn with_fix(engine: &Engine, input: &Input, mut findings: Vec<Finding>) -> Result<Vec<Finding>> {
    if Verdict::of(&findings) == Verdict::Damaged {
        // The job stopped at the first fault, and the later ones decide too.
        let options = Options { config: input.config().cloned(), ..Options::default() };
        let fix = Prospect::with(engine, &Inspection::at_rest(engine, input)?, options)?.command;
        for finding in findings.iter_mut().filter(|each| each.verdict == Verdict::Damaged) {
            finding.fix.clone_from(&fix);
        }
    }
    Ok(findings)
}

/// Adds a command that works to the `error` of a repair whose input cannot be changed where it is.
pub(super) fn with_detour(
    error: Error,
    path: &Path,
    tasks: &Tasks,
    inspections: &[Inspection],
    options: &Options,
) -> Error {
    let Error::Usage(message) = &error else { return error };
    let command = match route_of(tasks, inspections, options) {
        Ok(Route::Direct) | Err(_) => return error,
        Ok(Route::BehindLink(file)) => command(&file, options),
        Ok(Route::ToCopy(copy)) => command(path, &Options { output: Some(copy), undo_dir: None, ..options.clone() }),
    };
    Error::Usage(format!("{message}\n\n  To go on: {command}"))
}

/// The first task has the data that the server loads.
fn route_of(tasks: &Tasks, inspections: &[Inspection], options: &Options) -> Result<Route> {
    match (&tasks.all[..], inspections, &options.output) {
        ([task, ..], [inspection, ..], None) => Route::of(inspection, &task.place),
        _ => Ok(Route::Direct),
    }
}

impl Prospect {
    pub fn of_input(engine: &Engine, inspection: &Inspection, target: Option<Server>) -> Result<Self> {
        let config = inspection.input.config().cloned();
        Self::with(
            engine,
            inspection,
            Options { trusts_config: config.is_some(), adds_no_modules: true, config, target, ..Options::default() },
        )
    }

    fn with(engine: &Engine, inspection: &Inspection, mut options: Options) -> Result<Self> {
        let (input, place) = (inspection.input, Placement::of(inspection.input, &options)?);
        let route = Route::of(inspection, &place)?;
        options.output = route.copy();
        let rehearse = |options: &Options| {
            Case { engine, inspection, place: &place, options }.prepare(None).map(|step| summary(&[step]))
        };
        let folder = options.config.as_ref().map(Config::dir);
        let servers_data = folder.map(|folder| ServersData::of(folder, input, &place)).transpose()?.flatten();
        Self::find(input.path(), &route, &options, None, servers_data, &rehearse)
    }

    /// For the data folder of a server with `config`.
    pub fn of_server(engine: &Engine, config: &Config, target: Option<Server>) -> Result<Self> {
        let mut options = Options { config: Some(config.clone()), target, trusts_config: true, ..Options::default() };
        let mut tasks = Tasks::at(config.dir(), &options)?;
        // Only a repair for a named server replaces older data with newer. Which of two AOFs it loads depends on the
        // server.
        if let Some(newer) = tasks.newer_data.take() {
            options.target = Input::open_one(&newer, Some(config))?.preface().writer.filter(|_| !config.append_only);
            if options.target.is_none() {
                let summary = "Add --target SERVER for the command that has it start from the newer data.".to_owned();
                return Ok(Self { summary, command: None });
            }
            tasks = Tasks::at(config.dir(), &options)?;
        }
        Self::of_tasks(engine, config.dir(), &tasks, &tasks.inspect(engine, &options)?, options, None)
    }

    /// For a data folder whose server has the default file names.
    pub fn of_folder(engine: &Engine, folder: &Path, target: Server) -> Result<Self> {
        let options = Options { target: Some(target), adds_no_modules: true, ..Options::default() };
        let tasks = Tasks::at(folder, &options)?;
        Self::of_tasks(engine, folder, &tasks, &tasks.inspect(engine, &options)?, options, None)
    }

    /// `refusal` is the one that a repair with these `options` has met, if it has been tried.
    pub(super) fn of_tasks(
        engine: &Engine,
        path: &Path,
        tasks: &Tasks,
        inspections: &[Inspection],
        mut options: Options,
        refusal: Option<Refusal>,
    ) -> Result<Self> {
        let route = route_of(tasks, inspections, &options)?;
        options.output = options.output.or(route.copy());
        let rehearse =
            |options: &Options| tasks.prepare(engine, inspections, options, None).map(|steps| summary(&steps));
        let servers_data = tasks.all.first().map(|task| ServersData::of(path, &task.input, &task.place)).transpose()?;
        Self::find(path, &route, &options, refusal, servers_data.flatten(), &rehearse)
    }

    pub fn of_missing_folder(folder: &Path) -> Self {
        let summary = format!(
            "{} is not there. If the data is on a volume, mount that. For a server without data, make the folder.",
            text::path(folder)
        );
        Self { summary, command: Some(format!("mkdir -p {}", shell_word(folder))) }
    }

    /// Adds what each refusal asks for to what was `asked`, until there is none. `known` is the first, if it has been
    /// met.
    fn find(
        path: &Path,
        route: &Route,
        asked: &Options,
        mut known: Option<Refusal>,
        servers_data: Option<ServersData>,
        rehearse: Rehearsal,
    ) -> Result<Self> {
        let path = if let Route::BehindLink(file) = route { file } else { path };
        let mut proposal = Proposal { options: asked.clone(), ..Proposal::default() };
        loop {
            let attempt = match known.take() {
                Some(refusal) => Err(refusal.into()),
                None => rehearse(&proposal.options),
            };
            let Refusal { reason, remedy } = match attempt {
                Ok(summary) => return Ok(proposal.into_prospect(path, summary + route.remark())),
                Err(NotRepaired::Refused(refusal)) => refusal,
                Err(NotRepaired::Failed(error)) => return Err(error),
            };
            if proposal.adopt(&remedy, path) {
                proposal.reasons.push(reason);
                continue;
            }
            let mut prospect = Self { summary: reason, command: None };
            match (remedy, servers_data) {
                (Remedy::Import, _) => {
                    let (output, flags) = (free_name("imported", ".rdb")?, server_flags(&proposal.options));
                    prospect.command =
                        Some(format!("rdbtool rewrite {} -o {}{flags}", shell_word(path), shell_word(&output)));
                }
                (Remedy::SetAside, Some(data)) if asked.output.is_none() => return data.set_aside(prospect, asked),
                _ => {}
            }
            return Ok(prospect);
        }
    }
}

/// A repair, with what has been added to it to get past refusals.
#[derive(Default)]
struct Proposal {
    options: Options,
    /// Those of the refusals.
    reasons: Vec<String>,
    /// What has been added, as the summary names it.
    additions: Vec<String>,
    /// Shell commands that go before and after the repair, each with its `&&`.
    before: String,
    after: String,
}

impl Proposal {
    /// Returns false if a repair of `path` cannot do that, or does already.
    fn adopt(&mut self, remedy: &Remedy, path: &Path) -> bool {
        let options = &mut self.options;
        let conf = options.config.as_ref().and_then(|config| config.files.first());
        match (remedy, conf) {
            (Remedy::Salvage, _) if options.mode != Mode::Salvage => {
                if matches!(options.mode, Mode::Until(_)) {
                    let in_place = Options { output: None, force: false, ..options.clone() };
                    self.after = format!(" && {}", command(options.output.as_deref().unwrap_or(path), &in_place));
                }
                options.mode = Mode::Salvage;
                self.additions.push("--salvage".to_owned());
            }
            (Remedy::Drop(more), _) if !more.is_empty() => {
                self.additions.extend(more.iter().map(|what| format!("--drop {what}")));
                more.iter().for_each(|what| what.clone().add_to(&mut options.drop, &mut options.drop_modules));
            }
            (Remedy::Databases(number), Some(conf)) if !options.has_more_databases => {
                self.before = format!("printf '\\ndatabases {number}\\n' >> {} && ", shell_word(conf));
                options.has_more_databases = true;
                self.additions.push(format!("`databases {number}`"));
            }
            _ => return false,
        }
        true
    }

    fn into_prospect(mut self, path: &Path, summary: String) -> Prospect {
        self.reasons.push(if self.additions.is_empty() {
            summary
        } else {
            format!("With {}: {summary}", self.additions.join(" and "))
        });
        let command = self.before + &command(path, &self.options) + &self.after;
        Prospect { summary: self.reasons.join("\n"), command: Some(command) }
    }
}

/// The file or the AOF folder that a server depends on, in its data folder.
struct ServersData<'p> {
    folder: &'p Path,
    path: &'p Path,
}

impl<'p> ServersData<'p> {
    fn of(folder: &'p Path, input: &'p Input, place: &Placement) -> Result<Option<Self>> {
        let path = input.multi_part().map_or(input.path(), |multi| folder_of(&multi.manifest_path));
        let is_servers = place.loaded_as.is_some() || place.elsewhere.is_some();
        Ok((is_servers && is_same_file(folder, folder_of(path))?).then_some(Self { folder, path }))
    }

    /// The last resort. A repair of the folder then deals with what is left.
    fn set_aside(self, hopeless: Prospect, options: &Options) -> Result<Prospect> {
        let (path, repair) = (self.path, command(self.folder, options));
        let aside = free_name(&format!("{}.set-aside", path.display()), "")?;
        let summary = format!(
            "{}\nPut a backup in its place if there is one. The command only sets it aside, so that the server starts \
             without that data.",
            hopeless.summary
        );
        Ok(Prospect { summary, command: Some(format!("mv {} {} && {repair}", shell_word(path), shell_word(&aside))) })
    }
}

fn summary(steps: &[Step]) -> String {
    step::summary(&Vec::from_iter(steps.iter().flat_map(|step| step.changes.clone())))
}

fn server_flags(options: &Options) -> String {
    let config = options.config.as_ref().and_then(|config| config.files.first());
    let config = config.map(|path| format!(" --config {}", shell_word(path)));
    config.into_iter().chain(options.target.map(|target| format!(" --target {target}"))).collect()
}

fn command(path: &Path, options: &Options) -> String {
    let mut command = format!("rdbtool repair {}{}", shell_word(path), server_flags(options));
    match options.mode {
        Mode::Salvage => command += " --salvage",
        Mode::Truncate => command += " --truncate",
        Mode::Until(time) => command += &format!(" --until {time}"),
        Mode::Safe | Mode::Undo => {}
    }
    command.extend(options.assumed_db.map(|db| format!(" --assume-db {db}")));
    command.extend(options.drop.iter().map(|what| format!(" --drop {}", what.name())));
    command.extend(options.drop_modules.iter().map(|name| format!(" --drop module={name}")));
    command.extend(options.output.as_deref().map(|output| format!(" -o {}", shell_word(output))));
    command.extend(options.undo_dir.as_deref().map(|folder| format!(" --undo-dir {}", shell_word(folder))));
    command.extend(options.force.then_some(" --force"));
    command.extend(options.dry_run.then_some(" --dry-run"));
    command
}
