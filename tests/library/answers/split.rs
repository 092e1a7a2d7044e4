//! Whichever axis is cut, the answer, the summary and the messages are those of the user's axes.

use adomsolve_mpi::{ErrorKind, Points};
use serde_json::Value;

use super::support::*;

/// Asserts that two parts of a summary have the same keys in the same order, and nearly the same numbers.
#[track_caller]
fn assert_alike(found: &Value, expected: &Value, path: &str, run: &Outcome) {
    match (found, expected) {
        (Value::Object(found), Value::Object(expected)) => {
            assert!(found.keys().eq(expected.keys()), "{path}: {found:?} is not {expected:?}\n{run}");
            found
                .iter()
                .for_each(|(key, value)| assert_alike(value, &expected[key], &format!("{path}.{key}"), run));
        }
        (Value::Array(found), Value::Array(expected)) if found.len() == expected.len() => {
            found.iter().zip(expected).for_each(|(found, expected)| assert_alike(found, expected, path, run));
        }
        _ => {
            let is_near = |(a, b): (f64, f64)| (a - b).abs() <= 1e-7 * b.abs().max(1.0);
            let is_alike = found == expected || found.as_f64().zip(expected.as_f64()).is_some_and(is_near);
            assert!(is_alike, "{path}: {found} is not {expected}\n{run}");
        }
    }
}

/// Solves with each axis cut, and compares with the last. Returns the runs, x first.
#[track_caller]
fn every_split_agrees(case: &Case, dimensions: usize) -> Vec<Outcome> {
    let names = &["x", "y", "z"][..dimensions];
    let case = case.set("solver.tolerance=1e-10");
    let runs = Vec::from_iter(names.iter().map(|name| case.set(format!("grid.split={name}")).solve()));
    let (usual, others) = runs.split_last().unwrap();
    for (run, name) in others.iter().zip(names) {
        assert_eq!(run.text("split"), *name);
        let [u, expected] = [run, usual].map(|run| Value::from(run.u()));
        assert_alike(&u, &expected, "u", run);
        for key in ["cells", "unknowns", "u", "probes", "error", "inflow", "regions"] {
            assert_alike(&run.summary[key], &usual.summary[key], key, run);
        }
        let [error, expected] =
            [run, usual].map(|run| run.summary["discretisation_error"].as_f64().unwrap_or(0.0));
        assert_near(error, expected, 1e-3 * expected + 1e-6);
    }
    runs
}

#[test]
fn seeded_mixes_of_schemes_sides_stretching_radii_laws_and_regions() {
    let seeds = std::env::var("ADOMSOLVE_SPLIT_SEEDS").map_or(30, |count| count.parse().unwrap());
    for (text, dimensions) in (0..seeds).map(combination).filter(|&(_, dimensions)| dimensions > 1) {
        let (cells, probe) = (&[9, 7, 6][..dimensions], &[0.6, 0.9, 1.1][..dimensions]);
        let case =
            Case::new(text).set(format!("grid.cells={cells:?}")).set(format!("output.probes=[{probe:?}]"));
        every_split_agrees(&case, dimensions);
    }
}

#[test]
fn holes_sources_and_regions_on_sides() {
    let text = "grid = { cells = [10, 8, 6], x = [0, 2], z = [-1, 1] }
        equation = { conductivity = '(x - 1.2)^2 + (y - 0.4)^2 + z^2 < 0.1 ? 0 : (z > 0.21 ? 5 : 1)', source = 'y < 0.33' }
        boundary = { default.inflow = 0, x_max.inflow = 'y - u' }
        regions.lake = { side = 'y_max', where = 'x < 0.9 && z > -0.1', value = '1 + z' }
        regions.heater = { side = 'z_min', where = 'y < 0.55', total = 3 }
        regions.well = { at = [0.3, 0.7, -0.4], total = -1 }
        regions.gauge = { where = 'x + y - z < 0.93' }
        output.probes = [[1.2, 0.4, 0], [0.1, 1, 0.8]]";
    for scheme in VOLUME_SCHEMES {
        every_split_agrees(&Case::new(text).set(format!("grid.scheme={scheme}")), 3);
    }
}

#[test]
fn every_method_and_the_papers_scheme() {
    let case = Case::new(
        "grid = { cells = [40, 12], x = [0, 3] }
        equation = { conductivity = '1 + 0.1*x', reaction = 'y*u^3', source = 'x*y^2' }
        boundary.x_min.inflow = 'y'
        solver = { auxiliary = '0.1*x' }",
    );
    for (method, scheme) in METHODS.into_iter().zip(SCHEMES.into_iter().cycle()) {
        every_split_agrees(
            &case.set(format!("solver.method={method}")).set(format!("grid.scheme={scheme}")),
            2,
        );
    }
    // Where nothing else fixes u, the guess gives its mean.
    let floating = [
        "equation={conductivity='1 + u^2', source='x - 1.5'}",
        "boundary={default.inflow=0}",
        "solver={initial_guess=x}",
    ];
    every_split_agrees(&case.set_all(&floating), 2);
}

#[test]
fn a_radius_that_is_cut_gains_the_poisson_solver() {
    let case =
        Case::new("grid = { cells = [14, 10], coordinates = 'cylindrical' }\nequation.source = '1 + x*y'");
    for scheme in VOLUME_SCHEMES {
        for side in
            ["grid.x=[0,1]", "grid.x=[0.5,1]", "boundary.x_min.value=1", "regions.wire={side=x_min, total=1}"]
        {
            let runs = every_split_agrees(&case.set(format!("grid.scheme={scheme}")).set(side), 2);
            assert_eq!([0, 1].map(|axis| runs[axis].text("preconditioner")), ["poisson", "multigrid"]);
        }
    }
}

#[test]
fn a_branch_has_the_same_fold() {
    let case = Case::new(BRATU).set_all(&["grid.cells=[12, 8]", "grid.x=[0, 2]", "boundary.y_min.inflow=0"]);
    let [x, y] =
        ["x", "y"].map(|axis| case.set_all(&TO_THE_UPPER_BRANCH).set(format!("grid.split={axis}")).solve());
    assert_near(folds(&x)[0], folds(&y)[0], 1e-7);
    assert_near(x.number("folds.0.inflow.x_min"), y.number("folds.0.inflow.x_min"), 1e-4);
}

#[test]
fn data_in_files_lie_along_the_users_axes() {
    let case = Case::new(
        "grid.cells = [8, 6, 4]\nboundary.y = 'periodic'\nequation = { conductivity = 'k', source = 'k' }",
    );
    let value = |x: usize, y: usize| 1.0 + ((7 * x + 3 * y * y) % 11) as f64;
    case.write("k.txt", matrix([4, 6], value));
    case.write(
        "map.asc",
        format!("ncols 4\nnrows 6\nxllcorner 0\nyllcorner 0\ncellsize 1\n{}", matrix([4, 6], value)),
    );
    case.write("list.txt", matrix([24, 1], value));
    case.write("long.txt", matrix([20 * 15 * 9, 1], value));
    let sources = [
        "{file=list.txt, shape=[4,3,2]}",
        "{file=list.txt, shape=[2,3,4], transpose=true, at=nodes, endpoint=false}",
        "{file=k.txt, shape=[4,1,6]}",
        "{file=map.asc, shape=[4,6,1]}",
        "{file=long.txt, shape=[20,15,9]}",
    ];
    for source in sources {
        let runs = every_split_agrees(&case.set(format!("fields.k={source}")), 3);
        let notes = |run: &Outcome| {
            Vec::from_iter(run.log.lines().filter(|line| line.contains("fields.k")).map(String::from))
        };
        assert!(runs.iter().all(|run| notes(run) == notes(&runs[2])), "{}", runs[0]);
    }
}

#[test]
fn arrays_have_x_fastest_and_messages_count_them_so() {
    let case = Case::new("grid.cells = [5, 4, 3]\nfields.f = {}\nequation.source = 'f'");
    let values = Vec::from_iter((0..60).map(|index| f64::from(index * index % 17)));
    for keys in ["fields.f.transpose=false", "fields.f.transpose=true"] {
        let [x, y, z] = ["x", "y", "z"].map(|axis| {
            case.set(keys).set(format!("grid.split={axis}")).run_after(|solver| {
                assert_eq!(solver.local(Points::Cells), [0..5, 0..4, 0..3]);
                assert_eq!(solver.coordinates(Points::Nodes, 1), [0.0, 0.25, 0.5, 0.75, 1.0]);
                let mut flawed = values.clone();
                flawed[29] = f64::NAN;
                let message = solver.set_field("f", &flawed).unwrap_err().to_string();
                assert!(
                    message.contains(if keys.ends_with("true") { "[2, 1, 2]" } else { "[1, 1, 4]" }),
                    "{message}"
                );
                solver.set_field("f", &values).unwrap();
            })
        });
        assert_agree(&x, &z, 1e-12);
        assert_agree(&y, &z, 1e-12);
    }
}

#[test]
fn messages_name_the_users_axes() {
    for axis in ["x", "y"] {
        let case = Case::new(format!("grid = {{ cells = [4, 8, 10], split = '{axis}' }}"));
        let pole = "equation.source=1/(abs(x - 0.25) + abs(y - 0.5) + abs(z - 0.8))";
        case.set(pole).fails(ErrorKind::BadInput, &["x = 0.25, y = 0.5, z = 0.8"]);
        case.set("output.probes=[[0.5, 2, 0.5]]").fails(ErrorKind::BadInput, &["keep y within"]);
        case.set("grid.cells=[4, 8, 37]").solve().assert_logs("37 along z has a large prime factor");
        let advice = |axis: &str| {
            let run = case
                .set("equation.exact=sin(9*z + 0.3)*(1 + x)*exp(-9*(y - 0.5)^2)")
                .set(format!("grid.split={axis}"))
                .solve();
            run.log.lines().find(|line| line.contains("grid.cells = [")).map(String::from).unwrap()
        };
        assert_eq!(advice(axis), advice("z"));
    }
}
