//! The options that the commands on a time series share.

use super::{Args, expect, finite, integer, time};
use crate::format::modules::time_series::{DuplicatePolicy, Settings, Text, is_keyword};
use crate::replay::commands::args::Keyword;
use crate::replay::context::{NotRun, Outcome};

#[derive(Default)]
pub(super) struct Given {
    retention: Option<u64>,
    chunk_size: Option<u64>,
    duplicate_policy: Option<DuplicatePolicy>,
    ignored: Option<(u64, f64)>,
    labels: Option<Vec<(Text, Text)>>,
    pub is_compressed: Option<bool>,
    pub on_duplicate: Option<DuplicatePolicy>,
    pub time: Option<u64>,
}

fn once<T>(option: &mut Option<T>, value: T) -> Outcome {
    expect(option.replace(value).is_none())
}

fn policy(name: &[u8]) -> Outcome<DuplicatePolicy> {
    DuplicatePolicy::named(name).ok_or(NotRun::UNKNOWN_FORM)
}

fn labels(words: Args) -> Outcome<Vec<(Text, Text)>> {
    let is_label = |pair: &[&[u8]]| pair.len() == 2 && !pair[1].iter().any(|byte| b"(),".contains(byte));
    expect(words.iter().all(|word| !word.is_empty() && !is_keyword(word)) && words.chunks(2).all(is_label))?;
    Ok(words.chunks(2).map(|pair| (Text(pair[0].to_vec()), Text(pair[1].to_vec()))).collect())
}

impl Given {
    pub fn read(mut args: Args) -> Outcome<Self> {
        let mut given = Self::default();
        while let [word, rest @ ..] = args {
            let (taken, values) = match (&*Keyword::of(word), rest) {
                (b"RETENTION", [value, ..]) => (once(&mut given.retention, integer(value)?), 1),
                (b"CHUNK_SIZE", [value, ..]) => (once(&mut given.chunk_size, integer(value)?), 1),
                (b"DUPLICATE_POLICY", [name, ..]) => (once(&mut given.duplicate_policy, policy(name)?), 1),
                (b"ON_DUPLICATE", [name, ..]) => (once(&mut given.on_duplicate, policy(name)?), 1),
                (b"TIMESTAMP", [value, ..]) => (once(&mut given.time, time(value)?), 1),
                (b"IGNORE", [gap, difference, ..]) => {
                    (once(&mut given.ignored, (integer(gap)?, finite(difference)?)), 2)
                }
                (b"ENCODING", [name, ..]) => (expect(Keyword::of(name).ends_with(b"COMPRESSED")), 0),
                (b"COMPRESSED", _) => (once(&mut given.is_compressed, true), 0),
                (b"UNCOMPRESSED", _) => (once(&mut given.is_compressed, false), 0),
                (b"LABELS", _) => (once(&mut given.labels, labels(rest)?), rest.len()),
                _ => return Err(NotRun::UNKNOWN_FORM),
            };
            args = taken.map(|()| &rest[values..])?;
        }
        expect(given.chunk_size.is_none_or(Settings::allows_chunk_size))?;
        expect(given.ignored.is_none_or(|(_, difference)| difference >= 0.0)).map(|()| given)
    }

    /// The encoding cannot be altered.
    pub fn alter(self, settings: &mut Settings) {
        settings.retention = self.retention.unwrap_or(settings.retention);
        settings.chunk_size = self.chunk_size.unwrap_or(settings.chunk_size);
        settings.duplicate_policy = self.duplicate_policy.or(settings.duplicate_policy);
        settings.ignored = self.ignored.unwrap_or(settings.ignored);
        if let Some(labels) = self.labels {
            settings.labels = labels;
        }
    }
}
