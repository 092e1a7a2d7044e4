//! The coarsest level's factors, on networks too large for the dense ones alone.

use proptest::prelude::*;

use super::problem::{CLOSED, OPEN, Problem, dot, grid, max_norm};
use super::{any_ends, difference, positive_noise};
use crate::grid::{Ends, Grid, Slab};
use crate::multigrid::blocks::{Halving, Partition};
use crate::multigrid::direct::{Direct, MOST_DENSE};
use crate::multigrid::graph::{Edge, EdgeStart, Face, Graph, Node};
use crate::multigrid::numbering::Numbering;
use crate::multigrid::rates::Rates;
use crate::parallel::World;
use crate::testing::{noise, seeded};

/// With a list of edges for each node, as one row of one block.
fn graph_of(problem: &Problem) -> Graph<f64, 2> {
    let mut edges = vec![Vec::new(); problem.len()];
    for (from, to, [forward, backward]) in
        problem.edges().into_iter().filter(|(.., rates)| rates != &[0.0; 2])
    {
        for (own, other, rates) in [(from, to, [forward, backward]), (to, from, [backward, forward])] {
            edges[own].push(Edge {
                rates: Rates(rates),
                offset: other as i32 - own as i32,
                face: Face::new(0, 0),
            });
        }
    }
    let node =
        |(list, &leak): (&Vec<_>, _)| Node { leak, largest: 0.0, degree: list.len() as u32, parities: 0 };
    let (slab, one) =
        (Slab::new(problem.grid.clone(), World::single()), Halving { nodes: 1, is_periodic: false });
    Graph {
        numbering: Numbering::new(Partition::gathered(&slab, one, 0), one, 0, &[problem.len()]),
        nodes: Vec::from_iter(edges.iter().zip(&problem.leaks).map(node)).into(),
        edge_starts: Vec::from_iter((0..problem.len()).map(|list| EdgeStart::new(list, 0))).into(),
        edges,
    }
}

fn solve(problem: &Problem, load: &[f64]) -> Vec<f64> {
    assert!(problem.len() > MOST_DENSE);
    let (factors, slots) = Direct::new(&graph_of(problem));
    let (mut placed, mut values) = (vec![0.0; factors.slots()], vec![f64::NAN; factors.slots()]);
    slots.iter().zip(load).for_each(|(&slot, &load)| placed[slot as usize] = load);
    factors.solve(&placed, &mut values);
    slots.iter().map(|&slot| values[slot as usize]).collect()
}

/// A periodic axis of two cells has two edges between each pair of nodes.
fn any_grid() -> impl Strategy<Value = Grid> {
    prop_oneof![
        prop::collection::vec((13..26usize, any_ends()), 2).prop_map(|axes| grid(&axes)),
        (70..200usize, any_ends()).prop_map(|axis| grid(&[axis, (2, Ends::Periodic)])),
    ]
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn every_value_has_all_its_digits_at_any_contrast(grid in any_grid(), seed: u64) {
        let mut problem = Problem::rough(grid, seed, 10.0);
        problem.leaks[0] += 1e-15;
        let load = positive_noise(seed, problem.len());
        for (found, exact) in solve(&problem, &load).into_iter().zip(problem.solve_directly(&load)) {
            prop_assert!((found - exact).abs() <= 1e-12 * exact, "{found} for {exact}");
        }
    }

    #[test]
    fn a_directed_network_is_solved_to_rounding(grid in any_grid(), seed: u64, decades in -1..6) {
        let mut problem = Problem::rough(grid, seed, 1.0).with_flow(seed, 10f64.powi(decades));
        problem.leaks.iter_mut().for_each(|leak| *leak += 1e-2 * 10f64.powi(decades));
        let exact = noise(seed, problem.len());
        prop_assert!(max_norm(&difference(&solve(&problem, &problem.operator()(&exact)), &exact)) < 1e-9);
    }

    #[test]
    fn pockets_and_holes_get_a_solution_of_a_balanced_load(grid in any_grid(), seed: u64) {
        let problem = Problem::grains(grid, seed, 0.6, 0.0);
        let load = problem.operator()(&noise(seed, problem.len()));
        prop_assert!(max_norm(&difference(&problem.operator()(&solve(&problem, &load)), &load)) < 1e-11);
    }
}

#[test]
fn a_cycle_down_to_sparse_factors_is_symmetric() {
    let mut problem = Problem::rough(grid(&[(300, OPEN), (290, CLOSED)]), 1, 1.0);
    // This leak is beyond single precision, whose rounding would hide a small fault.
    problem.leaks[0] = 1e40;
    let mut multigrid = problem.multigrid(World::single());
    let [one, other] = [1, 2].map(|seed| noise(seed, problem.len()));
    let [first, second] = [&one, &other].map(|load| problem.cycle(&mut multigrid, load));
    assert!((dot(&first, &other) - dot(&second, &one)).abs() <= 1e-12 * dot(&first, &one));
}
