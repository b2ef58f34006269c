//! The methods for reading, which every handle has.

use bytes::Bytes;

use crate::base::error::Result;
use crate::base::key::KeyRange;
use crate::memtable::Wanted;
use crate::scan::Iter;

/// The reads that the public methods call. None is generic, so each is compiled once, in this crate.
pub trait Reads {
    fn read_one(&self, key: &[u8], wanted: Wanted) -> Result<Option<Bytes>>;
    fn read_many(&self, keys: &[&[u8]]) -> Result<Vec<Option<Bytes>>>;
    fn scan(&self, range: KeyRange) -> Iter;
}

/// The public methods of a type whose `reads` method gives a [`Reads`].
macro_rules! read_methods {
    () => {
        /// The value under `key`. A key that is absent rarely costs a read.
        pub fn get(&self, key: impl AsRef<[u8]>) -> $crate::Result<Option<$crate::Bytes>> {
            self.reads().read_one(key.as_ref(), $crate::memtable::Wanted::Value)
        }

        /// Whether there is a value under `key`. A large value is not read for this.
        pub fn contains(&self, key: impl AsRef<[u8]>) -> $crate::Result<bool> {
            let found = self.reads().read_one(key.as_ref(), $crate::memtable::Wanted::Presence)?;
            Ok(found.is_some())
        }

        /// The value under each of `keys`, in their order and from one state of the store. This is
        /// quicker than a `get` for each, and keys in one block share a read.
        pub fn get_many<K: AsRef<[u8]>>(
            &self,
            keys: &[K],
        ) -> $crate::Result<Vec<Option<$crate::Bytes>>> {
            let keys: Vec<&[u8]> = keys.iter().map(K::as_ref).collect();
            self.reads().read_many(&keys)
        }

        /// All entries.
        pub fn iter(&self) -> $crate::Iter {
            self.reads().scan($crate::base::key::KeyRange::ALL)
        }

        /// The entries whose keys lie in `range`. A range that ends before it starts is empty.
        /// With a [range filter](crate::FilterPolicy::range_filter), a narrow range that holds no
        /// key rarely costs a read.
        pub fn range<K: AsRef<[u8]>, R: std::ops::RangeBounds<K>>(&self, range: R) -> $crate::Iter {
            self.reads().scan($crate::base::key::KeyRange::from_bounds(&range))
        }

        /// The entries whose keys start with `prefix`. With a
        /// [prefix rule](crate::FilterPolicy::prefix_rule), a row that is absent rarely costs a read.
        pub fn prefix(&self, prefix: impl AsRef<[u8]>) -> $crate::Iter {
            self.reads().scan($crate::base::key::KeyRange::with_prefix(prefix.as_ref()))
        }
    };
}
pub(in crate::db) use read_methods;
