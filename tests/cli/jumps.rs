//! Formulas and maps that jump: their bits on several ranks, and restarts from older files.

use crate::support::{Case, METHODS, VOLUME_SCHEMES, assert_agree, assert_same_bits, matrix};

#[test]
fn every_method_solves_one_problem_whose_terms_all_jump_on_any_ranks() {
    let case = Case::new(
        "grid.cells = [20, 14]\nfields.m.file = 'm.txt'\nboundary.y = 'periodic'\n\
         equation.source = 'if((x - 0.4)^2 + (y - 0.1)^2 < 0.05, 5, 0) + (m == 2)'\n\
         equation.reaction = 'if(y < 0.33, sinh(u), 0) + if(m == 2, u^2/(3 - u), u)'\n\
         boundary.x_max.inflow = 'if(y > 0.5 && m == 0, 0.3*(1 - u^3), 0)'",
    );
    case.write("m.txt", matrix([9, 31], |x, y| (2 * ((x + y / 3) % 2)) as f64));
    for scheme in VOLUME_SCHEMES {
        let job = |ranks: usize| case.on(ranks).set(format!("grid.scheme={scheme}"));
        let reference = job(1).solve();
        assert_same_bits(&job(5).solve(), &reference);
        for method in &METHODS[1..] {
            assert_agree(&job(1).set(format!("solver.method={method}")).solve(), &reference, 1e-7);
        }
    }
}

/// A formula with many steps is simplified as the search for its outlines narrows.
#[test]
fn a_long_formula_has_the_same_bits_on_any_ranks() {
    let spot = |k: usize| {
        format!("sin({k}*x)*(x > 0.0{k} && (x - 0.{k})^2 + (y - 0.{})^2 < 0.02 && y < m)", k * k % 10)
    };
    let source = (1..10).map(spot).collect::<Vec<_>>().join(" + ");
    let case =
        Case::new(format!("grid.cells = [13, 17]\nfields.m.file = 'm.txt'\nequation.source = '{source}'"));
    case.write("m.txt", matrix([5, 4], |x, y| 0.3 + 0.1 * ((x + y) % 7) as f64));
    assert_same_bits(&case.on(4).solve(), &case.on(1).solve());
}

/// Release 0.2.1 wrote these files, and took a source at the nodes even where it jumps.
#[test]
fn older_files_of_a_problem_that_jumps_restart_to_the_corrected_answer() {
    for name in ["format-1/patch", "format-2/patch", "format-2/patch-sweep"] {
        let case = Case::kept(name);
        let (resumed, whole) = (case.on(2).restart().solve(), case.on(1).output("whole").solve());
        assert_eq!(resumed.log.matches("solving it again").count(), 1, "{resumed}");
        assert_same_bits(&resumed, &whole);
        assert_eq!(resumed.summary["branch"], whole.summary["branch"]);
        assert_eq!(case.on(1).restart().solve().assert_no_warning().solves(), 0);
    }
}
