//! The decoders below the public API.

/// Most bytes fail on the size that a container begins with, so they are also tried with that put right.
pub fn packed(bytes: &[u8]) {
    rdbtool::fuzzing::packed(bytes);
    rdbtool::fuzzing::packed(&[&(bytes.len() as u32 + 5).to_le_bytes(), bytes, &[0xff]].concat());
}

/// Both directions against the `lzf` crate.
pub fn lzf(bytes: &[u8]) {
    const ROOM: usize = 1 << 16;
    let reference = lzf::decompress(bytes, ROOM).ok().filter(|expanded| !expanded.is_empty());
    match reference {
        Some(expanded) => assert_eq!(rdbtool::fuzzing::lzf_expand(bytes, expanded.len()), Some(expanded)),
        None => assert_eq!(rdbtool::fuzzing::lzf_expand(bytes, (2 * bytes.len()).clamp(1, ROOM)), None),
    }
    if let Ok(theirs) = lzf::compress(bytes) {
        assert_eq!(rdbtool::fuzzing::lzf_expand(&theirs, bytes.len()).as_deref(), Some(bytes));
    }
    for ours in rdbtool::fuzzing::lzf_compress(bytes).iter().filter(|ours| !ours.is_empty()) {
        assert_eq!(lzf::decompress(ours, bytes.len()).as_deref(), Ok(bytes));
    }
}
