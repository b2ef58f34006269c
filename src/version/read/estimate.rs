//! How many keys a range holds, and their bytes, from the indexes and the samples.

use crate::base::entry::Time;
use crate::base::key::KeyRange;
use crate::filter::KeyHash;
use crate::memtable::{ReadPoint, Wanted};
use crate::tree::{LiveTable, Newer, Tree};
use crate::version::view::View;

/// A range of fewer blocks than this is measured by the samples too, which can be finer.
const FEW_BLOCKS: usize = 8;
/// About so many samples are asked about in all.
const ASKED_KEYS: usize = 2048;

impl View {
    /// The live keys of `range`, and their bytes as they are stored.
    pub fn estimate(
        &self,
        tree: &Tree,
        range: &KeyRange,
        point: &ReadPoint,
        now: Time,
    ) -> [f64; 2] {
        let memtables: Vec<_> = self.memtables_at(point).collect();
        let is_in_first = |count: usize, key: &[u8]| {
            let mut newer = memtables[..count].iter();
            newer.any(|(memtable, point)| {
                memtable
                    .get(tree.id, key, KeyHash::of(key), Some(point), Wanted::Presence)
                    .is_some()
            })
        };
        let mut parts: Vec<_> = (0..)
            .zip(&memtables)
            .map(|(at, (memtable, point))| {
                memtable.estimate(tree.id, range, (point, now), |key| is_in_first(at, key))
            })
            .collect();

        let newer = Newer::of(tree);
        let tables = tree.runs.iter().enumerate().flat_map(|(at, run)| {
            run.tables[run.overlapping(range)].iter().map(move |table| (at, run.clip(range), table))
        });
        let tables: Vec<_> = tables.collect();
        let stride =
            tables.iter().map(|(.., table)| table.samples().len()).sum::<usize>() / ASKED_KEYS + 1;
        parts.extend(tables.iter().map(|(at, range, table)| {
            let is_left = |key: &[u8]| {
                if is_in_first(memtables.len(), key) { 0.0 } else { newer.leave(*at, key) }
            };
            estimate_table(table, range, now, stride, is_left)
        }));
        parts.into_iter().fold([0.0; 2], |sum, part| [sum[0] + part[0], sum[1] + part[1]])
    }
}

/// Asks `is_left` about one in `stride` of the samples in `range`.
fn estimate_table(
    table: &LiveTable,
    range: &KeyRange,
    now: Time,
    stride: usize,
    is_left: impl Fn(&[u8]) -> f64,
) -> [f64; 2] {
    let (mut within, mut values, mut asked, mut live) = (0, 0, 0.0, 0.0);
    table.samples().for_each(|key, death| {
        let is_value = range.contains(key) && death > 0;
        if is_value && values % stride == 0 {
            (asked, live) = (asked + 1.0, live + if death > now { is_left(key) } else { 0.0 });
        }
        (within, values) =
            (within + usize::from(range.contains(key)), values + usize::from(is_value));
    });
    let mut share = table.share_within(range);
    if table.reader.index().blocks_for(range).len() < FEW_BLOCKS {
        share = share.max(within as f64 / table.samples().len().max(1) as f64);
    }
    // With no sample to go by, the first key of the range stands for all.
    let live_share =
        if asked > 0.0 { live / asked } else { is_left(&range.intersection(&table.range).start) };
    let properties = table.reader.properties();
    let value_bytes = table.entry_bytes() as f64 * (1.0 - table.samples().dead_share(0));
    [(properties.entries - properties.tombstones) as f64, value_bytes]
        .map(|all| all * share * live_share.min(1.0))
}
