//! A directory that stands in for someone's store, so that no version of `ldb` can change theirs.
//!
//! Tables never change, and are linked. The few other files are copied.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io;
use std::path::{self, Path, PathBuf};

use anyhow::{Context, Result, ensure};

use super::settings::Settings;
use crate::input::foreign;

pub struct StandIn {
    pub dir: PathBuf,
    pub settings: Settings,
    pub logs: Vec<String>,
    pub tables: BTreeSet<u64>,
    pub has_leveldb_tables: bool,
}

impl StandIn {
    pub fn make(theirs: &Path, dir: &Path) -> Result<Self> {
        fs::create_dir(dir)?;
        let current = || fs::read_to_string(theirs.join("CURRENT")).context("cannot read CURRENT");
        let named = current()?;
        let manifest = named.trim_end();
        ensure!(number_after("MANIFEST-", manifest).is_some(), "the file CURRENT is damaged");
        fs::write(dir.join("CURRENT"), &named)?;
        copy(theirs, dir, manifest)?;

        let files = list(theirs)?;
        let mut stand_in = Self {
            dir: dir.into(),
            settings: Settings::default(),
            logs: Vec::new(),
            tables: BTreeSet::new(),
            has_leveldb_tables: false,
        };
        let options = files.iter().filter_map(|name| Some((number_after("OPTIONS-", name)?, name)));
        if let Some((_, name)) = options.max() {
            let text =
                fs::read(theirs.join(name)).with_context(|| format!("cannot read {name}"))?;
            stand_in.settings = Settings(String::from_utf8_lossy(&text).into());
            fs::write(dir.join(name), stand_in.settings.self_contained())?;
        }
        stand_in.copy_logs(theirs)?;
        for (name, (number, kind)) in files.iter().filter_map(|name| Some((name, numbered(name)?)))
        {
            if ["sst", "ldb", "blob"].contains(&kind) {
                link(&path::absolute(theirs.join(name))?, &dir.join(name))
                    .with_context(|| format!("cannot read {name}"))?;
                stand_in.tables.extend((kind != "blob").then_some(number));
                stand_in.has_leveldb_tables |= foreign::is_leveldb_table(&dir.join(name));
            }
        }

        // A log goes only after the manifest has recorded its table.
        let length = |dir: &Path| fs::metadata(dir.join(manifest)).map(|file| file.len()).ok();
        ensure!(
            current()? == named && length(theirs) == length(dir),
            "it is changing; stop the program that writes to it, or import a checkpoint of it"
        );
        Ok(stand_in)
    }

    /// A store that was moved may still name its old place for logs, so those beside it come first.
    fn copy_logs(&mut self, theirs: &Path) -> Result<()> {
        let logs_in = |dir: &Path| -> Result<BTreeMap<u64, String>> {
            let number = |name: &str| {
                numbered(name).filter(|(_, kind)| *kind == "log").map(|(number, _)| number)
            };
            Ok(list(dir)?.into_iter().filter_map(|name| Some((number(&name)?, name))).collect())
        };
        let (mut from, mut logs) = (theirs, logs_in(theirs)?);
        if let Some(elsewhere) = self.settings.log_dir().filter(|_| logs.is_empty()) {
            from = Path::new(elsewhere);
            logs =
                logs_in(from).context("its options put its logs elsewhere; copy them into it")?;
        }
        self.logs = logs.into_values().collect();
        self.logs.iter().try_for_each(|name| copy(from, &self.dir, name))
    }
}

fn list(dir: &Path) -> Result<Vec<String>> {
    let name = |entry: io::Result<fs::DirEntry>| Ok(entry?.file_name().to_string_lossy().into());
    let names: io::Result<_> = fs::read_dir(dir).and_then(|entries| entries.map(name).collect());
    names.with_context(|| format!("cannot list {}", dir.display()))
}

fn numbered(name: &str) -> Option<(u64, &str)> {
    let (number, kind) = name.split_once('.')?;
    Some((number.parse().ok()?, kind))
}

fn number_after(prefix: &str, name: &str) -> Option<u64> {
    name.strip_prefix(prefix)?.parse().ok()
}

fn copy(from: &Path, to: &Path, name: &str) -> Result<()> {
    fs::copy(from.join(name), to.join(name))
        .map(drop)
        .with_context(|| format!("cannot copy {name}"))
}

fn link(table: &Path, link: &Path) -> io::Result<()> {
    #[cfg(unix)]
    let linked = std::os::unix::fs::symlink(table, link);
    #[cfg(not(unix))]
    let linked = fs::hard_link(table, link);
    linked.or_else(|_| fs::copy(table, link).map(drop))
}
