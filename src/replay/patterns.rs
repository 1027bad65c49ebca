//! The patterns by which the `SORT`s of a log make the names of keys out of elements.

use std::convert::Infallible;

use super::commands::{self, KeyPattern};
use crate::Engine;
use crate::format::aof::Verb;
use crate::read::inspect::LogSpan;
use crate::read::log::LogReader;

/// Each name is held against each pattern. A log with more than this many counts as matching all names.
const MOST_PATTERNS: usize = 64;

#[derive(Default)]
pub(super) struct Patterns<'a>(Vec<KeyPattern<'a>>);

impl<'a> Patterns<'a> {
    pub fn of(engine: &Engine, spans: &[LogSpan<'_, 'a>]) -> Self {
        let mut patterns = Vec::new();
        for span in spans {
            let Ok(()) = span.log().map_segments(engine, patterns_in, |more| {
                for pattern in more {
                    if patterns.len() <= MOST_PATTERNS && !patterns.contains(&pattern) {
                        patterns.push(pattern);
                    }
                }
                Ok::<_, Infallible>(())
            });
        }
        Self(if patterns.len() > MOST_PATTERNS { vec![KeyPattern::ANY] } else { patterns })
    }

    #[inline]
    pub fn match_name(&self, name: &[u8]) -> bool {
        self.0.iter().any(|pattern| pattern.matches(name))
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
