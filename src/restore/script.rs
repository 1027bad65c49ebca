//! Some commands in a row, and what their replies must be.

use redis::Value;

use super::link::{Link, Problem, bytes_of, field_of, items_of, number_of, text_of};
use super::readback::module_digest_of_dump;
use crate::format::aof::Reader;
use crate::format::aof::write::put_command;
use crate::format::modules::is_read_back;

const ASKING: &[u8] = b"*1\r\n$6\r\nASKING\r\n";

#[derive(Default)]
pub(super) struct Script {
    pub bytes: Vec<u8>,
    commands: usize,
    /// By the number of the command, in order. Any other reply need only be no error.
    expected: Vec<(usize, Expected)>,
}

pub(super) enum Expected {
    Anything,
    Bytes(Vec<u8>),
    Between(i64, i64),
    Score(f64),
    List(Vec<Self>),
    /// Among the names and values of an array.
    Fields(Vec<(&'static str, Self)>),
    /// Anything will do once this time has come.
    Until(i64, Box<Self>),
    /// The milliseconds that are left until this time.
    TimeLeft(i64),
    Document(String),
    /// The reply to `DUMP`, by the digest of its module's data.
    ModuleData(u128),
}

impl Expected {
    pub fn number(number: u64) -> Self {
        Self::Between(number as i64, number as i64)
    }

    fn is_met_by(&self, reply: &Value, now: i64) -> bool {
        /// The clocks are only known so well, and a reply may have waited to be read.
        const SLACK: std::ops::Range<i64> = -2_000..60_000;
        match self {
            Self::Anything => true,
            Self::Bytes(bytes) => bytes_of(reply) == Some(bytes),
            Self::Between(least, most) => number_of(reply).is_some_and(|number| (least..=most).contains(&&number)),
            Self::Score(score) => text_of(reply).and_then(|text| text.parse().ok()) == Some(*score),
            Self::List(all) => {
                all.len() == items_of(reply).len() && all.iter().zip(items_of(reply)).all(|(a, b)| a.is_met_by(b, now))
            }
            Self::Fields(fields) => fields
                .iter()
                .all(|(name, expected)| field_of(reply, name).is_some_and(|it| expected.is_met_by(it, now))),
            Self::Until(time, expected) => now - SLACK.start >= *time || expected.is_met_by(reply, now),
            Self::TimeLeft(time) => number_of(reply)
                .is_some_and(|left| left >= 0 && SLACK.contains(&now.saturating_add(left).saturating_sub(*time))),
            Self::Document(document) => text_of(reply).is_some_and(|answer| is_read_back(document, answer)),
            Self::ModuleData(digest) => bytes_of(reply).and_then(module_digest_of_dump) == Some(*digest),
        }
    }
}

impl Script {
    pub fn of(args: &[&[u8]]) -> Self {
        let bytes = Vec::with_capacity(args.iter().map(|arg| arg.len() + 16).sum());
        let mut script = Self { bytes, ..Self::default() };
        script.push(args);
        script
    }

    pub fn push(&mut self, args: &[&[u8]]) {
        put_command(&mut self.bytes, args);
        self.commands += 1;
    }

    pub fn expect(&mut self, args: &[&[u8]], expected: Expected) {
        self.expected.push((self.commands, expected));
        self.push(args);
    }

    /// Adds commands that are encoded already.
    pub fn extend(&mut self, commands: &[u8]) {
        self.commands += each_command(commands).count();
        self.bytes.extend_from_slice(commands);
    }

    pub fn append(&mut self, other: Self) {
        self.expected.extend(other.expected.into_iter().map(|(number, expected)| (self.commands + number, expected)));
        self.commands += other.commands;
        self.bytes.extend_from_slice(&other.bytes);
    }

    /// For a transaction, in which every reply is `QUEUED`.
    pub fn without_expectations(self) -> Self {
        Self { expected: Vec::new(), ..self }
    }

    /// The same commands on another key, without expectations.
    pub fn renamed(&self, old: &[u8], new: &[u8]) -> Self {
        let (mut renamed, mut reader) = (Self::default(), Reader::new(&self.bytes, 0));
        for _ in 0..self.commands {
            let mut args = Vec::new();
            let _ = reader.next_with(|arg| args.push(if arg == old { new } else { arg }));
            renamed.push(&args);
        }
        renamed
    }

    /// A node that is importing a slot wants an `ASKING` before each command.
    pub fn write_to(&self, output: &mut Vec<u8>, is_asking: bool) {
        if is_asking {
            each_command(&self.bytes).for_each(|command| output.extend([ASKING, command].concat()));
        } else {
            output.extend_from_slice(&self.bytes);
        }
    }

    /// Reads all its replies. Returns the last, or the first problem.
    pub fn read_replies(&self, link: &mut Link, generation: u64, is_asking: bool, now: i64) -> Result<Value, Problem> {
        let (mut outcome, mut expected) = (Ok(Value::Nil), self.expected.iter().peekable());
        for number in 0..self.commands {
            let asking = is_asking.then(|| link.receive(generation)).transpose()?;
            let reply = link.receive(generation)?;
            let expected = expected.next_if(|(own, _)| *own == number);
            let is_unexpected = expected.is_some_and(|(_, expected)| !expected.is_met_by(&reply, now));
            let problem = asking.iter().chain([&reply]).find_map(Problem::of_reply);
            let problem = problem.or(is_unexpected.then_some(Problem::Unexpected));
            outcome = outcome.and(problem.map_or(Ok(reply), Err));
        }
        outcome
    }
}

fn each_command(commands: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut reader = Reader::new(commands, 0);
    std::iter::from_fn(move || {
        let start = reader.position();
        reader.next().ok().map(|_| &commands[start..reader.position()])
    })
}
