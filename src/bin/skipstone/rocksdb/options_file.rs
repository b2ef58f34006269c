//! What a RocksDB store's `OPTIONS` file says. LevelDB has none.

/// Merge operators that are part of `ldb`, and have no settings of their own.
const BUILTIN_OPERATORS: [&str; 4] =
    ["UInt64AddOperator", "PutOperator", "MaxOperator", "BytesXOR"];

/// The text of an `OPTIONS` file: `name=value` lines under `[headings]`. The default is empty.
#[derive(Default)]
pub struct OptionsFile {
    text: String,
}

impl OptionsFile {
    pub fn new(bytes: &[u8]) -> Self {
        Self { text: String::from_utf8_lossy(bytes).into() }
    }

    /// Where the logs were kept, if that was set.
    pub fn log_dir(&self) -> Option<&str> {
        self.get("[DBOptions]", "wal_dir").filter(|dir| !dir.is_empty())
    }

    /// The text without the paths that would lead `ldb` out of the directory that it is given.
    pub fn without_paths(&self) -> String {
        self.text.split_inclusive('\n').filter(|line| !sets_path(line)).collect()
    }

    /// Whether the family has the compaction filter by which `DBWithTTL` drops old values.
    pub fn has_ttl(&self, family: &str) -> bool {
        for name in ["compaction_filter", "compaction_filter_factory"] {
            let filter = self.family_option(family, name).unwrap_or_default();
            if filter.contains("TtlCompactionFilter") || filter.contains("Delete By TTL") {
                return true;
            }
        }
        false
    }

    /// Whether the family has any merge operator.
    pub fn names_merge_operator(&self, family: &str) -> bool {
        self.family_option(family, "merge_operator").is_some_and(|operator| operator != "nullptr")
    }

    /// Whether `ldb` has the family's merge operator.
    pub fn has_builtin_merge_operator(&self, family: &str) -> bool {
        let operator = self.family_option(family, "merge_operator").unwrap_or_default();

        // This one gives the right values only if the file records its delimiter.
        if operator.contains("id=StringAppendOperator;delimiter=") {
            return true;
        }
        let is_separator = |character: char| !character.is_alphanumeric() && character != '_';
        operator.split(is_separator).any(|word| BUILTIN_OPERATORS.contains(&word))
    }

    fn family_option(&self, family: &str, name: &str) -> Option<&str> {
        // The file puts a backslash before these.
        let escaped = family.replace('\\', "\\\\").replace('#', "\\#").replace(':', "\\:");
        self.get(&format!("[CFOptions \"{escaped}\"]"), name)
    }

    fn get(&self, heading: &str, name: &str) -> Option<&str> {
        let lines = self.text.lines().map(str::trim);
        let below_heading = lines.skip_while(|line| *line != heading).skip(1);
        let section = below_heading.take_while(|line| !line.starts_with('['));

        for line in section {
            if let Some((line_name, value)) = line.split_once('=')
                && line_name == name
            {
                return Some(value);
            }
        }
        None
    }
}

fn sets_path(line: &str) -> bool {
    let line = line.trim();
    line.starts_with("wal_dir=") || line.starts_with("db_log_dir=")
}
