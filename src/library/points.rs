//! Which part of an array a rank holds, and where its values lie.

use std::ops::Range;

use crate::grid::{Field, Location, Slab};
use crate::storage::data_file;

/// Where the values of an array lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Points {
    /// At the centres of the cells.
    Cells,
    /// At the corners of the cells: one more along each axis, a periodic one included.
    Nodes,
    /// Where u lies: at the cells in the finite-volume scheme, and otherwise at the nodes.
    Solution,
}

impl Points {
    fn location(self, slab: &Slab) -> Location {
        let are_centres = self == Self::Cells || self == Self::Solution && slab.grid.is_centred();
        if are_centres { Location::Cells } else { Location::Nodes }
    }

    /// The indices along each axis that this rank holds, x first.
    pub(super) fn part(self, slab: &Slab) -> Vec<Range<usize>> {
        data_file::array_part(slab, self.location(slab))
    }

    /// Of this rank's part; none along an axis that the grid lacks.
    pub(super) fn coordinates(self, slab: &Slab, axis: usize) -> Vec<f64> {
        let Some(along) = slab.grid.axes.get(axis) else { return Vec::new() };
        let coordinate = |index| match self.location(slab) {
            Location::Cells => along.centre(index),
            Location::Nodes => along.border(index),
        };
        self.part(slab).swap_remove(axis).map(coordinate).collect()
    }
}

/// Copies this rank's part of `u` as `solution.h5` holds it, with NaN in the holes.
pub(super) fn copy_out(slab: &Slab, u: &Field, out: &mut [f64]) {
    out.copy_from_slice(&u[slab.owned_span()]);
    slab.fill_holes_from(slab.owned_span().start, out, f64::NAN);
}

/// [`copy_out`] into a new array.
pub(super) fn to_array(slab: &Slab, u: &Field) -> Vec<f64> {
    let mut array = vec![0.0; slab.owned_span().len()];
    copy_out(slab, u, &mut array);
    array
}
