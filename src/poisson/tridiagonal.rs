//! Tridiagonal sweeps across layers, vectorised over the waves of a layer.
//!
//! A segment is a run of cells along the last axis: the whole axis in a pencil, or one rank's slab.
//! Its first and last layers of nodes are its *joints*. Elimination leaves a load on each joint;
//! `joints` finds their values; substitution then gives the layers between.

use std::ops::Range;

use super::pivots::{Pivots, Wave};
use crate::clock::{self, Phase};
use crate::grid::{Axis, End, Ends};
use crate::simd::{Aligned, LANES, Lanes, Real, prefetch, vectorized};

/// The sweeps over one segment. Its data is an array `[layer][wave]` of the unknown layers among
/// the lower joint, the inner layers, and the upper joint if that ends the axis.
pub struct Segment {
    width: usize,
    inner_layers: usize,
    /// The share of a cell that each joint stands for, if the data holds it.
    lower_share: Option<f64>,
    upper_share: Option<f64>,
    /// Whether either joint's value can differ from zero.
    has_free_joints: bool,
    pivots: Pivots,
    /// The pivots' inverses and the values, at the latest layer of either sweep.
    inverses: Aligned<f64>,
    carried: Aligned<f64>,
    /// By wave: the joints' loads after elimination, and their values for substitution.
    pub lower: Aligned<f64>,
    pub upper: Aligned<f64>,
}

impl Segment {
    pub fn new(axis: &Axis, cells: Range<usize>, width: usize) -> Self {
        let share = |node: usize| axis.unknowns().contains(&node).then(|| axis.share(node));
        Self {
            width,
            inner_layers: cells.len() - 1,
            lower_share: share(cells.start),
            upper_share: share(cells.end).filter(|_| cells.end == axis.cells),
            has_free_joints: cells.len() < axis.cells || axis.ends != Ends::Sides([End::Value; 2]),
            pivots: Pivots::default(),
            inverses: Aligned::zeros(width),
            carried: Aligned::zeros(width),
            lower: Aligned::zeros(width),
            upper: Aligned::zeros(width),
        }
    }

    /// How many layers the data has.
    pub fn layers(&self) -> usize {
        self.first_inner() + self.inner_layers + usize::from(self.upper_share.is_some())
    }

    fn first_inner(&self) -> usize {
        usize::from(self.lower_share.is_some())
    }

    /// Prepares for these systems. Returns how each links the joints, if any joint is free.
    pub fn factorise(&mut self, waves: &[Wave]) -> Vec<Wave> {
        let mut links = Vec::new();
        self.pivots = Pivots::new(waves, self.inner_layers, self.has_free_joints.then_some(&mut links));
        links
    }

    /// Eliminates, in place, the waves of a layer from `first` on, which is a multiple of [`LANES`].
    /// Layers must come in rising order. The next to come lies `onward` doubles on in memory.
    pub fn eliminate(&mut self, layer: usize, first: usize, loads: &mut [f64], onward: isize) {
        let span = first..first + loads.len();
        if layer == 0 {
            [&mut self.lower, &mut self.upper, &mut self.carried]
                .into_iter()
                .for_each(|array| array[span.clone()].fill(0.0));
        }
        match layer.checked_sub(self.first_inner()) {
            None => add_share(self.lower_share, loads, &mut self.lower[first..]),
            Some(inner) if inner == self.inner_layers => {
                add_share(self.upper_share, loads, &mut self.upper[first..])
            }
            Some(inner) => {
                sweep_up(self, inner, first, loads, onward);
                if inner + 1 == self.inner_layers && self.has_free_joints {
                    for block in first / LANES..span.end.div_ceil(LANES) {
                        self.upper.lines()[block] = self.pivots.coupling(block) * self.carried.lines()[block];
                    }
                }
            }
        }
    }

    /// Turns what [`Self::eliminate`] left into the solution. Layers must come in falling order.
    pub fn substitute(&mut self, layer: usize, first: usize, values: &mut [f64], onward: isize) {
        let span = first..first + values.len();
        match layer.checked_sub(self.first_inner()) {
            None => values.copy_from_slice(&self.lower[span]),
            Some(inner) if inner == self.inner_layers => values.copy_from_slice(&self.upper[span]),
            Some(inner) => {
                if inner + 1 == self.inner_layers {
                    self.carried[span.clone()].copy_from_slice(&self.upper[span]);
                }
                sweep_down(self, inner, first, values, onward);
            }
        }
    }

    /// Eliminates all of `data`.
    pub fn eliminate_all(&mut self, data: &mut [f64]) {
        let _span = clock::enter(Phase::Tridiagonal);
        for layer in 0..self.layers() {
            self.eliminate(layer, 0, &mut data[layer * self.width..][..self.width], self.width as isize);
        }
    }

    /// Turns all of the eliminated `data` into the solution.
    pub fn substitute_all(&mut self, data: &mut [f64]) {
        let _span = clock::enter(Phase::Tridiagonal);
        for layer in (0..self.layers()).rev() {
            self.substitute(layer, 0, &mut data[layer * self.width..][..self.width], -(self.width as isize));
        }
    }
}

fn add_share(share: Option<f64>, loads: &[f64], joint: &mut [f64]) {
    let share = share.expect("the data holds only unknown joints");
    joint.iter_mut().zip(loads).for_each(|(total, load)| *total += share * load);
}

/// Far from a load, waves decay into subnormal numbers, which are a hundred times slower. This also
/// gives all zeros one sign, whichever tables their block has.
#[inline(always)]
pub fn flushed(value: f64) -> f64 {
    if value.abs() < 1e-290 { 0.0 } else { value }
}

/// Sets `values`, and those carried, to `update(carried, value, inverse, coupling)`.
#[inline(always)]
fn sweep(
    segment: &mut Segment,
    (layer, first, onward): (usize, usize, isize),
    values: &mut [f64],
    update: impl Fn(Lanes, Lanes, Lanes, Lanes) -> Lanes,
) {
    let Segment { pivots, inverses, carried, .. } = segment;
    let (inverses, carried, first_block) = (inverses.lines(), carried.lines(), first / LANES);
    pivots.inverses.visit(layer, first..first + values.len(), |block, inverse| inverses[block] = inverse);
    let (whole, rest) = values.as_chunks_mut::<LANES>();
    let last = first_block + whole.len();
    for (block, ((values, carried), inverse)) in
        (first_block..).zip(whole.iter_mut().zip(&mut carried[first_block..]).zip(&inverses[first_block..]))
    {
        Lanes::keep_loop();
        prefetch(values.as_ptr(), onward);
        *carried = all_flushed(update(*carried, Lanes(*values), *inverse, pivots.coupling(block)));
        *values = carried.0;
    }
    if !rest.is_empty() {
        carried[last] =
            all_flushed(update(carried[last], Lanes::padded(rest), inverses[last], pivots.coupling(last)));
        rest.copy_from_slice(&carried[last].0[..rest.len()]);
    }
}

#[inline(always)]
fn all_flushed(values: Lanes) -> Lanes {
    Lanes::from_fn(|lane| flushed(values.0[lane]))
}

vectorized! {
    fn sweep_up(segment: &mut Segment, layer: usize, first: usize, loads: &mut [f64], onward: isize) {
        sweep(segment, (layer, first, onward), loads, |below, load, inverse, coupling| (load + coupling * below) * inverse);
        let (pivots, carried, lower) = (&segment.pivots, segment.carried.lines(), segment.lower.lines());
        pivots.pulls.visit(layer, first..first + loads.len(), |block, pull| {
            lower[block] = lower[block] + pivots.coupling(block) * pull * carried[block];
        });
    }

    fn sweep_down(segment: &mut Segment, layer: usize, first: usize, values: &mut [f64], onward: isize) {
        let (carried, lower) = (segment.carried.lines(), segment.lower.lines());
        segment.pivots.pulls.visit(layer, first..first + values.len(), |block, pull| {
            carried[block] = carried[block] + pull * lower[block];
        });
        sweep(segment, (layer, first, onward), values, |above, value, inverse, coupling| value + inverse * coupling * above);
    }
}
