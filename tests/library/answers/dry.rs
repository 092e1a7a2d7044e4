//! Conductivities that vanish, or all but vanish, with u.

use super::support::{Case, IN_VOLUME_SCHEMES, assert_near};

/// Between heads of 3 and 1 over a flat bottom, u^2 is linear. An island that rises above the water takes no part.
#[test]
fn a_hill_above_the_water_table_runs_dry() {
    let case = Case::new(
        "grid.cells = [40, 20]\nequation.conductivity = 'max(u - 10*(y > 0.5), 0)'\n\
         boundary = { default.inflow = 0, x_min.value = 3, x_max.value = 1 }\noutput = { estimate = 'none', probes = [[0.5, 0.2]] }",
    );
    let run = case.set(IN_VOLUME_SCHEMES[1]).solve();
    assert_near(run.number("probes.0.value"), 5f64.sqrt(), 1e-3);
    assert_near(run.number("inflow.x_min"), 2.0, 1e-6);
}

#[test]
fn a_floor_of_zero_is_no_floor() {
    let case = Case::new(
        "grid.cells = [8, 2]\nfields.b.file = 'b.txt'\nequation = { conductivity = 'max(u - b, 0)', source = 1e-3 }\n\
         boundary = { default.inflow = 0, x_min.value = 2 }\noutput.estimate = 'none'",
    );
    case.write("b.txt", "0 1 3 5 7 9 11 13\n0 1 3 5 7 9 11 13");
    case.solve().assert_no_warning();
}

/// Far from its ends, a film of depth d on a slope s carries d s, which is all the rain above it.
#[test]
fn a_film_thinner_than_a_cells_drop_carries_the_rain() {
    let case = Case::new(
        "grid = { cells = [50, 6], x = [0, 1000] }\nequation = { conductivity = 'max(u - 0.3*x, 0)', source = 1e-6 }\n\
         boundary = { default.inflow = 0, x_min.value = 2 }\noutput = { estimate = 'none', probes = [[500, 0.5]] }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("inflow.x_min"), -1e-3, 1e-9);
        assert_near(run.number("probes.0.flux.0"), -5e-4, 1e-9);
        assert!(run.number("linear_iterations") < 600.0, "{run}");
    }
}

/// In Gardner's soil, K is linear in Kirchhoff's potential: under a rain q it is q + (K_s - q) exp(-alpha y).
#[test]
fn a_soil_whose_conductivity_spans_twenty_decades_needs_no_guess() {
    let case = Case::new(
        "grid = { cells = [8, 400], y = [0, 5] }\nequation.conductivity = '1e-5*exp(10*min(u - y, 0))'\n\
         boundary = { default.inflow = 0, y_min.value = 0, y_max.inflow = 1e-7 }\noutput = { estimate = 'none', probes = [[0.5, 4]] }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert!((run.number("probes.0.value") - (4.0 + 0.1 * 0.01f64.ln())).abs() < 2e-3, "{run}");
        assert_near(run.number("inflow.y_min"), -1e-7, 1e-13);
    }
}

/// Far from the rain, the roots dry the soil until they wilt, at a head of -8.
#[test]
fn roots_dry_a_soil_to_their_wilting_point() {
    let case = Case::new(
        "grid = { cells = [32, 32], x = [0, 5], y = [0, 5] }\nequation.conductivity = '1e-5*exp(10*min(u - y, 0))'\n\
         equation.reaction = '2e-7*(y > 3.75)*min(max((u - y + 8)/4, 0), 1)'\n\
         boundary = { default.inflow = 0, y_min.value = 0, y_max.inflow = '2e-6*(x < 1.25)' }\noutput = { estimate = 'none', probes = [[4.5, 4.5]] }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        assert_near(case.set(scheme).solve().number("probes.0.value"), 4.5 - 8.0, 1e-4);
    }
}

#[test]
fn an_unconfined_aquifer_on_an_uneven_bottom_takes_few_iterations() {
    let case = Case::new(
        "grid = { cells = [60, 60], x = [0, 8000], y = [0, 8000] }\ndefinitions.bottom = '4 + 0.004*(x + y) + 8*sin(x/900)*sin(y/700)'\n\
         equation = { conductivity = 'max(u - bottom, 0)', source = 'rain' }\nboundary = { default.inflow = 0, x_min.value = 24 }\noutput.estimate = 'none'",
    );
    for scheme in IN_VOLUME_SCHEMES {
        for rain in [1e-5, 1e-8] {
            let run = case.set(scheme).set(format!("parameters.rain={rain:e}")).solve();
            assert_near(run.number("inflow.x_min"), -6.4e7 * rain, 640.0 * rain);
            assert!(run.number("linear_iterations") < 1500.0, "{run}");
        }
    }
}
