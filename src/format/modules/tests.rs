//! What holds for every decoder, and the layouts that no module at hand writes.

use super::fields::FieldWriter;
use super::laws::hold_to_laws;
use super::*;
use crate::format::rdb::{Reader, Templates};
use crate::format::server::RdbVersion;

fn sample_data() -> Vec<OwnedModuleData> {
    let files: [&[u8]; 2] = [
        include_bytes!("../../../samples/redis-stack/dump.rdb"),
        include_bytes!("../../../samples/redis-8.2/vector-set.rdb"),
    ];
    let mut all = Vec::new();
    for file in files {
        let templates = Templates::default();
        let mut reader = Reader::new(file, "REDIS0012".len(), RdbVersion::redis(12), &templates);
        loop {
            match reader.next().unwrap() {
                Record::End => break,
                record => all.extend(
                    ModuleData::of_record(&record)
                        .map(|data| OwnedModuleData { id: data.id, payload: data.payload.to_vec() }),
                ),
            }
        }
    }
    all
}

#[test]
fn changed_data_is_decoded_or_refused_without_a_panic() {
    let (samples, mut random) = (sample_data(), fastrand::Rng::with_seed(1));
    assert_eq!(samples.len(), 13);
    for OwnedModuleData { id, payload } in samples {
        assert_eq!(ModuleData { id, payload: &payload }.validate(0), Ok(()));
        for _ in 0..1500 {
            let (mut changed, at) = (payload.clone(), random.usize(..payload.len()));
            match random.u8(..3) {
                0 => changed[at] = random.u8(..),
                1 => changed[at] = random.u8(..6),
                _ => _ = changed.splice(at..=at, [0x81].into_iter().chain((u64::MAX >> random.u8(..40)).to_be_bytes())),
            }
            hold_to_laws(ModuleData { id, payload: &changed });
        }
    }
}

#[test]
fn a_missing_or_extra_field_is_damage() {
    for OwnedModuleData { id, payload } in sample_data().into_iter().filter(|data| !data.id.is_type("scdtype00")) {
        let longer = [&payload[..payload.len() - 1], b"\x02\x01\x00"].concat();
        assert!(ModuleData { id, payload: &longer }.validate(0).is_err(), "{}", id.name());
        assert!(ModuleData { id, payload: b"\x00" }.validate(0).is_err(), "{}", id.name());
    }
}

fn document_of_cbor(item: &[u8]) -> Option<String> {
    let mut fields = FieldWriter::default();
    fields.bytes(item);
    fields.finish(json::TYPE_NAME, json::AS_CBOR).borrowed().to_json()
}

/// The items follow RFC 8949 and RFC 8746.
#[test]
fn a_binary_document_is_read_with_its_typed_arrays() {
    for (item, text) in [
        (&b"\xa2\x61a\x01\x61b\x82\x02\x03"[..], r#"{"a":1,"b":[2,3]}"#),
        (b"\x84\xf4\xf6\x39\x03\xe7\x1b\xff\xff\xff\xff\xff\xff\xff\xff", "[false,null,-1000,18446744073709551615]"),
        (b"\xd8\x4d\x44\xff\xff\x00\x01", "[-1,256]"),
        (b"\xd8\x54\x42\x00\x3e", "[1.5]"),
        (b"\xda\x00\x01\x00\x00\x42\xc0\x3f", "[1.5]"),
    ] {
        assert_eq!(document_of_cbor(item).as_deref(), Some(text));
    }
    let too_deep = [&[0x81; 5000][..], &[0]].concat();
    for refused in [
        &b"\x41a"[..],
        b"\xa1\x01\x02",
        b"\xd8\x4d\x41\x00",
        b"\x01\x01",
        b"\x9b\x7f\xff\xff\xff\xff\xff\xff\xff",
        &too_deep,
    ] {
        assert_eq!(document_of_cbor(refused), None);
    }
}

#[test]
fn a_filter_of_valkey_bloom_shows_its_fill() {
    let stored = [&[1][..], &2u64.to_le_bytes(), &7u32.to_le_bytes(), &[9; 32], &[0b101, 0b1]].concat();
    let mut fields = FieldWriter::default();
    fields.unsigned(1).unsigned(2).double(0.01).double(0.5).unsigned(1).bytes(&stored).unsigned(100).unsigned(1);
    let decoded: serde_json::Value = fields.finish("bloomfltr", 1).borrowed().to_json().unwrap().parse().unwrap();
    let filter = serde_json::json!({"capacity": 100, "items": 1, "hashes": 7, "bits": 16, "bits_set": 3});
    assert_eq!(decoded["filters"][0], filter);
}
