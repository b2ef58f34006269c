//! Parity's shared tests for key-value stores, through an adapter with a keyspace for each column.

use std::io;

use kvdb::{DBKeyValue, DBOp, DBTransaction, DBValue, KeyValueDB};
use kvdb_shared_tests as shared;
use skipstone::{Db, Keyspace, WriteBatch};

struct Columns {
    db: Db,
    keyspaces: Vec<Keyspace>,
}

type Entries<'a> = Box<dyn Iterator<Item = io::Result<DBKeyValue>> + 'a>;

impl Columns {
    fn column(&self, column: u32) -> io::Result<&Keyspace> {
        self.keyspaces.get(column as usize).ok_or_else(|| io::Error::other("no such column"))
    }
}

impl KeyValueDB for Columns {
    fn get(&self, column: u32, key: &[u8]) -> io::Result<Option<DBValue>> {
        Ok(self.column(column)?.get(key).map_err(io::Error::other)?.map(Vec::from))
    }

    fn get_by_prefix(&self, column: u32, prefix: &[u8]) -> io::Result<Option<DBValue>> {
        Ok(self.iter_with_prefix(column, prefix).next().transpose()?.map(|(_, value)| value))
    }

    fn write(&self, transaction: DBTransaction) -> io::Result<()> {
        let mut batch = WriteBatch::new();
        for operation in transaction.ops {
            let mut column = batch.keyspace(self.column(operation.col())?);
            match operation {
                DBOp::Insert { key, value, .. } => column.put(key, value),
                DBOp::Delete { key, .. } => column.delete(key),
                DBOp::DeletePrefix { prefix, .. } => match kvdb::end_prefix(&prefix) {
                    Some(end) => column.delete_range(prefix.to_vec()..end),
                    None => column.delete_range(prefix..),
                },
            }
        }
        self.db.write(batch).map_err(io::Error::other)
    }

    fn iter(&self, column: u32) -> Entries<'_> {
        self.iter_with_prefix(column, &[])
    }

    fn iter_with_prefix<'a>(&'a self, column: u32, prefix: &'a [u8]) -> Entries<'a> {
        match self.column(column) {
            Ok(column) => Box::new(column.prefix(prefix).map(|entry| {
                entry.map(|(key, value)| (key[..].into(), value.into())).map_err(io::Error::other)
            })),
            Err(error) => Box::new([Err(error)].into_iter()),
        }
    }
}

/// The test of I/O counts is left out, since it would test only counters in the adapter.
#[test]
fn the_shared_tests_of_kvdb_pass() {
    type Test = fn(&dyn KeyValueDB) -> io::Result<()>;
    // Each test, with the number of columns that it needs.
    let tests: [(Test, u32); 8] = [
        (shared::test_put_and_get, 1),
        (shared::test_delete_and_get, 1),
        (shared::test_get_fails_with_non_existing_column, 1),
        (shared::test_write_clears_buffered_ops, 1),
        (shared::test_iter, 1),
        (shared::test_iter_with_prefix, 1),
        (shared::test_delete_prefix, shared::DELETE_PREFIX_NUM_COLUMNS),
        (shared::test_complex, 1),
    ];
    for (test, columns) in tests {
        let dir = tempfile::tempdir().unwrap();
        let db = Db::open(&dir).unwrap();
        let keyspaces =
            (0..columns).map(|column| db.keyspace(column.to_string()).unwrap()).collect();
        test(&Columns { db, keyspaces }).unwrap();
    }
}
