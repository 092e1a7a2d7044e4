//! The residual a row at a time, and the little of it that the measures of a solution need.

use super::conduction::Edges;
use super::differences::Differences;
use super::equation::Equation;
use super::extent::{Extent, ExtentSums, NodalRule};
use crate::clock::{self, Phase};
use crate::grid::vector::Magnitude;
use crate::grid::{Axis, Field, Location, Row, Slab};
use crate::simd::vectorized;
use crate::threads::Merge;

/// Largest magnitudes, which are not finite if any value is not.
#[derive(Clone, Copy, Default)]
pub struct ResidualSizes {
    /// At the unknowns.
    pub residual: f64,
    /// Of the outflow, the load and the reaction, each alone.
    pub terms: f64,
}

impl Merge for ResidualSizes {
    fn merge(self, later: Self) -> Self {
        Self { residual: self.residual.merge(later.residual), terms: self.terms.merge(later.terms) }
    }
}

vectorized! {
    /// `outflow - load + reaction`, in place of the outflow. Without `REACTS` the reaction is not read.
    fn add_terms<const REACTS: bool>(outflow: &mut [f64], load: &[f64], reaction: &[f64], sizes: ResidualSizes) -> ResidualSizes {
        let (load, reaction) = (&load[..outflow.len()], &reaction[..if REACTS { outflow.len() } else { 0 }]);
        let [mut residual, mut terms] = [sizes.residual, sizes.terms].map(Magnitude::of);
        for (k, sum) in outflow.iter_mut().enumerate() {
            terms = terms.widened(*sum).widened(load[k]);
            *sum -= load[k];
            if REACTS {
                (terms, *sum) = (terms.widened(reaction[k]), *sum + reaction[k]);
            }
            residual = residual.widened(*sum);
        }
        ResidualSizes { residual: residual.value(), terms: terms.value() }
    }
}

impl ResidualSizes {
    /// Turns the `outflow` at all nodes of a row of unknowns into the residual there, and takes that in.
    pub(super) fn complete(&mut self, x: &Axis, outflow: &mut [f64], load: &[f64], reaction: Option<&[f64]>) {
        let columns = x.unknowns();
        for end in (0..columns.start).chain(columns.end..x.nodes()) {
            let counted = if end == 0 { outflow[end] } else { 0.0 };
            self.terms = Magnitude::of(self.terms).widened(counted).widened(load[end]).value();
            outflow[end] = outflow[end] - load[end] + reaction.map_or(0.0, |reaction| reaction[end]);
        }
        let (outflow, load) = (&mut outflow[columns.clone()], &load[columns.clone()]);
        *self = match reaction {
            Some(reaction) => add_terms::<true>(outflow, load, &reaction[columns], *self),
            None => add_terms::<false>(outflow, load, &[], *self),
        };
    }
}

/// What stands for a solution's residual in its measures, so that neither a field nor another pass is needed.
pub struct ResidualOutline {
    /// Over the rows that hold unknowns, on all ranks.
    pub sizes: ResidualSizes,
    /// Of the solution, if the pass has gathered it on the way.
    pub extent: Option<Extent>,
    /// The solution's central differences, which the pass gathers if the conductivity is constant.
    pub(super) differences: Option<Differences>,
    /// At the first and the last node of each of this rank's rows that holds unknowns, among all its rows. At a given node
    /// it is what flows in there.
    pub(super) ends: Vec<[f64; 2]>,
}

impl ResidualOutline {
    /// For a `u` with halos, and its edges. Collective.
    pub fn new(equation: &Equation, u: &Field, edges: &Edges) -> Self {
        Self::gather(equation, (u, edges), true)
    }

    /// As [`Self::new`], but with only the extent and the ends, which are all that the inflows need. Collective.
    pub fn of_ends(equation: &Equation, u: &Field, edges: &Edges) -> Self {
        Self::gather(equation, (u, edges), false)
    }

    fn gather(equation: &Equation, (u, edges): (&Field, &Edges), is_whole: bool) -> Self {
        let (slab, x, _span) = (&equation.slab, &equation.slab.grid.axes[0], clock::enter(Phase::Operator));
        let (mut prepared, rule) = (equation.reaction.rows(), NodalRule::new(slab, false));
        prepared.prepare(u);
        let (layers, lines) = (slab.unknown_layers(), slab.unknown_lines());
        let has_given_end = x.unknowns().len() < x.nodes();
        let is_plain =
            is_whole && Differences::suit(slab) && edges.conductivity.min == edges.conductivity.max;
        let (sizes, ends, (extent, differences)) = slab.rows(Location::Nodes).in_blocks((), |block, ()| {
            let (mut reaction, mut load, mut values) =
                (prepared.fork(), equation.load.reader(), vec![0.0; x.nodes()]);
            let (mut sizes, mut extent) = (ResidualSizes::default(), ExtentSums::default());
            let mut ends = vec![[0.0; 2]; block.len()];
            let mut differences = Differences::for_rows(if is_plain { block.len() } else { 0 });
            for (index, row) in block.in_strips() {
                let has_unknowns = layers.contains(&row.layer) && lines.contains(&row.line);
                if has_unknowns && is_whole {
                    edges.outflow(u, row, 0..x.nodes(), &mut values);
                    let reaction = (!equation.reaction.is_absent()).then(|| reaction.row(u, row));
                    sizes.complete(x, &mut values, load.row(row), reaction);
                    ends[index] = [values[0], values[x.nodes() - 1]];
                } else if has_unknowns && has_given_end {
                    let (load, reaction) = (load.row(row), reaction.row(u, row));
                    ends[index] = [0, x.nodes() - 1].map(|end| {
                        edges.outflow(u, row, end..end + 1, &mut values[..1]);
                        values[0] - load[end] + reaction[end]
                    });
                }
                extent.add(slab, &rule, row, u);
                if is_plain {
                    differences.add(slab, (index, row), u);
                }
            }
            (sizes, ends, (extent, differences))
        });
        let [residual, terms] = slab.world.max_each([sizes.residual, sizes.terms]);
        Self {
            sizes: ResidualSizes { residual, terms },
            extent: Some(extent.conclude(slab)),
            differences: is_plain.then_some(differences),
            ends,
        }
    }

    /// Those of a row of unknowns.
    pub(super) fn ends_of(&self, slab: &Slab, row: Row) -> [f64; 2] {
        self.ends[slab.row_number(row)]
    }
}
