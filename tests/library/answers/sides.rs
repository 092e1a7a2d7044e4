//! Value, inflow, Robin and periodic sides.

use adomsolve_mpi::ErrorKind::BadInput;

use super::support::{
    Case, ENDS, METHODS, Outcome, SCHEMES, assert_agree, assert_near, manufactured, mixes_in_a_box,
};

fn is_second_order(ends: &[&str], scheme: &str, cells: &[usize]) {
    let case = manufactured(ends);
    let solve = |refinement: usize| {
        let cells: Vec<_> = cells.iter().map(|count| refinement * count).collect();
        let job = case.set(format!("grid.cells={cells:?}")).set(format!("grid.scheme={scheme}"));
        job.solve()
    };
    let (coarse, fine) = (solve(1), solve(2));
    // Where two inflow sides meet, the largest error goes as h^2 log h.
    for (norm, orders) in [("error.l2", 1.97..2.03), ("error.max", 1.8..2.1)] {
        let order = (coarse.number(norm) / fine.number(norm)).log2();
        assert!(orders.contains(&order), "{norm} has order {order} for {ends:?}\n{coarse}\n{fine}");
    }
}

fn all_mixes_are_second_order(scheme: &str) {
    for x in ENDS {
        for y in ENDS {
            is_second_order(&[x, y], scheme, &[35, 26]);
        }
    }
}

#[test]
fn all_25_mixes_are_second_order_when_lumped() {
    all_mixes_are_second_order("lumped");
}

#[test]
fn all_25_mixes_are_second_order_when_consistent() {
    all_mixes_are_second_order("consistent");
}

#[test]
fn mixes_in_a_box_are_second_order() {
    for ends in mixes_in_a_box() {
        is_second_order(&ends, "lumped", &[22, 19, 16]);
    }
}

#[test]
fn an_inflow_is_the_flux_and_not_the_slope() {
    let case = Case::new(
        "grid = { cells = [7, 9], x = [0, 2], y = [0, 3] }\nequation.conductivity = 5
        boundary = { default.inflow = 0, y_min.value = 1, y_max.inflow = 10 }",
    );
    let run = case.solve();
    assert_near(run.number("u.max"), 1.0 + 3.0 * 10.0 / 5.0, 1e-9);
    for (side, total) in [("x_min", 0.0), ("x_max", 0.0), ("y_min", -20.0), ("y_max", 20.0)] {
        assert_near(run.number(&format!("inflow.{side}")), total, 1e-8);
    }
}

#[test]
fn at_a_corner_a_value_wins_and_two_values_meet_halfway() {
    let case = Case::new(
        "grid.cells = [4, 3]\nboundary = { x_min.value = 1, y_min.value = 4, x_max.inflow = 9, y_max.value = 2 }",
    );
    let run = case.solve();
    assert_eq!([0, 4, 15, 19].map(|node| run.u()[node]), [2.5, 4.0, 1.5, 2.0]);
}

/// The trapezoidal integral over the unit square or cube of a function of x and u.
fn integral(run: &Outcome, cells: &[usize], function: impl Fn(f64, f64) -> f64) -> f64 {
    let part = |(node, &u): (usize, &f64)| {
        let (mut rest, mut weight) = (node, 1.0);
        for &count in cells {
            weight *= if (rest % (count + 1)).is_multiple_of(count) { 0.5 } else { 1.0 } / count as f64;
            rest /= count + 1;
        }
        weight * function((node % (cells[0] + 1)) as f64 / cells[0] as f64, u)
    };
    run.u().iter().enumerate().map(part).sum()
}

#[test]
fn the_inflows_balance_the_integral_of_r_minus_f() {
    let case = Case::new(
        r#"equation = { conductivity = "1 + x/2", reaction = "u/2 + u^3/20", source = "exp(x)/2" }
        boundary = { x_min.value = "1 + sin(2*pi*y)/2", x_max.inflow = "(2 - u)/4" }"#,
    );
    let walls = ["boundary.y_min.value=x", "boundary.y_max.inflow=-x"];
    let shapes: [(&[usize], &str, &[&str]); 5] = [
        (&[18, 13], "lumped", &walls),
        (&[18, 13], "consistent", &walls),
        (&[18, 13], "consistent", &["boundary.y=periodic"]),
        (&[9, 8, 7], "lumped", &walls),
        (&[9, 8, 7], "lumped", &["boundary.y=periodic", "boundary.z_max.inflow=1"]),
    ];
    for (cells, scheme, sides) in shapes {
        for method in ["series", "picard", "newton"] {
            let job = case.set(format!("grid.cells={cells:?}")).set(format!("grid.scheme={scheme}"));
            let run = job.set_all(sides).set(format!("solver.method={method}")).solve();
            let inflows = run.value("inflow").as_object().unwrap();
            assert_eq!(inflows.len(), 2 * cells.len());
            let total: f64 = inflows.values().map(|inflow| inflow.as_f64().unwrap()).sum();
            assert_near(
                total,
                integral(&run, cells, |x, u| u / 2.0 + u.powi(3) / 20.0 - x.exp() / 2.0),
                1e-7,
            );
        }
    }
}

/// Solves with every method in both schemes.
fn each_way(configuration: &str, check: impl Fn(&Outcome)) {
    let case = Case::new(format!("grid.cells = [20, 14]\n{configuration}"));
    for scheme in SCHEMES {
        for method in METHODS {
            check(&case.set(format!("grid.scheme={scheme}")).set(format!("solver.method={method}")).solve());
        }
    }
}

/// u falls linearly from 10 to w, where 4 (10 - w) = w - 5.
#[test]
fn a_robin_side() {
    let problem = "equation.conductivity = 4
        boundary = { default.inflow = 0, x_min.value = 10, x_max.inflow = '5 - u' }";
    each_way(problem, |run| {
        assert_near(run.number("u.min"), 9.0, 2e-7);
        assert_near(run.number("inflow.x_max"), -4.0, 2e-7);
    });
}

/// u falls linearly from 2 to 1.5, where the loss by radiation is 0.5.
#[test]
fn a_radiating_side() {
    let problem =
        "boundary = { default.inflow = 0, y_min.value = 2, y_max.inflow = '(1.5^4 - u^4)/400 - 0.5' }";
    each_way(problem, |run| assert_near(run.number("u.min"), 1.5, 4e-8));
}

/// u = 7.5 - x^2/2 sheds the whole source through x_max.
#[test]
fn a_robin_side_fixes_the_constant_of_a_closed_box() {
    each_way("equation.source = 1\nboundary = { default.inflow = 0, x_max.inflow = '(5 - u)/2' }", |run| {
        assert_near(run.number("u.min"), 7.0, 2e-7);
        assert_near(run.number("u.max"), 7.5, 2e-7);
        assert!(!run.log.contains("zero mean"), "{run}");
    });
}

#[test]
fn a_reaction_fixes_the_constant_of_a_closed_box() {
    each_way("equation = { reaction = 'exp(u)', source = 3 }\nboundary.default.inflow = 0", |run| {
        assert_near(run.number("u.min"), 3f64.ln(), 2e-8);
        assert_near(run.number("u.max"), 3f64.ln(), 2e-8);
    });
}

#[test]
fn a_closed_box_that_nothing_fixes_has_zero_mean() {
    let problem = "boundary.default.inflow = 0
        equation = { conductivity = '1 + x', exact = '5 + cos(pi*x)*cos(pi*y)' }";
    each_way(problem, |run| {
        assert_near(run.assert_logs("zero mean").number("u.mean"), 0.0, 1e-12);
        assert_near(run.number("error.max"), 0.0, 1e-2);
    });
}

/// The source integrates to zero, but not by the trapezoidal rule.
#[test]
fn an_imbalance_of_the_grid_is_removed_with_a_notice() {
    let problem = "equation.source = '3*x^2 - 1'\nboundary.default.inflow = 0";
    let balanced = Case::new(format!("grid.cells = [20, 14]\n{problem}"));
    let balanced = balanced.set("equation.source=3*x^2 - 1 - 1/800").solve();
    each_way(problem, |run| {
        assert_agree(run.assert_logs("removed an imbalance of 0.00125"), &balanced, 1e-2)
    });
}

#[test]
fn a_real_imbalance_is_refused_with_its_size() {
    let case = Case::new(
        "grid = { cells = [20, 14], y = [0, 2] }\nequation.source = 1
        boundary = { default.inflow = 0, x_max.inflow = 0.375 }",
    );
    for method in METHODS {
        case.set(format!("solver.method={method}")).fails(BadInput, &["imbalance", "2.75"]);
    }
    case.set("equation.source=-0.374").fails(BadInput, &["imbalance", "0.002"]);
}
