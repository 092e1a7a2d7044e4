//! Multigrid within the solver: when it is chosen, and that its answers are right.

use super::support::{Case, ENDS, assert_agree, flow_through, grains, manufactured};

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
            let run = case.set(format!("solver.tolerance={tolerance:e}")).solve();
            let error = run.u().iter().zip(&exact).map(|(u, exact)| (u - exact).abs()).fold(0.0, f64::max);
            assert!(error <= tolerance && run.solves() < 80, "seed {seed} is off by {error:e}\n{run}");
        }
    }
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
            let job = |name| {
                case.set_all(&settings)
                    .set("solver.method=newton")
                    .set(format!("solver.preconditioner={name}"))
            };
            let (multigrid, poisson) = (job("multigrid").solve(), job("poisson").solve());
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
    let smooth = Case::example("test3").set("solver.method=newton").solve();
    assert_eq!(smooth.text("preconditioner"), "poisson");
    // No test of the coefficients tells this from a mild slope, and a guess leaves no coarse grid to learn from.
    let case = Case::new(
        "grid.cells = [256, 256]\nequation = { reaction = '1e5*(x < 0.5)*u', source = 1 }\nsolver.initial_guess = 0",
    );
    let (auto, poisson) = (case.solve(), case.set("solver.preconditioner=poisson").solve());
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
        let plain = case.set(scheme).solve();
        for unit in ["1e-90", "1e90"] {
            let run = case.set(scheme).set(format!("parameters.unit={unit}")).solve();
            assert_agree(&run, &plain, 2e-8);
            // Rounding alone moves the count on these waves severalfold, in any units.
            assert!(run.solves() < 3 * plain.solves(), "{run}\n{plain}");
        }
    }
}
