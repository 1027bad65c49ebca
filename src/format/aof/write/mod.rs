//! Writing commands, and keys as the commands that build them.

mod key;
mod stream;

pub(crate) use key::KeyWriter;

use crate::format::encoding::Atom;

fn put_line(output: &mut Vec<u8>, marker: u8, number: usize) {
    output.push(marker);
    output.extend_from_slice(itoa::Buffer::new().format(number).as_bytes());
    output.extend_from_slice(b"\r\n");
}

fn put_argument(output: &mut Vec<u8>, argument: &[u8]) {
    put_line(output, b'$', argument.len());
    output.extend_from_slice(argument);
    output.extend_from_slice(b"\r\n");
}

pub(crate) fn put_command(output: &mut Vec<u8>, arguments: &[&[u8]]) {
    put_line(output, b'*', arguments.len());
    arguments.iter().for_each(|argument| put_argument(output, argument));
}

pub(crate) fn put_function_load(output: &mut Vec<u8>, code: &[u8], replaces: bool) {
    if replaces {
        put_command(output, &[b"FUNCTION", b"LOAD", b"REPLACE", code]);
    } else {
        put_command(output, &[b"FUNCTION", b"LOAD", code]);
    }
}

pub(crate) fn put_select(output: &mut Vec<u8>, db: u64) {
    put_command(output, &[b"SELECT", itoa::Buffer::new().format(db).as_bytes()]);
}

/// The arguments that end a command, gathered before their number is known.
#[derive(Default)]
struct Arguments {
    encoded: Vec<u8>,
    count: usize,
}

impl Arguments {
    fn push(&mut self, atom: Atom) {
        put_argument(&mut self.encoded, atom.bytes(&mut itoa::Buffer::new()));
        self.count += 1;
    }

    /// A server does nothing else while it runs a command, so none should be large.
    fn is_full(&self) -> bool {
        self.count >= 1024 || self.encoded.len() >= 1 << 20
    }

    /// Writes the command that begins with `head`, unless there are no arguments.
    fn flush(&mut self, output: &mut Vec<u8>, head: &[&[u8]]) {
        if self.count > 0 {
            put_line(output, b'*', head.len() + std::mem::take(&mut self.count));
            head.iter().for_each(|argument| put_argument(output, argument));
            output.append(&mut self.encoded);
        }
    }
}
