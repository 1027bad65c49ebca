//! Scanning one file: an RDB, commands, or an RDB and then commands.

use crate::Result;
use crate::format::aof::{Entry, Reader};
use crate::format::encoding::FaultKind;
use crate::format::server::{Family, Feature, Provenance, RdbVersion, Server};
use crate::read::input::{Content, Source};
use crate::read::scan::rdb::{Checksum, Depth, Ending, Observer};
use crate::read::scan::{self, Engine};

pub(crate) struct FileSurvey<'a> {
    pub source: &'a Source,
    pub rdb: Option<scan::rdb::RdbSurvey>,
    /// Absent if the file is not an AOF, or its preamble is too damaged to tell where commands begin.
    pub commands: Option<scan::aof::AofSurvey>,
    /// Whether a server would load it as an AOF or a part of one.
    pub is_aof: bool,
    /// Whether its commands end early, at what was committed when it was opened, because more are being written.
    pub is_live: bool,
}

/// Whether a file is one of those that a manifest lists. Such a file is an AOF, whatever it begins with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Membership {
    Lone,
    Part,
}

impl Membership {
    pub fn of(input: &crate::Input) -> Self {
        if input.multi_part().is_some() { Self::Part } else { Self::Lone }
    }
}

impl<'a> FileSurvey<'a> {
    pub fn of<C: Observer<'a>>(
        engine: &Engine,
        source: &'a Source,
        membership: Membership,
        depth: Depth,
        observer: &C,
    ) -> Result<Self> {
        let (content, is_part) = (source.content(), membership == Membership::Part);
        let has_rdb = content == Content::Rdb && !(is_part && holds_only_annotations(source.bytes()));
        let rdb = has_rdb.then(|| scan::rdb::survey(engine, source, depth, observer)).transpose()?;
        let is_aof = is_part || rdb.as_ref().map_or(content == Content::Commands, |rdb| is_preamble(source, rdb));
        let commands_start = match rdb.as_ref().map(|rdb| &rdb.ending) {
            Some(Ending::Marked { end, .. }) => Some(*end),
            Some(_) => None,
            None => Some(0),
        };
        let commands = commands_start.filter(|_| is_aof).map(|start| scan::aof::survey(engine, source, start));
        // The rest of the last page of a file that has shrunk reads as zeros, without any signal.
        if source.size_now().is_lt() {
            return Err(source.changed());
        }
        Ok(Self { source, rdb, commands, is_aof, is_live: false })
    }

    /// A server that is running may be in the middle of a command or a transaction, which is not damage.
    pub(super) fn excuse_moving_tail(&mut self) {
        let Some(commands) = &mut self.commands else { return };
        let is_torn = commands.broken.as_ref().is_none_or(|(_, fault)| fault.kind == FaultKind::Truncated);
        if let Some(damage) = commands.damage.filter(|_| is_torn && commands.faults.count == 0)
            && self.source.is_being_written()
        {
            commands.end_at(damage.committed);
            self.is_live = true;
        }
    }

    pub fn rdb_version(&self) -> Option<RdbVersion> {
        self.rdb.as_ref()?.version
    }

    /// That of its RDB, if the end of that was reached.
    /// When its RDB says that it was written, in Unix seconds.
    pub fn saved_at(&self) -> Option<i64> {
        self.rdb.as_ref()?.aux.get("ctime")?.parse().ok()
    }

    pub fn checksum(&self) -> Option<Checksum> {
        if let Ending::Marked { checksum, .. } = self.rdb.as_ref()?.ending { Some(checksum) } else { None }
    }

    pub fn key_count(&self) -> Option<u64> {
        Some(self.rdb.as_ref()?.keys())
    }

    pub fn command_count(&self) -> Option<u64> {
        Some(self.commands.as_ref()?.end.commands)
    }

    pub fn has_commands(&self) -> bool {
        self.command_count().is_some_and(|commands| commands > 0)
    }

    pub fn rdb_is_whole(&self) -> bool {
        let is_sealed = matches!(self.checksum(), Some(Checksum::Matches | Checksum::Disabled | Checksum::Absent));
        self.rdb.as_ref().is_none_or(|rdb| is_sealed && rdb.faults.count == 0)
    }

    /// Whether its RDB is whole, and also holds no record that a repair would have to drop. Bookkeeping may be wrong.
    pub fn rdb_is_sound(&self) -> bool {
        self.rdb_is_whole() && self.first_bad_record().is_none()
    }

    /// The offset of the first record in its RDB that can be framed, but that a repair would have to drop.
    pub fn first_bad_record(&self) -> Option<usize> {
        let rdb = self.rdb.as_ref()?;
        let (version, writer, is_whole) = (rdb.version?, self.writer(), self.rdb_is_whole());
        let is_bad = |feature: Feature| match feature.provenance() {
            // Beside other damage, a flaw that no server writes is more likely a trace of that.
            Provenance::Damage => !is_whole && feature.is_damage_for(writer),
            _ => !feature.is_bookkeeping() && feature.stops_own_server(writer, version),
        };
        let refused = rdb.features.iter().filter(|(feature, _)| is_bad(**feature)).map(|(_, place)| place);
        let faulty =
            [&rdb.faults, &rdb.bad_libraries, &rdb.bad_modules].into_iter().filter_map(|faults| faults.first.first());
        refused.chain(faulty.map(|(place, _)| place)).map(|place| place.offset).min()
    }

    /// The name of the command at `offset`. Safe to print.
    pub fn command_name(&self, offset: usize) -> String {
        match Reader::new(self.source.bytes(), offset).next() {
            Ok(Entry::Command(command)) => crate::text::escape(command.name).to_uppercase(),
            _ => "a command".to_owned(),
        }
    }

    /// Whether all of it could be read and verified.
    pub fn is_whole(&self) -> bool {
        self.rdb_is_whole() && self.commands.as_ref().map_or(self.rdb.is_some(), |commands| commands.damage.is_none())
    }

    /// The family and full version that the file states.
    pub fn stated_writer(&self) -> Option<(Family, &str)> {
        let aux = &self.rdb.as_ref()?.aux;
        Family::ALL.into_iter().find_map(|family| Some((family, aux.get(family.version_field())?.as_str())))
    }

    /// The release that wrote the file, if it states a known one that writes its version.
    pub fn writer(&self) -> Option<Server> {
        let (family, version) = self.stated_writer()?;
        Server::of_version(family, version).filter(|server| Some(server.rdb_version()) == self.rdb_version())
    }
}

/// A server loads such a part as commands, whatever it is called.
fn holds_only_annotations(bytes: &[u8]) -> bool {
    let mut reader = Reader::new(bytes, 0);
    while bytes.get(reader.position()) == Some(&b'#') && reader.next().is_ok() {}
    reader.position() == bytes.len()
}

fn is_preamble(source: &Source, rdb: &scan::rdb::RdbSurvey) -> bool {
    let tail = match rdb.ending {
        Ending::Marked { end, .. } => &source.bytes()[end..],
        _ => &[],
    };
    let begins_with_entry = matches!(tail, [b'*', ..] | [b'#'] | [b'#', b'T', ..])
        && Reader::new(tail, 0).next().err().is_none_or(|fault| fault.kind == FaultKind::Truncated);
    let says_so = ["aof-base", "aof-preamble"].iter().any(|field| rdb.aux.get(field).is_some_and(|value| value == "1"));
    begins_with_entry || (says_so && !tail.is_empty()) || source.content_by_name() == Content::Commands
}
