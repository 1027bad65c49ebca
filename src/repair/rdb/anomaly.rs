//! Finding the next record that a salvage cannot simply keep.

use std::ops::ControlFlow;

use super::evidence::announces_db;
use super::names::is_text;
use super::partial;
use super::standards::Standards;
use crate::Engine;
use crate::format::encoding::{Atom, Scratch};
use crate::format::modules;
use crate::format::rdb::{AnyVisitor, Element, KeyRecord, Reader, Record, Verifier, verify_record};
use crate::format::server::{Feature, FeatureSet};
use crate::read::input::{Releaser, Source};
use crate::read::scan::BATCH_WEIGHT;
use crate::repair::pages::noisy_text::TextCount;

const EMPTY_COLLECTION: FeatureSet = FeatureSet::of(Feature::EmptyKeys).with(Feature::EmptyIntsetOrZipmap);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Anomaly {
    /// An end marker, which may or may not be the real one.
    End,
    Unframed,
    /// It can be framed, but not loaded, or is a collection with other data spliced in.
    Invalid,
    /// It would load, but is what noise looks like.
    Suspect,
    /// It would load, and is a key, but some of its text has a burst of other bytes in it.
    Noisy,
}

pub(super) struct Found<'a> {
    pub anomaly: Anomaly,
    /// At the anomalous record.
    pub at: Reader<'a>,
    /// Some way before it, in the same run of records.
    pub earlier: Reader<'a>,
}

/// A record that verifies.
struct Loadable {
    features: FeatureSet,
    /// Whether it is what noise looks like.
    is_suspect: bool,
}

#[derive(Default)]
#[repr(align(128))] // Workers lie side by side, and must not share a cache line.
pub(super) struct Examiner {
    verifier: Verifier,
    name: Scratch,
}

impl Examiner {
    /// Reads records until one is an anomaly or `end` is reached. Returns where it stopped.
    fn examine<'a>(
        &mut self,
        standards: &Standards,
        mut reader: Reader<'a>,
        end: usize,
    ) -> (Reader<'a>, Option<Anomaly>) {
        // Most records have no feature that an earlier one did not have.
        let mut allowed = FeatureSet::EMPTY;
        while reader.position() < end {
            let (before, mut text) = (reader, TextCount::default());
            let loadable = match reader.next() {
                Err(_) => return (before, Some(Anomaly::Unframed)),
                Ok(Record::End) => return (before, Some(Anomaly::End)),
                Ok(record) if !modules::is_acceptable(&record) => None,
                Ok(Record::Key(key)) => self.examine_key(standards, &key, &mut text),
                Ok(record) => verify_record(&record, before.position()).ok().map(|demands| Loadable {
                    features: demands.features,
                    is_suspect: self.is_noise(standards, &record, &before, &reader),
                }),
            };
            let is_allowed = |each: &Loadable| {
                each.features.without(allowed) == FeatureSet::EMPTY || standards.allows(each.features)
            };
            let Some(loadable) = loadable.filter(is_allowed) else { return (before, Some(Anomaly::Invalid)) };
            allowed |= loadable.features;
            if loadable.is_suspect && !standards.is_vouched_for {
                return (before, Some(Anomaly::Suspect));
            }
            if text.is_noisy() {
                return (before, Some(Anomaly::Noisy));
            }
        }
        (reader, None)
    }

    #[inline(always)]
    fn examine_key(&mut self, standards: &Standards, key: &KeyRecord, text: &mut TextCount) -> Option<Loadable> {
        let verified = if standards.suspects_binary_values {
            let mut visit: AnyVisitor = &mut |element| count_text(text, element);
            self.verifier.verify(&key.value, &mut visit)
        } else {
            self.verifier.verify(&key.value, &mut ())
        };
        let (name, mut features) = (key.name.bytes(&mut self.name).ok()?, verified.ok()?.features);
        if !standards.is_vouched_for && partial::is_spliced(&key.value) {
            return None;
        }
        features |= key.features();
        let is_odd = name.is_empty() || (standards.suspects_binary_names && !is_text(name));
        Some(Loadable { features, is_suspect: is_odd || features.meets(EMPTY_COLLECTION) })
    }

    /// These records are so short that noise often frames as one.
    fn is_noise(&mut self, standards: &Standards, record: &Record, before: &Reader, after: &Reader) -> bool {
        match *record {
            Record::SelectDb(db) => {
                let is_announced = { *after }.next().as_ref().is_ok_and(announces_db);
                !is_announced && (standards.announces || db < before.db())
            }
            Record::Aux { name, .. } => !name.bytes(&mut self.name).is_ok_and(is_text),
            Record::Enterprise | Record::Dragonfly => true,
            _ => false,
        }
    }
}

#[inline]
fn count_text(text: &mut TextCount, element: Element) {
    let mut add = |atom: Atom| {
        if let Atom::Bytes(bytes) = atom {
            text.add(bytes);
        }
    };
    match element {
        Element::Field { name, value, .. } | Element::EntryField(name, value) => {
            add(name);
            add(value);
        }
        Element::String(atom)
        | Element::Item(atom)
        | Element::Member(atom)
        | Element::Scored(atom, _)
        | Element::Slot(_, atom) => add(atom),
        Element::Entry(_) => {}
    }
}

/// The first anomaly from `start` on. The end of the data is an anomaly too.
pub(super) fn next<'a>(
    engine: &Engine,
    examiners: &mut [Examiner],
    source: &Source,
    standards: &Standards,
    start: Reader<'a>,
) -> Found<'a> {
    // Damage often comes in clusters, and starting the workers for each would waste what they read ahead.
    let (mut cutter, anomaly) = examiners[0].examine(standards, start, start.position() + BATCH_WEIGHT);
    if let Some(anomaly) = anomaly {
        return Found { anomaly, at: cutter, earlier: start };
    }
    let (mut earlier, mut is_cut, mut releaser) = (start, false, Releaser::new(source, start.position()));
    let cut = || {
        let (batch, full) = (cutter, cutter.weight().saturating_add(BATCH_WEIGHT));
        if is_cut {
            return None;
        }
        while !is_cut && cutter.weight() < full {
            is_cut = matches!(cutter.next(), Ok(Record::End) | Err(_));
        }
        Some((batch, if is_cut { usize::MAX } else { cutter.position() }))
    };
    let work = |examiner: &mut Examiner, (batch, end)| (batch, examiner.examine(standards, batch, end));
    let found = engine.pipeline(examiners, cut, work, |(batch, (at, anomaly)): (Reader<'a>, (Reader<'a>, _))| {
        releaser.advance(earlier.position());
        engine.report_progress(at.position() - batch.position());
        match anomaly {
            Some(anomaly) => ControlFlow::Break(Found { anomaly, at, earlier }),
            None => {
                earlier = batch;
                ControlFlow::Continue(())
            }
        }
    });
    found.unwrap_or(Found { anomaly: Anomaly::Unframed, at: start, earlier: start })
}
