//! The name under which a key is built.

use std::sync::LazyLock;

use crate::format::rdb::format::SLOT_COUNT;
use crate::format::slot::slot_of;

const MARK: &[u8] = b":rdbtool-partial:";
const DIGITS: usize = 6;

/// For each set of bits of a slot, the change to the low bits of six digits that flips just those. A CRC is linear, so
/// that does not depend on what comes before the digits.
static FLIPS: LazyLock<Vec<[u8; DIGITS]>> = LazyLock::new(|| {
    let mut flips = vec![[0; DIGITS]; SLOT_COUNT.into()];
    for number in (0..1u32 << (3 * DIGITS)).rev() {
        let change = std::array::from_fn(|digit| (number >> (3 * digit)) as u8 & 7);
        flips[usize::from(slot_of(&change))] = change;
    }
    flips
});

/// It begins with the key's own name, so that an ACL's patterns fit it, and it is in the key's slot. It is the same on
/// every run, so that a run clears what a killed one left.
pub(super) fn name_for(key: &[u8]) -> Vec<u8> {
    let mut name = [key, MARK, &[b'0'; DIGITS]].concat();
    let change = FLIPS[usize::from(slot_of(&name) ^ slot_of(key))];
    name[key.len() + MARK.len()..].iter_mut().zip(change).for_each(|(digit, bits)| *digit ^= bits);
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_stays_in_its_slot() {
        assert!((0..SLOT_COUNT).all(|bits| slot_of(&FLIPS[usize::from(bits)]) == bits));
        for key in ["", "user:7", "a{tag}b", "a{b", "a{}b{c}", "}{"] {
            assert_eq!(slot_of(&name_for(key.as_bytes())), slot_of(key.as_bytes()), "{key}");
        }
    }
}
