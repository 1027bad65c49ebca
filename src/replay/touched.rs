//! Which keys of the base the commands may touch. Only those are held in memory.
//!
//! The answer may be yes for a key that no command touches, which only costs its memory, but never the other way
//! round. It goes by a key's name alone, since `MOVE`, `COPY` and `SWAPDB` take a name from db to db.

use std::convert::Infallible;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::commands;
use super::patterns::Patterns;
use crate::Engine;
use crate::read::inspect::LogSpan;
use crate::read::log::LogReader;

pub(super) struct TouchedKeys<'t> {
    /// A Bloom filter that sets three bits of one word for each name.
    names: Vec<AtomicU64>,
    patterns: &'t Patterns<'t>,
}

impl<'t> TouchedKeys<'t> {
    pub fn of(engine: &Engine, spans: &[LogSpan], patterns: &'t Patterns<'t>, base_keys: u64) -> Self {
        /// `$3\r\nkey\r\n` and a little more. With a word for each, one name in thousands is a false alarm.
        const LOG_BYTES_PER_KEY: usize = 32;
        /// A filter with 16 bits for each key of the base only fills up once the log has touched as many keys.
        const BASE_KEYS_PER_WORD: u64 = 4;
        let log_bytes: usize = spans.iter().map(|span| span.range.len()).sum();
        let words = (log_bytes / LOG_BYTES_PER_KEY).min((base_keys / BASE_KEYS_PER_WORD) as usize);
        let mut touched = Self { names: Vec::new(), patterns };
        touched.names.resize_with(words.max(64).next_power_of_two(), AtomicU64::default);
        for span in spans.iter().filter(|_| base_keys > 0) {
            let Ok(()) = span.log().map_segments(engine, |reader| touched.add_names(reader), Ok::<_, Infallible>);
        }
        touched
    }

    /// Counts every key as touched, without a pass over the log.
    pub fn all(patterns: &'t Patterns<'t>) -> Self {
        Self { names: vec![AtomicU64::new(u64::MAX)], patterns }
    }

    fn add_names(&self, mut reader: LogReader) {
        while reader.next().is_some() {
            if let Some(verb) = reader.verb {
                commands::for_each_key(verb, &reader.args, |name| self.add(name));
            } else {
                commands::for_each_module_key(&reader.args, |name| self.add(name));
            }
        }
    }

    #[inline]
    fn add(&self, name: &[u8]) {
        let (word, bits) = self.place_of(name);
        // Most commands touch a key that is known already, and a read leaves the word in the other cores' caches.
        if word.load(Relaxed) & bits != bits {
            word.fetch_or(bits, Relaxed);
        }
    }

    #[inline]
    pub fn contains(&self, name: &[u8]) -> bool {
        let (word, bits) = self.place_of(name);
        word.load(Relaxed) & bits == bits || self.patterns.match_name(name)
    }

    #[inline]
    fn place_of(&self, name: &[u8]) -> (&AtomicU64, u64) {
        let hash = super::steady_hash(name);
        let bit = |shift: u32| 1 << (hash >> shift & 63);
        (&self.names[hash as usize & (self.names.len() - 1)], bit(46) | bit(52) | bit(58))
    }

    pub fn footprint(&self) -> usize {
        size_of_val(&self.names[..])
    }
}
