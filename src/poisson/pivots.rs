//! The factors of the tridiagonal systems between two joints, stored only until they settle.
//!
//! One wave's system is `leak * u[i] + coupling * (2 u[i] - u[i-1] - u[i+1]) = f[i]`. For long waves
//! the leak is far below the coupling, and the textbook recurrence for the pivot rounds it away.
//! This one carries the pivot's excess over the coupling, and never divides by the coupling, which
//! can be zero in the consistent scheme.

use std::ops::Range;

use crate::simd::{LANES, Lanes, Real, vectorized};

/// A joint's pull below this is lost in rounding.
const NEGLIGIBLE_PULL: f64 = 1e-18;
/// A negative shift can make a pivot vanish. Moving it this far costs accuracy that iteration restores.
const SMALLEST_PIVOT: f64 = 1e-8;

/// The coefficients of one wave's system.
#[derive(Clone, Copy, Debug, Default)]
pub struct Wave {
    pub leak: f64,
    pub coupling: f64,
}

/// Blocks that a table passes over at once when none has an entry.
const GROUP: usize = 8;

/// For each block of [`LANES`] waves, one entry for each of its first few layers.
#[derive(Default)]
pub struct Table {
    entries: Vec<Lanes>,
    /// Each block's entries.
    blocks: Vec<Range<usize>>,
    /// The most entries of any block in each group.
    longest: Vec<usize>,
}

impl Table {
    fn end_block(&mut self) {
        let entries = self.blocks.last().map_or(0, |last| last.end)..self.entries.len();
        let group = self.blocks.len() / GROUP;
        self.longest.resize(group + 1, 0);
        self.longest[group] = self.longest[group].max(entries.len());
        self.blocks.push(entries);
    }

    /// Visits those blocks of `waves` that have an entry for `layer`.
    #[inline(always)]
    pub fn visit(&self, layer: usize, waves: Range<usize>, mut visitor: impl FnMut(usize, Lanes)) {
        let (first, end) = (waves.start / LANES, waves.end.div_ceil(LANES));
        for group in first / GROUP..end.div_ceil(GROUP) {
            if layer >= self.longest[group] {
                continue;
            }
            for block in first.max(group * GROUP)..end.min((group + 1) * GROUP) {
                if let Some(entry) = self.entries[self.blocks[block].clone()].get(layer) {
                    visitor(block, *entry);
                }
            }
        }
    }
}

/// The factors of all waves. No wave's numbers depend on the others in its block.
#[derive(Default)]
pub struct Pivots {
    /// By block; a single entry if all have the same, as in the lumped scheme.
    couplings: Vec<Lanes>,
    /// The pivots' inverses. A block's last entry serves all further layers.
    pub inverses: Table,
    /// The load that a unit value at the lower joint puts on a layer after elimination, over the
    /// coupling, until that is negligible. By symmetry it is also the weight of that layer's eliminated load at the joint.
    pub pulls: Table,
}

impl Pivots {
    /// Factorises `waves` over `layers` inner layers. With `links`, also finds the pulls, and appends
    /// for each wave the coupling between the two joints and the leak at either, once the inner
    /// layers are eliminated.
    pub fn new(waves: &[Wave], layers: usize, mut links: Option<&mut Vec<Wave>>) -> Self {
        let mut pivots = Self::default();
        let is_uniform = waves.iter().all(|wave| wave.coupling == waves[0].coupling);
        for waves in waves.chunks(LANES) {
            let wave = |lane: usize| waves[lane.min(waves.len() - 1)];
            let (leak, coupling) =
                (Lanes::from_fn(|lane| wave(lane).leak), Lanes::from_fn(|lane| wave(lane).coupling));
            if pivots.couplings.is_empty() || !is_uniform {
                pivots.couplings.push(coupling);
            }
            let first = pivots.inverses.entries.len();
            find_inverses(leak, coupling, layers, &mut pivots.inverses.entries);
            if let Some(links) = &mut links {
                let inverses = &pivots.inverses.entries[first..];
                let (through, drained) =
                    find_pulls(leak, coupling, layers, inverses, &mut pivots.pulls.entries);
                let link = |lane: usize| Wave {
                    leak: 0.5 * leak.0[lane] + drained.0[lane],
                    coupling: through.0[lane],
                };
                links.extend((0..waves.len()).map(link));
            }
            pivots.inverses.end_block();
            pivots.pulls.end_block();
        }
        pivots
    }

    #[inline(always)]
    pub fn coupling(&self, block: usize) -> Lanes {
        self.couplings[block.min(self.couplings.len() - 1)]
    }
}

vectorized! {
    /// Appends a block's inverses until they settle.
    fn find_inverses(leak: Lanes, coupling: Lanes, layers: usize, inverses: &mut Vec<Lanes>) {
        let mut excess = leak + coupling;
        for _ in 0..layers {
            let safe = Lanes::from_fn(|i| {
                let smallest = SMALLEST_PIVOT * coupling.0[i].abs();
                if (coupling.0[i] + excess.0[i]).abs() < smallest { smallest - coupling.0[i] } else { excess.0[i] }
            });
            let inverse = Lanes::from_fn(|i| 1.0 / (coupling.0[i] + safe.0[i]));
            let next = leak + coupling * inverse * safe;
            let moves = |i: usize| (next.0[i] - excess.0[i]).abs() > 2.0 * f64::EPSILON * next.0[i].abs();
            let next = Lanes::from_fn(|i| if moves(i) { next.0[i] } else { excess.0[i] });
            inverses.push(inverse);
            if next == excess {
                break;
            }
            excess = next;
        }
    }

    /// Appends a block's pulls. Returns the coupling between the joints, and what leaks away beside a joint.
    fn find_pulls(leak: Lanes, coupling: Lanes, layers: usize, inverses: &[Lanes], pulls: &mut Vec<Lanes>) -> (Lanes, Lanes) {
        let (mut pull, mut drained) = (Lanes::splat(1.0), Lanes::default());
        for layer in 0..layers {
            if pull == Lanes::splat(0.0) {
                break;
            }
            pulls.push(pull);
            let ratio = coupling * inverses[layer.min(inverses.len() - 1)];
            let (next, more) = (pull * ratio, (leak + drained) * ratio);
            drained = Lanes::from_fn(|i| if pull.0[i] == 0.0 { drained.0[i] } else { more.0[i] });
            pull = Lanes::from_fn(|i| if next.0[i].abs() < NEGLIGIBLE_PULL { 0.0 } else { next.0[i] });
        }
        (coupling * pull, drained)
    }
}
