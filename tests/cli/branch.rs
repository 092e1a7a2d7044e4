//! Which solution a problem with several gets, without coarse grids, on several ranks and after a restart.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::support::{ARRHENIUS, Case, Job, Outcome, SOLID, assert_agree, assert_near, assert_same_bits};

/// The problems of the sweep, as in `0..2000`, if not the few that every test run tries.
const SEEDS_VARIABLE: &str = "ADOMSOLVE_SWEEP_SEEDS";

/// With `-v`, Newton's method logs a line that starts so for each coarse grid that it tries.
const COARSE_GRID: &str = "coarse grid ";

fn without_coarse_grids(newton: Job) -> Outcome {
    let run = newton.env("ADOMSOLVE_NO_COARSE_GRIDS", "1").solve();
    assert!(!run.log.contains(COARSE_GRID), "{run}");
    run
}

/// A problem with several roots, and the range in which the maximum principle keeps the right one.
fn draw(seed: u64) -> (String, [f64; 2]) {
    let uniform = |name: &str| xxh3_64_with_seed(name.as_bytes(), seed) as f64 / u64::MAX as f64;
    let between = |name: &str, low: f64, high: f64| low * (high / low).powf(uniform(name));
    let (width, place) =
        (between("width", 4e-4, 3e-3), [0.05, between("place", 0.03, 0.07)][seed as usize / 6 % 2]);
    let (text, range) = match seed % 6 {
        0 => (
            format!("equation.reaction = '{:e}*u^2'\nboundary.default.value = 1", between("rate", 1e3, 1e8)),
            [0.0, 1.0],
        ),
        1 => {
            let film = format!("boundary.default.inflow = '{:e}*(1 - u)'", between("film", 1e1, 1e4));
            (format!("equation.reaction = '{:e}*u^4'\n{film}", between("rate", 1e4, 1e10)), [0.0, 1.0])
        }
        2 => {
            let foil = format!(
                "equation = {{ conductivity = {:e}, reaction = '1e-7*(u^4 - 77^4)' }}",
                between("a", 1e-6, 1e-2)
            );
            (format!("{foil}\nboundary = {{ default.inflow = 0, x_min.value = 1500 }}"), [77.0, 1500.0])
        }
        3 => {
            let layer =
                format!("-if(abs(y - {place}) < {width}, {:e}*{ARRHENIUS}, 0)", between("rate", 2e16, 3e18));
            (
                format!("{SOLID}\nequation.reaction = '{layer}'\nboundary.default.inflow = '50*(400 - u)'"),
                [400.0, 1500.0],
            )
        }
        4 => {
            let wire = format!(
                "if((x - {place})^2 + (y - 0.05)^2 < {width}^2, {:e}, 0)",
                between("power", 2.0, 20.0) / width.powi(2)
            );
            let reaction = format!("-{:e}*{ARRHENIUS}", between("rate", 1e14, 2e16));
            (
                format!(
                    "{SOLID}\nequation.reaction = '{reaction}'\nequation.source = '{wire}'\nboundary.default.value = 400"
                ),
                [400.0, 1501.0],
            )
        }
        _ => (
            format!("equation.reaction = '-{}*exp(u/(1 + 0.2*u))'", between("lambda", 7.0, 10.0)),
            [0.0, 1e3],
        ),
    };
    let cells = ["x", "y"].map(|axis| between(axis, 32.0, 150.0) as usize);
    (format!("grid.cells = {cells:?}\ncheckpoint.enabled = false\n{text}"), range)
}

#[test]
fn coarse_grids_and_the_method_never_change_the_answer() {
    let seeds = std::env::var(SEEDS_VARIABLE).unwrap_or("0..24".to_owned());
    let [first, end] = <[&str; 2]>::from(seeds.split_once("..").unwrap()).map(|seed| seed.parse().unwrap());
    let differs = |&seed: &u64| {
        let (text, [low, high]) = draw(seed);
        let case = Case::new(&text);
        let check = || {
            let newton = case.on(1).set("solver.method=newton").arg("-v");
            let plain = without_coarse_grids(newton.clone());
            assert!(
                plain.number("u.min") >= low - 1e-8 * high && plain.number("u.max") <= high * (1.0 + 1e-8),
                "{plain}"
            );
            assert_agree(newton.solve().assert_logs(COARSE_GRID), &plain, 2e-8);
            assert_agree(&case.on(1).solve(), &plain, 2e-8);
        };
        std::panic::catch_unwind(check).inspect_err(|_| eprintln!("{text}")).is_err()
    };
    let differing: Vec<_> = (first..end).filter(differs).collect();
    assert!(differing.is_empty(), "{} of the problems {seeds} differ: {differing:?}", differing.len());
}

#[test]
fn a_front_is_followed_until_it_rests() {
    let wire =
        "equation.source = 'if((x - 0.05)^2 + (y - 0.05)^2 < 1e-6, 1.6e7, 0)'\nboundary.default.value = 400";
    let case = Case::new(format!(
        "grid.cells = [256, 256]\n{SOLID}\nequation.reaction = '-1e16*{ARRHENIUS}'\n{wire}"
    ));
    let burnt = case.on(1).solve();
    assert_near(burnt.assert_logs("pseudo-time").number("u.mean"), 1491.412, 1e-3);
    assert!(burnt.number("work") < 220.0, "{burnt}");
    assert_same_bits(&case.on(3).solve(), &burnt);
}

#[test]
fn a_narrow_sink_on_the_way_holds_u_for_every_method() {
    // The series and Picard's first step leap over the sink, to a root at which it touches no node.
    let case =
        Case::new("grid.cells = [6, 6]\nequation = { reaction = '900*exp(-1e4*(u - 1)^2)', source = 300 }");
    for method in ["auto", "series", "picard", "newton"] {
        let job = case.on(2).set(format!("solver.method={method}"));
        let run = job.clone().solve();
        assert!(run.number("u.max") < 1.0 && run.text("method") == "newton", "{run}");
        assert_eq!(job.restart().solve().solves(), 0);
    }
}

#[test]
fn a_kerr_medium_is_solved_by_damped_steps() {
    let case = Case::new(
        "grid = { cells = [32, 32], scheme = 'finite-volume' }
        equation.reaction = '-121*u - 10*u^3'
        boundary = { default.inflow = 0, x_min.value = 1, y_max.value = 0 }",
    );
    let run = case.on(1).solve();
    assert!(
        run.assert_logs("damped Newton steps").assert_logs("is unstable").number("residual") < 1e-7,
        "{run}"
    );
    assert_same_bits(&case.on(3).solve(), &run);
}

#[test]
fn a_series_that_diverges_on_a_coarse_grid_is_not_begun() {
    let case = Case::new("grid.cells = [256, 256]\nequation = { reaction = '60*sinh(u)', source = 100 }");
    let (auto, newton) =
        (case.on(1).solve(), case.on(1).set("solver.method=newton").output("newton").solve());
    assert!(case.checkpoints("mode").is_empty() && auto.solves() == newton.solves(), "{auto}");
    assert!(auto.number("work") < newton.number("work") + 0.5, "{auto}");
}
