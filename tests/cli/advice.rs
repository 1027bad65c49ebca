//! A suggested command works as it is printed, and replaces nothing that the user has not named.

use std::os::unix::fs::symlink;

use crate::support::*;

/// The command after the last "To ...:" of a run.
fn suggestion(run: &Run) -> String {
    let all = run.text() + &run.stderr;
    let (_, command) = all.rsplit_once(": rdbtool ").unwrap_or_else(|| panic!("no command in {all}"));
    format!("rdbtool {}", command.lines().next().unwrap())
}

#[test]
fn a_file_behind_a_link_is_repaired_under_its_own_name() {
    for (asked, code) in [("check dump.rdb", 1), ("check --config r.conf", 1), ("repair --config r.conf", 2)] {
        let folder = Folder::with("disk/real.rdb", &read_sample("damaged/cut-short.rdb"));
        folder.write("r.conf", b"dir .\n");
        symlink("disk/real.rdb", folder.path("dump.rdb")).unwrap();
        folder.shell(&suggestion(&folder.run(asked).exits(code))).exits(0);
        folder.run("check --config r.conf").exits(0).says("will start, from");
        assert!(folder.path("dump.rdb").is_symlink(), "{asked}");
    }
}

#[test]
fn an_aof_with_a_linked_part_is_repaired_to_a_copy() {
    for (asked, code) in [("check appendonlydir", 1), ("check --config r.conf", 1), ("repair --config r.conf", 2)] {
        let folder = Folder::with("disk/part", &[&aof("SET a 1")[..], b"*2"].concat());
        folder.write("r.conf", b"dir .\nappendonly yes\n");
        folder.write("appendonlydir/appendonly.aof.manifest", b"file appendonly.aof.1.incr.aof seq 1 type i\n");
        symlink("../disk/part", folder.path("appendonlydir/appendonly.aof.1.incr.aof")).unwrap();
        folder.shell(&suggestion(&folder.run(asked).exits(code))).exits(0);
        assert_eq!(folder.run("dump repaired --state").exits(0).keys(), ["a"], "{asked}");
    }
}

#[test]
fn a_torn_manifest_behind_a_link_is_repaired_to_a_copy() {
    let folder = Folder::with("disk/manifest", b"file x.1.incr.aof seq 1 ty");
    folder.write("aof/x.1.incr.aof", &aof("SET a 1"));
    symlink("../disk/manifest", folder.path("aof/x.manifest")).unwrap();
    folder.shell(&suggestion(&folder.run("check aof").exits(1))).exits(0);
    assert_eq!(folder.run("dump repaired --state").exits(0).keys(), ["a"]);
}

#[test]
fn a_link_in_a_data_folder_does_not_keep_its_aof_from_being_converted() {
    let newer = rdb("REDIS0011", &[string_key("a", "1")]);
    for (link, plain) in [("dump.rdb", "appendonly.aof"), ("appendonly.aof", "dump.rdb")] {
        let folder = Folder::with("disk/real", &newer);
        folder.write(&format!("data/{plain}"), &newer);
        symlink("../disk/real", folder.path(&format!("data/{link}"))).unwrap();
        folder.shell(&suggestion(&folder.run("check data --target redis-6.2").exits(1))).exits(0);
        folder.run("check data/appendonly.aof --target redis-6.2").exits(0);
    }
}

#[test]
fn an_output_that_is_suggested_has_a_name_of_its_own() {
    for asked in [
        "rewrite log.aof -o other.rdb --force",
        "rewrite log.aof -o log.rdb --force",
        "rewrite log.aof -o log.rdb",
        "rewrite log.aof -o parts --format aof-dir --target redis-6.2 --force",
    ] {
        let folder = Folder::with("log.aof", &aof("SET a 1; EVAL return 0"));
        folder.write("other.aof", &aof("SET other 1"));
        folder.write("appendonly.aof", &aof("SET live 1"));
        let mut expected = folder.contents();
        folder.shell(&suggestion(&folder.run(asked).exits(1))).exits(0);
        let mut found = folder.contents();
        expected.retain(|name, content| found.remove(name).as_ref() != Some(content));
        assert!(expected.is_empty() && found.len() == 1, "{asked}: changed {:?}", expected.keys());
    }
}
