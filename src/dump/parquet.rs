//! Keys with their values as rows of Parquet. A big value goes on in further rows, so that no row is held long.

use std::io::Write;
use std::ops::Range;

use super::text::Text;
use super::{Options, state, stream};
use crate::format::rdb::{ElementKind, Trailer};
use crate::keys::{Atom, Deliver, Element, HugeKey, Key, Result, Sink, Value};
use crate::parquet::{Levels, Rows, Writer};
use crate::{Engine, Finding, Input};

const SCHEMA: &str = "
    required int64 first_element;
    optional binary value;
    optional group items (LIST) { repeated group list { required binary element; } }
    optional group fields (LIST) { repeated group list { required group element {
        required binary name; required binary value; optional int64 expires_at;
    } } }
    optional group scores (LIST) { repeated group list { required group element {
        required binary member; required double score;
    } } }
    optional group slots (LIST) { repeated group list { required group element {
        required int64 index (INTEGER(64, false)); required binary value;
    } } }
    optional group entries (LIST) { repeated group list { required group element {
        required binary id (STRING);
        required group fields (LIST) { repeated group list { required group element {
            required binary name; required binary value;
        } } }
    } } }
    optional binary module (STRING);
    optional binary details (STRING);
";

// The leaves of the schema, in its order.
const FIRST_ELEMENT: usize = 0;
const VALUE: usize = 1;
const ITEMS: usize = 2;
const FIELDS: usize = 3;
const SCORES: usize = 6;
const SLOTS: usize = 8;
const ENTRIES: usize = 10;
const MODULE: usize = 13;
const DETAILS: usize = 14;
const LEAVES: usize = 15;

/// A row is ended once its value has this many bytes.
const ROW_BYTES: usize = 4 << 20;

type KeyRows = Rows<LEAVES>;

/// Returns what has stopped it, if anything. The file then has no footer.
pub(super) fn write(
    engine: &Engine,
    inputs: &[Input],
    options: &Options,
    output: &mut (dyn Write + Send),
    warnings: &mut Vec<String>,
) -> crate::Result<Vec<Finding>> {
    let (mut writer, mut has_matches) = (Writer::new(output, SCHEMA)?, false);
    let mut deliver = |input: &Input, rows: KeyRows| {
        has_matches |= !rows.is_empty();
        writer.append(input.path(), rows)
    };
    let findings = state::print(engine, inputs, options, &RowMaker, &mut deliver, warnings)?;
    if findings.is_empty() {
        writer.finish()?;
        warnings.extend(options.filter.warning_if_in_vain().filter(|_| !has_matches));
    }
    Ok(findings)
}

/// The leaves that hold the elements of a key.
fn leaves_of(key: &Key) -> Range<usize> {
    match key.data_type().elements() {
        ElementKind::String | ElementKind::None => VALUE..ITEMS,
        ElementKind::Items | ElementKind::Members => ITEMS..FIELDS,
        ElementKind::Fields => FIELDS..SCORES,
        ElementKind::Scored => SCORES..SLOTS,
        ElementKind::Slots => SLOTS..ENTRIES,
        ElementKind::Entries => ENTRIES..MODULE,
    }
}

/// What a key's first row holds besides the elements.
struct Header {
    encoding: &'static str,
    module: Option<String>,
    /// A JSON text.
    details: Option<Text>,
}

impl Header {
    fn of(key: &Key) -> Result<Self> {
        let (value, mut details, mut module) = (key.value(), Text::default(), None);
        if let Some(data) = value.module()? {
            module = Some(data.type_name());
            if let Ok(decoded) = data.decode() {
                decoded.write_json(&mut details)?;
            }
        } else if key.data_type().elements() == ElementKind::Entries {
            stream::after_entries(&mut details, value)?;
            details.replace_byte(0, b'{');
        } else if let Trailer::ArrayCursor(Some(cursor)) = value.trailer()? {
            details.raw(&format!(r#"{{"cursor":"{cursor}"}}"#));
        }
        Ok(Self { encoding: value.encoding()?, module, details: Some(details).filter(|text| !text.bytes().is_empty()) })
    }

    /// Fills all columns but those of the key's elements.
    fn begin_row(&self, rows: &mut KeyRows, key: &Key, first_element: u64) {
        rows.begin_row(&key.label(self.encoding));
        rows.own[FIRST_ELEMENT].integer(Levels::REQUIRED, first_element);
        let own_leaves = leaves_of(key);
        for leaf in (VALUE..MODULE).filter(|leaf| !own_leaves.contains(leaf)) {
            rows.own[leaf].nothing(Levels::NULL);
        }
        rows.own[MODULE].optional_string(self.module.as_deref().map(str::as_bytes));
        rows.own[DETAILS].optional_string(self.details.as_ref().filter(|_| first_element == 0).map(Text::bytes));
    }

    /// For a string or a module's payload, or a slice of one that has `before` bytes before it.
    fn add_bytes(&self, rows: &mut KeyRows, key: &Key, bytes: &[u8], before: usize) {
        for start in (0..bytes.len().max(1)).step_by(ROW_BYTES) {
            self.begin_row(rows, key, (before + start) as u64);
            rows.own[VALUE].string(Levels::PRESENT, &bytes[start..bytes.len().min(start + ROW_BYTES)]);
        }
    }

    /// For a collection, or a piece of one that has `before` elements before it.
    fn add_elements(&self, rows: &mut KeyRows, key: &Key, value: &Value, before: u64) -> Result<()> {
        self.begin_row(rows, key, before);
        let mut list = List { rows, length: 0, bytes: 0, entry_without_fields: None };
        let mut first_element = before;
        value.for_each(|element| {
            if list.bytes >= ROW_BYTES && !matches!(element, Element::EntryField(..)) {
                first_element += list.length;
                list.end(key);
                self.begin_row(list.rows, key, first_element);
            }
            list.add(element);
        })?;
        list.end(key);
        Ok(())
    }
}

/// The elements of one row.
struct List<'r> {
    rows: &'r mut KeyRows,
    length: u64,
    bytes: usize,
    /// The place of the latest entry of a stream, until a field of it has come.
    entry_without_fields: Option<Levels>,
}

impl List<'_> {
    fn string(&mut self, leaf: usize, levels: Levels, atom: Atom) {
        let mut digits = itoa::Buffer::new();
        let bytes = atom.bytes(&mut digits);
        self.bytes += size_of::<u64>() + bytes.len();
        self.rows.own[leaf].string(levels, bytes);
    }

    fn add(&mut self, element: Element) {
        let levels = Levels { definition: 2, repetition: u8::from(self.length > 0) };
        match element {
            Element::String(_) => return,
            Element::Item(atom) | Element::Member(atom) => self.string(ITEMS, levels, atom),
            Element::Field { name, value, expires_at } => {
                self.string(FIELDS, levels, name);
                self.string(FIELDS + 1, levels, value);
                match expires_at {
                    Some(time) => self.rows.own[FIELDS + 2].integer(Levels { definition: 3, ..levels }, time as u64),
                    None => self.rows.own[FIELDS + 2].nothing(levels),
                }
            }
            Element::Scored(member, score) => {
                self.string(SCORES, levels, member);
                self.rows.own[SCORES + 1].double(levels, score.value());
            }
            Element::Slot(index, value) => {
                self.rows.own[SLOTS].integer(levels, index);
                self.string(SLOTS + 1, levels, value);
            }
            Element::Entry(id) => {
                self.end_entry();
                self.string(ENTRIES, levels, id.to_string().as_str().into());
                self.entry_without_fields = Some(levels);
            }
            Element::EntryField(name, value) => {
                let repetition = self.entry_without_fields.take().map_or(2, |entry| entry.repetition);
                self.string(ENTRIES + 1, Levels { definition: 3, repetition }, name);
                self.string(ENTRIES + 2, Levels { definition: 3, repetition }, value);
                return;
            }
        }
        self.length += 1;
    }

    fn end_entry(&mut self) {
        if let Some(levels) = self.entry_without_fields.take() {
            self.rows.own[ENTRIES + 1..MODULE].iter_mut().for_each(|column| column.nothing(levels));
        }
    }

    fn end(&mut self, key: &Key) {
        self.end_entry();
        if self.length == 0 {
            self.rows.own[leaves_of(key)].iter_mut().for_each(|column| column.nothing(Levels::PRESENT));
        }
        (self.length, self.bytes) = (0, 0);
    }
}

struct RowMaker;

impl Sink for RowMaker {
    type Batch = KeyRows;

    fn start_batch(&self) -> KeyRows {
        KeyRows::default()
    }

    fn key(&self, rows: &mut KeyRows, key: &Key) -> Result<()> {
        let (header, value) = (Header::of(key)?, key.value());
        if let Some(data) = value.module()? {
            header.add_bytes(rows, key, data.payload(), 0);
            return Ok(());
        }
        if leaves_of(key).start != VALUE {
            return header.add_elements(rows, key, value, 0);
        }
        value.for_each(|element| {
            if let Element::String(string) = element {
                header.add_bytes(rows, key, string.bytes(&mut itoa::Buffer::new()), 0);
            }
        })
    }

    fn huge_key(&self, huge: &HugeKey, deliver: Deliver<KeyRows>) -> Result<()> {
        let (key, mut before) = (huge.key(), 0);
        let header = Header::of(&key)?;
        if leaves_of(&key).start == VALUE {
            return huge.for_each_slice(|slice| {
                let mut rows = KeyRows::default();
                if !slice.is_empty() {
                    header.add_bytes(&mut rows, &key, slice, before);
                }
                before += slice.len();
                deliver(rows)
            });
        }
        huge.map_pieces(
            |piece| {
                let mut rows = KeyRows::default();
                header.add_elements(&mut rows, &huge.key(), &piece.value, piece.elements_before)?;
                Ok(rows)
            },
            deliver,
        )
    }
}
