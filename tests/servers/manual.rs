//! The command lines of the README, the manual and `--help` run as they are written, in a copy of the checkout's samples.
//!
//! Those in an `sh` block must succeed and have something to show. Those in a `console` block must print what follows
//! them. Each page has a network of its own, where the servers that it names listen on their usual ports.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::harness::environment::{rdbtool_binary, servers_folder};

const CHECKOUT: &str = env!("CARGO_MANIFEST_DIR");

/// These build, test or package the project, which a test cannot do from within.
const TOOLING: [&str; 6] = ["cargo ", "scripts/", "benches/", "docker ", "RDBTOOL_", "FUZZ_"];

/// Two empty servers, and a cluster of one node. They end with the shell, which is the first process of its namespace.
const SERVERS: &str = r#"
    ip link set lo up
    start() {
        mkdir "$HOME/$1"
        "$SERVER" --port "$1" --bind 127.0.0.1 --dir "$HOME/$1" --save '' --repl-diskless-sync-delay 0 "${@:2}" >/dev/null &
        for _ in $(seq 300); do redis-cli -p "$1" ping >/dev/null 2>&1 && break; sleep 0.1; done
    }
    start 6379
    start 6380
    start 7000 --cluster-enabled yes
    redis-cli -p 7000 cluster addslotsrange 0 16383
    for _ in $(seq 300); do redis-cli -p 7000 cluster info | grep -q state:ok && break; sleep 0.1; done
"#;

struct Example {
    command: String,
    /// In a `console` block. A last line of `...` stands for any more.
    output: Option<String>,
}

fn examples(page: &str) -> Vec<Example> {
    let (mut examples, mut language) = (Vec::<Example>::new(), "");
    for line in page.lines() {
        match (line.strip_prefix("```"), language, line.strip_prefix("$ ")) {
            (Some(next), ..) => language = next,
            (_, "sh", _) => examples.push(Example { command: line.into(), output: None }),
            (_, "console", Some(command)) => {
                examples.push(Example { command: command.into(), output: Some(String::new()) })
            }
            (_, "console", None) => {
                *examples.last_mut().and_then(|last| last.output.as_mut()).unwrap() += &format!("{line}\n")
            }
            _ => {}
        }
    }
    examples.retain(|example| !TOOLING.iter().any(|start| example.command.starts_with(start)));
    examples
}

/// Runs them one after another, after `setup`. Returns the exit code and the output of each.
fn run(setup: &str, examples: &[Example]) -> Vec<(String, String)> {
    let (work, home) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let mut script = format!("set -o pipefail; cp -r '{CHECKOUT}/samples' .; mkdir ~/bin; PATH=~/bin:$PATH\n");
    script += &format!("ln -s '{}' ~/bin/rdbtool\n", fs::canonicalize(rdbtool_binary()).unwrap().display());
    script += &format!("ln -s '{}' ~/bin/redis-cli\n", servers_folder().join("cli").display());
    if examples.iter().any(|example| example.command.contains("localhost")) {
        script += SERVERS;
    }
    script += &format!("{setup}\n");
    for (number, example) in examples.iter().enumerate() {
        script += &format!("{{ {}\n}} > ~/{number}.output 2>&1; echo $? > ~/{number}.code\n", example.command);
    }
    let mut shell = Command::new("unshare");
    shell.args(["--net", "--pid", "--fork", "--mount-proc", "bash", "-c", &script]).current_dir(work.path());
    let ended =
        shell.env("HOME", home.path()).env("SERVER", servers_folder().join("redis-8.2/server")).output().unwrap();
    assert!(ended.status.success(), "{ended:?}");
    let read = |name: String| String::from_utf8_lossy(&fs::read(home.path().join(name)).unwrap()).into_owned();
    (0..examples.len()).map(|number| (read(format!("{number}.code")), read(format!("{number}.output")))).collect()
}

fn is_as_the_manual_says(example: &Example, code: &str, output: &str) -> bool {
    let is_quiet_by_nature =
        ["mkdir ", "cp ", "ln ", "tar ", " > ", " -o "].iter().any(|word| example.command.contains(word));
    match &example.output {
        Some(expected) => expected.strip_suffix("...\n").map_or(output == expected, |start| output.starts_with(start)),
        None => code == "0\n" && (is_quiet_by_nature || !output.is_empty()) && !output.contains("matches nothing"),
    }
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn every_command_line_runs_as_written() {
    let docs = fs::read_dir(Path::new(CHECKOUT).join("docs")).unwrap().map(|entry| entry.unwrap().path());
    let pages = docs.filter(|path| path.extension().is_some_and(|end| end == "md"));
    let (mut failures, mut count) = (Vec::new(), 0);
    for page in pages.chain([Path::new(CHECKOUT).join("README.md")]) {
        let examples = examples(&fs::read_to_string(&page).unwrap());
        count += examples.len();
        for (example, (code, output)) in examples.iter().zip(run("", &examples)) {
            if !is_as_the_manual_says(example, &code, &output) {
                failures.push(format!("{}: {}\nexit {code}{output:.1500}", page.display(), example.command));
            }
        }
    }
    crate::harness::assert_no_failures(&failures);
    assert!(count >= 40, "only {count} command lines were found");
}

#[test]
#[ignore = "needs the real servers: see docs/testing.md"]
fn every_example_of_the_help_runs_in_a_data_folder() {
    let shop =
        "cp -r samples/shop/*.rdb samples/shop/appendonlydir . && printf 'dir .\\nappendonly yes\\n' > redis.conf";
    let mut failures = Vec::new();
    for (command, more_setup) in [
        ("check", "tar czf backup.tar.gz dump.rdb appendonlydir"),
        ("dump", ""),
        ("repair", "cp samples/shop-crashed/* appendonlydir"),
        ("rewrite", ""),
        ("restore", ""),
        ("stats", "rdbtool -q rewrite dump.rdb -o shards --split 3"),
        ("diff", ""),
    ] {
        let help = Command::new(rdbtool_binary()).args([command, "--help"]).output().unwrap().stdout;
        let help = String::from_utf8(help).unwrap();
        let (_, listed) = help.split_once("\nExamples:\n").unwrap();
        // A line that the help has wrapped would be run as a command too, and fail.
        let lines = listed.lines().map(str::trim).filter(|line| !line.starts_with('#'));
        let examples = Vec::from_iter(lines.map(|line| Example { command: line.into(), output: None }));
        assert!(examples.len() >= 2, "{command}");
        for (example, (code, output)) in examples.iter().zip(run(&format!("{shop}\n{more_setup}"), &examples)) {
            let has_found_differences = command == "diff" && code == "1\n" && output.contains("different: ");
            if !has_found_differences && !is_as_the_manual_says(example, &code, &output) {
                failures.push(format!("{}\nexit {code}{output:.1500}", example.command));
            }
        }
    }
    crate::harness::assert_no_failures(&failures);
}
