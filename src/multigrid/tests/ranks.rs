//! The same bits on any number of ranks.

use std::path::Path;

use super::problem::{CLOSED, OPEN, Problem, grid};
use crate::grid::{Ends, Slab};
use crate::parallel::{Session, World};
use crate::testing::{noise, run_as_ranks};

const AS_A_RANK: &str = "ADOMSOLVE_TEST_MULTIGRID_RANK";

fn problems() -> impl Iterator<Item = Problem> {
    let shapes: [&[usize]; 7] =
        [&[9, 2], &[900, 3], &[700, 5], &[210, 203], &[150, 256], &[50, 40, 4], &[40, 33, 45]];
    let cases = shapes.into_iter().flat_map(|shape| [OPEN, CLOSED, Ends::Periodic].map(|ends| (shape, ends)));
    cases.zip(0..).map(|((shape, ends), seed)| {
        let mut axes: Vec<_> = shape.iter().map(|&cells| (cells, ends)).collect();
        axes[0].1 = OPEN;
        let grid = grid(&axes);
        match seed % 4 {
            0 => Problem::rough(grid, seed, 1.5),
            1 => Problem::grains(grid, seed, 0.4, 1e-12),
            2 => Problem::grains(grid, seed, 0.6, 0.0),
            _ => Problem::new(grid.clone(), &vec![1.0; grid.unknowns()], [1e4, 1.0, 1.0]),
        }
    })
}

fn act_as_a_rank() {
    let session = Session::start().unwrap();
    let world = session.world();
    for problem in problems() {
        let (mut whole, mut split) = (problem.multigrid(World::single()), problem.multigrid(world));
        let set_up = split.usage();
        for seed in 0..2 {
            let load = noise(seed, problem.len());
            let (expected, found) = (problem.cycle(&mut whole, &load), problem.cycle(&mut split, &load));
            for part in Slab::new(problem.grid.clone(), world).unknown_rows().map(|row| problem.part(row)) {
                let bits =
                    |values: &[f64]| values[part.clone()].iter().map(|x| x.to_bits()).collect::<Vec<_>>();
                assert!(bits(&found) == bits(&expected), "{:?}", problem.grid);
            }
        }
        assert_eq!(split.usage().collectives, set_up.collectives);
        assert!(world.count(split.usage().messages - set_up.messages) > 0 || problem.len() < 20);
    }
}

#[test]
fn ranks_give_the_bits_of_one() {
    if std::env::var_os(AS_A_RANK).is_some() {
        return act_as_a_rank();
    }
    for ranks in [2, 3, 7] {
        let output = run_as_ranks("ranks_give_the_bits_of_one", ranks, (AS_A_RANK, Path::new("yes")));
        assert!(output.status.success(), "{ranks} ranks: {}", String::from_utf8_lossy(&output.stderr));
    }
}
