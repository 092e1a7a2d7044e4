//! Which solution a problem with several gets: the one that u settles in.

use adomsolve_mpi::ErrorKind::NotConverged;

use super::support::{ARRHENIUS, Case, Outcome, SOLID, assert_near};

fn solve(cells: usize, text: &str) -> Outcome {
    Case::new(format!("grid.cells = [{cells}, {cells}]\n{text}")).set("output.estimate=coarser").solve()
}

#[test]
fn a_concentration_stays_positive() {
    let run = solve(50, "equation.reaction = '1e5*u^2'\nboundary.default.value = 1");
    assert_near(run.number("u.min"), 4.55386e-4, 1e-8);
    assert!(run.number("work") < 45.0, "{run}");
}

#[test]
fn a_thin_layer_that_a_coarse_grid_ignites_stays_cold() {
    let layer = format!("equation.reaction = '-if(abs(y - 0.05) < 0.001, 2e17*{ARRHENIUS}, 0)'");
    let run = solve(256, &format!("{SOLID}\n{layer}\nboundary.default.inflow = '50*(400 - u)'"));
    assert_near(run.number("u.max"), 402.78903, 1e-4);
    assert!(run.number("work") < 40.0, "{run}");
}

/// The value is from a stiff time integration of the same scheme.
#[test]
fn a_flow_that_wades_through_a_narrow_sink_settles() {
    let case = Case::new(
        "grid.cells = [64, 19]
        equation = { reaction = '138.74*exp(-((u - 1.238547)/0.034484)^2)', source = 156.6747 }",
    );
    assert_near(case.solve().number("u.max"), 11.4985, 1e-3);
}

#[test]
fn a_vast_but_bounded_state_is_reached_and_only_a_proof_denies_one() {
    let hot = solve(32, "equation.reaction = '-30*exp(u/(1 + u/50))'");
    assert_near(hot.number("u.max") / (30.0 * 50f64.exp() * 0.0736), 1.0, 0.01);
    let failure = |text: &str, words: &[&str]| {
        Case::new(format!("grid.cells = [32, 32]\n{text}")).fails(NotConverged, words)
    };
    failure(
        "equation = { reaction = 'tanh(u)', source = 2 }\nboundary.default.inflow = 0",
        &["no solution exists", "at most 1"],
    );
    assert!(!failure("equation.reaction = '-7*exp(u)'", &["runs away"]).log.contains("exists"));
}

#[test]
fn an_unstable_answer_is_named() {
    let upper = "equation.reaction = '-6*exp(u)'\nsolver.initial_guess = '2*sin(pi*x)*sin(pi*y)'";
    solve(32, upper).assert_logs("warning: this solution is unstable");
    assert_eq!(
        solve(32, "equation.reaction = '30*u*(u - 1)'").assert_logs("is unstable").number("u.max"),
        0.0
    );
    solve(32, "equation.reaction = '-6*exp(u)'\nsolver.initial_guess = 0").assert_no_warning();
    solve(32, "equation = { reaction = '-30*u', source = 1 }").assert_no_warning();
}

#[test]
fn an_unstable_start_gets_the_root_beside_it() {
    // The flow would leave this small wave for a state near 20.
    let run = solve(64, "equation = { reaction = '-400*u + u^3', source = 1 }");
    assert!(run.number("u.min") < 0.0 && run.number("u.max") < 0.1, "{run}");
    run.assert_logs("is unstable");
}

#[test]
fn a_membrane_comes_to_rest_on_its_repulsive_layer() {
    assert_near(solve(64, "equation.reaction = '-5/(1 - u)^2 + 5e-4/(1 - u)^4'").number("u.max"), 0.99, 1e-8);
}

#[test]
fn a_narrow_sink_on_the_way_holds_a_sealed_domain() {
    let sink = "equation = { reaction = 'exp(-1000*(u - 5)^2)', source = 0.5 }\nboundary.default.inflow = 0";
    assert_near(solve(16, sink).number("u.mean"), 5.0 - (2f64.ln() / 1000.0).sqrt(), 1e-7);
}
