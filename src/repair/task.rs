//! From a path to the inputs that are to be repaired, and where each must end up.

use std::path::{Path, PathBuf};

use super::placement::{self, Choice, Destination, Placement};
use super::refusal::{Attempt, NotRepaired, Refusal};
use super::step::{self, Case, Step};
use super::{Mode, Options};
use crate::convert::Format;
use crate::error::IoContext;
use crate::format::server::Feature;
use crate::output::{Guard, folder_of};
use crate::read::input::presence::{exists, is_folder};
use crate::read::input::{DataFolder, file_names, is_part_or_manifest, is_standard_input};
use crate::read::inspect::Inspection;
use crate::{Config, Engine, Input, Result, text};

pub(super) struct Task {
    pub input: Input,
    pub place: Placement,
    /// False for a snapshot that the server may well not load, because there is an AOF too.
    pub is_required: bool,
}

#[derive(Default)]
pub(super) struct Tasks {
    /// There are none on a first boot.
    pub all: Vec<Task>,
    /// An AOF that is newer than what the server loads, and that is left alone because no server is named.
    pub newer_data: Option<PathBuf>,
    /// The folder of an older AOF, which the server ignores and a later one would load.
    pub stale_folder: Option<PathBuf>,
}

impl Tasks {
    pub fn at(path: &Path, options: &Options) -> Result<Self> {
        let mut tasks = Self::default();
        let is_data_folder = !is_standard_input(path)
            && is_folder(path)?
            && !file_names(path)?.iter().any(|name| is_part_or_manifest(name));
        let is_for_server = options.target.is_some() || options.config.is_some() && options.output.is_none();
        if !is_data_folder || !is_for_server || matches!(options.mode, Mode::Until(_)) {
            return tasks.add_named(path, options).map(|()| tasks);
        }
        match &options.config {
            Some(config) => {
                let config = config.clone().in_dir(path);
                tasks.add_chosen(&config, options)?;
                let aof =
                    placement::aof_with_broken_manifest(&config, options.target)?.filter(|_| options.output.is_none());
                let place = Placement { is_only_manifest: true, ..Placement::default() };
                tasks.all.extend(aof.map(|input| Task { input, place, is_required: true }));
            }
            None => tasks.add_for_either_setting(path, options)?,
        }
        // Data under other names than the server's is only meant if the folder is not known to be the server's.
        let is_servers = options.config.as_ref().is_some_and(|config| config.dir() == path);
        if tasks.all.is_empty() && !is_servers && !DataFolder::list(path)?.inputs.is_empty() {
            tasks.add_named(path, options)?;
        }
        Ok(tasks)
    }

    pub fn warnings(&self) -> Vec<String> {
        let newer = self.newer_data.as_deref().map(|newer| {
            format!("{} is newer than what the server loads. To start from it, add --target SERVER.", text::path(newer))
        });
        let stale = self.stale_folder.as_deref().map(|folder| {
            let shown = text::path(folder);
            format!(
                "{shown} holds an older AOF, which a newer server would load instead. Move it away before an upgrade."
            )
        });
        let choices = self.all.iter().filter_map(|task| task.input.choice().map(str::to_owned));
        choices.chain(newer).chain(stale).collect()
    }

    pub fn inspect(&self, engine: &Engine, options: &Options) -> Result<Vec<Inspection<'_>>> {
        let each = self.all.iter().map(|task| match task.place.is_only_manifest {
            true => Ok(Inspection { input: &task.input, files: Vec::new() }),
            false => step::inspect(engine, &task.input, options),
        });
        each.collect()
    }

    /// A step for each task. Without a `guard`, conversions are only rehearsed.
    pub fn prepare<'a>(
        &self,
        engine: &Engine,
        inspections: &[Inspection<'a>],
        options: &Options,
        mut guard: Option<&mut Guard>,
    ) -> Attempt<Vec<Step<'a>>> {
        let mut steps = Vec::new();
        for (task, inspection) in self.all.iter().zip(inspections) {
            let case = Case { engine, inspection, place: &task.place, options };
            let attempt = if !task.is_required && task.input.path().is_symlink() {
                case.prepare(None).and_then(refuse_changes_to_link)
            } else {
                case.prepare(guard.as_deref_mut())
            };
            steps.push(match attempt {
                Err(NotRepaired::Refused(refusal)) if !task.is_required => {
                    let warning = format!(
                        "{} is left as it is, and a server with `appendonly no` will not load it. {}",
                        text::path(task.input.path()),
                        refusal.reason
                    );
                    Step { warnings: vec![warning], ..Step::default() }
                }
                attempt => attempt?,
            });
        }
        Ok(steps)
    }

    fn add_named(&mut self, path: &Path, options: &Options) -> Result<()> {
        let mut path = Input::resolve(path, options.config.as_ref())?;
        if options.target.is_some_and(|target| !target.has(Feature::Manifest)) {
            path = with_named_folder(path)?;
        }
        let input = Input::open_one(&path, options.config.as_ref())?;
        self.all.push(Task { place: Placement::of(&input, options)?, input, is_required: true });
        Ok(())
    }

    /// Without its settings, the server may load the AOF or the snapshot.
    fn add_for_either_setting(&mut self, folder: &Path, options: &Options) -> Result<()> {
        let mut config = Config::default().in_dir(folder);
        config.append_only = true;
        let has_aof = Input::exists(&config.data_path(None)?)?;
        if has_aof {
            self.add_chosen(&config, options)?;
        }
        if exists(&config.snapshot_path())? && !(has_aof && options.output.is_some()) {
            let place = Placement { loaded_as: Some(Format::Rdb), ..Placement::default() };
            self.all.push(Task {
                input: Input::open_one(&config.snapshot_path(), None)?,
                place,
                is_required: !has_aof,
            });
        }
        Ok(())
    }

    fn add_chosen(&mut self, config: &Config, options: &Options) -> Result<()> {
        let in_place = |own: Destination| (own.path, Placement { loaded_as: Some(own.format), ..Placement::default() });
        let (path, place) = match placement::choose(config, options.target)? {
            Choice::Nothing => return Ok(()),
            Choice::InPlace(own) => {
                let (manifest, is_old_server) = (config.manifest_path(), own.path != config.data_path(None)?);
                self.stale_folder = is_old_server.then(|| folder_of(&manifest).to_owned());
                in_place(own)
            }
            Choice::Elsewhere { source, destination, replaces_data: true } if options.target.is_none() => {
                self.newer_data = Some(source);
                in_place(destination)
            }
            Choice::Elsewhere { source, destination, .. } => {
                (source, Placement { elsewhere: Some(destination), ..Placement::default() })
            }
        };
        self.all.push(Task { input: Input::open_one(&path, options.config.as_ref())?, place, is_required: true });
        Ok(())
    }
}

fn refuse_changes_to_link(rehearsed: Step) -> Attempt<Step> {
    if rehearsed.changes.is_empty() {
        return Ok(rehearsed);
    }
    Err(Refusal::by_hand("It is a symbolic link, so give `repair` the file behind it.").into())
}

/// A path such as `.` does not say what lies beside it.
fn with_named_folder(path: PathBuf) -> Result<PathBuf> {
    let is_manifest = path.extension().is_some_and(|end| end == "manifest");
    let is_nameless = if is_manifest { folder_of(&path) } else { &path }.file_name().is_none();
    if is_nameless && exists(&path)? { path.canonicalize().doing("resolve", &path) } else { Ok(path) }
}
