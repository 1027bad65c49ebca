//! What the servers were seen to do with streams.

use std::fmt::Write;

use crate::format::rdb::stream::{Group, StreamId, StreamMeta};
use crate::replay::commands::tests::Bench;
use crate::replay::context::NotRun;
use crate::replay::data::Stream;

const NEWEST: &str = "redis-8.10";

/// The entries 1 to 6, and a group `g` that has read four of them, of which `c` still holds 2 and 3.
fn after(server: &str, value: &str, script: &str) -> Bench {
    let mut bench = Bench::new(server);
    (1..=6).for_each(|ms| bench.run(&format!("XADD k {ms} a {value}")).unwrap());
    bench.run("XGROUP CREATE k g 0; XCLAIM k g c 0 2 3 TIME 50 RETRYCOUNT 3 FORCE JUSTID LASTID 4").unwrap();
    let _ = bench.run(script);
    bench
}

fn stream(bench: &mut Bench) -> Stream {
    bench.with_context(|context| context.get::<Stream>(b"k").unwrap().unwrap().clone())
}

fn meta(server: &str, script: &str) -> StreamMeta {
    stream(&mut after(server, "v", script)).meta()
}

/// The entries, and then each pending one as `id:consumer*deliveries`.
fn outline(mut bench: Bench) -> String {
    let stream = stream(&mut bench);
    let mut text: String = (1..10).filter(|&ms| stream.has_entry(id(ms))).map(|ms| ms.to_string()).collect();
    for group in stream.meta().groups {
        for pending in &group.pending {
            let holder = group.consumers.iter().find(|consumer| consumer.pending.contains(&pending.id));
            let holder = holder.map_or(&[][..], |consumer| &consumer.name).escape_ascii();
            write!(text, " {}:{holder}*{}", pending.id.ms, pending.delivery_count).unwrap();
        }
    }
    text
}

fn id(ms: u64) -> StreamId {
    StreamId { ms, seq: 0 }
}

#[track_caller]
fn expect(server: &str, cases: &[(&str, &str)]) {
    for (script, expected) in cases {
        assert_eq!(outline(after(server, "v", script)), *expected, "{server}: {script}");
    }
}

#[test]
fn removals_treat_pending_entries_as_told() {
    let cases = [
        ("XTRIM k MAXLEN = 2 LIMIT 1", "56 2:c*3 3:c*3"),
        ("XTRIM k MAXLEN 0 ACKED", "2356 2:c*3 3:c*3"),
        ("XTRIM k MINID 4 ACKED; XACK k g 2; XADD k ACKED MAXLEN 5 7 a v", "34567 3:c*3"),
        ("XTRIM k MAXLEN 0 ACKED; XGROUP DELCONSUMER k g c; XTRIM k MAXLEN 0 ACKED", "56"),
        ("XDEL k 2; XTRIM k MAXLEN 1 DELREF", "6 2:c*3"),
        ("XDEL k 2; XDELEX k IDS 1 2 DELREF", "13456 3:c*3"),
        ("XDELEX k ACKED IDS 3 1 2 5", "23456 2:c*3 3:c*3"),
        ("XACKDEL k g ACKED IDS 2 1 2", "13456 3:c*3"),
        ("XDEL k 1 x; XACK k g 2 x", "123456 2:c*3 3:c*3"),
    ];
    expect(NEWEST, &cases);
}

#[test]
fn a_trim_of_acknowledged_entries_stops_with_a_node_that_was_not_all_due() {
    // Three such entries fill a node.
    let trimmed = |length| outline(after(NEWEST, &"v".repeat(1200), &format!("XTRIM k MAXLEN {length} ACKED")));
    assert_eq!([trimmed(4), trimmed(3)], ["23456 2:c*3 3:c*3", "2356 2:c*3 3:c*3"]);
}

#[test]
fn only_deleting_raises_the_highest_deleted_id() {
    let history = |script| meta(NEWEST, script).history.map(|h| (h.first_id.ms, h.max_deleted_id.ms, h.entries_added));
    assert_eq!(history("XDEL k 1 9; XTRIM k MINID 4"), Some((4, 1, 6)));
    assert_eq!(history("XDEL k 1; XTRIM k MAXLEN 0; XSETID k 9 ENTRIESADDED 8 MAXDELETEDID 0"), Some((0, 1, 8)));
    assert_eq!(history("XSETID k 9 ENTRIESADDED 5; XSETID k 5 ENTRIESADDED 7"), Some((1, 0, 6)));
}

#[test]
fn servers_differ_on_claiming_a_deleted_entry() {
    let script = "XDEL k 2; XCLAIM k g d 0 2 TIME 60 FORCE";
    expect("redis-6.2", &[(script, "13456 2:d*4 3:c*3")]);
    expect("redis-7.0", &[(script, "13456 3:c*3")]);
    assert_eq!(["redis-7.0", "valkey-8.1"].map(|server| meta(server, script).groups[0].consumers.len()), [1, 2]);
}

#[test]
fn servers_differ_on_more_entries_read_than_added() {
    let read = |server| meta(server, "XGROUP SETID k g $ ENTRIESREAD 50").groups[0].entries_read;
    assert_eq!(["redis-7.0", "redis-8.2", "valkey-9.1"].map(read), [Some(50), Some(6), Some(50)]);
}

#[test]
fn servers_differ_on_what_a_destroyed_group_had_not_read() {
    let script = "XGROUP CREATE k h $; XDELEX k ACKED IDS 1 1; XGROUP DESTROY k g; XTRIM k MAXLEN 0 ACKED";
    expect("redis-8.2", &[(script, "56")]);
    expect(NEWEST, &[(script, "")]);
}

#[test]
fn entries_that_are_given_back_queue_up() {
    let script = "XNACK k g SILENT IDS 2 3 3; XNACK k g FAIL IDS 3 2 1 9 FORCE; XNACK k g FAIL IDS 1 2 RETRYCOUNT 7";
    expect(NEWEST, &[(script, "123456 1:*0 2:*7 3:*1")]);
    assert_eq!(meta(NEWEST, script).groups[0].nacked, [3, 1, 2].map(id));
}

#[test]
fn consumers_get_their_times_from_the_log() {
    let consumers = &meta(NEWEST, "XCLAIM k g c 0 2 TIME 40; XGROUP CREATECONSUMER k g d").groups[0].consumers;
    assert_eq!([0, 1].map(|at| (consumers[at].seen_at, consumers[at].active_at)), [(50, Some(50)), (50, Some(-1))]);
}

#[test]
fn a_duplicate_adds_and_trims_nothing() {
    let script = "XADD k IDMP p i 7 a v; XADD k IDMP p i MAXLEN ~ 0 * a v; XADD k IDMP p i 999999 a v";
    let StreamMeta { length, idmp, .. } = meta(NEWEST, script);
    assert_eq!((length, idmp.map(|idmp| (idmp.added, idmp.duplicates))), (7, Some((1, 2))));
    assert_eq!(meta(NEWEST, "XCFGSET k IDMP-MAXSIZE 100").idmp, None);
}

#[test]
fn a_stored_record_that_a_new_id_proves_stale_is_forgotten() {
    let mut bench = Bench::new(NEWEST);
    let stored = Stream::default().with_meta(meta(NEWEST, "XADD k IDMP p i 7 a v"));
    bench.with_context(|context| context.store(b"k", stored)).unwrap();
    bench.run("XADD k IDMP p i 100006 a v; XADD k IDMP p i 100007 a v").unwrap();
    assert_eq!(bench.show("k"), "100007-0 a=v");
}

#[test]
fn automatic_idempotency_ids_are_the_servers() {
    let idmp = meta(NEWEST, "XADD k IDMPAUTO p 7 g w f v").idmp.unwrap();
    assert_eq!(idmp.producers[0].entries[0].0, 0x845d_0993_5adc_e8c4_9c7b_2395_50de_2bcd_u128.to_be_bytes());
}

#[test]
fn the_oldest_layout_gets_counters() {
    let groups = [0, 1, 3, 6, 7].map(|ms| Group { name: vec![ms as u8], last_id: id(ms), ..Group::default() });
    let old = StreamMeta { last_id: id(6), groups: groups.into(), ..StreamMeta::default() };
    let new = stream(&mut after(NEWEST, "v", "XGROUP DESTROY k g")).with_meta(old.clone()).meta();
    let read: Vec<_> = new.groups.iter().map(|group| group.entries_read).collect();
    assert_eq!(read, [Some(0), Some(1), None, Some(6), None]);
    assert_eq!(Stream::default().with_meta(old).history.first_id, StreamId::MAX);
}

#[test]
fn nothing_is_guessed() {
    for script in [
        "XADD k * a v",
        "XADD k IDMP p i * a v",
        "XADD k SOON 7 a v",
        "XTRIM k MAXLEN ~ 2",
        "XCLAIM k g d 0 2",
        "XCLAIM k g d 5 2 TIME 60",
        "XREADGROUP GROUP g c STREAMS k >",
    ] {
        assert!(matches!(after(NEWEST, "v", "XDEL k 9").run(script), Err(NotRun::Unevaluable(_))), "{script}");
    }
}
