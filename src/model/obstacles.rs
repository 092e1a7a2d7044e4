//! What the paper's scheme, the series and the Poisson solver cannot take. Holes show only on the grid.

use super::{Problem, Stored, Vector};
use crate::grid::Grid;

impl Problem {
    /// What keeps the Poisson solver from standing in for the stiffness, by its key.
    pub fn obstacle_to_transforms(&self) -> Option<String> {
        let given = self.given_regions().next().map(|(_, region, _)| {
            let what = if region.floating_total().is_some() { "floating" } else { "given" };
            format!("the {what} value of regions.{}", region.name)
        });
        let wall =
            self.walls().next().map(|(index, _)| format!("the wall of regions.{}", self.regions[index].name));
        let drift = self.drift.as_ref().map(|_| "equation.velocity".to_owned());
        drift.or(self.open_obstacle()).or(given).or(wall).or_else(|| self.uneven_axis_in_layers())
    }

    /// Only the cut axis may be uneven, so another split may remove this obstacle.
    fn uneven_axis_in_layers(&self) -> Option<String> {
        let obstacle = self.uneven_axis().filter(|_| !self.grid.is_separable())?;
        let mut splits = (0..self.grid.dimensions()).map(|axis| self.grid.split_along(axis));
        Some(match splits.find(Grid::is_separable) {
            Some(other) => format!("{obstacle} unless grid.split is \"{}\"", other.split_name()),
            None => obstacle,
        })
    }

    /// What the series cannot take, by its key.
    pub fn obstacle_to_series(&self) -> Option<String> {
        let of_u =
            self.conductivity_uses_u().then(|| "an equation.conductivity that depends on u".to_owned());
        of_u.or_else(|| self.obstacle_to_transforms())
    }

    fn uneven_axis(&self) -> Option<String> {
        let axis = self.grid.axes.iter().position(|axis| !axis.is_uniform())?;
        Some(match self.grid.axes[axis].is_stretched() {
            true => format!("the stretched axis grid.{}", self.grid.axis_name(axis)),
            false => "the radius of grid.coordinates".to_owned(),
        })
    }

    /// What would make the flux differ at the two ends of an axis with a jump, where u does.
    pub fn obstacle_to_jump(&self) -> Option<String> {
        let of_u =
            self.conductivity_uses_u().then(|| "an equation.conductivity that depends on u".to_owned());
        of_u.or(self.drift.as_ref().map(|_| "equation.velocity".to_owned()))
    }

    pub fn obstacle_to_consistent(&self) -> Option<String> {
        let by_axis =
            (self.conductivity.len() > 1).then(|| "an equation.conductivity for each axis".to_owned());
        let on_faces = self
            .stored
            .contains(&Stored::Vector(Vector::FaceFlux))
            .then(|| "\"face_flux\" in output.fields".to_owned());
        let material = self.regions.iter().find(|region| region.material.is_some());
        let material = material.map(|region| format!("the material of regions.{}", region.name));
        material.or(by_axis).or(on_faces).or_else(|| self.uneven_axis()).or_else(|| self.obstacle_to_series())
    }
}
