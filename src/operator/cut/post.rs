//! Handing things to neighbouring nodes, which may be another rank's.

use super::node::Sent;
use crate::grid::cuts::{Facet, Label, Line, Piece, Point, Stretch, Strip};
use crate::grid::{Side, Slab};

/// Something for one node, which can travel as numbers.
pub trait Parcel: Sized {
    fn place(&self) -> usize;
    fn pack(&self, out: &mut Vec<f64>);
    fn unpack(place: usize, from: &mut Reader) -> Self;
}

pub struct Reader<'r>(std::slice::Iter<'r, f64>);

impl Reader<'_> {
    pub fn number(&mut self) -> f64 {
        *self.0.next().expect("a parcel arrives whole")
    }

    fn point(&mut self) -> Point {
        [(); 3].map(|()| self.number())
    }

    fn label(&mut self) -> Label {
        super::outlines::label_of(self.number())
    }

    fn side(&mut self) -> Side {
        let index = self.number() as usize;
        Side { axis: index / 2, high: index % 2 == 1 }
    }
}

fn code(label: Label) -> f64 {
    label.map_or(0.0, |index| index as f64 + 1.0)
}

/// What this rank's nodes get, in the order of their places, and for one node in an order that no split changes. Collective.
pub fn deliver<T: Parcel>(slab: &Slab, sent: Vec<Sent<T>>) -> Vec<T> {
    let (stack, layer) = (slab.grid.dimensions() - 1, slab.grid.layer_nodes());
    let is_own =
        |place: usize| slab.owned_span().contains(&place) && !slab.is_repeat(slab.node_at(place).0, 0);
    let (mut kept, mut outgoing) = (Vec::new(), [Vec::new(), Vec::new()]);
    for (towards, parcel) in sent {
        match towards.filter(|side| side.axis == stack && stack > 0 && !is_own(parcel.place())) {
            Some(Side { high, .. }) => {
                outgoing[usize::from(high)].push((parcel.place() % layer) as f64);
                parcel.pack(&mut outgoing[usize::from(high)]);
            }
            None => kept.push((towards.map(Side::index), parcel)),
        }
    }
    for (high, outgoing) in
        [false, true].into_iter().zip(outgoing).filter(|_| stack > 0 && slab.field_length() > 0)
    {
        let [target, source] = [high, !high].map(|above| slab.rank_beside(above));
        let mut length = [0.0];
        slab.world.shift(target.zip(Some(&[outgoing.len() as f64][..])), source.zip(Some(&mut length[..])));
        let mut incoming = vec![0.0; length[0] as usize];
        slab.world.shift(target.zip(Some(&outgoing[..])), source.zip(Some(&mut incoming[..])));
        let start = slab.layer_start(if high { slab.cell_layers.start } else { slab.cell_layers.end - 1 });
        let mut reader = Reader(incoming.iter());
        while let Some(&offset) = reader.0.next() {
            kept.push((
                Some(Side { axis: stack, high }.index()),
                T::unpack(start + offset as usize, &mut reader),
            ));
        }
    }
    kept.sort_by_key(|(towards, parcel)| (parcel.place(), *towards));
    kept.into_iter().map(|(_, parcel)| parcel).collect()
}

impl Parcel for Piece {
    fn place(&self) -> usize {
        self.place
    }

    fn pack(&self, out: &mut Vec<f64>) {
        out.extend([self.size, code(self.label)].into_iter().chain(self.point));
    }

    fn unpack(place: usize, from: &mut Reader) -> Self {
        Self { place, size: from.number(), label: from.label(), point: from.point() }
    }
}

impl Parcel for (Side, Piece) {
    fn place(&self) -> usize {
        self.1.place
    }

    fn pack(&self, out: &mut Vec<f64>) {
        out.push(self.0.index() as f64);
        self.1.pack(out);
    }

    fn unpack(place: usize, from: &mut Reader) -> Self {
        (from.side(), Piece::unpack(place, from))
    }
}

impl Parcel for Strip {
    fn place(&self) -> usize {
        self.place
    }

    fn pack(&self, out: &mut Vec<f64>) {
        out.extend([self.towards.index() as f64, self.area, self.line.0.len() as f64]);
        for &Stretch { ends, point, label, narrowing, contact, conductivity } in &self.line.0 {
            out.extend(ends.into_iter().chain(point).chain([code(label), narrowing, contact, conductivity]));
        }
    }

    fn unpack(place: usize, from: &mut Reader) -> Self {
        let (towards, area, count) = (from.side(), from.number(), from.number() as usize);
        let stretch = |_| Stretch {
            ends: [from.number(), from.number()],
            point: from.point(),
            label: from.label(),
            narrowing: from.number(),
            contact: from.number(),
            conductivity: from.number(),
        };
        Self { place, towards, area, line: Line((0..count).map(stretch).collect()) }
    }
}

impl Parcel for Facet {
    fn place(&self) -> usize {
        self.place
    }

    fn pack(&self, out: &mut Vec<f64>) {
        out.extend([self.region as f64, self.area, self.offset, self.contact, self.depth]);
        out.extend([self.normal, self.centroid, self.foot, self.inside].as_flattened());
    }

    fn unpack(place: usize, from: &mut Reader) -> Self {
        let [region, area, offset, contact, depth] = [(); 5].map(|()| from.number());
        let [normal, centroid, foot, inside] = [(); 4].map(|()| from.point());
        Self { region: region as usize, place, area, normal, centroid, foot, inside, offset, contact, depth }
    }
}
