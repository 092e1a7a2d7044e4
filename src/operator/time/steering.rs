//! Keeping a Newton step from leaping over a latent heat.
//!
//! Where a step passes a peak of the capacity, the tangent has promised far less content than the node would gain. That node
//! stops where its own equation holds, with its neighbours as the step has put them.

use crate::clock::{self, Phase};
use crate::grid::Field;
use crate::operator::equation::Equation;
use crate::operator::linearised::Linearised;

/// A tangent misleads where it is off by this share of the Jacobian's diagonal.
const MISLEADING: f64 = 0.25;
/// A node's equation is solved to this share of its first residual.
const PRECISION: f64 = 1e-3;
/// Bisection alone would by then have used up the digits of a step.
const MOST_TRIES: usize = 60;

/// The search for the share of its step that one node takes.
struct Search {
    column: usize,
    /// The stiffness's diagonal, over the accumulation's weight.
    stiffness: f64,
    /// The capacity that the tangent has.
    tangent: f64,
    bracket: [f64; 2],
    share: f64,
}

impl Search {
    /// Takes in the capacity's `mean` over the present share of the step and its value `at_end` of that. Returns whether to go on.
    fn narrow(&mut self, mean: f64, at_end: f64) -> bool {
        let Self { stiffness, tangent, share, .. } = *self;
        let excess = share * (stiffness + mean) - (stiffness + tangent);
        if excess.abs() <= PRECISION * (stiffness + tangent) {
            return false;
        }
        self.bracket[usize::from(excess > 0.0 || excess.is_nan())] = share;
        let [low, high] = self.bracket;
        let by_newton = share - excess / (stiffness + at_end);
        // Outside a peak, Newton's step leaps from one side of it to the other.
        let is_short = low < by_newton && by_newton < high && (by_newton - share).abs() <= 0.5 * (high - low);
        self.share = if is_short { by_newton } else { low.midpoint(high) };
        true
    }
}

impl Equation {
    /// Shortens the step `from` an iterate `to` a new u, at the nodes that need it. The halos are then out of date.
    pub fn steer_by_capacity(&self, from: &Linearised, to: &mut Field) {
        let Some(term) = self.reaction.accumulation.as_ref().filter(|_| self.capacity().uses_u()) else {
            return;
        };
        let (slab, x, _span) = (&self.slab, &self.slab.grid.axes[0], clock::enter(Phase::Reaction));
        slab.unknown_rows().in_blocks(to.window(), |block, mut to| {
            let (mut rows, [mut means, mut diagonal, mut probe]) =
                (self.capacity().rows(), [(); 3].map(|()| vec![0.0; x.nodes()]));
            for row in block {
                let (old, new) = (&from.u[slab.nodes(row)], &mut to[slab.nodes(row)]);
                rows.mean(row, [old, new], &mut means);
                from.edges.diagonal(row, x.unknowns(), &mut diagonal[x.unknowns()]);
                let search = |column: usize| {
                    let (stiffness, tangent) = (diagonal[column] / term.weight, rows.at_ends[0][column]);
                    let misleads = means[column] - tangent > MISLEADING * (stiffness + tangent)
                        && stiffness + tangent > 0.0;
                    misleads.then_some(Search { column, stiffness, tangent, bracket: [0.0, 1.0], share: 1.0 })
                };
                let mut searches = Vec::from_iter(x.unknowns().filter_map(search));
                for tries in 1.. {
                    searches.retain_mut(|search| {
                        let column = search.column;
                        let goes_on =
                            tries < MOST_TRIES && search.narrow(means[column], rows.at_ends[1][column]);
                        if !goes_on {
                            new[column] = old[column] + search.share * (new[column] - old[column]);
                        }
                        goes_on
                    });
                    if searches.is_empty() {
                        break;
                    }
                    probe.copy_from_slice(old);
                    searches.iter().for_each(|&Search { column, share, .. }| {
                        probe[column] += share * (new[column] - old[column])
                    });
                    rows.mean(row, [old, &probe], &mut means);
                }
            }
        });
    }
}
