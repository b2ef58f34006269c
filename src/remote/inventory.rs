//! A backup's manifest: its files, and the pieces of each. It is stored as a piece itself.

use super::client::Client;
use super::piece::{PIECE_BYTES, Piece};
use crate::base::encoding::{Decoder, Encode, Signature};
use crate::base::error::{Malformed, Result};
use crate::storage::names::FileName;

const SIGNATURE: Signature = Signature { magic: *b"SKIP.INV", version: 2 };
const FILE: u64 = 1;

/// Together, the files are a store that was closed cleanly with nothing in its log.
pub struct Inventory {
    pub files: Vec<StoredFile>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct StoredFile {
    pub name: FileName,
    /// Opening the store reads the file from here to its end.
    pub tail_offset: u64,
    /// All but the last have `PIECE_BYTES`.
    pub pieces: Vec<Piece>,
}

impl Inventory {
    pub fn fetch(client: &Client, piece: Piece) -> Result<Self> {
        let (bytes, path) = (piece.fetch(client)()?, client.path_of(&piece.name()));
        let decoded = Self::decode(Decoder::new(SIGNATURE.strip(&bytes, &path, 0)?));
        decoded.map_err(|malformed| malformed.at(&path, 0))
    }

    pub fn pieces(&self) -> impl Iterator<Item = Piece> {
        self.files.iter().flat_map(|file| file.pieces.iter().copied())
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        SIGNATURE.encode(&mut out);
        for file in &self.files {
            out.put_field(FILE, |out| {
                out.put_string(file.name.text().as_bytes());
                out.put_varint(file.tail_offset);
                file.pieces.iter().for_each(|piece| piece.encode(out));
            });
        }
        out
    }

    fn decode(mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let mut files = Vec::new();
        while let Some((tag, field)) = input.field()? {
            if tag == FILE {
                files.push(StoredFile::decode(field)?);
            }
        }
        Ok(Self { files })
    }
}

impl StoredFile {
    pub fn bytes(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.bytes).sum()
    }

    fn decode(mut field: Decoder<'_>) -> Result<Self, Malformed> {
        // Only a store's own names pass, so a restore cannot be led out of its directory.
        let name =
            str::from_utf8(field.string()?).ok().and_then(|name| FileName::parse(name.as_ref()));
        let name = name.ok_or(Malformed("a file's name is none that a store would give"))?;
        let mut this = Self { name, tail_offset: field.varint()?, pieces: Vec::new() };
        while !field.is_empty() {
            this.pieces.push(Piece::decode(&mut field)?);
        }
        let is_well_cut = this.pieces.split_last().is_none_or(|(last, others)| {
            last.bytes <= PIECE_BYTES && others.iter().all(|piece| piece.bytes == PIECE_BYTES)
        });
        if is_well_cut && this.tail_offset <= this.bytes() {
            Ok(this)
        } else {
            Err(Malformed("a file's pieces do not fit together"))
        }
    }
}
