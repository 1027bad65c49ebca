//! Keeping the intact elements of a damaged collection.
//!
//! The nodes of a list or a stream vouch for themselves. Plain elements do not, so those are only kept in an unbroken
//! run of text from either end of the value, less a margin. Elements after the damage could be another key's, and so
//! are only kept if the number that the key announces leaves room for just what the damage took.

use std::ops::Range;

use super::names::is_text;
use super::trouble::Standards;
use crate::encoding::pack::put_length;
use crate::encoding::{Atom, Cursor, FaultKind, Scratch};
use crate::keyspace::Data;
use crate::rdb::format::{CHECKSUM_SIZE, opcode};
use crate::rdb::stream::StreamMeta;
use crate::rdb::write::{Body, Encoder, Profile, put_stream_meta};
use crate::rdb::{DataType, Element, Key, Layout, Reader, Record, Tally, Templates, Value, Verifier, Walker};
use crate::repair::edit::Pieces;
use crate::server::{FeatureSet, RdbVersion, Server};

/// Plain elements this close to the damage may be part of it.
const MARGIN: usize = 4;
/// A collection with fewer plain elements is lost as a whole.
const FEWEST_PLAIN: u64 = 16;

pub(super) struct Partial {
    pub name: Vec<u8>,
    /// The new record.
    pub pieces: Pieces,
    pub features: FeatureSet,
    /// The stretch that holds what was left out.
    pub skipped: Range<usize>,
}

/// Items in a row: their bytes and their number.
type Run = (Range<usize>, u64);

/// `reader` is at the damaged record, and the next intact one starts at `end`.
pub(super) fn recover(
    data: &[u8],
    reader: Reader,
    end: usize,
    version: RdbVersion,
    standards: &Standards,
) -> Option<Partial> {
    let key = reader.head_at_fault()?;
    let name = key.name.bytes(&mut Scratch::default()).ok()?.to_vec();
    if let Some(pieces) = without_repeats(reader).filter(|_| standards.allows(key.features())) {
        return Some(Partial { name, pieces, features: key.features(), skipped: key.value.start()..key.value.start() });
    }
    let data = &data[..end];
    let runs = match key.value.layout {
        Layout::Set | Layout::Hash | Layout::Zset | Layout::List if key.value.count >= FEWEST_PLAIN => {
            plain_runs(data, &key.value)
        }
        Layout::Quicklist | Layout::QuicklistOfZiplists => node_runs(data, &key.value),
        layout if layout.data_type() == DataType::Stream => node_runs(data, &key.value),
        _ => return None,
    };
    let from_start = usize::from(runs.first()?.0.start == key.value.start());
    let candidates = [&runs[..], &runs[..from_start]].into_iter().filter(|runs| !runs.is_empty());
    candidates.filter(|runs| runs.len() == from_start || leaves_room(&key.value, runs)).find_map(|runs| {
        let pieces = assemble(data, &key, runs)?;
        let (record, templates) = (pieces.to_vec(data), Templates::default());
        let Ok(Record::Key(rebuilt)) = Reader::new(&record, 0, version, &templates).next() else { return None };
        let mut tally = Verifier::default().verify(&rebuilt.value, &mut ()).ok()?;
        tally.features |= rebuilt.features();
        let is_sound = tally.elements > 0 && standards.allows(tally.features);
        let skipped_from = if from_start == 1 { runs[0].0.end } else { key.value.start() };
        let skipped_to = runs[from_start..].last().map_or(end, |last| last.0.start);
        is_sound.then(|| Partial {
            name: name.clone(),
            pieces,
            features: tally.features,
            skipped: skipped_from..skipped_to,
        })
    })
}

/// A collection whose only fault is a repeated element is kept with each element once.
fn without_repeats(mut reader: Reader) -> Option<Pieces> {
    let Ok(Record::Key(key)) = reader.next() else { return None };
    Verifier::default().verify(&key.value, &mut ()).err().filter(|fault| {
        matches!(fault.kind, FaultKind::DuplicateElement | FaultKind::DuplicatePacked | FaultKind::DuplicateInZiplist)
    })?;
    let data = Data::unpack(&key.value, &mut Walker::default()).ok()?;
    // The file's version may be a guess, so the result needs no more than the key did.
    let server = Server::all().find(|server| key.value.layout.features().iter().all(|feature| server.has(feature)))?;
    let (mut record, mut pieces) = (Vec::new(), Pieces::default());
    let name = key.name.bytes(&mut Scratch::default()).ok()?.to_vec();
    Encoder::new(Profile::of(server)).key(&mut record, &name, &key.attributes, &Body::Loose(&data)).ok()?;
    pieces.add(&record);
    Some(pieces)
}

/// Whether the items that are missing would about fill the bytes between the runs.
fn leaves_room(value: &Value, runs: &[Run]) -> bool {
    let (bytes, items) =
        runs.iter().fold((0, 0), |(bytes, items), (range, count)| (bytes + range.len() as u64, items + count));
    let between = (runs[runs.len() - 1].0.end - value.start()) as u64 - bytes;
    let room = between * items / bytes.max(1);
    value
        .count
        .checked_sub(items)
        .is_some_and(|missing| (room / 2).saturating_sub(2) <= missing && missing <= room * 2 + 2)
}

fn push_item(runs: &mut Vec<Run>, item: Range<usize>) {
    match runs.last_mut() {
        Some((run, count)) if run.end == item.start => (run.end, *count) = (item.end, *count + 1),
        _ => runs.push((item, 1)),
    }
}

fn node_runs(data: &[u8], value: &Value) -> Vec<Run> {
    let (mut walker, mut runs, mut position) = (Walker::default(), Vec::new(), value.start());
    // Crafted nodes can overlap, and each be wrong only at its end.
    let (mut found, mut patience) = (0, 4 * data.len().saturating_sub(position) + (1 << 20));
    while position < data.len() && found < value.count && patience > 0 {
        // Only a packed node vouches for itself, and a stream's begins with an id of 16 bytes.
        let could_open = match value.layout {
            Layout::Quicklist => data[position] == 2,
            Layout::QuicklistOfZiplists => true,
            _ => data[position] == 16,
        };
        let (item, mut elements) = (value.item_at(Cursor::new(data, position)), 0);
        match could_open.then(|| walker.for_each(&item, &mut |_| elements += 1).ok()).flatten() {
            Some(Tally { end, .. }) => {
                push_item(&mut runs, position..end);
                (position, found) = (end, found + 1);
            }
            None => (position, patience) = (position + 1, patience.saturating_sub(elements)),
        }
    }
    runs
}

fn plain_runs(data: &[u8], value: &Value) -> Vec<Run> {
    let (mut walker, mut longest) = (Walker::default(), 0);
    // The boundaries of the text items in a row from `start`, of which none is much longer than those before.
    let mut chain = |start: usize, learns: bool| {
        let mut ends = vec![start];
        while (ends.len() as u64) <= value.count {
            let (at, mut is_clean) = (ends[ends.len() - 1], true);
            let is_word = |atom: Atom| !matches!(atom, Atom::Bytes(bytes) if bytes.is_empty() || !is_text(bytes));
            let item = walker.for_each(&value.item_at(Cursor::new(data, at)), &mut |element| {
                is_clean = match element {
                    Element::Field { name, value, .. } => {
                        is_word(name) && (is_word(value) || value == Atom::Bytes(&[]))
                    }
                    Element::Item(atom) | Element::Member(atom) | Element::Scored(atom, _) => is_word(atom),
                    _ => false,
                };
            });
            let is_usual = |end: &usize| (learns && ends.len() <= 2 * MARGIN) || end - at <= 2 * longest + 8;
            let Some(end) = item.ok().map(|tally| tally.end).filter(|end| is_clean && is_usual(end)) else { break };
            longest = if learns { longest.max(end - at) } else { longest };
            ends.push(end);
        }
        ends
    };
    let head = chain(value.start(), true);
    let (mut runs, mut position) = (Vec::new(), head[head.len() - 1] + 1);
    if let Some(kept @ 1..) = head.len().checked_sub(1 + MARGIN) {
        runs.push((value.start()..head[kept], kept as u64));
    }
    // A hash that is entered between a name and its value frames just as well, until its very end.
    let mut long_misses = 0;
    while position < data.len() {
        let tail = chain(position, false);
        let (reached, count) = (tail[tail.len() - 1], tail.len() - 1);
        if count > MARGIN
            && (reached == data.len() || data.len() - reached == 1 + CHECKSUM_SIZE && data[reached] == opcode::END)
        {
            runs.push((tail[MARGIN]..reached, (count - MARGIN) as u64));
            break;
        }
        long_misses += u32::from(count > 4 * MARGIN);
        position = if count > 4 * MARGIN && long_misses % 4 == 0 { reached } else { position + 1 };
    }
    runs
}

fn assemble(data: &[u8], key: &Key, runs: &[Run]) -> Option<Pieces> {
    let (mut pieces, mut count) = (Pieces::default(), Vec::new());
    pieces.keep(key.offset..key.value.head);
    put_length(&mut count, runs.iter().map(|(_, count)| count).sum());
    pieces.add(&count);
    runs.iter().for_each(|(range, _)| pieces.keep(range.clone()));
    if key.value.layout.data_type() == DataType::Stream {
        pieces.add(&stream_meta(data, &key.value, runs)?);
    }
    Some(pieces)
}

/// The stream's own counters and groups if they follow its last node, with the length that is left.
fn stream_meta(data: &[u8], value: &Value, runs: &[Run]) -> Option<Vec<u8>> {
    let mut whole = Tally::default();
    for (range, count) in runs {
        let nodes = Value { count: *count, ..value.item_at(Cursor::new(data, range.start)) };
        whole.append(&Walker::default().for_each(&nodes, &mut |_| {}).ok()?);
    }
    let (first_id, last_id) = whole.entries?;
    let own = value.stream_meta(whole.end).ok().filter(|meta| meta.last_id >= last_id && meta.length >= whole.elements);
    let mut meta = own.unwrap_or(StreamMeta { last_id, ..StreamMeta::default() });
    meta.length = whole.elements;
    let history = meta.history.get_or_insert_default();
    (history.first_id, history.entries_added) = (first_id, history.entries_added.max(meta.length));
    // Newer servers refuse a group that has read more entries than were added.
    let added = history.entries_added;
    meta.groups.iter_mut().for_each(|group| group.entries_read = group.entries_read.map(|read| read.min(added)));
    let mut bytes = Vec::new();
    put_stream_meta(&mut Default::default(), &mut bytes, &meta, value.layout);
    Some(bytes)
}
