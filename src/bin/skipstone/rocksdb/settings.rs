//! What a RocksDB store's `OPTIONS` file says. LevelDB has none.

/// Merge operators that are part of `ldb`, with nothing left unsaid about them.
const KNOWN_OPERATORS: [&str; 4] = ["UInt64AddOperator", "PutOperator", "MaxOperator", "BytesXOR"];

#[derive(Default)]
pub struct Settings(pub String);

impl Settings {
    /// Where the logs were kept, if that was set.
    pub fn log_dir(&self) -> Option<&str> {
        self.get("[DBOptions]", "wal_dir").filter(|dir| !dir.is_empty())
    }

    /// Without the paths that would lead `ldb` out of the directory that it is given.
    pub fn self_contained(&self) -> String {
        let is_path = |line: &&str| {
            ["wal_dir=", "db_log_dir="].iter().any(|name| line.trim().starts_with(name))
        };
        self.0.split_inclusive('\n').filter(|line| !is_path(line)).collect()
    }

    pub fn has_ttl(&self, family: &str) -> bool {
        let mut filters = ["compaction_filter", "compaction_filter_factory"].into_iter();
        filters.any(|name| {
            self.of_family(family, name).is_some_and(|filter| {
                filter.contains("TtlCompactionFilter") || filter.contains("Delete By TTL")
            })
        })
    }

    pub fn names_merge_operator(&self, family: &str) -> bool {
        self.of_family(family, "merge_operator").is_some_and(|operator| operator != "nullptr")
    }

    /// Whether `ldb` has the family's merge operator.
    pub fn can_merge(&self, family: &str) -> bool {
        let operator = self.of_family(family, "merge_operator").unwrap_or_default();
        let mut words =
            operator.split(|character: char| !character.is_alphanumeric() && character != '_');
        words.any(|word| KNOWN_OPERATORS.contains(&word))
            || operator.contains("id=StringAppendOperator;delimiter=")
    }

    fn of_family(&self, family: &str, name: &str) -> Option<&str> {
        // The file puts a backslash before these.
        let escaped = family.replace('\\', "\\\\").replace('#', "\\#").replace(':', "\\:");
        self.get(&format!("[CFOptions \"{escaped}\"]"), name)
    }

    fn get(&self, heading: &str, name: &str) -> Option<&str> {
        let lines = self.0.lines().map(str::trim).skip_while(|line| *line != heading).skip(1);
        lines
            .take_while(|line| !line.starts_with('['))
            .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))
    }
}
