//! One figure of a report, and how it is shown.

use std::fmt::{self, Display};

use serde_json::{Value as Json, json};

/// One figure. It displays as people read it, and [`Value::to_json`] keeps all its digits.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    Missing,
    Flag(bool),
    Text(String),
    Count(u64),
    Difference(i64),
    /// A number that names something, and so is shown without separators.
    Label(u64),
    List(Vec<usize>),
    /// A number that was chosen, shown as it is.
    Setting(f64),
    /// A number that was measured, shown to at least three digits.
    Number(f64),
    /// A fraction, shown as a percentage.
    Rate(f64),
}

impl Value {
    pub fn to_json(&self) -> Json {
        match self {
            Self::Missing => Json::Null,
            Self::Flag(flag) => json!(flag),
            Self::Text(text) => json!(text),
            Self::Count(count) | Self::Label(count) => json!(count),
            Self::Difference(difference) => json!(difference),
            Self::List(numbers) => json!(numbers),
            Self::Setting(number) | Self::Number(number) | Self::Rate(number) => json!(number),
        }
    }

    /// `None` if it is not a number.
    pub fn number(&self) -> Option<f64> {
        self.to_json().as_f64()
    }
}

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Missing => f.write_str("-"),
            Self::Flag(flag) => f.write_str(if flag { "on" } else { "off" }),
            Self::Text(ref text) => f.write_str(text),
            Self::Count(count) => write_with_commas(f, count),
            Self::Difference(difference) => {
                if difference < 0 {
                    f.write_str("-")?;
                }
                write_with_commas(f, difference.unsigned_abs())
            }
            Self::Label(number) => write!(f, "{number}"),
            Self::List(ref numbers) => {
                let numbers: Vec<_> = numbers.iter().map(usize::to_string).collect();
                f.write_str(&numbers.join(" "))
            }
            Self::Setting(number) => write!(f, "{number}"),
            Self::Number(number) if number >= 100.0 => write_with_commas(f, number.round() as u64),
            Self::Number(number) => write!(f, "{number:.*}", decimals(number)),
            Self::Rate(rate) => {
                let percent = rate * 100.0;
                write!(f, "{percent:.*}%", decimals(percent))
            }
        }
    }
}

fn write_with_commas(f: &mut fmt::Formatter<'_>, count: u64) -> fmt::Result {
    if count < 1000 {
        return write!(f, "{count}");
    }
    write_with_commas(f, count / 1000)?;
    write!(f, ",{:03}", count % 1000)
}

/// Enough decimals for three digits, and at least two, so that 99.96% does not pass for all.
fn decimals(number: f64) -> usize {
    if number > 0.0 {
        let magnitude = number.log10().floor();
        (2.0 - magnitude).clamp(2.0, 12.0) as usize
    } else {
        2
    }
}

/// For formats that have no way to escape a control character.
pub fn without_controls(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::Flag(flag)
    }
}

impl From<&str> for Value {
    fn from(text: &str) -> Self {
        Self::Text(text.into())
    }
}

impl From<String> for Value {
    fn from(text: String) -> Self {
        Self::Text(text)
    }
}

impl From<u64> for Value {
    fn from(count: u64) -> Self {
        Self::Count(count)
    }
}

impl From<usize> for Value {
    fn from(count: usize) -> Self {
        Self::Count(count as u64)
    }
}

impl From<i64> for Value {
    fn from(difference: i64) -> Self {
        Self::Difference(difference)
    }
}

impl From<f64> for Value {
    fn from(number: f64) -> Self {
        Self::Number(number)
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        match value {
            Some(value) => value.into(),
            None => Self::Missing,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_shown_as_people_read_them() {
        assert_eq!(Value::Difference(-1_002_003).to_string(), "-1,002,003");
        assert_eq!(Value::Number(12_345.6).to_string(), "12,346");
        assert_eq!(Value::Rate(0.9996).to_string(), "99.96%");
        assert_eq!(Value::Rate(0.000_001_234).to_string(), "0.000123%");
    }
}
