//! A key that is too big for one worker. It is verified whole before an observer sees it, so that it can be streamed
//! out and never leaves half a record.

use std::ops::ControlFlow;

use super::batch::{Done, Worker};
use super::records::{Standing, VerifiedKey};
use super::survey::Notes;
use super::{Depth, Observer, Scan, duplicates};
use crate::Result;
use crate::format::encoding::{Atom, Decoded, Fault, Scratch};
use crate::format::rdb::{
    Element, KeyRecord, Layout, StoredValue, Tally, Unread, Visitor, confirm_no_repeats, verify_whole,
};
use crate::read::input::{Releaser, Source};
use crate::read::scan::BATCH_WEIGHT;

#[derive(Clone)]
pub(crate) struct HugeRecord<'a> {
    pub source: &'a Source,
    pub key: VerifiedKey<'a>,
    pub name: Vec<u8>,
    pub elements: u64,
    /// A string has none.
    pub parts: Vec<HugePart<'a>>,
    /// Whether a member of a sorted set, or the name of a hash field, is not UTF-8.
    pub has_binary_name: bool,
}

/// As much of a huge collection as makes a batch.
#[derive(Clone, Copy)]
pub(crate) struct HugePart<'a> {
    pub value: StoredValue<'a>,
    pub elements_before: u64,
}

impl HugeRecord<'_> {
    /// Hands over the content of a string a piece at a time.
    pub fn for_each_piece<E: From<Fault>>(&self, take: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
        string_pieces(self.source, &self.key.record.value, take)
    }
}

fn string_pieces<E: From<Fault>>(
    source: &Source,
    value: &StoredValue,
    mut take: impl FnMut(&[u8]) -> Result<(), E>,
) -> Result<(), E> {
    let mut releaser = Releaser::new(source, value.start());
    value.string()?.for_each_piece(|piece, used| {
        releaser.advance(value.start() + used);
        take(piece)
    })
}

/// Notes a name that is not text. An output must often know that before its first byte, and a pass for it would be slow.
#[derive(Default)]
struct NameCheck {
    saw_binary_name: bool,
}

impl Visitor for NameCheck {
    const READS_VALUES: bool = false;

    #[inline(always)]
    fn visit(&mut self, element: Element) {
        if let Element::Field { name: Atom::Bytes(name), .. } | Element::Scored(Atom::Bytes(name), _) = element {
            self.saw_binary_name |= !name.is_ascii() && str::from_utf8(name).is_err();
        }
    }
}

/// What stepping through the parts of a value has shown.
pub(super) struct Walked<'a> {
    parts: Vec<HugePart<'a>>,
    tally: Decoded<Tally>,
    has_binary_name: bool,
    /// Where the record ends.
    end: usize,
}

/// Verifies what is left to verify of a key whose bytes begin at `start`, and shows it to the observer.
pub(super) fn finish<'a, C: Observer<'a>>(
    scan: &Scan<'a, '_, C>,
    workers: &mut [Worker],
    key: &KeyRecord<'a>,
    start: usize,
    walked: Walked<'a>,
) -> Result<Done<()>> {
    let (mut notes, end) = (Notes::new(key.db, scan.depth), walked.end);
    if scan.depth == Depth::Quick {
        notes.key(key, key.value.layout.features());
    } else {
        match verify_across_parts(scan, workers, key, &walked) {
            Err(fault) => notes.faulty_key(*key, fault),
            Ok((name, tally)) => {
                notes.key(key, tally.features);
                let key = VerifiedKey { record: *key, end, standing: Standing::of(key, &tally) };
                let Walked { parts, has_binary_name, .. } = walked;
                scan.observer.huge_key(HugeRecord {
                    source: scan.source,
                    key,
                    name,
                    elements: tally.elements,
                    parts,
                    has_binary_name,
                })?;
            }
        }
    }
    scan.source.release(start..end);
    Ok(Done { range: start..end, notes, output: () })
}

/// Cuts the value into parts, which workers verify side by side. It only fails if the value cannot be framed.
pub(super) fn walk_parts<'a, C: Observer<'a>>(
    scan: &Scan<'a, '_, C>,
    workers: &mut [Worker],
    key: &KeyRecord<'a>,
    start: usize,
) -> Decoded<Walked<'a>> {
    let opens_parts = scan.depth == Depth::Deep && key.value.layout != Layout::String;
    let mut unread = Unread::from(key.value);
    let cut = || {
        let part = unread.next_part(BATCH_WEIGHT).transpose()?;
        Some((part, unread.position()))
    };
    let work = |worker: &mut Worker, (part, end): (Decoded<StoredValue<'a>>, usize)| {
        scan.read_ahead.stay_ahead_of(end);
        let mut names = NameCheck::default();
        let tally = part.ok().filter(|_| opens_parts).map(|part| {
            let (tally, hashes) = match C::WANTS_KEYS {
                true => worker.verifier.walk_part(&part, &scan.hasher, &mut names)?,
                false => worker.verifier.walk_part(&part, &scan.hasher, &mut ())?,
            };
            hashes.iter().for_each(|&hash| worker.elements.push(hash));
            Ok(tally)
        });
        (part, end, tally, names)
    };

    let tally = Ok(Tally { features: key.value.layout.features(), ..Tally::default() });
    let mut walked = Walked { parts: Vec::new(), tally, has_binary_name: false, end: start };
    let mut releaser = Releaser::new(scan.source, start);
    let framing_fault = scan.engine.pipeline(workers, cut, work, |(part, end, tally, names)| {
        let value = match part {
            Ok(value) => value,
            Err(fault) => return ControlFlow::Break(fault),
        };
        releaser.advance(end);
        scan.engine.report_progress(end - value.start());
        walked.has_binary_name |= names.saw_binary_name;
        match (&mut walked.tally, tally) {
            (Ok(whole), Some(Ok(tally))) => {
                walked.parts.push(HugePart { value, elements_before: whole.elements });
                whole.append(&tally);
            }
            (Ok(_), Some(Err(fault))) => walked.tally = Err(fault),
            _ => {}
        }
        ControlFlow::Continue(())
    });
    match framing_fault {
        Some(fault) => Err(fault),
        None => Ok(Walked { end: unread.finish()?.position(), ..walked }),
    }
}

/// Applies the rules that no single part can be held to. Returns the key's name and the tally of all of it.
fn verify_across_parts<'a, C: Observer<'a>>(
    scan: &Scan<'a, '_, C>,
    workers: &mut [Worker],
    key: &KeyRecord<'a>,
    walked: &Walked,
) -> Decoded<(Vec<u8>, Tally)> {
    // First of all, since it also empties the workers' tables for the next key.
    let suspects = duplicates::suspects(scan.engine, workers, |worker| &mut worker.elements);
    let mut tally = walked.tally.clone()?;
    let name = key.name.bytes(&mut Scratch::default()).map_err(|fault| fault.at(key.offset))?.to_vec();
    workers[0].keys.push(scan.hasher.hash_in_db(key.db, &name));
    if key.value.layout == Layout::String {
        string_pieces(scan.source, &key.value, |_| Ok(())).map_err(|fault: Fault| fault.at(key.value.start()))?;
        tally.elements = 1;
    }
    if !suspects.is_empty() {
        let parts: Vec<_> = walked.parts.iter().map(|part| part.value).collect();
        confirm_no_repeats(&parts, &scan.hasher, &suspects)?;
    }
    verify_whole(&key.value, &mut tally)?;
    Ok((name, tally))
}
