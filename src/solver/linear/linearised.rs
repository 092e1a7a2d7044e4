//! An iterate with its residual and the reaction's slope there.

use crate::clock::{self, Phase};
use crate::grid::{Field, Row, Scheme, Slab};
use crate::operator::Linearisation;
use crate::operator::vector::{self, EMPTY_RANGE, add_scaled};
use crate::parallel::ExactSum;
use crate::solver::Level;

/// The Jacobian is the stiffness plus this slope.
pub struct Linearised {
    /// Refreshed.
    pub u: Field,
    /// Max |u|.
    pub size: f64,
    /// At the unknowns.
    pub residual: Field,
    /// Its largest magnitude; not finite outside the reaction's domain.
    pub residual_size: f64,
    /// Of the lumped reaction, at the unknowns. Without it, the range is a single value.
    pub slope: Option<Field>,
    pub slope_range: [f64; 2],
    pub how: Linearisation,
    /// The error of u is at least this.
    pub least_error: f64,
    /// Whether a consistent mass matrix spreads the part of the slope that comes from the volume.
    is_spread: bool,
    /// That part, if the sides add another.
    volume_slope: Option<Field>,
}

/// With no value side the stiffness sums to zero, so the reaction alone must take up the load. A
/// Krylov method can miss this where the slope has died away, as on the way to u = -infinity.
#[derive(Default)]
struct Balance {
    net: ExactSum,
    gross: ExactSum,
    slope: ExactSum,
}

impl Balance {
    fn add(&mut self, slab: &Slab, row: Row, [reaction, load, slope]: [&[f64]; 3]) {
        for (sign, values) in [(1.0, reaction), (-1.0, load)] {
            self.net.add(sign * vector::row_total(slab, row, values));
            self.gross.add(vector::row_magnitude(slab, row, values));
        }
        self.slope.add(vector::row_magnitude(slab, row, slope));
    }

    /// The least change of u that could remove the imbalance, beyond its rounding. Collective.
    fn least_error(self, slab: &Slab) -> f64 {
        let [net, gross, slope] = slab.world.sum_each([self.net, self.gross, self.slope]);
        let imbalance = net.abs() - 1e-13 * gross;
        // `min` turns the NaN of an overflowed sum into infinity.
        if imbalance <= 0.0 { 0.0 } else { (imbalance / slope).min(f64::INFINITY) }
    }
}

impl Linearised {
    /// Linearises at a refreshed `u`, the way Picard's method does if `lagged`. Collective.
    pub fn new(level: &mut Level, u: Field, tolerance: f64, lagged: bool) -> Self {
        let _span = clock::enter(Phase::Operator);
        let size = vector::max_norm(&level.slab, &u);
        let (reacts, is_consistent) =
            (!level.equation.reaction.is_absent(), level.equation.scheme == Scheme::Consistent);
        let mut residual = level.take();
        let mut slope = reacts.then(|| level.take());
        let is_spread = reacts && is_consistent && !lagged;
        let mut volume_slope = (is_spread && level.equation.reaction.acts_on_sides()).then(|| level.take());
        let Level { slab, equation, .. } = level;
        let how = Linearisation {
            steep: if equation.reaction.is_linear() {
                f64::MAX
            } else {
                1e-4 * equation.conductivity.min * equation.stencil.diagonal()
            },
            reach: (tolerance.max(1e-12) * size).max(1e-100),
            lagged,
        };
        let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
        let (mut row_slope, mut row_volume_slope) =
            (vec![0.0; nodes], vec![0.0; nodes * usize::from(volume_slope.is_some())]);
        let (mut residual_size, mut range) = (0.0, if reacts { EMPTY_RANGE } else { [0.0; 2] });
        let mut balance = (!slab.grid.has_value_side() && !lagged).then(Balance::default);
        equation.reaction.prepare(&u);
        for row in slab.unknown_rows() {
            let residual = &mut residual[slab.unknowns(row)];
            equation.linear_residual(&u, row, residual);
            if let Some(slope) = &mut slope {
                let u_row = &u[row.start..][..nodes];
                let mut load =
                    equation.reaction.linearise_row(row, u_row, how, &mut row_slope, &mut row_volume_slope);
                if is_consistent {
                    load = equation.reaction.row(&u, row);
                }
                add_scaled(residual, 1.0, &load[columns.clone()]);
                if let Some(balance) = &mut balance {
                    balance.add(
                        slab,
                        row,
                        [
                            &load[columns.clone()],
                            &equation.load[slab.unknowns(row)],
                            &row_slope[columns.clone()],
                        ],
                    );
                }
                range = vector::widened(range, &row_slope[columns.clone()]);
                slope[slab.unknowns(row)].copy_from_slice(&row_slope[columns.clone()]);
            }
            if let Some(volume_slope) = &mut volume_slope {
                volume_slope[slab.unknowns(row)].copy_from_slice(&row_volume_slope[columns.clone()]);
            }
            residual_size = vector::largest(residual_size, residual);
        }
        if let Some(spread) = volume_slope.as_mut().or(slope.as_mut()).filter(|_| is_spread) {
            spread.refresh(slab);
        }
        if equation.is_floating {
            vector::remove_mean(slab, &mut residual);
        }
        let (residual_size, slope_range) = (slab.world.max(residual_size), vector::whole_range(slab, range));
        // No row of the Jacobian sums to more than this, whatever under- or overflows in a solve.
        let largest_row = 2.0 * equation.conductivity.max * equation.stencil.diagonal()
            + 3.0 * slope_range[1].max(-slope_range[0]).min(f64::MAX / 4.0);
        let least_error =
            balance.map_or(0.0, |balance| balance.least_error(slab)).max(residual_size / largest_row);
        level.give_back(slope.take_if(|_| slope_range[0] == slope_range[1] && !is_spread));
        Self {
            u,
            size,
            residual,
            residual_size,
            slope,
            slope_range,
            how,
            least_error,
            is_spread,
            volume_slope,
        }
    }

    /// The part of the slope that the mass matrix spreads, refreshed.
    pub fn spread_slope(&self) -> Option<&Field> {
        self.volume_slope.as_ref().or(self.slope.as_ref()).filter(|_| self.is_spread)
    }

    /// The slope's largest magnitude.
    pub fn steepest(&self) -> f64 {
        self.slope_range[1].max(-self.slope_range[0])
    }

    pub fn is_finite(&self) -> bool {
        self.size.is_finite() && self.residual_size.is_finite()
    }

    /// Keeps u, and gives the other fields back.
    pub fn into_u(self, level: &mut Level) -> Field {
        level.give_back([Some(self.residual), self.slope, self.volume_slope].into_iter().flatten());
        self.u
    }

    pub fn discard(self, level: &mut Level) {
        let u = self.into_u(level);
        level.give_back([u]);
    }
}
