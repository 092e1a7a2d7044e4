//! Parts of the domain that no given value reaches.

use super::support::{Case, VOLUME_SCHEMES, WALLED, assert_near};

#[test]
fn u_stops_at_the_edge_of_a_flat_reaction() {
    let case = Case::new(WALLED);
    let reactions = [
        ("5*max(u, 0)/(0.001 + max(u, 0))", 0.0),
        ("20*(1 - exp(-20*max(u, 0)))", 0.0),
        ("sqrt(max(u - 0.3, 0))", 0.3),
        ("tanh(10*min(u - 2, 0))", 2.0),
    ];
    for ((reaction, edge), scheme) in reactions.into_iter().zip(VOLUME_SCHEMES.into_iter().cycle()) {
        let job = case.set(format!("equation.reaction={reaction}")).set(format!("grid.scheme={scheme}"));
        let alone = job.set_all(&["equation.conductivity=x < 0.4", "output.probes=[[0.35, 0.5]]"]).solve();
        for run in [job.solve(), job.set("solver.initial_guess=1").solve()] {
            assert_near(run.number("probes.0.value"), alone.number("probes.0.value"), 1e-7);
            assert_near(run.number("probes.1.value"), edge, 1e-7);
            assert!(run.number("discretisation_error") < 0.1, "{run}");
        }
    }
}

#[test]
fn a_sealed_domain_stops_there_too() {
    let case = Case::new(
        "grid.cells = [12, 8]\nboundary.default.inflow = 0\nsolver.initial_guess = 1
        equation = { reaction = 'tanh(10*max(u, 0))', source = '0.1*cos(pi*x)' }",
    );
    let run = case.solve();
    assert_near(run.number("u.max"), 0.0, 1e-6);
    assert_near(run.number("u.min"), -0.2 / std::f64::consts::PI.powi(2), 2e-4);
}

#[test]
fn a_double_root_in_a_pore_is_found() {
    let case = Case::new(
        "grid = { cells = [10, 10], scheme = 'finite-volume' }\nboundary = { default.inflow = 0, x_min.value = 1 }
        equation = { conductivity = 'x < 0.5 || (x > 0.9 && y > 0.9) || (x > 0.6 && y < 0.5)', reaction = '5*u^2' }",
    );
    let (run, guessed) = (case.solve(), case.set("solver.initial_guess=1").solve());
    assert!(run.number("u.min") == 0.0 && run.solves() < 25, "{run}");
    assert_near(guessed.number("u.min"), 0.0, 1e-7);
    [run, guessed].iter().for_each(|run| assert_near(run.number("inflow.x_min"), 1.5054107, 1e-6));
}

#[test]
fn grids_are_not_compared_across_a_thin_wall() {
    let settings = ["boundary.x_min={inflow=0}", "equation.reaction=u^3", "equation.source=x > 0.5 ? 8 : -8"];
    let run = Case::new(WALLED).set_all(&settings).solve();
    assert!(run.assert_no_warning().number("discretisation_error") < 1e-7, "{run}");
}

#[test]
fn wells_in_a_pocket_get_a_warning() {
    let wells = "regions={in={at=[0.8, 0.1], total=1}, out={at=[0.8, 0.9], total=-1}}";
    let run = Case::new(WALLED).set(wells).solve();
    run.assert_logs("warning: regions.in lies in a pocket").assert_logs("regions.out lies in a pocket");
}

#[test]
fn a_floating_u_with_a_law_takes_the_mean_of_exact_or_of_the_guess() {
    let case =
        Case::new("grid.cells = [40, 4]\nboundary.default.inflow = 0\nequation.conductivity = '1 + u^2'");
    assert!(case.set("equation.exact=2 + cos(pi*x)").solve().number("error.max") < 1e-3);
    let driven = case.set_all(&["boundary.x_min.inflow=1e3", "boundary.x_max.inflow=-1e3"]);
    driven.solve().assert_logs("another mean gives another shape");
    let run = driven.set_all(&["equation.conductivity=0.1*u", "solver.initial_guess=300"]).solve();
    assert_near(run.assert_no_warning().number("u.mean"), 300.0, 1e-9);
    assert_near(0.05 * (run.number("u.max").powi(2) - run.number("u.min").powi(2)), 1e3, 1e-4);
}
