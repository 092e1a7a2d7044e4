//! The Poisson problems of the double series, one term at a time.

use crate::clock::{self, Phase};
use crate::error::Result;
use crate::formula::{Evaluator, Formula, RowInput, Scope};
use crate::grid::{Field, Row, Scheme};
use crate::operator::Operands;
use crate::operator::vector::{self, add_scaled, set_scaled};
use crate::poisson::Load;
use crate::simd::copy_into;
use crate::solver::linear::Linearised;
use crate::solver::{Level, Task, start};

/// The equation as the series sees it: divided by `scale`, with Y = log(a / scale), and with
/// `shift * u` added to the Laplacian and taken from the reaction.
pub struct Expansion {
    scale: f64,
    /// Y, refreshed; `None` if it is zero.
    exponent: Option<Field>,
    /// Max |Y|.
    pub reach: f64,
    /// Zero unless only the reaction fixes the constant in u, which leaves the Laplacian singular.
    shift: f64,
    /// The load of the auxiliary function, which the first two modes need.
    auxiliary: Option<Field>,
}

impl Expansion {
    /// Collective.
    pub fn new(task: &Task, level: &mut Level) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let a = &level.equation.conductivity;
        // Given orders mean the paper's series. Otherwise Y is centred, or a = 1e-14 would need a hundred terms.
        let scale = if task.settings.conductivity_order.is_some() { 1.0 } else { a.typical() };
        let reach = libm::log(a.max / scale).max(libm::log(scale / a.min));
        let exponent = (reach > 0.0).then(|| exponent(level, scale));
        let auxiliary =
            task.settings.auxiliary.as_ref().map(|g| level.equation.load_of(g, task.data)).transpose()?;
        let mut expansion = Self { scale, exponent, reach, shift: 0.0, auxiliary };
        if level.equation.is_floating {
            expansion.auxiliary.iter_mut().for_each(|load| vector::remove_mean(&level.slab, load));
        } else if !level.slab.grid.has_value_side() {
            expansion.anchor(task, level);
        }
        Ok(expansion)
    }

    /// Linearises the reaction about the constant that balances it, and makes that constant the
    /// mean of mode 0. Collective.
    fn anchor(&mut self, task: &Task, level: &mut Level) {
        let constant = start::balancing_constant(level);
        let there = Linearised::new(level, level.equation.constant(constant), task.settings.tolerance, false);
        let slope =
            there.slope.as_ref().map_or(there.slope_range[0], |slope| vector::mean(&level.slab, slope));
        there.discard(level);
        level.release_spares();
        self.shift = if slope.is_normal() { slope } else { level.diffusion_rate() };
        let auxiliary = self.auxiliary.get_or_insert_with(|| Field::zeros(&level.slab));
        let lift = self.shift * constant
            - vector::mean(&level.slab, &level.equation.load)
            - vector::mean(&level.slab, auxiliary);
        auxiliary.iter_mut().for_each(|load| *load += lift);
    }

    pub fn has_terms(&self) -> bool {
        self.exponent.is_some()
    }

    /// Whether any mode after the first can differ from zero.
    pub fn has_modes(&self, level: &Level) -> bool {
        self.auxiliary.is_some() || !level.equation.reaction.is_absent()
    }

    /// The term after `terms` of the mode after `modes`, refreshed, and its largest magnitude. Collective.
    pub fn next_term(&self, level: &mut Level, modes: &[Field], terms: &[Field]) -> (Field, f64) {
        let _span = clock::enter(Phase::Operator);
        let mut term = level.take();
        let Level { slab, equation, poisson, .. } = level;
        let columns = slab.grid.axes[0].unknowns();
        let lifts = modes.is_empty()
            && terms.is_empty()
            && equation.given.range.is_some_and(|range| range != [0.0; 2]);
        let lifted = lifts.then(|| equation.constant(0.0));
        if terms.is_empty() && !modes.is_empty() {
            equation.reaction.prepare_polynomial(modes);
        }
        let mut weight = -1.0;
        let weighted = |(j, term): (u32, _)| {
            weight /= f64::from(j);
            (weight, term)
        };
        let mut earlier: Vec<_> = (1..).zip(terms.iter().rev().map(|term| &term[..])).map(weighted).collect();
        // Powers of Y this small add nothing, and would make a long series cost the square of its length.
        let counts = |j: usize| j < 8 || earlier[j].0.abs() * self.reach.powi(j as i32 + 1) > 1e-25;
        earlier.truncate((0..earlier.len()).take_while(|&j| counts(j)).count());
        let mut part = vec![0.0; columns.len()];
        let mut load = |row: Row, out: &mut [f64]| {
            if let (Some(y), false) = (&self.exponent, terms.is_empty()) {
                return equation.stencil.stiffness(Operands::Series(y, &earlier), row, columns.clone(), out);
            }
            let (span, inverse) = (slab.unknowns(row), 1.0 / self.scale);
            if let Some(last) = modes.last() {
                set_scaled(out, -inverse, &equation.reaction.polynomial_row(modes, row)[columns.clone()]);
                if self.shift != 0.0 && equation.scheme == Scheme::Consistent {
                    equation.stencil.mass(
                        Operands::Uniform(1.0, last),
                        false,
                        row,
                        columns.clone(),
                        &mut part,
                    );
                    add_scaled(out, inverse * self.shift, &part);
                } else if self.shift != 0.0 {
                    add_scaled(out, inverse * self.shift, &last[span.clone()]);
                }
            } else {
                set_scaled(out, inverse, &equation.load[span.clone()]);
            }
            if let Some(auxiliary) = self.auxiliary.as_ref().filter(|_| modes.len() < 2) {
                add_scaled(out, if modes.is_empty() { inverse } else { -inverse }, &auxiliary[span]);
            }
            if let Some(lifted) = &lifted {
                equation.stencil.stiffness(Operands::Uniform(1.0, lifted), row, columns.clone(), &mut part);
                add_scaled(out, -1.0, &part);
            }
        };
        let mut largest = 0.0;
        let source = self.exponent.as_deref().filter(|_| !terms.is_empty()).unwrap_or_default();
        poisson.solve(self.shift / self.scale, Load { fill: &mut load, source }, &mut |row, values| {
            copy_into(&mut term, slab.unknowns(row).start, values);
            largest = vector::largest(largest, values);
        });
        if lifts {
            equation.given.impose(&mut term);
        }
        if equation.is_floating {
            vector::remove_mean(slab, &mut term);
        }
        term.refresh(slab);
        let size = if lifts || equation.is_floating {
            vector::max_norm(slab, &term)
        } else {
            slab.world.max(largest)
        };
        level.give_back(lifted);
        (term, size)
    }
}

/// log(a / scale), wherever a is held.
fn exponent(level: &Level, scale: f64) -> Field {
    let (mut y, a) = (Field::zeros(&level.slab), &level.equation.conductivity);
    let Some(a) = &a.field else {
        y.fill(libm::log(a.min / scale));
        return y;
    };
    let scope =
        Scope { parameters: &[("scale".to_owned(), scale)], fields: &[], dimensions: 2, allows_u: true };
    let logarithm = Formula::parse("log(u / scale)", &scope).expect("this formula is valid");
    let nodes = level.slab.grid.axes[0].nodes();
    let mut evaluator = Evaluator::new(&[&logarithm], &vec![0.0; nodes]);
    for (y, a) in y.chunks_exact_mut(nodes).zip(a.chunks_exact(nodes)) {
        evaluator.evaluate(RowInput { y: 0.0, z: 0.0, fields: &[] }, a, &mut [y]);
    }
    y
}
