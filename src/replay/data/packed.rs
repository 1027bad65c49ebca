//! The one allocation in which a small collection keeps its elements.

use std::ops::Range;

/// Past this size, searching and shifting cost more than the cache misses of separate elements.
pub(super) const MOST_PACKED_BYTES: usize = 1024;

/// Most collections stay small, so it grows by a quarter, where a `Vec` would double.
#[inline]
pub(super) fn reserve(packed: &mut Vec<u8>, more: usize) {
    let size = packed.len() + more;
    if size > packed.capacity() {
        packed.reserve_exact(super::usable_size(size + packed.len() / 4) - packed.len());
    }
}

/// Makes the bytes at `gap` this `size`, and returns them to be filled.
#[inline]
pub(super) fn resize_gap(packed: &mut Vec<u8>, gap: Range<usize>, size: usize) -> &mut [u8] {
    let (old_size, end) = (packed.len(), gap.start + size);
    if size > gap.len() {
        reserve(packed, size - gap.len());
        packed.resize(old_size + size - gap.len(), 0);
    }
    if size != gap.len() {
        packed.copy_within(gap.end..old_size, end);
        packed.truncate(old_size + size - gap.len());
    }
    &mut packed[gap.start..end]
}
