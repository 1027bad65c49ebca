//! What the fuzz targets have found, each cut down to its cause.

use crate::support::*;

/// Repairs, and returns the keys of the result, which must be sound.
#[track_caller]
fn keys_after_repair(name: &str, damaged: &[u8], flags: &str) -> Vec<String> {
    let folder = Folder::with(name, damaged);
    folder.run(&format!("repair {name} {flags}")).exits(0);
    folder.run(&format!("check {name}")).exits(0);
    folder.run(&format!("dump {name} --state")).exits(0).keys()
}

#[test]
fn salvage_keeps_no_encoding_that_the_writer_refuses() {
    // A listpack set is of RDB 11, and Redis 7.0 refuses it.
    let newer = key(20, "set", &listpack(&["a"]));
    let damaged = rdb("REDIS0010", &[aux("redis-ver", "7.0.15"), string_key("a", "1"), newer, string_key("b", "2")]);
    assert_eq!(keys_after_repair("x.rdb", &damaged, "--salvage"), ["a", "b"]);
}

#[test]
fn undo_tells_apart_rdbs_of_one_size_whose_checksums_match() {
    let holding = |header, value| rdb(header, &[string_key("a", value), string_key("b", "2")]);
    let damaged = holding("REDISxxxx", "1");
    let folder = Folder::with("x.rdb", &damaged);
    folder.run("repair x.rdb --salvage").exits(0);
    let repaired = folder.read("x.rdb");
    assert_eq!(repaired.len(), damaged.len());

    folder.write("x.rdb", &holding("REDIS0009", "7"));
    folder.run("repair x.rdb --undo").exits(1).says("has changed");
    folder.write("x.rdb", &repaired);
    folder.run("repair x.rdb --undo").exits(0);
    assert_eq!(folder.read("x.rdb"), damaged);
}

#[test]
fn salvage_keeps_the_template_of_a_hash_that_it_keeps() {
    let keys = keys_after_repair("x.rdb", include_bytes!("finds/template-in-a-gap.rdb"), "--salvage");
    assert!(keys.contains(&"hash:template-small".to_owned()), "{keys:?}");
}

#[test]
fn a_preamble_without_its_header_is_not_cut_off_as_a_tail() {
    let names: Vec<_> = (10..50).map(|n| format!("key:{n}")).collect();
    let records: Vec<_> = names.iter().map(|name| string_key(name, "a value")).collect();
    let damaged = rdb("\x01\x02\x03\x04\x05\x06\x07\x08\x09", &records);
    let folder = Folder::with("x.aof", &damaged);
    folder.run("repair x.aof").exits(1).says("--salvage");
    assert_eq!(folder.read("x.aof"), damaged);
    assert!(keys_after_repair("x.aof", &damaged, "--salvage").ends_with(&names[1..]));
}

#[test]
fn salvage_keeps_no_key_metadata_or_template_that_the_writer_refuses() {
    let with_meta = [&b"\xf3\x01\x19\xf5\xc4\x28\x02\x07\x00"[..], &string_key("meta", "1")].concat();
    for newer in [with_meta, [&b"\xf2\x00"[..], &counted([string("field")])].concat()] {
        let damaged =
            rdb("REDIS0010", &[aux("redis-ver", "7.0.15"), string_key("a", "1"), newer, string_key("b", "2")]);
        assert_eq!(keys_after_repair("x.rdb", &damaged, "--salvage"), ["a", "b"]);
    }
}

#[test]
fn a_vector_set_on_an_older_server_is_a_modules_value_and_not_damage() {
    let vector_set = key(7, "v", b"\x81\xbd\xe7\x2d\xa2\xbb\x1e\xb4\x00\x02\x07\x02\x00\x02\x00\x02\x00\x00");
    let folder = Folder::with("x.rdb", &rdb("REDIS0012", &[aux("redis-ver", "7.4.1"), vector_set]));
    folder.run("check x.rdb").exits(0);
    folder.run("check x.rdb --target redis-7.4").exits(1).says("vector sets");
}

#[test]
fn one_wrong_digit_does_not_pass_for_a_newer_version() {
    let original = rdb("REDIS0010", &[string_key("a", "1")]);
    let folder = Folder::with("x.rdb", &replaced(&original, "0010", "0710"));
    assert_eq!(folder.run("check --json x.rdb").exits(1).findings(), ["error bad-header"]);
    folder.run("repair x.rdb").exits(0);
    assert_eq!(folder.read("x.rdb"), original);
}

#[test]
fn a_base_from_a_newer_server_is_left_alone_while_the_log_is_repaired() {
    let base = rdb("REDIS0099", &[string_key("a", "1"), key(40, "new", b"?"), string_key("b", "2")]);
    for flags in ["", "--salvage", "--truncate"] {
        let folder = Folder::with("aof/x.1.base.rdb", &base);
        folder.write("aof/x.manifest", b"file x.1.base.rdb seq 1 type b\nfile x.1.incr.aof seq 1 type i\n");
        folder.write("aof/x.1.incr.aof", &[&aof("SET c 3")[..], b"*2\r\n$"].concat());
        folder.run(&format!("repair aof {flags}")).exits(0);
        assert_eq!((folder.read("aof/x.1.base.rdb"), folder.read("aof/x.1.incr.aof")), (base.clone(), aof("SET c 3")));
    }
}

#[test]
fn a_base_that_is_only_noise_can_be_left_behind() {
    for (noise, flags, keys) in [("\x01\x02\x03", "--salvage", 1), ("*1\r?", "--truncate", 0)] {
        let folder = Folder::with("aof/x.1.base.rdb", format!("#noise\r\n{noise}").as_bytes());
        folder.write("aof/x.1.incr.aof", &aof("SET a 1"));
        folder.run(&format!("repair aof {flags}")).exits(0);
        assert_eq!(folder.run("dump --state aof").exits(0).keys().len(), keys);
    }
}

#[test]
fn a_stream_that_commands_cannot_build_is_written_as_a_payload() {
    let node = listpack(&["1", "0", "1", "f", "0", "2", "0", "0", "v", "4"]);
    let id = [5u64.to_be_bytes(), [0; 8]].concat();
    // One entry of id 5-0, in a stream whose last id is 3-0.
    let stream = key(15, "x", &[&[1][..], &string(id), &node, &[1, 3, 0, 0]].concat());
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &[stream]));
    folder.run("rewrite x.rdb -o x.resp").exits(0);
    folder.run("diff x.rdb x.resp").exits(0);
}

#[test]
fn a_cut_keeps_no_encoding_that_the_writer_refuses() {
    let newer = key(20, "set", &listpack(&["a"]));
    let whole = rdb("REDIS0010", &[aux("redis-ver", "7.0.15"), string_key("a", "1"), newer, string_key("b", "2")]);
    for (name, damaged) in [("x.rdb", &whole[..whole.len() - 11]), ("x.aof", &[&whole[..], b"*2\r\n$"].concat())] {
        Folder::with(name, damaged).run(&format!("repair {name}")).exits(1).says("--salvage");
        assert_eq!(keys_after_repair(name, damaged, "--truncate"), ["a"]);
    }
}

#[test]
fn salvage_keeps_no_name_of_a_writer_that_would_refuse_the_result() {
    let newer = key(20, "set", &listpack(&["a"]));
    let sound = rdb("REDIS0010", &[string_key("lost", "1"), aux("redis-ver", "7.0.15"), newer, string_key("b", "2")]);
    let damaged = replaced(&sound, string_key("lost", "1"), [0; 8]);
    assert_eq!(keys_after_repair("x.rdb", &damaged, "--salvage"), ["set", "b"]);
}

#[test]
fn a_file_with_both_damage_and_a_forks_records_is_not_called_repaired() {
    let records = [aux("redis-ver", "7.0.15"), key(20, "set", &listpack(&["a"])), key(77, "fork", b"?")];
    Folder::with("x.rdb", &rdb("REDIS0010", &records)).run("repair x.rdb --salvage").exits(1).says("cannot read");
}

#[test]
fn records_may_resume_before_the_items_of_a_damaged_key() {
    let damaged = include_bytes!("finds/resumes-before-the-items.rdb");
    assert!(keys_after_repair("x.rdb", damaged, "--salvage").contains(&"set:small".to_owned()));
}

#[test]
fn a_group_that_has_read_too_much_does_not_cost_its_stream() {
    let node = listpack(&["1", "0", "1", "f", "0", "2", "0", "0", "v", "4"]);
    // One entry was ever added, and the group has read nine.
    let (counters, group) = ([1, 5, 0, 5, 0, 0, 0, 1], b"\x01\x01g\x05\x00\x09\x00\x00");
    let stream =
        key(19, "x", &[&[1][..], &string([5u64.to_be_bytes(), [0; 8]].concat()), &node, &counters, group].concat());
    let damaged = rdb("REDIS0015", &[aux("redis-ver", "8.10.0"), stream]);
    assert_eq!(keys_after_repair("x.rdb", &damaged, "--salvage"), ["x"]);
}

#[test]
fn exchanging_two_equal_stretches_proves_nothing() {
    // The writer made these faults, so the checksum matches the file as it is.
    let bad = b"\0\x01k\xc9".to_vec();
    let keys = |numbers: std::ops::Range<usize>| {
        numbers.flat_map(|n| string_key(format!("key:{n:02}"), format!("value {n:02}"))).collect::<Vec<_>>()
    };
    let stretch = [bad.clone(), keys(0..30), bad].concat();
    let damaged = rdb("REDIS0010", &[stretch.clone(), keys(60..70), stretch, keys(90..99)]);
    assert!(keys_after_repair("x.rdb", &damaged, "--salvage").contains(&"key:98".to_owned()));
}

#[test]
fn a_template_that_is_kept_from_a_gap_counts_for_the_new_header() {
    // The first sector has lost its header and defines a template. What follows is from a server without templates.
    let first_sector = &read_sample("redis-8.10/dump.rdb")[9..540];
    let head = [aux("valkey-ver", "8.1.1"), aux("redis-bits", "64"), aux("ctime", "1"), vec![0xfe, 0]].concat();
    let keys = (0..9).flat_map(|n| string_key(format!("key:{n}"), "value")).collect();
    let rest = rdb("", &[head, key(20, "set", &listpack(&["a"])), keys]);
    let damaged = [first_sector, &[0xc9; 4], &rest].concat();
    assert!(keys_after_repair("x.rdb", &damaged, "--salvage").contains(&"key:8".to_owned()));
}
