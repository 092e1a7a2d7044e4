//! Which data lie in a part of the grid, along one axis.

use super::DataAxis;
use crate::grid::Axis;

impl DataAxis {
    /// The indices of the data that are used in a stretch of `axis`, whose ends are given in half cells.
    pub(super) fn indices_between(&self, axis: &Axis, halves: [usize; 2]) -> Vec<usize> {
        if !self.is_integrated {
            let blends = (halves[0]..=halves[1]).map(|halves| self.blend_at(axis, halves));
            let mut indices: Vec<_> = blends.flat_map(|blend| [blend.low, blend.high]).collect();
            indices.dedup();
            return indices;
        }
        let [first, last] = halves.map(|halves| self.blend_at(axis, halves));
        // At the seam of a periodic axis a blend wraps, so the data's own ends stand in.
        let from = if halves[0] == 0 { 0 } else { first.low };
        let to = if halves[1] == 2 * axis.cells || last.high < last.low { self.count - 1 } else { last.high };
        let mut indices: Vec<_> = (from..=to).collect();
        let wrapped = [first.low, first.high, last.low, last.high];
        indices.extend(wrapped.into_iter().filter(|index| !(from..=to).contains(index)));
        indices
    }

    /// The data cells just below and just above the point that lies so many half cells along `axis`.
    pub fn cells_at(&self, axis: &Axis, halves: usize) -> [usize; 2] {
        let blend = self.blend_at(axis, halves);
        [blend.low, blend.high]
    }

    /// The borders between data cells that lie inside a `cell` of `axis`, as rising fractions of its width, and the data
    /// cell that comes first.
    pub fn borders_in(&self, axis: &Axis, cell: usize) -> (usize, Vec<f64>) {
        if let Some(inner) = cell
            .checked_sub(axis.cells_below())
            .filter(|&inner| axis.is_extended() && inner < axis.inside().cells)
        {
            return self.borders_in(axis.inside(), inner);
        }
        let first = self.cells_at(axis, 2 * cell)[1];
        let last = self.cells_at(axis, 2 * cell + 2)[0];
        let fraction = |border: usize| {
            if self.is_aligned_with(axis) {
                return (border * axis.cells - cell * self.count) as f64 / self.count as f64;
            }
            let along = self.borders.as_ref().map_or(border as f64 / self.count as f64, |all| all[border]);
            ((axis.min + along * axis.length() - axis.border(cell)) / axis.width(cell)).clamp(0.0, 1.0)
        };
        (first, (first + 1..=last).map(fraction).collect())
    }

    /// Whether each data cell is a whole number of the cells of `axis`.
    pub fn is_nested_in(&self, axis: &Axis) -> bool {
        self.is_aligned_with(axis) && axis.cells.is_multiple_of(self.count)
    }
}
