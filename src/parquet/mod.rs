//! Parquet files, for `stats` and `dump`. `docs/parquet.md` describes their columns.
//!
//! Workers fill [`Rows`], and the [`Writer`] gathers those into row groups of a bounded size.
#![cfg_attr(not(feature = "parquet"), allow(dead_code))]

#[cfg(feature = "parquet")]
mod writer;
#[cfg(not(feature = "parquet"))]
#[path = "unavailable.rs"]
mod writer;

pub(crate) use self::writer::Writer;
use crate::keys::KeyLabel;
use crate::text;

/// The columns that every file begins with. The writer fills the first.
const KEY_SCHEMA: &str = "
    required binary source (STRING);
    required int64 db;
    required binary key (STRING);
    optional binary key_bytes;
    required binary type (STRING);
    required binary encoding (STRING);
    optional int64 expires_at;
    optional int64 lru_idle_seconds;
    optional int64 lfu_frequency;
";

/// Where a value stands in a nested column, in Parquet's terms.
#[derive(Clone, Copy)]
pub(crate) struct Levels {
    /// How many of the optional and repeated groups around it are there.
    pub definition: u8,
    /// The depth of the list that it continues, or 0 if it begins a row.
    pub repetition: u8,
}

impl Levels {
    pub const REQUIRED: Self = Self { definition: 0, repetition: 0 };
    pub const NULL: Self = Self::REQUIRED;
    /// Of an optional column that is in no list.
    pub const PRESENT: Self = Self { definition: 1, repetition: 0 };
}

/// The values of one leaf of the schema.
#[derive(Default)]
pub(crate) struct Column {
    levels: Vec<Levels>,
    /// An integer, the bits of a double, or where a string ends in `bytes`.
    numbers: Vec<u64>,
    bytes: Vec<u8>,
}

impl Column {
    /// For a null, or an empty list.
    pub fn nothing(&mut self, levels: Levels) {
        self.levels.push(levels);
    }

    pub fn integer(&mut self, levels: Levels, value: u64) {
        self.levels.push(levels);
        self.numbers.push(value);
    }

    pub fn double(&mut self, levels: Levels, value: f64) {
        self.integer(levels, value.to_bits());
    }

    pub fn string(&mut self, levels: Levels, value: &[u8]) {
        self.bytes.extend_from_slice(value);
        self.integer(levels, self.bytes.len() as u64);
    }

    pub fn optional_string(&mut self, value: Option<&[u8]>) {
        match value {
            Some(value) => self.string(Levels::PRESENT, value),
            None => self.nothing(Levels::NULL),
        }
    }

    fn optional_integer(&mut self, value: Option<u64>) {
        match value {
            Some(value) => self.integer(Levels::PRESENT, value),
            None => self.nothing(Levels::NULL),
        }
    }

    fn memory(&self) -> usize {
        size_of_val(&self.levels[..]) + size_of_val(&self.numbers[..]) + self.bytes.len()
    }
}

/// Some rows. Each is about a key, and has `OWN` more leaves than the columns that say which.
pub(crate) struct Rows<const OWN: usize> {
    count: usize,
    of_key: [Column; 8],
    pub own: [Column; OWN],
}

impl<const OWN: usize> Default for Rows<OWN> {
    fn default() -> Self {
        Self { count: 0, of_key: Default::default(), own: std::array::from_fn(|_| Column::default()) }
    }
}

impl<const OWN: usize> Rows<OWN> {
    /// The caller then adds to each of its own columns.
    pub fn begin_row(&mut self, key: &KeyLabel) {
        let [db, name, name_bytes, data_type, encodings, expires_at, idle_seconds, frequency] = &mut self.of_key;
        let is_text = str::from_utf8(key.name).is_ok();
        db.integer(Levels::REQUIRED, key.db);
        match is_text {
            true => name.string(Levels::REQUIRED, key.name),
            false => name.string(Levels::REQUIRED, text::escape(key.name).as_bytes()),
        }
        name_bytes.optional_string((!is_text).then_some(key.name));
        data_type.string(Levels::REQUIRED, key.data_type.name().as_bytes());
        encodings.string(Levels::REQUIRED, key.encoding.as_bytes());
        expires_at.optional_integer(key.expires_at.map(i64::cast_unsigned));
        idle_seconds.optional_integer(key.idle_seconds);
        frequency.optional_integer(key.frequency.map(u64::from));
        self.count += 1;
    }

    pub fn is_empty(&self) -> bool {
        self.count == 0
    }

    fn columns(&self) -> impl Iterator<Item = &Column> {
        self.of_key.iter().chain(&self.own)
    }
}
