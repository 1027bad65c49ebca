//! What a restore can be asked for, and how it is watched.

use std::num::NonZeroU64;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use super::survey::Survey;
use crate::convert::live::LiveTarget;
use crate::rewrite::{self, Droppable, OnConflict};
use crate::{Changes, Filter, Server, Until};

/// How to restore.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Which keys to write. If it asks for more than dbs or slots, libraries and search indexes are left out.
    pub filter: Filter,
    /// What happens to them on the way.
    pub changes: Changes,
    /// Where to stop in an AOF.
    pub until: Option<Until>,
    /// What to do when two keys end up with one name.
    pub on_conflict: OnConflict,
    /// What to do with a key, a library or a search index that the server has already.
    pub on_existing: OnExisting,
    /// Data to leave out, whether or not the server could hold it.
    pub drop: Vec<Droppable>,
    /// Single modules to leave out. See [`rewrite::Options::drop_modules`].
    pub drop_modules: Vec<String>,
    /// The release to convert for. By default the server is asked.
    pub target: Option<Server>,
    /// The most memory that replaying the inputs should take, in bytes.
    pub max_memory: Option<u64>,
    /// Looks at the server and makes the report, but writes nothing.
    pub dry_run: bool,
    /// Reads each key back once it is written, and compares it by value.
    pub verify: bool,
    /// The most keys to write in a second. A large key counts once more for each 64 KB.
    pub rate: Option<NonZeroU64>,
    /// How long to go on trying when the connection is lost or the server is not ready. The default is 30 seconds.
    pub retry_for: Duration,
    /// A clone of this shows the progress to another thread, which can also stop the run.
    pub monitor: Monitor,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            filter: Filter::default(),
            changes: Changes::default(),
            until: None,
            on_conflict: OnConflict::default(),
            on_existing: OnExisting::default(),
            drop: Vec::new(),
            drop_modules: Vec::new(),
            target: None,
            max_memory: None,
            dry_run: false,
            verify: false,
            rate: None,
            retry_for: Duration::from_secs(30),
            monitor: Monitor::default(),
        }
    }
}

impl Options {
    pub(super) fn for_conversion(&self, survey: &Survey) -> rewrite::Options {
        let Self { filter, changes, until, on_conflict, mut drop, drop_modules, max_memory, .. } = self.clone();
        // Whoever wants some keys back does not want the server's libraries and indexes set back too.
        if filter.picks_keys() {
            drop.extend([Droppable::Functions, Droppable::ModuleAux]);
        }
        rewrite::Options {
            filter,
            changes,
            until,
            on_conflict,
            drop,
            drop_modules,
            max_memory,
            target: Some(survey.server),
            skips_expired_at: Some(survey.now()),
            live: Some(LiveTarget { allows_restore: survey.allows_restore, databases: survey.databases }),
            ..Default::default()
        }
    }
}

/// What to do with what the server has already.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnExisting {
    /// Write nothing at all.
    #[default]
    Refuse,
    /// Put the input's in its place.
    Replace,
    /// Leave the server's as it is.
    Skip,
}

/// A view of one restore for other threads. Its clones show the same.
#[derive(Clone, Debug, Default)]
pub struct Monitor(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    has_begun: AtomicBool,
    is_stopped: AtomicBool,
    done: AtomicU64,
    total: AtomicU64,
}

impl Monitor {
    /// How many keys have been dealt with, and how many there are. It is `None` until writing begins.
    pub fn progress(&self) -> Option<(u64, u64)> {
        self.0.has_begun.load(Relaxed).then(|| (self.0.done.load(Relaxed), self.0.total.load(Relaxed)))
    }

    /// Asks the run to write no further keys. It then ends as [`Interrupted`](super::Outcome::Interrupted).
    pub fn stop(&self) {
        self.0.is_stopped.store(true, Relaxed);
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.0.is_stopped.load(Relaxed)
    }

    pub(super) fn begin(&self, total: u64) {
        self.set_done(0);
        self.0.total.store(total, Relaxed);
        self.0.has_begun.store(true, Relaxed);
    }

    pub(super) fn set_done(&self, keys: u64) {
        self.0.done.store(keys, Relaxed);
    }
}
