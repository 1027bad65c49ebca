//! Input that cannot be mapped as it is: pipes, and compressed files.
//!
//! It is copied to a temporary file, since decoding needs to look back and to work in parallel.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

use super::{Source, Spool};
use crate::Result;
use crate::error::IoContext;

/// Enough to know a codec by, behind the seven bytes that newer Valkeys put in front of one.
const HEAD_SIZE: u64 = 11;
const VALKEY_WRAPPER_SIZE: usize = 7;
/// Real data comes nowhere near this ratio, and gzip cannot reach it. The allowance is for small files.
const MOST_EXPANSION: u64 = 2000;
const ALLOWANCE: u64 = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Codec {
    Gzip,
    Zstd,
    Lz4,
}

/// How a source was compressed, and why it ends early if it does.
#[derive(Clone, Debug)]
pub(crate) struct Wrapping {
    pub codec: Codec,
    pub failure: Option<Failure>,
}

#[derive(Clone, Debug)]
pub(crate) enum Failure {
    /// With what the decompressor said.
    Damaged(String),
    OverLimit,
}

impl Codec {
    /// The codec, and how many bytes come before its stream.
    pub(super) fn of(head: &[u8]) -> Option<(Self, usize)> {
        let start = if head.starts_with(b"VCS\x01") { VALKEY_WRAPPER_SIZE } else { 0 };
        match head.get(start..)? {
            [0x1f, 0x8b, 0x08, ..] => Some((Self::Gzip, start)),
            // Parallel compressors begin with a frame to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => Some((Self::Zstd, start)),
            [0x04, 0x22, 0x4d, 0x18, ..] | [0x02, 0x21, 0x4c, 0x18, ..] => Some((Self::Lz4, start)),
            _ => None,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Zstd => "zstd",
            Self::Lz4 => "lz4",
        }
    }

    fn decoder<'r>(self, input: impl BufRead + 'r) -> io::Result<Box<dyn Read + 'r>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::bufread::MultiGzDecoder::new(input)),
            Self::Zstd => Box::new(zstd::stream::read::Decoder::with_buffer(input)?),
            Self::Lz4 => Box::new(Lz4Frames(lz4_flex::frame::FrameDecoder::new(input))),
        })
    }
}

/// The decoder reports an end after every frame.
struct Lz4Frames<R: BufRead>(lz4_flex::frame::FrameDecoder<R>);

impl<R: BufRead> Read for Lz4Frames<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.0.read(buffer)?;
            if read > 0 || self.0.get_mut().fill_buf()?.is_empty() {
                return Ok(read);
            }
        }
    }
}

/// Counts what is read, and tells a failing disk or pipe from damaged content.
struct Watched<'w, R> {
    inner: R,
    read: &'w Cell<u64>,
    has_failed: &'w Cell<bool>,
}

impl<R: Read> Read for Watched<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = self.inner.read(buffer);
        self.read.set(self.read.get() + *result.as_ref().unwrap_or(&0) as u64);
        self.has_failed.set(result.is_err());
        result
    }
}

pub(super) fn spool(path: &Path, stream: &mut dyn Read) -> Result<Source> {
    let mut head = Vec::new();
    stream.take(HEAD_SIZE).read_to_end(&mut head).doing("read", path)?;
    let (codec, start) = Codec::of(&head).unzip();
    let (read, has_failed) = (Cell::new(0), Cell::new(false));
    let watched = Watched { inner: head[start.unwrap_or(0)..].chain(stream), read: &read, has_failed: &has_failed };
    let mut content = match codec {
        Some(codec) => codec.decoder(BufReader::with_capacity(64 << 10, watched)).doing("read", path)?,
        None => Box::new(watched),
    };
    let (mut spool, mut buffer, mut written) = (Spool::new()?, vec![0; 256 << 10], 0);
    let failure = loop {
        match content.read(&mut buffer) {
            Ok(0) => break None,
            Ok(_) if written > ALLOWANCE + read.get().saturating_mul(MOST_EXPANSION) => break Some(Failure::OverLimit),
            Ok(size) => {
                spool.write_all(&buffer[..size]).map_err(|error| spool.failure(error))?;
                written += size as u64;
            }
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) if has_failed.get() => return Err(error).doing("read", path),
            Err(error) => break Some(Failure::Damaged(error.to_string())),
        }
    };
    // What a bomb has given so far is not worth scanning.
    let mut source =
        if matches!(failure, Some(Failure::OverLimit)) { Spool::new()? } else { spool }.into_source(path)?;
    source.wrapping = codec.map(|codec| Wrapping { codec, failure });
    Ok(source)
}
