//! What the values of one number on ever finer grids say of its limit. All lists begin with the finest grid.

/// The scheme's order.
const SECOND: f64 = 2.0;
/// An observed order above the expected one by more than this is chance, or comes from a coarsest grid that resolves nothing.
const ORDER_EXCESS: f64 = 0.5;
/// An order counts as shown if the observed one falls short of it by no more than this.
pub(super) const ORDER_SHORTFALL: f64 = 0.6;
/// No singularity of these problems makes a number converge more slowly than this. Slower values are unresolved, or erratic.
const LEAST_ORDER: f64 = 0.4;
/// A difference above this share of a number's scale shows that the grids do not resolve it.
const UNRESOLVED: f64 = 0.02;

/// What is known beforehand of how a number changes from grid to grid.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Behaviour {
    /// The errors have an expansion, though a singularity may lower its order.
    Regular,
    /// A curved outline adds noise of second order.
    Noisy,
    /// A staircase adds noise of first order, so no observed order means much.
    Erratic,
}

/// The limit of a number as the cells vanish.
#[derive(Clone, Copy, Debug)]
pub struct Limit {
    pub value: f64,
    /// The likely error of `value`.
    pub uncertainty: f64,
    /// The values converge as some power of the spacing does.
    pub is_regular: bool,
    /// That power. It is negative if the differences grow.
    pub order: f64,
    /// The magnitude of the difference between the two finest grids.
    pub last_change: f64,
}

/// A number extrapolated to one order.
#[derive(Clone, Copy, Debug)]
pub struct Column {
    pub value: f64,
    pub error: f64,
    /// The grids show the orders below, which it rests on.
    pub is_founded: bool,
}

/// The error on the finer of two grids over their difference, at this `order`.
pub(super) fn weight(ratio: f64, order: f64) -> f64 {
    1.0 / (libm::pow(ratio, order) - 1.0)
}

/// The order at which a difference of size `first` is followed by one of size `second`, on grids with these `ratios` of spacings.
pub(super) fn observed_order([first, second]: [f64; 2], ratios: &[f64]) -> f64 {
    let growth =
        |order: f64| libm::pow(ratios[0], order) * weight(ratios[0], order) / weight(ratios[1], order);
    let narrow = |[low, high]: [f64; 2], _| match low.midpoint(high) {
        middle if growth(middle) * first < second => [middle, high],
        middle => [low, middle],
    };
    // The ends are uneven, so that no midpoint is 0.
    (0..12).fold([-8.0, 16.1], narrow)[1]
}

/// The limit of two or three `values` whose errors are expected to be of some `order`, on grids with these `ratios` of spacings. The
/// number's errors count against its `scale`.
///
/// Where the values do not converge regularly, the factors are those that are right most often for the problems of
/// `scripts/benchmark estimates`, with an estimate that is too low counted twice.
pub(super) fn limit(
    values: &[f64],
    ratios: &[f64],
    (order, behaviour): (f64, Behaviour),
    scale: f64,
) -> Option<Limit> {
    let first = Some(values.first()? - values.get(1)?).filter(|first| first.is_finite())?;
    let (change, expected, slower) = (first.abs(), weight(ratios[0], order), weight(ratios[0], order - 1.0));
    let irregular = |factor: f64, uncertainty: f64, order: f64| Limit {
        value: values[0] + factor * first,
        uncertainty,
        is_regular: false,
        order,
        last_change: change,
    };
    let Some(second) = values.get(2).map(|third| values[1] - third).filter(|second| second.is_finite())
    else {
        return Some(irregular(
            expected.midpoint(slower.min(2.0 * expected)),
            0.5 * slower * change,
            order - 1.0,
        ));
    };
    let (observed, is_monotone) = (observed_order([change, second.abs()], ratios), first * second > 0.0);
    // What the second difference alone makes of the error on the finest grid, at an order.
    let from_second = |order: f64| second.abs() * weight(ratios[1], order) / libm::pow(ratios[0], order);
    Some(match behaviour {
        _ if is_monotone && change > UNRESOLVED * scale && observed < 1.0 => {
            irregular(weight(ratios[0], observed.max(0.6)), slower * change, observed)
        }
        Behaviour::Erratic => {
            irregular(0.3 * slower, (0.6 * slower * change).max(0.25 * from_second(1.0)), 1.0)
        }
        // The next term of the expansion may happen to cancel the first difference.
        _ if observed > order + ORDER_EXCESS => {
            let uncertainty =
                from_second(order) * libm::pow(ratios[0], order) * weight(ratios[0], order + 2.0);
            Limit {
                is_regular: is_monotone && uncertainty < 0.5 * expected * change,
                ..irregular(expected, uncertainty, order)
            }
        }
        _ if !is_monotone => {
            irregular(0.8 * expected, (expected * change).max(0.5 * from_second(order)), order)
        }
        Behaviour::Noisy if observed < order - ORDER_SHORTFALL => {
            irregular(1.2 * expected, 0.5 * expected * change, order - 1.0)
        }
        _ if observed < LEAST_ORDER => {
            irregular(if observed > -1.0 { 0.6 } else { 0.25 } * slower, 0.25 * slower * change, order - 1.0)
        }
        _ => {
            let (factor, order) = (weight(ratios[0], observed.clamp(0.8, order)), observed.min(order));
            Limit {
                is_regular: true,
                ..irregular(factor, 0.25 * (weight(ratios[0], observed) - expected).abs() * change, order)
            }
        }
    })
}

/// The weight of the difference between the entries `row` and `row + 1` of a `column` of Neville's table, in the next column.
pub(super) fn neville_weight(ratios: &[f64], row: usize, column: usize) -> f64 {
    weight(ratios[row..=row + column].iter().product(), SECOND)
}

/// The finest grid's entries in Neville's table, from order 4 up to `order`, as far as each has an estimate of its error.
/// The `leftover` share of the first difference stays in each.
pub(super) fn columns(
    values: &[f64],
    (ratios, leftover): (&[f64], f64),
    order: usize,
    noise: f64,
) -> Vec<Column> {
    let (mut entries, mut columns, mut is_founded) = (values.to_vec(), Vec::new(), true);
    for column in 0..(order / 2 - 1).min(values.len().saturating_sub(2)) {
        let (expected, [first, second]) =
            (2.0 * (column + 1) as f64, [0, 1].map(|row| entries[row] - entries[row + 1]));
        let observed = observed_order([first.abs(), second.abs()], ratios);
        is_founded &= first.abs() <= noise || first * second > 0.0 && observed >= expected - ORDER_SHORTFALL;
        let next = |(row, pair): (usize, &[f64])| {
            pair[0] + neville_weight(ratios, row, column) * (pair[0] - pair[1])
        };
        entries = entries.windows(2).enumerate().map(next).collect();
        let Some(limit) = limit(&entries, ratios, (expected + 2.0, Behaviour::Regular), f64::INFINITY) else {
            break;
        };
        columns.push(Column {
            value: entries[0],
            error: (limit.value - entries[0])
                .abs()
                .max(limit.uncertainty)
                .max(leftover * (values[0] - values[1]).abs()),
            is_founded,
        });
    }
    columns
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    /// On grids with these ratios, from a spacing of 1.
    fn values(ratios: &[f64], of_spacing: impl Fn(f64) -> f64) -> Vec<f64> {
        (0..=ratios.len()).map(|count| of_spacing(ratios[..count].iter().product())).collect()
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn one_power_of_the_spacing_gives_its_order_and_its_limit(
            order in 0.8..2.0f64, factor in -1.0..1.0f64, ratios in [1.5..2.0f64, 1.5..2.0],
        ) {
            let limit = limit(&values(&ratios, |h| 7.0 + factor * h.powf(order)), &ratios, (2.0, Behaviour::Regular), f64::INFINITY).unwrap();
            prop_assert!((limit.order - order).abs() < 0.01 && (limit.value - 7.0).abs() <= 0.02 * factor.abs() + 1e-12);
        }

        #[test]
        fn the_table_takes_off_one_even_power_at_a_time(factors in [0.5..1.0f64, 0.5..1.0, 0.5..1.0], ratio in 1.6..2.0f64) {
            let ratios = [2.0, ratio, 2.0, 2.0];
            let error = |h: f64| factors.iter().zip(1..).map(|(factor, k)| factor * (0.003 * h).powi(2 * k)).sum::<f64>();
            let columns = columns(&values(&ratios, error), (&ratios, 0.0), 6, 0.0);
            prop_assert!(columns.len() == 2 && columns[1].value.abs() < 1e-3 * columns[0].value.abs());
            for column in columns {
                prop_assert!(column.is_founded && (0.5..2.0).contains(&(column.error / column.value.abs())), "{column:?}");
            }
        }
    }

    #[test]
    fn a_difference_that_vanishes_by_chance_hides_no_error() {
        let limit = limit(
            &values(&[2.0; 2], |h| h * h - h.powi(4) / 5.0),
            &[2.0; 2],
            (2.0, Behaviour::Regular),
            f64::INFINITY,
        )
        .unwrap();
        assert!((limit.uncertainty - 0.8).abs() < 1e-9, "{limit:?}");
    }

    #[test]
    fn a_first_order_error_founds_no_extrapolation() {
        assert!(
            columns(&values(&[2.0; 3], |h| h), (&[2.0; 3], 0.0), 4, 0.0)
                .iter()
                .all(|column| !column.is_founded)
        );
    }
}
