//! Decides whether a file must be read and hashed to learn its pieces.

use std::collections::HashMap;

use super::capture::CapturedFile;
use crate::remote::format::Piece;
use crate::storage::names::FileName;

/// The files that earlier attempts at this backup have hashed.
///
/// A name stands for the same bytes only within one directory. An earlier backup may be of another
/// copy of the store, so the names that it lists are no help.
#[derive(Default)]
pub struct KnownFiles {
    pieces: HashMap<FileName, Vec<Piece>>,
}

impl KnownFiles {
    /// The pieces that `file` is cut into, whether or not the service has them. Empty if the file
    /// must be hashed.
    pub fn pieces_of(&self, file: &CapturedFile<'_>) -> &[Piece] {
        self.pieces.get(&file.name).map_or(&[], Vec::as_slice)
    }

    pub fn remember(&mut self, file: &CapturedFile<'_>, pieces: &[Piece]) {
        if file.is_in_store {
            self.pieces.insert(file.name, pieces.to_vec());
        }
    }
}
