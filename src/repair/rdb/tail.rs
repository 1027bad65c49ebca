//! Giving an RDB that was cut short a new end.

use std::ops::Range;

use super::evidence::ends_in_zeros_by_nature;
use super::replication::{self, is_replication_state};
use super::resync::Resync;
use super::salvage::Subject;
use super::{bookkeeping, partial};
use crate::Engine;
use crate::format::encoding::{Fault, FaultKind};
use crate::format::rdb::format::{CHECKSUM_SIZE, HEADER_SIZE, opcode};
use crate::format::rdb::{KeyRecord, Reader, Record, StoredValue};
use crate::format::server::RdbVersion;
use crate::read::input::Source;
use crate::read::inspect::FileSurvey;
use crate::read::scan::rdb::{Checksum, Ending, RdbSurvey};
use crate::repair::edit::{Draft, Pieces};
use crate::repair::pages::{PAGE, Ranges};
use crate::repair::refusal::Refusal;
use crate::repair::{Action, Change, KeyName, Region, aof};
use crate::text::{count, number};

/// So many zeros past a whole record are fill. A single one may be the type byte of a string key that is cut off.
const FILL_PAST_RECORD: usize = 2;
/// So many zeros that make up a record by themselves are fill too: they frame as an empty string with no name.
const FILL_AS_RECORD: usize = 3;

/// Where the whole records end.
#[derive(Default)]
struct Cut<'a> {
    end: usize,
    keys: u64,
    /// Where the last whole key starts or, without one, the last whole record. A wrong length in it may have swallowed
    /// the start of the next.
    last_start: usize,
    last_value: Option<StoredValue<'a>>,
    lost: Option<KeyName>,
    doubtful: Option<KeyName>,
    /// The records that a replica would resume by.
    replication_state: Vec<Range<usize>>,
}

pub(in crate::repair) fn cut_tail(file: &FileSurvey, survey: &RdbSurvey) -> Result<Draft, Refusal> {
    let (source, data) = (file.source, file.source.bytes());
    let version = survey.version.ok_or_else(|| match data.len() {
        ..HEADER_SIZE => Refusal::hopeless("The file ends inside its header, so there is nothing to keep."),
        _ => Refusal::needs_salvage("The header is damaged."),
    })?;
    let mut cut = find_cut(source, version, usize::MAX);
    if file.first_bad_record().is_some_and(|offset| offset < cut.end) {
        return Err(Refusal::not_at_end());
    }
    let summary = match &survey.ending {
        Ending::Marked { checksum: Checksum::Cut { agrees: true }, .. } => {
            // The result is the original, so a replica may resume from it.
            cut.replication_state.clear();
            format!("Only the checksum is cut short. All {} are kept.", count(cut.keys, "key"))
        }
        Ending::Broken { fault, .. } => {
            require_nothing_after(file, version, &cut, *fault)?;
            describe(&cut, survey.announced_keys())
        }
        _ => return Err(Refusal::needs_salvage("The checksum does not say which bytes are wrong.")),
    };

    Ok(new_end(file, survey, version, cut, summary))
}

/// Refuses a `cut` before `fault` if the file is damaged there, and not merely cut short.
fn require_nothing_after(file: &FileSurvey, version: RdbVersion, cut: &Cut, fault: Fault) -> Result<(), Refusal> {
    let (source, data, is_truncated) = (file.source, file.source.bytes(), fault.kind == FaultKind::Truncated);
    let mut resync = Resync::new(source, version, &source.templates);
    resync.names.learn_until(resync.reader(HEADER_SIZE), cut.last_start);
    let records = resync.search(cut.last_start + 1..data.len()).filter(|_| cut.end < source.zero_tail());
    let commands = || aof::first_run(data, cut.end, aof::Caution::AgainstLoss).filter(|_| file.is_aof && !is_truncated);
    if let Some(offset) = records.or_else(commands) {
        return Err(Refusal::intact_from(offset));
    }
    // A false page can make a big key seem to run past the end, or to stop before its last items.
    let may_be_whole = !is_truncated || data.len() - cut.end > PAGE;
    let is_spliced = |value: StoredValue| partial::is_spliced(&value) || partial::goes_on(&value, cut.end);
    if may_be_whole && still_has_its_end(data, version) || cut.last_value.is_some_and(is_spliced) {
        return Err(Refusal::needs_salvage("The file is not cut short: its last record is damaged."));
    }
    Ok(())
}

/// Cuts at the first damage, whatever follows it.
pub(in crate::repair) fn truncate(engine: &Engine, file: &FileSurvey, survey: &RdbSurvey) -> Result<Draft, Refusal> {
    // Damage that still parses shows only some way after it begins.
    let first_fault = file.first_bad_record().into_iter().chain(Subject::of(file).first_damage(engine)).min();
    let is_located = first_fault.is_some() || !matches!(file.checksum(), Some(Checksum::Mismatch { .. }));
    let Some(version) = survey.version.filter(|_| is_located) else {
        return Err(Refusal::needs_salvage("There is no place up to which the file is known to be intact."));
    };
    let cut = find_cut(file.source, version, first_fault.unwrap_or(usize::MAX));
    let summary = describe(&cut, survey.announced_keys());
    Ok(new_end(file, survey, version, cut, summary))
}

fn new_end(file: &FileSurvey, survey: &RdbSurvey, version: RdbVersion, cut: Cut, mut summary: String) -> Draft {
    let (mut pieces, mut keys) = (Pieces::default(), cut.keys);
    if let Some(corrected) = bookkeeping::correct_until(file, None, cut.end) {
        (pieces, keys) = (corrected.pieces, corrected.keys);
        summary += &corrected.remarks;
    } else {
        let removed = Ranges::from_iter(cut.replication_state);
        for range in removed.gaps_in(0..cut.end) {
            pieces.keep(range);
        }
        if !removed.is_empty() {
            summary += replication::REMOVED;
        }
    }
    pieces.seal(file.source, version);
    let region = Region {
        lost_keys: cut.lost.into_iter().collect(),
        doubtful_keys: cut.doubtful.into_iter().collect(),
        ..Region::of(cut.end..file.source.bytes().len())
    };
    let change = Change {
        keys_announced: survey.announced_keys(),
        keys_kept: Some(keys),
        regions: vec![region],
        ..Change::new(Action::NewEnd, summary)
    };
    Draft { pieces, change }
}

fn still_has_its_end(data: &[u8], version: RdbVersion) -> bool {
    version.has_checksum() && data.len().checked_sub(CHECKSUM_SIZE + 1).is_some_and(|at| data[at] == opcode::END)
}

fn describe(cut: &Cut, announced: Option<u64>) -> String {
    let left = format!("{} {} whole", count(cut.keys, "key"), if cut.keys == 1 { "is" } else { "are" });
    let figures = match announced {
        Some(announced) => format!(
            "The file announced {}; {left} and kept, and {} lost, as is any later db.",
            count(announced, "key"),
            number(announced.saturating_sub(cut.keys)) + if announced == cut.keys + 1 { " is" } else { " are" },
        ),
        None => format!("The file does not announce how many keys it had; {left} and kept."),
    };
    match cut.keys {
        0 => figures + " If you have a backup, put that in the file's place instead.",
        _ => figures + " The old checksum is gone, so it cannot vouch for them.",
    }
}

/// No record reaches past `limit`.
fn find_cut(source: &Source, version: RdbVersion, limit: usize) -> Cut<'_> {
    let (zeros, size) = (source.zero_tail(), source.bytes().len());
    let mut reader = Reader::new(source.bytes(), HEADER_SIZE, version, &source.templates);
    let mut cut = Cut { end: reader.position(), last_start: reader.position() - 1, ..Cut::default() };
    let name = |key: &KeyRecord| Some(KeyName { db: key.db, key: key.readable_name()? });
    loop {
        let record = match reader.next() {
            Ok(Record::End) => return cut,
            Ok(_) if reader.position() > limit => return cut,
            Ok(record) => record,
            Err(_) => {
                cut.lost =
                    reader.name_at_fault().filter(|key| !key.is_empty()).map(|key| KeyName { db: reader.db(), key });
                return cut;
            }
        };
        // Zeros that run on past a record filled the file, and may have taken the record's last bytes with them.
        let zeroed = reader.position().saturating_sub(zeros);
        let runs_on = size >= reader.position() + FILL_PAST_RECORD;
        let is_all_zeros = cut.end >= zeros && size - zeros >= FILL_AS_RECORD;
        let is_in_fill = zeroed > 0 && (runs_on || is_all_zeros);
        if let Record::Key(key) = &record {
            if is_in_fill && !ends_in_zeros_by_nature(key, zeroed) {
                cut.lost = name(key).filter(|name| key.value.start() <= zeros && !name.key.is_empty());
                return cut;
            }
            cut.doubtful = is_in_fill.then(|| name(key)).flatten();
            (cut.keys, cut.last_start, cut.last_value) = (cut.keys + 1, key.value.start(), Some(key.value));
        } else if is_in_fill {
            return cut;
        } else if is_replication_state(&record) {
            cut.replication_state.push(cut.end..reader.settled());
        }
        if cut.keys == 0 {
            cut.last_start = cut.end;
        }
        cut.end = reader.settled();
    }
}
