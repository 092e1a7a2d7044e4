//! The LU factors and spikes of a partition's interior, stored only until they converge.
//!
//! For long waves the row sum is far below the coupling, and the textbook recurrence for the pivot
//! rounds it away. This one carries the pivot's excess over the coupling, and never divides by the
//! coupling, which can be zero in the consistent scheme.

use std::ops::Range;

use super::profile::{Interface, Profile};
use super::stretched;
use crate::simd::{LANES, Lanes, Real, vectorized};

/// A spike starts at 1 and decays. Below a hundredth of the rounding error it is cut off.
pub const NEGLIGIBLE_SPIKE: f64 = 1e-18;
/// A negative shift can make a pivot vanish. Raising it to this share of the coupling, about the
/// square root of the rounding error, balances the perturbation against the growth of the factors.
/// Iteration restores the accuracy.
pub const SMALLEST_PIVOT: f64 = 1e-8;
/// The pivots' recurrence has converged once it moves by no more than its own rounding, in which it
/// could otherwise cycle for ever.
const CONVERGED_PIVOT: f64 = 2.0 * f64::EPSILON;
/// Far from a load, waves decay into subnormal numbers, which are a hundred times slower. Values
/// above this stay normal even when they are multiplied by a [`NEGLIGIBLE_SPIKE`].
const FLUSHED_BELOW: f64 = 1e-290;
/// A table passes over this many blocks at once when none has an entry, as in most layers.
const BLOCKS_A_GROUP: usize = 8;

/// One wave's system: `row_sum * u[i] + coupling * (2 u[i] - u[i-1] - u[i+1]) = f[i]`.
/// A [`Profile`] modifies it at the ends, and on a stretched axis.
#[derive(Clone, Copy, Debug)]
pub struct Toeplitz {
    pub row_sum: f64,
    pub coupling: f64,
}

/// What is left of one wave's system once a partition's interior is eliminated: the symmetric
/// 2 x 2 matrix with `-coupling` off the diagonal, and these row sums for the lower and the upper interface.
#[derive(Clone, Copy, Debug)]
pub struct SchurComplement {
    pub row_sums: [f64; 2],
    pub coupling: f64,
}

/// This also gives all zeros one sign, whichever tables their block has.
#[inline(always)]
pub fn flush_to_zero(value: f64) -> f64 {
    if value.abs() < FLUSHED_BELOW { 0.0 } else { value }
}

/// A pivot's `excess` over its `edges`, raised where their sum nearly vanishes.
#[inline(always)]
pub fn raised(excess: Lanes, edges: Lanes) -> Lanes {
    Lanes::from_fn(|i| {
        let smallest = SMALLEST_PIVOT * edges.0[i].abs();
        if (edges.0[i] + excess.0[i]).abs() < smallest { smallest - edges.0[i] } else { excess.0[i] }
    })
}

/// For each block of [`LANES`] waves, one entry for each of its first few layers.
#[derive(Default)]
pub struct RaggedTable {
    /// Not [`Lanes`], since an aligned array is copied to fresh memory whenever it grows.
    entries: Vec<[f64; LANES]>,
    /// Each block's entries.
    blocks: Vec<Range<usize>>,
    /// The most entries of any block in each group.
    longest: Vec<usize>,
}

impl RaggedTable {
    fn clear(&mut self) {
        self.entries.clear();
        self.blocks.clear();
        self.longest.clear();
    }

    fn push_block(&mut self, entries: &[Lanes]) {
        let group = self.blocks.len() / BLOCKS_A_GROUP;
        self.longest.resize(group + 1, 0);
        self.longest[group] = self.longest[group].max(entries.len());
        self.blocks.push(self.entries.len()..self.entries.len() + entries.len());
        self.entries.extend(entries.iter().map(|entry| entry.0));
    }

    /// Visits those blocks of `waves` that have an entry for `layer`.
    #[inline(always)]
    pub fn visit(&self, layer: usize, waves: Range<usize>, mut visitor: impl FnMut(usize, Lanes)) {
        let (first, end) = (waves.start / LANES, waves.end.div_ceil(LANES));
        for group in first / BLOCKS_A_GROUP..end.div_ceil(BLOCKS_A_GROUP) {
            if layer >= self.longest[group] {
                continue;
            }
            for block in first.max(group * BLOCKS_A_GROUP)..end.min((group + 1) * BLOCKS_A_GROUP) {
                if let Some(entry) = self.entries[self.blocks[block].clone()].get(layer) {
                    visitor(block, Lanes(*entry));
                }
            }
        }
    }
}

/// The factors of all waves. No wave's numbers depend on the others in its block.
#[derive(Default)]
pub struct Factors {
    /// By block; a single entry if all have the same, as in the lumped scheme.
    pub couplings: Vec<Lanes>,
    /// A block's last entry serves all further layers.
    pub inverse_pivots: RaggedTable,
    /// In their place on a stretched axis, where they never converge: `[layer][block]`.
    stretched_pivots: Vec<Lanes>,
    blocks: usize,
    /// The load that a unit value at the lower interface puts on a layer after elimination, over its
    /// coupling to the next. By symmetry it is also the weight of that layer's eliminated load at the interface.
    pub spikes: RaggedTable,
    /// By wave. Like the spikes, they are found only if they are needed.
    pub schur_complements: Vec<SchurComplement>,
}

impl Factors {
    /// Factorises `systems` in one partition. The tables have only the `kept` interior layers,
    /// and count from the first of those.
    pub fn factorise(
        &mut self,
        systems: &[Toeplitz],
        profile: &Profile,
        kept: Range<usize>,
        needs_spikes: bool,
    ) {
        // A new shift reuses the memory, whose first touch costs more than the arithmetic.
        self.couplings.clear();
        self.inverse_pivots.clear();
        self.spikes.clear();
        self.schur_complements.clear();
        self.blocks = systems.len().div_ceil(LANES);
        if profile.stretching.is_some() {
            self.stretched_pivots.resize(kept.len() * self.blocks, Lanes::default());
        }
        let layers = profile.interior_layers;
        let is_uniform = systems.iter().all(|system| system.coupling == systems[0].coupling);
        let (mut inverse_pivots, mut spike) = (Vec::new(), Vec::new());
        for (index, block) in systems.chunks(LANES).enumerate() {
            let system = |lane: usize| block[lane.min(block.len() - 1)];
            let row_sum = Lanes::from_fn(|lane| system(lane).row_sum);
            let coupling = Lanes::from_fn(|lane| system(lane).coupling);
            if self.couplings.is_empty() || !is_uniform {
                self.couplings.push(coupling);
            }
            let condensed = if let Some(stretching) = &profile.stretching {
                let condensed = stretched::factorise_block(
                    row_sum,
                    coupling,
                    stretching,
                    &mut inverse_pivots,
                    &mut spike,
                );
                for (layer, &inverse) in inverse_pivots[kept.clone()].iter().enumerate() {
                    self.stretched_pivots[layer * self.blocks + index] = inverse;
                }
                needs_spikes.then_some(condensed)
            } else {
                find_inverse_pivots(row_sum, coupling, layers, &mut inverse_pivots);
                // Pivots that converge below the kept layers leave their limit, and such a spike nothing.
                let first_pivot = kept.start.min(inverse_pivots.len().saturating_sub(1));
                self.inverse_pivots
                    .push_block(&inverse_pivots[first_pivot..kept.end.min(inverse_pivots.len())]);
                needs_spikes.then(|| find_spike(row_sum, coupling, layers, &inverse_pivots, &mut spike))
            };
            if let Some([lower_sum, upper_sum, across]) = condensed {
                let own = |Interface { share, grounding }| {
                    Lanes::splat(share) * row_sum + Lanes::splat(grounding) * coupling
                };
                let sums = [own(profile.interfaces[0]) + lower_sum, own(profile.interfaces[1]) + upper_sum];
                let of_lane =
                    |i: usize| SchurComplement { row_sums: sums.map(|sum| sum.0[i]), coupling: across.0[i] };
                self.schur_complements.extend((0..block.len()).map(of_lane));
            } else {
                spike.clear();
            }
            self.spikes.push_block(&spike[kept.start.min(spike.len())..kept.end.min(spike.len())]);
        }
    }

    /// A kept layer's inverse pivots by block, if the axis is stretched.
    #[inline(always)]
    pub fn stretched_pivots(&self, layer: usize) -> Option<&[Lanes]> {
        self.stretched_pivots.get(layer * self.blocks..(layer + 1) * self.blocks)
    }

    #[inline(always)]
    pub fn coupling(&self, block: usize) -> Lanes {
        self.couplings[block.min(self.couplings.len() - 1)]
    }
}

/// By wave, for a partition that this rank does not sweep.
pub fn schur_complements(systems: &[Toeplitz], profile: &Profile) -> Vec<SchurComplement> {
    let mut factors = Factors::default();
    factors.factorise(systems, profile, 0..0, true);
    factors.schur_complements
}

vectorized! {
    /// Lists a block's inverse pivots until they converge.
    fn find_inverse_pivots(row_sum: Lanes, coupling: Lanes, layers: usize, inverses: &mut Vec<Lanes>) {
        inverses.clear();
        let mut excess = row_sum + coupling;
        for _ in 0..layers {
            let safe = raised(excess, coupling);
            let inverse = Lanes::from_fn(|i| 1.0 / (coupling.0[i] + safe.0[i]));
            let next = row_sum + coupling * inverse * safe;
            let moves = |i: usize| (next.0[i] - excess.0[i]).abs() > CONVERGED_PIVOT * next.0[i].abs();
            let next = Lanes::from_fn(|i| if moves(i) { next.0[i] } else { excess.0[i] });
            inverses.push(inverse);
            if next == excess {
                break;
            }
            excess = next;
        }
    }

    /// Lists a block's spike until it is negligible. Returns what the interior adds to the row sums of the
    /// lower and the upper interface, and their coupling.
    fn find_spike(row_sum: Lanes, coupling: Lanes, layers: usize, inverses: &[Lanes], spike: &mut Vec<Lanes>) -> [Lanes; 3] {
        spike.clear();
        let (mut entry, mut interior_sum) = (Lanes::splat(1.0), Lanes::default());
        for layer in 0..layers {
            if entry == Lanes::splat(0.0) {
                break;
            }
            spike.push(entry);
            let multiplier = coupling * inverses[layer.min(inverses.len() - 1)];
            let (next, next_sum) = (entry * multiplier, (row_sum + interior_sum) * multiplier);
            interior_sum = Lanes::from_fn(|i| if entry.0[i] == 0.0 { interior_sum.0[i] } else { next_sum.0[i] });
            entry = Lanes::from_fn(|i| if next.0[i].abs() < NEGLIGIBLE_SPIKE { 0.0 } else { next.0[i] });
        }
        [interior_sum, interior_sum, coupling * entry]
    }
}
