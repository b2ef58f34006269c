//! Point lookups in a view. The memtables are newer than every run, so they are asked first.

use crate::base::entry::Record;
use crate::base::error::Result;
use crate::memtable::{ReadPoint, Wanted};
use crate::tree::{Found, Lookup, LookupKey, Probe, Tree};
use crate::version::view::View;

impl View {
    /// The newest record of `key` at present.
    #[inline(always)]
    pub fn get_latest(&self, tree: &Tree, key: &[u8], wanted: Wanted) -> Result<Option<Record>> {
        self.get(tree, key, None, wanted, |_| {})
    }

    /// The newest record of `key`, at `point` or else at present. `observe` is told what each
    /// memtable and run said, and costs nothing if it does nothing.
    #[inline(always)]
    pub fn get(
        &self,
        tree: &Tree,
        key: &[u8],
        point: Option<&ReadPoint>,
        wanted: Wanted,
        mut observe: impl FnMut(Probe<'_>),
    ) -> Result<Option<Record>> {
        let key = LookupKey::new(key);
        let mut lookup = Lookup::new(tree, key);
        lookup.prefetch_filters();

        let record = self.ask_memtables(tree, key, point, wanted, &mut observe);
        if record.is_some() {
            return Ok(record);
        }
        lookup.ask_runs(|| self.wake_rebalancer(), observe)
    }

    /// The newest record at `point` of each key that has one, in no order.
    pub fn get_many(&self, tree: &Tree, keys: &[&[u8]], point: &ReadPoint) -> Result<Vec<Found>> {
        let is_in_memtables = self.memtables().any(|memtable| memtable.has(tree.id));
        let ask_memtables = |key: LookupKey<'_>| {
            if !is_in_memtables {
                return None;
            }
            self.ask_memtables(tree, key, Some(point), Wanted::Value, |_| {})
        };
        tree.get_many(keys, ask_memtables, || self.wake_rebalancer())
    }

    #[inline(always)]
    fn ask_memtables(
        &self,
        tree: &Tree,
        key: LookupKey<'_>,
        point: Option<&ReadPoint>,
        wanted: Wanted,
        mut observe: impl FnMut(Probe<'_>),
    ) -> Option<Record> {
        let record = self.active.get(tree.id, key.bytes, key.hash, point, wanted);
        observe(Probe::of_memtable(record.as_ref()));
        if record.is_some() {
            return record;
        }

        // All of the frozen memtable is older than any point in the active one.
        let frozen = self.frozen.as_ref()?;
        let record = frozen.get(tree.id, key.bytes, key.hash, None, wanted);
        observe(Probe::of_memtable(record.as_ref()));
        record
    }

    /// Tells the background work that lookups have been counted, so filter memory may have to move.
    #[cold]
    fn wake_rebalancer(&self) {
        if let Some(wake) = self.version.wake.get() {
            wake();
        }
    }
}
