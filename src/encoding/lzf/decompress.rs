//! Expanding and validating LZF.

use super::{MAX_DISTANCE, MAX_LITERALS, MAX_MATCH};
use crate::encoding::{Decoded, Fault, FaultKind};

/// Room past the wanted output, so that a token can be copied in whole blocks.
const SLACK: usize = MAX_MATCH + MAX_LITERALS;

#[cold]
fn broken() -> Fault {
    Fault::new(0, FaultKind::BadCompression, "a compressed string does not expand to its stated length")
}

/// Proves that `input` expands to exactly `length` bytes, without producing them.
pub(crate) fn validate(input: &[u8], length: usize) -> Decoded<()> {
    let (mut read, mut written) = (0, 0);
    while let Some(&control) = input.get(read) {
        let control = usize::from(control);
        if control < MAX_LITERALS {
            read += control + 2;
            written += control + 1;
        } else {
            let (count, distance, size) = read_match(input, read, control).ok_or_else(broken)?;
            if distance > written {
                return Err(broken());
            }
            read += size;
            written += count;
        }
    }
    if read == input.len() && written == length { Ok(()) } else { Err(broken()) }
}

/// Expands `input`, which must give exactly `length` bytes, into the front of `buffer`.
pub(crate) fn decompress<'b>(input: &[u8], length: usize, buffer: &'b mut Vec<u8>) -> Decoded<&'b [u8]> {
    if buffer.len() < length + SLACK {
        // A large buffer is only worth allocating for input that will really fill it.
        if length > 1 << 20 {
            validate(input, length)?;
        }
        buffer.try_reserve(length + SLACK - buffer.len()).map_err(|_| {
            Fault::new(0, FaultKind::OverLimit, "a compressed string expands to more than the memory there is")
        })?;
        buffer.resize(length + SLACK, 0);
    }
    match expand(input, buffer, 0, length) {
        Some((read, written)) if read == input.len() && written == length => Ok(&buffer[..length]),
        _ => Err(broken()),
    }
}

/// Expands `input` about `piece` bytes at a time. `take` also learns how much of the input has been read.
pub(crate) fn decompress_in_pieces<E: From<Fault>>(
    input: &[u8],
    length: usize,
    piece: usize,
    mut take: impl FnMut(&[u8], usize) -> Result<(), E>,
) -> Result<(), E> {
    let mut buffer = vec![0; MAX_DISTANCE + piece + SLACK];
    let (mut read, mut history, mut total) = (0, 0, 0);
    while read < input.len() {
        let (used, end) = expand(&input[read..], &mut buffer, history, history + piece).ok_or_else(broken)?;
        read += used;
        total += end - history;
        take(&buffer[history..end], read)?;
        history = end.min(MAX_DISTANCE);
        buffer.copy_within(end - history..end, 0);
    }
    if total == length { Ok(()) } else { Err(broken().into()) }
}

/// The length, distance and encoded size of the match whose control byte is at `at`.
#[inline(always)]
fn read_match(input: &[u8], at: usize, control: usize) -> Option<(usize, usize, usize)> {
    let is_long = usize::from(control >= 0xe0);
    let extra = usize::from(*input.get(at + 1)?) * is_long;
    let low = usize::from(*input.get(at + 1 + is_long)?);
    Some(((control >> 5) + extra + 2, ((control & 0x1f) << 8 | low) + 1, 2 + is_long))
}

/// Expands tokens into `output` from `written` on, until the input ends or `goal` is reached. `output` must have
/// [`SLACK`] bytes past `goal`. Returns the bytes read and the end of the output.
fn expand(input: &[u8], output: &mut [u8], mut written: usize, goal: usize) -> Option<(usize, usize)> {
    let mut read = 0;
    while read < input.len() && written < goal {
        let control = usize::from(input[read]);
        if control < MAX_LITERALS {
            let count = control + 1;
            match input[read + 1..].first_chunk::<MAX_LITERALS>() {
                Some(block) => output[written..written + MAX_LITERALS].copy_from_slice(block),
                None => output[written..written + count].copy_from_slice(input.get(read + 1..read + 1 + count)?),
            }
            read += 1 + count;
            written += count;
        } else {
            let (count, distance, size) = read_match(input, read, control)?;
            let source = written.checked_sub(distance)?;
            if count <= 32 && distance >= count {
                output.copy_within(source..source + 32, written);
            } else if distance >= count {
                output.copy_within(source..source + count, written);
            } else {
                (0..count).for_each(|n| output[written + n] = output[source + n]);
            }
            read += size;
            written += count;
        }
    }
    Some((read, written))
}
