//! What lies between the nodes: sources, probes and fluxes beside outlines, faces and jumps.

use super::support::{Case, Outcome, VOLUME_SCHEMES, assert_near};

fn in_each_scheme(case: &Case) -> [Outcome; 2] {
    VOLUME_SCHEMES.map(|scheme| case.set(format!("grid.scheme={scheme}")).solve())
}

#[track_caller]
fn assert_numbers(run: &Outcome, expected: &[(&str, f64)], tolerance: f64) {
    expected.iter().for_each(|(path, value)| {
        assert!((run.number(path) - value).abs() <= tolerance, "{path} is not {value}\n{run}")
    });
}

#[test]
fn a_total_on_a_side_enters_at_the_side() {
    let wall = |y_max: &str| {
        Case::new(format!(
            "grid.cells = [4, 4]\nboundary = {{ default.inflow = 0, y_min.value = 0, y_max.{y_max} }}
            regions.sun = {{ side = 'y_max', total = 2 }}\noutput.probes = [[0.5, 1]]"
        ))
    };
    for (y_max, u) in
        [("inflow = 0", 2.0), ("inflow = '-49*u'", 0.04), ("inflow = '-u^5'", 1.0), ("value = 0", 0.0)]
    {
        for run in in_each_scheme(&wall(y_max)) {
            let expected = [
                ("probes.0.value", u),
                ("regions.sun.u.mean", u),
                ("inflow.y_min", -u),
                ("inflow.y_max", u - 2.0),
            ];
            assert_numbers(&run, &expected, 1e-6);
            assert_eq!(run.log.contains("regions.sun lies on a side with a value"), u == 0.0);
        }
    }
}

#[test]
fn a_source_on_a_line_gives_greens_function_wherever_it_lies() {
    // Each with the resistance from the source to the left end and to the right one, where a is 1.
    let sources = [
        ("regions.e = { where = 'x < 0.31', value = 0 }\nregions.s = { at = 0.32, total = 1 }", [0.01, 0.68]),
        (
            "regions.e = { where = 'x <= 0.3', value = 0 }\nregions.s = { where = 'x < 0.4', total = 1 }",
            [0.05, 0.65],
        ),
        ("regions.s = { at = 0.01, total = 1 }", [0.01, 0.99]),
        ("regions.s = { at = 0.01, total = 1 }\nboundary.x_min.inflow = '-50*u'", [0.03, 0.99]),
        ("regions.s = { at = 0.32, total = 1 }\nequation.conductivity = 'x < 0.3 ? 0.01 : 1'", [30.02, 0.68]),
    ];
    for (text, [left, right]) in sources {
        for run in in_each_scheme(&Case::new(format!("grid.cells = [10]\n{text}\noutput.probes = [0.8]"))) {
            let share = left / (left + right);
            assert_numbers(&run, &[("inflow.x_max", -share), ("probes.0.value", 0.2 * share)], 1e-9);
            let to_electrode = run.value("regions")["e"]["inflow"].as_f64().unwrap_or(0.0);
            assert_near(run.number("inflow.x_min") + to_electrode, share - 1.0, 1e-9);
        }
    }
}

#[test]
fn probes_are_exact_for_a_plane_up_to_a_slanted_outline_and_beyond() {
    for (cells, level) in [("[9, 7]", "x + 0.6*y - 0.7"), ("[7, 6, 5]", "x + 0.6*y - 0.3*z - 0.55")] {
        let points: Vec<Vec<f64>> = (0..60)
            .map(|k| {
                [0.33 + 0.003 * f64::from(k), 0.52 - 0.001 * f64::from(k), 0.47][..cells.split(',').count()]
                    .to_vec()
            })
            .collect();
        let case = Case::new(format!(
            "grid.cells = {cells}\nboundary.default.value = '{level}'\noutput.probes = {points:?}
            regions.e = {{ where = '{level} < 0', value = 0 }}"
        ));
        for run in in_each_scheme(&case) {
            for (k, point) in points.iter().enumerate() {
                let level = point[0] + 0.6 * point[1] - point.get(2).map_or(0.7, |z| 0.3 * z + 0.55);
                assert_near(run.number(&format!("probes.{k}.value")), level.max(0.0), 1e-6);
            }
        }
    }
}

#[test]
fn a_probe_in_a_corner_has_the_sides_value() {
    let case =
        Case::new("grid = { cells = [4, 4], scheme = 'finite-volume' }\noutput.probes = [[0, 0], [1, 0.95]]");
    assert_numbers(
        &case.set("equation.source=50").solve(),
        &[("probes.0.value", 0.0), ("probes.1.value", 0.0)],
        1e-12,
    );
    assert_numbers(
        &case.set("equation.exact=x + y").solve(),
        &[("probes.0.value", 0.0), ("probes.1.value", 1.95)],
        1e-9,
    );
}

#[test]
fn a_probe_finds_the_temperature_between_two_layers() {
    let case = Case::new(
        "grid.cells = [4, 10]\nboundary = { default.inflow = 0, y_min.value = 0, y_max.value = 1 }
        equation.conductivity = 'y < 0.5 ? 1 : 999'\noutput.probes = [[0.3, 0.5], [0.5, 0.48]]\nregions.joint.at = [0, 0.5]",
    );
    for run in in_each_scheme(&case) {
        assert_numbers(
            &run,
            &[("probes.0.value", 0.999), ("probes.1.value", 0.96 * 0.999), ("regions.joint.u.max", 0.999)],
            1e-7,
        );
    }
}

#[test]
fn a_periodic_side_counts_what_flows_into_an_electrode() {
    let electrodes = [
        ("y > 0.77", -0.385),
        ("y < 0.23", 0.385),
        ("y > 0.002 && y < 0.2", 0.399),
        ("y < 0.2 || y > 0.9", 0.0),
    ];
    for (electrode, inflow) in electrodes {
        let case = Case::new(format!(
            "grid.cells = [4, 100]\nboundary.default = 'periodic'\nequation.source = 1\nregions.e = {{ where = '{electrode}', value = 0 }}"
        ));
        in_each_scheme(&case).iter().for_each(|run| assert_numbers(run, &[("inflow.y_min", inflow)], 5e-5));
    }
}

#[test]
fn the_conductivity_inside_an_electrode_has_no_effect() {
    let case = Case::new(
        "grid = { cells = [32, 32], x = [-1, 1], y = [-1, 1] }\nboundary.default.value = '1 - log(x^2 + y^2)/4'
        regions.e = { where = 'x^2 + y^2 <= 0.1', value = '1 - log(0.1)/4' }\noutput.probes = [[0.1, 0], [0.3, 0.05]]",
    );
    for law in ["1", "1 + u^2"] {
        let with = |inside: &str| {
            case.set(format!("equation.conductivity=x^2 + y^2 <= 0.1 ? {inside} : {law}")).solve()
        };
        let plain = with(law).number("regions.e.inflow");
        for inside in ["0", "1e6"] {
            let run = with(inside);
            assert_near(run.number("regions.e.inflow") / plain, 1.0, 1e-6);
            assert_numbers(
                &run,
                &["probes.0.value", "probes.1.value"].map(|probe| (probe, 1.0 - 0.1f64.ln() / 4.0)),
                1e-12,
            );
        }
    }
}

#[test]
fn a_leak_through_a_barrier_is_not_lost_in_the_rounding_of_u() {
    let case = Case::new(
        "parameters.k = 1\ngrid.cells = [32, 32]\nequation.conductivity = 'abs(x - 0.5) < 0.25 ? k : 1'
        boundary = { default.inflow = 0, x_min.value = 300 }\nregions.e = { where = 'x > 0.9', value = 301 }",
    );
    for (barrier, scheme) in
        [1e-10, 1e-14, 1e-18].into_iter().flat_map(|barrier| VOLUME_SCHEMES.map(|scheme| (barrier, scheme)))
    {
        let run = case.set(format!("grid.scheme={scheme}")).set(format!("parameters.k={barrier:e}")).solve();
        assert_numbers(
            &run,
            &[("inflow.x_min", -2.0 * barrier), ("regions.e.inflow", 2.0 * barrier)],
            1e-3 * barrier,
        );
    }
}

#[test]
fn the_sinks_beside_a_good_conductor_are_fed_exactly_whatever_its_law() {
    let case = Case::new(
        "grid.cells = [13]\nboundary.x = 'periodic'\nequation.conductivity = '(x <= 0.1 ? 1e10 : 1)*(1 + u^2)'
        regions = { e = { where = 'x > 0.9', value = 1 }, p = { at = 0.01, total = -1.2 }, q = { at = 0.717, total = -0.8 } }",
    );
    in_each_scheme(&case).iter().for_each(|run| assert_numbers(run, &[("regions.e.inflow", 2.0)], 1e-6));
}

#[test]
fn a_measured_region_on_an_electrodes_outline_takes_its_flow() {
    let case = Case::new(
        "grid = { cells = [24, 24], x = [-1, 1], y = [-1, 1] }\n[regions]
        disc = { where = 'x^2 + y^2 <= 0.25', value = 1 }\nsame.where = 'x^2 + y^2 <= 0.25'
        half.where = 'x^2 + y^2 <= 0.25 && x > 0'\nrest.where = 'x^2 + y^2 > 0.25'",
    );
    for (run, scheme) in in_each_scheme(&case).iter().zip(VOLUME_SCHEMES) {
        let flow = run.number("regions.disc.inflow");
        let shares =
            [("regions.same.inflow", 1.0), ("regions.half.inflow", 0.5), ("regions.rest.inflow", -1.0)];
        assert_numbers(run, &shares.map(|(path, share)| (path, share * flow)), 1e-6);
        let hollow =
            case.set(format!("grid.scheme={scheme}")).set("equation.conductivity=x^2 + y^2 > 0.25").solve();
        let paths = ["regions.disc.volume", "regions.same.inflow", "u.mean"];
        assert_numbers(&hollow, &paths.map(|path| (path, run.number(path))), 1e-6);
    }
}
