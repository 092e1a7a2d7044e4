//! The same bits on any number of ranks and threads, and how much the ranks send.

use std::path::Path;

use super::problem::{CLOSED, OPEN, Problem, grid};
use crate::grid::{Ends, Slab};
use crate::parallel::{Session, World};
use crate::testing::{noise, run_as_ranks, solved};
use crate::threads;

const AS_A_RANK: &str = "ADOMSOLVE_TEST_MULTIGRID_RANK";

fn problems() -> impl Iterator<Item = Problem> {
    let shapes: [&[usize]; 7] =
        [&[9, 2], &[900, 3], &[700, 5], &[210, 203], &[150, 256], &[50, 40, 4], &[40, 33, 45]];
    let cases = shapes.into_iter().flat_map(|shape| [OPEN, CLOSED, Ends::Periodic].map(|ends| (shape, ends)));
    cases.zip(0..).map(|((shape, ends), seed)| {
        let mut axes: Vec<_> = shape.iter().map(|&cells| (cells, ends)).collect();
        axes[0].1 = OPEN;
        let grid = grid(&axes);
        match seed % 5 {
            4 => Problem::rough(grid, seed, 0.5).with_flow(seed, 30.0),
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
        // Neighbours need not have as many threads. Many ranks get one each, or they would mostly wait for a core.
        let threads = if world.size() <= 3 { 3 - world.rank() } else { 1 };
        let mut whole = problem.multigrid(World::single());
        let mut split = threads::with_all(threads, || problem.multigrid(world));
        let set_up = split.usage();
        for seed in 0..2 {
            let load = noise(seed, problem.len());
            let expected = problem.cycle(&mut whole, &load);
            let found = threads::with_all(threads, || problem.cycle(&mut split, &load));
            for part in Slab::new(problem.grid.clone(), world).unknown_rows().map(|row| problem.part(row)) {
                let bits =
                    |values: &[f64]| values[part.clone()].iter().map(|x| x.to_bits()).collect::<Vec<_>>();
                assert!(bits(&found) == bits(&expected), "{:?}", problem.grid);
            }
        }
        let slab = Slab::new(problem.grid.clone(), world);
        let mut result = solved(
            &slab,
            |row, out| out.fill(row.line as f64 - row.layer as f64),
            |load, store| split.cycle(load, store),
        );
        let mut exchanged = result.duplicate();
        exchanged.exchange_halos(&slab);
        let is_written = threads::with_all(threads, || split.write_halos(&mut result));
        assert_eq!(is_written, !slab.grid.stack().is_periodic() || slab.grid.stack().cells.is_multiple_of(2));
        result.repeat_periodic_nodes(&slab);
        assert!(
            !is_written || slab.unknown_layers().is_empty() || result[..] == exchanged[..],
            "{:?}",
            problem.grid
        );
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

/// The most messages and bytes that a rank sends in a cycle, for a uniform conductivity. Collective.
fn traffic(world: World, axes: &[(usize, Ends)]) -> [f64; 2] {
    let problem = Problem::rough(grid(axes), 0, 0.0);
    let mut multigrid = problem.multigrid(world);
    let before = multigrid.usage();
    problem.cycle(&mut multigrid, &noise(1, problem.len()));
    let after = multigrid.usage();
    world.max_each(
        [after.messages - before.messages, after.bytes_sent - before.bytes_sent].map(|count| count as f64),
    )
}

#[test]
fn a_cycle_sends_what_the_manual_says() {
    if std::env::var_os(AS_A_RANK).is_none() {
        let output = run_as_ranks("a_cycle_sends_what_the_manual_says", 8, (AS_A_RANK, Path::new("yes")));
        return assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
    let session = Session::start().unwrap();
    // The full grid; 2 + 4 visits to two levels; and 4 times a link in the chain that gathers the third.
    let [messages, _] = traffic(session.world(), &[(256, Ends::Periodic), (256, OPEN)]);
    assert_eq!(messages, f64::from(16 + (2 + 4) * 8 + 4 * 2));
    // Half layers of the full grid with their spare values, and of the next level; then two layers in and one back.
    let [_, bytes] = traffic(session.world(), &[(32, Ends::Periodic), (32, Ends::Periodic), (32, OPEN)]);
    assert_eq!(bytes, f64::from(4 * (16 * 32 * 18 + 2 * 8 * 128 + 2 * 3 * 64)));
}
