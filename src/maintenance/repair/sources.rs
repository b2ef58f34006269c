//! What a repair copies: as the manifest lists it, or as the files themselves tell.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::order::{Found, oldest_first};
use crate::base::key::KeyRange;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::layout::Listing;
use crate::storage::KeyspaceStorage;
use crate::storage::names::FileName;
use crate::table::TableReader;
use crate::tree::{KeyspaceRecord, Settings};
use crate::version::{LogPosition, Manifest, open_file};
use crate::wal::{Ending, LogId, LogReader, Logged};

/// The keyspace for tables that are too damaged to say whose they are.
const LOST_AND_FOUND: &str = "lost+found";

pub struct Sources {
    pub store_id: Option<u64>,
    pub log_start: LogPosition,
    pub keyspaces: BTreeMap<KeyspaceId, SourceKeyspace>,
}

pub struct SourceKeyspace {
    pub record: KeyspaceRecord,
    /// Oldest first, each with the keys that count in it.
    pub tables: Vec<(u64, KeyRange)>,
}

impl Sources {
    /// The default keyspace gets `settings`.
    pub fn listed_in(manifest: &Manifest, settings: Settings) -> Self {
        let keyspaces = manifest.trees.iter().map(|tree| {
            let tables = tree.runs.iter().rev().flat_map(|run| {
                let kept = KeyRange::from_key(run.resume_key.clone().unwrap_or_default());
                run.tables.iter().map(move |table| (table.number, table.range.intersection(&kept)))
            });
            let mut record = tree.keyspace.clone();
            record.settings =
                if record.id == DEFAULT_KEYSPACE { settings } else { record.settings };
            (record.id, SourceKeyspace { record, tables: tables.collect() })
        });
        Self {
            store_id: Some(manifest.store_id),
            log_start: manifest.log_start,
            keyspaces: keyspaces.collect(),
        }
    }

    pub fn found_in(
        storage: &Arc<KeyspaceStorage>,
        listing: &Listing<'_>,
        settings: Settings,
    ) -> Self {
        let header = |number| LogReader::open(storage.dir(), number).ok()?.header().ok();
        let store_id = listing.logs().find_map(header).map(|header| header.id.store);
        let (mut records, mut found, mut unreadable) =
            (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new(), Vec::new());
        for (number, name) in listing.files().filter(|(_, name)| matches!(name, FileName::Table(_)))
        {
            match describe(storage, number, name) {
                Some((record, table)) => {
                    found.entry(record.id).or_default().push(table);
                    records.insert(record.id, record);
                }
                None => unreadable.push(number),
            }
        }
        let logs = listing.logs().map(|number| LogId { store: store_id.unwrap_or(0), number });
        records.extend(
            logs.flat_map(|log| keyspaces_in(storage, log)).map(|record| (record.id, record)),
        );
        records.insert(DEFAULT_KEYSPACE, KeyspaceRecord { settings, ..KeyspaceRecord::default() });

        // Of two keyspaces with one name, the earlier was dropped.
        let by_name: BTreeMap<_, _> =
            records.into_values().map(|record| (record.name.clone(), record)).collect();
        let mut keyspaces = BTreeMap::new();
        for record in by_name.into_values() {
            let tables = oldest_first(found.remove(&record.id).unwrap_or_default());
            let tables = tables.into_iter().map(|number| (number, KeyRange::ALL)).collect();
            keyspaces.insert(record.id, SourceKeyspace { record, tables });
        }
        let log_start = LogPosition { log: listing.logs().next().unwrap_or(0), sealed_bytes: 0 };
        let mut this = Self { store_id, log_start, keyspaces };
        this.add_unreadable(unreadable, settings);
        this
    }

    /// Such a table may be half written. As the oldest, it cannot hide anything good.
    fn add_unreadable(&mut self, numbers: Vec<u64>, settings: Settings) {
        if numbers.is_empty() {
            return;
        }
        let named =
            self.keyspaces.values().find(|keyspace| *keyspace.record.name == *LOST_AND_FOUND);
        let id = match (self.keyspaces.len(), named) {
            (1, _) => DEFAULT_KEYSPACE,
            (_, Some(named)) => named.record.id,
            _ => self.keyspaces.keys().next_back().map_or(0, |last| last + 1),
        };
        let record = KeyspaceRecord { id, name: LOST_AND_FOUND.into(), settings };
        let keyspace =
            self.keyspaces.entry(id).or_insert(SourceKeyspace { record, tables: Vec::new() });
        keyspace.tables.splice(..0, numbers.into_iter().map(|number| (number, KeyRange::ALL)));
    }
}

fn describe(
    storage: &Arc<KeyspaceStorage>,
    number: u64,
    name: FileName,
) -> Option<(KeyspaceRecord, Found)> {
    let reader = open_file(storage, name).and_then(TableReader::open).ok()?;
    let (range, placement) = (reader.key_range()?, &reader.properties().placement);
    Some((
        KeyspaceRecord::decode(&placement.keyspace).ok()?,
        Found { number, range, lineage: placement.lineage.clone() },
    ))
}

/// The keyspaces that a log names, as far as it can be read. Copying it reports the rest.
fn keyspaces_in(storage: &KeyspaceStorage, id: LogId) -> Vec<KeyspaceRecord> {
    let mut records = Vec::new();
    let mut note = |logged: Logged<'_>| match logged {
        Logged::Keyspace(record) => {
            KeyspaceRecord::decode(record).map(|record| records.push(record))
        }
        Logged::Batch(_) => Ok(()),
    };
    if let Ok(mut reader) = LogReader::open(storage.dir(), id.number) {
        while !matches!(reader.replay(id, 0, &mut note), Ok(Ending::Whole))
            && reader.skip_damage(id).unwrap_or(false)
        {}
    }
    records
}
