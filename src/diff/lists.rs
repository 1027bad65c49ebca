//! What was inserted into a list and removed from it, so that one `LPUSH` does not change every index.

use imara_diff::{Algorithm, Diff, InternedInput};

/// The index of an element in the old list, in the new list, or of one that took the other's place.
pub(super) type Edit = (Option<usize>, Option<usize>);

/// The lists are given as digests of their elements.
pub(super) fn edits(old: &[u128], new: &[u128]) -> Vec<Edit> {
    let in_range = |list: &[u128], index: usize| (index < list.len()).then_some(index);
    let by_index = (0..old.len().max(new.len())).filter(|&index| old.get(index) != new.get(index));
    let by_index = by_index.map(|index| (in_range(old, index), in_range(new, index)));
    if old.len().max(new.len()) >= i32::MAX as usize {
        return by_index.collect();
    }
    let mut input = InternedInput::default();
    input.update_before(old.iter().copied());
    input.update_after(new.iter().copied());
    let mut edits = Vec::new();
    for hunk in Diff::compute(Algorithm::Myers, &input).hunks() {
        let (removed, inserted) =
            (hunk.before.map(|index| Some(index as usize)), hunk.after.map(|index| Some(index as usize)));
        if removed.len() == inserted.len() {
            edits.extend(removed.zip(inserted));
        } else {
            edits.extend(removed.map(|index| (index, None)).chain(inserted.map(|index| (None, index))));
        }
    }
    // Elements that were overwritten are plainer shown so, unless that takes more lines.
    if old.len() == new.len() && by_index.clone().count() <= edits.len() { by_index.collect() } else { edits }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_edits_turn_the_old_list_into_the_new() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let mut list = || Vec::from_iter((0..random.usize(..12)).map(|_| random.u128(..4)));
            let (old, new) = (list(), list());
            let (removed, inserted): (Vec<_>, Vec<_>) = edits(&old, &new).into_iter().unzip();
            let kept = |list: &[u128], touched: &[Option<usize>]| {
                Vec::from_iter(
                    (0..list.len()).filter(|&index| !touched.contains(&Some(index))).map(|index| list[index]),
                )
            };
            assert_eq!(kept(&old, &removed), kept(&new, &inserted), "{old:?} {new:?}");
        }
    }

    #[test]
    fn a_queue_shows_only_what_came_and_went() {
        assert_eq!(edits(&[1, 2, 3, 4], &[2, 3, 4, 5]), [(Some(0), None), (None, Some(3))]);
        assert_eq!(edits(&[1, 2, 3], &[1, 9, 3]), [(Some(1), Some(1))]);
    }
}
