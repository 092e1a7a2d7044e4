//! The problem as the user stated it, with parameters that are still parameters.
//!
//! Binding it to their values gives a [`Problem`]. Every check of a value that a parameter can change is made then,
//! so a configuration file, a point of a branch and a parameter set through the library are all checked by one code.

mod doubts;
mod equation;
mod materials;
mod solver;

pub use doubts::Suspects;
pub use equation::StatedEquation;
use equation::Terms;
pub use solver::StatedSolver;

use super::parameters::Influence;
use super::stated::{Origin, Stated, Values};
use super::{
    Effect, FieldSource, Material, Place, Problem, Region, Schedule, SolverSettings, Split, StatedTime,
    Stored,
};
use crate::error::Result;
use crate::grid::{AXIS_NAMES, Grid, Scheme, Side};
use crate::number::list_text;

pub type StatedRegion = Region<Stated, Stated>;

/// All that a configuration says about one solve, but for the values of its parameters.
#[derive(Clone, Debug)]
pub struct Statement {
    /// In the stated order, as is all else here.
    pub grid: Grid,
    /// `None` if the key is not given.
    pub split: Option<Split>,
    /// The axis that is cut.
    pub cut_axis: usize,
    pub scheme: Scheme,
    /// `None` if the scheme is the default.
    pub scheme_origin: Option<Origin>,
    pub suspects: Suspects,
    pub fields: Vec<FieldSource>,
    /// The parameters whose values went into `grid` and `fields`, each with a key that names it.
    pub shaping: Vec<(String, String)>,
    pub equation: StatedEquation,
    pub sides: Vec<(Side, Stated)>,
    pub total_sides: Vec<Side>,
    /// By axis.
    pub jumps: Vec<Option<Stated>>,
    pub regions: Vec<StatedRegion>,
    pub solver: StatedSolver,
    pub probes: Vec<Vec<Stated>>,
    pub integrals: Vec<(String, Stated)>,
    pub stored: Vec<Stored<Stated>>,
    pub time: Option<StatedTime>,
}

/// A statement at one set of values of the parameters.
pub struct Instance {
    pub problem: Problem,
    pub solver: SolverSettings,
    pub probes: Vec<Vec<f64>>,
    pub schedule: Option<Schedule>,
}

impl Statement {
    /// The parameters in `shaping` must have the values that they had when the statement was read.
    pub fn bind(&self, values: &Values) -> Result<Instance> {
        let regions =
            self.regions.iter().map(|region| self.region(region, values)).collect::<Result<Vec<_>>>()?;
        let conductivity = materials::conductivity(self.equation.conductivity(values)?, &regions);
        let reaction = self.equation.reaction.formula(values)?;
        let exact = self.equation.exact.as_ref().map(|exact| exact.formula(values)).transpose()?;
        let mut transient = self.time.as_ref().map(|time| time.transient(values)).transpose()?;
        transient.iter_mut().for_each(|own| own.capacity = materials::capacity(&own.capacity, &regions));
        let capacity = transient.as_ref().map(|transient| &transient.capacity);
        let drift = self.equation.drift(values)?;
        let terms =
            Terms { conductivity: &conductivity, drift: drift.as_ref(), reaction: &reaction, capacity };
        let source = self.equation.source(values, terms, &self.grid)?;
        let sides = self.sides.iter().map(|(side, stated)| Ok((*side, stated.formula(values)?)));
        let jumps =
            self.jumps.iter().map(|jump| jump.as_ref().map_or(Ok(0.0), |stated| stated.number(values)));
        let integrals =
            self.integrals.iter().map(|(name, stated)| Ok((name.clone(), stated.formula(values)?)));
        let stored = self.stored.iter().map(|field| field.try_map(|stated| stated.formula(values)));
        let problem = Problem {
            grid: self.grid.clone(),
            scheme: self.scheme,
            parameters: values.to_vec(),
            fields: self.fields.clone(),
            conductivity,
            drift,
            total_sides: self.total_sides.clone(),
            reaction,
            source,
            source_is_derived: self.equation.derives_source(),
            exact,
            sides: sides.collect::<Result<_>>()?,
            regions,
            jumps: jumps.collect::<Result<_>>()?,
            removes_mean: self.equation.removes_mean,
            integrals: integrals.collect::<Result<_>>()?,
            stored: stored.collect::<Result<_>>()?,
            transient,
        };
        let problem = if self.cut_axis == self.grid.split() {
            problem
        } else {
            problem.split_along(self.cut_axis).into_owned()
        };
        let floats = self.regions.iter().find_map(|region| {
            if let Effect::Floating(total) = &region.effect { Some(&total.origin) } else { None }
        });
        let both = problem.drift.is_some() && problem.conductivity_uses_u();
        let both =
            both.then(|| "both equation.velocity and an equation.conductivity that depends on u".to_owned());
        refuse(floats, "a floating region", both, "give the region a value, or a large conductivity")?;
        let jump = self.jumps.iter().flatten().next().map(|stated| &stated.origin);
        refuse(jump, "a jump", problem.obstacle_to_jump(), "give that axis two sides with values")?;
        let solver = self.solver.bind(values)?.on(&problem.grid);
        let probes = self.probes.iter().map(|probe| self.point(probe, values)).collect::<Result<_>>()?;
        if problem.scheme == Scheme::Consistent {
            let remedy = "use \"lumped\" or \"finite-volume\"";
            refuse(self.scheme_origin.as_ref(), "\"consistent\"", problem.obstacle_to_consistent(), remedy)?;
        }
        let schedule = self.time.as_ref().map(|time| time.schedule(values)).transpose()?;
        let solver = if schedule.is_some() {
            SolverSettings { initial_guess: None, ..solver.by_newton() }
        } else {
            solver
        };
        self.solver.check_against(&solver, &problem)?;
        Ok(Instance { problem, solver, probes, schedule })
    }

    /// A key of the grid or of a field that depends on a parameter. No binding can follow such a parameter.
    pub fn key_shaped_by(&self, influence: &Influence) -> Option<&str> {
        self.shaping.iter().find(|(name, _)| influence.includes(name)).map(|(_, key)| key.as_str())
    }

    /// What says where the regions lie.
    pub(super) fn places(&self) -> impl Iterator<Item = &Stated> {
        self.regions.iter().flat_map(|region| match &region.place {
            Place::Volume(condition) | Place::Side(_, condition) => std::slice::from_ref(condition),
            Place::Point(coordinates) => coordinates,
        })
    }

    /// The coefficients and given values that determine the solution.
    pub(super) fn coefficients(&self) -> impl Iterator<Item = &Stated> {
        let of_regions = self.regions.iter().flat_map(|region| {
            region.effect.formula().into_iter().chain(region.material.iter().flat_map(Material::formulas))
        });
        let of_sides = self.sides.iter().map(|(_, stated)| stated).chain(self.jumps.iter().flatten());
        self.equation.coefficients().chain(of_sides).chain(of_regions)
    }

    fn region(&self, region: &StatedRegion, values: &Values) -> Result<Region> {
        let place = match &region.place {
            Place::Volume(condition) => Place::Volume(condition.formula(values)?),
            Place::Side(side, condition) => Place::Side(*side, condition.formula(values)?),
            Place::Point(coordinates) => Place::Point(self.point(coordinates, values)?),
        };
        let effect = match &region.effect {
            Effect::Value(value) => Effect::Value(value.formula(values)?),
            Effect::Total(total) => Effect::Total(total.formula(values)?),
            Effect::Wall(inflow) => Effect::Wall(inflow.formula(values)?),
            Effect::Floating(total) => Effect::Floating(total.formula(values)?),
            Effect::None => Effect::None,
        };
        let material =
            region.material.as_ref().map(|material| materials::bind(material, values)).transpose()?;
        Ok(Region { name: region.name.clone(), place, effect, held_at: region.held_at, material })
    }

    /// A point inside the domain.
    fn point(&self, coordinates: &[Stated], values: &Values) -> Result<Vec<f64>> {
        let mut point = coordinates.iter().map(|stated| stated.number(values)).collect::<Result<Vec<_>>>()?;
        for (index, axis) in self.grid.axes.iter().enumerate() {
            // A point on a side may miss it by the rounding of a formula.
            let inside = point[index].clamp(axis.min, axis.max);
            if (point[index] - inside).abs() > 4.0 * f64::EPSILON * axis.min.abs().max(axis.max.abs()) {
                return Err(coordinates[index].origin.error(format!(
                    "{} is outside the domain; keep {} within {}",
                    list_text(&point),
                    AXIS_NAMES[index],
                    list_text(&[axis.min, axis.max])
                )));
            }
            point[index] = inside;
        }
        Ok(point)
    }
}

/// Fails if the user chose `what`, at `origin`, and the problem has an obstacle to it.
fn refuse(origin: Option<&Origin>, what: &str, obstacle: Option<String>, remedy: &str) -> Result<()> {
    match origin.zip(obstacle) {
        Some((origin, obstacle)) => Err(origin.error(format!("{what} cannot take {obstacle}; {remedy}"))),
        None => Ok(()),
    }
}
