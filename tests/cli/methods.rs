//! What the methods cost in memory, and what they leave when they fail.

use crate::support::{ACROSS, Case, POCKET, assert_agree};

#[test]
fn newton_needs_few_solves_and_little_memory_on_a_fine_grid() {
    for (example, most_bytes) in [("test2", 120.0), ("test3", 80.0), ("bratu", 90.0)] {
        let fine = ["grid.cells=[2048,2048]", "solver.method=newton", "checkpoint.enabled=false"];
        let run = Case::example(example).on(2).set_all(&fine).solve();
        assert!(run.solves() <= 3, "{example}: {} solves", run.solves());
        let bytes = run.number("peak_memory_bytes") / run.number("unknowns");
        assert!(bytes <= most_bytes, "{example}: {bytes} bytes an unknown");
    }
}

#[test]
fn the_conductivity_series_reaches_up_to_its_limit() {
    let case = Case::new(
        "grid.cells = [32, 32]
        parameters.contrast = 18
        equation = { conductivity = 'if(sin(8*pi*x)*sin(8*pi*y) > 0, contrast, 1)', source = 1 }
        solver.method = 'series'",
    );
    assert_agree(&case.on(1).solve(), &case.on(1).set("solver.method=newton").solve(), 1e-8);
    let diverged = case.on(1).set("parameters.contrast=40").ends_with(3);
    assert!(diverged.assert_error(&["conductivity series", "grow"]).solves() < 30);
}

#[test]
fn a_diverging_series_is_named_early_and_leaves_no_solution() {
    let case = Case::new("grid.cells = [32, 32]\nsolver.method = 'series'\nequation.source = 1");
    let checkerboard = "equation.conductivity=if((x < 0.5) == (y < 0.5), 200, 1)";
    for (change, series) in [("equation.reaction=-8*exp(u)", "Adomian"), (checkerboard, "conductivity")] {
        let run = case.on(3).set(change).ends_with(3);
        run.assert_error(&[series, "newton"]);
        assert_eq!(run.text("status"), "failed");
        assert!(run.solves() < 40 && !case.path("out/solution.h5").exists(), "{run}");
    }
}

#[test]
fn given_orders_cost_one_poisson_solve_a_term() {
    let orders = ["grid.cells=[16,16]", "solver.adomian_order=2", "solver.conductivity_order=4"];
    let run = Case::example("test3").on(1).set_all(&orders).solve();
    assert_eq!(run.solves(), 3 * 5);
    assert_eq!(run.restored_and_solved_modes()[1], [0, 1, 2]);
}

#[test]
fn a_problem_without_a_solution_fails_once_and_leaves_none() {
    for problem in [
        "equation.reaction = '-7*exp(u)'",
        "equation.reaction = '10/u'\nboundary.default.value = 1",
        "equation = { reaction = 'tanh(u)', source = 2 }\nboundary.default.inflow = 0",
        "equation = { conductivity = 'exp(-u)', source = 20 }",
        &format!("equation = {{ conductivity = {POCKET}, reaction = 'tanh(u)', source = 2 }}\n{ACROSS}"),
    ] {
        let case = Case::new(format!("grid.cells = [20, 20]\n{problem}"));
        let run = case.on(3).ends_with(3);
        assert_eq!(run.assert_error(&["no solution"]).text("status"), "failed");
        assert!(case.list("out").iter().all(|name| !name.starts_with("solution")));
    }
}
