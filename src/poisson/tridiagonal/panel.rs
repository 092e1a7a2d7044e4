//! Cache blocking: the sweeps take a few waves through all layers, up and down, before the next few.

use std::ops::Range;

use crate::simd::LANES;

/// Half a megabyte, which stays in a core's cache between the two sweeps.
const PANEL_VALUES: usize = 1 << 16;
/// A kilobyte of each layer. Memory is slow to deliver shorter runs, so tall panels outgrow the cache instead.
const SHORTEST_RUN: usize = 128;
/// Sweeping so many values takes about as long as a fetch from memory.
const PREFETCHED_VALUES: usize = 512;

/// The best number of waves for a panel of so many layers.
pub fn panel_width(layers: usize) -> usize {
    (PANEL_VALUES / layers.max(1)).max(SHORTEST_RUN).next_multiple_of(LANES)
}

/// The waves of each panel.
pub fn panels(width: usize, panel_width: usize) -> impl Iterator<Item = Range<usize>> {
    (0..width).step_by(panel_width).map(move |first| first..width.min(first + panel_width))
}

/// Some waves of some layers of a partition's data.
pub struct Panel<'d> {
    /// From the first wave of the first layer on.
    values: &'d mut [f64],
    /// From one layer to the next in `values`.
    pitch: usize,
    pub layers: Range<usize>,
    /// The first is a multiple of [`LANES`].
    pub waves: Range<usize>,
}

impl<'d> Panel<'d> {
    /// These `waves` of an `array` that holds `layers`, `pitch` apart.
    pub fn of_array(array: &'d mut [f64], pitch: usize, layers: Range<usize>, waves: Range<usize>) -> Self {
        Self { values: &mut array[waves.start..], pitch, layers, waves }
    }

    /// The waves of one layer from `first` on.
    pub fn of_layer(layer: usize, first: usize, values: &'d mut [f64]) -> Self {
        Self { pitch: 0, layers: layer..layer + 1, waves: first..first + values.len(), values }
    }

    #[inline(always)]
    pub fn layer(&mut self, layer: usize) -> &mut [f64] {
        &mut self.values[(layer - self.layers.start) * self.pitch..][..self.waves.len()]
    }

    /// In doubles: the same wave, enough layers on.
    pub fn prefetch_distance(&self) -> isize {
        (PREFETCHED_VALUES.div_ceil(self.waves.len()) * self.pitch) as isize
    }
}
