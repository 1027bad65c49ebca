//! Every call that belongs to one platform, each behind a small safe function.
//!
//! All of the library's `unsafe` is here too, except in the inner loops of LZF. What only Linux offers has a stand-in
//! for other systems beside it.

pub(crate) mod access;
#[cfg(target_arch = "x86_64")]
mod carryless;
pub(crate) mod clock;
pub(crate) mod descriptor;
pub(crate) mod durability;
mod linux;
pub(crate) mod liveness;
pub(crate) mod mapping;
pub(crate) mod memory;
pub(crate) mod nameless;
pub(crate) mod path;
pub(crate) mod prefetch;
pub(crate) mod presence;
pub(crate) mod rename;
#[cfg(target_arch = "x86_64")]
pub(crate) mod simd;

#[cfg(target_arch = "x86_64")]
pub(crate) use {carryless::crc16 as quick_crc16, simd::find_any};

#[cfg(not(target_arch = "x86_64"))]
pub(crate) fn quick_crc16(_bytes: &[u8]) -> Option<u16> {
    None
}

/// Where the first of the bytes in `wanted` is.
#[cfg(not(target_arch = "x86_64"))]
#[inline(always)]
pub(crate) fn find_any<const N: usize>(bytes: &[u8], wanted: [u8; N]) -> Option<usize> {
    bytes.iter().position(|byte| wanted.contains(byte))
}
