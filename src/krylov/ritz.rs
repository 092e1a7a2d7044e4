//! Eigenvalue estimates from the tridiagonal matrix that a Krylov method builds on the way.

/// A row of that matrix: its diagonal, and the product of the entries that couple it to the row before.
pub type LanczosRow = [f64; 2];

/// How many eigenvalues lie below `bound`, by Sturm's sequence.
fn count_below(rows: &[LanczosRow], bound: f64) -> usize {
    let mut pivot = 1.0;
    let is_negative = |[diagonal, coupling]: &&LanczosRow| {
        pivot = diagonal - bound - coupling.abs() / pivot;
        if pivot == 0.0 {
            pivot = f64::MIN_POSITIVE;
        }
        pivot < 0.0
    };
    rows.iter().filter(is_negative).count()
}

/// The smallest magnitude of an eigenvalue, from below and within a percent; at most 1.
fn nearest_to_zero(rows: &[LanczosRow]) -> f64 {
    let (mut clear, mut occupied) = (1e-20f64, 1f64);
    while occupied > 1.01 * clear {
        let middle = (clear * occupied).sqrt();
        *(if count_below(rows, middle) > count_below(rows, -middle) { &mut occupied } else { &mut clear }) =
            middle;
    }
    clear
}

/// An estimate of the smallest magnitude among the operator's eigenvalues, at most 1.
///
/// In an indefinite problem an estimate can stray into the gap around zero, but not twice running.
pub fn lowest_magnitude(rows: &[LanczosRow]) -> f64 {
    let latest = nearest_to_zero(rows);
    if is_indefinite(rows) && rows.len() > 1 {
        latest.max(nearest_to_zero(&rows[..rows.len() - 1]))
    } else {
        latest
    }
}

/// Whether an eigenvalue is negative.
pub fn is_indefinite(rows: &[LanczosRow]) -> bool {
    count_below(rows, 0.0) > 0
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_second_difference_has_its_known_lowest_eigenvalue() {
        let rows: Vec<_> = (0..99).map(|k| [2.0, f64::from(k > 0)]).collect();
        let exact = 2.0 - 2.0 * (std::f64::consts::PI / 100.0).cos();
        assert!((0.99..=1.0).contains(&(lowest_magnitude(&rows) / exact)));
        assert!(!is_indefinite(&rows));
    }

    #[test]
    fn a_negative_eigenvalue_counts_by_its_magnitude() {
        let rows = [[-0.01, 0.0], [0.5, 0.0], [3.0, 0.0]];
        assert!((0.0099..=0.01).contains(&lowest_magnitude(&rows)));
        assert!(is_indefinite(&rows));
    }
}
