//! Fixed parts that run into a value with no mark between them, as in `user123` and `sessionA9xQ2mZ7`.

use std::iter::repeat_n;

use hashbrown::HashMap;

use super::bytes::{digits, is_letter, run_of};
use super::crowd::{WELL_SUPPORTED, least_fixed_count};
use super::variable::mostly_random;

/// More stems than this in one place are values themselves, such as the first names in `ann85` and `bob7`.
const MOST_STEMS: usize = 12;
/// Fewer letters than this are common to many tokens by chance, or since the tokens begin with the time.
const SHORTEST_BEFORE_A_TOKEN: usize = 3;

/// The letters before the number in `user123` or `user123posts`.
pub(super) fn before_number(word: &[u8]) -> Option<&[u8]> {
    let (stem, rest) = word.split_at(run_of(word, is_letter));
    let after = &rest[digits(rest)..];
    let goes_on_in_words = stem.len() >= 3 && (run_of(after, is_letter) >= 3 || digits(rest) >= 6);
    (!stem.is_empty() && digits(rest) > 0 && (after.is_empty() || goes_on_in_words)).then_some(stem)
}

/// A few capitals may be the start of a value, as the country is in an IBAN.
fn is_code(stem: &[u8]) -> bool {
    stem.len() <= 4 && stem.iter().all(u8::is_ascii_uppercase)
}

/// The stems that are followed by a number. `words` are all different, and come with how often each is seen.
pub(super) fn of_numbers<'n>(words: &[(&'n [u8], usize)], is_at_start: bool) -> Vec<&'n [u8]> {
    #[derive(Default)]
    struct Uses {
        words: usize,
        names: usize,
        longest: usize,
        beginning_alike: usize,
    }
    let mut stems = HashMap::<&[u8], Uses>::new();
    for &(word, names) in words {
        if let Some(stem) = before_number(word) {
            let uses = stems.entry(stem).or_default();
            uses.words += 1;
            uses.names += names;
            uses.longest = uses.longest.max(word.len());
        }
    }
    // `v1` and `v2` are names, each of many keys.
    let mut singles = stems.len();
    stems.retain(|stem, uses| uses.words >= 4 || (uses.words >= 2 && uses.words == uses.names && stem.len() >= 3));
    singles -= stems.len();
    // Some hex ids begin with a letter and go on with digits alone, but most that begin so do not.
    let longest_stem = stems.keys().map(|stem| stem.len()).max().unwrap_or(0);
    for (word, _) in words {
        for length in 1..=run_of(word, is_letter).min(longest_stem) {
            if let Some(uses) = stems.get_mut(&word[..length]).filter(|uses| word.len() <= uses.longest) {
                uses.beginning_alike += 1;
            }
        }
    }
    stems.retain(|_, uses| uses.words * 5 >= uses.beginning_alike * 4);
    if !is_at_start {
        let codes: Vec<_> = stems.keys().filter(|stem| is_code(stem)).map(|stem| stem.len()).collect();
        stems.retain(|stem, _| {
            !is_code(stem) || codes.iter().filter(|&&length| length == stem.len()).take(3).count() < 3
        });
    }

    let most = if is_at_start { 3 * MOST_STEMS } else { MOST_STEMS };
    let mut counts: Vec<_> = stems.values().map(|uses| uses.words).chain(repeat_n(1, singles.min(most + 1))).collect();
    let least = least_fixed_count(&mut counts, most);
    stems.into_iter().filter(|(_, uses)| uses.words >= least).map(|(stem, _)| stem).collect()
}

/// The stems that are followed by a random token. `words` are all different.
pub(super) fn of_tokens(mut words: Vec<&[u8]>) -> Vec<&[u8]> {
    let least = WELL_SUPPORTED.max(words.len() / 500);
    words
        .retain(|word| word.len() >= SHORTEST_BEFORE_A_TOKEN + 6 && run_of(word, is_letter) >= SHORTEST_BEFORE_A_TOKEN);
    words.sort_unstable();
    let mut stems = Vec::new();
    descend(&words, 0, least, &mut stems);
    let is_counted_up = |stem: &[u8]| {
        let same_but_last = |other: &&&[u8]| other.len() == stem.len() && other.starts_with(&stem[..stem.len() - 1]);
        stems.iter().filter(same_but_last).count() > 1
    };
    let kept: Vec<_> = stems
        .iter()
        .copied()
        .filter(|stem| str::from_utf8(stem).is_ok() && !is_counted_up(stem) && !is_code(stem))
        .collect();
    if kept.len() > 3 * MOST_STEMS { Vec::new() } else { kept }
}

/// `words` are sorted, and have their first `depth` letters in common. A stem ends where they fan out.
fn descend<'n>(words: &[&'n [u8]], depth: usize, least: usize, stems: &mut Vec<&'n [u8]>) {
    let branches: Vec<_> = words.chunk_by(|a, b| a.get(depth) == b.get(depth)).collect();
    let mut sizes: Vec<_> = branches.iter().map(|branch| branch.len()).collect();
    let fans_out = depth > 0 && branches.len() >= 6;
    let least_here = if fans_out { least.max(least_fixed_count(&mut sizes, 5)) } else { least };
    let mut tails = Vec::new();
    for branch in branches {
        if branch.len() >= least_here && branch[0].get(depth).is_some_and(|&byte| is_letter(byte)) {
            descend(branch, depth + 1, least, stems);
        } else {
            tails.extend(branch.iter().map(|word| &word[depth..]));
        }
    }
    // They are sorted, and a vote among the first few would be one-sided.
    let voters: Vec<_> = tails.iter().copied().step_by(tails.len() / 64 + 1).collect();
    if depth >= SHORTEST_BEFORE_A_TOKEN && tails.len() >= least && mostly_random(&voters) {
        stems.push(&words[0][..depth]);
    }
}
