//! The volume that each node stands for: a part of each cell around it, or in finite volumes its own cell.

use std::ops::Range;

use crate::grid::{Field, Location, Row, Slab, vector};

pub struct Volumes {
    slab: Slab,
    /// Along x: each node's share, and those of each cell's lower and upper half.
    pub(super) shares: Vec<f64>,
    halves: [Vec<f64>; 2],
}

/// A row of cells that each touch a node of some row at the same corner.
#[derive(Clone, Copy)]
pub struct Corner {
    pub cells: Row,
    /// Cell `c` touches node `c + offset`.
    pub offset: usize,
    /// The node's share of the cell along y and z, and whether that along x counts too.
    weight: f64,
    is_across_x: bool,
}

impl Volumes {
    pub fn new(slab: &Slab) -> Self {
        let x = &slab.grid.axes[0];
        let shares = (0..x.nodes()).map(|node| x.share(node)).collect();
        let halves = [false, true].map(|upper| (0..x.cells).map(|cell| x.half_share(cell, upper)).collect());
        Self { slab: slab.unmasked(), shares, halves }
    }

    /// A row's share along y and z, but for the axis that it is `across`.
    pub fn row_share(&self, row: Row, across: Option<usize>) -> f64 {
        let (axes, last) = (&self.slab.grid.axes, self.slab.grid.dimensions() - 1);
        let of_line = if last == 2 && across != Some(1) { axes[1].share(row.line) } else { 1.0 };
        if last > 0 && across != Some(last) { of_line * axes[last].share(row.layer) } else { of_line }
    }

    /// Multiplies the values at a row's unknowns by `factor` and their volumes, in cells; or with
    /// `across`, by their cross-sections normal to that axis.
    pub fn weigh(&self, row: Row, across: Option<usize>, factor: f64, values: &mut [f64]) {
        let (x, factor) = (&self.slab.grid.axes[0], factor * self.row_share(row, across));
        if factor != 1.0 {
            vector::scale(values, factor);
        }
        let shares = &self.shares[x.unknowns()];
        match across {
            Some(0) => {}
            _ if !x.is_uniform() => vector::multiply(values, shares),
            _ => {
                (0..shares.len()).step_by(shares.len().max(2) - 1).for_each(|end| values[end] *= shares[end])
            }
        }
    }

    /// A node's volume. Periodic repeats have none.
    pub fn measure(&self, row: Row, column: usize) -> f64 {
        self.measures(row)(column)
    }

    /// [`Self::measure`] for any column of one row.
    pub fn measures(&self, row: Row) -> impl Fn(usize) -> f64 {
        let x = &self.slab.grid.axes[0];
        let count = if self.slab.is_repeat(row, 0) { 0 } else { x.nodes() - usize::from(x.has_repeat()) };
        let (share, cell_volume) = (self.row_share(row, None), self.slab.grid.cell_volume());
        move |column| self.shares[..count].get(column).map_or(0.0, |own| own * share * cell_volume)
    }

    /// The sum of the values at all nodes of a row, each times its [`Self::measure`].
    pub fn integral(&self, row: Row, values: &[f64]) -> f64 {
        let x = &self.slab.grid.axes[0];
        let count = if self.slab.is_repeat(row, 0) { 0 } else { x.nodes() - usize::from(x.has_repeat()) };
        vector::dot(&self.shares[..count], &values[..count])
            * self.row_share(row, None)
            * self.slab.grid.cell_volume()
    }

    /// The cells that make up the volumes of a row's nodes; or, in finite elements, those around their
    /// `edges` along an axis, above or below.
    pub fn corners(&self, row: Row, edges: Option<(usize, bool)>) -> Vec<Corner> {
        let slab = &self.slab;
        let own = |offset| Corner {
            cells: row,
            offset,
            weight: 1.0,
            is_across_x: edges.is_none_or(|(axis, _)| axis > 0),
        };
        let is_wanted = |axis: usize, above: bool| edges != Some((axis, !above));
        if slab.grid.is_centred() {
            return vec![Corner { is_across_x: false, ..own(0) }];
        }
        let mut corners: Vec<_> =
            [1, 0].into_iter().filter(|&offset| is_wanted(0, offset == 0)).map(own).collect();
        for (axis, along) in slab.grid.axes.iter().enumerate().skip(1) {
            let beside = |corner: &Corner, above: bool| {
                let cells = if above { corner.cells } else { slab.row_beside(corner.cells, axis, false)? };
                let cell = slab.index_along(axis, cells, 0);
                let share =
                    || if edges == Some((axis, above)) { 1.0 } else { along.half_share(cell, !above) };
                (cell < along.cells && is_wanted(axis, above)).then(|| Corner {
                    cells,
                    weight: corner.weight * share(),
                    ..*corner
                })
            };
            corners = corners
                .iter()
                .flat_map(|corner| [beside(corner, false), beside(corner, true)])
                .flatten()
                .collect();
        }
        corners
    }

    /// Adds a value from each of a corner's cells to its node's, by the node's share of the cell.
    pub fn add_corner(&self, corner: Corner, cells: &[f64], nodes: &mut [f64]) {
        let nodes = &mut nodes[corner.offset..];
        match corner.is_across_x {
            true => vector::add_scaled_product(nodes, corner.weight, &self.halves[corner.offset], cells),
            false => vector::add_scaled(nodes, corner.weight, cells),
        }
    }

    /// For finite elements: which fraction of the cross-section of each node's edge in a direction lies in the cells that `conduct`.
    pub fn open_fractions(&self, (row, axis, above): (Row, usize, bool), conduct: &[bool], out: &mut [f64]) {
        out.fill(0.0);
        for corner in self.corners(row, Some((axis, above))) {
            let cells = &conduct[corner.cells.start..][..self.halves[0].len()];
            self.add_corner(corner, &Vec::from_iter(cells.iter().map(|&conducts| f64::from(conducts))), out);
        }
        self.join_repeat(out);
        let across = self.row_share(row, Some(axis));
        out.iter_mut()
            .zip(&self.shares)
            .for_each(|(open, own)| *open /= if axis == 0 { across } else { across * own });
    }

    /// After the corners of a row: gives the first node what its periodic repeat has gathered.
    pub fn join_repeat(&self, nodes: &mut [f64]) {
        let x = &self.slab.grid.axes[0];
        if x.has_repeat() {
            nodes[0] += nodes[x.cells];
            nodes[x.cells] = nodes[0];
        }
    }

    /// For finite elements: the means over the volumes of some `nodes` of a row. `values_in` gives a row of cells' values in
    /// the columns from `first` on, or `None` if all are 0. The nodes include all that those touch.
    pub fn means_in<'v>(
        &self,
        (row, nodes): (Row, Range<usize>),
        first: usize,
        values_in: impl Fn(Row) -> Option<&'v [f64]>,
    ) -> Vec<f64> {
        let (mut means, share) = (vec![0.0; nodes.len()], self.row_share(row, None));
        for Corner { cells, offset, weight, .. } in self.corners(row, None) {
            if let Some(values) = values_in(cells) {
                let sums = &mut means[first + offset - nodes.start..];
                vector::add_scaled_product(sums, weight, &self.halves[offset][first..], values);
            }
        }
        if nodes.len() == self.shares.len() {
            self.join_repeat(&mut means);
        }
        means.iter_mut().zip(&self.shares[nodes]).for_each(|(mean, own)| *mean /= own * share);
        means
    }

    /// For finite elements: the mean of a field of cells with halos over each node's volume, with halos. Collective.
    pub fn spread(&self, cells: &[f64]) -> Field {
        let (slab, x) = (&self.slab, &self.slab.grid.axes[0]);
        let mut means = Field::zeros(slab);
        slab.rows(Location::Nodes).write(means.window(), |row, means| {
            if !slab.is_repeat(row, 0) {
                let own = self.means_in((row, 0..x.nodes()), 0, |row| Some(&cells[row.start..][..x.cells]));
                means[slab.nodes(row)].copy_from_slice(&own);
            }
        });
        means.exchange_halos(slab);
        means
    }
}
