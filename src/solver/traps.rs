//! Whether a linear solve can tell how u is shared among the places where a flow gathers it.
//!
//! Across a barrier whose Peclet number is P, two such traps exchange u at a rate of exp(-P). A wrong share then leaves a residual that
//! no test of convergence sees. A solve whose answer is known shows it.

use super::level::Level;
use crate::grid::{Field, Location, vector};
use crate::krylov::Operator;
use crate::linear::{Accuracy, Experience, LinearProblem, Outcome};
use crate::operator::{Jacobian, Linearised, Matrix};

/// The known answer may be missed by this share, or by the root of the tolerance if that is more.
const NOTICEABLE: f64 = 1e-3;

/// An iterate's error over max |u|, if traps hide more than the tolerance. It warns of that. Collective.
pub fn hidden_error(level: &mut Level, at: &Linearised) -> Option<f64> {
    let equation = &level.equation;
    // The factors of a line make no subtraction, and so keep the digits of any trap.
    let is_direct = level.slab.grid.dimensions() == 1 && equation.is_linear() && !equation.is_floating;
    (equation.has_traps() && !is_direct).then_some(())?;
    let (slab, matrix, tolerance) = (&level.slab, Matrix::Jacobian(at), level.settings.tolerance);
    let (known, mut image) = (ramp(level), Field::zeros(slab));
    let mut jacobian = Jacobian::new(slab, &level.equation.reaction, matrix);
    jacobian.prepare(&known, false);
    slab.unknown_rows().in_blocks(image.window(), |rows, mut image| {
        let mut product = jacobian.product(&known, false);
        rows.for_each(|row| product(row, &mut image[slab.unknowns(row)]));
    });
    drop(jacobian);
    let problem = LinearProblem {
        matrix,
        right_side: &image,
        right_side_size: vector::max_over_unknowns(slab, &image),
        accuracy: Accuracy::relative(tolerance),
    };
    let missed =
        match level.linear.solve(problem, &mut Experience::default(), None, &mut |_| Ok::<(), ()>(())) {
            Ok(Outcome::Solved(x)) => {
                vector::max_over_unknowns(slab, &vector::corrected(slab, &known, -x.factor, &x.field))
            }
            _ => 1.0,
        };
    (missed.is_nan() || missed > NOTICEABLE.max(tolerance.sqrt())).then(|| {
        warning!(
            "u may be far off: equation.velocity gathers it by so many decades that the solver cannot tell how much each place holds. \
             Solve for each place apart, or give [time] and a start. If v / a is the gradient of a potential P, solve for \
             u*exp(-P), with a*exp(P) as the conductivity and no velocity"
        );
        missed.min(1.0)
    })
}

/// Of size 1, with halos. It differs between any two places, has no symmetry, and has zero mean if u is floating. Collective.
fn ramp(level: &Level) -> Field {
    const SLOPES: [f64; 3] = [1.0, 0.61, 0.37];
    let (slab, axes) = (&level.slab, &level.slab.grid.axes);
    let (mut field, xs) = (Field::zeros(slab), axes[0].coordinates(Location::Nodes));
    slab.unknown_rows().write(field.window(), |row, field| {
        let ([y, z], values) = (slab.position(Location::Nodes, row), &mut field[slab.unknowns(row)]);
        for (value, &x) in values.iter_mut().zip(&xs[axes[0].unknowns()]) {
            let along = axes.iter().zip([x, y, z]).map(|(axis, at)| (at - axis.min) / (axis.max - axis.min));
            *value = along.zip(SLOPES).map(|(share, slope)| slope * share * (1.0 + share) / 4.0).sum();
        }
        slab.fill_left_out(slab.unknowns(row).start, values, 0.0);
    });
    if level.equation.is_floating {
        vector::remove_mean(slab, &mut field);
    }
    field.exchange_halos(slab);
    field
}
