//! Which column families of a RocksDB store come in, and into which keyspaces.

use anyhow::{Context, Result, ensure};

use crate::flags::keyspace::{self, KeyspaceChoice};
use crate::output::quote;
use crate::rocksdb::{DEFAULT_FAMILY, Family, Store};

/// The family called `only`, or else all that are needed, each with its keyspace's name.
pub fn choose<'a>(
    store: &'a Store,
    only: Option<&str>,
    target: &'a KeyspaceChoice,
) -> Result<Vec<(&'a Family, &'a str)>> {
    let all = Vec::from_iter(&store.families);
    if let Some(name) = only {
        let missing = || format!("it has no column family {}, only {}", quote(name), list(&all));
        let family = all.iter().find(|family| family.name == name).with_context(missing)?;
        return Ok(vec![(family, target.name())]);
    }
    if !target.is_given() {
        return all.into_iter().map(|family| Ok((family, namesake(family)?))).collect();
    }
    let mut filled = Vec::new();
    for &family in &all {
        filled.extend((!store.is_empty(family)?).then_some(family));
    }
    ensure!(
        filled.len() <= 1,
        "its keys are in several column families, {}; leave out --keyspace to give each its own, \
         or take one with --column-family NAME",
        list(&filled)
    );
    Ok(vec![(filled.first().unwrap_or(&all[0]), target.name())])
}

fn namesake(family: &Family) -> Result<&str> {
    if family.name == DEFAULT_FAMILY {
        return Ok(keyspace::DEFAULT);
    }
    ensure!(
        keyspace::parse_name(&family.name).is_ok(),
        "column family {} has a name that no keyspace can have; take each family with \
         --column-family and --keyspace",
        quote(&family.name)
    );
    Ok(&family.name)
}

fn list(families: &[&Family]) -> String {
    keyspace::list(&Vec::from_iter(families.iter().map(|family| &family.name)))
}
