//! One rank's part of an array over the grid.

use std::ops::{Deref, DerefMut};

use super::{Buffer, Slab};

/// A value for every node of a slab, x fastest, with a halo layer on either side.
///
/// A field of cell values keeps each at the cell's lowest node. [`Slab`] gives all positions.
pub struct Field(Buffer);

impl Field {
    pub fn zeros(slab: &Slab) -> Self {
        Self(Buffer::zeroed(slab.field_length()))
    }

    pub fn duplicate(&self) -> Self {
        let mut copy = Buffer::zeroed(self.len());
        copy.copy_from_slice(self);
        Self(copy)
    }

    /// Brings up to date all that repeats other values: the halo layers, and the last node of each
    /// periodic axis. Collective.
    pub fn refresh(&mut self, slab: &Slab) {
        if self.is_empty() {
            return;
        }
        self.repeat_periodic_nodes(slab);
        let (rank, ranks) = (slab.world.rank(), slab.busy_ranks());
        let periodic = slab.grid.stack().is_periodic();
        let below = (rank > 0 || periodic).then_some((rank + ranks - 1) % ranks);
        let above = (rank + 1 < ranks || periodic).then_some((rank + 1) % ranks);
        let layer = slab.grid.layer_nodes();
        let (lower_halo, rest) = self.split_at_mut(layer);
        let (own, upper_halo) = rest.split_at_mut(rest.len() - layer);
        slab.world.shift(below.zip(Some(&own[..layer])), above.zip(Some(upper_halo)));
        slab.world.shift(above.zip(Some(&own[own.len() - layer..])), below.zip(Some(lower_halo)));
    }

    fn repeat_periodic_nodes(&mut self, slab: &Slab) {
        let mut stride = 1;
        for axis in slab.grid.layer_axes() {
            if axis.is_periodic() {
                for block in self[slab.owned_span()].chunks_exact_mut(stride * axis.nodes()) {
                    block.copy_within(..stride, stride * axis.cells);
                }
            }
            stride *= axis.nodes();
        }
    }
}

impl Deref for Field {
    type Target = [f64];

    #[inline]
    fn deref(&self) -> &[f64] {
        &self.0
    }
}

impl DerefMut for Field {
    #[inline]
    fn deref_mut(&mut self) -> &mut [f64] {
        &mut self.0
    }
}
