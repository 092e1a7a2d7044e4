//! One direction of the grid: where its nodes lie, what each stands for, and what holds at its ends.

use std::ops::Range;
use std::sync::Arc;

use super::exterior::{Exterior, OpenEnds};
use super::metric::{Metric, Symmetry};

/// Where values are sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
    /// Where u lives: the cells' corners, or on a centred axis their centres.
    Nodes,
    /// At the cells' centres.
    Cells,
}

/// What is given at one end of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    Value,
    Inflow,
}

/// What holds at the two ends of an axis.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ends {
    Periodic,
    /// The low end, then the high one.
    Sides([End; 2]),
}

/// Nodes are the borders `0..=cells`, and on a periodic axis the last repeats the first. On a centred axis,
/// which the finite-volume scheme has, they are the centres `0..cells`, and none lies on a side.
///
/// Shares and couplings are in units of the mean cell, so they are 1 and 1 / h^2 inside a uniform axis.
#[derive(Clone, Debug, PartialEq)]
pub struct Axis {
    pub cells: usize,
    pub min: f64,
    pub max: f64,
    pub ends: Ends,
    pub is_centred: bool,
    /// `None` if all cells are alike.
    pub(super) metric: Option<Arc<Metric>>,
    /// `None` unless it has an open side and ends there.
    pub open_ends: Option<OpenEnds>,
    /// `None` unless it goes on beyond an open side. `cells` then counts the exterior ones too, and `min` and `max` are the box's.
    pub(super) exterior: Option<Arc<Exterior>>,
}

impl Axis {
    /// With its nodes on the borders of equal cells.
    pub const fn uniform(cells: usize, [min, max]: [f64; 2], ends: Ends) -> Self {
        Self { cells, min, max, ends, is_centred: false, metric: None, open_ends: None, exterior: None }
    }

    /// This axis with its nodes at the centres.
    pub fn centred(&self) -> Self {
        self.with_inside(|axis| Self { is_centred: true, ..axis.clone() }.remeasured())
    }

    /// With u at the ends of the cells.
    pub fn at_nodes(&self) -> Self {
        self.with_inside(|axis| Self { is_centred: false, ..axis.clone() }.remeasured())
    }

    pub fn with_ends(&self, ends: Ends) -> Self {
        let axis = Self { ends, ..self.clone() };
        if axis.is_periodic() == self.is_periodic() { axis } else { axis.remeasured() }
    }

    pub fn nodes(&self) -> usize {
        self.cells + usize::from(!self.is_centred)
    }

    /// How many nodes or cells there are.
    pub fn count(&self, location: Location) -> usize {
        if location == Location::Nodes { self.nodes() } else { self.cells }
    }

    pub fn length(&self) -> f64 {
        self.max - self.min
    }

    /// The mean width of a cell.
    pub fn spacing(&self) -> f64 {
        self.length() / self.inside().cells as f64
    }

    pub fn symmetry(&self) -> Symmetry {
        self.metric.as_ref().map_or(Symmetry::Cartesian, |metric| metric.symmetry)
    }

    /// Its factor in the volume of the domain: the length, or that of a ring or a shell.
    pub fn extent(&self) -> f64 {
        self.symmetry().measure(self.min, self.max)
    }

    /// Whether all cells have the same width and cross-section.
    pub fn is_uniform(&self) -> bool {
        self.metric.is_none()
    }

    pub fn is_stretched(&self) -> bool {
        self.stretching().is_some()
    }

    /// The coordinate between the cells `index - 1` and `index`.
    pub fn border(&self, index: usize) -> f64 {
        match self.stretching() {
            Some(stretching) => stretching.borders[index],
            None if index == self.cells => self.max,
            None => self.min + self.length() * (index as f64 / self.cells as f64),
        }
    }

    pub fn centre(&self, cell: usize) -> f64 {
        match self.is_stretched() {
            true => self
                .exterior_centre(cell)
                .unwrap_or_else(|| self.border(cell).midpoint(self.border(cell + 1))),
            false => self.min + self.length() * ((cell as f64 + 0.5) / self.cells as f64),
        }
    }

    pub fn width(&self, cell: usize) -> f64 {
        if self.is_stretched() { self.border(cell + 1) - self.border(cell) } else { self.spacing() }
    }

    /// From a cell's centre to its `upper` or lower border.
    pub fn half_width(&self, cell: usize, upper: bool) -> f64 {
        match self.exterior_centre(cell) {
            Some(centre) => (self.border(cell + usize::from(upper)) - centre).abs(),
            None => 0.5 * self.width(cell),
        }
    }

    /// The narrowest cell's width, and the widest's.
    pub fn width_range(&self) -> [f64; 2] {
        let widths = (0..if self.is_stretched() { self.cells } else { 1 }).map(|cell| self.width(cell));
        widths.fold([f64::INFINITY, 0.0], |[least, most], width| [width.min(least), width.max(most)])
    }

    /// The coordinate of a node or of a cell's centre.
    pub fn coordinate(&self, location: Location, index: usize) -> f64 {
        if location == Location::Nodes && !self.is_centred { self.border(index) } else { self.centre(index) }
    }

    pub fn coordinates(&self, location: Location) -> Vec<f64> {
        (0..self.count(location)).map(|index| self.coordinate(location, index)).collect()
    }

    /// The coordinate of the low or the `high` end.
    pub fn limit(&self, high: bool) -> f64 {
        match high {
            _ if self.is_extended() => self.border(if high { self.cells } else { 0 }),
            true => self.max,
            false => self.min,
        }
    }

    /// The cell that holds a coordinate, and the fraction of its width that lies below it.
    pub fn locate(&self, coordinate: f64) -> (usize, f64) {
        let Some(stretching) = self.stretching() else {
            let steps = (coordinate - self.min) / self.length() * self.cells as f64;
            let cell = (steps as usize).min(self.cells - 1);
            return (cell, steps - cell as f64);
        };
        let cell = stretching.borders[1..self.cells].partition_point(|&border| border <= coordinate);
        (cell, (coordinate - self.border(cell)) / self.width(cell))
    }

    pub fn is_periodic(&self) -> bool {
        self.ends == Ends::Periodic
    }

    /// Whether its last node is the first one again.
    pub fn has_repeat(&self) -> bool {
        self.is_periodic() && !self.is_centred
    }

    /// What is given at an end; `None` on a periodic axis.
    pub fn end(&self, high: bool) -> Option<End> {
        match self.ends {
            Ends::Periodic => None,
            Ends::Sides(ends) => Some(ends[usize::from(high)]),
        }
    }

    /// The node on, or nearest to, an end.
    pub fn end_node(&self, high: bool) -> usize {
        if high { self.nodes() - 1 } else { 0 }
    }

    /// The nodes whose values are solved for.
    pub fn unknowns(&self) -> Range<usize> {
        if self.is_centred {
            return 0..self.cells;
        }
        usize::from(self.end(false) == Some(End::Value))
            ..self.cells + usize::from(self.end(true) == Some(End::Inflow))
    }

    /// The node above or below one that is no repeat.
    pub fn neighbour(&self, node: usize, above: bool) -> Option<usize> {
        match (self.is_periodic(), above) {
            (true, true) => Some((node + 1) % self.cells),
            (true, false) => Some((node + self.cells - 1) % self.cells),
            (false, true) => (node + 1 < self.nodes()).then_some(node + 1),
            (false, false) => node.checked_sub(1),
        }
    }

    /// The volume that a node stands for: on a uniform axis 1, or a half on a side.
    #[inline]
    pub fn share(&self, node: usize) -> f64 {
        match &self.metric {
            Some(metric) => metric.shares[node],
            None if self.is_centred || self.is_periodic() => 1.0,
            None if node == 0 || node == self.cells => 0.5,
            None => 1.0,
        }
    }

    /// Those of all nodes, unless the axis is uniform.
    pub fn shares(&self) -> Option<&[f64]> {
        self.metric.as_ref().map(|metric| &metric.shares[..])
    }

    /// The volume of the `upper` or lower half of a cell.
    pub fn half_share(&self, cell: usize, upper: bool) -> f64 {
        if self.is_uniform() {
            return 0.5;
        }
        let (centre, half) = (self.centre(cell), self.half_width(cell, upper));
        let (low, high) = if upper { (centre, self.border(cell + 1)) } else { (self.border(cell), centre) };

        self.symmetry().mean_area(low, high) / self.mean_area() * (half / self.spacing())
    }

    fn mean_area(&self) -> f64 {
        self.symmetry().mean_area(self.min, self.max)
    }

    /// The cross-section at a coordinate, over the volume of the mean cell.
    pub fn area(&self, coordinate: f64) -> f64 {
        self.symmetry().mean_area(coordinate, coordinate) / self.mean_area() / self.spacing()
    }

    /// From a node to the one above, which must exist.
    pub fn distance(&self, node: usize) -> f64 {
        if self.is_centred {
            self.half_width(node, true) + self.half_width((node + 1) % self.cells, false)
        } else {
            self.width(node)
        }
    }

    /// The conductance of the edge from a node to the one above, where a is 1; 0 if there is none.
    pub fn coupling(&self, node: usize) -> f64 {
        if node == self.cells || self.neighbour(node, true).is_none() {
            return 0.0;
        }
        self.area(if self.is_centred { self.border(node + 1) } else { self.centre(node) })
            / self.distance(node)
    }

    /// On a centred axis, the same for the half cell between an end's node and its side.
    pub fn side_coupling(&self, high: bool) -> f64 {
        let half = self.half_width(self.end_node(high), high);
        // An axis of revolution has no area, and a value there would have no effect.
        let area = self.area(self.limit(high));
        (if area > 0.0 { area } else { self.area(0.5 * half) }) / half
    }

    /// The area of a side, over the volume of the node there.
    pub fn side_density(&self, high: bool) -> f64 {
        self.area(self.limit(high)) / self.share(self.end_node(high))
    }
}
