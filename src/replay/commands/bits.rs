//! Commands on the bits of a string, where bit 0 is the highest of the first byte.
//!
//! As `setbitCommand`, `bitopCommand` and `bitfieldGeneric` in Redis 8.2.

use super::Args;
use super::args::{Keyword, Options, integer, require};
use super::strings::grown;
use crate::format::rdb::DataType;
use crate::replay::Data;
use crate::replay::context::{Context, NotRun, Outcome};
use crate::replay::memory::Account;
use crate::replay::rules::{Quirk, Writer};

fn bit_offset(text: &[u8]) -> Outcome<u64> {
    u64::try_from(integer(text)?).map_err(|_| NotRun::Fails)
}

fn put_bit(string: &mut [u8], offset: u64, is_set: bool) {
    let (byte, mask) = (&mut string[(offset / 8) as usize], 0x80 >> (offset % 8));
    *byte = if is_set { *byte | mask } else { *byte & !mask };
}

pub(super) fn setbit(context: &mut Context, args: Args) -> Outcome {
    let offset = bit_offset(args[2])?;
    require(matches!(args[3], b"0" | b"1"))?;
    put_bit(grown(context, args[1], offset / 8 + 1)?, offset, args[3] == b"1");
    Ok(())
}

/// Changes each byte of `result` by that of `source`, which counts as padded with zeros.
fn combine(result: &mut [u8], source: &[u8], operation: impl Fn(u8, u8) -> u8) {
    let (shared, rest) = result.split_at_mut(source.len());
    shared.iter_mut().zip(source).for_each(|(byte, other)| *byte = operation(*byte, *other));
    rest.iter_mut().for_each(|byte| *byte = operation(*byte, 0));
}

fn zeros(account: &Account, length: usize) -> Outcome<Vec<u8>> {
    let mut bytes = Vec::new();
    account.pad(&mut bytes, length).map(|()| bytes)
}

pub(super) fn bitop(context: &mut Context, args: Args) -> Outcome {
    let account = context.account;
    let sources = context.read_all(&args[3..], &[DataType::String])?.into_iter();
    let sources: Vec<&[u8]> =
        sources.map(|data| if let Some(Data::String(string)) = data { &string[..] } else { &[] }).collect();
    let mut result = zeros(account, sources.iter().map(|source| source.len()).max().unwrap_or(0))?;
    let (first, others) = (sources[0], &sources[1..]);
    let unite = |result: &mut [u8], sources: &[&[u8]]| sources.iter().for_each(|s| combine(result, s, |a, b| a | b));
    match &*Keyword::of(args[1]) {
        b"OR" => unite(&mut result, &sources),
        b"XOR" => sources.iter().for_each(|source| combine(&mut result, source, |a, b| a ^ b)),
        b"AND" => {
            result.fill(u8::MAX);
            sources.iter().for_each(|source| combine(&mut result, source, |a, b| a & b));
        }
        b"NOT" => require(others.is_empty()).map(|()| combine(&mut result, first, |_, byte| !byte))?,
        operation @ (b"DIFF" | b"DIFF1" | b"ANDOR") => {
            require(!others.is_empty())?;
            unite(&mut result, others);
            let flip = |name: &[u8]| if operation == name { u8::MAX } else { 0 };
            let (flip_others, flip_first) = (flip(b"DIFF"), flip(b"DIFF1"));
            combine(&mut result, first, |others, first| (others ^ flip_others) & (first ^ flip_first));
        }
        b"ONE" => {
            let mut repeated = zeros(account, result.len())?;
            for source in &sources {
                for ((seen, repeated), byte) in result.iter_mut().zip(&mut repeated).zip(*source) {
                    *repeated |= *seen & byte;
                    *seen |= byte;
                }
            }
            combine(&mut result, &repeated, |seen, repeated| seen & !repeated);
        }
        _ => return Err(NotRun::UNKNOWN_FORM),
    }
    if result.is_empty() {
        context.remove(args[2]);
    } else {
        context.store(args[2], result)?;
    }
    Ok(())
}

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

/// An integer at some bit offset.
struct Field {
    is_signed: bool,
    width: u64,
    offset: u64,
}

struct Write {
    field: Field,
    adds: bool,
    operand: i64,
    overflow: Overflow,
}

impl Field {
    fn parse(options: &mut Options) -> Outcome<Self> {
        let (is_signed, width) = match options.value()? {
            [b'i', width @ ..] => (true, bit_offset(width)?),
            [b'u', width @ ..] => (false, bit_offset(width)?),
            // Some servers take a capital letter.
            [b'I' | b'U', ..] => return Err(NotRun::UNKNOWN_FORM),
            _ => return Err(NotRun::Fails),
        };
        require((1..=63 + u64::from(is_signed)).contains(&width))?;
        let offset = match options.value()? {
            [b'#', index @ ..] => bit_offset(index)?.saturating_mul(width),
            offset => bit_offset(offset)?,
        };
        require(i64::try_from(offset).is_ok()).map(|()| Self { is_signed, width, offset })
    }

    fn bits(&self) -> std::ops::Range<u64> {
        self.offset..self.offset + self.width
    }

    fn get(&self, string: &[u8]) -> i128 {
        let bit = |at: u64| i128::from(string[(at / 8) as usize] >> (7 - at % 8) & 1);
        let sign = if self.is_signed { -bit(self.offset) } else { 0 };
        self.bits().fold(sign, |value, at| value << 1 | bit(at))
    }
}

impl Write {
    fn apply(&self, string: &mut [u8], writer: Writer) -> Outcome {
        let Self { field, operand, .. } = self;
        let highest = (1i128 << (field.width - u64::from(field.is_signed))) - 1;
        let lowest = if field.is_signed { -highest - 1 } else { 0 };
        // Servers take a negative value for a huge one if the field is unsigned, or if their range check overflows.
        let seems_huge = !field.is_signed || field.width < 64 && (highest as i64).checked_sub(*operand).is_none();
        let wanted = match self.adds {
            true => field.get(string) + i128::from(*operand),
            false if seems_huge => i128::from(operand.cast_unsigned()),
            false => i128::from(*operand),
        };
        let wraps = matches!(self.overflow, Overflow::Wrap) && !(lowest..=highest).contains(&wanted);
        let needs_sign = field.width == 64 && self.adds && (wraps || field.get(string) < -1);
        if needs_sign && writer.has(Quirk::MisreadsWideBitfields) {
            return Err(NotRun::Unevaluable(Quirk::MisreadsWideBitfields.reason()));
        }
        let value = match self.overflow {
            Overflow::Saturate => wanted.clamp(lowest, highest),
            Overflow::Fail if !(lowest..=highest).contains(&wanted) => return Ok(()),
            _ => wanted,
        };
        field.bits().rev().enumerate().for_each(|(place, at)| put_bit(string, at, value >> place & 1 == 1));
        Ok(())
    }
}

pub(super) fn bitfield(context: &mut Context, args: Args) -> Outcome {
    let (mut writes, mut overflow) = (Vec::new(), Overflow::Wrap);
    let mut options = Options(&args[2..]);
    while let Some(keyword) = options.keyword() {
        match &*keyword {
            b"GET" => _ = Field::parse(&mut options)?,
            b"SET" | b"INCRBY" => {
                let field = Field::parse(&mut options)?;
                writes.push(Write { field, adds: *keyword == *b"INCRBY", operand: options.integer()?, overflow });
            }
            b"OVERFLOW" => {
                overflow = match &*Keyword::of(options.value()?) {
                    b"WRAP" => Overflow::Wrap,
                    b"SAT" => Overflow::Saturate,
                    b"FAIL" => Overflow::Fail,
                    _ => return Err(NotRun::UNKNOWN_FORM),
                };
            }
            _ => return Err(NotRun::UNKNOWN_FORM),
        }
    }
    // The string grows even for a write that then fails.
    if let Some(end) = writes.iter().map(|write| write.field.bits().end).max() {
        let writer = context.writer;
        let string = grown(context, args[1], end.div_ceil(8))?;
        writes.iter().try_for_each(|write| write.apply(string, writer))?;
    }
    Ok(())
}
