//! Finds out what is wrong with a backup, for a check and for a prune.

use std::collections::{HashMap, HashSet};

use crate::base::error::{Error, Result};
use crate::remote::client::{Client, start_ahead};
use crate::remote::format::piece::PIECES_AT_ONCE;
use crate::remote::format::{Backup, Inventory, Piece};
use crate::remote::service::is_archived;

/// Fetches no piece twice, however many backups use it.
pub struct Checker<'a> {
    client: &'a Client,
    listed: HashSet<Piece>,
    /// The pieces that have been fetched, each with its damage if it has any.
    fetched: HashMap<Piece, Option<Error>>,
}

pub struct Findings {
    /// The pieces of the backup's files, each once. Empty if its inventory is damaged.
    pub pieces: Vec<Piece>,
    /// An `Error::Damaged` for each object that a restore would fail on.
    pub damage: Vec<Error>,
}

impl<'a> Checker<'a> {
    pub fn new(client: &'a Client) -> Self {
        Self { client, listed: HashSet::new(), fetched: HashMap::new() }
    }

    /// Lists the pieces. This must follow the reading of the catalog, since the pieces of a later
    /// backup would seem to be missing.
    pub fn list_pieces(&mut self) -> Result<()> {
        self.listed = Piece::list(self.client)?.into_iter().collect();
        Ok(())
    }

    pub fn listed(&self) -> &HashSet<Piece> {
        &self.listed
    }

    /// Looks for each piece of `backup` in the listing, and fetches those for which `must_fetch`
    /// holds. A request that fails says nothing against the backup, and gives an error.
    pub fn check(
        &mut self,
        backup: &Backup,
        must_fetch: impl Fn(&Piece) -> bool,
    ) -> Result<Findings> {
        let mut pieces: Vec<_> = match Inventory::fetch(self.client, backup.inventory) {
            Ok(inventory) => inventory.pieces().collect(),
            Err(error) => return Ok(Findings { pieces: vec![], damage: vec![as_damage(error)?] }),
        };
        let mut seen = HashSet::new();
        pieces.retain(|piece| seen.insert(*piece));

        let is_new =
            |piece: &Piece| self.listed.contains(piece) && !self.fetched.contains_key(piece);
        let wanted = pieces.iter().copied().filter(|piece| must_fetch(piece) && is_new(piece));
        self.fetch(wanted.collect())?;

        let damage = pieces.iter().filter_map(|piece| self.damage_of(piece)).collect();
        Ok(Findings { pieces, damage })
    }

    fn fetch(&mut self, pieces: Vec<Piece>) -> Result<()> {
        let fetches = pieces.into_iter().map(|piece| piece.fetch(self.client));
        for fetching in start_ahead(PIECES_AT_ONCE, fetches) {
            let piece = fetching.piece;
            let damage = match fetching.wait() {
                Ok(_) => None,
                Err(error) => Some(as_damage(error)?),
            };
            self.fetched.insert(piece, damage);
        }
        Ok(())
    }

    fn damage_of(&self, piece: &Piece) -> Option<Error> {
        if !self.listed.contains(piece) {
            let path = self.client.path_of(&piece.name());
            return Some(Error::damaged(&path, 0, "the object is missing, or has the wrong size"));
        }
        self.fetched.get(piece)?.clone()
    }
}

/// The damage that a failed fetch has shown. If it has shown none, the failure is passed on.
fn as_damage(error: Error) -> Result<Error> {
    match error {
        Error::Damaged { .. } => Ok(error),
        Error::Stale { path, .. } => Ok(Error::damaged(&path, 0, "the object is missing")),
        Error::Io { path, cause, .. } if is_archived(&cause) => {
            Ok(Error::damaged(&path, 0, format!("the object is archived: {cause}")))
        }
        _ => Err(error),
    }
}
