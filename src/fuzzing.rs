//! The decoders that fuzz targets reach below the public API. Only built for fuzzing.

use crate::format::aof::manifest::Manifest;
use crate::format::encoding::intset::Intset;
use crate::format::encoding::listpack::Listpack;
use crate::format::encoding::pack::{Container, Packer};
use crate::format::encoding::ziplist::Ziplist;
use crate::format::encoding::zipmap::Zipmap;
use crate::format::encoding::{Atom, Cursor, Fault, lzf, read_all};
use crate::format::modules::ModuleData;
use crate::format::modules::laws::hold_to_laws;
use crate::format::rdb::module::{ModuleId, verify_ops};
use crate::read::inspect::Inspection;
use crate::read::scan::rdb::Depth;
use crate::{Engine, Input};

/// Whether every record and value is whole. Unlike a job, it does not go on to work out a repair.
pub fn verifies(engine: &Engine, input: &Input) -> bool {
    Inspection::of(engine, input, Depth::Deep).is_ok_and(|inspection| inspection.errors().is_empty())
}

/// Reads `bytes` as each packed container. What can be read must read the same after it is packed again.
pub fn packed(bytes: &[u8]) {
    let readings =
        [read_all::<Listpack>(bytes), read_all::<Ziplist>(bytes), read_all::<Zipmap>(bytes), read_all::<Intset>(bytes)];
    for elements in readings.into_iter().flatten() {
        for container in [Container::Listpack, Container::Ziplist] {
            let (mut packer, mut again) = (Packer::default(), Vec::new());
            packer.reset(container);
            elements.iter().for_each(|element| packer.push(Atom::Bytes(element)));
            packer.finish(&mut again);
            let read = if container == Container::Ziplist { read_all::<Ziplist> } else { read_all::<Listpack> };
            assert_eq!(read(&again).as_ref(), Ok(&elements));
        }
    }
}

/// A manifest that parses must stay in its folder, and must read the same after it is written again.
pub fn manifest(text: &[u8]) {
    let files = |manifest: &Manifest| {
        manifest.loaded().map(|file| (file.name.clone(), file.sequence, file.role)).collect::<Vec<_>>()
    };
    let manifest = Manifest::parse(text);
    assert!(manifest.listings.iter().all(|file| !file.name.contains(&b'/') && file.name != b".."));
    let lines: Vec<_> = manifest.loaded().map(|file| file.line()).collect();
    if manifest.fault.is_none() && lines.iter().all(|line| line.len() <= 1024) {
        assert_eq!(files(&Manifest::parse(lines.concat().as_bytes())), files(&manifest));
    }
}

/// Expands LZF in all ways, which must agree.
pub fn lzf_expand(input: &[u8], length: usize) -> Option<Vec<u8>> {
    let whole = lzf::decompress(input, length, &mut Vec::new()).ok().map(<[u8]>::to_vec);
    let mut joined = Vec::new();
    let in_pieces = lzf::decompress_in_pieces(input, length, 64, |piece, _| {
        joined.extend_from_slice(piece);
        Ok::<_, Fault>(())
    });
    assert_eq!(in_pieces.ok().map(|()| joined), whole);
    assert_eq!(lzf::validate(input, length).is_ok(), whole.is_some());
    let strings: Vec<_> = (0..6).map(|n| (n * input.len()..(n + 1) * input.len(), length)).collect();
    assert_eq!(lzf::validate_all(&input.repeat(6), &strings), whole.is_some());
    whole
}

/// Compresses greedily, and by the cheapest parse.
pub fn lzf_compress(input: &[u8]) -> [Vec<u8>; 2] {
    let mut compressor = lzf::Compressor::default();
    [lzf::Compressor::fast, lzf::Compressor::best].map(|compress| {
        let mut output = Vec::new();
        compress(&mut compressor, input, &mut output);
        output
    })
}

/// Escapes into a buffer that has no room to spare. That of a dump has so much that a sanitizer would miss an overrun.
#[cfg_attr(not(target_arch = "x86_64"), allow(unused))]
pub fn escape(bytes: &[u8]) {
    let plainly = |output: &mut Vec<u8>, bytes: &[u8]| {
        for &byte in bytes {
            if byte == b'"' || byte == b'\\' {
                output.push(b'\\');
            }
            output.push(byte);
        }
        bytes.is_ascii()
    };
    let (mut ours, mut expected) = (Vec::new(), Vec::new());
    #[cfg(target_arch = "x86_64")]
    assert_eq!(
        (crate::sys::simd::escape_json(&mut ours, bytes, plainly), ours),
        (plainly(&mut expected, bytes), expected)
    );
}

/// Reads a configuration that includes no other file.
pub fn config(text: &[u8]) -> crate::Result<crate::Config> {
    crate::Config::of_text(text)
}

/// Judges Lua source as a function library and as a script. A library that loads has the name in its header.
pub fn lua(code: &[u8]) {
    if let Ok(library) = crate::format::lua::check_library(code) {
        assert_eq!(crate::format::lua::library_name(code), Some(library.name));
    }
    let _ = crate::format::lua::check_script(code);
}

/// Takes the eight bytes of a module's id, and then its fields.
pub fn module(bytes: &[u8]) {
    let Some((id, rest)) = bytes.split_first_chunk() else { return };
    if let Ok(payload) = verify_ops(&mut Cursor::new(rest, 0)) {
        hold_to_laws(ModuleData { id: ModuleId(u64::from_be_bytes(*id)), payload });
    }
}
