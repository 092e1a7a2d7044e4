//! The cycle as a preconditioner, against direct solves.

mod direct;
mod problem;
mod ranks;
mod threads;

use proptest::prelude::*;

use super::{Hierarchy, Precision};
use crate::grid::vector::add_scaled;
use crate::grid::{End, Ends, Grid};
use crate::parallel::World;
use crate::testing::{noise, seeded};
use problem::{CLOSED, OPEN, Problem, dot, grid, max_norm};

fn any_ends() -> impl Strategy<Value = Ends> {
    let end = || prop_oneof![Just(End::Value), Just(End::Inflow)];
    prop_oneof![2 => Just(Ends::Periodic), 3 => [end(), end()].prop_map(Ends::Sides)]
}

fn any_grid() -> impl Strategy<Value = Grid> {
    let axis = |most: usize| (prop_oneof![2..5usize, 2..most, most / 2..most], any_ends());
    prop_oneof![prop::collection::vec(axis(44), 2), prop::collection::vec(axis(14), 3)]
        .prop_map(|axes| grid(&axes))
}

fn positive_noise(seed: u64, count: usize) -> Vec<f64> {
    noise(seed, count).iter().map(|value| 1.0 + value).collect()
}

fn difference(one: &[f64], other: &[f64]) -> Vec<f64> {
    one.iter().zip(other).map(|(a, b)| a - b).collect()
}

/// Checks the answer to the solver's tolerance, and gives the cycles that it took.
fn cycles_to_solve(problem: &Problem) -> usize {
    let mut load = positive_noise(7, problem.len());
    // Nothing can balance the load of an isolated unknown.
    let diagonal_part = problem.operator()(&noise(8, problem.len()));
    load.iter_mut().zip(diagonal_part).filter(|(_, part)| *part == 0.0).for_each(|(load, _)| *load = 0.0);
    let (exact, (u, cycles)) = (problem.solve_directly(&load), problem.iterate(&load, |_, _| ()));
    let error = max_norm(&difference(&u, &exact)) / max_norm(&exact);
    assert!(error < 1e-8, "{error:e}");
    cycles
}

fn is_single(problem: &Problem) -> bool {
    matches!(problem.multigrid(World::single()).hierarchy, Precision::Single(_))
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn a_directed_network_takes_few_minimal_residual_steps(grid in any_grid(), seed: u64, decades in -1.0..4.0f64) {
        let mut problem = Problem::rough(grid, seed, 0.3).with_flow(seed, 10f64.powf(decades));
        // A flow against a closed side would gather beyond any double.
        problem.leaks.iter_mut().for_each(|leak| *leak += 1e-2 * 10f64.powf(decades));
        let (exact, operator) = (noise(seed, problem.len()), problem.operator());
        let (mut multigrid, mut error) = (problem.multigrid(World::single()), exact.clone());
        let mut earlier: Vec<[Vec<f64>; 2]> = Vec::new();
        while max_norm(&error) > 1e-6 * max_norm(&exact) {
            prop_assert!(earlier.len() < 40, "{:e}", max_norm(&error));
            let residual = operator(&error);
            let size = max_norm(&residual);
            let mut step = problem.cycle(&mut multigrid, &Vec::from_iter(residual.iter().map(|value| value / size)));
            let mut image = operator(&step);
            for [old_step, old_image] in &earlier {
                let part = dot(&image, old_image) / dot(old_image, old_image);
                add_scaled(&mut step, -part, old_step);
                add_scaled(&mut image, -part, old_image);
            }
            add_scaled(&mut error, -dot(&residual, &image) / dot(&image, &image), &step);
            earlier.push([step, image]);
        }
        prop_assert!(error.iter().all(|error| error.is_finite()));
    }

    #[test]
    fn it_solves_with_any_sides_counts_and_units(grid in any_grid(), seed: u64, unit in -30..30) {
        let mut problem = Problem::rough(grid, seed, 1.0);
        problem.leaks[0] += 1.0;
        let values = problem.conductances.iter_mut().chain([&mut problem.leaks]).flatten();
        values.for_each(|value| *value *= 10f64.powi(unit));
        prop_assert!(cycles_to_solve(&problem) <= 25);
    }

    #[test]
    fn a_cycle_is_linear_and_symmetric(grid in any_grid(), seed: u64) {
        let mut problem = Problem::rough(grid, seed, 2.0);
        // This leak is beyond single precision, whose rounding would hide a small fault.
        problem.leaks[0] = 1e40;
        let mut multigrid = problem.multigrid(World::single());
        let [one, other] = [1, 2].map(|seed| noise(seed, problem.len()));
        let loads = [&one, &other, &difference(&one, &other)];
        let [first, second, third] = loads.map(|load| problem.cycle(&mut multigrid, load));
        let size = max_norm(&first) + max_norm(&second);
        prop_assert!((dot(&first, &other) - dot(&second, &one)).abs() <= 1e-10 * size);
        prop_assert!(max_norm(&difference(&difference(&first, &second), &third)) <= 1e-10 * size);
    }

    #[test]
    fn leaks_may_vary_by_sixty_decades(grid in any_grid(), seed: u64) {
        let mut problem = Problem::rough(grid, seed, 1.0);
        problem.leaks = noise(seed ^ 1, problem.len()).iter().map(|x| 10f64.powf(40.0 * x.powi(9) - 10.0)).collect();
        problem.leaks[0] = 1.0;
        prop_assert!(cycles_to_solve(&problem) <= 25);
    }
}

#[test]
fn the_preconditioned_residual_shows_the_error_among_islands() {
    let mut worst = 0f64;
    for seed in 0..36 {
        let axes = [(48, OPEN), (41, CLOSED), (14, OPEN), (13, Ends::Periodic), (12, CLOSED)];
        let grid = grid(if seed % 2 == 0 { &axes[..2] } else { &axes[2..] });
        let (share, poor) = ([0.15, 0.3, 0.5][seed / 2 % 3], [1e-12, 1e-12, 1e-7][seed / 6 % 3]);
        let problem = Problem::grains(grid, seed as u64, share, poor);
        // A source everywhere, or a value on one side that only leaks in.
        let is_fed = |node: usize| f64::from(node.is_multiple_of(problem.grid.axes[0].unknowns().len()));
        let load: Vec<_> = match seed < 18 {
            true => positive_noise(seed as u64, problem.len()),
            false => problem.leaks.iter().enumerate().map(|(node, leak)| is_fed(node) * leak).collect(),
        };
        let exact = problem.solve_directly(&load);
        let (u, cycles) = problem.iterate(&load, |u, preconditioned| {
            worst = worst.max(max_norm(&difference(u, &exact)) / max_norm(preconditioned));
        });
        assert!(max_norm(&difference(&u, &exact)) < 1e-8 * max_norm(&exact), "seed {seed}");
        assert!(cycles <= 30, "seed {seed}: {cycles}");
    }
    println!("the error was at most {worst:.2} times the preconditioned residual");
    assert!(worst < 10.0, "{worst}");
}

#[test]
fn a_closed_domain_gives_the_solution_but_for_a_constant() {
    for axes in
        [&[(60, CLOSED), (45, Ends::Periodic)][..], &[(15, Ends::Periodic), (16, CLOSED), (9, CLOSED)]]
    {
        let problem = Problem::rough(grid(axes), 3, 1.0);
        let exact = noise(4, problem.len());
        let (u, cycles) = problem.iterate(&problem.operator()(&exact), |_, _| ());
        let errors = difference(&u, &exact);
        assert!(errors.iter().all(|error| (error - errors[0]).abs() < 1e-7) && cycles <= 25, "{cycles}");
    }
}

#[test]
fn a_tiny_leak_fixes_the_level_of_a_closed_domain() {
    for leak in [1e-6, 1e-10, 1e-14] {
        let mut problem = Problem::rough(grid(&[(40, CLOSED), (40, CLOSED)]), 5, 1.0);
        problem.leaks.fill(leak);
        assert!(cycles_to_solve(&problem) <= 25);
    }
}

#[test]
fn holes_stay_at_zero() {
    let mut problem = Problem::grains(grid(&[(45, OPEN), (40, CLOSED)]), 6, 0.6, 0.0);
    let is_hole: Vec<_> =
        problem.operator()(&noise(8, problem.len())).iter().map(|&part| part == 0.0).collect();
    let result = problem.cycle(&mut problem.multigrid(World::single()), &positive_noise(1, problem.len()));
    assert!(result.iter().zip(&is_hole).all(|(&value, &is_hole)| (value == 0.0) == is_hole));
    // The leak fixes the pockets.
    problem.leaks.iter_mut().zip(is_hole).filter(|(_, is_hole)| !is_hole).for_each(|(leak, _)| *leak += 1e-4);
    assert!(cycles_to_solve(&problem) <= 25);
    problem.conductances.iter_mut().chain([&mut problem.leaks]).for_each(|values| values.fill(0.0));
    assert_eq!(max_norm(&problem.cycle(&mut problem.multigrid(World::single()), &result)), 0.0);
}

#[test]
fn thin_cells_take_no_more_cycles() {
    for axes in [&[(200, OPEN), (200, CLOSED)][..], &[(32, OPEN), (32, CLOSED), (32, CLOSED)]] {
        for (axis, weight) in
            (0..axes.len()).flat_map(|axis| [1e-10, 1e-4, 1e4, 1e10].map(|weight| (axis, weight)))
        {
            let (grid, mut weights) = (grid(axes), [1.0; 3]);
            weights[axis] = weight;
            let problem = Problem::new(grid.clone(), &vec![1.0; grid.unknowns()], weights);
            let (_, cycles) = problem.iterate(&positive_noise(1, problem.len()), |_, _| ());
            assert!(cycles <= 22, "{cycles} with {weights:?}");
        }
    }
}

#[test]
fn cycles_hardly_grow_with_the_grid() {
    let [small, large] = [100, 400].map(|cells| {
        let problem = Problem::grains(grid(&[(cells, OPEN), (cells, CLOSED)]), 1, 0.6, 1e-6);
        problem.iterate(&positive_noise(1, problem.len()), |_, _| ()).1
    });
    assert!(large <= small + 5 && large <= 30, "{small}, then {large}");
}

#[test]
fn precision_follows_the_stiffness() {
    let islands = |poor| Problem::grains(grid(&[(40, OPEN), (40, OPEN)]), 1, 0.3, poor);
    assert!(is_single(&islands(1e-6)));
    assert!(!is_single(&islands(1e-12)));
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn common_conductances_leave_a_cycle_as_it_is(grid in any_grid(), seed: u64, poor in prop::sample::select(vec![0.0, 0.5, 1.0])) {
        let problem = Problem::grains(grid, seed, 0.8, poor);
        let (mut multigrid, load) = (problem.multigrid(World::single()), positive_noise(seed, problem.len()));
        let quick = problem.cycle(&mut multigrid, &load);
        match &mut multigrid.hierarchy {
            Precision::Single(hierarchy) => hierarchy.lattice.common.fill(None),
            Precision::Double(hierarchy) => hierarchy.lattice.common.fill(None),
        }
        prop_assert_eq!(quick, problem.cycle(&mut multigrid, &load));
    }
}

#[test]
fn one_phase_with_holes_has_common_conductances() {
    let problem = Problem::grains(grid(&[(24, CLOSED), (10, CLOSED), (12, OPEN)]), 1, 0.6, 0.0);
    let Precision::Single(Hierarchy { lattice, .. }) = problem.multigrid(World::single()).hierarchy else {
        panic!("it is not stiff")
    };
    assert!(lattice.common.iter().flatten().filter(|common| common[0] > 0.0).count() > 200);
}
