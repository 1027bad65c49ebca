//! Replaying a log as one server would: in one pass if its keys fit in memory, and otherwise in several.
//!
//! Each further pass reads the whole log, runs the commands of some [parts](super::parts) of the keys, and puts the
//! result into a temporary file. A pass that outgrows the budget is given up, and made again with fewer parts or,
//! if one part is to blame, with a [swap](super::swap).

use std::num::NonZeroUsize;

use super::fingerprint;
use super::memory::Budget;
use super::module_rules::ModuleRules;
use super::parts::{HeavyPart, PART_COUNT, Partition, Scope};
use super::patterns::Patterns;
use super::spill::SpillWriter;
use super::swap::Swap;
use super::touched::TouchedKeys;
use super::{Globals, Halt, Keyspace, Libraries, NotRun, Quirk, ReplayedKeys, Rules};
use crate::read::catalog::Catalog;
use crate::read::input::{Source, changed};
use crate::read::inspect::{Inspection, LogSpan};
use crate::read::log::Log;
use crate::{Engine, Error};

/// A few bytes of log can make gigabytes of zeros. Further passes end once they have put this much into a temporary
/// file, beyond a ratio to the input that real data comes nowhere near.
const ALLOWANCE: u64 = 1 << 30;
const MOST_EXPANSION: u64 = 2000;

/// Replays one stretch of a log onto its base, as often as it takes.
pub(super) struct Replayer<'r, 'a> {
    pub engine: &'r Engine,
    pub inspection: &'r Inspection<'a>,
    pub catalog: &'r Catalog<'a>,
    pub spans: &'r [LogSpan<'r, 'a>],
    pub patterns: &'r Patterns<'r>,
    pub touched: &'r TouchedKeys<'r>,
    pub modules: &'r ModuleRules,
    pub budget: Budget,
}

/// The data after the last command.
pub(super) struct EndState<'a> {
    pub keys: ReplayedKeys<'a>,
    pub globals: Globals<'a>,
    /// How many keys are left out because their slots were still being imported.
    pub importing_keys: u64,
    pub passes: u64,
}

/// A halt in the file with this number in the inspection.
#[derive(Clone, Copy)]
pub(super) struct HaltInFile {
    pub file: usize,
    pub halt: Halt,
}

/// Why a replay has no result.
pub(super) enum Unfinished {
    Halted(HaltInFile),
    /// No pass can hold these keys.
    Indivisible(HaltInFile, Option<HeavyPart>),
    /// See [`MOST_EXPANSION`].
    Expands,
    Failed(Error),
}

/// The first command of a file whose result has depended on a quirk.
#[derive(Clone, Copy)]
pub(super) struct Question {
    pub quirk: Quirk,
    pub file: usize,
    pub offset: usize,
}

/// Which parts the next pass takes.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Next {
    /// As many as the passes so far suggest.
    Usual,
    /// Those before this part, which has filled most of the budget, and then that part alone.
    UpTo(usize),
    /// One part that does not fit alone.
    Swapping,
}

impl From<Error> for Unfinished {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl<'a> Replayer<'_, 'a> {
    pub fn replay_by(&self, rules: &Rules, asked: &mut Vec<Question>) -> Result<EndState<'a>, Unfinished> {
        let mut keyspace = Keyspace::new(self.budget, None);
        match self.pass(&mut keyspace, rules, asked, None, None)? {
            None => {
                let importing_keys = keyspace.remove_importing_keys();
                let keys = ReplayedKeys::held(self.engine, keyspace.shards);
                Ok(EndState { keys, globals: keyspace.globals, importing_keys, passes: 1 })
            }
            Some(overflow) if overflow.halt.reason == NotRun::OutOfMemory && !cfg!(fuzzing) => {
                drop(keyspace);
                self.replay_in_parts(rules, asked, self.narrowed(PART_COUNT, overflow))
            }
            Some(halted) => Err(Unfinished::Halted(halted)),
        }
    }

    /// `width` is the number of parts to try first.
    fn replay_in_parts(
        &self,
        rules: &Rules,
        asked: &mut Vec<Question>,
        mut width: usize,
    ) -> Result<EndState<'a>, Unfinished> {
        let partition = &Partition::of(self.engine, self.spans, self.patterns, self.budget);
        let budget = self.budget.less(partition.footprint());
        let (base, input_size) = (self.inspection.files[0].source, self.inspection.input.size());
        let most_bytes = input_size.saturating_mul(MOST_EXPANSION).saturating_add(ALLOWANCE);
        let mut results = Results::new()?;
        let (mut first, mut next) = (0, Next::Usual);
        // After a halt, the other parts are only searched for an earlier one.
        let mut earliest: Option<HaltInFile> = None;
        while first < PART_COUNT {
            let left = PART_COUNT - first;
            let end = match next {
                Next::Usual => first + left.div_ceil(left.div_ceil(width)),
                Next::UpTo(heavy) if heavy > first => heavy,
                Next::UpTo(_) | Next::Swapping => first + 1,
            };
            let scope = Scope { partition, first, end };
            let swap = (next == Next::Swapping).then(|| Swap::new(&base.templates, input_size, most_bytes));
            let mut keyspace = Keyspace::new(budget, swap.transpose()?);
            let halt = self.pass(&mut keyspace, rules, asked, Some(scope), earliest)?;
            keyspace.meter.swap.as_deref().map_or(Ok(()), Swap::check)?;
            match halt {
                Some(overflow) if overflow.halt.reason == NotRun::OutOfMemory => {
                    let heaviest = HeavyPart::of(&keyspace, scope);
                    // A value is swapped whole, so that does not help against one large value.
                    let is_one_value = heaviest.as_ref().is_some_and(|part| part.largest_bytes > budget.bytes / 2);
                    next = match heaviest {
                        _ if next == Next::Swapping || scope.len() == 1 && is_one_value => {
                            return Err(
                                earliest.map_or(Unfinished::Indivisible(overflow, heaviest), Unfinished::Halted)
                            );
                        }
                        _ if scope.len() == 1 => Next::Swapping,
                        Some(part) if part.bytes > budget.bytes / 2 => Next::UpTo(part.number),
                        _ => {
                            width = self.narrowed(scope.len(), overflow);
                            Next::Usual
                        }
                    };
                    continue;
                }
                // It can lie inside a command, where no later pass could stop.
                Some(halted) if halted.halt.reason == NotRun::TooLarge => {
                    return Err(Unfinished::Halted(earliest.unwrap_or(halted)));
                }
                Some(halted) => earliest = Some(halted),
                None => {}
            }
            first = end;
            next = match next {
                Next::UpTo(heavy) if heavy == first => next,
                Next::UpTo(_) | Next::Swapping => Next::Usual,
                Next::Usual => {
                    width = widened(scope.len(), keyspace.meter.peak(&mut keyspace.shards), budget);
                    Next::Usual
                }
            };
            if earliest.is_none() {
                // Before it is written, since the copies of a swapped value take no memory and can be any number.
                if results.spill.size().saturating_add(keyspace.size_when_written()) > most_bytes {
                    return Err(Unfinished::Expands);
                }
                results.add(self.engine, keyspace)?;
            }
        }
        match earliest {
            Some(halted) => Err(Unfinished::Halted(halted)),
            None => Ok(results.finish(base)?),
        }
    }

    /// Loads the keys in `scope`, and runs their commands up to `stop`. Returns the command that halts it, if any.
    fn pass(
        &self,
        keyspace: &mut Keyspace<'a>,
        rules: &Rules,
        asked: &mut Vec<Question>,
        scope: Option<Scope>,
        stop: Option<HaltInFile>,
    ) -> Result<Option<HaltInFile>, Error> {
        let (input, extras) = (self.inspection.input, &self.catalog.extras);
        keyspace.globals.libraries = Libraries::of(&extras.functions);
        keyspace.globals.slot_imports = extras.slot_imports.clone();
        if let Some(base) = input.sources().next() {
            match keyspace.load_base(self.engine, base, &self.catalog.sections, self.touched, scope) {
                Ok(()) => {}
                // A record that was whole a moment ago is not now.
                Err(Halt { reason: NotRun::Unevaluable(_), .. }) => return Err(changed(input.path())),
                Err(halt) => return Ok(Some(HaltInFile { file: 0, halt })),
            }
        }
        for span in self.spans.iter().filter(|span| stop.is_none_or(|stop| span.file <= stop.file)) {
            let (file, log) = (span.file, span.log());
            let end = stop.filter(|stop| stop.file == file).map_or(log.end, |stop| stop.halt.offset);
            let replayed = keyspace.replay(self.engine, Log { end, ..log }, rules, scope);
            asked.extend(rules.take_asked().map(|(quirk, offset)| Question { quirk, file, offset }));
            if let Err(halt) = replayed {
                return Ok(Some(HaltInFile { file, halt }));
            }
        }
        let Some(last) = self.spans.last().filter(|_| stop.is_none()) else { return Ok(None) };
        let halt = keyspace.drop_dangling_links(rules).err().map(|reason| Halt { offset: last.range.end - 1, reason });
        Ok(halt.map(|halt| HaltInFile { file: last.file, halt }))
    }

    /// How many parts to try after `width` of them have filled the budget at `overflow`.
    ///
    /// A log may go on adding keys to its end, or only change those that it has by then. The square root of the share
    /// that was read lies between the two.
    fn narrowed(&self, width: usize, overflow: HaltInFile) -> usize {
        let size_of = |files: usize| self.inspection.files[..files].iter().map(|file| file.source.bytes().len());
        let all: usize = size_of(self.inspection.files.len()).sum();
        let read = size_of(overflow.file).sum::<usize>() + overflow.halt.offset;
        (width / (all / read.max(1)).isqrt().max(2)).max(1)
    }
}

/// How many parts to try after `width` of them have taken `peak` bytes.
fn widened(width: usize, peak: usize, budget: Budget) -> usize {
    /// Parts differ, and a pass that is given up costs more than one that is not quite full.
    const FILL: f64 = 0.85;
    const MOST_GROWTH: f64 = 16.0;
    let factor = (FILL * budget.bytes as f64 / peak as f64).min(MOST_GROWTH);
    ((width as f64 * factor) as usize).max(1)
}

/// What the finished passes have made.
struct Results<'a> {
    spill: SpillWriter,
    fingerprint: u128,
    /// Every pass runs the commands that change these.
    globals: Globals<'a>,
    importing_keys: u64,
    passes: u64,
}

impl<'a> Results<'a> {
    fn new() -> Result<Self, Error> {
        Ok(Self {
            spill: SpillWriter::new()?,
            fingerprint: 0,
            globals: Globals::default(),
            importing_keys: 0,
            passes: 0,
        })
    }

    fn add(&mut self, engine: &Engine, mut keyspace: Keyspace<'a>) -> Result<(), Error> {
        self.importing_keys += keyspace.remove_importing_keys();
        // Several workers would bring back more swapped values at once than the budget has room for.
        let (swap, alone) = (keyspace.meter.swap.as_deref(), Engine::new(NonZeroUsize::MIN));
        let engine = if swap.is_some() { &alone } else { engine };
        self.fingerprint = self.fingerprint.wrapping_add(fingerprint::of(engine, &keyspace.shards, swap));
        self.spill.add(engine, &keyspace.shards, swap)?;
        (self.globals, self.passes) = (keyspace.globals, self.passes + 1);
        swap.map_or(Ok(()), Swap::check)
    }

    fn finish(self, base: &'a Source) -> Result<EndState<'a>, Error> {
        let Self { spill, fingerprint, globals, importing_keys, passes } = self;
        Ok(EndState { keys: ReplayedKeys::Spilled(spill.finish(base, fingerprint)?), globals, importing_keys, passes })
    }
}
