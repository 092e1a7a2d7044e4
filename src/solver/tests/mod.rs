//! What a level keeps from solve to solve, and its coarse grids with data.

mod correction;
mod direct;

use std::path::Path;

use super::continuation::Walker;
use super::monitor::Aside;
use super::*;
use crate::config::{self, Config};
use crate::grid::data::DataField;
use crate::grid::{Location, Slab, vector};
use crate::parallel::World;
use crate::testing::data_field;

/// A problem whose fields are at the cells or at the nodes, as their lengths say.
struct Case {
    config: Config,
    slab: Slab,
    data: Vec<DataField>,
}

impl Case {
    fn new(settings: &[&str]) -> Self {
        let settings = ["grid.cells=[64, 64]"].iter().chain(settings).map(|&text| text.to_owned());
        let config = config::parse("", Path::new("case.toml"), &Vec::from_iter(settings), None).unwrap();
        Self { slab: Slab::new(config.problem.grid.clone(), World::single()), config, data: Vec::new() }
    }

    fn field(&self, values: &[f64]) -> DataField {
        let cells = self.slab.grid.cells();
        match values.len() == cells.iter().product::<usize>() {
            true => data_field(&self.slab, &cells, Location::Cells, values),
            false => data_field(
                &self.slab,
                &Vec::from_iter(cells.iter().map(|cells| cells + 1)),
                Location::Nodes,
                values,
            ),
        }
    }

    /// With one more field, a function of x and y on the unit square.
    fn with(mut self, function: impl Fn(f64, f64) -> f64) -> Self {
        let centre = |index: usize| (index as f64 + 0.5) / 64.0;
        let values: Vec<_> =
            (0..64 * 64).map(|index| function(centre(index % 64), centre(index / 64))).collect();
        self.data.push(self.field(&values));
        self
    }

    fn task(&self) -> Task<'_> {
        let circumstances = Circumstances { keeps_terms: false, field_budget: usize::MAX, is_repeated: true };
        Task { problem: &self.config.problem, settings: &self.config.solver, data: &self.data, circumstances }
    }

    fn level(&self) -> Level {
        Level::new(&self.task(), self.slab.clone()).unwrap()
    }
}

fn answer(level: &mut Level) -> Solution {
    solve(level, None, &mut Aside(None)).unwrap()
}

fn smooth(x: f64, y: f64) -> f64 {
    2.0 + (3.0 * x + 2.0 * y).sin()
}

fn rough(x: f64, y: f64) -> f64 {
    1e3f64.powf((90.0 * x).sin() * (70.0 * y).cos())
}

#[test]
fn a_new_source_plans_no_transform_and_builds_no_multigrid_on_any_grid() {
    for settings in [
        &["equation.conductivity=1"][..],
        &["equation.conductivity=1 + x*y", "equation.reaction=u^3"],
        &["equation.conductivity=1 + x*y", "solver.method=newton"],
        &["equation.conductivity=1 + 999*(x > 0.5)", "grid.scheme=finite-volume"],
        &["regions.pin={ where = 'x <= 0.25', value = 0 }"],
    ] {
        let with_source = |source: &str| Case::new(&[settings, &[source]].concat());
        let set_ups = |level: &mut Level| {
            level.begin_account();
            let u = answer(level).u;
            let size = vector::max_norm(&level.slab, &u);
            let subject = ladder::Subject { u: &u, size, numbers: Vec::new(), fold: None, companions: None };
            let prospect = ladder::Prospect::of(level);
            ladder::Ladder::new((level, prospect), subject, (&|_, _, _| Vec::new(), 1e-8), &mut Aside(None))
                .descend(3)
                .unwrap();
            level.cost().set_ups
        };
        let mut level = with_source("equation.source=10").level();
        assert!(set_ups(&mut level) > 0);
        level.update(&with_source("equation.source=10 + x").task()).unwrap();
        assert_eq!(set_ups(&mut level), 0, "{settings:?}");
    }
}

#[test]
fn a_sweep_of_source_strengths_on_a_rough_field_builds_multigrid_once() {
    let values = format!("continuation.values={:?}", Vec::from_iter(1..=100));
    let settings = ["fields.k={}", "parameters.s=1", "equation={ conductivity = 'k', source = 's*x' }"];
    let case = Case::new(&[&settings[..], &["continuation.parameter=s", &values]].concat()).with(rough);
    let mut walker = Walker::new(case.config.continuation.as_ref().unwrap(), case.level());
    let mut state = walker.begin(&mut Aside(None)).unwrap();
    while walker.ending(&state).is_none() {
        walker.advance(&mut state, &mut Aside(None)).unwrap();
    }
    let cost = walker.into_level().cost();
    assert!(state.point().parameter == 100.0 && cost.poisson_solves == 0);
    assert_eq!(cost.set_ups, 1);
}

#[test]
fn data_get_coarse_grids_unless_their_means_are_another_problem() {
    let count = |settings: &[&str], function: fn(f64, f64) -> f64| {
        Case::new(&[&["fields.k={}"], settings].concat()).with(function).level().coarser_grids().len()
    };
    assert_eq!(count(&["equation.conductivity=k"], smooth), 2);
    assert_eq!(count(&["equation.source=k", "equation.reaction=k*u^3"], rough), 2);
    assert_eq!(count(&["equation.conductivity=k"], rough), 0);
    assert_eq!(count(&["equation.source=k > 2"], smooth), 0);
    assert_eq!(count(&["regions.pin={ where = 'k', value = 1 }"], |x, _| f64::from(x < 0.2)), 0);
}

#[test]
fn coarse_grids_with_data_change_the_cost_and_not_the_answer() {
    let settings = [
        "fields.k={}",
        "solver.method=newton",
        "equation={ conductivity = 'k', reaction = 'k*sinh(u)', source = '200*k' }",
    ];
    let mut levels = [&[][..], &["solver.initial_guess=0"]]
        .map(|guess| Case::new(&[&settings[..], guess].concat()).with(smooth).level());
    let [mut with, without] = levels.each_mut().map(|level| answer(level).u);
    vector::add_scaled(&mut with, -1.0, &without);
    assert!(vector::max_norm(&levels[0].slab, &with) <= 2e-8 * vector::max_norm(&levels[0].slab, &without));
    let [with, without] = levels.map(|level| level.cost().linear_iterations);
    assert!(2 * with < without, "{with} and {without} iterations");
}
