//! Keeps the values that one rank needs as they stream past, and digests those that it reads.

use std::ops::Range;

use super::layout::Layout;
use super::post::needed_runs;
use super::{Reading, batches};
use crate::grid::Slab;
use crate::grid::data::{DataField, Digest};

/// One rank's field while it is read.
pub struct Collector {
    layout: Layout,
    /// The layers to keep, rising, and where each run of them begins in `values`.
    kept: Vec<(Range<usize>, usize)>,
    values: Vec<f64>,
    /// Of the values that this rank has read. Between them the ranks read each once.
    digest: Digest,
}

impl Collector {
    pub fn new(layout: &Layout, slab: &Slab) -> Reading<Self> {
        let mut length = 0;
        let mut kept = Vec::new();
        for layers in needed_runs(layout, slab) {
            let start = length;
            length += layers.len() * layout.layer_size();
            kept.push((layers, start));
        }
        // Untouched zeros take no memory, so a damaged header's counts cost nothing before they are refused.
        let values = bytemuck::allocation::try_zeroed_vec(length).map_err(|()| {
            let gigabytes = 8e-9 * length as f64;
            format!("a rank needs {gigabytes:.1} GB for its part; use more ranks or coarser data")
        })?;
        Ok(Self { layout: layout.clone(), kept, values, digest: Digest::EMPTY })
    }

    /// Digests consecutive values, the first of which is at `start` in the order of storage.
    pub fn digest(&mut self, start: usize, values: &[f64]) {
        let size = self.layout.layer_size();
        for (layer, offset, run) in runs(&self.layout, start, values) {
            let stride = if self.layout.reversed { size } else { 1 };
            for (step, &value) in run.iter().enumerate() {
                self.digest.add(layer * size + offset + step * stride, value);
            }
        }
    }

    /// Keeps those of such values that this rank needs.
    pub fn keep(&mut self, start: usize, values: &[f64]) {
        let size = self.layout.layer_size();
        for (layer, offset, run) in runs(&self.layout, start, values) {
            let end = layer + if self.layout.reversed { run.len() } else { 1 };
            let later = &self.kept[self.kept.partition_point(|(layers, _)| layers.end <= layer)..];
            for (layers, start) in later.iter().take_while(|(layers, _)| layers.start < end) {
                let first = layers.start.max(layer);
                let target = &mut self.values[start + (first - layers.start) * size + offset..];
                if self.layout.reversed {
                    let wanted = &run[first - layer..layers.end.min(end) - layer];
                    target.iter_mut().step_by(size).zip(wanted).for_each(|(slot, &value)| *slot = value);
                } else {
                    target[..run.len()].copy_from_slice(run);
                }
            }
        }
    }

    /// Collective.
    pub fn finish(self, slab: &Slab) -> DataField {
        DataField::new(slab, self.layout.axes, self.values, self.digest.joined(slab.world))
    }
}

/// Splits consecutive values into runs within a layer or, if the axes are reversed, across the layers at one
/// x and y. Each comes after its layer and its offset in that.
fn runs<'v>(
    layout: &Layout,
    start: usize,
    values: &'v [f64],
) -> impl Iterator<Item = (usize, usize, &'v [f64])> {
    let (layers, size, width, reversed) =
        (layout.layers(), layout.layer_size(), layout.counts[0], layout.reversed);
    batches(start..start + values.len(), if reversed { layers } else { size }).map(move |run| {
        let (pencil, lines) = (run.start / layers, size / width);
        let (layer, offset) = match reversed {
            true => (run.start % layers, pencil % lines * width + pencil / lines),
            false => (run.start / size, run.start % size),
        };
        (layer, offset, &values[run.start - start..run.end - start])
    })
}
