//! The same bits on any number of threads, and work for each.

use proptest::prelude::*;

use super::any_grid;
use super::problem::{CLOSED, OPEN, Problem, grid};
use crate::grid::Ends;
use crate::parallel::World;
use crate::testing::{noise, seeded};
use crate::threads::{self, Usage};

/// Of a second cycle, which finds what the first has left in the arrays.
fn bits(problem: &Problem, threads: usize) -> Vec<u64> {
    threads::with_all(threads, || {
        let mut multigrid = problem.multigrid(World::single());
        let [_, result] = [1, 2].map(|seed| problem.cycle(&mut multigrid, &noise(seed, problem.len())));
        result.into_iter().map(f64::to_bits).collect()
    })
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn threads_give_the_bits_of_one(grid in any_grid(), seed: u64, threads in 2..8usize) {
        let problem = if seed % 2 == 0 { Problem::rough(grid, seed, 2.0) } else { Problem::grains(grid, seed, 0.6, 0.0) };
        let problem = if seed % 3 == 0 { problem.with_flow(seed, 10.0) } else { problem };
        prop_assert!(bits(&problem, threads) == bits(&problem, 1));
    }
}

#[test]
fn tiles_with_interiors_and_crossing_seams_give_the_bits_of_one_thread() {
    for (axes, threads) in [
        ([(6, OPEN), (46, CLOSED), (45, OPEN)], 4),
        ([(10, OPEN), (38, Ends::Periodic), (42, Ends::Periodic)], 6),
    ] {
        let problem = Problem::rough(grid(&axes), 1, 2.0);
        assert!(bits(&problem, threads) == bits(&problem, 1), "{axes:?}");
    }
}

#[test]
fn one_layer_feeds_many_threads() {
    let problem = Problem::rough(grid(&[(16, OPEN), (256, CLOSED), (2, OPEN)]), 1, 1.0);
    Usage::take();
    bits(&problem, 16);
    let imbalance = Usage::take().imbalance();
    assert!(imbalance < 1.5, "{imbalance}");
}
