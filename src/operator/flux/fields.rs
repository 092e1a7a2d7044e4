//! The flux, the gradient and formulas of them, at every node.

use super::half_edges::{HalfEdge, HalfEdges};
use super::integrand::{Integrand, uses_gradient};
use super::{Conductivities, Flux};
use crate::formula::Formula;
use crate::grid::vector::{add_product, add_scaled, multiply, scale};
use crate::grid::{Field, Location, Role, Side};
use crate::operator::cubature::Rule;
use crate::operator::{Equation, Patch};

/// A node this near an outline, in edges, lies on it.
const ON_THE_OUTLINE: f64 = 1e-6;

/// With halos, along the grid's own axes. They are zero in the holes, and within regions of given value.
pub struct VectorFields {
    pub gradient: Vec<Field>,
    /// Empty unless it was asked for.
    pub flux: Vec<Field>,
}

impl VectorFields {
    /// From the gradient of a `u` whose conductivity is smooth. Collective.
    pub fn of_gradient(equation: &Equation, u: &Field, gradient: Vec<Field>, with_flux: bool) -> Self {
        let (slab, conductivities) =
            (&equation.slab, Conductivities::new(equation, Patch::volume(&equation.slab, Location::Nodes)));
        let velocity =
            Conductivities::of(equation, equation.problem.velocity(), Patch::volume(slab, Location::Nodes));
        let flux = |(axis, slopes): (usize, &Field)| {
            let mut flux = slopes.duplicate();
            slab.rows(Location::Nodes).in_blocks(flux.window(), |block, mut flux| {
                let (mut conductivity, mut velocity) = (conductivities.rows(), velocity.rows());
                for row in block {
                    multiply(&mut flux[slab.nodes(row)], conductivity.along(axis, row, &u[slab.nodes(row)]));
                    scale(&mut flux[slab.nodes(row)], -1.0);
                    if equation.problem.drift.is_some() {
                        add_product(
                            &mut flux[slab.nodes(row)],
                            velocity.along(axis, row, &u[slab.nodes(row)]),
                            &u[slab.nodes(row)],
                        );
                    }
                }
            });
            flux
        };
        Self { flux: gradient.iter().enumerate().filter(|_| with_flux).map(flux).collect(), gradient }
    }
}

impl Flux<'_> {
    /// Collective.
    pub fn fields(&self, with_flux: bool) -> VectorFields {
        let (slab, dimensions) = (self.slab, self.slab.grid.dimensions());
        let mut fields =
            Vec::from_iter((0..dimensions * (1 + usize::from(with_flux))).map(|_| Field::zeros(slab)));
        let has_surface_nodes =
            !slab.grid.is_centred() && self.ledger.problem.given_regions().next().is_some();
        // A bit for each direction in which a node's neighbour lies on an outline.
        let mut reached = has_surface_nodes.then(|| Field::zeros(slab));
        let outputs =
            (Vec::from_iter(fields.iter_mut().map(Field::window)), reached.as_mut().map(Field::window));
        slab.rows(Location::Nodes).in_blocks(outputs, |block, (mut fields, mut reached)| {
            let (mut edges, mut carried) = (HalfEdges::new(self), vec![0.0; slab.grid.axes[0].nodes()]);
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                edges.load(row);
                for (index, field) in fields.iter_mut().enumerate() {
                    let part: fn(&HalfEdge) -> &[f64] =
                        if index < dimensions { |edge| &edge.slope } else { |edge| &edge.flux };
                    edges.at_nodes((row, index % dimensions), part, &mut field[slab.nodes(row)]);
                    if index >= dimensions && self.ledger.problem.drift.is_some() {
                        edges.at_nodes((row, index % dimensions), |edge| &edge.carried, &mut carried);
                        add_scaled(&mut field[slab.nodes(row)], 1.0, &carried);
                    }
                }
                let Some(reached) = &mut reached else { continue };
                for tie in &edges.surfaces {
                    let node = slab.index_along(tie.axis, row, tie.column);
                    if tie.distance
                        >= (2.0 - ON_THE_OUTLINE)
                            * super::reach(&slab.grid.axes[tie.axis], node)[usize::from(tie.above)]
                    {
                        reached[row.start + tie.column] +=
                            f64::from(1 << Side { axis: tie.axis, high: tie.above }.index());
                    }
                }
            }
        });
        fields.iter_mut().chain(&mut reached).for_each(|field| field.exchange_halos(slab));
        if let Some(reached) = reached {
            self.extend_to_surface_nodes(&mut fields, &reached);
        }
        let flux = fields.split_off(dimensions);
        VectorFields { gradient: fields, flux }
    }

    /// Gives a node on the outline of a region of given value the vectors of the neighbour whose edge to it is steepest. They
    /// grow as that edge's slope does on the way. Collective.
    fn extend_to_surface_nodes(&self, fields: &mut [Field], reached: &Field) {
        let (slab, u) = (self.slab, self.ledger.u);
        let extensions = crate::threads::filter_map(&self.ledger.equation.given.regions.nodes, |node| {
            let (row, column) =
                Some(slab.node_at(node.place)).filter(|&(row, column)| !slab.is_repeat(row, column))?;
            let from = |side: Side| {
                let (along, other) =
                    (&slab.grid.axes[side.axis], slab.place_beside(row, column, side.axis, side.high)?);
                (reached[other] as usize >> Side { high: !side.high, ..side }.index() & 1 == 1)
                    .then_some(())?;
                let length = 2.0
                    * super::reach(along, slab.index_along(side.axis, row, column))[usize::from(side.high)];
                Some((
                    other,
                    side.axis,
                    (u[other] - u[node.place]) / if side.high { length } else { -length },
                ))
            };
            let (other, axis, slope) =
                slab.grid.sides().filter_map(from).max_by(|a, b| a.2.abs().total_cmp(&b.2.abs()))?;
            // Where the slope all but vanishes at the neighbour, it does not tell how the other components grow.
            let growth = 2.0 * slope / fields[axis][other] - 1.0;
            Some((node.place, other, if (0.0..=3.0).contains(&growth) { growth } else { 1.0 }))
        });
        for field in fields {
            extensions.iter().for_each(|&(place, other, growth)| field[place] = growth * field[other]);
            field.exchange_halos(slab);
        }
    }

    /// On a jump of the conductivity a node of finite elements has two gradients, and a formula of their mean would be neither
    /// side's. This gives the nodes the formula's mean over their cells instead. Collective.
    pub fn mend_at_jumps(&self, formula: &Formula, field: &mut Field) {
        if uses_gradient(formula, self.ledger.data) && !self.is_smooth && !self.slab.grid.is_centred() {
            let means = self.means_around_nodes(formula);
            field.change(|place, own| {
                if means[place].is_finite() && self.slab.role(place) == Role::Ordinary {
                    means[place]
                } else {
                    own
                }
            });
        }
    }
}

/// A formula at every node, for a solution with this `gradient`. That may be empty if the formula does not use it.
pub fn scalar_field(equation: &Equation, formula: &Formula, u: &Field, gradient: &[Field]) -> Field {
    let (slab, mut field) = (&equation.slab, Field::zeros(&equation.slab));
    let integrand = Integrand::new(
        formula,
        (slab, Patch::volume(slab, Location::Nodes)),
        &equation.data,
        Rule::AT_POINTS,
    );
    slab.rows(Location::Nodes).in_blocks(field.window(), |block, mut field| {
        let mut rows = integrand.rows();
        for row in block {
            let solution =
                Vec::from_iter([u].into_iter().chain(gradient).map(|field| &field[slab.nodes(row)]));
            rows.evaluate(row, &solution, &mut field[slab.nodes(row)]);
        }
    });
    field
}
