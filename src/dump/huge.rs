//! Streaming a huge key out. Its record is the same as if it had been formatted in one piece.

use std::io::{self, BufWriter, Write};

use super::elements::{Aspect, ElementPrinter, Seen, Style};
use super::keys::{self, KeyPrinter};
use super::output::JsonOutput;
use super::text::Text;
use crate::DataType;
use crate::keys::{Deliver, HugeKey, ModuleData, Piece, Result};
use crate::read::scan::BATCH_WEIGHT;

pub(super) fn print(printer: &KeyPrinter, huge: &HugeKey, deliver: Deliver<Text>) -> Result<()> {
    let (output, key) = (printer.output, huge.key());
    let mut head = output.buffer();
    printer.open(&mut head, &key)?;
    deliver(head)?;
    match key.data_type() {
        DataType::String if is_utf8(huge)? => text(output, huge, deliver)?,
        DataType::String | DataType::Module => base64(output, huge, deliver)?,
        _ => {
            if elements(output, huge, Aspect::Value, deliver)? {
                deliver(Text::of(r#","field_expires_at":"#))?;
                elements(output, huge, Aspect::FieldExpiry, deliver)?;
            }
        }
    }
    if let Some(data) = key.value().module()? {
        decoded(data, deliver)?;
    }
    let mut end = output.buffer();
    printer.close(&mut end, key.value())?;
    deliver(end)
}

/// Delivers a collection in its brackets. Returns whether it has a field that expires.
fn elements(output: &JsonOutput, huge: &HugeKey, aspect: Aspect, deliver: Deliver<Text>) -> Result<bool> {
    let format = |piece: &Piece, style| -> Result<(Text, Seen)> {
        let mut text = output.buffer();
        let seen = ElementPrinter::print(&mut text, &piece.value, style)?;
        Ok((text, seen))
    };
    let mut style = Style::of(aspect);
    if huge.record.has_binary_name {
        // That name need not be among those that are printed, so a trial decides.
        let mut as_pairs = false;
        huge.map_pieces(
            |piece| format(piece, style),
            |(text, seen)| {
                as_pairs |= seen.binary_name;
                output.recycle(text);
                Ok(())
            },
        )?;
        style.as_pairs = as_pairs;
    }
    let (open, close) = style.brackets(huge.key().data_type());
    let (mut is_open, mut has_field_expiry) = (false, false);
    huge.map_pieces(
        |piece| format(piece, style),
        |(mut text, seen)| {
            has_field_expiry |= seen.field_expiry;
            if !is_open && !text.bytes().is_empty() {
                text.replace_byte(0, open);
                is_open = true;
            }
            deliver(text)
        },
    )?;
    let mut end = Text::default();
    if !is_open {
        end.ascii([open]);
    }
    end.raw(close);
    deliver(end).map(|()| has_field_expiry)
}

/// A character may be split between two slices, so the start of one is carried over to the next.
fn is_utf8(huge: &HugeKey) -> Result<bool> {
    let (mut pending, mut is_valid) = (Vec::new(), true);
    huge.for_each_slice(|slice| {
        if is_valid {
            pending.extend_from_slice(slice);
            match simdutf8::compat::from_utf8(&pending) {
                Ok(_) => pending.clear(),
                Err(error) if error.error_len().is_none() => drop(pending.drain(..error.valid_up_to())),
                Err(_) => is_valid = false,
            }
        }
        Ok(())
    })?;
    Ok(is_valid && pending.is_empty())
}

fn text(output: &JsonOutput, huge: &HugeKey, deliver: Deliver<Text>) -> Result<()> {
    deliver(Text::of("\""))?;
    huge.for_each_slice(|slice| {
        let mut text = output.buffer();
        text.escaped(slice);
        deliver(text)
    })?;
    deliver(Text::of("\""))
}

fn base64(output: &JsonOutput, huge: &HugeKey, deliver: Deliver<Text>) -> Result<()> {
    deliver(Text::of(r#"{"base64":""#))?;
    let mut pending = Vec::new();
    huge.for_each_slice(|slice| {
        // Base64 takes three bytes at a time.
        pending.extend_from_slice(slice);
        let (mut text, whole) = (output.buffer(), pending.len() / 3 * 3);
        text.base64(&pending[..whole]);
        pending.drain(..whole);
        deliver(text)
    })?;
    let mut end = Text::default();
    end.base64(&pending);
    end.raw("\"}");
    deliver(end)
}

/// Delivers what is written to it, and keeps the error of that for its owner.
struct Delivery<'d, 'o> {
    deliver: &'d mut Deliver<'o, Text>,
    outcome: Result<()>,
}

impl Write for Delivery<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut text = Text::default();
        let length = text.write(&bytes[..bytes.len().min(BATCH_WEIGHT)])?;
        if self.outcome.is_ok() {
            self.outcome = (self.deliver)(text);
        }
        if self.outcome.is_ok() { Ok(length) } else { Err(io::ErrorKind::Other.into()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// The text of a series' samples is many times their size, so it is not held whole.
fn decoded(data: ModuleData, mut deliver: Deliver<Text>) -> Result<()> {
    let mut delivery = Delivery { deliver: &mut deliver, outcome: Ok(()) };
    let mut output = BufWriter::with_capacity(BATCH_WEIGHT, &mut delivery);
    let written = keys::decoded(&mut output, data).and_then(|()| output.flush());
    drop(output);
    delivery.outcome?;
    Ok(written?)
}
