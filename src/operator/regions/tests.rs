//! The cost of many regions, counted in operations on formulas.

use crate::config;
use crate::grid::Slab;
use crate::operator::{Equation, Ledger, totals};
use crate::parallel::World;
use crate::testing::formula_work;

/// A condition, and the centre of the disc in which it holds.
type Disc = (String, [f64; 2]);

/// A square of `side` discs a side, for which `lines` gives the configuration, on `cells` cells a side.
fn work([side, cells]: [usize; 2], scheme: &str, lines: fn(&[Disc]) -> String) -> f64 {
    let disc = |k: usize| {
        let [x, y] = [k % side, k / side].map(|index| (index as f64 + 0.47) / side as f64);
        (format!("(x - {x})^2 + (y - {y})^2 < {:e}", (0.3 / side as f64).powi(2)), [x, y])
    };
    let discs: Vec<_> = (0..side * side).map(disc).collect();
    let text = format!("grid.cells = [{cells}, {cells}]\ngrid.scheme = '{scheme}'\n{}", lines(&discs));
    let config = config::parse(&text, "case.toml".as_ref(), &[], None).unwrap();
    formula_work(|| {
        let slab = Slab::new(config.problem.grid.clone(), World::single());
        let equation = Equation::new(&config.problem, &slab, &[]).unwrap();
        let u = equation.constant(0.0);
        let (problem, edges) = (&config.problem, &*equation.edges);
        let totals = totals(&equation, (&u, edges), None).unwrap();
        let ledger = Ledger { problem, equation: &equation, data: &[], u: &u, edges, totals: &totals };
        assert_eq!(ledger.accounts().flatten().count(), problem.regions.len());
    }) as f64
}

#[test]
fn nine_times_the_regions_on_nine_times_the_cells_cost_about_nine_times() {
    let regions = |discs: &[Disc]| {
        let line = |(k, (disc, _)): (usize, &(String, _))| {
            format!("regions.r{k} = {{ where = '{disc}'{} }}\n", [", value = 1", ", total = 1", ""][k % 3])
        };
        discs.iter().enumerate().map(line).collect::<String>() + "equation.source = 'x'"
    };
    for scheme in ["lumped", "finite-volume"] {
        let ratio = work([18, 144], scheme, regions) / work([6, 48], scheme, regions);
        assert!(ratio < 14.0, "{scheme}: {ratio}");
    }
}

#[test]
fn points_and_outlines_under_a_long_formula_cost_about_as_much_as_sampling_it() {
    let wells = |discs: &[Disc]| {
        let well = |(k, (_, [x, y])): (usize, &(_, [f64; 2]))| {
            format!("regions.w{k} = {{ at = [{x}, {y}], total = 1 }}\n")
        };
        let terms: Vec<_> = discs.iter().map(|(disc, _)| format!("({disc})")).collect();
        format!(
            "{}equation.conductivity = '1 + {}'",
            discs.iter().enumerate().map(well).collect::<String>(),
            terms.join(" + ")
        )
    };
    let sources = |discs: &[Disc]| {
        format!(
            "equation.source = '{}'",
            discs.iter().map(|(disc, _)| format!("({disc})")).collect::<Vec<_>>().join(" + ")
        )
    };
    for lines in [wells, sources] {
        let ratio = work([18, 96], "finite-volume", lines) / work([6, 96], "finite-volume", lines);
        assert!(ratio < 14.0, "{ratio}");
    }
}
