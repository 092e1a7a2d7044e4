//! A Jacobian and a step for an a(u) that all but vanishes in places.

use std::ops::Range;

use super::conduction::{Edges, Law, Material};
use super::equation::Equation;
use super::linearised::{Linearised, Slope};
use crate::clock::{self, Phase};
use crate::grid::{Field, Role};

/// The diagonal grows by this share of the residual over the change in u that would dry the node. No node then moves further than
/// ten times that on its own account, and an inexact correction cannot blow up in a pond that has lost its outlet.
const SHIFT: f64 = 0.1;
/// A node may go this many times as far as the tangent says.
const LONGEST: f64 = 3.0;
/// A node's own equation is solved to this share, and the edge of what is safe is found to the second.
const PRECISION: [f64; 2] = [1e-3, 0.05];
const MOST_TRIES: usize = 60;
/// A change in the reaction below this share of it is rounding.
const ROUNDING: f64 = 1e-11;
/// A step below this share of u is not taken. A node that rests on a kink of the reaction then stays on its steep side.
const LEAST_STEP: f64 = 64.0 * f64::EPSILON;

/// The search for the multiple of its step at which a node gains the outflow that the tangent has promised.
struct Search {
    column: usize,
    step: f64,
    /// At its start: the diagonal for an a of 1, a, and the reaction's slope if that is not negative.
    stiffness: f64,
    conductivity: f64,
    slope: Option<f64>,
    /// Multiples that fall short and are safe, and that go too far.
    bracket: [f64; 2],
    is_high_safe: bool,
    multiple: f64,
}

/// What a node meets on its way, with the floor where it belongs.
struct Trial {
    mean: f64,
    at_end: f64,
    secant: f64,
}

impl Search {
    fn stays_wet(&self, at_end: f64, fall: f64) -> bool {
        at_end >= fall * self.conductivity
    }

    /// Takes in a `trial` at the present multiple, and returns whether to go on.
    fn narrow(&mut self, trial: Trial, [floor, fall]: [f64; 2]) -> bool {
        let Self { stiffness, conductivity, multiple, .. } = *self;
        let (slope, secant) = self.slope.map_or((0.0, 0.0), |slope| (slope, trial.secant.max(0.0)));
        let promised = stiffness * (conductivity + floor) + slope;
        let gained = multiple * (stiffness * (trial.mean + floor) + secant) / promised;
        let is_safe = self.stays_wet(trial.at_end, fall) && gained.is_finite() && trial.secant.is_finite();
        let falls_short = is_safe && gained < 1.0;
        let is_at_limit =
            multiple == LONGEST || trial.at_end <= (1.0 + 10.0 * PRECISION[1]) * fall * conductivity;
        if is_safe && (gained - 1.0).abs() <= PRECISION[0] || falls_short && is_at_limit {
            return false;
        }
        self.bracket[usize::from(!falls_short)] = multiple;
        self.is_high_safe = if falls_short { self.is_high_safe } else { is_safe };
        let [low, high] = self.bracket;
        if high - low <= PRECISION[1] * PRECISION[1] * low {
            // A kink of the reaction may lie between them, and only from beyond it does the next tangent see its slope.
            self.multiple = if self.is_high_safe { high } else { low };
            return false;
        }
        let by_newton = (multiple
            + (1.0 - gained) * promised / (stiffness * (trial.at_end + floor) + secant))
            .min(LONGEST);
        // Newton's method creeps down an exponential, and knows nothing of what is safe.
        let is_useful = is_safe && gained < 4.0 && low < by_newton && by_newton < high;
        self.multiple = match (is_useful, low > 0.0) {
            (true, _) => by_newton,
            (false, true) => (low * high.min(LONGEST)).sqrt(),
            (false, false) => 0.25 * high,
        };
        true
    }
}

impl Equation {
    fn law(&self) -> &Law {
        self.shape.law.as_ref().expect("the conductivity depends on u")
    }

    fn unknown_columns(&self) -> Range<usize> {
        self.slab.grid.axes[0].unknowns()
    }

    /// Whether a is above zero at every unknown of a `u`, or does not depend on it. Collective.
    pub fn is_wet(&self, u: &Field) -> bool {
        let Some(law) = &self.shape.law else { return true };
        let slab = &self.slab;
        !slab.world.any(slab.unknown_rows().in_blocks((), |mut block, ()| {
            let mut law = law.rows();
            block.any(|row| {
                let [a, _] = law.at_nodes(&self.volumes, row, &u[slab.nodes(row)]);
                slab.unknowns(row)
                    .any(|place| slab.role(place) == Role::Ordinary && a[place - row.start] == 0.0)
            })
        }))
    }

    /// The edges of an iterate's conductivity plus a `floor`, and the slope to go with them. Collective.
    pub fn floored_tangent(&self, at: &Linearised, floor: f64) -> (Edges, Slope) {
        let (slab, law, _span) = (&self.slab, self.law(), clock::enter(Phase::Operator));
        let edges = self.assembled(Material::Floored(law, &at.u, floor), at.edges.floating_values.clone());
        let filler = || {
            let mut law = law.rows();
            move |row, out: &mut [f64]| {
                let [a, slopes] = law.means_at_nodes(&self.volumes, row, &at.u[slab.nodes(row)]);
                at.slope.row(slab, row, out);
                for (out, k) in out.iter_mut().zip(self.unknown_columns()) {
                    let shift = SHIFT * (at.residual[row.start + k] * slopes[k]).abs() / (a[k] + floor);
                    *out += if shift.is_finite() { shift } else { 0.0 };
                }
            }
        };
        (edges, Slope::from_fillers(slab, filler).0)
    }

    /// Bends the step `from` an iterate `to` a new u, node by node, so that each gains what the tangent with a `floor` has
    /// promised, and keeps the share `fall` of its conductivity. Collective.
    pub fn keep_wet(&self, (from, to): (&Linearised, &mut Field), [floor, fall]: [f64; 2]) {
        let (slab, x, _span) = (&self.slab, &self.slab.grid.axes[0], clock::enter(Phase::Operator));
        let laplacian = self.edges.laplacian();
        slab.unknown_rows().in_blocks(to.window(), |block, mut to| {
            let (mut law, mut reaction) = (self.law().rows(), self.reaction.rows());
            let [mut stiffness, mut slopes] = [(); 2].map(|()| vec![0.0; x.nodes()]);
            for row in block {
                let (old, new) = (&from.u[slab.nodes(row)], &mut to[slab.nodes(row)]);
                let ([a, _], before) = (
                    law.means_at_nodes(&self.volumes, row, old),
                    reaction.lumped_row(row, old, old).to_vec(),
                );
                laplacian.diagonal(row, x.unknowns(), &mut stiffness[x.unknowns()]);
                from.slope.row(slab, row, &mut slopes[x.unknowns()]);
                let search = |column: usize| Search {
                    column,
                    step: new[column] - old[column],
                    stiffness: stiffness[column],
                    conductivity: a[column],
                    slope: Some(slopes[column]).filter(|slope| *slope >= 0.0),
                    bracket: [0.0, f64::INFINITY],
                    is_high_safe: false,
                    multiple: 1.0,
                };
                let is_worth_taking =
                    |search: &Search| search.step.abs() > LEAST_STEP * old[search.column].abs();
                let mut searches = Vec::from_iter(x.unknowns().map(search).filter(is_worth_taking));
                new[x.unknowns()].copy_from_slice(&old[x.unknowns()]);
                for tries in 1.. {
                    let mut ends = old.to_vec();
                    searches.iter().for_each(|search| ends[search.column] += search.multiple * search.step);
                    let repeat = |ends: &mut [f64]| {
                        ends[x.nodes() - 1] = ends[if x.has_repeat() { 0 } else { x.nodes() - 1 }]
                    };
                    repeat(&mut ends);
                    let [at_ends, _] = law.means_at_nodes(&self.volumes, row, &ends);
                    // A mean across the kink at which a node runs dry is dear, and such a trial is refused anyway.
                    for search in
                        searches.iter().filter(|search| !search.stays_wet(at_ends[search.column], fall))
                    {
                        ends[search.column] = old[search.column];
                    }
                    repeat(&mut ends);
                    let ([means, _], after) = (
                        law.means_between_at_nodes(&self.volumes, row, [old, &ends]),
                        reaction.lumped_row(row, old, &ends),
                    );
                    searches.retain_mut(|search| {
                        let (k, change) = (search.column, after[search.column] - before[search.column]);
                        let is_rounding = change.abs() <= ROUNDING * before[k].abs() || ends[k] == old[k];
                        let secant = if is_rounding { slopes[k] } else { change / (ends[k] - old[k]) };
                        let goes_on = search
                            .narrow(Trial { mean: means[k], at_end: at_ends[k], secant }, [floor, fall]);
                        new[k] =
                            old[k] + search.step * if goes_on { search.bracket[0] } else { search.multiple };
                        goes_on
                    });
                    if searches.is_empty() || tries == MOST_TRIES {
                        break;
                    }
                }
            }
        });
        self.settle(to);
    }
}
