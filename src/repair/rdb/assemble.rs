//! Putting the kept records of a damaged RDB together again: in the right dbs, each key once, between a header and a
//! checksum.

use std::collections::HashSet;
use std::ops::Range;

use super::spans::{Gap, Sorter, Span};
use super::trouble::Standards;
use crate::Engine;
use crate::encoding::Scratch;
use crate::encoding::pack::put_length;
use crate::input::Releaser;
use crate::inspect::FileSurvey;
use crate::rdb::format::{HEADER_SIZE, opcode};
use crate::rdb::repeats::{NameHasher, Partitions, Sieve, Suspects};
use crate::rdb::{DataType, Reader, Record, Templates, Verifier, verify_record};
use crate::repair::edit::Pieces;
use crate::repair::{KeyName, Region, aof};
use crate::scan::rdb::{Checksum, Ending};
use crate::server::{Feature, FeatureSet, RdbVersion, Server};

const DOUBTFUL_TEMPLATE: &str =
    " A hash template beside the damage was kept, so the names of some fields may be wrong.";

pub(in crate::repair) struct Salvaged {
    /// A whole RDB.
    pub pieces: Pieces,
    pub regions: Vec<Region>,
    pub keys: u64,
    pub announced: Option<u64>,
    /// Where the RDB ends or, if its end was not found, where its last region begins.
    pub end: usize,
    pub found_its_end: bool,
    /// Sentences, each with a space in front.
    pub warnings: String,
}

/// Whether a file without a header is an RDB, or an AOF with a preamble, that has lost it.
pub(in crate::repair) fn has_headless_records(file: &FileSurvey) -> bool {
    if file.commands.as_ref().is_some_and(|commands| commands.end.commands > 0) {
        return false;
    }
    let (data, templates) = (file.source.bytes(), Templates::default());
    let commands = aof::first_run(data, 0, aof::Caution::AgainstInvention).filter(|_| file.is_aof);
    let mut resync = super::resync::Resync::new(file.source, RdbVersion::NEWEST_REDIS, &templates);
    resync.search(0..commands.unwrap_or(data.len())).is_some()
}

/// `None` if the file neither has a header nor holds any records.
pub(in crate::repair) fn salvage(engine: &Engine, file: &FileSurvey) -> Option<Salvaged> {
    if let Some(version) = file.rdb.as_ref().and_then(|rdb| rdb.version) {
        return Some(salvage_as(engine, file, version, true));
    }
    if !has_headless_records(file) {
        return None;
    }
    // The families give one type byte different meanings, so the dialect that loses less is the right one.
    let redis = salvage_as(engine, file, RdbVersion::NEWEST_REDIS, false);
    let valkey = (redis.regions.len() > 1).then(|| salvage_as(engine, file, RdbVersion::VALKEY, false));
    Some(valkey.filter(|valkey| valkey.keys > redis.keys).unwrap_or(redis))
}

fn salvage_as(engine: &Engine, file: &FileSurvey, version: RdbVersion, has_header: bool) -> Salvaged {
    let (source, templates) = (file.source, Templates::default());
    let checksum = file.rdb.as_ref().and_then(|rdb| match rdb.ending {
        Ending::Marked { checksum, .. } => Some(checksum),
        _ => None,
    });
    let standards = Standards {
        writer: file.writer(),
        is_vouched_for: checksum == Some(Checksum::Matches),
        suspects_binary_names: true,
        announces: file.rdb.as_ref().is_some_and(|rdb| rdb.announced_keys().is_some()),
    };
    let mut sorter = Sorter::new(engine, source, version, &templates, standards);
    sorter.sort(if has_header { HEADER_SIZE } else { 0 }, has_header);
    let spans = super::strays::remove(std::mem::take(&mut sorter.spans), &sorter.resync);
    let reader = sorter.resync.reader(0);
    let census = Census::of(&spans, reader, standards.writer, &mut Releaser::new(source, 0));
    let mut assembler = Assembler {
        census: &census,
        pieces: Pieces::default(),
        regions: Vec::new(),
        seen: HashSet::new(),
        libraries: HashSet::new(),
        keys: census.keys,
        db: 0,
    };
    // Without a header, the version is the oldest that has all that was found.
    let holds_all = |server: &Server| census.features.iter().all(|feature| server.has(feature));
    let new_version = Server::all().find(holds_all).filter(|_| !has_header).map_or(version, Server::rdb_version);
    if has_header {
        assembler.pieces.keep(0..HEADER_SIZE)
    } else {
        assembler.pieces.add(new_version.to_string().as_bytes())
    }
    let (mut defined, mut keeps_doubtful_template) = (templates.records(), false);
    defined.retain(|_| standards.allows(FeatureSet::of(Feature::HashTemplates)));
    for (n, span) in spans.iter().enumerate() {
        match span {
            Span::Gap(gap) => {
                assembler.gap(n, gap);
                // Later hashes were accepted on the strength of these, and would not load without them.
                let from = |offset| defined.partition_point(|record| record.start < offset);
                for record in &defined[from(gap.range.start)..from(gap.range.end)] {
                    assembler.pieces.add(&source.bytes()[record.clone()]);
                    keeps_doubtful_template = true;
                }
            }
            Span::Kept(range) | Span::Odd { range, .. } => assembler.kept(n, range.clone(), reader),
        }
    }
    let Assembler { mut pieces, mut regions, keys, .. } = assembler;
    pieces.seal(source, new_version);

    let size = source.bytes().len();
    if sorter.end.is_none() && regions.last().is_none_or(|last| last.offset + last.bytes < size as u64) {
        regions.push(Region::of(size..size));
    }
    let warnings = match checksum {
        Some(Checksum::Matches) => "",
        Some(Checksum::Mismatch { .. }) if regions.is_empty() => {
            " Warning: the checksum did not match and nothing shows why, so some key or value is wrong. The new checksum hides that."
        }
        _ => " No checksum vouches for what is kept: a change inside a value that broke nothing else would not show.",
    };
    let end = sorter.end.or(regions.last().map(|last| last.offset as usize)).unwrap_or(size);
    Salvaged {
        pieces,
        regions,
        keys,
        announced: census.announced,
        end,
        found_its_end: sorter.end.is_some(),
        warnings: [warnings, if keeps_doubtful_template { DOUBTFUL_TEMPLATE } else { "" }].concat()
            + &super::strays::warning(&spans).unwrap_or_default(),
    }
}

/// The keys between one selection of a db and the next.
#[derive(Default)]
struct Stretch {
    db: u64,
    announced: Option<u64>,
    keys: u64,
    /// The opaque gaps in it: the number of the span, its size, and the keys before it.
    gaps: Vec<(usize, usize, u64)>,
    bytes: usize,
}

/// What one pass over the kept records shows.
struct Census {
    keys: u64,
    announced: Option<u64>,
    features: FeatureSet,
    /// For a gap's span: whether the db after it is uncertain, and the db to select there.
    db_changes: hashbrown::HashMap<usize, Option<u64>>,
    /// The db that each span leaves selected, if it selects one.
    selections: Vec<Option<u64>>,
    hasher: NameHasher,
    /// The hashes of names that appear more than once, in whichever dbs.
    suspects: Suspects,
    libraries: u64,
    /// Whether a record past the damage names a writer that would not load what is kept, or does so among the keys.
    has_false_writer: bool,
}

impl Census {
    fn of(spans: &[Span], mut reader: Reader, known_writer: Option<Server>, releaser: &mut Releaser) -> Self {
        let (hasher, mut hashes, mut scratch) = (NameHasher::default(), Partitions::default(), Scratch::default());
        let (mut stretches, mut current) = (Vec::new(), Stretch::default());
        let (mut features, mut libraries, mut selections) = (FeatureSet::EMPTY, 0, vec![None; spans.len()]);
        let (mut new_writers, mut has_late_writer, mut verifier) = (Vec::new(), false, Verifier::default());
        for (n, span) in spans.iter().enumerate() {
            let range = match span {
                Span::Kept(range) | Span::Odd { range, .. } => range,
                Span::Gap(gap) => {
                    current.gaps.extend(gap.is_opaque.then_some((n, gap.range.len(), current.keys)));
                    if let Some(partial) = &gap.partial {
                        current.keys += 1;
                        features |= partial.features;
                        hashes.push(hasher.hash(&partial.name));
                    }
                    continue;
                }
            };
            reader.seek(range.start);
            while reader.position() < range.end {
                let start = reader.position();
                match reader.next() {
                    Ok(Record::Key(key)) => {
                        (current.keys, current.bytes) = (current.keys + 1, current.bytes + reader.position() - start);
                        features |= key.features();
                        // Only the elements of a stream can show more that a writer would refuse.
                        if !new_writers.is_empty() && key.value.layout.data_type() == DataType::Stream {
                            features |=
                                verifier.verify(&key.value, &mut ()).map_or(FeatureSet::EMPTY, |tally| tally.features);
                        }
                        hashes.push(hasher.hash(key.name.bytes(&mut scratch).unwrap_or_default()));
                    }
                    Ok(Record::SelectDb(db)) => {
                        stretches.push(std::mem::replace(&mut current, Stretch { db, ..Stretch::default() }));
                        selections[n] = Some(db);
                    }
                    Ok(Record::ResizeDb { keys, .. }) => current.announced = current.announced.or(Some(keys)),
                    Ok(record) => {
                        libraries += u64::from(matches!(record, Record::Function(_)));
                        let new_writer = record.stated_writer().filter(|&writer| Some(writer) != known_writer);
                        has_late_writer |= new_writer.is_some() && (current.keys > 0 || !stretches.is_empty());
                        new_writers.extend(new_writer.filter(|writer| !new_writers.contains(writer)));
                        features |= verify_record(&record, start).map_or(FeatureSet::EMPTY, |demands| demands.features);
                    }
                    Err(_) => break,
                }
                releaser.advance(start);
            }
        }
        stretches.push(current);
        let (mut suspects, mut sieve) = (Suspects::new(), Sieve::default());
        (0..Partitions::COUNT).for_each(|partition| sieve.sift(hashes.blocks(partition), &mut suspects));
        let mut announced = stretches
            .iter()
            .filter(|stretch| stretch.keys > 0 || stretch.announced.is_some())
            .map(|stretch| stretch.announced);
        Self {
            keys: stretches.iter().map(|stretch| stretch.keys).sum(),
            announced: announced.try_fold(0u64, |sum, announced| Some(sum.saturating_add(announced?))),
            db_changes: (0..stretches.len())
                .flat_map(|n| stretches[n].db_changes(stretches.get(n + 1).map(|next| next.db)))
                .collect(),
            has_false_writer: has_late_writer
                || new_writers.iter().any(|&writer| features.iter().any(|each| each.is_damage_for(Some(writer)))),
            features,
            selections,
            hasher,
            suspects,
            libraries,
        }
    }
}

impl Stretch {
    /// The gaps that may have held a selection, and the db to select after the one that must have.
    fn db_changes(&self, next_db: Option<u64>) -> Vec<(usize, Option<u64>)> {
        // Servers write the dbs in ascending order, so there is no room for another between neighbours.
        if next_db.is_some_and(|next| next <= self.db + 1) {
            return Vec::new();
        }
        let gaps = self.gaps.iter().filter(|(_, _, before)| *before < self.keys);
        let Some(announced) = self.announced else { return gaps.map(|(span, ..)| (*span, None)).collect() };
        // More keys than were announced can only be those of a later db.
        let overflow = gaps.clone().rfind(|(_, _, before)| *before <= announced).filter(|_| self.keys > announced);
        let usual_size = (self.bytes / self.keys.max(1) as usize).max(1);
        let could_end_in = |&&(_, size, before): &&(usize, usize, u64)| {
            announced.saturating_sub(before) <= (4 * size / usual_size) as u64
        };
        let uncertain = gaps.filter(could_end_in).map(|(span, ..)| (*span, None));
        uncertain.chain(overflow.map(|(span, ..)| (*span, Some(self.db + 1)))).collect()
    }
}

struct Assembler<'c> {
    census: &'c Census,
    pieces: Pieces,
    regions: Vec<Region>,
    /// The suspect keys, and the libraries and functions, that have been kept so far.
    seen: HashSet<(u64, Vec<u8>)>,
    libraries: HashSet<String>,
    keys: u64,
    db: u64,
}

impl Assembler<'_> {
    fn name(&self, key: &[u8]) -> KeyName {
        KeyName { db: self.db, key: key.to_vec() }
    }

    fn is_repeat(&mut self, name: &[u8]) -> bool {
        let is_repeat = self.census.suspects.contains(&self.census.hasher.hash(name))
            && !self.seen.insert((self.db, name.to_vec()));
        self.keys -= u64::from(is_repeat);
        is_repeat
    }

    fn gap(&mut self, span: usize, gap: &Gap) {
        let partial = gap.partial.as_ref().filter(|partial| !self.is_repeat(&partial.name));
        let mut region = Region {
            lost_keys: gap.lost.iter().map(|name| self.name(name)).collect(),
            doubtful_keys: gap.doubtful_before.iter().map(|name| self.name(name)).collect(),
            partial_key: partial.map(|partial| self.name(&partial.name)),
            db_uncertain: self.census.db_changes.contains_key(&span),
            ..Region::of(partial.map_or(&gap.range, |partial| &partial.skipped).clone())
        };
        partial.inspect(|partial| self.pieces.append(&partial.pieces));
        if let Some(&Some(db)) = self.census.db_changes.get(&span) {
            let mut selection = vec![opcode::SELECT_DB];
            put_length(&mut selection, db);
            self.pieces.add(&selection);
            self.db = db;
        }
        region.doubtful_keys.extend(gap.doubtful_after.iter().map(|name| self.name(name)));
        self.regions.push(region);
    }

    /// Keeps the records of a span, but of a key or a library only the first.
    fn kept(&mut self, span: usize, range: Range<usize>, mut reader: Reader) {
        let (mut from, mut scratch) = (range.start, Scratch::default());
        reader.seek(range.start);
        let Census { suspects, libraries, has_false_writer, .. } = self.census;
        while reader.position() < range.end && (!suspects.is_empty() || *libraries > 1 || *has_false_writer) {
            let start = reader.position();
            let left_out = match reader.next() {
                Ok(Record::Key(key)) => {
                    let name = key.name.bytes(&mut scratch).unwrap_or_default();
                    self.is_repeat(name).then(|| vec![self.name(name)])
                }
                Ok(Record::SelectDb(db)) => {
                    self.db = db;
                    None
                }
                Ok(record) if *has_false_writer && record.stated_writer().is_some() => Some(Vec::new()),
                Ok(record) => {
                    let library = verify_record(&record, start).ok().and_then(|demands| demands.library);
                    library.filter(|library| !library.claim_names(&mut self.libraries)).map(|_| Vec::new())
                }
                Err(_) => break,
            };
            if let Some(doubtful_keys) = left_out {
                self.pieces.keep(from..start);
                from = reader.position();
                self.regions.push(Region { doubtful_keys, ..Region::of(start..from) });
            }
        }
        self.pieces.keep(from..range.end);
        self.db = self.census.selections[span].unwrap_or(self.db);
    }
}
