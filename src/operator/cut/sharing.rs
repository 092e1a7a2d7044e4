//! How a node shares its pieces and strips with its neighbours.
//!
//! Between two nodes u is linear in the resistance. Where a material's outline lies between them, they share each piece as those
//! weights say. A source, a capacity or a strip of copper behind a contact then goes to the node on its own side.

use super::frame::Frame;
use super::node::Sent;
use crate::grid::Side;
use crate::grid::cuts::{Label, Line, Piece};

/// Each list is by [`Side::index`].
pub struct Sharing<'s> {
    pub frame: &'s Frame<'s>,
    pub lines: &'s [Line],
    /// The neighbours that may get a share.
    pub takers: &'s [bool],
}

impl Sharing<'_> {
    /// The neighbour's weight at a piece with a `label`, by a `line` `towards` it. `None` unless an outline lies between them.
    fn weight(&self, (towards, line): (Side, &Line), piece: &Piece, label: Label) -> Option<f64> {
        let offset = piece.point[towards.axis] - self.frame.spans[towards.axis].node;
        let distance = if towards.high { offset } else { -offset };
        let at = line.locate(distance, label).filter(|_| distance >= 0.0 && line.crosses_outline())?;
        Some(1.0 / (1.0 + line.resistance([at, line.length()]) / line.resistance([0.0, at])))
    }

    /// A piece as what the node keeps, and what goes to the one neighbour that has most of it. `shares` gives those two for each side.
    fn split(&self, piece: &Piece, shares: impl Fn((Side, &Line)) -> Option<[f64; 2]>) -> Vec<Sent<Piece>> {
        let of_side = |own @ (towards, _): (Side, &Line)| {
            let place = self.frame.neighbour(towards).filter(|_| self.takers[towards.index()])?;
            shares(own).filter(|[kept, _]| *kept < 1.0).map(|shares| (towards, place, shares))
        };
        let best = self
            .frame
            .grid()
            .sides()
            .zip(self.lines)
            .filter_map(of_side)
            .max_by(|a, b| a.2[1].total_cmp(&b.2[1]));
        let Some((towards, place, [kept, moved])) = best else { return vec![(None, *piece)] };
        let sent = Piece {
            place,
            size: moved * piece.size,
            point: self.frame.seen_from(towards, piece.point),
            ..*piece
        };
        vec![(None, Piece { size: kept * piece.size, ..*piece }), (Some(towards), sent)]
    }

    /// Only a line along an axis that `counts` moves any of the piece.
    pub fn pieces(&self, piece: &Piece, counts: impl Fn(usize, &Line) -> bool) -> Vec<Sent<Piece>> {
        self.split(piece, |own| {
            self.weight(own, piece, piece.label)
                .filter(|_| counts(own.0.axis, own.1))
                .map(|moved| [1.0 - moved, moved])
        })
    }

    /// As [`Self::pieces`] for the face of a strip with a `line`. The node at its far end has the `far_lines`.
    pub fn strip(
        &self,
        (face, line): (&Piece, &Line),
        far_lines: &[Line],
        counts: impl Fn(usize, &Line) -> bool,
    ) -> Vec<Sent<Piece>> {
        let labels = [line.0.first(), line.0.last()].map(|end| end.and_then(|stretch| stretch.label));
        self.split(face, |(towards, near)| {
            let weight = |line: &Line, label| {
                self.weight((towards, line), face, label).filter(|_| counts(towards.axis, line))
            };
            match (weight(near, labels[0]), weight(&far_lines[towards.index()], labels[1])) {
                // A strip whose ends belong to different rows would bypass a contact in either.
                (Some(near), Some(far)) if labels[0] != labels[1] => {
                    Some([1.0 - near.max(far), near.min(far)])
                }
                (Some(moved), Some(_)) => Some([1.0 - moved, moved]),
                // At a corner the two rows lie on different sides of the outline at one end only, and that end's weights count squared.
                (near, far) => near.or(far).map(|moved| {
                    let squares = [1.0 - moved, moved].map(|weight| weight * weight);
                    squares.map(|square| square / (squares[0] + squares[1]))
                }),
            }
        })
    }
}
