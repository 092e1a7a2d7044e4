//! The paper's error tables.

use super::support::{Case, assert_near};

const CELLS: [usize; 5] = [8, 16, 32, 64, 128];

fn reproduces_the_table_of(test: &str) {
    let case = Case::example(&format!("test{test}"));
    let lines = include_str!("../../data/paper-errors.txt").lines().filter(|line| line.starts_with(test));
    assert_eq!(lines.clone().count(), 9);
    for line in lines {
        let words: Vec<_> = line.split_whitespace().collect();
        let [_, method, modes, terms, within, printed @ ..] = &words[..] else { panic!("{line}") };
        assert_eq!(printed.len(), CELLS.len());
        for (cells, printed) in CELLS.iter().zip(printed) {
            let mut job = case.set(format!("grid.cells=[{cells},{cells}]"));
            job = job.set(format!("solver.method={method}"));
            let (run, status) = if *method == "series" {
                job = job.set(format!("solver.adomian_order={modes}"));
                (job.set(format!("solver.conductivity_order={terms}")).solve(), "truncated")
            } else {
                (job.set("solver.tolerance=1e-11").solve(), "converged")
            };
            assert_eq!(run.text("status"), status);
            let gap = run.number("error.relative_l2") / printed.parse::<f64>().unwrap() - 1.0;
            assert!(gap.abs() <= within.parse().unwrap(), "{gap:e} away from {printed}\n{run}");
        }
    }
}

#[test]
fn table_2_is_reproduced() {
    reproduces_the_table_of("2");
}

#[test]
fn table_3_is_reproduced() {
    reproduces_the_table_of("3");
}

/// The printed Table 1 levels off, which a second-order scheme cannot do. These come from an independent solve.
#[test]
fn test_1_converges_to_the_corrected_errors() {
    let case = Case::example("test1");
    for (cells, error) in CELLS.iter().zip([8.38644e-1, 1.55104e-1, 3.61870e-2, 8.88593e-3, 2.21141e-3]) {
        let run = case.set(format!("grid.cells=[{cells},{cells}]")).set("solver.tolerance=1e-10").solve();
        assert_near(run.number("error.relative_l2"), error, 1e-5 * error);
    }
}
