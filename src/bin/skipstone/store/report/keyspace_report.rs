//! What `keyspaces` and `stats` say of one keyspace.

use anyhow::Result;
use serde::Serialize;
use skipstone::Keyspace;

use crate::flags::{keyspace, policy};
use crate::output::{TextTable, byte_size, count};

/// What is known of a keyspace without a scan. The fields' names are those of the JSON.
#[derive(Serialize)]
pub struct KeyspaceReport {
    name: String,
    estimated_keys: u64,
    filter: String,
    bits_per_key: f64,
    #[serde(skip)]
    policy_description: String,
    tables: u64,
    table_bytes: u64,
    value_files: u64,
    value_file_bytes: u64,
}

impl KeyspaceReport {
    /// One report for each keyspace, in the same order.
    pub fn of_each(keyspaces: &[Keyspace]) -> Result<Vec<Self>> {
        keyspaces.iter().map(Self::of).collect()
    }

    fn of(keyspace: &Keyspace) -> Result<Self> {
        let stats = keyspace.stats();
        let policy = keyspace.filter_policy();
        Ok(Self {
            name: keyspace.name().into(),
            estimated_keys: keyspace.estimate_keys()?,
            filter: policy::kind_name(policy.kind()),
            bits_per_key: policy.bits_per_key(),
            policy_description: policy::describe(policy),
            tables: stats.tables,
            table_bytes: stats.table_bytes,
            value_files: stats.value_files,
            value_file_bytes: stats.value_file_bytes,
        })
    }

    /// The reports as text, one to a row.
    pub fn table(reports: &[Self]) -> TextTable {
        let header = ["keyspace", "keys", "tables", "value files", "on disk", "filter policy"];
        let mut table = TextTable::new(header);
        for report in reports {
            table.row([
                keyspace::label(&report.name),
                format!("~{}", count(report.estimated_keys)),
                count(report.tables),
                count(report.value_files),
                byte_size(report.table_bytes + report.value_file_bytes),
                report.policy_description.clone(),
            ]);
        }
        table
    }
}
