//! Formulas and maps that jump, and cells that are held at their centres.

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, VOLUME_SCHEMES, assert_near, matrix};

/// -u'' = 1 for x < c, with u = 0 at both ends.
#[test]
fn a_jump_inside_a_cell_keeps_the_second_order() {
    let case = Case::new(
        "grid.cells = [40, 4]\nboundary.y = 'periodic'\nparameters.c = 0.3137\nequation.source = 'x < c'\n\
         equation.exact = 'if(x < c, x*(c - c^2/2) - x^2/2, c^2/2*(1 - x))'",
    );
    for scheme in VOLUME_SCHEMES {
        let run = case.set(format!("grid.scheme={scheme}")).solve();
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
        let run = case.set(format!("grid.scheme={scheme}")).solve();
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
        let run = case.solve();
        assert_near(run.number("regions.high.inflow"), 2.0 / resistance, 1e-9);
        assert_near(run.number("regions.low.inflow"), -2.0 / resistance, 1e-9);
        assert_near(run.number("probes.0.value"), 3.0 - 0.25 * 2.0 / resistance, 1e-9);
        // With a = k u, what flows is the difference of u^2 / 2.
        let unconfined = case.set("equation.conductivity=k*u").solve();
        assert_near(unconfined.number("regions.high.inflow"), 4.0 / resistance, 1e-7);
        case.set("equation.conductivity=k*(k != 2)").fails(BadInput, &["regions.high", "held_at"]);
        case.set("grid.scheme=lumped").fails(BadInput, &["held_at", "finite-volume"]);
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
        let run = case.set(format!("grid.scheme={scheme}")).solve();
        ["u.min", "u.max"].into_iter().for_each(|path| assert_near(run.number(path), 1.0, 1e-7));
    }
}

#[test]
fn a_heated_film_that_the_cells_miss_has_its_total_or_a_warning() {
    let case = Case::new(
        "grid.cells = [16, 16]\ngrid.scheme = 'finite-volume'\nparameters.k = 2\nboundary.y = 'periodic'\n\
         equation.conductivity = 'if(x > 0.51 && x < 0.52, k, 1)'\nequation.source = '100*(x > 0.51 && x < 0.52)'",
    );
    let run = case.solve();
    assert_near(run.number("inflow.x_min") + run.number("inflow.x_max"), -1.0, 1e-7);
    assert!(!run.log.contains("do not resolve"), "{run}");
    case.set("parameters.k=400").solve().assert_logs("equation.source lies in a material");
}
