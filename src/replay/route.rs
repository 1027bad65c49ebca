//! Turning the commands of one segment into jobs, sorted by the shard that they belong to.

use std::ops::Range;

use super::commands::{self, Reach};
use super::context::{NotRun, Outcome};
use super::data::map;
use super::job::{Arguments, Job};
use super::module_rules::ModuleRules;
use super::parts::Scope;
use super::{Halt, KeyClass, SHARD_COUNT};
use crate::format::aof::{Command, Entry, Name, Reader, Renames, Verb};
use crate::format::encoding::{prefetch, prefetch_at};
use crate::read::log::Log;
use crate::read::scan::aof::Segment;

/// The jobs of one segment. Its buffers are used again for a later one.
#[derive(Default)]
pub(super) struct Routed {
    /// By shard, and within a shard in the order of the log.
    jobs: Vec<Job>,
    /// Where the jobs of each shard begin.
    starts: Vec<usize>,
    copies: Vec<u8>,
    /// The keys of the commands that work on several at once.
    pub joined: Vec<KeyClass>,
    /// Whether a command reaches keys that it does not name.
    pub reaches_everything: bool,
    /// About the most memory that its jobs can add, if each makes a new key and each argument a new element.
    pub most_growth: usize,
    /// The command at which routing ended early. The jobs are those before it.
    pub halt: Option<Halt>,
}

impl Routed {
    #[inline]
    pub fn jobs_of(&self, shard: usize) -> &[Job] {
        &self.jobs[self.starts[shard]..self.starts[shard + 1]]
    }

    /// Asks for the first jobs of a shard. The processor goes on from there by itself.
    pub fn prefetch(&self, shard: usize) {
        self.jobs_of(shard).iter().take(12).for_each(|job| prefetch(job));
    }

    /// From the copy of the job's arguments on.
    #[inline]
    pub fn copy_of(&self, job: &Job) -> &[u8] {
        &self.copies[job.copy_start as usize..]
    }
}

/// A job whose arguments have not been copied yet.
#[derive(Clone, Copy)]
struct Unsorted<'a> {
    job: Job,
    text: &'a [u8],
}

/// One worker's buffers for routing.
pub(super) struct Router<'r, 'a> {
    /// The file, up to where the replay ends.
    data: &'a [u8],
    renames: &'a Renames,
    scope: Option<Scope<'r>>,
    modules: &'r ModuleRules,
    /// Of the latest command.
    args: Vec<&'a [u8]>,
    unsorted: Vec<Unsorted<'a>>,
    order: Vec<u32>,
}

impl<'r, 'a> Router<'r, 'a> {
    /// It leaves out the commands whose keys are not in `scope`.
    pub fn new(log: Log<'_, 'a>, scope: Option<Scope<'r>>, modules: &'r ModuleRules) -> Self {
        let (args, unsorted, order) = Default::default();
        Self {
            data: &log.source.bytes()[..log.end],
            renames: &log.source.renames,
            scope,
            modules,
            args,
            unsorted,
            order,
        }
    }

    pub fn route(&mut self, segment: &Segment, routed: &mut Routed) {
        self.unsorted.clear();
        routed.joined.clear();
        (routed.reaches_everything, routed.most_growth, routed.halt) = (false, 0, None);
        // The scan has refused any db that does not fit.
        let (mut reader, mut db) = (Reader::new(self.data, segment.range.start), segment.db as u32);
        let end = segment.range.end.min(self.data.len());
        while reader.position() < end {
            let offset = reader.position();
            prefetch_at(self.data, offset + 1024);
            if let Err(reason) = self.add_entry(&mut reader, &mut db, routed) {
                routed.halt = Some(Halt { offset, reason });
                break;
            }
        }
        self.sort_into(routed);
    }

    /// Makes jobs of the next entry, unless it is known to change nothing. Anything else is an error, so that no
    /// command can be passed over.
    #[inline(always)]
    fn add_entry(&mut self, reader: &mut Reader<'a>, db: &mut u32, routed: &mut Routed) -> Outcome {
        let (offset, jobs_before) = (reader.position(), self.unsorted.len());
        self.args.clear();
        let entry = reader.next_with(|arg| self.args.push(arg)).map_err(|_| NotRun::UNREADABLE)?;
        let Entry::Command(command) = entry else { return Ok(()) };
        let name = command.recognise(self.renames).map_err(|_| NotRun::UNREADABLE)?;
        let (arguments, end) = (Arguments::CommandInLog, reader.position());
        let job = Job { offset, copy_start: 0, db: *db, hash: 0, class: KeyClass(0), verb: name.verb(), arguments };
        match job.verb.map(|verb| (verb, commands::reach(verb))) {
            Some((_, Reach::FirstKey)) => _ = self.add(job, self.args[1], 1..self.args.len()),
            Some((Verb::Select, _)) => {
                *db = command.selected_db().and_then(|db| db.try_into().ok()).ok_or(NotRun::UNREADABLE)?;
            }
            Some((_, Reach::EachKey { width })) => self.add_shares(job, width),
            Some((_, Reach::Nothing)) => {}
            Some((_, reach)) => self.add_wider(job, reach, routed),
            None if name == Name::Inert => require_no_effect(command, self.renames)?,
            None => self.add_of_module(job, routed)?,
        }
        if self.unsorted.len() > jobs_before {
            routed.most_growth += end - offset + 128 * (self.unsorted.len() - jobs_before) + 24 * command.count;
        }
        Ok(())
    }

    /// Where an argument of the latest command lies in the file.
    #[inline(always)]
    fn place_of(&self, number: usize) -> Range<usize> {
        let start = self.args[number].as_ptr().addr() - self.data.as_ptr().addr();
        start..start + self.args[number].len()
    }

    /// For the `wanted` arguments of the latest command. Returns whether the job is in scope.
    #[inline(always)]
    fn add(&mut self, mut job: Job, key: &[u8], wanted: Range<usize>) -> bool {
        /// Only the shares of a huge command are more. It keeps the places of the copies within 32 bits.
        const MOST_COPIES: usize = 1 << 16;
        if self.scope.is_some_and(|scope| !scope.contains(key)) {
            return false;
        }
        (job.hash, job.class) = (map::hash(key), KeyClass::of(key));
        let mut text = &self.data[self.place_of(wanted.start).start..self.place_of(wanted.end - 1).end];
        if self.unsorted.len() >= MOST_COPIES || !job.prepare_copy(&self.args[wanted], text) {
            text = &[];
        }
        self.unsorted.push(Unsorted { job, text });
        true
    }

    #[inline(never)]
    fn add_shares(&mut self, job: Job, count: u8) {
        let width = usize::from(count);
        // A value is missing, for which a server refuses the whole command.
        if !(self.args.len() - 1).is_multiple_of(width) {
            return;
        }
        for first in (1..self.args.len()).step_by(width) {
            let offset = self.place_of(first - 1).end + b"\r\n".len();
            self.add(
                Job { offset, arguments: Arguments::ShareInLog { count }, ..job },
                self.args[first],
                first..first + width,
            );
        }
    }

    #[inline(never)]
    fn add_of_module(&mut self, job: Job, routed: &mut Routed) -> Outcome {
        if self.modules.verb_of(self.args[0]).map_err(NotRun::Unevaluable)?.is_some() {
            self.add_wider(job, Reach::ListedKeys, routed);
        }
        Ok(())
    }

    /// For a command that may reach more than its first argument.
    #[inline(never)]
    fn add_wider(&mut self, job: Job, reach: Reach, routed: &mut Routed) {
        let (joined_before, mut first_key) = (routed.joined.len(), None);
        let join = |key| {
            first_key.get_or_insert(key);
            routed.joined.push(KeyClass::of(key));
        };
        match job.verb {
            Some(verb) if reach == Reach::ListedKeys => commands::for_each_key(verb, &self.args, join),
            Some(_) => {}
            None => commands::for_each_module_key(&self.args, join),
        }
        let Some(first_key) = first_key else {
            routed.reaches_everything = true;
            return self.unsorted.push(Unsorted { job, text: &[] });
        };
        let is_added = self.add(job, first_key, 1..self.args.len());
        if !is_added || routed.joined.len() == joined_before + 1 {
            routed.joined.truncate(joined_before);
        }
        if is_added && job.verb == Some(Verb::Sort) && commands::key_patterns(&self.args).next().is_some() {
            routed.reaches_everything = true;
        }
    }

    /// It writes in one direction, which a processor foresees.
    #[inline(never)]
    fn sort_into(&mut self, routed: &mut Routed) {
        let mut next = [0; SHARD_COUNT + 1];
        for Unsorted { job, .. } in &self.unsorted {
            next[job.class.shard() + 1] += 1;
        }
        for shard in 0..SHARD_COUNT {
            next[shard + 1] += next[shard];
        }
        routed.starts.clear();
        routed.starts.extend(next);
        self.order.resize(self.unsorted.len(), 0);
        for (number, Unsorted { job, .. }) in (0..).zip(&self.unsorted) {
            self.order[next[job.class.shard()]] = number;
            next[job.class.shard()] += 1;
        }

        routed.jobs.clear();
        routed.copies.clear();
        for &number in &self.order {
            let Unsorted { job, text } = &self.unsorted[number as usize];
            routed.jobs.push(Job { copy_start: routed.copies.len() as u32, ..*job });
            routed.copies.extend_from_slice(text);
        }
    }
}

/// For a server's own command that changes no data.
#[cold]
fn require_no_effect(command: Command, renames: &Renames) -> Outcome {
    let own_name = renames.original(command.name).unwrap_or(command.name);
    // One can make the next transaction fail. The other drops an open one, and selects db 0.
    if own_name.eq_ignore_ascii_case(b"WATCH") || own_name.eq_ignore_ascii_case(b"RESET") {
        return Err(NotRun::Unevaluable("changes what the commands after it do, in a way that no server logs"));
    }
    Ok(())
}
