//! Open sides: their bits across stops, ranks and threads, and their files.

use crate::support::{
    Case, LAYOUTS, VOLUME_SCHEMES, assert_agree, assert_same_results, assert_stops_change_nothing, read_array,
};

const CLOUD: &str = r#"
grid = { cells = [13, 10, 15], x = [-1, 1], y = [-1, 1], z = [-1, 1] }
equation.source = "40*exp(-20*((x - 0.1)^2 + y^2 + (z + 0.2)^2))"
boundary.default = "open"
output.probes = [[0.5, 0.5, 1]]
"#;

const WIRE: &str = r#"
grid = { cells = [22, 17], x = [-1, 1], y = [-1, 1] }
equation.source = "40*exp(-20*((x - 0.1)^2 + y^2))"
boundary.default = "open"
output.probes = [[0.5, 1]]
"#;

/// A chain of jobs, and one more once it has finished, since a solution's file must also hold the exterior.
fn assert_chain_and_rerun_agree(case: &Case, settings: &[&str]) {
    let whole = assert_stops_change_nothing(case, settings, &LAYOUTS[..4]);
    assert_same_results(&case.on(2).set_all(settings).restart().solve(), &whole);
}

#[test]
fn the_rehearsal_of_a_write_ends_with_the_box() {
    let status = Case::new(WIRE).on(1).arg("--walltime").arg("0.5s").run().status;
    assert!(matches!(status, Some(0 | 75)), "{status:?}");
}

#[test]
fn a_plain_problem_has_the_same_bits_on_any_ranks_and_threads() {
    let case = Case::new(CLOUD);
    for (scheme, closed) in
        VOLUME_SCHEMES.into_iter().zip(["boundary.y_min.inflow=0", "boundary.z_max.value=0"])
    {
        let job = |ranks: usize| {
            case.on(ranks)
                .set(format!("grid.scheme={scheme}"))
                .set(closed)
                .output(&format!("{scheme}{ranks}"))
        };
        let alone = job(1).solve();
        for (ranks, threads) in [(2, 3), (5, 1)] {
            assert_same_results(&job(ranks).threads(threads).solve(), &alone);
        }
        assert_same_results(&job(1).restart().solve(), &alone);
    }
}

#[test]
fn an_electrolyte_around_an_electrode() {
    let settings = [
        "grid.cells=[8,7,9]",
        "grid.scheme=finite-volume",
        "equation.reaction=sinh(u)",
        "regions.ball={ where = 'x^2 + y^2 + z^2 < 0.2', value = 5 }",
    ];
    assert_chain_and_rerun_agree(&Case::new(CLOUD), &settings);
}

#[test]
fn a_body_of_revolution_in_time() {
    let settings = ["grid.coordinates=cylindrical", "grid.x=[0,1]", "time={ initial = 0, end = 3 }"];
    assert_chain_and_rerun_agree(&Case::new(WIRE), &settings);
}

#[test]
fn a_branch_above_an_earthed_plane() {
    let settings = [
        "boundary.y_min.value=0",
        "equation.source=0",
        "parameters.l=0",
        "equation.reaction=-l*exp(u - 20*(x^2 + y^2))",
        "continuation={ parameter = 'l', max_u = 3 }",
    ];
    assert_chain_and_rerun_agree(&Case::new(WIRE), &settings);
}

#[test]
fn the_logarithm_of_a_plane_at_a_given_accuracy() {
    assert_chain_and_rerun_agree(&Case::new(WIRE), &["grid.accuracy=1e-4"]);
}

#[test]
fn the_files_are_of_the_box_and_serve_as_data() {
    let case = Case::new(WIRE);
    let first = case.on(3).set("output.fields=['flux']").output("first").solve();
    let file = case.path("first/solution.h5");
    for (name, count) in [("u", 23 * 18), ("flux_x", 23 * 18), ("x", 23), ("y", 18)] {
        assert_eq!(read_array(&file, name).len(), count, "{name}");
    }
    let closed = ["fields.far.file='first/solution.h5'", "boundary.default={ value = 'far' }"];
    assert_agree(&case.on(2).set_all(&closed).solve(), &first, 1e-7);
}

#[test]
fn a_warning_is_given_once() {
    let run = Case::new(CLOUD).on(3).set("equation.source=1 + z").solve();
    assert_eq!(run.log.matches("equation.source has not died away").count(), 1, "{run}");
}
