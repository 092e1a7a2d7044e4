//! All that depends on u through a formula: the reaction, inflows that use u, and in time c du/dt.

mod bands;
mod bounds;
mod face;
mod part;
mod rows;
mod secants;
mod swept;
mod tangent;
mod wall;

use std::sync::Arc;

use super::cubature::Averager;
use super::mass::Mass;
use super::patch::{is_reacting, side_formulas};
use super::regions::FaceSources;
use super::sampler::excuse;
use super::time::{Accumulation, Capacity};
use super::volumes::Volumes;
use crate::clock::{self, Phase};
use crate::error::{Error, Result};
use crate::formula::Interval;
use crate::grid::data::DataField;
use crate::grid::vector::{add_scaled, largest, row_share, sum_along_x};
use crate::grid::{End, Field, Location, Role, Scheme, Slab};
use crate::model::Problem;
use crate::parallel::ExactSum;
use crate::threads::Merge;
pub use bounds::{domain, may_fall, ranges};
use face::Faces;
pub use part::{Part, PartRows, SlopeRule};
pub use rows::ReactionRows;
pub use swept::{State, Way};
pub use tangent::Tangent;
pub use wall::Exchange;

/// Values of u to try where nothing is known of it.
pub const TRIAL_VALUES: [f64; 11] = [0.0, 1.0, 0.37, -1.0, -0.37, 2.9, -2.9, 1e3, -1e3, 1e9, -1e9];

/// The compiled formulas of u. [`Self::rows`] gives the scratch in which to evaluate them. Clones share them.
#[derive(Clone)]
pub struct Reaction {
    slab: Slab,
    scheme: Scheme,
    parts: Arc<[Part]>,
    face_sources: FaceSources,
    mass: Arc<Mass>,
    /// In the consistent scheme: for each part on a side, its index and its own mass matrix.
    side_masses: Vec<(usize, Arc<Mass>)>,
    /// Of each data field.
    field_ranges: Vec<Interval>,
    /// Only in time.
    pub(super) capacity: Option<Arc<Capacity>>,
    pub(super) accumulation: Option<Accumulation>,
}

impl Reaction {
    /// With no sources on faces, and no capacity.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Self {
        let in_volume = (problem.reaction.formula.as_constant() != Some(0.0))
            .then(|| Part::in_volume(problem, slab, data));
        let inflows = side_formulas(problem, End::Inflow)
            .filter(|(side, inflow)| is_reacting(problem, *side, &inflow.formula));
        let on_sides = inflows.map(|(side, inflow)| Part::on_side(problem, slab, (side, &inflow), data));
        let walls = problem.walls().filter(|(_, inflow)| inflow.formula.uses_u());
        let on_walls = walls.map(|wall| Part::on_wall(problem, slab, wall, data));
        let parts: Arc<[_]> = in_volume.into_iter().chain(on_sides).chain(on_walls).collect();
        let mass = Mass::new(slab, problem.scheme, parts.iter().map(|part| part.patch().clone()).collect());
        let is_spread =
            |(_, part): &(usize, &Part)| problem.scheme == Scheme::Consistent && part.patch().side.is_some();
        let own_mass = |(index, part): (usize, &Part)| {
            (index, Mass::new(slab, problem.scheme, vec![part.patch().clone()]))
        };
        let side_masses = parts.iter().enumerate().filter(is_spread).map(own_mass).collect();
        Self {
            slab: slab.clone(),
            scheme: problem.scheme,
            parts,
            face_sources: FaceSources::default(),
            mass,
            side_masses,
            field_ranges: ranges(data),
            capacity: None,
            accumulation: None,
        }
    }

    pub fn with_face_sources(&self, sources: &FaceSources) -> Self {
        Self { face_sources: sources.clone(), ..self.clone() }
    }

    /// What is left of a reaction that ignores u, once it has been subtracted from the load.
    pub fn emptied(&self) -> Self {
        let mass = Mass::new(&self.slab, self.scheme, Vec::new());
        Self { parts: Arc::default(), mass, side_masses: Vec::new(), ..self.clone() }
    }

    /// With the mask that it was compiled for.
    pub fn slab(&self) -> &Slab {
        &self.slab
    }

    #[cfg(test)]
    pub fn shares_parts_with(&self, other: &Self) -> bool {
        self.is_absent() && other.is_absent() || Arc::ptr_eq(&self.parts, &other.parts)
    }

    pub fn is_absent(&self) -> bool {
        self.parts.is_empty() && self.capacity.is_none()
    }

    /// Whether it is more than c du/dt.
    pub fn has_formulas(&self) -> bool {
        !self.parts.is_empty()
    }

    pub(super) fn without_accumulation(&self) -> Self {
        Self { accumulation: None, ..self.clone() }
    }

    pub fn has_linear_formulas(&self) -> bool {
        self.kinked().is_none() && self.parts.iter().all(|part| !part.slope.uses_u())
    }

    /// Walls count as sides.
    pub fn acts_on_sides(&self) -> bool {
        self.parts.iter().any(|part| part.patch().is_surface())
    }

    pub fn is_linear(&self) -> bool {
        self.has_linear_formulas() && !self.capacity.as_ref().is_some_and(|capacity| capacity.uses_u())
    }

    /// Whether the slope is the same at all nodes that have the same u.
    pub fn has_uniform_slope(&self) -> bool {
        !self.acts_on_sides()
            && !self.slab.has_materials()
            && self.parts.iter().all(|part| !part.slope.uses_position())
    }

    pub fn has_poles(&self) -> bool {
        self.parts.iter().any(Part::has_poles)
    }

    /// The key of a formula that is not analytic in u.
    pub fn kinked(&self) -> Option<&str> {
        self.parts.iter().find(|part| part.formula.has_kink()).map(|part| &part.key[..])
    }

    /// Shows `visit` the places of this rank's ordinary nodes at which no formula switches u off, as by a factor that is
    /// zero there: some at a time, on the threads. Merges what it returns.
    pub fn at_responding_nodes<R: Merge>(
        &self,
        visit: impl Fn(&mut dyn Iterator<Item = usize>) -> R + Sync,
    ) -> Option<R> {
        let of_part = |part: &Part| {
            let (patch, response) = (part.patch(), part.cubature.compile(&[&part.formula.response()]));
            patch.rows(&self.slab).in_blocks((), |block, ()| {
                let mut averager = Averager::new(part.cubature.clone());
                let mut conductivity = part.faces.as_ref().and_then(Faces::fixed_conductivity);
                visit(&mut block.flat_map(|row| {
                    let [mut values, mut a] = [(); 2].map(|()| vec![1.0; patch.columns.len()]);
                    averager.evaluate(&response, row, &[], &mut [&mut values]);
                    conductivity.iter_mut().for_each(|conductivity| conductivity(row, &mut a));
                    values.iter_mut().zip(a).filter(|(_, a)| *a == 0.0).for_each(|(value, _)| *value = 0.0);
                    let responds = |&(place, value): &(usize, f64)| {
                        value != 0.0 && self.slab.role(place) == Role::Ordinary
                    };
                    patch.span(row).zip(values).filter(responds).map(|(place, _)| place)
                }))
            })
        };
        self.parts
            .iter()
            .chain(self.capacity.iter().map(|capacity| &capacity.anchor))
            .filter(|part| part.patch().density(&self.slab) > 0.0)
            .map(of_part)
            .reduce(Merge::merge)
    }

    /// Whether no rank has a node for [`Self::at_responding_nodes`]. Collective.
    pub fn ignores_u(&self) -> bool {
        !self.slab.world.any(self.at_responding_nodes(|places| places.next().is_some()) == Some(true))
    }

    /// The sum of the lumped load over the unknowns, by their shares of a cell, where u is `value` at all of
    /// them. It is not finite if the load is not, or if a pole lies between `value` and `from`. Collective.
    pub fn total_at(&self, from: f64, value: f64) -> f64 {
        let _span = clock::enter(Phase::Reaction);
        let (slab, x) = (&self.slab, &self.slab.grid.axes[0]);
        let mut total = ExactSum::default();
        for part in &*self.parts {
            let patch = part.patch();
            let [from, to] = [from, value].map(|value| vec![value; patch.columns.len()]);
            total.add_all(&patch.unknown_rows(slab).in_blocks((), |block, ()| {
                let (mut rows, mut values, mut row_sum) =
                    (part.rows(&self.face_sources), vec![0.0; x.nodes()], None);
                block
                    .map(|row| {
                        if row_sum.is_none() || part.varies_in_space() || slab.mask.is_some() {
                            rows.evaluate(row, &to, &mut values[patch.columns.clone()]);
                            rows.mark_crossings(row, &from, &to, &mut values[patch.columns.clone()]);
                            slab.keep_to_domain(row.start, &mut values);
                            row_sum = Some(sum_along_x(slab, &values[x.unknowns()]));
                        }
                        patch.density(slab) * row_share(slab, row) * row_sum.unwrap_or(0.0)
                    })
                    .collect()
            }));
        }
        slab.world.sum(total)
    }

    /// The sums of the magnitudes of what the inflows let through this rank's nodes, and of how that changes with a relative change
    /// of u, over the mean cell's volume.
    pub fn side_flows(&self, volumes: &Volumes, u: &Field) -> [ExactSum; 2] {
        let (slab, mut sums) = (&self.slab, <[ExactSum; 2]>::default());
        for part in self.parts.iter().filter(|part| part.patch().is_surface()) {
            let patch = part.patch();
            sums = sums.merge(patch.rows(slab).in_blocks((), |block, ()| {
                let (mut rows, [mut gross, mut sensitivity]) =
                    (part.rows(&self.face_sources), <[ExactSum; 2]>::default());
                let [mut values, mut slopes] = [(); 2].map(|()| vec![0.0; patch.columns.len()]);
                for row in block {
                    rows.evaluate_with_slope(row, &u[patch.span(row)], &mut values, &mut slopes);
                    for (place, (value, slope)) in patch.span(row).zip(values.iter().zip(&slopes)) {
                        if slab.role(place) == Role::Ordinary && (value + slope).is_finite() {
                            let area = slab.coverage(place)
                                * patch.density(slab)
                                * volumes.measure(row, place - row.start)
                                / slab.grid.cell_volume();
                            gross.add(area * value.abs());
                            sensitivity.add(area * (slope * u[place]).abs());
                        }
                    }
                }
                [gross, sensitivity]
            }));
        }
        sums
    }

    /// Subtracts from `load` the reaction where u is zero. Collective.
    pub fn subtract_from(&self, load: &mut Field) {
        if self.is_absent() {
            return;
        }
        let (zero, mut prepared) = (Field::zeros(&self.slab), self.rows());
        prepared.prepare(&zero);
        self.slab.rows(Location::Nodes).in_blocks(load.window(), |block, mut load| {
            let mut rows = prepared.fork();
            block.for_each(|row| add_scaled(&mut load[self.slab.nodes(row)], -1.0, rows.row(&zero, row)));
        });
    }

    /// Refuses a formula that at some node is finite for none of the `likely` and trial values of
    /// u, nor for `guess`. Collective.
    pub fn check(&self, likely: &[f64], guess: Option<&Field>) -> Result<()> {
        let _span = clock::enter(Phase::Setup);
        let (slab, spares_sides) = (&self.slab, self.scheme != Scheme::Consistent);
        let or_guess = if guess.is_some() {
            ""
        } else {
            ", or if only some values of u are allowed, set solver.initial_guess to such"
        };
        let check_part = |part: &Part| {
            let (patch, is_local) = (part.patch(), part.varies_in_space() || guess.is_some());
            let all = patch.rows(slab);
            all.part(0..all.len().min(if is_local { usize::MAX } else { 1 })).in_blocks((), |mut block, ()| {
            let mut rows = part.rows(&self.face_sources);
            let [mut u, mut best, mut other] = [(); 3].map(|()| vec![0.0; patch.columns.len()]);
            block.try_for_each(|row| {
                u.fill(0.0);
                rows.evaluate(row, guess.map_or(&u, |guess| &guess[patch.span(row)]), &mut best);
                if is_local {
                    excuse(slab, patch, spares_sides, row, &mut best);
                }
                for &trial in likely.iter().chain(&TRIAL_VALUES) {
                    if largest(0.0, &best).is_finite() {
                        break;
                    }
                    u.fill(trial);
                    rows.evaluate(row, &u, &mut other);
                    best.iter_mut().zip(&other).filter(|(_, other)| other.is_finite()).for_each(|(best, _)| *best = 0.0);
                }
                let Some(index) = best.iter().position(|value| !value.is_finite()) else { return Ok(()) };
                Err(Error::bad_input(format!(
                    "{} is not finite at {}, for any u that was tried: guard that place with if(condition, a, b){or_guess}",
                    part.key,
                    patch.describe(slab, row, index),
                )))
            })})
        };
        self.parts.iter().map(check_part).try_for_each(|verdict| slab.world.agree(verdict))
    }

    /// Whether a pole lies between two fields with halos at any unknown. Collective.
    pub fn crosses_pole(&self, from: &Field, to: &Field) -> bool {
        if !self.has_poles() {
            return false;
        }
        let slab = &self.slab;
        let (nodes, columns) = (slab.grid.axes[0].nodes(), slab.grid.axes[0].unknowns());
        let crosses = slab.unknown_rows().in_blocks((), |mut block, ()| {
            let mut rows = self.rows();
            block.any(|row| {
                let values = rows.lumped_row(row, &from[row.start..][..nodes], &to[row.start..][..nodes]);
                largest(0.0, &values[columns.clone()]).is_nan()
            })
        });
        slab.world.any(crosses)
    }
}
