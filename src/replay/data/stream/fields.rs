//! The fields of a stream's entry, in one allocation.

/// A length below this takes one byte. Any other is this byte, and then the length in full.
const LONG: u8 = u8::MAX;

/// A run of strings, each after its length. In an entry, names and values alternate.
#[derive(Clone, Default)]
pub(super) struct Fields(Box<[u8]>);

/// Appends a string to what will become [`Fields`].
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

#[inline]
fn packed_size(string: &[u8]) -> usize {
    1 + string.len() + usize::from(string.len() >= LONG.into()) * size_of::<usize>()
}

impl Fields {
    pub fn new<'s>(strings: impl Iterator<Item = &'s [u8]> + Clone) -> Self {
        let mut packed = Vec::with_capacity(strings.clone().map(packed_size).sum());
        strings.for_each(|string| push(&mut packed, string));
        Self(packed.into())
    }

    pub fn from_packed(packed: &[u8]) -> Self {
        Self(packed.into())
    }

    pub fn footprint(&self) -> usize {
        crate::replay::data::allocation(self.0.len())
    }

    pub fn strings(&self) -> impl Iterator<Item = &[u8]> + Clone {
        let mut packed = &self.0[..];
        std::iter::from_fn(move || {
            let (length, rest) = match packed.split_first()? {
                (&LONG, rest) => {
                    rest.split_first_chunk().map(|(length, rest)| (usize::from_ne_bytes(*length), rest))?
                }
                (&length, rest) => (length.into(), rest),
            };
            packed = &rest[length..];
            Some(&rest[..length])
        })
    }

    pub fn pairs(&self) -> impl Iterator<Item = (&[u8], &[u8])> + Clone {
        let mut strings = self.strings();
        std::iter::from_fn(move || strings.next().zip(strings.next()))
    }

    /// Whether it is just these strings.
    #[inline]
    pub fn holds<'s>(&self, strings: impl Iterator<Item = &'s [u8]> + Clone) -> bool {
        strings.clone().map(packed_size).sum::<usize>() == self.0.len() && self.strings().eq(strings)
    }
}
