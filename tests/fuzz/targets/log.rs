#![no_main]

use skipstone::fuzzing::Target;

libfuzzer_sys::fuzz_target!(
    init: Target::Log.seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/log")).unwrap(),
    |bytes: &[u8]| Target::Log.run(bytes)
);
