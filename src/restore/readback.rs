//! The commands that read a key back, with the replies that its value in the input calls for.
//!
//! They ask for what the input has, and for the number of elements. That needs no memory for a key of any size, no order
//! of the server's, and no command that blocks it.

use std::mem::take;

use xxhash_rust::xxh3::{xxh3_128, xxh3_128_with_seed};

use super::cargo::Cargo;
use super::courier::Take;
use super::script::{Expected, Script};
use crate::DataType;
use crate::format::encoding::{Atom, Cursor};
use crate::format::modules::{ModuleData, json};
use crate::format::rdb::stream::{Group, StreamMeta};
use crate::format::rdb::write::Profile;
use crate::format::rdb::{Element, StoredValue, Templates, Trailer, Walker};
use crate::format::server::{Family, Feature, Server, Support};
use crate::keys::Result;
use crate::read::scan::BATCH_WEIGHT;

const MOST_IN_COMMAND: usize = 256;

/// The command that asks how large the key is under `name`.
pub(super) fn size_check(cargo: &Cargo, name: &[u8]) -> Result<Script> {
    /// A field that expires within this many milliseconds may be gone before it is counted.
    const SOON: i64 = 3_600_000;
    let soon = cargo.restoration.survey.now().saturating_add(SOON);
    let (mut lasting, mut all) = (0, 0);
    if cargo.key.data_type() == DataType::String {
        cargo.for_each_slice(&mut |slice| {
            all += slice.len() as i64;
            Ok(())
        })?;
        lasting = all;
    } else {
        for_each_element(cargo, &mut |element| match element {
            Element::EntryField(..) => {}
            Element::Field { expires_at: Some(time), .. } if time < soon => all += 1,
            _ => (lasting, all) = (lasting + 1, all + 1),
        })?;
    }
    let (command, size): (&[u8], _) = match cargo.key.data_type() {
        DataType::String => (b"STRLEN", None),
        DataType::List => (b"LLEN", None),
        DataType::Set => (b"SCARD", None),
        DataType::SortedSet => (b"ZCARD", None),
        DataType::Hash => (b"HLEN", None),
        DataType::Stream => (b"XLEN", None),
        DataType::Array => (b"ARCOUNT", None),
        DataType::Module => (b"EXISTS", Some(Expected::number(1))),
    };
    let mut script = Script::default();
    script.expect(&[command, name], size.unwrap_or(Expected::Between(lasting, all)));
    Ok(script)
}

fn for_each_element(cargo: &Cargo, visit: &mut dyn FnMut(Element)) -> Result<()> {
    Ok(cargo.body()?.for_each_kept(&cargo.restoration.job.profile, &mut Walker::default(), visit)?)
}

pub(super) fn checks(cargo: &Cargo, take: Take) -> Result<()> {
    /// A key that goes to another node expires later by the milliseconds that this takes.
    const MIGRATION: i64 = 5_000;
    let (name, server) = (cargo.key.name(), cargo.restoration.survey.server);
    let mut questions = Questions { script: size_check(cargo, name)?, ..Questions::new(name, server) };
    match cargo.attributes.expires_at {
        None => questions.script.expect(&[b"PTTL", name], Expected::Between(-1, -1)),
        Some(time) if Support::shared(7, 0).includes(server) => {
            questions.script.expect(&[b"PEXPIRETIME", name], Expected::Between(time, time.saturating_add(MIGRATION)));
        }
        Some(time) => questions.script.expect(&[b"PTTL", name], Expected::TimeLeft(time)),
    }
    let data_type = cargo.key.data_type();
    if data_type == DataType::String {
        cargo.for_each_slice(&mut |slice| {
            questions.slice(slice);
            questions.pass_on_if_full(take)
        })?;
    } else {
        let mut taken = Ok(());
        for_each_element(cargo, &mut |element| {
            if taken.is_ok() {
                questions.add(data_type, element);
                taken = questions.pass_on_if_full(take);
            }
        })?;
        taken?;
        questions.ask(data_type);
    }
    match cargo.body()?.trailer()? {
        Trailer::Stream(meta) => questions.stream(&meta),
        Trailer::Module(id, payload) => questions.module(ModuleData { id, payload }),
        _ => {}
    }
    if questions.script.bytes.is_empty() { Ok(()) } else { take(questions.script) }
}

/// Gathers elements, and asks for them in runs.
struct Questions<'q> {
    name: &'q [u8],
    server: Server,
    script: Script,
    /// The members, fields, indexes or ids of the current run, and what each should give.
    subjects: Vec<Vec<u8>>,
    answers: Vec<Expected>,
    field_expiries: Vec<Expected>,
    /// The elements of a list, or the bytes of a string, that have been asked for.
    position: usize,
    /// About how much memory the script's expectations take.
    weight: usize,
}

impl<'q> Questions<'q> {
    fn new(name: &'q [u8], server: Server) -> Self {
        let (subjects, answers, field_expiries) = Default::default();
        Self { name, server, script: Script::default(), subjects, answers, field_expiries, position: 0, weight: 0 }
    }

    fn pass_on_if_full(&mut self, pass_on: Take) -> Result<()> {
        if self.weight < BATCH_WEIGHT || self.script.bytes.is_empty() {
            return Ok(());
        }
        self.weight = 0;
        pass_on(take(&mut self.script))
    }

    fn bytes(&mut self, atom: Atom) -> Vec<u8> {
        let bytes = atom.to_vec();
        self.weight += bytes.len() + 32;
        bytes
    }

    /// Asks for the next `count` items of a list or bytes of a string.
    fn range(&mut self, command: &[u8], count: usize, expected: Expected) {
        let [first, last] = [self.position, (self.position + count).saturating_sub(1)].map(|index| index.to_string());
        self.script.expect(&[command, self.name, first.as_bytes(), last.as_bytes()], expected);
        self.position += count;
    }

    fn slice(&mut self, slice: &[u8]) {
        let expected = Expected::Bytes(self.bytes(Atom::Bytes(slice)));
        self.range(b"GETRANGE", slice.len(), expected);
    }

    fn add(&mut self, data_type: DataType, element: Element) {
        let is_full = self.answers.len() >= MOST_IN_COMMAND || self.weight >= BATCH_WEIGHT;
        if is_full && !matches!(element, Element::EntryField(..)) {
            self.ask(data_type);
        }
        let (subject, answer) = match element {
            Element::String(item) | Element::Item(item) => (Vec::new(), Expected::Bytes(self.bytes(item))),
            Element::Member(member) => (self.bytes(member), Expected::number(1)),
            Element::Scored(member, score) => (self.bytes(member), Expected::Score(score.value())),
            Element::Slot(index, value) => (index.to_string().into(), Expected::Bytes(self.bytes(value))),
            Element::Field { name, value, expires_at } => {
                let until = |expected| Expected::Until(expires_at.unwrap_or(i64::MAX), Box::new(expected));
                let time = expires_at.unwrap_or(-1);
                let lowered = time.min(Profile::latest_field_expiry_by_command(self.server));
                self.field_expiries.push(until(Expected::Between(lowered, time)));
                (self.bytes(name), until(Expected::Bytes(self.bytes(value))))
            }
            Element::Entry(id) => (id.to_string().into(), Expected::List(Vec::new())),
            Element::EntryField(name, value) => {
                let pair = [name, value].map(|atom| Expected::Bytes(self.bytes(atom)));
                if let Some(Expected::List(fields)) = self.answers.last_mut() {
                    fields.extend(pair);
                }
                return;
            }
        };
        self.subjects.push(subject);
        self.answers.push(answer);
    }

    /// Ends the current run.
    fn ask(&mut self, data_type: DataType) {
        let (subjects, answers, name) = (take(&mut self.subjects), take(&mut self.answers), self.name);
        let (Some(first), Some(last)) = (subjects.first(), subjects.last()) else { return };
        let has_plurals = Support::shared(6, 2).includes(self.server);
        let (command, is_plural): (&[u8], _) = match data_type {
            DataType::Set => (if has_plurals { b"SMISMEMBER" } else { b"SISMEMBER" }, has_plurals),
            DataType::SortedSet => (if has_plurals { b"ZMSCORE" } else { b"ZSCORE" }, has_plurals),
            DataType::Hash => (b"HMGET", true),
            DataType::Array => (b"ARGET", false),
            DataType::Stream => {
                let entry = |(id, fields): (&Vec<u8>, _)| Expected::List(vec![Expected::Bytes(id.clone()), fields]);
                let entries = subjects.iter().zip(answers).map(entry).collect();
                return self.script.expect(&[b"XRANGE", name, first, last], Expected::List(entries));
            }
            _ => return self.range(b"LRANGE", answers.len(), Expected::List(answers)),
        };
        let all = || subjects.iter().map(Vec::as_slice);
        if is_plural {
            self.script.expect(&Vec::from_iter([command, name].into_iter().chain(all())), Expected::List(answers));
        } else {
            all().zip(answers).for_each(|(subject, answer)| self.script.expect(&[command, name, subject], answer));
        }
        let expiries = take(&mut self.field_expiries);
        if !expiries.is_empty()
            && (self.server.has(Feature::RedisFieldTtls) || self.server.has(Feature::ValkeyFieldTtls))
        {
            let count = expiries.len().to_string();
            let head = [b"HPEXPIRETIME", name, b"FIELDS", count.as_bytes()];
            self.script.expect(&Vec::from_iter(head.into_iter().chain(all())), Expected::List(expiries));
        }
    }

    fn stream(&mut self, meta: &StreamMeta) {
        let last_id = vec![("last-generated-id", Expected::Bytes(meta.last_id.to_string().into()))];
        self.script.expect(&[b"XINFO", b"STREAM", self.name], Expected::Fields(last_id));
        let mut groups = Vec::from_iter(&meta.groups);
        groups.sort_by_key(|group| &group.name);
        let summary = |group: &&Group| {
            let consumers = group.consumers.len() as i64;
            Expected::Fields(vec![
                ("name", Expected::Bytes(group.name.clone())),
                ("last-delivered-id", Expected::Bytes(group.last_id.to_string().into())),
                ("pending", Expected::number(group.pending.len() as u64)),
                // Where entries cannot be released, a consumer without a name holds them.
                ("consumers", Expected::Between(consumers, consumers + i64::from(!group.nacked.is_empty()))),
            ])
        };
        self.script.expect(&[b"XINFO", b"GROUPS", self.name], Expected::List(groups.iter().map(summary).collect()));
        groups.into_iter().for_each(|group| self.pending_entries(group));
    }

    fn pending_entries(&mut self, group: &Group) {
        let owned = group.consumers.iter().flat_map(|consumer| consumer.pending.iter().map(|id| (id, &consumer.name)));
        let (owners, mut pending): (hashbrown::HashMap<_, _>, _) = (owned.collect(), Vec::from_iter(&group.pending));
        pending.sort_by_key(|entry| entry.id);
        for run in pending.chunks(MOST_IN_COMMAND) {
            let entries = run.iter().map(|entry| {
                let owner = owners.get(&entry.id).map_or(Expected::Anything, |name| Expected::Bytes(name.to_vec()));
                let (id, deliveries) = (entry.id.to_string().into(), Expected::number(entry.delivery_count));
                Expected::List(vec![Expected::Bytes(id), owner, Expected::Anything, deliveries])
            });
            let (first, last, count) =
                (run[0].id.to_string(), run[run.len() - 1].id.to_string(), run.len().to_string());
            let args = [b"XPENDING", self.name, &group.name, first.as_bytes(), last.as_bytes(), count.as_bytes()];
            self.script.expect(&args, Expected::List(entries.collect()));
        }
    }

    /// An unknown module may write the same value differently each time, so only its type is asked for.
    fn module(&mut self, data: ModuleData) {
        self.script.expect(&[b"TYPE", self.name], Expected::Bytes(data.type_name().into()));
        if data.id.is_type(json::TYPE_NAME) {
            if let Some(document) = data.to_json() {
                self.script.expect(&[b"JSON.GET", self.name], Expected::Document(document));
            }
        } else if let Some(digest) = module_digest(data) {
            self.script.expect(&[b"DUMP", self.name], Expected::ModuleData(digest));
        }
    }
}

fn module_digest(data: ModuleData) -> Option<u128> {
    let mut sum = 0u128;
    let has_parts = data.decode().ok()?.for_each_part(&mut |part, content| {
        // `DUMP` leaves out what links a time series to others.
        if !part.starts_with(b"rule") && part != b"source" {
            sum = sum.wrapping_add(xxh3_128_with_seed(content, xxh3_128(part) as u64));
        }
    });
    if has_parts { Some(sum) } else { Some(xxh3_128(data.to_json()?.as_bytes())) }
}

pub(super) fn module_digest_of_dump(dump: &[u8]) -> Option<u128> {
    let ((value, _version_and_checksum), templates) = (dump.split_last_chunk::<10>()?, Templates::default());
    let (value, _) = StoredValue::alone(Cursor::new(value, 0), Family::Redis, &templates).ok()?;
    let Trailer::Module(id, payload) = value.trailer().ok()? else { return None };
    module_digest(ModuleData { id, payload })
}
