//! Problems with `equation.velocity`.

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, IN_VOLUME_SCHEMES, Outcome, assert_near};

fn total_inflow(run: &Outcome) -> f64 {
    let of_regions =
        run.summary["regions"].as_object().into_iter().flatten().map(|(_, region)| &region["inflow"]);
    let of_sides = run.value("inflow").as_object().unwrap().values();
    of_sides.chain(of_regions).map(|inflow| inflow.as_f64().unwrap()).sum()
}

#[test]
fn a_layer_is_exact_on_any_grid() {
    for scheme in IN_VOLUME_SCHEMES {
        for peclet in ["0.01", "3", "-40", "600"] {
            let case = Case::new(
                "grid.cells = [7]\nequation = { velocity = 'p', source = 0, exact = '(exp(p*x) - 1)/(exp(p) - 1)' }\noutput.estimate = 'none'",
            );
            let run = case.set(scheme).set(format!("parameters.p={peclet}")).solve();
            let peclet: f64 = peclet.parse().unwrap();
            assert!(run.number("error.max") < 1e-12, "{run}");
            assert!((run.number("inflow.x_max") - peclet / peclet.exp_m1()).abs() < 1e-9, "{run}");
        }
    }
}

#[test]
fn a_resolved_flow_is_of_second_order() {
    let base = Case::new(
        "[equation]\nconductivity = '1 + x*y'\nvelocity = ['3*x*cos(y)', '2 - 4*x']\nexact = 'cos(2*x)*exp(y)'\n[output]\nestimate = 'none'",
    );
    let variants: [&[&str]; 7] = [
        &[],
        &["grid.coordinates=cylindrical"],
        &["grid.x={ nodes = 's + s^2' }", "grid.split=x"],
        &["equation.conductivity=1 + u^2"],
        &[
            "boundary.y=periodic",
            "equation.conductivity=1",
            "equation.velocity=['sin(2*pi*y)', 3]",
            "equation.exact=x*cos(2*pi*y)",
        ],
        &["boundary.y_min.total_inflow=(1 - 4*x)*cos(2*x)", "boundary.y_max.inflow=(1 + x)*cos(2*x)*exp(1)"],
        &["regions.rod={ where = '(x - 0.5)^2 + (y - 0.45)^2 <= 0.04', value = 'cos(2*x)*exp(y)' }"],
    ];
    for scheme in IN_VOLUME_SCHEMES {
        for variant in variants {
            let error = |cells: usize| {
                let case = base.set(scheme).set_all(variant).set(format!("grid.cells=[{cells},{cells}]"));
                case.solve().number("error.l2")
            };
            let order = (error(20) / error(80)).log2() / 2.0;
            assert!(order > 1.8, "{order} for {scheme} {variant:?}");
        }
    }
}

#[test]
fn a_fast_flow_keeps_its_bounds_and_its_balance_and_warns_of_smearing() {
    let case = Case::new(
        "grid.cells = [40, 36]\nequation = { conductivity = 1e-7, velocity = [1, 0.6] }\n\
         [boundary]\nx_min.value = 'y > 0.2'\ny_min.total_inflow = 0\nx_max.inflow = 0\ny_max.inflow = 0",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert!(run.number("u.min") > -1e-8 && run.number("u.max") < 1.0 + 1e-8, "{run}");
        assert!(total_inflow(&run).abs() < 1e-7, "{run}");
        assert_near(run.number("inflow.x_min"), 0.8, 0.02);
        run.assert_logs("The Peclet number of a cell");
    }
}

#[test]
fn the_iterations_do_not_grow_with_the_peclet_number() {
    let flows = [
        ("[160,160]", "[1, 0.6]"),
        ("[160,160]", "['2*y*(1 - x^2)', '-2*x*(1 - y^2)']"),
        ("[24,24,24]", "['2*y*(1 - x^2)', '2*(z - x)*(1 - y^2)', '-2*y*(1 - z^2)']"),
    ];
    let case =
        Case::new("grid = { x = [-1, 1], y = [-1, 1] }\nboundary.x_max.value = 1\noutput.estimate = 'none'");
    for (cells, velocity) in flows {
        let case = case.set(format!("grid.cells={cells}")).set(format!("equation.velocity={velocity}"));
        let case = if velocity.contains('z') { case.set("grid.z=[-1,1]") } else { case };
        for conductivity in ["2", "2e-3", "2e-6"] {
            let run = case.set(format!("equation.conductivity={conductivity}")).solve();
            assert!(run.number("linear_iterations") <= 40.0, "{run}");
        }
    }
}

#[test]
fn a_feed_in_proportion_to_the_velocity_brings_its_value() {
    let case = Case::new(
        "grid.cells = [9, 14]\nequation = { conductivity = 1e-5, velocity = [0, 'speed'] }\noutput.estimate = 'none'\n\
         boundary = { default.total_inflow = 0, y_min.total_inflow = '300*speed', y_max.inflow = 0 }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        for speed in ["1 - x^2", "if(x < 0.37, 1, 0.01)"] {
            for variant in [
                "grid.coordinates=cylindrical",
                "grid.split=x",
                "boundary={ x = 'periodic', y_min.total_inflow = '300*speed', y_max.inflow = 0 }",
            ] {
                let run = case.set_all(&[scheme, variant]).set(format!("definitions.speed={speed}")).solve();
                assert!(run.u().iter().all(|u| (u - 300.0).abs() < 1e-4), "{run}");
                assert!(total_inflow(&run).abs() < 1e-4, "{run}");
            }
        }
    }
}

#[test]
fn a_closed_column_settles_into_boltzmanns_profile() {
    let case = Case::new(
        "grid.cells = [6, 200]\nequation.velocity = [0, -5]\nboundary.default.total_inflow = 0\nsolver.initial_guess = 2\n\
         output.probes = [[0.5, 0.4]]",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("probes.0.value"), 10.0 * (-2f64).exp() / (1.0 - (-5f64).exp()), 2e-4);
        assert!(run.number("probes.0.flux.1").abs() < 1e-6, "{run}");
    }
}

#[test]
fn a_flow_against_a_closed_side_gathers_eight_decades() {
    let case = Case::new(
        "grid.cells = [64, 16]\nequation.velocity = [18, 0]\nboundary = { default.total_inflow = 0, x_min.value = 1 }\noutput.estimate = 'none'",
    );
    assert_near(case.solve().assert_no_warning().number("u.max") / 18f64.exp(), 1.0, 1e-6);
}

#[test]
fn two_wells_of_a_potential_get_their_shares_or_a_warning() {
    let case = Case::new(
        "grid = { cells = [200], x = [-2, 2] }\nboundary.default.total_inflow = 0\nsolver.initial_guess = 1\n\
         equation.velocity = '-4*barrier*x*(x^2 - 1) - 1'\noutput = { estimate = 'none', probes = [-1, 1] }",
    );
    let low = case.set("parameters.barrier=5").solve();
    assert_near(
        low.assert_no_warning().number("probes.0.value") / low.number("probes.1.value"),
        2f64.exp(),
        1e-2,
    );
    let high = case.set("parameters.barrier=40").solve();
    assert!(high.assert_logs("warning: u may be far off").number("error_estimate") > 1e-3, "{high}");
}

#[test]
fn smearing_is_warned_of_where_no_estimate_shows_it() {
    let pulse = Case::new(
        "grid.cells = [64]\nequation = { conductivity = 1e-4, velocity = 1 }\nboundary.x_max.inflow = 0\n\
         time = { end = 3, initial = 'exp(-1000*(x - 0.2)^2)' }",
    );
    pulse.solve().assert_logs("peaks and fronts may be far off");
    assert!(!pulse.set("equation.conductivity=0.02").solve().log.contains("Peclet"));
    let with_data = Case::new(
        "grid.cells = [4, 3]\nfields.v.file = 'v.txt'\nequation = { conductivity = 1e-4, velocity = ['v', 0] }\n\
         boundary = { default.inflow = 0, x_min.value = 'y' }",
    );
    with_data.write("v.txt", "1 1 1 1\n2 2 2 2\n3 3 3 3");
    with_data.set("equation.source=x").solve().assert_logs("The Peclet number of a cell");
}

#[test]
fn recharge_brings_its_value_and_a_well_takes_its_own() {
    let case = Case::new(
        "grid.cells = [50, 4]\nequation = { conductivity = 0.01, velocity = ['sin(pi*x)', 0], injected = 3 }\nboundary.default.total_inflow = 0",
    );
    let run = case.set(IN_VOLUME_SCHEMES[1]).solve();
    assert!(run.u().iter().all(|u| (u - 3.0).abs() < 1e-7), "{run}");
    assert_near(run.number("inflow.injected"), 3.0, 1e-7);
    assert_near(run.number("inflow.withdrawn"), -3.0, 1e-7);
}

#[test]
fn a_velocity_that_varies_in_time_moves_the_centre_and_keeps_the_mass() {
    let case = Case::new(
        "grid.cells = [96, 48]\nequation = { conductivity = 0.01, velocity = ['4*t', 0] }\nboundary.default = 'periodic'\n\
         time = { end = 0.3, initial = 'exp(-((x - 0.4)^2 + (y - 0.5)^2)/0.004)' }\n\
         output = { estimate = 'none', integrals = { mass = 'u', moment = 'x*u' } }",
    );
    for scheme in IN_VOLUME_SCHEMES {
        let run = case.set(scheme).solve();
        assert_near(run.number("integrals.mass"), 0.004 * std::f64::consts::PI, 1e-8);
        assert_near(run.number("integrals.moment") / run.number("integrals.mass"), 0.58, 1e-3);
    }
}

/// u = exp(x) w turns -u'' + 2 u' = lambda u into -w'' + w = lambda w, so growth sets in at lambda = 1 + pi^2.
#[test]
fn a_population_is_washed_out_below_its_threshold() {
    let case = Case::new(
        "grid.cells = [64, 4]\nequation = { velocity = [2, 0], reaction = '-lambda*u*(1 - u)', source = 1e-6 }\n\
         boundary = { y = 'periodic' }\noutput.estimate = 'none'",
    );
    let peak = |lambda: f64| case.set(format!("parameters.lambda={lambda}")).solve();
    assert!(peak(10.7).assert_no_warning().number("u.max") < 1e-4);
    peak(11.1).assert_logs("this solution is unstable");
    let grown = case.set_all(&["parameters.lambda=11.4", "solver.initial_guess=0.5"]).solve();
    assert!(grown.number("u.max") > 0.03 && grown.number("u.min") >= 0.0, "{grown}");
}

#[test]
fn a_flow_that_cools_moves_the_fold_as_in_one_dimension() {
    let case = Case::new(
        "parameters.lambda = 0\nequation.reaction = '-lambda*exp(u)'\ncontinuation = { parameter = 'lambda', to = 8 }\noutput.estimate = 'none'",
    );
    let line = case.set_all(&["grid.cells=[64]", "equation.velocity=3"]).run();
    let strip = case.set_all(&["grid.cells=[64,6]", "equation.velocity=[3,1]", "boundary.y=periodic"]).run();
    assert_near(strip.number("folds.0.parameter"), line.number("folds.0.parameter"), 1e-6);
    assert!(line.number("folds.0.parameter") > 4.0, "{line}");
}

#[test]
fn doubtful_flows_are_named() {
    let case = Case::new("grid.cells = [20, 20]\nequation.velocity = [1, 0]");
    case.set("boundary.x_min.inflow=0")
        .solve()
        .assert_logs("warning: the flow enters through boundary.x_min");
    let tide =
        ["equation.velocity=['cos(t)', 0]", "boundary.x_max.inflow=0", "time={ end = 3, initial = 1 }"];
    case.set_all(&tide).solve().assert_logs(": the flow enters through boundary.x_max");
    let sweep = [
        "parameters.p=1",
        "equation.velocity=['p', 0]",
        "continuation={ parameter = 'p', values = [1, -5] }",
    ];
    case.set_all(&sweep).set("boundary.x_max.inflow=0").solve().assert_logs("at p = -5: the flow enters");
    case.set("boundary.default.inflow=0").fails(BadInput, &["nothing fixes u", "x_min", "total_inflow"]);
    for scheme in IN_VOLUME_SCHEMES {
        let with_hole = case.set(scheme).set("equation.conductivity=(x - 0.5)^2 + (y - 0.5)^2 > 0.04");
        with_hole.solve().assert_logs("warning: equation.velocity runs into a hole");
    }
    for setting in ["solver.method=series", "grid.scheme=consistent", "solver.preconditioner=poisson"] {
        case.set(setting).fails(BadInput, &["equation.velocity"]);
    }
    case.set("equation.velocity=[1]").fails(BadInput, &["equation.velocity", "each axis"]);
    case.set("equation.velocity=['u', 0]").fails(BadInput, &["equation.velocity"]);
    case.set("equation.velocity=['sqrt(x - 0.5)', 0]")
        .fails(BadInput, &["equation.velocity along x", "finite"]);
}

/// The flux of a rough flow round a hole, past an electrode and into a well carries a uniform u unchanged, on any grid.
#[test]
fn an_earlier_flux_keeps_a_uniform_u() {
    let flow = Case::new(
        "grid.cells = [24, 20]\n[equation]\nconductivity = 'exp(3*sin(9*x)*cos(7*y))'\nsource = '-20*exp(-80*((x - 0.7)^2 + (y - 0.3)^2))'\n\
         [boundary]\ndefault.inflow = 0\nx_min.value = 1\ny_max.inflow = 'x'\n[output]\nestimate = 'none'\nfields = ['face_flux']",
    );
    let later = Case::new(
        "grid.cells = [24, 20]\nequation = { conductivity = 1e-3, velocity = ['qx', 'qy'] }\nboundary.default.value = 5\noutput.estimate = 'none'",
    );
    let round_a_hole = "equation.conductivity=1e-3*(abs(x - 0.5) > 0.125 || abs(y - 0.5) > 0.1)";
    // Each has what only the first run takes, what both take, and the grids of the later one.
    let variants: [(&[&str], &[&str], &[&str]); 5] = [
        (&["equation.source=0"], &[], &["[24,20]", "[37,45]", "[10,7]"]),
        (&[], &[], &["[24,20]", "[37,45]"]),
        (
            &["equation.source=0"],
            &["grid.coordinates=cylindrical", "grid.x=[0.1,1]"],
            &["[24,20]", "[31,17]"],
        ),
        (&["equation.source=0", "grid.y={ nodes = 's^2' }"], &["grid.split=x"], &["[30,30]"]),
        (&["equation.source=0"], &[round_a_hole], &["[24,20]"]),
    ];
    for (of_flow, of_both, grids) in variants {
        for first in IN_VOLUME_SCHEMES {
            let folder = flow.set(first).set_all(of_flow).set_all(of_both).solve().saved();
            let later = later.set_all(of_both).with_flux_from(folder.path());
            let later = if of_flow.is_empty() { later.set("equation.injected=5") } else { later };
            let seconds =
                IN_VOLUME_SCHEMES.into_iter().filter(|&second| second == first || of_both != [round_a_hole]);
            for (second, cells) in seconds.flat_map(|second| grids.iter().map(move |cells| (second, cells))) {
                let run = later.set(second).set(format!("grid.cells={cells}")).solve();
                assert!(run.number("u.max") - run.number("u.min") < 1e-4, "from {first}: {run}");
                run.assert_no_warning();
            }
        }
    }
    for scheme in IN_VOLUME_SCHEMES {
        let folder = flow.set_all(&[scheme, "equation.source=0"]).solve().saved();
        let later = later.with_flux_from(folder.path()).set(scheme);
        let feed = ["boundary.y_max.total_inflow=-5*qy", "boundary.x_min.inflow=0", "grid.cells=[33,20]"];
        let run = later.set_all(&feed).set("boundary.default={ total_inflow = 0 }").solve();
        assert!(run.u().iter().all(|u| (u - 5.0).abs() < 1e-4), "{run}");
        let smooth = ["equation.conductivity=0.3", "equation.source=1", "output.estimate=coarser"];
        assert!(later.set_all(&smooth).solve().number("estimates.u.mean") > 0.0);
        later.set("boundary.x_min.total_inflow=0").run().assert_logs("leaves through boundary.x_min");
        later.set("equation.velocity=['qy', 'qx']").run().assert_logs("check the order of its components");
    }
    let folder = flow.set_all(&["equation.source=0", round_a_hole]).solve().saved();
    let in_time = [round_a_hole, "time={ end = 1e3, initial = 0 }", "output.estimate=coarser"];
    let run = later.with_flux_from(folder.path()).set_all(&in_time).solve();
    assert!(run.number("time.error") < 1e-2, "{run}");
    let at_nodes = flow.set("output.fields=['flux']").solve().saved();
    later.with_flux_from(at_nodes.path()).solve().assert_logs("Add \"face_flux\" to output.fields");
}
