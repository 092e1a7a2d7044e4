//! Ten times the points of a sweep or a branch cost about ten times.

use crate::support::{Case, Counts, Job};

/// u is uniform, and the branch folds to and fro for ever.
const WAVE: &str = "
    grid.cells = [4, 4]
    parameters.p = 0
    equation.reaction = 'sin(u) - p'
    boundary.default.inflow = 0
    continuation.parameter = 'p'
";

fn assert_linear(job: impl Fn(&Case, usize) -> Job) {
    let [few, many] = [25, 250].map(|points| {
        let case = Case::new(WAVE);
        let run = job(&case, points).spied("true").solve();
        assert_eq!(run.value("branch").as_array().unwrap().len(), points);
        Counts::take(&case).total("wchar")
    });
    assert!((5.0..15.0).contains(&(many / few)), "{few} bytes have grown to {many}");
}

#[test]
fn the_bytes_of_a_sweep() {
    assert_linear(|case, points| {
        let values: Vec<_> = (0..points).map(|index| (index as f64 + 1.0).sqrt().recip()).collect();
        case.on(1).set("equation.reaction=u - p").set(format!("continuation.values={values:?}"))
    });
}

#[test]
fn the_bytes_of_a_branch() {
    assert_linear(|case, points| {
        case.on(1).set("continuation.to=2").set(format!("continuation.max_points={points}"))
    });
}

#[test]
fn a_long_list_of_values_is_whole_in_the_solution_and_a_restart_notices_any_change() {
    let case = Case::new(WAVE);
    // Only the list uses q.
    let job = |last: &str| {
        let values = format!("continuation.values=[{}{last}]", "0.5, 0.75, ".repeat(10));
        case.on(1).set_all(&["equation.reaction=u - p", "parameters.q=0.25", &values])
    };
    job("q").one_step().ends_with(75);
    job("2*q").restart().ends_with(2).assert_error(&["continuation.values (was 21 values with checksum"]);
    job("q").restart().solve().assert_logs("resuming from");
    assert_eq!(case.attribute("out/solution.h5", "configuration").matches("0.75").count(), 10);
    assert!(case.attribute("out/solutions/value-0020.h5", "configuration").contains("values = [0.25]"));
}
