//! Formulas and maps that jump, and cells that are held at their centres.

use crate::support::{Case, METHODS, VOLUME_SCHEMES, assert_agree, assert_near, assert_same_bits};

fn matrix([width, height]: [usize; 2], value: impl Fn(usize, usize) -> f64) -> String {
    (0..height).map(|y| (0..width).map(|x| format!("{} ", value(x, y))).collect::<String>() + "\n").collect()
}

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

/// -u'' = 1 for x < c, with u = 0 at both ends.
#[test]
fn a_jump_inside_a_cell_keeps_the_second_order() {
    let case = Case::new(
        "grid.cells = [40, 4]\nboundary.y = 'periodic'\nparameters.c = 0.3137\nequation.source = 'x < c'\n\
         equation.exact = 'if(x < c, x*(c - c^2/2) - x^2/2, c^2/2*(1 - x))'",
    );
    for scheme in VOLUME_SCHEMES {
        let run = case.on(1).set(format!("grid.scheme={scheme}")).solve();
        assert!(run.number("error.max") < 0.13 / 1600.0, "{run}");
        assert_near(run.number("inflow.x_min") + run.number("inflow.x_max"), -0.3137, 1e-9);
    }
}

#[test]
fn a_lake_keeps_its_level_and_takes_all_the_rain_on_the_land() {
    let case = Case::new(
        "grid.cells = [12, 12]\ngrid.x = [0, 12]\ngrid.y = [0, 12]\nfields.head.file = 'head.txt'\n\
         equation.source = 'if(head > 0, 0, 0.5)'\nboundary.default.inflow = 0\n\
         regions.lake = { where = 'head > 0', value = 'head' }",
    );
    case.write(
        "head.txt",
        matrix([12, 12], |x, y| 15.0 * f64::from((4..6).contains(&x) && (2..8).contains(&y))),
    );
    for scheme in VOLUME_SCHEMES {
        for cells in [12, 6, 36] {
            let run = case
                .on(3)
                .set(format!("grid.scheme={scheme}"))
                .set(format!("grid.cells=[{cells},{cells}]"))
                .solve();
            assert_eq!(
                ["regions.lake.u.min", "regions.lake.u.max", "u.min"].map(|path| run.number(path)),
                [15.0; 3]
            );
            assert_near(run.number("regions.lake.inflow"), -0.5 * 132.0, 1e-5);
        }
    }
}

#[test]
fn an_image_keeps_its_porosity_on_a_grid_half_as_fine() {
    let case = Case::new(
        "grid.cells = [8, 8]\nfields.phase.file = 'phase.txt'\nequation.source = 'phase == 0'\n\
         regions.pores.where = 'phase == 0'\nregions.invented.where = 'phase != 0 && phase != 170 || x < 0.25'",
    );
    let is_solid = |x: usize, y: usize| (7 * x + 3 * y * y) % 11 < 6;
    case.write("phase.txt", matrix([16, 16], |x, y| 170.0 * f64::from(is_solid(x, y))));
    let porosity = (0..256).filter(|k| !is_solid(k % 16, k / 16)).count() as f64 / 256.0;
    for scheme in VOLUME_SCHEMES {
        let run = case.on(2).set(format!("grid.scheme={scheme}")).solve();
        assert_near(run.number("regions.pores.volume"), porosity, 1e-14);
        assert_near(run.number("regions.invented.volume"), 0.25, 1e-14);
        let sides = ["x_min", "x_max", "y_min", "y_max"].map(|side| run.number(&format!("inflow.{side}")));
        assert_near(sides.iter().sum(), -porosity, 1e-9);
    }
}

/// Cells of unequal widths and conductivities in series, from the centre of the first to that of the last.
#[test]
fn held_cells_conduct_from_their_centres() {
    let (widths, conductivities) = ([1.0, 2.0, 0.5, 3.0], [2.0, 5.0, 1.0, 0.25]);
    let resistance: f64 =
        (0..4).map(|k| widths[k] / conductivities[k] * if k % 3 == 0 { 0.5 } else { 1.0 }).sum();
    for (along, across, cells) in [("x", "y", [4, 2]), ("y", "x", [2, 4])] {
        let case = Case::new(format!(
            "grid.cells = {cells:?}\ngrid.scheme = 'finite-volume'\ngrid.{along} = {{ widths = {widths:?} }}\n\
             fields.k.file = 'k.txt'\nboundary.default.inflow = 0\nequation.conductivity = 'k'\n\
             regions.high = {{ where = '{along} < 1', value = 3, held_at = 'centres' }}\n\
             regions.low = {{ where = '{along} > 3.5 && {across} < 9', value = 1, held_at = 'centres' }}\n\
             output.probes = [{}]",
            if along == "x" { "[1, 0.25]" } else { "[0.25, 1]" }
        ));
        case.write("k.txt", matrix(cells, |x, y| conductivities[if along == "x" { x } else { y }]));
        let run = case.on(4).solve();
        assert_near(run.number("regions.high.inflow"), 2.0 / resistance, 1e-9);
        assert_near(run.number("regions.low.inflow"), -2.0 / resistance, 1e-9);
        assert_near(run.number("probes.0.value"), 3.0 - 0.25 * 2.0 / resistance, 1e-9);
        // With a = k u, what flows is the difference of u^2 / 2.
        let unconfined = case.on(2).set("equation.conductivity=k*u").solve();
        assert_near(unconfined.number("regions.high.inflow"), 4.0 / resistance, 1e-7);
        let dry = case.on(2).set("equation.conductivity=k*(k != 2)").ends_with(2);
        dry.assert_error(&["regions.high", "held_at"]);
        case.on(1).set("grid.scheme=lumped").ends_with(2).assert_error(&["held_at", "finite-volume"]);
    }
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

#[test]
fn what_acts_only_inside_an_electrode_has_no_effect() {
    let inside = "(x - 0.5)^2 + (y - 0.47)^2 < 0.05";
    let case = Case::new(format!(
        "grid.cells = [16, 16]\nboundary.default.inflow = 0\nboundary.y_max.inflow = '1e3*(x < 0.31)'\n\
         equation.source = '1e4*x*({inside})'\nequation.reaction = '1e4*u*({inside})'\n\
         regions.disc = {{ where = '{inside}', value = 1 }}\nregions.strip = {{ side = 'y_max', where = 'x < 0.31', value = 1 }}"
    ));
    for scheme in VOLUME_SCHEMES {
        let run = case.on(1).set(format!("grid.scheme={scheme}")).solve();
        ["u.min", "u.max"].into_iter().for_each(|path| assert_near(run.number(path), 1.0, 1e-7));
    }
}

#[test]
fn a_heated_film_that_the_cells_miss_has_its_total_or_a_warning() {
    let case = Case::new(
        "grid.cells = [16, 16]\ngrid.scheme = 'finite-volume'\nparameters.k = 2\nboundary.y = 'periodic'\n\
         equation.conductivity = 'if(x > 0.51 && x < 0.52, k, 1)'\nequation.source = '100*(x > 0.51 && x < 0.52)'",
    );
    let run = case.on(1).solve();
    assert_near(run.number("inflow.x_min") + run.number("inflow.x_max"), -1.0, 1e-7);
    assert!(!run.log.contains("do not resolve"), "{run}");
    case.on(2).set("parameters.k=400").solve().assert_logs("equation.source lies in a material");
}
