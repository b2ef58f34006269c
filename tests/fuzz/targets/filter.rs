#![no_main]

use skipstone::fuzzing::Target;

libfuzzer_sys::fuzz_target!(
    init: Target::Filter.seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/filter")).unwrap(),
    |bytes: &[u8]| Target::Filter.run(bytes)
);
