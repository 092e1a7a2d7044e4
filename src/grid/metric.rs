//! Axes whose cells differ: stretched ones, and the radius of a body of revolution.

use std::f64::consts::PI;
use std::sync::Arc;

use super::Axis;

/// What the first axis means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Symmetry {
    Cartesian,
    Cylindrical,
    Spherical,
}

impl Symmetry {
    /// The mean cross-section between two coordinates, which may be the same.
    pub fn mean_area(self, low: f64, high: f64) -> f64 {
        match self {
            Self::Cartesian => 1.0,
            Self::Cylindrical => PI * (low + high),
            Self::Spherical => 4.0 / 3.0 * PI * (low * low + low * high + high * high),
        }
    }

    pub fn measure(self, low: f64, high: f64) -> f64 {
        self.mean_area(low, high) * (high - low)
    }

    /// The cross-section grows as this power of the radius.
    pub fn power(self) -> u8 {
        self as u8
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Stretching {
    pub borders: Arc<[f64]>,
    /// The borders that the user gave. Those of any other cell count follow from them.
    stated: Arc<[f64]>,
}

#[derive(Debug, PartialEq)]
pub(super) struct Metric {
    pub symmetry: Symmetry,
    stretching: Option<Stretching>,
    pub shares: Vec<f64>,
}

impl Axis {
    pub(super) fn stretching(&self) -> Option<&Stretching> {
        self.metric.as_ref()?.stretching.as_ref()
    }

    fn with_metric(mut self, symmetry: Symmetry, stretching: Option<Stretching>) -> Self {
        if symmetry == Symmetry::Cartesian && stretching.is_none() {
            return self;
        }
        let metric = |shares| Some(Arc::new(Metric { symmetry, stretching: stretching.clone(), shares }));
        self.metric = metric(Vec::new());
        let share = |node: usize| {
            let (below, above) = match self.is_periodic() {
                _ if self.is_centred => (Some(node), Some(node)),
                true => (Some((node + self.cells - 1) % self.cells), Some(node % self.cells)),
                false => (node.checked_sub(1), (node < self.cells).then_some(node)),
            };
            let half = |cell: Option<usize>, upper| cell.map_or(0.0, |cell| self.half_share(cell, upper));
            half(below, true) + half(above, false)
        };
        self.metric = metric((0..self.nodes()).map(share).collect());
        self
    }

    /// After a change of its periodicity or of where its nodes lie.
    pub(super) fn remeasured(self) -> Self {
        let (symmetry, stretching) = (self.symmetry(), self.stretching().cloned());
        self.with_metric(symmetry, stretching)
    }

    pub fn with_symmetry(&self, symmetry: Symmetry) -> Self {
        self.clone().with_metric(symmetry, self.stretching().cloned())
    }

    /// With the cells between these rising coordinates.
    pub fn with_borders(&self, borders: &[f64]) -> Self {
        let cells = borders.len() - 1;
        Self { cells, min: borders[0], max: borders[cells], ..self.clone() }.between(borders)
    }

    /// For an axis that has the count and the limits already.
    pub(super) fn between(self, borders: &[f64]) -> Self {
        let (symmetry, stated) = (self.symmetry(), Arc::<[f64]>::from(borders));
        self.with_metric(symmetry, Some(Stretching { borders: stated.clone(), stated }))
    }

    /// The same range and stretching with another count, which leaves out any exterior cells.
    pub fn with_cells(&self, cells: usize) -> Self {
        if self.is_extended() {
            return self.with_inside(|axis| axis.with_cells(cells));
        }
        let resampled = |Stretching { stated, .. }: &Stretching| {
            let border = |index: usize| {
                let steps = index * (stated.len() - 1);
                let (below, rest) = (steps / cells, (steps % cells) as f64 / cells as f64);
                stated[below] + if rest == 0.0 { 0.0 } else { rest * (stated[below + 1] - stated[below]) }
            };
            Stretching { borders: (0..=cells).map(border).collect(), stated: stated.clone() }
        };
        Self { cells, ..self.clone() }.with_metric(self.symmetry(), self.stretching().map(resampled))
    }

    /// How many cells the user gave a stretched axis.
    pub fn stated_cells(&self) -> Option<usize> {
        self.stretching().map(|stretching| stretching.stated.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::grid::{End, Ends};
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(100))]

        #[test]
        fn shares_fill_the_axis_and_a_parabola_has_its_laplacian(
            widths in prop::collection::vec(0.01..3.0f64, 2..12),
            symmetry in prop::sample::select(vec![Symmetry::Cartesian, Symmetry::Cylindrical, Symmetry::Spherical]),
        ) {
            let borders: Vec<f64> = (0..=widths.len()).map(|count| widths[..count].iter().sum()).collect();
            let ends = Ends::Sides([End::Inflow; 2]);
            let axis = Axis::uniform(1, [0.0, 1.0], ends).with_borders(&borders).with_symmetry(symmetry);
            for axis in [axis.clone(), axis.centred(), axis.with_cells(7), axis.with_ends(Ends::Periodic)] {
                let total: f64 = axis.unknowns().map(|node| axis.share(node)).sum();
                prop_assert!((total / axis.cells as f64 - 1.0).abs() < 1e-12);
            }
            let flux = |node: usize| axis.coupling(node) * (borders[node + 1].powi(2) - borders[node].powi(2));
            for node in 0..axis.cells {
                let laplacian = (flux(node) - node.checked_sub(1).map_or(0.0, flux)) / axis.share(node);
                prop_assert!((laplacian - 2.0 * f64::from(1 + symmetry.power())).abs() < 1e-8);
            }
        }
    }
}
