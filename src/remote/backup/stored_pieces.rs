//! Which pieces a new backup may use without sending them.

use std::collections::{HashMap, HashSet};

use blake3::Hash;
use bytes::Bytes;

use crate::base::error::Result;
use crate::remote::client::{Client, Pending, start_ahead};
use crate::remote::format::piece::Fetching;
use crate::remote::format::{Head, Inventory, Piece};

const PROBES_AT_ONCE: usize = 32;
/// Up to this size, fetching all of a piece costs hardly more than fetching one byte.
const SMALL_PIECE_BYTES: u64 = 16 << 10;

pub struct StoredPieces<'a> {
    client: &'a Client,
    generation: u64,
    /// The pieces of the latest backup, which no prune of this generation deletes.
    of_latest: HashMap<Hash, Piece>,
    listed: HashSet<Piece>,
    /// Whether each piece that has been probed or sent can be read back.
    is_readable: HashMap<Piece, bool>,
}

impl<'a> StoredPieces<'a> {
    /// `latest` is the latest backup's inventory, if that can be read.
    pub fn read(client: &'a Client, head: &Head, latest: Option<&Inventory>) -> Result<Self> {
        let mut stored = Self {
            client,
            generation: head.generation(),
            of_latest: HashMap::new(),
            listed: Piece::list(client)?.into_iter().collect(),
            is_readable: HashMap::new(),
        };
        if let Some(backup) = head.catalog.backups.last() {
            let pieces = latest.into_iter().flat_map(Inventory::pieces).collect();
            stored.learn_latest(backup.inventory, &pieces);
        }
        Ok(stored)
    }

    fn learn_latest(&mut self, inventory: Piece, pieces: &HashSet<Piece>) {
        self.is_readable.insert(inventory, !pieces.is_empty());
        self.of_latest.insert(inventory.hash, inventory);
        self.of_latest.extend(pieces.iter().map(|piece| (piece.hash, *piece)));

        // Most of them will be wanted, so they are probed together.
        let listed = pieces.intersection(&self.listed);
        let probes = listed.map(|&piece| (piece, Probe::start(self.client, piece)));
        for (piece, probe) in start_ahead(PROBES_AT_ONCE, probes) {
            self.is_readable.insert(piece, probe.succeeds());
        }
    }

    /// The piece in which this backup keeps the given content.
    ///
    /// It is the latest backup's, even if that is lost. Sending it again then mends all backups
    /// that use it.
    pub fn piece_for(&self, hash: Hash, bytes: u64) -> Piece {
        match self.of_latest.get(&hash) {
            Some(piece) => Piece { bytes, ..*piece },
            None => Piece { hash, generation: self.generation, bytes },
        }
    }

    /// Whether the service has `piece`, at its full size, and hands it out.
    pub fn has(&mut self, piece: Piece) -> bool {
        if let Some(&is_readable) = self.is_readable.get(&piece) {
            return is_readable;
        }
        let is_readable =
            self.listed.contains(&piece) && Probe::start(self.client, piece).succeeds();
        self.is_readable.insert(piece, is_readable);
        is_readable
    }

    /// Notes that `piece` is on its way. The backup fails if it does not arrive.
    pub fn note_sent(&mut self, piece: Piece) {
        self.is_readable.insert(piece, true);
    }
}

/// A trial read. A listing also shows an object that a lifecycle rule has archived.
enum Probe {
    Whole(Fetching),
    FirstByte(Pending<Bytes>),
}

impl Probe {
    fn start(client: &Client, piece: Piece) -> Self {
        if piece.bytes <= SMALL_PIECE_BYTES {
            Self::Whole(piece.fetch(client))
        } else {
            Self::FirstByte(piece.fetch_range(client, 0..1))
        }
    }

    /// Why it fails does not matter, since it is always safe to send a piece again.
    fn succeeds(self) -> bool {
        match self {
            Self::Whole(fetching) => fetching.wait().is_ok(),
            Self::FirstByte(request) => request.wait().is_ok(),
        }
    }
}
