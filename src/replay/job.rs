//! A command as routing hands it to the worker that runs it.
//!
//! That worker is often on another core, where each cache line costs far more than parsing it did. So the jobs of a
//! shard lie in a row, with the lengths that routing has found, and so do copies of their arguments.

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
    /// Absent for a module's command, whose arguments stay in the log.
    pub verb: Option<Verb>,
    pub arguments: Arguments,
}

const _: () = assert!(size_of::<Job>() <= 40);

const MOST_COPIED: usize = 15;

/// Where the arguments after the command's name are.
#[derive(Clone, Copy)]
pub(super) enum Arguments {
    /// In a copy of the log from the first to the last.
    Copied {
        count: u8,
        lengths: [u8; MOST_COPIED],
    },
    /// Too many or too long to be worth copying. They are parsed again.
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

impl Job {
    /// Notes the lengths of `args`, which `text` holds, if they can be found again in a copy of that. Says if they can.
    #[inline(always)]
    pub fn prepare_copy(&mut self, args: &[&[u8]], text: &[u8]) -> bool {
        if args.len() > MOST_COPIED || self.verb.is_none() {
            return false;
        }
        let (mut lengths, mut span) = (0u128, 0);
        for arg in args.iter().rev() {
            let length = arg.len() as u8;
            (lengths, span) = (lengths << 8 | u128::from(length), span + gap_before(length) + usize::from(length));
        }
        // The text is longer if a length does not fit in a byte, or has zeros in front.
        let fits = span - gap_before(lengths as u8) == text.len();
        if fits {
            let [lengths @ .., _] = lengths.to_le_bytes();
            self.arguments = Arguments::Copied { count: args.len() as u8, lengths };
        }
        fits
    }

    #[inline(always)]
    fn name(&self) -> &'static [u8] {
        self.verb.map_or(&[], |verb| verb.spec().name.as_bytes())
    }

    /// Puts its arguments into `args`, beginning with the command's name. `copy` starts with the copy of them.
    #[inline(always)]
    pub fn read_args<'s>(&self, log: &'s [u8], copy: &'s [u8], args: &mut Vec<&'s [u8]>) -> Decoded<()> {
        args.clear();
        let Arguments::Copied { count, lengths } = &self.arguments else { return self.read_args_from_log(log, args) };
        args.push(self.name());
        let mut end = 0usize.wrapping_sub(gap_before(lengths[0]));
        args.extend(lengths[..usize::from(*count)].iter().map(|&length| {
            let start = end.wrapping_add(gap_before(length));
            end = start + usize::from(length);
            &copy[start..end]
        }));
        Ok(())
    }

    #[inline(never)]
    fn read_args_from_log<'s>(&self, log: &'s [u8], args: &mut Vec<&'s [u8]>) -> Decoded<()> {
        let mut reader = Reader::new(log, self.offset);
        let Arguments::ShareInLog { count } = self.arguments else {
            return reader.next_with(|arg| args.push(arg)).map(drop);
        };
        args.push(self.name());
        (0..count).try_for_each(|_| reader.bulk().map(|arg| args.push(arg)))
    }
}
