//! The charges that a solution with zero on its open sides leaves there.

use crate::grid::{Field, Row, Side};
use crate::operator::conduction::Owner;
use crate::operator::equation::Equation;
use crate::operator::patch::{Patch, is_on};

impl Equation {
    /// For a `u` with halos that solves this equation of a box with zero sides: what leaves through each open side at each of this
    /// rank's nodes there, in the order of storage and in units of a cell's volume. `ends` gives the load at the two ends of a row of
    /// unknowns.
    pub fn open_charges(&self, u: &Field, ends: impl Fn(Row) -> [f64; 2] + Sync) -> Vec<(Side, Vec<f64>)> {
        let (slab, sides) = (&self.slab, Vec::from_iter(self.slab.grid.open_sides()));
        if slab.grid.is_centred() {
            return self.through_faces(u, &sides);
        }
        let (layers, lines) = (slab.unknown_layers(), slab.unknown_lines());
        let of_side = |(index, &side): (usize, &Side)| {
            let patch = Patch::side(slab, side);
            let charges = patch.rows(slab).in_blocks((), |block, ()| {
                let (mut load, mut outflows, mut charges) =
                    (self.load.reader(), vec![0.0; patch.columns.len()], Vec::new());
                for row in block {
                    self.edges.outflow(u, row, patch.columns.clone(), &mut outflows);
                    let loads =
                        match side.axis == 0 && layers.contains(&row.layer) && lines.contains(&row.line) {
                            true => &[ends(row)[usize::from(side.high)]],
                            false => &load.row(row)[patch.columns.clone()],
                        };
                    let share = self.volumes.row_share(row, None);
                    // A node on several open sides counts on the first.
                    let charge = |(k, column): (usize, usize)| match sides[..index]
                        .iter()
                        .any(|&other| is_on(slab, other, row, column))
                    {
                        true => 0.0,
                        false => (loads[k] - outflows[k]) * share * self.volumes.shares[column],
                    };
                    charges.extend(patch.columns.clone().enumerate().map(charge));
                }
                charges
            });
            (side, charges)
        };
        sides.iter().enumerate().map(of_side).collect()
    }

    /// [`Self::open_charges`] in finite volumes, where every cell beside an open side has a tie to it.
    fn through_faces(&self, u: &Field, sides: &[Side]) -> Vec<(Side, Vec<f64>)> {
        let mut by_side = self.edges.gather_ties(|by_side: &mut [Vec<f64>; 6], tie, passage| {
            by_side[Side { axis: tie.axis, high: tie.above }.index()].push(-passage.inflow(tie, u));
        });
        for &(owner, place, amount) in &self.sources.diverted {
            if let (Owner::Side(side), Some(place)) = (owner, place) {
                by_side[side.index()][self.index_on(side, place)] += amount / self.slab.grid.cell_volume();
            }
        }
        sides.iter().map(|&side| (side, std::mem::take(&mut by_side[side.index()]))).collect()
    }

    /// In 3D: the index of the node at a place among this rank's nodes on a side.
    pub fn index_on(&self, side: Side, place: usize) -> usize {
        let (width, size) = (self.slab.grid.axes[0].nodes(), self.slab.grid.layer_nodes());
        let place = place - self.slab.layer_start(self.slab.cell_layers.start);
        [place / width, place / size * width + place % width, place % size][side.axis]
    }
}
