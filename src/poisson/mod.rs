//! The fast Poisson solver: transform each layer, solve tridiagonal systems across the layers,
//! transform back.
//!
//! It solves `(L + shift M) u = f` on the unknown nodes, where L and M are the scheme's Laplacian
//! and mass matrix with each row divided by its node's volume, and value sides hold zero.
//! L has a constant weight along each axis.
//! A *wave* is an eigenvector of the Laplacian inside a layer: a Fourier mode, not one of the series.
//!
//! The coefficients lie in the solution's own field, unless they are sent to other ranks.
//! A rank's threads divide the layers for the transforms, and the waves for the sweeps.

mod in_place;
mod line;
mod open;
mod route;
mod shares;
mod spectra;
mod symbol;
#[cfg(test)]
mod tests;
mod transform;
mod transpose;
mod tridiagonal;

use crate::clock::{self, Phase};
use crate::grid::{Grid, Load, Scheme, Slab, Store};
use crate::model::Exchange;
use crate::threads;
use line::LineSolver;
pub use open::OpenSides;
use route::Route;
use symbol::symbol;
use transform::SlabTransform;
pub use transform::library_version;
pub use tridiagonal::Chain;

/// What a solver has done so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub solves: u64,
    /// By this rank.
    pub bytes_sent: u64,
    /// Without the callers' loads and stores.
    pub seconds: f64,
}

enum Stages {
    Line(Box<LineSolver>),
    Layers(Box<SlabTransform>, Box<Route>),
}

pub struct PoissonSolver {
    grid: Grid,
    scheme: Scheme,
    weights: [f64; 3],
    /// Absent on a rank that owns no layer.
    stages: Option<Stages>,
    /// The shift for which the stages are factorised, and among how many threads.
    factorised: Option<(f64, usize)>,
    usage: Usage,
}

impl PoissonSolver {
    /// For a grid that [`Grid::is_separable`], and a positive conductivity of `weights` along its axes.
    pub fn new(slab: &Slab, scheme: Scheme, exchange: Exchange, weights: [f64; 3]) -> Self {
        assert!(slab.grid.is_separable(), "only the last axis may be stretched");
        let stages = slab.world.leading(slab.busy_ranks()).map(|owners| {
            let slab = Slab::new(slab.grid.clone(), owners);
            if slab.grid.dimensions() == 1 {
                return Stages::Line(Box::new(LineSolver::new(&slab)));
            }
            let transform = SlabTransform::new(&slab);
            let route = Route::new(&slab, transform.width(), exchange);
            Stages::Layers(Box::new(transform), Box::new(route))
        });
        Self { grid: slab.grid.clone(), scheme, weights, stages, factorised: None, usage: Usage::default() }
    }

    /// Turns to another conductivity. The transforms stay as they are planned.
    pub fn set_weights(&mut self, weights: [f64; 3]) {
        self.factorised.take_if(|_| weights != self.weights);
        self.weights = weights;
    }

    pub fn usage(&self) -> Usage {
        self.usage
    }

    /// Solves one problem. f need not exist as a field, and `store` gets the unknowns of each row of u once all of f
    /// is loaded. Until then its target may serve as scratch. Collective among the ranks that own layers.
    ///
    /// With no value side and no shift, f must have zero mean, and the constant in u is arbitrary.
    pub fn solve(&mut self, shift: f64, load: Load, mut store: Store) {
        self.usage.solves += 1;
        let Some(stages) = &mut self.stages else { return };
        let before = seconds();
        let threads = match stages {
            Stages::Line(_) => 1,
            Stages::Layers(transform, route) => route.agree_on(threads::worth(transform.len())),
        };
        if self.factorised.replace((shift, threads)) != Some((shift, threads)) {
            let _span = clock::enter(Phase::Setup);
            match stages {
                Stages::Line(line) => line.factorise(self.scheme, self.weights[0], shift),
                Stages::Layers(transform, route) => {
                    // Larger systems undo the growth of the transforms at no cost.
                    let system = |wave| {
                        symbol(&self.grid, self.scheme, self.weights, shift, transform.eigenvalues(wave))
                            .scaled(transform.growth())
                    };
                    route.factorise(threads, &system);
                }
            }
        }
        match stages {
            Stages::Line(line) => line.solve(load, &mut store),
            Stages::Layers(transform, route) => {
                route.solve(transform, load, &mut store);
                self.usage.bytes_sent = route.bytes_sent();
            }
        }
        self.usage.seconds += seconds() - before;
    }
}

/// This rank's time in all Poisson solves so far.
pub fn seconds() -> f64 {
    [Phase::Transform, Phase::Exchange, Phase::Tridiagonal].map(clock::seconds).iter().sum()
}
