//! Every flag that writes a file, against every way in which that could do harm.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown, symlink};

use crate::support::*;

/// `IN` and `OUT` stand for paths. Each but `stats` is also tried with `--force`.
const FILE_WRITERS: &[&str] = &[
    "dump IN -o OUT",
    "dump IN --state -o OUT",
    "dump IN --format resp -o OUT",
    "dump IN --format parquet -o OUT",
    "rewrite IN --format rdb -o OUT",
    "rewrite IN --format aof -o OUT",
    "rewrite IN --format resp -o OUT",
    "repair IN -o OUT",
    "repair IN --target redis-6.2 -o OUT",
    "stats IN --csv OUT",
    "stats IN --html OUT",
    "stats IN --parquet OUT",
];
const FOLDER_WRITERS: &[&str] = &["rewrite IN --format aof-dir -o OUT", "repair IN -o OUT"];

/// Each changes the torn AOF at `IN`, or after `repair` the repaired one, where it is.
const CHANGERS: &[&str] = &[
    "rdbtool repair IN",
    "rdbtool repair IN --salvage",
    "rdbtool repair IN --truncate",
    "rdbtool repair IN --until 150",
    "rdbtool repair IN --undo-dir spare",
    "rdbtool repair IN --target redis-6.2",
    "./redis-check-aof --fix IN <<< y",
    "./redis-check-aof --truncate-to-timestamp 150 IN",
    "rdbtool repair IN --undo",
    "rdbtool rewrite IN -o IN --force",
];

/// As a container has it: `/proc` shows none of the machine's other processes.
const IN_A_CONTAINER: &[&str] = &["unshare", "--pid", "--fork", "--mount-proc"];
const WITH_OWN_MOUNTS: &[&str] = &["unshare", "--mount"];

const INCR: &str = "data/appendonlydir/appendonly.aof.1.incr.aof";
const SINGLE: &str = "old/appendonly.aof";

fn log() -> Vec<u8> {
    [&b"#TS:100\r\n"[..], &aof("INCR n"), b"#TS:200\r\n", &aof("INCR n")].concat()
}

/// Two servers' data folders, `data` and `old`, and an input of each kind.
fn site() -> Folder {
    let (folder, snapshot) = (Folder::new(), rdb("REDIS0009", &[string_key("n", "5")]));
    for aof in ["data/appendonlydir", "aof"] {
        let manifest = "file appendonly.aof.1.base.rdb seq 1 type b\nfile appendonly.aof.1.incr.aof seq 1 type i\n";
        folder.write(&format!("{aof}/appendonly.aof.manifest"), manifest.as_bytes());
        folder.write(&format!("{aof}/appendonly.aof.1.base.rdb"), &snapshot);
        folder.write(&format!("{aof}/appendonly.aof.1.incr.aof"), &log());
    }
    for name in ["x.rdb", "data/dump.rdb", "old/6379.rdb", ".rdbtool-partial-rescued"] {
        folder.write(name, &snapshot);
    }
    folder.write(SINGLE, &log());
    folder.write("x.zst", &zstd::encode_all(&snapshot[..], 1).unwrap());
    folder.write("x.json", br#"{"key":"j","type":"string","value":"1"}"#);
    folder.write("y.aof", &aof("SET y 1"));
    folder.write("r.conf", b"include more.conf\n");
    folder.write("more.conf", b"dbfilename custom.db\n");
    folder.write("x.rdb.1.rdbtool-undo", b"RDBTOOL-UNDO");
    fs::create_dir(folder.path("spare")).unwrap();
    fs::hard_link(folder.path("x.rdb"), folder.path("hard")).unwrap();
    for (link, target) in [("soft", "x.rdb"), ("to-aof", "aof"), ("redis-check-aof", BINARY)] {
        symlink(target, folder.path(link)).unwrap();
    }
    folder
}

/// Each writer that suits `input`, with and without `--force`. `repair` makes a folder of a folder.
fn commands(writers: &[&str], input: &str, output: &str) -> Vec<String> {
    let is_folder = ["aof", "to-aof", "aof/appendonly.aof.manifest"].contains(&input);
    let suits = |writer: &&&str| match writer.split(' ').next() {
        Some("repair") => is_folder == (writers == FOLDER_WRITERS) && !input.contains("y.aof ") && input != "x.json",
        Some("dump") => !input.contains("y.aof "),
        _ => true,
    };
    let plain = writers
        .iter()
        .filter(suits)
        .map(|writer| format!("rdbtool {writer}").replace("IN", input).replace("OUT", output));
    let with_force = |command: String| {
        if command.contains(" stats ") { vec![command] } else { vec![format!("{command} --force"), command] }
    };
    plain.flat_map(with_force).collect()
}

fn any_writer(input: &str, output: &str) -> Vec<String> {
    [commands(FILE_WRITERS, input, output), commands(FOLDER_WRITERS, input, output)].concat()
}

fn assert_none(failures: &[String]) {
    assert!(failures.is_empty(), "{} cases fail:\n{}", failures.len(), failures.join("\n"));
}

/// Says what is wrong, unless `script` ends with `code`, says `words` and changes no file. Puts the files back.
fn unless_refused(folder: &Folder, wrapper: &[&str], script: &str, code: i32, words: &str) -> Option<String> {
    let before = folder.contents();
    let run = folder.shell_under(wrapper, script);
    let (after, said) = (folder.contents(), run.text() + &run.stderr);
    if after != before {
        restore(folder, &before, &after);
        return Some(format!("{script}: files changed, exit {}", run.code));
    }
    (run.code != code || !said.contains(words)).then(|| format!("{script}: exit {}, {said:.300}", run.code))
}

fn restore(folder: &Folder, before: &BTreeMap<String, Vec<u8>>, after: &BTreeMap<String, Vec<u8>>) {
    after
        .keys()
        .filter(|name| !before.contains_key(*name))
        .for_each(|name| fs::remove_file(folder.path(name)).unwrap());
    before.iter().for_each(|(name, content)| folder.write(name, content));
}

#[test]
fn no_output_lands_on_an_input() {
    let mut failures = Vec::new();
    for (input, output, words) in [
        ("x.rdb", "soft", "is the input"),
        ("soft", "x.rdb", "is the input"),
        ("x.rdb", "hard", "is the input"),
        ("- <x.rdb", "x.rdb", "standard input"),
        ("/dev/stdin <x.rdb", "x.rdb", "is the input"),
        ("x.zst", "x.zst", "x.zst"),
        ("x.rdb --config r.conf", "r.conf", "is the configuration"),
        ("x.rdb --config r.conf", "more.conf", "is the configuration"),
        (".rdbtool-partial-rescued", "rescued", "is the input"),
        ("aof", "aof/appendonly.aof.1.base.rdb", "is the input"),
        ("aof", "aof/appendonly.aof.1.incr.aof", "is the input"),
        ("aof", "spare/../to-aof/appendonly.aof.manifest", "is the input"),
        ("aof", "aof/appendonly.aof.2.incr.aof", "would count as a file of the input's AOF"),
        ("to-aof", "aof/other.manifest", "would count as a file of the input's AOF"),
        ("aof/appendonly.aof.manifest", "aof/appendonly.aof", "would count as a file of the input's AOF"),
        ("aof/appendonly.aof.1.incr.aof", "aof/appendonly.aof.1.base.rdb", "would count as a file of the input's AOF"),
        ("aof/appendonly.aof.1.incr.aof", "aof/appendonly.aof.1.incr.aof", "appendonly.aof.1.incr.aof"),
        ("y.aof aof", "aof/appendonly.aof.1.base.rdb", "is the input"),
        ("aof/appendonly.aof.1.base.rdb", "aof", "which this run reads"),
        ("to-aof/appendonly.aof.1.base.rdb", "to-aof", "which this run reads"),
        ("x.rdb", "x.rdb.1.rdbtool-undo", "name another output"),
    ] {
        let folder = site();
        for command in any_writer(input, output) {
            failures.extend(unless_refused(&folder, &[], &command, 2, words));
        }
    }
    assert_none(&failures);
}

#[test]
fn an_input_named_as_the_output_is_only_replaced_by_a_forced_rewrite_that_can_be_undone() {
    let mut failures = Vec::new();
    for (input, output) in [
        ("x.rdb", "x.rdb"),
        ("x.rdb", "spare/../x.rdb"),
        ("x.json", "x.json"),
        ("y.aof x.rdb", "x.rdb"),
        ("aof", "aof/"),
    ] {
        let folder = site();
        for command in any_writer(input, output) {
            let is_whole = command.contains("aof-dir") == (input == "aof");
            let (script, code) = match command.contains("rewrite") && command.contains("--force") && is_whole {
                true => (format!("{command} && rdbtool repair {output} --undo"), 0),
                false => (command, 2),
            };
            failures.extend(unless_refused(
                &folder,
                &[],
                &script,
                code,
                if code == 0 { "To go back" } else { "rdbtool: " },
            ));
        }
    }
    assert_none(&failures);
}

#[test]
fn no_stream_leads_into_an_input() {
    let (folder, mut scripts) = (site(), Vec::new());
    let incr = "aof/appendonly.aof.1.incr.aof";
    for (input, file) in [
        ("x.rdb", "x.rdb"),
        ("- <x.rdb", "hard"),
        ("x.zst", "x.zst"),
        ("aof", incr),
        ("x.rdb --config r.conf", "more.conf"),
    ] {
        scripts.extend(commands(FILE_WRITERS, input, &format!("/dev/fd/7 7>>{file}")));
        for command in
            ["dump", "dump -o /dev/stdout", "rewrite -o -", "check", "check y.aof", "stats", "repair", "diff y.aof"]
        {
            scripts.push(format!("rdbtool {command} {input} >>{file}"));
        }
    }
    scripts.extend(commands(FILE_WRITERS, "x.rdb", "/dev/fd/7 7<y.aof"));
    scripts.extend([format!("rdbtool check data >>{INCR}"), "rdbtool check x.rdb 2>>x.rdb".into()]);
    let mut failures: Vec<_> =
        scripts.iter().filter_map(|script| unless_refused(&folder, &[], script, 2, "rdbtool: ")).collect();
    failures.extend(unless_refused(&folder, &[], "rdbtool dump x.rdb >>x.rdb 2>&1", 2, ""));
    failures.extend(unless_refused(&folder, &[], "./redis-check-aof y.aof >>y.aof", 1, "is the input"));
    assert_none(&failures);
}

#[test]
fn two_outputs_cannot_share_a_name() {
    let script = "rdbtool stats x.rdb --csv spare/../report --html report";
    assert_eq!(unless_refused(&site(), &[], script, 2, "two outputs"), None);
}

/// This process stands in for the servers. `writer` is how a refusal names it.
fn outputs_keep_off_live_servers(wrapper: &[&str], writer: &str) {
    let mut failures = Vec::new();
    for output in [
        "data/appendonlydir",
        INCR,
        "data/appendonlydir/appendonly.aof.1.base.rdb",
        "data/appendonlydir/appendonly.aof.manifest",
        "data/appendonlydir/new",
        "data/dump.rdb",
        "data/appendonly.aof",
        "data/custom.db --config r.conf",
        SINGLE,
        "old/appendonlydir",
        "old/dump.rdb",
        "old/6379.rdb",
        "old/temp-12.rdb",
    ] {
        let folder = site();
        let _servers = [INCR, SINGLE].map(|name| File::options().append(true).open(folder.path(name)).unwrap());
        for command in [commands(FILE_WRITERS, "x.rdb", output), commands(FOLDER_WRITERS, "aof", output)].concat() {
            failures.extend(unless_refused(&folder, wrapper, &command, 2, &format!("open for writing in {writer}")));
        }
    }
    assert_none(&failures);
}

/// A site in which `changer` has something to do to `input`, whose last file is `last`.
fn ready_for(changer: &str, input: &str, last: &str) -> Folder {
    let folder = site();
    fs::remove_file(folder.path("x.rdb.1.rdbtool-undo")).unwrap();
    if !changer.contains("rewrite") {
        folder.write(last, &[&log()[..], b"*2\r\n$"].concat());
    }
    if changer.ends_with("--undo") {
        folder.run(&format!("repair {input}")).exits(0);
    }
    folder
}

fn changes_keep_off_live_servers(wrapper: &[&str], writer: &str) {
    let mut failures = Vec::new();
    let base = "data/appendonlydir/appendonly.aof.1.base.rdb";
    for (input, last, open) in
        [(SINGLE, SINGLE, SINGLE), ("data/appendonlydir", INCR, INCR), ("data/appendonlydir", INCR, base)]
    {
        for changer in CHANGERS {
            let (folder, script) = (ready_for(changer, input, last), changer.replace("IN", input));
            let server = File::options().append(true).open(folder.path(open)).unwrap();
            // To a check, a tail that is being written is not damage, so `--fix` finds nothing to do.
            let (code, words) = match changer {
                _ if changer.contains("--fix") && open == last => (0, "is valid".to_owned()),
                _ => (if changer.starts_with("./") { 1 } else { 2 }, format!("open for writing in {writer}")),
            };
            failures.extend(unless_refused(&folder, wrapper, &script, code, &words));
            drop(server);
            let before = folder.contents();
            let run = folder.shell_under(wrapper, &script);
            if run.code != 0 || !run.stderr.is_empty() || folder.contents() == before {
                failures.push(format!("{script}, with the server stopped: exit {}, {}", run.code, run.stderr));
            }
        }
    }
    let folder = ready_for("repair", SINGLE, SINGLE);
    let _server = File::options().append(true).open(folder.path(INCR)).unwrap();
    for script in [
        format!("rdbtool repair {SINGLE} --undo-dir data/appendonlydir"),
        "rdbtool rewrite data/dump.rdb -o data/dump.rdb --force".into(),
    ] {
        failures.extend(unless_refused(&folder, wrapper, &script, 2, writer));
    }
    assert_none(&failures);
}

#[test]
fn no_output_lands_on_what_a_server_uses() {
    outputs_keep_off_live_servers(&[], "process");
}

#[test]
fn nothing_that_a_server_uses_is_changed() {
    changes_keep_off_live_servers(&[], "process");
}

#[test]
#[ignore = "needs root, for a PID namespace: see docs/testing.md"]
fn no_output_lands_on_what_a_server_in_another_container_uses() {
    outputs_keep_off_live_servers(IN_A_CONTAINER, "a process that cannot be seen");
}

#[test]
#[ignore = "needs root, for a PID namespace: see docs/testing.md"]
fn nothing_that_a_server_in_another_container_uses_is_changed() {
    changes_keep_off_live_servers(IN_A_CONTAINER, "a process that cannot be seen");
}

/// Without `CAP_LEASE`, even root gets no lease on another user's file.
#[test]
#[ignore = "needs root, for a PID namespace: see docs/testing.md"]
fn where_nothing_can_tell_there_is_a_warning() {
    let blind = [IN_A_CONTAINER, &["setpriv", "--bounding-set=-lease", "--inh-caps=-lease"]].concat();
    let writers = commands(FILE_WRITERS, "x.rdb", "old/dump.rdb").into_iter().chain(commands(
        FOLDER_WRITERS,
        "aof",
        "old/appendonlydir",
    ));
    for script in writers.chain(CHANGERS.iter().map(|changer| changer.replace("IN", SINGLE))) {
        let folder = ready_for(&script, SINGLE, SINGLE);
        chown(folder.path(SINGLE), Some(999), None).unwrap();
        let run = folder.shell_under(&blind, &script).exits(0);
        assert!(run.stderr.contains("warning: rdbtool cannot tell whether a server"), "{script}: {}", run.stderr);
    }
    let folder = ready_for("repair", SINGLE, SINGLE);
    chown(folder.path(SINGLE), Some(999), None).unwrap();
    folder.shell_under(&blind, &format!("rdbtool check {SINGLE}")).exits(1).says("cannot tell whether a server");
}

#[test]
fn a_script_may_hold_the_empty_file_that_it_names_as_the_output() {
    let folder = Folder::with("x.aof", &aof("SET a 1"));
    for (name, command) in [("t.json", "dump x.aof -o t.json"), ("t.rdb", "rewrite x.aof -o t.rdb --force")] {
        let _held = std::fs::File::create(folder.path(name)).unwrap();
        folder.run(command).exits(0);
        assert!(!folder.read(name).is_empty());
    }
}

#[test]
fn reports_and_backups_may_lie_beside_a_running_server() {
    let folder = site();
    folder.write("data/redis.log", b"Ready to accept connections\n");
    let _open =
        [INCR, SINGLE, "data/redis.log"].map(|name| File::options().append(true).open(folder.path(name)).unwrap());
    for place in ["data", "old"] {
        let output = format!("{place}/backup.rdb");
        for command in [commands(FILE_WRITERS, SINGLE, &output), commands(FOLDER_WRITERS, "aof", &output)].concat() {
            let run = folder.shell(&format!("{command} >>data/redis.log && rm -r {output}")).exits(0);
            assert!(
                run.stderr.lines().all(|line| line.contains("meant for an empty server")),
                "{command}: {}",
                run.stderr
            );
        }
    }
    folder.shell("rdbtool rewrite x.rdb -o spare/dump.rdb >spare/out.txt").exits(0);
    folder
        .shell("for night in 1 2; do rdbtool rewrite data/appendonlydir -o data/backup.rdb --force || exit; done")
        .exits(0);
    folder
        .shell("rdbtool dump aof -o aof/keys.json && rdbtool dump data/dump.rdb --format resp >data/keys.aof")
        .exits(0);
}

#[test]
fn a_run_that_is_refused_or_fails_leaves_the_output_as_it_was() {
    let (folder, mut failures) = (site(), Vec::new());
    let keys: Vec<_> =
        (0..300).map(|n| string_key(format!("key:{n}"), format!("{:x}", n * 2_654_435_761_u64))).collect();
    let sound = rdb("REDIS0009", &keys);
    folder.write("sound.rdb", &sound);
    folder.write("damaged.rdb", &replaced(&sound, "\x00\x07key:150", "\x63\x63\x63ey:150"));
    folder.write("out", b"earlier");
    for (writers, output) in [(FILE_WRITERS, "out"), (&FOLDER_WRITERS[..1], "aof")] {
        let replacing = |input| {
            commands(writers, input, output).into_iter().filter(|c| c.contains("--force") || c.contains("stats"))
        };
        for command in replacing("damaged.rdb") {
            failures.extend(unless_refused(&folder, &[], &command, 1, "damaged.rdb"));
        }
        for command in replacing("sound.rdb").filter(|command| output != "aof" || !command.contains("repair")) {
            failures.extend(unless_refused(&folder, &[], &format!("ulimit -f 1; {command}"), 2, "File too large"));
        }
    }
    failures.extend(unless_refused(&folder, &[], "rdbtool dump damaged.rdb -o out", 1, "out is left as it was"));
    failures.extend(unless_refused(
        &folder,
        &[],
        "rdbtool dump damaged.rdb --format resp -o new",
        1,
        "nothing was dumped",
    ));
    // The lines of one key fit under this limit, and the page does not.
    failures.extend(unless_refused(
        &folder,
        &[],
        "ulimit -f 1; rdbtool stats x.rdb --csv out --html page",
        2,
        "File too large",
    ));
    assert_none(&failures);
    folder.run("dump damaged.rdb -o new").exits(1);
    assert!(String::from_utf8(folder.read("new")).unwrap().lines().last().unwrap().contains("key:149"));
}

/// `owner` gets the files first, if there is one.
fn replaced_files_keep_their_access(owner: Option<u32>) {
    let forced = |writers, input, output| {
        commands(writers, input, output).into_iter().filter(|c| c.contains("--force") || c.contains("stats"))
    };
    let mut cases: Vec<_> = forced(FILE_WRITERS, "x.rdb", "x.json").map(|command| (command, "x.json")).collect();
    for output in ["data/appendonlydir", "spare"] {
        cases.extend(forced(FOLDER_WRITERS, "aof", output).map(|command| (command, output)));
    }
    for input in [SINGLE, "data/appendonlydir"] {
        cases.extend(CHANGERS.iter().map(|changer| (changer.replace("IN", input), input)));
    }
    cases.push(("rdbtool rewrite aof -o aof --force && rdbtool repair aof --undo".into(), "aof"));
    let mut failures = Vec::new();
    for (script, path) in cases {
        let folder = ready_for(&script, path, if path == SINGLE { SINGLE } else { INCR });
        let all = || {
            let inside = folder
                .contents()
                .into_keys()
                .filter(|name| name.starts_with(&format!("{path}/")) && !name.ends_with("-undo"));
            inside.chain([path.to_owned()]).map(|name| folder.path(&name)).collect::<Vec<_>>()
        };
        let mode_for = |file: &std::path::Path| if file.is_dir() { 0o2710 } else { 0o620 };
        for file in all() {
            chown(&file, owner, owner).unwrap();
            fs::set_permissions(&file, fs::Permissions::from_mode(mode_for(&file))).unwrap();
        }
        folder.shell(&script).exits(0);
        for file in all() {
            let now = fs::metadata(&file).unwrap();
            // The first files in an empty folder replace none, but its owner must be able to use them.
            let is_new = path == "spare" && now.is_file();
            let is_kept =
                is_new || now.mode() & 0o7777 == mode_for(&file) && owner.is_none_or(|owner| now.gid() == owner);
            if !is_kept || owner.is_some_and(|owner| now.uid() != owner) {
                failures.push(format!("{script}: {} is {:o}, of {}", file.display(), now.mode(), now.uid()));
            }
        }
    }
    assert_none(&failures);
}

#[test]
fn what_is_replaced_keeps_its_mode() {
    replaced_files_keep_their_access(None);
}

#[test]
#[ignore = "needs root, to give files away: see docs/testing.md"]
fn what_is_replaced_keeps_its_owner() {
    replaced_files_keep_their_access(Some(999));
}

#[test]
#[ignore = "needs root, for a mount namespace: see docs/testing.md"]
fn a_file_that_is_a_mount_point_is_cut_where_it_is_or_named_as_the_cause() {
    let (folder, mut failures) = (site(), Vec::new());
    folder.write("middle.aof", &aof("SET a 1; S?T b 2; SET c 3"));
    let mounted = |file: &str, script: &str| format!("mount --bind {file} {file} && {script}");
    let replacing =
        commands(FILE_WRITERS, "x.rdb", "x.json").into_iter().filter(|c| c.contains("--force") || c.contains("stats"));
    let mut scripts: Vec<_> = replacing.map(|command| mounted("x.json", &command)).collect();
    scripts.push(mounted("middle.aof", "rdbtool repair middle.aof --salvage"));
    scripts.push(mounted("y.aof", "rdbtool rewrite y.aof -o y.aof --force"));
    failures.extend(
        scripts.iter().filter_map(|script| unless_refused(&folder, WITH_OWN_MOUNTS, script, 2, "is a mount point")),
    );
    assert_none(&failures);
    for changer in CHANGERS.iter().filter(|changer| !changer.contains("rewrite") && !changer.contains("--target")) {
        let folder = ready_for(changer, SINGLE, SINGLE);
        let before = folder.read(SINGLE);
        folder.shell_under(WITH_OWN_MOUNTS, &mounted(SINGLE, &changer.replace("IN", SINGLE))).exits(0);
        assert_ne!(folder.read(SINGLE), before, "{changer}");
    }
}

/// `prefix` is given the output, and begins a script that cannot exchange that folder for another.
fn folders_are_replaced_from_within(wrapper: &[&str], prefix: impl Fn(&str) -> String) {
    for output in ["data/appendonlydir", "spare"] {
        for command in commands(FOLDER_WRITERS, "aof", output).iter().filter(|command| command.contains("--force")) {
            let folder = site();
            folder.write("aof/appendonly.aof.1.incr.aof", &aof("INCRBY n 100"));
            folder.shell_under(wrapper, &format!("{} {command}", prefix(output))).exits(0);
            assert_eq!(folder.run(&format!("dump --state {output}")).exits(0).json()["value"], "105", "{command}");
            let mut names = folder.names(output);
            names.retain(|name| name != "lost+found");
            assert_eq!(names.len(), 3, "{command}: {names:?}");
            assert!(folder.contents().keys().all(|name| !name.contains("partial-a") && !name.contains("partial-s")));
        }
    }
}

#[test]
#[ignore = "needs root, for a mount namespace: see docs/testing.md"]
fn a_folder_that_is_a_mount_point_is_replaced_from_within() {
    folders_are_replaced_from_within(WITH_OWN_MOUNTS, |output| format!("mount --bind {output} {output} &&"));
}

#[test]
#[ignore = "needs strace: see docs/testing.md"]
fn a_folder_on_a_file_system_that_cannot_exchange_is_replaced_from_within() {
    folders_are_replaced_from_within(&[], |_| "strace -o /dev/null --inject=renameat2:error=EINVAL".into());
}

#[test]
fn a_folder_at_the_root_of_a_volume_keeps_its_lost_and_found() {
    folders_are_replaced_from_within(&[], |output| {
        format!("mkdir {output}/lost+found; trap 'rmdir {output}/lost+found || exit 9' EXIT;")
    });
}
