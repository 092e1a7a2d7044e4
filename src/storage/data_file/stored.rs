//! An array as its file describes it.

use super::extent::Positions;
use crate::grid::Location;

#[derive(Clone, Debug, Default)]
pub struct Stored {
    /// As NumPy or h5py print it.
    pub extents: Vec<usize>,
    /// Whether the first index varies fastest.
    pub fortran_order: bool,
    /// One for each extent, or none if the file says nothing of its axes.
    pub dimensions: Vec<Dimension>,
    /// Where its values lie, if this program wrote it. It is then known to have x last.
    pub solution: Option<Location>,
    /// Whether it is a solution that still carries its checksum.
    pub is_sealed: bool,
}

/// What a file says of one index of its array.
#[derive(Clone, Debug, Default)]
pub struct Dimension {
    /// What the index counts, such as "row" or "lat".
    pub name: Option<String>,
    /// The axis of space that it runs along: 0 for x or east, 1 for y or north, and 2 for z or up.
    pub axis: Option<usize>,
    /// Whether it starts at the high end.
    pub is_reversed: bool,
    pub positions: Positions,
}

impl Stored {
    pub fn size(&self) -> usize {
        self.extents.iter().product()
    }

    /// The index, as NumPy takes it, of the value at `place` in the order of storage.
    pub fn index(&self, mut place: usize) -> Vec<usize> {
        let mut index = vec![0; self.extents.len()];
        for step in 0..index.len() {
            let axis = if self.fortran_order { step } else { index.len() - 1 - step };
            index[axis] = place % self.extents[axis];
            place /= self.extents[axis];
        }
        index
    }
}
