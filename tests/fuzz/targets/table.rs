#![no_main]

use skipstone::fuzzing::Target;

libfuzzer_sys::fuzz_target!(
    init: Target::Table.seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/table")).unwrap(),
    |bytes: &[u8]| Target::Table.run(bytes)
);
