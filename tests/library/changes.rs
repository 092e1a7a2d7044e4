//! A solver that has been changed and used is as good as a new one.

use adomsolve_mpi::{Points, Solver};

use crate::support::*;

const VARIANTS: [&[&str]; 5] = [
    &[],
    &["grid.scheme=finite-volume"],
    &["grid.scheme=consistent", "solver.method=picard", "equation.reaction=c*sin(u)"],
    &["solver.preconditioner=multigrid", "solver.method=newton"],
    &["equation.conductivity=a", "equation.reaction=0"],
];

#[test]
fn every_change_gives_the_bits_and_the_costs_of_a_new_solver() {
    for variant in VARIANTS {
        let (mut used, mut settings, mut seeds) =
            (filled(solver(PLATE, variant), 0.0), Vec::new(), [0.0, 1.0]);
        let changes = [
            ("s", 1.0),
            ("s", 30.0),
            ("f", 4.0),
            ("c", 0.0),
            ("k", 7.0),
            ("rim", 2.0),
            ("a", 0.5),
            ("c", 3.0),
            ("f", 5.0),
            ("f", 6.0),
        ];
        for (name, value) in changes {
            if let Some(index) = ["k", "f"].iter().position(|field| *field == name) {
                seeds[index] = value;
                set_wave(&mut used, name, value);
            } else {
                settings.push(format!("parameters.{name}={value}"));
                used.set_parameter(name, value).unwrap();
            }
            let mut new =
                solver(PLATE, &[variant, &Vec::from_iter(settings.iter().map(String::as_str))].concat());
            set_wave(&mut new, "k", seeds[0]);
            set_wave(&mut new, "f", seeds[1]);
            let (expected, mut u) = (new.solve().unwrap(), sample(&used, Points::Solution, |_, _| f64::NAN));
            used.solve_into(&mut u).unwrap();
            assert!(bits(&u) == bits(expected.u()), "{variant:?} after {name} = {value}");
            assert_same(&used.solve().unwrap(), &expected);
        }
    }
}

#[test]
fn walls_materials_and_conductors_follow_their_parameters() {
    let text = "grid.cells = [23, 19]\nparameters = { radius = 0.1, film = 2, a = 5, contact = 0.1, charge = 1, step = 0.5, f = 1 }\n\
                equation.source = 'f'\nboundary.x.jump = 'step'\n\
                regions.pipe = { where = '(x - 0.3)^2 + (y - 0.3)^2 < radius^2', inflow = 'film*(1 - u)' }\n\
                regions.chip = { where = 'x > 0.5 && x < 0.8 && y < 0.4', conductivity = 'a', resistance = 'contact' }\n\
                regions.plate = { where = '(x - 0.5)^2 + (y - 0.7)^2 < 0.02', floating = true, total = 'charge' }";
    let changes = [
        ("radius", 0.15),
        ("film", 0.0),
        ("a", 0.2),
        ("contact", 0.0),
        ("charge", -2.0),
        ("step", 0.0),
        ("f", 3.0),
        ("film", 7.0),
    ];
    for scheme in ["grid.scheme=lumped", "grid.scheme=finite-volume"] {
        let (mut used, mut settings) = (solver(text, &[scheme]), vec![scheme.to_owned()]);
        for (name, value) in changes {
            settings.push(format!("parameters.{name}={value}"));
            used.set_parameter(name, value).unwrap();
            let mut new = solver(text, &Vec::from_iter(settings.iter().map(String::as_str)));
            assert_same(&used.solve().unwrap(), &new.solve().unwrap());
        }
    }
}

#[test]
fn arrays_are_those_of_the_box_within_open_sides() {
    let text = "grid.cells = [10, 8, 9]\nparameters.a = 1\nfields.f = {}\nboundary.default = 'open'\n\
                equation = { conductivity = 'a', source = 'f' }\noutput.estimate = 'none'";
    let with_charge = |mut solver: Solver, column: usize| {
        let mut f = vec![0.0; 10 * 8 * 9];
        f[(4 * 8 + 3) * 10 + column] = 720.0;
        solver.set_field("f", &f).unwrap();
        solver
    };
    let variants: [&[&str]; 3] = [&[], &["grid.scheme=finite-volume"], &["equation.reaction=1e-9*u"]];
    for variant in variants {
        let mut used = solver(text, variant);
        for (column, a) in [(3, 1.0), (5, 1.0), (6, 1.0), (4, 2.0)] {
            used = with_charge(used, column);
            used.set_parameter("a", a).unwrap();
            let mut new = with_charge(solver(text, variant), column);
            new.set_parameter("a", a).unwrap();
            let expected = new.solve().unwrap();
            let mut u = vec![f64::NAN; expected.u().len()];
            used.solve_into(&mut u).unwrap();
            assert!(bits(&u) == bits(expected.u()), "{variant:?} with the charge in column {column}");

            let charge = [(column as f64 + 0.5) / 10.0, 3.5 / 8.0, 0.5];
            let squares =
                (0..3).map(|axis| (used.coordinates(Points::Solution, axis)[0] - charge[axis]).powi(2));
            let coulomb = 1.0 / (4.0 * std::f64::consts::PI * a * squares.sum::<f64>().sqrt());
            assert!((u[0] / coulomb - 1.0).abs() < 5e-3, "{} for {coulomb} with {variant:?}", u[0]);
        }
    }
}

#[test]
fn holes_may_come_and_go_and_their_u_can_be_fed_back() {
    let changes =
        ["grid.scheme=finite-volume", "fields.previous={missing=0}", "solver.initial_guess=previous"];
    let mut used = filled(solver(PLATE, &changes), 0.0);
    used.set_field("previous", &sample(&used, Points::Solution, |_, _| 0.0)).unwrap();
    let whole = used.solve().unwrap();

    let k = sample(&used, Points::Cells, |x, y| f64::from((x - 0.5).abs().max((y - 0.5).abs()) > 0.2));
    used.set_field("k", &k).unwrap();
    let pierced = used.solve().unwrap();
    assert!(pierced.u().iter().zip(&k).all(|(u, k)| u.is_nan() == (*k == 0.0)));
    used.set_field("previous", pierced.u()).unwrap();
    let again = used.solve().unwrap();
    assert!(again.number("linear_iterations").unwrap() < pierced.number("linear_iterations").unwrap());

    used.set_field("previous", &vec![0.0; k.len()]).unwrap();
    assert_same(&filled(used, 0.0).solve().unwrap(), &whole);
}

#[test]
fn a_branch_is_followed_anew_by_each_solve() {
    let mut used = solver(BRANCH, &[]);
    let first = used.solve().unwrap();
    assert_same(&used.solve().unwrap(), &first);
    used.set_parameter("scale", 2.0).unwrap();
    let second = used.solve().unwrap();
    assert_same(&second, &solver(BRANCH, &["parameters.scale=2"]).solve().unwrap());
    let [whole, half] = [first, second].map(|solution| solution.number("folds.0.parameter").unwrap());
    assert!((whole - 3.5138).abs() < 2e-3 && (whole - 2.0 * half).abs() < 1e-6, "{whole} {half}");
}

#[test]
fn an_array_that_is_coarser_than_the_grid_gets_an_error_estimate() {
    let changes = ["fields.k={shape=[2, 3]}", "fields.f={shape=[2, 3]}", "grid.scheme=finite-volume"];
    let mut solver = solver(PLATE, &changes);
    ["k", "f"].iter().for_each(|name| solver.set_field(name, &[1.0, 2.0, 3.0, 4.0, 5.0, 6.0]).unwrap());
    let solution = solver.solve().unwrap();
    assert!(
        solution.number("discretisation_error").is_some(),
        "{:?}",
        solution.text("discretisation_error_note")
    );
}

#[test]
fn warnings_are_those_of_the_latest_solve_and_of_the_configuration() {
    let text = "grid.cells = [16, 16]\nparameters = { w = 40, tolerance = 1 }\nequation.source = 'sin(w*x)'";
    let mut solver = solver(text, &[]);
    let of_configuration = solver.warnings();
    assert!(of_configuration.len() == 1 && of_configuration[0].contains("parameters.tolerance"));
    let first = solver.solve().unwrap();
    assert!(
        first.warnings().len() == 2 && first.warnings()[1].contains("discretisation error"),
        "{:?}",
        first.warnings()
    );
    assert_eq!(solver.solve().unwrap().warnings(), first.warnings());
    solver.set_parameter("w", 1.0).unwrap();
    assert_eq!(solver.solve().unwrap().warnings(), of_configuration);
}

#[test]
fn the_seconds_are_those_of_one_solve() {
    let mut solver = filled(solver(PLATE, &[]), 0.0);
    for _ in 0..3 {
        let started = std::time::Instant::now();
        let solution = solver.solve().unwrap();
        let [solve, total] = ["seconds.solve", "seconds.total"].map(|path| solution.number(path).unwrap());
        assert!(0.0 < solve && solve <= total && total <= started.elapsed().as_secs_f64());
    }
}

#[test]
fn two_solvers_do_not_disturb_each_other() {
    let variants = [&["equation.conductivity=k*(x < 0.4 or y < 0.6)"], VARIANTS[3]];
    let new = |index: usize| filled(solver(PLATE, variants[index]), index as f64);
    let solve = |solver: &mut Solver, strength: f64| {
        solver.set_parameter("s", strength).unwrap();
        solver.solve().unwrap()
    };
    let strengths = [1.0, 20.0, 3.0];
    let expected = [0, 1].map(|index| strengths.map(|strength| solve(&mut new(index), strength)));

    let mut solvers = [new(0), new(1)];
    for (round, strength) in strengths.into_iter().enumerate() {
        (0..2).for_each(|index| assert_same(&solve(&mut solvers[index], strength), &expected[index][round]));
    }
    std::thread::scope(|scope| {
        for (index, expected) in expected.iter().enumerate() {
            scope.spawn(move || {
                let mut solver = new(index);
                for (strength, expected) in strengths.into_iter().zip(expected) {
                    assert_same(&solve(&mut solver, strength), expected);
                }
            });
        }
    });
}

#[test]
fn a_solver_can_move_to_another_thread() {
    let mut solver = filled(solver(PLATE, &[]), 0.0);
    let here = solver.solve().unwrap();
    assert_same(&std::thread::spawn(move || solver.solve().unwrap()).join().unwrap(), &here);
}

#[test]
fn a_parameter_brings_and_lifts_the_warnings_that_depend_on_it() {
    let text = "grid.cells = [8, 8]\nparameters.q = 0\nequation = { exact = 'x*x', conductivity = '1 + q*(x < 0.5)' }";
    let mut used = solver(text, &[]);
    for (value, count) in [(1.0, 1), (0.0, 0)] {
        used.set_parameter("q", value).unwrap();
        assert_eq!(used.warnings(), solver(text, &[&format!("parameters.q={value}")]).warnings());
        assert_eq!(used.warnings().len(), count);
    }
}

#[test]
fn the_values_of_an_array_do_not_decide_where_it_lies() {
    let text = "grid.cells = [8]\nboundary.x = 'periodic'\nfields.f.at = 'nodes'\nequation = { reaction = '1e12*u', source = '1e12*f' }";
    let mut solver = Solver::new(&config(text, &[]).with_array("f")).unwrap();
    for last in [0.0, 0.01] {
        solver.set_field("f", &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, last]).unwrap();
        assert!((solver.solve().unwrap().u()[3] - 3.0).abs() < 1e-7);
    }
}
