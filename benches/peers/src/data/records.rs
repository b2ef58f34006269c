//! Records: about 190 bytes of JSON that compress to under half, under keys like
//! `tenant/acme/users/` and 16 hex digits.

use std::io::Write;

use anyhow::Result;
use skipstone::lab::{Chooser, Keys};

use crate::engine::Entry;

const TENANTS: [&str; 8] =
    ["acme", "bluebird", "cobalt", "driftwood", "ember", "foxglove", "granite", "harbour"];
const GIVEN_NAMES: [&str; 8] = ["ana", "boris", "chen", "dalia", "emeka", "freya", "goran", "hana"];
const SURNAMES: [&str; 8] =
    ["ito", "jensen", "kowalski", "lopez", "mensah", "novak", "okafor", "petrov"];
const PLANS: [&str; 3] = ["free", "team", "enterprise"];
const COUNTRIES: [&str; 6] = ["BR", "DE", "IN", "JP", "NG", "US"];
const THEMES: [&str; 2] = ["light", "dark"];

/// Writes of records, in order.
pub struct Records {
    /// Each key and then its value.
    bytes: Vec<u8>,
    lengths: Vec<[u16; 2]>,
}

impl Records {
    /// Different records, in random order of keys.
    pub fn distinct(count: u64, seed: u64) -> Result<Self> {
        Self::numbered(0..count, seed)
    }

    /// A number that comes again gets the same key, with a new value.
    pub fn numbered(numbers: impl Iterator<Item = u64>, seed: u64) -> Result<Self> {
        let (keys, mut bytes, mut lengths) = (Keys::new(seed), Vec::new(), Vec::new());
        for (number, random) in numbers.zip(Chooser::uniform(u64::MAX, !seed)?) {
            let start = bytes.len();
            push_key(&mut bytes, number, keys.present(number));
            let middle = bytes.len();
            push_json(&mut bytes, number, random)?;
            lengths.push([(middle - start) as u16, (bytes.len() - middle) as u16]);
        }
        Ok(Self { bytes, lengths })
    }

    pub fn entries(&self) -> Vec<Entry<'_>> {
        let mut rest = &self.bytes[..];
        let mut take = |length: u16| {
            let taken;
            (taken, rest) = rest.split_at(length.into());
            taken
        };
        self.lengths.iter().map(|&[key, value]| (take(key), take(value))).collect()
    }
}

/// Keys that lie among those of the records, and are never written.
pub fn absent_keys(numbers: impl Iterator<Item = u64>, seed: u64) -> Vec<Vec<u8>> {
    let keys = Keys::new(seed);
    let key = |number| {
        let mut key = Vec::with_capacity(40);
        push_key(&mut key, number, keys.absent(number));
        key
    };
    numbers.map(key).collect()
}

fn push_key(bytes: &mut Vec<u8>, number: u64, id: [u8; 16]) {
    let tenant = TENANTS[number as usize % TENANTS.len()];
    for part in [b"tenant/", tenant.as_bytes(), b"/users/", &id] {
        bytes.extend_from_slice(part);
    }
}

fn push_json(bytes: &mut Vec<u8>, number: u64, mut random: u64) -> Result<()> {
    let mut below = |limit: usize| {
        let digit = random % limit as u64;
        random /= limit as u64;
        digit as usize
    };
    let [given, surname, plan, country, theme] =
        [&GIVEN_NAMES[..], &SURNAMES, &PLANS, &COUNTRIES, &THEMES]
            .map(|words| words[below(words.len())]);
    let (created, logins, active) = (1_700_000_000 + below(50_000_000), below(500), below(10) > 0);
    write!(bytes, r#"{{"number":{number},"name":"{given} {surname}","#)?;
    write!(bytes, r#""email":"{given}.{surname}@example.com","country":"{country}","#)?;
    write!(bytes, r#""plan":"{plan}","active":{active},"created_at":{created},"#)?;
    Ok(write!(bytes, r#""logins":{logins},"settings":{{"theme":"{theme}"}}}}"#)?)
}
