//! A kill, a Ctrl-C, a full disk or a failing one at every system call that changes a file. `strace` injects them.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use crate::support::*;

const CALLS: &[&str] = &[
    "write",
    "pwrite64",
    "ftruncate",
    "fsync",
    "fchmod",
    "linkat",
    "rename",
    "renameat2",
    "unlink",
    "unlinkat",
    "mkdir",
];
const FAULTS: &[&str] = &["signal=KILL", "signal=INT", "error=ENOSPC", "error=EIO"];

type Files = BTreeMap<String, Vec<u8>>;

/// The files in a folder and its subfolders, without undo files and what a killed run may leave.
fn data(folder: &Folder, subfolder: &str) -> Files {
    let names = folder.names(subfolder).into_iter().filter(|name| !name.contains("rdbtool-"));
    let paths = names.map(|name| Path::new(subfolder).join(name).display().to_string());
    paths
        .flat_map(|path| {
            if folder.path(&path).is_dir() { data(folder, &path) } else { [(path.clone(), folder.read(&path))].into() }
        })
        .collect()
}

/// Runs `args` on a fresh folder with each fault at each call, and hands the folder to `judge`.
fn with_every_fault(make: impl Fn() -> Folder, args: &str, judge: impl Fn(&Folder, &str)) {
    let mut injected = 0;
    for (call, fault) in CALLS.iter().flat_map(|call| FAULTS.iter().map(move |fault| (call, fault))) {
        for nth in 1.. {
            let (folder, trace) = (make(), tempfile::NamedTempFile::new().unwrap());
            let mut strace = assert_cmd::Command::new("strace");
            strace
                .arg("-o")
                .arg(trace.path())
                .args([format!("--trace={call}"), format!("--inject={call}:{fault}:when={nth}")]);
            let run = folder.run_program(strace.arg(env!("CARGO_BIN_EXE_rdbtool")).args(args.split(' ')).arg("-q"));
            if fs::read_to_string(trace.path()).unwrap().lines().filter(|line| line.starts_with(call)).count() < nth {
                run.exits(0);
                break;
            }
            injected += 1;
            let case = format!("{args}: {fault} at {call} {nth}");
            // Clearing a temporary name away is the only step whose failure may pass unmentioned.
            if !call.starts_with("unlink") && *fault != "signal=KILL" {
                assert!(*fault == "signal=INT" || run.code == 2 && !run.stderr.is_empty(), "{case}: exit {}", run.code);
                assert!(
                    folder.names(".").iter().all(|name| !name.contains("partial")),
                    "{case}: {:?}",
                    folder.names(".")
                );
            }
            judge(&folder, &case);
        }
    }
    assert!(injected > 8, "strace injected next to nothing");
}

fn repair_survives(make: impl Fn() -> Folder, args: &str) {
    let (path, finished) = (args.split(' ').nth(1).unwrap(), make());
    let original = data(&finished, ".");
    finished.run(args).exits(0);
    let finished = data(&finished, ".");
    with_every_fault(&make, args, |folder, case| {
        if data(folder, ".") != original {
            folder.run(&format!("repair {path} --undo")).exits(0);
            assert!(data(folder, ".") == original, "{case}: not undone");
        }
    });
    with_every_fault(&make, args, |folder, case| {
        folder.run(args).exits(0);
        assert!(data(folder, ".") == finished, "{case}: not finished by a second run");
    });
    let repaired = || {
        let folder = make();
        folder.run(args).exits(0);
        folder
    };
    with_every_fault(repaired, &format!("repair {path} --undo"), |folder, case| {
        if data(folder, ".") != original {
            folder.run(&format!("repair {path} --undo")).exits(0);
        }
        assert!(data(folder, ".") == original, "{case}: not finished by a second undo");
    });
}

#[test]
#[ignore = "needs strace: see docs/testing.md"]
fn a_new_end_survives() {
    repair_survives(|| Folder::with("x.rdb", &read_sample("damaged/cut-short.rdb")), "repair x.rdb");
}

#[test]
#[ignore = "needs strace: see docs/testing.md"]
fn a_repair_of_several_parts_survives() {
    let make = || {
        let folder = Folder::with("aof/x.1.incr.aof", &aof("SET a 1; S?T b 2; SET c 3"));
        folder.write("aof/x.2.incr.aof", &[&aof("SET d 4")[..], b"*2"].concat());
        folder
    };
    repair_survives(make, "repair aof --salvage");
    repair_survives(make, "repair aof --truncate");
}

#[test]
#[ignore = "needs strace: see docs/testing.md"]
fn a_rewrite_leaves_the_old_output_or_the_new() {
    for output in ["x.aof", "new.rdb", "parts/"] {
        let make = || {
            let folder = Folder::with("x.aof", &aof("SET a 1; SET a 2"));
            folder.write("parts/old.manifest", b"# nothing\n");
            folder
        };
        let (args, folder) = (format!("rewrite x.aof --force -o {output}"), make());
        let original = data(&folder, ".");
        folder.run(&args).exits(0);
        let finished = data(&folder, ".");
        with_every_fault(make, &args, |folder, case| {
            assert!([&original, &finished].contains(&&data(folder, ".")), "{case}");
            folder.run(&args).exits(0);
            assert!(
                data(folder, ".") == finished && folder.names(".").iter().all(|name| !name.contains("partial")),
                "{case}"
            );
        });
    }
}
