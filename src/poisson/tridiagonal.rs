//! Tridiagonal sweeps across layers, vectorised over the waves of a layer.
//!
//! A segment is a run of cells along the last axis: the whole axis in a pencil, or one rank's slab.
//! Its first and last layers of nodes are its *joints*. Elimination leaves a load on each joint;
//! `joints` finds their values; substitution then gives the layers between.

use std::ops::Range;

use super::pivots::{BLOCK, Pivots, Wave, factorise};
use crate::clock::{self, Phase};
use crate::grid::{Axis, End, Ends};
use crate::simd::vectorized;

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
    pivots: Vec<Pivots>,
    /// By wave: the joints' loads after elimination, and their values for substitution.
    pub lower: Vec<f64>,
    pub upper: Vec<f64>,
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
            pivots: Vec::new(),
            lower: vec![0.0; width],
            upper: vec![0.0; width],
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
        self.pivots.clear();
        for block in waves.chunks(BLOCK) {
            self.pivots.push(factorise(block, self.inner_layers, self.has_free_joints.then_some(&mut links)));
        }
        links
    }

    /// Eliminates one layer of `data`; call it for each in rising order.
    pub fn eliminate(&mut self, layer: usize, data: &mut [f64]) {
        let _span = clock::enter(Phase::Tridiagonal);
        let (before, current) = data[..(layer + 1) * self.width].split_at_mut(layer * self.width);
        if layer == 0 {
            self.lower.fill(0.0);
            self.upper.fill(0.0);
        }
        let Some(inner) = layer.checked_sub(self.first_inner()) else {
            return add_share(self.lower_share, current, &mut self.lower);
        };
        if inner == self.inner_layers {
            return add_share(self.upper_share, current, &mut self.upper);
        }
        // Nothing has been added to `upper` before the first inner layer, so it serves as zeros.
        let previous = if inner == 0 { &self.upper } else { &before[before.len() - self.width..] };
        sweep_up(&self.pivots, inner, previous, current, &mut self.lower);
        if inner + 1 == self.inner_layers && self.has_free_joints {
            let couplings = self.pivots.iter().flat_map(|block| &block.coupling);
            for ((load, value), coupling) in self.upper.iter_mut().zip(current).zip(couplings) {
                *load = coupling * *value;
            }
        }
    }

    /// Turns one eliminated layer of `data` into the solution; call it for each in falling order.
    pub fn substitute(&self, layer: usize, data: &mut [f64]) {
        let _span = clock::enter(Phase::Tridiagonal);
        let (current, after) = data[layer * self.width..].split_at_mut(self.width);
        match layer.checked_sub(self.first_inner()) {
            None => current.copy_from_slice(&self.lower),
            Some(inner) if inner == self.inner_layers => current.copy_from_slice(&self.upper),
            Some(inner) => {
                let next = if inner + 1 == self.inner_layers { &self.upper } else { &after[..self.width] };
                sweep_down(&self.pivots, inner, next, current, &self.lower);
            }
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

vectorized! {
    fn sweep_up(pivots: &[Pivots], layer: usize, previous: &[f64], current: &mut [f64], lower: &mut [f64]) {
        #[inline(always)]
        fn block(pivots: &Pivots, layer: usize, previous: &[f64], current: &mut [f64], lower: &mut [f64]) {
            let inverse = pivots.inverse(layer);
            for i in 0..current.len() {
                current[i] = flushed((current[i] + pivots.coupling[i] * previous[i]) * inverse[i]);
            }
            if let Some(pull) = pivots.pulls.get(layer) {
                for i in 0..current.len() {
                    lower[i] += pull[i] * current[i];
                }
            }
        }
        let (whole, rest) = current.as_chunks_mut::<BLOCK>();
        for (index, current) in whole.iter_mut().enumerate() {
            let at = index * BLOCK;
            block(&pivots[index], layer, &previous[at..][..BLOCK], current, &mut lower[at..][..BLOCK]);
        }
        if let Some(pivots) = pivots.get(whole.len()) {
            let at = whole.len() * BLOCK;
            block(pivots, layer, &previous[at..], rest, &mut lower[at..]);
        }
    }

    fn sweep_down(pivots: &[Pivots], layer: usize, next: &[f64], current: &mut [f64], lower: &[f64]) {
        #[inline(always)]
        fn block(pivots: &Pivots, layer: usize, next: &[f64], current: &mut [f64], lower: &[f64]) {
            let (inverse, coupling) = (pivots.inverse(layer), &pivots.coupling);
            if let Some(pull) = pivots.pulls.get(layer) {
                for i in 0..current.len() {
                    current[i] = flushed(current[i] + inverse[i] * (coupling[i] * next[i] + pull[i] * lower[i]));
                }
            } else {
                for i in 0..current.len() {
                    current[i] = flushed(current[i] + inverse[i] * (coupling[i] * next[i]));
                }
            }
        }
        let (whole, rest) = current.as_chunks_mut::<BLOCK>();
        for (index, current) in whole.iter_mut().enumerate() {
            let at = index * BLOCK;
            block(&pivots[index], layer, &next[at..][..BLOCK], current, &lower[at..][..BLOCK]);
        }
        if let Some(pivots) = pivots.get(whole.len()) {
            let at = whole.len() * BLOCK;
            block(pivots, layer, &next[at..], rest, &lower[at..]);
        }
    }
}
