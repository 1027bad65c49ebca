//! The properties that the fuzz targets hold every input to. In a fuzzing build batches are tiny, so that small inputs
//! take the parallel paths too.

use std::fs;
use std::num::NonZeroUsize;
use std::sync::LazyLock;

use rdbtool::{Engine, Input, Server, Verdict, check, dump, repair, rewrite};
use serde_json::Value;

static ONE: LazyLock<Engine> = LazyLock::new(|| Engine::new(NonZeroUsize::MIN));
static MANY: LazyLock<Engine> = LazyLock::new(|| Engine::new(NonZeroUsize::new(3).unwrap()));

/// An RDB or an AOF. The last byte picks the property, and whether the checksum is made right.
pub fn file(name: &str, bytes: &[u8]) {
    let Some((&choice, bytes)) = bytes.split_last() else { return };
    let bytes = if name.ends_with(".rdb") && choice < 0xe0 { sealed(bytes) } else { bytes.to_vec() };
    let input = Input::from_bytes(name, bytes.clone());
    let verdict = check::run(&ONE, &input, &check::Options::default()).unwrap().verdict;
    let (json, is_sound) = dumped(&ONE, &input, false);
    assert_eq!(verdict == Verdict::Sound, is_sound, "check and dump disagree");
    match (choice % 8, verdict) {
        (0, _) => assert!(dumped(&MANY, &input, false).0 == json, "one job and many disagree"),
        (_, Verdict::Sound) => rewrite_keeps_the_data(input, choice),
        (1, Verdict::Damaged) => repair_is_sound_and_can_be_undone(name, &bytes, repair::Mode::Safe),
        (2, Verdict::Damaged) => repair_is_sound_and_can_be_undone(name, &bytes, repair::Mode::Truncate),
        (3 | 4, Verdict::Damaged) => repair_is_sound_and_can_be_undone(name, &bytes, repair::Mode::Salvage),
        _ => drop(records(&json)),
    }
}

/// Makes the last eight bytes the right checksum, so that a mutation gets past it.
fn sealed(bytes: &[u8]) -> Vec<u8> {
    let body = &bytes[..bytes.len().saturating_sub(8)];
    [body, &crc_fast::checksum(crc_fast::CrcAlgorithm::Crc64Redis, body).to_le_bytes()].concat()
}

/// The dump, and whether the input is sound.
fn dumped(engine: &Engine, input: &Input, state: bool) -> (Vec<u8>, bool) {
    let (mut json, mut options) = (Vec::new(), dump::Options::default());
    options.state = state;
    let verdict = dump::run(engine, input, &options, &mut json).unwrap().verdict;
    (json, verdict == Verdict::Sound)
}

fn records(json: &[u8]) -> Vec<Value> {
    str::from_utf8(json).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The values of the keys, whatever their order and encoding. A stream's bookkeeping may change with its layout.
fn data(json: &[u8]) -> Vec<String> {
    let line = |mut record: Value| {
        record.sort_all_objects();
        let is_unordered = matches!(record["type"].as_str(), Some("set" | "hash" | "zset"));
        let mut value =
            if record["type"] == "stream" { record["value"]["entries"].take() } else { record["value"].take() };
        if let (true, Some(elements)) = (is_unordered, value.as_array_mut()) {
            elements.sort_by_key(Value::to_string);
        }
        format!("{} {} {} {value} {}", record["db"], record["key"], record["type"], record["code"])
    };
    let mut lines: Vec<_> = records(json).into_iter().map(line).collect();
    lines.sort();
    lines
}

/// The result, if the rewrite is not refused. It must be sound.
fn rewritten(input: Input, target: Option<Server>) -> Option<Input> {
    let (mut output, mut options) = (Vec::new(), rewrite::Options::default());
    options.target = target;
    let report = rewrite::to_writer(&ONE, &[input], &mut output, &options).unwrap();
    let output = (report.outcome == rewrite::Outcome::Written).then(|| Input::from_bytes("out.rdb", output))?;
    let checked = check::run(&ONE, &output, &check::Options::default()).unwrap();
    assert_eq!(checked.verdict, Verdict::Sound, "{:?}", checked.findings);
    Some(output)
}

fn rewrite_keeps_the_data(input: Input, choice: u8) {
    let (before, is_known) = dumped(&ONE, &input, true);
    if let Some(output) = rewritten(input, Server::all().nth(usize::from(choice / 8))) {
        assert!(is_known);
        assert_eq!(data(&dumped(&ONE, &output, false).0), data(&before), "a rewrite changed the data");
    }
}

fn repair_is_sound_and_can_be_undone(name: &str, bytes: &[u8], mode: repair::Mode) {
    let folder = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap();
    let (path, mut options) = (folder.path().join(name), repair::Options::default());
    fs::write(&path, bytes).unwrap();
    options.mode = mode;
    let report = repair::run(&ONE, &path, &options).unwrap();
    if report.outcome != repair::Outcome::Refused {
        let checked = check::run(&ONE, &Input::open(&path).unwrap(), &check::Options::default()).unwrap();
        assert_eq!(checked.verdict, Verdict::Sound, "{mode:?} left {:?}", checked.findings);
        options.mode = repair::Mode::Undo;
        assert_eq!(repair::run(&ONE, &path, &options).unwrap().outcome, repair::Outcome::Undone);
    }
    assert!(fs::read(&path).unwrap() == bytes, "the original is gone");
}

/// Lines are commands and spaces part their arguments, which mutates far better than RESP does.
pub fn replay(script: &[u8]) {
    let mut log = Vec::new();
    for line in script.split(|&byte| byte == b'\n') {
        let words: Vec<_> = line.split(|&byte| byte == b' ').collect();
        log.extend(format!("*{}\r\n", words.len()).bytes());
        words.iter().for_each(|word| log.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat()));
    }
    let input = Input::from_bytes("fuzz.aof", log);
    if script.len().is_multiple_of(8) {
        assert!(dumped(&MANY, &input, true) == dumped(&ONE, &input, true), "one job and many disagree");
    }
    rewrite_keeps_the_data(input, u8::MAX);
}

/// JSON that is accepted gives a sound file, whose own dump is accepted too and gives the same data.
pub fn json(text: &[u8]) {
    if let Some(first) = rewritten(Input::from_bytes("fuzz.json", text.to_vec()), None) {
        let dump = dumped(&ONE, &first, false).0;
        let again = rewritten(Input::from_bytes("again.json", dump.clone()), None).expect("a dump is valid input");
        assert_eq!(data(&dumped(&ONE, &again, false).0), data(&dump));
    }
}

/// Most bytes fail on the size that a container begins with, so they are also tried with that put right.
pub fn packed(bytes: &[u8]) {
    rdbtool::fuzzing::packed(bytes);
    rdbtool::fuzzing::packed(&[&(bytes.len() as u32 + 5).to_le_bytes(), bytes, &[0xff]].concat());
}

/// Both directions against the `lzf` crate.
pub fn lzf(bytes: &[u8]) {
    const ROOM: usize = 1 << 16;
    let reference = lzf::decompress(bytes, ROOM).ok().filter(|expanded| !expanded.is_empty());
    match reference {
        Some(expanded) => assert_eq!(rdbtool::fuzzing::lzf_expand(bytes, expanded.len()), Some(expanded)),
        None => assert_eq!(rdbtool::fuzzing::lzf_expand(bytes, (2 * bytes.len()).clamp(1, ROOM)), None),
    }
    if let Ok(theirs) = lzf::compress(bytes) {
        assert_eq!(rdbtool::fuzzing::lzf_expand(&theirs, bytes.len()).as_deref(), Some(bytes));
    }
    for ours in rdbtool::fuzzing::lzf_compress(bytes).iter().filter(|ours| !ours.is_empty()) {
        assert_eq!(lzf::decompress(ours, bytes.len()).as_deref(), Ok(bytes));
    }
}
