//! Deleting what no backup needs: unused pieces, old catalogs, and what killed puts have left.

use std::collections::HashSet;

use crate::base::error::{During, Result};
use crate::remote::client::{Client, start_ahead};
use crate::remote::format::{Head, Piece, head, piece};

const DELETIONS_AT_ONCE: usize = 32;

struct Garbage {
    name: String,
    bytes: u64,
}

/// `used` must hold all pieces of the backups that `head` lists. Returns the bytes that were freed.
pub fn sweep(
    client: &Client,
    head: &Head,
    listed: &HashSet<Piece>,
    used: &HashSet<Piece>,
) -> Result<u64> {
    let mut garbage = staged_files(client)?;
    for piece in listed.difference(used) {
        // One of the present generation may belong to a backup that is not listed yet.
        if piece.generation < head.generation() {
            garbage.push(Garbage { name: piece.name(), bytes: piece.bytes });
        }
    }

    let deletions = garbage.iter().map(|object| (object, client.delete(&object.name)));
    for (object, deletion) in start_ahead(DELETIONS_AT_ONCE, deletions) {
        deletion.wait().during("delete", &client.path_of(&object.name))?;
    }
    head.delete_old_catalogs(client)?;
    Ok(garbage.iter().map(|object| object.bytes).sum())
}

/// The files of puts that have not ended. A put that still runs starts over if it loses its file.
fn staged_files(client: &Client) -> Result<Vec<Garbage>> {
    let mut files = Vec::new();
    if !client.stages_puts() {
        return Ok(files);
    }
    for folder in [piece::FOLDER, head::FOLDER, ""] {
        for file in client.list(folder)? {
            if is_staged(folder, &file.name) {
                let name = format!("{folder}/{}", file.name).trim_start_matches('/').into();
                files.push(Garbage { name, bytes: file.bytes });
            }
        }
    }
    Ok(files)
}

/// Whether `name` is `NAME#NUMBER` for the name of an object that belongs in `folder`.
fn is_staged(folder: &str, name: &str) -> bool {
    let Some((target, number)) = name.split_once('#') else { return false };
    let is_ours = match folder {
        piece::FOLDER => Piece::parse(target, 0).is_some(),
        head::FOLDER => head::parse_number(target).is_some(),
        _ => target == head::PROBE,
    };
    is_ours && number.parse::<u64>().is_ok()
}
