//! Parquet files, as the real DuckDB reads them.

use serde_json::{Value, json};

use crate::keyspace::snapshot_of;
use crate::support::*;

/// The rows of a query's result, each as an object.
#[track_caller]
fn query(folder: &Folder, sql: &str) -> Vec<Value> {
    let as_json = format!("SELECT to_json(result) FROM ({sql}) AS result");
    let mut duckdb = assert_cmd::Command::new("duckdb");
    folder.run_program(duckdb.args(["-noheader", "-list", "-c", &as_json])).exits(0).records()
}

/// Bytes of a JSON record, as DuckDB's `hex` spells them.
fn hex(bytes: &Value) -> Value {
    bytes_of(bytes).iter().map(|byte| format!("{byte:02X}")).collect::<String>().into()
}

/// A map of a JSON record, in either of its forms.
fn pairs(map: &Value) -> Vec<(Value, Value)> {
    match map {
        Value::Object(map) => map.iter().map(|(name, value)| (json!(name), value.clone())).collect(),
        _ => map.as_array().into_iter().flatten().map(|pair| (pair[0].clone(), pair[1].clone())).collect(),
    }
}

/// What `ALL_COLUMNS` should give for the key of a JSON record.
fn row_of(record: &Value) -> Value {
    let value = &record["value"];
    let mut row = json!({
        "db": record["db"], "name": hex(&record["key"]), "type": record["type"], "encoding": record["encoding"],
        "expires_at": record["expires_at"], "lru_idle_seconds": record["lru_idle_seconds"],
        "lfu_frequency": record["lfu_frequency"], "module": record["module"],
        "value": null, "items": null, "fields": null, "scores": null, "slots": null, "entries": null, "details": null,
    });
    let each_pair = |make: &dyn Fn(Value, Value) -> Value| pairs(value).into_iter().map(|(a, b)| make(a, b)).collect();
    let expiry =
        |name: &Value| pairs(&record["field_expires_at"]).into_iter().find(|pair| pair.0 == *name).map(|pair| pair.1);
    let score = |score: Value| score.as_f64().map_or(score.clone(), Value::from);
    let entry =
        |entry: &Value| json!([entry["id"], Value::from_iter(entry["fields"].as_array().unwrap().iter().map(hex))]);
    match record["type"].as_str().unwrap() {
        "string" => row["value"] = hex(value),
        "module" => (row["value"], row["details"]) = (hex(value), record["decoded"].clone()),
        "list" | "set" => row["items"] = value.as_array().unwrap().iter().map(hex).collect(),
        "hash" => row["fields"] = each_pair(&|name, value| json!([hex(&name), hex(&value), expiry(&name)])),
        "zset" => row["scores"] = each_pair(&|member, number| json!([hex(&member), score(number)])),
        "array" => {
            row["slots"] = each_pair(&|index, value| json!([index, hex(&value)]));
            row["details"] = record.get("cursor").map_or(Value::Null, |cursor| json!({ "cursor": cursor }));
        }
        _ => {
            row["details"] = value.clone();
            let entries = row["details"].as_object_mut().unwrap().shift_remove("entries").unwrap();
            row["entries"] = entries.as_array().unwrap().iter().map(entry).collect();
        }
    }
    row
}

const ALL_COLUMNS: &str = "
    SELECT db, hex(coalesce(key_bytes, encode(key))) AS name, type, encoding, expires_at, lru_idle_seconds,
        lfu_frequency, module, hex(value) AS value, [hex(item) FOR item IN items] AS items,
        [json_array(hex(f.name), hex(f.value), f.expires_at) FOR f IN fields] AS fields,
        [json_array(hex(s.member), if(isinf(s.score), to_json(s.score::VARCHAR), to_json(s.score))) FOR s IN scores] AS scores,
        [json_array(s.index::VARCHAR, hex(s.value)) FOR s IN slots] AS slots,
        [json_array(e.id, flatten([[hex(f.name), hex(f.value)] FOR f IN e.fields])) FOR e IN entries] AS entries,
        details::JSON AS details
    FROM 'x.parquet'";

/// The tests against real servers hold the JSON to what a server has.
#[test]
#[ignore = "needs duckdb: see docs/testing.md"]
fn every_type_reads_back_as_the_json_has_it() {
    let samples = ["redis-6.2/dump.rdb", "redis-7.0/dump.rdb", "redis-8.10/dump.rdb", "redis-8.10/appendonlydir"];
    for name in samples.into_iter().chain(["valkey-9.1/dump.rdb", "redis-stack/dump.rdb", "redis-8.2/dump.rdb"]) {
        let (folder, input) = (Folder::new(), sample(name));
        folder.run(&format!("dump {} --format parquet -o x.parquet", input.display())).exits(0);
        let records = folder.run(&format!("dump {} --state", input.display())).records();
        let expected: Vec<_> = records.iter().filter(|record| record.get("key").is_some()).map(row_of).collect();
        let rows = query(&folder, ALL_COLUMNS);
        assert_eq!(rows.len(), expected.len(), "{name}");
        rows.iter().zip(&expected).for_each(|(row, expected)| assert_eq!(row, expected, "{name}"));
    }
}

#[test]
#[ignore = "needs duckdb: see docs/testing.md"]
fn a_big_value_goes_on_in_further_rows_and_nothing_is_lost() {
    let items: Vec<_> = (0..20_000).map(|n| format!("{n:0500}")).collect();
    let text = items.concat();
    let folder = Folder::with(
        "x.rdb",
        &rdb("REDIS0009", &[key(1, "l", &counted(items.iter().map(string))), string_key("s", &text)]),
    );
    let pushed = command(&[&["RPUSH".to_owned(), "l".to_owned()], &items[..]].concat());
    folder.write("x.aof", &[pushed, command(&["SET", "s", &text])].concat());
    for input in ["x.rdb", "x.aof"] {
        folder.run(&format!("dump {input} --format parquet -o x.parquet")).exits(0);
        let sql = "
            SELECT key, count(*) > 1 AS is_split, count(*) FILTER (first_element = 0) AS first_rows,
                string_agg(coalesce(decode(value), array_to_string([decode(i) FOR i IN items], '')), '' ORDER BY first_element)
                    = (SELECT string_agg(lpad(n::VARCHAR, 500, '0'), '' ORDER BY n) FROM range(20000) AS numbers(n)) AS is_whole,
                bool_and(first_element = decode(items[1])::INTEGER) AS is_numbered
            FROM 'x.parquet' GROUP BY key ORDER BY key";
        let row = |key, is_numbered: Value| json!({"key": key, "is_split": true, "first_rows": 1, "is_whole": true, "is_numbered": is_numbered});
        assert_eq!(query(&folder, sql), [row("l", json!(true)), row("s", Value::Null)]);
    }
}

fn shards() -> Folder {
    let folder = Folder::with("shards/a.rdb", &snapshot_of(&[("user:<id>", 300, 10), ("blob:<bytes8>", 20, 5)]));
    folder.write("shards/b.aof", &many(100, "HSET user:@ email a@b; ZADD rank 1.5 m@; SET job-@ x PXAT 4102444800000"));
    folder
}

#[test]
#[ignore = "needs duckdb: see docs/testing.md"]
fn the_rows_of_stats_agree_with_its_report_and_its_csv() {
    let folder = shards();
    let report = folder.run("stats shards --json --parquet keys.parquet --csv keys.csv").exits(0).json();
    for (list, name, column) in [("patterns", "pattern", "pattern"), ("inputs", "path", "source")] {
        let sums = |row: &Value| json!({"name": row[name], "keys": row["keys"], "disk_bytes": row["disk_bytes"]});
        let mut expected: Vec<_> = report[list].as_array().unwrap().iter().map(sums).collect();
        expected.sort_by_key(|row| row["name"].to_string());
        let sql = format!(
            "SELECT {column} AS name, count(*) AS keys, sum(disk_bytes)::BIGINT AS disk_bytes FROM 'keys.parquet' GROUP BY 1 ORDER BY 1"
        );
        assert_eq!(query(&folder, &sql), expected);
    }
    let columns = "db, type, encoding, elements, disk_bytes, memory_bytes, expires_at, lru_idle_seconds, lfu_frequency";
    let [parquet, csv] = ["parquet", "csv"].map(|kind| query(&folder, &format!("SELECT {columns} FROM 'keys.{kind}'")));
    assert_eq!((parquet.len(), &parquet), (521, &csv));

    folder.shell("rdbtool stats shards --key absent --parquet - > keys.parquet").exits(0);
    assert_eq!(query(&folder, "SELECT count(*) AS keys FROM 'keys.parquet'"), [json!({"keys": 0})]);
}

#[test]
#[ignore = "needs duckdb: see docs/testing.md"]
fn each_query_of_the_manual_gives_rows() {
    let folder = shards();
    folder.run("stats shards --parquet keys.parquet").exits(0);
    folder.run("dump shards/a.rdb shards/b.aof --format parquet -o values.parquet").exits(0);
    let blocks = include_str!("../../docs/parquet.md").split("```sql\n").skip(1);
    let queries: Vec<_> = blocks.map(|block| block.split_once(";\n```").unwrap().0).collect();
    assert!(queries.len() >= 4);
    queries.into_iter().for_each(|sql| assert!(!query(&folder, sql).is_empty(), "{sql}"));
}

#[test]
fn a_file_is_the_same_for_any_number_of_jobs_and_damage_leaves_none() {
    let folder = Folder::with("x.rdb", &snapshot_of(&[("user:<id>", 5000, 200)]));
    folder.write("cut.rdb", &read_sample("damaged/cut-short.rdb"));
    for command in ["dump --format parquet -o", "stats --parquet"] {
        let [one, five] = [1, 5].map(|jobs| folder.run(&format!("{command} - x.rdb -j{jobs}")).exits(0).stdout);
        assert!(one.starts_with(b"PAR1") && one.ends_with(b"PAR1") && one == five);
        folder.run(&format!("{command} out.parquet cut.rdb")).exits(1).says("rdbtool repair");
        folder.shell(&format!("ulimit -f 1; rdbtool {command} out.parquet x.rdb")).exits(2).says("out.parquet");
    }
    assert_eq!(folder.names("."), ["cut.rdb", "x.rdb"]);
}
