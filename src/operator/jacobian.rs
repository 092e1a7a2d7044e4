//! The stiffness plus a slope, applied without a matrix for the Krylov methods.

use super::conduction::{Edges, Operands};
use super::floating::Conductors;
use super::linearised::{Linearised, Slope};
use super::reaction::{Reaction, ReactionRows, Tangent};
use crate::grid::vector::{add_product, add_scaled};
use crate::grid::{Field, Fill, Slab};
use crate::krylov::Operator;

/// Which matrix a linear solve has.
#[derive(Clone, Copy)]
pub enum Matrix<'m> {
    /// The derivative of the residual.
    Jacobian(&'m Linearised),
    /// The tangent of these edges, with any slope on its diagonal and no mass matrix.
    WithSlope(&'m Edges, &'m Slope),
    /// The stiffness and the slope of an iterate, as if a did not change with u: Picard's matrix.
    Lagged(&'m Linearised),
}

impl<'m> Matrix<'m> {
    /// The lumped slope.
    pub fn slope(self) -> &'m Slope {
        match self {
            Self::Jacobian(at) | Self::Lagged(at) => &at.slope,
            Self::WithSlope(_, slope) => slope,
        }
    }

    pub fn edges(self) -> &'m Edges {
        match self {
            Self::Jacobian(at) | Self::Lagged(at) => &at.edges,
            Self::WithSlope(edges, _) => edges,
        }
    }

    /// Whether it holds the change of a with u.
    pub fn has_conductivity_slope(self) -> bool {
        !matches!(self, Self::Lagged(_)) && self.edges().has_slopes()
    }

    /// Whether its edges pass other rates forwards than backwards.
    pub fn is_directed(self) -> bool {
        self.has_conductivity_slope() || self.edges().flows().is_some()
    }

    /// The iterate, and the slope in the volume if a consistent mass matrix spreads it.
    fn spread(self) -> Option<(&'m Linearised, &'m Field)> {
        let Self::Jacobian(at) = self else { return None };
        Some((at, at.spread_slope()?))
    }

    pub fn is_symmetric(self) -> bool {
        self.spread().is_none() && !self.is_directed()
    }
}

pub struct Jacobian<'j> {
    slab: &'j Slab,
    reaction: ReactionRows<'j>,
    matrix: Matrix<'j>,
    /// With their response to the vector that is prepared.
    conductors: Option<(&'j Conductors, Vec<f64>)>,
}

impl<'j> Jacobian<'j> {
    pub fn new(slab: &'j Slab, reaction: &'j Reaction, matrix: Matrix<'j>) -> Self {
        Self { slab, reaction: reaction.rows(), matrix, conductors: None }
    }

    /// With the values of these floating regions following u.
    pub fn with(self, conductors: Option<&'j Conductors>) -> Self {
        Self { conductors: conductors.map(|own| (own, Vec::new())), ..self }
    }
}

impl Operator for Jacobian<'_> {
    fn prepare(&mut self, v: &Field, adjoint: bool) {
        if let Some((conductors, response)) = &mut self.conductors {
            *response =
                conductors.response(self.matrix.edges(), (self.matrix.has_conductivity_slope(), adjoint), v);
        }
        if let Some((at, _)) = self.matrix.spread() {
            self.reaction.prepare_side_tangent(Tangent { u: &at.u, how: at.rule, vector: v, adjoint });
        }
    }

    fn product<'p>(&'p self, v: &'p Field, adjoint: bool) -> Fill<'p> {
        let mut spreading =
            self.matrix.spread().map(|_| (self.reaction.fork(), vec![0.0; self.slab.grid.axes[0].nodes()]));
        Box::new(move |row, out| {
            let edges = self.matrix.edges();
            let form = (self.matrix.has_conductivity_slope(), adjoint);
            edges.apply(v, form, row, out);
            self.conductors
                .iter()
                .for_each(|(conductors, response)| conductors.add_response(edges, form, response, row, out));
            let (span, columns) = (self.slab.unknowns(row), self.slab.grid.axes[0].unknowns());
            match (self.matrix.spread().zip(spreading.as_mut()), self.matrix.slope()) {
                (Some(((at, slope), (reaction, spread))), _) => {
                    let in_volume = &mut spread[columns.clone()];
                    edges.stencil().expect("the consistent scheme has one").0.mass(
                        Operands::Varying(slope, v),
                        adjoint,
                        row,
                        columns.clone(),
                        in_volume,
                    );
                    let tangent = Tangent { u: &at.u, how: at.rule, vector: v, adjoint };
                    reaction.add_side_tangent(tangent, row, spread);
                    add_scaled(out, 1.0, &spread[columns]);
                }
                (None, Slope { field: Some(slope), .. }) => add_product(out, &slope[span.clone()], &v[span]),
                (None, Slope { range: [0.0, _], .. }) => {}
                (None, Slope { range: [uniform, _], .. }) => add_scaled(out, *uniform, &v[span]),
            }
        })
    }
}
