//! An inflow in finite volumes. It holds on the face, where u differs from the cell's.
//!
//! With p the negated inflow, q any source on the face and d half the cell's width, the face's value w solves
//! `a (w - u) + d (p(w) - q) = 0`. An a that depends on u is its mean from u to w. With a flow across the
//! side, the fitted flux takes the place of `a (w - u)`.

use std::sync::Arc;

use crate::formula::Formula;
use crate::grid::Role;
use crate::grid::cuts::within;
use crate::grid::data::DataField;
use crate::grid::{Location, Row, Side, Slab};
use crate::model::Problem;
use crate::operator::conduction::{Mean, MeanRows, Paths};
use crate::operator::cubature::{Averager, Compiled, Cubature, Rule};
use crate::operator::cut::{AtPoints, Frame, typical_values};
use crate::operator::drift::{self, FaceFlows, carried, fit};
use crate::operator::patch::Patch;
use crate::operator::regions::FaceSources;
use crate::parallel::{from_ordinal, ordinal};

/// An exponential takes a step for each factor of e.
pub(super) const MOST_STEPS: usize = 200;
/// Newton's step squares this, which leaves rounding.
const SMALL_STEP: f64 = 1e-11;
/// After so many steps, every other one halves the bracket in the order of all doubles.
const PATIENCE: usize = 16;
/// Where there is no slope to follow, as in a dry cell, the search goes this many times as far from u with each step.
const WIDENING: f64 = 16.0;

/// The fitted conductivity of a half cell stays above this share of its drift, so that u on a face against the flow is finite.
const LEAST_FITTED: f64 = 1e-3;

/// The search for one face's value.
#[derive(Clone, Copy)]
pub(super) struct Search {
    /// The last value at which the equation was finite, and the last at which it was below and above zero.
    valid: f64,
    bracket: [Option<f64>; 2],
    /// The next evaluation is the last.
    is_close: bool,
    pub is_over: bool,
}

impl Search {
    pub fn from(u: f64) -> Self {
        Self { valid: u, bracket: [None; 2], is_close: false, is_over: false }
    }

    /// The value to try after `w`, from the equation's `excess` and `slope` there. `None` if it is over, which with an excess that is
    /// not finite means that there is no root.
    pub fn advance(&mut self, step: usize, [u, w]: [f64; 2], [excess, slope]: [f64; 2]) -> Option<f64> {
        if !excess.is_finite() {
            self.is_over = step == 1;
            return (step > 1).then(|| self.retreat(step, [u, w]));
        }
        self.is_over = self.is_close || excess == 0.0 || step == MOST_STEPS && self.is_bracketed();
        (!self.is_over).then(|| self.next(step, [u, w], [excess, slope]))
    }

    /// The value to try after `w`, for a cell with this `u`, from the equation's `excess` and `slope` there.
    fn next(&mut self, step: usize, [u, w]: [f64; 2], [excess, slope]: [f64; 2]) -> f64 {
        (self.valid, self.bracket[usize::from(excess > 0.0)]) = (w, Some(w));
        let newton = w - excess / slope;
        let is_small = |next: f64| (next - w).abs() <= SMALL_STEP * w.abs().max(u.abs());
        let next = match self.bracket {
            [Some(low), Some(high)] if step > PATIENCE && step.is_multiple_of(2) && !is_small(newton) => {
                u + from_ordinal(ordinal(low - u).midpoint(ordinal(high - u)))
            }
            [Some(low), Some(high)] if !(low.min(high)..=low.max(high)).contains(&newton) => {
                low.midpoint(high)
            }
            _ if newton.is_finite() => newton,
            _ => u - excess.signum() * WIDENING * (w - u).abs().max(SMALL_STEP * u.abs().max(1.0)),
        };
        self.is_close = is_small(next) && (newton.is_finite() || self.is_bracketed());
        next
    }

    /// From a `w` at which the equation has no meaning. One that is decades too far comes back by decades.
    fn retreat(&self, step: usize, [u, w]: [f64; 2]) -> f64 {
        let [valid, far] = [self.valid - u, w - u];
        let is_far = step > PATIENCE && far.abs() > WIDENING * valid.abs();
        if is_far { u + from_ordinal(ordinal(valid).midpoint(ordinal(far))) } else { self.valid.midpoint(w) }
    }

    fn is_bracketed(&self) -> bool {
        self.bracket.iter().all(Option::is_some)
    }
}

/// The half cells along one side.
pub struct Faces {
    side: Side,
    half_width: f64,
    /// The conductivity at the cells' centres: its formula, its values if it is free of u, and else its means over u.
    cells: Arc<Cubature<'static>>,
    law: Formula,
    fixed: Compiled,
    conductivity: Mean,
    /// The flows across the side, unless there are none, and whether the condition counts what they carry.
    flows: Option<FaceFlows>,
    is_total: bool,
    /// The places of the cut cells, rising. Each has the conductivity that its half cell amounts to, or if that depends on u the factor
    /// by which it differs from the one at the centre.
    cut: Vec<(usize, f64)>,
}

/// The scratch for solving [`Faces`] a row at a time, with the last row's solution.
pub struct FaceRows<'f> {
    faces: &'f Faces,
    sources: &'f FaceSources,
    cells: Averager<'static>,
    conductivity: MeanRows<'f>,
    searches: Vec<Search>,
    flows: drift::FaceRows,
    /// The outward velocity times the half cell's width.
    drifts: Vec<f64>,
    scratch: [Vec<f64>; 3],
    /// After [`Self::solve`]: w, p(w), dp/du and dw/du. Where there is no root, both derivatives are 0.
    pub values: Vec<f64>,
    pub losses: Vec<f64>,
    pub slopes: Vec<f64>,
    gains: Vec<f64>,
}

/// As [`Faces::cut`]. An inflow there is for the area that the cell's coverage leaves.
fn cut_half_cells(problem: &Problem, (slab, data): (&Slab, &[DataField]), side: Side) -> Vec<(usize, f64)> {
    let Some(cuts) = &slab.cuts else { return Vec::new() };
    let (law, typical) = (problem.conductivity_along(side.axis), typical_values(problem)[0]);
    let frames = cuts
        .nodes
        .iter()
        .filter(|node| slab.role(node.place) == Role::Ordinary)
        .map(|node| Frame::new(slab, node.place));
    let frames =
        Vec::from_iter(frames.filter(|frame| frame.neighbour(side).is_none() && frame.face_area(side) > 0.0));
    let mut paths = Paths::new(law, data);
    for frame in &frames {
        let strips = cuts.strips_of(frame.place, side).map(|strip| (strip.area, &strip.line));
        paths.push((frame, data), (side.axis, frame.edge_length(side)), strips);
    }
    let mut formula = AtPoints::new(&law.formula, data);
    let amount = |(frame, [conductance, ..]): (&Frame, [f64; 3])| {
        let at_centre = formula.at(frame, frame.node(), typical);
        let of_face = match cuts.strips {
            Some(_) => conductance * frame.edge_length(side) / frame.face_area(side),
            None => at_centre * slab.open_share(side, frame.place),
        };
        let value = of_face / slab.coverage(frame.place) / if law.formula.uses_u() { at_centre } else { 1.0 };
        value.is_normal().then_some((frame.place, value))
    };
    frames.iter().zip(paths.conduct(|_| [typical; 2], 0.0)).filter_map(amount).collect()
}

impl Faces {
    pub fn new(problem: &Problem, slab: &Slab, side: Side, data: &[DataField]) -> Self {
        let (along, law) = (&slab.grid.axes[side.axis], problem.conductivity_along(side.axis));
        let a = &law.formula;
        let patch =
            Patch { columns: Patch::side(slab, side).columns, ..Patch::volume(slab, Location::Cells) };
        let cells = Arc::new(Cubature::new(slab, patch, a, data, Rule::of_conductivity(problem, data)));
        let normal = problem.velocity().get(side.axis).filter(|_| !slab.grid.is_axis_of_revolution(side));
        Self {
            side,
            half_width: along.half_width(along.end_node(side.high), side.high),
            conductivity: Mean::new(a, &cells.xs, data.len()),
            fixed: cells.compile(&[a]),
            law: a.clone(),
            cells,
            flows: normal.map(|normal| {
                FaceFlows::new(&slab.unmasked(), (&normal.formula, data), side.axis, Some(side.high))
            }),
            is_total: problem.total_sides.contains(&side),
            cut: cut_half_cells(problem, (slab, data), side),
        }
    }

    pub fn rows<'f>(&'f self, sources: &'f FaceSources) -> FaceRows<'f> {
        let (searches, scratch, [values, losses, slopes, gains]) = Default::default();
        let (cells, conductivity) = (Averager::new(self.cells.clone()), self.conductivity.rows());
        FaceRows {
            faces: self,
            sources,
            cells,
            conductivity,
            searches,
            flows: drift::FaceRows::default(),
            drifts: Vec::new(),
            scratch,
            values,
            losses,
            slopes,
            gains,
        }
    }

    /// What gives the conductivity of a row's half cells, unless it depends on u. Where it is 0, a face does not reach its cell.
    pub fn fixed_conductivity(&self) -> Option<impl FnMut(Row, &mut [f64])> {
        let mut cells = Averager::new(self.cells.clone());
        (!self.law.uses_u())
            .then_some(move |row, out: &mut [f64]| cells.evaluate(&self.fixed, row, &[], &mut [out]))
    }
}

impl FaceRows<'_> {
    fn find_drifts(&mut self, row: Row) {
        let (Faces { side, half_width, flows, .. }, columns) =
            (self.faces, self.faces.cells.patch.columns.clone());
        self.drifts.clear();
        match flows {
            Some(flows) => self.drifts.extend(
                flows
                    .velocities(&mut self.flows, row, columns)
                    .map(|v| if side.high { half_width * v } else { -half_width * v }),
            ),
            None => self.drifts.resize(columns.len(), 0.0),
        }
    }

    /// By Newton's method within a bracket, for the cells' `u`. `loss` gives p and dp/dw for a w on the faces. Where there
    /// is no root, the loss is NaN.
    pub fn solve(&mut self, row: Row, u: &[f64], mut loss: impl FnMut(&[f64], &mut [&mut [f64]])) {
        self.find_drifts(row);
        let Faces { side, half_width: d, law, fixed, is_total, cut, .. } = self.faces;
        let Self { searches, scratch: [a, p, p_slope], values, .. } = self;
        let (first, uses_u) = (self.cells.cubature.patch.span(row).start, law.uses_u());
        let finite_or_zero = |slope: f64| if slope.is_finite() { slope } else { 0.0 };
        searches.clear();
        searches.extend(u.iter().map(|&u| Search::from(u)));
        u.clone_into(values);
        [&mut *a, p, p_slope].into_iter().for_each(|row| row.resize(u.len(), 0.0));
        for (results, unsolved) in
            [(&mut self.losses, f64::NAN), (&mut self.slopes, 0.0), (&mut self.gains, 0.0)]
        {
            results.clear();
            results.resize(u.len(), unsolved);
        }
        let cut = &cut[within(cut, first..first + u.len(), |(place, _)| *place)];
        if !uses_u {
            self.cells.evaluate(fixed, row, &[], &mut [a]);
            cut.iter().for_each(|&(place, value)| a[place - first] = value);
        }
        let in_cells = self.cells.single_input(row);
        for step in 1..=MOST_STEPS {
            if uses_u {
                self.conductivity.between(in_cells, [u, values], a);
                for values in self.conductivity.at_ends.iter_mut().chain([&mut *a]) {
                    cut.iter().for_each(|&(place, factor)| values[place - first] *= factor);
                }
            }
            loss(values, &mut [&mut p[..], &mut p_slope[..]]);
            for (k, search) in searches.iter_mut().enumerate().filter(|(_, search)| !search.is_over) {
                let (w, rise) = (values[k], values[k] - u[k]);
                let source = self.sources.get(&(*side, first + k)).copied().unwrap_or(0.0);
                let (drift, mut fitted) =
                    (finite_or_zero(self.drifts[k]), fit(a[k], finite_or_zero(self.drifts[k])));
                // What the flow carries out is beyond the condition of an open side.
                let open = if *is_total { 0.0 } else { drift };
                if open < 0.0 || *is_total && drift > 0.0 {
                    fitted.conductance = fitted.conductance.max(LEAST_FITTED * drift.abs());
                }
                let of_flow = if *is_total { -carried(drift, u[k], w) } else { drift.max(0.0) * rise };
                let passed = fitted.conductance * rise + of_flow;
                let excess = if a[k] < 0.0 { f64::NAN } else { passed + *d * (p[k] - source) };
                let [in_cell, on_face] =
                    [0, 1].map(|end| if uses_u { self.conductivity.at_ends[end][k] } else { a[k] });
                let (in_cell, on_face) =
                    (fitted.slope([a[k], in_cell], drift), fitted.slope([a[k], on_face], -drift) + open);
                let slope = on_face + *d * finite_or_zero(p_slope[k]);
                if let Some(next) = search.advance(step, [u[k], w], [excess, slope]) {
                    values[k] = next;
                } else if excess.is_finite() {
                    // Whichever of the two sides of the equation rounding disturbs less.
                    self.losses[k] = if *d * p_slope[k].abs() > a[k] + drift.abs() && slope != 0.0 {
                        source - passed / *d
                    } else {
                        p[k]
                    };
                    // The edges let the cell's own u out, so the rest of the face's belongs here.
                    self.losses[k] += open / *d * rise;
                    self.gains[k] = finite_or_zero(in_cell / slope);
                    self.slopes[k] = p_slope[k] * self.gains[k] + open / *d * (self.gains[k] - 1.0);
                }
            }
            if searches.iter().all(|search| search.is_over) {
                break;
            }
        }
    }

    /// The Adomian polynomial of p along the cells' `modes`, once the faces are solved for the first. Each order of w
    /// is linear in that of p, which `coefficient` gives for the orders of w. The conductivity must be free of u.
    pub fn polynomial(
        &self,
        mut coefficient: impl FnMut(&[&[f64]], &mut [f64]),
        modes: &[&[f64]],
        out: &mut [f64],
    ) {
        let (mut orders, a) = (vec![self.values.clone()], &self.scratch[0]);
        out.copy_from_slice(&self.losses);
        for mode in &modes[1..] {
            orders.push(mode.to_vec());
            coefficient(&orders.iter().map(Vec::as_slice).collect::<Vec<_>>(), out);
            for (k, w) in orders.last_mut().expect("it was just added").iter_mut().enumerate() {
                out[k] *= self.gains[k];
                *w -= self.faces.half_width / a[k] * out[k];
            }
        }
    }
}
