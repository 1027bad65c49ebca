#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rdbtool_fuzz::check_and_dump_agree("fuzz.aof", bytes.to_vec()));
