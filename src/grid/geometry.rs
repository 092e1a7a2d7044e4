//! A uniform grid on a rectangle or a box, and the kind of condition at each end of each axis.

use std::f64::consts::FRAC_PI_2;
use std::fmt;
use std::ops::Range;

pub const AXIS_NAMES: [&str; 3] = ["x", "y", "z"];

/// How the integrals of the finite elements are taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// By the cells' vertices, with one conductivity a cell.
    Lumped,
    /// Exactly, with nodal conductivities, as in the paper.
    Consistent,
}

/// Where values are sampled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Location {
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

/// One side of the domain. It displays as its key, such as `x_min`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Side {
    pub axis: usize,
    pub high: bool,
}

impl fmt::Display for Side {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", AXIS_NAMES[self.axis], if self.high { "max" } else { "min" })
    }
}

/// One direction of the grid, with nodes `0..=cells`. On a periodic axis the last repeats the first.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Axis {
    pub cells: usize,
    pub min: f64,
    pub max: f64,
    pub ends: Ends,
}

impl Axis {
    pub fn nodes(&self) -> usize {
        self.cells + 1
    }

    pub fn length(&self) -> f64 {
        self.max - self.min
    }

    pub fn spacing(&self) -> f64 {
        self.length() / self.cells as f64
    }

    /// The coordinate of a node or of a cell's centre.
    pub fn coordinate(&self, location: Location, index: usize) -> f64 {
        let steps = match location {
            Location::Nodes if index == self.cells => return self.max,
            Location::Nodes => index as f64,
            Location::Cells => index as f64 + 0.5,
        };
        self.min + self.length() * (steps / self.cells as f64)
    }

    /// How many nodes or cells there are.
    pub fn count(&self, location: Location) -> usize {
        self.cells + usize::from(location == Location::Nodes)
    }

    pub fn is_periodic(&self) -> bool {
        self.ends == Ends::Periodic
    }

    /// What is given at an end; `None` on a periodic axis.
    pub fn end(&self, high: bool) -> Option<End> {
        match self.ends {
            Ends::Periodic => None,
            Ends::Sides(ends) => Some(ends[usize::from(high)]),
        }
    }

    /// The nodes whose values are solved for.
    pub fn unknowns(&self) -> Range<usize> {
        usize::from(self.end(false) == Some(End::Value))
            ..self.cells + usize::from(self.end(true) == Some(End::Inflow))
    }

    /// The share of a cell's width that an unknown node stands for: a half on an inflow side.
    pub fn share(&self, node: usize) -> f64 {
        if !self.is_periodic() && (node == 0 || node == self.cells) { 0.5 } else { 1.0 }
    }
}

/// The whole grid: two or three axes, x first.
#[derive(Clone, Debug, PartialEq)]
pub struct Grid {
    pub axes: Vec<Axis>,
}

impl Grid {
    pub fn dimensions(&self) -> usize {
        self.axes.len()
    }

    /// The axis along which layers are stacked.
    pub fn stack(&self) -> &Axis {
        &self.axes[self.axes.len() - 1]
    }

    /// The axes inside a layer.
    pub fn layer_axes(&self) -> &[Axis] {
        &self.axes[..self.axes.len() - 1]
    }

    /// The axis along which the rows of one layer lie side by side: y in 3D, none in 2D.
    pub fn line_axis(&self) -> Option<&Axis> {
        self.layer_axes().get(1)
    }

    pub fn layer_nodes(&self) -> usize {
        self.layer_axes().iter().map(Axis::nodes).product()
    }

    pub fn cells(&self) -> Vec<usize> {
        self.axes.iter().map(|axis| axis.cells).collect()
    }

    /// The same domain and sides with other cell counts.
    pub fn with_cells(&self, cells: &[usize]) -> Self {
        Self { axes: self.axes.iter().zip(cells).map(|(axis, &cells)| Axis { cells, ..*axis }).collect() }
    }

    /// The shape of an array of all nodes, whose last index is x.
    pub fn shape(&self) -> Vec<usize> {
        self.axes.iter().rev().map(Axis::nodes).collect()
    }

    /// The size of an array of all nodes.
    pub fn array_bytes(&self) -> f64 {
        (size_of::<f64>() * self.shape().iter().product::<usize>()) as f64
    }

    pub fn unknowns(&self) -> usize {
        self.axes.iter().map(|axis| axis.unknowns().len()).product()
    }

    pub fn volume(&self) -> f64 {
        self.axes.iter().map(Axis::length).product()
    }

    pub fn cell_volume(&self) -> f64 {
        self.axes.iter().map(Axis::spacing).product()
    }

    /// Every side, periodic ones included: `x_min`, `x_max`, `y_min`, ...
    pub fn sides(&self) -> impl Iterator<Item = Side> + use<> {
        (0..2 * self.dimensions()).map(|index| Side { axis: index / 2, high: index % 2 == 1 })
    }

    pub fn has_value_side(&self) -> bool {
        self.sides().any(|side| self.axes[side.axis].end(side.high) == Some(End::Value))
    }

    /// The Laplacian's lowest eigenvalue, leaving aside the zero that it has without a value side.
    pub fn lowest_eigenvalue(&self) -> f64 {
        let eigenvalue = |axis: &Axis, half_waves: f64| {
            (2.0 * libm::sin(FRAC_PI_2 * half_waves / axis.cells as f64) / axis.spacing()).powi(2)
        };
        let axes = self.axes.iter();
        if self.has_value_side() {
            let values = |axis: &Axis| {
                [false, true].into_iter().filter(|&high| axis.end(high) == Some(End::Value)).count()
            };
            axes.map(|axis| eigenvalue(axis, 0.5 * values(axis) as f64)).sum()
        } else {
            axes.map(|axis| eigenvalue(axis, if axis.is_periodic() { 2.0 } else { 1.0 }))
                .fold(f64::INFINITY, f64::min)
        }
    }
}
