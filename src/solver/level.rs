//! One grid's equation, with what every method needs to work on it.

use std::f64::consts::PI;

use crate::clock::{self, Phase};
use crate::config::{Exchange, Problem};
use crate::error::Result;
use crate::grid::data::DataField;
use crate::grid::{Axis, End, Field, Slab};
use crate::operator::Equation;
use crate::poisson::PoissonSolver;

pub struct Level<'a> {
    pub slab: Slab,
    pub equation: Equation<'a>,
    pub poisson: PoissonSolver,
    /// What this rank's Poisson solves on coarser grids have sent.
    pub coarse_bytes_sent: u64,
    /// Fields to use again, since first touches of fresh memory cost as much as a sweep or two.
    spares: Vec<Field>,
}

impl<'a> Level<'a> {
    /// Collective.
    pub fn new(problem: &Problem, slab: Slab, data: &'a [DataField], exchange: Exchange) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let equation = Equation::new(problem, &slab, data)?;
        let poisson = PoissonSolver::new(&slab, problem.scheme, exchange);
        Ok(Self { slab, equation, poisson, coarse_bytes_sent: 0, spares: Vec::new() })
    }

    /// A field that is zero on the value sides, and holds anything elsewhere.
    pub fn take(&mut self) -> Field {
        let Some(mut field) = self.spares.pop() else { return Field::zeros(&self.slab) };
        self.equation.given.clear(&mut field);
        field
    }

    pub fn give_back(&mut self, fields: impl IntoIterator<Item = Field>) {
        self.spares.extend(fields);
    }

    pub fn release_spares(&mut self) {
        self.spares.clear();
    }

    pub fn solves(&self) -> u64 {
        self.poisson.usage().solves
    }

    /// The Laplacian's lowest eigenvalue, leaving aside the zero that it has without a value side.
    pub fn lowest_eigenvalue(&self) -> f64 {
        let eigenvalue = |axis: &Axis, half_waves: f64| {
            (2.0 * libm::sin(0.5 * PI * half_waves / axis.cells as f64) / axis.spacing()).powi(2)
        };
        let axes = self.slab.grid.axes.iter();
        if self.slab.grid.has_value_side() {
            let values = |axis: &Axis| {
                [false, true].into_iter().filter(|&high| axis.end(high) == Some(End::Value)).count()
            };
            axes.map(|axis| eigenvalue(axis, 0.5 * values(axis) as f64)).sum()
        } else {
            axes.map(|axis| eigenvalue(axis, if axis.is_periodic() { 2.0 } else { 1.0 }))
                .fold(f64::INFINITY, f64::min)
        }
    }

    /// The size of a reaction's slope that competes with diffusion.
    pub fn diffusion_rate(&self) -> f64 {
        self.equation.conductivity.typical() * self.lowest_eigenvalue()
    }
}
