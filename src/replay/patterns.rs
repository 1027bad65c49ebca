//! The keys that commands reach without naming them: those that the patterns of `SORT` match, and linked time series.

use std::convert::Infallible;

use super::commands::{self, KeyPattern};
use super::links::LinkedSeries;
use crate::Engine;
use crate::format::aof::Verb;
use crate::read::catalog::Section;
use crate::read::inspect::{Inspection, LogSpan};
use crate::read::log::LogReader;

/// Each name is held against each pattern. A log with more than this many counts as matching all names.
const MOST_PATTERNS: usize = 64;

#[derive(Default)]
pub(super) struct Patterns<'a> {
    of_sorts: Vec<KeyPattern<'a>>,
    pub linked: LinkedSeries,
}

impl<'a> Patterns<'a> {
    pub fn of(engine: &Engine, inspection: &Inspection, base: &[Section], spans: &[LogSpan<'_, 'a>]) -> Self {
        let has_sort = inspection.logs().any(|(_, _, log)| log.verbs.contains_key(&Verb::Sort));
        let mut patterns = Vec::new();
        for span in spans.iter().filter(|_| has_sort) {
            let Ok(()) = span.log().map_segments(engine, patterns_in, |more| {
                for pattern in more {
                    if patterns.len() <= MOST_PATTERNS && !patterns.contains(&pattern) {
                        patterns.push(pattern);
                    }
                }
                Ok::<_, Infallible>(())
            });
        }
        let of_sorts = if patterns.len() > MOST_PATTERNS { vec![KeyPattern::ANY] } else { patterns };
        Self { of_sorts, linked: LinkedSeries::of(engine, inspection, base, spans) }
    }

    #[inline]
    pub fn match_name(&self, name: &[u8]) -> bool {
        self.of_sorts.iter().any(|pattern| pattern.matches(name)) || self.linked.contains(name)
    }
}

fn patterns_in(mut reader: LogReader<'_>) -> Vec<KeyPattern<'_>> {
    let mut patterns = Vec::new();
    while reader.next().is_some() {
        if reader.verb == Some(Verb::Sort) {
            patterns.extend(commands::key_patterns(&reader.args));
        }
    }
    patterns
}
