//! Filters that users supply, and the guards around their code.

use std::fmt;
use std::panic::{AssertUnwindSafe, RefUnwindSafe, UnwindSafe, catch_unwind};

use crate::base::encoding::{Decoder, Encode};
use crate::base::error::Malformed;

const MAX_NAME_BYTES: usize = 63;
/// How many absent keys a new filter is asked about, to estimate its rate.
const RATE_TRIALS: usize = 4096;

/// A filter of your own, for [`FilterPolicy::custom`](crate::FilterPolicy::custom).
///
/// A table stores the filter's name and bytes. A reader that does not know the name reads the
/// table as if it had no filter. So does every reader if `build` panicked, or made a filter that
/// denied one of its keys.
///
/// ```
/// use skipstone::filter::CustomFilter;
/// use skipstone::{FilterPolicy, Options};
///
/// /// Remembers which lengths of key occur.
/// struct Lengths;
///
/// impl CustomFilter for Lengths {
///     fn name(&self) -> &str {
///         "lengths-1"
///     }
///
///     fn build(&self, keys: &[&[u8]], _bits_per_key: f64) -> Vec<u8> {
///         let mut seen = vec![0; 256];
///         keys.iter().for_each(|key| seen[key.len() % 256] = 1);
///         seen
///     }
///
///     fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool {
///         filter[key.len() % 256] == 1
///     }
/// }
///
/// # let dir = tempfile::tempdir()?;
/// let db = Options::default().filter(FilterPolicy::custom(&Lengths, 10.0)).open(&dir)?;
/// db.put("ant", "")?;
/// db.put("owl", "")?;
/// db.flush()?;
/// assert_eq!((db.get("heron")?, db.stats().disk_reads), (None, 0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait CustomFilter: Sync {
    /// From 1 to 63 printable ASCII characters. It stands for the meaning of the bytes, so change
    /// it whenever `may_contain` could misread what an earlier `build` made.
    fn name(&self) -> &str;

    /// The filter of one table. `keys` ascend strictly, include the table's rows if there is a
    /// prefix rule, and are never none. `bits_per_key` is the policy's, and only advice.
    fn build(&self, keys: &[&[u8]], bits_per_key: f64) -> Vec<u8>;

    /// Whether `key` may be among those that `filter` was built from. A panic counts as "maybe".
    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool;
}

/// A custom filter's name, held inline so that a policy stays `Copy`. Empty if it was not valid.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CustomName([u8; MAX_NAME_BYTES]);

impl CustomName {
    pub const RULE: &str = "a custom filter's name must be 1 to 63 printable ASCII characters";

    pub fn new(name: &[u8]) -> Self {
        let mut padded = [0; MAX_NAME_BYTES];
        if name.len() <= MAX_NAME_BYTES && name.iter().all(|byte| (b' '..=b'~').contains(byte)) {
            padded[..name.len()].copy_from_slice(name);
        }
        Self(padded)
    }

    pub fn is_valid(&self) -> bool {
        self.0[0] != 0
    }

    pub fn as_str(&self) -> &str {
        str::from_utf8(&self.0).unwrap_or_default().trim_end_matches('\0')
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_string(self.as_str().as_bytes());
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        Some(Self::new(input.string()?)).filter(Self::is_valid).ok_or(Malformed(Self::RULE))
    }
}

impl fmt::Debug for CustomName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

/// What a custom filter made of one table's keys.
pub(crate) struct BuiltFilter {
    pub bytes: Vec<u8>,
    /// An estimate of its false-positive rate.
    pub rate: f64,
}

/// A user's code. Nothing calls it but these methods, and no panic gets out of them.
#[derive(Clone, Copy)]
pub(crate) struct GuardedFilter(pub &'static dyn CustomFilter);

impl UnwindSafe for GuardedFilter {}
impl RefUnwindSafe for GuardedFilter {}

impl GuardedFilter {
    /// The filter and an estimate of its rate, or else what is wrong with it.
    pub fn build(self, keys: &[&[u8]], bits_per_key: f64) -> Result<BuiltFilter, &'static str> {
        let checked = catch_unwind(AssertUnwindSafe(|| {
            let filter = self.0.build(keys, bits_per_key);
            if !keys.iter().all(|key| self.0.may_contain(&filter, key)) {
                return Err("denies one of its own keys");
            }
            let admits = |trial: &usize| {
                let absent = [keys[trial % keys.len()], b"\0\xff", &trial.to_le_bytes()].concat();
                self.0.may_contain(&filter, &absent)
            };
            let admitted = (0..RATE_TRIALS).filter(admits).count();
            Ok(BuiltFilter { bytes: filter, rate: admitted as f64 / RATE_TRIALS as f64 })
        }));
        checked.unwrap_or(Err("panicked"))
    }

    #[inline(never)]
    pub fn may_contain(self, filter: &[u8], key: &[u8]) -> bool {
        catch_unwind(AssertUnwindSafe(|| self.0.may_contain(filter, key))).unwrap_or(true)
    }
}

/// A custom filter as a policy names it. One that is read from a manifest lacks its code.
#[derive(Clone, Copy)]
pub(crate) struct NamedFilter {
    pub name: CustomName,
    pub code: Option<GuardedFilter>,
}

impl PartialEq for NamedFilter {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for NamedFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.name.fmt(f)
    }
}
