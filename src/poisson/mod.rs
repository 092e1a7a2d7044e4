//! The fast Poisson solver: transform each layer, solve tridiagonal systems across the layers,
//! transform back.
//!
//! It solves `(L + shift M) u = f` on the unknown nodes, where L and M are the scheme's Laplacian
//! and mass matrix with each row divided by its node's volume, and value sides hold zero.

mod exchange;
mod joints;
mod pivots;
#[cfg(test)]
mod tests;
mod transform;
mod tridiagonal;

use std::ops::Range;

use crate::clock::{self, Phase};
use crate::config::Exchange;
use crate::grid::{Buffer, Row, Scheme, Slab};
use crate::simd::{Upcoming, copy_into};
use exchange::Transpose;
use pivots::Wave;
use transform::LayerTransform;
pub use transform::library_version;
use tridiagonal::Segment;

/// How the systems across the layers are brought together.
enum Route {
    /// One rank has them whole, and sweeps each layer while it is in cache.
    Local { spectra: Buffer },
    /// The all-to-all gives each rank whole systems for some of the waves.
    Transpose { spectra: Transpose },
    /// Each rank sweeps its own slab, and only the joints between slabs go through the all-to-all.
    Interface { spectra: Buffer, joints: Transpose },
}

/// What a solver has done so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub solves: u64,
    /// By this rank.
    pub bytes_sent: u64,
    /// Without the callers' loads and stores.
    pub seconds: f64,
}

/// The right side of a Poisson problem.
pub struct Load<'l> {
    /// Fills the unknowns of a row.
    pub fill: &'l mut dyn FnMut(Row, &mut [f64]),
    /// The field that `fill` mainly reads, if any. It is fetched while the layer before is transformed.
    pub source: &'l [f64],
}

pub struct PoissonSolver {
    slab: Slab,
    scheme: Scheme,
    transform: LayerTransform,
    route: Route,
    /// Absent where a rank has no layers to sweep.
    segment: Option<Segment>,
    /// The shift for which `segment` and `links` are factorised.
    shift: Option<f64>,
    /// By wave, how a segment links its joints. Slabs have two lengths; the shorter comes last.
    links: Vec<Vec<Wave>>,
    solves: u64,
    seconds: f64,
}

impl PoissonSolver {
    pub fn new(slab: &Slab, scheme: Scheme, exchange: Exchange) -> Self {
        let transform = LayerTransform::new(&slab.grid);
        let (world, stack, width) = (slab.world, slab.grid.stack(), transform.len());
        let ranks = 0..world.size();
        let slab_spectra = || Buffer::zeroed(slab.unknown_layers().len() * width);
        let (cells, width, route) = match exchange {
            _ if world.size() == 1 => (0..stack.cells, width, Route::Local { spectra: slab_spectra() }),
            Exchange::Transpose => {
                let layers: Vec<_> = ranks.map(|rank| slab.unknown_layers_of(rank).len()).collect();
                let spectra = Transpose::new(world, &layers, width);
                (0..stack.cells, spectra.waves().len(), Route::Transpose { spectra })
            }
            Exchange::Interface => {
                let layers: Vec<_> = ranks.map(|rank| if rank < slab.busy_ranks() { 2 } else { 0 }).collect();
                let joints = Transpose::new(world, &layers, width);
                (slab.cell_layers.clone(), width, Route::Interface { spectra: slab_spectra(), joints })
            }
        };
        let segment = (!cells.is_empty()).then(|| Segment::new(stack, cells, width));
        Self {
            slab: slab.clone(),
            scheme,
            transform,
            route,
            segment,
            shift: None,
            links: Vec::new(),
            solves: 0,
            seconds: 0.0,
        }
    }

    pub fn usage(&self) -> Usage {
        let bytes_sent = match &self.route {
            Route::Local { .. } => 0,
            Route::Transpose { spectra: sent } | Route::Interface { joints: sent, .. } => sent.bytes_sent,
        };
        Usage { solves: self.solves, bytes_sent, seconds: self.seconds }
    }

    /// The tridiagonal systems of these coefficients of a layer.
    fn waves(&self, coefficients: Range<usize>, shift: f64) -> Vec<Wave> {
        // In one dimension the mass is 1 - smoothing * [-1, 2, -1].
        let smoothing = if self.scheme == Scheme::Consistent { 1.0 / 6.0 } else { 0.0 };
        let grid = &self.slab.grid;
        let wave = |coefficient| {
            let (mut stiffness, mut mass) = (0.0, 1.0);
            for (axis, difference) in grid.layer_axes().iter().zip(self.transform.eigenvalues(coefficient)) {
                let axis_mass = 1.0 - smoothing * difference;
                stiffness = stiffness * axis_mass + mass * difference / axis.spacing().powi(2);
                mass *= axis_mass;
            }
            let leak = stiffness + shift * mass;
            Wave { leak, coupling: mass / grid.stack().spacing().powi(2) - smoothing * leak }
        };
        coefficients.map(wave).collect()
    }

    fn factorise(&mut self, shift: f64) {
        let _span = clock::enter(Phase::Setup);
        let swept = match &self.route {
            Route::Transpose { spectra } => spectra.waves(),
            _ => 0..self.transform.len(),
        };
        let waves = self.waves(swept, shift);
        self.links = self.segment.iter_mut().map(|segment| segment.factorise(&waves)).collect();
        if let Route::Interface { joints, .. } = &self.route {
            let waves = &waves[joints.waves()];
            let links = |rank| {
                Segment::new(self.slab.grid.stack(), self.slab.cell_layers_of(rank), waves.len())
                    .factorise(waves)
            };
            self.links = vec![links(0), links(self.slab.busy_ranks() - 1)];
        }
        self.shift = Some(shift);
    }

    /// Solves one problem. `store` gets the unknowns of each row of u once all of f is loaded, so
    /// that neither need exist as a field. Collective.
    ///
    /// With no value side and no shift, f must have zero mean, and the constant in u is arbitrary.
    pub fn solve(&mut self, shift: f64, mut load: Load, store: &mut dyn FnMut(Row, &[f64])) {
        if self.shift != Some(shift) {
            self.factorise(shift);
        }
        let (before, load) = (seconds(), &mut load);
        let Self { slab, transform, route, segment, links, .. } = self;
        let (ends, width) = (slab.grid.stack().ends, transform.len());
        let layers = slab.unknown_layers();
        match route {
            Route::Transpose { spectra } => {
                for round in spectra.rounds() {
                    for index in spectra.layers_in(round) {
                        transform.forward((slab, layers.start + index), load, |first, waves| {
                            spectra.put(index, first, waves)
                        });
                    }
                    spectra.exchange(round, true);
                }
                let segment = segment.as_mut().expect("every rank sweeps its pencil");
                segment.eliminate_all(spectra.pencil());
                joints::solve_ends(ends, &links[0], &mut segment.lower, &mut segment.upper);
                segment.substitute_all(spectra.pencil());
                for round in spectra.rounds() {
                    spectra.exchange(round, false);
                    for index in spectra.layers_in(round) {
                        transform.inverse(
                            (slab, layers.start + index),
                            |first, waves| spectra.get(index, first, waves),
                            store,
                        );
                    }
                }
            }
            Route::Local { spectra } | Route::Interface { spectra, .. } => {
                for (index, layer) in layers.enumerate() {
                    let segment = segment.as_mut().expect("a slab with layers has a segment");
                    transform.forward((slab, layer), load, |first, waves| {
                        let _span = clock::enter(Phase::Tridiagonal);
                        segment.eliminate(index, first, waves, 0);
                        copy_into(spectra, index * width + first, waves);
                    });
                }
                self.solve_joints();
                self.substitute_in_slab(store);
            }
        }
        self.solves += 1;
        self.seconds += seconds() - before;
    }

    /// Finds the values at the joints of the slabs. Collective.
    fn solve_joints(&mut self) {
        let _span = clock::enter(Phase::Tridiagonal);
        let Self { slab, route, segment, links, .. } = self;
        let ends = slab.grid.stack().ends;
        let Route::Interface { joints, .. } = route else {
            return segment
                .iter_mut()
                .for_each(|all| joints::solve_ends(ends, &links[0], &mut all.lower, &mut all.upper));
        };
        // A slab whose only layer is a value side eliminates nothing, and so has cleared nothing.
        segment
            .iter_mut()
            .filter(|segment| segment.layers() == 0)
            .for_each(|segment| segment.upper.fill(0.0));
        let mut both = segment.as_mut().map(|segment| [&mut segment.lower, &mut segment.upper]);
        for round in joints.rounds() {
            both.iter()
                .for_each(|both| joints.layers_in(round).for_each(|joint| joints.put(joint, 0, both[joint])));
            joints.exchange(round, true);
        }
        let longer = slab.cell_layers_of(0).len();
        let link = |rank| &links[usize::from(slab.cell_layers_of(rank).len() < longer)][..];
        joints::solve_chain(ends, &(0..slab.busy_ranks()).map(link).collect::<Vec<_>>(), joints.pencil());
        for round in joints.rounds() {
            joints.exchange(round, false);
            for joint in joints.layers_in(round) {
                joints.get(joint, 0, both.as_mut().expect("a slab with joints has a segment")[joint]);
            }
        }
    }

    fn substitute_in_slab(&mut self, store: &mut dyn FnMut(Row, &[f64])) {
        let (Route::Local { spectra } | Route::Interface { spectra, .. }, Some(segment)) =
            (&self.route, &mut self.segment)
        else {
            return;
        };
        let width = self.transform.len();
        for (index, layer) in self.slab.unknown_layers().enumerate().rev() {
            let fetch = |first: usize, waves: &mut [f64]| {
                let _span = clock::enter(Phase::Tridiagonal);
                waves.copy_from_slice(&spectra[index * width + first..][..waves.len()]);
                segment.substitute(index, first, waves, 0);
                let end = first + waves.len();
                let next = if end < width { index * width + end } else { index.saturating_sub(1) * width };
                Upcoming::of(spectra, next..next + waves.len())
            };
            self.transform.inverse((&self.slab, layer), fetch, store);
        }
    }
}

/// This rank's time in all Poisson solves so far.
pub fn seconds() -> f64 {
    [Phase::Transform, Phase::Exchange, Phase::Tridiagonal].map(clock::seconds).iter().sum()
}
