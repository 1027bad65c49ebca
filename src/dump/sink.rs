//! Where formatted records go, and the buffers that they are formatted in.

use std::io::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};

use super::text::Text;
use crate::{Error, Result};

/// A buffer that grew beyond this for one big value is not kept.
const LARGEST_SPARE: usize = 8 << 20;

pub(super) struct Sink<'w> {
    is_array: bool,
    /// With whether anything has been written to it.
    output: Mutex<(&'w mut (dyn Write + Send), bool)>,
    spare: Mutex<Vec<Text>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<'w> Sink<'w> {
    pub fn new(output: &'w mut (dyn Write + Send), is_array: bool) -> Self {
        Self { is_array, output: Mutex::new((output, false)), spare: Mutex::default() }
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

    /// Writes the text out and leaves it empty.
    pub fn drain(&self, text: &mut Text) -> Result<()> {
        if !text.bytes().is_empty() {
            let (output, has_begun) = &mut *lock(&self.output);
            if !std::mem::replace(has_begun, true) && self.is_array {
                text.replace_byte(0, b'[');
            }
            output.write_all(text.bytes()).map_err(Error::Output)?;
            text.truncate(0);
        }
        Ok(())
    }

    /// Writes the text out and keeps its buffer for another batch.
    pub fn write(&self, mut text: Text) -> Result<()> {
        self.drain(&mut text)?;
        if text.capacity() <= LARGEST_SPARE {
            lock(&self.spare).push(text);
        }
        Ok(())
    }

    pub fn finish(&self) -> Result<()> {
        let (output, has_begun) = &mut *lock(&self.output);
        let end: &[u8] = match (self.is_array, has_begun) {
            (false, _) => b"",
            (true, true) => b"\n]\n",
            (true, false) => b"[]\n",
        };
        output.write_all(end).and_then(|()| output.flush()).map_err(Error::Output)
    }
}
