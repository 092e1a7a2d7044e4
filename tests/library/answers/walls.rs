//! Regions that are cut out of the domain, with a condition on their walls.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, IN_VOLUME_SCHEMES, assert_near};

/// A smooth u round a disc or a ball at `centre`, whose wall lets in what u needs, plus an `exchange` that vanishes at that u.
fn round_body(centre: &[f64], exchange: &str) -> Case {
    let offsets =
        Vec::from_iter(centre.iter().zip(["x", "y", "z"]).map(|(at, axis)| format!("({axis} - {at})")));
    let [decay, along_z] = if centre.len() == 3 {
        ["exp(z)".into(), format!("sin(2*x + y)*{}", offsets[2])]
    } else {
        ["1", "0"].map(String::from)
    };
    let radius = offsets.iter().map(|offset| format!("{offset}^2")).collect::<Vec<_>>().join(" + ");
    Case::new(format!(
        "definitions = {{ r = 'sqrt({radius})', known = '2 + sin(2*x + y)*{decay}', \
         outwards = '(cos(2*x + y)*(2*{} + {}) + {along_z})*{decay}/r' }}\n\
         equation.exact = 'known'\noutput.estimate = 'none'\n\
         regions.body = {{ where = 'r < 0.27', inflow = '{exchange} - outwards' }}",
        offsets[0], offsets[1]
    ))
}

const EXCHANGES: [&str; 4] = ["0", "3*(known - u)", "1e7*(known - u)", "5*(known^4 - u^4)"];

fn cells(count: usize, axes: usize) -> String {
    format!("grid.cells={:?}", vec![count; axes])
}

#[test]
fn a_disc_and_a_ball_are_of_second_order_with_every_kind_of_wall() {
    let bodies =
        [(&[0.5, 0.5][..], [24, 96]), (&[0.513, 0.478], [24, 96]), (&[0.513, 0.478, 0.491], [10, 30])];
    for ((centre, counts), scheme) in
        bodies.into_iter().flat_map(|body| IN_VOLUME_SCHEMES.map(|scheme| (body, scheme)))
    {
        for exchange in EXCHANGES {
            let runs = counts.map(|count| {
                round_body(centre, exchange).set(scheme).set(cells(count, centre.len())).solve()
            });
            let order = |norm: &str| {
                (runs[0].number(norm) / runs[1].number(norm)).ln()
                    / (counts[1] as f64 / counts[0] as f64).ln()
            };
            assert!(
                order("error.l2") > 1.8 && order("error.max") > 1.2,
                "{scheme}, {exchange}: {} {}",
                order("error.l2"),
                order("error.max")
            );
        }
    }
}

#[test]
fn a_wall_takes_about_the_iterations_of_a_hole() {
    for (scheme, (ball, count)) in IN_VOLUME_SCHEMES
        .into_iter()
        .flat_map(|scheme| [("0", 128), ("(z - 0.49)^2", 32)].map(|ball| (scheme, ball)))
    {
        let case = Case::new(format!(
            "definitions.inside = '(x - 0.51)^2 + (y - 0.47)^2 + {ball} < 0.08'\nequation.source = 1"
        ));
        let case =
            case.set(scheme).set("output.estimate=none").set(cells(count, if ball == "0" { 2 } else { 3 }));
        let as_hole = case.set("equation.conductivity=1 - inside").solve().number("linear_iterations");
        for inflow in ["0", "3*(1 - u)", "1e6*(1 - u)"] {
            let run = case.set(format!("regions.body={{ where = 'inside', inflow = '{inflow}' }}")).solve();
            assert!(run.number("linear_iterations") <= 1.5 * as_hole, "{run}");
        }
    }
}

#[test]
fn a_pipe_has_the_flow_and_the_wall_temperature_of_its_resistances() {
    let case = Case::new(
        "grid = { cells = [96, 96], x = [-0.022, 0.022], y = [-0.022, 0.022] }\nequation.conductivity = 15\n\
         regions.outer = { where = 'x^2 + y^2 >= 0.02^2', value = 400 }\n\
         regions.fluid = { where = 'x^2 + y^2 <= 0.01^2', inflow = '1000*(300 - u)' }\n\
         output = { probes = [[0.006, 0.008], [0.005, 0]], integrals = { area = 1 } }",
    );
    let flow = 100.0 * 2.0 * PI / (2f64.ln() / 15.0 + 1.0 / 10.0);
    let on_wall = 300.0 + flow / (2.0 * PI * 10.0);
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("regions.fluid.inflow"), -flow, 2e-4 * flow);
        assert_near(run.number("regions.outer.inflow"), -run.number("regions.fluid.inflow"), 1e-6 * flow);
        assert_near(run.number("regions.fluid.u.mean"), on_wall, 0.01);
        assert_near(run.number("probes.0.value"), on_wall, 0.03);
        assert_near(run.number("regions.fluid.volume"), PI * 1e-4, 1e-7);
        assert_near(run.number("integrals.area"), 3.0 * PI * 1e-4, 1e-6);
        assert!(run.value("probes.1.value").is_null() && run.number("u.min") > on_wall - 0.1, "{run}");
    }
}

#[test]
fn a_flat_wall_is_exact_wherever_it_falls_and_at_any_biot_number() {
    for (scheme, at) in IN_VOLUME_SCHEMES
        .into_iter()
        .flat_map(|scheme| [0.7, 0.72, 0.75, 0.78, 0.7999999].map(|at| (scheme, at)))
    {
        for film in [0.5, 1e9] {
            let run = Case::new(format!(
                "grid.cells = [10, 3]\nboundary = {{ x_min.value = 1, y = 'periodic' }}\noutput.probes = [[{at}, 0.4]]\n\
                 regions.air = {{ where = 'x > {at}', inflow = '-{film}*u' }}"
            ));
            let (run, flow) = (run.set(scheme).solve(), 1.0 / (at + 1.0 / film));
            assert_near(run.number("inflow.x_min"), flow, 1e-6);
            assert_near(run.number("probes.0.value"), flow / film, 1e-6);
            assert_near(run.number("probes.0.flux.0"), flow, 1e-5);
        }
    }
}

#[test]
fn formulas_need_no_meaning_beyond_a_wall() {
    let case = Case::new(
        "grid = { cells = [64, 64], x = [-1, 1], y = [-1, 1] }\ndefinitions.r = 'sqrt(x^2 + y^2)'\noutput.probes = [[0, 0]]\n\
         equation = { conductivity = 'if(r < 0.9, 2, -1)', source = 'if(r < 0.9, 4, 1/0*x)' }\n\
         regions.air = { where = 'r >= 0.9', inflow = '-3*u' }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("regions.air.inflow"), -4.0 * PI * 0.81, 2e-3);
        assert_near(run.number("probes.0.value"), 0.6 + 0.405, 1e-3);
    }
}

#[test]
fn a_ball_of_revolution_cools_as_its_first_mode_does() {
    // At a Biot number of 1 that mode is sin(pi r / 2) / r.
    let case = Case::new(
        "grid = { cells = [24, 48], x = [0, 1.1], y = [-1.1, 1.1], coordinates = 'cylindrical' }\n\
         definitions.r = 'sqrt(x^2 + y^2) + 1e-12'\nregions.air = { where = 'r > 1', inflow = '-u' }\n\
         time = { end = 0.3, initial = 'sin(pi*r/2)/r' }\noutput.probes = [[0.6, 0.8]]",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let (run, on_wall) = (case.set(scheme).solve(), (-0.075 * PI * PI).exp());
        assert_near(run.number("probes.0.value"), on_wall, 2e-3);
        assert_near(run.number("regions.air.inflow"), -4.0 * PI * on_wall, 0.01);
    }
}

#[test]
fn an_ignition_folds_where_its_cooled_wall_says() {
    // Bratu's problem in a disc folds at 2.
    let case = Case::new(
        "grid = { cells = [40, 40], x = [-1.1, 1.1], y = [-1.1, 1.1] }\nparameters.heat = 0\nequation.reaction = '-heat*exp(u)'\n\
         regions.air = { where = 'x^2 + y^2 > 1', inflow = '-1e8*u' }\ncontinuation = { parameter = 'heat', max_u = 2 }",
    );
    assert_near(case.solve().number("folds.0.parameter"), 2.0, 5e-3);
}

#[test]
fn the_wall_of_an_image_is_its_voxels_faces() {
    let case = Case::new(
        "grid = { cells = [8, 6], x = [0, 4], y = [0, 3] }\nfields.solid.file = 'solid.txt'\n\
         regions.grains = { where = 'solid == 1', inflow = 2 }\noutput.estimate = 'none'",
    );
    case.write("solid.txt", "0 0 0 0\n0 1 1 0\n0 0 0 0\n");
    for (scheme, cells) in IN_VOLUME_SCHEMES
        .into_iter()
        .flat_map(|scheme| ["[8, 6]", "[4, 3]", "[7, 5]"].map(|cells| (scheme, cells)))
    {
        let run = case.set(scheme).set(format!("grid.cells={cells}")).solve();
        assert_near(run.number("regions.grains.inflow"), 12.0, 1e-9);
        assert_near(run.number("regions.grains.volume"), 2.0, 1e-9);
    }
}

#[test]
fn what_a_wall_cannot_be_is_named() {
    let case = Case::new("grid.cells = [10, 10]\nregions.pipe = { where = 'x > 2', inflow = 0 }");
    case.fails(BadInput, &["regions.pipe", "is empty"]);
    case.set("regions.pipe.value=1").fails(BadInput, &["regions.pipe", "not both"]);
    case.set("regions.pipe.side=x_min").fails(BadInput, &["regions.pipe.inflow", "[boundary]"]);
    let crack = case.set("regions.pipe.where=abs(x - 0.52) < 0.001");
    crack.run().assert_logs("regions.pipe is thinner than a cell");
    crack.set("grid.scheme=consistent").fails(BadInput, &["the wall of regions.pipe"]);
}

#[test]
fn a_side_that_lies_in_a_wall_has_no_effect() {
    let disc = Case::new(
        "grid = { cells = [48, 48], x = [-1, 1], y = [-1, 1] }\nequation.source = 4\noutput.probes = [[0, 0]]\n\
         parameters.radius = 1\nregions.air = { where = 'x^2 + y^2 > radius^2', inflow = '-u' }",
    );
    let slab = Case::new(
        "grid.cells = [10]\nboundary.x_min.value = 1\nregions.air = { where = 'x >= 0.999', inflow = '-u' }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = disc.set(scheme).solve();
        run.assert_no_warning();
        assert_near(run.number("probes.0.value"), 3.0, 3e-3);
        assert_near(slab.set(scheme).solve().number("inflow.x_min"), 1.0 / 1.999, 1e-7);
    }
    let in_part = slab.set_all(&["grid.cells=[10, 10]", "regions.air.where=x >= 0.999 && y > 0.5"]);
    in_part.run().assert_logs("runs within half a cell of the side x_max");
}

#[test]
fn a_value_within_a_wall_is_no_part_of_the_domain() {
    let case = Case::new(
        "grid.cells = [32, 32]\nregions.air = { where = 'x > 0.7', inflow = 0 }\nregions.plate = { where = 'x > 0.71', value = 1 }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        case.set(scheme).fails(BadInput, &["regions.plate", "outside the holes and walls"]);
    }
}
