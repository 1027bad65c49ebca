//! Random strings, chosen to sit on the edges of the servers' encodings.

use fastrand::Rng;

/// Text that is nearly a canonical number, or is one only as a float.
const NUMBER_LOOKALIKES: &[&str] =
    &["007", "-0", "+1", " 1", "1.0", "3.5", "0.1", "1.50", "-0.0", "1e3", "9223372036854775808"];

/// Bytes that JSON, RESP or a terminal would take for something else.
const AWKWARD: &[&[u8]] = &[
    b"",
    b"\xff\x00\xfe",
    b"\"quoted\\\"\t\x1b[0m\x7f",
    b"caf\xc3\xa9 \xe2\x98\x95",
    b"\xed\xa0\x80",
    b"base64",
    b"\r\n*1\r\n$4\r\nEXEC\r\n",
    b"*2\r\n$3\r\nDEL\r\n$1\r\nk\r\n#TS:1\r\n",
];

/// Lengths around which a length prefix or a back-length grows. At 16,378 servers disagree on the back-length.
const EDGE_LENGTHS: &[usize] = &[63, 64, 65, 125, 126, 253, 254, 255, 4095, 4096, 8200, 16_378, 16_383, 16_384];

pub fn pick<T: Copy>(rng: &mut Rng, choices: &[T]) -> T {
    choices[rng.usize(..choices.len())]
}

/// A small integer, or one at the limit of some width.
pub fn integer(rng: &mut Rng) -> i64 {
    if rng.u8(..3) > 0 {
        return rng.i64(-3..15);
    }
    let limit = i64::MAX >> (63 - pick(rng, &[7, 12, 15, 23, 31, 61, 63]));
    pick(rng, &[limit, limit.saturating_add(1), -limit - 1, (-limit).saturating_sub(2)])
}

/// A member, field or list element, from a pool small enough that commands find what others added.
pub fn member(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..100) {
        0 => vec![b'm'; 65],
        1..5 => pick(rng, NUMBER_LOOKALIKES).into(),
        5..12 => pick(rng, AWKWARD).into(),
        12..30 => rng.u8(..4).to_string().into(),
        _ => vec![rng.u8(b'a'..=b'f')],
    }
}

pub fn any(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..100) {
        0..3 => long(rng),
        3..15 => (0..rng.usize(..40)).map(|_| rng.u8(..)).collect(),
        15..20 => b"abc".repeat(rng.usize(7..21)),
        20..45 => integer(rng).to_string().into(),
        _ => member(rng),
    }
}

fn long(rng: &mut Rng) -> Vec<u8> {
    // A single letter compresses to almost nothing, and a full range of bytes not at all.
    let alphabet = pick(rng, &[(b'x', b'x'), (b'a', b'd'), (0, u8::MAX)]);
    (0..pick(rng, EDGE_LENGTHS)).map(|_| rng.u8(alphabet.0..=alphabet.1)).collect()
}

pub fn score(rng: &mut Rng) -> String {
    match rng.u8(..10) {
        0 => pick(rng, &["inf", "-inf", "-0", "1e300", "5e-324", "9007199254740993", "0.1"]).to_owned(),
        1..4 => (rng.f64() * 20.0 - 10.0).to_string(),
        _ => rng.i8(-5..10).to_string(),
    }
}
