//! A server holds the same after loading the rewrite of an AOF as after loading the AOF.
//!
//! A unit of `RDBTOOL_TEST_SCALE` is 6,000 commands for each server, so 167 makes a million.

use std::fs;
use std::path::Path;

use crate::harness::resp::{Bytes, Reply, encode_command};
use crate::harness::{Dataset, Fact, Launch, Release, Server, Traffic, assert_no_failures, rdbtool, scaled};

const COMMANDS_PER_STAGE: usize = 1000;
/// Starting servers takes most of the time, so at a large scale the runs get longer instead.
const MOST_RUNS: usize = 100;
/// Few keys are overwritten often, so a difference only shows for a short while.
const CUTS_PER_STAGE: usize = 5;

/// The logged commands whose effect can differ from one load to the next: a range of names over unequal scores, a
/// choice among ties, and a producer's repeated `XADD`, which is logged with `*`. Where `rewrite` declines one of them,
/// it is taken out of the log.
const LEFT_TO_CHANCE: &[&str] =
    &["ZREMRANGEBYLEX", "ZRANGESTORE", "SORT", "GEORADIUS", "GEORADIUSBYMEMBER", "GEOSEARCHSTORE", "XADD"];

/// While loading, these fail a `SORT` on the `errno` that an earlier score such as 5e-324 left behind.
const SORTS_WITH_STALE_ERRNO: &[Release] =
    &[Release::Redis5_0, Release::Redis6_2, Release::Redis7_0, Release::Redis7_4, Release::Valkey8_0];

on_all_twelve!(a_rewrite_loads_as_its_aof_does);
fn a_rewrite_loads_as_its_aof_does(release: Release) {
    let mut failures = Vec::new();
    let runs = scaled(3).min(MOST_RUNS);
    let only = std::env::var("RDBTOOL_TEST_SEED").ok().map(|seed| seed.parse::<u64>().unwrap());
    for seed in (0..runs as u64).filter(|seed| only.is_none_or(|only| only == *seed)) {
        let preamble = if seed % 2 == 0 { "yes" } else { "no" };
        let server = Launch::new(release).set("appendonly", "yes").set("aof-use-rdb-preamble", preamble).start();
        let mut traffic = Traffic::new(&server, seed).without("VADD");
        for stage in ["before", "after"] {
            if stage == "after" {
                server.rewrite_aof();
            }
            let result = judge_stage(&server, || traffic.run(COMMANDS_PER_STAGE * scaled(3) / runs));
            failures.extend(result.err().map(|failure| format!("seed {seed}, {stage} the rewrite: {failure}")));
        }
    }
    assert_no_failures(&failures);
}

on_each_server!(a_base_that_its_writer_refuses_is_replayed: redis_8_10 Redis8_10);
fn a_base_that_its_writer_refuses_is_replayed(release: Release) {
    let read_too_much = "XSETID s 2-1 ENTRIESADDED 9; XGROUP CREATE s g 0 ENTRIESREAD 4; XSETID s 2-1 ENTRIESADDED 2";
    let empty_node = "XDEL s 2-1; XTRIM s MINID 2-0";
    for flaw in [read_too_much, empty_node] {
        let server = Launch::new(release).set("appendonly", "yes").start();
        let run = |script: &str| script.split("; ").for_each(|command| _ = server.client().run(command));
        run(&format!("XADD s 1-1 a 1; XADD s 2-1 a 2; {flaw}"));
        server.rewrite_aof();
        assert!(server.another_on(&server.aof()).is_none(), "it loads after {flaw}");
        let result = judge_stage(&server, || run("SET k v; XADD s 3-1 a 3; XADD s 4-1 a 4; XADD s 5-1 a 5; COPY s t"));
        result.unwrap_or_else(|failure| panic!("{flaw}: {failure}"));
    }
}

/// Judges what `write` adds to the server's AOF.
fn judge_stage(server: &Server, write: impl FnOnce()) -> Result<(), String> {
    let base = read_aof(server);
    let is_refused = server.release == Release::Redis8_10 && server.another_on(&server.aof()).is_none();
    let loadable_base = if is_refused { stand_in_for(&base, server)? } else { base.clone() };
    write();
    Log::new(server.release, base, loadable_base, &read_aof(server)).judge()
}

/// A base that loads, for one that its writer refuses. It is shown to give just what the writer still holds.
fn stand_in_for(base: &[u8], writer: &Server) -> Result<Vec<u8>, String> {
    let held = Dataset::from_server(writer).without(|fact| *fact == Fact::IdmpTracked);
    let mut aof = rewrite(base, Some(writer.release))?;
    held.commands_to_uncap_entries_read().iter().for_each(|command| aof.extend(encode_command(command)));
    let loaded = load(Launch::new(writer.release).with_aof(&aof))?.without(|fact| *fact == Fact::IdmpTracked);
    loaded.compare(&held).map_err(|differences| format!("the corrected base: {differences}"))?;
    Ok(aof)
}

fn load(launch: Launch) -> Result<Dataset, String> {
    let server = launch.try_start().map_err(|refusal| format!("a server refuses to load: {refusal}"))?;
    Ok(Dataset::from_server(&server))
}

/// The server's AOF as one file.
fn read_aof(server: &Server) -> Vec<u8> {
    let path = server.aof();
    if path.is_file() {
        return fs::read(path).unwrap();
    }
    let manifest = fs::read_to_string(path.join("appendonly.aof.manifest")).unwrap();
    let names = manifest.lines().filter(|line| !line.contains(" type h")).filter_map(|line| line.split(' ').nth(1));
    names.flat_map(|name| fs::read(path.join(name)).unwrap()).collect()
}

/// An AOF that can be cut after any of the commands that follow its base.
struct Log {
    release: Release,
    base: Vec<u8>,
    /// What the judging server gets for a base: the same, unless it refuses that.
    loadable_base: Vec<u8>,
    commands: Vec<Vec<Bytes>>,
}

impl Log {
    fn new(release: Release, base: Vec<u8>, loadable_base: Vec<u8>, whole: &[u8]) -> Self {
        let mut rest = &whole[base.len()..];
        let mut commands = Vec::new();
        while !rest.is_empty() {
            let command = Reply::read(&mut rest).unwrap().strings();
            if is(&command, "SORT") && SORTS_WITH_STALE_ERRNO.contains(&release) {
                // Reading another score clears it.
                commands.push(["ZADD", "no such key", "XX", "0.5", "m"].map(|word| Bytes(word.into())).into());
            }
            commands.push(command);
        }
        Self { release, base, loadable_base, commands }
    }

    fn judge(mut self) -> Result<(), String> {
        self.drop_what_is_left_to_chance()?;
        let (mut good, total) = (0, self.commands.len());
        for cut in (1..=CUTS_PER_STAGE).map(|part| total * part / CUTS_PER_STAGE) {
            let expected = self.expected(cut);
            if let Err(failure) = self.compare(cut, Some(self.release), &expected) {
                return Err(self.narrow_down(good, cut, failure));
            }
            let names_its_writer = self.base.starts_with(b"REDIS") || self.base.starts_with(b"VALKEY");
            if cut == total && names_its_writer {
                self.compare(cut, None, &expected).map_err(|failure| format!("no target: {failure}"))?;
            }
            if cut == total {
                self.compare_in_passes(&expected).map_err(|failure| format!("in passes: {failure}"))?;
            }
            good = cut;
        }
        Ok(())
    }

    fn drop_what_is_left_to_chance(&mut self) -> Result<(), String> {
        let most = self.commands.len() / 50;
        for _ in 0..=most {
            let Err(refusal) = rewrite(&self.up_to(self.commands.len()), Some(self.release)) else { return Ok(()) };
            let declined = self.command_named_in(&refusal);
            match declined.filter(|at| is_left_to_chance(&self.commands[*at], self.release)) {
                Some(at) => self.commands.remove(at),
                None => {
                    return Err(format!("{refusal}{:.300}", format!("{:?}", declined.map(|at| &self.commands[at]))));
                }
            };
        }
        Err(format!("more than {most} commands were declined"))
    }

    /// The command at the offset that a message gives.
    fn command_named_in(&self, message: &str) -> Option<usize> {
        let wanted: usize = message.split_once("(offset ")?.1.split_once(')')?.0.replace(',', "").parse().ok()?;
        let mut offset = self.base.len();
        self.commands.iter().position(|command| {
            let start = offset;
            offset += encode_command(command).len();
            start == wanted
        })
    }

    /// The file with its first `count` commands, and an `EXEC` if those end in a transaction.
    fn up_to(&self, count: usize) -> Vec<u8> {
        let commands = &self.commands[..count];
        let mut aof = self.base.clone();
        commands.iter().for_each(|command| aof.extend(encode_command(command)));
        if commands.iter().rfind(|c| is(c, "MULTI") || is(c, "EXEC")).is_some_and(|command| is(command, "MULTI")) {
            aof.extend(encode_command(&["EXEC"]));
        }
        aof
    }

    /// What the server makes of the first `count` commands.
    fn expected(&self, count: usize) -> Result<Dataset, String> {
        let aof = [&self.loadable_base, &self.up_to(count)[self.base.len()..]].concat();
        let mut expected = load(Launch::new(self.release).with_aof(&aof))?.without(depends_on_the_clock);
        if self.release == Release::Redis8_10 {
            // An XSETID can leave a higher count, but this server refuses an RDB that holds one.
            expected.cap_entries_read();
        }
        Ok(expected)
    }

    fn compare(&self, count: usize, target: Option<Release>, expected: &Result<Dataset, String>) -> Result<(), String> {
        let found = load(Launch::new(self.release).with_rdb(&rewrite(&self.up_to(count), target)?))?;
        found.without(depends_on_the_clock).compare(expected.as_ref()?)
    }

    /// Keys that are deleted at once fill the memory, so that all others come by way of a temporary file. A pattern that
    /// matches all keys then joins them, so that their values are also swapped out between commands.
    fn compare_in_passes(&self, expected: &Result<Dataset, String>) -> Result<(), String> {
        match self.compare_under("16mb", 50, expected) {
            // Once in a long while, a `SORT` builds a value of megabytes, which must fit as a whole.
            Err(refusal) if refusal.contains("over-max-memory") => self.compare_under("32mb", 200, expected),
            outcome => outcome,
        }
    }

    fn compare_under(
        &self,
        limit: &str,
        ballast_keys: usize,
        expected: &Result<Dataset, String>,
    ) -> Result<(), String> {
        let names = Vec::from_iter((0..ballast_keys).map(|n| format!("ballast:{n}")));
        let filling = names.iter().flat_map(|name| encode_command(&["SETRANGE", name, "100000", "x"]));
        let ballast = Vec::from_iter(filling.chain(names.iter().flat_map(|name| encode_command(&["DEL", name]))));
        let mut aof = self.base.clone();
        for commands in self.commands.chunks(self.commands.len().div_ceil(CUTS_PER_STAGE)) {
            commands.iter().for_each(|command| aof.extend(encode_command(command)));
            aof.extend(&ballast);
        }
        let joined = [&aof[..], &encode_command(&["SORT", "no such key", "GET", "*", "STORE", "no such key"])].concat();
        [aof, joined].iter().try_for_each(|aof| {
            let rdb = rdbtool::rewrite_in_passes(aof, self.release, limit)?;
            load(Launch::new(self.release).with_rdb(&rdb))?.without(depends_on_the_clock).compare(expected.as_ref()?)
        })
    }

    /// Finds a command with which the two begin to differ.
    fn narrow_down(&self, mut good: usize, mut bad: usize, mut failure: String) -> String {
        while bad - good > 1 {
            let middle = good.midpoint(bad);
            match self.compare(middle, Some(self.release), &self.expected(middle)) {
                Ok(()) => good = middle,
                Err(earlier) => (bad, failure) = (middle, earlier),
            }
        }
        let kept = format!("{}/replay-{}-{}-{bad}.aof", env!("CARGO_TARGET_TMPDIR"), self.release, self.base.len());
        fs::write(&kept, self.up_to(bad)).unwrap();
        format!("command {bad}, the last of {kept}, {:.400}: {failure}", format!("{:?}", self.commands.get(good)))
    }
}

fn is_left_to_chance(command: &[Bytes], release: Release) -> bool {
    if is(command, "BITFIELD") {
        // What Redis 5.0 makes of a negative `i64` depends on its compiler.
        return release == Release::Redis5_0
            && command.windows(2).any(|pair| is(pair, "INCRBY") && pair[1].0 == b"i64");
    }
    LEFT_TO_CHANCE.iter().any(|name| is(command, name))
        && (!is(command, "XADD") || command.iter().any(|arg| arg.0.starts_with(b"IDMP")))
}

fn is(command: &[Bytes], name: &str) -> bool {
    command[0].0.eq_ignore_ascii_case(name.as_bytes())
}

/// The log does not say when a consumer was last seen or active, so a loading server puts its own time there. And a
/// producer's ids lapse with time: at once when an RDB is loaded, but only at the next sweep after an AOF.
fn depends_on_the_clock(fact: &Fact) -> bool {
    matches!(fact, Fact::SeenAt { .. } | Fact::ActiveAt { .. } | Fact::IdmpTracked)
}

/// The RDB that `rewrite` makes of an AOF, or what it says instead.
fn rewrite(aof: &[u8], target: Option<Release>) -> Result<Vec<u8>, String> {
    let flags: Vec<_> = target.iter().flat_map(|release| ["--target", release.name()]).collect();
    rdbtool::rewrite_aof(aof, &flags).map(|(rdb, _)| rdb)
}

on_all_twelve!(every_write_command_is_known);
fn every_write_command_is_known(release: Release) {
    let listing = Launch::new(release).start().client().run("COMMAND");
    let folder = tempfile::tempdir().unwrap();
    let is_unknown = |name: &str| is_called_unknown(name, &folder.path().join("one.aof"));
    assert!(is_unknown("NOSUCHCOMMAND") && !is_unknown("SET"), "check's report was misread");

    let mut names = crate::traffic_coverage::write_commands(&listing);
    names.iter_mut().for_each(|name| name.truncate(name.find('|').unwrap_or(name.len())));
    names.retain(|name| is_unknown(name));
    assert!(names.is_empty(), "missing from the table of commands: {names:?}");
}

/// A known command may have too few arguments, which is another finding.
fn is_called_unknown(name: &str, path: &Path) -> bool {
    fs::write(path, encode_command(&[name])).unwrap();
    rdbtool::check(path, None).to_string().contains("unknown-command")
}
