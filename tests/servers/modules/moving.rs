//! Taking the modules' data to another server.

use std::fs;

use serde_json::{Value, json};

use super::answers::{self, differences};
use super::replay::{printed, unlike_decoded, whole_aof};
use super::{JSON, SEARCH, STACK, launch, module_path};
use crate::hand_built::{judge_and_start, sealed, string};
use crate::harness::environment::sample;
use crate::harness::rdbtool::{self, json_lines, succeed};
use crate::harness::resp::{Reply, encode_command};
use crate::harness::{Launch, Release, Server, assert_no_failures};

fn run_all(server: &Server, script: &str) {
    let mut client = server.client();
    script.lines().map(str::trim).for_each(|command| _ = client.run(command));
}

fn send_as_commands(server: &Server, rdb: &[u8]) {
    let (mut client, commands) = (server.client(), printed(&["dump", "--format", "resp"], rdb));
    let mut rest = &commands[..];
    while !rest.is_empty() {
        let command = Reply::read(&mut rest).unwrap().strings();
        let reply = client.send(&Vec::from_iter(command.iter().map(|word| &word.0))).unwrap();
        assert!(!matches!(reply, Reply::Error(_)), "{command:?}: {reply:?}");
    }
}

/// A Redis Stack server with JSON keys in its snapshot, in its AOF's base and in the commands after that.
fn stack_with_documents() -> Server {
    let stack = launch(Release::Redis7_4, STACK).set("appendonly", "yes").start();
    run_all(&stack, "JSON.SET user:1 $ {\"name\":\"ann\",\"tags\":[1,2]}\nHSET plain a 1");
    stack.rewrite_aof();
    let script = r#"JSON.ARRAPPEND user:1 $.tags 3
        JSON.MERGE user:1 $ {"age":31}
        SELECT 1
        JSON.SET user:2 . {"n":1.5}
        JSON.NUMINCRBY user:2 .n 2
        EXPIRE user:2 100000"#;
    run_all(&stack, script);
    stack
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn one_repair_takes_the_documents_of_redis_stack_to_valkey() {
    let stack = stack_with_documents();
    let expected = answers::state(&stack);
    assert_eq!(expected.len(), 3);
    let valkey = || launch(Release::Valkey9_1, &[JSON]);
    for data in [stack.save(), stack.aof()] {
        assert!(valkey().with_copy_of(&data).try_start().is_err());
        let folder = tempfile::tempdir().unwrap();
        let copy = folder.path().join(data.file_name().unwrap());
        assert!(std::process::Command::new("cp").arg("-r").args([&data, &copy]).status().unwrap().success());

        let said = String::from_utf8(succeed(&["repair", "--target", "valkey-9.1"], &copy).unwrap()).unwrap();
        assert!(said.contains("needs RedisJSON or valkey-json") && !said.contains("needs RediSearch for `"), "{said}");
        assert_no_failures(&differences(&expected, &answers::state(&valkey().with_copy_of(&copy).start())));
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn data_that_never_used_a_module_leaves_redis_stack_for_a_server_without_any() {
    let stack = launch(Release::Redis7_4, STACK).start();
    stack.client().run("SET a 1");
    let rdb =
        printed(&["rewrite", "--target", "valkey-9.1", "--format", "rdb", "-o", "-"], &fs::read(stack.save()).unwrap());
    assert_eq!(Launch::new(Release::Valkey9_1).with_rdb(&rdb).start().client().run("GET a").text(), "1");
    // The module does not miss its records either.
    let rdb = printed(&["rewrite", "--format", "rdb", "-o", "-"], &fs::read(stack.save()).unwrap());
    run_all(&launch(Release::Redis7_4, STACK).with_rdb(&rdb).start(), "FT.CREATE index SCHEMA a TEXT");
}

on_each_server!(check_names_the_least_to_drop_for_each_set_of_modules: redis_7_4 Redis7_4, redis_8_2 Redis8_2);
fn check_names_the_least_to_drop_for_each_set_of_modules(release: Release) {
    let stack = launch(Release::Redis7_4, STACK).with_aof(&fs::read(sample("redis-stack/dump.rdb")).unwrap()).start();
    stack.client().run("FT.CREATE on-hashes SCHEMA a TEXT");
    stack.rewrite_aof();
    let script =
        "JSON.SET user:2 $ {}\nBF.ADD bloom z\nTOPK.ADD top-k z\nTS.ADD heat 500 1\nFT.DICTADD words z\nSET last 1";
    run_all(&stack, script);
    let files = [("appendonly.aof".to_owned(), whole_aof(&stack))];
    let keys_of = [(JSON, 2), ("redisbloom", 5), ("redistimeseries", 2), (SEARCH, 1)];
    for (lacking, lost) in keys_of.into_iter().chain([("", 0)]) {
        let loaded = STACK.iter().filter(|name| **name != lacking);
        let lines = String::from_iter(loaded.map(|name| format!("loadmodule {}\n", module_path(name).display())));
        let (launch, config) = Launch::configured(release, &format!("appendonly yes\n{lines}"), &files);
        let checked = rdbtool::run(&["check", "--json", "--target", release.name(), "--config"], &[&config]);
        let fix = json_lines(&checked.stdout).into_iter().find_map(|report| {
            report["findings"].as_array()?.iter().find_map(|finding| finding["fix"].as_str().map(str::to_owned))
        });
        assert_eq!((fix.is_some(), checked.status.success()), (lost > 0, lost == 0), "without {lacking}");
        if let Some(fix) = fix {
            let words = Vec::from_iter(fix.split(' ').skip(1));
            assert!(rdbtool::run(&words, &[""; 0]).status.success(), "{fix}");
        }
        let server = launch.start();
        assert_eq!(server.client().run("DBSIZE").integer(), 12 - lost, "without {lacking}");
        if lacking != SEARCH {
            assert_eq!(server.client().run("FT._LIST").items().len(), if lacking == JSON { 1 } else { 2 });
        }
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn every_type_is_decoded_as_its_module_answers_and_comes_back_from_json_and_commands() {
    let (path, start) = (sample("redis-stack/dump.rdb"), || launch(Release::Redis7_4, STACK));
    let original = start().with_copy_of(&path).start();
    assert_no_failures(&unlike_decoded(&original, &rdbtool::dump(&path)));

    let content = fs::read(&path).unwrap();
    let through_json = printed(&["rewrite", "--format", "rdb", "-o", "-"], &printed(&["dump"], &content));
    let through_commands = start().start();
    send_as_commands(&through_commands, &content);
    for copy in [start().with_rdb(&through_json).start(), through_commands] {
        assert_no_failures(&differences(&answers::state(&original), &answers::state(&copy)));
        let differing = rdbtool::run(&["diff"], &[&path, &copy.save()]);
        assert!(differing.status.success(), "{}", String::from_utf8_lossy(&differing.stdout));
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn search_indexes_are_made_again_by_commands() {
    let stack = launch(Release::Redis7_4, STACK).start();
    let script = "FT.CREATE plain SCHEMA a TEXT
        FT.CREATE words ON HASH PREFIX 2 a: b: FILTER @n>0 LANGUAGE german LANGUAGE_FIELD l SCORE 0.25 SCORE_FIELD s \
          PAYLOAD_FIELD p MAXTEXTFIELDS NOFREQS NOHL STOPWORDS 2 der die SCHEMA t AS title TEXT WEIGHT 2.5 NOSTEM SORTABLE \
          u TEXT PHONETIC dm:en WITHSUFFIXTRIE INDEXEMPTY n NUMERIC SORTABLE NOINDEX g GEO shape GEOSHAPE FLAT \
          tag TAG SEPARATOR ; CASESENSITIVE INDEXMISSING SORTABLE UNF
        FT.CREATE lean NOOFFSETS NOFIELDS SKIPINITIALSCAN TEMPORARY 9000 STOPWORDS 0 SCHEMA a TEXT
        FT.CREATE near ON JSON SCHEMA $.v AS v VECTOR HNSW 12 TYPE FLOAT64 DIM 3 DISTANCE_METRIC COSINE M 5 \
          EF_CONSTRUCTION 50 EF_RUNTIME 7 $.w AS w VECTOR FLAT 6 TYPE FLOAT16 DIM 2 DISTANCE_METRIC IP
        FT.ALIASADD other words
        FT.SYNUPDATE words cars auto wagen
        FT.DICTADD dictionary b a";
    run_all(&stack, script);
    let rebuilt = launch(Release::Redis7_4, STACK).start();
    send_as_commands(&rebuilt, &fs::read(stack.save()).unwrap());
    let definitions = |server: &Server| {
        let mut client = server.client();
        let mut all = Vec::from_iter(["plain", "other", "lean", "near"].iter().flat_map(|index| {
            let info = client.run(&format!("FT.INFO {index}"));
            let members = ["index_name", "index_options", "index_definition", "attributes", "stopwords_list"];
            members.map(|name| info.get(name).cloned())
        }));
        all.extend(["FT.SYNDUMP words", "FT.DICTDUMP dictionary"].map(|command| Some(client.run(command))));
        all
    };
    assert_eq!(definitions(&rebuilt), definitions(&stack));
    assert!(rdbtool::run(&["diff"], &[stack.save(), rebuilt.save()]).status.success());
}

on_each_server!(vector_sets_are_decoded_and_go_back_to_redis_8_0: redis_8_2 Redis8_2, redis_8_10 Redis8_10);
fn vector_sets_are_decoded_and_go_back_to_redis_8_0(release: Release) {
    let (writer, mut random) = (Launch::new(release).start(), fastrand::Rng::with_seed(1));
    let mut client = writer.client();
    for (key, options) in [("full", "NOQUANT"), ("bytes", "Q8 M 5"), ("signs", "BIN"), ("reduced REDUCE 2", "Q8")] {
        for element in 0..300 {
            let values = [(); 5].map(|()| (random.f32() * 8.0 - 4.0).to_string()).join(" ");
            let attributes = if element % 3 == 0 { format!(" SETATTR {{\"n\":{element}}}") } else { String::new() };
            client.run(&format!("VADD {key} VALUES 5 {values} e{element} {options}{attributes}"));
        }
    }
    let saved = writer.save();
    assert_eq!(rdbtool::check(&saved, Some(Release::Redis8_0)).verdict(), "incompatible");
    assert!(Launch::new(Release::Redis8_0).with_copy_of(&saved).try_start().is_err());
    let older =
        printed(&["rewrite", "--target", "redis-8.0", "--format", "rdb", "-o", "-"], &fs::read(&saved).unwrap());
    let reader = Launch::new(Release::Redis8_0).with_rdb(&older).start();

    for record in rdbtool::dump(&saved) {
        let (key, elements) = (record["key"].as_str().unwrap(), record["decoded"]["elements"].as_array().unwrap());
        assert_eq!(elements.len(), 300);
        for (server, each) in
            [&writer, &reader].into_iter().flat_map(|server| elements.iter().step_by(7).map(move |each| (server, each)))
        {
            let (mut client, element) = (server.client(), each["element"].as_str().unwrap());
            let vector = client.run(&format!("VEMB {key} {element}"));
            assert_eq!(vector.items().len() as u64, record["decoded"]["dimensions"]);
            for (theirs, ours) in vector.items().iter().zip(each["vector"].as_array().unwrap()) {
                assert!((theirs.text().parse::<f64>().unwrap() - ours.as_f64().unwrap()).abs() < 1e-5, "{key} {each}");
            }
            let attributes = client.run(&format!("VGETATTR {key} {element}"));
            assert_eq!(
                each["attributes"],
                if attributes == Reply::Nil { Value::Null } else { json!(attributes.text()) }
            );
            let links = format!("VLINKS {key} {element}");
            assert_eq!(client.run(&links), writer.client().run(&links));
        }
    }
}

on_each_server!(a_logged_cas_is_flagged_where_it_stops_the_server: redis_8_0 Redis8_0, redis_8_10 Redis8_10);
fn a_logged_cas_is_flagged_where_it_stops_the_server(release: Release) {
    let adds = ["a", "b"].map(|element| encode_command(&["VADD", "k", "VALUES", "1", "1", element, "CAS"])).concat();
    let in_transaction = [encode_command(&["MULTI"]), adds.clone(), encode_command(&["EXEC"])].concat();
    for (log, starts) in [(adds, "no"), (in_transaction, "yes")] {
        let (report, server) = judge_and_start(release, "appendonly yes\ncrash-log-enabled no", "appendonly.aof", &log);
        assert_eq!((report["server_starts"].as_str(), server.is_some()), (Some(starts), starts == "yes"), "{report}");
    }
}

/// RedisJSON 2.8 reads versions 0 to 3. No module at hand writes version 4, so that is built from RFC 8949.
#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn a_document_is_written_in_the_encoding_that_the_target_reads() {
    let (id, text) = (b"\x07\x01k\x81\x45\xe2\x52\x38\xdf\x91\x2c", r#"{"a":[1,-2.5,null],"b":[7,8]}"#);
    let with_backup = [&b"\x02\x05"[..], &string(text), b"\x02\x00"].concat();
    let as_cbor = [&b"\x04\x05"[..], &string(b"\xa2\x61a\x83\x01\xf9\xc1\x00\xf6\x61b\xd8\x40\x42\x07\x08")].concat();
    for (value, target) in
        [(&as_cbor, Release::Redis7_4), (&as_cbor, Release::Valkey9_1), (&with_backup, Release::Valkey9_1)]
    {
        let rdb = sealed(&[&b"REDIS0009"[..], id, value, b"\x00\xff"].concat());
        let written = printed(&["rewrite", "--target", target.name(), "--format", "rdb", "-o", "-"], &rdb);
        assert_eq!(json_lines(&printed(&["dump"], &written))[0]["module_version"], 3);
        assert_eq!(launch(target, &[JSON]).with_rdb(&written).start().client().run("JSON.GET k").text(), text);
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn the_memory_of_each_type_is_estimated() {
    let document = r##"{"name":"user-#","age":#,"score":1.5,"tags":["a","tag-#"],"home":{"city":"Oslo","zip":"#"}}"##;
    let samples = String::from_iter((1..60).map(|time| format!(" k# {} {}.5", time * 1000, time % 7)));
    let scripts = [
        format!("JSON.SET k# $ {document}"),
        "BF.RESERVE k# 0.01 2000".to_owned(),
        "CF.RESERVE k# 2000".to_owned(),
        "CMS.INITBYDIM k# 200 4".to_owned(),
        "TOPK.RESERVE k# 10 50 4 0.9\nTOPK.ADD k# a b c".to_owned(),
        "TDIGEST.CREATE k#\nTDIGEST.ADD k# 1 2".to_owned(),
        format!("TS.CREATE k# LABELS room r#\nTS.MADD{samples}"),
        (0..20).map(|n| format!("VADD k# VALUES 8 1 2 3 4 5 6 # {n} element-{n}")).collect::<Vec<_>>().join("\n"),
    ];
    let start = || launch(Release::Redis8_2, super::FOLDED);
    let used = |server: &Server| {
        let info = server.client().run("INFO memory").text();
        info.lines().find_map(|line| line.strip_prefix("used_memory:")?.parse::<f64>().ok()).unwrap()
    };
    let (idle, mut failures) = (used(&start().start()), Vec::new());
    for script in scripts {
        let writer = start().start();
        let all = Vec::from_iter((0..1000).map(|n| script.replace('#', &n.to_string())));
        run_all(&writer, &all.join("\n"));
        let saved = writer.save();
        let stats = json_lines(&succeed(&["stats", "--json"], &saved).unwrap()).remove(0);
        let loaded = start().with_copy_of(&saved).start();
        // The module takes a t-digest's memory from the system, where the server does not count it.
        let actual = match script.starts_with("TDIGEST") {
            true => loaded.client().run("MEMORY USAGE k1").integer() as f64 * 1000.0,
            false => used(&loaded) - idle,
        };
        let ratio = stats["by_module"][0]["memory_bytes"].as_f64().unwrap() / actual;
        println!("{}: {ratio:.2}", stats["by_module"][0]["name"]);
        failures.extend((!(0.75..1.25).contains(&ratio)).then(|| format!("{}: {ratio:.2}", stats["by_module"][0])));
    }
    assert_no_failures(&failures);
}
