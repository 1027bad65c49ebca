//! Seeded random writes of every kind, over few keys so that they collide.
//!
//! Each data type has a table of [`Template`]s. [`Traffic`] draws from those that its server knows, and
//! [`Arguments`] fills in their placeholders. A seed fixes the choices made; what the server itself picks (`SPOP`,
//! `XADD *`) still differs between runs.

mod arguments;
mod arrays;
mod geo;
mod hashes;
mod keys;
mod lists;
mod scripts;
mod sets;
mod sorted_sets;
mod streams;
mod strings;
mod template;
mod values;
mod vector_sets;

use fastrand::Rng;

use self::arguments::Arguments;
pub use self::template::Template;
use super::Server;
use super::client::Client;
use super::resp::{Bytes, Reply};

/// The write commands that are never sent, and why.
pub const EXCLUDED_COMMANDS: &[(&str, &str)] = &[
    ("migrate", "needs a second server on a TCP port, and is logged as DEL"),
    ("trimslots", "needs cluster mode, which opens a TCP port"),
    ("cluster|flushslot", "needs cluster mode, which opens a TCP port"),
];

/// The options that are never given, and why.
pub const EXCLUDED_OPTIONS: &[(&str, &str)] = &[
    ("CAS", "Redis 8 logs VADD with it, and then crashes on loading that AOF"),
    ("WITHCOORD", "only shapes a reply, and cannot go with STORE"),
    ("WITHDIST", "only shapes a reply, and cannot go with STORE"),
    ("WITHHASH", "only shapes a reply, and cannot go with STORE"),
];

const TABLES: &[&[Template]] = &[
    arrays::TEMPLATES,
    geo::TEMPLATES,
    hashes::TEMPLATES,
    keys::TEMPLATES,
    lists::TEMPLATES,
    scripts::TEMPLATES,
    sets::TEMPLATES,
    sorted_sets::TEMPLATES,
    streams::TEMPLATES,
    strings::TEMPLATES,
    vector_sets::TEMPLATES,
];

/// Database 0 is listed often, so that one database fills up while the others are used too.
const DATABASES: &[&str] = &["0", "0", "0", "0", "1", "1", "11"];

pub struct Traffic<'a> {
    server: &'a Server,
    client: Client,
    rng: Rng,
    arguments: Arguments,
    templates: Vec<&'static Template>,
    in_transaction: bool,
    /// Redis 6.2.6 trims too much by `MINID`.
    avoids_minid: bool,
}

impl<'a> Traffic<'a> {
    pub fn new(server: &'a Server, seed: u64) -> Self {
        let mut client = server.client();
        let mut rng = Rng::with_seed(seed);
        let usable = |template: &&Template| template.suits(server.release) && client.knows(template.command());
        let templates = TABLES.iter().copied().flatten().filter(usable).collect();
        let arguments = Arguments::new(rng.fork(), server);
        Self {
            server,
            client,
            rng,
            arguments,
            templates,
            in_transaction: false,
            avoids_minid: server.release.is_at("6.2.6"),
        }
    }

    /// Leaves a command out, named in capitals.
    pub fn without(mut self, command: &str) -> Self {
        self.templates.retain(|template| template.command() != command);
        self
    }

    pub fn templates(&self) -> Vec<&'static Template> {
        self.templates.clone()
    }

    /// Sends `count` commands, some of them in transactions. Many fail, as they are meant to.
    pub fn run(&mut self, count: usize) {
        let lottery: Vec<_> = self.templates.iter().flat_map(|&t| std::iter::repeat_n(t, t.weight)).collect();
        for _ in 0..count {
            if self.rng.u8(..25) == 0 {
                self.select_a_database();
            }
            if self.rng.u8(..if self.in_transaction { 4 } else { 40 }) == 0 {
                self.begin_or_end_transaction();
            }
            let template = lottery[self.rng.usize(..lottery.len())];
            self.send_one(template);
        }
        if self.in_transaction {
            self.begin_or_end_transaction();
        }
    }

    /// Sends one command made from `template`, and returns it with its reply.
    pub fn send_one(&mut self, template: &Template) -> (Vec<Bytes>, Reply) {
        let mut command = template.expand(&mut self.rng, &mut self.arguments);
        while self.avoids_minid && command.iter().any(|word| word.0 == b"MINID") {
            command = template.expand(&mut self.rng, &mut self.arguments);
        }
        if !template.may_block || self.in_transaction {
            let reply = self.send(&command);
            return (command, reply);
        }
        // In a transaction a blocking command returns at once.
        self.send(&["MULTI"]);
        let queued = self.send(&command);
        let reply = match self.send(&["EXEC"]) {
            Reply::Array(mut replies) => replies.remove(0),
            _ => queued,
        };
        (command, reply)
    }

    fn select_a_database(&mut self) {
        let db = DATABASES[self.rng.usize(..DATABASES.len())];
        self.send(&["SELECT", db]);
        self.arguments.select(db);
    }

    fn begin_or_end_transaction(&mut self) {
        self.send(&[if self.in_transaction { "EXEC" } else { "MULTI" }]);
        self.in_transaction = !self.in_transaction;
    }

    fn send(&mut self, command: &[impl AsRef<[u8]> + std::fmt::Debug]) -> Reply {
        self.client.send(command).unwrap_or_else(|error| panic!("{command:?}: {error}\n{}", self.server.log()))
    }
}
