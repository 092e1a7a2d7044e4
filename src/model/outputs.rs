//! What a run gives beside u, and how accurately.

use super::{Keyed, Named};
use crate::grid::AXIS_NAMES;

/// The vector fields of a solution.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Vector {
    /// v u - a grad u.
    Flux,
    /// That flux on the faces of the nodes' volumes.
    FaceFlux,
    Gradient,
}

impl Named for Vector {
    const NAMES: &[(Self, &str)] =
        &[(Self::Flux, "flux"), (Self::Gradient, "gradient"), (Self::FaceFlux, "face_flux")];
}

impl Vector {
    /// The name of its array along an axis of the stated order, such as `flux_x`.
    pub fn component_name(self, axis: usize) -> String {
        format!("{}_{}", self.name(), AXIS_NAMES[axis])
    }

    /// The name of the array of the flux through the faces `above` or below the nodes, such as `face_flux/x_above`.
    pub fn face_name(axis: usize, above: bool) -> String {
        format!("{}/{}_{}", Self::FaceFlux.name(), AXIS_NAMES[axis], if above { "above" } else { "below" })
    }
}

/// An entry of `output.fields`, with a formula of type `F`.
#[derive(Clone, Debug, PartialEq)]
pub enum Stored<F = Keyed> {
    Vector(Vector),
    /// A definition, with its name.
    Scalar(String, F),
}

impl<F> Stored<F> {
    pub fn name(&self) -> &str {
        match self {
            Self::Vector(vector) => vector.name(),
            Self::Scalar(name, _) => name,
        }
    }

    /// Its arrays in a solution's file.
    pub fn array_names(&self, dimensions: usize) -> Vec<String> {
        match self {
            Self::Vector(Vector::FaceFlux) => {
                (0..2 * dimensions).map(|index| Vector::face_name(index / 2, index % 2 == 1)).collect()
            }
            Self::Vector(vector) => (0..dimensions).map(|axis| vector.component_name(axis)).collect(),
            Self::Scalar(name, _) => vec![name.clone()],
        }
    }

    pub fn formula(&self) -> Option<&F> {
        if let Self::Scalar(_, formula) = self { Some(formula) } else { None }
    }

    pub fn formula_mut(&mut self) -> Option<&mut F> {
        if let Self::Scalar(_, formula) = self { Some(formula) } else { None }
    }

    /// With what `convert` makes of its formula.
    pub fn try_map<G, E>(&self, convert: impl FnOnce(&F) -> Result<G, E>) -> Result<Stored<G>, E> {
        Ok(match self {
            Self::Vector(vector) => Stored::Vector(*vector),
            Self::Scalar(name, formula) => Stored::Scalar(name.clone(), convert(formula)?),
        })
    }
}

/// The value of `output.estimate`: on which grids the discretisation error is estimated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Estimate {
    /// Coarser ones, and small finer ones where those leave doubt.
    Auto,
    /// Never a finer one.
    Coarser,
    /// A finer one too, whatever it costs.
    Finer,
    None,
}

impl Named for Estimate {
    const NAMES: &[(Self, &str)] =
        &[(Self::Auto, "auto"), (Self::Coarser, "coarser"), (Self::Finer, "finer"), (Self::None, "none")];
}

/// How near the answer is to come to that of the continuous problem.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Accuracy {
    /// The highest order to extrapolate to: 2, 4 or 6.
    pub order: usize,
    /// `grid.accuracy`.
    pub goal: Option<f64>,
    pub estimate: Estimate,
}

impl Accuracy {
    /// Whether the u that is reported may be better than the scheme's own on the stated grid, and so depends on other grids.
    pub fn improves_u(&self) -> bool {
        self.order > 2 || self.goal.is_some()
    }

    /// Whether grids of any size finer than the stated one may be solved.
    pub fn refines_at_will(&self) -> bool {
        self.goal.is_some() || self.estimate == Estimate::Finer
    }
}
