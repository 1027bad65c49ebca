//! Comparing two inputs by value, whatever their kind, version, encoding and order.
//!
//! Each key is reduced to a 128-bit digest. A first pass sums these up in buckets, and a second names the keys of the
//! buckets that differ. So memory grows with the number of differences, and not with the keys or their values.
//!
//! ```
//! use rdbtool::{Engine, Input, diff};
//!
//! let set = |value| format!("*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\n{value}\r\n").into_bytes();
//! let (a, b) = (Input::from_bytes("a.aof", set(1)), Input::from_bytes("b.aof", set(2)));
//! let report = diff::run(&Engine::default(), &a, &b, &diff::Options::default())?;
//! assert_eq!(report.differences[0].change, diff::Change::Changed);
//! # Ok::<(), rdbtool::Error>(())
//! ```

mod buckets;
mod digest;
mod facts;
mod fields;
mod listing;
mod lists;
mod report;

pub use report::{Change, Difference, FieldDifference, Report, Values};

use self::buckets::{Buckets, Spread, Spreader};
use self::digest::{Digester, Name, Summary};
use self::listing::{Comparison, Lister, numbered};
use crate::advice::findings_with_fix;
use crate::keys::{self, Keys, Sink};
use crate::{Engine, Filter, Input, Result, Verdict};

/// What to compare.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// Which keys to compare.
    pub filter: Filter,
    /// Also lists the fields, members, indexes and entries that differ in each changed key, with their old and new
    /// values. Those are then held in memory, and so are the names of all parts of the changed keys.
    pub fields: bool,
}

/// Lists what `b` has added to `a`, removed from it and changed in it. An AOF counts as the keys that it results in.
pub fn run(engine: &Engine, a: &Input, b: &Input, options: &Options) -> Result<Report> {
    let seed = std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ());
    let (digester, spread) = (Digester { seed }, Spread::for_input_of(a.size().max(b.size()), seed));
    let wanted = keys::Options { filter: options.filter.clone(), ..Default::default() };
    let [mut old, mut new] = [a, b].map(|input| Side { engine, input, wanted: &wanted, loaded: None });

    let (mut buckets, spreader) = (Buckets::new(spread), Spreader { digester, spread });
    let old_rest = match old.spread(&spreader, &mut buckets, 1) {
        Ok(rest) => rest,
        Err(error) => return not_compared(engine, a, error),
    };
    let new_rest = match new.spread(&spreader, &mut buckets, -1) {
        Ok(rest) => rest,
        Err(error) => return not_compared(engine, b, error),
    };

    let (suspects, mut comparison) = (buckets.into_suspects(), Comparison::default());
    let lister = suspects.as_ref().map(|suspects| Lister { digester, suspects });
    comparison.add_old(old_rest.listed);
    if let Some(lister) = &lister {
        old.feed_again(lister, |listed| comparison.add_old(listed))?;
        new.feed_again(lister, |listed| comparison.add_new(listed))?;
    }
    comparison.add_new(new_rest.listed);
    let mut differences = comparison.into_differences();
    if options.fields {
        fields::add(&old, &new, seed, &mut differences)?;
    }
    let unequal_keys = differences.iter().filter(|each| each.db.is_some() && each.change != Change::Removed).count();
    let equal_keys = new_rest.keys.saturating_sub(unequal_keys as u64);
    Ok(Report {
        is_equal: differences.is_empty(),
        verdict: Verdict::Sound,
        findings: Vec::new(),
        equal_keys,
        differences,
    })
}

fn not_compared(engine: &Engine, input: &Input, error: keys::Error) -> Result<Report> {
    let findings = findings_with_fix(engine, input, error)?;
    Ok(Report { is_equal: false, verdict: Verdict::of(&findings), findings, equal_keys: 0, differences: Vec::new() })
}

/// One of the two inputs.
struct Side<'a> {
    engine: &'a Engine,
    input: &'a Input,
    wanted: &'a keys::Options,
    /// Kept if the first pass had to load it, so that a log is replayed only once.
    loaded: Option<Keys<'a>>,
}

/// What the first pass learns of an input besides its shares in the buckets.
#[derive(Default)]
struct Rest {
    keys: u64,
    /// The huge keys, and what is not a key.
    listed: Vec<(Name, Summary)>,
}

impl Side<'_> {
    fn spread(&mut self, spreader: &Spreader, buckets: &mut Buckets, sign: i128) -> keys::Result<Rest> {
        let (mut rest, mut extras) = (Rest::default(), Vec::new());
        self.loaded = keys::feed_and_keep(self.engine, self.input, self.wanted, spreader, &mut |batch| {
            buckets.add(&batch.keys, sign);
            rest.keys += batch.keys.len() as u64 + u64::from(batch.huge_key.is_some());
            rest.listed.extend(batch.huge_key);
            extras.extend(batch.extras);
            Ok(())
        })?;
        rest.listed.extend(numbered(&extras));
        Ok(rest)
    }

    /// The input has proved sound, so it can only fail now if it has changed.
    fn feed_again<S: Sink>(&self, sink: &S, mut take: impl FnMut(S::Batch) + Send) -> Result<()> {
        let deliver: keys::Deliver<_> = &mut |batch| {
            take(batch);
            Ok(())
        };
        match &self.loaded {
            Some(keys) => keys.try_feed(sink, deliver),
            None => keys::feed_as_stored(self.engine, self.input, self.wanted, sink, deliver, &mut |_| Ok(()))
                .map_err(|error| error.into_failure(self.input)),
        }
    }
}
