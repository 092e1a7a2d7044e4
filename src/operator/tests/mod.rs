//! The operator's structure, and the Jacobian against differences of the residual.

mod updates;

use proptest::prelude::*;

use super::*;
use crate::config;
use crate::grid::{Field, Slab, vector};
use crate::krylov::Operator;
use crate::multigrid::Network;
use crate::parallel::World;
use crate::testing::seeded;

const CONDUCTIVITY: &str = "exp(2*sin(5*x + 3*Y + 7*Z))";
/// What a problem may have besides. `consistent` takes only the first.
const FEATURES: [&str; 5] = [
    "",
    "grid.x = { nodes = '0.3 + s + s^2' }",
    "regions.ball = { where = '(x - 0.3)^2 + Y^2 < 0.3', value = 'x' }",
    "equation.conductivity = '(x < 1.2 || Y > 0.4)*A'",
    "equation.conductivity = ['A', '2', '1 + x']",
];
const OF_U: &str = "equation.conductivity = 'A*(1 + u^2) + exp(x*u)'";

/// A configuration with a varying conductivity, a nonlinear reaction, sides of every kind, and one of the `features`.
fn any_problem(
    schemes: &'static [&'static str],
    features: Vec<&'static str>,
) -> impl Strategy<Value = String> {
    let axes = prop::collection::vec((3..7usize, 0..5usize), 1..=3);
    (axes, prop::sample::select(schemes), prop::sample::select(features)).prop_map(|(mut axes, scheme, mut feature)| {
        if scheme == "consistent" {
            axes.resize(2, (2, 1));
            feature = "";
        }
        let sides = axes.iter().zip(["x", "y", "z"]).map(|(&(_, kind), name)| {
            let [low, high] = [kind & 1, kind & 2]
                .map(|bit| if bit == 0 { "value = 'x - Y'" } else { "inflow = '1 - x*u - u^3'" });
            match kind {
                4 => format!("boundary.{name} = 'periodic'\n"),
                _ => format!("boundary.{name}_min.{low}\nboundary.{name}_max.{high}\n"),
            }
        });
        let cells: Vec<_> = axes.iter().map(|axis| axis.0).collect();
        let defaults = ["grid.x = [0, 1.7]", "equation.conductivity = 'A'"];
        let defaults = defaults.into_iter().filter(|line| !feature.starts_with(&line[..6])).collect::<Vec<_>>().join("\n");
        let feature = feature.replace(["", ", '2', '1 + x'", ", '1 + x'", "none"][axes.len()], "");
        let text = format!(
            "grid.cells = {cells:?}\ngrid.scheme = '{scheme}'\nequation.reaction = 'sinh(u)*(1 + Y)'\n{defaults}\n{feature}\n{}",
            sides.collect::<String>()
        );
        let name = |axis: usize| if axis < axes.len() { ["x", "y", "z"][axis] } else { "0" };
        text.replace('A', CONDUCTIVITY).replace('Y', name(1)).replace('Z', name(2))
    })
}

const SCHEMES: &[&str] = &["lumped", "consistent", "finite-volume"];

fn with_any_conductivity() -> Vec<&'static str> {
    [&FEATURES[..], &[OF_U; 3]].concat()
}

/// Zero wherever u is not solved for.
fn random_field(slab: &Slab, seed: u64) -> Field {
    let mut field = crate::testing::random_field(slab, seed);
    slab.fill_left_out(0, &mut field, 0.0);
    field
}

fn equation_of(text: &str) -> (Slab, Equation) {
    let problem = config::parse(text, "case.toml".as_ref(), &[], None).unwrap().problem;
    let slab = Slab::new(problem.grid.clone(), World::single());
    let equation = Equation::new(&problem, &slab, &[]).unwrap();
    (equation.slab.clone(), equation)
}

fn image(equation: &Equation, matrix: Matrix, v: &Field, adjoint: bool) -> Field {
    let Equation { slab, reaction, .. } = equation;
    let (mut jacobian, mut out) = (Jacobian::new(slab, reaction, matrix), Field::zeros(slab));
    jacobian.prepare(v, adjoint);
    slab.unknown_rows().for_each(|row| jacobian.product(v, adjoint)(row, &mut out[slab.unknowns(row)]));
    out
}

/// At a random u plus `length` times `v`.
fn linearised(equation: &Equation, length: f64, v: &Field) -> Linearised {
    let mut u = random_field(&equation.slab, 1);
    vector::add_scaled(&mut u, length, v);
    equation.complete(&mut u);
    Linearised::new(equation, u, 1e-8)
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-11 * (1.0 + a.abs())
}

const _: () = {
    const fn is_shared_between_threads<T: Send + Sync>() {}
    is_shared_between_threads::<Equation>();
};

/// The bits of the residual at a random u, and of the Jacobian's product with a random vector, at the unknowns.
fn applied(equation: &Equation, seed: u64) -> Vec<u64> {
    let (slab, v) = (&equation.slab, random_field(&equation.slab, seed));
    let at = linearised(equation, 0.5, &v);
    let product = image(equation, Matrix::Jacobian(&at), &v, false);
    let places = slab.unknown_rows().flat_map(|row| slab.unknowns(row));
    places.flat_map(|place| [at.residual[place], product[place]].map(f64::to_bits)).collect()
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn two_threads_can_apply_one_equation_at_once(text in any_problem(SCHEMES, with_any_conductivity())) {
        let (equation, start) = (&equation_of(&text).1, &std::sync::Barrier::new(2));
        let seeds = [2000, 3000];
        let together = std::thread::scope(|scope| {
            let apply = |seed| scope.spawn(move || {
                start.wait();
                applied(equation, seed)
            });
            seeds.map(apply).map(|thread| thread.join().unwrap())
        });
        prop_assert_eq!(together, seeds.map(|seed| applied(equation, seed)));
    }
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn the_stiffness_is_symmetric_and_positive(text in any_problem(SCHEMES, FEATURES.into())) {
        let (slab, equation) = equation_of(&text);
        let fields = [2, 1000].map(|seed| random_field(&slab, seed));
        let edges = equation.edges.clone();
        let images = fields.each_ref().map(|v| image(&equation, Matrix::WithSlope(&edges, &Slope::uniform(0.0)), v, false));
        let inner = |left: usize, right: usize| vector::inner(&slab, &fields[left], &images[right]);
        prop_assert!(is_close(inner(0, 1), inner(1, 0)) && inner(0, 0) > 0.0);
    }

    #[test]
    fn its_edges_carry_nothing_for_a_constant(text in any_problem(SCHEMES, FEATURES.into())) {
        let (slab, equation) = equation_of(&text);
        let [mut constant, mut image] = [(); 2].map(|()| Field::zeros(&slab));
        constant.fill(3.7);
        for row in slab.unknown_rows() {
            equation.edges.along_edges(None, &constant, row, slab.grid.axes[0].unknowns(), &mut image[slab.unknowns(row)]);
        }
        prop_assert_eq!(vector::max_over_unknowns(&slab, &image), 0.0);
    }

    #[test]
    fn the_jacobian_is_the_residuals_derivative(text in any_problem(SCHEMES, with_any_conductivity())) {
        let (slab, equation) = equation_of(&text);
        let v = random_field(&slab, 2000);
        let [behind, at, ahead] = [-1e-5, 0.0, 1e-5].map(|length| linearised(&equation, length, &v));
        let mut gap = image(&equation, Matrix::Jacobian(&at), &v, false);
        let size = vector::max_over_unknowns(&slab, &gap);
        vector::add_scaled(&mut gap, -0.5e5, &ahead.residual);
        vector::add_scaled(&mut gap, 0.5e5, &behind.residual);
        // With a(u) it is that of the exact integral of a du.
        let allowed = if equation.conductivity_uses_u() { 1e-6 } else { 1e-8 };
        prop_assert!(vector::max_over_unknowns(&slab, &gap) < allowed * size);
    }

    #[test]
    fn its_adjoint_is_its_adjoint(text in any_problem(SCHEMES, with_any_conductivity())) {
        let (slab, equation) = equation_of(&text);
        let [v, w] = [2000, 3000].map(|seed| random_field(&slab, seed));
        let at = linearised(&equation, 0.0, &v);
        let [forward, back] = [(&v, false), (&w, true)].map(|(v, adjoint)| image(&equation, Matrix::Jacobian(&at), v, adjoint));
        prop_assert!(is_close(vector::inner(&slab, &w, &forward), vector::inner(&slab, &back, &v)));
    }

    #[test]
    fn edges_and_leaks_hold_the_lumped_jacobians_energy(text in any_problem(&["lumped", "finite-volume"], FEATURES.into())) {
        let (slab, equation) = equation_of(&text);
        let v = random_field(&slab, 2000);
        let at = linearised(&equation, 0.0, &v);
        let expected = vector::inner(&slab, &v, &image(&equation, Matrix::Jacobian(&at), &v, false));
        let network = DefiniteNeighbour::new(&equation, Matrix::Jacobian(&at));
        let (mut energy, mut values) = (0.0, vec![0.0; slab.grid.axes[0].unknowns().len()]);
        for row in slab.unknown_rows() {
            network.leaks(row, &mut values);
            energy += slab.unknowns(row).zip(&values).map(|(node, leak)| leak * v[node].powi(2)).sum::<f64>();
            for axis in 0..slab.grid.dimensions() {
                network.rates(row, axis, false, &mut values);
                let edges = slab.unknowns(row).zip(&values).filter(|(_, conductance)| **conductance != 0.0);
                let drop = |node: usize| v[node] - v[slab.place_beside(row, node - row.start, axis, true).unwrap()];
                energy += edges.map(|(node, conductance)| conductance * drop(node).powi(2)).sum::<f64>();
            }
        }
        prop_assert!(is_close(energy, expected), "{energy} and {expected}");
    }
}
