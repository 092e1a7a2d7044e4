//! Problems beyond the series' reach, with no solver options set.
//!
//! Each pins its `work`, so that a slower method or waste on coarse grids fails. The margin is for
//! rounding, which differs between builds of FFTW.

use adomsolve_mpi::ErrorKind::NotConverged;

use super::support::{Case, Outcome, assert_near};

/// Solves on a square grid, and asserts that Newton's method needed `work` at most, within a margin.
#[track_caller]
fn by_newton(cells: usize, settings: &str, work: u32) -> Outcome {
    let run =
        Case::new(format!("grid.cells = [{cells}, {cells}]\n{settings}")).set("output.estimate=none").solve();
    assert_eq!([run.text("status"), run.text("method")], ["converged", "newton"]);
    let found = run.number("work");
    assert!(found <= f64::from(work + 1 + work / 8), "the work is {found}, up from {work}");
    run
}

#[track_caller]
fn has_no_solution(settings: &str) {
    Case::new(format!("grid.cells = [96, 96]\n{settings}")).fails(NotConverged, &["no solution"]);
}

/// The values of lambda for a given peak are from Shahab, Susanto and Hatzikirou (2025).
#[test]
fn bratu_on_both_branches() {
    let lower = by_newton(256, "equation.reaction = '-6.49246334321652*exp(u)'", 7);
    lower.assert_logs("switching to Newton's method: the modes of the Adomian series shrink");
    assert_near(lower.number("u.max"), 1.0, 5e-5);
    let guessed =
        "equation.reaction = '-6.34314301306664*exp(u)'\nsolver.initial_guess = '2*sin(pi*x)*sin(pi*y)'";
    assert_near(by_newton(256, guessed, 30).number("u.max"), 2.0, 3e-4);
}

#[test]
fn a_coarse_grid_that_is_past_its_own_fold_spoils_nothing() {
    // The fold is at 6.802 on 16 cells, 6.8067 on 32 and 6.8078 on 64.
    let run = by_newton(256, "equation.reaction = '-6.808*exp(u)'", 43);
    assert!((1.38..1.39).contains(&run.number("u.max")));
}

#[test]
fn no_solution_is_claimed_where_there_is_none() {
    has_no_solution("equation.reaction = '-7*exp(u)'");
    has_no_solution("equation.reaction = '-3/(1 - u)^2'");
    for reaction in ["10/u", "30/sqrt(u)", "30 + sqrt(u)", "15 - 5*log(u)", "-15*tan(u) - 10"] {
        has_no_solution(&format!("equation.reaction = '{reaction}'\nboundary.default.value = 1"));
    }
    has_no_solution("equation.reaction = '-3*exp(u)'\nboundary.default.inflow = '-u'");
    has_no_solution("equation = { reaction = '-u^2', source = 500 }");
    for (reaction, source) in [("exp(u)", 0), ("exp(u)", -1), ("tanh(u)", 2), ("atan(u)", 3), ("u^2", -1)] {
        has_no_solution(&format!(
            "equation = {{ reaction = '{reaction}', source = {source} }}\nboundary.default.inflow = 0"
        ));
    }
    has_no_solution("equation = { reaction = '-8*96^2*sin(pi/192)^2*u', source = 1 }");
}

#[test]
fn pseudo_time_finds_the_hot_branch_past_ignition() {
    let run = by_newton(32, "equation.reaction = '-8*exp(u/(1 + u/10))'\nsolver.initial_guess = 0", 114);
    run.assert_logs("pseudo-time");
    // So hot, the source is nearly the constant 8 exp(10), and u nearly that of torsion.
    assert_near(run.number("u.max") / (8.0 * 10f64.exp() * 0.0736), 0.98, 0.02);
}

#[test]
fn an_infinite_derivative_is_survived() {
    let smooth = "equation = { reaction = '12*sqrt(max(u, 0))', source = 0, exact = '(x + 0.1)^4' }";
    assert!(by_newton(64, smooth, 14).assert_logs("kink").number("error.max") < 2e-4);
    let dead_core = "equation = { reaction = '12*sqrt(u)', source = 0, exact = 'max(x - 0.5, 0)^4' }";
    let run = by_newton(64, dead_core, 25);
    assert!(run.number("u.min") >= 0.0 && run.number("error.max") < 1e-4);
}

#[test]
fn a_start_where_the_derivative_is_infinite_does_not_pass_for_a_solution() {
    let run = by_newton(32, "equation = { reaction = 'sqrt(u)', source = 1 }\nsolver.initial_guess = 0", 16);
    assert!((0.05..0.07).contains(&run.number("u.max")));
}

#[test]
fn no_step_crosses_a_pole() {
    let uptake = by_newton(64, "equation.reaction = '300*u/(u + 1e-4)'\nboundary.default.value = 1", 31);
    assert!(uptake.number("u.min") > -1e-8);
    let steep = by_newton(32, "equation = { reaction = 'tan(u)', source = 1000 }", 19);
    assert_near(steep.number("u.max"), 1000f64.atan(), 1e-6);
}

#[test]
fn the_start_lies_in_the_reactions_domain() {
    let run = by_newton(64, "equation.reaction = '-1/u'", 31);
    assert_near(run.number("u.max"), 0.32, 2e-3);
}

#[test]
fn helmholtz_is_indefinite() {
    let exact = "equation.exact = 'x*(1 - x)*sin(3*pi*y)'\nequation.reaction = '-400*u";
    assert_near(by_newton(128, &format!("{exact}'"), 3).number("error.max"), 3.4062414e-5, 1e-7);
    assert!(by_newton(128, &format!("{exact}*(1 + x/2)'"), 47).number("error.max") < 1e-3);
    let unsymmetric = format!("{exact}*(1 + x/2)'\ngrid.scheme = 'consistent'");
    assert!(by_newton(128, &unsymmetric, 88).number("error.max") < 1e-3);
}

#[test]
fn a_wall_potential_that_overflows_trial_steps() {
    let wall = "equation.reaction = 'sinh(u)'\noutput.probes = [[0.5, 0.5]]\nboundary.x_min.value";
    let run = by_newton(64, &format!("{wall} = 100"), 47);
    assert_near(run.number("probes.0.value"), 1.7249438, 1e-5);
    assert_eq!([run.number("u.min"), run.number("u.max")], [0.0, 100.0]);
    assert!(by_newton(64, &format!("{wall} = 700"), 54).number("probes.0.value") < 2.0);
}

#[test]
fn an_inclusion_of_high_contrast() {
    let inclusion =
        "equation = { conductivity = 'if((x - 0.5)^2 + (y - 0.5)^2 < 0.04, 1e4, 1)', source = 1 }";
    let run = by_newton(128, inclusion, 19);
    run.assert_logs("the terms of the conductivity series");
    assert_near(run.number("u.max"), 0.063457544, 1e-7);
    let case = Case::new(format!("grid.cells = [128, 128]\n{inclusion}"));
    case.set("solver.method=series").fails(NotConverged, &["conductivity series", "newton"]);
}

#[test]
fn an_error_cannot_hide_where_the_conductivity_is_low() {
    let barrier = "equation.conductivity = 'if(abs(y - 0.5) < 0.125, 1e-7, 1)'
        boundary = { default.inflow = 0, y_min.value = 1, y_max.value = 0 }
        output.probes = [[0.3, 0.4375]]";
    let run = by_newton(64, barrier, 24);
    let resistance = 0.75 + 0.25e7;
    assert_near(run.number("probes.0.value"), 1.0 - (0.375 + 0.0625e7) / resistance, 1e-8);
    assert_near(run.number("inflow.y_min") * resistance, 1.0, 1e-5);
}

#[test]
fn a_smooth_conductivity_gets_the_scaled_preconditioner() {
    let smooth = "equation = { conductivity = 'exp(16*x*y)', exact = 'sin(pi*x)*sin(pi*y)' }";
    assert!(by_newton(256, smooth, 20).number("error.max") < 1e-3);
}

#[test]
fn a_strong_robin_side_in_the_consistent_scheme() {
    let robin = "grid.scheme = 'consistent'\nequation.source = 1\nboundary.default.inflow = '-1e4*u'";
    assert_near(by_newton(64, robin, 37).number("inflow.x_min"), -0.25, 1e-7);
}

#[test]
fn the_solution_zero_is_reached_from_a_guess() {
    assert_eq!(
        by_newton(32, "equation.reaction = 'u^3'\nsolver.initial_guess = 'x'", 8).number("u.max"),
        0.0
    );
}

#[test]
fn a_reaction_in_a_narrow_range_of_u_is_not_taken_for_none() {
    let narrow = "equation = { reaction = '400*max(0, (u - 4)*(6 - u))', source = '100 + cos(pi*x)' }
        boundary.default.inflow = 0
        solver.initial_guess = 4.2";
    assert_near(by_newton(16, narrow, 9).number("u.mean"), 5.0 - 0.75f64.sqrt(), 1e-5);
}

#[test]
fn self_heating_in_kelvin_stays_on_the_cold_branch() {
    let slab = "grid.x = [0, 0.05]
        equation = { conductivity = 0.2, reaction = '-1e15*exp(-10000/u)' }
        boundary = { default.inflow = 0, x_max.inflow = '10*(300 - u)' }
        solver.method = 'newton'";
    // At 300 K it releases 3.34 W/m^3, which warms the insulated face by q L / h + q L^2 / 2 k.
    assert_near(by_newton(16, slab, 17).number("u.max"), 300.0 + 3.34 * (0.005 + 0.00625), 5e-4);
}

#[test]
fn the_series_does_not_settle_beyond_a_pole() {
    let case = Case::new(
        "grid.cells = [200, 2]
        equation.reaction = '8*u/(1e-9 + u)'
        boundary = { default.inflow = 0, x_max.value = 1 }
        output.probes = [[0.75, 0]]",
    );
    case.set("solver.method=series").fails(NotConverged, &["pole", "newton"]);
    assert_near(case.solve().number("probes.0.value"), 0.25, 1e-4);
}

/// The far tail of a bump is all that drives u, and it is subnormal.
#[test]
fn a_root_below_the_normal_numbers_ends_the_flow() {
    let case = Case::new(
        "grid = { cells = [200], x = [0, 0.009] }\nsolver.initial_guess = 0\nequation.conductivity = 625\n\
         equation.reaction = '7.7e6*u + 8350*exp(-((u/0.0022856 - 1)/0.037014)^2)'\n\
         boundary = { x_min.inflow = 0, x_max.inflow = '-69575*u' }",
    );
    let run = case.run();
    assert!(run.has_failed_as(NotConverged) || run.number("u.min").abs() < 1e-300, "{run}");
}
