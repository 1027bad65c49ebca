//! The stream of a compressed chunk, after Facebook's Gorilla. The lowest bit of a byte comes first.
//!
//! A time is stored as the change of the step to it. A value is stored as the bits in which it differs from the one
//! before, within a window that later values may use again.

use super::Sample;

/// How wide a change of step is after each number of one-bits.
const STEP_WIDTHS: [u32; 7] = [0, 5, 8, 11, 15, 32, 64];
const LEADING_WIDTH: u32 = 5;
const WINDOW_WIDTH: u32 = 6;

/// What the next sample is stored against.
#[derive(Clone, Copy)]
pub(super) struct Context {
    pub last: Sample,
    pub step: u64,
    /// The bits on either side of the window.
    pub leading: u32,
    pub trailing: u32,
}

impl Context {
    pub fn after_first(first: Sample) -> Self {
        Self { last: first, step: 0, leading: 32, trailing: 32 }
    }

    fn window(&self) -> Option<u32> {
        64u32.checked_sub(self.leading)?.checked_sub(self.trailing)
    }

    /// The bits for `sample` with their widths, and the context after it.
    pub fn encode(mut self, sample: Sample) -> ([(u64, u32); 5], Self) {
        let step = sample.time.wrapping_sub(self.last.time);
        let change = step.wrapping_sub(self.step);
        let ones = STEP_WIDTHS.iter().position(|&width| sign_extended(change, width) == change).unwrap_or(6);
        let time_prefix = ((1 << ones) - 1, (ones as u32 + 1).min(6));

        let difference = sample.value.to_bits() ^ self.last.value.to_bits();
        let (leading, trailing) = (difference.leading_zeros().min(31), difference.trailing_zeros());
        let [value_prefix, new_window, bits] = if difference == 0 {
            [(0, 1), (0, 0), (0, 0)]
        } else {
            let (width, fits) = (64 - leading - trailing, leading >= self.leading && trailing >= self.trailing);
            match self.window().filter(|&old| fits && old < LEADING_WIDTH + WINDOW_WIDTH + width) {
                Some(old) => [(0b01, 2), (0, 0), (difference >> self.trailing, old)],
                None => {
                    (self.leading, self.trailing) = (leading, trailing);
                    let window = u64::from(leading | (width - 1) << LEADING_WIDTH);
                    [(0b11, 2), (window, LEADING_WIDTH + WINDOW_WIDTH), (difference >> trailing, width)]
                }
            }
        };
        (
            [time_prefix, (change, STEP_WIDTHS[ones]), value_prefix, new_window, bits],
            Self { last: sample, step, ..self },
        )
    }

    /// `None` if the stream ends, or makes no sense.
    pub fn decode(&mut self, bits: &mut BitReader) -> Option<Sample> {
        let mut ones = 0;
        while ones < 6 && bits.take(1)? == 1 {
            ones += 1;
        }
        self.step = self.step.wrapping_add(sign_extended(bits.take(STEP_WIDTHS[ones])?, STEP_WIDTHS[ones]));
        self.last.time = self.last.time.wrapping_add(self.step);
        if bits.take(1)? == 1 {
            if bits.take(1)? == 1 {
                self.leading = bits.take(LEADING_WIDTH)? as u32;
                self.trailing = (63 - self.leading).checked_sub(bits.take(WINDOW_WIDTH)? as u32)?;
            }
            let difference = bits.take(self.window()?)? << self.trailing;
            self.last.value = f64::from_bits(self.last.value.to_bits() ^ difference);
        }
        Some(self.last)
    }
}

/// The low `width` bits as a signed number.
fn sign_extended(bits: u64, width: u32) -> u64 {
    if width == 0 { 0 } else { ((bits << (64 - width)) as i64 >> (64 - width)) as u64 }
}

fn low_bits(bits: u128, width: u32) -> u128 {
    bits & ((1 << width) - 1)
}

#[derive(Clone, Default)]
pub(super) struct Bits {
    /// Just enough for `length`, with zeros after that.
    pub bytes: Vec<u8>,
    pub length: u64,
}

impl Bits {
    /// The first `length` bits.
    pub fn of(bytes: &[u8], length: u64) -> Option<Self> {
        let mut bytes = bytes.get(..usize::try_from(length.div_ceil(8)).ok()?)?.to_vec();
        if let (Some(last), used @ 1..) = (bytes.last_mut(), length % 8) {
            *last &= (1 << used) - 1;
        }
        Some(Self { bytes, length })
    }

    pub fn push(&mut self, bits: u64, width: u32) {
        let (start, shifted) = ((self.length / 8) as usize, low_bits(bits.into(), width) << (self.length % 8));
        self.length += u64::from(width);
        self.bytes.resize(self.length.div_ceil(8) as usize, 0);
        self.bytes[start..].iter_mut().zip(shifted.to_le_bytes()).for_each(|(byte, more)| *byte |= more);
    }

    pub fn reader(&self) -> BitReader<'_> {
        BitReader { bits: self, position: 0 }
    }
}

pub(super) struct BitReader<'b> {
    bits: &'b Bits,
    position: u64,
}

impl BitReader<'_> {
    #[inline]
    fn take(&mut self, width: u32) -> Option<u64> {
        let end = Some(self.position + u64::from(width)).filter(|&end| end <= self.bits.length)?;
        let rest = &self.bits.bytes[(self.position / 8) as usize..];
        let word = match rest.first_chunk() {
            Some(bytes) => u128::from_le_bytes(*bytes),
            None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u128::from(byte)),
        };
        let bits = low_bits(word >> (self.position % 8), width) as u64;
        self.position = end;
        Some(bits)
    }
}
