//! Keys as JSON.

use std::io;

use super::elements::{Aspect, ElementPrinter, Style};
use super::output::JsonOutput;
use super::text::Text;
use super::{huge, stream};
use crate::DataType;
use crate::format::encoding::{Decoded, Scratch, StoredString};
use crate::format::rdb::module::ModuleId;
use crate::format::rdb::{Attributes, ElementKind, Record, SlotImport, Trailer};
use crate::keys::{Deliver, Extra, HugeKey, Key, ModuleData, Result, Sink, Value};

pub(super) struct KeyPrinter<'s, 'w> {
    pub output: &'s JsonOutput<'w>,
    pub prints_aux_fields: bool,
}

impl KeyPrinter<'_, '_> {
    /// Writes the record up to where its value begins.
    #[inline(always)]
    pub fn open(&self, text: &mut Text, key: &Key) -> Result<()> {
        let (data_type, encoding) = (key.data_type(), key.value().encoding()?);
        self.output.note_key(key.db());
        self.output.open_record(text);
        // Most keys are strings in db 0, and a constant is copied faster than its parts.
        if key.db() == 0 {
            text.raw(r#""db":0,"key":"#);
        } else {
            text.optional(r#""db":"#, Some(key.db()));
            text.raw(r#","key":"#);
        }
        text.string(key.name());
        if data_type == DataType::String {
            text.raw(r#","type":"string","encoding":""#);
        } else {
            text.raw(r#","type":""#);
            text.raw(data_type.name());
            text.raw(r#"","encoding":""#);
        }
        // The same goes for the encodings of strings, which have three letters.
        match encoding.as_bytes() {
            &[a, b, c] => text.ascii([a, b, c, b'"']),
            _ => {
                text.raw(encoding);
                text.raw("\"");
            }
        }
        text.optional(r#","expires_at":"#, key.expires_at());
        text.optional(r#","lru_idle_seconds":"#, key.lru_idle_seconds());
        text.optional(r#","lfu_frequency":"#, key.lfu_frequency());
        if !key.attributes.meta.is_empty() {
            key_meta(text, key.attributes);
        }
        if data_type == DataType::Module
            && let Some(data) = key.value().module()?
        {
            module(text, data.id);
        }
        text.raw(r#","value":"#);
        if data_type == DataType::Stream {
            text.raw(r#"{"entries":"#);
        }
        Ok(())
    }

    /// Writes the record from where its elements end.
    #[inline(always)]
    pub fn close(&self, text: &mut Text, value: &Value) -> Decoded<()> {
        match value.data_type().elements() {
            ElementKind::Entries => stream::after_entries(text, value)?,
            ElementKind::Slots => {
                if let Trailer::ArrayCursor(Some(cursor)) = value.trailer()? {
                    text.raw(r#","cursor":"#);
                    text.quoted_integer(cursor);
                }
            }
            _ => {}
        }
        self.output.close_record(text);
        Ok(())
    }
}

impl Sink for KeyPrinter<'_, '_> {
    type Batch = Text;

    fn start_batch(&self) -> Text {
        self.output.buffer()
    }

    #[inline(always)]
    fn key(&self, text: &mut Text, key: &Key) -> Result<()> {
        let value = key.value();
        self.open(text, key)?;
        match key.data_type() {
            DataType::String => _ = value.visit(&mut ElementPrinter::new(text, Style::of(Aspect::Value)))?,
            DataType::Module => value.module()?.map_or(Ok(()), |data| module_data(text, data))?,
            _ => {
                if elements(text, value, Aspect::Value)? {
                    text.raw(r#","field_expires_at":"#);
                    elements(text, value, Aspect::FieldExpiry)?;
                }
            }
        }
        Ok(self.close(text, value)?)
    }

    fn extra(&self, text: &mut Text, extra: &Extra) -> Result<()> {
        let mut scratch = Scratch::default();
        let mut field = |text: &mut Text, name: &str, string: StoredString| {
            text.raw(name);
            text.string(string.bytes(&mut scratch).unwrap_or_default());
        };
        // Slot imports are printed whatever was asked for, since a rewrite of the dump must know which keys are not live.
        match extra.record {
            Record::Aux { name, value } if self.prints_aux_fields || SlotImport::stated_by(&extra.record).is_some() => {
                self.output.open_record(text);
                field(text, r#""type":"aux","name":"#, name);
                field(text, r#","value":"#, value);
            }
            Record::ModuleAux { module: id, when, payload } => {
                self.output.open_record(text);
                text.raw(r#""type":"module_aux""#);
                module(text, id);
                text.optional(r#","when":"#, Some(when));
                text.raw(r#","value":"#);
                module_data(text, ModuleData { id, payload })?;
            }
            Record::SlotImport(body) => {
                let SlotImport { job, slots } = SlotImport::of(body);
                self.output.open_record(text);
                text.raw(r#""type":"slot_import","job":"#);
                text.string(&job);
                text.raw(r#","slots":"#);
                text.array(&slots, |text, slots| text.raw(&format!("[{},{}]", slots.start(), slots.end())));
            }
            _ => {
                let Some(code) = extra.library() else { return Ok(()) };
                self.output.open_record(text);
                text.raw(r#""type":"function","code":"#);
                text.string(&code);
            }
        }
        self.output.close_record(text);
        Ok(())
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<Text>) -> Result<()> {
        huge::print(self, huge, deliver)
    }
}

/// Writes a collection in its brackets. Returns whether it has a field that expires.
fn elements(text: &mut Text, value: &Value, aspect: Aspect) -> Decoded<bool> {
    let (start, mut style) = (text.bytes().len(), Style::of(aspect));
    let seen = ElementPrinter::print(text, value, style)?;
    if seen.binary_name {
        style.as_pairs = true;
        text.truncate(start);
        ElementPrinter::print(text, value, style)?;
    }
    let (open, close) = style.brackets(value.data_type());
    if text.bytes().len() == start {
        text.raw(",");
    }
    text.replace_byte(start, open);
    text.raw(close);
    Ok(seen.field_expiry)
}

#[cold]
fn key_meta(text: &mut Text, attributes: Attributes) {
    text.raw(r#","meta":"#);
    text.array(attributes.key_meta(), |text, meta| {
        text.raw(&format!(
            r#"{{"class":"{}","version":{},"flags":{},"value":"#,
            meta.class(),
            meta.version(),
            meta.flags()
        ));
        text.binary(meta.payload);
        text.raw("}");
    });
}

fn module(text: &mut Text, id: ModuleId) {
    text.raw(&format!(r#","module":"{}","module_version":{}"#, id.name(), id.version()));
}

fn module_data(text: &mut Text, data: ModuleData) -> io::Result<()> {
    text.binary(data.payload());
    decoded(text, data)
}

/// Writes the field with what a module's data means, if that is known.
pub(super) fn decoded(output: &mut dyn io::Write, data: ModuleData) -> io::Result<()> {
    let Ok(value) = data.decode() else { return Ok(()) };
    output.write_all(br#","decoded":"#)?;
    value.write_json(output)
}
