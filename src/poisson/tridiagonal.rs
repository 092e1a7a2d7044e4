//! Tridiagonal sweeps across layers, vectorised over the waves of a layer.
//!
//! A segment is a run of cells along the last axis: the whole axis in a pencil, or one rank's slab.
//! Its first and last layers of nodes are its *joints*. Elimination leaves a load on each joint;
//! `joints` finds their values; substitution then gives the layers between.

use std::ops::Range;

use super::pivots::{Pivots, Wave};
use crate::clock::{self, Phase};
use crate::grid::{Axis, End, Ends};
use crate::simd::{Aligned, Lanes, vectorized};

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

    /// Eliminates the waves of a layer from `first` on, which is a multiple of [`crate::simd::LANES`]. Layers
    /// must come in rising order. Returns what [`Self::substitute`] will need.
    pub fn eliminate(&mut self, layer: usize, first: usize, loads: &[f64]) -> &[f64] {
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
                sweep_up(self, inner, first, loads);
                if inner + 1 == self.inner_layers && self.has_free_joints {
                    let couplings = &self.pivots.couplings;
                    for wave in span.clone() {
                        self.upper[wave] = couplings[wave.min(couplings.len() - 1)] * self.carried[wave];
                    }
                }
            }
        }
        &self.carried[span]
    }

    /// The solution for what [`Self::eliminate`] returned. Layers must come in falling order.
    pub fn substitute(&mut self, layer: usize, first: usize, eliminated: &[f64]) -> &[f64] {
        let span = first..first + eliminated.len();
        match layer.checked_sub(self.first_inner()) {
            None => &self.lower[span],
            Some(inner) if inner == self.inner_layers => &self.upper[span],
            Some(inner) => {
                if inner + 1 == self.inner_layers {
                    self.carried[span.clone()].copy_from_slice(&self.upper[span.clone()]);
                }
                sweep_down(self, inner, first, eliminated);
                &self.carried[span]
            }
        }
    }

    /// Eliminates all of `data` in place.
    pub fn eliminate_all(&mut self, data: &mut [f64]) {
        let _span = clock::enter(Phase::Tridiagonal);
        for (layer, waves) in data.chunks_exact_mut(self.width.max(1)).enumerate() {
            let eliminated = self.eliminate(layer, 0, waves);
            waves.copy_from_slice(eliminated);
        }
    }

    /// Turns all of the eliminated `data` into the solution.
    pub fn substitute_all(&mut self, data: &mut [f64]) {
        let _span = clock::enter(Phase::Tridiagonal);
        for (layer, waves) in data.chunks_exact_mut(self.width.max(1)).enumerate().rev() {
            let solved = self.substitute(layer, 0, waves);
            waves.copy_from_slice(solved);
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

/// Sets each of `carried` to `update(carried, input, inverse, coupling)`, for the waves from `first` on.
#[inline(always)]
fn sweep(
    segment: &mut Segment,
    layer: usize,
    first: usize,
    inputs: &[f64],
    update: impl Fn(f64, f64, f64, f64) -> f64,
) {
    let Segment { pivots, inverses, carried, .. } = segment;
    let span = first..first + inputs.len();
    let lines = inverses.lines();
    pivots.inverses.visit(layer, span.clone(), |block, inverse| lines[block] = inverse);
    let waves = carried[span.clone()].iter_mut().zip(inputs).zip(&inverses[span.clone()]);
    if let [coupling] = pivots.couplings[..] {
        for ((value, input), inverse) in waves {
            *value = flushed(update(*value, *input, *inverse, coupling));
        }
    } else {
        for (((value, input), inverse), coupling) in waves.zip(&pivots.couplings[span]) {
            *value = flushed(update(*value, *input, *inverse, *coupling));
        }
    }
}

vectorized! {
    fn sweep_up(segment: &mut Segment, layer: usize, first: usize, loads: &[f64]) {
        sweep(segment, layer, first, loads, |below, load, inverse, coupling| (load + coupling * below) * inverse);
        let (carried, lower) = (segment.carried.lines(), segment.lower.lines());
        segment.pivots.pulls.visit(layer, first..first + loads.len(), |block, pull| {
            lower[block] = lower[block] + pull * carried[block];
        });
    }

    fn sweep_down(segment: &mut Segment, layer: usize, first: usize, eliminated: &[f64]) {
        sweep(segment, layer, first, eliminated, |above, value, inverse, coupling| value + inverse * (coupling * above));
        let (carried, lower, inverses) = (segment.carried.lines(), segment.lower.lines(), segment.inverses.lines());
        segment.pivots.pulls.visit(layer, first..first + eliminated.len(), |block, pull| {
            let value = carried[block] + inverses[block] * pull * lower[block];
            carried[block] = Lanes::from_fn(|lane| flushed(value.0[lane]));
        });
    }
}
