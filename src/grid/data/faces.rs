//! Data on the faces of the nodes' volumes, as a velocity needs them.
//!
//! An earlier solution may bring the flux through its own faces. Within each of its volumes, that is linear along its axis and
//! constant across it (Raviart and Thomas, 1977). The integrals over any other faces then keep its divergence.

use std::sync::Arc;

use super::DataField;
use super::blend::{Blend, DataAxis};
use crate::grid::vector::add_scaled;
use crate::grid::{Axis, Grid, Location, Side};

/// Borders that differ by less than this share of a cell are the same.
const COINCIDENT: f64 = 1e-9;

/// The flux through the faces below and above each volume of an earlier solution, as cell data.
#[derive(Debug)]
pub struct Faces {
    pub axis: usize,
    pub fluxes: [DataField; 2],
}

/// Where a part of a face lies along one axis.
#[derive(Clone, Copy)]
pub struct Piece {
    /// So many half cells along the axis lies the point at which other data are sampled.
    pub halves: usize,
    /// They are equal on the axis that the face is normal to.
    pub ends: [f64; 2],
}

/// A data index, and the weights of the flux below and above it there.
type Weight = (usize, [f64; 2]);

/// How a field gives its values on some pieces along x.
pub struct Columns(Sampling);

enum Sampling {
    AtPoints(Vec<Blend>),
    OfFaces(Vec<Vec<Weight>>),
}

impl DataAxis {
    /// For cell data: the weights of a `piece`. Across the face, they are the same for both fluxes.
    fn weights_of(&self, axis: &Axis, Piece { ends: [low, high], .. }: Piece) -> Vec<Weight> {
        let (border, symmetry) = (self.borders_on(axis), axis.symmetry());
        let slack = |cell: usize| COINCIDENT * (border(cell + 1) - border(cell));
        // The first cell that reaches a coordinate, or with a `margin` of 1 passes it.
        let first = |at: f64, margin: f64| {
            let (mut lower, mut upper) = (0, self.count - 1);
            while lower < upper {
                let middle = lower.midpoint(upper);
                if border(middle + 1) < at + margin * slack(middle) {
                    lower = middle + 1
                } else {
                    upper = middle
                }
            }
            lower
        };
        if low == high {
            let cell = first(low, -1.0);
            let (ends, area) = ([border(cell), border(cell + 1)], |at: f64| symmetry.mean_area(at, at));
            let is_at = |end: f64| (low - end).abs() <= slack(cell);
            let share = symmetry.measure(ends[0], low) / symmetry.measure(ends[0], ends[1]);
            let weights = match ends.map(is_at) {
                [true, _] => [1.0, 0.0],
                [_, true] => [0.0, 1.0],
                _ => [(1.0 - share) * area(ends[0]) / area(low), share * area(ends[1]) / area(low)],
            };
            return vec![(cell, weights)];
        }
        let cells = first(low, 1.0)..=first(high, -1.0).max(first(low, 1.0));
        let overlap = |cell: usize| {
            symmetry.measure(low.max(border(cell)), high.min(border(cell + 1))).max(f64::MIN_POSITIVE)
        };
        let total: f64 = cells.clone().map(overlap).sum();
        cells.map(|cell| (cell, [overlap(cell) / total; 2])).collect()
    }
}

impl DataField {
    /// With the flux through the faces across an `axis`, below and above.
    pub fn with_faces(self, axis: usize, fluxes: [Self; 2]) -> Self {
        Self { faces: Some(Arc::new(Faces { axis, fluxes })), ..self }
    }

    /// Those below and above, if it has faces.
    pub fn face_fluxes(&self) -> &[Self] {
        self.faces.as_ref().map_or(&[], |faces| &faces.fluxes)
    }

    /// What a formula reads on a `side`: the flux through that side's own faces, if it has them.
    pub fn on_side(&self, side: Option<Side>) -> &Self {
        let through = self.faces.as_ref().zip(side).filter(|(faces, side)| faces.axis == side.axis);
        through.map_or(self, |(faces, side)| &faces.fluxes[usize::from(side.high)])
    }

    pub fn has_faces_across(&self, axis: usize) -> bool {
        self.faces.as_ref().is_some_and(|faces| faces.axis == axis)
    }

    /// For [`Self::sample_faces`], on faces that are `normal` to an axis.
    pub fn columns(&self, x: &Axis, pieces: &[Piece], normal: usize) -> Columns {
        Columns(match self.faces.as_ref().filter(|faces| faces.axis == normal) {
            Some(faces) => Sampling::OfFaces(
                pieces.iter().map(|&piece| faces.fluxes[0].axes[0].weights_of(x, piece)).collect(),
            ),
            None => Sampling::AtPoints(
                pieces.iter().map(|piece| self.axes[0].blend_at(x, piece.halves)).collect(),
            ),
        })
    }

    /// Its values on a row of parts of faces within this rank's volumes, which have some `pieces` along the axes after x. On a
    /// border between cells of data it takes the upper or the lower one.
    pub fn sample_faces(
        &self,
        grid: &Grid,
        (Columns(columns), pieces): (&Columns, &[Piece]),
        takes_upper: bool,
        out: &mut [f64],
    ) {
        match (columns, &self.faces) {
            (Sampling::OfFaces(columns), Some(faces)) => faces.sample(grid, (columns, pieces), out),
            (Sampling::AtPoints(columns), _) => {
                let one_sided = |blend: Blend| match self.location {
                    Location::Cells => Blend::only(if takes_upper { blend.high } else { blend.low }),
                    Location::Nodes => blend,
                };
                let blends = (1..)
                    .zip(pieces)
                    .map(|(axis, piece)| one_sided(self.axes[axis].blend_at(&grid.axes[axis], piece.halves)));
                let columns = Vec::from_iter(columns.iter().copied().map(one_sided));
                self.gather(
                    &columns,
                    line_and_layer(blends.collect(), Blend::only(0)),
                    super::OnBorder::Mean,
                    out,
                );
            }
            (Sampling::OfFaces(_), None) => unreachable!("the columns are this field's"),
        }
    }
}

/// From what belongs to each axis after x. An axis that the grid lacks has the `default`.
fn line_and_layer<T: Clone>(mut of_axes: Vec<T>, default: T) -> [T; 2] {
    let layer = of_axes.pop().unwrap_or_else(|| default.clone());
    [of_axes.pop().unwrap_or(default), layer]
}

impl Faces {
    fn sample(&self, grid: &Grid, (columns, pieces): (&[Vec<Weight>], &[Piece]), out: &mut [f64]) {
        let weights = (1..)
            .zip(pieces)
            .map(|(axis, &piece)| self.fluxes[0].axes[axis].weights_of(&grid.axes[axis], piece));
        let [lines, layers] = line_and_layer(weights.collect(), vec![(0, [1.0; 2])]);
        out.fill(0.0);
        for (end, flux) in self.fluxes.iter().enumerate() {
            let mut row = vec![0.0; flux.counts[0]];
            for ((line, of_line), (layer, of_layer)) in
                lines.iter().flat_map(|line| layers.iter().map(move |layer| (line, layer)))
            {
                add_scaled(&mut row, of_line[end] * of_layer[end], flux.row(*layer, *line));
            }
            for (value, weights) in out.iter_mut().zip(columns) {
                *value += weights.iter().map(|(index, weight)| weight[end] * row[*index]).sum::<f64>();
            }
        }
    }
}
