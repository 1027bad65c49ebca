//! Other projects' files of module data. The expected values are those that their own tests state.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::answers::differences;
use super::{STACK, answers, launch};
use crate::harness::environment::module_files_folder;
use crate::harness::{Release, assert_no_failures, rdbtool};

/// Its value has no field tags, so nothing after it can be found.
const UNTAGGED: &str = "redis-replicator/module.rdb";

fn dump(name: &str) -> Vec<Value> {
    rdbtool::dump(&module_files_folder().join(name))
}

fn decoded(name: &str, member: &str, value: &str) -> Value {
    dump(name).into_iter().rfind(|record| record[member] == value).unwrap()["decoded"].take()
}

fn all_files() -> Vec<PathBuf> {
    let entries = |folder: &Path| fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
    let files = Vec::from_iter(entries(&module_files_folder()).flat_map(|folder| entries(&folder)));
    assert!(files.len() > 25);
    files.into_iter().filter(|path| path.extension() == Some("rdb".as_ref()) && !path.ends_with(UNTAGGED)).collect()
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn corpus_documents_and_series_hold_what_their_tests_say() {
    let complex = json!({"a":{"b":[{"c":{"d":[1,"2"],"e":null}},true],"a":"a"},"b":1,"c":true,"d":null});
    assert_eq!(decoded("redisjson/backward.rdb", "key", "complex"), complex);
    let series = |key| decoded("redistimeseries/1.4.9_with_avg_ctx.rdb", "key", key);
    assert_eq!([&series("ts1")["samples"], &series("ts2")["samples"]], [&json!([[100, 3.0], [120, 5.0]]), &json!([])]);
    let rule = json!({"destination": "ts2", "aggregator": "avg", "bucket_duration": 1000, "alignment": 0});
    assert_eq!(series("ts1")["rules"], json!([rule]));
    assert!(decoded("redis-rdb-tools/redis_40_with_module.rdb", "key", "foo").is_object());
    assert!(decoded("made/valkey-json.rdb", "key", "k").is_object());
    assert!(dump("made/vectorset-redis-8.0.2.rdb").iter().all(|set| set["decoded"]["elements"][0].is_object()));
}

/// No file says how many documents an index has, so the real module counts them after a rewrite.
#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn corpus_indexes_hold_what_their_tests_say() {
    for (name, documents) in [
        ("redisearch_2.0.9", &[1000][..]),
        ("redisearch_2.2.0", &[20, 55]),
        ("rejson_2.0.0", &[20, 55]),
        ("redisearch_2.2.0_rejson_2.0.0", &[10, 35]),
        ("redisearch_2.8.0", &[20, 60]),
        ("redisearch_2.8.4", &[20, 60]),
        // Its test says 10 and 35, but these are what the module counts in the original.
        ("redisearch_2.10.3", &[20, 55]),
        ("redisearch_2.10.3_missing", &[20, 55]),
        ("redisearch_2.4.14_with_vecsim", &[100]),
        ("redisearch_2.6.9_with_vecsim", &[100]),
    ] {
        let (name, folder) = (format!("redisearch/{name}.rdb"), tempfile::tempdir().unwrap());
        let (input, output) = (module_files_folder().join(&name), folder.path().join("out.rdb"));
        rdbtool::succeed(&["rewrite", "-o", output.to_str().unwrap()], &input).unwrap();
        let server = launch(Release::Redis7_4, STACK).with_copy_of(&output).start();
        let count = |index: &Value| {
            let info = server.client().run(&format!("FT.INFO {}", index["name"].as_str().unwrap()));
            assert_eq!(info.field("attributes").items().len(), index["fields"].as_array().unwrap().len());
            format!("{:?}", info.field("num_docs")).matches(char::is_numeric).collect::<String>().parse().unwrap()
        };
        let mut counts: Vec<u32> =
            decoded(&name, "module", "ft_index0")["indexes"].as_array().unwrap().iter().map(count).collect();
        counts.sort();
        assert_eq!(counts, documents, "{name}");
    }
    // The module at hand is older than these.
    let indexes =
        |name: &str| decoded(&format!("redisearch/redisearch_{name}.rdb"), "module", "ft_index0")["indexes"].take();
    assert_eq!(indexes("existing_3.0").as_array().unwrap().len(), 2);
    assert_eq!(
        [&indexes("8.0_with_vecsim")[0]["name"], &indexes("8.0_with_vecsim")[0]["fields"][0]["type"]],
        ["idx", "VECTOR"]
    );
    assert_eq!(decoded("valkey-search/hnsw_duplicate_label.rdb", "module", "Vk-Search")["indexes"][0]["name"], "idx");
    for release in ["2.8.18", "2.10.7"] {
        let words = decoded(&format!("redisearch/redisearch_{release}_empty_dict.rdb"), "module", "scdtype00");
        assert_eq!(words["dictionaries"][0], json!({"name": "dict", "words": ["hello", "hola"]}));
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn corpus_files_are_sound_and_keep_their_data_through_json() {
    for path in all_files() {
        assert!(rdbtool::check(&path, None).is_sound(), "{}", path.display());
        let folder = tempfile::tempdir().unwrap();
        let [json, rdb] = ["dump.jsonl", "out.rdb"].map(|name| folder.path().join(name));
        fs::write(&json, rdbtool::succeed(&["dump"], &path).unwrap()).unwrap();
        rdbtool::succeed(&["rewrite", "-o", rdb.to_str().unwrap()], &json).unwrap();
        assert!(rdbtool::run(&["diff"], &[&path, &rdb]).status.success(), "{}", path.display());
        let start = |file: &Path| launch(Release::Redis7_4, STACK).with_copy_of(file).try_start();
        if let Ok(original) = start(&path) {
            let copy = start(&rdb).unwrap_or_else(|refusal| panic!("{}: {refusal}", path.display()));
            assert_no_failures(&differences(&answers::state(&original), &answers::state(&copy)));
        }
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn corpus_data_of_unknown_modules_passes_through_or_has_its_cause_named() {
    let of_module = |records: Vec<Value>| Vec::from_iter(records.into_iter().filter(|each| each["module"].is_string()));
    for name in ["librdb/module_aux.rdb", "librdb/module_aux_v12.rdb", "redis-replicator/dump-module-2.rdb"] {
        let folder = tempfile::tempdir().unwrap();
        let output = folder.path().join("out.rdb");
        rdbtool::succeed(&["rewrite", "-o", output.to_str().unwrap()], &module_files_folder().join(name)).unwrap();
        assert!(!of_module(dump(name)).is_empty());
        assert_eq!(of_module(rdbtool::dump(&output)), of_module(dump(name)));
    }
    assert!(dump("redis-replicator/appendonly6.aof").iter().any(|command| command["args"][2] == "12123123112"));
    let report = rdbtool::check(&module_files_folder().join(UNTAGGED), None);
    assert!(report.verdict() == "unsupported" && report.to_string().contains("without field tags"), "{report}");
}
