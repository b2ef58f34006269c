//! Which column families of a RocksDB store come in, and into which keyspaces.

use anyhow::{Result, bail, ensure};

use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::output::quote;
use crate::rocksdb::{ColumnFamily, DEFAULT_FAMILY, RocksDbStore};

/// A column family, and the keyspace that it goes into.
pub struct FamilyImport<'a> {
    pub family: &'a ColumnFamily,
    pub keyspace: &'a str,
}

/// Takes the family called `only`. Without that name, a chosen keyspace takes the one family that
/// has keys. With neither, each family goes into the keyspace of its name.
pub fn choose<'a>(
    store: &'a RocksDbStore,
    only: Option<&str>,
    target: &'a KeyspaceChoice,
) -> Result<Vec<FamilyImport<'a>>> {
    let family = match only {
        Some(name) => find_by_name(store, name)?,
        None if target.is_given() => find_only_one_with_keys(store)?,
        None => return store.families().iter().map(into_keyspace_of_its_name).collect(),
    };
    Ok(vec![FamilyImport { family, keyspace: target.name() }])
}

fn find_by_name<'a>(store: &'a RocksDbStore, name: &str) -> Result<&'a ColumnFamily> {
    match store.families().iter().find(|family| family.name == name) {
        Some(family) => Ok(family),
        None => bail!("it has no column family {}, only {}", quote(name), list(store.families())),
    }
}

/// In an empty store, this is the first family.
fn find_only_one_with_keys(store: &RocksDbStore) -> Result<&ColumnFamily> {
    let mut with_keys = Vec::new();
    for family in store.families() {
        if !store.is_empty(family)? {
            with_keys.push(family);
        }
    }

    match with_keys[..] {
        [] => Ok(&store.families()[0]),
        [family] => Ok(family),
        _ => bail!(
            "its keys are in several column families, {}; leave out --keyspace to give each its \
             own, or take one with --column-family NAME",
            list(with_keys)
        ),
    }
}

fn into_keyspace_of_its_name(family: &ColumnFamily) -> Result<FamilyImport<'_>> {
    if family.name == DEFAULT_FAMILY {
        return Ok(FamilyImport { family, keyspace: keyspace::DEFAULT });
    }
    ensure!(
        keyspace::parse_name(&family.name).is_ok(),
        "column family {} has a name that no keyspace can have; take each family with \
         --column-family and --keyspace",
        quote(&family.name)
    );
    Ok(FamilyImport { family, keyspace: &family.name })
}

fn list<'a>(families: impl IntoIterator<Item = &'a ColumnFamily>) -> String {
    let names: Vec<&String> = families.into_iter().map(|family| &family.name).collect();
    keyspace::list(&names)
}
