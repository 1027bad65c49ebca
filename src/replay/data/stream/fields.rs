//! A run of strings in one buffer, each after its length.

/// A length below this takes one byte. Any other is this byte, and then the length in full.
const LONG: u8 = u8::MAX;

#[inline]
pub(super) fn push(packed: &mut Vec<u8>, string: &[u8]) {
    if string.len() < usize::from(LONG) {
        packed.push(string.len() as u8);
    } else {
        packed.push(LONG);
        packed.extend_from_slice(&string.len().to_ne_bytes());
    }
    packed.extend_from_slice(string);
}

pub(super) fn pack<'s>(strings: impl Iterator<Item = &'s [u8]>) -> Box<[u8]> {
    let mut packed = Vec::new();
    strings.for_each(|string| push(&mut packed, string));
    packed.into()
}

pub(super) fn strings(mut packed: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let (length, rest) = match packed.split_first()? {
            (&LONG, rest) => rest.split_first_chunk().map(|(length, rest)| (usize::from_ne_bytes(*length), rest))?,
            (&length, rest) => (length.into(), rest),
        };
        packed = &rest[length..];
        Some(&rest[..length])
    })
}

/// For strings in which names and values alternate.
pub(super) fn pairs(packed: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    let mut strings = strings(packed);
    std::iter::from_fn(move || strings.next().zip(strings.next()))
}

/// Whether `packed` is just these strings.
#[inline]
pub(super) fn holds<'s>(packed: &[u8], wanted: impl Iterator<Item = &'s [u8]> + Clone) -> bool {
    let size = |string: &[u8]| 1 + string.len() + usize::from(string.len() >= LONG.into()) * size_of::<usize>();
    wanted.clone().map(size).sum::<usize>() == packed.len() && strings(packed).eq(wanted)
}
