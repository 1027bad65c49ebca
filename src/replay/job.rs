//! A command as routing hands it to the worker that runs it.
//!
//! That worker is often on another core, where each cache line costs far more than parsing it did. So the jobs of a
//! shard lie in a row, and so do copies of their arguments, with the lengths that routing has found.

use super::KeyClass;
use crate::format::aof::{Reader, Verb};
use crate::format::encoding::Decoded;

/// One command, or one key's share of a command that treats its keys separately.
#[derive(Clone, Copy)]
pub(super) struct Job {
    /// Where the command starts in its file, or the first argument of the share.
    pub offset: usize,
    /// Where the copy of its arguments starts.
    pub copy_start: u32,
    pub db: u32,
    /// These two are of its first key.
    pub hash: u32,
    pub class: KeyClass,
    pub verb: Verb,
    pub arguments: Arguments,
}

const _: () = assert!(size_of::<Job>() <= 32);

/// Where the arguments after the command's name are.
#[derive(Clone, Copy)]
pub(super) enum Arguments {
    /// In a copy: a byte for the length of each of `count`, and then the log from the first to the last.
    Copied {
        count: u8,
    },
    /// Too long to be worth copying. They are parsed again.
    CommandInLog,
    ShareInLog {
        count: u8,
    },
}

/// What lies between an argument and the next, which has this length: `\r\n$`, its digits, and `\r\n`.
#[inline(always)]
fn gap_before(length: u8) -> usize {
    static GAPS: [u8; 256] = {
        let (mut gaps, mut length) = ([0; 256], 0);
        while length < gaps.len() {
            gaps[length] = 6 + (length >= 10) as u8 + (length >= 100) as u8;
            length += 1;
        }
        gaps
    };
    GAPS[usize::from(length)].into()
}

/// Appends the lengths of `args`, and returns how much of the log they span. They are of no use if it returns `None`,
/// since a length or their number does not fit in a byte.
#[inline(always)]
pub(super) fn put_lengths(lengths: &mut Vec<u8>, args: &[&[u8]]) -> Option<usize> {
    let (mut span, mut all_bits) = (0, args.len());
    lengths.extend(args.iter().map(|arg| {
        (span, all_bits) = (span + gap_before(arg.len() as u8) + arg.len(), all_bits | arg.len());
        arg.len() as u8
    }));
    (all_bits <= u8::MAX.into()).then_some(span - gap_before(args.first()?.len() as u8))
}

impl Job {
    /// Puts its arguments into `args`, beginning with the command's name. `copy` starts with the copy of them.
    #[inline(always)]
    pub fn read_args<'s>(&self, log: &'s [u8], copy: &'s [u8], args: &mut Vec<&'s [u8]>) -> Decoded<()> {
        args.clear();
        let Arguments::Copied { count } = self.arguments else { return self.read_args_from_log(log, args) };
        let (lengths, text) = copy.split_at(count.into());
        args.push(self.verb.spec().name.as_bytes());
        let mut end = 0usize.wrapping_sub(gap_before(lengths[0]));
        args.extend(lengths.iter().map(|&length| {
            let start = end.wrapping_add(gap_before(length));
            end = start + usize::from(length);
            &text[start..end]
        }));
        Ok(())
    }

    #[inline(never)]
    fn read_args_from_log<'s>(&self, log: &'s [u8], args: &mut Vec<&'s [u8]>) -> Decoded<()> {
        let mut reader = Reader::new(log, self.offset);
        let Arguments::ShareInLog { count } = self.arguments else {
            return reader.next_with(|arg| args.push(arg)).map(drop);
        };
        args.push(self.verb.spec().name.as_bytes());
        (0..count).try_for_each(|_| reader.bulk().map(|arg| args.push(arg)))
    }
}
