//! The random numbers that tell one store from another, and one file from another.

use std::hash::{BuildHasher, RandomState};
use std::num::NonZeroU64;
use std::time::SystemTime;

use crate::base::encoding::file_salt;

/// Drawn when a store is created. Its checkpoints and backups have the same one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct StoreId(pub u64);

impl StoreId {
    pub fn random() -> Self {
        Self(random_number())
    }

    /// What the checksums of the store's file `number` start from.
    pub fn salt(self, number: u64) -> u32 {
        file_salt(self.0, number)
    }
}

/// Drawn when a table or a value file is created, and kept by every copy of that file.
///
/// A store and its checkpoint can each write a file of the same name and size, with other bytes.
/// Only this tells the two apart. Files from before format version 3 have none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FileId(NonZeroU64);

impl FileId {
    pub fn random() -> Self {
        Self(NonZeroU64::new(random_number()).unwrap_or(NonZeroU64::MIN))
    }

    /// On disk, 0 stands for no id.
    pub fn from_stored(number: u64) -> Option<Self> {
        NonZeroU64::new(number).map(Self)
    }

    pub fn to_stored(id: Option<Self>) -> u64 {
        match id {
            Some(id) => id.0.get(),
            None => 0,
        }
    }
}

/// The standard library seeds its hashers from the operating system. A forked child inherits that
/// seed, so the time and the process are mixed in.
pub fn random_number() -> u64 {
    // A fuzzer's corpus has to fit the sample stores in every run.
    if cfg!(fuzzing) {
        return 1;
    }
    RandomState::new().hash_one((SystemTime::now(), std::process::id()))
}
