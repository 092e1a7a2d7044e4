//! Multigrid on several ranks.

use crate::support::{assert_agree, assert_same_bits, flow_through, grains};

#[test]
fn a_rough_field_takes_tens_of_iterations_with_the_same_bits_on_any_ranks() {
    let case = flow_through(200, &grains(200, 3, 0.5, 1e-6));
    let run = case.on(1).solve();
    assert_eq!((run.text("preconditioner"), run.number("poisson_solves")), ("multigrid", 0.0));
    assert!(run.solves() <= 35, "{run}");
    for ranks in [2, 7] {
        assert_same_bits(&case.on(ranks).solve(), &run);
    }
    assert_agree(&case.on(2).set("solver.method=picard").solve(), &run, 2e-8);
}
