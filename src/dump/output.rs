//! Where formatted records go, and the buffers that they are formatted in.

use std::io::Write;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::sweeps::Dbs;
use super::text::Text;
use crate::{Error, Result};

/// A smaller buffer is not worth keeping, and a larger one has grown for one big value.
const SPARE_SIZES: std::ops::RangeInclusive<usize> = 4 << 10..=8 << 20;

pub(super) struct JsonOutput<'w> {
    is_array: bool,
    writer: Mutex<OpenOutput<'w>>,
    spare: Mutex<Vec<Text>>,
    has_matches: AtomicBool,
    dbs_of_keys: AtomicU64,
}

struct OpenOutput<'w> {
    output: &'w mut (dyn Write + Send),
    has_begun: bool,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'w> JsonOutput<'w> {
    pub fn new(output: &'w mut (dyn Write + Send), is_array: bool) -> Self {
        let writer = Mutex::new(OpenOutput { output, has_begun: false });
        Self {
            is_array,
            writer,
            spare: Mutex::default(),
            has_matches: AtomicBool::new(false),
            dbs_of_keys: AtomicU64::new(0),
        }
    }

    /// Says that a key or a command has passed the filter. It writes only once, since all workers share the flag.
    #[inline(always)]
    pub fn note_match(&self) {
        if !self.has_matches() {
            self.has_matches.store(true, Relaxed);
        }
    }

    /// The same for a key in `db`.
    #[inline(always)]
    pub fn note_key(&self, db: u64) {
        if self.dbs_of_keys.load(Relaxed) & Dbs::only(db).0 == 0 {
            self.dbs_of_keys.fetch_or(Dbs::only(db).0, Relaxed);
            self.note_match();
        }
    }

    /// The dbs of the keys that have been noted since it was last asked.
    pub fn take_dbs_of_keys(&self) -> Dbs {
        Dbs(self.dbs_of_keys.swap(0, Relaxed))
    }

    #[inline(always)]
    pub fn has_matches(&self) -> bool {
        self.has_matches.load(Relaxed)
    }

    pub fn buffer(&self) -> Text {
        lock(&self.spare).pop().unwrap_or_default()
    }

    /// In an array every record is led by a comma, since a worker cannot know whether its record is the first.
    #[inline(always)]
    pub fn open_record(&self, text: &mut Text) {
        match self.is_array {
            false => text.raw("{"),
            true => text.raw(",\n{"),
        }
    }

    #[inline(always)]
    pub fn close_record(&self, text: &mut Text) {
        match self.is_array {
            false => text.raw("}\n"),
            true => text.raw("}"),
        }
    }

    pub fn write(&self, mut text: Text) -> Result<()> {
        if !text.bytes().is_empty() {
            let mut writer = lock(&self.writer);
            if self.is_array && !writer.has_begun {
                text.replace_byte(0, b'[');
            }
            writer.has_begun = true;
            writer.output.write_all(text.bytes()).map_err(Error::Output)?;
        }
        self.recycle(text);
        Ok(())
    }

    /// Keeps a buffer for another batch.
    pub fn recycle(&self, mut text: Text) {
        if SPARE_SIZES.contains(&text.capacity()) {
            text.truncate(0);
            lock(&self.spare).push(text);
        }
    }

    pub fn finish(&self) -> Result<()> {
        let OpenOutput { output, has_begun } = &mut *lock(&self.writer);
        let end: &[u8] = match (self.is_array, has_begun) {
            (false, _) => b"",
            (true, true) => b"\n]\n",
            (true, false) => b"[]\n",
        };
        output.write_all(end).and_then(|()| output.flush()).map_err(Error::Output)
    }
}
