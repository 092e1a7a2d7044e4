//! Modes that begin at a prediction from coarser grids are still the paper's modes, to the tolerance.

use crate::support::{Case, Outcome, assert_same_bits, read_array};

const TOLERANCE: f64 = 1e-6;

/// Returns the run with predictions, once each of its saved modes is found to be the recursion's.
fn saves_the_papers_modes(problem: &str) -> (Case, Outcome) {
    let case = Case::new(format!("{problem}\nsolver.tolerance = {TOLERANCE:e}"));
    case.on(1).set_all(&["checkpoint.terms=true", "solver.tolerance=1e-9"]).output("paper").solve();
    let run = case.on(2).solve();
    assert_eq!(run.text("method"), "series");
    let size = run.number("u.max").max(-run.number("u.min"));
    for name in case.checkpoints("mode") {
        let [mode, exact] =
            [name.clone(), name.replace("out/", "paper/")].map(|name| read_array(&case.path(&name), "u"));
        let error = mode.iter().zip(exact).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
        assert!(error <= 0.3 * TOLERANCE * size, "{name} is off by {error:e}\n{run}");
    }
    (case, run)
}

const SMOOTH: &str = "grid.cells = [256, 250]
    equation = { conductivity = '1 + x^2 + y^2', reaction = 'exp(-u^2) + atan(u)', source = '60*sin(3*x + y)' }
    boundary = { x_min.value = 'y*(1 - y)', y_max.inflow = 'x*(1 - x)' }";

#[test]
fn later_modes_of_a_smooth_problem_need_no_solve() {
    let (case, run) = saves_the_papers_modes(SMOOTH);
    let last = case.record(case.checkpoints("mode").last().unwrap());
    assert!(last["terms"] == 0 && run.solves() <= 14 && run.number("work") < 24.0, "{run}");
}

#[test]
fn a_chain_of_stops_through_them_keeps_the_bits() {
    let case = Case::new(format!("{SMOOTH}\nsolver.tolerance = {TOLERANCE:e}"));
    let jobs = [3, 1, 2].into_iter().cycle().take(40).map(|ranks| case.on(ranks).one_step().run());
    let last = jobs.into_iter().find(|run| run.status != Some(75)).unwrap();
    assert_same_bits(last.assert_status(0), &case.on(1).output("whole").solve());
}

#[test]
fn errors_that_cancel_in_the_sum_are_still_removed() {
    saves_the_papers_modes(&format!("{SMOOTH}\nsolver.auxiliary = '300*exp(-((x - 129/256)/5e-4)^2)'"));
}

#[test]
fn a_reaction_that_only_the_full_grid_sees_is_solved_for() {
    let thin = "grid.cells = [256, 256]\nequation = { reaction = 'u*(1 + 200*exp(-((x - 129/256)/5e-4)^2))', source = 1 }";
    saves_the_papers_modes(thin);
    // This one vanishes at the first mode, which is exactly 1, and so shows only in later ones.
    let hidden = "grid.cells = [256, 256]\nboundary.default.value = 1
        equation.reaction = '2*u + 200*exp(-((x - 129/256)/5e-4)^2)*(u - 1)'";
    saves_the_papers_modes(hidden).1.assert_logs("solving for the modes that were taken from coarser grids");
}

#[test]
fn the_default_run_takes_few_solves_and_little_memory() {
    let fine = ["grid.cells=[2048,2048]", "grid.scheme=lumped", "checkpoint.enabled=false"];
    let run = Case::example("test3").on(2).set_all(&fine).solve();
    assert!(run.text("method") == "series" && run.solves() <= 8 && run.number("work") < 15.0, "{run}");
    assert!(run.number("peak_memory_bytes") / run.number("unknowns") <= 120.0, "{run}");
}
