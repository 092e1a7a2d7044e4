//! The flux through each face of the nodes' volumes, exactly as the scheme balances it. A later run takes it as its velocity.

use super::Flux;
use super::half_edges::HalfEdges;
use crate::grid::{Field, Location, Role};

impl Flux<'_> {
    /// By axis, the means over the whole faces below and above each node. A face has one value, whichever node it is seen from.
    /// Collective.
    pub fn on_faces(&self) -> Vec<[Field; 2]> {
        // What the scheme balances are the differences of its own u.
        if self.continued.is_some() {
            return Flux { continued: None, ..Flux::new(self.ledger) }.on_faces();
        }
        let slab = self.slab;
        let mut fields = Vec::from_iter(slab.grid.sides().map(|_| Field::zeros(slab)));
        let outputs = Vec::from_iter(fields.iter_mut().map(Field::window));
        slab.rows(Location::Nodes).in_blocks(outputs, |block, mut fields| {
            let mut edges = HalfEdges::new(self);
            for row in block.filter(|&row| !slab.is_repeat(row, 0)) {
                for side in slab.grid.sides() {
                    edges.whole_fluxes(row, side, &mut fields[side.index()][slab.nodes(row)]);
                }
            }
        });
        fields.iter_mut().for_each(|field| field.exchange_halos(slab));
        let of_axis = |axis: usize| {
            [false, true]
                .map(|above| self.seen_from_all(axis, above, [&fields[2 * axis], &fields[2 * axis + 1]]))
        };
        (0..slab.grid.dimensions()).map(of_axis).collect()
    }

    /// One of the `fluxes`, below and above, with those of the nodes that are left out taken from their neighbours. A periodic
    /// axis of finite elements is cut open at its ends. Collective.
    fn seen_from_all(&self, axis: usize, above: bool, fluxes: [&Field; 2]) -> Field {
        let (slab, along) = (self.slab, &self.slab.grid.axes[axis]);
        let of_ordinary = |above: bool| {
            let mut field = fluxes[usize::from(above)].duplicate();
            slab.rows(Location::Nodes).write(field.window(), |row, field| {
                for place in slab.nodes(row).filter(|&place| {
                    slab.role(place) != Role::Ordinary && !slab.is_repeat(row, place - row.start)
                }) {
                    let beside = slab.place_beside(row, place - row.start, axis, above);
                    field[place] = beside.map_or(0.0, |other| fluxes[usize::from(!above)][other]);
                }
            });
            field.exchange_halos(slab);
            field
        };
        let mut field = of_ordinary(above);
        if along.has_repeat() {
            let (other, share) = (of_ordinary(!above), self.upper_shares[axis][0]);
            let (own_share, end) = if above { (share, along.cells) } else { (1.0 - share, 0) };
            slab.rows(Location::Nodes).write(field.window(), |row, field| {
                for place in
                    slab.nodes(row).filter(|place| slab.index_along(axis, row, place - row.start) == end)
                {
                    field[place] = own_share * field[place] + (1.0 - own_share) * other[place];
                }
            });
        }
        field
    }
}
