//! Numbers in messages and fingerprints.

/// `value` to six significant digits, without trailing zeros, as C's `%g` writes it.
pub fn short(value: f64) -> String {
    with_digits(value, 6)
}

/// `value` to the nine digits that the default tolerance can tell apart.
pub fn precise(value: f64) -> String {
    with_digits(value, 9)
}

fn with_digits(value: f64, digits: u8) -> String {
    let rounded: f64 = format!("{value:.*e}", usize::from(digits) - 1).parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..10f64.powi(digits.into())).contains(&rounded.abs()) {
        format!("{}", rounded + 0.0)
    } else {
        format!("{rounded:e}")
    }
}

/// The shortest text that reads back as `value`. Fingerprints hold it, so it must never change.
pub fn number_text(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-4..1e16 => format!("{value}"),
        _ => format!("{value:e}"),
    }
}

/// Such as `[0, 0.5]`.
pub fn list_text(values: &[f64]) -> String {
    format!("[{}]", values.iter().map(|&value| number_text(value)).collect::<Vec<_>>().join(", "))
}

/// Counts along the axes, such as `256 x 128`.
pub fn counts(counts: &[usize]) -> String {
    counts.iter().map(usize::to_string).collect::<Vec<_>>().join(" x ")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_short() {
        let values = [1.4999999999, -0.0, 1.23456789e-7, 2e6, f64::NAN, f64::NEG_INFINITY];
        assert_eq!(values.map(short), ["1.5", "0", "1.23457e-7", "2e6", "NaN", "-inf"]);
    }
}
