//! Runs in time: their answers, their steps, their balance and their refusals.

use std::f64::consts::PI;

use adomsolve_mpi::ErrorKind::{BadInput, NotConverged};

use super::support::{Case, Outcome, assert_near, column};

/// One wave dies away, by the factor that [`decay`] gives.
const WAVE: &str = r#"
grid.cells = [16, 16]
time = { end = 0.1, initial = "sin(pi*x)*sin(pi*y)" }
output.probes = [[0.5, 0.5]]
"#;

/// An insulated line, whose mean is what the source has supplied.
const TANK: &str = r#"
grid.cells = [4]
boundary.default.inflow = 0
time = { end = 100, initial = 0 }
"#;

/// Of the wave on its own grid.
fn decay(time: f64) -> f64 {
    (-time * 8.0 * 256.0 * (PI / 32.0).sin().powi(2)).exp()
}

#[track_caller]
fn assert_balanced(run: &Outcome) {
    let [stored, supplied, turnover] =
        ["stored", "supplied", "turnover"].map(|key| run.number(&format!("time.{key}")));
    assert!(turnover > 0.0 && (stored - supplied).abs() < 1e-6 * turnover, "{run}");
}

#[test]
fn the_error_follows_the_tolerance() {
    let case = Case::new(WAVE).set("grid.scheme=finite-volume").set("output.estimate=none");
    let exact = decay(0.1) * (PI * 7.5 / 16.0).sin().powi(2);
    let steps = [1e-3, 1e-5, 1e-7].map(|tolerance| {
        let run = case.set(format!("time.tolerance={tolerance}")).solve();
        let start = case.set("time.end=1e-12").solve().number("u.max") / (PI * 7.5 / 16.0).sin().powi(2);
        assert_near(run.number("u.max"), start * exact, tolerance);
        assert_balanced(&run);
        run.number("time.steps")
    });
    assert!(steps[0] < steps[2] && steps[2] < 100.0, "{steps:?}");
}

#[test]
fn units_do_not_change_the_steps() {
    let case = Case::new(WAVE).set("equation.reaction=u^3");
    let scaled = [
        "equation={conductivity=1e-4, capacity=1e6, reaction='1e-4*u^3/1e-18'}",
        "time={end=1e9, initial='1e-9*sin(pi*x)*sin(pi*y)'}",
    ];
    let (plain, scaled) = (case.solve(), case.set_all(&scaled).solve());
    assert_eq!(plain.value("time.steps"), scaled.value("time.steps"));
    assert_near(1e9 * scaled.number("u.max"), plain.number("u.max"), 1e-8);
}

#[test]
fn the_order_is_about_three_with_sides_that_vary() {
    // The grid is exact for a parabola, so all of the error is the steps'.
    let case = Case::new("grid.cells = [16]\nsolver.tolerance = 1e-13\noutput.estimate = 'none'")
        .set("equation={reaction='u^3', capacity='1 + x', exact='(1 + x + x^2)*sin(1 + 3*t)'}")
        .set("grid.scheme=lumped");
    let middle = |step: f64| case.set(format!("time={{end=1, step={step}}}")).solve().u().to_vec();
    let [coarse, medium, fine] = [0.1, 0.05, 0.025].map(middle);
    let gap = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max);
    let order = (gap(&coarse, &medium) / gap(&medium, &fine)).log2();
    assert!(order > 2.8, "{order}");
}

#[test]
fn no_switch_or_pulse_is_stepped_over() {
    let case = Case::new(TANK);
    for (source, supplied) in [
        ("if(t > 61.3 and t < 61.301, 1000, 0)", 1.0),
        ("exp(-((t - 37)/0.001)^2)", 0.001 * PI.sqrt()),
        ("max(0, 1 - 1000*abs(t - 80))", 0.001),
        ("(t - 10*floor(t/10) < 0.01)", 0.1),
    ] {
        let run = case.set(format!("equation.source={source}")).solve();
        assert_near(run.number("u.mean"), supplied, 1e-3 * supplied);
        assert_balanced(&run);
    }
}

#[test]
fn a_pulse_may_come_at_another_time_in_each_zone() {
    let case = Case::new(TANK).set("grid.cells=[16]");
    case.write("k.txt", "10 30 45 70");
    let by_field = case.set("fields.k={file='k.txt'}").set("equation.source=exp(-((t - k)/0.01)^2)");
    assert_near(by_field.solve().number("u.mean"), 0.01 * PI.sqrt(), 1e-5);
    case.write(
        "k.txt",
        String::from_iter((0..600).map(|index| format!("{} ", 1.0 + 0.1 * f64::from(index)))),
    );
    by_field.set("time.end=0.5").solve().assert_logs("may pass over short pulses");
    let by_place = case.set("equation.source=abs(t - 10 - 20*floor(4*x)) < 0.01");
    assert_near(by_place.solve().number("u.mean"), 0.02, 1e-5);
}

#[test]
fn no_band_of_u_is_stepped_over() {
    let case = Case::new(TANK).set("equation.source=1");
    // The band of one unit takes ten units of time.
    let in_volume = case.set("equation.reaction=if(abs(u - 37) < 0.5, 0.9, 0)");
    assert_near(in_volume.solve().number("u.mean"), 91.0, 0.2);
    let stalled = case.set("equation.reaction=2*exp(-((u - 37)/0.1)^2)");
    assert_near(stalled.solve().number("u.mean"), 37.0 - 0.1 * 2f64.ln().sqrt(), 0.01);
    for shape in ["exp(-z^2)", "1/(1 + z^2)"] {
        let narrow = case.set(format!("equation.reaction=2*{}", shape.replace('z', "((u - 50)/0.001)")));
        assert_near(narrow.solve().number("u.mean"), 49.999, 1e-3);
    }
    let slanted = case
        .set("equation={source=1, conductivity=1e-6, reaction='2*exp(-((u - 20 - 50*x)/0.5)^2)'}")
        .solve();
    assert!(slanted.number("time.steps") < 500.0 && slanted.number("u.max") < 70.0, "{slanted}");
    let on_side =
        case.set("equation.conductivity=1e4").set("boundary.x_max.inflow=-0.9*exp(-((u - 37)/0.1)^2)");
    let delay = 0.1 * PI.sqrt() * (1..200).map(|k| 0.9f64.powi(k) / f64::from(k).sqrt()).sum::<f64>();
    for scheme in ["grid.scheme=lumped", "grid.scheme=finite-volume"] {
        assert_near(on_side.set(scheme).solve().number("u.mean"), 100.0 - delay, 0.05);
    }
}

#[test]
fn a_closed_domain_keeps_its_content_in_steps_of_any_length() {
    let case = Case::new(TANK).set("grid.cells=[16, 16]").set("equation.conductivity=1 + x*y");
    assert_near(case.set("time={end=1e20, initial='300 + x'}").solve().number("u.max"), 300.5, 1e-5);
    let leaking = case.set("time={end=1e12, initial=1}").set("equation.reaction=1e-12*u");
    for preconditioner in ["auto", "poisson"] {
        let run = leaking.set(format!("solver.preconditioner={preconditioner}")).solve();
        assert_near(run.number("u.mean"), (-1f64).exp(), 1e-4);
    }
}

#[test]
fn a_late_start_gives_what_an_early_one_does() {
    let case = Case::new("grid.cells = [2000]\nboundary.x_min.value = 1\noutput.estimate = 'none'");
    let [early, late] = ["0", "1.7e9"]
        .map(|start| case.set(format!("time={{start={start}, end='{start} + 0.125', initial=0}}")).solve());
    assert_near(late.number("u.mean"), early.number("u.mean"), 1e-4);
}

#[test]
fn a_soil_fills_up_to_where_its_capacity_ends() {
    let case = Case::new("grid.cells = [20]\ntime = { end = 1, initial = -5 }\noutput.estimate = 'none'")
        .set("equation={capacity='if(u < 0, 0.3*exp(u), 0)', conductivity='exp(min(u, 0))'}")
        .set("boundary={x_min.value=0.5, x_max.inflow=0}");
    for step in ["time.tolerance=1e-3", "time.step=0.01"] {
        let run = case.set(step).solve();
        assert_near(run.number("u.min"), 0.5, 1e-6);
        assert_near(run.number("time.supplied"), 0.3 * (1.0 - (-5f64).exp()), 1e-5);
    }
}

#[test]
fn growth_from_below_the_tolerance_gets_a_warning() {
    let case = Case::new(TANK).set("time.initial=0.5");
    case.set("equation.reaction=if(t < 55, 1, -1)*u*(1 - u)").solve().assert_logs("unstable state");
    case.set("equation.reaction=if(t < 3, 1, -1)*u*(1 - u)").solve().assert_no_warning();
}

#[test]
fn a_history_is_a_function_of_time() {
    let case = Case::new(TANK).set("histories.q={file='q.csv'}").set("equation.source=q(t)");
    case.write("q.csv", "t,q\n0,0\n10,2\n10,4\n30,0\n100,0\n");
    assert_near(case.solve().assert_no_warning().number("u.mean"), 50.0, 1e-6);
    assert_near(case.set("histories.q.between=steps").solve().number("u.mean"), 80.0, 1e-6);
    let shifted = case.set("equation.source=q(2*t - 100)").solve();
    assert_near(shifted.assert_logs("histories.q").number("u.mean"), 25.0, 1e-6);
    case.write("q.csv", "0,0\n10,2\n5,1\n");
    case.fails(BadInput, &["histories.q", "line 3", "sort"]);
}

#[test]
fn a_sudden_start_does_not_ring_and_rest_takes_few_steps() {
    let case = Case::new("grid.cells = [200]\nboundary.x_min.value = 1\ntime = { end = 10, initial = 0 }");
    let run = case.set("time.save=[1e-6, 1e-4, 1e-2, 1]").solve();
    assert_eq!(column(&run, "times", "time"), [1e-6, 1e-4, 1e-2, 1.0]);
    assert!(column(&run, "times", "u.min").iter().all(|&low| low > -1e-4), "{run}");
    assert!(column(&run, "times", "u.max").iter().all(|&high| high < 1.0 + 1e-4), "{run}");
    assert_near(run.number("times.2.inflow.x_min"), 1.0 / (0.01 * PI).sqrt(), 5e-3);
    let [short, long] = ["time.end=10", "time.end=1e5"].map(|end| case.set(end).solve().number("time.steps"));
    assert!(long < short + 15.0, "{short} and {long}");
}

#[test]
fn a_latent_heat_is_stored_whole() {
    let case = Case::new(TANK).set("equation={source=1, capacity='1 + if(abs(u - 5) < 1e-3, 25e3, 0)'}");
    for step in ["time.tolerance=1e-3", "time.step=100"] {
        let run = case.set(step).solve();
        assert_near(run.number("u.mean"), 50.0, 1e-5);
        assert_near(run.number("time.stored"), 100.0, 1e-5);
    }
}

#[test]
fn what_is_stored_has_come_in_with_any_shape_and_material() {
    let case = Case::new(WAVE).set("boundary.x_max={inflow='3*(sin(40*t) - u)'}").set("output.estimate=none");
    let features: [&[&str]; 8] = [
        &["grid.coordinates=cylindrical", "equation.capacity=1 + y"],
        &["grid.x={nodes='s^2'}", "boundary.y=periodic"],
        &["equation.conductivity=1 + u^2 + t", "equation.capacity=1 + u^2"],
        &["equation.conductivity=if((x - 0.3)^2 + (y - 0.3)^2 < 0.02, 0, 1)"],
        &["regions.pin={where='(x - 0.7)^2 + (y - 0.7)^2 < 0.02', value='10*t'}"],
        &["regions.well={at=[0.3, 0.6], total='if(t < 0.05, 1, -1)'}"],
        &["equation.capacity=if(x < 0.5, 0, 2)", "equation.reaction=t*u^3"],
        &["grid.cells=[6, 6, 6]", "output.probes=[]", "equation.conductivity=[1, 2, 3]"],
    ];
    for (settings, scheme) in features.iter().flat_map(|own| [(own, "lumped"), (own, "finite-volume")]) {
        assert_balanced(&case.set_all(settings).set(format!("grid.scheme={scheme}")).solve());
    }
}

#[test]
fn a_long_run_ends_in_the_steady_state() {
    let case = Case::new("grid.cells = [20, 20]\nregions.pin = { where = 'x + y < 0.33', value = 2 }")
        .set("equation={conductivity='1 + u*x', reaction='sinh(u)', source=3}");
    let (steady, long) = (case.solve(), case.set("time={end=50, initial=0}").solve());
    assert!(steady.u().iter().zip(long.u()).all(|(a, b)| (a - b).abs() < 1e-5), "{long}");
    assert_near(long.number("regions.pin.inflow"), steady.number("regions.pin.inflow"), 1e-4);
}

#[test]
fn the_estimates_cover_the_grid_and_the_steps() {
    let case = Case::new(WAVE).set("equation={exact='sin(pi*x)*sin(pi*y)*exp(-2*pi^2*t)', source=0}");
    let exact = (-0.2 * PI * PI).exp();
    let errors = [
        &["grid.cells=[32, 32]"][..],
        &["grid.cells=[32, 32]", "grid.order=4", "time.tolerance=1e-8"],
        &["grid.cells=[256, 256]", "time={end=0.1, start=-0.1, step=0.05}"],
    ]
    .map(|settings| {
        let run = case.set_all(settings).solve();
        let error = (run.number("probes.0.value") - exact).abs();
        let estimate = run.number("estimates.probes.0.value");
        assert!(error < 3.0 * estimate && estimate < 10.0 * error, "{error}\n{run}");
        error
    });
    assert!(errors[1] < 0.02 * errors[0], "{errors:?}");
}

#[test]
fn a_runaway_says_when() {
    let case = Case::new(TANK).set("equation.reaction=-u^2").set("time.initial=0.5");
    let message = case.fails(NotConverged, &["runs away at t = "]).error.unwrap().to_string();
    let time = message.split("t = ").nth(1).unwrap().split(':').next().unwrap();
    assert_near(time.parse().unwrap(), 2.0, 1e-3);
}

#[test]
fn a_name_of_the_user_is_not_the_time() {
    let run = Case::new(TANK).set("parameters.t=3").set("equation.source=t*time").solve();
    assert_near(run.number("u.mean"), 15000.0, 1e-3);
}

#[test]
fn what_cannot_be_stepped_is_refused_by_name() {
    let case = Case::new(WAVE);
    for (setting, words) in [
        ("time={end=1}", &["time.initial"][..]),
        ("time={initial=1}", &["time.end"]),
        ("time.end=-1", &["time.end"]),
        ("time.save=[0.05, 0.2]", &["time.save"]),
        ("time.step=0", &["time.step"]),
        ("equation.capacity=x - 0.5", &["equation.capacity", "negative"]),
        ("equation.conductivity=1 - 20*t", &["equation.conductivity", "negative"]),
        ("equation.capacity=1 + t", &["equation.capacity"]),
        ("regions.spot={where='x < t', value=1}", &["regions.spot.where"]),
        ("continuation={parameter='p', to=1}", &["continuation", "[time]"]),
        ("grid.scheme=consistent", &["grid.scheme", "lumped"]),
        ("grid.accuracy=1e-3", &["grid.accuracy"]),
    ] {
        case.set(setting).fails(BadInput, words);
    }
    Case::new("grid.cells = [8]\nequation.source = 't'").fails(BadInput, &["equation.source", "[time]"]);
}
