//! `grid.order` and `grid.accuracy`.

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{Case, Outcome, VOLUME_SCHEMES, assert_near};

const CORNER: &str =
    "grid.cells = [32, 32]\nequation = { source = 0, exact = '(x^2 + y^2)^(1/4)*sin(atan2(y, x)/2)' }";

fn at_order(case: &Case, order: usize) -> Outcome {
    case.set(format!("grid.order={order}")).solve()
}

#[test]
fn smooth_problems_converge_at_the_order_that_they_claim() {
    let problems = [
        "grid.cells = ['n', 'n']\nequation = { conductivity = '1 + x*y', reaction = 'u^3', exact = 'sin(2*x + y)' }",
        "grid.cells = ['n', 'n']\nequation = { conductivity = '2 + u', exact = 'cos(pi*x)*exp(-y)/2' }
        boundary = { x_min.inflow = 0, x_max.inflow = 0, y_max.inflow = '-(2 + u)*u' }",
        "grid.cells = ['2*n', 'n']\nequation.exact = 'sin(2*pi*x)*exp(y)'\nboundary.x = 'periodic'",
        "grid = { cells = ['n', 'n'], x = { nodes = 's*(2 + s)/3' } }\nequation.exact = 'exp(x*y)'",
        "grid = { cells = ['n', 'n'], x = [1, 2], coordinates = 'cylindrical' }\nequation.exact = 'cos(x)*exp(y)'",
        "grid = { cells = ['n'], x = [1, 2], coordinates = 'spherical' }\nequation.exact = 'sin(3*x)'",
    ];
    for (problem, scheme) in
        problems.iter().flat_map(|problem| VOLUME_SCHEMES.map(|scheme| (problem, scheme)))
    {
        let case = Case::new(format!("parameters.n = 64\nsolver.tolerance = 1e-11\n{problem}"))
            .set(format!("grid.scheme={scheme}"));
        let [coarse, fine] = [64, 128].map(|cells| at_order(&case.set(format!("parameters.n={cells}")), 4));
        let observed = (coarse.number("error.max") / fine.number("error.max")).log2();
        let (second, sixth) = (at_order(&case, 2), at_order(&case, 6));
        assert!(coarse.number("error.max") < second.number("error.max"), "{coarse}");
        assert!(sixth.number("error.max") <= 1.5 * coarse.number("error.max"), "{sixth}");
        assert!(fine.number("order") == 4.0 && observed > 3.5, "the order is {observed}\n{fine}");
    }
}

#[test]
fn the_numbers_and_the_fields_gain_as_u_does() {
    let case = Case::new(
        "grid.cells = [64, 64]\nequation = { source = 0, exact = 'exp(x)*cos(y)' }
        output = { probes = [[0.3, 0.7]], integrals.energy = 'u_x^2 + u_y^2', fields = ['gradient'] }",
    );
    for scheme in VOLUME_SCHEMES {
        let run = at_order(&case.set(format!("grid.scheme={scheme}")), 4);
        assert_near(run.number("probes.0.flux.1"), 0.3f64.exp() * 0.7f64.sin(), 1e-7);
        assert_near(run.number("integrals.energy"), (2f64.exp() - 1.0) / 2.0, 1e-6);
        run.u().iter().zip(run.field("gradient_x")).for_each(|(&u, &slope)| assert_near(slope, u, 1e-5));
        let flows = ["x_min", "x_max", "y_min", "y_max"].map(|side| run.number(&format!("inflow.{side}")));
        assert_near(flows.iter().sum(), 0.0, 1e-10);
        assert_near(flows[0], -1f64.sin(), 2e-6);
    }
}

#[test]
fn an_order_that_the_grids_do_not_show_is_not_claimed_and_does_no_harm() {
    let disc =
        "grid.cells = [64, 64]\nequation.conductivity = 'if(x^2 + y^2 < 0.25, 10, 1)'\nequation.source = -4
        equation.exact = 'if(x^2 + y^2 < 0.25, (x^2 + y^2)/10, x^2 + y^2 - 0.225)'";
    for case in [CORNER, disc].map(Case::new) {
        let run = at_order(&case, 6);
        assert_eq!(run.assert_logs("only shown to be of order 2").number("order"), 2.0);
        assert!(run.number("error.max") <= 1.001 * at_order(&case, 2).number("error.max"), "{run}");
    }
}

#[test]
fn an_accuracy_is_really_reached() {
    for (goal, most_cells) in [(1e-3, 64.0), (1e-8, 256.0), (1e-11, 512.0)] {
        let run =
            Case::example("test3").set("grid.cells=[16,16]").set(format!("grid.accuracy={goal:e}")).solve();
        let size = run.number("u.max").max(-run.number("u.min"));
        assert!(run.number("error.max") <= goal * size && run.number("cells.0") <= most_cells, "{run}");
        assert!(run.text("status") == "converged" && !run.log.contains("warning"), "{run}");
    }
}

#[test]
fn an_accuracy_out_of_reach_keeps_the_best_answer_and_says_so() {
    let case = Case::new(
        "grid = { cells = [16], accuracy = 1e-9 }\nequation = { source = '0.16*x^-1.8', exact = 'x^0.2' }",
    );
    let run = case.set("grid.scheme=finite-volume").solve();
    assert_eq!(run.assert_logs("is not reached").text("status"), "failed");
    assert_eq!(run.u().len() as f64, run.number("cells.0"));
}

#[test]
fn what_cannot_have_an_order_or_an_accuracy_is_refused() {
    let case = Case::new("grid.cells = [8, 8]\nparameters.f = 1\nequation.source = 'f'");
    case.set("grid.order=3").fails(BadInput, &["grid.order", "4"]);
    case.set("grid.accuracy=0").fails(BadInput, &["grid.accuracy"]);
    let conflicts = [
        ("output.estimate=none", "output.estimate"),
        ("solver.adomian_order=2", "adomian_order"),
        ("continuation={ parameter = 'f', to = 2 }", "continuation"),
        ("regions.well={ at = [0.5, 0.5], total = 1 }", "regions.well"),
    ];
    for (setting, name) in conflicts {
        case.set("grid.accuracy=1e-4").set(setting).fails(BadInput, &["grid.accuracy", name]);
    }
}

#[test]
fn a_source_that_jumps_inside_a_cell_earns_no_false_claim() {
    let case = Case::new(
        "grid = { cells = [64], x = [0, 0.1] }\nboundary.default.value = 300
        equation = { conductivity = 15, source = '1e6*(x > 0.037)', exact = '300 + 1e5/3*(0.063^2*x/0.1 - max(x - 0.037, 0)^2)' }",
    );
    let run = at_order(&case, 4);
    let estimate = run.assert_logs("x = 0.037").number("discretisation_error") * run.number("u.max");
    assert!((0.3..3.0).contains(&(estimate / run.number("error.max"))), "{run}");
    let refined = case.set("grid.cells=[10]").set("grid.accuracy=1e-8").solve();
    assert!(refined.number("error.max") < 2e-8 * (refined.number("u.max") - 300.0), "{refined}");
}

#[test]
fn a_measured_region_that_ends_inside_a_cell_keeps_its_error_and_leaves_u_its_order() {
    let case = Case::new("grid.cells = [32]\nequation.exact = 'x + x^4/100'\nregions.b.where = 'x < 0.61'");
    let run = at_order(&case, 4);
    assert_eq!(run.assert_logs("of regions.b.volume").number("order"), 4.0);
    assert_near(run.number("estimates.regions.b.volume"), 0.015, 1e-3);
    assert_near(run.number("estimates.regions.b.u.mean"), 0.0075, 1e-3);
}

#[test]
fn the_extremes_of_finite_volumes_are_half_a_cell_off_at_any_order() {
    let case = Case::new("grid = { cells = [64], scheme = 'finite-volume' }\nequation.exact = 'exp(x)'");
    let run = at_order(&case, 4);
    assert_near(run.number("estimates.u.min"), run.number("u.min") - 1.0, 1e-3);
}

#[test]
fn finite_volumes_are_extrapolated_piece_by_piece_where_a_source_jumps() {
    let case = Case::new(
        "grid = { cells = [32, 16], x = [0, 0.1], scheme = 'finite-volume' }
        equation = { conductivity = 2, source = '1e5*(x < 0.05)', exact = '20 + 2500*(0.1 - x) - 25000*min(x - 0.05, 0)^2' }
        boundary = { default.inflow = 0, x_max.value = 20 }
        regions = { point.at = [0.049, 0.3], part.where = 'x < 0.073' }",
    );
    let run = at_order(&case, 4);
    assert!(run.number("error.max") < 1e-7, "{run}");
    for number in ["min", "mean", "max"] {
        assert_near(run.number(&format!("regions.point.u.{number}")), 147.475, 1e-6);
    }
    let moved = at_order(&case.set("equation.source=1e5*(x < 0.037)").set("output.probes=[[0, 0.5]]"), 6);
    assert!(moved.number("estimates.probes.0.value") < 0.1, "{moved}");
}

#[test]
fn a_measured_region_leaves_the_other_flows_their_order() {
    let case = Case::new("grid.cells = [64]\nequation.exact = 'exp(x)'\nregions.part.where = 'x < 0.73'");
    assert_near(at_order(&case, 4).number("inflow.x_min"), -1.0, 1e-7);
}
