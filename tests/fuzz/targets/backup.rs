#![no_main]

use skipstone::fuzzing::Target;

libfuzzer_sys::fuzz_target!(
    init: Target::Backup.seed(concat!(env!("CARGO_MANIFEST_DIR"), "/corpus/backup")).unwrap(),
    |bytes: &[u8]| Target::Backup.run(bytes)
);
