//! One connection to one node, which is made again when it has been lost.

use redis::{ConnectionAddr, ErrorKind, RedisError, Value};

use super::Endpoint;
use super::endpoint::shown;
use crate::format::aof::write::put_select;

/// Why a command has not done its work.
#[derive(Clone, Debug)]
pub(super) enum Problem {
    /// The connection has failed, so the command may or may not have run.
    Lost(String),
    /// The server has answered with an error, such as `OOM` and its explanation.
    Refused { code: String, detail: String },
    /// An answer is not the expected one.
    Unexpected,
}

impl Problem {
    /// `None` unless the reply is an error.
    pub fn of_reply(reply: &Value) -> Option<Self> {
        let Value::ServerError(error) = reply else { return None };
        Some(Self::Refused { code: error.code().to_owned(), detail: error.details().unwrap_or_default().to_owned() })
    }

    fn of_client(error: RedisError) -> Self {
        if error.kind() == ErrorKind::AuthenticationFailed {
            return Self::Refused { code: "WRONGPASS".into(), detail: "the user or the password is wrong".into() };
        }
        Self::Lost(error.to_string())
    }

    pub fn code(&self) -> &str {
        if let Self::Refused { code, .. } = self { code } else { "" }
    }

    pub fn says(&self, words: &str) -> bool {
        matches!(self, Self::Refused { detail, .. } if detail.contains(words))
    }

    /// Whether waiting may help.
    pub fn may_pass(&self) -> bool {
        matches!(self, Self::Lost(_))
            || matches!(self.code(), "LOADING" | "BUSY" | "TRYAGAIN" | "CLUSTERDOWN" | "MASTERDOWN" | "NOREPLICAS")
    }

    /// Such as `host:6379 answers "OOM ..."`.
    pub fn describe(&self, link: &Link) -> String {
        let (node, censored) = (shown(&link.address), |said| link.endpoint.censored(said));
        match self {
            Self::Lost(cause) => format!("the connection to {node} failed: {}", censored(cause)),
            Self::Refused { code, detail } => format!("{node} answers \"{} {}\"", censored(code), censored(detail)),
            Self::Unexpected => format!("{node} does not hold what it was sent, perhaps because it evicts keys"),
        }
    }
}

pub(super) struct Link<'e> {
    endpoint: &'e Endpoint,
    pub address: ConnectionAddr,
    connection: Option<redis::Connection>,
    /// The db that is selected once all that has been sent has run.
    db: u64,
    /// How many connections have ended. Replies that an earlier one owed will never come.
    pub generation: u64,
    /// Why the last one ended.
    cause: Problem,
}

impl<'e> Link<'e> {
    pub fn new(endpoint: &'e Endpoint, address: ConnectionAddr) -> Self {
        Self { endpoint, address, connection: None, db: 0, generation: 0, cause: Problem::Lost(String::new()) }
    }

    pub fn close(&mut self, cause: Problem) -> Problem {
        (self.connection, self.db, self.generation) = (None, 0, self.generation + 1);
        self.cause = cause.clone();
        cause
    }

    fn connected(&mut self) -> Result<&mut redis::Connection, Problem> {
        match self.connection.take().map_or_else(|| self.endpoint.connect(&self.address), Ok) {
            Ok(connection) => Ok(self.connection.insert(connection)),
            Err(error) => Err(self.close(Problem::of_client(error))),
        }
    }

    pub fn send(&mut self, commands: &[u8]) -> Result<(), Problem> {
        self.connected()?.send_packed_command(commands).map_err(|error| self.close(Problem::of_client(error)))
    }

    /// The next reply to what was sent in this `generation`. An error from the server is a reply too.
    pub fn receive(&mut self, generation: u64) -> Result<Value, Problem> {
        match self.connection.as_mut().filter(|_| generation == self.generation) {
            Some(connection) => connection.recv_response().map_err(|error| self.close(Problem::of_client(error))),
            None => Err(self.cause.clone()),
        }
    }

    /// Sends one command and waits for its reply. No other may be due.
    pub fn call(&mut self, command: &[u8]) -> Result<Value, Problem> {
        self.send(command)?;
        let reply = self.receive(self.generation)?;
        Problem::of_reply(&reply).map_or(Ok(reply), Err)
    }

    pub fn is_in(&self, db: u64) -> bool {
        self.db == db
    }

    /// It waits for the reply, since commands that followed a failed `SELECT` would write to the wrong db.
    pub fn select(&mut self, db: u64) -> Result<(), Problem> {
        if !self.is_in(db) {
            let mut command = Vec::new();
            put_select(&mut command, db);
            self.call(&command)?;
            self.db = db;
        }
        Ok(())
    }
}

/// The bytes of a reply that is a string.
pub(super) fn bytes_of(reply: &Value) -> Option<&[u8]> {
    match reply {
        Value::BulkString(bytes) => Some(bytes),
        Value::SimpleString(text) => Some(text.as_bytes()),
        _ => None,
    }
}

pub(super) fn text_of(reply: &Value) -> Option<&str> {
    str::from_utf8(bytes_of(reply)?).ok()
}

pub(super) fn number_of(reply: &Value) -> Option<i64> {
    if let Value::Int(number) = reply { Some(*number) } else { text_of(reply)?.parse().ok() }
}

/// A reply that is no array has none.
pub(super) fn items_of(reply: &Value) -> &[Value] {
    if let Value::Array(items) = reply { items } else { &[] }
}

/// What follows `name` in an array of names and values.
pub(super) fn field_of<'v>(reply: &'v Value, name: &str) -> Option<&'v Value> {
    items_of(reply).as_chunks().0.iter().find(|[own, _]| text_of(own) == Some(name)).map(|[_, value]| value)
}
