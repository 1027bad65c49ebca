//! What the servers were seen to do, as scripts.

use super::apply;
use crate::aof::Verb;
use crate::keyspace::context::{Context, Outcome};
use crate::keyspace::{Entry, Libraries, Rules, Shard};
use crate::rdb::Element;
use crate::rdb::write::Content;

/// A keyspace to run scripts on.
pub(super) struct Bench {
    shards: [Shard<'static>; 1],
    libraries: Libraries,
    rules: Rules,
}

impl Bench {
    /// `server` is as in `--target`.
    pub fn new(server: &str) -> Self {
        let rules = Rules { server: server.parse().unwrap(), hll_sparse_max_bytes: 3000 };
        Self { shards: Default::default(), libraries: Libraries::default(), rules }
    }

    pub fn context(&mut self) -> Context<'_, 'static> {
        Context { shards: &mut self.shards, libraries: Some(&mut self.libraries), db: 0, rules: &self.rules }
    }

    pub fn command(&mut self, args: &[&[u8]]) -> Outcome {
        apply(Verb::named(args[0]).unwrap(), &mut self.context(), args)
    }

    /// Runs commands that are separated by `; `, and returns how the last one ended. `''` is an empty argument.
    pub fn run(&mut self, script: &str) -> Outcome {
        let mut outcome = Ok(());
        for command in script.split("; ") {
            let args: Vec<_> = command.split(' ').map(|arg| if arg == "''" { "" } else { arg }.as_bytes()).collect();
            outcome = self.command(&args);
        }
        outcome
    }

    /// A key's elements, with `@` before each expiry time, or `none`. Those that have no order of their own are sorted.
    pub fn show(&mut self, key: &str) -> String {
        self.context().entry(key.as_bytes()).map_or("none".into(), show)
    }
}

fn show(entry: &mut Entry) -> String {
    let text = |atom: crate::encoding::Atom| atom.bytes(&mut itoa::Buffer::new()).escape_ascii().to_string();
    let expiry = |time: Option<i64>| time.map_or(String::new(), |time| format!("@{time}"));
    let (mut ordered, mut unordered) = (Vec::new(), Vec::new());
    entry.data().unwrap().for_each(&mut |element| match element {
        Element::String(value) | Element::Item(value) => ordered.push(text(value)),
        Element::Member(member) => unordered.push(text(member)),
        Element::Scored(member, score) => unordered.push(format!("{}={}", text(member), score.value())),
        Element::Field { name, value, expires_at } => {
            unordered.push(format!("{}={}{}", text(name), text(value), expiry(expires_at)));
        }
        Element::Slot(index, value) => ordered.push(format!("{index}={}", text(value))),
        Element::Entry(id) => ordered.push(id.to_string()),
        Element::EntryField(name, value) => ordered.push(format!("{}={}", text(name), text(value))),
    });
    unordered.sort();
    ordered.extend(unordered);
    ordered.extend(entry.expires_at.map(|time| expiry(Some(time))));
    ordered.join(" ")
}

/// Runs each script on an empty keyspace, and holds the key `k` against what is expected.
#[track_caller]
pub(super) fn expect(server: &str, cases: &[(&str, &str)]) {
    for (script, expected) in cases {
        let mut bench = Bench::new(server);
        let outcome = bench.run(script);
        assert_eq!(bench.show("k"), *expected, "{server}: {script} ended with {outcome:?}");
    }
}
