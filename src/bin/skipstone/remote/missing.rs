//! What a binary without the feature `remote` says.

use anyhow::{Result, bail};
use skipstone::{Db, Options, Verification};

use super::Command;
use crate::Answer;

fn missing<T>() -> Result<T> {
    bail!(
        "this binary was built without support for object stores; in Skipstone's source, \
         run `cargo install --path . --features remote`"
    )
}

impl Command {
    pub fn run(self) -> Result<Answer> {
        missing()
    }
}

pub fn open(_url: &str, _options: &Options) -> Result<Db> {
    missing()
}

pub fn verify(_url: &str, _options: &Options) -> Result<Verification> {
    missing()
}
