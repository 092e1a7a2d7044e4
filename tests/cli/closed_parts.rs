//! Parts of the domain that no given value reaches, on several ranks and after a restart.

use crate::support::{Case, VOLUME_SCHEMES, WALLED, assert_near, assert_same_bits};

#[test]
fn u_stops_at_the_edge_of_a_flat_reaction_with_the_same_bits_on_any_ranks() {
    let case = Case::new(format!("{WALLED}\nsolver.initial_guess = 1"));
    for (reaction, scheme) in
        ["sqrt(max(u - 0.3, 0))", "tanh(10*min(u - 2, 0))"].into_iter().zip(VOLUME_SCHEMES)
    {
        let job = |ranks| {
            case.on(ranks).set(format!("equation.reaction={reaction}")).set(format!("grid.scheme={scheme}"))
        };
        assert_same_bits(&job(3).solve(), &job(1).solve());
    }
}

#[test]
fn a_restart_with_another_exact_gives_what_a_new_run_does() {
    let case = Case::new(
        "grid.cells = [20, 4]\nboundary.default.inflow = 0\nsolver.initial_guess = 2
        equation = { conductivity = '1 + u^2', source = 'cos(pi*x)' }",
    );
    case.on(2).set("equation.exact=3").solve();
    let job = || case.on(2).set("equation.exact=1");
    for run in [job().restart().solve(), job().output("fresh").solve()] {
        assert_near(run.number("u.mean"), 2.0, 1e-12);
    }
}
