//! One key as it is to be written, and the commands that make it.

use super::courier::{Pieces, Take};
use super::script::Script;
use super::task::{Step, Task};
use super::{OnExisting, Restoration, readback};
use crate::DataType;
use crate::convert::live::Turn;
use crate::format::aof::write::KeyWriter;
use crate::format::modules::OwnedModuleData;
use crate::format::rdb::write::{Body, Encoder};
use crate::format::rdb::{Attributes, Element};
use crate::format::server::Support;
use crate::keys::{HugeKey, Key, Result};
use crate::read::scan::BATCH_WEIGHT;

/// A server does nothing else while it runs a command, so a larger value is built in pieces.
pub(super) const LARGEST_IN_ONE_COMMAND: u64 = 4 << 20;

/// A key as it is to be written.
pub(super) struct Cargo<'k> {
    pub restoration: Restoration<'k>,
    pub key: &'k Key<'k>,
    pub attributes: Attributes<'k>,
    /// When it expires, or the last of its fields does.
    gone_at: Option<i64>,
    older: Option<OwnedModuleData>,
    huge: Option<&'k HugeKey<'k>>,
}

impl<'k> Cargo<'k> {
    /// `None` if nothing of the key is written in this turn.
    pub fn of(
        restoration: Restoration<'k>,
        turn: &Turn,
        key: &'k Key<'k>,
        huge: Option<&'k HugeKey<'k>>,
    ) -> Result<Option<Self>> {
        let Some(attributes) = turn.admit(key)? else { return Ok(None) };
        let last_field_expiry = restoration.job.last_field_expiry(key)?;
        if last_field_expiry == Some(i64::MIN) {
            return Ok(None);
        }
        let gone_at = last_field_expiry.into_iter().chain(key.expires_at()).min();
        Ok(Some(Self { restoration, key, attributes, gone_at, older: restoration.job.older_encoding(key)?, huge }))
    }

    pub fn task(&self, step: Step) -> Task {
        Task { expires_at: self.gone_at, ..Task::new(self.key, step) }
    }

    pub fn body(&self) -> Result<Body<'_>> {
        Ok(self.older.as_ref().map_or_else(|| self.key.value().body(), |older| Ok(Body::Loose(older)))?)
    }

    /// Shows a string in slices, and at least in one.
    pub fn for_each_slice(&self, take: &mut dyn FnMut(&[u8]) -> Result<()>) -> Result<()> {
        let mut in_slices = |bytes: &[u8]| match bytes {
            [] => take(bytes),
            _ => bytes.chunks(BATCH_WEIGHT).try_for_each(&mut *take),
        };
        if let Some(huge) = self.huge {
            return huge.for_each_slice(in_slices);
        }
        let mut taken = Ok(());
        self.key.value().for_each(|element| {
            if let Element::String(string) = element {
                taken = in_slices(string.bytes(&mut itoa::Buffer::new()));
            }
        })?;
        taken
    }

    /// The commands that make its value under `name`, without its expiry time.
    pub fn write_value(&self, writer: &mut KeyWriter, name: &[u8], take: Take) -> Result<()> {
        if self.key.data_type() == DataType::String && self.attributes.meta.is_empty() {
            return self.for_each_slice(&mut |slice| take(Script::of(&[b"APPEND", name, slice])));
        }
        let mut take = |commands: &[u8]| {
            let mut script = Script::default();
            script.extend(commands);
            take(script)
        };
        // A walk cannot be broken off, so after a failure the rest is only thrown away.
        let (mut taken, mut rest) = (Ok(()), Vec::new());
        let mut spill = |commands: &mut Vec<u8>| {
            if commands.len() >= BATCH_WEIGHT {
                if taken.is_ok() {
                    taken = take(commands);
                }
                commands.clear();
            }
        };
        let attributes = Attributes { expires_at: None, ..self.attributes };
        writer.key(&mut rest, name, &attributes, &self.body()?, Some(&mut spill))?;
        taken?;
        if rest.is_empty() { Ok(()) } else { take(&rest) }
    }

    pub fn build_with(&self, writer: &mut KeyWriter, name: &[u8], take: Take) -> Result<()> {
        take(Script::of(&[b"DEL", name]))?;
        self.write_value(writer, name, take)?;
        // Had the server evicted the key on the way, the later commands would have begun it again.
        let mut end = readback::size_check(self, name)?;
        if let Some(time) = self.attributes.expires_at {
            end.push(&[b"PEXPIREAT", name, itoa::Buffer::new().format(time).as_bytes()]);
        }
        take(end)
    }

    /// The one command that makes it, if there is one that is not too large.
    pub fn as_one_command(&self, encoder: &mut Encoder, payload: &mut Vec<u8>) -> Result<Option<Script>> {
        let Restoration { survey, options, .. } = self.restoration;
        let (replaces, name) = (options.on_existing == OnExisting::Replace, self.key.name());
        let (mut time, mut statistic) = (itoa::Buffer::new(), itoa::Buffer::new());
        let time = self.attributes.expires_at.map(|expires_at| time.format(expires_at).as_bytes());
        let is_small = |bytes: &[u8]| bytes.len() as u64 <= LARGEST_IN_ONE_COMMAND.min(survey.longest_argument);
        if !survey.allows_restore {
            let can_set = time.is_none() || Support::shared(6, 2).includes(survey.server);
            let Some(string) = self.key.value().to_bytes()?.filter(|string| can_set && is_small(string)) else {
                return Ok(None);
            };
            let mut args = vec![b"SET", name, &string];
            args.extend((!replaces).then_some(&b"NX"[..]));
            args.extend(time.into_iter().flat_map(|time| [b"PXAT", time]));
            return Ok(Some(Script::of(&args)));
        }
        payload.clear();
        encoder.payload(payload, self.attributes.meta, &self.body()?)?;
        if !is_small(payload) && !self.is_indivisible() {
            return Ok(None);
        }
        let mut args = vec![b"RESTORE", name, time.unwrap_or(b"0"), payload];
        args.extend(time.map(|_| &b"ABSTTL"[..]));
        args.extend(replaces.then_some(&b"REPLACE"[..]));
        match (self.attributes.idle_seconds.and_then(|seconds| i32::try_from(seconds).ok()), self.attributes.frequency)
        {
            (Some(seconds), _) => args.extend([&b"IDLETIME"[..], statistic.format(seconds).as_bytes()]),
            (None, Some(frequency)) => args.extend([&b"FREQ"[..], statistic.format(frequency).as_bytes()]),
            (None, None) => {}
        }
        Ok(Some(Script::of(&args)))
    }

    /// Whether only a payload has all of it.
    pub fn is_indivisible(&self) -> bool {
        self.key.data_type() == DataType::Module || !self.attributes.meta.is_empty()
    }
}

impl Pieces for Cargo<'_> {
    fn build(&self, name: &[u8], take: Take) -> Result<()> {
        self.build_with(&mut KeyWriter::new(self.restoration.job.profile), name, take)
    }

    fn check(&self, take: Take) -> Result<()> {
        readback::checks(self, take)
    }
}
