//! Folding an input's commands into its keys, as far as they can be evaluated.

use super::base::SlotSet;
use super::memory::Budget;
use super::module_rules::ModuleRules;
use super::passes::{EndState, HaltInFile, Replayer, Unfinished};
use super::patterns::Patterns;
use super::refusal::over_limit;
use super::settle::Replayed;
use super::shed::Shed;
use super::tail::TailPiece;
use super::touched::TouchedKeys;
use super::writers::Writers;
use super::{Dispute, Halt, NotRun, Origin, ReplayedKeys, Tail};
use crate::format::aof::Verb;
use crate::format::modules::ModuleSet;
use crate::format::modules::catalog::Module;
use crate::format::rdb::DataType;
use crate::read::catalog::Catalog;
use crate::read::input::changed;
use crate::read::inspect::{Inspection, LogSpan, Position};
use crate::read::scan::aof::AofSurvey;
use crate::{Engine, Error, Finding, Result, Server, text};

/// What has come of an input's commands.
#[derive(Default)]
pub(crate) struct Replay<'a> {
    /// The keys that commands have touched. It is absent if nothing had to be replayed.
    pub keys: Option<ReplayedKeys<'a>>,
    pub commands: u64,
    /// In how many passes over the log the keys were made.
    pub passes: u64,
    /// The commands from the first on that cannot be evaluated offline.
    pub tail: Option<Tail<'a>>,
    /// Where only the server that was named has decided the result.
    pub assumption: Option<Dispute>,
    /// How many keys are left out because their slots were still being imported.
    pub importing_keys: u64,
    pub shed: Shed,
    /// The modules whose settings have mattered, though no configuration gave them.
    pub assumed_defaults: Vec<&'static Module>,
    /// The limit that it has run into. Nothing else here is then of use.
    pub over_limit: Option<Finding>,
}

/// What a replay is asked for.
pub(crate) struct Request<'r> {
    /// Where to stop, if before the end of the log.
    pub end: Option<Position>,
    /// It is followed if it is among those that can have written the input.
    pub likely_server: Option<Server>,
    pub max_memory: Option<u64>,
    pub dropped_modules: &'r ModuleSet,
}

/// A command that cannot be evaluated.
#[derive(Clone, Copy)]
struct Unevaluable {
    file: usize,
    offset: usize,
    reason: &'static str,
    /// Two possible writers that disagree about it, if that is why.
    rivals: Option<[Server; 2]>,
}

impl Unevaluable {
    /// The tail begins at `start`, where no transaction is open.
    fn into_tail<'a>(
        self,
        inspection: &Inspection<'a>,
        start: Option<Position>,
        end: Option<Position>,
        dropped_modules: ModuleSet,
    ) -> Tail<'a> {
        let (Self { offset, reason, rivals, .. }, file) = (self, &inspection.files[self.file]);
        let spans = inspection.spans(start, end);
        let commands = spans.iter().map(|span| span.commands).sum();
        let pieces =
            spans.into_iter().map(|span| TailPiece { source: span.source, range: span.range, db: span.db }).collect();
        let (command, file) = (file.command_name(offset), file.source.path().to_owned());
        Tail { command, file, offset, reason, rivals, commands, pieces, dropped_modules }
    }
}

/// The first command that is known by its name alone to need a server. Knowing it beforehand spares a second replay.
fn first_by_name(log: &AofSurvey, uses_script_cache: bool, modules: &ModuleRules) -> Option<(usize, &'static str)> {
    let of_module = |name: &str, offset| Some((offset, modules.verb_of(name.as_bytes()).err()?));
    let known = log.verbs.iter().filter_map(|(verb, &offset)| match verb {
        Verb::Eval | Verb::Evalsha | Verb::Fcall => Some((offset, NotRun::RUNS_SCRIPT)),
        Verb::Script if uses_script_cache => Some((offset, "loads a script that a later command runs")),
        _ if verb.spec().data_type == Some(DataType::Module) => of_module(verb.spec().name, offset),
        _ => None,
    });
    known.chain(log.unknown.iter().filter_map(|(name, &(offset, _))| of_module(name, offset))).min()
}

fn first_unevaluable_by_name(
    inspection: &Inspection,
    end: Option<Position>,
    modules: &ModuleRules,
) -> Option<Unevaluable> {
    let uses_script_cache = inspection.logs().any(|(_, _, log)| log.verbs.contains_key(&Verb::Evalsha));
    let (file, (offset, reason)) =
        inspection.logs().find_map(|(n, _, log)| Some((n, first_by_name(log, uses_script_cache, modules)?)))?;
    let is_reached = end.is_none_or(|end| (file, offset) < (end.file, end.boundary.mark.offset));
    is_reached.then_some(Unevaluable { file, offset, reason, rivals: None })
}

fn touched_keys<'t>(
    engine: &Engine,
    inspection: &Inspection,
    catalog: &Catalog,
    spans: &[LogSpan],
    patterns: &'t Patterns<'t>,
) -> TouchedKeys<'t> {
    /// A base that is this small, and dwarfed by its log, takes less to hold than the log takes to read for names.
    const SMALL_BASE: usize = 1 << 20;
    const DWARFED: usize = 16;
    let base_bytes: usize = catalog.sections.iter().map(|section| section.range().len()).sum();
    let log_bytes: usize = spans.iter().map(|span| span.range.len()).sum();
    if base_bytes <= SMALL_BASE && log_bytes >= DWARFED * SMALL_BASE {
        return TouchedKeys::all(patterns);
    }
    let base_keys = inspection.files.first().and_then(|base| base.rdb.as_ref()).map_or(0, |rdb| rdb.keys());
    TouchedKeys::of(engine, spans, patterns, base_keys)
}

impl<'a> Replay<'a> {
    /// The catalog is left with the keys that no command has touched.
    pub fn run(
        engine: &Engine,
        inspection: &Inspection<'a>,
        catalog: &mut Catalog<'a>,
        origin: &Origin,
        Request { end, likely_server, max_memory, dropped_modules }: Request,
    ) -> Result<Self> {
        if let Some(second) = inspection.files.iter().skip(1).find(|file| file.rdb.is_some()) {
            let path = text::path(second.source.path());
            return Err(Error::Usage(format!("{path} holds an RDB, but only the first file of an AOF may")));
        }
        let (mut replay, mut writers) = (Self::default(), Writers::of(origin));
        let modules = &ModuleRules::of(inspection, &writers, likely_server, dropped_modules);
        let mut obstacle = first_unevaluable_by_name(inspection, end, modules);
        replay.shed = Shed::of(engine, inspection, catalog, end, dropped_modules)?;

        // A command that turns out not to be evaluable may follow others that have run ahead of it on other shards.
        // That is rare, and so is answered by starting again with an earlier stop.
        let stop = loop {
            let stop = obstacle.and_then(|at| inspection.position_before(at.file, at.offset)).or(end);
            let spans = &inspection.spans(None, stop);
            replay.commands = spans.iter().map(|span| span.commands).sum();
            if replay.commands == 0 && catalog.extras.slot_imports.is_empty() {
                break stop;
            }
            let patterns = &Patterns::of(engine, inspection, &catalog.sections, spans);
            let touched = &touched_keys(engine, inspection, catalog, spans, patterns);
            let budget = Budget::under(max_memory).less(touched.footprint());
            let narrowed = engine.narrowed_for(budget.bytes as u64);
            let engine = narrowed.as_ref().unwrap_or(engine);
            let replayer = Replayer { engine, inspection, catalog, spans, patterns, touched, modules, budget };
            let replayed = replayer.replay_for_all(&mut writers, likely_server);
            let assumed_defaults = modules.take_assumed_defaults();
            let found = match replayed {
                Ok(Replayed::Done(state, assumption)) => {
                    (replay.assumption, replay.assumed_defaults) = (assumption, assumed_defaults);
                    replay.adopt(*state, catalog).ok_or_else(|| changed(inspection.input.path()))?;
                    break stop;
                }
                Ok(Replayed::Disputed(Dispute { file, offset, quirk, servers })) => {
                    Unevaluable { file, offset, reason: quirk.reason(), rivals: Some(servers) }
                }
                Err(Unfinished::Halted(HaltInFile {
                    file,
                    halt: Halt { offset, reason: NotRun::Unevaluable(reason) },
                })) => Unevaluable { file, offset, reason, rivals: None },
                Err(unfinished) => {
                    return Ok(Self { over_limit: Some(over_limit(inspection, budget, unfinished)?), ..replay });
                }
            };
            if obstacle.is_some_and(|earlier| (earlier.file, earlier.offset) <= (found.file, found.offset)) {
                return Err(changed(inspection.input.path()));
            }
            obstacle = Some(found);
        };

        replay.tail = obstacle.map(|obstacle| obstacle.into_tail(inspection, stop, end, dropped_modules.clone()));
        Ok(replay)
    }

    /// Puts the result in the place of what the base held. It only fails if the base has changed.
    fn adopt(&mut self, state: EndState<'a>, catalog: &mut Catalog<'a>) -> Option<()> {
        let EndState { keys, globals, importing_keys, passes } = state;
        let mut importing = SlotSet::default();
        globals.slot_imports.iter().flat_map(|import| &import.slots).for_each(|slots| importing.add(slots));
        let (sections, untouched_importing_keys) = globals.untouched.finish(&importing).ok()?;
        self.importing_keys = importing_keys + untouched_importing_keys;
        (self.keys, self.passes) = (Some(keys), passes);
        catalog.sections = sections;
        catalog.extras.functions = globals.libraries.to_vec();
        catalog.extras.slot_imports = globals.slot_imports;
        Some(())
    }
}
