//! Running the jobs of a few segments.
//!
//! Only the order of the commands on one key matters. So a round first runs the jobs of those keys that its commands
//! join, such as the lists of a queue, in the order of the log and with all shards at hand. The other jobs then run by
//! shard, side by side, and none waits for another.

use super::commands::{self, Reach};
use super::context::{Context, NotRun, Outcome};
use super::job::{Arguments, Job};
use super::memory::{Account, Room};
use super::route::Routed;
use super::rules::Writer;
use super::{Globals, KeyClass, Keyspace, Rules, SHARD_COUNT, Shard};
use crate::format::encoding::{prefetch, prefetch_at};

/// The first command that could not be run. The keyspace is of no use after it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Halt {
    pub offset: usize,
    pub reason: NotRun,
}

impl Halt {
    pub(super) fn earlier(a: Option<Self>, b: Option<Self>) -> Option<Self> {
        a.into_iter().chain(b).min_by_key(|halt| halt.offset)
    }
}

pub(super) struct Round<'r, 'a> {
    /// The file of the log.
    data: &'a [u8],
    pub segments: Vec<Routed>,
    joined: Joined,
    rules: &'r Rules<'r>,
    pub room: Room<'a>,
}

/// The keys whose jobs must run in the order of the log.
enum Joined {
    None,
    /// For each shard, a bit for each of its classes of keys.
    Classes(Box<[ClassBits; SHARD_COUNT]>),
    All,
}

type ClassBits = [u64; KeyClass::COUNT / SHARD_COUNT / 64];

/// The word and the bit for a class.
#[inline]
fn place_of(KeyClass(class): KeyClass) -> (usize, u64) {
    let number = usize::from(class) / SHARD_COUNT;
    (number / 64, 1 << (number % 64))
}

impl Joined {
    fn of(segments: &[Routed], always: &[KeyClass]) -> Self {
        if segments.iter().any(|segment| segment.reaches_everything) {
            return Self::All;
        }
        if always.is_empty() && segments.iter().all(|segment| segment.joined.is_empty()) {
            return Self::None;
        }
        let mut bits = Box::new([ClassBits::default(); SHARD_COUNT]);
        for &class in segments.iter().flat_map(|segment| &segment.joined).chain(always) {
            let (word, bit) = place_of(class);
            bits[class.shard()][word] |= bit;
        }
        Self::Classes(bits)
    }

    fn has_keys_in(&self, shard: usize) -> bool {
        match self {
            Self::None => false,
            Self::Classes(bits) => bits[shard] != ClassBits::default(),
            Self::All => true,
        }
    }

    #[inline]
    fn contains(&self, class: KeyClass) -> bool {
        match self {
            Self::None => false,
            Self::Classes(bits) => {
                let (word, bit) = place_of(class);
                bits[class.shard()][word] & bit != 0
            }
            Self::All => true,
        }
    }
}

/// A job with its arguments.
#[derive(Clone, Copy)]
struct Step<'s> {
    job: &'s Job,
    /// See [`Routed::copy_of`].
    copy: &'s [u8],
}

impl<'s> Step<'s> {
    #[inline(always)]
    fn of(job: &'s Job, segment: &'s Routed) -> Self {
        Self { job, copy: segment.copy_of(job) }
    }
}

impl<'r, 'a> Round<'r, 'a> {
    pub fn new(data: &'a [u8], mut segments: Vec<Routed>, rules: &'r Rules<'r>, room: Room<'a>) -> Self {
        if let Some(halted) = segments.iter().position(|segment| segment.halt.is_some()) {
            segments.truncate(halted + 1);
        }
        let joined = if room.swap.is_some() { Joined::All } else { Joined::of(&segments, &rules.linked.classes) };
        Self { data, joined, segments, rules, room }
    }

    /// Also returns a command that could not be routed, unless an earlier one halts.
    pub fn run_joined(&self, keyspace: &mut Keyspace<'a>) -> Option<Halt> {
        let mut steps = Vec::new();
        for segment in &self.segments {
            let start = steps.len();
            for shard in (0..SHARD_COUNT).filter(|&shard| self.joined.has_keys_in(shard)) {
                let jobs = segment.jobs_of(shard).iter().filter(|job| self.joined.contains(job.class));
                steps.extend(jobs.map(|job| Step::of(job, segment)));
            }
            steps[start..].sort_by_key(|step| step.job.offset);
        }
        self.run(&steps, &mut keyspace.shards, Some(&mut keyspace.globals)).or(self.segments.last()?.halt)
    }

    /// The shards that may have jobs left, with the busiest last.
    pub fn busy_shards(&self) -> Vec<usize> {
        if matches!(self.joined, Joined::All) {
            return Vec::new();
        }
        let mut busy = Vec::from_iter((0..SHARD_COUNT).filter(|&shard| self.jobs_in(shard) > 0));
        busy.sort_by_cached_key(|&shard| self.jobs_in(shard));
        busy
    }

    fn jobs_in(&self, shard: usize) -> usize {
        self.segments.iter().map(|segment| segment.jobs_of(shard).len()).sum()
    }

    pub fn run_shard(&self, number: usize, shard: &mut Shard<'a>) -> Option<Halt> {
        let mut steps = Vec::with_capacity(self.jobs_in(number));
        // These were written on any core.
        self.segments.iter().for_each(|segment| segment.prefetch(number));
        for segment in &self.segments {
            steps.extend(segment.jobs_of(number).iter().map(|job| Step::of(job, segment)));
        }
        if self.joined.has_keys_in(number) {
            steps.retain(|step| !self.joined.contains(step.job.class));
        }
        self.run(&steps, std::slice::from_mut(shard), None)
    }

    fn run(&self, steps: &[Step], shards: &mut [Shard<'a>], globals: Option<&mut Globals<'a>>) -> Option<Halt> {
        /// A keyspace with this many in each shard fits in a core's cache.
        const FEW_KEYS: usize = 64;
        /// How many jobs ahead a copy of arguments is asked for.
        const COPY_LEAD: usize = 8;
        let mut tables = shards.iter().flat_map(|shard| shard.dbs.values());
        let are_keys_cached =
            shards.iter().all(|shard| shard.dbs.len() <= 1) && tables.all(|keys| keys.entries().len() <= FEW_KEYS);
        let account = &Account::new(&self.room, shards);
        let writer = Writer { rules: self.rules, offset: 0 };
        let (mut context, mut args) =
            (Context { shards, globals, db: 0, known_hash: None, writer, account }, Vec::new());
        for (n, &step) in steps.iter().enumerate() {
            if let Some(later) = steps.get(n + COPY_LEAD) {
                prefetch_at(later.copy, 0);
            }
            if !are_keys_cached {
                fetch_ahead(context.shards, &steps[n..]);
            }
            let outcome = match self.apply(step, &mut context, &mut args) {
                Ok(()) | Err(NotRun::Fails) => account.settle_if_due(context.shards),
                halt => halt,
            };
            if let Err(reason) = outcome {
                return Some(Halt { offset: step.job.offset, reason });
            }
        }
        None
    }

    #[inline(always)]
    fn apply<'s>(&'s self, Step { job, copy }: Step<'s>, context: &mut Context, args: &mut Vec<&'s [u8]>) -> Outcome {
        /// A shorter command is counted with its round.
        const LONG: usize = 64 << 10;
        job.read_args(self.data, copy, args)?;
        if !matches!(job.arguments, Arguments::Copied { .. }) {
            let size = args.iter().map(|arg| arg.len()).sum();
            if size >= LONG {
                context.account.claim(size)?;
            }
        }
        (context.db, context.writer.offset) = (job.db.into(), job.offset);
        let Some(verb) = job.verb else {
            context.known_hash = None;
            return commands::modules::apply(context, args);
        };
        let is_first_key = matches!(commands::reach(verb), Reach::FirstKey | Reach::EachKey { .. });
        context.known_hash = is_first_key.then_some(job.hash);
        commands::apply(verb, context, args)
    }
}

/// A command reads a slot, an entry and then content, each found through the one before and seldom in a cache. So each
/// of the three is asked for a few jobs after the last has arrived.
#[inline(always)]
fn fetch_ahead(shards: &[Shard], steps: &[Step]) {
    const LEAD: usize = 4;
    let Some(Step { job: far, .. }) = steps.get(3 * LEAD) else { return };
    let table_of = |job: &Job| (if shards.len() == 1 { 0 } else { job.class.shard() }, job.db);
    let look_up = |(shard, db): (usize, u32)| shards[shard].dbs.get(&db.into());
    let far_keys = look_up(table_of(far));
    let guess =
        |job: &Job| if table_of(job) == table_of(far) { far_keys } else { look_up(table_of(job)) }?.guess(job.hash);
    if let Some(keys) = far_keys {
        keys.prefetch_slot(far.hash);
    }
    if let Some(entry) = guess(steps[2 * LEAD].job) {
        prefetch(entry);
        prefetch(std::ptr::from_ref(entry).wrapping_add(1).wrapping_byte_sub(1));
    }
    if let Some((_, entry)) = guess(steps[LEAD].job) {
        entry.prefetch();
    }
}
