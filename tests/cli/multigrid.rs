//! Multigrid within the solver: when it is chosen, and that its answers are right.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::sides::{ENDS, manufactured};
use crate::support::{Case, assert_agree, assert_same_bits};

const FLOW: &str = "fields.k.file = 'k.txt'
    equation.conductivity = 'k'
    boundary = { default.inflow = 0, x_min.value = 1, x_max.value = 0 }";

/// Square grains of conductivity 1, `share` of them, in a matrix of `low`; each cell varies a little too.
fn grains(cells: usize, seed: u64, share: f64, low: f64) -> Vec<f64> {
    let uniform = |key: usize, seed| xxh3_64_with_seed(&key.to_le_bytes(), seed) as f64 / u64::MAX as f64;
    let width = 1 + seed as usize % 4;
    let value = |cell: usize| {
        let is_grain = uniform(cell / cells / width * cells + cell % cells / width, seed) < share;
        (if is_grain { 1.0 } else { low }) * (1.0 + uniform(cell, seed + 100))
    };
    (0..cells * cells).map(value).collect()
}

fn flow_through(cells: usize, conductivity: &[f64]) -> Case {
    let case = Case::new(format!("grid.cells = [{cells}, {cells}]\n{FLOW}"));
    let line = |row: &[f64]| row.iter().map(|value| format!("{value:e} ")).collect::<String>() + "\n";
    case.write("k.txt", conductivity.chunks(cells).map(line).collect::<String>());
    case
}

/// That flow by banded elimination in which nothing is subtracted, so that it keeps its digits at any contrast.
fn direct_solution(cells: usize, a: &[f64]) -> Vec<f64> {
    let nodes = cells + 1;
    // `edges[i][d]` joins node i to node i + d.
    let mut edges = vec![vec![0.0; nodes + 1]; nodes * nodes];
    for (cell, a) in a.iter().enumerate() {
        let corner = cell / cells * nodes + cell % cells;
        [(corner, 1), (corner + nodes, 1), (corner, nodes), (corner + 1, nodes)]
            .iter()
            .for_each(|&(i, d)| edges[i][d] += a);
    }
    // A given node is one that leaks to its value far more than it conducts.
    let given =
        |column: usize| (0..nodes * nodes).map(move |i| if i % nodes == column { 1e100 } else { 0.0 });
    let mut load: Vec<f64> = given(0).collect();
    let mut leak: Vec<f64> = given(0).zip(given(cells)).map(|(low, high)| low + high).collect();
    let neighbours = |i: usize| 1..=nodes.min(nodes * nodes - 1 - i);
    let mut pivots = Vec::new();
    for i in 0..nodes * nodes {
        let own = edges[i].clone();
        pivots.push(leak[i] + own.iter().sum::<f64>());
        for d in neighbours(i) {
            let share = own[d] / pivots[i];
            (leak[i + d], load[i + d]) = (leak[i + d] + share * leak[i], load[i + d] + share * load[i]);
            (d + 1..=nodes).for_each(|e| edges[i + d][e - d] += share * own[e]);
        }
    }
    for i in (0..nodes * nodes).rev() {
        load[i] = (load[i] + neighbours(i).map(|d| edges[i][d] * load[i + d]).sum::<f64>()) / pivots[i];
    }
    load
}

#[test]
fn converged_is_true_at_a_contrast_of_1e12() {
    for seed in 0..16 {
        let cells = 40 + 5 * seed as usize;
        let conductivity = grains(cells, seed, [0.1, 0.3, 0.42, 0.7][seed as usize / 4], 1e-12);
        let (case, exact) = (flow_through(cells, &conductivity), direct_solution(cells, &conductivity));
        for tolerance in [1e-3, 1e-8] {
            let run = case.on(1).set(format!("solver.tolerance={tolerance:e}")).solve();
            let error = run.u().iter().zip(&exact).map(|(u, exact)| (u - exact).abs()).fold(0.0, f64::max);
            assert!(error <= tolerance && run.solves() < 80, "seed {seed} is off by {error:e}\n{run}");
        }
    }
}

#[test]
fn a_rough_field_takes_tens_of_iterations_with_the_same_bits_on_any_ranks() {
    let case = flow_through(200, &grains(200, 3, 0.5, 1e-6));
    let run = case.on(1).solve();
    assert_eq!((run.text("preconditioner"), run.number("poisson_solves")), ("multigrid", 0.0));
    assert!(run.solves() <= 35, "{run}");
    for ranks in [2, 7] {
        assert_same_bits(&case.on(ranks).solve(), &run);
    }
    assert_agree(&case.on(2).set("solver.method=picard").solve(), &run, 2e-8);
}

#[test]
fn it_agrees_with_the_poisson_solver_on_every_kind_of_side() {
    for (k, x) in ENDS.iter().enumerate() {
        let boxed = (
            vec![*x, ENDS[(k + 1) % 5], ENDS[(2 * k + 3) % 5]],
            ["grid.cells=[13,10,3]", "grid.scheme=lumped"],
        );
        let flat = |step: usize, scheme| (vec![*x, ENDS[(k + step) % 5]], ["grid.cells=[37,22]", scheme]);
        for (ends, settings) in [boxed, flat(0, "grid.scheme=lumped"), flat(2, "grid.scheme=consistent")] {
            let case = manufactured(&ends);
            let job = |ranks, name| {
                case.on(ranks)
                    .set_all(&settings)
                    .set("solver.method=newton")
                    .set(format!("solver.preconditioner={name}"))
            };
            let (multigrid, poisson) =
                (job(if ends.len() == 3 { 4 } else { 1 }, "multigrid").solve(), job(1, "poisson").solve());
            assert_eq!(
                [multigrid.text("preconditioner"), poisson.text("preconditioner")],
                ["multigrid", "poisson"]
            );
            assert_agree(&multigrid, &poisson, 2e-8);
        }
    }
}

#[test]
fn auto_keeps_the_poisson_solver_until_it_proves_slow() {
    let smooth = Case::example("test3").on(1).set("solver.method=newton").solve();
    assert_eq!(smooth.text("preconditioner"), "poisson");
    // No test of the coefficients tells this from a mild slope, and a guess leaves no coarse grid to learn from.
    let case = Case::new(
        "grid.cells = [256, 256]\nequation = { reaction = '1e5*(x < 0.5)*u', source = 1 }\nsolver.initial_guess = 0",
    );
    let (auto, poisson) = (case.on(1).solve(), case.on(1).set("solver.preconditioner=poisson").solve());
    assert!(auto.text("preconditioner") == "multigrid" && auto.number("poisson_solves") > 0.0, "{auto}");
    assert!(4 * auto.solves() < poisson.solves(), "{auto}\n{poisson}");
    assert_agree(&auto, &poisson, 2e-8);
}

#[test]
fn units_do_not_matter_to_it_under_any_krylov_method() {
    let case = Case::new(
        "grid.cells = [40, 36]
        parameters.unit = 1
        equation = { conductivity = 'unit*(1 + 20*(x < 0.3))', reaction = '-unit*300*(1 + y)*u', source = 'unit' }
        solver = { method = 'newton', preconditioner = 'multigrid' }",
    );
    for scheme in ["grid.scheme=lumped", "grid.scheme=consistent"] {
        let plain = case.on(1).set(scheme).solve();
        for unit in ["1e-90", "1e90"] {
            let run = case.on(1).set(scheme).set(format!("parameters.unit={unit}")).solve();
            assert_agree(&run, &plain, 2e-8);
            assert!(run.solves() < 2 * plain.solves(), "{run}\n{plain}");
        }
    }
}
