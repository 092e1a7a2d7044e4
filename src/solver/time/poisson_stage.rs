//! A stage with constant coefficients, by plain Poisson solves.
//!
//! Without a reaction, or with a linear one, a single shifted solve is the stage. Any other reaction is taken at the last iterate, but
//! for its mean slope. The shift is large, so that contracts fast, and by the maximum principle at a rate that the formula's bounds tell.

use super::contents::Contents;
use super::stage::{Solved, Stage};
use super::tolerance::Tolerance;
use crate::clock::{self, Phase};
use crate::formula::Interval;
use crate::grid::vector::{self, Extremes, add_scaled, largest};
use crate::grid::{Field, Fill, Load, Row, Store, Tally};
use crate::model::Preconditioner;
use crate::solver::level::Level;
use crate::threads::Merge;

/// Newton's method does better than an iteration that leaves more than this share of an error.
const SLOWEST_RATE: f64 = 0.2;
const MOST_ITERATIONS: usize = 20;
/// These solves give u and not a correction, so their rounding is relative to max |u|. They serve only for tolerances above this share of it.
const FINEST_TOLERANCE: f64 = 1e-12;

/// How the iteration stands in for the reaction within a range of u.
#[derive(Clone, Copy)]
struct Contraction {
    /// The reaction's slope that goes into the shift.
    slope: f64,
    /// That, and the accumulation's.
    shift: f64,
}

impl Contraction {
    /// The share of an error that an iteration leaves at most, while u stays within a `range`.
    fn rate(self, level: &Level, [low, high]: [f64; 2]) -> Option<f64> {
        let slopes = level.equation.reaction.bounds().secants(Interval::new(low, high))?;
        Some((slopes.high - self.slope).max(self.slope - slopes.low) / self.shift)
            .filter(|rate| (0.0..=SLOWEST_RATE).contains(rate))
    }
}

/// `None` if the coefficients are not constant, the reaction is too strong, or the iteration fails. Collective.
pub fn solve(level: &mut Level, contents: &Contents, stage: &Stage, tolerance: Tolerance) -> Option<Solved> {
    let (equation, _span) = (level.equation.clone(), clock::enter(Phase::Operator));
    let (slab, edges, capacity) = (&equation.slab, &equation.edges, equation.capacity().uniform()?);
    let is_constant =
        edges.resembles_laplacian() && !edges.conductivity.varies() && !equation.conductivity_uses_u();
    let is_allowed = slab.grid.dimensions() > 1 && level.settings.preconditioner != Preconditioner::Multigrid;
    (is_constant && is_allowed && tolerance.of_solve(0.0) >= FINEST_TOLERANCE * tolerance.size())
        .then_some(())?;
    let slopes = equation.reaction.bounds().secants(Interval::new(tolerance.range[0], tolerance.range[1]))?;
    let slope = slopes.low.midpoint(slopes.high);
    let contraction = Contraction { slope, shift: capacity * stage.weight + slope };
    let is_exact =
        contraction.rate(level, tolerance.range)? == 0.0 && equation.reaction.has_linear_formulas();

    // Divided by a, the equation is (L + shift / a) u = right side.
    let inverse = 1.0 / edges.conductivity.typical();
    let (own, weights) =
        (inverse * capacity * stage.weight, stage.known.map(|weight| -inverse * capacity * weight));
    let (base, mut last) = match is_exact {
        true => (None, None),
        false => contents.fields(slab, [(own, &weights), (1.0, &stage.prediction)]).map(Some).into(),
    };
    equation.load.prepare_for_passes();
    let lifting = level.lifting();
    let (columns, mut moved) = (slab.grid.axes[0].unknowns(), 0f64);
    let mut range = last.as_ref().map_or(tolerance.range, |guess| vector::range_over_unknowns(slab, guess));
    for _ in 0..MOST_ITERATIONS {
        let old = last.as_ref().unwrap_or(&contents.start);
        let filler = || -> Fill {
            let (mut reaction, (equation, base, lifting, columns)) =
                (equation.reaction.rows(), (&equation, &base, &lifting, &columns));
            let mut load = (!equation.load.is_absent()).then(|| equation.load.reader());
            Box::new(move |row, out| {
                let span = slab.unknowns(row);
                match base {
                    Some(base) => out.copy_from_slice(&base[span.clone()]),
                    None => contents.sum((own, &weights), span.clone(), out),
                }
                load.iter_mut().for_each(|load| add_scaled(out, inverse, &load.row(row)[columns.clone()]));
                if equation.reaction.has_formulas() {
                    add_scaled(out, -inverse, &reaction.row(old, row)[columns.clone()]);
                    add_scaled(out, inverse * slope, &old[span]);
                }
                lifting.subtract_from(slab, row, out);
            })
        };
        let measure = |row: Row, values: &[f64], tally: &mut Tally| {
            if !is_exact {
                tally.range = vector::widened(tally.range, values);
                tally.largest =
                    largest(tally.largest, &[vector::largest_difference(values, &old[slab.unknowns(row)])]);
            }
        };
        let (mut u, source) = (Field::unset(slab), base.as_ref().unwrap_or(&contents.start));
        let solve = |store: Store| {
            level.linear.solve_poisson(inverse * contraction.shift, Load { filler: &filler, source }, store)
        };
        let tally = Store::collect(slab, Some(u.window()), &measure, solve);
        let mut error = 0.0;
        if !is_exact {
            let [negated_low, high, change] =
                slab.world.max_each([-tally.range[0], tally.range[1], tally.largest]);
            range = Extremes(range).merge(Extremes([-negated_low, high])).0;
            let rate = contraction
                .rate(level, [range[0] - change, range[1] + change])
                .filter(|_| change.is_finite())?;
            (error, moved) = (change * rate / (1.0 - rate), moved.max(change));
        }
        if error <= tolerance.of_solve(moved) {
            equation.complete(&mut u);
            return Some(Solved { u: u.into(), edges: edges.clone(), error, matrix: None });
        }
        last = Some(u);
    }
    None
}
