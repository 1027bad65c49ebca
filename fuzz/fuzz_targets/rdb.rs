#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| rdbtool_fuzz::check_and_dump_agree("fuzz.rdb", rdbtool_fuzz::sealed(bytes)));
