//! An iterate with its residual and the reaction's slope there.

use std::sync::Arc;

use super::conduction::Edges;
use super::conservation::{DIED_AWAY, ROUNDING_OF_SUMS, is_closed_part_unbalanced, is_stranded};
use super::equation::Equation;
use super::reaction::SlopeRule;
use super::residual::{ResidualOutline, ResidualSizes};
use crate::clock::{self, Phase};
use crate::grid::vector::{self, EMPTY_RANGE, Extremes};
use crate::grid::{Field, Location, Row, Scheme, Slab};
use crate::parallel::ExactSum;
use crate::threads::Merge;

/// A slope below this share of the stiffness's diagonal cannot freeze a node, so it needs no second look.
const HARMLESS_SLOPE: f64 = 1e-4;
/// Secants are not taken over less than this share of max |u|, where rounding would decide them.
const FINEST_RESOLUTION: f64 = 1e-12;
/// The shortest secant where u is zero; its square is still a normal number.
const FINEST_AT_ZERO: f64 = 1e-100;
/// The consistent scheme's Jacobian is taken as symmetric where that changes a step by less than this.
const NEGLIGIBLE_ASYMMETRY: f64 = 1e-3;

/// A value for each unknown, to go on the stiffness's diagonal.
pub struct Slope {
    /// `None` if the range is a single value.
    pub field: Option<Field>,
    pub range: [f64; 2],
}

impl Slope {
    pub fn uniform(value: f64) -> Self {
        Self { field: None, range: [value; 2] }
    }

    /// From what `fill` gives for the unknowns of each row. Collective.
    pub fn from_rows(slab: &Slab, fill: impl Fn(Row, &mut [f64]) + Sync) -> Self {
        Self::from_fillers(slab, || &fill).0
    }

    /// Each thread fills its rows with a `filler` of its own. Also merges what those return. Collective.
    pub fn from_fillers<R: Merge + Default, F: FnMut(Row, &mut [f64]) -> R>(
        slab: &Slab,
        filler: impl Fn() -> F + Sync,
    ) -> (Self, R) {
        let mut field = Field::unset(slab);
        let (Extremes(range), result) = slab.unknown_rows().in_blocks(field.window(), |block, mut field| {
            let (mut fill, mut range, mut result) = (filler(), EMPTY_RANGE, R::default());
            for row in block {
                result = result.merge(fill(row, &mut field[slab.unknowns(row)]));
                range = vector::widened(range, &field[slab.unknowns(row)]);
            }
            (Extremes(range), result)
        });
        (Self { field: Some(field), range: vector::whole_range(slab, range) }, result)
    }

    /// The values at the unknowns of a row.
    pub fn row(&self, slab: &Slab, row: Row, out: &mut [f64]) {
        match &self.field {
            Some(field) => out.copy_from_slice(&field[slab.unknowns(row)]),
            None => out.fill(self.range[0]),
        }
    }

    pub fn is_uniform(&self) -> bool {
        self.range[0] == self.range[1]
    }

    /// The largest magnitude.
    pub fn steepest(&self) -> f64 {
        self.range[1].max(-self.range[0])
    }
}

/// The Jacobian is the tangent of the edges plus the slope.
pub struct Linearised {
    /// With halos.
    pub u: Field,
    /// Max |u|.
    pub size: f64,
    /// At every node of the rows that hold unknowns. At a given node it is what flows in there.
    pub residual: Field,
    /// Its largest magnitude at the unknowns; not finite outside the reaction's domain.
    pub residual_size: f64,
    /// As [`ResidualSizes::terms`].
    pub term_size: f64,
    pub edges: Arc<Edges>,
    /// Of the lumped reaction.
    pub slope: Slope,
    pub(super) rule: SlopeRule,
    /// The error of u is at least this.
    pub least_error: f64,
    /// False if u would pass for converged, though what flows is stranded at a node or out of balance in a closed part.
    pub conserves: bool,
    /// Whether a consistent mass matrix spreads the part of the slope that comes from the volume.
    is_spread: bool,
    /// That part, if the sides add another.
    volume_slope: Option<Field>,
}

/// With no given value the stiffness sums to zero, so the reaction alone must take up the load. A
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

    /// The least change of u that could remove the imbalance, beyond its rounding. Floating regions have `supplied` so much.
    /// Collective.
    fn least_error(self, slab: &Slab, supplied: f64) -> f64 {
        let [net, gross, slope] = slab.world.sum_each([self.net, self.gross, self.slope]);
        let imbalance = (net - supplied).abs() - ROUNDING_OF_SUMS * gross;
        let has_died_away = gross > 0.0 && gross.max(slope) < DIED_AWAY;
        // `min` turns the NaN of an overflowed sum into infinity.
        match imbalance {
            _ if has_died_away => f64::INFINITY,
            ..=0.0 => 0.0,
            _ => (imbalance / slope).min(f64::INFINITY),
        }
    }
}

impl Merge for Balance {
    fn merge(self, later: Self) -> Self {
        Self {
            net: self.net.merge(later.net),
            gross: self.gross.merge(later.gross),
            slope: self.slope.merge(later.slope),
        }
    }
}

impl Linearised {
    /// At a `u` with halos, for solving to `tolerance`. Collective.
    pub fn new(equation: &Equation, u: Field, tolerance: f64) -> Self {
        Self::with_lag(equation, u, tolerance, false)
    }

    /// With the slope and the edges that Picard's method uses if `lagged`. Collective.
    pub fn with_lag(equation: &Equation, u: Field, tolerance: f64, lagged: bool) -> Self {
        let _span = clock::enter(Phase::Operator);
        let slab = &equation.slab;
        let size = vector::max_norm(slab, &u);
        let edges = equation.edges_at(&u, lagged);
        let (least_a, diagonal) = (edges.conductivity.min, edges.laplacian_diagonal());
        let largest_stiffness = 2.0 * edges.largest_diagonal();
        let rule = SlopeRule {
            steep: if equation.reaction.is_linear() { f64::MAX } else { HARMLESS_SLOPE * least_a * diagonal },
            resolution: (tolerance.max(FINEST_RESOLUTION) * size).max(FINEST_AT_ZERO),
            lagged,
        };
        let reacts = !equation.reaction.is_absent();
        let is_spread = reacts && equation.scheme == Scheme::Consistent && !lagged;
        let mut at = Self {
            u,
            size,
            residual: Field::unset(slab),
            residual_size: 0.0,
            term_size: 0.0,
            edges,
            slope: Slope { field: reacts.then(|| Field::unset(slab)), ..Slope::uniform(0.0) },
            rule,
            least_error: 0.0,
            conserves: true,
            is_spread,
            volume_slope: (is_spread && equation.reaction.acts_on_sides()).then(|| Field::unset(slab)),
        };
        at.evaluate(equation);
        // No row of the Jacobian sums to more than this, whatever under- or overflows in a solve.
        let largest_row = largest_stiffness + 3.0 * at.slope.steepest().min(f64::MAX / 4.0);
        at.least_error = at.least_error.max(at.residual_size / largest_row);
        let tolerance = tolerance.max(FINEST_RESOLUTION);
        at.conserves = !(at.least_error <= tolerance * size
            && (is_stranded(equation, &at, tolerance)
                || is_closed_part_unbalanced(equation, &at, tolerance)));

        let widest = slab.grid.axes.iter().map(|axis| axis.spacing()).fold(0.0, f64::max);
        let asymmetry = at.slope.steepest() * widest.powi(2) / (6.0 * least_a);
        let is_definite = at.slope.range[0] + at.edges.least_eigenvalue() > 0.0;
        at.is_spread &= !(is_definite && asymmetry < NEGLIGIBLE_ASYMMETRY);
        if at.is_spread {
            at.volume_slope.as_mut().or(at.slope.field.as_mut()).expect("it reacts").exchange_halos(slab);
        } else {
            at.volume_slope = None;
            at.slope.field.take_if(|_| at.slope.range[0] == at.slope.range[1]);
        }
        at
    }

    /// Fills in the residual and the slopes, in one pass. Collective.
    fn evaluate(&mut self, equation: &Equation) {
        let (slab, x, u) = (&equation.slab, &equation.slab.grid.axes[0], &self.u);
        let (nodes, columns) = (x.nodes(), x.unknowns());
        let mut prepared = equation.reaction.rows();
        prepared.prepare(u);
        let outputs = (
            self.residual.window(),
            [&mut self.slope.field, &mut self.volume_slope].map(|field| field.as_mut().map(Field::window)),
        );
        let (sizes, Extremes(range), balance) =
            slab.unknown_rows().in_blocks(outputs, |block, (mut residual, [mut slope, mut volume_slope])| {
                let mut volume_slopes = vec![0.0; nodes * usize::from(volume_slope.is_some())];
                let (mut sizes, mut range) =
                    (ResidualSizes::default(), if slope.is_some() { EMPTY_RANGE } else { [0.0; 2] });
                let mut balance = (equation.is_closed() && !self.rule.lagged).then(Balance::default);
                let (mut rows, mut loads) = (prepared.fork(), equation.load.reader());
                for (_, row) in block.in_strips() {
                    let (span, residual) = (slab.unknowns(row), &mut residual[slab.nodes(row)]);
                    self.edges.outflow(u, row, 0..nodes, residual);
                    let load = loads.row(row);
                    if let Some(slope) = &mut slope {
                        let (u_row, slopes) = (&u[slab.nodes(row)], &mut slope[slab.nodes(row)]);
                        let mut reaction =
                            rows.linearise_row(row, u_row, self.rule, slopes, &mut volume_slopes);
                        if equation.scheme == Scheme::Consistent {
                            reaction = rows.row(u, row);
                        }
                        sizes.complete(x, residual, load, Some(reaction));
                        let (reaction, slopes) = (&reaction[columns.clone()], &slopes[columns.clone()]);
                        if let Some(balance) = &mut balance {
                            balance.add(slab, row, [reaction, &load[columns.clone()], slopes]);
                        }
                        range = vector::widened(range, slopes);
                        // A mass matrix would spread what the value sides hold.
                        slab.given_spans(row).into_iter().for_each(|given| slope[given].fill(0.0));
                    } else {
                        sizes.complete(x, residual, load, None);
                    }
                    if let Some(volume_slope) = &mut volume_slope {
                        volume_slope[span].copy_from_slice(&volume_slopes[columns.clone()]);
                    }
                }
                (sizes, Extremes(range), balance)
            });
        if equation.is_floating {
            vector::remove_total(slab, &mut self.residual, 0.0);
        }
        let [residual, terms, negated_min, max] =
            slab.world.max_each([sizes.residual, sizes.terms, -range[0], range[1]]);
        (self.residual_size, self.term_size, self.slope.range) = (residual, terms, [-negated_min, max]);
        self.least_error = balance.map_or(0.0, |balance| {
            // Where nothing fixes u, the sums leave out the load that they balance.
            let conductors = equation.conductors.as_ref().filter(|_| !equation.is_floating);
            balance.least_error(slab, conductors.map_or(0.0, |own| own.total()))
        });
    }

    /// The part of the slope that the mass matrix spreads, with halos.
    pub(super) fn spread_slope(&self) -> Option<&Field> {
        self.volume_slope.as_ref().or(self.slope.field.as_ref()).filter(|_| self.is_spread)
    }

    /// What [`ResidualOutline::new`] would find, unless the residual has lost its mean.
    pub fn outline(&self) -> ResidualOutline {
        let slab = self.edges.slab();
        let ends_of = |row: Row| [row.start, slab.nodes(row).end - 1].map(|place| self.residual[place]);
        ResidualOutline {
            differences: None,
            sizes: ResidualSizes { residual: self.residual_size, terms: self.term_size },
            extent: None,
            ends: slab.rows(Location::Nodes).in_blocks((), |block, ()| block.map(ends_of).collect()),
        }
    }

    /// Lets go of the other fields at once.
    pub fn into_u(self) -> Field {
        self.u
    }

    pub fn is_finite(&self) -> bool {
        self.size.is_finite() && self.residual_size.is_finite()
    }
}
