//! Findings that do not depend on the server: damage, and its likely cause.

use std::path::Path;

use super::{FileSurvey, Finding, Judge, Start, Verdict, mangled};
use crate::Code;
use crate::format::encoding::{Fault, FaultKind, crc};
use crate::format::rdb::format::{self, CHECKSUM_SIZE, HEADER_SIZE, opcode};
use crate::format::server::{Family, Feature, RdbVersion, Server};
use crate::read::input::{MultiPart, Source, starts_like_rdb};
use crate::read::scan::rdb::{Checksum, Ending};
use crate::read::scan::{self, Faults, Place};
use crate::text::{count, number};

const POWER_LOSS: &str = "This is what a power loss leaves behind.";
const INTERRUPTED_WRITE: &str = "A crash or a full disk interrupted a write.";
const INTERRUPTED_COPY: &str = "A copy was interrupted or the disk filled up, or else a length was changed.";
const CHANGED_BYTES: &str =
    "Bytes changed after they were written: by a failing disk or memory, a bad copy or an edit.";
const UNKNOWN_EXEC: &str =
    "Either bytes were changed, or `rename-command` has renamed EXEC; if so, give the server's settings with --config.";
const BAD_WRITER: &str = "Either bytes were changed, or the program that wrote the file has a bug.";

fn damaged(code: Code, file: &Path, message: impl Into<String>) -> Finding {
    Finding::new(Verdict::Damaged, code, file, message)
}

fn of_fault(file: &Path, place: &Place, fault: Fault, judge: &Judge) -> Finding {
    use FaultKind::*;
    let if_unsanitized =
        judge.config.map_or(Start::Maybe, |config| if config.sanitizes { Start::No } else { Start::Yes });
    let if_unconverted =
        judge.target.map_or(Start::Maybe, |target| if target.has(Feature::Listpacks) { Start::No } else { Start::Yes });
    let if_unchecked = if judge.target.is_none_or(Server::checks_repeats) { Start::No } else { Start::Maybe };
    // With too few arguments, a server that does not count them reads past their end, and may crash.
    let if_uncounted =
        |starts| judge.target.map_or(Start::Maybe, |target| if target.checks_arity() { Start::No } else { starts });
    let (code, starts, cause) = match fault.kind {
        Truncated => (Code::Truncated, Start::No, INTERRUPTED_COPY),
        ZeroFill => (Code::ZeroFill, Start::No, POWER_LOSS),
        BadHeader => (Code::BadHeader, Start::No, CHANGED_BYTES),
        BadLength => (Code::BadLength, Start::No, CHANGED_BYTES),
        BadCompression => (Code::BadCompression, Start::No, CHANGED_BYTES),
        BadEncoding => (Code::BadEncoding, Start::No, CHANGED_BYTES),
        // Even a server that does not sanitize reads some of a container.
        BadPacking => (Code::BadEncoding, if_unsanitized.max(Start::Maybe), CHANGED_BYTES),
        BadRecord => (Code::BadRecord, Start::No, CHANGED_BYTES),
        UnknownType => (Code::UnknownType, Start::No, CHANGED_BYTES),
        DuplicateKey => (Code::DuplicateKey, Start::No, BAD_WRITER),
        DuplicateElement => (Code::DuplicateElement, if_unchecked, BAD_WRITER),
        DuplicatePacked => (Code::DuplicateElement, if_unsanitized, BAD_WRITER),
        DuplicateInZiplist => (Code::DuplicateElement, if_unsanitized.max(if_unconverted), BAD_WRITER),
        NanScore => (Code::NanScore, Start::Maybe, BAD_WRITER),
        BadStream => (Code::BadStream, Start::No, BAD_WRITER),
        BadStreamInside => (Code::BadStream, if_unsanitized, BAD_WRITER),
        BadFunction => (Code::BadFunction, Start::No, CHANGED_BYTES),
        BadModuleData => (Code::BadModuleData, Start::No, BAD_WRITER),
        BadModuleInside => (Code::BadModuleData, Start::Maybe, BAD_WRITER),
        BadSyntax => (Code::BadSyntax, Start::No, CHANGED_BYTES),
        GarbledCommand => (Code::GarbledCommand, Start::No, CHANGED_BYTES),
        TooFewArguments => (Code::WrongArity, if_uncounted(Start::Maybe), BAD_WRITER),
        TooManyArguments => (Code::WrongArity, if_uncounted(Start::Yes), BAD_WRITER),
        NestedMulti => (Code::NestedMulti, Start::Maybe, UNKNOWN_EXEC),
        OverLimit => (Code::OverLimit, Start::No, CHANGED_BYTES),
    };
    let message = match fault.kind {
        BadFunction => format!("a function library does not load: {}", fault.detail),
        UnknownType => "a record is of no known type".to_owned(),
        _ => fault.detail.to_owned(),
    };
    let fault_offset = (fault.offset > place.offset).then_some(fault.offset as u64);
    Finding { fault_offset, ..damaged(code, file, message).at(place).because(cause).starts(starts) }
}

pub(super) fn of_faults(file: &Path, faults: &Faults, judge: &Judge, findings: &mut Vec<Finding>) {
    findings.extend(faults.first.iter().map(|(place, fault)| of_fault(file, place, *fault, judge)));
    if let (more @ 1.., Some((last, _))) = (faults.count - faults.first.len() as u64, faults.first.last()) {
        let message = format!("{} after this one", count(more, "more fault"));
        findings.push(damaged(Code::MoreFaults, file, message).at_offset(last.offset).starts(Start::Maybe));
    }
}

/// The finding for a fault that lies in zero bytes that run to the end of the file.
fn of_zero_tail(source: &Source, place: &Place, fault: Fault) -> Option<Finding> {
    let (start, end) = (source.zero_tail(), source.bytes().len());
    // One or two zeros are more likely the last bytes before a cut.
    let is_filled = if fault.kind == FaultKind::Truncated {
        end - start > 8 && place.offset >= start
    } else {
        fault.offset >= start
    };
    let message =
        format!("{} from offset {} to the end", count((end - start) as u64, "zero byte"), number(start as u64));
    (is_filled && start < end).then(|| damaged(Code::ZeroTail, source.path(), message).at(place).because(POWER_LOSS))
}

pub(super) fn in_manifest(multi: &MultiPart, findings: &mut Vec<Finding>) {
    let path = &multi.manifest_path;
    if multi.manifest_source.is_none() {
        let cause = "It was deleted, or left out of a copy. A server would start without any of this data.";
        let finding = damaged(Code::MissingManifest, path, "the folder has AOF files but no manifest");
        return findings.push(finding.because(cause).starts(Start::Maybe));
    }
    if let Some(fault) = multi.manifest.fault {
        let cause = "The manifest was edited, or a write to it was interrupted.";
        let starts = if fault.kind == FaultKind::BadSyntax { Start::No } else { Start::Yes };
        findings
            .push(damaged(Code::BadManifest, path, fault.detail).at_offset(fault.offset).because(cause).starts(starts));
    }
    for part in multi.parts.iter().filter(|part| part.source.is_none()) {
        let finding = damaged(Code::MissingFile, &part.path, "the manifest lists this file, but it is not there");
        findings.push(finding.because("It was deleted, or left out of a copy."));
    }
    if multi.manifest.fault.is_none() {
        let message = "the manifest does not list this newer file, so a server ignores it";
        findings.extend(multi.unlisted().map(|file| Finding::new(Verdict::Sound, Code::UnlistedFile, &file, message)));
    }
}

/// When a server loads a file. It only cuts a bad end off the last.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Turn {
    Earlier,
    Last,
}

pub(super) fn in_file(file: &FileSurvey, turn: Turn, judge: &Judge, findings: &mut Vec<Finding>) {
    let (source, path) = (file.source, file.source.path());
    findings.extend(mangled::wrapping(source));
    if let Some(finding) = mangled::cause(file) {
        findings.push(finding);
    } else if source.bytes().is_empty() {
        if !file.is_aof {
            findings.push(damaged(Code::EmptyFile, path, "the file is empty").because(INTERRUPTED_COPY));
        } else if turn == Turn::Last {
            findings.push(Finding::new(Verdict::Sound, Code::EmptyAof, path, "the file holds no commands yet"));
        }
    } else if !file.is_aof && !starts_like_rdb(source.bytes()) {
        let finding = damaged(Code::BadHeader, path, "the file does not begin like an RDB, an AOF or a manifest");
        findings.push(finding.at_offset(0).because("It is another kind of file, or its start was overwritten."));
    } else {
        if file.is_live {
            let message = "the file is being written to, so its unfinished end was left out";
            findings.push(Finding::new(Verdict::Sound, Code::BeingWritten, path, message));
        }
        if let Some(rdb) = &file.rdb {
            in_rdb(file, rdb, judge, findings);
        }
        if let Some(commands) = &file.commands {
            in_commands(source, commands, turn, judge, findings);
        }
    }
}

fn in_rdb(file: &FileSurvey, rdb: &scan::rdb::RdbSurvey, judge: &Judge, findings: &mut Vec<Finding>) {
    let (source, path) = (file.source, file.source.path());
    of_faults(path, &rdb.faults, judge, findings);
    match (&rdb.ending, rdb.version) {
        (Ending::TooNew, Some(version)) => {
            findings.push(of_garbled_version(source).unwrap_or_else(|| of_new_version(path, version)))
        }
        (Ending::Broken { place, fault }, version) => findings.push(
            version
                .and_then(|version| of_foreign_record(source, version, *fault))
                .map(|finding| finding.at_offset(fault.offset))
                .or_else(|| of_zero_tail(source, place, *fault))
                .unwrap_or_else(|| of_fault(path, place, *fault, judge)),
        ),
        (&Ending::Marked { end, checksum }, _) => {
            let is_ignored = matches!(checksum, Checksum::Mismatch { .. })
                && judge.config.is_some_and(|config| !config.has_checksum);
            findings.extend(
                of_checksum(path, end, checksum)
                    .map(|finding| if is_ignored { finding.starts(Start::Yes) } else { finding }),
            );
            let trailing = &source.bytes()[end..];
            if !file.is_aof && !trailing.is_empty() {
                let what = match trailing.len() {
                    format::REPLICATION_MARKER_SIZE if trailing.iter().all(u8::is_ascii_hexdigit) => {
                        "the 40-byte marker that ends a streamed RDB".to_owned()
                    }
                    length if source.zero_tail() <= end => count(length as u64, "zero byte"),
                    length => count(length as u64, "byte"),
                };
                let message = format!("{what} after the end of the RDB, which a server ignores");
                findings.push(Finding::new(Verdict::Sound, Code::TrailingBytes, path, message).at_offset(end));
            }
        }
        _ => {}
    }
}

/// The size of what the checksum covers, if the file ends as an RDB does.
fn size_before_trailer(source: &Source) -> Option<usize> {
    let (body, _) = source.bytes().split_last_chunk::<CHECKSUM_SIZE>()?;
    body.ends_with(&[opcode::END]).then_some(body.len())
}

/// One changed digit makes a version seem new. The checksum at the end of the file then points at it.
fn of_garbled_version(source: &Source) -> Option<Finding> {
    let size = size_before_trailer(source)?;
    let Checksum::Mismatch { stored, computed } = Checksum::of(source, 0..size) else { return None };
    let (offset, _) = crc::locate_wrong_byte(stored ^ computed, size).filter(|(offset, _)| *offset < HEADER_SIZE)?;
    let finding = damaged(Code::BadHeader, source.path(), "the checksum shows that a digit of the version is wrong");
    Some(finding.at_offset(offset).because(CHANGED_BYTES))
}

fn of_new_version(path: &Path, version: RdbVersion) -> Finding {
    let newest = if version.magic == Family::Redis { RdbVersion::NEWEST_REDIS } else { RdbVersion::VALKEY };
    let message =
        format!("RDB version {} ({version}) is newer than this rdbtool knows; it reads up to {newest}", version.number);
    Finding::new(Verdict::Unsupported, Code::VersionTooNew, path, message).at_offset(0)
}

/// An unknown type is another server's own, and not damage, if the end of the file vouches for it.
fn of_foreign_record(source: &Source, version: RdbVersion, fault: Fault) -> Option<Finding> {
    let size = size_before_trailer(source).filter(|_| fault.kind == FaultKind::UnknownType)?;
    let byte = source.bytes()[fault.offset];
    let known = format::foreign_record(version, byte);
    let is_vouched_for = match Checksum::of(source, 0..size) {
        Checksum::Matches => true,
        Checksum::Disabled => known.is_some(),
        _ => false,
    };
    let what = known.unwrap_or("a record from a fork or a newer server");
    let message = format!("type {byte} is {what}, which rdbtool cannot read");
    is_vouched_for.then(|| Finding::new(Verdict::Unsupported, Code::ForeignType, source.path(), message))
}

fn of_checksum(path: &Path, end: usize, checksum: Checksum) -> Option<Finding> {
    let start = end.saturating_sub(CHECKSUM_SIZE);
    Some(match checksum {
        Checksum::Matches | Checksum::Absent => return None,
        Checksum::Disabled => {
            let message = "the checksum is zero (`rdbchecksum no`), so a changed byte inside a value would not show";
            Finding::new(Verdict::Sound, Code::NoChecksum, path, message).at_offset(start)
        }
        Checksum::Mismatch { stored, computed } => {
            let message =
                format!("the checksum does not match: the file states {stored:016x}, its bytes give {computed:016x}");
            damaged(Code::ChecksumMismatch, path, message).at_offset(start).because(CHANGED_BYTES)
        }
        Checksum::Cut { .. } => {
            damaged(Code::Truncated, path, "the file ends inside its checksum").at_offset(end).because(INTERRUPTED_COPY)
        }
    })
}

fn in_commands(
    source: &Source,
    commands: &scan::aof::AofSurvey,
    turn: Turn,
    judge: &Judge,
    findings: &mut Vec<Finding>,
) {
    let (path, is_last) = (source.path(), turn == Turn::Last);
    // By default a server cuts a torn tail off by itself, but only in the last file. As `loadAppendOnlyFiles` in Redis 7.0.
    let starts_if_torn =
        if is_last && judge.config.is_none_or(|config| config.loads_truncated) { Start::Yes } else { Start::No };
    // The tail counts from the bad command, even inside a transaction, and must be smaller than the setting.
    let tail = (source.bytes().len() - commands.end.offset) as u64;
    let is_cut_off = is_last
        && judge.target.is_none_or(Server::cuts_corrupt_tails)
        && judge.config.is_some_and(|config| tail < config.most_corrupt_tail);
    let starts_if_corrupt = if is_cut_off { Start::Yes } else { Start::No };
    of_faults(path, &commands.faults, judge, findings);
    if let Some((place, fault)) = &commands.broken {
        findings.push(match (of_zero_tail(source, place, *fault), fault.kind) {
            (_, FaultKind::Truncated) => {
                of_fault(path, place, *fault, judge).because(INTERRUPTED_WRITE).starts(starts_if_torn)
            }
            (Some(zero_tail), _) => zero_tail.starts(starts_if_corrupt),
            (None, _) => of_fault(path, place, *fault, judge).starts(starts_if_corrupt),
        });
    } else if let Some(multi) = commands.open_transaction {
        let queued = count(commands.end.commands - multi.commands - 1, "command");
        let finding = damaged(Code::UnclosedMulti, path, format!("a MULTI with {queued} is never closed by an EXEC"));
        findings.push(finding.at_offset(multi.offset).because(INTERRUPTED_WRITE).starts(starts_if_torn));
    }
}
