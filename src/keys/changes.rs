//! Moving keys to another db, renaming them, and changing when they expire.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use super::{Error, Key, Result, Value};
use crate::DataType;
use crate::format::modules::{OwnedModuleData, time_series};
use crate::format::rdb::write::{Body, Content};
use crate::format::rdb::{AnyVisitor, Attributes, Element, Trailer, Walker};

/// What happens to each key on its way to an output. A [`Filter`](crate::Filter) sees the key before that.
///
/// Of each list, only the first entry that fits a key applies, so two dbs or two prefixes can be swapped.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Changes {
    /// Moves the keys of the first db to the second.
    pub dbs: Vec<(u64, u64)>,
    /// Replaces the first prefix with the second. An empty prefix fits every key.
    pub prefixes: Vec<(Vec<u8>, Vec<u8>)>,
    /// What becomes of the expiry times of keys and hash fields.
    pub expiry: Expiry,
}

/// What becomes of expiry times.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Expiry {
    /// They stay as they are.
    #[default]
    Keep,
    /// Nothing expires.
    Strip,
    /// From now on, each key has the time that it had left when its input was written.
    Resume,
}

impl Changes {
    pub(crate) fn is_empty(&self) -> bool {
        !self.may_join_keys() && self.expiry == Expiry::Keep
    }

    /// Whether two keys of one input can end up with one name.
    pub(crate) fn may_join_keys(&self) -> bool {
        !self.dbs.is_empty() || !self.prefixes.is_empty()
    }

    /// The new name, with the number of the entry that gives it.
    fn renamed(&self, name: &[u8]) -> Option<(usize, Vec<u8>)> {
        let mut prefixes = self.prefixes.iter().enumerate();
        prefixes.find_map(|(number, (old, new))| Some((number, [new, name.strip_prefix(&old[..])?].concat())))
    }
}

/// Applies changes to the keys of one input.
pub(super) struct Changer {
    pub changes: Changes,
    /// How many milliseconds later everything expires under [`Expiry::Resume`].
    pub pause: i64,
    /// Earlier times stay as they are, so that what a filter calls expired is still seen to be.
    pub keeps_times_before: Option<i64>,
}

impl Changer {
    fn retimed(&self, expires_at: Option<i64>) -> Option<i64> {
        match self.changes.expiry {
            _ if expires_at < self.keeps_times_before => expires_at,
            Expiry::Keep => expires_at,
            Expiry::Strip => None,
            Expiry::Resume => expires_at.map(|time| time.saturating_add(self.pause)),
        }
    }

    /// The key with all changes but those inside its value.
    pub fn relabel<'k>(&self, key: Key<'k>) -> Key<'k> {
        let moved = self.changes.dbs.iter().position(|(from, _)| *from == key.db);
        let (prefix, renamed) = self.changes.renamed(&key.name).unzip();
        let ordinal = |number: Option<usize>| number.map_or(0, |number| number + 1);
        Key {
            db: moved.map_or(key.db, |number| self.changes.dbs[number].1),
            name: renamed.map_or(key.name, Into::into),
            attributes: Attributes { expires_at: self.retimed(key.attributes.expires_at), ..key.attributes },
            lineage: ordinal(moved) * (self.changes.prefixes.len() + 1) + ordinal(prefix),
            ..key
        }
    }

    /// Whether [`Self::relabel`] may not be all.
    pub fn may_change_value(&self, value: &Value) -> bool {
        self.retimes_fields(value) || value.data_type() == DataType::Module && !self.changes.prefixes.is_empty()
    }

    fn retimes_fields(&self, value: &Value) -> bool {
        self.changes.expiry != Expiry::Keep && value.body.may_have_field_ttls()
    }

    /// Lends the changed key to `show`.
    #[inline(never)]
    pub fn apply(&self, key: &Key, show: &mut dyn FnMut(&Key) -> Result<()>) -> Result<()> {
        let key = self.relabel(Key { name: key.name().into(), ..*key });
        if self.retimes_fields(&key.value) {
            let hash = RetimedHash { body: key.value.body, changer: self, has_failed: AtomicBool::new(false) };
            show(&with_content(key, &hash))?;
            return if hash.has_failed.into_inner() { Err(Error::Undecodable) } else { Ok(()) };
        }
        match self.relinked_series(&key.value)? {
            Some(series) => show(&with_content(key, &series)),
            None => show(&key),
        }
    }

    /// A time series names its own key and those of its rules. With the old names it would write to other series.
    fn relinked_series(&self, value: &Value) -> Result<Option<OwnedModuleData>> {
        let data = if self.may_change_value(value) { value.module()? } else { None };
        let series = data.filter(|data| data.id.is_type(time_series::TYPE_NAME));
        let Some(mut series) = series.and_then(|data| data.read_with(time_series::Series::read).ok()) else {
            return Ok(None);
        };
        let mut is_changed = false;
        let destinations = series.rules.iter_mut().map(|rule| &mut rule.destination);
        for name in destinations.chain(&mut series.source).chain([&mut series.name]) {
            if let Some((_, renamed)) = self.changes.renamed(name) {
                (*name, is_changed) = (renamed, true);
            }
        }
        Ok(is_changed.then(|| series.encode()))
    }
}

fn with_content<'k>(key: Key<'k>, content: &'k dyn Content) -> Key<'k> {
    Key { value: Value { body: Body::Loose(content), ..key.value }, stored_size: None, ..key }
}

struct RetimedHash<'h> {
    body: Body<'h>,
    changer: &'h Changer,
    /// The value has been verified, so this means that its file has changed since.
    has_failed: AtomicBool,
}

impl Content for RetimedHash<'_> {
    fn data_type(&self) -> DataType {
        DataType::Hash
    }

    fn for_each(&self, visit: AnyVisitor) {
        let walked = self.body.for_each(&mut Walker::default(), &mut |element| match element {
            Element::Field { name, value, expires_at } => {
                visit(Element::Field { name, value, expires_at: self.changer.retimed(expires_at) });
            }
            other => visit(other),
        });
        self.has_failed.fetch_or(walked.is_err(), Relaxed);
    }

    fn trailer(&self) -> Trailer<'_> {
        Trailer::None
    }
}
