//! The methods against each other, what they cost, and the examples in `configs/`.

use adomsolve_mpi::ErrorKind::NotConverged;

use super::support::{Case, SCHEMES, assert_agree, assert_near, in_project};

#[test]
fn series_picard_and_newton_agree_within_the_tolerance() {
    for (example, scheme) in ["test1", "test2", "test3", "bratu"].into_iter().zip(SCHEMES.into_iter().cycle())
    {
        let case = Case::example(example);
        let job = |method: &str| {
            case.set("grid.cells=[72,56]")
                .set(format!("grid.scheme={scheme}"))
                .set(format!("solver.method={method}"))
        };
        let reference = job("newton").set("solver.tolerance=1e-13").solve();
        for (method, tolerance) in
            [("series", 1e-8), ("picard", 1e-8), ("newton", 1e-8), ("series", 1e-4), ("picard", 1e-4)]
        {
            let run = job(method).set(format!("solver.tolerance={tolerance:e}")).solve();
            assert_eq!([run.text("status"), run.text("method")], ["converged", method]);
            assert_agree(&run, &reference, tolerance);
        }
    }
}

#[test]
fn later_modes_take_fewer_terms() {
    let run = Case::example("test3").solve();
    let history = run.value("history").as_array().unwrap();
    let terms: Vec<_> = history.iter().map(|mode| mode["poisson_solves"].as_u64().unwrap()).collect();
    assert!(terms[..terms.len() - 1].is_sorted_by(|earlier, later| earlier >= later), "{terms:?}");
    assert!(run.solves() <= 41, "{terms:?}");
}

#[test]
fn modes_that_vanish_for_a_while_do_not_end_the_series() {
    let case = Case::new("grid.cells = [24, 24]\nequation.reaction = 'u^7 - 12'");
    let series = case.set("solver.method=series").solve();
    assert_eq!(series.number("history.4.size"), 0.0);
    assert_agree(&series, &case.set("solver.method=newton").solve(), 1e-8);
}

#[test]
fn the_series_does_not_call_a_sum_that_ignores_a_kink_converged() {
    let case = Case::new(
        "grid.cells = [24, 24]\nequation = { reaction = '10*abs(u)', source = '100*sin(2*pi*x) + 20' }",
    );
    case.set("solver.method=series").fails(NotConverged, &["kink", "newton"]);
    assert_eq!(case.solve().text("method"), "newton");
}

#[test]
fn picard_says_when_it_diverges() {
    let case = Case::new(
        "grid.cells = [24, 24]\nequation = { reaction = '100*u', source = 1 }\nsolver.method = 'picard'",
    );
    case.fails(NotConverged, &["Picard", "newton"]);
}

#[test]
fn every_example_converges() {
    let configs = std::fs::read_dir(in_project("configs")).unwrap().map(|entry| entry.unwrap().path());
    for path in configs.filter(|path| path.extension().is_some_and(|extension| extension == "toml")) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let flow = (name == "plume").then(|| Case::example("groundwater").solve().saved());
        let run =
            flow.iter().fold(Case::example(name), |case, flow| case.with_flux_from(flow.path())).solve();
        assert_eq!(run.assert_no_warning().text("status"), "converged", "{name}");
        assert!(!run.log.contains("discretisation error"), "{run}");
        let inflow = |place: &str| run.number(&format!("inflow.{place}"));
        match name {
            "groundwater" => assert_near(inflow("x_min") + inflow("x_max"), 400.0, 1e-4),
            "plume" => assert_near(inflow("x_max") + inflow("withdrawn"), -2000.0, 1e-3),
            "capacitor" => {
                assert_near(run.number("regions.top.inflow") + run.number("regions.bottom.inflow"), 0.0, 1e-5)
            }
            "pumping-test" => assert_near(run.number("times.4.probes.0.value"), 1.3908, 1e-3),
            "melting-block" => {
                assert_near(run.number("time.stored") / run.number("time.supplied"), 1.0, 1e-6)
            }
            "porous-sample" => assert_near(inflow("z_min") + inflow("z_max"), 0.0, 1e-5),
            "radiating-rod" => assert_near(inflow("y_min") + inflow("y_max") + inflow("x_max"), 0.0, 1e-4),
            _ => {}
        }
    }
}

#[test]
fn a_series_that_ends_above_its_start_warns() {
    let modes = Case::new("grid.cells = [16, 16]\nequation.reaction = 'u^3'\nsolver.adomian_order = 1");
    modes.set("equation.source=100").solve().assert_logs("warning: the modes of the Adomian series grow");
    modes.set("equation.source=10").solve().assert_no_warning();
    let terms = Case::new("grid.cells = [16, 16]\nequation = { conductivity = 'exp(12*x)', source = 1 }");
    terms.set("solver.conductivity_order=14").solve().assert_logs("warning: the terms of mode 0 grow");
}

#[test]
fn sources_that_cancel_beyond_rounding_are_warned_of() {
    let case = Case::new(
        "grid = { cells = [256, 8], x = [0, 'width'], y = [0, 1] }
        parameters.width = 1
        boundary = { default.inflow = 0, y_max.value = 0 }
        regions.plus = { at = ['width/2', 0.5], total = 1 }
        regions.minus = { at = ['width*127/256', 0.5], total = -1 }
        output.probes = [[0, 0]]",
    );
    case.solve().assert_no_warning();
    // So far from the dipole of so narrow a box, u is 0.
    let narrow = case.set("parameters.width=2^-14").solve();
    narrow.assert_logs("the sources all but cancel");
    assert!(
        narrow.number("probes.0.value").abs() <= narrow.number("error_estimate") * narrow.number("u.max"),
        "{narrow}"
    );
}
