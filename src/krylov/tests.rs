//! Each method on matrices whose solution is known, with a diagonal preconditioner.

use proptest::prelude::*;

use super::*;
use crate::grid::{Axis, End, Ends, Grid, Row, Slab, vector};
use crate::grid::{Fill, Store};
use crate::parallel::World;
use crate::testing::{noise, random_field, seeded};

/// The five-point Laplacian, plus `drift` times a central difference along x, plus a diagonal.
struct Model {
    slab: Slab,
    drift: f64,
    diagonal: Vec<f64>,
}

impl Model {
    fn new(ends: Ends, drift: f64, diagonal: impl Fn(f64) -> f64) -> Self {
        let axis = |cells| Axis::uniform(cells, [0.0, 1.0], ends);
        let slab = Slab::new(Grid::new(vec![axis(7), axis(6)]), World::single());
        Self { diagonal: noise(1, slab.field_length()).into_iter().map(diagonal).collect(), slab, drift }
    }

    fn image(&mut self, v: &Field) -> Field {
        let (slab, mut image) = (self.slab.clone(), Field::zeros(&self.slab));
        slab.unknown_rows().for_each(|row| self.apply(v, false, row, &mut image[slab.unknowns(row)]));
        image
    }
}

impl Operator for Model {
    fn product<'p>(&'p self, v: &'p Field, adjoint: bool) -> Fill<'p> {
        Box::new(move |row, out| self.apply(v, adjoint, row, out))
    }
}

impl Model {
    fn apply(&self, v: &Field, adjoint: bool, row: Row, out: &mut [f64]) {
        let (width, drift) = (self.slab.grid.layer_nodes(), if adjoint { -self.drift } else { self.drift });
        for (out, node) in out.iter_mut().zip(self.slab.unknowns(row)) {
            let (left, right) = (v[if node == row.start { node + width - 2 } else { node - 1 }], v[node + 1]);
            let around = left + right + v[node - width] + v[node + width];
            *out = (4.0 + self.diagonal[node]) * v[node] - around + drift * (right - left);
        }
    }
}

/// Any positive diagonal must do.
struct Diagonal(Slab);

impl Preconditioner for Diagonal {
    fn apply(&mut self, r: &Field, scale: f64, mut store: Store) {
        for row in self.0.unknown_rows() {
            let divided = |node: usize| scale * r[node] / (4 + node % 3) as f64;
            store.put(row, &self.0.unknowns(row).map(divided).collect::<Vec<_>>());
        }
    }
}

const VALUES: Ends = Ends::Sides([End::Value; 2]);

/// The error in recovering a random x. Between iterations the method passes through `between`.
fn solve(
    mut model: Model,
    method: Method,
    seed: u64,
    between: impl Fn(Krylov) -> Krylov,
) -> Result<f64, Breakdown> {
    let slab = model.slab.clone();
    let (mut exact, is_singular) = (random_field(&slab, seed), !slab.grid.has_value_side());
    if is_singular {
        vector::remove_mean(&slab, &mut exact);
    }
    let right_side = &model.image(&exact);
    let preconditioner = &mut Diagonal(slab.clone());
    let system = &mut System {
        slab: &slab,
        operator: &mut model,
        preconditioner,
        right_side,
        scale: 0.25,
        is_singular,
    };
    let (mut krylov, first) = Krylov::begin(method, system);
    for _ in 0..200 {
        let progress;
        (krylov, progress) = between(krylov).step(system);
        assert!(
            progress.is_err() || progress?.solution == vector::max_over_unknowns(&slab, krylov.solution())
        );
        if progress?.norm < 1e-13 * first.norm {
            break;
        }
    }
    vector::add_scaled(&mut exact, -4.0, &krylov.into_solution());
    Ok(vector::max_over_unknowns(&slab, &exact))
}

fn through_a_checkpoint(krylov: Krylov) -> Krylov {
    let (scalars, vectors) = krylov.save();
    let scalars = serde_json::from_str(&serde_json::to_string(&scalars).unwrap()).unwrap();
    Krylov::restore(scalars, vectors.into_iter().map(Field::duplicate).collect()).unwrap()
}

/// Also asserts that saving and restoring after every iteration changes no bit.
fn error_of(model: impl Fn() -> Model, method: Method, seed: u64) -> f64 {
    let error = solve(model(), method, seed, |krylov| krylov).unwrap();
    assert_eq!(solve(model(), method, seed, through_a_checkpoint), Ok(error));
    error
}

proptest! {
    #![proptest_config(seeded(20))]

    #[test]
    fn every_method_solves_a_definite_system(seed: u64) {
        for method in [Method::Cg, Method::Minres, Method::Gmres(RESTARTS[0]), Method::Normal] {
            prop_assert!(error_of(|| Model::new(VALUES, 0.0, f64::abs), method, seed) < 1e-11);
        }
    }

    #[test]
    fn a_singular_system_gets_the_solution_of_zero_mean(seed: u64) {
        prop_assert!(error_of(|| Model::new(Ends::Periodic, 0.0, |_| 0.0), Method::Cg, seed) < 1e-11);
    }

    #[test]
    fn minres_solves_the_indefinite_system_that_stops_conjugate_gradients(seed: u64) {
        let model = || Model::new(VALUES, 0.0, |noise| noise - 2.5);
        prop_assert_eq!(solve(model(), Method::Cg, seed, |krylov| krylov), Err(Breakdown::NegativeCurvature));
        prop_assert!(error_of(model, Method::Minres, seed) < 1e-9);
    }

    #[test]
    fn gmres_solves_an_unsymmetric_system(seed: u64) {
        prop_assert!(error_of(|| Model::new(VALUES, 0.6, f64::abs), Method::Gmres(RESTARTS[0]), seed) < 1e-10);
    }

    #[test]
    fn the_normal_equations_solve_one_that_is_indefinite_too(seed: u64) {
        prop_assert!(error_of(|| Model::new(VALUES, 0.1, |noise| noise - 2.5), Method::Normal, seed) < 1e-9);
    }
}

#[test]
fn a_border_makes_a_singular_matrix_solvable() {
    let lowest: f64 = [7.0, 6.0].iter().map(|cells| 2.0 - 2.0 * (std::f64::consts::PI / cells).cos()).sum();
    let mut model = Model::new(Ends::Sides([End::Value; 2]), 0.0, |_| -lowest);
    let slab = &model.slab.clone();
    let (mut ones, mut exact) = (Field::zeros(slab), Field::zeros(slab));
    for node in slab.unknown_rows().flat_map(|row| slab.unknowns(row)) {
        (ones[node], exact[node]) = (1.0, (node % 5) as f64);
    }
    let border = Border { column: Some(&ones), row: Some((&ones, 0.1)), corner: 2.0, weight: 0.1 };
    let last = -border.last_row(slab, &exact, 0.0) / border.corner;
    let mut right_side = model.image(&exact);
    vector::add_scaled(&mut right_side, last, &ones);

    let preconditioner = &mut Diagonal(slab.clone());
    let system = &mut System {
        slab,
        operator: &mut model,
        preconditioner,
        right_side: &right_side,
        scale: 1.0,
        is_singular: false,
    };
    let (mut x, residual) = (Extended::zero(slab), Residual::of_zero(system, 1.0));
    let mut gmres = BorderedGmres::new(slab, &border, residual);
    while gmres.hessenberg.reduction() > 1e-12 {
        assert!(gmres.hessenberg.columns() <= slab.grid.unknowns() + 1);
        gmres.step(system, &border);
    }
    gmres.correct(slab, &mut x);
    assert!(border.residual(system, &mut x).size < 1e-10);
    vector::add_scaled(&mut x.field, -1.0, &exact);
    assert!(vector::max_over_unknowns(slab, &x.field) < 1e-9 && (x.last - last).abs() < 1e-9);
}

#[test]
fn a_solve_by_the_retired_method_begins_again() {
    for saved in [
        r#"{"bicg": {"rho": 1.0, "alpha": 0.5, "beta": 0.1}}"#,
        r#"{"begun": {"method": "bicg", "rho": 1.0, "largest": 2.0}}"#,
    ] {
        let vectors = vec![Field::zeros(&Model::new(VALUES, 0.0, f64::abs).slab)];
        assert!(Krylov::restore(serde_json::from_str(saved).unwrap(), vectors).is_none());
    }
}
