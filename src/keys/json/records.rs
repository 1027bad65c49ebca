//! What each kind of record becomes.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::Failure;
use super::fields::{self, Fields};
use super::key::{JsonKey, KeyEncoder};
use super::names::Names;
use super::tree::Json;
use crate::Server;
use crate::format::aof::write::{put_command, put_select};
use crate::format::aof::{Entry, Reader, Renames, Verb};
use crate::format::lua;
use crate::format::rdb::Element;
use crate::format::rdb::format::{MAX_FIELD_EXPIRY, SLOT_COUNT};
use crate::format::rdb::write::{Block, Content as _, FileWriter};

pub(super) type Output<'w> = &'w mut (dyn Write + Send);

pub(super) struct Converter<'w> {
    preamble: FileWriter<Output<'w>>,
    commands: Output<'w>,
    keys: KeyEncoder,
    pub names: &'w mut Names,
    /// The db that the commands so far leave selected, once there are any.
    log: Option<u64>,
}

impl<'w> Converter<'w> {
    pub fn new(preamble: Output<'w>, commands: Output<'w>, names: &'w mut Names) -> io::Result<Self> {
        let preamble = FileWriter::begin(preamble, Server::NEWEST_REDIS.rdb_version(), BTreeMap::new())?;
        Ok(Self { preamble, commands, keys: KeyEncoder::default(), names, log: None })
    }

    /// Whether keys may still come.
    pub fn takes_keys(&self) -> bool {
        self.log.is_none()
    }

    /// Adds keys that a worker has encoded.
    pub fn add_keys(&mut self, block: &Block, name_hashes: &[u64]) -> io::Result<()> {
        self.names.add_hashes(name_hashes);
        self.preamble.keys(block)
    }

    pub fn finish(self) -> io::Result<()> {
        self.preamble.finish(true).map(drop)
    }

    pub fn record(&mut self, record: &Json, line: u64) -> Result<(), Failure> {
        let mut fields = Fields::of(record, "a record")?;
        let mut block = Block::default();
        match fields.required("type", fields::text)? {
            "command" => self.command(&mut fields)?,
            "annotation" => {
                fields.ignore(&["file", "offset"]);
                let entry = [b"#", &fields.required("text", fields::bytes)?[..], b"\r\n"].concat();
                self.entry(&entry)?;
            }
            _ if self.log.is_some() => {
                return Err(Failure::Bad("keys and functions must come before any command".into()));
            }
            "aux" => block.aux(
                &mut self.keys.encoder,
                &fields.required("name", fields::bytes)?,
                &fields.required("value", fields::bytes)?,
            ),
            "function" => {
                let code = fields.required("code", fields::bytes)?;
                // A dump may hold a library that the Lua check doubts, so only the header must be right.
                if lua::library_name(&code).is_none() {
                    lua::check_library(&code).map_err(|error| format!("the library does not load: its {error}"))?;
                }
                block.function(&mut self.keys.encoder, &code);
            }
            "module_aux" => {
                let (data, when) =
                    (super::module::data(&mut fields, None)?, fields.required("when", fields::unsigned)?);
                block.module_aux(data.id, when, &data.payload);
            }
            "slot_import" => self.slot_import(&mut fields)?,
            data_type => {
                let key = JsonKey::parse(&mut fields, data_type)?;
                self.names.add(&key, line)?;
                self.keys.encode(&key, &mut block.bytes)?;
                self.preamble.select(key.db)?;
                self.commands.write_all(&late_field_expiries(&key))?;
            }
        }
        fields.finish()?;
        Ok(self.preamble.write(&block.bytes)?)
    }

    fn slot_import(&mut self, fields: &mut Fields) -> Result<(), Failure> {
        let range = |json| match fields::list(json, fields::unsigned)?[..] {
            [first, last] if first <= last && last < SLOT_COUNT.into() => Ok([first, last]),
            _ => Err("expected the first and the last slot of a range".to_owned()),
        };
        let job = fields.required("job", fields::bytes)?;
        let ranges = fields.required("slots", |json| fields::list(json, range))?;
        let slots: Vec<_> = ranges.iter().flatten().map(u64::to_string).collect();
        let mut args: Vec<&[u8]> = vec![b"CLUSTER", b"SYNCSLOTS", b"ESTABLISH", b"NAME", &job, b"SLOTSRANGE"];
        args.extend(slots.iter().map(String::as_bytes));
        let mut bytes = Vec::new();
        put_command(&mut bytes, &args);
        self.entry(&bytes)
    }

    fn command(&mut self, fields: &mut Fields) -> Result<(), Failure> {
        fields.ignore(&["file", "offset", "time"]);
        let args = fields.required("args", |args| fields::list(args, fields::bytes))?;
        let args: Vec<&[u8]> = args.iter().map(AsRef::as_ref).collect();
        let current = self.log.unwrap_or(0);
        let mut db = fields.optional("db", fields::db)?.unwrap_or(current);
        let mut bytes = Vec::new();
        put_command(&mut bytes, &args);
        if let Ok(Entry::Command(command)) = Reader::new(&bytes, 0).next()
            && Verb::named(command.name) == Some(Verb::Select)
        {
            db = command.selected_db().unwrap_or(current);
        } else if db != current {
            // A filter or an edit has taken the SELECT out.
            let mut select = Vec::new();
            put_select(&mut select, db);
            self.entry(&select)?;
        }
        self.log = Some(db);
        self.entry(&bytes)
    }

    fn entry(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        let mut reader = Reader::new(bytes, 0);
        let checked = reader.next().and_then(|entry| match entry {
            Entry::Command(command) => command.recognise(Renames::NONE).map(drop),
            Entry::Annotation(_) => Ok(()),
        });
        checked.map_err(|fault| fault.detail.to_owned())?;
        if reader.position() < bytes.len() {
            return Err(Failure::Bad("an annotation is one line".into()));
        }
        Ok(self.commands.write_all(bytes)?)
    }
}

/// The commands that give a hash the field TTLs that the preamble had to lower. They leave db 0 selected.
fn late_field_expiries(key: &JsonKey) -> Vec<u8> {
    let mut commands = Vec::new();
    if key.has_late_field_expiry() {
        put_select(&mut commands, key.db);
        key.for_each(&mut |element| {
            if let Element::Field { name, expires_at: Some(time), .. } = element
                && time > MAX_FIELD_EXPIRY as i64
            {
                let (time, name) = (time.to_string(), name.to_vec());
                put_command(&mut commands, &[b"HPEXPIREAT", &key.name, time.as_bytes(), b"FIELDS", b"1", &name]);
            }
        });
        put_select(&mut commands, 0);
    }
    commands
}
