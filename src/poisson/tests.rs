//! The Poisson solver against the stencils that it inverts.

use proptest::prelude::*;

use super::*;
use crate::grid::{Axis, End, Ends, Field, Grid};
use crate::operator::{Operands, Stencil, vector};
use crate::parallel::World;
use crate::testing::{noise, seeded};

fn any_ends() -> impl Strategy<Value = Ends> {
    let end = || prop_oneof![Just(End::Value), Just(End::Inflow)];
    prop_oneof![1 => Just(Ends::Periodic), 4 => [end(), end()].prop_map(Ends::Sides)]
}

fn any_axis(cells: impl Strategy<Value = usize>) -> impl Strategy<Value = Axis> {
    (cells, 0.3..3.0, any_ends()).prop_map(|(cells, max, ends)| Axis { cells, min: 0.0, max, ends })
}

/// Small counts, and ones that split once, twice, and into an odd half.
fn any_count() -> impl Strategy<Value = usize> {
    prop_oneof![2..12usize, 60..72usize, Just(132), Just(260)]
}

/// The largest error in recovering a random field from its image.
fn round_trip_error(axes: Vec<Axis>, scheme: Scheme, shift: f64) -> f64 {
    let slab = Slab::new(Grid { axes }, World::single());
    let is_singular = shift == 0.0 && !slab.grid.has_value_side();
    let (mut u, mut found) = (Field::zeros(&slab), Field::zeros(&slab));
    for row in slab.unknown_rows() {
        u[slab.unknowns(row)].copy_from_slice(&noise(row.start as u64, slab.unknowns(row).len()));
    }
    u.refresh(&slab);
    let (stencil, columns) = (Stencil::new(&slab, scheme), slab.grid.axes[0].unknowns());
    let mut load = |row, out: &mut [f64]| {
        let mut mass = u[slab.unknowns(row)].to_vec();
        if scheme == Scheme::Consistent {
            stencil.mass(Operands::Uniform(1.0, &u), false, row, columns.clone(), &mut mass);
        }
        stencil.stiffness(Operands::Uniform(1.0, &u), row, columns.clone(), out);
        vector::add_scaled(out, shift, &mass);
    };
    let mut store = |row, values: &[f64]| found[slab.unknowns(row)].copy_from_slice(values);
    PoissonSolver::new(&slab, scheme, Exchange::Transpose).solve(
        shift,
        Load { fill: &mut load, source: &u },
        &mut store,
    );
    found.refresh(&slab);
    vector::add_scaled(&mut found, -1.0, &u);
    if is_singular {
        vector::remove_mean(&slab, &mut found);
    }
    vector::max_norm(&slab, &found)
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn it_inverts_the_stencil_on_rectangles(
        x in any_axis(any_count()),
        y in any_axis(any_count()),
        scheme in prop_oneof![Just(Scheme::Lumped), Just(Scheme::Consistent)],
        shift in prop_oneof![Just(0.0), 0.1..1e5],
    ) {
        prop_assert!(round_trip_error(vec![x, y], scheme, shift) < 1e-9);
    }

    #[test]
    fn it_inverts_the_stencil_on_boxes(
        x in any_axis(prop_oneof![2..20usize, Just(68)]),
        y in any_axis(prop_oneof![2..20usize, Just(66)]),
        z in any_axis(2..9usize),
        shift in prop_oneof![Just(0.0), 0.1..100.0],
    ) {
        prop_assert!(round_trip_error(vec![x, y, z], Scheme::Lumped, shift) < 1e-10);
    }

    #[test]
    fn it_takes_a_negative_shift(x in any_axis(2..70usize), y in any_axis(2..70usize), shift in -500.0..-1.0) {
        prop_assert!(round_trip_error(vec![x, y], Scheme::Lumped, shift) < 1e-7);
    }
}

const VALUES: Ends = Ends::Sides([End::Value; 2]);

#[test]
fn a_vanishing_coupling_is_harmless() {
    // With square cells the coupling of the consistent scheme is zero at the angle 2 pi / 3.
    let axis = Axis { cells: 12, min: 0.0, max: 1.0, ends: VALUES };
    assert!(round_trip_error(vec![axis; 2], Scheme::Consistent, 0.0) < 1e-13);
}

#[test]
fn the_longest_wave_keeps_its_digits() {
    // The textbook sweep is off by 1e-8 here.
    let (cells, pi) = (65536, std::f64::consts::PI);
    let axes = vec![
        Axis { cells: 2, min: 0.0, max: 1.0, ends: VALUES },
        Axis { cells, min: 0.0, max: 1.0, ends: VALUES },
    ];
    let slab = Slab::new(Grid { axes }, World::single());
    let wave = |row: Row| (pi * row.layer as f64 / cells as f64).sin();
    let eigenvalue = 8.0 + (2.0 * cells as f64 * (0.5 * pi / cells as f64).sin()).powi(2);
    let mut error = 0f64;
    PoissonSolver::new(&slab, Scheme::Lumped, Exchange::Transpose).solve(
        0.0,
        Load { fill: &mut |row, out| out[0] = eigenvalue * wave(row), source: &[] },
        &mut |row, values| error = error.max((values[0] - wave(row)).abs()),
    );
    assert!(error < 1e-11, "{error:e}");
}
