//! The objects that hold a backup's bytes. Each is named for its content, because two stores
//! restored from one backup give the same names to different files.

use std::io::ErrorKind;
use std::ops::Range;

use blake3::Hash;
use bytes::Bytes;
use object_store::PutMode;

use super::client::Client;
use super::runtime::Pending;
use crate::base::encoding::{Decoder, Encode};
use crate::base::error::{During, Error, Malformed, Result};

const FOLDER: &str = "pieces";
/// Files are cut at multiples of this. It bounds memory, and what a killed backup loses.
pub const PIECE_BYTES: u64 = 8 << 20;
/// How many are sent or fetched at a time.
pub const PIECES_AT_ONCE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Piece {
    pub hash: Hash,
    /// That of the catalog when the piece was sent.
    pub generation: u64,
    pub bytes: u64,
}

impl Piece {
    pub fn of(content: &[u8], generation: u64) -> Self {
        Self { hash: blake3::hash(content), generation, bytes: content.len() as u64 }
    }

    pub fn name(&self) -> String {
        format!("{FOLDER}/{}-{}", self.hash, self.generation)
    }

    /// All that are stored, with the sizes that they have there.
    pub fn list(client: &Client) -> Result<Vec<Self>> {
        let parse = |(name, bytes): (String, u64)| {
            let (hash, generation) = name.split_once('-')?;
            let piece =
                Self { hash: hash.parse().ok()?, generation: generation.parse().ok()?, bytes };
            piece.name().ends_with(&name).then_some(piece)
        };
        Ok(client.list(FOLDER)?.into_iter().filter_map(parse).collect())
    }

    /// Starts to send the piece. Whatever has its name has its bytes, or has been cut short.
    pub fn send(self, client: &Client, content: Bytes) -> impl FnOnce() -> Result<()> + use<> {
        let (name, path) = (self.name(), client.path_of(&self.name()));
        let put = client.put(&name, content, PutMode::Overwrite);
        move || put.wait().during("send", &path)
    }

    /// Starts to fetch the piece, and checks all of it. One that is gone gives `Error::Stale`.
    pub fn fetch(self, client: &Client) -> impl FnOnce() -> Result<Bytes> + use<> {
        let check = move |body: &[u8]| {
            let is_same = Self::of(body, self.generation) == self;
            is_same.then_some(()).ok_or("it does not hold what was sent")
        };
        let (name, path) = (self.name(), client.path_of(&self.name()));
        let get = client.get(&name, None, self.bytes, check);
        move || {
            get.wait().map_err(|cause| match cause.kind() {
                ErrorKind::NotFound => Error::stale(path),
                ErrorKind::InvalidData => Error::damaged(&path, 0, cause.to_string()),
                _ => Error::io("fetch", &path, cause),
            })
        }
    }

    /// Starts to fetch a part, which it is for the file's own checksums to check.
    pub fn fetch_range(&self, client: &Client, range: Range<u64>) -> Pending<Bytes> {
        let bytes = range.end - range.start;
        let check = move |body: &[u8]| {
            (body.len() as u64 == bytes).then_some(()).ok_or("the answer has the wrong length")
        };
        client.get(&self.name(), Some(range), bytes, check)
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
