//! An aggregation multigrid preconditioner for rough and stiff problems. docs/solvers.md has the method.

mod aggregate;
mod blocks;
mod colouring;
mod direct;
mod elimination;
mod galerkin;
mod ghosts;
mod graph;
mod indexed;
mod joining;
mod lattice;
mod level;
mod memory;
mod messenger;
mod migration;
mod numbering;
mod rates;
mod route;
mod schedule;
mod smoother;
mod sparse;
#[cfg(test)]
mod tests;

use crate::clock::{self, Phase};
use crate::grid::{Axis, Field, Grid, Load, Row, Slab, Store};
use crate::simd::Float;
use lattice::{Lattice, Units};
use level::Level;
use messenger::Messenger;

/// An edge is strong for a node if it is this share of the node's largest. Less makes levels smaller,
/// and iterations more.
const STRONG_SHARE: f64 = 0.25;
/// A node with no edge that is strong for both ends may lean on one that is this share of its largest.
const LEANING_SHARE: f64 = 0.3;
/// A node whose leak is this many times its edges is left to the smoother, and is in no aggregate.
const DOMINANT_LEAK: f64 = 1.0;

/// In single precision, diagonals stay within this factor of 1. That leaves room for a load that falls
/// by 1e20 and for [`SINGLE_STIFFNESS`].
const SINGLE_RANGE: f64 = (1u64 << 40) as f64;
/// Loads only fall from 1, so they start above the middle of the range.
const SINGLE_GAIN: f64 = (1 << 16) as f64;
/// The most that `A^-1 D` may magnify in single precision. Rounding disturbs the cycle, in the energy
/// norm, by the root of this times 6e-8.
const SINGLE_STIFFNESS: f64 = 1e11;

/// An M-matrix on the unknown nodes of a slab: `(A u)_i = leak_i u_i + sum_j (w_ij u_i - w_ji u_j)`, where w_ij >= 0 is
/// the rate from i to j.
pub trait Network: Sync {
    /// Otherwise an edge has one rate for both directions, its conductance.
    fn is_directed(&self) -> bool;

    /// For each unknown of an unknown `row`, the rate along its edge to the next node on an `axis`, or the rate back.
    /// On a periodic axis the last unknown's edge wraps to the first (with 2 cells there are two edges
    /// between the same pair). It is 0 where the next node is not an unknown or does not exist.
    fn rates(&self, row: Row, axis: usize, is_backward: bool, out: &mut [f64]);

    /// For each unknown of the row, its leak: volume * slope, Robin terms, and its rates to given nodes. Only in a directed
    /// network may it be negative.
    fn leaks(&self, row: Row, out: &mut [f64]);

    /// Whether it has eigenvalues far below those of its aggregates, which single precision would hide from a Krylov method.
    fn needs_double(&self) -> bool {
        false
    }
}

/// What a preconditioner has done so far, its set-up included.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub cycles: u64,
    /// Sent by this rank.
    pub messages: u64,
    /// By this rank.
    pub bytes_sent: u64,
    pub collectives: u64,
}

/// An upper estimate of a preconditioner's peak memory, in fields of doubles. It allows for double precision,
/// which takes nearly twice what most problems need.
pub fn fields_needed(grid: &Grid, is_anisotropic: bool) -> usize {
    /// Cells this much longer than wide coarsen along one axis only, so that levels only halve.
    const THIN: f64 = 2.0;
    let spacings = || grid.axes.iter().flat_map(Axis::width_range);
    match grid.dimensions() {
        _ if is_anisotropic
            || spacings().fold(0.0, f64::max) >= THIN * spacings().fold(f64::INFINITY, f64::min) =>
        {
            24
        }
        2 => 17,
        _ => 12,
    }
}

pub struct Multigrid {
    hierarchy: Precision,
    messenger: Messenger,
}

enum Precision {
    Single(Hierarchy<f32>),
    Double(Hierarchy<f64>),
}

struct Hierarchy<T> {
    lattice: Lattice<T>,
    levels: Vec<Level<T>>,
    /// What the matrix and the load are multiplied by.
    factor: f64,
    gain: f64,
}

impl Multigrid {
    /// Calls the network only for this rank's unknown rows. Collective.
    pub fn new(slab: &Slab, network: &dyn Network) -> Self {
        let _span = clock::enter(Phase::Setup);
        let mut messenger = Messenger::new(slab.world);
        let hierarchy = match (!network.needs_double())
            .then(|| Hierarchy::single(slab, network, &mut messenger))
            .flatten()
        {
            Some(hierarchy) => Precision::Single(hierarchy),
            None => Precision::Double(Hierarchy::double(slab, network, &mut messenger)),
        };
        Self { hierarchy, messenger }
    }

    /// One cycle from zero: a fixed, linear approximation of `A^-1`, symmetric and positive definite unless A is directed. Every row
    /// is loaded, once, before any is stored. The load's largest value lies between 1e-20 and 1e5. Collective.
    pub fn cycle(&mut self, load: Load, store: Store) {
        let _span = clock::enter(Phase::Multigrid);
        match &mut self.hierarchy {
            Precision::Single(hierarchy) => hierarchy.cycle(load, store, &mut self.messenger),
            Precision::Double(hierarchy) => hierarchy.cycle(load, store, &mut self.messenger),
        }
        self.messenger.usage.cycles += 1;
    }

    /// Gives the `result` of the latest cycle its [`Field::update_halos`], and says whether it could. The cycle has
    /// traded the black values already, so this sends half a layer in the cycle's precision. Collective.
    pub fn write_halos(&mut self, result: &mut Field) -> bool {
        let (messenger, _span) = (&mut self.messenger, clock::enter(Phase::Multigrid));
        match &mut self.hierarchy {
            Precision::Single(own) => own.lattice.write_halos(result, own.factor / own.gain, messenger),
            Precision::Double(own) => own.lattice.write_halos(result, own.factor / own.gain, messenger),
        }
    }

    #[cfg(test)]
    fn slab(&self) -> &Slab {
        match &self.hierarchy {
            Precision::Single(hierarchy) => &hierarchy.lattice.slab,
            Precision::Double(hierarchy) => &hierarchy.lattice.slab,
        }
    }

    pub fn usage(&self) -> Usage {
        self.messenger.usage
    }
}

impl<T: Float> Hierarchy<T> {
    fn cycle(&mut self, load: Load, store: Store, messenger: &mut Messenger) {
        self.lattice.cycle(&mut self.levels, messenger, (load, self.gain), (store, self.factor / self.gain));
    }
}

impl Hierarchy<f64> {
    /// Collective.
    fn double(slab: &Slab, network: &dyn Network, messenger: &mut Messenger) -> Self {
        let (mut lattice, _) = Lattice::new(slab, network, Units { factor: 1.0, floor: 0.0 }, messenger);
        Self { levels: lattice.coarsen(messenger), lattice, factor: 1.0, gain: 1.0 }
    }
}

impl Hierarchy<f32> {
    /// `None` if single precision could spoil the cycle. Collective.
    fn single(slab: &Slab, network: &dyn Network, messenger: &mut Messenger) -> Option<Self> {
        let factor = typical_conductance(slab, network, messenger).recip();
        // A value at the floor is too small to matter, unless it makes the matrix too stiff anyway.
        let units = Units { factor, floor: SINGLE_RANGE.powi(-2) };
        let (mut lattice, [least, greatest]) = Lattice::new(slab, network, units, messenger);
        if messenger.max_each([greatest.max(least.recip())])[0] > SINGLE_RANGE {
            return None;
        }
        let mut levels = lattice.coarsen(messenger);
        let stiffness = lattice.stiffness(&mut levels, messenger);
        let is_safe = messenger.max_each([stiffness])[0] <= SINGLE_STIFFNESS;
        is_safe.then_some(Self { lattice, levels, factor, gain: SINGLE_GAIN })
    }
}

/// The power of two midway between the least and greatest conductances in a sample of rows. Collective.
fn typical_conductance(slab: &Slab, network: &dyn Network, messenger: &mut Messenger) -> f64 {
    /// Odd, so as not to fall in step with patterns of two, four or eight rows.
    const ROW_STRIDE: usize = 31;
    let first =
        slab.grid.stack().unknowns().start + slab.grid.line_axis().map_or(0, |axis| axis.unknowns().start);
    let range = slab.unknown_rows().in_blocks((), |rows, ()| {
        let [mut forward, mut backward] = [(); 2].map(|()| vec![0.0; slab.grid.axes[0].unknowns().len()]);
        let (mut least, mut greatest) = (f64::INFINITY, 0.0);
        for row in rows.filter(|row| (row.layer + row.line - first).is_multiple_of(ROW_STRIDE)) {
            for axis in 0..slab.grid.dimensions() {
                network.rates(row, axis, false, &mut forward);
                if network.is_directed() {
                    network.rates(row, axis, true, &mut backward);
                }
                for value in
                    forward.iter().zip(&backward).map(|(a, &b)| a.larger(b)).filter(|&value| value > 0.0)
                {
                    (least, greatest) = (least.smaller(value), greatest.larger(value));
                }
            }
        }
        [-least, greatest]
    });
    let [least, greatest] = messenger.max_each(range).map(f64::abs);
    if greatest > 0.0 { libm::scalbn(1.0, (libm::ilogb(least) + libm::ilogb(greatest)) / 2) } else { 1.0 }
}
