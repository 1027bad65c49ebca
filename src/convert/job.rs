//! Laying out the output of a conversion.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::selection::Selection;
use super::split::ByNode;
use super::target::Demand;
use super::{Droppable, Format};
use crate::format::aof::manifest::{Listing, Role};
use crate::format::aof::write::put_command;
use crate::format::modules::{ModuleData, OwnedModuleData};
use crate::format::rdb::write::{Compression, DbSize, Profile};
use crate::format::rdb::{Element, Walker};
use crate::format::server::Feature;
use crate::keys::{self, Key, Keys, Sink};
use crate::output::NewFolder;
use crate::{Config, DataType, Error, Result, Server};

/// A conversion that is known to be possible.
pub(crate) struct Job<'j> {
    pub(super) demand: &'j Demand<'j>,
    pub(super) selection: &'j Selection<'j>,
    pub profile: Profile,
    pub has_checksum: bool,
    config: &'j Config,
}

/// Counts what passes through it.
pub(super) struct CountingWriter<'w> {
    output: &'w mut (dyn Write + Send),
    bytes: u64,
}

impl Write for CountingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.output.write(bytes).inspect(|&written| self.bytes += written as u64)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}

impl<'j> Job<'j> {
    pub(super) fn new(demand: &'j Demand<'j>, target: Server, config: &'j Config) -> Self {
        let (options, selection) = (demand.options, demand.selection);
        let configured_compression = if config.compresses { Compression::Fast } else { Compression::Off };
        // Two inputs may use one id for different templates.
        let is_one_snapshot = matches!(demand.inputs, [only] if only.is_snapshot());
        let profile = Profile {
            compression: options.compression.unwrap_or(configured_compression),
            thresholds: config.thresholds,
            keeps_templates: is_one_snapshot
                && target.has(Feature::HashTemplates)
                && !demand.is_as_commands
                && demand.format != Format::Resp,
            keeps_field_ttls: !selection.drops(Droppable::FieldTtls),
            expired_before: options.expired_before(),
            ..Profile::of(target)
        };
        Self { demand, selection, profile, has_checksum: options.checksum.unwrap_or(config.has_checksum), config }
    }

    /// A module's value in an encoding that the target reads, if it is not in one.
    #[inline(always)]
    pub fn older_encoding(&self, key: &Key) -> keys::Result<Option<OwnedModuleData>> {
        if key.data_type() != DataType::Module {
            return Ok(None);
        }
        let is_too_new = |data: &ModuleData| data.feature().is_some_and(|feature| !self.profile.server.has(feature));
        Ok(key.value().module()?.filter(is_too_new).and_then(|data| data.decode().ok()?.in_older_encoding()))
    }

    /// When the last of its fields that are written expires, if it is a hash whose fields all do. That is long ago if
    /// none is written.
    pub fn last_field_expiry(&self, key: &Key) -> keys::Result<Option<i64>> {
        let (body, mut last) = (key.value().body()?, Some(i64::MIN));
        if !body.may_have_field_ttls() {
            return Ok(None);
        }
        body.for_each_kept(&self.profile, &mut Walker::default(), &mut |element| {
            let expires_at = if let Element::Field { expires_at, .. } = element { expires_at } else { None };
            last = last.zip(expires_at).map(|(last, own)| last.max(own));
        })?;
        Ok(last)
    }

    /// Gives the keys to `sink`, and each batch to `deliver` with the number of the output that it is for.
    pub(super) fn feed<S: Sink>(
        &self,
        keys: &Keys,
        sink: &S,
        deliver: &mut (dyn FnMut(usize, S::Batch) -> keys::Result<()> + Send),
    ) -> Result<()> {
        let Some(split) = &self.demand.options.split else {
            return keys.try_feed(sink, &mut |batch| deliver(0, batch));
        };
        keys.try_feed(&ByNode { sink, split }, &mut |batches| {
            batches.into_iter().enumerate().try_for_each(|(node, batch)| batch.map_or(Ok(()), |it| deliver(node, it)))
        })
    }

    /// What the output with this number gets.
    pub(super) fn sizes(&self, output: usize) -> BTreeMap<u64, DbSize> {
        let census = self.demand.census;
        match self.demand.options.split {
            Some(_) => census.node_sizes.get(&output).cloned().unwrap_or_default(),
            None => census.sizes.clone(),
        }
    }

    /// There is one output, or one for each node of a split. Returns their size, as does the next.
    pub fn write_files(&self, outputs: &mut [&mut (dyn Write + Send)]) -> Result<u64> {
        let mut outputs = Vec::from_iter(outputs.iter_mut().map(|output| CountingWriter { output, bytes: 0 }));
        self.write_keys(&mut outputs)?;
        for output in &mut outputs {
            self.write_tail(output).and_then(|()| output.flush()).map_err(Error::Output)?;
        }
        Ok(outputs.iter().map(|output| output.bytes).sum())
    }

    pub fn write_folder(&self, folder: &mut NewFolder) -> Result<u64> {
        let prefix = self.config.append_file_name.display();
        let ending = if self.demand.is_as_commands { "aof" } else { "rdb" };
        let (base_name, incr_name) = (format!("{prefix}.1.base.{ending}"), format!("{prefix}.1.incr.aof"));
        let mut base = CountingWriter { output: folder.add(&base_name)?, bytes: 0 };
        self.write_keys(std::slice::from_mut(&mut base))?;
        let base_size = base.bytes;
        let mut incr = CountingWriter { output: folder.add(&incr_name)?, bytes: 0 };
        self.write_tail(&mut incr).map_err(Error::Output)?;
        let size = base_size + incr.bytes;
        let line = |name: String, role| Listing { name: name.into_bytes(), sequence: 1, role, offset: 0 }.line();
        let manifest = line(base_name, Role::Base) + &line(incr_name, Role::Increment);
        folder.add(format!("{prefix}.manifest"))?.append(manifest.as_bytes())?;
        Ok(size)
    }

    fn write_keys(&self, outputs: &mut [CountingWriter]) -> Result<()> {
        if self.demand.is_as_commands { self.write_commands(outputs) } else { self.write_rdb(outputs) }
    }

    /// Only a lone input can have one.
    fn write_tail(&self, output: &mut dyn Write) -> io::Result<()> {
        let keys = &self.demand.inputs[0];
        let Some(tail) = &keys.replay.tail else { return Ok(()) };
        // The tail may run these by their hashes.
        let mut scripts = Vec::new();
        keys.extras().scripts.iter().for_each(|script| put_command(&mut scripts, &[b"SCRIPT", b"LOAD", script]));
        output.write_all(&scripts)?;
        let with_annotations = self.demand.format != Format::Resp && self.profile.server.has(Feature::Annotations);
        tail.write(output, with_annotations)
    }
}
