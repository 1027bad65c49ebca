//! What must hold for an input that is sound.

use rdbtool::{Input, Server, Verdict, check, diff, rewrite, stats};

use serde_json::Value;

use crate::data::{Dump, data, dumped, records};
use crate::{MANY, ONE};

/// Opens the input anew.
type Open<'o> = &'o dyn Fn() -> Input;

pub fn holds(input: Open, choice: u8) {
    let (mut options, target) = (rewrite::Options::default(), Server::all().nth(usize::from(choice / 8)));
    options.target = target;
    match choice % 8 {
        1 => commands_rebuild_the_data(input, target),
        2 => json_keeps_the_data(input),
        3 if choice & 8 == 0 => stats_count_the_keys(input),
        3 => filtered_parts_merge_to_the_whole(input),
        4 => {
            let [mut one, mut many] = [Vec::new(), Vec::new()];
            options.format = Some(rewrite::Format::Aof);
            rewrite::to_writer(&ONE, &[input()], &mut one, &options).unwrap();
            rewrite::to_writer(&MANY, &[input()], &mut many, &options).unwrap();
            assert!(one == many, "one job and many disagree");
        }
        level => {
            options.compression =
                [None, Some(rewrite::Compression::Off), Some(rewrite::Compression::Best)][level as usize % 3];
            rewrite_keeps_the_data(input, options);
        }
    }
}

/// The result, if the rewrite keeps all the data. It must be sound, and of a form that its target reads.
pub fn rewritten(input: Input, options: &rewrite::Options) -> Option<Input> {
    let mut output = Vec::new();
    let report = rewrite::to_writer(&ONE, &[input], &mut output, options).unwrap();
    // The report owns up to this change, so the data cannot be expected to be the same.
    if report.dropped.iter().any(|dropped| dropped.code == "late-field-ttls") {
        return None;
    }
    let name = if options.format.is_some() { "out.aof" } else { "out.rdb" };
    let output = (report.outcome == rewrite::Outcome::Written).then(|| Input::from_bytes(name, output))?;
    let mut for_target = check::Options::default();
    for_target.target = report.target;
    let findings = check::run(&ONE, &output, &for_target).unwrap().findings;
    // A library that the Lua check doubts is passed on as it is, with a warning, and so is a module's bad data.
    let needs_setup = |code| {
        matches!(code, "needs-module" | "needs-databases" | "unknown-command" | "bad-function" | "bad-module-data")
    };
    let is_fine = |finding: &rdbtool::Finding| finding.severity == rdbtool::Severity::Note || needs_setup(finding.code);
    assert!(findings.iter().all(is_fine), "{findings:?}");
    Some(output)
}

/// The data of an input whose commands can all be evaluated.
fn state(input: &Input) -> Option<Vec<String>> {
    let (json, verdict) = dumped(&ONE, input, Dump::State);
    (verdict == Verdict::Sound).then(|| data(&json))
}

pub fn rewrite_keeps_the_data(input: Open, options: rewrite::Options) {
    if let Some(output) = rewritten(input(), &options) {
        assert_eq!(state(&output), Some(state(&input()).unwrap()), "a rewrite changed the data");
    }
}

pub fn commands_rebuild_the_data(input: Open, target: Option<Server>) {
    let mut options = rewrite::Options::default();
    (options.format, options.target) = (Some(rewrite::Format::Resp), target);
    if let (Some(output), Some(before)) = (rewritten(input(), &options), state(&input())) {
        // Only a real module can judge its own commands, which the tests against servers have it do.
        if records(&dumped(&ONE, &input(), Dump::State).0).iter().any(|record| record["module"].is_string()) {
            return;
        }
        // The oldest servers make a consumer by a command that replay does not evaluate.
        let reads = || records(&dumped(&ONE, &output, Dump::Everything).0).iter().any(|r| r["args"][0] == "XREADGROUP");
        match state(&output) {
            Some(after) => assert_eq!(after, before, "the commands build other data"),
            None => assert!(reads(), "the commands cannot be evaluated"),
        }
    }
}

fn json_keeps_the_data(input: Open) {
    // In JSON, such a stream is taken for a slip in editing.
    if crate::checked(&ONE, &input()).findings.iter().any(|finding| finding.code == "stream-order") {
        return;
    }
    let json = Input::from_bytes("dump.json", dumped(&ONE, &input(), Dump::Everything).0);
    let report = diff::run(&ONE, &input(), &json, &diff::Options::default()).unwrap();
    assert!(report.is_equal || state(&input()).is_none(), "a dump differs from its input: {report:?}");
}

fn stats_count_the_keys(input: Open) {
    let report = stats::run(&ONE, &[input()], &stats::Options::default()).unwrap();
    if let (json, Verdict::Sound) = dumped(&ONE, &input(), Dump::State) {
        let keys = records(&json).iter().filter(|record| record.get("key").is_some()).count();
        assert_eq!(report.totals.keys, keys as u64);
        let sum = |figure: fn(&stats::Pattern) -> u64| report.patterns.iter().map(figure).sum::<u64>();
        assert_eq!(
            (sum(|row| row.totals.keys), sum(|row| row.totals.memory_bytes)),
            (keys as u64, report.totals.memory_bytes)
        );
    }
}

fn filtered_parts_merge_to_the_whole(input: Open) {
    let [mut matching, mut others, mut merging] = [(); 3].map(|()| rewrite::Options::default());
    (matching.filter.keys, others.filter.excluded_keys) = (vec![b"*[l-s]?".into()], vec![b"*[l-s]?".into()]);
    // The whole input once more, which must lose every conflict and bring what a filter leaves out besides keys.
    merging.on_conflict = rewrite::OnConflict::First;
    let (Some(first), Some(second)) = (rewritten(input(), &matching), rewritten(input(), &others)) else { return };
    let keys =
        |input: &Input| records(&dumped(&ONE, input, Dump::State).0).iter().filter(|r| r["key"] != Value::Null).count();
    let (in_parts, mut merged) = (keys(&first) + keys(&second), Vec::new());
    if rewrite::to_writer(&ONE, &[first, second, input()], &mut merged, &merging).unwrap().outcome
        == rewrite::Outcome::Written
    {
        let merged = Input::from_bytes("merged.rdb", merged);
        assert_eq!((state(&merged), keys(&merged)), (state(&input()), in_parts));
    }
}
