//! With one byte changed and the checksum made right again, `check --target` passes nothing that the target refuses.
//!
//! The opposite is allowed: a server loads some damage without noticing. Run with `--nocapture` for a count of those
//! cases by finding.

use std::collections::BTreeMap;
use std::{fmt, fs};

use crc_fast::CrcAlgorithm::Crc64Redis;
use fastrand::Rng;
use rayon::prelude::*;

use crate::harness::rdbtool::{self, Report};
use crate::harness::{Launch, Release, assert_no_failures, scaled};

const CHECKSUM_LENGTH: usize = 8;
const PATHS_PER_CHECK: usize = 500;

on_each_server!(check_passes_nothing_that_the_server_refuses);
fn check_passes_nothing_that_the_server_refuses(release: Release) {
    let rdb = fs::read(release.sample_rdb()).unwrap();
    let body = &rdb[..rdb.len() - CHECKSUM_LENGTH];
    assert_eq!(with_checksum(body.to_vec()), rdb, "the test's checksum is not the server's");

    let mut failures = Vec::new();
    let mut tally = BTreeMap::<String, usize>::new();
    for changes in changes(body, scaled(600)).chunks(PATHS_PER_CHECK) {
        let files: Vec<_> = changes.iter().map(|change| change.apply(body)).collect();
        let refusals: Vec<_> = files.par_iter().map(|f| Launch::new(release).with_rdb(f).try_start().err()).collect();
        for ((change, report), refusal) in changes.iter().zip(check(&files, release)).zip(refusals) {
            let outcome = match refusal {
                None if report.is_sound() => "both accept".to_owned(),
                None => format!("only check refuses: {}", report.first_error_code().unwrap_or(report.verdict())),
                Some(_) if !report.is_sound() => "both refuse".to_owned(),
                Some(refusal) => {
                    failures.push(format!("{change}: {refusal}"));
                    "only the server refuses".to_owned()
                }
            };
            *tally.entry(outcome).or_default() += 1;
        }
    }
    println!("{release}: {tally:#?}");
    assert_no_failures(&failures);
    assert!(tally.contains_key("both accept"), "a check that refuses everything proves nothing");
}

struct Change {
    offset: usize,
    old: u8,
    new: u8,
}

impl Change {
    fn apply(&self, body: &[u8]) -> Vec<u8> {
        let mut changed = body.to_vec();
        changed[self.offset] = self.new;
        with_checksum(changed)
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "offset {}, {:#04x} to {:#04x}", self.offset, self.old, self.new)
    }
}

/// Visits every offset once, in random order, before any is visited again.
fn changes(body: &[u8], count: usize) -> Vec<Change> {
    let mut rng = Rng::with_seed(body.len() as u64);
    let mut offsets: Vec<_> = (0..body.len()).collect();
    rng.shuffle(&mut offsets);
    let change_at = |offset: usize| {
        let old = body[offset];
        // Near misses get past the framing, to the rules behind it.
        let new = match rng.u8(..5) {
            0 => old.wrapping_add(1),
            1 => old.wrapping_sub(1),
            2 => old ^ (1 << rng.u8(..8)),
            3 if old != 0 => 0,
            _ => old ^ rng.u8(1..),
        };
        Change { offset, old, new }
    };
    offsets.into_iter().cycle().take(count).map(change_at).collect()
}

fn with_checksum(mut body: Vec<u8>) -> Vec<u8> {
    body.extend(crc_fast::checksum(Crc64Redis, &body).to_le_bytes());
    body
}

fn check(files: &[Vec<u8>], target: Release) -> Vec<Report> {
    let folder = tempfile::tempdir().unwrap();
    let paths: Vec<_> = (0..files.len()).map(|index| folder.path().join(format!("{index}.rdb"))).collect();
    paths.iter().zip(files).for_each(|(path, content)| fs::write(path, content).unwrap());
    rdbtool::check_all(&paths, Some(target))
}
