//! The series of RedisTimeSeries, `TSDB-TYPE`: settings, labels, rules, and samples in chunks.

mod aggregate;
mod chunk;
mod commands;
mod described;
mod gorilla;
mod rule;
mod samples;

use std::collections::VecDeque;
use std::io;

pub(crate) use self::aggregate::Aggregator;
use self::chunk::Chunk;
pub(crate) use self::commands::is_keyword;
pub(crate) use self::rule::Rule;
pub(crate) use self::samples::Unsure;
use super::fields::{FieldWriter, Fields, known};
pub(crate) use super::spelling::Text;
use super::spelling::{self, Float};
use super::{Decoder, Emit, ModuleValue, OwnedModuleData, Reading, RulesAsCommands, Unread, VisitPart};

pub(crate) const TYPE_NAME: &str = "TSDB-TYPE";

/// The oldest version that rdbtool writes.
pub(crate) const PLAIN_VERSION: u64 = 7;
const WITH_IGNORE: u64 = 8;
pub(super) const WITH_NAN: u64 = 9;

pub(super) const DECODER: Decoder = Decoder {
    type_name: TYPE_NAME,
    judged: &[0, 1, 2, 7, 8],
    decode: |version, fields| Ok(Box::new(Series::read(version, fields)?)),
};

const IS_PLAIN: u64 = 1;
const IS_COMPRESSED: u64 = 2;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Sample {
    pub time: u64,
    pub value: f64,
}

/// What becomes of a second sample at one time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DuplicatePolicy {
    Block = 1,
    Last,
    First,
    Min,
    Max,
    Sum,
}

impl DuplicatePolicy {
    const ALL: [Self; 6] = [Self::Block, Self::Last, Self::First, Self::Min, Self::Max, Self::Sum];

    fn name(self) -> &'static str {
        ["block", "last", "first", "min", "max", "sum"][self as usize - 1]
    }

    pub fn named(name: &[u8]) -> Option<Self> {
        Self::ALL.into_iter().find(|policy| policy.name().as_bytes().eq_ignore_ascii_case(name))
    }
}

#[derive(Clone)]
pub(crate) struct Settings {
    /// In milliseconds before the last sample. Zero keeps all.
    pub retention: u64,
    /// In bytes.
    pub chunk_size: u64,
    pub is_compressed: bool,
    /// Without one, the module's own setting counts.
    pub duplicate_policy: Option<DuplicatePolicy>,
    /// A sample that is no further from the last than this, in time and in value, is ignored.
    pub ignored: (u64, f64),
    pub labels: Vec<(Text, Text)>,
}

impl Settings {
    pub fn allows_chunk_size(bytes: u64) -> bool {
        (48..=1 << 20).contains(&bytes) && bytes.is_multiple_of(8)
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            retention: 0,
            chunk_size: 4096,
            is_compressed: true,
            duplicate_policy: None,
            ignored: (0, 0.0),
            labels: Vec::new(),
        }
    }
}

#[derive(Clone)]
pub(crate) struct Series {
    /// The key, as the module last knew it.
    pub name: Vec<u8>,
    pub settings: Settings,
    /// The key of the series whose rule fills this one.
    pub source: Option<Vec<u8>>,
    /// Whether it has lost its source, which the module may only notice later. This is not stored.
    pub has_lost_source: bool,
    pub rules: Vec<Rule>,
    /// Zero in a series without samples.
    pub last: Sample,
    /// In the order of time. There is at least one.
    chunks: VecDeque<Chunk>,
    /// Whether it came in [`WITH_NAN`], and so stays in that.
    knows_nan: bool,
}

impl Series {
    pub fn new(name: &[u8], settings: Settings) -> Self {
        let (chunks, last) = ([Chunk::new(&settings)].into(), Sample::default());
        Self {
            name: name.to_vec(),
            settings,
            source: None,
            has_lost_source: false,
            rules: Vec::new(),
            last,
            chunks,
            knows_nan: false,
        }
    }

    pub fn read(version: u64, fields: &mut Fields) -> Reading<Self> {
        known(version <= WITH_NAN)?;
        let (name, retention, size) = (fields.owned()?, fields.unsigned()?, fields.unsigned()?);
        let chunk_size = if version < 2 { size.saturating_mul(chunk::SAMPLE_SIZE) } else { size };
        // The module allocates this much for each chunk, so a crafted size would make a few bytes stand for gigabytes.
        known((chunk::SAMPLE_SIZE..=1 << 24).contains(&chunk_size))?;
        let is_compressed = version >= 1 && fields.unsigned()? & IS_PLAIN == 0;
        let mut series = Self::new(&name, Settings { retention, chunk_size, is_compressed, ..Settings::default() });
        series.knows_nan = version == WITH_NAN;
        if version >= 2 {
            series.last = Sample { time: fields.unsigned()?, value: fields.double()? };
            let _samples = fields.unsigned()?;
            if let number @ 1.. = if version >= 3 { fields.unsigned()? } else { 0 } {
                let policy = DuplicatePolicy::ALL.get(number as usize - 1).ok_or(Unread::Unknown)?;
                series.settings.duplicate_policy = Some(*policy);
            }
            series.source = fields.optional(Fields::owned)?;
        }
        if version >= WITH_IGNORE {
            series.settings.ignored = (fields.unsigned()?, fields.double()?);
        }
        series.settings.labels = fields.list(|fields| Ok((Text(fields.owned()?), Text(fields.owned()?))))?;
        series.rules = fields.list(|fields| Rule::read(version, fields))?;
        if version < 2 {
            for _ in 0..fields.unsigned()? {
                let sample = Sample { time: fields.unsigned()?, value: fields.double()? };
                series.append(sample).map_err(|_| Unread::Unknown)?;
            }
            return Ok(series);
        }
        let chunks = fields.list(|fields| Chunk::read(is_compressed, fields))?;
        if !chunks.is_empty() {
            series.chunks = chunks.into();
        }
        Ok(series)
    }

    /// In the oldest version that holds it, so that the most releases of the module read it.
    pub fn encode(&self) -> OwnedModuleData {
        self.encode_as(if self.knows_nan { WITH_NAN } else { self.oldest_version() })
    }

    fn oldest_version(&self) -> u64 {
        if self.rules.iter().any(|rule| rule.aggregator.is_about_nan()) {
            WITH_NAN
        } else if self.settings.ignored != (0, 0.0) {
            WITH_IGNORE
        } else {
            PLAIN_VERSION
        }
    }

    fn encode_as(&self, version: u64) -> OwnedModuleData {
        let (mut fields, settings) = (FieldWriter::default(), &self.settings);
        fields.bytes(&self.name).unsigned(settings.retention).unsigned(settings.chunk_size);
        fields.unsigned(if settings.is_compressed { IS_COMPRESSED } else { IS_PLAIN });
        fields.unsigned(self.last.time).double(self.last.value).unsigned(self.chunks.iter().map(Chunk::len).sum());
        fields
            .unsigned(settings.duplicate_policy.map_or(0, |policy| policy as u64))
            .unsigned(self.source.is_some().into());
        if let Some(source) = &self.source {
            fields.bytes(source);
        }
        if version >= WITH_IGNORE {
            fields.unsigned(settings.ignored.0).double(settings.ignored.1);
        }
        fields.unsigned(settings.labels.len() as u64);
        settings.labels.iter().for_each(|(label, value)| _ = fields.bytes(&label.0).bytes(&value.0));
        fields.unsigned(self.rules.len() as u64);
        self.rules.iter().for_each(|rule| rule.write(version, &mut fields));
        fields.unsigned(self.chunks.len() as u64);
        self.chunks.iter().for_each(|chunk| chunk.write(&mut fields));
        fields.finish(TYPE_NAME, version)
    }

    /// About how much memory it takes here, where a chunk has no room to spare.
    pub fn footprint(&self) -> usize {
        self.memory_of_head() as usize + self.chunks.iter().map(Chunk::footprint).sum::<usize>()
    }

    fn memory_of_head(&self) -> u64 {
        /// A label is also in the module's index, once with its value and once without.
        const PER_LABEL: usize = 200;
        let labels = self.settings.labels.iter().map(|(label, value)| PER_LABEL + label.0.len() + value.0.len());
        (300 + self.name.len() + 160 * self.rules.len() + labels.sum::<usize>()) as u64
    }
}

impl ModuleValue for Series {
    fn write_json(&self, output: &mut dyn io::Write) -> io::Result<()> {
        described::write(self, output)
    }

    fn memory(&self) -> u64 {
        self.memory_of_head() + self.chunks.iter().map(|chunk| 100 + chunk.capacity()).sum::<u64>()
    }

    /// How the samples lie in chunks, and those that are past the retention, do not count.
    fn for_each_part(&self, visit: VisitPart) -> bool {
        let Settings { retention, chunk_size, is_compressed, duplicate_policy, ignored, labels } = &self.settings;
        let policy = duplicate_policy.map(DuplicatePolicy::name);
        visit(
            b"settings",
            &spelling::content(&(retention, chunk_size, is_compressed, policy, ignored.0, Float(ignored.1))),
        );
        labels.iter().for_each(|(label, value)| visit(&spelling::part_name("label", &label.0), &value.0));
        if let Some(source) = &self.source {
            visit(b"source", source);
        }
        for rule in &self.rules {
            let definition = (rule.aggregator.name(), rule.bucket_duration, rule.alignment);
            visit(&spelling::part_name("rule", &rule.destination), &spelling::content(&definition));
        }
        for Sample { time, value } in self.samples(0..=u64::MAX) {
            visit(itoa::Buffer::new().format(time).as_bytes(), ryu::Buffer::new().format(value).as_bytes());
        }
        true
    }

    fn in_older_encoding(&self) -> Option<OwnedModuleData> {
        Some(self.oldest_version()).filter(|&version| version < WITH_NAN).map(|version| self.encode_as(version))
    }

    fn emit_commands(&self, key: &[u8], emit: Emit) -> bool {
        commands::emit(self, key, emit)
    }

    fn rules_as_commands(&self, key: &[u8]) -> Option<RulesAsCommands> {
        (!self.rules.is_empty()).then(|| commands::fate_of_rules(self, key))
    }
}
