//! The function libraries that a server holds.

use hashbrown::HashMap;
use indexmap::IndexMap;

use crate::lua;

/// Both tables are seeded at random, so that crafted names cannot flood them.
#[derive(Default)]
pub(crate) struct Libraries {
    by_name: IndexMap<String, Library, foldhash::fast::RandomState>,
    /// The library of each function. Unlike those of libraries, the names of functions are the same in any case.
    owners: HashMap<String, String>,
}

pub(super) struct Library {
    pub name: String,
    /// In lower case.
    functions: Vec<String>,
    code: Vec<u8>,
}

impl Library {
    /// `None` if no server loads it.
    pub fn of(code: &[u8]) -> Option<Self> {
        let lua::Library { name, functions, .. } = lua::check_library(code).ok()?;
        Some(Self { name, functions: functions.iter().map(|name| name.to_lowercase()).collect(), code: code.to_vec() })
    }
}

impl Libraries {
    /// Takes libraries that are known to load side by side.
    pub fn of(codes: &[Vec<u8>]) -> Self {
        let mut libraries = Self::default();
        codes.iter().filter_map(|code| Library::of(code)).for_each(|library| libraries.insert(library));
        libraries
    }

    pub fn codes(&self) -> Vec<Vec<u8>> {
        self.by_name.values().map(|library| library.code.clone()).collect()
    }

    pub(super) fn holds(&self, code: &[u8]) -> bool {
        lua::library_name(code).and_then(|name| self.by_name.get(&name)).is_some_and(|known| known.code == code)
    }

    /// Adds all of `new`, or none if a name is taken. With `replaces`, a library gives way to one of its own name.
    pub(super) fn add_all(&mut self, new: Self, replaces: bool) -> bool {
        let is_leaving = |library: &String| replaces && new.by_name.contains_key(library);
        let fits = new.by_name.keys().all(|name| replaces || !self.by_name.contains_key(name))
            && new.owners.keys().all(|function| self.owners.get(function).is_none_or(is_leaving));
        if fits {
            new.by_name.keys().for_each(|name| _ = self.remove(name));
            new.by_name.into_values().for_each(|library| self.insert(library));
        }
        fits
    }

    pub(super) fn add(&mut self, library: Library, replaces: bool) -> bool {
        let mut new = Self::default();
        new.insert(library);
        self.add_all(new, replaces)
    }

    /// Returns whether there was such a library.
    pub(super) fn remove(&mut self, name: &str) -> bool {
        let Some(library) = self.by_name.swap_remove(name) else { return false };
        library.functions.iter().for_each(|function| _ = self.owners.remove(function));
        true
    }

    fn insert(&mut self, library: Library) {
        self.owners.extend(library.functions.iter().map(|function| (function.clone(), library.name.clone())));
        self.by_name.insert(library.name.clone(), library);
    }
}
