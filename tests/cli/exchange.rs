//! The `interface` exchange beside `transpose`.

use crate::support::{Case, ENDS, assert_agree, assert_same_bits, manufactured};

/// Makes one machine use the all-to-all, whatever the grid.
const SEPARATE_NODES: &str = "ADOMSOLVE_SEPARATE_NODES";

/// Given orders make all runs take the same steps, so they differ by rounding alone.
fn agrees(ends: &[&str], settings: &[&str], rank_counts: &[usize]) {
    let case = manufactured(ends);
    let job = |ranks| {
        case.on(ranks).set_all(settings).set_all(&["solver.conductivity_order=2", "checkpoint.enabled=false"])
    };
    let solve = |ranks, exchange| {
        let run = job(ranks).set(format!("solver.exchange={exchange}")).solve();
        assert_eq!(run.text("exchange"), exchange);
        assert!(run.number("poisson_bytes_sent") > 0.0, "nothing was exchanged\n{run}");
        run
    };
    let transposed = solve(rank_counts[0], "transpose");
    for &ranks in rank_counts {
        assert_agree(&solve(ranks, "interface"), &transposed, 1e-12);
    }
}

#[test]
fn they_agree_for_all_sides() {
    for (row, x) in ENDS.iter().enumerate() {
        for (column, y) in ENDS.iter().enumerate() {
            let scheme = ["grid.scheme=lumped", "grid.scheme=consistent"][(row + column) % 2];
            agrees(&[x, y], &["grid.cells=[14,23]", scheme], &[3]);
        }
    }
}

#[test]
fn they_agree_in_a_box() {
    for (k, z) in ENDS.iter().enumerate() {
        agrees(&[ENDS[(k + 4) % 5], ENDS[(2 * k + 2) % 5], z], &["grid.cells=[7,6,11]"], &[2, 3]);
    }
}

#[test]
fn they_agree_with_slabs_of_one_layer_or_none() {
    for ends in ENDS {
        agrees(&["II", ends], &["grid.cells=[9,4]"], &[3, 4, 7]);
        agrees(&["VI", "PP", ends], &["grid.cells=[5,4,2]"], &[3]);
    }
}

#[test]
fn they_agree_under_newton() {
    let case = manufactured(&["IV", "PP"]);
    let job =
        case.on(3).set_all(&["grid.cells=[40,70]", "equation.reaction=60*sinh(u)", "solver.method=newton"]);
    assert_agree(&job.clone().set("solver.exchange=interface").solve(), &job.solve(), 2e-8);
}

#[test]
fn interface_sends_16_times_less_at_64_layers_a_rank() {
    let case = Case::new("equation.source = 1\ncheckpoint.enabled = false");
    for cells in ["grid.cells=[256,448]", "grid.cells=[16,12,448]"] {
        let [transpose, interface] =
            ["solver.exchange=transpose", "solver.exchange=interface"].map(|exchange| {
                case.on(7)
                    .env(SEPARATE_NODES, "1")
                    .set(cells)
                    .set(exchange)
                    .solve()
                    .number("poisson_bytes_sent")
            });
        assert!(interface > 0.0 && transpose >= 16.0 * interface, "{transpose} and {interface} bytes");
    }
}

/// These grids are large enough for slabs to go in several rounds, and past the cache. On one
/// node, the sweeps of thick slabs are pipelined instead.
#[test]
fn large_slabs_go_in_rounds_and_give_the_same_answer() {
    let case = Case::new(
        "equation = { source = 'exp(x*y)', reaction = '3*u' }
        boundary = { default.inflow = 1, x_min.value = 'y' }
        solver.method = 'newton'
        checkpoint.enabled = false",
    );
    for (cells, is_pipelined) in [("[1024, 1301]", true), ("[132, 90, 61]", false), ("[480, 450, 7]", false)]
    {
        let job = |ranks| case.on(ranks).set(format!("grid.cells={cells}"));
        let alone = job(1).solve();
        let transposed = job(3).env(SEPARATE_NODES, "1").solve();
        assert_same_bits(&transposed, &alone);
        let in_parts = job(2).env(SEPARATE_NODES, "1").env("ADOMSOLVE_MESSAGE_LIMIT", "50000");
        assert_same_bits(&in_parts.solve(), &alone);
        if is_pipelined {
            let pipelined = job(3).env("ADOMSOLVE_MESSAGE_LIMIT", "50").solve();
            assert_same_bits(&pipelined, &alone);
            assert!(4.0 * pipelined.number("poisson_bytes_sent") < transposed.number("poisson_bytes_sent"));
        }
        assert_agree(&job(3).set("solver.exchange=interface").solve(), &alone, 1e-11);
    }
}
