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
///         for key in keys {
///             seen[key.len() % 256] = 1;
///         }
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
/// assert_eq!(db.get("heron")?, None);
/// assert_eq!(db.stats().disk_reads, 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait CustomFilter: Sync {
    /// From 1 to 63 printable ASCII characters. It stands for the meaning of the bytes, so change
    /// it whenever `may_contain` could misread what an earlier `build` made.
    fn name(&self) -> &str;

    /// Builds the filter of one table. There is at least one key. `keys` ascend strictly, and
    /// include the table's rows if there is a prefix rule. `bits_per_key` is the policy's, and is
    /// only advice.
    fn build(&self, keys: &[&[u8]], bits_per_key: f64) -> Vec<u8>;

    /// Whether `key` may be among those that `filter` was built from. A panic counts as "maybe".
    fn may_contain(&self, filter: &[u8], key: &[u8]) -> bool;
}

/// A custom filter's name, held inline so that a policy stays `Copy`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct CustomName {
    padded_with_zeros: [u8; MAX_NAME_BYTES],
}

impl CustomName {
    pub const RULE: &str = "a custom filter's name must be 1 to 63 printable ASCII characters";

    /// A name that breaks the rule becomes the empty one, which is refused when it is validated.
    pub fn new(name: &[u8]) -> Self {
        let is_printable = name.iter().all(|byte| (b' '..=b'~').contains(byte));
        let mut padded_with_zeros = [0; MAX_NAME_BYTES];
        if is_printable && name.len() <= MAX_NAME_BYTES {
            padded_with_zeros[..name.len()].copy_from_slice(name);
        }
        Self { padded_with_zeros }
    }

    pub fn is_valid(&self) -> bool {
        self.padded_with_zeros[0] != 0
    }

    pub fn as_str(&self) -> &str {
        let padded = str::from_utf8(&self.padded_with_zeros).unwrap_or_default();
        padded.trim_end_matches('\0')
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        out.put_string(self.as_str().as_bytes());
    }

    pub fn decode(input: &mut Decoder<'_>) -> Result<Self, Malformed> {
        let name = Self::new(input.string()?);
        if !name.is_valid() {
            return Err(Malformed(Self::RULE));
        }
        Ok(name)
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
pub(crate) struct GuardedFilter {
    code: &'static dyn CustomFilter,
}

impl UnwindSafe for GuardedFilter {}
impl RefUnwindSafe for GuardedFilter {}

impl GuardedFilter {
    pub fn new(code: &'static dyn CustomFilter) -> Self {
        Self { code }
    }

    /// Builds a filter and checks it. An error says what went wrong, in words that can follow
    /// the filter's name.
    pub fn build(self, keys: &[&[u8]], bits_per_key: f64) -> Result<BuiltFilter, &'static str> {
        let outcome =
            catch_unwind(AssertUnwindSafe(|| build_checked(self.code, keys, bits_per_key)));
        outcome.unwrap_or(Err("panicked"))
    }

    /// A panic counts as "maybe".
    #[inline(never)]
    pub fn may_contain(self, filter: &[u8], key: &[u8]) -> bool {
        let outcome = catch_unwind(AssertUnwindSafe(|| self.code.may_contain(filter, key)));
        outcome.unwrap_or(true)
    }
}

fn build_checked(
    code: &dyn CustomFilter,
    keys: &[&[u8]],
    bits_per_key: f64,
) -> Result<BuiltFilter, &'static str> {
    let bytes = code.build(keys, bits_per_key);
    if !keys.iter().all(|key| code.may_contain(&bytes, key)) {
        return Err("denies one of its own keys");
    }

    let rate = estimate_rate(code, &bytes, keys);
    Ok(BuiltFilter { bytes, rate })
}

/// Probes the filter with absent keys, each made of one of its own keys and an unlikely suffix.
fn estimate_rate(code: &dyn CustomFilter, filter: &[u8], keys: &[&[u8]]) -> f64 {
    let mut admitted = 0;
    for trial in 0..RATE_TRIALS {
        let present = keys[trial % keys.len()];
        let absent = [present, b"\0\xff", &trial.to_le_bytes()].concat();
        if code.may_contain(filter, &absent) {
            admitted += 1;
        }
    }
    f64::from(admitted) / RATE_TRIALS as f64
}

/// A custom filter as a policy names it. Two are equal if their names are.
#[derive(Clone, Copy)]
pub(crate) struct NamedFilter {
    pub name: CustomName,
    /// `None` in a policy that was read from a manifest, which holds only the name.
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
