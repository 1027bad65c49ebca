//! A binary-safe connection to a server.

use std::io::{self, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

use super::resp::{Bytes, Reply, encode_command};

/// Long enough for a busy machine; it only keeps a stuck server from hanging the run.
pub const PATIENCE: Duration = Duration::from_secs(60);

pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(socket: &Path) -> io::Result<Self> {
        let stream = UnixStream::connect(socket)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        Ok(Self(BufReader::new(stream)))
    }

    /// Sends a command. An error from the server is a reply like any other.
    pub fn send(&mut self, arguments: &[impl AsRef<[u8]>]) -> io::Result<Reply> {
        self.0.get_mut().write_all(&encode_command(arguments))?;
        Reply::read(&mut self.0)
    }

    /// For a module's command, which may answer an error more than once.
    pub fn send_and_drain(&mut self, arguments: &[impl AsRef<[u8]>]) -> io::Result<()> {
        self.0.get_mut().write_all(&[encode_command(arguments), encode_command(&["ECHO", "drained"])].concat())?;
        while Reply::read(&mut self.0)? != Reply::Data(Bytes(b"drained".into())) {}
        Ok(())
    }

    /// Runs a command, split at spaces, that must succeed.
    #[track_caller]
    pub fn run(&mut self, command: &str) -> Reply {
        self.run_with(command, &[])
    }

    /// Like [`Self::run`], with each `?` standing for the next of `values`.
    #[track_caller]
    pub fn run_with(&mut self, command: &str, values: &[&Bytes]) -> Reply {
        let mut unused = values.iter();
        let arguments: Vec<&[u8]> = command
            .split(' ')
            .map(|word| if word == "?" { &unused.next().expect("a value for each ?").0 } else { word.as_bytes() })
            .collect();
        match self.send(&arguments) {
            Ok(Reply::Error(error)) => panic!("{command} {values:?}: {error}"),
            Err(error) => panic!("{command} {values:?}: {error}"),
            Ok(reply) => reply,
        }
    }

    pub fn knows(&mut self, command: &str) -> bool {
        self.run(&format!("COMMAND INFO {command}")).items() != [Reply::Nil]
    }
}
