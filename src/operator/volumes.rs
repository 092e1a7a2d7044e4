//! The volume that each node stands for: a cell's, halved on each side that it lies on.

use super::patch::index_along;
use crate::grid::{Row, Slab, vector};

pub struct Volumes {
    slab: Slab,
}

impl Volumes {
    pub fn new(slab: &Slab) -> Self {
        Self { slab: slab.clone() }
    }

    /// Multiplies the values at a row's unknowns by `factor` and their volumes, in cells; or with
    /// `across`, by their cross-sections normal to that axis.
    pub fn weigh(&self, row: Row, across: Option<usize>, factor: f64, values: &mut [f64]) {
        let axes = &self.slab.grid.axes;
        let counts = |axis: &usize| Some(*axis) != across;
        let share = |axis: usize| axes[axis].share(index_along(&self.slab, axis, row, 0));
        let factor = factor * (1..axes.len()).filter(counts).map(share).product::<f64>();
        if factor != 1.0 {
            vector::scale(values, factor);
        }
        if counts(&0) {
            let columns = axes[0].unknowns();
            values[0] *= axes[0].share(columns.start);
            if columns.len() > 1 {
                values[columns.len() - 1] *= axes[0].share(columns.end - 1);
            }
        }
    }

    /// A node's volume, or with `across`, its area on a side normal to that axis. Periodic repeats have none.
    pub fn measure(&self, row: Row, column: usize, across: Option<usize>) -> f64 {
        let along = |axis: usize| {
            let (index, axis) = (index_along(&self.slab, axis, row, column), &self.slab.grid.axes[axis]);
            if axis.is_periodic() && index == axis.cells { 0.0 } else { axis.share(index) * axis.spacing() }
        };
        (0..self.slab.grid.dimensions()).filter(|&axis| Some(axis) != across).map(along).product()
    }
}
