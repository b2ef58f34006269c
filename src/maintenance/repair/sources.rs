//! What a repair copies: as the manifest lists it, or as the files themselves tell.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::order::{FoundTable, oldest_first};
use crate::base::key::KeyRange;
use crate::base::sequence::Sequence;
use crate::base::writes::{DEFAULT_KEYSPACE, KeyspaceId};
use crate::db::Options;
use crate::storage::names::FileName;
use crate::storage::{KeyspaceStorage, StoreId};
use crate::table::TableReader;
use crate::tree::KeyspaceRecord;
use crate::version::open::{Listing, open_file};
use crate::version::{LogPosition, Manifest, TreeRecord};
use crate::wal::{Ending, LogId, LogReader, Logged};

/// The keyspace for tables that are too damaged to say whose they are.
const LOST_AND_FOUND: &str = "lost+found";

pub struct Sources {
    /// `None` if neither a manifest nor a log tells it.
    pub store_id: Option<StoreId>,
    /// The highest commit in the manifest, if there is one.
    pub sequence: Option<Sequence>,
    pub log_start: LogPosition,
    pub keyspaces: BTreeMap<KeyspaceId, SourceKeyspace>,
}

pub struct SourceKeyspace {
    pub record: KeyspaceRecord,
    /// Oldest first.
    pub tables: Vec<SourceTable>,
}

pub struct SourceTable {
    pub number: u64,
    /// The keys that count in it.
    pub range: KeyRange,
}

impl SourceTable {
    fn whole(number: u64) -> Self {
        Self { number, range: KeyRange::ALL }
    }
}

impl Sources {
    /// What `options` set applies to the default keyspace, as at an opening.
    pub fn listed_in(manifest: &Manifest, options: &Options) -> Self {
        let mut keyspaces = BTreeMap::new();
        for (&id, tree) in &manifest.trees {
            let mut record = tree.keyspace.clone();
            if id == DEFAULT_KEYSPACE {
                record.settings = options.settings(Some(record.settings));
            }
            keyspaces.insert(id, SourceKeyspace { record, tables: tables_of(tree) });
        }
        Self {
            store_id: Some(manifest.store_id),
            sequence: Some(manifest.counters.sequence),
            log_start: manifest.log_start,
            keyspaces,
        }
    }

    /// For a store without a manifest.
    pub fn found_in(
        storage: &Arc<KeyspaceStorage>,
        listing: &Listing<'_>,
        options: &Options,
    ) -> Self {
        let store_id = listing.logs().find_map(|number| store_id_in(storage, number));
        // Later files come later, so each keyspace ends up with its latest settings.
        let mut findings = Findings::default();
        for (number, name) in listing.files() {
            if matches!(name, FileName::Table(_)) {
                findings.look_at_table(storage, number);
            }
        }
        for number in listing.logs() {
            findings.look_at_log(storage, LogId { store: store_id.unwrap_or_default(), number });
        }

        let log_start = LogPosition { log: listing.logs().next().unwrap_or(0), sealed_bytes: 0 };
        Self { store_id, sequence: None, log_start, keyspaces: findings.into_keyspaces(options) }
    }
}

/// Oldest first.
fn tables_of(tree: &TreeRecord) -> Vec<SourceTable> {
    let mut tables = Vec::new();
    for run in tree.runs.iter().rev() {
        let unmerged = KeyRange::from_key(run.resume_key.clone().unwrap_or_default());
        for table in &run.tables {
            let range = table.range.intersection(&unmerged);
            tables.push(SourceTable { number: table.number, range });
        }
    }
    tables
}

fn store_id_in(storage: &KeyspaceStorage, log: u64) -> Option<StoreId> {
    let header = LogReader::open(storage.dir(), log).ok()?.header().ok()?;
    Some(header.id.store)
}

/// What a store's tables and logs say of themselves.
#[derive(Default)]
struct Findings {
    records: BTreeMap<KeyspaceId, KeyspaceRecord>,
    tables: BTreeMap<KeyspaceId, Vec<FoundTable>>,
    /// The numbers of the tables that cannot say whose they are.
    unreadable: Vec<u64>,
}

impl Findings {
    fn look_at_table(&mut self, storage: &Arc<KeyspaceStorage>, number: u64) {
        if self.add_table(storage, number).is_none() {
            self.unreadable.push(number);
        }
    }

    fn add_table(&mut self, storage: &Arc<KeyspaceStorage>, number: u64) -> Option<()> {
        let reader =
            open_file(storage, FileName::Table(number)).and_then(TableReader::open).ok()?;
        let placement = &reader.properties().placement;
        let record = KeyspaceRecord::decode(&placement.keyspace).ok()?;
        let range = reader.key_range()?;

        let table = FoundTable { number, range, lineage: placement.lineage.clone() };
        self.tables.entry(record.id).or_default().push(table);
        // Before format version 3, the default keyspace's tables did not have its settings.
        if !placement.keyspace.is_empty() {
            self.records.insert(record.id, record);
        }
        Some(())
    }

    /// Notes the keyspaces that a log names, as far as it can be read. Copying it reports the rest.
    fn look_at_log(&mut self, storage: &KeyspaceStorage, id: LogId) {
        let Ok(mut reader) = LogReader::open(storage.dir(), id.number) else { return };
        loop {
            let ending = reader.replay(id, 0, |logged| {
                if let Logged::Keyspace(encoded) = logged {
                    let record = KeyspaceRecord::decode(encoded)?;
                    self.records.insert(record.id, record);
                }
                Ok(())
            });
            if matches!(ending, Ok(Ending::Whole)) || !reader.skip_damage(id).unwrap_or(false) {
                return;
            }
        }
    }

    fn into_keyspaces(mut self, options: &Options) -> BTreeMap<KeyspaceId, SourceKeyspace> {
        let stored = self.records.get(&DEFAULT_KEYSPACE).map(|record| record.settings);
        let default = KeyspaceRecord { settings: options.settings(stored), ..Default::default() };
        self.records.insert(DEFAULT_KEYSPACE, default.clone());

        // Of two keyspaces with one name, the earlier was dropped.
        let mut by_name = BTreeMap::new();
        for record in self.records.into_values() {
            by_name.insert(record.name.clone(), record);
        }

        let mut keyspaces = BTreeMap::new();
        for record in by_name.into_values() {
            let numbers = oldest_first(self.tables.remove(&record.id).unwrap_or_default());
            let tables = numbers.into_iter().map(SourceTable::whole).collect();
            keyspaces.insert(record.id, SourceKeyspace { record, tables });
        }

        if !self.unreadable.is_empty() {
            let record = keyspace_for_unreadable(&keyspaces, default);
            let keyspace =
                keyspaces.entry(record.id).or_insert(SourceKeyspace { record, tables: Vec::new() });
            // Such a table may be half written. As the oldest, it cannot hide anything good.
            keyspace.tables.splice(..0, self.unreadable.into_iter().map(SourceTable::whole));
        }
        keyspaces
    }
}

/// The default keyspace if there is no other, and otherwise `lost+found`.
fn keyspace_for_unreadable(
    keyspaces: &BTreeMap<KeyspaceId, SourceKeyspace>,
    default: KeyspaceRecord,
) -> KeyspaceRecord {
    if keyspaces.len() == 1 {
        return default;
    }
    let mut records = keyspaces.values().map(|keyspace| &keyspace.record);
    if let Some(existing) = records.find(|record| *record.name == *LOST_AND_FOUND) {
        return existing.clone();
    }
    let last_id = keyspaces.keys().next_back().unwrap_or(&DEFAULT_KEYSPACE);
    KeyspaceRecord { id: last_id.next(), name: LOST_AND_FOUND.into(), ..default }
}
