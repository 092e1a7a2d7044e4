//! Where a map's pixels lie.

use serde::{Deserialize, Serialize};

use crate::storage::data_file::Reading;
use crate::storage::data_file::extent::{Positions, SLACK};
use crate::storage::data_file::stored::Dimension;

/// An affine map from pixels to coordinates. Each pair is x, then y.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Transform {
    /// The outer corner of the first pixel.
    corner: [f64; 2],
    /// From one column to the next, and from one row to the next.
    steps: [[f64; 2]; 2],
}

impl Transform {
    /// Unless it is singular or not finite.
    pub fn new(corner: [f64; 2], steps: [[f64; 2]; 2]) -> Option<Self> {
        let area = steps[0][0] * steps[1][1] - steps[0][1] * steps[1][0];
        (area.is_normal() && corner.iter().all(|end| end.is_finite())).then_some(Self { corner, steps })
    }

    /// The same from the centre of the first pixel.
    pub fn from_centre(centre: [f64; 2], steps: [[f64; 2]; 2]) -> Option<Self> {
        Self::new([0, 1].map(|axis| centre[axis] - steps[0][axis].midpoint(steps[1][axis])), steps)
    }

    /// Whether both put an image with these `counts` of columns and rows in one place.
    pub fn agrees_with(self, other: Self, counts: [usize; 2]) -> bool {
        [0, 1].into_iter().all(|axis| {
            let drift = |along: usize| {
                (self.steps[along][axis] - other.steps[along][axis]).abs() * counts[along] as f64
            };
            let pixel = self.steps[0][axis].abs() + self.steps[1][axis].abs();
            (self.corner[axis] - other.corner[axis]).abs() + drift(0) + drift(1) <= SLACK * pixel
        })
    }

    /// How the columns and the rows run, of which there are these `counts`.
    pub fn dimensions(self, counts: [usize; 2]) -> Reading<[Dimension; 2]> {
        let runs_along = |along: usize, axis: usize| {
            let stray = self.steps[along][1 - axis].abs() * counts[along] as f64;
            stray <= SLACK * self.steps[1 - along][1 - axis].abs()
        };
        let Some(axes) =
            [[0, 1], [1, 0]].into_iter().find(|axes| runs_along(0, axes[0]) && runs_along(1, axes[1]))
        else {
            let degrees = libm::atan2(self.steps[0][1], self.steps[0][0]).to_degrees();
            return Err(format!(
                "its pixels are rotated or sheared, with rows at {degrees:.3} degrees to x; resample it north up \
                 with `gdalwarp FILE upright.tif`, or save it without coordinates to solve along its own axes"
            ));
        };
        Ok([0, 1].map(|along| {
            let (axis, cells) = (axes[along], counts[along]);
            let (edge, step) = (self.corner[axis], self.steps[along][axis]);
            let min = edge.min(edge + cells as f64 * step);
            let positions = Positions::Map { min, cell_size: step.abs(), cells };
            Dimension { name: None, axis: Some(axis), is_reversed: step < 0.0, positions }
        }))
    }
}
