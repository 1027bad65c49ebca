//! RESP2, the protocol of both a connection and an AOF.

use std::fmt;
use std::io::{self, BufRead};

/// A binary string that prints readably.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Bytes(pub Vec<u8>);

impl AsRef<[u8]> for Bytes {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Bytes {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "\"{}\"", self.0.escape_ascii())
    }
}

/// A RESP value. Its accessors panic on another shape than the one asked for.
#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Nil,
    /// A status, a bulk string or an integer: servers send numbers in either form, depending on their size.
    Data(Bytes),
    Error(String),
    Array(Vec<Reply>),
}

impl Reply {
    pub fn read(input: &mut impl BufRead) -> io::Result<Self> {
        let mut line = Vec::new();
        input.read_until(b'\n', &mut line)?;
        let [kind, rest @ .., b'\r', b'\n'] = line.as_slice() else {
            return Err(io::ErrorKind::UnexpectedEof.into());
        };
        let length = || String::from_utf8_lossy(rest).parse::<usize>().map_err(io::Error::other);
        Ok(match kind {
            b'$' | b'*' if rest == b"-1" => Self::Nil,
            b'+' | b':' => Self::Data(Bytes(rest.to_vec())),
            b'-' => Self::Error(String::from_utf8_lossy(rest).into_owned()),
            b'*' => Self::Array((0..length()?).map(|_| Self::read(input)).collect::<io::Result<_>>()?),
            b'$' => {
                let mut data = vec![0; length()? + 2];
                input.read_exact(&mut data)?;
                data.truncate(length()?);
                Self::Data(Bytes(data))
            }
            _ => return Err(io::Error::other(format!("not RESP: {}", line.escape_ascii()))),
        })
    }

    #[track_caller]
    pub fn bytes(&self) -> Bytes {
        let Self::Data(bytes) = self else { panic!("expected a string, got {self:?}") };
        bytes.clone()
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes().0).into_owned()
    }

    /// Wide enough for both signed and unsigned 64-bit replies.
    #[track_caller]
    pub fn integer(&self) -> i128 {
        self.text().parse().expect("an integer reply")
    }

    #[track_caller]
    pub fn items(&self) -> &[Reply] {
        let Self::Array(items) = self else { panic!("expected an array, got {self:?}") };
        items
    }

    /// The items of an array of strings.
    #[track_caller]
    pub fn strings(&self) -> Vec<Bytes> {
        self.items().iter().map(Self::bytes).collect()
    }

    /// Looks `name` up in an array of alternating names and values. Nil counts as absent.
    #[track_caller]
    pub fn get(&self, name: &str) -> Option<&Reply> {
        let pair = self.items().chunks(2).find(|pair| pair[0].bytes().0 == name.as_bytes())?;
        Some(&pair[1]).filter(|value| **value != Self::Nil)
    }

    /// Like [`Self::get`], for a name that must be there.
    #[track_caller]
    pub fn field(&self, name: &str) -> &Reply {
        self.get(name).unwrap_or_else(|| panic!("no {name} in {self:?}"))
    }
}

pub fn encode_command(arguments: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut encoded = format!("*{}\r\n", arguments.len()).into_bytes();
    for argument in arguments.iter().map(AsRef::as_ref) {
        encoded.extend_from_slice(format!("${}\r\n", argument.len()).as_bytes());
        encoded.extend_from_slice(argument);
        encoded.extend_from_slice(b"\r\n");
    }
    encoded
}
