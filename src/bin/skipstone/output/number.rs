//! Counts and sizes, as people write and read them.

/// `1234567` as `1,234,567`.
pub fn count(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// `1 key` or `1,000 keys`.
pub fn counted(number: u64, noun: &str) -> String {
    format!("{} {noun}{}", count(number), if number == 1 { "" } else { "s" })
}

/// `1536` as `1.50 KiB`.
pub fn byte_size(bytes: u64) -> String {
    indicatif::HumanBytes(bytes).to_string()
}

/// A rate as a percentage with three significant digits, or a tiny one as a power of ten.
pub fn percent(rate: f64) -> String {
    match rate {
        0.0 => "0%".into(),
        ..1e-7 => format!("{rate:.2e}"),
        _ => {
            let decimals = -(rate * 1.0005).log10().floor() as usize;
            format!("{:.decimals$}%", rate * 100.0)
        }
    }
}

const SUFFIXES: [(&str, u128); 9] = [
    ("k", 1_000),
    ("m", 1_000_000),
    ("g", 1_000_000_000),
    ("b", 1_000_000_000),
    ("t", 1_000_000_000_000),
    ("ki", 1 << 10),
    ("mi", 1 << 20),
    ("gi", 1 << 30),
    ("ti", 1 << 40),
];

/// A clap value parser for `1000000`, `1,000,000`, `1_000_000`, `1e6`, `2.5M` or `64Ki`.
/// `k`, `M`, `G` and `T` are powers of 1,000, and `Ki`, `Mi`, `Gi` and `Ti` powers of 1,024.
pub fn parse_count(text: &str) -> Result<u64, String> {
    let (numerator, denominator) = parse_fraction(&text.trim().to_ascii_lowercase())
        .ok_or("expected a count below 2^64, such as 5000, 1,000,000, 1e9 or 256M")?;
    if numerator % denominator != 0 {
        return Err("a count must be a whole number".into());
    }
    u64::try_from(numerator / denominator).map_err(|_| "a count must be below 2^64".into())
}

/// Works in integers, since a float would round counts above 2^53.
fn parse_fraction(text: &str) -> Option<(u128, u128)> {
    let suffixed = |&(suffix, scale)| Some((text.strip_suffix::<&str>(suffix)?.trim_end(), scale));
    let (number, scale) = match (SUFFIXES.iter().find_map(suffixed), text.split_once('e')) {
        (Some(scaled), _) => scaled,
        (None, Some((number, exponent))) => (number, 10_u128.checked_pow(exponent.parse().ok()?)?),
        (None, None) => (text, 1),
    };
    let (whole, decimals) = number.split_once('.').unwrap_or((number, ""));
    // "1,5" may be a decimal comma, so a comma must be followed by three digits.
    if whole.starts_with(',') || whole.split(',').skip(1).any(|group| group.len() != 3) {
        return None;
    }
    let digits: u128 = (whole.replace([',', '_'], "") + decimals).parse().ok()?;
    Some((digits.checked_mul(scale)?, 10_u128.checked_pow(decimals.len().try_into().ok()?)?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_are_understood_as_people_write_them() {
        for text in ["2500000", "2,500,000", "2_500_000", "2.5e6", "25E+5", "2.5M", " 2500 k"] {
            assert_eq!(parse_count(text), Ok(2_500_000), "{text}");
        }
        assert_eq!(parse_count("64Ki"), Ok(65_536));
        assert_eq!(parse_count("18446744073709551615"), Ok(u64::MAX));
    }

    #[test]
    fn what_is_not_a_whole_count_is_refused() {
        for text in ["", "M", "-1", "1.5", "1,5M", "1e-3", "1e20", "1e999", "nan", "inf", "1x"] {
            assert!(parse_count(text).is_err(), "{text}");
        }
    }
}
