#![no_main]

use skipstone::fuzzing::Target;

libfuzzer_sys::fuzz_target!(
    init: Target::Values.seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/values")).unwrap(),
    |bytes: &[u8]| Target::Values.run(bytes)
);
