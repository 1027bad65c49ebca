//! A rewrite for another server loads there, with the same data: as an RDB, by way of JSON, and as piped commands.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use crate::harness::environment::servers_folder;
use crate::harness::{Dataset, Fact, Launch, Release, Server, Traffic, assert_no_failures, rdbtool, scaled};

pub const SMALL_ENCODINGS: &[(&str, &str)] = &[
    ("hash-max-ziplist-entries", "3"),
    ("zset-max-ziplist-entries", "3"),
    ("set-max-intset-entries", "3"),
    ("list-max-ziplist-size", "3"),
    ("stream-node-max-entries", "3"),
];

/// What `target` has no place for, as the flag names it.
pub fn unsupported(target: Release) -> &'static [&'static str] {
    match target {
        Release::Redis5_0 | Release::Redis6_2 => &["functions", "field-ttls", "arrays", "modules"],
        Release::Redis7_0 | Release::Valkey8_0 | Release::Valkey8_1 => &["field-ttls", "arrays", "modules"],
        Release::Redis7_4 | Release::Valkey9_0 | Release::Valkey9_1 => &["arrays", "modules"],
        Release::Redis8_0 | Release::Redis8_2 | Release::Redis8_6 => &["arrays"],
        Release::Redis8_10 => &[],
    }
}

/// Leaves out what the two servers cannot both hold or show.
pub fn comparable(mut dataset: Dataset, from: Release, to: Release, as_commands: bool) -> Dataset {
    let lacks = |what| unsupported(to).contains(&what);
    let both = |has: fn(Release) -> bool| has(from) && has(to);
    let lacks_type = |name: &str| match name {
        "function" => lacks("functions"),
        "array" => lacks("arrays"),
        "vectorset" => lacks("modules"),
        _ => false,
    };
    if to == Release::Redis8_10 {
        // It refuses a count above the entries ever added, which older servers allow.
        dataset.cap_entries_read();
    }
    dataset.without_types(lacks_type).without(|fact| match fact {
        Fact::FieldExpiresAt(_) => lacks("field-ttls"),
        Fact::FirstId | Fact::MaxDeletedId | Fact::EntriesAdded | Fact::EntriesRead { .. } => {
            !both(|each| !each.is_before_7())
        }
        // Commands stamp these with the time at which they run.
        Fact::SeenAt { .. } => as_commands,
        Fact::ActiveAt { .. } => as_commands || !both(|each| !each.is_before_7() && each != Release::Redis7_0),
        Fact::Idmp("added" | "duplicates") if as_commands => true,
        Fact::Idmp(_) => !both(|each| Release::SINCE_REDIS_8_6.contains(&each)),
        // Redis 8.6 loads lapsed ids, and forgets them at some moment afterwards.
        Fact::IdmpTracked | Fact::NackedCount { .. } => !both(|each| each == Release::Redis8_10),
        // Where entries cannot be released, a consumer without a name holds them.
        Fact::Consumer { name, .. } => name.0.is_empty(),
        _ => false,
    })
}

pub fn without_nameless_consumer(dataset: Dataset) -> Dataset {
    dataset.without_values(|fact, value| match fact {
        Fact::PendingOwner { .. } => value == "\"\"",
        Fact::SeenAt { consumer, .. } | Fact::ActiveAt { consumer, .. } => consumer.0.is_empty(),
        _ => false,
    })
}

fn pipe(target: Release, commands: &Path) -> Result<Server, String> {
    let server = Launch::new(target).start();
    let mut cli = Command::new(servers_folder().join("cli"));
    let output =
        cli.arg("-s").arg(server.socket()).arg("--pipe").stdin(File::open(commands).unwrap()).output().unwrap();
    if !output.status.success() {
        return Err(String::from_utf8_lossy(&[output.stderr, output.stdout].concat()).into_owned());
    }
    if target != Release::Redis8_10 {
        return Ok(server);
    }
    // A running server forgets old producer ids at its leisure, and a loading one at once.
    Launch::new(target).with_copy_of(&server.save()).try_start().map_err(|refusal| refusal.to_string())
}

fn convert(input: &Path, output: &Path, target: Release) -> Result<Server, String> {
    let mut arguments = vec!["rewrite", "--force", "--target", target.name(), "-o", output.to_str().unwrap()];
    arguments.extend(unsupported(target).iter().flat_map(|what| ["--drop", what]));
    rdbtool::succeed(&arguments, input)?;
    if output.extension() == Some("resp".as_ref()) {
        return pipe(target, output);
    }
    Launch::new(target).with_copy_of(output).try_start().map_err(|refusal| refusal.to_string())
}

on_all_twelve!(every_other_server_holds_the_same_data);
fn every_other_server_holds_the_same_data(source: Release) {
    let (folder, mut failures) = (TempDir::new().unwrap(), Vec::new());
    let mut rdbs = Vec::new();
    if Release::SAMPLED.contains(&source) {
        let rdb = source.sample_rdb();
        rdbs.push((Dataset::from_server(&Launch::new(source).with_copy_of(&rdb).start()), rdb));
    }
    for seed in 0..scaled(2) as u64 {
        let server = Launch::new(source).set_all(if seed % 2 == 0 { &[] } else { SMALL_ENCODINGS }).start();
        Traffic::new(&server, 300 + seed).without("FLUSHALL").run(2000);
        let rdb = folder.path().join(format!("seed-{seed}.rdb"));
        fs::copy(server.save(), &rdb).unwrap();
        let restarted = server.another_on(&rdb);
        rdbs.push((Dataset::from_server(restarted.as_ref().unwrap_or(&server)), rdb));
    }
    // Each file goes to the next few targets, and from scale 4 to all. Steps of five mix old and new, and both families.
    let mut targets = Release::ALL.iter().cycle().skip(source as usize).step_by(5);
    for (held, rdb) in &rdbs {
        let json = folder.path().join("dump.jsonl");
        fs::write(&json, rdbtool::succeed(&["dump"], rdb).unwrap()).unwrap();
        for &target in targets.by_ref().take(scaled(3).min(Release::ALL.len())) {
            for (input, output) in [(rdb, "out.rdb"), (&json, "through-json.rdb"), (rdb, "out.resp")] {
                let comparable =
                    |dataset| without_nameless_consumer(comparable(dataset, source, target, output == "out.resp"));
                let result = convert(input, &folder.path().join(output), target)
                    .and_then(|server| comparable(Dataset::from_server(&server)).compare(&comparable(held.clone())));
                failures.extend(
                    result.err().map(|failure| format!("{} to {target} as {output}: {failure}", rdb.display())),
                );
            }
        }
    }
    assert_no_failures(&failures);
}

on_each_server!(each_kind_of_output_loads_without_a_target);
fn each_kind_of_output_loads_without_a_target(release: Release) {
    let folder = TempDir::new().unwrap();
    let held = Dataset::from_server(&Launch::new(release).with_copy_of(&release.sample_rdb()).start());
    for (name, flags) in [
        ("best.rdb", &["--compression", "best"][..]),
        ("plain.rdb", &["--no-compression", "--no-checksum"]),
        ("one.aof", &[]),
        ("parts", &["--format", "aof-dir"]),
    ] {
        if release == Release::Redis6_2 && name == "parts" {
            continue;
        }
        let output = folder.path().join(name);
        rdbtool::succeed(&[&["rewrite", "-o", output.to_str().unwrap()], flags].concat(), &release.sample_rdb())
            .unwrap();
        let loaded = Dataset::from_server(&Launch::new(release).with_copy_of(&output).start());
        loaded.compare(&held).unwrap_or_else(|differences| panic!("{name}: {differences}"));
    }
}
