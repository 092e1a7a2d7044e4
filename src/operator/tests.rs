//! The operator's structure, and the Jacobian against differences of the residual.

use proptest::prelude::*;

use super::*;
use crate::config;
use crate::grid::{Field, Slab, vector};
use crate::krylov::Operator;
use crate::multigrid::Network;
use crate::parallel::World;
use crate::testing::{random_field, seeded};

/// A configuration with a varying conductivity, a nonlinear reaction, and sides of every kind.
fn any_problem(schemes: &'static [&'static str]) -> impl Strategy<Value = String> {
    let axis = (2..7usize, 0..5usize);
    (prop::collection::vec(axis, 2..=3), prop::sample::select(schemes)).prop_map(|(mut axes, scheme)| {
        axes.truncate(if scheme == "consistent" { 2 } else { 3 });
        let sides = axes.iter().zip(["x", "y", "z"]).map(|(&(_, kind), name)| {
            let [low, high] = [kind & 1, kind & 2]
                .map(|bit| if bit == 0 { "value = 'x - y'" } else { "inflow = '1 - x*u - u^3'" });
            match kind {
                4 => format!("boundary.{name} = 'periodic'\n"),
                _ => format!("boundary.{name}_min.{low}\nboundary.{name}_max.{high}\n"),
            }
        });
        let (cells, depth): (Vec<_>, _) =
            (axes.iter().map(|axis| axis.0).collect(), ["0", "z"][axes.len() - 2]);
        format!(
            "grid = {{ cells = {cells:?}, x = [0, 1.7], scheme = '{scheme}' }}
            equation = {{ conductivity = 'exp(2*sin(5*x + 3*y + 7*{depth}))', reaction = 'sinh(u)*(1 + y)' }}
            {}",
            sides.collect::<String>()
        )
    })
}

const SCHEMES: &[&str] = &["lumped", "consistent"];

fn equation_of(text: &str) -> (Slab, Equation<'static>) {
    let problem = config::parse(text, "case.toml".as_ref(), &[], None).unwrap().problem;
    let slab = Slab::new(problem.grid.clone(), World::single());
    let equation = Equation::new(&problem, &slab, &[]).unwrap();
    (slab, equation)
}

fn image(equation: &mut Equation, matrix: Matrix, v: &Field, adjoint: bool) -> Field {
    let Equation { slab, edges, reaction, .. } = equation;
    let (mut jacobian, mut out) = (Jacobian::new(slab, edges, reaction, matrix), Field::zeros(slab));
    jacobian.prepare(v, adjoint);
    slab.unknown_rows().for_each(|row| jacobian.apply(v, adjoint, row, &mut out[slab.unknowns(row)]));
    out
}

/// At a random u plus `length` times `v`.
fn linearised(equation: &mut Equation, length: f64, v: &Field) -> Linearised {
    let mut u = random_field(&equation.slab, 1);
    vector::add_scaled(&mut u, length, v);
    equation.complete(&mut u);
    Linearised::new(equation, u, 1e-8)
}

fn is_close(a: f64, b: f64) -> bool {
    (a - b).abs() <= 1e-11 * (1.0 + a.abs())
}

proptest! {
    #![proptest_config(seeded(150))]

    #[test]
    fn the_stiffness_is_symmetric_and_positive(text in any_problem(SCHEMES)) {
        let (slab, mut equation) = equation_of(&text);
        let fields = [2, 1000].map(|seed| random_field(&slab, seed));
        let images = fields.each_ref().map(|v| image(&mut equation, Matrix::WithSlope(&Slope::uniform(0.0)), v, false));
        let inner = |left: usize, right: usize| vector::inner(&slab, &fields[left], &images[right]);
        prop_assert!(is_close(inner(0, 1), inner(1, 0)) && inner(0, 0) > 0.0);
    }

    #[test]
    fn its_rows_sum_to_zero(text in any_problem(SCHEMES)) {
        let (slab, mut equation) = equation_of(&text);
        let mut constant = Field::zeros(&slab);
        constant.fill(3.7);
        let image = image(&mut equation, Matrix::WithSlope(&Slope::uniform(0.0)), &constant, false);
        prop_assert_eq!(vector::max_over_unknowns(&slab, &image), 0.0);
    }

    #[test]
    fn the_jacobian_is_the_residuals_derivative(text in any_problem(SCHEMES)) {
        let (slab, mut equation) = equation_of(&text);
        let v = random_field(&slab, 2000);
        let [behind, at, ahead] = [-1e-5, 0.0, 1e-5].map(|length| linearised(&mut equation, length, &v));
        let mut gap = image(&mut equation, Matrix::Jacobian(&at), &v, false);
        let size = vector::max_over_unknowns(&slab, &gap);
        vector::add_scaled(&mut gap, -0.5e5, &ahead.residual);
        vector::add_scaled(&mut gap, 0.5e5, &behind.residual);
        prop_assert!(vector::max_over_unknowns(&slab, &gap) < 1e-8 * size);
    }

    #[test]
    fn its_adjoint_is_its_adjoint(text in any_problem(SCHEMES)) {
        let (slab, mut equation) = equation_of(&text);
        let [v, w] = [2000, 3000].map(|seed| random_field(&slab, seed));
        let at = linearised(&mut equation, 0.0, &v);
        let [forward, back] = [(&v, false), (&w, true)].map(|(v, adjoint)| image(&mut equation, Matrix::Jacobian(&at), v, adjoint));
        prop_assert!(is_close(vector::inner(&slab, &w, &forward), vector::inner(&slab, &back, &v)));
    }

    #[test]
    fn edges_and_leaks_hold_the_lumped_jacobians_energy(text in any_problem(&["lumped"])) {
        let (slab, mut equation) = equation_of(&text);
        let v = random_field(&slab, 2000);
        let at = linearised(&mut equation, 0.0, &v);
        let expected = vector::inner(&slab, &v, &image(&mut equation, Matrix::Jacobian(&at), &v, false));
        let network = DefiniteNeighbour::new(&equation, &at.slope);
        let (mut energy, mut values) = (0.0, vec![0.0; slab.grid.axes[0].unknowns().len()]);
        for row in slab.unknown_rows() {
            network.leaks(row, &mut values);
            energy += slab.unknowns(row).zip(&values).map(|(node, leak)| leak * v[node].powi(2)).sum::<f64>();
            let mut stride = 1;
            for (axis, along) in slab.grid.axes.iter().enumerate() {
                network.conductances(row, axis, &mut values);
                let edges = slab.unknowns(row).zip(&values).filter(|(_, conductance)| **conductance != 0.0);
                energy += edges.map(|(node, conductance)| conductance * (v[node] - v[node + stride]).powi(2)).sum::<f64>();
                stride *= along.nodes();
            }
        }
        prop_assert!(is_close(energy, expected), "{energy} and {expected}");
    }
}
