//! Cuts files into pieces, and sends those that the service lacks.

use std::collections::VecDeque;

use super::capture::CapturedFile;
use super::known_files::KnownFiles;
use super::stored_pieces::StoredPieces;
use crate::base::error::Result;
use crate::remote::format::piece::{PIECE_BYTES, PIECES_AT_ONCE, Sending};
use crate::remote::format::{Head, Inventory, Piece, StoredFile};
use crate::remote::handle::{Progress, Remote};

/// What has arrived at the service.
pub struct Uploaded {
    pub inventory: Piece,
    /// The size of all files.
    pub total_bytes: u64,
    pub sent_bytes: u64,
}

/// Sends what `files` need beyond the pieces that a successor of `head` may use.
pub fn upload(
    remote: &Remote,
    head: &Head,
    files: &[CapturedFile<'_>],
    known: &mut KnownFiles,
) -> Result<Uploaded> {
    let client = &remote.client;
    let latest = match head.catalog.backups.last() {
        Some(backup) => Inventory::fetch_if_readable(client, backup.inventory)?,
        None => None,
    };
    known.learn_from_backups(client, head, latest.as_ref(), files)?;

    let total_bytes = files.iter().map(CapturedFile::bytes).sum();
    let mut upload = Upload {
        remote,
        stored: StoredPieces::read(client, head, latest.as_ref())?,
        under_way: VecDeque::new(),
        progress: Progress { done_bytes: 0, total_bytes },
        sent_bytes: 0,
    };
    remote.report(upload.progress);

    let mut inventory = Inventory { files: Vec::new() };
    for file in files {
        let pieces = upload.add_file(file, known.pieces_of(file))?;
        known.remember(file, &pieces);
        inventory.files.push(StoredFile {
            name: file.name,
            id: file.id,
            tail_offset: file.tail_offset,
            pieces,
        });
    }
    upload.wait_until_under_way(0)?;

    let inventory = upload.add_inventory(&inventory)?;
    Ok(Uploaded { inventory, total_bytes, sent_bytes: upload.sent_bytes })
}

struct Upload<'a> {
    remote: &'a Remote,
    stored: StoredPieces<'a>,
    /// Oldest first.
    under_way: VecDeque<Sending>,
    progress: Progress,
    sent_bytes: u64,
}

impl Upload<'_> {
    /// Returns the file's pieces. One that is among `known` and stored is not even read.
    fn add_file(&mut self, file: &CapturedFile<'_>, known: &[Piece]) -> Result<Vec<Piece>> {
        let mut pieces = Vec::new();
        for start in (0..file.bytes()).step_by(PIECE_BYTES as usize) {
            if let Some(known) = known.get(pieces.len()) {
                let piece = self.stored.piece_for(known.hash, known.bytes);
                if self.stored.has(piece) {
                    self.advance(piece.bytes);
                    pieces.push(piece);
                    continue;
                }
            }

            // Room is made first, so that no more than `PIECES_AT_ONCE` are in memory.
            self.wait_until_under_way(PIECES_AT_ONCE - 1)?;
            let end = file.bytes().min(start + PIECE_BYTES);
            pieces.push(self.add_content(file.read(start..end)?));
        }
        Ok(pieces)
    }

    fn add_content(&mut self, content: Vec<u8>) -> Piece {
        let piece = self.piece_for(&content);
        if self.stored.has(piece) {
            self.advance(piece.bytes);
        } else {
            self.under_way.push_back(piece.send(&self.remote.client, content.into()));
            self.stored.note_sent(piece);
        }
        piece
    }

    fn add_inventory(&mut self, inventory: &Inventory) -> Result<Piece> {
        let content = inventory.encode();
        let piece = self.piece_for(&content);
        if !self.stored.has(piece) {
            piece.send(&self.remote.client, content.into()).wait()?;
            self.sent_bytes += piece.bytes;
        }
        Ok(piece)
    }

    fn piece_for(&self, content: &[u8]) -> Piece {
        self.stored.piece_for(blake3::hash(content), content.len() as u64)
    }

    /// Waits until no more than `count` pieces are under way.
    fn wait_until_under_way(&mut self, count: usize) -> Result<()> {
        while self.under_way.len() > count
            && let Some(oldest) = self.under_way.pop_front()
        {
            let bytes = oldest.piece.bytes;
            oldest.wait()?;
            self.sent_bytes += bytes;
            self.advance(bytes);
        }
        Ok(())
    }

    fn advance(&mut self, bytes: u64) {
        self.progress.done_bytes += bytes;
        self.remote.report(self.progress);
    }
}
