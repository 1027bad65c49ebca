//! Laying out the output of a conversion.

use std::io::{self, Write};

use super::selection::Selection;
use super::target::Demand;
use super::{Droppable, Format};
use crate::format::aof::manifest::{Listing, Role};
use crate::format::aof::write::put_command;
use crate::format::modules::{ModuleData, OwnedModuleData};
use crate::format::rdb::write::{Compression, Profile};
use crate::format::server::Feature;
use crate::keys::{self, Key};
use crate::output::NewFolder;
use crate::{Config, DataType, Error, Result, Server};

/// A conversion that is known to be possible.
pub(super) struct Job<'j> {
    pub demand: &'j Demand<'j>,
    pub selection: &'j Selection<'j>,
    pub profile: Profile,
    pub has_checksum: bool,
    config: &'j Config,
}

/// Counts what passes through it.
struct CountingWriter<'w> {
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
    pub fn new(demand: &'j Demand<'j>, target: Server, config: &'j Config) -> Self {
        let (options, selection) = (demand.options, demand.selection);
        let configured_compression = if config.compresses { Compression::Fast } else { Compression::Off };
        // Two inputs may use one id for different templates.
        let is_one_snapshot = matches!(demand.inputs, [only] if only.is_snapshot());
        let profile = Profile {
            compression: options.compression.unwrap_or(configured_compression),
            thresholds: config.thresholds,
            keeps_templates: is_one_snapshot && target.has(Feature::HashTemplates) && !demand.is_as_commands,
            keeps_field_ttls: !selection.drops(Droppable::FieldTtls),
            expired_before: options.filter.drop_expired_at,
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

    /// Returns the size of the output, as does the next.
    pub fn write_file(&self, output: &mut (dyn Write + Send)) -> Result<u64> {
        let mut output = CountingWriter { output, bytes: 0 };
        self.write_keys(&mut output)?;
        self.write_tail(&mut output).and_then(|()| output.flush()).map_err(Error::Output)?;
        Ok(output.bytes)
    }

    pub fn write_folder(&self, folder: &mut NewFolder) -> Result<u64> {
        let prefix = self.config.append_file_name.display();
        let ending = if self.demand.is_as_commands { "aof" } else { "rdb" };
        let (base_name, incr_name) = (format!("{prefix}.1.base.{ending}"), format!("{prefix}.1.incr.aof"));
        let mut base = CountingWriter { output: folder.add(&base_name)?, bytes: 0 };
        self.write_keys(&mut base)?;
        let base_size = base.bytes;
        let mut incr = CountingWriter { output: folder.add(&incr_name)?, bytes: 0 };
        self.write_tail(&mut incr).map_err(Error::Output)?;
        let size = base_size + incr.bytes;
        let line = |name: String, role| Listing { name: name.into_bytes(), sequence: 1, role, offset: 0 }.line();
        let manifest = line(base_name, Role::Base) + &line(incr_name, Role::Increment);
        folder.add(format!("{prefix}.manifest"))?.append(manifest.as_bytes())?;
        Ok(size)
    }

    fn write_keys(&self, output: &mut (dyn Write + Send)) -> Result<()> {
        if self.demand.is_as_commands { self.write_commands(output) } else { self.write_rdb(output) }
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
