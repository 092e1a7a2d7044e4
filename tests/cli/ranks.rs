//! The same bits on any number of ranks, and one rank's trouble ending the whole job.

use crate::support::{Case, assert_same_bits};

const PROBLEM: &str = r#"
    grid = { cells = [45, 67], x = [0, 1.5] }
    equation = { conductivity = "1 + x*y/2", reaction = "sin(u) + u^3/4", source = "10*cos(3*x + y)" }
    boundary = { x_min.value = "y^2", y_max.inflow = "1 - x" }
    output.probes = [[0.7, 0.31]]"#;
const BOX: [&str; 4] = [
    "grid.cells=[34,9,13]",
    "equation.source=10*cos(3*x + y - 2*z)",
    "boundary.z_min.inflow=1 - u",
    "output.probes=[[0.7,0.31,0.5]]",
];

/// Returns the log of the run on one rank.
fn has_the_same_bits(case: &Case, settings: &[&str], rank_counts: &[usize]) -> String {
    let reference = case.on(1).set_all(settings).solve();
    for &ranks in rank_counts {
        let run = case.on(ranks).set_all(settings).solve();
        assert_eq!(run.number("ranks"), ranks as f64);
        assert_same_bits(&run, &reference);
        for key in [
            "u",
            "probes",
            "inflow",
            "residual",
            "error_estimate",
            "discretisation_error",
            "work",
            "poisson_solves",
        ] {
            assert_eq!(run.value(key), reference.value(key), "{key}\n{run}");
        }
    }
    reference.log
}

#[test]
fn the_series() {
    has_the_same_bits(&Case::new(PROBLEM), &["solver.method=series"], &[2, 3, 7, 64]);
    has_the_same_bits(&Case::new(PROBLEM), &["solver.method=series", "grid.scheme=consistent"], &[2, 3, 7]);
}

#[test]
fn newton_from_coarse_grids() {
    let log = has_the_same_bits(&Case::new(PROBLEM), &["solver.method=newton"], &[2, 3, 7, 64]);
    assert!(log.contains("starting from the solution on"), "{log}");
    has_the_same_bits(&Case::new(PROBLEM), &["solver.method=newton", "grid.scheme=consistent"], &[3]);
}

#[test]
fn picard() {
    has_the_same_bits(&Case::new(PROBLEM), &["solver.method=picard"], &[2, 3, 7]);
}

#[test]
fn the_hand_over() {
    let log = has_the_same_bits(&Case::new(PROBLEM), &["equation.reaction=90*sinh(u)"], &[2, 7]);
    assert_eq!(log.matches("switching to Newton").count(), 1, "{log}");
}

#[test]
fn a_box() {
    has_the_same_bits(&Case::new(PROBLEM), &BOX, &[2, 3, 7, 64]);
    for method in ["solver.method=picard", "solver.method=newton"] {
        has_the_same_bits(&Case::new(PROBLEM), &[&BOX[..], &[method]].concat(), &[3]);
    }
}

#[test]
fn periodic_sides() {
    let case = Case::new(
        r#"grid.cells = [33, 38]
        boundary.default = "periodic"
        equation = { conductivity = "2 + sin(2*pi*(x + y))", reaction = "u + u^3", source = "1 + 9*sin(2*pi*y)" }"#,
    );
    has_the_same_bits(&case, &[], &[2, 3, 7]);
    has_the_same_bits(&case, &["solver.method=newton", "grid.scheme=consistent"], &[2, 7]);
    has_the_same_bits(&case, &["grid.cells=[6,7,5]", "equation.source=sin(2*pi*(x + z))"], &[2, 7]);
}

#[test]
fn a_field_that_is_coarser_than_the_grid() {
    let case = Case::new(format!("{PROBLEM}\nfields.k.file = 'k.txt'"));
    case.write("k.txt", "1 3 2\n2 1 4\n5 2 1\n1 1 3\n");
    has_the_same_bits(&case, &["equation.conductivity=k"], &[2, 3, 7]);
}

#[test]
fn more_ranks_than_layers() {
    let case = Case::new(PROBLEM);
    for method in ["solver.method=series", "solver.method=picard", "solver.method=newton"] {
        has_the_same_bits(&case, &["grid.cells=[40,3]", method], &[7]);
    }
    has_the_same_bits(&case, &["grid.cells=[2,2]"], &[7]);
    case.on(5).set_all(&BOX).set("grid.cells=[8,8,2]").solve().assert_logs("warning: 3 of the 5 ranks");
}

#[test]
fn messages_cut_into_parts_change_nothing() {
    let case = Case::new(PROBLEM);
    for settings in [&["solver.method=newton"][..], &["solver.exchange=interface"], &BOX] {
        let job = case.on(3).set_all(settings);
        let whole = job.clone().solve();
        for limit in ["7", "500"] {
            assert_same_bits(&job.clone().env("ADOMSOLVE_MESSAGE_LIMIT", limit).solve(), &whole);
        }
    }
}

#[test]
fn an_error_on_the_last_rank_alone_ends_the_job_with_one_message() {
    let case = Case::new(PROBLEM);
    let job = case.on(3).after_shell("if [ $RANK = 2 ]; then mkdir elsewhere; cd elsewhere; fi");
    job.ends_with(2).assert_error(&["output.directory", "does not see the same"]);
}
