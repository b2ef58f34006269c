//! All that a store holds, as one list.

use bytes::Bytes;

use crate::Db;

pub type Entries = Vec<(Bytes, Bytes)>;

pub fn entries(db: &Db) -> Entries {
    try_entries(db).expect("broken promise: the store cannot be read")
}

/// The default keyspace's entries, then for each other keyspace a marker and its entries, under
/// keys that start with the marker's.
pub fn try_entries(db: &Db) -> crate::Result<Entries> {
    let snapshot = db.snapshot();
    let mut entries: Entries = snapshot.iter().collect::<Result<_, _>>()?;
    for name in db.keyspace_names() {
        entries.push((full_key(&name, b""), Bytes::new()));
        for entry in snapshot.keyspace(&db.keyspace(&name)?).iter() {
            let (key, value) = entry?;
            entries.push((key_within(&name, &key), value));
        }
    }
    Ok(entries)
}

pub fn full_key(keyspace: &str, rest: &[u8]) -> Bytes {
    [b"~", keyspace.as_bytes(), rest].concat().into()
}

/// How a key of a keyspace shows among [`entries`].
pub fn key_within(keyspace: &str, key: &[u8]) -> Bytes {
    if keyspace.is_empty() {
        Bytes::copy_from_slice(key)
    } else {
        full_key(keyspace, &[b"/", key].concat())
    }
}

/// The keys of a store, with spaces between them.
pub fn keys(db: &Db) -> String {
    let keys: Vec<_> = entries(db).iter().map(|(key, _)| key.escape_ascii().to_string()).collect();
    keys.join(" ")
}
