//! Keeps the values that one rank needs as they stream past, and checks its share of the array.

use std::ops::Range;

use super::layout::{Layout, Stored};
use super::{Reading, batches};
use crate::grid::Slab;
use crate::grid::data::{DataField, Digest};

/// One rank's field while it is read.
pub struct Collector {
    layout: Layout,
    /// The layers to keep, rising, and where each run of them begins in `values`.
    kept: Vec<(Range<usize>, usize)>,
    values: Vec<f64>,
    /// The layers that this rank checks and digests. Over all ranks they cover the array once.
    share: Range<usize>,
    digest: Digest,
    /// The first value of the share that is not finite, and its place in the order of storage.
    flaw: Option<(usize, f64)>,
}

impl Collector {
    pub fn new(layout: &Layout, slab: &Slab, share: Range<usize>) -> Reading<Self> {
        let needed = DataField::needed_layers(slab, layout.location, layout.layers());
        let mut length = 0;
        let mut kept = Vec::new();
        for run in needed.chunk_by(|layer, next| layer + 1 == *next) {
            kept.push((run[0]..run[0] + run.len(), length));
            length += run.len() * layout.layer_size();
        }
        let mut values = Vec::new();
        if values.try_reserve_exact(length).is_err() {
            let gigabytes = 8e-9 * length as f64;
            return Err(format!(
                "a rank needs {gigabytes:.1} GB for its part; use more ranks or coarser data"
            ));
        }
        values.resize(length, 0.0);
        Ok(Self { layout: layout.clone(), kept, values, share, digest: Digest::EMPTY, flaw: None })
    }

    /// The layers to keep or to check, as rising ranges that do not touch.
    pub fn layers_to_read(&self) -> Vec<Range<usize>> {
        let kept = self.kept.iter().map(|(layers, _)| layers.clone());
        let mut ranges: Vec<_> = kept.chain([self.share.clone()]).filter(|range| !range.is_empty()).collect();
        ranges.sort_by_key(|range| range.start);
        ranges.dedup_by(|next, merged| {
            let touches = next.start <= merged.end;
            if touches {
                merged.end = merged.end.max(next.end);
            }
            touches
        });
        ranges
    }

    /// Takes consecutive values, the first of which is at `start` in the order of storage.
    pub fn take(&mut self, start: usize, values: &[f64]) {
        let (layers, size) = (self.layout.layers(), self.layout.layer_size());
        let reversed = self.layout.reversed;
        let width = self.layout.counts[0];
        for run in batches(start..start + values.len(), if reversed { layers } else { size }) {
            let values = &values[run.start - start..run.end - start];
            if reversed {
                // The run crosses the layers at one x and, in 3D, one y.
                let (pencil, lines) = (run.start / layers, size / width);
                let offset = pencil % lines * width + pencil / lines;
                for (step, value) in values.chunks(1).enumerate() {
                    self.take_in_layer(run.start + step, run.start % layers + step, offset, size, value);
                }
            } else {
                self.take_in_layer(run.start, run.start / size, run.start % size, size, values);
            }
        }
    }

    /// Takes values that begin `offset` into a layer of `size` values.
    #[inline(always)]
    fn take_in_layer(&mut self, place: usize, layer: usize, offset: usize, size: usize, values: &[f64]) {
        if self.share.contains(&layer) {
            for (step, &value) in values.iter().enumerate() {
                if value.is_finite() {
                    self.digest.add(layer * size + offset + step, value);
                } else if self.flaw.is_none_or(|(first, _)| place + step < first) {
                    self.flaw = Some((place + step, value));
                }
            }
        }
        let run = self.kept.get(self.kept.partition_point(|(layers, _)| layers.end <= layer));
        if let Some((layers, start)) = run.filter(|(layers, _)| layers.start <= layer) {
            let start = start + (layer - layers.start) * size + offset;
            self.values[start..start + values.len()].copy_from_slice(values);
        }
    }

    /// Collective. All ranks name the file's first flaw, however the array was shared.
    pub fn finish(self, slab: &Slab, stored: &Stored) -> Reading<DataField> {
        let first = slab.world.min(self.flaw.map_or(f64::INFINITY, |(place, _)| place as f64));
        let reason = self.flaw.filter(|&(place, _)| place as f64 == first).map(|(place, value)| {
            let kind = if value.is_nan() { "missing (NaN)" } else { "infinite" };
            format!("the value at index {:?} is {kind}; give every point a finite value", stored.index(place))
        });
        if let Some(reason) = slab.world.first(reason) {
            return Err(reason);
        }
        let Layout { counts, location, .. } = self.layout;
        Ok(DataField::new(slab, counts, location, self.values, self.digest.joined(slab.world)))
    }
}
