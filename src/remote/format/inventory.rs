//! The files of one backup, and the pieces of each. The list is stored as a piece itself.

use bytes::BufMut;

use super::piece::{PIECE_BYTES, Piece};
use crate::base::encoding::{Decoder, Encode, Signature};
use crate::base::error::{Error, Malformed, Result};
use crate::remote::client::Client;
use crate::remote::service::is_archived;
use crate::storage::FileId;
use crate::storage::names::FileName;

const SIGNATURE: Signature = Signature { magic: *b"SKIP.INV", version: 2 };
const FILE_TAG: u64 = 1;
/// Follows the field of a file that has an id.
const FILE_ID_TAG: u64 = 2;

/// Together, the files are a store that was closed cleanly with nothing in its log.
pub struct Inventory {
    pub files: Vec<StoredFile>,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub struct StoredFile {
    pub name: FileName,
    pub id: Option<FileId>,
    /// Opening the store reads the file from here to its end.
    pub tail_offset: u64,
    /// All but the last have `PIECE_BYTES`.
    pub pieces: Vec<Piece>,
}

impl Inventory {
    pub fn fetch(client: &Client, piece: Piece) -> Result<Self> {
        let bytes = piece.fetch(client).wait()?;
        let path = client.path_of(&piece.name());
        let body = SIGNATURE.strip(&bytes, &path, 0)?;
        Self::decode(Decoder::new(body)).map_err(|malformed| malformed.at(&path, 0))
    }

    /// `None` if it is lost, damaged or archived. That must not stand in the way of a new backup.
    pub fn fetch_if_readable(client: &Client, piece: Piece) -> Result<Option<Self>> {
        match Self::fetch(client, piece) {
            Ok(inventory) => Ok(Some(inventory)),
            Err(Error::Stale { .. } | Error::Damaged { .. }) => Ok(None),
            Err(Error::Io { cause, .. }) if is_archived(&cause) => Ok(None),
            Err(error) => Err(error),
        }
    }

    /// The pieces of all files, in order.
    pub fn pieces(&self) -> impl Iterator<Item = Piece> {
        self.files.iter().flat_map(|file| file.pieces.iter().copied())
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        SIGNATURE.encode(&mut out);
        for file in &self.files {
            out.put_field(FILE_TAG, |out| file.encode(out));
            if file.id.is_some() {
                out.put_field(FILE_ID_TAG, |out| out.put_u64_le(FileId::to_stored(file.id)));
            }
        }
        out
    }

    fn decode(mut input: Decoder<'_>) -> Result<Self, Malformed> {
        let mut files = Vec::new();
        while let Some((tag, mut field)) = input.field()? {
            match tag {
                FILE_TAG => files.push(StoredFile::decode(field)?),
                FILE_ID_TAG => {
                    let file = files.last_mut().ok_or(Malformed("an id comes before any file"))?;
                    file.id = FileId::from_stored(field.u64()?);
                }
                _ => {}
            }
        }
        Ok(Self { files })
    }
}

impl StoredFile {
    pub fn bytes(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.bytes).sum()
    }

    fn encode(&self, out: &mut Vec<u8>) {
        out.put_string(self.name.text().as_bytes());
        out.put_varint(self.tail_offset);
        for piece in &self.pieces {
            piece.encode(out);
        }
    }

    fn decode(mut field: Decoder<'_>) -> Result<Self, Malformed> {
        // Only a store's own names pass, so a restore cannot be led out of its directory.
        let text = str::from_utf8(field.string()?).unwrap_or_default();
        let Some(name) = FileName::parse(text.as_ref()) else {
            return Err(Malformed("a file's name is none that a store would give"));
        };

        let mut file = Self { name, id: None, tail_offset: field.varint()?, pieces: Vec::new() };
        while !field.is_empty() {
            file.pieces.push(Piece::decode(&mut field)?);
        }

        if !file.is_well_cut() || file.tail_offset > file.bytes() {
            return Err(Malformed("a file's pieces do not fit together"));
        }
        Ok(file)
    }

    fn is_well_cut(&self) -> bool {
        let Some((last, others)) = self.pieces.split_last() else { return true };
        last.bytes <= PIECE_BYTES && others.iter().all(|piece| piece.bytes == PIECE_BYTES)
    }
}
