//! The properties that the fuzz targets hold every input to.

use std::num::NonZeroUsize;

use rdbtool::{Engine, Input, Verdict, check, dump};

/// `check` and `dump` agree on whether the input is sound, and whatever is dumped is JSON.
pub fn check_and_dump_agree(name: &str, bytes: Vec<u8>) {
    let (engine, input) = (Engine::new(NonZeroUsize::MIN), Input::from_bytes(name, bytes));
    let checked = check::run(&engine, &input, &check::Options::default()).unwrap();
    let mut json = Vec::new();
    let dumped = dump::run(&engine, &input, &dump::Options::default(), &mut json).unwrap();
    assert_eq!(checked.verdict == Verdict::Sound, dumped.verdict == Verdict::Sound);
    for line in str::from_utf8(&json).unwrap().lines() {
        serde_json::from_str::<serde_json::Value>(line).unwrap();
    }
}

/// Makes the last eight bytes the right checksum, so that a mutation gets past it.
pub fn sealed(bytes: &[u8]) -> Vec<u8> {
    let body = &bytes[..bytes.len().saturating_sub(8)];
    [body, &crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, body).to_le_bytes()].concat()
}
