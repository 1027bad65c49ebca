//! What a command can reach, and how it can end.

use super::data::{Kind, map};
use super::memory::Account;
use super::rules::Writer;
use super::{Data, Entry, Globals, Held, KeyClass, KeyTable, Shard};
use crate::format::encoding::Fault;
use crate::format::rdb::DataType;

/// Why a command did not run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum NotRun {
    /// A loading server answers it with an error and goes on. The command must have changed nothing.
    Fails,
    /// Its effect cannot be known offline. The text completes "it ...". The replay is then done again up to this
    /// command, so it does not matter what it has changed.
    Unevaluable(&'static str),
    /// It would allocate more than any server allows by default.
    OverLimit,
    /// It would take more memory than is left of the budget.
    OutOfMemory,
    /// It would take more than the whole budget.
    TooLarge,
    /// The temporary file for values has failed, and holds the error.
    SwapFailed,
}

pub(super) type Outcome<T = ()> = Result<T, NotRun>;

impl NotRun {
    pub(super) const NEEDS_CLOCK: Self = Self::Unevaluable("depends on the time at which it is loaded");
    pub(super) const IS_RANDOM: Self = Self::Unevaluable("depends on choices that a server makes at random");
    pub(super) const UNKNOWN_FORM: Self = Self::Unevaluable("has a form that rdbtool does not know");
    pub(super) const UNREADABLE: Self = Self::Unevaluable("can no longer be read, as its file has changed");

    /// Reasons that a command's name is enough for.
    pub(crate) const IS_UNKNOWN: &str = "belongs to a module, or has been renamed";
    pub(crate) const RUNS_SCRIPT: &str = "runs a script";
}

/// A value that was verified a moment ago can only fail to unpack if its file has changed.
impl From<Fault> for NotRun {
    fn from(_: Fault) -> Self {
        Self::Unevaluable("works on a key that can no longer be read")
    }
}

/// A command's view of the keyspace. It may be given only the shard of its key, or only the keys of one pass, so it must
/// touch no key but those that `commands::reach` says.
pub(super) struct Context<'k, 'a> {
    pub shards: &'k mut [Shard<'a>],
    /// Only there for a command that reaches everything.
    pub globals: Option<&'k mut Globals<'a>>,
    pub db: u64,
    /// The hash of its key, if it has only one.
    pub known_hash: Option<u32>,
    pub writer: Writer<'k>,
    pub account: &'k Account<'k>,
}

impl<'a> Context<'_, 'a> {
    pub fn globals(&mut self) -> Outcome<&mut Globals<'a>> {
        self.globals.as_deref_mut().ok_or(NotRun::UNKNOWN_FORM)
    }

    /// The table that holds `key` in `db`.
    #[inline]
    pub fn keys_in(&mut self, db: u64, key: &[u8]) -> &mut KeyTable<'a> {
        let shard = self.shard_index(key);
        self.shards[shard].dbs.entry(db).or_default()
    }

    /// The key with its attributes, not unpacked.
    #[inline]
    pub fn entry(&mut self, key: &[u8]) -> Option<&mut Entry<'a>> {
        let hash = self.hash_of(key);
        self.keys_in(self.db, key).get_mut(hash, key)
    }

    /// The key's content. It fails if the key has another type.
    #[inline]
    pub fn get<T: Kind>(&mut self, key: &[u8]) -> Outcome<Option<&mut T>> {
        let account = self.account;
        self.entry(key).map(|entry| entry.content(account)).transpose()
    }

    /// The key's content, which starts out empty if there is no such key. The caller must not leave it empty.
    #[inline]
    pub fn get_or_create<T: Kind + Default>(&mut self, key: &[u8]) -> Outcome<&mut T> {
        self.get_or(key, || T::default().into())
    }

    /// The key's content, which starts out as `initial` if there is no such key.
    #[inline]
    pub fn get_or<T: Kind>(&mut self, key: &[u8], initial: fn() -> Data) -> Outcome<&mut T> {
        let account = self.account;
        self.entry_or(key, initial).content(account)
    }

    /// The key with its attributes. If there is no such key, it starts out as `initial`.
    #[inline]
    pub fn entry_or(&mut self, key: &[u8], initial: fn() -> Data) -> &mut Entry<'a> {
        let hash = self.hash_of(key);
        self.keys_in(self.db, key).get_or_insert_with(hash, key, || Entry::new(initial())).0
    }

    /// The content of several keys at once. It fails if one has a type that is not among `types`.
    pub fn read_all(&mut self, keys: &[&[u8]], types: &[DataType]) -> Outcome<Vec<Option<&Data>>> {
        let account = self.account;
        for key in keys {
            match self.entry(key) {
                Some(entry) if types.contains(&entry.data_type()) => _ = entry.data(account)?,
                Some(_) => return Err(NotRun::Fails),
                None => {}
            }
        }
        let read = |key: &&[u8]| match &self.shards[self.shard_index(key)].dbs.get(&self.db)?.get(key)?.held {
            Held::Unpacked(data) => Some(data),
            Held::Stored(_) | Held::Swapped(_) => None,
        };
        Ok(keys.iter().map(read).collect())
    }

    #[inline]
    fn hash_of(&self, key: &[u8]) -> u32 {
        debug_assert!(self.known_hash.is_none_or(|known| known == map::hash(key)), "a command touches another key");
        self.known_hash.unwrap_or_else(|| map::hash(key))
    }

    #[inline]
    fn shard_index(&self, key: &[u8]) -> usize {
        if self.shards.len() == 1 { 0 } else { KeyClass::of(key).shard() }
    }

    /// Runs `change` on the key's content, if there is such a key, and removes a collection that it leaves empty.
    #[inline]
    pub fn shrink<T: Kind, R>(&mut self, key: &[u8], change: impl FnOnce(&mut T) -> R) -> Outcome<Option<R>> {
        let (account, hash) = (self.account, self.hash_of(key));
        let keys = self.keys_in(self.db, key);
        let Some(entry) = keys.get_mut(hash, key) else { return Ok(None) };
        let result = change(entry.content(account)?);
        if entry.data(account)?.is_void() {
            keys.remove_hashed(hash, key);
        }
        Ok(Some(result))
    }

    /// Gives the key new content and no expiry, whatever it held. Storing an empty collection removes the key.
    pub fn store(&mut self, key: &[u8], data: impl Into<Data>) -> Outcome {
        let data = data.into();
        self.account.claim(data.footprint())?;
        if data.is_void() {
            self.remove(key);
        } else {
            self.keys_in(self.db, key).insert(key, Entry::new(data));
        }
        Ok(())
    }

    #[inline]
    pub fn remove(&mut self, key: &[u8]) -> Option<Entry<'a>> {
        let hash = self.hash_of(key);
        self.keys_in(self.db, key).remove_hashed(hash, key)
    }
}
