//! The steps of an RDB's salvage, from classifying its bytes to sealing the result.

use super::assemble::{Assembled, assemble};
use super::bookkeeping::Corrector;
use super::classify::{Classified, Classifier};
use super::inventory::{Given, Inventory};
use super::kept::Kept;
use super::repeats::Repeats;
use super::resync::Resync;
use super::sections::Section;
use super::standards::Standards;
use super::{displaced, false_keys, replication};
use crate::Engine;
use crate::format::rdb::format::HEADER_SIZE;
use crate::format::rdb::{Reader, Templates};
use crate::format::server::{Feature, FeatureSet, RdbVersion, Server};
use crate::read::input::{Releaser, Source};
use crate::read::inspect::FileSurvey;
use crate::read::scan::rdb::Checksum;
use crate::repair::edit::Pieces;
use crate::repair::pages::{self, Pages};
use crate::repair::{Region, aof};

const DOUBTFUL_TEMPLATE: &str =
    " A hash template beside the damage was kept, so the names of some fields may be wrong.";
const UNEXPLAINED_MISMATCH: &str = " Warning: the checksum did not match and nothing shows why, so some key or value is wrong. The new checksum hides that.";
const NOT_VOUCHED_FOR: &str =
    " No checksum vouches for what is kept: a change inside a value that broke nothing else would not show.";

/// Naming the keys at every page's edge takes a name or two for each page, and a longer list would not be read.
const LARGEST_WITH_EDGES_NAMED: usize = 1000 * pages::PAGE;

pub(in crate::repair) struct Salvaged {
    /// A whole RDB.
    pub pieces: Pieces,
    pub regions: Vec<Region>,
    /// Not counted where the result is known to be exact without reading it.
    pub keys: Option<u64>,
    pub announced: Option<u64>,
    /// Where the RDB ends or, if its end was not found, where its last region begins.
    pub end: usize,
    pub found_its_end: bool,
    /// Whether the old checksum proves that it is the RDB as the server wrote it.
    pub is_exact: bool,
    /// Sentences, each with a space in front.
    pub remarks: String,
}

impl Salvaged {
    /// A sound preamble that ends at `end`.
    pub fn untouched(end: usize, keys: u64) -> Self {
        let (pieces, regions, remarks) = (Pieces::prefix(end), Vec::new(), String::new());
        Self { pieces, regions, keys: Some(keys), announced: None, end, found_its_end: true, is_exact: false, remarks }
    }
}

/// An RDB in a file, and what is known of it.
#[derive(Clone, Copy)]
pub(super) struct Subject<'a> {
    pub source: &'a Source,
    pub version: RdbVersion,
    /// Where its header is, unless that is lost.
    pub header: Option<usize>,
    pub checksum: Option<Checksum>,
    pub writer: Option<Server>,
    /// Whether it announces the size of each db.
    pub announces: bool,
    pub named_db: Option<u64>,
}

/// Whether a file without a header is an RDB, or an AOF with a preamble, that has lost it.
pub(in crate::repair) fn has_headless_records(file: &FileSurvey) -> bool {
    if file.has_commands() {
        return false;
    }
    let (data, templates) = (file.source.bytes(), Templates::default());
    let commands = aof::first_run(data, 0, aof::Caution::AgainstInvention).filter(|_| file.is_aof);
    let mut resync = Resync::new(file.source, RdbVersion::NEWEST_REDIS, &templates);
    resync.search(0..commands.unwrap_or(data.len())).is_some()
}

/// `None` if the file neither has a header nor holds any records.
pub(in crate::repair) fn salvage(engine: &Engine, file: &FileSurvey, named_db: Option<u64>) -> Option<Salvaged> {
    let subject = Subject { named_db, ..Subject::of(file) };
    if subject.header.is_some() {
        return Some(subject.salvage(engine));
    }
    if !has_headless_records(file) {
        return None;
    }
    // The families give one type byte different meanings, so the dialect that loses less is the right one.
    let redis = subject.salvage(engine);
    let valkey = (redis.regions.len() > 1).then(|| Subject { version: RdbVersion::VALKEY, ..subject }.salvage(engine));
    Some(valkey.filter(|valkey| valkey.keys > redis.keys).unwrap_or(redis))
}

impl<'a> Subject<'a> {
    pub fn of(file: &FileSurvey<'a>) -> Self {
        let version = file.rdb_version();
        Self {
            source: file.source,
            version: version.unwrap_or(RdbVersion::NEWEST_REDIS),
            header: version.map(|_| 0),
            checksum: file.checksum(),
            writer: file.writer(),
            announces: file.rdb.as_ref().is_some_and(|rdb| rdb.announced_keys().is_some()),
            named_db: None,
        }
    }

    fn standards(&self) -> Standards {
        let is_vouched_for = self.checksum == Some(Checksum::Matches);
        Standards {
            writer: self.writer,
            is_vouched_for,
            suspects_binary_names: true,
            suspects_binary_values: !is_vouched_for,
            announces: self.announces,
        }
    }

    /// Classifies the bytes into records and gaps, as often as it takes to find the false pages.
    fn classify<'t>(&self, engine: &Engine, templates: &'t Templates) -> (Classified<'t>, Pages)
    where
        'a: 't,
    {
        let classify = |pages: &Pages| {
            Classifier::new(engine, self.source, self.version, templates, self.standards(), pages).classify(self.header)
        };
        if self.standards().is_vouched_for {
            return (classify(&Pages::default()).0, Pages::default());
        }
        pages::read_around(self.source, 0..self.source.bytes().len(), classify)
    }

    /// Where the first record starts that damage has reached, or may have.
    pub fn first_damage(&self, engine: &Engine) -> Option<usize> {
        let templates = Templates::default();
        let (classified, pages) = self.classify(engine, &templates);
        let gap = classified.sections.iter().find_map(Section::gap).map(|gap| gap.range.start);
        // Doubt that is far from any gap may be only the nature of a value.
        let doubt = pages.suspect.iter().find(|doubt| gap.is_some_and(|gap| doubt.contains(&gap)));
        doubt.map(|doubt| doubt.start).or(gap)
    }

    pub fn salvage(&self, engine: &Engine) -> Salvaged {
        let (source, templates, standards) = (self.source, Templates::default(), self.standards());
        let (mut classified, pages) = self.classify(engine, &templates);
        self.rebuild_collections(&mut classified.sections, &pages);
        let (sections, mut doubtful) =
            (&classified.sections[..], pages.doubtful.with(classified.noisy.iter().cloned()));
        let reader = Reader::new(source.bytes(), 0, self.version, &templates);
        let mut corrector = Corrector::for_salvage(self.writer, self.header.map(|_| self.version));
        let mut defined = templates.records();
        defined.retain(|_| standards.allows(FeatureSet::of(Feature::HashTemplates)));
        let given = Given {
            known_writer: self.writer,
            doubtful: &doubtful,
            named_db: self.named_db,
            corrected: corrector.flaws,
            keeps_templates: !defined.is_empty(),
        };
        let inventory = Inventory::of(sections, reader, &given, &mut Releaser::new(source, 0));
        // Keys are missing though no gap shows where. In a small file, those that could hold the seam are few enough to
        // name.
        let has_hidden_seam =
            inventory.dbs.announced > Some(inventory.keys) && sections.iter().all(|section| section.gap().is_none());
        if has_hidden_seam && !standards.is_vouched_for && source.bytes().len() <= LARGEST_WITH_EDGES_NAMED {
            doubtful = doubtful.with(pages::edges_in(0..source.bytes().len()).iter());
        }
        let kept = Kept { source, sections, reader, inventory: &inventory };
        let repeats = Repeats::of(kept, &doubtful, &standards);
        let records = assemble(kept, &doubtful, repeats, &defined, &mut corrector);

        let salvaged = self.seal(&classified, &inventory, records, &corrector);
        self.original(&pages, classified.end.unwrap_or(source.bytes().len())).unwrap_or(salvaged)
    }

    fn rebuild_collections(&self, sections: &mut [Section], pages: &Pages) {
        for section in sections {
            if let Section::Gap(gap) = section
                && let Some(partial) = gap.partial.take()
            {
                gap.rebuilt = partial.rebuild(&pages.suspect, gap.range.end, self.version, &self.standards());
                gap.lost.retain(|name| gap.rebuilt.as_ref().is_none_or(|rebuilt| rebuilt.name != *name));
            }
        }
    }

    /// Makes a whole RDB of the `records`.
    fn seal(
        &self,
        classified: &Classified,
        inventory: &Inventory,
        records: Assembled,
        corrector: &Corrector,
    ) -> Salvaged {
        let (mut pieces, version) = self.begin(inventory.features);
        pieces.append(&records.pieces);
        pieces.seal(self.source, version);
        let (size, mut regions) = (self.source.bytes().len(), records.regions);
        if classified.end.is_none() && regions.last().is_none_or(|last| last.offset + last.bytes < size as u64) {
            regions.push(Region::of(size..size));
        }
        let skips_nothing = regions.iter().all(|region| region.bytes == 0);
        let remarks = [
            match self.checksum {
                Some(Checksum::Matches) => "",
                Some(Checksum::Mismatch { .. }) if skips_nothing => UNEXPLAINED_MISMATCH,
                _ => NOT_VOUCHED_FOR,
            },
            if records.keeps_doubtful_template { DOUBTFUL_TEMPLATE } else { "" },
            &false_keys::warning(&classified.sections).unwrap_or_default(),
            &corrector.remarks(),
            if records.had_replication_state { replication::REMOVED } else { "" },
        ];
        Salvaged {
            pieces,
            keys: Some(records.keys),
            announced: inventory.dbs.announced,
            end: classified.end.or(regions.last().map(|last| last.offset as usize)).unwrap_or(size),
            regions,
            found_its_end: classified.end.is_some(),
            is_exact: false,
            remarks: remarks.concat(),
        }
    }

    /// The RDB as it was written, if it ends at `end` and only has pages in the wrong place.
    fn original(&self, pages: &Pages, end: usize) -> Option<Salvaged> {
        let displaced::Reassembled { pieces, regions, remark } =
            displaced::put_back(self.source, self.header?..end, pages)?;
        let remarks = remark.to_owned();
        Some(Salvaged {
            pieces,
            regions,
            keys: None,
            announced: None,
            end,
            found_its_end: true,
            is_exact: true,
            remarks,
        })
    }

    /// The header of the result, and its version. In place of a lost one, that is the oldest that has all `features`.
    fn begin(&self, features: FeatureSet) -> (Pieces, RdbVersion) {
        let mut pieces = Pieces::default();
        let Some(header) = self.header else {
            let version =
                Server::all().find(|server| server.has_all(features)).map_or(self.version, Server::rdb_version);
            pieces.add(version.to_string().as_bytes());
            return (pieces, version);
        };
        pieces.keep(header..header + HEADER_SIZE);
        (pieces, self.version)
    }
}
