//! Finding where real records resume after damage.
//!
//! An RDB has no markers between records, so every offset is tried. One is accepted when the records from there on
//! verify and add up to enough evidence: a packed value vouches for itself, while a plain one, which noise can
//! imitate, only counts if its name is plausible. The exception is a long run of names of a new kind.

use std::ops::Range;

use super::evidence::{announces_db, has_absurd_expiry, has_likely_expiry, vouches_for_itself};
use super::headless_hash;
use super::names::{BINARY_IS_COMMON, NameModel, SHORTEST_TELLING, is_telling_text, is_text};
use super::partial;
use super::trial::Trial;
use crate::format::encoding::{Cursor, Scratch, StoredString};
use crate::format::modules;
use crate::format::rdb::format::{HEADER_SIZE, REPLICATION_MARKER_SIZE, checksum_size, opcode};
use crate::format::rdb::{
    KeyRecord, Layout, Reader, Record, Templates, Unread, Verifier, Walker, read_header, verify_record,
};
use crate::format::server::{Family, RdbVersion};
use crate::read::input::{Source, starts_like_rdb};
use crate::read::scan::rdb::Depth;
use crate::repair::pages::Ranges;

/// What a run must add up to. A plain key with a plausible name brings 1, and noise makes one or two of those.
const ENOUGH_EVIDENCE: u32 = 3;
/// A packed value or a likely expiry under a strange name may have lost only its name, so one more record must follow.
const EVIDENCE_WITHOUT_NAME: u32 = ENOUGH_EVIDENCE - 1;
/// A run that has not added up after this many records never will.
const MOST_RECORDS: usize = 16;
/// Nothing but keys frames as so many keys in a row, or as the fewer if their names are text.
const LONG_RUN: usize = 32;
const LONG_RUN_OF_TEXT: usize = 12;
/// The lengths that the names in such a run may have. Small numbers in a value frame as names of one byte.
const NAME_IN_RUN: Range<usize> = 2..256;
/// A longer name is not taken for the start of real records. Noise often states one, and real keys seldom have one.
const LONGEST_NAME: usize = 2 << 10;
/// A search may read the file in vain so many times over, and this many bytes more so that a small file is never
/// hurried.
const BUDGET_IN_FILES: usize = 4;
const BASE_BUDGET: usize = 16 << 20;
/// What each byte that is searched adds to the budget, so that it comes back after a crafted stretch.
const BUDGET_PER_BYTE: usize = 64;
/// So many bytes are read whatever is left of the budget, so that small records are still found.
const ALWAYS_AFFORDABLE: usize = 256;
/// Redis first wrote hashes with field TTLs in this version.
const FIRST_WITH_FIELD_TTLS: u16 = 12;
/// By default, servers pack collections of fewer elements. A count of this size also takes two bytes to state.
const BIG: u64 = 64;
pub(super) struct Resync<'a> {
    data: &'a [u8],
    /// No record that it reads touches one of these.
    pub false_pages: Ranges,
    version: RdbVersion,
    templates: &'a Templates,
    /// Which bytes can start a record.
    openers: [bool; 256],
    pub names: NameModel,
    /// Whether a search also stops at a big collection that is damaged further on.
    pub finds_damaged_keys: bool,
    verifier: Verifier,
    scratch: Scratch,
    zero_tail: usize,
    /// How much more may be spent in vain. It keeps the search linear on crafted input.
    budget: usize,
}

fn short_name<'s>(name: StoredString<'s>, scratch: &'s mut Scratch) -> Option<&'s [u8]> {
    (name.length() <= LONGEST_NAME).then(|| name.bytes(scratch).ok())?
}

/// Whether they are a long run with many binary names, whose first is of a length that the others have.
fn are_binary(names: &[Vec<u8>]) -> bool {
    let [first, others @ ..] = names else { return false };
    names.len() == LONG_RUN
        && names.iter().filter(|name| !is_text(name)).count() > LONG_RUN / BINARY_IS_COMMON
        && others.iter().any(|other| other.len() == first.len())
}

impl<'a> Resync<'a> {
    pub fn new(source: &'a Source, version: RdbVersion, templates: &'a Templates) -> Self {
        let data = source.bytes();
        let mut openers = Layout::table(version.magic).map(|layout| layout.is_some());
        openers[usize::from(opcode::HASH_TEMPLATE)..usize::from(opcode::END)].fill(true);
        // Noise just ahead of a key passes for these too easily. Leaving one out loses a statistic at worst.
        for byte in [opcode::IDLE, opcode::FREQUENCY, opcode::EXPIRE_SECONDS] {
            openers[usize::from(byte)] = false;
        }
        Self {
            data,
            false_pages: Ranges::default(),
            version,
            templates,
            openers,
            names: NameModel::default(),
            finds_damaged_keys: false,
            verifier: Verifier::default(),
            scratch: Scratch::default(),
            zero_tail: source.zero_tail(),
            budget: data.len().saturating_mul(BUDGET_IN_FILES) + BASE_BUDGET,
        }
    }

    pub fn verifies(&mut self, key: &KeyRecord) -> bool {
        self.verifier.verify(&key.value, &mut ()).is_ok() && modules::is_acceptable(&Record::Key(*key))
    }

    /// It sees the file up to the next false page.
    pub fn reader(&self, position: usize) -> Reader<'a> {
        let end = self.false_pages.clear_until(position, self.data.len());
        Reader::new(&self.data[..end], position, self.version, self.templates)
    }

    /// The first offset in `range` where real records start.
    pub fn search(&mut self, range: Range<usize>) -> Option<usize> {
        let mut start = self.false_pages.skip(range.start);
        while start < range.end {
            let end = self.false_pages.clear_until(start, range.end);
            if let Some(found) = self.search_clear(start..end) {
                return Some(found);
            }
            start = self.false_pages.skip(end);
        }
        None
    }

    fn search_clear(&mut self, range: Range<usize>) -> Option<usize> {
        let mut position = range.start;
        while let Some(&byte) = self.data[..range.end].get(position) {
            if matches!(byte, b'R' | b'V') && starts_like_rdb(&self.data[position..]) {
                if self.is_own_start_again(position) {
                    return Some(position + HEADER_SIZE);
                }
                position = self.end_of_embedded_rdb(position, range.start == 0);
            } else if self.openers[usize::from(byte)] && self.starts_records(position) {
                let may_be_fields = self.version.magic == Family::Redis && self.version.number >= FIRST_WITH_FIELD_TTLS;
                if !may_be_fields {
                    return Some(position);
                }
                let Some(end) = headless_hash::end_of_fields(self.reader(position).data(), position) else {
                    return Some(position);
                };
                position = end - 1;
            }
            position += 1;
            self.budget += BUDGET_PER_BYTE;
        }
        None
    }

    #[inline]
    fn starts_records(&mut self, start: usize) -> bool {
        self.could_open(start) && (self.starts_run(start) || self.starts_big_key(start))
            || self.data[start] == Layout::String.type_byte() && self.starts_new_kind(start)
    }

    /// Whether a long run of keys starts there, with names that say nothing one by one: they are unlike the earlier
    /// ones, as those of the next db may be, or they are binary.
    pub fn starts_new_kind(&mut self, start: usize) -> bool {
        let names = self.names_in_a_row(start);
        let is_stranger = |name: &Vec<u8>| is_text(name) && !self.names.is_plausible_to_others(name);
        names.get(..LONG_RUN_OF_TEXT).is_some_and(|first| first.iter().all(is_stranger)) || are_binary(&names)
    }

    /// Whether the names from `start` on show that binary ones are the file's own.
    pub fn starts_binary_names(&mut self, start: usize) -> bool {
        are_binary(&self.names_in_a_row(start))
    }

    fn names_in_a_row(&mut self, mut offset: usize) -> Vec<Vec<u8>> {
        let mut names: Vec<Vec<u8>> = Vec::new();
        // Most offsets are ruled out before a value is stepped over.
        if !Cursor::new(self.data, offset + 1).string().is_ok_and(|name| NAME_IN_RUN.contains(&name.length()))
            && self.data[offset] == Layout::String.type_byte()
        {
            return names;
        }
        while names.len() < LONG_RUN {
            let trial = Trial::of(self.reader(offset).without_defining(), self.budget);
            (offset, self.budget) = (trial.end, self.budget.saturating_sub(trial.framing_cost));
            let Some(Record::Key(key)) = trial.record else { break };
            match short_name(key.name, &mut self.scratch) {
                // A value with a short period frames as one key over and over.
                Some(name) if NAME_IN_RUN.contains(&name.len()) && !names.iter().any(|earlier| earlier == name) => {
                    names.push(name.to_vec())
                }
                _ => break,
            }
        }
        names
    }

    /// Whether the file begins anew there, as where a copy was started again.
    fn is_own_start_again(&self, position: usize) -> bool {
        /// The first aux fields, up to the time of the save, lie in so many bytes.
        const PAST_THE_TIME: usize = 64;
        let Some(head) = self.data[position..].first_chunk::<PAST_THE_TIME>() else { return false };
        // An RDB in a value was saved at another time, and stands behind more of the file's own.
        let has_time = memchr::memmem::find(head, b"\x05ctime").is_some();
        position > 0 && has_time && self.data.starts_with(&head[..position.min(PAST_THE_TIME)])
    }

    /// A value can hold a whole RDB, whose keys are not this file's. But where the file has no header at its start,
    /// a header further on is its own, unless that RDB is seen to end early.
    fn end_of_embedded_rdb(&mut self, start: usize, is_headless: bool) -> usize {
        let Ok(version) = read_header(&self.data[start..]) else { return start };
        let templates = Templates::default();
        let mut reader = Reader::new(self.data, start + HEADER_SIZE, version, &templates);
        let ends_early = loop {
            match reader.next() {
                _ if is_headless && reader.position() - start > self.budget => break false,
                Ok(Record::End) => break !self.is_real_end(reader.position()),
                Ok(_) => {}
                Err(_) => break false,
            }
        };
        if !is_headless || ends_early {
            return reader.position() - 1;
        }
        self.budget = self.budget.saturating_sub(reader.position() - start);
        start
    }

    /// Rules out most offsets by the name that a key there would have, before its value is stepped over.
    #[inline]
    fn could_open(&mut self, position: usize) -> bool {
        let byte = self.data[position];
        match byte {
            // No server gives a key two expiry times, and a run of one byte is common damage.
            opcode::EXPIRE_MS => return self.data.get(position + 1 + size_of::<i64>()) != Some(&byte),
            opcode::HASH_TEMPLATE.. => return true,
            _ => {}
        }
        let mut cursor = Cursor::new(self.data, position + 1);
        if matches!(cursor.peek(), None | Some(0)) {
            return false;
        }
        let Ok(name) = cursor.string() else { return false };
        // The types up to this one came before packed values did, and noise passes for them easily.
        let is_plain = byte <= Layout::Module.type_byte();
        let may_be_big = self.finds_damaged_keys
            && byte != Layout::String.type_byte()
            && cursor.length().is_ok_and(|count| count >= BIG);
        let fits = |name: &[u8]| match is_plain {
            true => self.names.is_plausible(name) || may_be_big && is_text(name),
            false => self.names.may_be(name),
        };
        short_name(name, &mut self.scratch).is_some_and(fits)
    }

    pub fn starts_run(&mut self, start: usize) -> bool {
        // Most noise does not get as far as having its values opened.
        let mut cost = 0;
        let is_run = self.adds_up(start, Depth::Quick, &mut cost) && self.adds_up(start, Depth::Deep, &mut cost);
        if !is_run {
            self.budget = self.budget.saturating_sub(cost);
        }
        is_run
    }

    /// Whether a key of many items begins there, as far as its name and its first items show.
    fn starts_big_key(&mut self, start: usize) -> bool {
        /// Room for the first items, or for a first node of several times the default 8 KiB.
        const LOOK: usize = 32 << 10;
        /// What such a look usually reads before it is settled.
        const USUAL_COST: usize = 1 << 10;
        /// A collection of one node has nothing to keep once that is damaged.
        const FEWEST_NODES: u64 = 2;
        if !self.finds_damaged_keys || self.budget < LOOK {
            return false;
        }
        let reader = self.reader(start);
        let first = |bytes: usize| reader.up_to(reader.data().len().min(start + bytes));
        let Some(key) = first(ALWAYS_AFFORDABLE).head_at_fault() else { return false };
        let fewest = if vouches_for_itself(&key) { FEWEST_NODES } else { BIG };
        if !(fewest..(self.data.len() - start) as u64).contains(&key.value.count)
            || !matches!(key.name, StoredString::Plain(name) if is_telling_text(name))
        {
            return false;
        }
        self.budget -= USUAL_COST;
        let Some(key) = first(LOOK).head_at_fault() else { return false };
        if !vouches_for_itself(&key) {
            return partial::begins_soundly(&key.value);
        }
        let first_part = Unread::from(key.value).next_part(USUAL_COST).ok().flatten();
        first_part.is_some_and(|part| Walker::default().for_each(&part, &mut |_| {}).is_ok())
    }

    /// At [`Depth::Quick`], every value is taken to be sound.
    fn adds_up(&mut self, mut offset: usize, depth: Depth, cost: &mut usize) -> bool {
        let mut evidence = 0;
        for records in 0..MOST_RECORDS {
            let trial = Trial::of(self.reader(offset).without_defining(), self.budget);
            let verifying_cost = if depth == Depth::Deep { trial.verifying_cost(offset) } else { 0 };
            let is_affordable = verifying_cost <= self.budget.max(ALWAYS_AFFORDABLE);
            *cost += trial.framing_cost + if is_affordable { verifying_cost } else { 0 };
            let gain = match trial.record.filter(|_| is_affordable) {
                Some(Record::End) if records > 0 && self.is_real_end(trial.end) => Some(ENOUGH_EVIDENCE),
                Some(Record::Key(key)) => self.evidence_of_key(&key, depth),
                Some(record) => self.evidence_of_record(&record, offset..trial.end, depth),
                None => None,
            };
            // The first record must bring evidence of its own, or noise just ahead of real records would pass.
            let Some(gain) = gain.filter(|&gain| gain > 0 || records > 0) else { break };
            (evidence, offset) = (evidence + gain, trial.end);
            if evidence >= ENOUGH_EVIDENCE {
                return true;
            }
        }
        false
    }

    /// Whether the file could end with an end marker that lies before `position`.
    pub fn is_real_end(&self, position: usize) -> bool {
        let end = position + checksum_size(self.version);
        match self.data.get(end..) {
            Some([b'*', b'1'..=b'9', ..] | [b'#', b'T', b'S', b':', ..]) => true,
            Some(rest) => {
                end >= self.zero_tail || rest.len() == REPLICATION_MARKER_SIZE && rest.iter().all(u8::is_ascii_hexdigit)
            }
            None => false,
        }
    }

    fn evidence_of_key(&mut self, key: &KeyRecord, depth: Depth) -> Option<u32> {
        let name = short_name(key.name, &mut self.scratch)?;
        let is_plausible = self.names.is_plausible(name);
        // Noise passes for a binary name, so such names say little even where they are usual.
        let is_telling = is_plausible && (is_text(name) || self.names.is_familiar(name));
        let elements = match depth {
            Depth::Quick => key.value.count,
            Depth::Deep => self.verifier.verify(&key.value, &mut ()).ok()?.elements,
        };
        Some(match (vouches_for_itself(key) && elements > 0) || has_likely_expiry(key) {
            _ if has_absurd_expiry(key) => 0,
            true if is_plausible => ENOUGH_EVIDENCE,
            true => EVIDENCE_WITHOUT_NAME,
            false => u32::from(is_telling && elements > 0),
        })
    }

    fn evidence_of_record(&mut self, record: &Record, range: Range<usize>, depth: Depth) -> Option<u32> {
        let is_sound = || depth == Depth::Quick || verify_record(record, range.start).is_ok();
        match *record {
            Record::End | Record::HugeKey(_) => None,
            Record::Function(StoredString::Plain(code)) if !code.starts_with(b"#!") => None,
            Record::Function(_) | Record::EarlyFunction { .. } => is_sound().then_some(ENOUGH_EVIDENCE),
            Record::Aux { name, .. } => {
                let name = short_name(name, &mut self.scratch)?;
                let is_field = name.len() >= SHORTEST_TELLING
                    && name.iter().all(|byte| byte.is_ascii_lowercase() || *byte == b'-');
                is_sound().then_some(u32::from(is_field))
            }
            // Servers follow a selection with the size of the db, which noise seldom does.
            Record::SelectDb(_) => {
                let next = Trial::of(self.reader(range.end).without_defining(), 0).record;
                Some(u32::from(next.as_ref().is_some_and(announces_db)))
            }
            _ => Some(0),
        }
    }
}
