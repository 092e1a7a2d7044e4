//! Regions and holes that several ranks share, and restarts with them.

use std::f64::consts::PI;

use crate::support::{ACROSS, Case, Outcome, POCKET, VOLUME_SCHEMES, assert_near, assert_same_bits};

fn solved(case: &Case, ranks: usize, scheme: &str) -> Outcome {
    case.on(ranks).set(format!("grid.scheme={scheme}")).solve()
}

#[test]
fn sides_regions_and_sources_balance() {
    let case = Case::new(
        "grid.cells = [40, 30]\nequation = { conductivity = '(x - 0.7)^2 + (y - 0.3)^2 > 0.01 ? 1 + 5*y : 0', source = 3 }
        boundary = { y_min.inflow = '1 - u', y_max.inflow = 2 }
        [regions]
        all = { where = 1 }
        anode = { where = '(x - 0.3)^2 + (y - 0.5)^2 <= 0.02', value = '1 + x' }
        lake = { side = 'y_max', where = 'x <= 0.4', value = 2 }
        heater = { where = 'x > 0.8 && y > 0.8', total = 2.5 }
        skin = { side = 'y_min', where = 'x > 0.5', total = 0.25 }
        well = { at = [0.53, 0.71], total = -1 }",
    );
    for scheme in VOLUME_SCHEMES {
        let run = solved(&case, 1, scheme);
        let of_regions = |run: &Outcome| {
            ["anode", "lake", "heater", "skin", "well"]
                .map(|name| run.number(&format!("regions.{name}.inflow")))
        };
        let net = |run: &Outcome| {
            let sides =
                ["x_min", "x_max", "y_min", "y_max"].map(|side| run.number(&format!("inflow.{side}")));
            sides.iter().chain(&of_regions(run)).sum::<f64>()
        };
        assert_near(
            net(&case.on(1).set(format!("grid.scheme={scheme}")).set("equation.source=0").solve()),
            0.0,
            1e-6,
        );
        // The source ends at the anode's true outline.
        assert_near(net(&run) + 3.0 * (run.number("regions.all.volume") - 0.02 * PI), 0.0, 1e-3);
        let regions = of_regions(&run);
        assert_near(run.number("regions.all.volume"), 1.0 - 0.01 * PI, 3e-3);
        assert_near(run.number("regions.heater.volume"), 0.04, 1e-12);
        assert_near(run.number("regions.lake.volume"), 0.4, 1e-12);
        assert_eq!([run.number("regions.lake.u.mean"), regions[2], regions[4]], [2.0, 2.5, -1.0]);
        let split = solved(&case, 3, scheme);
        assert_same_bits(&split, &run);
        assert_eq!(split.value("regions"), run.value("regions"));
    }
}

#[test]
fn a_pocket_is_found_and_its_source_summed_across_the_ranks() {
    let case = Case::new(format!("grid.cells = [40, 40]\nequation.conductivity = {POCKET}\n{ACROSS}"));
    for scheme in VOLUME_SCHEMES {
        assert_same_bits(solved(&case, 7, scheme).assert_logs("1 pocket"), &solved(&case, 1, scheme));
    }
    case.on(7).set("equation.source=1").ends_with(2).assert_error(&[
        "pocket",
        "x = 0.4",
        "net source of 0.04",
    ]);
}

#[test]
fn a_winding_channel_is_followed_across_the_ranks() {
    // Its 12 lanes are joined at alternate ends, so it crosses every slab 12 times.
    let case = Case::new(format!(
        "grid = {{ cells = [23, 15], x = [0, 23], y = [0, 15], scheme = 'finite-volume' }}
        equation.conductivity = 'x - 2*floor(x/2) < 1 || (x - 4*floor(x/4) < 2 ? y > 14 : y < 1)'\n{ACROSS}"
    ));
    let run = case.on(1).solve();
    assert_eq!(run.u().iter().filter(|u| !u.is_nan()).count(), 12 * 15 + 11);
    assert_same_bits(&case.on(5).solve(), &run);
}

#[test]
fn a_periodic_cell_with_holes_is_solved_for_zero_mean() {
    let case = Case::new(
        "grid.cells = [32, 32]\nboundary.default = 'periodic'
        equation = { conductivity = 'abs(y - 0.5) > 0.25 || max(abs(x - 0.5), abs(y - 0.5)) < 0.1', source = '(abs(y - 0.5) > 0.2)*sin(2*pi*x)' }",
    );
    for scheme in VOLUME_SCHEMES {
        let run = solved(&case, 3, scheme);
        run.assert_logs("zero mean").assert_logs("1 pocket");
        assert_near(run.number("u.max") * 4.0 * PI * PI, 1.0, 0.01);
        assert_near(run.number("inflow.x_min") * 4.0 * PI, -1.0, 0.01);
        assert_same_bits(&solved(&case, 1, scheme), &run);
    }
}

#[test]
fn what_has_no_meaning_on_the_grid_is_refused_by_name() {
    let case = Case::new(format!(
        "grid.cells = [20, 20]\nequation.conductivity = {POCKET}\n{ACROSS}regions.a = {{ where = 'x <= 0.2 && y < 0.3', value = 1 }}"
    ));
    let faults: [(&str, &[&str]); 8] = [
        ("{ where = 'x > 2', value = 1 }", &["regions.b is empty"]),
        ("{ where = 'abs(x - 0.51) < 0.001', total = 1 }", &["regions.b is empty"]),
        ("{ where = 'y > 0.95' }", &["regions.b is empty"]),
        ("{ at = [0.1, 0.9], total = 1 }", &["regions.b.at", "hole"]),
        ("{ at = [0.1, 0.1], total = 1 }", &["regions.b", "given value"]),
        ("{ where = 'x >= 0.1 && y > 0.2', value = 2 }", &["regions.a and regions.b", "1 and 2"]),
        ("{ where = 'x > 0.5', value = 'sqrt(0.9 - y)' }", &["regions.b.value", "finite"]),
        ("{ where = 'x^2 + y^2 + 1', value = 1 }", &["nothing is left"]),
    ];
    for ((region, words), scheme) in faults.iter().zip(VOLUME_SCHEMES.iter().cycle()) {
        case.on(3)
            .set(format!("grid.scheme={scheme}"))
            .set(format!("regions.b={region}"))
            .ends_with(2)
            .assert_error(words);
    }
    let holes = Case::new(format!("grid.cells = [20, 20]\nequation.conductivity = {POCKET}"));
    for setting in ["solver.method=series", "solver.preconditioner=poisson", "grid.scheme=consistent"] {
        holes.on(2).set(setting).ends_with(2).assert_error(&["cannot take", "holes"]);
    }
}

#[test]
fn a_restart_notices_a_changed_region_but_not_a_measured_one() {
    let case = Case::new(format!(
        "grid.cells = [20, 20]\nequation.conductivity = {POCKET}\nregions.a = {{ where = 'x <= 0.2', value = 1 }}"
    ));
    let first = case.on(2).solve();
    let again = case.on(3).restart().set("regions.b.where=x > 0.5").solve();
    assert_same_bits(again.assert_logs("already finished"), &first);
    assert_eq!(again.value("regions.a"), first.value("regions.a"));
    case.on(1).restart().set("regions.a.value=2").ends_with(2).assert_error(&["regions.a"]);
}
