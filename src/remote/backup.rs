//! Making a backup: send the pieces that are not there yet, then enter it in the catalog.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use blake3::Hash;

use super::catalog::{self, Backup, Catalog, MAX_ATTEMPTS};
use super::handle::{Progress, Remote};
use super::inventory::{Inventory, StoredFile};
use super::piece::{PIECE_BYTES, PIECES_AT_ONCE, Piece};
use super::runtime::ahead;
use super::scratch::Scratch;
use crate::base::error::{Error, Result};
use crate::base::events::event;
use crate::db::{Db, State};
use crate::fs::{Dir, Pool};
use crate::layout::{Listing, complete_store};
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, RandomAccessFile, ReadPurpose, StorageOptions};
use crate::version::Version;

/// What is not flushed is sent again by each backup, which for less than this is no matter.
const FLUSH_BYTES: u64 = 1 << 20;

/// What [`Remote::backup`] did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Sent {
    /// The new backup.
    pub backup: Backup,
    /// The bytes that had to be sent for it.
    pub bytes: u64,
}

/// A file to back up, and where the part starts that opening the store reads.
struct Source<'a> {
    name: FileName,
    file: &'a RandomAccessFile,
    tail_offset: u64,
}

impl Remote {
    /// Backs up `db` as it is now, with all its keyspaces. Writes go on meanwhile, and a read-only
    /// handle will do. A handle that can write is flushed first, if it has over 1 MiB to flush.
    ///
    /// All files are read, and only what is new is sent. The backup appears whole or not at all.
    /// It is refused if the place holds another store's backups.
    pub fn backup(&self, db: &Db) -> Result<Sent> {
        let (client, engine) = (&self.client, db.engine());
        let store_id = engine.versions.dir.store_id;
        let mut catalog = Catalog::read(client)?;
        self.require_own(&catalog, store_id)?;
        let mode = catalog::put_mode(client, self.is_single_writer)?;
        if !engine.is_read_only() && engine.versions.view().unflushed_bytes() > FLUSH_BYTES {
            // A store that can no longer write needs its backup all the more.
            db.flush().unwrap_or_else(|error| event!(Warn, "backing up unflushed: {error}"));
        }
        let (time, state) = (catalog::now(), State::at(&engine.versions, 0));
        let (version, others) = close_in_memory(db, &state)?;
        let sources = sources(&version, &others);
        let bytes = sources.iter().map(|source| source.file.size).sum();

        let (mut sent_bytes, mut ready) = (0, None::<Piece>);
        for _ in 0..MAX_ATTEMPTS {
            let inventory = match ready {
                Some(inventory) if inventory.generation == catalog.generation => inventory,
                _ => *ready.insert(self.send(&sources, &catalog, &mut sent_bytes)?),
            };
            let id = catalog.backups.last().map_or(1, |latest| latest.id + 1);
            let backup = Backup { id, time, bytes, inventory };
            catalog.store_id = store_id;
            catalog.backups.push(backup.clone());
            catalog = catalog.propose(client, &mode)?;
            if catalog.backups.contains(&backup) {
                let tidied = catalog.delete_predecessors(client);
                tidied.unwrap_or_else(|error| event!(Warn, "old catalogs stay for now: {error}"));
                return Ok(Sent { backup, bytes: sent_bytes });
            }
            self.require_own(&catalog, store_id)?;
        }
        Err(catalog::contended(client))
    }

    fn require_own(&self, catalog: &Catalog, store_id: u64) -> Result<()> {
        if catalog.backups.is_empty() || catalog.store_id == store_id {
            return Ok(());
        }
        let url = self.client.label();
        Err(Error::invalid(format!("{url} holds another store's backups; give each its own URL")))
    }

    /// Sends what `catalog` has no usable piece for, and last the inventory, which it returns.
    fn send(&self, sources: &[Source<'_>], catalog: &Catalog, sent: &mut u64) -> Result<Piece> {
        let (client, mut usable) = (&self.client, self.usable_pieces(catalog)?);
        let describe = |&Source { name, tail_offset, .. }: &Source<'_>| StoredFile {
            name,
            tail_offset,
            pieces: Vec::new(),
        };
        let mut files: Vec<_> = sources.iter().map(describe).collect();
        let cuts = sources.iter().enumerate().flat_map(|(at, Source { file, .. })| {
            let starts = (0..file.size).step_by(PIECE_BYTES as usize);
            starts.map(move |start| (at, start..file.size.min(start + PIECE_BYTES)))
        });
        let started = cuts.map(|(at, extent)| {
            let content = sources[at].file.read(extent, ReadPurpose::Background)?;
            let (new, mut sending) = (Piece::of(&content, catalog.generation), None);
            let piece = *usable.entry((new.hash, new.bytes)).or_insert_with(|| {
                sending = Some(new.send(client, content.into()));
                new
            });
            files[at].pieces.push(piece);
            Ok::<_, Error>((piece.bytes, sending))
        });
        let total_bytes = sources.iter().map(|source| source.file.size).sum();
        let mut progress = Progress { done_bytes: 0, total_bytes };
        (self.report)(progress);
        for started in ahead(PIECES_AT_ONCE, started) {
            let (bytes, sending) = started?;
            *sent += sending.map_or(Ok(0), |finish| finish().map(|()| bytes))?;
            progress.done_bytes += bytes;
            (self.report)(progress);
        }
        let content = Inventory { files }.encode();
        let inventory = Piece::of(&content, catalog.generation);
        if !usable.values().any(|piece| *piece == inventory) {
            inventory.send(client, content.into())()?;
            *sent += inventory.bytes;
        }
        Ok(inventory)
    }

    /// The stored pieces that no prune may delete in this generation, by their content.
    fn usable_pieces(&self, catalog: &Catalog) -> Result<HashMap<(Hash, u64), Piece>> {
        let fetch = |latest: &Backup| Inventory::fetch(&self.client, latest.inventory);
        let in_latest: HashSet<_> = match catalog.backups.last().map(fetch) {
            // A damaged backup must not stand in the way of a sound one.
            None | Some(Err(Error::Stale { .. } | Error::Damaged { .. })) => HashSet::new(),
            Some(inventory) => inventory?.pieces().collect(),
        };
        let stored = Piece::list(&self.client)?.into_iter();
        Ok(stored
            .filter(|piece| piece.generation == catalog.generation || in_latest.contains(piece))
            .map(|piece| ((piece.hash, piece.bytes), piece))
            .collect())
    }
}

/// The version that a checkpoint of `state` would have, and its manifest and log.
fn close_in_memory(db: &Db, state: &State) -> Result<(Version, Vec<(FileName, RandomAccessFile)>)> {
    let dir = Dir::new(Arc::new(Scratch::default()), "memory".as_ref(), Pool::new(usize::MAX));
    let storage = KeyspaceStorage::new(dir, StorageOptions::default());
    storage.set_owns_files(true);
    let (copy, version) = db.write_unflushed(state, storage.clone())?;
    complete_store(&copy, &version)?;
    let names = Listing::read(storage.dir())?.names.into_iter();
    let others = names.filter(|name| matches!(name, FileName::Manifest | FileName::Log(_)));
    let others = others.map(|name| Ok((name, RandomAccessFile::open(&storage, name.text())?)));
    Ok((version, others.collect::<Result<_>>()?))
}

fn sources<'a>(
    version: &'a Version,
    others: &'a [(FileName, RandomAccessFile)],
) -> Vec<Source<'a>> {
    let tables = version.trees().flat_map(|tree| tree.tables()).map(|table| Source {
        name: table.guard.name,
        file: &table.reader.file,
        tail_offset: table.reader.index().data_bytes(),
    });
    let values = version.trees().flat_map(|tree| tree.value_files()).map(|live| Source {
        name: live.guard.name,
        file: &live.values.file,
        tail_offset: live.values.file.size,
    });
    let others = others.iter().map(|(name, file)| Source { name: *name, file, tail_offset: 0 });
    tables.chain(values).chain(others).collect()
}
