//! `stats`: the figures, the tables and the CSV.

use serde_json::json;
use unicode_width::UnicodeWidthStr;

use crate::keyspace::snapshot_of;
use crate::support::*;

fn snapshot() -> Vec<Vec<u8>> {
    let with = |attribute: &[u8], record: Vec<u8>| [attribute, &record].concat();
    let expiry = |seconds: i64| [&[0xfc][..], &(seconds * 1000).to_le_bytes()].concat();
    vec![
        aux("ctime", "1000"),
        with(&expiry(900), string_key("user:1:name", "ann")),
        with(&expiry(1000 + 7200), string_key("user:2:name", "bob")),
        with(b"\xf9\x09", string_key("page:home", [b'x'; 11_000])),
        with(b"\xf8\x3c", key(2, "tags:big", &counted((0..1001).map(|n| string(format!("t{n}")))))),
        vec![0xfe, 2],
        key(16, "foo", &listpack(&["a", "1", "b", "2"])),
    ]
}

#[test]
fn the_figures_add_up() {
    let records = snapshot();
    let folder = Folder::with("x.rdb", &rdb("REDIS0011", &records));
    let report = folder.run("stats x.rdb --json").exits(0).json();
    let key_bytes = records[1..5].concat().len() + records[6].len();
    assert_eq!(json!([report["keys"], report["elements"], report["disk_bytes"]]), json!([5, 1006, key_bytes]));
    assert_eq!(column(&report["by_db"], "keys"), json!([4, 1]));
    assert_eq!(column(&report["by_encoding"], "name"), json!(["set/hashtable", "string/raw", "hash/listpack"]));
    assert_eq!(column(&report["oversized"]["keys"], "key"), json!(["tags:big", "page:home"]));
    assert_eq!(
        json!([report["hottest_keys"][0]["key"], report["idlest_keys"][0]["lru_idle_seconds"]]),
        json!(["page:home", 60])
    );
    assert_eq!(column(&report["prefixes"]["children"], "prefix"), json!(["tags:", "page:", "user:"]));
    assert_eq!(report["prefixes"]["children"][2]["children"][0]["prefix"], "user:*:");
    assert_eq!(
        (column(&report["expiry"]["within"], "keys"), &report["expiry"]["never"]),
        (json!([1, 0, 0, 1, 0, 0, 0, 0]), &json!(3))
    );
    assert!(report["slots"]["keys"].as_array().unwrap().contains(&json!([12182, 1])));
    assert_eq!(folder.run("stats x.rdb x.rdb --json --type hash").json()["keys"], 2);
    folder.run("stats x.rdb").exits(0).says("5 keys with 1,006 elements").says("Oversized keys: 2");
}

#[test]
fn an_aof_counts_as_its_result_and_its_commands() {
    let log = [&b"#TS:100\r\n"[..], &aof("SET a 1; incr a; INCR a; SET b 1; DEL b"), b"#TS:160\r\n"].concat();
    let report = Folder::with("x.aof", &log).run("stats x.aof --json").exits(0).json();
    let aof = &report["aof"];
    assert_eq!(
        json!([report["keys"], aof["commands"], aof["first_time"], aof["last_time"]]),
        json!([1, 5, 100_000, 160_000])
    );
    assert_eq!(
        json!([aof["by_command"][0], aof["most_written_keys"][0]]),
        json!([{"name": "INCR", "count": 2}, {"db": 0, "name": "a", "count": 3}])
    );
    assert_eq!(aof["rewrite_saves_bytes"], log.len() - b"\x00\x01a\xc0\x03".len());
}

#[test]
fn the_report_is_the_same_for_any_number_of_jobs() {
    let letters = |n: u32| n.to_string().bytes().map(|digit| char::from(digit + 49)).collect::<String>();
    let records: Vec<_> = (0..60_000).map(|n| string_key(format!("{}:{n}", letters(n)), "value")).collect();
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &records));
    assert!(folder.run("stats x.rdb --json -j1").exits(0).stdout == folder.run("stats x.rdb --json -j5").stdout);
}

#[test]
fn damage_gives_no_figures_and_no_files() {
    let folder = Folder::with("x.rdb", &read_sample("damaged/cut-short.rdb"));
    assert_eq!(folder.run("stats x.rdb --csv a.csv --html a.html").exits(1).says("rdbtool repair").text(), "");
    assert_eq!(folder.names("."), ["x.rdb"]);
}

#[test]
fn keys_stay_text_in_a_spreadsheet() {
    let names: [&[u8]; 7] = [b"plain:1", b"=1+1", b"007", b"MAR1", b"a,\"b\"", b"line\nbreak", b"\xff"];
    let folder = Folder::with("x.rdb", &rdb("REDIS0009", &names.map(|name| string_key(name, "v"))));
    folder.run("stats x.rdb --csv keys.csv").exits(0);
    let csv = String::from_utf8(folder.read("keys.csv")).unwrap();
    let cells: Vec<_> = csv.lines().skip(1).map(|line| line[2..].split_once(",string,").unwrap().0).collect();
    assert_eq!(cells, ["plain:1", "'=1+1", "'007", "'MAR1", r#""a,""b""""#, r"line\x0abreak", r"\xff"]);
}

#[test]
fn a_dash_is_standard_output_and_takes_the_place_of_the_report() {
    let folder = Folder::with("x.rdb", &rdb("REDIS0011", &snapshot()));
    let csv = folder.run("stats x.rdb --csv -").exits(0).text();
    assert!(csv.starts_with("db,key,") && csv.lines().count() == 1 + 5, "{csv}");
    assert!(folder.run("stats x.rdb --html -").exits(0).text().trim_end().ends_with("</html>"));
    folder.run("stats x.rdb --csv - --json").exits(2);
    folder.run("stats x.rdb --csv - --html -").exits(2).says("two outputs");
    assert_eq!(folder.names("."), ["x.rdb"]);
}

#[test]
fn sizes_take_units() {
    let folder = Folder::with("x.rdb", &rdb("REDIS0011", &snapshot()));
    let oversized = |limit| {
        folder.run(&format!("stats x.rdb --json --type string --max-bytes {limit}")).json()["oversized"]["count"]
            .clone()
    };
    // The longest string has 11,000 bytes.
    assert_eq!(["10kb", "11k", "10999", "1MB"].map(oversized), [1, 0, 1, 0]);
}

#[test]
fn the_report_opens_with_the_patterns_and_says_what_stands_out() {
    let expiring =
        |n| [&[0xfc][..], &4_102_444_800_000i64.to_le_bytes(), &string_key(format!("session:{n}"), "v")].concat();
    let lasting = |n| string_key(format!("session:{n}"), "v");
    let results = (0..400).map(|n| string_key(format!("task-meta-{n}"), [b'v'; 500]));
    let records: Vec<_> = (0..800).map(expiring).chain((800..1000).map(lasting)).chain(results).collect();
    let text = Folder::with("x.rdb", &rdb("REDIS0011", &records)).run("stats x.rdb").exits(0).text();
    let first_row: Vec<_> = text.lines().nth(4).unwrap().split_whitespace().collect();
    assert_eq!([first_row[0], first_row[4], first_row[5]], ["task-meta-<number>", "400", "100%"], "{text}");
    let sentences = Vec::from_iter(text.split_whitespace()).join(" ");
    for words in
        ["such as task-meta-0", "None of them has a TTL.", "Most keys of session:<number> expire, but 200 keys"]
    {
        assert!(sentences.contains(words), "{text}");
    }
    assert!(!text.contains("By encoding") && text.matches("\"task-meta-0\"").count() == 1, "{text}");
}

#[test]
fn the_rows_in_the_terminal_add_up_however_many_patterns_there_are() {
    let templates: Vec<_> = ('a'..='z').map(|letter| format!("{letter}{letter}:<uuid>")).collect();
    let mut groups: Vec<_> = templates.iter().map(|template| (template.as_str(), 30, 10)).collect();
    groups.push(("<lower9>", 1, 1));
    let folder = Folder::with("x.rdb", &snapshot_of(&groups));
    for flags in ["", "--top 3", "--all"] {
        let text = folder.run(&format!("stats x.rdb {flags}")).exits(0).text();
        let rows = text.split("\n\n").nth(1).unwrap().lines().filter(|line| line.ends_with('%'));
        assert_eq!(
            rows.map(|row| row.split_whitespace().nth_back(1).unwrap().parse::<u64>().unwrap()).sum::<u64>(),
            781,
            "{text}"
        );
    }
}

#[test]
fn tables_fit_80_columns_and_line_up_with_wide_characters() {
    let long = format!("{}<hex64>", "com.example.sessions.".repeat(5));
    let groups =
        [("用户购物车🛒:<id>", 50, 900), (&long[..], 20, 2000), ("<alnum300>", 3, 20_000), ("user:<id>", 50, 1)];
    let folder =
        Folder::with("a-rather-long-name-for-a-snapshot-of-the-third-shard-in-the-east.rdb", &snapshot_of(&groups));
    folder.write("b.aof", &many(20, &format!("SET {}@ 1", "购".repeat(60))));
    let text = folder.run("stats . --all --since b.aof").exits(0).text();
    assert!(text.lines().all(|line| line.width() <= 80), "{text}");
    let table = text.split("\n\n").nth(1).unwrap();
    let mut rows = table.lines().filter(|line| line.ends_with('%'));
    assert!(
        rows.clone().count() == 5 && rows.all(|row| row.width() == table.lines().next().unwrap().width()),
        "{text}"
    );
    assert!(table.lines().any(|line| line.trim_start().starts_with("com.example.sessions.")), "{text}");
}

#[test]
fn completions_and_the_manual_cover_every_command() {
    for args in ["completions bash", "completions zsh", "man"] {
        let run = Folder::new().run(args).exits(0);
        ["salvage", "until", "conflict", "separator", "fields"].into_iter().fold(run, Run::says);
    }
}

#[test]
fn field_ttls_are_counted_for_a_server_that_has_none() {
    let folder = Folder::with("x.aof", &aof("HSET h f v g w; HPEXPIREAT h 4102444800000 FIELDS 1 f"));
    let report = folder.run("stats x.aof --target redis-6.2 --json").exits(0).json();
    assert_eq!((&report["keys"], &report["elements"]), (&1.into(), &2.into()));
}

#[test]
fn an_aof_is_as_old_as_it_says_whenever_it_was_copied() {
    let base = rdb("REDIS0010", &[aux("ctime", "100")]);
    let folder = Folder::with("aof/x.1.base.rdb", &base);
    folder.write("aof/x.manifest", b"file x.1.base.rdb seq 1 type b\nfile x.1.incr.aof seq 1 type i\n");
    let log = [&b"#TS:160\r\n"[..], &aof("SET a 1; PEXPIREAT a 500000")].concat();
    folder.write("aof/x.1.incr.aof", &log);
    folder.write("single.aof", &[base, log].concat());
    for input in ["aof", "single.aof"] {
        let report = folder.run(&format!("stats {input} --json")).exits(0).json();
        assert_eq!(
            json!([report["expiry"]["relative_to"], report["inputs"][0]["saved_at"]]),
            json!([160_000, 100_000])
        );
        assert!(!folder.run(&format!("stats {input}")).text().contains("already expired"));
    }
}
