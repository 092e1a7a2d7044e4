//! An inflow that uses u, in finite volumes. It holds on the face, where u differs from the cell's.
//!
//! With p the negated inflow and d half the cell's width, the face's value w solves `a (w - u) + d p(w) = 0`.

use crate::config::Problem;
use crate::formula::{Evaluator, RowInput, Taylor, Variable};
use crate::grid::data::DataField;
use crate::grid::{Location, Row, Side, Slab};
use crate::operator::patch::Patch;
use crate::operator::sampler::Inputs;

/// An exponential takes a step for each factor of e.
const MOST_STEPS: usize = 200;
/// Newton's step squares this, which leaves rounding.
const SMALL_STEP: f64 = 1e-11;

/// The search for one face's value.
#[derive(Clone, Copy)]
struct Search {
    /// The last value at which the equation was finite, and the last at which it was below and above zero.
    valid: f64,
    bracket: [Option<f64>; 2],
    /// The next evaluation is the last.
    is_close: bool,
    is_over: bool,
}

/// The half cells along one side, a row at a time.
pub struct Faces<'a> {
    half_width: f64,
    cells: Inputs<'a>,
    /// a and da/du, at the cells' centres.
    conductivity: Evaluator,
    searches: Vec<Search>,
    scratch: [Vec<f64>; 5],
    /// After [`Self::solve`]: w, p(w), dp/du and dw/du.
    pub values: Vec<f64>,
    pub losses: Vec<f64>,
    pub slopes: Vec<f64>,
    gains: Vec<f64>,
}

impl<'a> Faces<'a> {
    pub fn new(problem: &Problem, slab: &Slab, side: Side, data: &'a [DataField]) -> Self {
        let (along, a) = (&slab.grid.axes[side.axis], &problem.conductivity_along(side.axis).formula);
        let patch =
            Patch { columns: Patch::side(slab, side).columns, ..Patch::volume(slab, Location::Cells) };
        let cells = Inputs::new(slab, patch, a, data);
        let row = || vec![0.0; cells.xs.len()];
        Self {
            half_width: 0.5 * along.width(along.end_node(side.high)),
            conductivity: Evaluator::new(
                &[a, &a.derivative(Variable::U).expect("data fields do not depend on u")],
                &cells.xs,
            ),
            searches: Vec::new(),
            scratch: [(); 5].map(|()| row()),
            values: row(),
            losses: row(),
            slopes: row(),
            gains: row(),
            cells,
        }
    }

    /// By Newton's method within a bracket, for the cells' `u`. `loss` gives p and dp/dw on the faces. Where there is
    /// no root, the loss is NaN.
    pub fn solve(&mut self, row: Row, u: &[f64], (loss, on_faces): (&mut Evaluator, RowInput)) {
        let Self { half_width: d, searches, scratch: [middle, a, a_slope, p, p_slope], values, .. } = self;
        let (in_cells, finite_or_zero) =
            (self.cells.at(row), |slope: f64| if slope.is_finite() { slope } else { 0.0 });
        searches.clear();
        searches.extend(u.iter().map(|&valid| Search {
            valid,
            bracket: [None; 2],
            is_close: false,
            is_over: false,
        }));
        values.copy_from_slice(u);
        self.losses.fill(f64::NAN);
        for step in 1..=MOST_STEPS {
            middle.iter_mut().zip(u).zip(&*values).for_each(|((middle, u), w)| *middle = u.midpoint(*w));
            self.conductivity.evaluate(in_cells, middle, &mut [&mut a[..], &mut a_slope[..]]);
            loss.evaluate(on_faces, values, &mut [&mut p[..], &mut p_slope[..]]);
            for (k, search) in searches.iter_mut().enumerate().filter(|(_, search)| !search.is_over) {
                let (w, rise) = (values[k], values[k] - u[k]);
                let (excess, bend) = (a[k] * rise + *d * p[k], 0.5 * finite_or_zero(a_slope[k]) * rise);
                if !excess.is_finite() || a[k] < 0.0 {
                    (values[k], search.is_over) = (search.valid.midpoint(w), step == 1);
                    continue;
                }
                let slope = a[k] + bend + *d * finite_or_zero(p_slope[k]);
                (search.valid, search.bracket[usize::from(excess > 0.0)]) = (w, Some(w));
                let next = match (w - excess / slope, search.bracket) {
                    (next, [Some(low), Some(high)]) if !(low.min(high)..=low.max(high)).contains(&next) => {
                        low.midpoint(high)
                    }
                    (next, _) => next,
                };
                let is_cornered = step == MOST_STEPS && search.bracket.iter().all(Option::is_some);
                search.is_over = search.is_close || excess == 0.0 || !next.is_finite() || is_cornered;
                if search.is_over {
                    // Whichever of the two sides of the equation rounding disturbs less.
                    self.losses[k] = if *d * p_slope[k].abs() > a[k] && next.is_finite() {
                        -a[k] * rise / *d
                    } else {
                        p[k]
                    };
                    self.gains[k] = finite_or_zero((a[k] - bend) / slope);
                    self.slopes[k] = p_slope[k] * self.gains[k];
                } else {
                    (values[k], search.is_close) =
                        (next, (next - w).abs() <= SMALL_STEP * w.abs().max(u[k].abs()));
                }
            }
            if searches.iter().all(|search| search.is_over) {
                break;
            }
        }
    }

    /// The Adomian polynomial of p along the cells' `modes`, once the faces are solved for the first. Each order of w
    /// is linear in that of p. The conductivity must be free of u.
    pub fn polynomial(&self, (taylor, on_faces): (&mut Taylor, RowInput), modes: &[&[f64]], out: &mut [f64]) {
        let (mut orders, a) = (vec![self.values.clone()], &self.scratch[1]);
        out.copy_from_slice(&self.losses);
        for mode in &modes[1..] {
            orders.push(mode.to_vec());
            taylor.coefficient(on_faces, &orders.iter().map(Vec::as_slice).collect::<Vec<_>>(), out);
            for (k, w) in orders.last_mut().expect("it was just added").iter_mut().enumerate() {
                out[k] *= self.gains[k];
                *w -= self.half_width / a[k] * out[k];
            }
        }
    }
}
