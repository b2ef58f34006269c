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
    lengths: Vec<Lengths>,
}

/// Of one record.
struct Lengths {
    key: u16,
    value: u16,
}

impl Records {
    /// Different records, in random order of keys.
    pub fn distinct(count: u64, seed: u64) -> Result<Self> {
        Self::numbered(0..count, seed)
    }

    /// A number that comes again gets the same key, with a new value.
    pub fn numbered(numbers: impl Iterator<Item = u64>, seed: u64) -> Result<Self> {
        let keys = Keys::new(seed);
        let random_words = Chooser::uniform(u64::MAX, !seed)?;
        let mut bytes = Vec::new();
        let mut lengths = Vec::new();

        for (number, random) in numbers.zip(random_words) {
            let key_start = bytes.len();
            push_key(&mut bytes, number, keys.present(number));
            let value_start = bytes.len();
            push_json(&mut bytes, number, Dice { random })?;

            let key = (value_start - key_start) as u16;
            let value = (bytes.len() - value_start) as u16;
            lengths.push(Lengths { key, value });
        }
        Ok(Self { bytes, lengths })
    }

    pub fn entries(&self) -> Vec<Entry<'_>> {
        let mut entries = Vec::with_capacity(self.lengths.len());
        let mut rest = self.bytes.as_slice();
        for lengths in &self.lengths {
            let (key, after_key) = rest.split_at(lengths.key.into());
            let (value, after_value) = after_key.split_at(lengths.value.into());
            entries.push((key, value));
            rest = after_value;
        }
        entries
    }
}

/// Keys that lie among those of the records, and are never written.
pub fn absent_keys(numbers: impl Iterator<Item = u64>, seed: u64) -> Vec<Vec<u8>> {
    let keys = Keys::new(seed);
    let absent_key = |number| {
        let mut key = Vec::with_capacity(40);
        push_key(&mut key, number, keys.absent(number));
        key
    };
    numbers.map(absent_key).collect()
}

fn push_key(bytes: &mut Vec<u8>, number: u64, id: [u8; 16]) {
    let tenant = TENANTS[number as usize % TENANTS.len()];
    for part in [b"tenant/", tenant.as_bytes(), b"/users/", &id] {
        bytes.extend_from_slice(part);
    }
}

fn push_json(bytes: &mut Vec<u8>, number: u64, mut dice: Dice) -> Result<()> {
    let given = dice.one_of(&GIVEN_NAMES);
    let surname = dice.one_of(&SURNAMES);
    let plan = dice.one_of(&PLANS);
    let country = dice.one_of(&COUNTRIES);
    let theme = dice.one_of(&THEMES);
    let created = 1_700_000_000 + dice.below(50_000_000);
    let logins = dice.below(500);
    let active = dice.below(10) > 0;

    write!(bytes, r#"{{"number":{number},"name":"{given} {surname}","#)?;
    write!(bytes, r#""email":"{given}.{surname}@example.com","country":"{country}","#)?;
    write!(bytes, r#""plan":"{plan}","active":{active},"created_at":{created},"#)?;
    write!(bytes, r#""logins":{logins},"settings":{{"theme":"{theme}"}}}}"#)?;
    Ok(())
}

/// Makes all the choices for a record from one random word, using it up like digits.
struct Dice {
    random: u64,
}

impl Dice {
    fn below(&mut self, limit: u64) -> u64 {
        let digit = self.random % limit;
        self.random /= limit;
        digit
    }

    fn one_of(&mut self, words: &[&'static str]) -> &'static str {
        words[self.below(words.len() as u64) as usize]
    }
}
