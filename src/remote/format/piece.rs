//! The objects that hold a backup's bytes. Each is named for its content, because two stores
//! restored from one backup give the same names to different files.

use std::io::ErrorKind;
use std::ops::Range;
use std::path::PathBuf;

use blake3::Hash;
use bytes::Bytes;

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{During, Error, Malformed, Result};
use crate::remote::client::{Client, Pending};
use crate::remote::service::WriteMode;

pub const FOLDER: &str = "pieces";
/// Files are cut at multiples of this. It bounds memory, and what a killed backup loses.
pub const PIECE_BYTES: u64 = 8 << 20;
/// How many are sent or fetched at a time.
pub const PIECES_AT_ONCE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Piece {
    pub hash: Hash,
    /// That of the catalog when the piece was first sent.
    pub generation: u64,
    pub bytes: u64,
}

/// A piece on its way to the service.
pub struct Sending {
    pub piece: Piece,
    path: PathBuf,
    request: Pending<()>,
}

/// A piece on its way from the service.
pub struct Fetching {
    pub piece: Piece,
    path: PathBuf,
    request: Pending<Bytes>,
}

impl Piece {
    pub fn of(content: &[u8], generation: u64) -> Self {
        Self { hash: blake3::hash(content), generation, bytes: content.len() as u64 }
    }

    pub fn name(&self) -> String {
        format!("{FOLDER}/{}-{}", self.hash, self.generation)
    }

    /// `None` for a name within the folder that no backup would give.
    pub fn parse(name: &str, bytes: u64) -> Option<Self> {
        let (hash, generation) = name.split_once('-')?;
        let piece = Self { hash: hash.parse().ok()?, generation: generation.parse().ok()?, bytes };
        // Other spellings, such as `007`, parse too.
        if piece.name().ends_with(name) { Some(piece) } else { None }
    }

    /// All that are stored, with the sizes that they have there.
    pub fn list(client: &Client) -> Result<Vec<Self>> {
        let objects = client.list(FOLDER)?;
        Ok(objects.iter().filter_map(|object| Self::parse(&object.name, object.bytes)).collect())
    }

    /// Starts to send the piece. Whatever has its name has the same bytes, or is damaged.
    pub fn send(self, client: &Client, content: Bytes) -> Sending {
        let name = self.name();
        let request = client.put(&name, content, WriteMode::Overwrite);
        Sending { piece: self, path: client.path_of(&name), request }
    }

    /// Starts to fetch the piece, and to check all of it.
    pub fn fetch(self, client: &Client) -> Fetching {
        let check = move |body: &[u8]| {
            let is_same = Self::of(body, self.generation) == self;
            if is_same { Ok(()) } else { Err("it does not hold what was sent") }
        };
        let name = self.name();
        let request = client.get(&name, self.bytes, check);
        Fetching { piece: self, path: client.path_of(&name), request }
    }

    /// Starts to fetch a part, which it is for the file's own checksums to check.
    pub fn fetch_range(&self, client: &Client, range: Range<u64>) -> Pending<Bytes> {
        client.get_range(&self.name(), range)
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.hash.as_bytes());
        out.put_varint(self.generation);
        out.put_varint(self.bytes);
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let hash = Hash::from_slice(input.bytes(blake3::OUT_LEN)?);
        let hash = hash.map_err(|_| Malformed("a hash has the wrong length"))?;
        Ok(Self { hash, generation: input.varint()?, bytes: input.varint()? })
    }
}

impl Sending {
    pub fn wait(self) -> Result<()> {
        self.request.wait().during("send", &self.path)
    }
}

impl Fetching {
    /// A piece that is gone gives `Error::Stale`, since a prune may have deleted it.
    pub fn wait(self) -> Result<Bytes> {
        let Self { path, request, .. } = self;
        request.wait().map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => Error::stale(path),
            ErrorKind::InvalidData => Error::damaged(&path, 0, cause.to_string()),
            _ => Error::io("fetch", &path, cause),
        })
    }
}
